"""Lay a problem out in the arrays that kernels use, and map their results back."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.equilibrium.groups import group_classes, same
from tollwise.equilibrium.hierarchy import contract, offsets
from tollwise.equilibrium.kernels import state as arrays
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.machine import physical_memory
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.model.routing import RoutingGraph, routing_graph


class Layout:
    """A problem's kernel state. Kernel links are the open links, and those that join zones."""

    def __init__(self, problem: Problem) -> None:
        network, routing = problem.network, routing_graph(problem.network)
        self.problem, self.groups = problem, group_classes(problem.classes)
        usable = routing.tail != routing.head
        usable[: len(network.closed)] &= ~network.closed
        self._count, kept = len(usable), np.flatnonzero(usable)
        graph, hierarchy, rank, order = contract(
            routing.nodes, routing.tail[kept], routing.head[kept]
        )
        self._links = kept[order]
        self.pairs: list[Ints] = []  # by group: where each pair of its classes is kept
        demand, tolls = self._demand(routing, rank), self._tolls()
        curves = arrays.Curves(
            self.inward(network.free_flow_time),
            self.inward(network.delay),
            self.inward(1 / network.capacity),
            self.inward(network.power, 1.0),
        )
        links, groups = len(self._links), len(self.groups)
        traffic = arrays.Traffic(
            flow=_flow_store(len(demand.group), links),
            tree=np.zeros((len(demand.group), links), dtype=np.uint16),
            volume=np.zeros((groups, links)),
            total=np.zeros(links),
            time=np.zeros(links),
            slope=np.zeros(links),
            extra=tolls.unpriced.copy(),
            cost=np.zeros((groups, links)),
            arc_cost=np.zeros((groups, len(hierarchy.upper), 2)),
            key=self._keys(tolls),
        )
        self.state = arrays.State(graph, hierarchy, curves, demand, traffic, tolls, np.zeros(5))
        self.file_trips = demand.trips.copy()

    @cached_property
    def free_loops(self) -> bool:
        """Whether flow could go round a loop at no cost, which the gap would not show."""
        graph, curves = self.state.graph, self.state.curves
        free = (curves.delay == 0) & (curves.free == 0)
        free[self.state.tolls.link] |= curves.delay[self.state.tolls.link] == 0
        nodes = len(graph.first_in)
        links = csr_array(
            (np.ones(free.sum()), (graph.tail[free], graph.head[free])), (nodes, nodes)
        )
        return bool(connected_components(links, connection="strong")[0] < nodes)

    def inward(self, by_link: Floats, fill: float = 0.0) -> Floats:
        """Values by the network's links, as values by kernel link."""
        padded = np.full(self._count, fill)
        padded[: len(by_link)] = by_link
        return padded[self._links]

    def outward(self, values: Floats, fill: float = 0.0) -> Floats:
        """Values by kernel link, as values by the network's links."""
        padded = np.full(self._count, fill)
        padded[self._links] = values
        return padded[: len(self.problem.network.tail)]

    def _demand(self, routing: RoutingGraph, rank: Ints) -> arrays.Demand:
        sources, commodities = [], []
        blocks: list[int] = []
        for number, group in enumerate(self.groups):
            origins, lane = np.unique(group.lead.origin, return_inverse=True)
            self.pairs.append(np.arange(len(lane)) + sum(map(len, self.pairs)))
            commodities.append(lane + LANES * len(blocks))
            sources += [rank[routing.source[origins]], np.full(-len(origins) % LANES, -1)]
            blocks += [number] * -(-len(origins) // LANES)
        leads = [(group.lead, group.units) for group in self.groups]
        trips = np.concatenate([lead.trips * units for lead, units in leads])
        slopes = [(0 * lead.trips if lead.slope is None else lead.slope) * k for lead, k in leads]
        ends = np.concatenate([lead.destination for lead, _ in leads])
        return arrays.Demand(
            group=np.array(blocks, dtype=np.int64),
            source=np.concatenate(sources),
            first_pair=offsets(np.concatenate(commodities), LANES * len(blocks)),
            sink=rank[routing.sink].astype(np.uint32)[ends],
            trips=trips,
            cost=np.zeros(len(trips)),
            intercept=trips.copy(),
            slope=np.concatenate(slopes),
            lag=np.zeros(len(trips)),
            exponential=np.array([lead.curve == "exponential" for lead, _ in leads]),
            vehicles=np.array([group.vehicles.sum() for group in self.groups]),
        )

    def _tolls(self) -> arrays.Tolls:
        problem, network = self.problem, self.problem.network
        charges = problem.charges.tocoo()
        place = self.outward(np.arange(len(self._links), dtype=np.float64), -1).astype(np.int64)
        kept = place[charges.col] >= 0
        unpriced = [
            np.where(lead.banned, np.inf, network.base_cost + lead.sensitivity * problem.fixed_toll)
            for lead in (group.lead for group in self.groups)
        ]
        return arrays.Tolls(
            price=charges.row[kept].astype(np.int64),
            link=place[charges.col[kept]],
            weight=charges.data[kept],
            unpriced=np.array([self.inward(costs) for costs in unpriced]),
            running=self.inward(network.distance_weight * network.length),
            sensitivity=np.array([group.lead.sensitivity for group in self.groups]),
            payers=np.array([group.weigh("toll_factor") for group in self.groups]),
            worth=np.array([group.weigh("value_of_time") for group in self.groups]),
        )

    def _keys(self, tolls: arrays.Tolls) -> Ints:
        """Random keys, which differ between groups only where a toll sets their costs apart."""
        keys = np.random.default_rng(0).integers(0, 2**62, tolls.unpriced.shape)
        tolled = self.inward(self.problem.fixed_toll) != 0
        tolled[tolls.link] = True
        felt = tolls.sensitivity
        twins = [next(k for k, other in enumerate(felt) if same(other, own)) for own in felt]
        return np.where(tolled, keys[twins], keys[0])


def aligned(*shape: int) -> Floats:
    """Zeros whose rows start on cache lines. Pages cost no memory until they are written."""
    size = int(np.prod(shape))
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size].reshape(shape)


