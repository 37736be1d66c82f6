"""Users' files: one module for each format, over one table reader."""
