"""Turn a result into a folder of files, or into Plotly figures.

`kinds` says what each kind of result writes, `saving` makes the files, and `folder` puts them in
place of the earlier results.
"""
