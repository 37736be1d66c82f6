"""The routes that the route solver knows, with their flows.

A *pair* is the trips of one *group* (a set of vehicle classes that choose routes alike) between one
origin and one destination. Each route serves one pair. `Routes` has a row of ids and a row of
values for each route, and one long array with the links of all routes. That array keeps spare
entries at its end, so that adding routes seldom copies it.

Routes are *tidy* if they are sorted by pair, then by falling money, then by time, with no repeats.
A route is *idle* while it has no flow and is the cheapest for nobody.
"""

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels import store
from tollwise.assignment.route.kernels.state import Routes, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.core.arrays import Floats, Ints


class RouteSet:
    """A list of routes that can grow.

    Attributes:
        tables: The routes, as the kernels take them.
        first: The first route of each pair, and then the count of routes. It is set by `tidy`.
    """

    def __init__(self, layout: RouteLayout) -> None:
        self._group, self._shape = layout.people.group, layout.keys.shape
        self.first: Ints = np.zeros(1, dtype=np.int64)
        self.adopt(store.empty_routes(0))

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
        """Return a copy of the routes, with no spare entries among their links."""
        ids, links, _ = store.compact(self.tables, 0)
        return Routes(ids, self.tables.values.copy(), links)

    def adopt(self, packed: Routes) -> None:
        """Replace all the routes by a copy of some that `pack` returned."""
        # The links need no copy: they have no spare entries, so `add` will move them elsewhere.
        self.tables = Routes(packed.ids.copy(), packed.values.copy(), packed.links)
        self._entries = len(packed.links)

    def add(self, new: Routes) -> None:
        """Put some routes at the end of the list."""
        if len(new.ids) == 0:
            return
        ids, values, links = self.tables
        if self._entries + len(new.links) > len(links):
            ids, links, self._entries = store.compact(self.tables, len(new.links) + len(links) // 2)
        links[self._entries : self._entries + len(new.links)] = new.links
        new.ids[:, s.START : s.STOP + 1] += self._entries
        self._entries += len(new.links)
        ids, values = np.concatenate([ids, new.ids]), np.concatenate([values, new.values])
        self.tables = Routes(ids, values, links)

    def tidy(self) -> None:
        """Sort the routes, merge repeats, and drop those that have long been idle."""
        ids, values, self.first = store.tidy(self.tables.ids, self.tables.values, len(self._group))
        self.tables = Routes(ids, values, self.tables.links)

    def sum_along(self, by_link: Floats) -> Floats:
        """Return, for each route, the sum along it of some values by group and link."""
        by_route = np.empty(len(self))
        store.sum_along(self.tables, self._group, by_link, by_route)
        return by_route

    def load(self, by_route: Floats) -> Floats:
        """Return the flows, by group and link, of an amount on each route."""
        by_link = np.empty(self._shape)
        store.load(self.tables, self._group, by_route, by_link)
        return by_link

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
        none, row = store.empty_routes(0), np.zeros(0)
        prepare(store.sum_along, none, self._group, none.values, row)
        prepare(store.load, none, self._group, row, none.values)
        prepare(store.weigh, none, self.first, people, row, 0, row)
        store.tidy(none.ids, none.values, 0)
        store.compact(none, 0)
