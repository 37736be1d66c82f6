"""From a checked scenario to a problem: read each period's files, and put the periods together."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tollwise.io import schema
from tollwise.io.demand.classes import keep_routable, make_class
from tollwise.io.demand.trip_files import read_trip_file
from tollwise.io.demand.zones import Zones
from tollwise.io.network.access import barred_links
from tollwise.io.network.builder import NetworkFile, build_network, with_capacity_factor
from tollwise.io.network.free_flow import length_unit_name
from tollwise.io.network.network_files import read_network_source, read_turn_table
from tollwise.io.network.turns import read_turns
from tollwise.io.scenario import tariffs
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.sources.paths import Store
from tollwise.io.sources.trips import TripFile
from tollwise.io.tabular.audit import Audit, best_verdicts
from tollwise.io.tabular.columns import GMNS_LINKS
from tollwise.io.tabular.table import Table
from tollwise.io.tabular.units import stated_hours
from tollwise.model.accounts import Provenance
from tollwise.model.arrays import Flags
from tollwise.model.captions import Captions
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice
from tollwise.model.limits import MEMORY_REMEDY, check_size
from tollwise.model.measures import find_measure
from tollwise.model.network import Network
from tollwise.model.period import Period
from tollwise.model.price import Price
from tollwise.model.problem import Problem
from tollwise.model.resources import memory_limit
from tollwise.model.routing import captive_demand

_ONLY_PERIOD = schema.PeriodSpec(name="all")  # of a scenario that names none


def assemble(
    scenario: schema.Scenario, folder: Path, provenance: Provenance, notices: list[Notice]
) -> Problem:
    """Return the problem of a scenario whose paths start from `folder`.

    `notices` are the warnings so far.
    """
    check_size("[[period]]", len(scenario.period), "periods")
    tariffs.check_names(scenario)
    # The error is raised once the `MemoryError` is gone, and with it all that had been read.
    with contextlib.suppress(MemoryError):
        try:
            return _problem(scenario, Store(folder), provenance, notices)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None
    raise InputError(
        f"the input does not fit in the {memory_limit() / 1e9:,.2f} GB of memory that this process "
        f"may use. {MEMORY_REMEDY}"
    )


def _problem(
    scenario: schema.Scenario, store: Store, provenance: Provenance, notices: list[Notice]
) -> Problem:
    reader = _Reader(scenario, store, notices)
    parts, prices = reader.read()
    for audit in reader.audits:
        audit.close()
    audited = [notice for audit in reader.audits for notice in audit.notices]
    notices = list(dict.fromkeys(audited + notices))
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
            files=tuple(store.digests.items()),
            accounts=best_verdicts(own for audit in reader.audits for own in audit.accounts),
            quieted=tuple(notice for notice in notices if notice.code in scenario.quiet),
        ),
    )


@dataclass
class _Draft:
    """What can be known of a period before all periods' trips have settled the zones."""

    spec: schema.PeriodSpec
    file: NetworkFile
    capacity_factor: float | None  # if the scenario or a side file gives one
    demands: dict[int, schema.DemandSpec]  # by their place in the scenario
    barred: list[Flags]  # [class][link] beyond the links that are closed to all
    prices: list[Price]


