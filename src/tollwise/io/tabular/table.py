"""Hold a table's columns, and turn them into numbers or ids with errors that name the row.

Every table of links, nodes, turns or trips becomes a `Table`, whatever its file's format. A
column's title is what the file calls it. Its role, if it has one, is what Tollwise uses it for,
such as "capacity". A `Layout` lists the roles of one kind of table, with the titles accepted for
each. Many methods take either a role or a `Column`. A title may have a mark of direction, such as
the `AB` of `AB_Time`, if its column is for one direction of two-way roads.

A column's cells are either text, or an array of numbers with NaN for blanks. Among text, an `Exact`
cell is one that the file held as a number, so the file's decimal mark does not apply to it.

Each column has a `Fate`, which holds its verdict: "read", "harmless" (it cannot change the answer),
"ignored" (the scenario says so) or "unread". When all input has been read, the `Audit` warns of
unread columns. So some methods count as reading a column, and others, such as `glance`, do not.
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

from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.errors import InputError, Notice, first_few, suggest
from tollwise.core.formatting import counted
from tollwise.core.limits import LARGEST_NUMBER
from tollwise.io.tabular import numbers
from tollwise.io.tabular.columns import Layout, find_title
from tollwise.io.tabular.numbers import Exact, Style
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.network import label
from tollwise.model.provenance import Verdict

Cells: TypeAlias = Sequence[str] | Floats | Ints
RowNumbers: TypeAlias = Sequence[int] | Ints  # as an editor or a spreadsheet shows them

# These are the ways to write true and false in a cell, in lower case.
YES = {"true", "1", "t", "yes", "y"}
NO = {"false", "0", "f", "no", "n"}

# These digits would be altered by becoming a number: by losing a leading zero, or by rounding.
_CODE = re.compile(r"0\d+|\d{16,}")
_WHOLE_NUMBER = re.compile(r"-?\d+")

# A cell that matches one of these patterns is refused as an id, with the remedy beside it.
_NOT_IDS = (
    (re.compile(r"(?i)\s*((grand |sub)?totals?|sum):?\s*"), "Remove the totals."),
    (
        re.compile(r"\s*\d[.,]\d{1,5}[eE]\+(0[7-9]|1\d)\s*"),
        "A spreadsheet has rounded this id. Format the column as text, and save it again.",
    ),
)


def as_text(cell: object) -> str:
    """Return a cell as text. NaN, which is not equal to itself, gives a blank."""
    return "" if cell != cell else str(cell)


class Labels(NamedTuple):
    """A column of ids: `names` has the distinct ids, and row `i` has `names[codes[i]]`."""

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[object]) -> "Labels":
        """Number the ids in order of first appearance. Spellings like `7` and `7.0` are one id."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            values, first, place = np.unique(cells, return_index=True, return_inverse=True)
            order = np.argsort(first)
            # Only the distinct numbers are turned into text, which is quicker than every row.
            distinct = cls.of(map(as_text, values[order].tolist()))
            return cls(distinct.names, distinct.codes[np.argsort(order)][place])
        raw: dict[object, int] = {}
        codes = [raw.setdefault(cell, len(raw)) for cell in cells]
        names: dict[str, int] = {}
        merged = [names.setdefault(label(cell), len(names)) for cell in raw]
        return cls(list(names), np.array(merged, dtype=np.int64)[np.array(codes, dtype=np.int64)])

    def among(self, wanted: Iterable[str]) -> Flags:
        """Return which rows have an id that, in lower case, is one of those wanted."""
        chosen = set(wanted)
        return np.array([name.lower() in chosen for name in self.names], dtype=bool)[self.codes]

    def places(self, index: Mapping[str, int]) -> Ints:
        """Return the position that `index` gives to each row's id, or -1 if it lacks that id."""
        return np.array([index.get(name, -1) for name in self.names], dtype=np.int64)[self.codes]


@dataclass
class Fate:
    """The audit's verdict on a column of the file `where`. All copies of the column share it."""

    where: str
    verdict: Verdict | None = None
    reason: str = ""


