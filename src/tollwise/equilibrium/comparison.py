"""An equilibrium beside the one at the current prices, as tables by link, pair, class and price."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.interface import DEFAULT_GAP
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.route_solver import PackedRoutes, RouteSolver, first_entries
from tollwise.equilibrium.sharing import FIT_WORK, TOLERABLE_MISFIT, even_out, share_routes
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solver import Solver
from tollwise.equilibrium.solvers import AnySolver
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
    price: Floats  # these two in time, at the lead's value of time
    fixed_toll: Floats
    paying: Floats  # [group, price] the traffic that pays it, times the weights of its links
    spread_surplus: Floats  # [group] as `RouteSolver.spread_surplus`


class _Member(NamedTuple):
    """A class, as a part of its group."""

    travellers: TravelClass
    group: int
    pairs: slice
    vehicles: float  # in one passenger-car unit of the group


class Comparison:
    """Works on an engine of its own, and keeps only arrays.

    `value_before` is the objective at the current prices, and `notices` say what did not converge.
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
        if (snapshot.prices != self._problem.current).any():
            misfit = max(misfit, self._solve_base_case(engine))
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
        if engine.shares_routes or not isinstance(solver, Solver):  # it is done, or cannot be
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
        charges = self._layout.charges(snapshot.prices, rates.payers)
        time_change = solver.state.traffic.time - snapshot.time
        paid = (snapshot.volume * np.abs(charges)).sum()
        travel_time = rates.vehicles @ (change @ snapshot.time + snapshot.volume @ time_change)
        return bool(
            abs((change * charges).sum()) <= _AGREEMENT * paid
            and abs(travel_time) <= _AGREEMENT * snapshot.totals[totals.TRAVEL_TIME]
            and np.abs(change.sum(axis=0)).max() <= _AGREEMENT * trips.sum()
        )

    def _solve_base_case(self, engine: Engine) -> float:
        """Returns the misfit."""
        gap = self._snapshot.asked_gap
        outcome = engine.solve(self._problem.current[None], gap)[0]
        if outcome.gap <= gap and not engine.shares_routes and isinstance(engine.solver, Solver):
            several = len(self._problem.groups) > 1
            batch = share_routes(engine.solver, gap, several, _TABLE_FIT_WORK)
            outcome = engine.evaluate(batch, gap)[0]
        if not outcome.gap <= max(gap, DEFAULT_GAP):
            message = (
                f"the equilibrium at the current prices stalled at a relative gap of "
                f"{outcome.gap:.1e}. The tables' figures for before are only so exact."
            )
            self.notices.append(Notice("equilibrium_stalled", message))
        self.value_before = float(outcome.value)
        return float(outcome.misfit)

    def _side(self, solver: AnySolver) -> _Side:
        layout, traffic, problem = self._layout, solver.state.traffic, self._problem
        assert solver.prices is not None
        (trips, cost), groups = solver.by_pair(), len(layout.pairs)

        def skim(values: Floats) -> Floats:
            return solver.skim(values) if values.any() else np.zeros(len(trips))

        volume, leads = solver.spread(trips), [group.lead for group in problem.groups]
        fixed = [layout.inward(problem.fixed_tolls_of(own)) / own.value_of_time for own in leads]
        ones = np.ones((1, len(problem.prices)))
        return _Side(
            volume=layout.outward(volume),
            link_time=layout.outward(traffic.time),
            turn_time=volume @ layout.turn_time,
            trips=trips,
            cost=cost,
            time=skim(np.tile(traffic.time, (groups, 1))),
            price=skim(layout.charges(solver.prices, problem.rates.sensitivity)),
            fixed_toll=skim(np.array(fixed)),
            paying=np.array([layout.by_price(own[None], ones) for own in volume]),
            spread_surplus=solver.spread_surplus()
            if isinstance(solver, RouteSolver)
            else np.zeros(groups),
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

    def _revenue_by_link(self) -> Floats:
        """From the result's own flows. A price per trip counts on the link where it falls due."""
        layout, snapshot = self._layout, self._snapshot
        charges = layout.charges(snapshot.prices, self._problem.rates.payers)
        revenue = (charges * snapshot.volume).sum(axis=0)
        if isinstance(snapshot.packed, PackedRoutes):
            entries = first_entries(layout, snapshot.packed.routes)
            revenue += np.einsum("gp,pgl->l", charges[:, layout.pay_links], entries)
        return layout.outward(revenue)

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
            "revenue": self._revenue_by_link(),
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
                    "toll": travellers.value_of_time * after.price[pairs],
                    "fixed_toll": travellers.value_of_time * after.fixed_toll[pairs],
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
        problem, priced = self._problem, self._problem.counted_links
        rows = []
        for travellers, group, pairs, vehicles in self._members():
            weights = vehicles * np.eye(len(after.volume))[group]
            trips, trips_before = (vehicles * side.trips[pairs].sum() for side in (after, before))
            if travellers.sigma:
                surplus = weights @ (after.spread_surplus - before.spread_surplus) * travellers.pce
            else:
                surplus = (
                    travellers.value_of_time * vehicles * self._surplus(travellers, group, pairs)
                )
            factors = problem.toll_factors(travellers)
            rows.append(
                {
                    "class": travellers.name,
                    "revenue": weights @ after.paying @ (factors * self._snapshot.prices),
                    **self._traffic(weights, priced),
                    "trips": trips,
                    "trips_before": trips_before,
                    "trips_lost": trips_before - trips,
                    "trips_within_zones": travellers.intrazonal_trips,
                    **self._travel_time(weights),
                    "consumer_surplus": surplus,
                    "revenue_before": weights @ before.paying @ (factors * problem.current),
                }
            )
        return pd.DataFrame(rows).drop(columns=[] if problem.current.any() else "revenue_before")

    @cached_property
    def by_price(self) -> pd.DataFrame:
        (vehicles, payers, *_), snapshot = self._problem.rates, self._snapshot
        revenues = snapshot.prices * self._layout.by_price(snapshot.volume, payers)
        rows = [
            {
                "price": price.name,
                "value": value,
                "revenue": revenue,
                **self._traffic(vehicles, price.links),
                **self._travel_time(vehicles, price.links),
            }
            for price, value, revenue in zip(
                self._problem.prices, snapshot.prices, revenues, strict=True
            )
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

    def _surplus(self, travellers: TravelClass, group: int, pairs: slice) -> float:
        """The area beside the demand curve between the two costs, in time units."""
        after, before = self._after.trips[pairs], self._before.trips[pairs]
        slope = self._demand_slope[self._layout.cells[group]][: len(after)]
        area = (after - before) * (1 if travellers.curve == "exponential" else (after + before) / 2)
        fixed = after * (self._before.cost[pairs] - self._after.cost[pairs])
        return float(np.divide(area, slope, out=fixed, where=slope > 0).sum())
