"""Read trips from a table or an array into a `TripFile`, which lists them by pair of zones.

Trips come in two shapes. A long table has a row for each pair, with its origin, destination and
trips. A matrix has a row for each origin and a column for each destination. `read_trips` takes a
file's cells (a `Grid`) in either shape, and `from_array` takes a matrix from NumPy or from OMX. The
zones are only ids here; `io/demand` later matches them to the network's nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError, first_few
from tollwise.core.limits import LARGEST_NUMBER, check_memory, check_size, fits_in_memory
from tollwise.io.schema import DemandSpec
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import LINKS, TRIPS, key
from tollwise.io.tabular.grid import HEADER_SEARCH, Grid
from tollwise.io.tabular.table import Cells, Labels, Table
from tollwise.io.tabular.text import unwritable
from tollwise.io.tabular.units import stated_hours
from tollwise.model.network.network import label

# If the title of the origins holds one of these keys, its value says what the ids stand for. "taz"
# marks GMNS's column `orig_taz`, which holds nodes in spite of its name.
_IDS = {"origtaz": "taz", "zone": "zones", "node": "nodes"}

# A pair with trips takes this many bytes while it is put on the network, beyond its place in a
# `TripFile`. This was measured on a full matrix.
_BYTES_PER_PAIR = 85
_BLOCK_CELLS = 2**22  # A matrix is searched for trips in blocks of rows with about this many cells.


@dataclass
class TripFile:
    """Trips as a file gives them, with an entry in each array for each pair of zones."""

    where: str
    origin: Labels
    destination: Labels
    trips: Floats
    slope: Floats | None = None  # the column `slope`, for elastic demand
    ids: str | None = None  # what the header says the ids are: "zones", "nodes", or GMNS's "taz"
    labelled: bool = True  # false for a matrix with no labels, whose ids are just 1 to n
    hours: float | None = None  # the length of the period, if the title of the trips states it
    stated_zones: int | None = None  # the number of zones that the file says it has

    def __post_init__(self) -> None:
        for zone in filter(unwritable, [*self.origin.names, *self.destination.names]):
            raise InputError(f"{self.where}: a zone's id is {zone[:60]!r}. {unwritable(zone)}")
        _check_pairs(self.where, int(np.count_nonzero(self.trips)))


def _check_pairs(where: str, pairs: int) -> None:
    """Refuse the trips if this many pairs of zones would not fit in memory."""
    check_memory(where, f"the trips of {pairs:,} pairs of zones", _BYTES_PER_PAIR * pairs)


def read_trips(grid: Grid, spec: DemandSpec, audit: Audit) -> TripFile:
    """Return the trips of a grid, which may be a long table or a matrix."""
    if grid.find_header(TRIPS, spec.columns) is None:
        if grid.has(LINKS, "free_flow_time"):
            raise looks_like_links(grid.where)
        if not (spec.columns or spec.rows) and (top := find_matrix(grid)) is not None:
            return _read_matrix(grid, top, audit)
    return read_long(audit.open(grid, TRIPS, spec.columns, spec.rows))


def refuse_trip_table(grid: Grid) -> None:
    """Raise an error if the grid that was given as the links is a table of trips."""
    if grid.roles(LINKS, {}) & {"free_flow_time", "free_speed", "capacity"}:
        return
    matrix = len(grid.rows) > 2 and [row[0] for row in grid.rows[1:]] == list(grid.rows[0][1:])
    if matrix or grid.find_header(TRIPS, {}) is not None:
        raise looks_like_trips(grid.where)


def looks_like_trips(where: str) -> InputError:
    """Return the error for trips that are given in place of links."""
    return InputError(
        f"{where} looks like a trip table, not a network. Give it as trips under [[demand]], "
        "and the links under [network]."
    )


def looks_like_links(where: str) -> InputError:
    """Return the error for links that are given in place of trips."""
    return InputError(f"{where} looks like a network, not a trip table. Give it as links.")


def read_long(table: Table) -> TripFile:
    """Read a table with one row for each pair."""
    return TripFile(
        table.where,
        table.labels("origin"),
        table.labels("destination"),
        table.numbers("trips", blank=0),
        table.numbers("slope", blank=0) if "slope" in table else None,
        ids=next((ids for word, ids in _IDS.items() if word in key(table.title("origin"))), None),
        hours=stated_hours(table.title("trips")),
    )


def from_array(
    where: str, matrix: Any, zones: Sequence[Any] | None = None, missing: float | None = None
) -> TripFile:
    """Read a matrix with origins as rows, given the `zones` of its rows and of its columns.

    Without them it must be square, and its zones are 1 to n. The matrix is an array, or an HDF5
    dataset that is still in its file. A cell that holds the value `missing` has no trips.
    """
    is_square = len(set(matrix.shape)) == 1
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or not (zones or is_square):
        raise InputError(f"{where}: expected a square matrix of numbers, not shape {matrix.shape}.")
    origins, destinations = map(Labels.of, zones or [range(1, len(matrix) + 1)] * 2)
    for ids, length in zip((origins, destinations), matrix.shape, strict=True):
        if len(ids.names) != length:
            raise InputError(f"{where}: the matrix needs {length} distinct zone labels.")
    rows, columns, trips = _filled_cells(where, matrix, missing)
    if (bad := ~((trips >= 0) & (trips <= LARGEST_NUMBER))).any():
        first = np.argmax(bad)
        raise InputError(
            f"{where}: the trips from zone {origins.names[rows[first]]} to "
            f"{destinations.names[columns[first]]} are {trips[first]}. They must be finite and not "
            "negative."
        )
    origin, destination = Labels(origins.names, rows), Labels(destinations.names, columns)
    return TripFile(where, origin, destination, trips, labelled=zones is not None)


def _filled_cells(where: str, matrix: Any, missing: float | None) -> list[Any]:
    """Return the rows, the columns and the values of the cells that hold trips.

    The matrix is read a block at a time, so that a large one is never in memory as a whole, and
    one with too many trips is refused before the rest of it is unpacked.
    """
    height = max(_BLOCK_CELLS // max(matrix.shape[1], 1), 1)
    if chunks := getattr(matrix, "chunks", None):  # HDF5 unpacks a whole chunk at a time
        height = max(height // chunks[0], 1) * chunks[0]
    blocks, pairs = [], 0
    for top in range(0, max(len(matrix), 1), height):
        with np.errstate(all="ignore"):
            block = matrix[top : top + height]
            filled = block != 0
            if missing is not None:
                # The matrix may have less precision than the value that marks its missing cells.
                mark = block.dtype.type(missing) if block.dtype.kind == "f" else missing
                filled &= block == block if np.isnan(missing) else block != mark
            pairs += int(np.count_nonzero(filled))
            if not fits_in_memory(_BYTES_PER_PAIR * pairs):  # give the figures for the whole matrix
                _check_pairs(where, pairs * len(matrix) // (top + len(block)))
            rows, columns = np.nonzero(filled)
            blocks.append((rows + top, columns, block[rows, columns].astype(np.float64)))
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def find_matrix(grid: Grid) -> int | None:
    """Return the index of the row that labels a matrix's columns, or None if there is no matrix.

    The corner is that row's first cell. The row is known in any of three ways: it has the same
    zones as the column under the corner; or all its cells but the corner are whole numbers; or the
    corner is blank, and no cell under it is.
    """
    firsts = _first_column(grid)
    for index, row in enumerate(grid.rows[:HEADER_SEARCH]):
        across = {label(cell) for cell in row[1:]} - {""}
        down = set(firsts[index + 1 :])
        if len(TRIPS.match(list(row), {})) > 1 and across != down:
            return None  # this is the header of a long table
        numbered = len(across) > 1 and all(map(str.isdigit, across)) and not firsts[index].isdigit()
        if (
            across
            and down
            and (across == down or numbered or (not firsts[index] and "" not in down))
        ):
            return index
    return None


def _read_matrix(grid: Grid, top: int, audit: Audit) -> TripFile:
    """Return the trips of a matrix whose columns are labelled by the grid's row `top`."""
    across = [label(cell) for cell in grid.rows[top][1:]]
    while not across[-1]:
        across.pop()
    width = len(across)
    check_size(grid.where, width, "zones")
    for fault in grid.faults:
        if fault.row >= grid.row_numbers[top] and fault.column <= width:
            raise InputError(fault.message)
    cells: Cells
    if grid.columns is not None:
        down, cells = _first_column(grid)[1:], np.column_stack(grid.columns[1 : width + 1]).ravel()
    else:
        body = grid.body(top + 1, width + 1, width + 1)
        down = [label(row[0]) for row in body]
        cells = [cell for row in body for cell in row[1 : width + 1]]
    for ids in (across, down):
        if "" in ids or len(set(ids)) < len(ids):
            raise InputError(
                f"{grid.where}: label each row and column of the matrix once, and "
                "remove any totals."
            )
    under = grid.row_numbers[top + 1 :]
    # The labels and the cells are put in tables of one column, to be checked as any others are.
    for ids, row_numbers in ((across, [grid.row_numbers[top]] * width), (down, under)):
        Table.of(grid.where, {"a zone": ids}, row_numbers, grid.style).labels("a zone")
    table = Table.of(grid.where, {"trips": cells}, np.repeat(under, width), grid.style)
    audit.watch(table, "trips").notices += grid.notices
    for side, zones, other_zones in (("row", down, across), ("column", across, down)):
        if set(zones) < set(other_zones):
            lacking = [zone for zone in other_zones if zone not in set(zones)]
            noun = "zones" if len(lacking) > 1 else "zone"
            message = f"the matrix has no {side} for {noun} {first_few(lacking, len(lacking))}."
            remedy = 'If it is whole, set quiet = ["count_mismatch"].'
            table.warn("count_mismatch", f"{message} {remedy}")
    rows, columns = np.divmod(np.arange(len(cells)), width)
    trips = table.numbers("trips", blank=0)
    hours = stated_hours(grid.rows[top][0])
    return TripFile(grid.where, Labels(down, rows), Labels(across, columns), trips, hours=hours)


def _first_column(grid: Grid) -> list[str]:
    """Return the first cell of every row as an id, the header's included."""
    under_header = [] if grid.columns is None else grid.columns[0]
    return [label(cell) for cell in (*(row[0] for row in grid.rows), *under_header)]
