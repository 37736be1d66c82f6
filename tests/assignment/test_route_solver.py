"""The route solver's short cuts must leave its equilibria as they are."""

import numpy as np
import pytest
from helpers import linear_links, one_pair, random_problem
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.stats import lognorm

import tollwise
from tollwise.assignment.solvers import new_layout, new_solver
from tollwise.model.parameters import apply_all, find_parameter

MEAN, SIGMA = 1.0, 0.6
SPREAD = {"value_of_time": {"mean": MEAN, "sigma": SIGMA}}
PRICES = np.array([1.0, 2.0])
ROUTE = "tollwise.assignment.route"


def tolled_network(seed, classes=(SPREAD, {"value_of_time": 3, "pce": 2}), **more):
    """A network in which a fifth of the links have fixed tolls, many of which add up alike."""
    rng = np.random.default_rng(seed)
    tolled = rng.choice(160, 32, replace=False) + 1
    fixed = [
        {"links": links, "amount": amount}
        for links, amount in zip(tolled.reshape(4, 8), (0.25, 0.5, 0.75, 1.3), strict=True)
    ]
    return random_problem(seed, classes, nodes=40, fixed_toll=fixed, **more)


def solved(problem, threads=1):
    assignment = tollwise.Assignment(problem, threads)
    assignment.solve(PRICES[::-1] / 3, 1e-6)
    return assignment.solve(PRICES, 1e-12)


