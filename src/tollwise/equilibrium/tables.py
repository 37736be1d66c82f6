"""One period's tables: by link, pair, class, value of time, zone and price.

docs/reference.md explains their columns. A later release may add some at the end, and never moves
one.

The *traffic* of a price is counted as the price is charged: in trips for a price per trip, and in
crossings of its links for any other. `comparison.Usage` explains the points at which it is counted.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.sparse import csr_array

from tollwise.equilibrium.comparison import BANDS, Comparison, Member, members
from tollwise.model.arrays import Flags, Floats
from tollwise.model.tables import Table, from_rows, stacked, texts
from tollwise.model.units import seconds_in


def links(both: Comparison) -> Table:
    """Each link's flow, time and price."""
    period, layout, snapshot = both.period, both.layout, both.snapshot
    network, before, count = period.network, both.before, len(period.network.tail)
    table = {
        **network.name_columns(np.arange(count)),
        "flow": layout.outward(snapshot.volume.sum(axis=0)),
        "time": layout.link_times(snapshot.time),
        "price": np.where(period.per_trip, 0, snapshot.prices) @ period.charges,
        "revenue": _revenue_by_link(both),
        "fixed_toll": period.fixed_toll,
        "flow_before": before.groups.counts[:, :count].sum(axis=0),
        "time_before": np.where(network.closed, np.inf, before.link_time),
    }
    if network.preload is not None:
        table["preload"] = network.preload
    for travellers, group, _, vehicles in members(layout) if len(period.classes) > 1 else ():
        table[f"vehicles.{travellers.name}"] = vehicles * both.after.groups.counts[group, :count]
    hourly_length = network.length * 3600 / (seconds_in(network.time_unit) or np.nan)
    for when in ("", "_before"):
        table[f"vc{when}"] = _ratio(
            table[f"flow{when}"] + network.fixed_flow, network.link_capacity
        )
        speed = _ratio(hourly_length, table[f"time{when}"])
        table[f"speed{when}"] = np.where(speed > 0, speed, np.nan)
    if network.link_names:
        table["name"] = texts(network.link_names)
    table["price_per_trip"] = np.where(period.per_trip, snapshot.prices, 0) @ period.charges
    return table


def pairs(both: Comparison) -> Table:
    """Each class and pair's trips, and what one of them takes and pays."""
    zones, tables = texts(both.period.network.zone_ids), {}
    for travellers, _, own, vehicles in members(both.layout):
        after = both.after.means.of_class(own, travellers.value_of_time)
        tables[travellers.name] = {
            "origin": zones[travellers.origin],
            "destination": zones[travellers.destination],
            "trips": vehicles * both.after.trips[own],
            **{name: after[name] for name in ("time", "toll", "fixed_toll", "cost")},
            "trips_before": vehicles * both.before.trips[own],
            "time_before": both.before.means.time[own],
            "cost_before": both.before.means.cost[own],
            "distance": after["distance"],
        }
    return stacked("class", tables)


def by_zone(both: Comparison) -> Table:
    """What the trips from each zone pay, and the time that they save."""
    network, after, before = both.period.network, both.after, both.before
    sums = np.zeros((4, len(network.zone_ids)))
    for travellers, _, own, vehicles in members(both.layout):
        trips, tolls = vehicles * after.trips[own], after.means.toll[own] * travellers.value_of_time
        saved = before.means.time[own] - after.means.time[own]
        amounts = trips, vehicles * before.trips[own], trips * tolls, trips * saved
        sums += [np.bincount(travellers.origin, amount, sums.shape[1]) for amount in amounts]
    names = "trips", "trips_before", "revenue", "time_saved"
    return {"zone": texts(network.zone_ids), **dict(zip(names, sums, strict=True))}


def by_class(both: Comparison) -> Table:
    """What each class pays, and how its travel changes."""
    period, after, before, rows = both.period, both.after.groups, both.before.groups, []
    meters, links = _Meters(both), period.counted_links
    for member in members(both.layout):
        travellers, group, _, vehicles = member
        factors = period.toll_factors(travellers)
        old, new, lost = (vehicles * by_group[group] for by_group in _counts(both))
        trips, trips_before = vehicles * after.trips[group], vehicles * before.trips[group]
        rows.append(
            {
                "class": travellers.name,
                "revenue": factors * both.snapshot.prices @ (meters.charges @ new),
                **_traffic(*(counts @ meters.priced for counts in (old, new, lost))),
                "trips": trips,
                "trips_before": trips_before,
                "trips_lost": trips_before - trips,
                "trips_within_zones": travellers.intrazonal_trips,
                "travel_time": vehicles * after.time[group],
                "travel_time_before": vehicles * before.time[group],
                "consumer_surplus": _surplus(both, member),
                "revenue_before": factors * period.current @ (meters.charges @ old),
                **meters.paying_and_exempt(new, factors),
                "crossings": new[links].sum(),
                "crossings_before": old[links].sum(),
            }
        )
    return from_rows(rows)


def by_value_of_time(both: Comparison) -> Table:
    """The same for each fifth of a spread, the lowest first. Other classes are whole."""
    meters, rows = _Meters(both), []
    scores = [-math.inf, *(NormalDist().inv_cdf(k / BANDS) for k in range(1, BANDS)), math.inf]
    for travellers, group, _, vehicles in members(both.layout):
        sigma, mean = travellers.sigma, travellers.value_of_time
        edges = [mean * math.exp(sigma * (z - sigma / 2)) if sigma else mean for z in scores]
        after, before = both.after.bands, both.before.bands
        banded = bool(sigma and vehicles)
        if not banded or after is None or before is None:
            after, before = both.after.groups, both.before.groups
        factors = both.period.toll_factors(travellers)
        for band in range(BANDS if banded else 1):
            at = (band, group) if banded else (group,)
            counts = vehicles * after.counts[at]
            rows.append(
                {
                    "class": travellers.name,
                    "low": edges[band],
                    "high": edges[band + 1 if banded else -1],
                    "revenue": factors * both.snapshot.prices @ (meters.charges @ counts),
                    "traffic_kept": counts @ meters.priced,
                    "trips": vehicles * after.trips[at],
                    "trips_before": vehicles * before.trips[at],
                    "travel_time": vehicles * after.time[at],
                    "travel_time_before": vehicles * before.time[at],
                    **meters.paying_and_exempt(counts, factors),
                }
            )
    return from_rows(rows)


