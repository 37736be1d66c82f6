"""Lay a period out in the arrays that the solvers' compiled code uses, and map results back.

A period's classes that always behave alike form a *group*, whose *lead* class stands for them all.
A group's trips from one origin are a *commodity*. Commodities are packed into *blocks* of `LANES`,
so that one vector instruction treats a whole block. A *pair* is a commodity's trips to one
destination. A *price* is a decision variable, which may put a toll on many links. A class has a
*spread* if its value of time is a distribution.

Shortest paths are found over a *contraction hierarchy*, which renumbers the nodes and links. So the
solver's links are not the network's, and `Layout.inward` and `Layout.outward` convert values
between the two.
"""

import copy
import itertools
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.hierarchy import Contraction, contract
from tollwise.assignment.shared.curves import PIECEWISE
from tollwise.assignment.shared.state import Curves, Demand, Tolls
from tollwise.core.arrays import Floats, Ints
from tollwise.model.network.link_times import LinkTimes
from tollwise.model.network.network import Network
from tollwise.model.network.routing import RoutingGraph, routing_graph
from tollwise.model.period import Period


def _junctions(network: Network, links: int) -> Ints:
    """Return the junction at each [end, link] of the routing graph of a network with turns.

    Both are zero for a link that the graph adds, and for one at a node that allows no passing.
    """
    junctions = np.zeros((2, links), dtype=np.int64)
    roads = np.flatnonzero(network.through[network.tail] & network.through[network.head])
    junctions[:, roads] = network.tail[roads], network.head[roads]
    return junctions


