"""The stages of a search, one to a file.

A file here may also define `PRESETS`, a dictionary from the name of a method to its stages. Those
methods are found by themselves, so there is no list to add them to.
"""
