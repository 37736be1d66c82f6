"""Hold a file's cells before its header is known, and then find the header.

Every format that holds tables is read into a `Grid`. Titles or notes may stand above the header, so
the header is searched for: it is the first row with the columns that a `Layout` requires. The rows
below it become a `Table`.

A role is Tollwise's name for a column, such as "capacity". `renamed` is the scenario's `columns`,
which maps roles to the file's titles. `where` names the file in messages.
"""

import math
import numbers
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from tollwise.core.errors import InputError, Notice, first_few, suggest
from tollwise.core.formatting import counted
from tollwise.core.limits import LIMITS, check_memory, check_size
from tollwise.io.tabular.columns import LINKS, Layout
from tollwise.io.tabular.numbers import Exact, Style
from tollwise.io.tabular.table import Cells, Column, Fate, RowNumbers, Table, take_cells
from tollwise.io.tabular.text import BYTES_PER_CELL, unwritable
from tollwise.model.network.geometry import Geometry

HEADER_SEARCH = 50  # The header is looked for in this many rows, not counting empty ones.

_NumberedRows = Iterable[tuple[int, Sequence[str]]]


class Fault(NamedTuple):
    """A spreadsheet's cell that would be misread. It is an error only if its column is read."""

    row: int  # as in `Grid.row_numbers`
    column: int
    message: str


