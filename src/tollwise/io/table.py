"""The one table reader. Every format becomes a grid of cells, and every grid a `Table`.

A column is either text or an array of numbers, with NaN for blanks. Numbers are never made text.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from tollwise.io import numbers
from tollwise.io.columns import Layout
from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.errors import InputError, first_few, suggest
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.network import label

Cells: TypeAlias = Sequence[str] | Floats | Ints

HEADER_SEARCH = 50  # how many rows may stand above the header

_NOT_IDS = (
    (re.compile(r"(?i)\s*((grand |sub)?totals?|sum):?\s*"), "Remove the totals."),
    (
        re.compile(r"\s*\d[.,]\d{1,5}[eE]\+(0[7-9]|1\d)\s*"),
        "A spreadsheet has rounded this id. Format the column as text, and save it again.",
    ),
)


def _text(cell: object) -> str:
    return "" if cell != cell else str(cell)


class Labels(NamedTuple):
    """A column of ids: the distinct ones, and each row's position among them."""

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[object]) -> "Labels":
        """Number the ids in order of first appearance."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            values, first, place = np.unique(cells, return_index=True, return_inverse=True)
            order = np.argsort(first)
            distinct = cls.of(map(_text, values[order].tolist()))
            return cls(distinct.names, distinct.codes[np.argsort(order)][place])
        raw: dict[object, int] = {}
        codes = [raw.setdefault(cell, len(raw)) for cell in cells]
        names: dict[str, int] = {}
        merged = [names.setdefault(label(cell), len(names)) for cell in raw]
        return cls(list(names), np.array(merged, dtype=np.int64)[np.array(codes, dtype=np.int64)])


@dataclass
class Grid:
    """Rows of text cells, without the empty ones; or a header alone, and `columns` under it."""

    where: str
    rows: list[Sequence[str]]
    row_numbers: Sequence[int] | Ints  # as an editor or spreadsheet shows them
    delimiter: str = ","
    decimal: str | None = None
    columns: list[Cells] | None = None

    @classmethod
    def of_columns(cls, where: str, header: Sequence[str], columns: list[Cells]) -> "Grid":
        """A grid from a source that knows its header and its types. Rows count from 1."""
        filled = np.zeros(len(columns[0]) if columns else 0, dtype=bool)
        for cells in columns:
            if not filled.all():
                numeric = isinstance(cells, np.ndarray)
                filled |= cells == cells if numeric else [bool(str(c).strip()) for c in cells]
        if not filled.all():
            columns = [
                cells[filled]
                if isinstance(cells, np.ndarray)
                else [*itertools.compress(cells, filled)]
                for cells in columns
            ]
        row_numbers = np.append(0, np.flatnonzero(filled) + 1)
        return cls(where, [header], row_numbers, columns=columns)

    @classmethod
    def of(cls, where: str, rows: Iterable[Sequence[object]], first_row: int = 1) -> "Grid":
        """A grid from typed cells, as spreadsheets and DataFrames hold them."""
        text = (tuple("" if cell is None else str(cell) for cell in row) for row in rows)
        return cls.numbered(where, enumerate(text, first_row))

    @classmethod
    def numbered(cls, where: str, rows: Iterable[tuple[int, Sequence[str]]]) -> "Grid":
        """A grid of the rows that hold something other than a comment."""
        grid_rows, row_numbers = [], []
        for number, row in rows:
            if "".join(row).strip() and not (row[0].startswith("#") and not any(row[1:])):
                grid_rows.append(row)
                row_numbers.append(number)
        return cls(where, grid_rows, row_numbers)

    def find_header(self, layout: Layout, renamed: Mapping[str, str]) -> int | None:
        """The first row that names the layout's required columns."""
        for at, row in enumerate(self.rows[:HEADER_SEARCH]):
            found = layout.match(list(row), renamed)
            if found and all(column in found for column in layout.required):
                return at
        return None

    def table(self, layout: Layout, renamed: Mapping[str, str] | None = None) -> "Table":
        """The rows below the header, by column."""
        renamed = renamed or {}
        for column in renamed:
            if column not in layout.spellings:
                raise InputError(
                    f"columns: {column!r} is not a column of {layout.kind}. "
                    + suggest(column, layout.spellings)
                )
        at = self.find_header(layout, renamed)
        if at is None:
            self._refuse_header(layout, renamed)
        header = [cell.strip() for cell in self.rows[at]]
        found = layout.match(header, renamed)
        for column, name in renamed.items():
            if column not in found:
                raise InputError(
                    f"{self.where}: no column is named {name!r}. {suggest(name, header)}"
                )
        for column, places in found.items():
            if len(places) > 1:
                raise InputError(f"{self.where}: two columns give {column}. Rename one of them.")
        columns: dict[str, Cells]
        if self.columns is not None:
            columns = {name: self.columns[places[0]] for name, places in found.items()}
        else:
            body = self.body(at + 1, len(header), max(places[0] for places in found.values()) + 1)
            columns = {name: [row[places[0]] for row in body] for name, places in found.items()}
        titles = {name: header[places[0]] for name, places in found.items()}
        return Table(self, columns, self.row_numbers[at + 1 :], header, titles)

    def body(self, start: int, width: int, needed: int) -> list[Sequence[str]]:
        """The rows from `start` on. One with too few or too many cells has lost its place."""
        body = self.rows[start:]
        for number, row in zip(self.row_numbers[start:], body, strict=True):
            if len(row) < needed or (len(row) > width and "".join(row[width:]).strip()):
                raise InputError(
                    f"{self.where}, row {number}: {len(row)} cell(s) where the header has {width}. "
                    "Complete the row, remove any totals, and in CSV quote cells that hold "
                    "the separator."
                )
        return body

    def _refuse_header(self, layout: Layout, renamed: Mapping[str, str]) -> NoReturn:
        if not self.rows:
            raise InputError(f"{self.where} is empty. It should hold the {layout.kind}.")
        top = [list(row) for row in self.rows[:HEADER_SEARCH]]
        likeliest = max(top, key=lambda row: len(layout.match(row, renamed)))
        found = layout.match(likeliest, renamed)
        missing = [name for name in layout.required or layout.spellings if name not in found]
        raise InputError(
            f"{self.where}: no column gives {' or '.join(missing)}; the header reads "
            f"{first_few((repr(cell[:40]) for cell in likeliest), len(likeliest), 12)}. Rename the "
            f'column, or map it in the scenario: columns = {{ {missing[0]} = "its name" }}.'
        )


