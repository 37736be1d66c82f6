"""Who takes which of two equal routes, where flows are kept by route."""

import numpy as np
import pandas as pd
import plain_solver
import pytest
from helpers import codes, invoke, linear_links, one_pair, random_problem, some_slow
from pytest import approx

import tollwise
from tollwise.assignment import sharing

TABLES = ("links", "pairs", "by_class", "by_value_of_time", "by_price", "by_zone")
KEYS = ("period", "link_id", "class", "origin", "destination", "low", "price", "zone")


def crowded_grid(seed, spreads=True):
    """Return a scenario on a one-way grid, so crowded that most pairs have several equal routes."""
    rng, node = np.random.default_rng(seed), np.arange(1, 13).reshape(3, 4)

    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    tail = np.append(node[:, :-1], node[:-1])
    head = np.append(node[:, 1:], node[1:])
    count = len(tail)
    links = {
        "from_node": tail,
        "to_node": head,
        "free_flow_time": rng.uniform(3, 4, count),
        "capacity": rng.uniform(70, 110, count),
        "length": rng.uniform(0.5, 2, count),
        "bridge": rng.choice([0, 0, 0, 0.2], count),
        "preload": np.zeros(count),
    }
    pairs = [(a, b) for a in (1, 2, 5) for b in (7, 8, 11, 12)]
    demand = []
    for number in range(3):
        origin, destination = rng.permutation(pairs)[:5].T
        mean = rng.uniform(0.3, 1)
        has_spread = spreads and (number == 0 or rng.random() < 0.6)
        demand.append(
            {
                "name": f"class{number}",
                "trips": {
                    "origin": origin,
                    "destination": destination,
                    "trips": rng.uniform(15, 40, 5),
                },
                "value_of_time": {"mean": mean, "sigma": 0.6} if has_spread else mean,
                "pce": rng.choice([1, 2]),
                "toll_factor": rng.choice([1, 2]),
                "curve": "exponential",
                **maybe(0.3, elasticity=-0.5),
                **maybe(0.3, banned_links=[12]),
            }
        )
    # The links of the gates cut the grid in two, so many routes pay the same at different gates.
    prices = [
        {"name": "north", "links": [2], "per": "crossing"},
        {"name": "south", "links": [5, 8], "per": "crossing"},
        {"name": "area", "links": rng.choice(count, 3, replace=False) + 1, "per": "trip"},
    ]
    return {
        "network": {"links": links},
        "demand": demand,
        "price": [price | {"max": 4, "current": 0, "by_period": False} for price in prices],
        "period": [],
        "fixed_toll": [{"column": "bridge"}][: rng.integers(2)],
        "objective": "revenue",
    }


PRICES = {"north": 0.5, "south": 0.5, "area": 0.3}


def solved(scenario, prices=PRICES, after=None):
    assignment = tollwise.Assignment(tollwise.build(**scenario))
    if after is not None:
        assignment.solve(after)
    return assignment.solve(prices, 1e-12)


def everything(flows):
    """Return all the tables of some flows, with their rows in an order that no input decides."""
    tables = {name: getattr(flows, name) for name in TABLES}
    for by in ("pair", "link"):
        tables[f"select link by {by}"] = flows.select_link([2, 11], by).query("trips > 1e-3")
    for name, table in tables.items():
        tables[name] = table.sort_values([key for key in KEYS if key in table], ignore_index=True)
    return tables | flows.skims()


def assert_same(one, other):
    assert one.keys() == other.keys()
    for name, table in one.items():
        pd.testing.assert_frame_equal(
            table, other[name], check_like=True, rtol=1e-5, atol=1e-3, obj=name
        )


@pytest.mark.parametrize("seed", some_slow(range(24), *range(8, 24)))
def test_no_table_depends_on_the_order_of_classes_or_on_the_solve_before(seed):
    scenario = crowded_grid(seed, spreads=seed % 4 > 0)
    reversed_classes = scenario | {"demand": scenario["demand"][::-1]}
    expected = everything(solved(scenario))
    assert_same(expected, everything(solved(reversed_classes)))
    assert_same(expected, everything(solved(scenario, after=[3, 0, 1])))


