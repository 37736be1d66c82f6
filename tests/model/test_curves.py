"""Curves other than BPR: their fit, and all that is built on it."""

import re
import tomllib

import numpy as np
import pytest
from helpers import ROOT, one_pair, random_problem, refused
from pytest import approx

import tollwise

TABLE = {"vc": [0, 0.6, 0.9, 1.2], "factor": [1, 1.05, 1.3, 2.2]}
CAPPED = {"vc": [0, 0.3, 0.5, 0.8, 1], "factor": [1, 1, 3, 3.1, 3.2]}  # level, steep, then gentle


def one_road(trips, **curve):
    links = {"from_node": [1], "to_node": [2], "free_flow_time": [10], "capacity": [1000]}
    return tollwise.build(links, one_pair(trips), curve=[{"links": [1], **curve}])


@pytest.mark.parametrize(
    ("trips", "time", "area"),
    [(300, 10.25, 3037.5), (600, 10.5, 6150), (1000, 16, 11125), (5000, 136, 315125)],
)
def test_a_table_and_its_integral(trips, time, area):
    flows = tollwise.Assignment(one_road(trips, **TABLE)).solve()
    assert (flows.link_time[0], flows.beckmann) == approx((time, area), rel=1e-12)


@pytest.mark.parametrize("objective", ["revenue", "travel_time", "welfare"])
@pytest.mark.parametrize("table", [TABLE, pytest.param(CAPPED, marks=pytest.mark.slow)])
def test_gradients_and_bounds_hold_on_tables(objective, table):
    for seed in range(4):
        curve = [{"links": range(1, 20), **table}]
        problem = random_problem(seed, objective=objective, nodes=7, curve=curve)
        assignment, prices = tollwise.Assignment(problem), np.array([0.31, 0.77])
        values = [assignment.solve(prices + step, 1e-13).value for step in 1e-5 * np.eye(2)]
        flows = assignment.solve(prices, 1e-13)
        assert flows.gradient() == approx(
            (np.array(values) - flows.value) / 1e-5, rel=1e-3, abs=0.02
        )
        grid = tollwise.surface(problem, problem.price_names, points=15).values
        bound = tollwise.solve(problem, "local", prove=0.01).history.bound.dropna().to_numpy()
        assert (problem.sense * (bound[:, None, None] - grid)).min() >= 0


@pytest.mark.parametrize(("table", "gap"), [(TABLE, 1e-5), (CAPPED, 0.2)])
@pytest.mark.parametrize("trips", [500, 1100, 1700])
def test_the_system_optimum_of_two_roads_by_brute_force(trips, table, gap):
    """The bound is close where total time is convex in flow, and holds where it is not."""
    links = {"from_node": 1, "to_node": 2, "free_flow_time": [10, 13], "capacity": [1000, 700]}
    problem = tollwise.build(
        links,
        one_pair(trips),
        [{"name": "toll", "links": [1], "max": 30}],
        curve=[{"links": [1, 2], **table}],
        objective="travel_time",
    )
    first = np.linspace(0, trips, 200 * trips + 1)
    least = sum(
        flow * problem.periods[0].link_times.pieces.time(k)(flow)
        for k, flow in enumerate([first, trips - first])
    ).min()
    assert (1 - gap) * least <= tollwise.solve(problem, "local").history.bound.max() <= least


@pytest.mark.parametrize(
    ("curve", "pattern"),
    [
        ({"vc": [0, 1, 2], "factor": [1, 2, 1.5]}, r"link 1 \(1->2\) falls .* at a flow of 1,0"),
        ({"vc": [0, 1], "factor": [-1, 2]}, "is negative .* at a flow of 0"),
        ({"vc": [0, 1], "factor": [1]}, "same number"),
        ({"vc": [0.5, 1], "factor": [1, 2]}, "start at 0"),
        ({"vc": [0, 1], "factor": [1, "2"]}, "factor cannot be"),
        ({"vc": [0, 1], "factor": [1, np.inf]}, "factor cannot be"),
        ({"vc": [0, 1], "factors": [1, 2]}, "Did you mean 'factor'"),
        ({"vc": [0, 1]}, "'factor' is missing"),
        ({}, "needs .*vc and factor"),
    ],
)
def test_bad_curves(curve, pattern):
    with refused(pattern):
        one_road(100, **curve)


def test_a_link_has_one_curve_and_it_counts_in_the_fingerprint():
    with refused("already has a curve"):
        random_problem(0, curve=[{"links": [1, 2], **TABLE}, {"links": [2], **TABLE}])
    assert one_road(100, **TABLE).fingerprint() != one_road(100, **CAPPED).fingerprint()


@pytest.mark.parametrize(
    ("formula", "time"),
    [
        ("2 + 3 * 4 ** 2 / 8 - -1", 9),
        ("-2**2 + 2**3**2 + .5e1", 513),
        ("free_flow_time * (1 + b * vc**power)", 10.09375),
        ("MAX(1, flow / 100, 2) + min(sqrt(flow / 5), 50) + log(exp(Capacity / 1e3))", 16),
        ("10 +\n  vc**0.25", 10 + 0.5**0.25),
        ("exp(4 * vc)", np.exp(2)),
    ],
)
def test_formulas(formula, time):
    assert tollwise.Assignment(one_road(500, time=formula)).solve().link_time == approx(
        [time], 1e-7
    )


