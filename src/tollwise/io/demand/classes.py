"""Put each class's trips on the network, and account for every one that cannot travel."""

import dataclasses
import re

import numpy as np

from tollwise.io.demand.zones import Zones
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.trips import TripFile
from tollwise.io.tabular.table import Labels
from tollwise.model.arrays import Flags, Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice, first_few
from tollwise.model.network import Network
from tollwise.model.routing import stranded_pairs
from tollwise.model.units import seconds_in


def make_class(
    spec: DemandSpec,
    file: TripFile,
    zones: Zones,
    banned: Flags,
    time_unit: str | None,
    notices: list[Notice],
) -> TravelClass:
    """A class with distinct, sorted pairs."""
    spread = spec.value_of_time if isinstance(spec.value_of_time, dict) else {}
    if file.slope is not None and (spec.elasticity or spec.curve != "linear"):
        raise InputError(
            f"{file.where} has a slope column, which sets a linear demand curve by itself. "
            "Remove it, or remove elasticity and curve from the scenario."
        )
    trips = file.trips * spec.scale
    used = trips > 0
    origin, destination = zones.number(file, used, spec)
    if (unknown := used & ((origin < 0) | (destination < 0))).any():
        names = dict.fromkeys(
            ids.names[code]
            for ids, found in ((file.origin, origin), (file.destination, destination))
            for code in np.unique(ids.codes[used & (found < 0)])
        )
        cause = f"name a zone that is not in the network ({first_few(names, len(names))})"
        lost = _describe(file.origin, file.destination, trips, unknown)
        _lose(spec, f"{file.where}: {lost} {cause}.", "Correct the ids", notices)
    within = used & ~unknown & (origin == destination)
    kept = used & ~unknown & ~within
    pairs, pair_of = np.unique(origin[kept] << 32 | destination[kept], return_inverse=True)
    if len(pairs) < len(pair_of):
        message = f"{len(pair_of) - len(pairs):,} row(s) repeat a pair. Their trips are added up."
        notices.append(Notice("repeated_pairs", f"{file.where}: {message}"))

    def by_pair(values: Floats) -> Floats:
        return np.bincount(pair_of, values[kept], len(pairs)).astype(np.float64)

    return TravelClass(
        name=spec.name or "all",
        origin=pairs >> 32,
        destination=pairs & 0xFFFFFFFF,
        trips=by_pair(trips),
        slope=None if file.slope is None else by_pair(file.slope * spec.scale),
        intrazonal_trips=float(trips[within].sum()),
        banned=banned,
        value_of_time=_value_of_time(spread.get("mean", spec.value_of_time), time_unit),
        sigma=spread.get("sigma", 0.0),
        distance_weight=spec.distance_weight,
        pce=spec.pce,
        toll_factor=spec.toll_factor,
        elasticity=spec.elasticity or None,
        curve=spec.curve,
    )


def keep_routable(
    network: Network, travellers: TravelClass, spec: DemandSpec, where: str, notices: list[Notice]
) -> TravelClass:
    """Stop at trips with no route, or drop them if the scenario says so."""
    stranded = stranded_pairs(network, travellers)
    if not stranded.any():
        return travellers
    ids = list(network.zone_ids)
    ends = Labels(ids, travellers.origin), Labels(ids, travellers.destination)
    remedy = (
        "Check closed and banned links, the class's use, and that a two-way road has a row or a "
        "code for each direction"
    )
    if network.turns is not None:
        remedy += "; check the banned turns, and list any U-turn that is needed"
    if not network.through.all():
        remedy += "; set through_zones = true under [network] if routes may cross zones"
    lost = _describe(*ends, travellers.trips, stranded)
    _lose(spec, f"{where}: {lost} have no route.", remedy, notices)
    return dataclasses.replace(
        travellers,
        origin=travellers.origin[~stranded],
        destination=travellers.destination[~stranded],
        trips=travellers.trips[~stranded],
        slope=None if travellers.slope is None else travellers.slope[~stranded],
    )


def _describe(origin: Labels, destination: Labels, trips: Floats, chosen: Flags) -> str:
    rows = np.flatnonzero(chosen)
    pairs = (
        f"{origin.names[origin.codes[row]]}->{destination.names[destination.codes[row]]}"
        for row in rows
    )
    return f"{trips[rows].sum():,.10g} trips ({first_few(pairs, len(rows))})"


def _lose(spec: DemandSpec, problem: str, remedy: str, notices: list[Notice]) -> None:
    if not spec.drop_unroutable:
        raise InputError(
            f"{problem} {remedy}; or set drop_unroutable = true under [[demand]] to leave them out."
        )
    notices.append(Notice("trips_dropped", f"{problem} They are left out."))


def _value_of_time(value: float | str, time_unit: str | None) -> float:
    if not isinstance(value, str):
        return float(value)
    rate = re.fullmatch(r"\s*(\d{1,15}\.?\d{0,15}|\.\d{1,15})\s*/\s*([a-z]+)\s*", value.lower())
    per, unit = seconds_in(rate[2] if rate else None), seconds_in(time_unit)
    if rate is None or per is None or float(rate[1]) == 0:
        raise InputError(
            f'value_of_time cannot be {value!r}. Give a number above 0, or like "18/h".'
        )
    if unit is None:
        raise InputError(
            f"value_of_time = {value!r} needs the network's unit of time. "
            'Set time_unit = "second", "minute" or "hour" under [network].'
        )
    return float(rate[1]) * unit / per
