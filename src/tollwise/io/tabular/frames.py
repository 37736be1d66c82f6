"""Turn a table in memory into a `Grid`: a DataFrame, or anything from which pandas makes one.

Such tables come from callers of `tollwise.build`, and from the reader of Parquet files.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tollwise.core.errors import InputError
from tollwise.io.tabular.columns import TRIPS, Layout
from tollwise.io.tabular.grid import Grid, typed_cells
from tollwise.io.tabular.table import Cells
from tollwise.io.tabular.text import unwritable
from tollwise.model.network.geometry import Geometry


def frame_grid(
    source: Any, where: str, layout: Layout, renamed: dict[str, str], shapes: Geometry | None = None
) -> Grid:
    """Return the grid of a table in memory. Numeric columns stay arrays, and rows count from 1.

    The index becomes the first columns if it labels the rows of a matrix of trips, or if it holds a
    column that the `layout` wants. `renamed` gives the scenario's titles for the layout's columns.
    """
    import pandas as pd

    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except UnicodeEncodeError as error:  # pandas may keep its text in UTF-8
        text = error.object
        raise InputError(f"{where} has the text {text[:60]!r}. {unwritable(text)}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is not a file name or a table ({error}).") from None
    header = [str(name) for name in frame.columns]
    in_columns = layout.match(header, renamed)
    in_index = layout.match([str(name) for name in frame.index.names], renamed)
    # Trips are a matrix if no column names the destinations, and either no column holds the trips
    # or some of the same labels head both rows and columns.
    like_matrix = "trips" not in in_columns or not set(frame.columns).isdisjoint(frame.index)
    is_matrix = layout is TRIPS and like_matrix and "destination" not in in_columns
    # In a long table of trips, NaN is more likely a failed join than a zero, and is refused.
    missing = "nan" if layout is TRIPS and not is_matrix else ""
    columns = [_cells(column, missing) for _, column in frame.items()]
    # A matrix can stay in columns only if all its cells are numbers.
    keeps_types = not is_matrix or all(isinstance(cells, np.ndarray) for cells in columns)
    if is_matrix or in_index.keys() - in_columns.keys():
        names = ["" if name is None else str(name) for name in frame.index.names]
        header = [*([""] if is_matrix else names), *header]
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [*(_cells(level, "") for level in levels), *columns]
    has_header = is_matrix or in_columns.keys() | in_index.keys() >= set(layout.required)
    if keeps_types and has_header and len(header) == len(columns):
        return Grid.of_columns(where, header, columns, shapes)
    # The header may be among the rows, as when a file with a title was read whole.
    rows = ([None if cell != cell else cell for cell in row] for row in zip(*columns, strict=True))
    return Grid.of(where, [header, *rows], first_row=0)


def _cells(column: Any, missing: str) -> Cells:
    """Return a Series or an Index as numbers or as text, with `missing` for each missing value."""
    blank = np.asarray(column.isna())
    if column.dtype.kind in "iuf" and not blank.any():
        return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    if column.dtype.kind == "f" and not missing:
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    cells = zip(column.tolist(), blank, strict=True)
    return typed_cells([missing if gap else cell for cell, gap in cells])
