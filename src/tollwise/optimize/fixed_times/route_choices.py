"""A reduced model of a network whose times are all fixed: a list of the routes seen so far.

The search's stage `Annealing` uses it to try prices without solving an equilibrium. With no
congestion, origin-destination pairs do not affect each other, and a route matters only by its cost
and by the prices that it pays. Shortest paths through the whole network add the routes that the
list lacks. A *group* is a set of classes that see the same costs, and a *pair* here is an origin
and a destination for one group in one period.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import dijkstra

from tollwise.core.arrays import Floats, Ints
from tollwise.model.network.routing import routing_graph
from tollwise.model.period import Period
from tollwise.model.problem import Problem
from tollwise.optimize.fixed_times.annealing import Choices, anneal


@dataclass(frozen=True)
class RaisingParams:
    """For `RouteChoices.highest_prices`. A route's *lead* is how far it undercuts a rival."""

    probes: int = 6
    """How many small random changes of the prices are tried, to find routes that nearly tie."""

    most_moves: int = 3
    """How often pairs that cannot have their lead are moved to other routes."""

    worth_of_lead: float = 100.0
    """In the linear program, the cost of giving up a lead, as a multiple of the gain from raising
    every price by as much. It is so high that no lead is traded for revenue."""

    most_repairs: int = 50
    """How often the linear program is solved again, with routes that it turned out to lack."""


PARAMS = RaisingParams()


class _Network(NamedTuple):
    """The network as one group sees it in one period: its open links, sorted by their ends."""

    ends: Ints  # [link] the tail times the number of nodes, plus the head
    nodes: int
    base: Floats  # [link] the cost with all prices at zero
    charge: csr_array  # [link, price] the money charged for one unit of the price
    felt: Floats  # [price] the cost to the group of one unit of that money
    source: Ints  # [pair] the node at which it starts
    sink: Ints  # [pair] the node at which it ends
    payers: Floats  # [pair, price] the revenue from one unit of that money


class RouteChoices:
    """The known routes of every pair, with each route's pair, base cost and charges by price.

    The problem must have fixed demand, no spread of values of time and no price per trip.
    """

    def __init__(self, problem: Problem) -> None:
        self._set, count = problem.price_set, len(problem.prices)
        self._networks = [
            network
            for period, positions in zip(problem.periods, problem.price_positions, strict=True)
            for network in _networks(period, positions, count)
        ]
        # These two are [pair, price], as `_Network` describes, for the pairs of all networks.
        self._felt = np.vstack([np.tile(net.felt, (len(net.sink), 1)) for net in self._networks])
        self._payers = np.vstack([net.payers for net in self._networks])
        self._known: dict[tuple[int, bytes], int] = {}  # route numbers, by pair and charges
        self._pair, self._base = np.zeros(0, dtype=np.int64), np.zeros(0)
        self._charge: Floats = np.zeros((0, count))
        self._choices: Choices | None = None  # the routes in the form that the kernel takes
        for prices in (self._set.low, self._set.high):
            self.learn(prices)

    def learn(self, prices: Floats) -> tuple[float, Ints]:
        """Add each pair's shortest route at some prices. Return the revenue, and those routes."""
        shortest = (_shortest(network, prices) for network in self._networks)
        base, charge = map(np.concatenate, zip(*shortest, strict=True))
        known, before = self._known, len(self._known)
        keys = ((pair, row.tobytes()) for pair, row in enumerate(charge))
        routes = np.array([known.setdefault(key, len(known)) for key in keys])
        if (new := routes >= before).any():
            self._pair = np.append(self._pair, np.flatnonzero(new))
            self._base = np.append(self._base, base[new])
            self._charge, self._choices = np.vstack([self._charge, charge[new]]), None
        return float((charge * self._payers).sum(axis=0) @ prices), routes

    def scales(self, revenue: float) -> tuple[int, Floats]:
        """Return how many pairs could pay, and the prices that would charge their mean toll."""
        paying = np.unique(self._pair[self._charge.any(axis=1)])
        charged = self._charge.sum(axis=0) / np.maximum((self._charge > 0).sum(axis=0), 1)
        toll = revenue / self._payers[paying].max(axis=1).sum()
        return len(paying), toll / np.where(charged > 0, charged, 1.0)

    def anneal(
        self, prices: Floats, temperature: float, pull: Floats, draws: Floats
    ) -> tuple[float, Floats]:
        """Take a step of annealing for each row of `draws`, changing `prices` in place.

        Return the most revenue met on the known routes, and the prices at which it was met. Each
        unit of a price lowers the logarithm of its odds by `pull`.
        """
        if self._choices is None:
            order = np.argsort(self._pair, kind="stable")
            first = np.searchsorted(self._pair[order], np.arange(len(self._felt) + 1))
            charge = self._charge[order]
            meets = np.add.reduceat(charge, first[:-1]) > 0
            self._choices = Choices(
                first=first,
                base=self._base[order],
                charge=charge.T.copy(),
                felt=self._felt.T.copy(),
                payers=self._payers.T.copy(),
                meets=meets.T.copy(),
                low=self._set.low.copy(),
                high=self._set.high.copy(),
            )
        best = prices.copy()
        return anneal(self._choices, prices, best, temperature, pull, draws), best

    def highest_prices(self, prices: Floats, margin: float) -> Floats:
        """Return the prices that earn most while the routes taken at `prices` stay shortest.

        Those routes stay so by a `margin`, as a fraction of a mean trip's cost. A pair that cannot
        have that margin, as on a link whose price is zero, moves to the route with which it ties.
        """
        _, taken = self.learn(prices)
        lead, rng = margin * float(self._costs(prices)[taken].mean()), np.random.default_rng(0)
        # This change in each price is worth about one lead, so it reveals routes that nearly tie.
        jitter = lead / ((self._charge * self._felt[self._pair]).max(axis=0) + 1e-300)
        answer, moves = prices, 0
        for _ in range(PARAMS.most_repairs):
            known = len(self._pair)
            if (solution := self._raise(prices, taken, lead)) is None:
                break
            highest, tied = solution
            for size in (0.0, *[1.0] * PARAMS.probes):
                self.learn(highest + size * jitter * rng.normal(size=len(jitter)))
            if len(self._pair) > known:  # the program lacked some routes, so solve it again
                continue
            answer = highest
            if len(tied) == 0 or moves == PARAMS.most_moves:
                break
            moves += 1
            prices = self._set.clip(highest + 0.01 * jitter * rng.random(len(jitter)))
            _, taken = self.learn(prices)
        return answer

    def _costs(self, prices: Floats) -> Floats:
        """Return the cost of every known route."""
        return np.asarray(self._base + (self._charge * self._felt[self._pair]) @ prices)

    def _raise(self, prices: Floats, taken: Ints, lead: float) -> tuple[Floats, Ints] | None:
        """Solve the linear program for the most revenue with every pair on its `taken` route.

        Return its prices, and the rival routes that it could not keep a `lead` behind; or None if
        it fails.
        """
        from scipy.optimize import linprog

        earned, chosen = (self._charge[taken] * self._payers).sum(axis=0), taken[self._pair]
        rivals = np.flatnonzero(chosen != np.arange(len(chosen)))
        rows = csr_array(((self._charge[chosen] - self._charge) * self._felt[self._pair])[rivals])
        room = (self._base - self._base[chosen])[rivals]
        # A slack variable lets each row give up its lead, and any amount by which it already fails.
        most = lead + np.maximum(rows @ prices - room, 0)
        worth = PARAMS.worth_of_lead / (np.abs(rows.data).min(initial=1.0))
        result = linprog(
            np.append(-earned / (earned.sum() or 1.0), np.full(len(rivals), worth)),
            A_ub=hstack([rows, -eye_array(len(rivals))]),
            b_ub=room - lead,
            bounds=np.hstack([[self._set.low, self._set.high], [0 * most, most]]).T,
        )
        if not result.success:
            return None
        highest, given_up = np.split(result.x, [len(prices)])
        return self._set.clip(highest), rivals[given_up > lead / 2]


