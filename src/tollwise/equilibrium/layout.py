"""Lay a problem out in the arrays that kernels use, and map their results back."""

import itertools
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.equilibrium.hierarchy import MOST_NEIGHBOURS, contract, offsets
from tollwise.equilibrium.kernels.curves import PIECEWISE
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.kernels.state import Curves, Demand, Tolls
from tollwise.model.arrays import Floats, Ints
from tollwise.model.groups import same
from tollwise.model.problem import Problem
from tollwise.model.routing import RoutingGraph, routing_graph


def _most_neighbours(problem: Problem) -> int:
    """The degree at which contraction stops.

    Turns raise degrees fourfold. Contracting a node then costs the square of its degree in each
    customization, and saves only some sweeps of the core for each block of origins. Measured, the
    two balance at about two and a half times the number of blocks.
    """
    if problem.network.turns is None:
        return MOST_NEIGHBOURS
    return min(max(5 * len(problem.network.zone_ids) // (2 * LANES), 48), MOST_NEIGHBOURS)


class Layout:
    """The part of a problem's kernel state that never changes, so solvers and results share it.

    The *solver's links* are the network's open links and those that the routing graph adds, in the
    order of the hierarchy. `demand` holds the trips as the files give them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        routing = routing_graph(problem.network)
        usable = routing.tail != routing.head
        usable[: len(problem.network.closed)] &= ~problem.network.closed
        kept = np.flatnonzero(usable)
        self.graph, self.hierarchy, rank, order = contract(
            routing.nodes, routing.tail[kept], routing.head[kept], _most_neighbours(problem)
        )
        self._routing_links = len(usable)
        self._links = kept[order]  # [solver's link] its number in the routing graph
        # [solver's link] the penalty of a turn link, and zero on any other
        self.turn_time = np.append(0 * problem.fixed_toll, routing.added_time)[self._links]
        self.curves, self.tolls = self._curves(), self._tolls()
        self.demand, self.keys = self._demand(routing, rank), self._keys()

    @cached_property
    def pairs(self) -> list[slice]:
        """Where each group's pairs are kept. They are in the order of its classes' own."""
        ends = np.cumsum([0, *(len(group.lead.trips) for group in self.problem.groups)]).tolist()
        return [slice(*span) for span in itertools.pairwise(ends)]

    @cached_property
    def size(self) -> int:
        """Blocks times links: the vector operations in a scan, which its time follows."""
        return len(self.demand.group) * len(self._links)

    @cached_property
    def has_costless_cycles(self) -> bool:
        """Whether flow could go round a cycle at no cost, which the gap would not show."""
        times, graph, tolls = self.problem.link_times, self.graph, self.tolls
        costless = (self.curves.empty + tolls.unpriced.min(axis=0)) <= 0
        costless[tolls.link] = True  # a subsidy can cancel the rest of a link's cost
        costless &= self.inward(times.can_tie.astype(float), 1.0) > 0
        nodes = len(graph.first_in)
        ends = graph.tail[costless], graph.head[costless]
        links = csr_array((np.ones(costless.sum()), ends), (nodes, nodes))
        return bool(connected_components(links, connection="strong")[0] < nodes)

    def inward(self, by_link: Floats, fill: float = 0.0) -> Floats:
        """Values by the network's links, as values by the solver's. Its own get `fill`."""
        padded = np.full(self._routing_links, fill)
        padded[: len(by_link)] = by_link
        return padded[self._links]

    def outward(self, values: Floats, fill: float = 0.0) -> Floats:
        """Values by the solver's links, on the last axis, as values by the network's."""
        padded = np.full((*values.shape[:-1], self._routing_links), fill)
        padded[..., self._links] = values
        return padded[..., : len(self.problem.network.tail)]

    def link_times(self, time: Floats) -> Floats:
        """Times by the solver's links, as times by the network's, including those it lacks."""
        unused = np.where(self.problem.network.closed, np.inf, self.problem.link_times.empty)
        return np.maximum(self.outward(time), unused)

    def charges(self, prices: Floats) -> Floats:
        """The money that some prices post on each of the solver's links."""
        amounts = self.tolls.weight * prices[self.tolls.price]
        return np.bincount(self.tolls.link, amounts, len(self._links)).astype(np.float64)

    def by_price(self, by_link: Floats) -> Floats:
        """The transpose of `charges`: for each price, a weighted sum over its links."""
        amounts = self.tolls.weight * by_link[self.tolls.link]
        return np.bincount(self.tolls.price, amounts, len(self.problem.prices)).astype(np.float64)

    def _curves(self) -> Curves:
        times = self.problem.link_times
        span = np.zeros((self._routing_links, 2), dtype=np.int64)
        span[: len(times.empty)] = times.pieces.span
        return Curves(
            empty=self.inward(times.empty) + self.turn_time,
            delay=self.inward(times.delay),
            inverse_capacity=self.inward(1 / times.capacity),
            power=self.inward(np.where(times.pieces.used, PIECEWISE, times.power), 1.0),
            span=span[self._links],
            start=times.pieces.start,
            table=times.pieces.table,
        )

    def _demand(self, routing: RoutingGraph, rank: Ints) -> Demand:
        sources, commodities, trips, slopes = [], [], [], []
        block_groups: list[int] = []
        for number, group in enumerate(self.problem.groups):
            lead = group.lead
            origins, commodity = np.unique(lead.origin, return_inverse=True)
            commodities.append(commodity + LANES * len(block_groups))
            unused_lanes = -len(origins) % LANES
            sources += [rank[routing.source[origins]], np.full(unused_lanes, -1)]
            block_groups += [number] * ((len(origins) + unused_lanes) // LANES)
            trips.append(lead.trips * group.units)
            slopes.append(0 * lead.trips if lead.slope is None else lead.slope * group.units)
        leads = [group.lead for group in self.problem.groups]
        destinations = np.concatenate([lead.destination for lead in leads])
        all_trips, none = np.concatenate(trips), np.zeros(0)
        return Demand(
            group=np.array(block_groups, dtype=np.int64),
            source=np.concatenate(sources),
            first_pair=offsets(np.concatenate(commodities), LANES * len(block_groups)),
            sink=rank[routing.sink].astype(np.uint32)[destinations],
            trips=all_trips,
            cost=none,  # this and `unmet` are each solver's own
            intercept=all_trips,
            slope=np.concatenate(slopes),
            unmet=none,
            exponential=np.array([lead.curve == "exponential" for lead in leads]),
        )

    def _tolls(self) -> Tolls:
        problem, network = self.problem, self.problem.network
        charges = problem.charges.tocoo()
        place = self.outward(np.arange(len(self._links), dtype=np.float64), -1).astype(np.int64)
        on_open_link = place[charges.col] >= 0
        unpriced = [
            np.where(lead.banned, np.inf, network.base_cost + lead.sensitivity * problem.fixed_toll)
            for lead in (group.lead for group in problem.groups)
        ]
        return Tolls(
            charges.row[on_open_link].astype(np.int64),
            place[charges.col[on_open_link]],
            charges.data[on_open_link],
            np.array([self.inward(costs) for costs in unpriced]),
            self.inward(network.distance_weight * network.length),
            *problem.rates,
        )

    def _keys(self) -> Ints:
        """`Traffic.key`. Groups that feel tolls alike take the keys of the first of them."""
        keys = np.random.default_rng(0).integers(0, 2**62, self.tolls.unpriced.shape)
        tolled = self.inward(self.problem.fixed_toll) != 0
        tolled[self.tolls.link] = True
        felt = self.tolls.sensitivity
        first_alike = [next(k for k, other in enumerate(felt) if same(other, own)) for own in felt]
        return np.where(tolled, keys[first_alike], keys[0])