@dataclass(eq=False)
class Column:
    """One column; or a pair, such as `AB_Time` and `BA_Time`, merged for one-way links."""

    titles: tuple[str, ...]  # the title in the file, or both titles of a pair
    name: str  # the title without any mark of direction: `Time`, for that pair
    cells: Cells
    fate: Fate
    fault: str = ""  # the error to raise if it is read, as when a cell holds `#DIV/0!`
    joined_rows: Ints | None = None  # its cells' row numbers, if it comes from another file
    typed: bool = False  # whether its source tells numbers from text, as a database does

    @property
    def title(self) -> str:
        """The title by which messages name the column."""
        return self.titles[0]

    @property
    def ignored(self) -> bool:
        """Whether the scenario says to leave the column out."""
        return self.fate.verdict == "ignored"

    @cached_property
    def labels(self) -> Labels:
        """The column's values as ids. Looking at them does not count as reading the column."""
        return Labels.of(self.cells)

    def settle(self, verdict: Verdict, reason: str) -> None:
        """Give the column a verdict. The first verdict stands, unless a later one is "read"."""
        if self.fate.verdict is None or (verdict == "read" != self.fate.verdict):
            self.fate.verdict, self.fate.reason = verdict, reason

    def take(self, rows: Ints) -> "Column":
        """Return a column of the given rows. Row -1 gives a blank."""
        joined = None if self.joined_rows is None else np.append(self.joined_rows, 0)[rows]
        return dataclasses.replace(self, cells=take_cells(self.cells, rows), joined_rows=joined)


def take_cells(cells: Cells, rows: Ints) -> Cells:
    """Return the cells in some rows of a column. Row -1 gives a blank."""
    if not isinstance(cells, np.ndarray):
        return list(map([*cells, ""].__getitem__, rows.tolist()))
    return np.append(cells, np.nan)[rows] if (rows < 0).any() else cells[rows]


