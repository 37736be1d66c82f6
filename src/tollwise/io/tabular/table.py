"""The one table reader: named columns, which become numbers and ids or say why they cannot.

A column is either text or an array of numbers, with NaN for blanks. Each remembers whether it has
been read, so that `audit.py` can account for the rest.
"""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tollwise.io.tabular import numbers
from tollwise.io.tabular.columns import Layout, find_title
from tollwise.io.tabular.numbers import Style
from tollwise.model.accounts import Verdict
from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.errors import InputError, Notice, first_few, suggest
from tollwise.model.geometry import Geometry
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.network import label

Cells: TypeAlias = Sequence[str] | Floats | Ints
RowNumbers: TypeAlias = Sequence[int] | Ints  # as an editor or a spreadsheet shows them

YES, NO = {"true", "1", "t", "yes", "y"}, {"false", "0", "f", "no", "n"}

# Digits that would be altered by becoming a number: by losing a leading zero, or by rounding.
_CODE = re.compile(r"0\d+|\d{16,}")
_WHOLE_NUMBER = re.compile(r"-?\d+")

_NOT_IDS = (
    (re.compile(r"(?i)\s*((grand |sub)?totals?|sum):?\s*"), "Remove the totals."),
    (
        re.compile(r"\s*\d[.,]\d{1,5}[eE]\+(0[7-9]|1\d)\s*"),
        "A spreadsheet has rounded this id. Format the column as text, and save it again.",
    ),
)


class Exact(str):
    """A cell that its file holds as a number, among others of text. No decimal mark applies."""

    __slots__ = ()


def as_text(cell: object) -> str:
    """One cell of either kind of column."""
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
            distinct = cls.of(map(as_text, values[order].tolist()))
            return cls(distinct.names, distinct.codes[np.argsort(order)][place])
        raw: dict[object, int] = {}
        codes = [raw.setdefault(cell, len(raw)) for cell in cells]
        names: dict[str, int] = {}
        merged = [names.setdefault(label(cell), len(names)) for cell in raw]
        return cls(list(names), np.array(merged, dtype=np.int64)[np.array(codes, dtype=np.int64)])

    def among(self, wanted: Iterable[str]) -> Flags:
        """The rows whose id, in lower case, is one of these."""
        chosen = set(wanted)
        return np.array([name.lower() in chosen for name in self.names], dtype=bool)[self.codes]

    def places(self, index: Mapping[str, int]) -> Ints:
        """Each row's position in some other list of ids, or -1."""
        return np.array([index.get(name, -1) for name in self.names], dtype=np.int64)[self.codes]


@dataclass
class Fate:
    """What has become of a column. Every copy of the column shares this."""

    where: str
    verdict: Verdict | None = None
    reason: str = ""


@dataclass(eq=False)
class Column:
    """One column; or a pair, such as `AB_Time` and `BA_Time`, merged for one-way links."""

    titles: tuple[str, ...]  # as in the file
    name: str  # by which it is recognised: a pair's is `Time`
    cells: Cells
    fate: Fate
    fault: str = ""  # why it may not be read: a spreadsheet's error in it, say
    joined_rows: Ints | None = None  # its cells' row numbers, if it comes from another file
    typed: bool = False  # whether its source tells numbers from text, as a database does

    @property
    def title(self) -> str:
        """The one that messages use."""
        return self.titles[0]

    @property
    def ignored(self) -> bool:
        """Whether the scenario says to leave it out."""
        return self.fate.verdict == "ignored"

    @cached_property
    def labels(self) -> Labels:
        """Its distinct values. Looking at them does not count as reading it."""
        return Labels.of(self.cells)

    def settle(self, verdict: Verdict, reason: str) -> None:
        """Say what became of it. The first word stands, unless it is read after all."""
        if self.fate.verdict is None or (verdict == "read" != self.fate.verdict):
            self.fate.verdict, self.fate.reason = verdict, reason

    def take(self, rows: Ints) -> "Column":
        """Some of its rows. Row -1 is a blank."""
        joined = None if self.joined_rows is None else np.append(self.joined_rows, 0)[rows]
        return dataclasses.replace(self, cells=take_cells(self.cells, rows), joined_rows=joined)