def assert_same_equilibrium(flows, expected):
    assert flows.periods[0].beckmann == approx(expected.periods[0].beckmann, rel=1e-10)
    assert flows.link_time == approx(expected.link_time, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_each_pair_costs_the_mean_of_its_shortest_routes_over_values_of_time(seed):
    problem = tolled_network(seed, [SPREAD])
    flows, network, period = solved(problem), problem.network, problem.periods[0]
    tolls, size = period.fixed_toll + PRICES @ period.charges, len(network.node_ids)
    spread = lognorm(SIGMA, scale=MEAN * np.exp(-(SIGMA**2) / 2))
    ends, costs = network.tail * size + network.head, []
    for value_of_time in spread.ppf((np.arange(400) + 0.5) / 400):
        cost = flows.link_time + tolls / value_of_time
        order = np.lexsort([cost, ends])
        kept = order[np.unique(ends[order], return_index=True)[1]]  # of parallel links, the best
        graph = csr_array((cost[kept], (network.tail[kept], network.head[kept])), (size, size))
        costs.append(dijkstra(graph))
    pairs = flows.pairs
    origins, destinations = (
        pairs[end].map(network.node_index).to_numpy() for end in ("origin", "destination")
    )
    assert pairs.cost.to_numpy() == approx(np.mean(costs, axis=0)[origins, destinations], rel=1e-3)


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_among_tolled_links_agrees_with_the_search_link_by_link(
    seed, awkward, monkeypatch
):
    problem = tolled_network(seed, awkward=awkward)
    by_overlay = solved(problem)
    monkeypatch.setattr(f"{ROUTE}.search._OVERLAY_LIMIT", 0)
    assert_same_equilibrium(by_overlay, solved(problem))


@pytest.mark.parametrize(
    "setting, value",
    [
        ("master.WEAK_BELOW", 0.0),
        ("master.WEAK_BELOW", 3.0),
        ("rounds._MANY_PAIRS", 0),
        ("first_guess._LEAST_SIZE", 0),
    ],
    ids=["no PAS is weak", "most PASs are weak", "small pairs wait", "a first guess"],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_division_of_the_work_does_not_change_the_answer(seed, setting, value, monkeypatch):
    problem = tolled_network(seed)
    expected = solved(problem)
    monkeypatch.setattr(f"{ROUTE}.master._FEW", 0)
    monkeypatch.setattr(f"{ROUTE}.{setting}", value)
    assert_same_equilibrium(solved(problem), expected)


@pytest.mark.slow
def test_links_may_be_numbered_in_32_bits(monkeypatch):
    problem = tolled_network(0)
    expected = solved(problem)
    monkeypatch.setattr(f"{ROUTE}.layout._SHORT_LINKS", 0)
    flows = solved(problem)
    assert np.array_equal(flows.link_flow, expected.link_flow)
    assert np.array_equal(flows.gradient(), expected.gradient())


@pytest.mark.parametrize("seed", range(2))
def test_threads_reach_the_same_equilibrium_and_repeat_exactly(seed, monkeypatch):
    problem = tolled_network(seed)
    expected = solved(problem)
    monkeypatch.setattr(f"{ROUTE}.solver._LARGE", 0)
    monkeypatch.setattr(f"{ROUTE}.master._FEW", 0)
    flows = solved(problem, 3)
    assert_same_equilibrium(flows, expected)
    assert np.array_equal(flows.link_flow, solved(problem, 3).link_flow)


def test_a_restored_equilibrium_does_not_depend_on_the_solves_in_between():
    solver = new_solver(new_layout(tolled_network(0).periods[0]), 1)
    volume = solver.solve(PRICES[None], 1e-10).volume[0]
    packed, results = solver.pack(), []
    for detour in (5 * PRICES, PRICES / 7):
        solver.solve(detour[None], 1e-10)
        solver.restore(packed, volume, PRICES, 1e-10)
        assert np.array_equal(solver.record(1e-10).volume[0], volume)
        results.append(solver.solve(1.2 * PRICES[None], 1e-10).volume)
    assert np.array_equal(*results)


def test_a_successor_takes_the_routes_and_reaches_the_new_equilibrium():
    problem = tolled_network(1)
    solver = new_solver(new_layout(problem.periods[0]), 1)
    solver.solve(PRICES[None], 1e-10)
    inputs = [find_parameter(name, problem) for name in ("demand", "value_of_time", "capacity")]
    layout = new_layout(apply_all(problem.periods[0], inputs, [1.2, 0.7, 0.9]), like=solver.layout)
    heir = solver.successor(layout)
    assert solver.prices is None and len(heir.pack().routes.ids) > 0
    cold = new_solver(layout, 1).solve(PRICES[None], 1e-12)
    assert heir.solve(PRICES[None], 1e-12).time == approx(cold.time, rel=1e-6)


@pytest.mark.parametrize("factor", [1 / 3, 0.7, 1.37, np.pi])
def test_tolls_that_add_up_alike_but_for_rounding_are_one_level(factor):
    """Two tolls in series cost as much as one beside them, so congestion alone divides trips."""
    links = linear_links(
        (1, 2, 2, 0.01), (2, 3, 2, 0.01), (1, 3, 5, 0.02), (1, 3, 12, 0.01), (3, 4, 1, 0.01)
    )
    fixed = [{"links": [k + 1], "amount": toll} for k, toll in enumerate((0.1, 0.2, 0.3))]
    demand = {"trips": one_pair(900, 1, 4), "toll_factor": factor, **SPREAD}
    price = {"name": "toll", "links": [4], "max": 9}
    problem = tollwise.build(links, demand, [price], fixed_toll=fixed)
    assignment = tollwise.Assignment(problem)
    gradient = assignment.solve([0.15], 1e-13).gradient()
    above, below = (assignment.solve([0.15 + step], 1e-13).value for step in (1e-5, -1e-5))
    assert gradient == approx([(above - below) / 2e-5], rel=1e-4)
    routes = new_solver(new_layout(problem.periods[0]), 1)
    routes.solve(np.array([[0.15]]), 1e-10)
    assert len(set(routes.pack().routes.values[:, 2])) == 2


@pytest.mark.parametrize("seed", [4, 5, 8])
def test_no_route_passes_a_node_twice_where_many_links_cost_nothing(seed):
    classes = [{"value_of_time": {"mean": 1.0, "sigma": 1.5}, "scale": 2.5}]
    problem = random_problem(seed, classes, prices=10, awkward=True, nodes=120)
    solver = new_solver(new_layout(problem.periods[0]), 1)
    for price in (1.0, 1e-3, 0.0):
        batch = solver.solve(np.full((1, 10), price), 1e-8)
        ids, _, links = solver.pack().routes
        heads = [solver.layout.graph.head[links[start:stop]] for start, stop in ids[:, 1:3]]
        assert batch.totals[0, 0] <= 1e-8
        assert all(len(set(nodes)) == len(nodes) for nodes in heads)
