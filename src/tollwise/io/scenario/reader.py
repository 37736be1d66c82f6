"""Read the files that a checked scenario names, and put them together as a `Problem`.

`load` and `build` call `assemble`. A problem has one or more periods, such as the morning peak,
each with its network, classes of travellers and prices. They are read in three passes, because all
periods have the same zones, and those depend on the trips:

- First, each period's network and prices are read into a `_Draft`.
- Second, every class's trips are read and matched to zones.
- Third, the zones are put on the networks, and each period is finished and checked for routes.

The `Store` finds and opens files. An `Audit` records what became of every column in the files of
one section, and warns of any that was not read. A `Notice` is a warning for the user.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tollwise.core.arrays import Flags
from tollwise.core.errors import InputError, Notice
from tollwise.core.limits import MEMORY_REMEDY, check_size
from tollwise.core.resources import memory_limit
from tollwise.io import schema
from tollwise.io.demand.classes import keep_routable, make_class, read_trip_file
from tollwise.io.demand.zones import Zones
from tollwise.io.network.access import barred_links
from tollwise.io.network.builder import LoadedNetwork, build_network, with_capacity_factor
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
from tollwise.model.captions import Captions
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.measures import find_measure
from tollwise.model.network.network import Network
from tollwise.model.network.routing import captive_demand
from tollwise.model.period import Period
from tollwise.model.pricing.price import Price
from tollwise.model.problem import Problem
from tollwise.model.provenance import Provenance

# A scenario with no `[[period]]` is read as if it had just this one.
_ONLY_PERIOD = schema.PeriodSpec(name="all")


def assemble(
    scenario: schema.Scenario, folder: Path, provenance: Provenance, notices: list[Notice]
) -> Problem:
    """Return the problem of a scenario whose paths start from `folder`.

    `notices` are the warnings so far.
    """
    check_size("[[period]]", len(scenario.period), "periods")
    tariffs.check_names(scenario)
    # The `MemoryError` is dropped before our error is raised, which frees all that had been read.
    with contextlib.suppress(MemoryError):
        try:
            return _Reader(scenario, Store(folder), notices).problem(provenance)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None
    raise InputError(
        f"the input does not fit in the {memory_limit() / 1e9:,.2f} GB of memory that this process "
        f"may use. {MEMORY_REMEDY}"
    )


@dataclass
class _Draft:
    """What can be known of a period before the trips of all periods have settled the zones."""

    spec: schema.PeriodSpec
    base: LoadedNetwork  # the network before any factor on capacity, which periods may share
    capacity_factor: float | None  # None unless the scenario or the network's files give one
    demands: dict[int, schema.DemandSpec]  # the period's sections, by their index in the scenario
    barred: list[Flags]  # [class][link] the links barred to a class, but not to all classes
    prices: list[Price]


class _Reader:
    """Reads a scenario's periods. Periods that read a file in the same way share the result."""

    def __init__(self, scenario: schema.Scenario, store: Store, notices: list[Notice]) -> None:
        self._scenario, self._store, self._notices = scenario, store, notices
        self._network_audit = Audit("[network]", scenario.network.ignore)
        self._demand_audits = [Audit("[[demand]]", demand.ignore) for demand in scenario.demand]
        # Tables are kept by a period's choice of columns and rows. Networks are kept by that choice
        # and by the links that no class uses in the period, since those links are closed.
        self._sources: dict[str, NetworkSource] = {}
        self._networks: dict[tuple[str, bytes], LoadedNetwork] = {}
        self._trips: dict[int, TripFile] = {}  # by the index of a `[[demand]]`
        self._prices = tariffs.PriceReader(scenario.price, notices)

    def problem(self, provenance: Provenance) -> Problem:
        """Read all of the input, and return the problem with its warnings."""
        scenario = self._scenario
        drafts = [self._draft(spec) for spec in scenario.period or [_ONLY_PERIOD]]
        periods = self._periods(drafts)
        audits = [self._network_audit, *self._demand_audits]
        for audit in audits:
            audit.close()
        audited = [notice for audit in audits for notice in audit.notices]
        notices = dict.fromkeys(audited + self._notices)  # periods may repeat a warning
        prices = self._prices.in_order()
        return Problem(
            periods=periods,
            prices=tuple(prices),
            price_set=tariffs.read_price_set(prices, scenario.constraint),
            objective=scenario.objective,
            warnings=tuple(notice for notice in notices if notice.code not in scenario.quiet),
            captions=_captions(scenario, drafts[0].base),
            provenance=dataclasses.replace(
                provenance,
                files=tuple(self._store.digests.items()),
                accounts=best_verdicts(account for audit in audits for account in audit.accounts),
                quieted=tuple(notice for notice in notices if notice.code in scenario.quiet),
            ),
        )

    def _periods(self, drafts: list[_Draft]) -> tuple[Period, ...]:
        """Read the trips, put their zones on the networks, and return the finished periods."""
        zones = Zones(drafts[0].base, self._notices)
        classes = [list(self._classes(draft, zones)) for draft in drafts]
        for loaded in self._networks.values():
            loaded.network = zones.network(loaded.network, self._scenario.network.through_zones)
        scaled = functools.cache(with_capacity_factor)  # so equal factors share one network
        periods = [
            self._period(draft, scaled(draft.base.network, draft.capacity_factor or 1), travellers)
            for draft, travellers in zip(drafts, classes, strict=True)
        ]
        # Every period counts the traffic on the links that are priced in any period.
        priced = np.unique(np.concatenate([period.priced_links for period in periods]))
        return tuple(
            period if len(period.priced_links) == len(priced) else period.changed(counted=priced)
            for period in periods
        )

    def _draft(self, period: schema.PeriodSpec) -> _Draft:
        """Read one period's network and prices, and find which classes travel in the period."""
        demands = _demands_in(self._scenario, period.name)
        spec = self._scenario.network
        columns = GMNS_LINKS.by_role(spec.columns) | GMNS_LINKS.by_role(period.columns)
        spec = spec.model_copy(update={"columns": columns, "rows": spec.rows | period.rows})
        choice = repr((spec.columns, spec.rows))
        if choice not in self._sources:
            self._sources[choice] = read_network_source(self._store, spec, self._network_audit)
        source = self._sources[choice]
        barred = barred_links(source, list(demands.values()))
        unused = np.all(barred, axis=0)
        if (key := (choice, unused.tobytes())) not in self._networks:
            self._networks[key] = self._network(source, unused, period)
        base = self._networks[key]
        # The period's factor on capacity multiplies the scenario's. Either replaces a factor that
        # comes with the network's files.
        factors = [factor for factor in (spec.capacity_factor, period.capacity_factor) if factor]
        factor = math.prod(factors) if factors else source.capacity_factor
        prices = self._prices.read(base.network, period.name)
        return _Draft(period, base, factor, demands, [links & ~unused for links in barred], prices)

    def _network(
        self, source: NetworkSource, unused: Flags, period: schema.PeriodSpec
    ) -> LoadedNetwork:
        """Build a period's network. Its links must be the first period's, and take their ids."""
        spec = self._scenario.network
        loaded = build_network(source, self._scenario, unused)
        network = loaded.network
        first = next(iter(self._networks.values()), loaded).network
        same_ends = np.array_equal([network.tail, network.head], [first.tail, first.head])
        if not same_ends or network.node_ids != first.node_ids:
            raise InputError(
                f"period {period.name!r} has other links than period "
                f"{self._scenario.period[0].name!r}. Give each the same links in the same order, "
                "with no capacity where one is closed."
            )
        turns = None
        if spec.turns is not None:
            turns = read_turns(read_turn_table(self._store, spec, self._network_audit), network)
        loaded.network = dataclasses.replace(network, link_ids=first.link_ids, turns=turns)
        if network.toll.any():
            self._check_file_tolls(network, source.links)
        return loaded

    def _check_file_tolls(self, network: Network, table: Table) -> None:
        """Warn unless the links' column `toll` is charged just once.

        Travellers can feel it through `toll_weight`, or as a `[[fixed_toll]]` that names it.
        """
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
        """Yield one period's classes, before their routes are checked."""
        network = draft.base.network
        for (index, demand), banned in zip(draft.demands.items(), draft.barred, strict=True):
            if index not in self._trips:
                self._trips[index] = read_trip_file(self._store, demand, self._demand_audits[index])
            if draft.spec.scale != 1:
                demand = demand.model_copy(update={"scale": demand.scale * draft.spec.scale})
            trips = self._trips[index]
            self._notices += _mismatches(draft, trips, demand)
            banned[network.choose_links(demand.banned_links, "banned_links")] = True
            yield make_class(demand, trips, zones, banned, network.time_unit, self._notices)

    def _period(self, draft: _Draft, network: Network, made: list[TravelClass]) -> Period:
        """Return a finished period, given its scaled network and the classes that were `made`."""
        scenario, period, notices = self._scenario, draft.spec, self._notices
        unscaled = draft.base.network  # it has the same routes, and periods share its graph
        classes = tuple(
            keep_routable(unscaled, travellers, demand, self._trips[index].where, notices)
            for travellers, (index, demand) in zip(made, draft.demands.items(), strict=True)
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


def _demands_in(scenario: schema.Scenario, period: str) -> dict[int, schema.DemandSpec]:
    """Return the `[[demand]]` sections that apply in a period, by their index in the scenario."""
    demands = {i: d for i, d in enumerate(scenario.demand) if tariffs.applies(d.period, period)}
    if not demands:
        raise InputError(f"period {period!r} has no [[demand]]. Add one, or remove it.")
    if len(demands) > 1 and any(demand.name is None for demand in demands.values()):
        raise InputError("[[demand]]: with several classes, give each a name.")
    return demands


def _captions(scenario: schema.Scenario, loaded: LoadedNetwork) -> Captions:
    """Return the title and the units with which results are labelled."""
    return Captions(
        title=scenario.title.strip(),
        currency=scenario.currency.strip(),
        span=scenario.span.strip(),
        time_unit=loaded.network.time_unit or "",
        length_unit=length_unit_name(loaded.source.length_unit),
        priced_in_time=all("value_of_time" not in d.model_fields_set for d in scenario.demand),
    )


def _mismatches(draft: _Draft, trips: TripFile, demand: schema.DemandSpec) -> Iterator[Notice]:
    """Yield warnings if a network and some trips state different numbers of zones or hours."""
    source, title = draft.base.source, draft.base.source.links.title("capacity")
    if len({source.stated_zones, trips.stated_zones} - {None}) > 1:
        message = (
            f"the network states {source.stated_zones:,} zones and {trips.where} states "
            f"{trips.stated_zones:,}. Zones are matched by id; check that the files "
            "belong together."
        )
        yield Notice("count_mismatch", message)
    settled = draft.capacity_factor is not None or "scale" in demand.model_fields_set
    # Where a title states no period, it is taken to be one hour.
    capacity_hours, trip_hours = stated_hours(title) or 1, trips.hours or 1
    if capacity_hours != trip_hours and title and not settled:
        message = (
            f"capacity ({title!r}) seems to be for a {capacity_hours:g}-hour period, and the trips "
            f"in {trips.where} for a {trip_hours:g}-hour one. Set capacity_factor under [network], "
            "or scale under [[demand]], so that they agree; 1 will do if they already do."
        )
        yield Notice("unit_mismatch", message)
