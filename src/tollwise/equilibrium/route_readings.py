"""What only flows by route can tell: where a price per trip falls due, and who in a spread pays."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes import store
from tollwise.equilibrium.kernels.routes.state import Routes
from tollwise.equilibrium.route_layout import RouteLayout
from tollwise.model.arrays import Floats, Ints


class PackedRoutes(NamedTuple):
    """A solver's flows, exactly."""

    trips: Floats  # [cell]
    routes: Routes


def first_entries(layout: RouteLayout, routes: Routes) -> Floats:
    """[price per trip, group, link] the flow of packed routes that pays it on that link."""
    pays, ids = layout.costs.pays, routes.ids
    found = np.zeros((len(layout.pay_links), *layout.keys.shape))
    real = np.flatnonzero(pays[routes.links] == 0)
    for bit, pay_link in enumerate(layout.pay_links):
        entry = np.flatnonzero(routes.links == pay_link)
        route = np.searchsorted(ids[:, s.STOP], entry, side="right")
        link = routes.links[real[np.searchsorted(real, entry)]]
        group = layout.people.group[ids[route, s.PAIR]]
        np.add.at(found[bit], (group, link), routes.values[route, s.FLOW])
    return found


def by_band(layout: RouteLayout, packed: PackedRoutes, bands: int) -> tuple[Floats, Floats]:
    """Trips by band and group, and flows by band, group and link.

    The bands are equal in rank, and the first has those who value time least.
    """
    routes, group = packed.routes, layout.people.group
    pair, (flow, low, high) = routes.ids[:, s.PAIR], routes.values[:, [s.FLOW, s.LOW, s.HIGH]].T
    first, last = (_trips_below(layout, packed.trips, pair, rank) for rank in (low, high))
    trips, volume = np.zeros((bands, len(layout.keys))), np.zeros((bands, *layout.keys.shape))
    unplaced = flow.copy()  # the flow of each route that lies below the present band's top rank
    for band, edge in enumerate(np.linspace(1, 0, bands + 1)[1:]):
        below = _trips_below(layout, packed.trips, pair, np.full(len(pair), edge))
        left = flow * np.clip(
            (below - first) / np.maximum(last - first, 1e-300 + 1e-9 * flow), 0, 1
        )
        store.load(routes, group, unplaced - left, volume[band])
        trips[band], unplaced = np.bincount(group[pair], unplaced - left, len(layout.keys)), left
    return trips, volume


def _trips_below(layout: RouteLayout, trips: Floats, pair: Ints, rank: Floats) -> Floats:
    """Each of some pairs' trips up to a rank, given the `trips` by cell."""
    people = layout.people
    first, edges = people.first_cell[pair], people.edges
    binned = people.first_cell[pair + 1] - first > 1
    place = np.where(binned, np.interp(rank, edges, np.arange(len(edges))), np.clip(rank, 0, 1))
    cell = np.minimum(first + place.astype(np.int64), people.first_cell[pair + 1] - 1)
    sums = np.append(0, np.cumsum(trips))
    return np.asarray(sums[cell] - sums[first] + trips[cell] * (first + place - cell))