@pytest.mark.parametrize("seed", some_slow(range(12), *range(3, 12)))
def test_the_shares_are_those_of_a_logit_choice_among_all_routes(seed):
    """As a logit model is sharpened, its route flows tend to those of greatest entropy."""
    scenario = crowded_grid(seed, spreads=seed % 4 > 0)
    flows = solved(scenario)
    before, after, *_ = plain_solver.solve_period(
        scenario, *plain_solver.periods_of(scenario), PRICES
    )
    priced = np.unique(np.concatenate([price["links"] for price in scenario["price"]])) - 1
    pairs = flows.pairs.set_index(["class", "origin", "destination"])
    users = np.zeros(len(flows.link_flow))
    for market in after:
        lengths = market.uses @ scenario["network"]["links"]["length"]
        mean_length = market.by_route @ lengths / market.by_route.sum()
        assert pairs.distance[market.label] == approx(mean_length, abs=0.01)
        users += (market.by_route * market.uses[:, [1, 10]].sum(axis=1)) @ market.uses
    selected = flows.select_link([2, 11], by="link")
    assert selected.trips.to_numpy() == approx(users[selected.link_id.astype(int) - 1], abs=0.3)
    for name, row in flows.by_class.set_index("class").iterrows():
        vehicles, vehicles_before = (
            sum(market.by_route @ market.uses for market in markets if market.label[0] == name)
            for markets in (after, before)
        )
        assert flows.links[f"vehicles.{name}"].to_numpy() == approx(vehicles, abs=0.3)
        assert row.crossings_before == approx(vehicles_before[priced].sum(), abs=0.3)


def test_two_spreads_share_the_express_lanes_before_they_are_priced(tmp_path):
    invoke("init", "--study", "express-lanes", tmp_path / "study")
    text = (tmp_path / "study/scenario.toml").read_text()
    network = text[text.index("[network]") : text.index("[[period]]")]
    price = '[[price]]\nname = "inbound"\nlinks = { name = "Express inbound" }\nmax = 6\n'
    classes = [
        f'[[demand]]\nname = "{name}"\ntrips = "trips.csv"\ncolumns = {{ trips = "am" }}\n'
        f'scale = 0.5\nvalue_of_time = {{ mean = "{mean}/h", sigma = 0.7 }}\n'
        for name, mean in (("low", 10), ("high", 30))
    ]
    for demand in (classes, classes[::-1]):
        (tmp_path / "study/two.toml").write_text(network + price + "".join(demand))
        flows = tollwise.Assignment(tollwise.load(tmp_path / "study/two.toml")).solve([2.5])
        assert flows.by_class.traffic_before.tolist() == approx([897, 897], abs=1)


def test_at_zero_prices_every_fifth_of_a_spread_takes_the_same_routes():
    flows = solved(crowded_grid(1), dict.fromkeys(PRICES, 0))
    fifths = flows.by_value_of_time.query("`class` == 'class0'")
    assert len(fifths) == 5
    assert fifths.traffic_kept.tolist() == approx([fifths.traffic_kept.mean()] * 5)


@pytest.mark.parametrize("seed", range(4))
def test_a_price_per_trip_of_zero_gives_the_shares_of_the_solver_by_origin(seed):
    by_route = crowded_grid(seed, spreads=False)
    *gates, area = by_route["price"]
    by_origin = by_route | {"price": [*gates, area | {"per": "crossing"}]}
    one, other = (solved(scenario, PRICES | {"area": 0}) for scenario in (by_route, by_origin))
    columns = ["distance", "time", "toll", "time_before"]
    assert one.pairs[columns].to_numpy() == approx(other.pairs[columns].to_numpy(), abs=1e-4)
    vehicles = [flows.links.filter(like="vehicles.").to_numpy() for flows in (one, other)]
    assert vehicles[0] == approx(vehicles[1], abs=1e-3)


def test_no_table_depends_on_the_order_of_periods():
    periods = [{"name": "am", "weight": 2}, {"name": "pm", "weight": 3, "scale": 1.4}]
    one, other = (solved(crowded_grid(2) | {"period": order}) for order in (periods, periods[::-1]))
    assert_same(everything(one), everything(other))


def cars_and_trucks(objective="revenue", **trucks):
    """Return a scenario in which both classes see the same two roads, of which the first is priced.

    Those take 10 + 0.01 x and 20 + 0.02 x. Cars and trucks each make 1,000 passenger-car units.
    The price is paid once a trip, so flows are kept by route.
    """
    return {
        "network": {"links": linear_links((1, 2, 10, 0.01), (1, 2, 20, 0.02), (3, 1, 1, 0))},
        "demand": [
            {"name": "cars", "trips": one_pair(1000)},
            {"name": "trucks", "trips": one_pair(500, origin=3), "pce": 2, **trucks},
        ],
        "price": [{"name": "toll", "links": [1], "max": 60, "per": "trip"}],
        "objective": objective,
    }


@pytest.mark.parametrize("order", [1, -1])
def test_revenue_that_depends_on_the_sharing_follows_the_rule(order):
    """At a toll of y the first road takes (50 - y) / 0.03 units, of which half are trucks'."""
    scenario = cars_and_trucks()
    flows = solved(scenario | {"demand": scenario["demand"][::order]}, [20], after=[45])
    assert flows.revenue == approx(20 * 750)
    assert flows.by_class.set_index("class").revenue.to_dict() == approx(
        {"cars": 20 * 500, "trucks": 20 * 250}
    )
    assert flows.gradient() == approx([0.75 * (50 - 2 * 20) / 0.03], rel=1e-4)
    assert codes(flows) == []
    assert tollwise.solve(flows.problem).prices["toll"] == approx(25, abs=0.01)


