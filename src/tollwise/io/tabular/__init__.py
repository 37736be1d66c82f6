"""Tables, whatever file they come from.

Start at `grid.py`: a `Grid` holds a file's cells before its header is known. Once the header is
found, it becomes a `Table` (`table.py`), whose columns get roles such as "capacity" from a `Layout`
(`columns.py`). The `Audit` (`audit.py`) finally judges every column that nothing has read, by the
words in `vocabulary.py`.

`delimited.py` and `frames.py` make grids from CSV and from DataFrames. `selection.py` chooses rows.
`text.py` decodes a file's bytes. `numbers.py`, `units.py` and `shapes.py` decode single cells.
"""
