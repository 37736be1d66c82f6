"""One module for each file format. Each declares a `Format` under the name `FORMAT`.

The modules are found by looking in this folder, so a new format takes one file and no other edit.
`sources/files.py` explains the attributes of a `Format`. Start at `geojson.py`, which is the
simplest; `gmns.py` shows a format that consists of conventions and side files.
"""
