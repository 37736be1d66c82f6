"""From a long table or a matrix to trips between labelled zones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tollwise.io.columns import LINKS, TRIPS, key
from tollwise.io.table import HEADER_SEARCH, Cells, Grid, Labels, Table
from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError, Notice
from tollwise.model.limits import LARGEST_NUMBER, check_size
from tollwise.model.network import label


@dataclass
class TripFile:
    """Trips as a file gives them, before they meet a network."""

    where: str
    origin: Labels
    destination: Labels
    trips: Floats
    slope: Floats | None = None
    names_nodes: bool = False  # the ids are those of nodes, even where the network has zones
    stated_zones: int | None = None
    notices: list[Notice] = field(default_factory=list)


def read_trips(grid: Grid, renamed: Mapping[str, str]) -> TripFile:
    """Read a grid in either shape."""
    if grid.find_header(TRIPS, renamed) is None:
        at = grid.find_header(LINKS, {})
        if at is not None and "free_flow_time" in LINKS.match(list(grid.rows[at]), {}):
            raise looks_like_links(grid.where)
        if not renamed and (at := find_matrix(grid)) is not None:
            return _read_matrix(grid, at)
    return read_long(grid.table(TRIPS, renamed))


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
        names_nodes=key(table.titles.get("origin", "")) == "origtaz",
    )


def from_array(where: str, matrix: Floats, zones: Sequence[object] | None = None) -> TripFile:
    """Read a square array with origins as rows. Without labels, its zones are 1 to n."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "fiu":
        raise InputError(f"{where}: expected a square matrix of numbers, not shape {matrix.shape}.")
    ids = Labels.of(range(1, len(matrix) + 1) if zones is None else zones)
    if len(ids.names) != len(matrix) or len(ids.codes) != len(matrix):
        raise InputError(f"{where}: the matrix needs {len(matrix)} distinct zone labels.")
    rows, columns = np.nonzero(matrix)
    with np.errstate(all="ignore"):
        trips = matrix[rows, columns].astype(np.float64)
    if (bad := ~((trips >= 0) & (trips <= LARGEST_NUMBER))).any():
        at = np.argmax(bad)
        raise InputError(
            f"{where}: the trips from zone {ids.names[rows[at]]} to {ids.names[columns[at]]} are "
            f"{trips[at]}. They must be finite and not negative."
        )
    return TripFile(where, Labels(ids.names, rows), Labels(ids.names, columns), trips)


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


def _read_matrix(grid: Grid, at: int) -> TripFile:
    across = [label(cell) for cell in grid.rows[at][1:]]
    while not across[-1]:
        across.pop()
    width = len(across)
    check_size(grid.where, width, "zones")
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
    Table(grid, {"a zone": across}, [grid.row_numbers[at]] * width).labels("a zone")
    Table(grid, {"a zone": down}, grid.row_numbers[at + 1 :]).labels("a zone")
    table = Table(grid, {"trips": cells}, np.repeat(grid.row_numbers[at + 1 :], width))
    rows, columns = np.divmod(np.arange(len(cells)), width)
    trips = table.numbers("trips", blank=0)
    return TripFile(grid.where, Labels(down, rows), Labels(across, columns), trips)


def _first_column(grid: Grid) -> list[str]:
    under_header = [] if grid.columns is None else grid.columns[0]
    return [label(cell) for cell in (*(row[0] for row in grid.rows), *under_header)]
