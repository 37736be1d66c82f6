"""From a scenario, in a file or in memory, to a problem."""

import dataclasses
import numbers
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.io import schema
from tollwise.io.audit import Audit, best_verdicts
from tollwise.io.classes import keep_routable, make_class
from tollwise.io.network import NetworkFile, read_network
from tollwise.io.opening import Inputs
from tollwise.io.text import decode, read_bytes
from tollwise.io.trips import TripFile
from tollwise.io.turns import read_turns
from tollwise.io.zones import Zones
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice, suggest
from tollwise.model.limits import LARGEST_NUMBER, check_size
from tollwise.model.network import Network
from tollwise.model.prices import Price, PriceSet
from tollwise.model.problem import Problem, Provenance
from tollwise.model.routing import captive_demand


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a scenario file, and the files that it names.

    Args:
        path: A scenario in TOML (see docs/scenario.md), or a folder that holds `scenario.toml`.

    Raises:
        InputError: For anything that cannot be used.
    """
    file = Path(path)
    if os.path.isdir(file) and (file / "scenario.toml").exists():  # noqa: PTH112
        file = file / "scenario.toml"
    data = read_bytes(file)
    text, notices = decode(data, str(file)), []
    if not (text.isascii() or b"\0" in data or "\ufffd" not in data.decode(errors="replace")):
        message = (
            f"{file} is not UTF-8, so it is read as Windows-1252. If names look wrong, save "
            "it as UTF-8."
        )
        notices.append(Notice("encoding_assumed", message))
    try:
        scenario = schema.validate(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, RecursionError) as error:
        hint = " Write paths with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{file} is not a valid scenario in TOML: {error}.{hint}") from None
    return _assemble(scenario, file.parent, Provenance(file.name, text), notices)


def build(
    network: Any,
    demand: Any,
    price: Sequence[Mapping[str, Any]] = (),
    *,
    curve: Sequence[Mapping[str, Any]] = (),
    fixed_toll: Sequence[Mapping[str, Any]] = (),
    constraint: Sequence[Mapping[str, Any]] = (),
    objective: str = "revenue",
    quiet: Sequence[str] = (),
) -> Problem:
    """Make a problem with no scenario file. The arguments are its sections: see docs/scenario.md.

    A DataFrame or a dictionary of columns can stand wherever a file name can, and trips can also
    be a square array. Times are in the unit of the links' own, and money in that of the values of
    time.

    Args:
        network: The keys of `[network]`, or just the links.
        demand: The keys of each `[[demand]]`, in a list; or those of one; or just the trips.
        price: The keys of each `[[price]]`.
        curve: Those of each `[[curve]]`.
        fixed_toll: Those of each `[[fixed_toll]]`.
        constraint: Those of each `[[constraint]]`.
        objective: "revenue", "travel_time" or "welfare".
        quiet: The codes of warnings about the input that are not to be given.

    Raises:
        InputError: For anything that cannot be used.
    """
    if not (isinstance(network, Mapping) and "links" in network):
        network = {"links": network}
    if not isinstance(demand, list | tuple):
        section = isinstance(demand, Mapping) and "trips" in demand
        column = section and np.ndim(demand["trips"]) == 1
        demand = [demand if section and not column else {"trips": demand}]
    lists = {
        "demand": demand,
        "curve": curve,
        "price": price,
        "fixed_toll": fixed_toll,
        "constraint": constraint,
    }
    content = {
        key: [rows] if isinstance(rows, Mapping) else list(rows) for key, rows in lists.items()
    }
    settings = {"objective": objective, "quiet": quiet if isinstance(quiet, str) else list(quiet)}
    scenario = schema.validate({**settings, "network": dict(network), **content})
    return _assemble(scenario, Path(), Provenance(), [])


def _assemble(
    scenario: schema.Scenario, folder: Path, provenance: Provenance, notices: list[Notice]
) -> Problem:
    inputs = Inputs(folder)
    audits = [Audit("[network]", scenario.network.ignore)]
    audits += [Audit("[[demand]]", demand.ignore) for demand in scenario.demand]
    try:
        network, classes = _read(scenario, inputs, audits, notices)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None
    except MemoryError:
        raise InputError("the input does not fit in memory. Use a smaller one.") from None
    fixed_toll = np.zeros(len(network.tail))
    for toll in scenario.fixed_toll:
        fixed_toll[network.choose_links(toll.links, "[[fixed_toll]]")] += toll.amount
    prices = tuple(price for spec in scenario.price for price in _prices(network, spec, notices))
    check_size("[[price]]", len(prices), "prices")

    for audit in audits:
        audit.close()
    about_files = [notice for audit in audits for notice in audit.notices]
    notices = list(dict.fromkeys(about_files + notices + captive_demand(network, classes, prices)))
    return Problem(
        network=network,
        classes=classes,
        prices=prices,
        price_set=_price_set(prices, scenario.constraint),
        fixed_toll=fixed_toll,
        objective=scenario.objective,
        warnings=tuple(notice for notice in notices if notice.code not in scenario.quiet),
        provenance=dataclasses.replace(
            provenance,
            files=tuple(inputs.store.digests.items()),
            accounts=best_verdicts(account for audit in audits for account in audit.accounts),
            quieted=tuple(notice for notice in notices if notice.code in scenario.quiet),
        ),
    )


def _read(
    scenario: schema.Scenario, inputs: Inputs, audits: Sequence[Audit], notices: list[Notice]
) -> tuple[Network, tuple[TravelClass, ...]]:
    """`audits` has that of the network, and then each class's."""
    spec = scenario.network
    file = read_network(inputs.network(spec, audits[0]), scenario)
    if spec.turns is not None:
        turns = read_turns(inputs.turns(spec, audits[0]), file.network)
        file.network = dataclasses.replace(file.network, turns=turns)
    network = file.network
    if network.toll.any() and not network.toll_weight and spec.toll_weight is None:
        message = (
            "the network file has tolls, but nobody feels them. Set toll_weight under [network]: "
            "the time that one unit of them is worth, or 0."
        )
        notices.append(Notice("tolls_ignored", message))
    zones, classes = Zones(file, notices), []
    for demand, barred, audit in zip(scenario.demand, file.barred, audits[1:], strict=True):
        if demand.name is None and len(scenario.demand) > 1:
            raise InputError("[[demand]]: with several classes, give each a name.")
        trips = inputs.trips(demand, audit)
        notices += _mismatches(file, trips, demand)
        banned = barred.copy()
        banned[network.choose_links(demand.banned_links, "banned_links")] = True
        made = make_class(demand, trips, zones, banned, network.time_unit, notices)
        classes.append((made, demand, trips.where))
    network = zones.network(spec.through_zones)
    routable = tuple(keep_routable(network, *entry, notices) for entry in classes)
    if not any(len(travellers.trips) for travellers in routable):
        raise InputError(f"{classes[0][2]}: there are no trips between zones. Check it, and scale.")
    return network, routable


