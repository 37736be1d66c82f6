"""The tables of one period's result: by link, pair, class, value of time, zone and price.

Each is made from a `Comparison` of the equilibrium (*after*) with the one at the current prices
(*before*). docs/reference.md explains their columns. New columns may be added only at the end.

The solver holds flows by *group*, a set of classes that always choose the same routes. `members`
gives each class with its group, its `span` of the solver's pairs, and its vehicles per unit of
flow. A *spread* is a lognormal distribution of values of time, and a *band* is a fifth of it.

The *traffic* of a price is counted as the price is charged: in trips for a price per trip, and in
crossings of its links for any other. It is counted at *points*, which are the network's links
followed by one point for each price per trip.
"""

import math
from statistics import NormalDist

import numpy as np
from scipy.sparse import csr_array

from tollwise.core.arrays import Floats
from tollwise.core.tables import Table, from_rows, stacked, texts
from tollwise.core.units import seconds_in
from tollwise.results.attribution import Member, members, of_class
from tollwise.results.comparison import BANDS, Comparison


def links(compared: Comparison) -> Table:
    """Return a row for each link, with its flow, time and price."""
    period, layout, snapshot = compared.period, compared.layout, compared.snapshot
    network, before, after = period.network, compared.before, compared.after.groups
    count = len(network.tail)
    table = {
        **network.name_columns(np.arange(count)),
        "flow": snapshot.link_flow,
        "time": snapshot.link_time,
        "price": np.where(period.per_trip, 0, snapshot.prices) @ period.charges,
        "revenue": _revenue_by_link(compared),
        "fixed_toll": period.fixed_toll,
        "flow_before": before.groups.counts[:, :count].sum(axis=0),
        "time_before": np.where(network.closed, np.inf, before.link_time),
    }
    if network.preload is not None:
        table["preload"] = network.preload
    if len(period.classes) > 1:
        for travellers, group, _, vehicles in members(layout):
            table[f"vehicles.{travellers.name}"] = vehicles * after.counts[group, :count]
    hourly_length = network.length * 3600 / (seconds_in(network.time_unit) or np.nan)
    for when in ("", "_before"):
        all_flow = table[f"flow{when}"] + network.preload_or_zero
        table[f"vc{when}"] = _ratio(all_flow, network.link_capacity)
        speed = _ratio(hourly_length, table[f"time{when}"])
        table[f"speed{when}"] = np.where(speed > 0, speed, np.nan)
    if network.link_names:
        table["name"] = texts(network.link_names)
    table["price_per_trip"] = np.where(period.per_trip, snapshot.prices, 0) @ period.charges
    return table


def pairs(compared: Comparison) -> Table:
    """Return a row for each class and pair, with its trips and what one of them takes and pays."""
    zones, tables = texts(compared.period.network.zone_ids), {}
    for travellers, _, span, vehicles in members(compared.layout):
        after = of_class(compared.after.means, span, travellers)
        tables[travellers.name] = {
            "origin": zones[travellers.origin],
            "destination": zones[travellers.destination],
            "trips": vehicles * compared.after.trips[span],
            **{name: after[name] for name in ("time", "toll", "fixed_toll", "cost")},
            "trips_before": vehicles * compared.before.trips[span],
            "time_before": compared.before.means["time"][span],
            "cost_before": compared.before.means["cost"][span],
            "distance": after["distance"],
        }
    return stacked("class", tables)


def by_zone(compared: Comparison) -> Table:
    """Return a row for each zone, with what the trips from it pay and the time that they save."""
    by_pair, zones = pairs(compared), compared.period.network.zone_ids
    origins = np.concatenate([travellers.origin for travellers in compared.period.classes])
    amounts = {
        "trips": by_pair["trips"],
        "trips_before": by_pair["trips_before"],
        "revenue": by_pair["trips"] * by_pair["toll"],
        "time_saved": by_pair["trips"] * (by_pair["time_before"] - by_pair["time"]),
    }
    sums = {name: np.bincount(origins, amount, len(zones)) for name, amount in amounts.items()}
    return {"zone": texts(zones), **sums}


