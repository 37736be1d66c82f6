"""A reduced model for networks whose times are all fixed: the routes that have been seen.

With no congestion, pairs do not affect each other, and a route matters only by its cost and its
prices. Shortest paths through the whole network add the routes that the lists lack.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import dijkstra

from tollwise.equilibrium.kernels.annealing import Choices, anneal
from tollwise.model.arrays import Floats, Ints
from tollwise.model.period import Period
from tollwise.model.problem import Problem
from tollwise.model.routing import routing_graph

_NUDGES = 6  # random ones, to find the routes that nearly tie
_MOST_MOVES = 3  # of tied pairs to other routes
_WORTH_OF_LEAD = 100.0  # against raising every price by as much: no lead is sold for revenue
_MOST_REPAIRS = 50  # of a linear program, by the routes that its answer shows to be missing


class _Network(NamedTuple):
    """What one group sees in one period. Its links are the open ones, sorted by their ends."""

    ends: Ints  # [link] tail times the number of nodes, plus head
    nodes: int
    base: Floats  # [link]
    charge: csr_array  # [link, price]
    felt: Floats  # [price]
    source: Ints  # [pair]
    sink: Ints  # [pair]
    payers: Floats  # [pair, price]


class RouteChoices:
    """The problem must have fixed demand, no spread and no price per trip."""

    def __init__(self, problem: Problem) -> None:
        self._set, count = problem.price_set, len(problem.prices)
        self._networks = [
            network
            for period, positions in zip(problem.periods, problem.price_positions, strict=True)
            for network in _networks(period, positions, count)
        ]
        self._felt = np.vstack([np.tile(own.felt, (len(own.sink), 1)) for own in self._networks])
        self._payers = np.vstack([own.payers for own in self._networks])
        self._known: dict[tuple[int, bytes], int] = {}  # each route's place, by pair and charges
        self._pair, self._base = np.zeros(0, dtype=np.int64), np.zeros(0)
        self._charge: Floats = np.zeros((0, count))
        self._choices: Choices | None = None  # the same, for the kernel
        for prices in (self._set.low, self._set.high):
            self.learn(prices)

    def learn(self, prices: Floats) -> tuple[float, Ints]:
        """Add each pair's shortest route at some prices. Returns the revenue, and those routes."""
        base, charge = map(
            np.concatenate, zip(*(_shortest(own, prices) for own in self._networks), strict=True)
        )
        known, before = self._known, len(self._known)
        keys = ((pair, own.tobytes()) for pair, own in enumerate(charge))
        routes = np.array([known.setdefault(key, len(known)) for key in keys])
        if (new := routes >= before).any():
            self._pair = np.append(self._pair, np.flatnonzero(new))
            self._base = np.append(self._base, base[new])
            self._charge, self._choices = np.vstack([self._charge, charge[new]]), None
        return float((charge * self._payers).sum(axis=0) @ prices), routes

    def scales(self, revenue: float) -> tuple[int, Floats]:
        """How many pairs could pay; and each price at which its link charges their mean toll."""
        paying = np.unique(self._pair[self._charge.any(axis=1)])
        charged = self._charge.sum(axis=0) / np.maximum((self._charge > 0).sum(axis=0), 1)
        toll = revenue / self._payers[paying].max(axis=1).sum()
        return len(paying), toll / np.where(charged > 0, charged, 1.0)

    def anneal(
        self, prices: Floats, temperature: float, pull: Floats, draws: Floats
    ) -> tuple[float, Floats]:
        """Move `prices` on, in place. Returns the most revenue met on known routes, and where."""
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
        """Those that earn most while the routes taken at `prices` stay shortest.

        They stay so by a `margin`, as a part of a mean trip's cost. A pair that cannot have that
        margin, as on a link whose price is zero, moves to the route with which it ties.
        """
        _, taken = self.learn(prices)
        lead, rng = margin * float(self._costs(prices)[taken].mean()), np.random.default_rng(0)
        # The change in each price that is worth about so much: it shows up routes that nearly tie.
        nudge = lead / ((self._charge * self._felt[self._pair]).max(axis=0) + 1e-300)
        answer, moves = prices, 0
        for _ in range(_MOST_REPAIRS):
            known = len(self._pair)
            if (found := self._raise(prices, taken, lead)) is None:
                break
            highest, tied = found
            for size in (0.0, *[1.0] * _NUDGES):
                self.learn(highest + size * nudge * rng.normal(size=len(nudge)))
            if len(self._pair) > known:
                continue
            answer = highest
            if len(tied) == 0 or (moves := moves + 1) > _MOST_MOVES:
                break
            prices = self._set.clip(highest + 0.01 * nudge * rng.random(len(nudge)))
            _, taken = self.learn(prices)
        return answer

    def _costs(self, prices: Floats) -> Floats:
        return np.asarray(self._base + (self._charge * self._felt[self._pair]) @ prices)

    def _raise(self, prices: Floats, taken: Ints, lead: float) -> tuple[Floats, Ints] | None:
        """The linear program. Returns its prices, and the routes that are not `lead` behind."""
        from scipy.optimize import linprog

        earned, own = (self._charge[taken] * self._payers).sum(axis=0), taken[self._pair]
        rivals = np.flatnonzero(own != np.arange(len(own)))
        rows = csr_array(((self._charge[own] - self._charge) * self._felt[self._pair])[rivals])
        room = (self._base - self._base[own])[rivals]
        # Each row may give up its lead, or what `prices` lack of being its pair's choice.
        most = lead + np.maximum(rows @ prices - room, 0)
        worth = _WORTH_OF_LEAD / (np.abs(rows.data).min(initial=1.0))
        found = linprog(
            np.append(-earned / (earned.sum() or 1.0), np.full(len(rivals), worth)),
            A_ub=hstack([rows, -eye_array(len(rivals))]),
            b_ub=room - lead,
            bounds=np.column_stack(
                [np.append(self._set.low, 0 * most), np.append(self._set.high, most)]
            ),
        )
        if not found.success:
            return None
        highest, given_up = np.split(found.x, [len(prices)])
        return self._set.clip(highest), rivals[given_up > lead / 2]


