"""A solver that shares no code with Tollwise. It lists every route, and takes `build`'s arguments.

A spread becomes hundreds of classes. Each chooses routes by a logit model, which is sharpened until
it is as good as Wardrop's rule, and Newton's method finds the link flows.
"""

import copy

import numpy as np
from scipy.stats import norm

_CLASSES = 600
_TEMPERATURES = np.geomspace(10, 3e-4, 16)


def routes_between(tail, head, start, end, seen=()):
    if start == end:
        yield []
    for link in np.flatnonzero(tail == start) if start != end else ():
        if head[link] not in seen:
            for rest in routes_between(tail, head, head[link], end, (*seen, start)):
                yield [link, *rest]


def values_of_time(given):
    if not isinstance(given, dict):
        return np.array([given])
    edges = norm.ppf(np.linspace(0, 1, _CLASSES + 1))
    return given["mean"] * np.diff(norm.cdf(edges - given["sigma"])) * _CLASSES  # each slice's mean


class Market:
    """One class between one pair, in one period. Arrays are by value of time, and then route."""

    def __init__(self, scenario, period, demand, origin, destination, trips):
        links, name = scenario["network"]["links"], demand["name"]
        found = routes_between(links["from_node"], links["to_node"], origin, destination)
        banned = {link - 1 for link in demand.get("banned_links", [])}
        self.uses = np.array(
            [
                np.isin(np.arange(len(links["length"])), own)
                for own in found
                if not banned & set(own)
            ],
            float,
        )
        self.demand, self.worth = demand, values_of_time(demand["value_of_time"])
        self.label = name, str(origin), str(destination)
        self.trips = trips * period["scale"] / len(self.worth)
        self.distance = demand.get("distance_weight", 0) * self.uses @ links["length"]

        def factor(toll):
            return toll.get("toll_factors", {}).get(name, demand["toll_factor"])

        self.fixed = sum(
            factor(own) * self.uses @ links[own["column"]] for own in scenario["fixed_toll"]
        )
        self.units = {}  # by the name of a price: what each route pays for one unit of it
        for price in scenario["price"]:
            if period["name"] in price.get("periods", [period["name"]]):
                own = np.array(price["links"]) - 1
                weights = links["length"][own] if price["per"] == "length" else np.ones(len(own))
                units = self.uses[:, own] @ weights
                units = np.minimum(units, 1) if price["per"] == "trip" else units
                self.units[price["name"] + f".{period['name']}" * price["by_period"]] = (
                    factor(price) * units
                )
        self.pivot = None

    def choose(self, time, prices, temperature):
        self.paid = sum(
            (prices[name] * units for name, units in self.units.items()), 0 * self.distance
        )
        cost = self.uses @ time + self.distance + (self.paid + self.fixed) / self.worth[:, None]
        odds = np.exp((cost.min(axis=1, keepdims=True) - cost) / temperature)
        self.shares = odds / odds.sum(axis=1, keepdims=True)
        self.cost = cost.min(axis=1) - temperature * np.log(odds.mean(axis=1))
        self.made, self.slope = np.full(len(self.worth), self.trips), 0 * self.worth
        self.surplus = -self.made * self.cost
        if self.pivot is not None and (elasticity := self.demand.get("elasticity")):
            rise, rate = elasticity * (self.cost / self.pivot - 1), -elasticity / self.pivot
            if self.demand["curve"] == "exponential":
                self.made = self.trips * np.exp(rise)
                self.slope, self.surplus = rate * self.made, self.made / rate
            else:
                self.made = self.trips * np.maximum(1 + rise, 0)
                self.slope = rate * self.trips * (self.made > 0)
                self.surplus = self.made**2 / (2 * rate * self.trips)
        self.by_route = self.made @ self.shares
        mean = self.shares @ self.uses
        spread = self.uses.T @ (self.by_route[:, None] * self.uses) - mean.T @ (
            self.made[:, None] * mean
        )
        response = spread / temperature + mean.T @ (self.slope[:, None] * mean)
        return self.demand["pce"] * self.by_route @ self.uses, self.demand["pce"] * response


def equilibrium(markets, links, capacity, prices):
    def residual(flow, temperature):
        ratio = (np.maximum(flow, 0) + links["preload"]) / capacity
        time = links["free_flow_time"] * (1 + 0.15 * ratio**4)
        loads, responses = zip(
            *(own.choose(time, prices, temperature) for own in markets), strict=True
        )
        slope = 0.6 * links["free_flow_time"] * ratio**3 / capacity * (flow > 0)
        return flow - sum(loads), np.eye(len(flow)) + sum(responses) * slope, time

    flow = 0 * capacity
    for temperature in _TEMPERATURES:
        error, jacobian, time = residual(flow, temperature)
        for _ in range(200):
            if np.abs(error).max() < 1e-6:
                break
            step, size = np.linalg.solve(jacobian, error), np.linalg.norm(error)
            for length in 0.5 ** np.arange(30):
                error, jacobian, time = residual(flow - length * step, temperature)
                if np.linalg.norm(error) < size:
                    break
            flow = flow - length * step
    assert np.abs(error).max() < 1e-4
    return flow, time


def periods_of(scenario):
    return scenario["period"] or [{"name": "", "weight": 1, "scale": 1, "capacity_factor": 1}]


def solve_period(scenario, period, prices):
    """Return the markets at the current prices; and the markets, flows and times at `prices`."""
    links = scenario["network"]["links"]
    markets = [
        Market(scenario, period, demand, *row)
        for demand in scenario["demand"]
        if demand.get("period", period["name"]) == period["name"]
        for row in zip(*demand["trips"].values(), strict=True)
    ]
    capacity = links["capacity"] * period["capacity_factor"]
    current = {
        name: price["current"]
        for price in scenario["price"]
        for name in prices
        if name.startswith(price["name"])
    }
    _, time = equilibrium(markets, links, capacity, current)
    for market in markets:
        market.pivot = market.cost
        market.choose(time, current, _TEMPERATURES[-1])
    before = [copy.copy(market) for market in markets]
    return before, markets, *equilibrium(markets, links, capacity, prices)


def solve(scenario, prices):
    """Totals by weight, and each period's link flows."""
    totals, flows = np.zeros(5), []
    priced = np.unique(np.concatenate([price["links"] for price in scenario["price"]])) - 1
    for period in periods_of(scenario):
        before, markets, flow, time = solve_period(scenario, period, prices)
        vehicles = sum(own.by_route @ own.uses for own in markets)
        revenue, trips = (
            sum(own.by_route @ own.paid for own in markets),
            sum(own.made.sum() for own in markets),
        )
        figures = (
            revenue,
            vehicles @ time,
            trips,
            _welfare(markets) - _welfare(before),
            vehicles[priced].sum(),
        )
        totals += period["weight"] * np.array(figures)
        flows.append(flow)
    names = "revenue", "travel_time", "trips", "welfare", "throughput"
    return dict(zip(names, totals, strict=True)), np.array(flows)


def _welfare(markets):
    return sum(own.worth @ own.surplus + own.by_route @ (own.paid + own.fixed) for own in markets)
