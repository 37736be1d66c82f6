"""One period's tables: by link, pair, class, value of time, zone and price.

docs/reference.md explains their columns. A later release may add some at the end, and never moves
one.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from tollwise.equilibrium.comparison import BANDS, Comparison, Member, Side, members
from tollwise.model.arrays import Floats, Ints
from tollwise.model.tables import Table, from_rows, stacked, texts
from tollwise.model.units import seconds_in


def links(both: Comparison) -> Table:
    """Each link's flow, time and price."""
    period, layout, snapshot = both.period, both.layout, both.snapshot
    network, before = period.network, both.before
    table = {
        **network.name_columns(np.arange(len(network.tail))),
        "flow": layout.outward(snapshot.volume.sum(axis=0)),
        "time": layout.link_times(snapshot.time),
        "price": snapshot.prices @ period.charges,
        "revenue": _revenue_by_link(both),
        "fixed_toll": period.fixed_toll,
        "flow_before": before.groups.volume.sum(axis=0),
        "time_before": np.where(network.closed, np.inf, before.link_time),
    }
    if network.preload is not None:
        table["preload"] = network.preload
    for own in members(layout) if len(period.classes) > 1 else ():
        table[f"vehicles.{own.travellers.name}"] = (
            own.vehicles * both.after.groups.volume[own.group]
        )
    hourly_length = network.length * 3600 / (seconds_in(network.time_unit) or np.nan)
    for when in ("", "_before"):
        table[f"vc{when}"] = _ratio(
            table[f"flow{when}"] + network.fixed_flow, network.link_capacity
        )
        speed = _ratio(hourly_length, table[f"time{when}"])
        table[f"speed{when}"] = np.where(speed > 0, speed, np.nan)
    if network.link_names:
        table["name"] = texts(network.link_names)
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
    for member in members(both.layout):
        travellers = member.travellers
        weights = member.vehicles * np.eye(len(after.trips))[member.group]
        factors = period.toll_factors(travellers)
        row = {
            "class": travellers.name,
            "revenue": weights @ after.paying @ (factors * both.snapshot.prices),
            **_traffic(both, weights, period.counted_links),
            "trips": weights @ after.trips,
            "trips_before": weights @ before.trips,
            "trips_lost": weights @ before.trips - weights @ after.trips,
            "trips_within_zones": travellers.intrazonal_trips,
            "travel_time": weights @ after.time,
            "travel_time_before": weights @ before.time,
            "consumer_surplus": _surplus(both, member),
        }
        if period.current.any():
            row["revenue_before"] = weights @ before.paying @ (factors * period.current)
        rows.append(row)
    return from_rows(rows)


def by_value_of_time(both: Comparison) -> Table:
    """The same for each fifth of a spread, the lowest first. Other classes are whole."""
    period, rows = both.period, []
    for travellers, group, _, vehicles in members(both.layout):
        sigma, mean = travellers.sigma, travellers.value_of_time
        scores = [-math.inf, *(NormalDist().inv_cdf(k / BANDS) for k in range(1, BANDS)), math.inf]
        edges = [mean * math.exp(sigma * (own - sigma / 2)) if sigma else mean for own in scores]
        after, before = both.after.bands, both.before.bands
        banded = bool(sigma and vehicles)
        if not banded or after is None or before is None:
            after, before = both.after.groups, both.before.groups
        tolls = period.toll_factors(travellers) * both.snapshot.prices
        for band in range(BANDS if banded else 1):
            at = (band, group) if banded else (group,)
            amounts = {
                "revenue": after.paying[at] @ tolls,
                "traffic_kept": after.volume[at][period.counted_links].sum(),
                "trips": after.trips[at],
                "trips_before": before.trips[at],
                "travel_time": after.time[at],
                "travel_time_before": before.time[at],
            }
            row = {
                "class": travellers.name,
                "low": edges[band],
                "high": edges[band + 1 if banded else -1],
            }
            rows.append(row | {name: vehicles * amount for name, amount in amounts.items()})
    return from_rows(rows)


def by_price(both: Comparison) -> Table:
    """What each price earns, and where the traffic on its links goes."""
    (vehicles, payers, *_), snapshot = both.period.rates, both.snapshot
    revenues = snapshot.prices * both.layout.by_price(snapshot.volume, payers)

    def time(side: Side, links: Ints) -> float:
        return float(vehicles @ side.groups.volume[:, links] @ side.link_time[links])

    rows = [
        {
            "price": price.name,
            "value": value,
            "revenue": revenue,
            **_traffic(both, vehicles, price.links),
            "travel_time": time(both.after, price.links),
            "travel_time_before": time(both.before, price.links),
        }
        for price, value, revenue in zip(both.period.prices, snapshot.prices, revenues, strict=True)
    ]
    return from_rows(rows, empty=("price", "value", "revenue"))


TABLES: dict[str, Callable[[Comparison], Table]] = {
    own.__name__: own for own in (links, pairs, by_class, by_price, by_value_of_time, by_zone)
}


def _ratio(above: Floats, below: Floats) -> Floats:
    """NaN unless the divisor is finite and above zero."""
    known = np.isfinite(below) & (below > 0)
    return np.asarray(np.divide(above, below, out=np.full(len(below), np.nan), where=known))


def _revenue_by_link(both: Comparison) -> Floats:
    """From the result's own flows. A price per trip counts on the link where it falls due."""
    layout, snapshot = both.layout, both.snapshot
    charges = layout.charges(snapshot.prices, both.period.rates.payers)
    revenue = (charges * snapshot.volume).sum(axis=0)
    revenue += np.einsum("gp,pgl->l", charges[:, layout.pay_links], both.first_entries)
    return layout.outward(revenue)


def _traffic(both: Comparison, weights: Floats, links: Ints) -> dict[str, float]:
    """Vehicles crossing some links: before, and then kept, rerouted or no longer travelling."""
    before, kept, lost = (
        float(weights @ volume[:, links].sum(axis=1))
        for volume in (both.before.groups.volume, both.after.groups.volume, both.lost)
    )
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
