"""A file's cells before its header is known. Every format becomes a grid, and then a `Table`."""

import math
import numbers
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from tollwise.io.tabular.columns import LINKS, Layout
from tollwise.io.tabular.numbers import Style
from tollwise.io.tabular.table import Cells, Column, Exact, Fate, RowNumbers, Table, take_cells
from tollwise.io.tabular.text import BYTES_PER_CELL, unwritable
from tollwise.model.errors import InputError, Notice, first_few, suggest
from tollwise.model.geometry import Geometry
from tollwise.model.limits import LIMITS, check_memory, check_size

HEADER_SEARCH = 50  # how many rows may stand above the header


class Fault(NamedTuple):
    """A cell that does not hold what it seems to. It matters only if its column is read."""

    row: int  # as in `Grid.row_numbers`
    column: int
    message: str


@dataclass
class Grid:
    """Rows of text cells, without the empty ones; or a header alone, and `columns` under it."""

    where: str
    rows: list[Sequence[str]]
    row_numbers: RowNumbers
    style: Style = field(default_factory=Style)
    columns: list[Cells] | None = None
    shapes: Geometry | None = None  # by row of `columns`
    crs: str | None = None
    faults: list[Fault] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @classmethod
    def of_columns(
        cls, where: str, header: Sequence[str], columns: list[Cells], shapes: Geometry | None = None
    ) -> "Grid":
        """A grid from a source that knows its header and its types. Rows count from 1."""
        filled = np.zeros(len(columns[0]) if columns else 0, dtype=bool)
        for cells in columns:
            if not filled.all():
                numeric = isinstance(cells, np.ndarray)
                filled |= cells == cells if numeric else [bool(str(c).strip()) for c in cells]
        kept = np.flatnonzero(filled)
        if not filled.all():
            columns = [take_cells(cells, kept) for cells in columns]
            shapes = shapes and shapes.take(kept)
        return cls(where, [header], np.append(0, kept + 1), columns=columns, shapes=shapes)

    @classmethod
    def of(cls, where: str, rows: Iterable[Sequence[object]], first_row: int = 1) -> "Grid":
        """A grid from typed cells, as spreadsheets and DataFrames hold them."""
        return cls.numbered(where, enumerate((tuple(map(_cell, row)) for row in rows), first_row))

    @classmethod
    def numbered(
        cls, where: str, rows: Iterable[tuple[int, Sequence[str]]], layout: Layout | None = None
    ) -> "Grid":
        """Return a grid of the rows that hold something other than a comment.

        If the `layout` is that of links, no more rows are taken once there are too many.
        """
        most = LIMITS["links"] + HEADER_SEARCH if layout is LINKS else math.inf
        grid_rows, row_numbers = [], []
        for number, row in rows:
            if "".join(row).strip() and not (row[0].startswith("#") and not any(row[1:])):
                grid_rows.append(row)
                row_numbers.append(number)
                if len(grid_rows) > most:
                    check_size(f"{where}, down to row {number}", len(grid_rows) - 1, "links")
        return cls(where, grid_rows, row_numbers)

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
        """The first row that names the layout's required columns."""
        if layout.required:  # no other column has any of their spellings
            layout = layout.only(layout.required)
        for at, row in enumerate(self.rows[:HEADER_SEARCH]):
            found = layout.match(row, renamed)
            if found and all(column in found for column in layout.required):
                return at
        return None

    def has(self, layout: Layout, role: str, renamed: Mapping[str, str] | None = None) -> bool:
        """Whether it is a table of some layout, with one more of its columns."""
        at = self.find_header(layout, renamed or {})
        return at is not None and role in layout.match(self.rows[at], renamed or {})

    def table(self, layout: Layout) -> Table:
        """Return the rows below the header, by column, with the layout's roles."""
        return self.unnamed_table(layout, {}).named(layout, {})

    def unnamed_table(self, layout: Layout, renamed: Mapping[str, str]) -> Table:
        """The same with no roles yet, since columns may still be added, merged or ignored."""
        for role in renamed:
            if role not in layout.spellings:
                hint = suggest(role, layout.spellings)
                raise InputError(f"columns: {role!r} is not a column of {layout.kind}. {hint}")
        at = self.find_header(layout, renamed)
        if at is None:
            self._refuse_header(layout, renamed)
        header, cells = [cell.strip() for cell in self.rows[at]], self.columns
        if cells is None:
            needed = max(places[0] for places in layout.match(header, renamed).values()) + 1
            body = self.body(at + 1, len(header), needed)
            cells = [list(map(operator.itemgetter(place), body)) for place in range(len(header))]
        columns = [
            Column((title,), title, own, Fate(self.where), typed=self.columns is not None)
            for title, own in zip(header, cells, strict=True)
        ]
        if complaint := unwritable("".join(header)):
            title = next(filter(unwritable, header))
            raise InputError(f"{self.where}: a column's title is {title[:60]!r}. {complaint}")
        for fault in reversed(self.faults):
            if fault.row > self.row_numbers[at] and fault.column < len(columns):
                columns[fault.column].fault = fault.message
        table = Table(self.where, columns, self.row_numbers[at + 1 :], self.style)
        table.shapes, table.crs, table.notices = self.shapes, self.crs, list(self.notices)
        for column in columns:
            if not isinstance(column.cells, np.ndarray) and unwritable("".join(column.cells)):
                complaints = list(map(unwritable, column.cells))
                table.refuse(np.array(complaints) != "", column, next(filter(None, complaints)))
        return table

    def body(self, start: int, width: int, needed: int) -> list[Sequence[str]]:
        """The rows from `start` on, padded. One with too few or many cells has lost its place."""
        body = self.rows[start:]
        if set(map(len, body)) <= {width}:
            return body
        for number, row in zip(self.row_numbers[start:], body, strict=True):
            if len(row) < needed or (len(row) > width and "".join(row[width:]).strip()):
                raise InputError(
                    f"{self.where}, row {number}: {len(row)} cell(s) where the header has {width}. "
                    "Complete the row, remove any totals, and in CSV quote cells that hold "
                    "the separator."
                )
        return [(*row, *[""] * (width - len(row))) for row in body]

    def _refuse_header(self, layout: Layout, renamed: Mapping[str, str]) -> NoReturn:
        if not self.rows:
            raise InputError(f"{self.where} is empty. It should hold the {layout.kind}.")
        likeliest = max(self.rows[:HEADER_SEARCH], key=lambda row: len(layout.match(row, renamed)))
        found = layout.match(likeliest, renamed)
        missing = [name for name in layout.required or layout.spellings if name not in found]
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
    if isinstance(value, str):
        return value
    if isinstance(value, float | numbers.Real) and not isinstance(value, bool):
        return Exact(value)
    return "" if value is None else str(value)


def typed_cells(values: Sequence[Any]) -> Cells:
    """A column of Python's values, with None for blanks. It becomes an array if that is exact."""
    kinds = set(map(type, values))
    if kinds <= {int, float, type(None)}:
        whole = [value for value in values if type(value) is int]
        if max(map(abs, whole), default=0) < 2**53:
            return np.array(values) if kinds == {int} else np.array(values, dtype=np.float64)
    return list(map(_cell, values))
