"""Make a class of travellers from one `[[demand]]` section and its trips.

The scenario's reader takes three steps. `read_trip_file` opens the trips. `make_class` matches them
to zones and adds them up by origin-destination pair. Once all classes have settled which nodes
routes may cross, `keep_routable` checks that every pair has a route.

No trip is lost in silence. Trips with an unknown zone or no route are an error, unless the scenario
sets `drop_unroutable`, and then a warning counts them. Warnings are appended to `notices`.
"""

import dataclasses
import re

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.errors import InputError, Notice, first_few
from tollwise.core.formatting import counted
from tollwise.core.units import seconds_in
from tollwise.io.demand.zones import Zones
from tollwise.io.network.free_flow import require_time_unit
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.files import open_file
from tollwise.io.sources.paths import Store
from tollwise.io.sources.trips import TripFile, from_array, read_trips
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import TRIPS
from tollwise.io.tabular.table import Labels
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.network.network import Network
from tollwise.model.network.routing import stranded_pairs


def read_trip_file(store: Store, spec: DemandSpec, audit: Audit) -> TripFile:
    """Return one class's trips, from a file, a table in memory or a square array."""
    no_rows = "[[demand]]: rows chooses from a table, and not from {}. Remove it."
    if isinstance(spec.trips, np.ndarray) and spec.trips.dtype.names is None:
        if spec.rows:
            raise InputError(no_rows.format("an array"))
        return from_array("the trips array", spec.trips)
    file = open_file(store, spec.trips, TRIPS, spec, "demand", "trips")
    if file.format.trips is None:
        return read_trips(file.grid(), spec, audit)
    if spec.rows:
        raise InputError(no_rows.format(file.where))
    assert isinstance(file.options, DemandSpec)
    return file.format.trips(file, file.options, audit)


def make_class(
    spec: DemandSpec,
    file: TripFile,
    zones: Zones,
    banned: Flags,
    time_unit: str | None,
    notices: list[Notice],
) -> TravelClass:
    """Return a class whose origin-destination pairs are distinct and sorted.

    `banned` marks the links that the class may not use. Trips within a zone are only counted.
    """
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
            for ids, zone in ((file.origin, origin), (file.destination, destination))
            for code in np.unique(ids.codes[used & (zone < 0)])
        )
        cause = f"name a zone that is not in the network ({first_few(names, len(names))})"
        lost = _describe(file.origin, file.destination, trips, unknown)
        _lose(spec, f"{file.where}: {lost} {cause}.", "Correct the ids", notices)
    within = used & ~unknown & (origin == destination)
    kept = used & ~unknown & ~within
    # The two zones of a pair are packed into one integer, so that NumPy can sort and merge pairs.
    pairs, pair_of = np.unique(origin[kept] << 32 | destination[kept], return_inverse=True)
    if repeats := len(pair_of) - len(pairs):
        message = f"a pair is repeated in {counted(repeats, 'row')}. The trips are added up."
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
        value_of_time=_value_of_time(spec.value_of_time.mean, time_unit),
        sigma=spec.value_of_time.sigma,
        distance_weight=spec.distance_weight,
        pce=spec.pce,
        toll_factor=spec.toll_factor,
        elasticity=spec.elasticity or None,
        curve=spec.curve,
    )


def keep_routable(
    network: Network, travellers: TravelClass, spec: DemandSpec, where: str, notices: list[Notice]
) -> TravelClass:
    """Return the class without the pairs that have no route, if the scenario allows that."""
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
    """Return the total of the `chosen` rows and their first few pairs, as in "30 trips (1->2)"."""
    rows = np.flatnonzero(chosen)
    pairs = (
        f"{origin.names[origin.codes[row]]}->{destination.names[destination.codes[row]]}"
        for row in rows
    )
    return f"{trips[rows].sum():,.10g} trips ({first_few(pairs, len(rows))})"


def _lose(spec: DemandSpec, problem: str, remedy: str, notices: list[Notice]) -> None:
    """Raise `InputError` for trips that cannot travel, or just warn if they may be dropped."""
    if not spec.drop_unroutable:
        raise InputError(
            f"{problem} {remedy}; or set drop_unroutable = true under [[demand]] to leave them out."
        )
    notices.append(Notice("trips_dropped", f"{problem} They are left out."))


def _value_of_time(value: float | str, time_unit: str | None) -> float:
    """Return a value of time in money per `time_unit`, given a number or a rate like "18/h"."""
    if not isinstance(value, str):
        return float(value)
    rate = re.fullmatch(r"\s*(\d{1,15}\.?\d{0,15}|\.\d{1,15})\s*/\s*([a-z]+)\s*", value.lower())
    per = seconds_in(rate[2] if rate else None)
    if rate is None or per is None or float(rate[1]) == 0:
        raise InputError(
            f'value_of_time cannot be {value!r}. Give a number above 0, or like "18/h".'
        )
    return float(rate[1]) * require_time_unit(time_unit, f"value_of_time = {value!r}") / per
