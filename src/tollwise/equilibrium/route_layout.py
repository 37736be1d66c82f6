"""What the route-based solver needs beyond a `Layout`, and never changes."""

from statistics import NormalDist
from typing import Any

import numpy as np

from tollwise.equilibrium.hierarchy import offsets
from tollwise.equilibrium.kernels.routes.state import Costs, Travellers
from tollwise.equilibrium.kernels.state import Demand
from tollwise.equilibrium.layout import Layout, spans
from tollwise.model.arrays import Floats
from tollwise.model.period import Period

# With elastic demand and a spread, trips respond by bin. Routes are still chosen exactly, so the
# error is only that of demand within a bin: it falls with the square of their width, and at this
# one is a few parts in 1e4 of the trips that a toll deters.
_SCORES = np.concatenate([[-np.inf], np.linspace(-3.5, 3.5, 39), [np.inf]])
_ranks = np.vectorize(NormalDist().cdf)
_EDGES = _ranks(_SCORES)


def bins_by_group(period: Period) -> list[int]:
    """How many cells each pair of a group has."""
    leads = (group.lead for group in period.groups)
    return [len(_EDGES) - 1 if lead.sigma and lead.elastic else 1 for lead in leads]


def in_cells(demand: Demand, period: Period) -> Demand:
    """Demand by pair, as demand by cell."""
    counts = [len(group.lead.trips) for group in period.groups]
    bins = np.repeat(bins_by_group(period), counts)
    parts = [np.diff(_EDGES) if own > 1 else np.ones(1) for own in bins_by_group(period)]
    part = np.concatenate([np.tile(own, count) for own, count in zip(parts, counts, strict=True)])
    trips = np.repeat(demand.trips, bins) * part
    return demand._replace(
        first_pair=np.append(0, np.cumsum(bins))[demand.first_pair].astype(np.uint32),
        sink=np.repeat(demand.sink, bins),
        trips=trips,
        intercept=trips,
        slope=np.repeat(demand.slope, bins) * part,
    )


class RouteLayout(Layout):
    """`people` and `worth` have the moments of `theta` and of the value of time, in real money."""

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

        # [group, link] and [group, price]: what a spread pays. Other groups have it in their time.
        self.fixed_money = np.array([self.inward(period.fixed_tolls_of(own)) for own in leads])
        self.factors = np.array([period.toll_factors(lead) for lead in leads])
        for table in (self.fixed_money, self.factors):
            table[~self.has_spread] = 0

        trigger, pays = np.zeros((2, len(graph.tail)), dtype=np.int64)
        once = [price for price in period.prices if price.per == "trip"]
        for bit, (price, pay_link) in enumerate(zip(once, self.pay_links, strict=True)):
            places = self.place[price.links]
            trigger[places[places >= 0]] |= 1 << bit
            pays[pay_link] = 1 << bit
        none = np.zeros((0, 0))
        self.costs = Costs(none, none, trigger, pays, self.pay_links, self.keys)
        self.out = np.argsort(graph.tail, kind="stable")
        self.first_out = offsets(graph.tail, len(graph.first_in) - 1)

    @property
    def cells(self) -> list[slice]:
        """Where each group's entries of `demand` are: one for each pair and bin."""
        bins = zip(self.period.groups, bins_by_group(self.period), strict=True)
        return spans([len(group.lead.trips) * count for group, count in bins])

    @property
    def work(self) -> int:
        """A solve by route takes about 30 times as long as one by origin, overhead included."""
        return 30 * super().work

    @property
    def flow_bytes(self) -> int:
        """A guess: each pair has a dozen routes, whose length goes with the root of the links."""
        return 60 * int(self.pairs[-1].stop * len(self.graph.tail) ** 0.5)

    def route_rules(self) -> list[Any]:
        people = self.people
        by_route = [people.first_pair, people.sink, people.sigma > 0, self.costs.trigger]
        return super().route_rules() + by_route


def _moments(mu: Floats, sigma: Floats) -> Floats:
    """As `kernels.routes.lognormal.moment`, by group and edge."""
    mean = np.exp(mu + sigma**2 / 2)
    return np.asarray(mean[:, None] * _ranks(_SCORES - sigma[:, None]))