def _networks(period: Period, positions: Ints, price_count: int) -> list[_Network]:
    """Return a network for each group. `positions` are those of the period's prices among all."""
    graph = routing_graph(period.network)
    posted, networks = period.charges.tocoo(), []
    places = posted.col, positions[posted.row]
    charge = csr_array((posted.data, places), shape=(len(graph.tail), price_count))
    for number, group in enumerate(period.groups):
        travellers, felt, payers = group.lead, np.zeros(price_count), np.zeros(price_count)
        base = period.link_times.empty + period.base_cost(travellers)
        base = base + period.fixed_tolls_of(travellers) / travellers.value_of_time
        base[period.network.closed | travellers.banned] = np.inf
        base = np.append(base, graph.added_time)
        ends = graph.tail.astype(np.int64) * graph.nodes + graph.head
        links = np.flatnonzero(np.isfinite(base) & (graph.tail != graph.head))
        links = links[np.argsort(ends[links], kind="stable")]
        felt[positions] = period.rates.sensitivity[number]
        payers[positions] = period.weight * period.rates.payers[number]
        pairs = graph.source[travellers.origin], graph.sink[travellers.destination]
        revenue = np.outer(travellers.trips * group.units, payers)
        networks.append(
            _Network(ends[links], graph.nodes, base[links], charge[links], felt, *pairs, revenue)
        )
    return networks


def _shortest(network: _Network, prices: Floats) -> tuple[Floats, Floats]:
    """Return the base cost of each pair's shortest route, and that route's charges by price."""
    cost = np.maximum(network.base + network.charge @ (network.felt * prices), 0)
    links = np.lexsort([cost, network.ends])
    links = links[np.diff(network.ends[links], prepend=-1) != 0]  # of parallel links, the cheapest
    ends, nodes = network.ends[links], network.nodes
    first = np.searchsorted(ends, nodes * np.arange(nodes + 1))
    sources, row = np.unique(network.source, return_inverse=True)
    matrix = csr_array((cost[links], ends % nodes, first), shape=(nodes, nodes))
    before = dijkstra(matrix, indices=sources, return_predecessors=True)[1]
    # Walk back from all the sinks at once, one link at a time, until each reaches its source.
    pairs, node, steps = np.arange(len(row)), network.sink.astype(np.int64), []
    while len(pairs):
        tail = before[row[pairs], node].astype(np.int64)
        pairs, node, tail = pairs[tail >= 0], node[tail >= 0], tail[tail >= 0]
        steps.append([pairs, links[np.searchsorted(ends, tail * nodes + node)]])
        node = tail
    pair, link = np.concatenate(steps, axis=1)
    uses = csr_array((np.ones(len(pair)), (pair, link)), shape=(len(row), len(cost)))
    return uses @ network.base, (uses @ network.charge).toarray()
