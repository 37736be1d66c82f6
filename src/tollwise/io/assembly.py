"""From a checked scenario to a problem: read each period's files, and put the periods together."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tollwise.io import schema, tariffs
from tollwise.io.audit import Audit, best_verdicts
from tollwise.io.classes import keep_routable, make_class
from tollwise.io.columns import GMNS_LINKS
from tollwise.io.free_flow import length_unit
from tollwise.io.network import NetworkFile, read_network
from tollwise.io.opening import Inputs
from tollwise.io.source import NetworkSource
from tollwise.io.trips import TripFile
from tollwise.io.turns import read_turns
from tollwise.io.zones import Zones
from tollwise.model.accounts import Provenance
from tollwise.model.captions import Captions
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice
from tollwise.model.limits import check_size
from tollwise.model.measures import find_measure
from tollwise.model.network import Network
from tollwise.model.period import Period
from tollwise.model.prices import Price
from tollwise.model.problem import Problem
from tollwise.model.routing import captive_demand

_ONLY_PERIOD = schema.PeriodSpec(name="all")  # of a scenario that names none


def assemble(
    scenario: schema.Scenario, folder: Path, provenance: Provenance, notices: list[Notice]
) -> Problem:
    """`notices` are those so far, and paths start from `folder`."""
    tariffs.check_names(scenario)
    check_size("[[period]]", len(scenario.period), "periods")
    reader = _Reader(scenario, Inputs(folder), notices)
    try:
        parts, prices = reader.read()
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None
    except MemoryError:
        raise InputError("the input does not fit in memory. Use a smaller one.") from None

    for audit in reader.audits:
        audit.close()
    notices = list(
        dict.fromkeys([own for audit in reader.audits for own in audit.notices] + notices)
    )
    counted = np.unique(np.concatenate([part.priced_links for part in parts]))
    return Problem(
        periods=tuple(
            part if len(part.priced_links) == len(counted) else part.changed(counted=counted)
            for part in parts
        ),
        prices=tuple(prices),
        price_set=tariffs.read_price_set(prices, scenario.constraint),
        objective=scenario.objective,
        warnings=tuple(notice for notice in notices if notice.code not in scenario.quiet),
        captions=reader.captions(parts[0].network),
        provenance=dataclasses.replace(
            provenance,
            files=tuple(reader.inputs.store.digests.items()),
            accounts=best_verdicts(own for audit in reader.audits for own in audit.accounts),
            quieted=tuple(notice for notice in notices if notice.code in scenario.quiet),
        ),
    )


class _Reader:
    """Reads each file once, however many periods use it in the same way."""

    def __init__(self, scenario: schema.Scenario, inputs: Inputs, notices: list[Notice]) -> None:
        self._scenario, self.inputs, self._notices = scenario, inputs, notices
        self.audits = [Audit("[network]", scenario.network.ignore)]  # and then each class's
        self.audits += [Audit("[[demand]]", demand.ignore) for demand in scenario.demand]
        self._sources: dict[str, NetworkSource] = {}
        self._trips: dict[int, TripFile] = {}

    def read(self) -> tuple[list[Period], list[Price]]:
        """Return the periods; and all prices, by section, then link, then period."""
        scenario, periods = self._scenario, self._scenario.period or [_ONLY_PERIOD]
        files = [self._network(period) for period in periods]
        for period, file in zip(periods, files, strict=True):
            if not _same_links(file.network, files[0].network):
                raise InputError(
                    f"period {period.name!r} has other links than period {periods[0].name!r}. Give "
                    "each the same links in the same order, with no capacity where one is closed."
                )
            file.network = dataclasses.replace(file.network, link_ids=files[0].network.link_ids)
        zones = Zones(files[0], self._notices)
        classes = [list(self._classes(*both, zones)) for both in zip(periods, files, strict=True)]
        parts: list[Period] = []
        order: dict[tuple[int, str], tuple[tuple[int, int, int], Price]] = {}
        for number, (period, file, own) in enumerate(zip(periods, files, classes, strict=True)):
            file.network = zones.network(file.network, scenario.network.through_zones)
            prices = []
            for section, spec in enumerate(scenario.price):
                if tariffs.applies(spec.periods, period.name):
                    for place, price in tariffs.read_prices(
                        file.network, spec, period.name, self._notices
                    ):
                        prices.append(price)
                        order.setdefault((section, price.name), ((section, place, number), price))
            check_size("[[price]]", len(order), "prices")
            parts.append(self._period(period, file, own, prices))
        return parts, [price for _, price in sorted(order.values(), key=lambda entry: entry[0])]

    def captions(self, network: Network) -> Captions:
        """Once all has been read."""
        scenario, source = self._scenario, next(iter(self._sources.values()))
        valued = any("value_of_time" in demand.model_fields_set for demand in scenario.demand)
        return Captions(
            title=scenario.title.strip(),
            currency=scenario.currency.strip(),
            span=scenario.span.strip(),
            time_unit=network.time_unit or "",
            length_unit=length_unit(source, scenario.network),
            priced_in_time=not valued,
        )

    def _demands(self, period: schema.PeriodSpec) -> dict[int, schema.DemandSpec]:
        """Those of one period, by their place in the scenario."""
        found = {
            at: own
            for at, own in enumerate(self._scenario.demand)
            if tariffs.applies(own.period, period.name)
        }
        if not found:
            raise InputError(f"period {period.name!r} has no [[demand]]. Add one, or remove it.")
        if len(found) > 1 and any(demand.name is None for demand in found.values()):
            raise InputError("[[demand]]: with several classes, give each a name.")
        return found

    def _network(self, period: schema.PeriodSpec) -> NetworkFile:
        spec = self._scenario.network
        own = {
            "columns": GMNS_LINKS.own_names(spec.columns) | GMNS_LINKS.own_names(period.columns),
            "rows": spec.rows | period.rows,
        }
        spec, key = spec.model_copy(update=own), repr(own)
        if key not in self._sources:
            self._sources[key] = self.inputs.network(spec, self.audits[0])
        demands = list(self._demands(period).values())
        scenario = self._scenario.model_copy(update={"network": spec, "demand": demands})
        file = read_network(self._sources[key], scenario, period.capacity_factor)
        if spec.turns is not None:
            turns = read_turns(self.inputs.turns(spec, self.audits[0]), file.network)
            file.network = dataclasses.replace(file.network, turns=turns)
        self._check_file_tolls(file, self._sources[key])
        return file

    def _check_file_tolls(self, file: NetworkFile, source: NetworkSource) -> None:
        """The column `toll` is felt just once: through `toll_weight`, or as a fixed toll."""
        network, table = file.network, source.links
        if not network.toll.any():
            return
        columns = (toll.column for toll in self._scenario.fixed_toll if toll.column)
        fixed = any(table.find(name) is table.roles["toll"] for name in columns)
        if fixed and network.toll_weight:
            message = (
                f"{table.title('toll')!r} is charged twice: as a [[fixed_toll]], and through "
                "toll_weight. Set toll_weight = 0 under [network]."
            )
            self._notices.append(Notice("column_doubtful", message))
        elif not (fixed or network.toll_weight) and self._scenario.network.toll_weight is None:
            message = (
                "the network file has tolls, but nobody feels them. If they are in money, add "
                f'[[fixed_toll]] with column = "{table.title("toll")}". Or set toll_weight under '
                "[network]: the time that one unit of them is worth, or 0."
            )
            self._notices.append(Notice("tolls_ignored", message))

    def _classes(
        self, period: schema.PeriodSpec, file: NetworkFile, zones: Zones
    ) -> Iterator[tuple[TravelClass, schema.DemandSpec, str]]:
        for (at, demand), barred in zip(self._demands(period).items(), file.barred, strict=True):
            if at not in self._trips:
                self._trips[at] = self.inputs.trips(demand, self.audits[at + 1])
            trips, banned = self._trips[at], barred.copy()
            if period.scale != 1:
                demand = demand.model_copy(update={"scale": demand.scale * period.scale})
            self._notices += _mismatches(file, trips, demand)
            banned[file.network.choose_links(demand.banned_links, "banned_links")] = True
            made = make_class(demand, trips, zones, banned, file.network.time_unit, self._notices)
            yield made, demand, trips.where

    def _period(
        self,
        period: schema.PeriodSpec,
        file: NetworkFile,
        made: list[tuple[TravelClass, schema.DemandSpec, str]],
        prices: list[Price],
    ) -> Period:
        scenario, network, notices = self._scenario, file.network, self._notices
        classes = tuple(keep_routable(network, *entry, notices) for entry in made)
        when = f" in period {period.name!r}" * bool(scenario.period)
        if not any(len(travellers.trips) for travellers in classes):
            raise InputError(
                f"{made[0][2]}: there are no trips between zones{when}. Check it, and scale."
            )
        fixed_toll, classes = tariffs.with_fixed_tolls(
            network, classes, scenario.fixed_toll, period.name
        )
        if find_measure(scenario.objective).grows_with_prices:
            notices += captive_demand(network, classes, prices, when)
        return Period(
            network=network,
            classes=classes,
            prices=tuple(prices),
            fixed_toll=fixed_toll,
            name=period.name if scenario.period else "",
            weight=period.weight,
            targets=tuple(tariffs.read_targets(file, scenario.target, period.name, notices)),
        )


def _same_links(one: Network, other: Network) -> bool:
    ends = np.array_equal(one.tail, other.tail) and np.array_equal(one.head, other.head)
    return ends and one.node_ids == other.node_ids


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