def test_a_fit_that_is_cut_short_is_warned_of_and_keeps_the_totals(monkeypatch):
    scenario = crowded_grid(1)
    flows = solved(scenario)
    monkeypatch.setattr(sharing, "_LOADINGS", (1, 1))
    with pytest.warns(tollwise.ConvergenceWarning, match="cut short"):
        links = flows.links
    with pytest.warns(tollwise.ConvergenceWarning, match="cut short"):
        flows.select_link([2])
    units = sum(
        demand["pce"] * links[f"vehicles.{demand['name']}"] for demand in scenario["demand"]
    )
    assert units.to_numpy() == approx(flows.link_flow)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("seed", range(6))
def test_the_tables_keep_the_totals_with_costless_cycles_and_at_loose_gaps(seed, gap):
    spread = {"value_of_time": {"mean": 1, "sigma": 0.6}}
    classes = [spread, {"toll_factor": 2}, {"value_of_time": 3}]
    problem = random_problem(seed, classes, awkward=seed % 2 == 0, nodes=20)
    flows = tollwise.Assignment(problem).solve([1, 2], gap)
    assert flows.links.filter(like="vehicles.").sum(axis=1).to_numpy() == approx(flows.link_flow)
    assert flows.by_class.revenue.sum() == approx(flows.revenue, rel=1e-4)
    assert flows.pairs.trips @ flows.pairs.time == approx(flows.travel_time, rel=1e-4)


def test_routes_too_many_to_list_are_shared():
    """Thirty pairs of like roads in a row make a billion equal routes."""
    roads = [(node, node + 1, 1, 0.01) for node in range(1, 31) for _ in range(2)]
    spread = {"mean": 1, "sigma": 0.5}
    demand = [
        {"name": "far", "trips": one_pair(100, 1, 31), "value_of_time": spread},
        {"name": "near", "trips": one_pair(60, 11, 21), "value_of_time": spread},
    ]
    problem = tollwise.build(linear_links(*roads), demand, [{"name": "a", "links": [1], "max": 1}])
    flows = tollwise.Assignment(problem).solve([0])
    assert flows.links["vehicles.far"].tolist() == approx([50] * 60)
    assert flows.select_link([1], by="link").trips.tolist() == approx([50] + [25] * 58)


@pytest.mark.parametrize("order", [1, -1])
def test_tolls_that_are_equal_but_for_rounding_make_equal_routes(order):
    """One road has three tolls of a third, and the other a single toll of one."""
    links = linear_links((1, 3, 1, 0.01), (3, 4, 1, 0.01), (4, 2, 1, 0.01), (1, 2, 3, 0.03))
    demand = [
        {"name": name, "trips": one_pair(100), "value_of_time": {"mean": mean, "sigma": 0.5}}
        for name, mean in (("low", 1), ("high", 3))
    ]
    scenario = {
        "network": {"links": links | {"bridge": [1 / 3, 1 / 3, 1 / 3, 1]}},
        "demand": demand[::order],
        "fixed_toll": [{"column": "bridge"}],
    }
    assert solved(scenario, []).links["vehicles.low"].tolist() == approx([50] * 4)


@pytest.mark.parametrize("order", [1, -1])
def test_travel_time_that_depends_on_the_sharing_follows_the_rule(order):
    """The first road's length costs both classes 20, so each road takes 1,000 units."""
    scenario = cars_and_trucks(value_of_time={"mean": 1, "sigma": 0.5})
    scenario["network"]["links"]["length"] = [20, 0, 0]
    demand = [travellers | {"distance_weight": 1} for travellers in scenario["demand"]]
    flows = solved(scenario | {"demand": demand[::order]}, [0])
    assert flows.travel_time == approx(750 * 20 + 750 * 40 + 500)
    assert flows.by_class.travel_time.sum() == approx(flows.travel_time)


@pytest.mark.parametrize("seed", range(4))
def test_routes_may_meet_on_links_that_cost_nothing(seed):
    """Turns are such links. Here every link of the grid is followed by one."""
    scenario = crowded_grid(seed)
    links = scenario["network"]["links"]
    middle = 100 + np.arange(len(links["to_node"]))
    roads = links | {"to_node": middle}
    joins = links | {"from_node": middle, "free_flow_time": 0 * middle, "bridge": 0 * middle}
    joined = {name: np.append(roads[name], joins[name]) for name in links}
    one, other = solved(scenario), solved(scenario | {"network": {"links": joined}})
    pd.testing.assert_frame_equal(one.by_class, other.by_class, rtol=1e-5, atol=1e-3)
