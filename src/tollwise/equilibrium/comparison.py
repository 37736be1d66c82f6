"""An equilibrium beside the one at zero prices, as tables by link, pair, class and price."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.interface import DEFAULT_GAP
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.sharing import FIT_WORK, TOLERABLE_MISFIT, even_out, share_routes
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solver import Solver
from tollwise.model.arrays import Floats, Ints
from tollwise.model.demand import TravelClass
from tollwise.model.errors import Notice

_AGREEMENT = 1e-6  # how closely the tables must add up to the result's own totals
_TABLE_FIT_WORK = FIT_WORK // 6  # here a fit only says whose flow is whose, and changes no total


class _Side(NamedTuple):
    """What the tables need from one equilibrium. Quantities are in passenger-car units."""

    volume: Floats  # [group, network's link]
    link_time: Floats  # [network's link]; 0 where closed
    turn_time: Floats  # [group] spent in turn penalties
    trips: Floats  # [pair]
    cost: Floats  # [pair] this and the rest are means over its trips
    time: Floats
    price: Floats
    fixed_toll: Floats


class _Member(NamedTuple):
    """A class, as a part of its group."""

    travellers: TravelClass
    group: int
    pairs: slice
    vehicles: float  # in one passenger-car unit of the group


class Comparison:
    """Works on an engine of its own, and keeps only arrays.

    `value_before` is the objective at zero prices, and `notices` say what did not converge.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        layout, engine = snapshot.layout, Engine.holding(snapshot)
        self._snapshot, self._layout, self._problem = snapshot, layout, layout.problem
        self._charged: Floats = snapshot.prices @ self._problem.charges
        self._demand_slope = engine.solver.state.demand.slope
        self.notices: list[Notice] = []
        self.value_before = float(snapshot.totals[totals.VALUE])
        misfit = self._attribute(engine)
        self._after = self._before = self._side(engine.solver)
        if snapshot.prices.any():
            misfit = max(misfit, self._solve_at_zero(engine))
            self._before = self._side(engine.solver)
        self._lost = layout.outward(engine.solver.spread(self._before.trips - self._after.trips))
        if misfit > TOLERABLE_MISFIT:
            message = (
                f"in the tables by class and by pair, about {misfit:.2%} of the flow is not shared "
                "between equal routes by the usual rule, since that fit was cut short. Totals by "
                "link are not affected."
            )
            self.notices.append(Notice("sharing_inexact", message))

    def _attribute(self, engine: Engine) -> float:
        """Share routes by the usual rule, as far as leaves the totals. Returns the misfit."""
        snapshot, solver, vehicles = self._snapshot, engine.solver, self._problem.rates.vehicles
        if engine.size.shares_routes:  # the solve has done it, and has said how well
            return 0.0
        if len(vehicles) > 1 and not snapshot.prices.all():  # at a price of zero, all classes tie
            batch = share_routes(solver, snapshot.asked_gap, True, _TABLE_FIT_WORK)
            misfit = float(batch.totals[0, totals.MISFIT])
        else:
            misfit = even_out(solver, np.ones(len(vehicles), dtype=bool))
        if len(vehicles) == 1 or self._adds_up(solver):
            return misfit
        # Groups of equal road space can always trade routes with no change to any total.
        engine.restore(snapshot)
        return max(even_out(solver, vehicles == own) for own in np.unique(vehicles))

    def _adds_up(self, solver: Solver) -> bool:
        snapshot, rates, trips = self._snapshot, self._problem.rates, solver.state.demand.trips
        change = solver.spread(trips) - snapshot.volume
        charges = self._layout.charges(snapshot.prices)
        time_change = solver.state.traffic.time - snapshot.time
        paid = rates.payers @ snapshot.volume @ np.abs(charges)
        travel_time = rates.vehicles @ (change @ snapshot.time + snapshot.volume @ time_change)
        return bool(
            abs(rates.payers @ change @ charges) <= _AGREEMENT * paid
            and abs(travel_time) <= _AGREEMENT * snapshot.totals[totals.TRAVEL_TIME]
            and np.abs(change.sum(axis=0)).max() <= _AGREEMENT * trips.sum()
        )

    def _solve_at_zero(self, engine: Engine) -> float:
        """Returns the misfit."""
        gap = self._snapshot.asked_gap
        outcome = engine.solve(0 * self._snapshot.prices[None], gap)[0]
        if outcome.gap <= gap and not engine.size.shares_routes:
            several = len(self._problem.groups) > 1
            batch = share_routes(engine.solver, gap, several, _TABLE_FIT_WORK)
            outcome = engine.evaluate(batch, gap)[0]
        if not outcome.gap <= max(gap, DEFAULT_GAP):
            message = (
                f"the equilibrium at zero prices stalled at a relative gap of {outcome.gap:.1e}. "
                "The tables' figures for before are only so exact."
            )
            self.notices.append(Notice("equilibrium_stalled", message))
        self.value_before = float(outcome.value)
        return float(outcome.misfit)

    def _side(self, solver: Solver) -> _Side:
        layout, traffic, demand = self._layout, solver.state.traffic, solver.state.demand
        assert solver.prices is not None

        def skim(by_link: Floats) -> Floats:
            values = np.tile(by_link, (len(layout.pairs), 1))
            return solver.skim(values) if by_link.any() else np.zeros(len(demand.trips))

        volume = solver.spread(demand.trips)
        return _Side(
            volume=layout.outward(volume),
            link_time=layout.outward(traffic.time),
            turn_time=volume @ layout.turn_time,
            trips=demand.trips.copy(),
            cost=demand.cost.copy(),
            time=skim(traffic.time),
            price=skim(layout.charges(solver.prices)),
            fixed_toll=skim(layout.inward(self._problem.fixed_toll)),
        )

    def _members(self) -> Iterator[_Member]:
        """Each class, in the scenario's order. One with no trips is in no group."""
        found = {
            travellers.name: _Member(
                travellers, number, self._layout.pairs[number], float(vehicles)
            )
            for number, group in enumerate(self._problem.groups)
            for travellers, vehicles in zip(group.classes, group.vehicles, strict=True)
        }
        for travellers in self._problem.classes:
            yield found.get(travellers.name, _Member(travellers, 0, slice(0), 0.0))

    @cached_property
    def _payers(self) -> Floats:
        """The full tolls paid on each link, from the result's own flows."""
        return self._layout.outward(self._problem.rates.payers @ self._snapshot.volume)

    @cached_property
    def links(self) -> pd.DataFrame:
        network = self._problem.network
        nodes = np.array(network.node_ids, dtype=object)
        columns = {
            "link_id": list(network.link_ids),
            "from_node": nodes[network.tail],
            "to_node": nodes[network.head],
            "flow": self._layout.outward(self._snapshot.volume.sum(axis=0)),
            "time": self._layout.link_times(self._snapshot.time),
            "price": self._charged,
            "revenue": self._charged * self._payers,
            "fixed_toll": self._problem.fixed_toll,
            "flow_before": self._before.volume.sum(axis=0),
            "time_before": np.where(network.closed, np.inf, self._before.link_time),
        }
        if network.preload is not None:
            columns["preload"] = network.preload
        for member in self._members() if len(self._problem.classes) > 1 else ():
            vehicles = member.vehicles * self._after.volume[member.group]
            columns[f"vehicles.{member.travellers.name}"] = vehicles
        return pd.DataFrame(columns)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        zones = np.array(self._problem.network.zone_ids, dtype=object)
        after, before = self._after, self._before
        tables = [
            pd.DataFrame(
                {
                    "class": travellers.name,
                    "origin": zones[travellers.origin],
                    "destination": zones[travellers.destination],
                    "trips": vehicles * after.trips[pairs],
                    "time": after.time[pairs],
                    "toll": travellers.toll_factor * after.price[pairs],
                    "fixed_toll": travellers.toll_factor * after.fixed_toll[pairs],
                    "cost": after.cost[pairs],
                    "trips_before": vehicles * before.trips[pairs],
                    "time_before": before.time[pairs],
                    "cost_before": before.cost[pairs],
                }
            )
            for travellers, _, pairs, vehicles in self._members()
            if vehicles
        ]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def by_class(self) -> pd.DataFrame:
        after, before = self._after, self._before
        priced = self._problem.priced_links
        rows = []
        for travellers, group, pairs, vehicles in self._members():
            weights = vehicles * np.eye(len(after.volume))[group]
            trips, trips_before = (vehicles * side.trips[pairs].sum() for side in (after, before))
            surplus = travellers.value_of_time * vehicles * self._surplus(travellers, pairs)
            rows.append(
                {
                    "class": travellers.name,
                    "revenue": travellers.toll_factor * weights @ after.volume @ self._charged,
                    **self._traffic(weights, priced),
                    "trips": trips,
                    "trips_before": trips_before,
                    "trips_lost": trips_before - trips,
                    "trips_within_zones": travellers.intrazonal_trips,
                    **self._travel_time(weights),
                    "consumer_surplus": surplus,
                }
            )
        return pd.DataFrame(rows)

    @cached_property
    def by_price(self) -> pd.DataFrame:
        vehicles = self._problem.rates.vehicles
        rows = [
            {
                "price": price.name,
                "value": value,
                "revenue": value * self._payers[price.links] @ price.weights,
                **self._traffic(vehicles, price.links),
                **self._travel_time(vehicles, price.links),
            }
            for price, value in zip(self._problem.prices, self._snapshot.prices, strict=True)
        ]
        return pd.DataFrame(rows, columns=None if rows else ["price", "value", "revenue"])

    def _traffic(self, weights: Floats, links: Ints) -> dict[str, float]:
        """Vehicles crossing some links: before, and then kept, rerouted or no longer travelling."""
        before, kept, lost = (
            float(weights @ volume[:, links].sum(axis=1))
            for volume in (self._before.volume, self._after.volume, self._lost)
        )
        return {
            "traffic_before": before,
            "traffic_kept": kept,
            "traffic_diverted": before - kept - lost,
            "traffic_lost": lost,
        }

    def _travel_time(self, weights: Floats, links: Ints | None = None) -> dict[str, float]:
        """On some links; or on all, and in turning."""

        def time(side: _Side) -> float:
            if links is None:
                return float(weights @ (side.volume @ side.link_time + side.turn_time))
            return float(weights @ side.volume[:, links] @ side.link_time[links])

        return {"travel_time": time(self._after), "travel_time_before": time(self._before)}

    def _surplus(self, travellers: TravelClass, pairs: slice) -> float:
        """The area beside the demand curve between the two costs, in time units."""
        after, before = self._after.trips[pairs], self._before.trips[pairs]
        slope = self._demand_slope[pairs]
        area = (after - before) * (1 if travellers.curve == "exponential" else (after + before) / 2)
        fixed = after * (self._before.cost[pairs] - self._after.cost[pairs])
        return float(np.divide(area, slope, out=fixed, where=slope > 0).sum())
