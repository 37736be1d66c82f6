"""The routes that the route solver knows, with their flows.

A *pair* is the trips of one *group* (a set of vehicle classes that choose routes alike) between one
origin and one destination. Each route serves one pair. `Routes` has a row of ids and a row of
values for each route, and one long array with the links of all routes. That array keeps spare
entries at its end, so that adding routes seldom copies it.

The routes are sorted by pair, then by falling money, then by time, and have no repeats.
A route is *idle* while it has no flow and is the cheapest for nobody.
"""

import itertools

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels import store
from tollwise.assignment.route.kernels.state import Routes, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.core.arrays import Floats, Ints
from tollwise.core.threads import Team

# When the array of links is full, its successor has this many spare entries for each one in use.
# Copying it is slow, and spare entries cost no memory until they are written.
_SPARE = 1.5


class RouteSet:
    """A list of routes that can grow.

    Attributes:
        tables: The routes, as the kernels take them.
        first: The first route of each pair, and then the count of routes.
    """

    def __init__(self, layout: RouteLayout, team: Team) -> None:
        self._group, self._shape, self._team = layout.people.group, layout.keys.shape, team
        self._link_type = layout.link_type
        self.clear()

    def __len__(self) -> int:
        return len(self.tables.ids)

    @property
    def flow(self) -> Floats:
        """A copy of the flow on each route."""
        return self.tables.values[:, s.FLOW].copy()

    @property
    def pair(self) -> Ints:
        """The pair that each route serves."""
        return self.tables.ids[:, s.PAIR]

    def pack(self) -> Routes:
        """Return a copy of the routes. It shares their links, which are never overwritten."""
        ids, values, links = self.tables
        return Routes(ids.copy(), values.copy(), links[: self._entries])

    def adopt(self, packed: Routes) -> None:
        """Replace all the routes by a copy of some that `pack` returned."""
        # The links need no copy: they have no spare entries, so `add` will move them elsewhere.
        self.tables = Routes(packed.ids.copy(), packed.values.copy(), packed.links)
        self._entries = len(packed.links)
        self.first: Ints = np.searchsorted(self.pair, np.arange(len(self._group) + 1))

    def clear(self) -> None:
        """Forget all the routes."""
        self.adopt(store.empty_routes(0, self._link_type))

    def take_over(self, other: "RouteSet") -> None:
        """Take another list's routes and memory, and leave that list empty."""
        self.tables, self.first = other.tables, other.first
        self._entries = other._entries  # noqa: SLF001
        other.clear()

    def add(self, *parts: Routes) -> None:
        """Merge some routes into the list, and drop those that have long been idle."""
        if not any(len(new.ids) for new in parts):
            return
        (ids, values, links), entries = self.tables, sum(len(new.links) for new in parts)
        if self._entries + entries > len(links):
            ids, links, self._entries = store.compact(self.tables, entries, _SPARE)
        for new in parts:
            links[self._entries : self._entries + len(new.links)] = new.links
            new.ids[:, s.START : s.STOP + 1] += self._entries
            self._entries += len(new.links)
        new_ids = np.concatenate([new.ids for new in parts])
        new_values = np.concatenate([new.values for new in parts])
        known, added = Routes(ids, values, links), Routes(new_ids, new_values, links)
        rows, first = len(ids) + len(new_ids), np.empty_like(self.first)
        merged_ids = np.empty((rows, s.ROUTE_IDS), np.int64)
        merged = Routes(merged_ids, np.empty((rows, s.ROUTE_VALUES)), links)
        store.merge(known, self.first, added, merged, first)
        self.tables = Routes(merged.ids[: first[-1]], merged.values[: first[-1]], links)
        self.first = first

    def pair_ranges(self) -> list[range]:
        """Divide the pairs into a few ranges for each thread, with about as many routes in each."""
        if self._team.size == 1:
            return [range(len(self._group))]
        routes = np.linspace(0, len(self), self._team.tasks + 1)[1:-1]
        ends = [0, *np.searchsorted(self.first, routes).tolist(), len(self._group)]
        return list(itertools.starmap(range, itertools.pairwise(ends)))

    def sum_along(self, by_link: Floats, chosen: Ints | slice = slice(None)) -> Floats:
        """Return the sum of some values by group and link along each of the `chosen` routes."""
        ids = self.tables.ids[chosen]
        by_route = np.empty(len(ids))
        store.sum_along(ids, self.tables.links, self._group, by_link, by_route)
        return by_route

    def load(self, by_route: Floats) -> Floats:
        """Return the flows, by group and link, of an amount on each route."""

        def load_part(pairs: range) -> Floats:
            rows, by_link = slice(*self.first[[pairs.start, pairs.stop]]), np.empty(self._shape)
            ids, links = self.tables.ids[rows], self.tables.links
            store.load(ids, links, self._group, by_route[rows], by_link)
            return by_link

        first, *others = self._team.map(load_part, self.pair_ranges())
        return sum(others, first)

    def shares(self) -> Floats:
        """Return each route's part of its pair's trips. A pair with none takes its cheapest."""
        # The tiny weight counts only in a pair with no flow, and goes to its cheapest routes.
        weight = self.flow + 1e-200 * (self.tables.ids[:, s.IDLE] == 0)
        return np.asarray(weight / np.add.reduceat(weight, self.first[:-1])[self.pair])

    def weigh(self, people: Travellers, trips: Floats, power: int) -> Floats:
        """Return, for each route, the sum over its travellers of `(1 / value of time) ** power`.

        `power` is 1, 0 or -1, and `people` must have the moments of that power. A route's
        travellers are a fixed range of its pair's distribution of values of time, and `trips` is
        the demand.
        """
        by_route = np.empty(len(self))
        store.weigh(self.tables, self.first, people, trips, power, by_route)
        return by_route

    def prepare_kernels(self, people: Travellers) -> None:
        """Compile or load the kernels that this class calls."""
        none, row = store.empty_routes(0, self._link_type), np.zeros(0)
        prepare(store.sum_along, none.ids, none.links, self._group, none.values, row)
        prepare(store.load, none.ids, none.links, self._group, row, none.values)
        prepare(store.retime, none, self.first, self._group, none.values, 0, 0)
        prepare(store.weigh, none, self.first, people, row, 0, row)
        prepare(store.merge, none, self.first, none, none, self.first)
        store.compact(none, 0, 0.0)