class Layout:
    """The part of a period's kernel state that never changes, so solvers and results share it.

    The *solver's links* are the network's open links and those that the routing graph adds, in the
    order of the hierarchy. Among them is a *pay link* for each price per trip, which lies apart
    from all the others; a trip's use of it stands for paying that price. `demand` holds the trips
    as the files give them. `shared.state` describes `graph`, `hierarchy`, `curves`, `tolls` and
    `demand`, and `Layout._keys` describes `keys`.
    """

    def __init__(self, period: Period, like: "Layout | None" = None) -> None:
        """Lay out a period. If the layout `like` has the same graph, its hierarchy is reused."""
        self.period, routing = period, routing_graph(period.network)
        pay_links, network_links = int(period.per_trip.sum()), len(period.fixed_toll)
        tail = np.append(routing.tail, np.full(pay_links, routing.nodes))
        head = np.append(routing.head, np.full(pay_links, routing.nodes + 1))
        usable = tail != head
        usable[:network_links] &= ~period.network.closed
        kept = np.flatnonzero(usable)
        nodes = routing.nodes + 2 * bool(pay_links)
        self._shape: list[Any] = [nodes, tail[kept], head[kept], None, None]
        if period.network.turns is not None:
            zones = np.array([routing.source, routing.sink])
            self._shape[-2:] = _junctions(period.network, len(tail))[:, kept], zones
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
        self.place = place[:network_links]  # [network's link] its number among the solver's, or -1
        self.pay_links = place[len(routing.tail) :]
        # [solver's link] the penalty of a turn link, and zero on any other
        self.turn_time = self.inward(np.append(np.zeros(network_links), routing.added_time))
        self.curves, self.tolls = self.curves_of(period.link_times), self._tolls()
        self.demand, self.keys = self._demand(routing, rank), self._keys()

    @cached_property
    def pairs(self) -> list[slice]:
        """The slice of the pairs that belongs to each group, in the order of its lead's trips."""
        return spans([len(group.lead.trips) for group in self.period.groups])

    @property
    def cells(self) -> list[slice]:
        """The slice of `demand` for each group.

        A *cell* is an entry of `demand`. Here each pair is one cell, but `RouteLayout` may divide a
        pair into several by value of time.
        """
        return self.pairs

    @cached_property
    def size(self) -> int:
        """Blocks times links. The time of one pass over all the flows is proportional to this."""
        return len(self.demand.group) * len(self._links)

    @cached_property
    def has_costless_cycles(self) -> bool:
        """Whether flow could go round a cycle at no cost, which the gap would not show."""
        times, graph, tolls = self.period.link_times, self.graph, self.tolls
        costless = (self.curves.empty + tolls.unpriced.min(axis=0)) <= 0
        costless[tolls.link] = True  # a subsidy can cancel the rest of a link's cost
        costless &= self.inward(times.can_tie.astype(float), 1.0) > 0
        if not costless.any():  # the usual case, for which the search below is needlessly slow
            return False
        nodes = len(graph.first_in)
        ends = graph.tail[costless], graph.head[costless]
        links = csr_array((np.ones(costless.sum()), ends), (nodes, nodes))
        return bool(connected_components(links, connection="strong")[0] < nodes)

    @property
    def work(self) -> int:
        """An estimate of a warm solve's time, in the unit of `size`. The 500 is its overhead."""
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
        """Return a copy whose `keys` let groups also differ by any multiple of some costs.

        `by_link` has such costs by group and link, and `by_price` has rates by group and price.
        """
        prices, other = 1 + np.random.default_rng(1).random(len(by_price.T)), copy.copy(self)
        other.keys = self._keys(np.abs(by_link) + np.abs(self.charges(prices, by_price)))
        return other

    def inward(self, by_link: Floats, fill: float = 0.0) -> Floats:
        """Return values by the network's links as values by the solver's. Extra ones get `fill`."""
        padded = np.full(self._routing_links, fill)
        padded[: len(by_link)] = by_link
        return padded[self._links]

    def outward(self, values: Floats, fill: float = 0.0) -> Floats:
        """Return values by the solver's links, on the last axis, as values by the network's.

        A link that the solver lacks, since it is closed or is a loop, gets `fill`.
        """
        padded = np.full((*values.shape[:-1], self._routing_links), fill)
        padded[..., self._links] = values
        return padded[..., : len(self.period.network.tail)]

    def link_times(self, time: Floats) -> Floats:
        """Return times by the solver's links as times by the network's, infinite if closed."""
        unused = np.where(self.period.network.closed, np.inf, self.period.link_times.empty)
        return np.maximum(self.outward(time), unused)

    def charges(self, prices: Floats, rates: Floats) -> Floats:
        """Return the toll on each [group, link], with each price scaled by the group's `rates`."""
        # This and `by_price` make few and cheap NumPy calls, which dominate on a small network.
        tolls, shape = self.tolls, (len(rates), len(self._links))
        amounts = rates.take(tolls.price, 1) * (tolls.weight * prices[tolls.price])
        sums = np.bincount(self._priced_places, amounts.ravel(), shape[0] * shape[1])
        return sums.astype(np.float64, copy=False).reshape(shape)

    def by_price(self, by_link: Floats, rates: Floats) -> Floats:
        """Return the derivative of `sum(by_link * charges(prices, rates))` by each price."""
        tolls = self.tolls
        amounts = np.add.reduce(rates.take(tolls.price, 1) * by_link.take(tolls.link, 1))
        sums = np.bincount(tolls.price, tolls.weight * amounts, rates.shape[1])
        return sums.astype(np.float64, copy=False)

    @cached_property
    def _priced_places(self) -> Ints:
        """Where each group's priced links lie in a flattened array by group and link."""
        starts = len(self._links) * np.arange(len(self.period.groups))
        return np.add.outer(starts, self.tolls.link).ravel()

    def curves_of(self, times: LinkTimes) -> Curves:
        """Return the volume-delay functions of the network's links, as the kernels take them."""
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
        """Return every group's pairs, in blocks of origins. `rank` has each node's new number."""
        sources, pair_counts, trips, slopes = [], [np.zeros(1, dtype=np.int64)], [], []
        block_groups: list[int] = []
        for number, group in enumerate(self.period.groups):
            lead = group.lead
            pairs_by_zone = np.diff(
                np.searchsorted(lead.origin, np.arange(len(routing.source) + 1))
            )
            origins = np.flatnonzero(pairs_by_zone)
            unused_lanes = -len(origins) % LANES
            pair_counts += [pairs_by_zone[origins], np.zeros(unused_lanes, dtype=np.int64)]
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
            first_pair=np.concatenate(pair_counts).cumsum(dtype=np.uint32),
            sink=rank[routing.sink].astype(np.uint32)[destinations],
            trips=all_trips,
            cost=none,  # each solver makes its own arrays for this and for `unmet`
            intercept=all_trips,
            slope=np.concatenate(slopes),
            unmet=none,
            exponential=np.array([lead.curve == "exponential" for lead in leads]),
        )

    def _tolls(self) -> Tolls:
        """Return the tables that turn prices into link costs, and flows into money."""
        period, network = self.period, self.period.network
        posted, per_trip = period.charges, period.per_trip
        price = np.repeat(np.arange(len(per_trip)), np.diff(posted.indptr))
        kept = (self.place[posted.indices] >= 0) & ~per_trip[price]
        leads = [group.lead for group in period.groups]
        # A group with a spread has no one value of time, so its money is kept out of its costs.
        in_time = np.array([lead.sigma == 0 for lead in leads])
        unpriced = []
        for lead in leads:
            fixed_tolls = 0.0 if lead.sigma else period.fixed_tolls_of(lead) / lead.value_of_time
            cost = np.where(lead.banned, np.inf, period.base_cost(lead) + fixed_tolls)
            unpriced.append(self.inward(cost))
        return Tolls(
            price=np.append(price[kept], np.flatnonzero(per_trip)).astype(np.int64),
            link=np.append(self.place[posted.indices[kept]], self.pay_links),
            weight=np.append(posted.data[kept], np.ones(per_trip.sum())),
            unpriced=np.array(unpriced),
            distance_cost=np.outer(
                [period.distance_weight(lead) for lead in leads], self.inward(network.length)
            ),
            vehicles=period.rates.vehicles,
            payers=period.rates.payers,
            value_of_time=period.rates.value_of_time * in_time,
            sensitivity=period.rates.sensitivity * in_time[:, None],
        )

    def _keys(self, more_costs: Floats | float = 0.0) -> Ints:
        """Return a random hash key for each [group, link].

        Two groups share a link's key if they pay the same for it at all prices, and have the same
        `more_costs` there. The solvers know a pair of alternative segments by the sum of its links'
        keys, so such groups can share one pair.
        """
        period, rng = self.period, np.random.default_rng(0)
        keys = rng.integers(0, 2**62, self.tolls.unpriced.shape)
        if len(keys) == 1:
            return keys
        # Groups that agree on a link's cost at random prices agree at all prices. A group with a
        # spread agrees with no other on any money, so its money is scaled by a random factor.
        leads = [group.lead for group in period.groups]
        costs = self.charges(rng.uniform(1, 2, len(period.prices)), period.rates.sensitivity)
        for cost, lead in zip(costs, leads, strict=True):
            cost += np.abs(self.inward(period.fixed_tolls_of(lead))) / lead.value_of_time
        costs *= np.where([lead.sigma for lead in leads], rng.uniform(2, 3, len(leads)), 1)[:, None]
        costs += self.tolls.distance_cost + np.pi * more_costs  # pi, so that no sums tie by chance
        links = np.flatnonzero((costs != costs[0]).any(axis=0))
        costs, shared = costs[:, links], np.tile(keys[0], (len(keys), 1))
        for group, cost in enumerate(costs):  # each takes the key of the first group that agrees
            first = np.argmax(np.abs(costs[: group + 1] - cost) <= 1e-13 * cost, axis=0)
            shared[group, links] = keys[first, links]
        return shared


def spans(counts: list[int]) -> list[slice]:
    """Return consecutive slices with these lengths, starting from zero."""
    return [slice(*span) for span in itertools.pairwise(np.cumsum([0, *counts]).tolist())]
