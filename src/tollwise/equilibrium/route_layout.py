"""What the route-based solver needs beyond a `Layout`, and never changes."""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium.hierarchy import offsets
from tollwise.equilibrium.kernels.routes.state import Costs, Travellers
from tollwise.equilibrium.kernels.state import Demand
from tollwise.model.arrays import Floats
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    from tollwise.equilibrium.layout import Layout

# With elastic demand and a spread, trips respond by bin. Routes are still chosen exactly, so the
# error is only that of demand within a bin: it falls with the square of their width, and at this
# one is a few parts in 1e4 of the trips that a toll deters.
_SCORES = np.concatenate([[-np.inf], np.linspace(-3.5, 3.5, 39), [np.inf]])
_ranks = np.vectorize(NormalDist().cdf)
_EDGES = _ranks(_SCORES)


def bins_by_group(problem: Problem) -> list[int]:
    """How many cells each pair of a group has."""
    leads = (group.lead for group in problem.groups)
    return [len(_EDGES) - 1 if lead.sigma and lead.elastic else 1 for lead in leads]


def in_cells(demand: Demand, problem: Problem) -> Demand:
    """Demand by pair, as demand by cell."""
    counts = [len(group.lead.trips) for group in problem.groups]
    bins = np.repeat(bins_by_group(problem), counts)
    parts = [np.diff(_EDGES) if own > 1 else np.ones(1) for own in bins_by_group(problem)]
    part = np.concatenate([np.tile(own, count) for own, count in zip(parts, counts, strict=True)])
    trips = np.repeat(demand.trips, bins) * part
    return demand._replace(
        first_pair=np.append(0, np.cumsum(bins))[demand.first_pair].astype(np.uint32),
        sink=np.repeat(demand.sink, bins),
        trips=trips,
        intercept=trips,
        slope=np.repeat(demand.slope, bins) * part,
    )


class RouteLayout:
    """`people` and `worth` have the moments of `theta` and of the value of time, in real money."""

    def __init__(self, layout: "Layout", by_pair: Demand) -> None:
        problem, graph = layout.problem, layout.graph
        leads = [group.lead for group in problem.groups]
        counts = [len(lead.trips) for lead in leads]
        sigma = np.array([lead.sigma for lead in leads], dtype=np.float64)
        mu = sigma**2 / 2 - np.log([lead.value_of_time for lead in leads])
        self.has_spread = sigma > 0
        self.people = Travellers(
            first_pair=by_pair.first_pair.astype(np.int64),
            first_cell=np.append(0, np.cumsum(np.repeat(bins_by_group(problem), counts))),
            group=np.repeat(np.arange(len(leads)), counts),
            sink=by_pair.sink,
            mu=mu,
            sigma=sigma,
            edges=_EDGES,
            moments=_moments(mu, sigma),
        )
        self.worth = self.people._replace(moments=_moments(-mu, -sigma))

        # [group, link] and [group, price]: what a spread pays. Other groups have it in their time.
        self.fixed_money = np.array([layout.inward(problem.fixed_tolls_of(own)) for own in leads])
        self.factors = np.array([problem.toll_factors(lead) for lead in leads])
        for table in (self.fixed_money, self.factors):
            table[~self.has_spread] = 0

        trigger, pays = np.zeros((2, len(graph.tail)), dtype=np.int64)
        once = [price for price in problem.prices if price.per == "trip"]
        for bit, (price, pay_link) in enumerate(zip(once, layout.pay_links, strict=True)):
            places = layout.place[price.links]
            trigger[places[places >= 0]] |= 1 << bit
            pays[pay_link] = 1 << bit
        none = np.zeros((0, 0))
        self.costs = Costs(none, none, trigger, pays, layout.pay_links, layout.keys)
        self.out = np.argsort(graph.tail, kind="stable")
        self.first_out = offsets(graph.tail, len(graph.first_in) - 1)

    def mean_worth(self) -> Floats:
        """[cell] the mean value of time of its travellers."""
        bins = np.diff(self.people.first_cell)
        group = np.repeat(self.people.group, bins)
        place = np.arange(len(group)) - np.repeat(self.people.first_cell[:-1], bins)
        by_bin = np.diff(self.worth.moments) / np.diff(_EDGES)
        return np.asarray(
            np.where(np.repeat(bins, bins) > 1, by_bin[group, place], self.worth.moments[group, -1])
        )


def _moments(mu: Floats, sigma: Floats) -> Floats:
    """As `kernels.routes.lognormal.moment`, by group and edge."""
    mean = np.exp(mu + sigma**2 / 2)
    return np.asarray(mean[:, None] * _ranks(_SCORES - sigma[:, None]))