def _mismatches(file: NetworkFile, trips: TripFile, demand: schema.DemandSpec) -> Iterator[Notice]:
    """Signs that a network and some trips do not belong together."""
    if len({file.stated_zones, trips.stated_zones} - {None}) > 1:
        message = (
            f"the network states {file.stated_zones:,} zones and {trips.where} states "
            f"{trips.stated_zones:,}. Zones are matched by id; check that the files "
            "belong together."
        )
        yield Notice("count_mismatch", message)
    settled = file.capacity_factor is not None or "scale" in demand.model_fields_set
    own, theirs = file.capacity_hours or 1, trips.hours or 1  # one hour, where nothing is said
    if own != theirs and file.capacity_title and not settled:
        message = (
            f"capacity ({file.capacity_title!r}) seems to be for {own:g} hour(s), and the trips in "
            f"{trips.where} for {theirs:g}. Set capacity_factor under [network], or scale under "
            "[[demand]], so that they agree; 1 will do if they already do."
        )
        yield Notice("unit_mismatch", message)


def _prices(network: Network, spec: schema.PriceSpec, notices: list[Notice]) -> Iterator[Price]:
    where = f"price {spec.name!r}"
    links = network.choose_links(spec.links, where)
    weights = network.length if spec.per == "length" else np.ones(len(network.tail))
    if not weights[links].any():
        raise InputError(f"{where} is per length, but its links have none. Add a length column.")
    if network.closed[links].any():
        closed = network.describe_links(links[network.closed[links]])
        notices.append(Notice("priced_link_closed", f"{where} is on closed link(s) {closed}."))
    groups: dict[str, list[int]] = {}
    for link in links:
        name = f"{spec.name}.{network.link_ids[link]}" if spec.each else spec.name
        groups.setdefault(name, []).append(link)
    for name, own in groups.items():
        yield Price(name, np.array(own), weights[own], spec.min, spec.max, spec.per)


def _price_set(prices: Sequence[Price], constraints: Sequence[schema.ConstraintSpec]) -> PriceSet:
    names = [price.name for price in prices]
    rows, limits = [], []
    for number, constraint in enumerate(constraints, 1):
        where = f"[[constraint]] number {number}"
        if constraint.min is None and constraint.max is None:
            raise InputError(f"{where} limits nothing. Give it a min, a max or both.")
        row = np.zeros(len(names))
        for name, factor in _terms(constraint.terms):
            if name not in names:
                raise InputError(f"{where}: there is no price {name!r}. {suggest(name, names)}")
            if isinstance(factor, bool) or not (
                isinstance(factor, numbers.Real) and abs(float(factor)) <= LARGEST_NUMBER
            ):
                raise InputError(f"{where}: the factor of {name!r} must be a finite number.")
            row[names.index(name)] += factor
        for sign, limit in ((1, constraint.max), (-1, constraint.min)):
            if limit is not None:
                rows.append(sign * row)
                limits.append(sign * limit)
    return PriceSet(
        low=np.array([price.min for price in prices], dtype=np.float64),
        high=np.array([price.max for price in prices], dtype=np.float64),
        rows=np.array(rows, dtype=np.float64).reshape(len(rows), len(names)),
        limits=np.array(limits, dtype=np.float64),
    )


def _terms(terms: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A constraint's terms. TOML reads an unquoted `toll.10` as a nested table."""
    for name, value in terms.items():
        if isinstance(value, Mapping):
            yield from _terms(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