@dataclass
class Grid:
    """The cells of one table in a file, without its empty rows. A grid takes one of two forms.

    For text files and spreadsheets, `rows` holds every row as text and `columns` is None. For a
    source that knows its header and its types, such as a database, `rows` holds just the header
    and `columns` holds the data. In both forms, `row_numbers` gives the number that the user sees
    for every row, the header included.
    """

    where: str
    rows: list[Sequence[str]]
    row_numbers: RowNumbers
    style: Style = field(default_factory=Style)
    columns: list[Cells] | None = None
    shapes: Geometry | None = None  # a point or a line for each row of `columns`
    crs: str | None = None  # the coordinate reference system of the shapes
    faults: list[Fault] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @classmethod
    def of_columns(
        cls, where: str, header: Sequence[str], columns: list[Cells], shapes: Geometry | None = None
    ) -> "Grid":
        """Return the grid of a source that knows its header and its types. Rows count from 1."""
        filled = np.zeros(len(columns[0]) if columns else 0, dtype=bool)
        for cells in columns:
            if not filled.all():  # NaN, which stands for a blank, is not equal to itself
                numeric = isinstance(cells, np.ndarray)
                filled |= cells == cells if numeric else [bool(str(c).strip()) for c in cells]
        kept = np.flatnonzero(filled)
        if not filled.all():
            columns = [take_cells(cells, kept) for cells in columns]
            shapes = shapes and shapes.take(kept)
        return cls(where, [header], np.append(0, kept + 1), columns=columns, shapes=shapes)

    @classmethod
    def of(cls, where: str, rows: Iterable[Sequence[object]], first_row: int = 1) -> "Grid":
        """Return a grid of rows that mix numbers and text, as a spreadsheet's do."""
        cells = (tuple(map(_cell, row)) for row in rows)
        return cls.numbered(where, enumerate(cells, first_row), Style())

    @classmethod
    def numbered(
        cls, where: str, rows: _NumberedRows, style: Style, layout: Layout | None = None
    ) -> "Grid":
        """Return a grid of the numbered rows that are neither empty nor a `#` comment.

        If the `layout` is that of links, the file is refused as soon as it has too many rows.
        """
        most = LIMITS["links"] + HEADER_SEARCH if layout is LINKS else math.inf
        grid_rows, row_numbers = [], []
        for number, row in rows:
            if "".join(row).strip() and not (row[0].startswith("#") and not any(row[1:])):
                grid_rows.append(row)
                row_numbers.append(number)
                if len(grid_rows) > most:
                    check_size(f"{where}, down to row {number}", len(grid_rows) - 1, "links")
        return cls(where, grid_rows, row_numbers, style)

    def blank_out(self, words: Collection[str]) -> "Grid":
        """Empty the cells that hold one of these words, and return this grid."""

        def cleared(cells: Any) -> Any:
            if isinstance(cells, np.ndarray) or not any(map(cells.__contains__, words)):
                return cells
            return ["" if cell in words else cell for cell in cells]

        if words:
            self.rows = list(map(cleared, self.rows))
            self.columns = self.columns and list(map(cleared, self.columns))
        return self

    def find_header(self, layout: Layout, renamed: Mapping[str, str]) -> int | None:
        """Return the index of the first row with the layout's required columns, if any has them.

        If the layout requires no column, any one of its columns marks the header.
        """
        # It is quicker to look for the required roles alone, and no other role shares their titles.
        sought = layout.only(layout.required or layout.spellings)
        for index, row in enumerate(self.rows[:HEADER_SEARCH]):
            roles = sought.match(row, renamed)
            if roles and roles.keys() >= set(layout.required):
                return index
        return None

    def roles(self, layout: Layout, renamed: Mapping[str, str]) -> set[str]:
        """Return the layout's roles that the header has; none, if there is no such header."""
        index = self.find_header(layout, renamed)
        return set() if index is None else set(layout.match(self.rows[index], renamed))

    def has(self, layout: Layout, role: str) -> bool:
        """Return whether the grid has a header of some layout, with a column for this role."""
        return role in self.roles(layout, {})

    def table(self, layout: Layout) -> Table:
        """Return the rows below the header, by column, with the layout's roles."""
        return self.unnamed_table(layout, {}).named(layout, {})

    def unnamed_table(self, layout: Layout, renamed: Mapping[str, str]) -> Table:
        """Return the rows below the header as a table whose columns have no roles yet.

        The caller may still add, merge or ignore columns before it calls `Table.named`.
        """
        for role in renamed:
            if role not in layout.spellings:
                hint = suggest(role, layout.spellings)
                raise InputError(f"columns: {role!r} is not a column of {layout.kind}. {hint}")
        top = self.find_header(layout, renamed)
        if top is None:
            self._refuse_header(layout, renamed)
        header, cells = [cell.strip() for cell in self.rows[top]], self.columns
        if cells is None:
            needed = max(places[0] for places in layout.match(header, renamed).values()) + 1
            body = self.body(top + 1, len(header), needed)
            cells = [list(map(operator.itemgetter(place), body)) for place in range(len(header))]
        columns = [
            Column((title,), title, column_cells, Fate(self.where), typed=self.columns is not None)
            for title, column_cells in zip(header, cells, strict=True)
        ]
        if complaint := unwritable("".join(header)):
            title = next(filter(unwritable, header))
            raise InputError(f"{self.where}: a column's title is {title[:60]!r}. {complaint}")
        # The faults are taken in reverse, so that a column keeps the first of its faults.
        for fault in reversed(self.faults):
            if fault.row > self.row_numbers[top] and fault.column < len(columns):
                columns[fault.column].fault = fault.message
        table = Table(self.where, columns, self.row_numbers[top + 1 :], self.style)
        table.shapes, table.crs = self.shapes, self.crs
        table.notices += self.notices
        for column in columns:
            if not isinstance(column.cells, np.ndarray) and unwritable("".join(column.cells)):
                complaints = list(map(unwritable, column.cells))
                table.refuse(np.array(complaints) != "", column, next(filter(None, complaints)))
        return table

    def body(self, start: int, width: int, needed: int) -> list[Sequence[str]]:
        """Return the rows from index `start` on, padded with blanks to `width` cells.

        A row is refused if it has fewer than `needed` cells, or anything beyond the header's width,
        since its values may then be under the wrong titles.
        """
        body = self.rows[start:]
        if set(map(len, body)) <= {width}:
            return body
        for number, row in zip(self.row_numbers[start:], body, strict=True):
            if len(row) < needed or (len(row) > width and "".join(row[width:]).strip()):
                raise InputError(
                    f"{self.where}, row {number}: {counted(len(row), 'cell')} where the header has "
                    f"{width}. Complete the row, remove any totals, and in CSV quote cells that "
                    "hold the separator."
                )
        return [(*row, *[""] * (width - len(row))) for row in body]

    def _refuse_header(self, layout: Layout, renamed: Mapping[str, str]) -> NoReturn:
        """Raise an error that names the columns missing from the row most like a header."""
        if not self.rows:
            raise InputError(f"{self.where} is empty. It should hold the {layout.kind}.")
        likeliest = max(self.rows[:HEADER_SEARCH], key=lambda row: len(layout.match(row, renamed)))
        roles = layout.match(likeliest, renamed)
        missing = [name for name in layout.required or layout.spellings if name not in roles]
        named = [f"{name} (as {renamed[name]!r})" if name in renamed else name for name in missing]
        setting = {"nodes": "node_columns", "turns": "turn_columns"}.get(layout.kind, "columns")
        raise InputError(
            f"{self.where}: no column gives {' or '.join(named)}; the header reads "
            f"{first_few((repr(cell[:40]) for cell in likeliest), len(likeliest), 12)}. Rename the "
            f'column, or map it in the scenario: {setting} = {{ {missing[0]} = "its name" }}.'
        )


def check_table_size(
    where: str, rows: int, columns: int, layout: Layout | None, bytes_per_cell: int = BYTES_PER_CELL
) -> None:
    """Refuse a table by the size that its file states, before any of it is read."""
    if layout is LINKS:
        check_size(where, rows, "links")
    check_size(where, rows * columns, "table cells")
    check_memory(where, f"{rows:,} rows of {columns:,} cells", bytes_per_cell * rows * columns)


def _cell(value: object) -> str:
    """Return a value as text. A number becomes `Exact`, so that no decimal mark is guessed."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | numbers.Real) and not isinstance(value, bool):
        return Exact(value)
    return "" if value is None else str(value)


def typed_cells(values: Sequence[Any]) -> Cells:
    """Return a column of Python values as an array of numbers if that is exact, or else as text.

    None stands for a blank. A float holds a whole number exactly only below 2**53.
    """
    kinds = set(map(type, values))
    largest = max((abs(value) for value in values if type(value) is int), default=0)
    if kinds <= {int, float, type(None)} and largest < 2**53:
        return np.array(values) if kinds == {int} else np.array(values, dtype=np.float64)
    return list(map(_cell, values))