def stacked(first: Cells, second: Cells) -> Cells:
    """Return the cells of one column followed by those of another."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.asarray(np.concatenate([first, second]))
    parts = (part.tolist() if isinstance(part, np.ndarray) else part for part in (first, second))
    cells = itertools.chain.from_iterable(parts)
    return [cell if isinstance(cell, str) else Exact(as_text(cell)) for cell in cells]


@dataclass
class Table:
    """All the columns of one table in a file. `roles` holds those that have a role."""

    where: str  # the file, as messages name it
    columns: list[Column]
    row_numbers: RowNumbers
    style: Style = field(default_factory=Style)
    roles: dict[str, Column] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)  # the scenario's titles, by role
    shapes: Geometry | None = None  # a point or a line for each row
    crs: str | None = None  # the coordinate reference system of the shapes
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
        """Return the file's title for a role, or "" if no column has that role."""
        return self.roles[role].title if role in self else ""

    def name(self, role: str) -> str:
        """Return the title for a role without any mark of direction, so that a unit comes last."""
        return self.roles[role].name if role in self else ""

    def named(self, layout: Layout, renamed: Mapping[str, str]) -> "Table":
        """Return this table with the roles of a layout given to its columns.

        `renamed` gives the scenario's titles for some roles. The other roles go by the layout's
        spellings, but never to a column that the scenario ignores.
        """
        chosen = {role: self._titled(title) for role, title in renamed.items()}
        mapped = [column for columns in chosen.values() for column in columns]
        rest = [c for c in self.columns if c not in mapped and not c.ignored]
        open_roles = layout.only(role for role in layout.spellings if role not in chosen)
        for role, positions in open_roles.match([column.name for column in rest], {}).items():
            columns = [rest[position] for position in positions]
            # A column with just this title is preferred to one with a mark of direction.
            chosen[role] = [c for c in columns if c.name == c.title] or columns
        for role, (first, *others) in chosen.items():
            if others:
                raise InputError(
                    f"{self.where}: two columns give {role}, {first.title!r} and "
                    f"{others[0].title!r}. Rename one of them, or choose in the scenario: "
                    f'columns = {{ {role} = "{first.title}" }}.'
                )
        roles = {role: columns[0] for role, columns in chosen.items()}
        return dataclasses.replace(self, roles=roles, renamed=renamed)

    def find(self, name: str) -> Column:
        """Return the one column that a scenario names, by its title or by its role."""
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
        """Return the columns that match a title from the scenario. It is an error if none does."""
        owners = [
            (name, column) for column in self.columns for name in {*column.titles, column.name}
        ]
        places = find_title([name for name, _ in owners], title)
        if not places:
            hint = suggest(title, [column.title for column in self.columns])
            raise InputError(f"{self.where}: no column is named {title!r}. {hint}")
        matches = list(dict.fromkeys(owners[position][1] for position in places))
        return [column for column in matches if title in column.titles] or matches

    def take(self, rows: Ints) -> "Table":
        """Return a table of the given rows."""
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
        """Record why the column with some role cannot change the answer, and take the role away."""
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
        """Raise an error if any row is flagged as bad. It quotes the first such row's cell."""
        if not bad.any():
            return
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        place, cell = f"{self.where}, row {self.row_numbers[row]}", ""
        name = column if isinstance(column, str) else column.title
        if source := self._column(column):
            cell = as_text(source.cells[row]).strip()[:60]
            if len(source.titles) > 1:
                name += f" ({' or '.join(source.titles)})"
            if source.joined_rows is not None and source.joined_rows[row]:
                place = f"{source.fate.where}, row {source.joined_rows[row]}"
        more = f" ({counted(others, 'more row')} too.)" if others else ""
        raise InputError(f"{place}: {name} is {repr(cell) if cell else 'blank'}. {complaint}{more}")

    def read(self, column: str | Column) -> Column:
        """Return a column, and record that it has been read. A column with a fault is refused."""
        reason = "by the scenario"
        if isinstance(column, str):
            column, reason = self.roles[column], f"as {column}"
        if column.fault:
            raise InputError(column.fault)
        column.settle("read", reason)
        return column

    def texts(self, role: str) -> list[str]:
        """Read a column as trimmed text. An absent column gives blanks."""
        cells = self.read(role).cells if role in self else [""] * len(self)
        return [as_text(cell).strip() for cell in cells]

    def values(self, role: str) -> Labels:
        """Read a column of codes or words, which may be blank. An absent column gives blanks."""
        if role not in self:
            return Labels([""], np.zeros(len(self), dtype=np.int64))
        return self.read(role).labels

    def labels(self, role: str) -> Labels:
        """Read a column of ids. Blanks, totals and ids rounded by a spreadsheet are refused."""
        column = self.read(role)
        distinct = set() if isinstance(column.cells, np.ndarray) else set(column.cells)
        for pattern, complaint in _NOT_IDS:
            if suspects := set(filter(pattern.fullmatch, distinct)):
                self.refuse(np.array([cell in suspects for cell in column.cells]), role, complaint)
        self.refuse(column.labels.among({""}), role, "Give it an id.")
        return column.labels

    def numbers(
        self,
        column: str | Column,
        blank: float | None = None,
        signed: bool = False,
        infinite: bool = False,
    ) -> Floats:
        """Read a column of numbers.

        `blank` stands in for empty cells and for an absent column; without it, an empty cell is
        refused. Negative numbers are refused unless `signed`, and plus infinity unless `infinite`.
        """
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
        """Return a column's numbers, with NaN for other cells, and do not count it as read."""
        if (source := self._column(column)) is None:
            return np.full(len(self), np.nan)
        if isinstance(source.cells, np.ndarray):
            return source.cells.astype(np.float64)
        names, codes = source.labels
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
            with contextlib.suppress(InputError):  # raised if some cell is not a number
                # Copies are parsed, so that the column's verdict and the warnings are unchanged.
                unwatched = dataclasses.replace(column, fate=Fate(self.where), fault="")
                quiet = dataclasses.replace(self, notices=[])
                values = quiet.numbers(unwatched, blank=np.nan, signed=True, infinite=True)
                if not all(map(_WHOLE_NUMBER.fullmatch, set(column.cells))):
                    return values
                if np.abs(values).max() < 2**53:  # above this, a float may have rounded them
                    return values.astype(np.int64)
        return np.array([cell.strip() for cell in column.cells], dtype=object)

    def _column(self, column: str | Column) -> Column | None:
        """Return the column with a role, or None if there is none. A `Column` is returned as is."""
        return self.roles.get(column) if isinstance(column, str) else column

    def _parse(self, column: str | Column) -> Floats:
        """Read a column's values, with NaN for blanks. Any other text is refused.

        The decimal mark is the scenario's, or else the one that a cell of this column proves, as
        `1,5` does and `1,500` does not, or else the one that another column proves.
        """
        cells = self.read(column).cells
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        mark = self.style.decimal or numbers.evident_mark(cells) or self._file_mark
        if mark == "." and "_" not in "".join(cells):
            # NumPy is much quicker, but would accept `1_000` and `nan`, which are to be refused.
            with contextlib.suppress(ValueError):
                plain = np.array(cells, dtype=np.float64)
                if not np.isnan(plain).any():
                    return plain
        texts = ["" if type(cell) is Exact else cell.strip() for cell in cells]
        if mark is None:
            self._check_marks(column, texts)
        parsed = {text: numbers.parse(text, mark or ".") for text in set(texts)}
        values = np.array([parsed[text] for text in texts], dtype=np.float64)
        filled = np.array([bool(text) for text in texts], dtype=bool)
        self.refuse(np.isnan(values) & filled, column, "That is not a number: correct it.")
        for row in np.flatnonzero(~filled).tolist():  # these cells are blank or `Exact`
            values[row] = float(cells[row].strip() or "nan")
        return values

    def _check_marks(self, column: str | Column, texts: list[str]) -> None:
        """Refuse or warn of cells like `1,234`, in a table where the decimal mark is unknown."""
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
        """The decimal mark that a cell in a column with a role proves, if there is such a cell.

        Other columns are no evidence, since a name or a note may hold any punctuation.
        """
        texts = (c.cells for c in self.roles.values() if not isinstance(c.cells, np.ndarray))
        return numbers.evident_mark(itertools.chain.from_iterable(texts))
