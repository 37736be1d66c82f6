"""Lay a period out in the arrays that kernels use, and map their results back."""

import copy
import itertools
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.equilibrium.hierarchy import MOST_NEIGHBOURS, Contraction, contract, offsets
from tollwise.equilibrium.kernels.curves import PIECEWISE
from tollwise.equilibrium.kernels.jit.lanes import LANES
from tollwise.equilibrium.kernels.state import Curves, Demand, Tolls
from tollwise.model.arrays import Floats, Ints
from tollwise.model.link_times import LinkTimes
from tollwise.model.period import Period
from tollwise.model.routing import RoutingGraph, routing_graph


def _most_neighbours(period: Period) -> int:
    """The degree at which contraction stops.

    Turns raise degrees fourfold. Contracting a node then costs the square of its degree in each
    customization, and saves only some sweeps of the core for each block of origins. Measured, the
    two balance at about two and a half times the number of blocks.
    """
    if period.network.turns is None:
        return MOST_NEIGHBOURS
    return min(max(5 * len(period.network.zone_ids) // (2 * LANES), 48), MOST_NEIGHBOURS)


class Layout:
    """The part of a period's kernel state that never changes, so solvers and results share it.

    The *solver's links* are the network's open links and those that the routing graph adds, in the
    order of the hierarchy. Among them is a *pay link* for each price per trip, which lies apart
    from all the others. `demand` holds the trips as the files give them.
    """

    def __init__(self, period: Period, like: "Layout | None" = None) -> None:
        """If it has the same graph as the one that it is `like`, they share their hierarchy."""
        self.period, routing = period, routing_graph(period.network)
        once, real = int(period.per_trip.sum()), len(period.fixed_toll)
        tail = np.append(routing.tail, np.full(once, routing.nodes))
        head = np.append(routing.head, np.full(once, routing.nodes + 1))
        usable = tail != head
        usable[:real] &= ~period.network.closed
        kept = np.flatnonzero(usable)
        nodes = routing.nodes + 2 * bool(once)
        self._shape: list[Any] = [nodes, tail[kept], head[kept], _most_neighbours(period)]
        self._contraction: Contraction = (
            like._contraction  # noqa: SLF001
            if like and all(map(np.array_equal, self._shape, like._shape))  # noqa: SLF001
            else contract(*self._shape)
        )
        self.graph, self.hierarchy, rank, order = self._contraction
        self._routing_links = len(usable)
        self._links = kept[order]  # [solver's link] its number in the routing graph
        place = np.full(len(usable), -1)
        place[self._links] = np.arange(len(kept))
        self.place = place[:real]  # [network's link] its number among the solver's, or -1
        self.pay_links = place[len(routing.tail) :]
        # [solver's link] the penalty of a turn link, and zero on any other
        self.turn_time = self.inward(np.append(np.zeros(real), routing.added_time))
        self.curves, self.tolls = self.curves_of(period.link_times), self._tolls()
        self.demand, self.keys = self._demand(routing, rank), self._keys()

    @cached_property
    def pairs(self) -> list[slice]:
        """Where each group's pairs are kept. They are in the order of its classes' own."""
        return spans([len(group.lead.trips) for group in self.period.groups])

    @property
    def cells(self) -> list[slice]:
        """Where each group's entries of `demand` are. Here they are its pairs."""
        return self.pairs

    @cached_property
    def size(self) -> int:
        """Blocks times links: the vector operations in a scan, which its time follows."""
        return len(self.demand.group) * len(self._links)

    @cached_property
    def has_costless_cycles(self) -> bool:
        """Whether flow could go round a cycle at no cost, which the gap would not show."""
        times, graph, tolls = self.period.link_times, self.graph, self.tolls
        costless = (self.curves.empty + tolls.unpriced.min(axis=0)) <= 0
        costless[tolls.link] = True  # a subsidy can cancel the rest of a link's cost
        costless &= self.inward(times.can_tie.astype(float), 1.0) > 0
        nodes = len(graph.first_in)
        ends = graph.tail[costless], graph.head[costless]
        links = csr_array((np.ones(costless.sum()), ends), (nodes, nodes))
        return bool(connected_components(links, connection="strong")[0] < nodes)

    @property
    def work(self) -> int:
        """An estimate of a warm solve's time, in the unit of `size`, with its fixed overhead."""
        return self.size + 500

    @property
    def flow_bytes(self) -> int:
        """The memory of one solver's flows, which is most of what a solver needs."""
        return 8 * LANES * self.size

    def can_take_flows_of(self, other: "Layout") -> bool:
        """Return whether every route of the other layout is open here, to the same travellers."""
        if self.graph is not other.graph or type(self) is not type(other):
            return False
        return all(map(np.array_equal, self.route_rules(), other.route_rules()))

    def route_rules(self) -> list[Any]:
        """Return the arrays that say who travels and which links they may use."""
        return [self.demand.source, self.demand.group, np.isinf(self.tolls.unpriced)]

    def telling_apart(self, by_link: Floats, by_price: Floats) -> "Layout":
        """A copy for a solver whose groups may also differ by any multiple of these costs."""
        prices, other = 1 + np.random.default_rng(1).random(len(by_price.T)), copy.copy(self)
        other.keys = self._keys(np.abs(by_link) + np.abs(self.charges(prices, by_price)))
        return other

    def inward(self, by_link: Floats, fill: float = 0.0) -> Floats:
        """Values by the network's links, as values by the solver's. Its own get `fill`."""
        padded = np.full(self._routing_links, fill)
        padded[: len(by_link)] = by_link
        return padded[self._links]

    def outward(self, values: Floats, fill: float = 0.0) -> Floats:
        """Values by the solver's links, on the last axis, as values by the network's."""
        padded = np.full((*values.shape[:-1], self._routing_links), fill)
        padded[..., self._links] = values
        return padded[..., : len(self.period.network.tail)]

    def link_times(self, time: Floats) -> Floats:
        """Times by the solver's links, as times by the network's, including those it lacks."""
        unused = np.where(self.period.network.closed, np.inf, self.period.link_times.empty)
        return np.maximum(self.outward(time), unused)

    def charges(self, prices: Floats, rates: Floats) -> Floats:
        """[group, link] what some prices come to, at `rates` for every group and price."""
        # This and `by_price` make few and cheap NumPy calls, which dominate on a small network.
        tolls, shape = self.tolls, (len(rates), len(self._links))
        amounts = rates.take(tolls.price, 1) * (tolls.weight * prices[tolls.price])
        found = np.bincount(self._priced_places, amounts.ravel(), shape[0] * shape[1])
        return found.astype(np.float64, copy=False).reshape(shape)

    def by_price(self, by_link: Floats, rates: Floats) -> Floats:
        """The transpose of `charges`: for each price, a weighted sum over groups and its links."""
        tolls = self.tolls
        amounts = np.add.reduce(rates.take(tolls.price, 1) * by_link.take(tolls.link, 1))
        found = np.bincount(tolls.price, tolls.weight * amounts, rates.shape[1])
        return found.astype(np.float64, copy=False)

    @cached_property
    def _priced_places(self) -> Ints:
        """Where each group's priced links lie in a flattened array by group and link."""
        starts = len(self._links) * np.arange(len(self.period.groups))
        return np.add.outer(starts, self.tolls.link).ravel()

    def curves_of(self, times: LinkTimes) -> Curves:
        """Times by the network's links, as the kernels take them."""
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
        for number, group in enumerate(self.period.groups):
            lead = group.lead
            origins, commodity = np.unique(lead.origin, return_inverse=True)
            commodities.append(commodity + LANES * len(block_groups))
            unused_lanes = -len(origins) % LANES
            sources += [rank[routing.source[origins]], np.full(unused_lanes, -1)]
            block_groups += [number] * ((len(origins) + unused_lanes) // LANES)
            trips.append(lead.trips * group.units)
            slopes.append(0 * lead.trips if lead.slope is None else lead.slope * group.units)
        leads = [group.lead for group in self.period.groups]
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
        period, network = self.period, self.period.network
        posted = period.charges.tocoo()
        once = period.per_trip
        kept = (self.place[posted.col] >= 0) & ~once[posted.row]
        leads = [group.lead for group in period.groups]
        in_time = np.array([lead.sigma == 0 for lead in leads])  # else its money is kept apart
        unpriced = [
            np.where(
                lead.banned,
                np.inf,
                period.base_cost(lead) + own * period.fixed_tolls_of(lead) / lead.value_of_time,
            )
            for lead, own in zip(leads, in_time, strict=True)
        ]
        return Tolls(
            price=np.append(posted.row[kept], np.flatnonzero(once)).astype(np.int64),
            link=np.append(self.place[posted.col[kept]], self.pay_links),
            weight=np.append(posted.data[kept], np.ones(once.sum())),
            unpriced=np.array([self.inward(costs) for costs in unpriced]),
            distance_cost=np.outer(
                [period.distance_weight(lead) for lead in leads], self.inward(network.length)
            ),
            vehicles=period.rates.vehicles,
            payers=period.rates.payers,
            value_of_time=period.rates.value_of_time * in_time,
            sensitivity=period.rates.sensitivity * in_time[:, None],
        )

    def _keys(self, more_costs: Floats | float = 0.0) -> Ints:
        """`Traffic.key`. On each link, a group takes that of the first that always agrees."""
        period, rng = self.period, np.random.default_rng(0)
        keys = rng.integers(0, 2**62, self.tolls.unpriced.shape)
        if len(keys) == 1:
            return keys
        # Groups that agree on a link's cost at random prices agree at all. No spread agrees with
        # another group on any money.
        leads = [group.lead for group in period.groups]
        costs = self.charges(rng.uniform(1, 2, len(period.prices)), period.rates.sensitivity)
        costs += [
            np.abs(self.inward(period.fixed_tolls_of(own))) / own.value_of_time for own in leads
        ]
        costs *= np.where([lead.sigma for lead in leads], rng.uniform(2, 3, len(leads)), 1)[:, None]
        costs += self.tolls.distance_cost + np.pi * more_costs  # a multiple that nothing offsets
        links = np.flatnonzero((costs != costs[0]).any(axis=0))
        costs, found = costs[:, links], np.tile(keys[0], (len(keys), 1))
        for group, own in enumerate(costs):
            first = np.argmax(np.abs(costs[: group + 1] - own) <= 1e-13 * own, axis=0)
            found[group, links] = keys[first, links]
        return found


def spans(counts: list[int]) -> list[slice]:
    return [slice(*span) for span in itertools.pairwise(np.cumsum([0, *counts]).tolist())]
