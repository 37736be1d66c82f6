"""Tables in memory: a DataFrame, or anything that makes one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.io.tabular.columns import TRIPS, Layout
from tollwise.io.tabular.grid import Grid, typed_cells
from tollwise.io.tabular.table import Cells
from tollwise.io.tabular.text import unwritable
from tollwise.model.errors import InputError
from tollwise.model.geometry import Geometry

if TYPE_CHECKING:
    import pandas as pd


def frame_grid(
    source: Any, where: str, layout: Layout, renamed: dict[str, str], shapes: Geometry | None = None
) -> Grid:
    """Return the grid of a table in memory. Numeric columns stay arrays, and rows count from 1."""
    import pandas as pd

    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except UnicodeEncodeError as error:  # pandas may keep its text in UTF-8
        text = error.object
        raise InputError(f"{where} has the text {text[:60]!r}. {unwritable(text)}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is not a file name or a table ({error}).") from None
    header = [str(name) for name in frame.columns]
    found = layout.match(header, renamed)
    indexed = layout.match([str(name) for name in frame.index.names], renamed)
    square = "trips" not in found or not set(frame.columns).isdisjoint(frame.index)
    matrix = layout is TRIPS and square and "destination" not in found
    # In a long table of trips, NaN is more likely a failed join than a zero, and is refused.
    missing = "nan" if layout is TRIPS and not matrix else ""
    columns = [_cells(column, missing) for _, column in frame.items()]
    plain = not matrix or all(isinstance(cells, np.ndarray) for cells in columns)
    if matrix or indexed.keys() - found.keys():
        names = ["" if name is None else str(name) for name in frame.index.names]
        header = [*([""] if matrix else names), *header]
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [*(_cells(level, "") for level in levels), *columns]
    headed = matrix or found.keys() | indexed.keys() >= set(layout.required)
    if plain and headed and len(header) == len(columns):
        return Grid.of_columns(where, header, columns, shapes)
    # The header may be among the rows, as when a file with a title was read whole.
    rows = ([None if cell != cell else cell for cell in row] for row in zip(*columns, strict=True))
    return Grid.of(where, [header, *rows], first_row=0)


def _cells(column: "pd.Series[Any] | pd.Index[Any]", missing: str) -> Cells:
    blank = np.asarray(column.isna())
    if column.dtype.kind in "iuf" and not blank.any():
        return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    if column.dtype.kind == "f" and not missing:
        return column.to_numpy(np.float64, na_value=np.nan)
    cells = zip(column.tolist(), blank, strict=True)
    return typed_cells([missing if gap else cell for cell, gap in cells])
