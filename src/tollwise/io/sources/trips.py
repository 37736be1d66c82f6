"""From a long table or a matrix to trips between labelled zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollwise.io.schema import DemandSpec
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import LINKS, TRIPS, key
from tollwise.io.tabular.grid import HEADER_SEARCH, Grid
from tollwise.io.tabular.table import Cells, Labels, Table
from tollwise.io.tabular.text import unwritable
from tollwise.io.tabular.units import stated_hours
from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError, first_few
from tollwise.model.limits import LARGEST_NUMBER, check_memory, check_size, fits_in_memory
from tollwise.model.network import label

_IDS = {"origtaz": "taz", "zone": "zones", "node": "nodes"}  # by a word of the origins' title

# The memory that a pair with trips takes while it is put on the network, beyond its place in a
# `TripFile`. This was measured on a full matrix.
_BYTES_PER_PAIR = 85
_BLOCK_CELLS = 2**22  # a matrix is searched for trips in blocks of rows of about this size


@dataclass
class TripFile:
    """Trips as a file gives them, before they meet a network."""

    where: str
    origin: Labels
    destination: Labels
    trips: Floats
    slope: Floats | None = None
    ids: str | None = None  # what the header says that they are: "zones", "nodes", or GMNS's "taz"
    labelled: bool = True  # if not, it is a matrix, and its ids are just 1 to n
    hours: float | None = None  # the period that its title states
    stated_zones: int | None = None

    def __post_init__(self) -> None:
        for zone in filter(unwritable, [*self.origin.names, *self.destination.names]):
            raise InputError(f"{self.where}: a zone's id is {zone[:60]!r}. {unwritable(zone)}")
        _check_pairs(self.where, int(np.count_nonzero(self.trips)))


def _check_pairs(where: str, pairs: int) -> None:
    check_memory(where, f"the trips of {pairs:,} pairs of zones", _BYTES_PER_PAIR * pairs)


def read_trips(grid: Grid, spec: DemandSpec, audit: Audit) -> TripFile:
    """Read a grid in either shape."""
    if grid.find_header(TRIPS, spec.columns) is None:
        if grid.has(LINKS, "free_flow_time"):
            raise looks_like_links(grid.where)
        if not (spec.columns or spec.rows) and (at := find_matrix(grid)) is not None:
            return _read_matrix(grid, at, audit)
    return read_long(audit.open(grid, TRIPS, spec.columns, spec.rows))


def refuse_trip_table(grid: Grid) -> None:
    """Say so if what was given as the network is a trip table."""
    if any(grid.has(LINKS, role) for role in ("free_flow_time", "free_speed", "capacity")):
        return
    matrix = len(grid.rows) > 2 and [row[0] for row in grid.rows[1:]] == list(grid.rows[0][1:])
    if matrix or grid.find_header(TRIPS, {}) is not None:
        raise looks_like_trips(grid.where)


def looks_like_trips(where: str) -> InputError:
    """The error for trips given in place of links."""
    return InputError(
        f"{where} looks like a trip table, not a network. Give it as trips under [[demand]], "
        "and the links under [network]."
    )


def looks_like_links(where: str) -> InputError:
    """The error for links given in place of trips."""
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
    down, across = map(Labels.of, zones or [range(1, len(matrix) + 1)] * 2)
    for ids, length in zip((down, across), matrix.shape, strict=True):
        if len(ids.names) != length:
            raise InputError(f"{where}: the matrix needs {length} distinct zone labels.")
    rows, columns, trips = _filled_cells(where, matrix, missing)
    if (bad := ~((trips >= 0) & (trips <= LARGEST_NUMBER))).any():
        at = np.argmax(bad)
        raise InputError(
            f"{where}: the trips from zone {down.names[rows[at]]} to {across.names[columns[at]]} "
            f"are {trips[at]}. They must be finite and not negative."
        )
    origin, destination = Labels(down.names, rows), Labels(across.names, columns)
    return TripFile(where, origin, destination, trips, labelled=zones is not None)


def _filled_cells(where: str, matrix: Any, missing: float | None) -> list[Any]:
    """Return the rows, the columns and the values of the cells that hold trips.

    The matrix is read a block at a time, so that a large one is never in memory as a whole, and
    one with too many trips is refused before the rest of it is unpacked.
    """
    height = max(_BLOCK_CELLS // max(matrix.shape[1], 1), 1)
    if chunks := getattr(matrix, "chunks", None):  # HDF5 unpacks these whole
        height = max(height // chunks[0], 1) * chunks[0]
    found, pairs = [], 0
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
            found.append((rows + top, columns, block[rows, columns].astype(np.float64)))
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def find_matrix(grid: Grid) -> int | None:
    """The row that labels a matrix's columns with the zones that label its rows."""
    firsts = _first_column(grid)
    for at, row in enumerate(grid.rows[:HEADER_SEARCH]):
        across = {label(cell) for cell in row[1:]} - {""}
        down = set(firsts[at + 1 :])
        if len(TRIPS.match(list(row), {})) > 1 and across != down:
            return None
        numbered = len(across) > 1 and all(map(str.isdigit, across)) and not firsts[at].isdigit()
        if across and down and (across == down or numbered or (not firsts[at] and "" not in down)):
            return at
    return None


def _read_matrix(grid: Grid, at: int, audit: Audit) -> TripFile:
    across = [label(cell) for cell in grid.rows[at][1:]]
    while not across[-1]:
        across.pop()
    width = len(across)
    check_size(grid.where, width, "zones")
    for fault in grid.faults:
        if fault.row >= grid.row_numbers[at] and fault.column <= width:
            raise InputError(fault.message)
    cells: Cells
    if grid.columns is not None:
        down, cells = _first_column(grid)[1:], np.column_stack(grid.columns[1 : width + 1]).ravel()
    else:
        body = grid.body(at + 1, width + 1, width + 1)
        down = [label(row[0]) for row in body]
        cells = [cell for row in body for cell in row[1 : width + 1]]
    for ids in (across, down):
        if "" in ids or len(set(ids)) < len(ids):
            raise InputError(
                f"{grid.where}: label each row and column of the matrix once, and "
                "remove any totals."
            )
    under = grid.row_numbers[at + 1 :]
    for ids, row_numbers in ((across, [grid.row_numbers[at]] * width), (down, under)):
        Table.of(grid.where, {"a zone": ids}, row_numbers, grid.style).labels("a zone")
    table = Table.of(grid.where, {"trips": cells}, np.repeat(under, width), grid.style)
    audit.watch(table, "trips").notices += grid.notices
    for side, own, other in (("row", down, across), ("column", across, down)):
        if set(own) < set(other):
            lacking = [zone for zone in other if zone not in set(own)]
            message = f"the matrix has no {side} for zone(s) {first_few(lacking, len(lacking))}."
            remedy = 'If it is whole, set quiet = ["count_mismatch"].'
            table.warn("count_mismatch", f"{message} {remedy}")
    rows, columns = np.divmod(np.arange(len(cells)), width)
    trips = table.numbers("trips", blank=0)
    hours = stated_hours(grid.rows[at][0])
    return TripFile(grid.where, Labels(down, rows), Labels(across, columns), trips, hours=hours)


def _first_column(grid: Grid) -> list[str]:
    under_header = [] if grid.columns is None else grid.columns[0]
    return [label(cell) for cell in (*(row[0] for row in grid.rows), *under_header)]
