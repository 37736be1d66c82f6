"""The fixed arrays that describe a period to the route solver.

`RouteLayout` adds spreads and prices per trip to the `Layout` that both solvers use. A *pair* is
the trips of one *group* (a set of vehicle classes that choose routes alike) between one origin and
one destination.

A class with a *spread* has a lognormal value of time. The kernels work with `theta`, which is one
over that value, and *rank* each pair's travellers from 0 to 1 by it. If the class is also elastic,
each pair's ranks are cut into *bins*, and each bin is a *cell* of the demand with its own trips.
Any other pair is one cell. A *moment* is the integral of `theta` over the ranks up to some rank.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*, and has one bit in the masks of `Costs`.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from tollwise.assignment.layout import Layout, spans
from tollwise.assignment.paths.hierarchy import offsets
from tollwise.assignment.route.kernels.state import Costs, Travellers
from tollwise.assignment.shared.state import Demand
from tollwise.core.arrays import Floats
from tollwise.model.period import Period

# These are the edges of the bins, as standard normal scores. Routes are still chosen rank by rank,
# so the only error is that of demand within a bin. That error falls with the square of the bins'
# width, and at this width is a few parts in 10,000 of the trips that a toll deters.
_SCORES = np.concatenate([[-np.inf], np.linspace(-3.5, 3.5, 39), [np.inf]])
_ranks = np.vectorize(NormalDist().cdf)
_EDGES = _ranks(_SCORES)  # the same edges, as ranks

# Up to this many links can be numbered in 16 bits.
_SHORT_LINKS = 2**16


def bins_by_group(period: Period) -> list[int]:
    """Return, for each group, how many cells one of its pairs has."""
    leads = (group.lead for group in period.groups)
    return [len(_EDGES) - 1 if lead.sigma and lead.elastic else 1 for lead in leads]


def in_cells(demand: Demand, period: Period) -> Demand:
    """Return the demand by cell, given the demand by pair."""
    counts = [len(group.lead.trips) for group in period.groups]
    bins = np.repeat(bins_by_group(period), counts)
    parts = [np.diff(_EDGES) if count > 1 else np.ones(1) for count in bins_by_group(period)]
    part = np.concatenate(list(map(np.tile, parts, counts)))
    trips = np.repeat(demand.trips, bins) * part
    return demand._replace(
        first_pair=np.append(0, np.cumsum(bins))[demand.first_pair].astype(np.uint32),
        sink=np.repeat(demand.sink, bins),
        trips=trips,
        intercept=trips,
        slope=np.repeat(demand.slope, bins) * part,
    )


class RouteLayout(Layout):
    """What the route solver needs of a period. It never changes.

    Attributes:
        has_spread: Whether each group has a spread.
        people: The pairs and their spreads, with the moments of `theta`.
        worth: A copy of `people` with the moments of the value of time.
        fixed_money: What a group with a spread pays in fixed tolls, by group and link.
        factors: The multiple of each price that a group with a spread pays, by group and price.
            This and `fixed_money` are zero for any other group, which feels its tolls as time.
        costs: Which links trigger which prices per trip. Each solver adds its times and money.
        link_type: The smallest integer type that can number the links. Most of the solver's memory
            holds such numbers, and it spends much of its time in reading them.
        out: The links, sorted by their tails.
        first_out: Each node's first entry in `out`.
    """

    def __init__(self, period: Period, like: Layout | None = None) -> None:
        super().__init__(period, like)
        graph, by_pair = self.graph, self.demand
        self.demand = in_cells(by_pair, period)
        leads = [group.lead for group in period.groups]
        counts = [len(lead.trips) for lead in leads]
        sigma = np.array([lead.sigma for lead in leads], dtype=np.float64)
        mu = sigma**2 / 2 - np.log([lead.value_of_time for lead in leads])
        self.has_spread = sigma > 0
        self.people = Travellers(
            first_pair=by_pair.first_pair.astype(np.int64),
            first_cell=np.append(0, np.cumsum(np.repeat(bins_by_group(period), counts))),
            group=np.repeat(np.arange(len(leads)), counts),
            sink=by_pair.sink,
            mu=mu,
            sigma=sigma,
            edges=_EDGES,
            moments=_moments(mu, sigma),
        )
        self.worth = self.people._replace(moments=_moments(-mu, -sigma))

        self.fixed_money = np.array([self.inward(period.fixed_tolls_of(lead)) for lead in leads])
        self.factors = np.array([period.toll_factors(lead) for lead in leads])
        for table in (self.fixed_money, self.factors):
            table[~self.has_spread] = 0

        trigger, pays = np.zeros((2, len(graph.tail)), dtype=np.int64)
        once = [price for price in period.prices if price.per == "trip"]
        for bit, (price, pay_link) in enumerate(zip(once, self.pay_links, strict=True)):
            places = self.place[price.links]
            trigger[places[places >= 0]] |= 1 << bit
            pays[pay_link] = 1 << bit
        none, priced = np.zeros((0, 0)), np.zeros(len(trigger), dtype=np.bool_)
        priced[self.tolls.link] = True
        self.costs = Costs(none, none, priced, trigger, pays, self.pay_links, self.keys)
        self.link_type = np.uint16 if len(graph.tail) <= _SHORT_LINKS else np.uint32
        self.out = np.argsort(graph.tail, kind="stable")
        self.first_out = offsets(graph.tail, len(graph.first_in) - 1)

    @property
    def cells(self) -> list[slice]:
        """The slice of `demand` that holds each group's cells."""
        bins = zip(self.period.groups, bins_by_group(self.period), strict=True)
        return spans([len(group.lead.trips) * count for group, count in bins])

    @property
    def work(self) -> int:
        """A solve by route takes about 5 times as long as one by origin, overhead included."""
        return 5 * super().work

    @property
    def flow_bytes(self) -> int:
        """A guess at the memory of one solver's routes.

        It allows 20 bytes for each pair and each link of a route, which covers a few routes and
        their PASs. A route's count of links is taken to be the square root of the network's.
        """
        return 20 * int(self.pairs[-1].stop * len(self.graph.tail) ** 0.5)

    def route_rules(self) -> list[Any]:
        people = self.people
        by_route = [people.first_pair, people.sink, people.sigma > 0, self.costs.trigger]
        return super().route_rules() + by_route


def _moments(mu: Floats, sigma: Floats) -> Floats:
    """Return the integral of a lognormal variable up to each edge of the bins, for each group."""
    mean = np.exp(mu + sigma**2 / 2)
    return np.asarray(mean[:, None] * _ranks(_SCORES - sigma[:, None]))
