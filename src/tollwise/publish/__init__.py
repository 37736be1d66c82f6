"""Turn a result into a folder of files, or into figures."""
