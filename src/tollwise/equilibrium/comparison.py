"""An equilibrium beside the one at zero prices, as tables by link, pair, class and price."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tollwise.equilibrium.engine import Engine
from tollwise.model.arrays import Floats, Ints
from tollwise.model.demand import TravelClass


class _Snapshot(NamedTuple):
    """What the tables need from one equilibrium. Quantities are in passenger-car units."""

    volume: Floats  # by group and network link
    link_time: Floats
    trips: Floats  # by pair, like the rest
    cost: Floats
    time: Floats
    price: Floats
    fixed_toll: Floats


class _Member(NamedTuple):
    """A class, as a part of its group."""

    travellers: TravelClass
    group: int
    pairs: Ints
    vehicles: float  # in one passenger-car unit of the group


class Comparison:
    """Takes the equilibrium that an engine holds, and leaves the engine at zero prices."""

    def __init__(self, engine: Engine, gap: float, link_flow: Floats, link_time: Floats) -> None:
        assert engine.prices is not None
        self._engine, self._problem, self._prices = engine, engine.problem, engine.prices
        self._flow, self._time = link_flow, link_time
        self._charged: Floats = self._prices @ self._problem.charges
        self._after = self._before = self._snapshot(gap)
        if self._prices.any():
            self._before = self._snapshot(gap, 0 * self._prices)
        lost = engine.spread(self._before.trips - self._after.trips)
        self._lost = np.array([engine.layout.outward(row) for row in lost])

    def _snapshot(self, gap: float, prices: Floats | None = None) -> _Snapshot:
        engine, layout = self._engine, self._engine.layout
        if prices is not None:
            engine.solve(prices[None], gap)
        engine.share_routes(gap)
        traffic, demand = engine.state.traffic, engine.state.demand

        def skim(by_link: Floats) -> Floats:
            values = np.tile(by_link, (len(layout.groups), 1))
            return engine.skim(values) if by_link.any() else np.zeros(len(demand.trips))

        return _Snapshot(
            volume=np.array([layout.outward(row) for row in engine.spread(demand.trips)]),
            link_time=layout.outward(traffic.time),
            trips=demand.trips.copy(),
            cost=demand.cost.copy(),
            time=skim(traffic.time),
            price=skim(layout.inward(self._charged * (prices is None))),
            fixed_toll=skim(layout.inward(self._problem.fixed_toll)),
        )

    def _members(self) -> Iterator[_Member]:
        layout = self._engine.layout
        found = {
            travellers.name: _Member(travellers, number, layout.pairs[number], float(vehicles))
            for number, group in enumerate(layout.groups)
            for travellers, vehicles in zip(group.classes, group.vehicles, strict=True)
        }
        for travellers in self._problem.classes:
            yield found.get(travellers.name, _Member(travellers, 0, np.zeros(0, dtype=int), 0.0))

    @cached_property
    def links(self) -> pd.DataFrame:
        network = self._problem.network
        nodes = np.array(network.node_ids, dtype=object)
        columns = {
            "link_id": list(network.link_ids),
            "from_node": nodes[network.tail],
            "to_node": nodes[network.head],
            "flow": self._flow,
            "time": self._time,
            "price": self._charged,
            "revenue": self._charged * (self._engine.state.tolls.payers @ self._after.volume),
            "fixed_toll": self._problem.fixed_toll,
            "flow_before": self._before.volume.sum(axis=0),
            "time_before": np.where(network.closed, np.inf, self._before.link_time),
        }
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
            if len(pairs)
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
                    **self._travel_time(weights, slice(None)),
                    "consumer_surplus": surplus,
                }
            )
        return pd.DataFrame(rows)

    @cached_property
    def by_price(self) -> pd.DataFrame:
        vehicles, payers = self._engine.state.demand.vehicles, self._engine.state.tolls.payers
        rows = [
            {
                "price": price.name,
                "value": value,
                "revenue": value * payers @ self._after.volume[:, price.links] @ price.weights,
                **self._traffic(vehicles, price.links),
                **self._travel_time(vehicles, price.links),
            }
            for price, value in zip(self._problem.prices, self._prices, strict=True)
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

    def _travel_time(self, weights: Floats, links: Ints | slice) -> dict[str, float]:
        sides = {"travel_time": self._after, "travel_time_before": self._before}
        return {
            name: float(weights @ side.volume[:, links] @ side.link_time[links])
            for name, side in sides.items()
        }

    def _surplus(self, travellers: TravelClass, pairs: Ints) -> float:
        """The area beside the demand curve between the two costs, in time units."""
        after, before = self._after.trips[pairs], self._before.trips[pairs]
        slope = self._engine.state.demand.slope[pairs]
        area = (after - before) * (1 if travellers.curve == "exponential" else (after + before) / 2)
        fixed = after * (self._before.cost[pairs] - self._after.cost[pairs])
        return float(np.divide(area, slope, out=fixed, where=slope > 0).sum())