class _Reader:
    """Reads a scenario's periods. Those that use a file in the same way share what it gives."""

    def __init__(self, scenario: schema.Scenario, store: Store, notices: list[Notice]) -> None:
        self._scenario, self._store, self._notices = scenario, store, notices
        self.audits = [Audit("[network]", scenario.network.ignore)]  # and then each class's
        self.audits += [Audit("[[demand]]", demand.ignore) for demand in scenario.demand]
        self._sources: dict[str, NetworkSource] = {}  # by a period's columns and rows
        self._files: dict[tuple[str, bytes], NetworkFile] = {}  # by those, and its unused links
        self._trips: dict[int, TripFile] = {}
        self._prices = tariffs.PriceReader(scenario.price, notices)

    def read(self) -> tuple[list[Period], list[Price]]:
        """Return the periods; and all prices, by section, then link, then period."""
        drafts = [self._draft(spec) for spec in self._scenario.period or [_ONLY_PERIOD]]
        zones = Zones(drafts[0].file, self._notices)
        classes = [list(self._classes(draft, zones)) for draft in drafts]
        for file in self._files.values():
            file.network = zones.network(file.network, self._scenario.network.through_zones)
        scaled = functools.cache(with_capacity_factor)
        periods = [
            self._period(draft, scaled(draft.file.network, draft.capacity_factor or 1), made)
            for draft, made in zip(drafts, classes, strict=True)
        ]
        return periods, self._prices.in_order()

    def captions(self, network: Network) -> Captions:
        """Once all has been read."""
        scenario, source = self._scenario, next(iter(self._sources.values()))
        valued = any("value_of_time" in demand.model_fields_set for demand in scenario.demand)
        return Captions(
            title=scenario.title.strip(),
            currency=scenario.currency.strip(),
            span=scenario.span.strip(),
            time_unit=network.time_unit or "",
            length_unit=length_unit_name(source.length_unit),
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

    def _draft(self, period: schema.PeriodSpec) -> _Draft:
        spec, demands = self._scenario.network, self._demands(period)
        columns = GMNS_LINKS.own_names(spec.columns) | GMNS_LINKS.own_names(period.columns)
        spec = spec.model_copy(update={"columns": columns, "rows": spec.rows | period.rows})
        choice = repr((spec.columns, spec.rows))
        if choice not in self._sources:
            self._sources[choice] = read_network_source(self._store, spec, self.audits[0])
        source = self._sources[choice]
        barred = barred_links(source, list(demands.values()))
        unused = np.all(barred, axis=0)
        if (key := (choice, unused.tobytes())) not in self._files:
            self._files[key] = self._network(source, unused, period)
        file = self._files[key]
        # The period's factor on capacity multiplies the scenario's, and replaces a side file's.
        factors = [factor for factor in (spec.capacity_factor, period.capacity_factor) if factor]
        factor = math.prod(factors) if factors else source.capacity_factor
        prices = self._prices.read(file.network, period.name)
        return _Draft(period, file, factor, demands, [links & ~unused for links in barred], prices)

    def _network(
        self, source: NetworkSource, unused: Flags, period: schema.PeriodSpec
    ) -> NetworkFile:
        """Build a period's network. Its links must be the first period's, and take their ids."""
        spec, file = self._scenario.network, build_network(source, self._scenario, unused)
        first, turns = next(iter(self._files.values()), file).network, None
        if not _same_links(file.network, first):
            raise InputError(
                f"period {period.name!r} has other links than period "
                f"{self._scenario.period[0].name!r}. Give each the same links in the same order, "
                "with no capacity where one is closed."
            )
        if spec.turns is not None:
            turns = read_turns(read_turn_table(self._store, spec, self.audits[0]), file.network)
        file.network = dataclasses.replace(file.network, link_ids=first.link_ids, turns=turns)
        self._check_file_tolls(file.network, source.links)
        return file

    def _check_file_tolls(self, network: Network, table: Table) -> None:
        """The column `toll` is felt just once: through `toll_weight`, or as a fixed toll."""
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

    def _classes(self, draft: _Draft, zones: Zones) -> Iterator[TravelClass]:
        network = draft.file.network
        for (at, demand), banned in zip(draft.demands.items(), draft.barred, strict=True):
            if at not in self._trips:
                self._trips[at] = read_trip_file(self._store, demand, self.audits[at + 1])
            if draft.spec.scale != 1:
                demand = demand.model_copy(update={"scale": demand.scale * draft.spec.scale})
            trips = self._trips[at]
            self._notices += _mismatches(draft, trips, demand)
            banned[network.choose_links(demand.banned_links, "banned_links")] = True
            yield make_class(demand, trips, zones, banned, network.time_unit, self._notices)

    def _period(self, draft: _Draft, network: Network, made: list[TravelClass]) -> Period:
        scenario, period, notices = self._scenario, draft.spec, self._notices
        unscaled = draft.file.network  # it has the same routes, and other periods share its graph
        classes = tuple(
            keep_routable(unscaled, travellers, demand, self._trips[at].where, notices)
            for travellers, (at, demand) in zip(made, draft.demands.items(), strict=True)
        )
        when = f" in period {period.name!r}" if scenario.period else ""
        if not any(len(travellers.trips) for travellers in classes):
            cause = f"there are no trips between zones{when}. Check it, and scale."
            raise InputError(f"{self._trips[min(draft.demands)].where}: {cause}")
        tolls = [toll for toll in scenario.fixed_toll if tariffs.applies(toll.periods, period.name)]
        fixed_toll, classes = tariffs.with_fixed_tolls(network, classes, tolls)
        if find_measure(scenario.objective).grows_with_prices:
            notices += captive_demand(unscaled, classes, draft.prices, when)
        return Period(
            network=network,
            classes=classes,
            prices=tuple(draft.prices),
            fixed_toll=fixed_toll,
            name=period.name if scenario.period else "",
            weight=period.weight,
            targets=tuple(tariffs.read_targets(network, scenario.target, period.name, notices)),
        )


def _same_links(one: Network, other: Network) -> bool:
    ends = np.array_equal(one.tail, other.tail) and np.array_equal(one.head, other.head)
    return ends and one.node_ids == other.node_ids


def _mismatches(draft: _Draft, trips: TripFile, demand: schema.DemandSpec) -> Iterator[Notice]:
    """Signs that a network and some trips do not belong together."""
    source, title = draft.file.source, draft.file.source.links.title("capacity")
    if len({source.stated_zones, trips.stated_zones} - {None}) > 1:
        message = (
            f"the network states {source.stated_zones:,} zones and {trips.where} states "
            f"{trips.stated_zones:,}. Zones are matched by id; check that the files "
            "belong together."
        )
        yield Notice("count_mismatch", message)
    settled = draft.capacity_factor is not None or "scale" in demand.model_fields_set
    own, theirs = stated_hours(title) or 1, trips.hours or 1  # one hour, where nothing is said
    if own != theirs and title and not settled:
        message = (
            f"capacity ({title!r}) seems to be for {own:g} hour(s), and the trips in "
            f"{trips.where} for {theirs:g}. Set capacity_factor under [network], or scale under "
            "[[demand]], so that they agree; 1 will do if they already do."
        )
        yield Notice("unit_mismatch", message)