def _flow_store(blocks: int, links: int) -> Floats:
    needed = 8 * blocks * links * LANES
    try:
        if needed <= physical_memory():
            return aligned(blocks, links, LANES)
    except MemoryError:
        pass
    raise InputError(
        f"flows for {blocks * LANES:,} origins on {links:,} links need {needed / 1e9:,.1f} GB, "
        "more than is available. Use fewer zones or classes, or a larger machine."
    )


def new_share(state: arrays.State, blocks: Ints, capacity: int) -> arrays.Share:
    """Work space for some blocks, with room for `capacity` swaps, which is a power of two."""
    nodes, links = len(state.graph.first_in) - 1, len(state.graph.tail)

    def integers(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    def indices(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.uint32)

    swaps = arrays.Swaps(
        size=integers(1),
        ends=indices(2 * capacity + 1),
        links=indices(min(24 * capacity, 2**32 - 1)),
        key=integers(capacity),
        group=integers(capacity),
        in_use=np.zeros(capacity, dtype=np.bool_),
        slot=integers(capacity),
        table=indices(2 * capacity),
        room=np.zeros((capacity, 2)),
        shift=np.zeros(capacity),
    )
    members = arrays.Members(
        size=integers(1),
        swap=indices(capacity),
        block=indices(capacity),
        lanes=integers(capacity),
        room=aligned(2 * capacity if len(blocks) else 1, LANES),
        latest=integers(capacity),
    )
    pad = arrays.Pad(
        distance=aligned(nodes, LANES),
        main=np.zeros(links, dtype=np.uint16),
        spare=integers(links),
        beaten=integers(nodes),
        reached=integers(nodes),
        free=integers(2 * links + 2),
        mark=integers(nodes + 1),
        walks=indices(2, nodes + 1),
    )
    volume = np.zeros_like(state.traffic.volume)
    return arrays.Share(blocks.copy(), swaps, members, pad, volume, np.zeros(arrays.TALLIES))