def test_a_formula_reads_any_column_and_needs_no_other():
    links = {"from_node": 1, "to_node": 2, "lambda": [2, "n/a"], "Signal delay": [3, None]}
    curves = [
        {"links": [1], "time": "signal_delay + lambda * flow"},
        {"links": [2], "time": "13 + flow"},
    ]
    flows = tollwise.Assignment(tollwise.build(links, one_pair(20), curve=curves)).solve()
    assert (flows.link_flow, flows.warnings) == (approx([10, 10]), ())
    with refused(r"signal_delay is blank on link 2"):
        tollwise.build(links, one_pair(20), curve=[{"links": {}, "time": "signal_delay"}])


@pytest.mark.parametrize(
    ("formula", "pattern"),
    [
        ("__import__('os').system('true')", 'cannot hold "\'"'),
        ("flow.real", "cannot hold '.'"),
        ("eval(flow)", "no function 'eval'"),
        ("(flow)(2)(3)", "out of place"),
        ("min(*flow, 1)", "out of place"),
        ("min(1, **flow)", "out of place"),
        ("1, 2", "out of place"),
        ("flow if flow else 1", "not a whole formula"),
        ("2 flow", "not a whole formula"),
        ("0x10", "not a whole formula"),
        ("", "not a whole formula"),
        ("vc^4", r"Write \*\* for a power"),
        ("sqrt(1, 2)", "sqrt takes one argument"),
        ("capacty", "no column is named 'capacty'. Did you mean 'capacity'"),
        pytest.param("1+" * 10**6 + "1", "the limit is 2,000", id="huge"),
        pytest.param("(" * 900 + "flow" + ")" * 900, "nested", id="brackets"),
        pytest.param("-" * 1900 + "flow", "nested", id="signs"),
        pytest.param("vc**" * 400 + "1", "nested", id="powers"),
        pytest.param("min(" + "vc," * 600 + "1)", "nested", id="arguments"),
        ("min(9**9**9**9, 1)", "overflows"),
        ("1e999", "overflows"),
        ("exp(exp(9 * vc))", r"link 1 \(1->2\) is not finite, or overflows .* at a flow of"),
        ("1 + vc / (1 - vc)", "not finite.* at a flow of 1,000"),
        ("1 + 1 / (1.3 - vc)", "is negative|falls"),
        ("log(vc)", "not finite"),
        ("10 - vc", "falls"),
    ],
)
def test_a_formula_is_only_arithmetic(formula, pattern):
    with refused(pattern):
        one_road(100, time=formula)


@pytest.mark.parametrize(
    "curve", [[], [{"links": {}, "time": "free_flow_time * (1 + b * vc**4.5)"}]]
)
def test_a_preload_congests_and_neither_pays_nor_counts(curve):
    links = {"from_node": [1], "to_node": 2, "time": 10, "cap": 1000, "power": 4.5, "preload": 1500}
    toll = [{"name": "toll", "links": [1], "max": 5}]
    flows = tollwise.Assignment(tollwise.build(links, one_pair(500), toll, curve=curve)).solve([2])
    time = 10 * (1 + 0.15 * 2**4.5)
    assert (flows.travel_time, flows.revenue) == approx((500 * time, 1000), rel=1e-7)
    assert flows.links[["flow", "preload"]].to_numpy().tolist() == [[500, 1500]]


def _conical(vc):
    beta = (2 * 4 - 1) / (2 * 4 - 2)
    return 2 * (2 + np.hypot(4 * (1 - vc), beta) - 4 * (1 - vc) - beta)


def _akcelik(vc):
    return 2 + 60 * 0.25 * (vc - 1 + np.sqrt((vc - 1) ** 2 + 8 * 0.4 * vc / (1000 * 1)))


def _davidson(vc):
    return 2 * (1 + 0.25 * (vc / (1 - vc) if vc < 0.95 else 19 + 400 * (vc - 0.95)))


def _junction(vc):
    uniform = 0.5 * 90 * (1 - 0.4) ** 2 / (1 - min(1, vc) * 0.4)
    overflow = 900 * (vc - 1 + np.sqrt((vc - 1) ** 2 + 4 * vc / 1000))
    return 2 * (1 + 0.15 * vc**4) + (uniform + overflow) / 60


RECIPES = {"conical": _conical, "Akcelik": _akcelik, "Davidson": _davidson, "junction": _junction}


@pytest.mark.parametrize("name", RECIPES)
def test_the_manual_s_recipes(name):
    page = (ROOT / "docs" / "curves.md").read_text("utf-8")
    (recipe,) = re.findall(rf"```toml\n(\[\[curve\]\] +# {name}.*?)```", page, re.DOTALL)
    curve = tomllib.loads(recipe)["curve"]
    links = {"from_node": [1], "to_node": 2, "time": 2, "cap": 1000, "cycle": 90, "green": 0.4}
    for flow in (1, 333, 949, 951, 1000, 1234, 9000):
        problem = tollwise.build(links | curve[0]["links"], one_pair(flow), curve=curve)
        time = tollwise.Assignment(problem).solve().link_time[0]
        assert time == approx(RECIPES[name](flow / 1000), rel=1e-6)


def test_bpr_as_a_formula_gives_chicago_s_published_objective(data):
    folder = data("tntp", "Chicago-Sketch")
    network = {"links": max(folder.glob("*_net*")), "toll_weight": 0.02, "distance_weight": 0.04}
    curve = [{"links": {}, "time": "free_flow_time * (1 + b * vc**power)"}]
    problem = tollwise.build(network, max(folder.glob("*_trips*")), curve=curve)
    assert tollwise.Assignment(problem).solve().beckmann == approx(17313018.7387477, rel=1e-9)
