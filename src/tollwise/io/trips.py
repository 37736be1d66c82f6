"""From a long table or a matrix to trips between labelled zones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tollwise.io.audit import Audit
from tollwise.io.columns import LINKS, TRIPS, key
from tollwise.io.grid import HEADER_SEARCH, Grid
from tollwise.io.schema import DemandSpec
from tollwise.io.table import Cells, Labels, Table
from tollwise.io.units import stated_hours
from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError, first_few
from tollwise.model.limits import LARGEST_NUMBER, check_size
from tollwise.model.network import label

_IDS = {"origtaz": "taz", "zone": "zones", "node": "nodes"}  # by a word of the origins' title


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


def read_trips(grid: Grid, spec: DemandSpec, audit: Audit) -> TripFile:
    """Read a grid in either shape."""
    if grid.find_header(TRIPS, spec.columns) is None:
        if grid.has(LINKS, "free_flow_time"):
            raise looks_like_links(grid.where)
        if not (spec.columns or spec.rows) and (at := find_matrix(grid)) is not None:
            return _read_matrix(grid, at, audit)
    return read_long(audit.open(grid, TRIPS, spec.columns, spec.rows))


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
    where: str, matrix: Floats, zones: Sequence[Sequence[object]] | None = None
) -> TripFile:
    """Read an array with origins as rows, given the `zones` of its rows and of its columns.

    Without them it must be square, and its zones are 1 to n.
    """
    if (
        matrix.ndim != 2
        or matrix.dtype.kind not in "fiu"
        or not (zones or len(set(matrix.shape)) == 1)
    ):
        raise InputError(f"{where}: expected a square matrix of numbers, not shape {matrix.shape}.")
    down, across = map(Labels.of, zones or [range(1, len(matrix) + 1)] * 2)
    for ids, length in zip((down, across), matrix.shape, strict=True):
        if len(ids.names) != length:
            raise InputError(f"{where}: the matrix needs {length} distinct zone labels.")
    rows, columns = np.nonzero(matrix)
    with np.errstate(all="ignore"):
        trips = matrix[rows, columns].astype(np.float64)
    if (bad := ~((trips >= 0) & (trips <= LARGEST_NUMBER))).any():
        at = np.argmax(bad)
        raise InputError(
            f"{where}: the trips from zone {down.names[rows[at]]} to {across.names[columns[at]]} "
            f"are {trips[at]}. They must be finite and not negative."
        )
    origin, destination = Labels(down.names, rows), Labels(across.names, columns)
    return TripFile(where, origin, destination, trips, labelled=zones is not None)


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
            table.warn(
                "count_mismatch", f'{message} If it is whole, set quiet = ["count_mismatch"].'
            )
    rows, columns = np.divmod(np.arange(len(cells)), width)
    trips = table.numbers("trips", blank=0)
    hours = stated_hours(grid.rows[at][0])
    return TripFile(grid.where, Labels(down, rows), Labels(across, columns), trips, hours=hours)


def _first_column(grid: Grid) -> list[str]:
    under_header = [] if grid.columns is None else grid.columns[0]
    return [label(cell) for cell in (*(row[0] for row in grid.rows), *under_header)]