def _networks(period: Period, positions: Ints, prices: int) -> list[_Network]:
    graph = routing_graph(period.network)
    posted, found = period.charges.tocoo(), []
    places = posted.col, positions[posted.row]
    charge = csr_array((posted.data, places), shape=(len(graph.tail), prices))
    for number, group in enumerate(period.groups):
        lead, felt, payers = group.lead, np.zeros(prices), np.zeros(prices)
        base = period.link_times.empty + period.base_cost(lead)
        base = base + period.fixed_tolls_of(lead) / lead.value_of_time
        base = np.append(
            np.where(period.network.closed | lead.banned, np.inf, base), graph.added_time
        )
        ends = graph.tail.astype(np.int64) * graph.nodes + graph.head
        links = np.flatnonzero(np.isfinite(base) & (graph.tail != graph.head))
        links = links[np.argsort(ends[links], kind="stable")]
        felt[positions] = period.rates.sensitivity[number]
        payers[positions] = period.weight * period.rates.payers[number]
        pairs = graph.source[lead.origin], graph.sink[lead.destination]
        revenue = np.outer(lead.trips * group.units, payers)
        found.append(
            _Network(ends[links], graph.nodes, base[links], charge[links], felt, *pairs, revenue)
        )
    return found


def _shortest(network: _Network, prices: Floats) -> tuple[Floats, Floats]:
    """Each pair's shortest route: its cost at no prices, and its charges by price."""
    cost = np.maximum(network.base + network.charge @ (network.felt * prices), 0)
    links = np.lexsort([cost, network.ends])
    links = links[np.diff(network.ends[links], prepend=-1) != 0]  # of parallel links, the cheapest
    ends, nodes = network.ends[links], network.nodes
    first = np.searchsorted(ends, nodes * np.arange(nodes + 1))
    sources, row = np.unique(network.source, return_inverse=True)
    matrix = csr_array((cost[links], ends % nodes, first), shape=(nodes, nodes))
    before = dijkstra(matrix, indices=sources, return_predecessors=True)[1]
    pairs, node, steps = np.arange(len(row)), network.sink.astype(np.int64), []
    while len(pairs):
        tail = before[row[pairs], node].astype(np.int64)
        pairs, node, tail = pairs[tail >= 0], node[tail >= 0], tail[tail >= 0]
        steps.append([pairs, links[np.searchsorted(ends, tail * nodes + node)]])
        node = tail
    pair, link = np.concatenate(steps, axis=1)
    uses = csr_array((np.ones(len(pair)), (pair, link)), shape=(len(row), len(cost)))
    return uses @ network.base, (uses @ network.charge).toarray()
