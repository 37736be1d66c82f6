"""Tables of results, held as a dictionary from each column's name to a NumPy array.

The package builds and writes its tables in this form, because pandas is slow to import. A table
becomes a DataFrame only when a Python caller asks for it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = dict[str, NDArray[Any]]  # text is in arrays of objects
Row: TypeAlias = dict[str, Any]


def texts(cells: Iterable[str]) -> NDArray[Any]:
    """Return a column of text."""
    return np.array(list(cells), dtype=object)


def from_rows(rows: Sequence[Row], empty: Sequence[str] = ()) -> Table:
    """Return a table with the first row's columns. With no rows, `empty` names the columns."""
    if not rows:
        return {name: np.zeros(0, dtype=object) for name in empty}
    return {
        name: np.array(
            [row[name] for row in rows], dtype=object if isinstance(first, str) else None
        )
        for name, first in rows[0].items()
    }


def rows_of(table: Table) -> list[Row]:
    """Return the rows of a table, with Python numbers in place of NumPy's."""
    cells = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in cells]


def length(table: Table) -> int:
    """Return the number of rows in a table."""
    return len(next(iter(table.values())))


def joined(tables: Sequence[Table]) -> Table:
    """Return the tables one under another. A column that a table lacks is 0 in its rows."""
    return {
        name: np.concatenate(
            [part[name] if name in part else np.zeros(length(part)) for part in tables]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def stacked(key: str, tables: Mapping[str, Table]) -> Table:
    """Return named tables one under another, with their names in a first column called `key`.

    Tables with no rows are left out, unless all of the tables are empty.
    """
    tables = {name: table for name, table in tables.items() if length(table)} or tables
    names = np.repeat(texts(tables), [length(table) for table in tables.values()])
    return {key: names, **joined(list(tables.values()))}


def as_frame(table: Table) -> "pd.DataFrame":
    """Return a copy of a table as a DataFrame, which the caller may change."""
    import pandas as pd

    return pd.DataFrame(table)