def by_class(compared: Comparison) -> Table:
    """Return a row for each class, with what it pays and how its travel changes."""
    period, after, before, rows = compared.period, compared.after.groups, compared.before.groups, []
    meters = _Meters(compared)
    for member in members(compared.layout):
        travellers, group, _, vehicles = member
        factors = period.toll_factors(travellers)
        old, new, lost = vehicles * _counts(compared)[:, group]
        trips, trips_before = vehicles * after.trips[group], vehicles * before.trips[group]
        row = {
            "class": travellers.name,
            "revenue": factors * compared.snapshot.prices @ (meters.charges @ new),
            **_traffic(old @ meters.priced, new @ meters.priced, lost @ meters.priced),
            "trips": trips,
            "trips_before": trips_before,
            "trips_lost": trips_before - trips,
            "trips_within_zones": travellers.intrazonal_trips,
            "travel_time": vehicles * after.time[group],
            "travel_time_before": vehicles * before.time[group],
            "consumer_surplus": _surplus(compared, member),
            "revenue_before": factors * period.current @ (meters.charges @ old),
            **meters.paying_and_exempt(new, factors),
            "crossings": new[period.counted_links].sum(),
            "crossings_before": old[period.counted_links].sum(),
        }
        rows.append(row)
    return from_rows(rows)


def by_value_of_time(compared: Comparison) -> Table:
    """Return a row for each band of a class with a spread, and one row for any other class."""
    meters, rows = _Meters(compared), []
    scores = [-math.inf, *(NormalDist().inv_cdf(k / BANDS) for k in range(1, BANDS)), math.inf]
    for travellers, group, _, vehicles in members(compared.layout):
        sigma, mean = travellers.sigma, travellers.value_of_time
        # These are the lognormal's quantiles, from the standard normal `scores` and its mean.
        edges = [mean * math.exp(sigma * (z - sigma / 2)) if sigma else mean for z in scores]
        # Each band has its lowest and highest value of time, and its index in `after` and `before`.
        after, before = compared.after.groups, compared.before.groups
        bands: list[tuple[float, float, tuple[int, ...]]] = [(edges[0], edges[-1], (group,))]
        if sigma and vehicles and compared.after.bands and compared.before.bands:
            after, before = compared.after.bands, compared.before.bands
            bands = [(edges[band], edges[band + 1], (band, group)) for band in range(BANDS)]
        factors = compared.period.toll_factors(travellers)
        for low, high, index in bands:
            counts = vehicles * after.counts[index]
            row = {
                "class": travellers.name,
                "low": low,
                "high": high,
                "revenue": factors * compared.snapshot.prices @ (meters.charges @ counts),
                "traffic_kept": counts @ meters.priced,
                "trips": vehicles * after.trips[index],
                "trips_before": vehicles * before.trips[index],
                "travel_time": vehicles * after.time[index],
                "travel_time_before": vehicles * before.time[index],
                **meters.paying_and_exempt(counts, factors),
            }
            rows.append(row)
    return from_rows(rows)


def by_price(compared: Comparison) -> Table:
    """Return a row for each price, with what it earns, who pays it, and where its traffic goes."""
    period, prices, points = compared.period, compared.snapshot.prices, _Meters(compared).points
    old, new, lost = period.rates.vehicles @ _counts(compared)
    paying, exempt = np.zeros((2, len(prices)))
    for travellers, group, _, vehicles in members(compared.layout):
        traffic = vehicles * (points @ compared.after.groups.counts[group])
        factors = period.toll_factors(travellers)
        paying += np.where(factors * prices != 0, traffic, 0)
        exempt += np.where(factors == 0, traffic, 0)

    def on_links(counts: Floats, time: Floats) -> Floats:
        return np.array([counts[price.links] @ time[price.links] for price in period.prices])

    return {
        "price": texts(price.name for price in period.prices),
        "value": prices,
        "revenue": prices * compared.layout.by_price(compared.volume, period.rates.payers),
        **_traffic(points @ old, points @ new, points @ lost),
        "travel_time": on_links(new, compared.after.link_time),
        "travel_time_before": on_links(old, compared.before.link_time),
        "traffic_paying": paying,
        "traffic_exempt": exempt,
        "traffic_unit": texts("trips" if once else "crossings" for once in period.per_trip),
    }