@dataclass
class Table:
    """Named columns, which know how to become numbers and ids, or to say why not."""

    grid: Grid
    columns: Mapping[str, Cells]
    row_numbers: Sequence[int] | Ints
    header: list[str] = field(default_factory=list)
    titles: Mapping[str, str] = field(default_factory=dict)  # each column's name in the file

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def where(self) -> str:
        """The file, as messages name it."""
        return self.grid.where

    def refuse(self, bad: Flags, column: str, complaint: str) -> None:
        """Stop at the first bad row, if there is one."""
        if bad.any():
            row = int(np.argmax(bad))
            cell = _text(self.columns[column][row]).strip()[:60] if column in self else ""
            more = f" ({bad.sum() - 1:,} more row(s) too.)" if bad.sum() > 1 else ""
            raise InputError(
                f"{self.where}, row {self.row_numbers[row]}: {column} is "
                f"{repr(cell) if cell else 'blank'}. {complaint}{more}"
            )

    def describe_rows(self, chosen: Flags) -> str:
        """The file and the first few of some rows."""
        rows = np.unique(np.asarray(self.row_numbers)[chosen])
        return f"{self.where}, row{'s' if len(rows) > 1 else ''} {first_few(rows, len(rows))}"

    def texts(self, column: str) -> list[str]:
        """A column's cells, trimmed; blanks if it is absent."""
        cells = self.columns.get(column, [""] * len(self))
        if isinstance(cells, np.ndarray):
            return list(map(_text, cells.tolist()))
        return [cell.strip() for cell in cells]

    def labels(self, column: str) -> Labels:
        """A column of ids, none of them blank."""
        cells = self.columns[column]
        distinct = set() if isinstance(cells, np.ndarray) else set(cells)
        for pattern, complaint in _NOT_IDS:
            if suspects := set(filter(pattern.fullmatch, distinct)):
                self.refuse(np.array([cell in suspects for cell in cells]), column, complaint)
        found = Labels.of(cells)
        if "" in found.names:
            self.refuse(found.codes == found.names.index(""), column, "Give it an id.")
        return found

    def numbers(
        self, column: str, blank: float | None = None, signed: bool = False, infinite: bool = False
    ) -> Floats:
        """A column of numbers. `blank` stands in for empty cells, and for an absent column."""
        if column not in self:
            return np.full(len(self), np.nan if blank is None else blank)
        values = self._parse(column)
        empty = np.isnan(values)
        if blank is None:
            self.refuse(empty, column, "Fill it in.")
        if not signed:
            self.refuse(values < 0, column, "It cannot be negative.")
        huge = (np.abs(values) > LARGEST_NUMBER) & ~(infinite & (values == np.inf))
        self.refuse(huge, column, f"It must be finite, and under {LARGEST_NUMBER:g}.")
        return np.where(empty, blank or 0.0, values)

    def _parse(self, column: str) -> Floats:
        """A column's values, with NaN for blanks."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        mark = self.grid.decimal or numbers.evident_mark(map(str.strip, cells)) or self._file_mark
        if mark == "." and "_" not in "".join(cells):
            try:
                plain = np.array(cells, dtype=np.float64)
                if not np.isnan(plain).any():
                    return plain
            except ValueError:
                pass
        texts = self.texts(column)
        if mark is None:
            doubtful = ",." if self.grid.delimiter == ";" else "," * (self.grid.delimiter != ",")
            unclear = [numbers.is_ambiguous(text) and text[-4] in doubtful for text in texts]
            self.refuse(
                np.array(unclear, dtype=bool),
                column,
                'That could mark decimals or thousands. Set decimal = "," or "." beside this file '
                "in the scenario.",
            )
        parsed = {text: numbers.parse(text, mark or ".") for text in set(texts)}
        values = np.array([parsed[text] for text in texts], dtype=np.float64)
        filled = np.array([bool(text) for text in texts], dtype=bool)
        self.refuse(np.isnan(values) & filled, column, "That is not a number: correct it.")
        return values

    @cached_property
    def _file_mark(self) -> str | None:
        texts = (cells for cells in self.columns.values() if not isinstance(cells, np.ndarray))
        return numbers.evident_mark(map(str.strip, itertools.chain.from_iterable(texts)))


def split_text(text: str, where: str) -> Grid:
    """Split delimited text at the separator that its rows agree on."""
    declared = re.match(r'"?sep=([,;|\t])"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    sample = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:200]]
    sample = [line.strip(" ") for line in sample if line.strip()]

    def agreement(delimiter: str) -> int:
        counts = np.bincount([0, *(line.count(delimiter) for line in sample)])[1:]
        return int(counts.max(initial=0))

    delimiter = declared[1] if declared else max("\t;|,", key=agreement)
    rows: Iterable[tuple[int, Sequence[str]]]
    if agreement(delimiter) == 0:
        delimiter, rows = " ", enumerate((line.split() for line in text.split("\n")), 1)
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, tuple(row)) for row in reader)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    grid = Grid.numbered(where, rows)
    grid.delimiter = delimiter
    if text.count('"') % 2 and grid.rows:
        _refuse_open_quote(grid)
    return grid


def _refuse_open_quote(grid: Grid) -> None:
    """An unclosed quote swallows the rows after it, which would lose them in silence."""
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        swallowed = sum(cell.rstrip("\n").count("\n") for cell in row)
        if swallowed:
            raise InputError(
                f"{grid.where}, row {number - swallowed}: a quote is never closed. Close "
                "or remove it."
            )
