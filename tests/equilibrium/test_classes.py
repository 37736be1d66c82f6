"""Classes, elastic demand, welfare, and the gradients of them all."""

import numpy as np
import pytest
from helpers import imbalance, linear_links, one_pair, random_problem, refused, two_routes
from pytest import approx

import tollwise

# With 2000 - 40 c trips on the two routes, and toll y, by hand:
#   the priced road carries x1 = 100 (c - 10 - y), and the free one x2 = 50 (c - 20),
#   so c = (4000 + 100 y) / 190 and x1 = (210000 - 9000 y) / 190.
SLOPED = one_pair(2000, slope=40)


def solved(problem, prices):
    return tollwise.Assignment(problem).solve(prices, gap=1e-13)


def test_monopoly_toll():
    solution = tollwise.solve(two_routes(SLOPED), prove=1e-4)
    assert solution.prices["toll"] == approx(210000 / 18000, rel=1e-4)
    assert solution.value == approx(210000**2 / (4 * 9000 * 190), rel=1e-9)
    assert solution.status == "proved"


def test_second_best_welfare_toll():
    """Verhoef, Nijkamp and Rietveld: y = x1 t1' - x2 t2' B / (B + t2'), where B is 1 / slope."""
    solution = tollwise.solve(two_routes(SLOPED, "welfare", min=-5))
    priced, free = solution.flows.link_flow
    assert solution.prices["toll"] == approx(0.01 * priced - 0.02 * free * 0.025 / 0.045, rel=1e-4)
    first_best = tollwise.solve(first_best_problem()).value
    assert 0 < solution.value < solution.bound == approx(first_best)


def first_best_problem():
    links = linear_links((1, 2, 10, 0.01), (1, 2, 20, 0.02))
    prices = [{"name": "toll", "links": [1, 2], "each": True, "max": 60}]
    return tollwise.build(links, SLOPED, prices, objective="welfare")


def test_first_best_welfare_is_proved():
    """By hand, both marginal costs equal inverse demand at 600 / 23."""
    solution = tollwise.solve(first_best_problem())
    assert solution.flows.link_flow == approx([18500 / 23, 3500 / 23], rel=1e-5)
    assert list(solution.prices.values()) == approx(
        solution.flows.link_flow * [0.01, 0.02], rel=1e-5
    )
    assert solution.status == "proved"


def test_results_against_zero_prices():
    flows = solved(two_routes({"trips": SLOPED, "value_of_time": 2}, "welfare"), [19])
    before, after = 4000 / 190, 4950 / 190
    trips_before, trips = 2000 - 40 * before, 2000 - 40 * after
    kept, crossing = 124500 / 190, 210000 / 190
    (cars,), (toll,), (pair,) = (
        table.to_dict("records") for table in (flows.by_class, flows.by_price, flows.pairs)
    )
    assert cars["consumer_surplus"] == approx(-2 * (after - before) * (trips + trips_before) / 2)
    assert cars["trips_lost"] == approx(trips_before - trips)
    assert flows.value == approx(cars["consumer_surplus"] + 19 * kept)
    assert (toll["revenue"], toll["traffic_kept"], toll["traffic_before"]) == approx(
        (19 * kept, kept, crossing)
    )
    assert toll["traffic_lost"] == approx(cars["trips_lost"] * crossing / trips_before)
    assert toll["traffic_diverted"] == approx(crossing - kept - toll["traffic_lost"])
    assert (pair["toll"], pair["time"] + pair["toll"] / 2) == approx((19 * kept / trips, after))


@pytest.mark.parametrize(
    ("curve", "shape"), [("linear", lambda rise: max(0, 1 + rise)), ("exponential", np.exp)]
)
@pytest.mark.parametrize("toll", [0, 5, 30, 200])
def test_demand_pivots_on_zero_prices(curve, shape, toll):
    demand = {"trips": one_pair(100), "elasticity": -0.5, "curve": curve}
    problem = tollwise.build(
        linear_links((1, 2, 10, 0.1)), demand, [{"name": "toll", "links": [1], "max": 200}]
    )
    flows = solved(problem, [toll])
    assert flows.trips == approx(
        100 * shape(-0.5 * ((flows.link_time[0] + toll) / 20 - 1)), abs=1e-9
    )


