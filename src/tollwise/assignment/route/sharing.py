"""Share the route solver's trips among all their equally good routes.

Equilibrium fixes the total flow on each congestible link, but not whose flow it is. The rule that
settles this is that of greatest entropy: each link has *odds*, and trips take their equal routes in
proportion to the product of the odds along them. The odds are *fitted* so that certain links, the
*held* ones, keep their equilibrium totals. `RouteSolver` then reads link flows and skims through
`Bushes`.

The equal routes from one origin are the paths of a *bush*, a graph with no cycles whose edges stand
for links. The solver lists only some of those routes. The trips of each listed route are shared
among its *equals*: all the paths to the vertex at which that route ends. Vertex 0 starts every
path, and any other vertex has the number of its first edge plus one. Each edge is listed after all
the edges into its tail, so one pass over the edges (`accumulate`) carries sums forwards, or flows
backwards, as in Dial's loading.

The first edges into all vertices form a *tree*. Any other edge ends a *detour* from the tree. An
edge's *portion* is its part of the flow into its head, and its *place* is the index of its group of
vehicle classes and its link in a flattened array.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from tollwise.assignment.route.kernels.bushes import accumulate
from tollwise.assignment.sharing import fit_log_odds
from tollwise.core.arrays import Flags, Floats, Ints

# The solver by origin counts one unit of a fit's work for each link and block of origins that it
# loads. Loading this many edges counts as one unit here, so that a fit may take about as long.
_EDGES_IN_A_UNIT_OF_WORK = 6


class Bushes:
    """The bushes of all origins. Call `fit_odds` before reading any flows from them.

    Args:
        edges: Three rows: the tail of each edge, its head, and its place in a flattened array by
            group and link.
        ends: The vertex at which each of the solver's routes ends.
        shape: The numbers of groups and of links.
    """

    def __init__(self, edges: Ints, ends: Ints, shape: tuple[int, ...]) -> None:
        self._tail, self._head, self._place = edges
        self._ends, self._shape, self._vertices = ends, shape, len(self._head) + 1
        self._in_tree = self._head == np.arange(1, self._vertices)
        self._portion = 1.0 * self._in_tree  # [edge] its part of the flow into its head
        self._correction = np.ones(shape[1])  # [link] a factor that makes a held total exact

    def fit_odds(
        self, flow: Floats, volume: Floats, held: Flags, paid: Floats, gap: float, work: int
    ) -> float:
        """Share the trips so that some sums of the flows stay as they are, and return the misfit.

        The misfit is the part of the flow on the held links that the fit fails to keep in place.

        Args:
            flow: The flow on each of the solver's routes.
            volume: What those flows come to, by group and link.
            held: The links whose totals must stay.
            paid: What a unit of flow pays, by group and link. The sum that is paid must stay too.
            gap: The relative gap of the equilibrium.
            work: A limit on the fit's work, in the units of `assignment.sharing.FIT_WORK`.
        """
        if self._in_tree.all():
            return 0.0
        # A row of `sums` says what one group's flow on one link adds to each sum that must stay.
        places, links = np.arange(volume.size), len(held)
        entries = np.append(np.tile(held, len(volume)), paid / (np.abs(paid).max() or 1.0))
        columns = np.append(places % links, np.full(volume.size, links))
        sums = csr_array((entries, (np.tile(places, 2), columns)))
        self._fit(flow, sums, (volume - self.load(flow)).ravel() @ sums, gap, work)
        fitted, total = self.load(flow).sum(axis=0), volume.sum(axis=0)
        np.divide(total, fitted, out=self._correction, where=held & (fitted > 0))
        return float(np.abs(fitted - total)[held].sum() / (total[held].sum() + 1e-300))

    def sum_along(self, by_link: Floats) -> Floats:
        """Return, for each route, the mean over its equals of a sum of values by group and link."""
        return self._sums_so_far(by_link.take(self._place))[self._ends]

    def load(self, by_route: Floats) -> Floats:
        """Return the flows, by group and link, of an amount on each route and its equals."""
        return self._by_link(self._edge_flows(self._ends, by_route))

    def load_users(self, by_route: Floats, marked: Floats) -> Floats:
        """Return the flows, by group and link, of the trips that cross the links `marked` with 1.

        A trip counts once for each marked link that it crosses.
        """
        flow, mark = self._edge_flows(self._ends, by_route), marked[self._links()]
        crossed_before = flow * (self._sums_so_far(mark)[self._tail] + mark)
        return self._by_link(crossed_before + self._edge_flows(self._tail, flow * mark))

    def load_entries(self, by_route: Floats, marked: Flags) -> Floats:
        """Return the flows on `marked` links of the trips that have crossed none before."""
        mark, unmarked = marked[self._links()], np.zeros(self._vertices)
        unmarked[0] = 1  # [vertex] the part of its flow that has crossed no marked link
        accumulate(self._tail, self._head, self._portion * ~mark, unmarked, False)
        return self._by_link(self._edge_flows(self._ends, by_route) * mark * unmarked[self._tail])

    def _fit(self, flow: Floats, sums: csr_array, wanted: Floats, gap: float, work: int) -> None:
        """Set the portions so that the detours add what is `wanted` to each of the `sums`.

        Most of a bush is a tree, in which there is nothing to choose. So the fit works on a much
        smaller graph, of the *merges*: the vertices that several edges enter.
        """
        merges = np.unique(self._head[~self._in_tree])
        last_merge = np.zeros(self._vertices)  # numbered from 1, with 0 for none
        last_merge[merges] = np.arange(1, len(merges) + 1)
        merging = last_merge[self._head] > 0
        accumulate(self._tail, self._head, 1.0 * ~merging, last_merge, False)
        tail, head, ends = (
            last_merge[vertices].astype(np.int64)
            for vertices in (self._tail[merging], self._head[merging], self._ends)
        )
        trips = _add_up(ends, flow, len(merges) + 1)

        # Many origins have the same detour, and links that lie in the same detours can share odds.
        detours = self._detours(merging) @ sums
        rows, detour = _distinct_rows(detours)
        columns = _distinct_rows(detours[rows].T)[0]
        detours = detours[rows][:, columns]
        transposed = detours.T.tocsr()

        def share(log_odds: Floats) -> tuple[float, Floats, Floats]:
            """Return the fit's value, each edge's portion and each detour's flow.

            The value is the sum, over trips, of the logarithm of the total odds of their routes.
            """
            with np.errstate(over="ignore"):
                odds, total_odds = np.exp(detours @ log_odds)[detour], np.zeros(len(trips))
            total_odds[0] = 1  # [merge] summed over the routes to it; the tree's route has odds 1
            accumulate(tail, head, odds, total_odds, False)
            # A trial step can overflow. So far out, the value is nearly linear in the log odds.
            if not np.isfinite(total_odds).all() and log_odds.any():
                value, portion, by_detour = share(log_odds / 2)
                return 2 * value, portion, by_detour
            portion, through = odds * total_odds[tail] / total_odds[head], trips.copy()
            accumulate(tail, head, portion, through, True)
            by_detour = _add_up(detour, portion * through[head], len(rows))
            return float(trips @ np.log(total_odds)), portion, by_detour

        def load(log_odds: Floats) -> tuple[float, Floats]:
            value, _, by_detour = share(log_odds)
            return value, transposed @ by_detour

        # The odds of a detour's links act together, so each link's curvature counts them all.
        curvature = abs(transposed) @ (share(np.zeros(len(columns)))[2] * abs(detours).sum(axis=1))
        loadings = work * _EDGES_IN_A_UNIT_OF_WORK / len(tail)
        log_odds = fit_log_odds(load, wanted[columns], curvature, trips.sum(), gap, loadings)
        self._portion[merging] = share(log_odds)[1]

    def _detours(self, merging: Flags) -> csr_array:
        """Return, for each `merging` edge, how the route through it differs from the tree's.

        The entries are 1 at the places that it adds, and -1 at those that it leaves out. They are
        found by walking back along the tree from both ends of the edge, until the two ways meet.
        """
        place, off_tree = self._place, ~self._in_tree
        row = np.flatnonzero(off_tree[merging])
        near, far = self._tail[off_tree], self._head[off_tree]
        entries = [(row, place[off_tree], np.ones(len(row)))]
        while (near != far).any():
            apart = near != far
            row, near, far = row[apart], near[apart], far[apart]
            on_detour, edge = near > far, np.maximum(near, far) - 1  # step back from the later one
            entries.append((row, place[edge], np.where(on_detour, 1.0, -1.0)))
            near = np.where(on_detour, self._tail[edge], near)
            far = np.where(on_detour, far, self._tail[edge])
        rows, places, signs = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((signs, (rows, places)), (merging.sum(), math.prod(self._shape)))

    def _links(self) -> Ints:
        """Return the link for which each edge stands."""
        return np.asarray(self._place % self._shape[1])

    def _sums_so_far(self, by_edge: Floats) -> Floats:
        """Return, for each vertex, the mean sum of some values over the routes to it."""
        sums = _add_up(self._head, self._portion * by_edge, self._vertices)
        accumulate(self._tail, self._head, self._portion, sums, False)
        return sums

    def _edge_flows(self, vertices: Ints, amounts: Floats) -> Floats:
        """Return the flow on each edge of some amounts that travel to some vertices."""
        through = _add_up(vertices, amounts, self._vertices)
        accumulate(self._tail, self._head, self._portion, through, True)
        return np.asarray(self._portion * through[self._head])

    def _by_link(self, by_edge: Floats) -> Floats:
        """Return some flows by edge as flows by group and link, with held totals made exact."""
        sums = _add_up(self._place, by_edge, math.prod(self._shape))
        return sums.reshape(self._shape) * self._correction


def _add_up(places: Ints, amounts: Floats, size: int) -> Floats:
    """Return the sum of the amounts at each place, for at least `size` places."""
    return np.bincount(places, amounts, size).astype(np.float64, copy=False)


def _distinct_rows(matrix: csr_array) -> tuple[Ints, Ints]:
    """Return the first of each set of equal rows; and, for each row, the number of its set.

    Rows are compared by a hash: their product with random whole numbers, whose sums are exact.
    """
    keys = matrix @ np.random.default_rng(0).integers(2**40, size=matrix.shape[1])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