def take_cells(cells: Cells, rows: Ints) -> Cells:
    """Return the cells in some rows of a column. Row -1 gives a blank."""
    if not isinstance(cells, np.ndarray):
        return list(map([*cells, ""].__getitem__, rows.tolist()))
    return np.append(cells, np.nan)[rows] if (rows < 0).any() else cells[rows]


def stacked(first: Cells, second: Cells) -> Cells:
    """One column under another."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.asarray(np.concatenate([first, second]))
    parts = (part.tolist() if isinstance(part, np.ndarray) else part for part in (first, second))
    cells = itertools.chain.from_iterable(parts)
    return [cell if isinstance(cell, str) else Exact(as_text(cell)) for cell in cells]


@dataclass
class Table:
    """All of a file's columns. `roles` names those that a layout knows, by its own names."""

    where: str  # the file, as messages name it
    columns: list[Column]
    row_numbers: RowNumbers
    style: Style = field(default_factory=Style)
    roles: dict[str, Column] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)  # the scenario's `columns`
    shapes: Geometry | None = None  # by row
    crs: str | None = None
    notices: list[Notice] = field(default_factory=list)  # shared with every table made from this

    @classmethod
    def of(cls, where: str, cells: Mapping[str, Cells], rows: RowNumbers, style: Style) -> "Table":
        """Return a table of columns whose titles are their roles."""
        roles = {name: Column((name,), name, column, Fate(where)) for name, column in cells.items()}
        return cls(where, list(roles.values()), rows, style, roles)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def title(self, role: str) -> str:
        """What the file calls a column; nothing if it lacks it."""
        return self.roles[role].title if role in self else ""

    def name(self, role: str) -> str:
        """The same without any mark of direction, so that a unit comes last."""
        return self.roles[role].name if role in self else ""

    def named(self, layout: Layout, renamed: Mapping[str, str]) -> "Table":
        """With the roles of a layout. A column that the scenario ignores gets none."""
        chosen = {role: self._titled(title) for role, title in renamed.items()}
        mapped = [column for columns in chosen.values() for column in columns]
        rest = [c for c in self.columns if c not in mapped and not c.ignored]
        open_roles = layout.only(role for role in layout.spellings if role not in chosen)
        found = open_roles.match([column.name for column in rest], {})
        for role, places in found.items():
            columns = [rest[at] for at in places]
            chosen[role] = [c for c in columns if c.name == c.title] or columns
        for role, columns in chosen.items():
            if len(columns) > 1:
                raise InputError(
                    f"{self.where}: two columns give {role}, {columns[0].title!r} and "
                    f"{columns[1].title!r}. Rename one of them, or choose in the scenario: "
                    f'columns = {{ {role} = "{columns[0].title}" }}.'
                )
        roles = {role: columns[0] for role, columns in chosen.items()}
        return dataclasses.replace(self, roles=roles, renamed=renamed)

    def find(self, name: str) -> Column:
        """The column that a scenario names, by its title or by its role."""
        if name in self and all(name not in column.titles for column in self.columns):
            return self.roles[name]
        first, *others = self._titled(name)
        if others:
            raise InputError(
                f"{self.where}: {name!r} could be {first.title!r} or {others[0].title!r}. Give the "
                "whole title, or rename one."
            )
        return first

    def _titled(self, title: str) -> list[Column]:
        owners = [(own, column) for column in self.columns for own in {*column.titles, column.name}]
        places = find_title([own for own, _ in owners], title)
        if not places:
            hint = suggest(title, [column.title for column in self.columns])
            raise InputError(f"{self.where}: no column is named {title!r}. {hint}")
        found = list(dict.fromkeys(owners[at][1] for at in places))
        return [column for column in found if title in column.titles] or found

    def take(self, rows: Ints) -> "Table":
        """Some of its rows."""
        taken = {column: column.take(rows) for column in self.columns}
        return dataclasses.replace(
            self,
            columns=list(taken.values()),
            roles={role: taken[column] for role, column in self.roles.items()},
            row_numbers=np.asarray(self.row_numbers)[rows],
            shapes=self.shapes and self.shapes.take(rows),
        )

    def excuse(self, role: str, reason: str) -> None:
        """Record why the column with some role, if there is one, cannot change the answer."""
        if role in self:
            self.roles[role].settle("harmless", reason)

    def set_aside(self, role: str, reason: str) -> None:
        """Excuse a column, and take its role from it."""
        self.excuse(role, reason)
        self.roles.pop(role, None)

    def warn(self, code: str, message: str, rows: Flags | None = None) -> None:
        """Warn about the whole table, or about the marked `rows` if any row is marked."""
        place = self.where
        if rows is not None:
            if not rows.any():
                return
            listed = np.unique(np.asarray(self.row_numbers)[rows])
            place += f", row{'s' if len(listed) > 1 else ''} {first_few(listed, len(listed))}"
        self.notices.append(Notice(code, f"{place}: {message}"))

    def refuse(self, bad: Flags, column: str | Column, complaint: str) -> None:
        """Stop at the first bad row, if there is one."""
        if bad.any():
            row, own = int(np.argmax(bad)), self._column(column)
            cell = as_text(own.cells[row]).strip()[:60] if own else ""
            name = column if isinstance(column, str) else column.title
            if own and len(own.titles) > 1:
                name += f" ({' or '.join(own.titles)})"
            more = f" ({bad.sum() - 1:,} more row(s) too.)" if bad.sum() > 1 else ""
            place = f"{self.where}, row {self.row_numbers[row]}"
            if own and own.joined_rows is not None and own.joined_rows[row]:
                place = f"{own.fate.where}, row {own.joined_rows[row]}"
            raise InputError(
                f"{place}: {name} is {repr(cell) if cell else 'blank'}. {complaint}{more}"
            )

    def read(self, column: str | Column) -> Column:
        """A column, which now counts as read."""
        own = self._column(column)
        assert own is not None
        if own.fault:
            raise InputError(own.fault)
        own.settle("read", f"as {column}" if isinstance(column, str) else "by the scenario")
        return own

    def texts(self, role: str) -> list[str]:
        """A column's cells, trimmed; blanks if it is absent."""
        cells = self.read(role).cells if role in self else [""] * len(self)
        return [as_text(cell).strip() for cell in cells]

    def values(self, role: str) -> Labels:
        """A column of codes or words; blanks if it is absent."""
        if role not in self:
            return Labels([""], np.zeros(len(self), dtype=np.int64))
        return self.read(role).labels

    def labels(self, role: str) -> Labels:
        """A column of ids, none of them blank."""
        cells = self.read(role).cells
        distinct = set() if isinstance(cells, np.ndarray) else set(cells)
        for pattern, complaint in _NOT_IDS:
            if suspects := set(filter(pattern.fullmatch, distinct)):
                self.refuse(np.array([cell in suspects for cell in cells]), role, complaint)
        found = self.values(role)
        if "" in found.names:
            self.refuse(found.codes == found.names.index(""), role, "Give it an id.")
        return found

    def numbers(
        self,
        column: str | Column,
        blank: float | None = None,
        signed: bool = False,
        infinite: bool = False,
    ) -> Floats:
        """A column of numbers. `blank` stands in for empty cells, and for an absent column."""
        if self._column(column) is None:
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

    def glance(self, column: str | Column) -> Floats:
        """A column's numbers, for a check alone: NaN for all else, and it is not counted read."""
        if (own := self._column(column)) is None:
            return np.full(len(self), np.nan)
        if isinstance(own.cells, np.ndarray):
            return own.cells.astype(np.float64)
        names, codes = own.labels
        mark = self.style.decimal or numbers.evident_mark(names) or "."
        return np.array([numbers.parse(name, mark) for name in names], dtype=np.float64)[codes]

    def export(self, column: Column) -> NDArray[Any]:
        """Return a column as an array of numbers if it holds only those, or else of text.

        This does not count as reading the column, and gives no warning.
        """
        if isinstance(column.cells, np.ndarray):
            return column.cells.copy()
        written = {cell.strip() for cell in column.cells if type(cell) is not Exact} - {""}
        is_text = any(map(_CODE.fullmatch, written)) or (column.typed and written)
        if not is_text and any(column.cells):
            with contextlib.suppress(InputError):  # some cell is not a number
                unwatched = dataclasses.replace(column, fate=Fate(self.where), fault="")
                quiet = dataclasses.replace(self, notices=[])
                values = quiet.numbers(unwatched, blank=np.nan, signed=True, infinite=True)
                if not all(map(_WHOLE_NUMBER.fullmatch, set(column.cells))):
                    return values
                if np.abs(values).max() < 2**53:
                    return values.astype(np.int64)
        return np.array([cell.strip() for cell in column.cells], dtype=object)

    def _column(self, column: str | Column) -> Column | None:
        return self.roles.get(column) if isinstance(column, str) else column

    def _parse(self, column: str | Column) -> Floats:
        """A column's values, with NaN for blanks."""
        cells = self.read(column).cells
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        mark = self.style.decimal or numbers.evident_mark(_written(cells)) or self._file_mark
        if mark == "." and "_" not in "".join(cells):
            try:
                plain = np.array(cells, dtype=np.float64)
                if not np.isnan(plain).any():
                    return plain
            except ValueError:
                pass
        texts = ["" if type(cell) is Exact else cell.strip() for cell in cells]
        if mark is None:
            self._check_marks(column, texts)
        parsed = {text: numbers.parse(text, mark or ".") for text in set(texts)}
        values = np.array([parsed[text] for text in texts], dtype=np.float64)
        filled = np.array([bool(text) for text in texts], dtype=bool)
        self.refuse(np.isnan(values) & filled, column, "That is not a number: correct it.")
        for row in np.flatnonzero(~filled).tolist():
            values[row] = float(cells[row].strip() or "nan")
        return values

    def _check_marks(self, column: str | Column, texts: list[str]) -> None:
        """Nothing shows the decimal mark, so `1,234` could be either of two numbers."""
        suspects = set(filter(numbers.is_ambiguous, set(texts)))
        remedy = 'Set decimal = "," or "." beside this file in the scenario.'
        if doubtful := {text for text in suspects if set(text) & set(self.style.doubtful_marks)}:
            unclear = np.array([text in doubtful for text in texts])
            self.refuse(unclear, column, f"That could mark decimals or thousands. {remedy}")
        if suspects and self.style.typed_by_hand:
            example = min(suspects)
            self.warn(
                "decimal_assumed",
                f"numbers are stored as text, and {example!r} is read as "
                f"{numbers.parse(example, '.'):g}. {remedy}",
                np.array([text in suspects for text in texts]),
            )

    @cached_property
    def _file_mark(self) -> str | None:
        """Shown by the columns with a role: a name or a note may hold any punctuation."""
        texts = (c.cells for c in self.roles.values() if not isinstance(c.cells, np.ndarray))
        return numbers.evident_mark(_written(itertools.chain.from_iterable(texts)))


def _written(cells: Iterable[str]) -> Iterable[str]:
    """The cells whose spelling says something about the decimal mark."""
    return (cell for cell in cells if ("." in cell or "," in cell) and type(cell) is not Exact)