TABLES = {
    make.__name__: make for make in (links, pairs, by_class, by_price, by_value_of_time, by_zone)
}


def _ratio(above: Floats, below: Floats) -> Floats:
    """Return `above / below`, which is NaN unless the divisor is finite and above zero."""
    known = np.isfinite(below) & (below > 0)
    return np.asarray(np.divide(above, below, out=np.full(len(below), np.nan), where=known))


def _revenue_by_link(compared: Comparison) -> Floats:
    """Return each link's revenue. A price per trip counts on the link where it falls due."""
    layout, snapshot = compared.layout, compared.snapshot
    charges = layout.charges(snapshot.prices, compared.period.rates.payers)
    revenue = (charges * compared.volume).sum(axis=0)
    revenue += np.einsum("gp,pgl->l", charges[:, layout.pay_links], compared.first_entries)
    return layout.outward(revenue)


class _Meters:
    """The points at which a period's prices count their traffic.

    Attributes:
        points: [price, point] 1 where the price counts traffic.
        charges: [price, point] what one unit of the price charges there.
        priced: [point] 1 where any price counts traffic. A link that is priced by crossing or by
            length in any period counts in all of them, also in those when it is free.
    """

    def __init__(self, compared: Comparison) -> None:
        period, posted = compared.period, compared.period.charges.tocoo()
        links, once = len(period.network.tail), np.flatnonzero(period.per_trip)
        by_link, shape = ~period.per_trip[posted.row], (len(period.prices), links + len(once))
        rows = np.append(posted.row[by_link], once)
        columns = np.append(posted.col[by_link], np.arange(links, shape[1]))
        weights = np.append(posted.data[by_link], np.ones(len(once)))
        self.points = csr_array((np.ones(len(rows)), (rows, columns)), shape)
        self.charges = csr_array((weights, (rows, columns)), shape)
        self.priced = np.append(np.zeros(links), np.ones(len(once)))
        for price in compared.snapshot.problem.prices:
            if price.per != "trip":
                self.priced[price.links] = 1
        self._is_charged = compared.snapshot.prices != 0

    def paying_and_exempt(self, counts: Floats, factors: Floats) -> Table:
        """Return a class's traffic that pays, and its traffic that is exempt (toll factor 0)."""
        is_liable = factors != 0
        charged = (is_liable & self._is_charged) @ self.points > 0
        exempt = (~is_liable @ self.points > 0) & (is_liable @ self.points == 0)
        return {"traffic_paying": counts @ charged, "traffic_exempt": counts @ exempt}


def _counts(compared: Comparison) -> Floats:
    """Return the traffic by group and point: before, after, and of the trips that were lost."""
    return np.array([compared.before.groups.counts, compared.after.groups.counts, compared.lost])


def _traffic(before: Floats, kept: Floats, lost: Floats) -> Table:
    """Return what became of some traffic. What was neither kept nor lost took other routes."""
    return {
        "traffic_before": before,
        "traffic_kept": kept,
        "traffic_diverted": before - kept - lost,
        "traffic_lost": lost,
    }


def _surplus(compared: Comparison, member: Member) -> float:
    """Return a class's gain in consumer surplus, in money.

    That is the area beside its demand curves, between the costs before and after.
    """
    travellers, group, span, vehicles = member
    if travellers.sigma:
        change = compared.after.spread_surplus[group] - compared.before.spread_surplus[group]
        return float(vehicles * travellers.pce * change)
    after, before = compared.after.trips[span], compared.before.trips[span]
    slope = compared.demand_slope[compared.layout.cells[group]][: len(after)]
    area = (after - before) * (1 if travellers.curve == "exponential" else (after + before) / 2)
    saving = compared.before.means["cost"][span] - compared.after.means["cost"][span]
    fixed = after * saving  # the area where demand is fixed
    time = np.divide(area, slope, out=fixed, where=slope > 0).sum()
    return float(travellers.value_of_time * vehicles * time)
