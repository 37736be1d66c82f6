"""Tables as plain columns. Only a caller gets DataFrames, since pandas is slow to load."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = dict[str, NDArray[Any]]  # text is in arrays of objects
Row: TypeAlias = dict[str, Any]


def texts(cells: Iterable[str]) -> NDArray[Any]:
    """A column of text."""
    return np.array(list(cells), dtype=object)


def from_rows(rows: Sequence[Row], empty: Sequence[str] = ()) -> Table:
    """A table with the first row's columns; or, if there are no rows, with those of `empty`."""
    if not rows:
        return {name: np.zeros(0, dtype=object) for name in empty}
    return {
        name: np.array(
            [row[name] for row in rows], dtype=object if isinstance(first, str) else None
        )
        for name, first in rows[0].items()
    }


def rows_of(table: Table) -> list[Row]:
    """Its rows, with Python's own numbers."""
    cells = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in cells]


def length(table: Table) -> int:
    """The number of its rows."""
    return len(next(iter(table.values())))


def joined(tables: Sequence[Table]) -> Table:
    """One under another. A column that one of them lacks is 0 there."""
    return {
        name: np.concatenate(
            [own[name] if name in own else np.zeros(length(own)) for own in tables]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def stacked(key: str, tables: Mapping[str, Table]) -> Table:
    """One under another, with their names in a first column."""
    tables = {name: table for name, table in tables.items() if length(table)} or tables
    names = np.repeat(texts(tables), [length(table) for table in tables.values()])
    return {key: names, **joined(list(tables.values()))}


def as_frame(table: Table) -> "pd.DataFrame":
    """A copy, which the caller may change."""
    import pandas as pd

    return pd.DataFrame(table)
