import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import (
    codes,
    imbalance,
    linear_links,
    one_pair,
    random_problem,
    refused,
    some_slow,
    true_gap,
    two_routes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import tollwise
from tollwise.assignment.origin import pool
from tollwise.assignment.origin import solver as origin_solver

BECKMANN = {
    "SiouxFalls": 4231335.28710744,
    "Anaheim": 1286032.171096,
    "Barcelona": 1265654.92203176,
    "Winnipeg": 827911.494629963,
    "Chicago-Sketch": 17313018.7387477,
    "Berlin-Center": 20817213.1986,
    "Austin": 12950559.36,
}


@pytest.mark.parametrize(("toll", "on_priced"), [(0, 1000), (6, 800), (15, 500), (30, 0), (45, 0)])
def test_two_parallel_links(toll, on_priced):
    flows = tollwise.Assignment(two_routes()).solve({"toll": toll}, gap=1e-12)
    assert flows.link_flow == approx([on_priced, 1000 - on_priced], abs=1e-8)
    assert flows.revenue == approx(toll * on_priced)
    assert flows.link_time == approx([10 + 0.01 * on_priced, 40 - 0.02 * on_priced])


@pytest.mark.parametrize(
    ("toll", "flow", "time"), [(0, [4, 2, 2, 2, 4], 552), (20, [3, 3, 0, 3, 3], 498)]
)
def test_braess(toll, flow, time):
    links = linear_links((1, 3, 0, 10), (1, 4, 50, 1), (3, 4, 10, 1), (3, 2, 50, 1), (4, 2, 0, 10))
    problem = tollwise.build(
        links, one_pair(6), [{"name": "shortcut", "links": ["3->4"], "max": 20}]
    )
    flows = tollwise.Assignment(problem).solve([toll], gap=1e-12)
    assert flows.link_flow == approx(flow, abs=1e-9)
    assert flows.travel_time == approx(time)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from([5, 14, 45]),
    st.sampled_from([1e-3, 1e-7, 1e-12]),
)
def test_flow_is_conserved_and_the_gap_is_the_true_one(seed, awkward, nodes, gap):
    problem = random_problem(seed, awkward=awkward, nodes=nodes)
    flows = tollwise.Assignment(problem).solve([1.0, 3.0], gap)
    assert flows.relative_gap <= gap
    assert true_gap(problem, flows) == approx(flows.relative_gap, abs=0.02 * gap + 1e-13)
    assert imbalance(problem, flows) < 1e-8
    assert flows.link_flow.min() >= 0


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([[{}], [{"elasticity": -0.6}], [{}, {"value_of_time": 3, "pce": 2}]]),
    st.lists(st.tuples(*[st.sampled_from([0, 1e-7, 0.5, 3, 12, 1e6])] * 2), max_size=6),
)
def test_warm_equals_cold_after_any_prices(seed, classes, sequence):
    problem = random_problem(seed, classes)
    assignment = tollwise.Assignment(problem)
    for prices in [*sequence, (1e6, 0)]:  # the last one closes a link, which must then reopen
        assignment.solve(prices)
    warm, cold = (
        solver.solve([0.4, 1], 1e-13) for solver in (assignment, tollwise.Assignment(problem))
    )
    assert warm.link_time == approx(cold.link_time, rel=1e-7)
    assert warm.revenue == approx(cold.revenue, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", some_slow(BECKMANN, "Berlin-Center", "Austin"))
def test_published_objectives_and_flows(name, tntp, data):
    weights = {"toll_weight": 0.02, "distance_weight": 0.04} if name == "Chicago-Sketch" else None
    problem = tntp(name, weights)
    flows = tollwise.Assignment(problem, threads=2).solve(gap=1e-10 if name == "Austin" else 1e-12)
    assert flows.beckmann == approx(BECKMANN[name], rel=1e-9)
    for published in (data("tntp", name)).glob("*_flow*"):
        volume = pd.read_csv(published, sep=r"\s+").Volume.to_numpy()
        unique = problem.network.delay > 0
        assert flows.link_flow[unique] == approx(volume[unique], rel=1e-5, abs=0.05)


@pytest.mark.parametrize("name", ["anaheim-corridor-12", "winnipeg-corridor-8"])
def test_the_gap_is_the_true_one_on_real_networks(name, scenario):
    problem = scenario(name)
    assignment = tollwise.Assignment(problem)
    for level, gap in ((1.0, 1e-4), (1.05, 1e-10)):
        flows = assignment.solve([level] * len(problem.prices), gap)
        assert true_gap(problem, flows) == approx(flows.relative_gap, rel=0.02, abs=1e-13)


def test_threads_repeat_exactly_and_agree_with_one(monkeypatch):
    monkeypatch.setattr(origin_solver, "LARGE", 0)
    problem = random_problem(3, [{}, {"value_of_time": 2, "elasticity": -0.3}], nodes=80)
    one, three, again = (
        tollwise.Assignment(problem, count).solve([1, 2], 1e-12) for count in (1, 3, 3)
    )
    assert np.array_equal(three.link_flow, again.link_flow)
    assert three.link_time == approx(one.link_time, rel=1e-8)
    assert three.gradient() == approx(one.gradient(), rel=1e-5)


def test_pas_storage_grows_when_it_overflows(monkeypatch):
    problem = random_problem(1, nodes=60)
    expected, usual = tollwise.Assignment(problem).solve(gap=1e-12), pool.new_workspace
    monkeypatch.setattr(
        pool, "new_workspace", lambda state, blocks, size: usual(state, blocks, size >> 8)
    )
    assignment = tollwise.Assignment(problem)
    assert assignment.solve(gap=1e-12).beckmann == approx(expected.beckmann, rel=1e-11)
    assert assignment._model.solver._growth > 0


def test_a_network_too_dense_to_contract():
    rng = np.random.default_rng(0)
    tail, head = np.nonzero(rng.random((200, 200)) < 0.5)
    links = {
        "from_node": tail + 1,
        "to_node": head + 1,
        "free_flow_time": rng.uniform(1, 30, len(tail)),
        "capacity": 20,
    }
    problem = tollwise.build(links, rng.uniform(0, 10, (20, 20)))
    assignment = tollwise.Assignment(problem)
    assert assignment._model.solver.state.hierarchy.core < 100
    assert true_gap(problem, assignment.solve(gap=1e-11)) < 2e-11


def test_no_flow_circulates_on_free_two_way_links():
    for seed in range(30):
        problem = random_problem(seed, awkward=True, nodes=6)
        assignment = tollwise.Assignment(problem)
        for prices in ([5, 0], [0, 5], [0, 0]):
            flows = assignment.solve(prices, 1e-12)
        assert flows.link_flow.max() <= flows.trips * (1 + 1e-9)
        assert imbalance(problem, flows) < 1e-8


def test_a_gap_below_rounding_stalls_and_the_solver_recovers():
    assignment = tollwise.Assignment(random_problem(0))
    with pytest.raises(tollwise.ConvergenceError, match="stalled"):
        assignment.solve(gap=1e-30)
    assert assignment.solve().relative_gap <= 1e-10


@pytest.mark.parametrize(
    ("prices", "pattern"),
    [
        ([1, 2], "1 price"),
        ({"tol": 1}, "Did you mean 'toll'"),
        ([np.nan], "finite"),
        (["a"], "numbers"),
        ([-11], "lowest allowed price is -10"),
    ],
)
def test_bad_prices(prices, pattern):
    with refused(pattern):
        tollwise.Assignment(two_routes()).solve(prices)


def test_prices_outside_their_range_are_solved_with_a_warning():
    assert codes(tollwise.Assignment(two_routes()).solve([61])) == ["price_not_allowed"]


@pytest.mark.slow
def test_kernels_stay_within_their_arrays():
    script = (
        "import tollwise, helpers\n"
        "from tollwise.assignment.origin import solver as origin_solver\n"
        "for seed in range(40):\n"
        "    origin_solver.LARGE = 0 if seed % 3 == 0 else 10**6\n"
        "    classes = [{}, {'pce': 2, 'elasticity': -0.5}][: 1 + seed % 2]\n"
        "    problem = helpers.random_problem(seed, classes, awkward=seed % 4 < 2, "
        "nodes=5 + seed)\n"
        "    flows = tollwise.Assignment(problem, 2).solve([1, 2])\n"
        "    flows.response(problem.price_names[0]), flows.pairs\n"
        "    table = {'links': [1, 2, 3], 'vc': [0, 0.5, 1], 'factor': [1, 1, 3]}\n"
        "    problem = helpers.random_problem(seed, objective='welfare', curve=[table])\n"
        "    tollwise.solve(problem, 'local', max_solves=20)\n"
        "print('done')"
    )
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "done\n", done.stderr