def by_price(both: Comparison) -> Table:
    """What each price earns, who pays it, and where its traffic goes."""
    period, prices, points = both.period, both.snapshot.prices, _Meters(both).points
    old, new, lost = (period.rates.vehicles @ by_group for by_group in _counts(both))
    paying, exempt = np.zeros((2, len(prices)))
    for travellers, group, _, vehicles in members(both.layout):
        traffic = vehicles * (points @ both.after.groups.counts[group])
        factors = period.toll_factors(travellers)
        paying += np.where(factors * prices != 0, traffic, 0)
        exempt += np.where(factors == 0, traffic, 0)

    def on_links(counts: Floats, time: Floats) -> Floats:
        return np.array([counts[price.links] @ time[price.links] for price in period.prices])

    return {
        "price": texts(price.name for price in period.prices),
        "value": prices,
        "revenue": prices * both.layout.by_price(both.volume, period.rates.payers),
        **_traffic(points @ old, points @ new, points @ lost),
        "travel_time": on_links(new, both.after.link_time),
        "travel_time_before": on_links(old, both.before.link_time),
        "traffic_paying": paying,
        "traffic_exempt": exempt,
        "traffic_unit": texts("trips" if once else "crossings" for once in period.per_trip),
    }


TABLES: dict[str, Callable[[Comparison], Table]] = {
    own.__name__: own for own in (links, pairs, by_class, by_price, by_value_of_time, by_zone)
}


def _ratio(above: Floats, below: Floats) -> Floats:
    """NaN unless the divisor is finite and above zero."""
    known = np.isfinite(below) & (below > 0)
    return np.asarray(np.divide(above, below, out=np.full(len(below), np.nan), where=known))


def _revenue_by_link(both: Comparison) -> Floats:
    """Return each link's revenue. A price per trip counts on the link where it falls due."""
    layout, snapshot = both.layout, both.snapshot
    charges = layout.charges(snapshot.prices, both.period.rates.payers)
    revenue = (charges * both.volume).sum(axis=0)
    revenue += np.einsum("gp,pgl->l", charges[:, layout.pay_links], both.first_entries)
    return layout.outward(revenue)


class _Meters:
    """The points at which a period's prices count their traffic.

    Attributes:
        points: [price, point] 1 where the price counts traffic.
        charges: [price, point] what one unit of the price charges there.
        priced: [point] 1 where any price counts traffic. A link that is priced by crossing or by
            length in any period counts in all of them, also in those when it is free.
    """

    def __init__(self, both: Comparison) -> None:
        period, posted = both.period, both.period.charges.tocoo()
        links, once = len(period.network.tail), np.flatnonzero(period.per_trip)
        by_link, shape = ~period.per_trip[posted.row], (len(period.prices), links + len(once))
        rows = np.append(posted.row[by_link], once)
        columns = np.append(posted.col[by_link], np.arange(links, shape[1]))
        weights = np.append(posted.data[by_link], np.ones(len(once)))
        self.points = csr_array((np.ones(len(rows)), (rows, columns)), shape)
        self.charges = csr_array((weights, (rows, columns)), shape)
        self.priced = np.append(np.zeros(links), np.ones(len(once)))
        for price in both.snapshot.problem.prices:
            if price.per != "trip":
                self.priced[price.links] = 1
        self._is_charged = both.snapshot.prices != 0

    def paying_and_exempt(self, counts: Floats, factors: Floats) -> Table:
        """Return a class's traffic that pays, and that which its toll factors of zero let off."""

        def points_of(prices: Flags) -> Flags:
            return np.asarray(prices @ self.points > 0)

        is_liable = factors != 0
        return {
            "traffic_paying": counts @ points_of(is_liable & self._is_charged),
            "traffic_exempt": counts @ (points_of(~is_liable) & ~points_of(is_liable)),
        }


def _counts(both: Comparison) -> tuple[Floats, Floats, Floats]:
    """Return the traffic by group and point: before, after, and of the trips that were lost."""
    return both.before.groups.counts, both.after.groups.counts, both.lost


def _traffic(before: Floats, kept: Floats, lost: Floats) -> Table:
    """Return what became of some traffic. What was neither kept nor lost took other routes."""
    return {
        "traffic_before": before,
        "traffic_kept": kept,
        "traffic_diverted": before - kept - lost,
        "traffic_lost": lost,
    }


def _surplus(both: Comparison, member: Member) -> float:
    """The area beside a class's demand curves between the two costs, in money."""
    travellers, group, own, vehicles = member
    if travellers.sigma:
        change = both.after.spread_surplus[group] - both.before.spread_surplus[group]
        return float(vehicles * travellers.pce * change)
    after, before = both.after.trips[own], both.before.trips[own]
    slope = both.demand_slope[both.layout.cells[group]][: len(after)]
    area = (after - before) * (1 if travellers.curve == "exponential" else (after + before) / 2)
    fixed = after * (both.before.means.cost[own] - both.after.means.cost[own])
    time = np.divide(area, slope, out=fixed, where=slope > 0).sum()
    return float(travellers.value_of_time * vehicles * time)