def test_an_exempt_class():
    classes = [
        {"name": "cars", "trips": one_pair(800)},
        {"name": "buses", "trips": one_pair(200), "toll_factor": 0},
    ]
    flows = solved(two_routes(classes), [15])
    assert flows.links["vehicles.buses"].tolist() == approx([200, 0])
    assert flows.by_class.revenue.tolist() == approx([15 * 300, 0])


def test_a_truck_takes_two_spaces_and_pays_once():
    flows = solved(two_routes({"trips": one_pair(500), "pce": 2}), [15])
    assert flows.link_flow == approx([500, 500])
    assert (flows.revenue, flows.trips, flows.travel_time) == approx(
        (15 * 250, 500, 250 * (15 + 30))
    )


def test_those_who_value_time_most_pay():
    classes = [
        {"name": name, "trips": one_pair(500), "value_of_time": value}
        for name, value in (("low", 0.5), ("high", 4))
    ]
    assert solved(two_routes(classes), [15]).links["vehicles.high"].tolist() == approx([500, 0])


def test_banned_links():
    classes = [
        {"name": "cars", "trips": one_pair(100)},
        {"name": "trucks", "trips": one_pair(50), "banned_links": [1]},
    ]
    assert solved(two_routes(classes), [1]).link_flow == approx([100, 50])


def test_classes_with_the_same_costs_share_in_proportion():
    links = linear_links((1, 3, 1, 0), (4, 3, 1, 0), (3, 2, 10, 0.01), (3, 2, 20, 0.02))
    classes = [
        {"name": "cars", "trips": one_pair(600)},
        {"name": "trucks", "trips": one_pair(200, origin=4), "pce": 2},
    ]
    assignment = tollwise.Assignment(
        tollwise.build(links, classes, [{"name": "toll", "links": [3], "max": 60}])
    )
    for toll in (40, 0, 6):
        flows = assignment.solve([toll], 1e-12)
    assert flows.by_class.traffic_kept.tolist() == approx([0.8 * 600, 0.8 * 200])
    assert flows.revenue == approx(6 * 0.8 * 800)


def test_at_zero_prices_every_class_shares():
    classes = [
        {"name": "cars", "trips": one_pair(1200)},
        {"name": "vans", "trips": one_pair(400), "value_of_time": 3},
    ]
    flows = solved(two_routes(classes), [15])
    assert flows.by_class.traffic_before.tolist() == approx([1400 * 0.75, 1400 * 0.25])


@pytest.mark.parametrize(("constant", "turns"), [(0.4, False), (0, True), (0.4, True)])
@pytest.mark.parametrize("seed", range(3))
def test_links_of_constant_time_do_not_carry_a_sharing_over(seed, constant, turns):
    rng, nodes = np.random.default_rng(seed), np.arange(16).reshape(4, 4) + 1
    ends = np.c_[[nodes[:, :-1].ravel(), nodes[:, 1:].ravel()], [range(1, 13), range(5, 17)]]
    flat = rng.random(48) < constant
    links = dict(zip(("from_node", "to_node"), np.c_[ends, ends[::-1]], strict=True))
    links |= {"free_flow_time": np.where(flat, 1.5, rng.uniform(1, 2, 48)), "b": 0.5 * ~flat}
    network = {"links": links | {"capacity": rng.uniform(60, 120, 48)}}
    if turns:
        network["turns"] = {"from_node": [1], "via_node": [2], "to_node": [3], "penalty": [9]}
    trips = rng.uniform(0, 30, (2, 16, 16)) * (rng.random((2, 16, 16)) < 0.2)
    demand = [{"name": f"pce{k + 1}", "pce": k + 1, "trips": own} for k, own in enumerate(trips)]
    toll = {"name": "toll", "links": np.flatnonzero(~flat)[::3] + 1, "max": 5}
    problem = tollwise.build(network, demand, [toll])
    cold = tollwise.Assignment(problem).solve([0.3]).revenue
    for before in (0, 5):
        assignment = tollwise.Assignment(problem)
        assignment.solve([before])
        assert assignment.solve([0.3]).revenue == approx(cold, rel=1e-6)


