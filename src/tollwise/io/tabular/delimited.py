"""Split CSV and other delimited text into a `Grid`, which holds rows of cells.

This is how `File` reads any file that no format recognises. The separator is guessed.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence

import numpy as np

from tollwise.core.errors import InputError
from tollwise.io.tabular.columns import Layout
from tollwise.io.tabular.grid import HEADER_SEARCH, Grid
from tollwise.io.tabular.numbers import Style


def split_text(text: str, where: str, layout: Layout) -> Grid:
    """Split text at the separator that occurs equally often in the most of its first lines.

    A first line such as `sep=;`, which Excel understands, settles the separator. Text with no
    separator is split at spaces. `where` names the file in messages.
    """
    declared = re.match(r'"?sep=([,;|\t])"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    # The sample is the first 200 lines, without quoted text, which may hold any separator.
    sample = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:200]]
    sample = [line.strip(" ") for line in sample if line.strip()]

    def agreement(delimiter: str) -> int:
        """Return how many sampled lines share the commonest count, above 0, of the delimiter."""
        counts = np.bincount([0, *(line.count(delimiter) for line in sample)])[1:]
        return int(counts.max(initial=0))

    delimiter = declared[1] if declared else max("\t;|,", key=agreement)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    rows: Iterable[tuple[int, Sequence[str]]]
    if agreement(delimiter) == 0:
        delimiter, rows = " ", enumerate((line.split() for line in text.split("\n")), 1)
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, tuple(row)) for row in reader)
    grid = Grid.numbered(where, rows, Style.for_delimiter(delimiter), layout)
    if '"' in text and grid.rows:
        _refuse_open_quote(grid, delimiter, unpaired=text.count('"') % 2 == 1)
    return grid


def _refuse_open_quote(grid: Grid, delimiter: str, unpaired: bool) -> None:
    """Raise an error if a stray quote has swallowed the rows up to the next quote into one cell.

    A cell may rightly hold several lines. It is refused only if the file has an odd number of
    quotes (`unpaired`), or if its lines look like rows: they hold digits and a row's worth of
    separators. A cell with an early bracket is spared, since it may be a shape like `LINESTRING (`.
    """
    separators = max(map(len, grid.rows[:HEADER_SEARCH])) - 1
    # Only a row whose line number jumps can hold a cell of several lines.
    for index in np.flatnonzero(np.diff(grid.row_numbers, prepend=0) > 1).tolist():
        for cell in grid.rows[index]:
            swallowed = len(re.findall(r"\n+", cell.rstrip("\n")))
            like_rows = cell.count(delimiter) >= separators * swallowed and "(" not in cell[:20]
            if swallowed and (unpaired or (like_rows and re.search(r"\d", cell))):
                row = grid.row_numbers[index] - cell.rstrip("\n").count("\n")
                raise InputError(
                    f"{grid.where}, row {row}: a quote is never closed. Close or remove it."
                )