def test_shared_revenue_does_not_depend_on_the_path_taken(data):
    folder, rng = data("tntp", "SiouxFalls"), np.random.default_rng(0)
    classes = [
        {"name": "cars", "trips": folder / "SiouxFalls_trips.tntp", "scale": 0.7},
        {"name": "trucks", "trips": 400 * rng.random((24, 24)) ** 3, "pce": 2},
    ]
    prices = [{"name": "toll", "links": [29, 48, 28, 43, 46, 67], "each": True, "max": 8}]
    problem = tollwise.build(folder / "SiouxFalls_net.tntp", classes, prices)
    assignment = tollwise.Assignment(problem)
    for tolls in rng.uniform(0, 8, (4, 6)):
        assert assignment.solve(tolls, 1e-12).revenue == approx(
            solved(problem, tolls).revenue, rel=1e-8
        )


@pytest.mark.parametrize("settings", [{}, {"elasticity": -0.4, "pce": 1.5}])
def test_splitting_a_class_in_half_changes_nothing(settings):
    trips = np.random.default_rng(0).uniform(0, 60, (14, 14))
    whole = solved(random_problem(5, [{"trips": trips, **settings}]), [1, 2])
    halves = solved(random_problem(5, [{"trips": trips, "scale": 0.5, **settings}] * 2), [1, 2])
    assert halves.link_flow == approx(whole.link_flow, rel=1e-9, abs=1e-7)
    assert halves.by_class.revenue.tolist() == approx([whole.revenue / 2] * 2)


MIXES = {
    "one": [{"value_of_time": 0.7, "pce": 1.3}],
    "linear": [{"elasticity": -0.5}],
    "exponential": [{"elasticity": -0.8, "curve": "exponential"}],
    "two": [{}, {"value_of_time": 3, "pce": 2, "toll_factor": 2, "banned_links": [40]}],
    "exempt": [{}, {"toll_factor": 0}],
    "tied": [{}, {"pce": 2}],
    "mixed": [
        {"elasticity": -0.3},
        {"value_of_time": 2.5, "elasticity": -1, "curve": "exponential"},
        {"value_of_time": 0.4},
    ],
}
CASES = [
    (mix, objective)
    for mix, classes in MIXES.items()
    for objective in ("revenue", "travel_time", "welfare")
    if objective != "travel_time" or not any("elasticity" in settings for settings in classes)
]


@pytest.mark.parametrize(("mix", "objective"), CASES)
def test_gradients_match_differences(mix, objective):
    for seed in range(3):
        tolls = [{"links": [3, 20], "amount": 0.5}]
        problem = random_problem(seed, MIXES[mix], objective, prices=4, fixed_toll=tolls)
        assignment, prices = tollwise.Assignment(problem), np.array([0.31, 0.77, 1.13, 0.52])
        flows = assignment.solve(prices, 1e-13)
        gradient, response = flows.gradient(), flows.response(problem.price_names[0])
        pairs = [
            [assignment.solve(prices + sign * step, 1e-13) for sign in (1, -1)]
            for step in 1e-4 * np.eye(4)
        ]
        expected = np.array([(up.value - down.value) / 2e-4 for up, down in pairs])
        assert gradient == approx(expected, abs=1e-5 * np.abs(expected).max() + 1e-4)
        assert response == approx(
            (pairs[0][0].link_flow - pairs[0][1].link_flow) / 2e-4, abs=2e-3, rel=1e-4
        )


@pytest.mark.parametrize("mix", MIXES)
def test_the_tables_add_up(mix):
    problem = random_problem(
        2, MIXES[mix], "welfare", prices=4, fixed_toll=[{"links": [3], "amount": 0.5}]
    )
    flows, before = solved(problem, [0.3, 0.8, 1.1, 2]), solved(problem, [0] * 4)
    pairs = flows.pairs
    for revenue in (
        flows.links.revenue,
        flows.by_class.revenue,
        flows.by_price.revenue,
        pairs.trips * pairs.toll,
    ):
        assert revenue.sum() == approx(flows.revenue)
    assert pairs.trips @ pairs.time == approx(flows.travel_time)
    fixed_tolls = pairs.trips @ pairs.fixed_toll - before.pairs.trips @ before.pairs.fixed_toll
    assert flows.value == approx(
        flows.by_class.consumer_surplus.sum() + flows.revenue + fixed_tolls
    )
    assert imbalance(problem, flows) < 1e-7


def test_travel_time_with_elastic_demand_points_to_welfare():
    with refused("welfare"):
        two_routes(SLOPED, "travel_time")
