"""Periods, spreads, steps and targets, in searches and on networks with known answers."""

import json
import signal
import tomllib

import numpy as np
import pandas as pd
import pytest
from conftest import PROBLEMS
from helpers import codes, linear_links, message, one_pair, refused
from pytest import approx
from scipy.stats import lognorm
from typer.testing import CliRunner

import tollwise
from tollwise.cli.commands import app
from tollwise.optimize.plan import METHODS

BAYSIDE = PROBLEMS / "bayside"
EXPECTED = json.loads((BAYSIDE / "expected.json").read_text())


def sections(name):
    content = tomllib.loads((BAYSIDE / f"{name}.toml").read_text())
    for section, key in (
        (content["network"], "links"),
        (content["network"], "turns"),
        *((own, "trips") for own in content["demand"]),
    ):
        if key in section:
            section[key] = BAYSIDE / section[key]
    return content


def bayside(name, price=(), **changes):
    """With `price` laid over each of its prices, and other sections replaced."""
    content = sections(name) | changes
    return tollwise.build(**content | {"price": [own | dict(price) for own in content["price"]]})


@pytest.mark.parametrize("name", EXPECTED)
def test_bayside(name, scenario):
    problem, at = scenario(f"bayside/{name}"), dict(EXPECTED[name]["at"])
    flows = tollwise.Assignment(problem).solve(at.pop("prices"))
    assert {key: getattr(flows, key) for key in at} == approx(at, rel=1e-5)
    solution = tollwise.solve(problem)
    assert solution.status == "converged" and solution.targets.met.all()
    assert set(codes(solution)) <= {"price_at_bound", "captive_demand"}
    assert solution.value >= EXPECTED[name].get("best", {"value": flows.value})["value"] * (
        1 - 1e-6
    )


def test_a_spread_splits_where_the_toll_is_worth_the_time_saved():
    links, toll = (
        linear_links((1, 2, 10, 0), (1, 2, 20, 0)),
        [{"name": "toll", "links": [1], "max": 40}],
    )
    demand = {"trips": one_pair(1000), "value_of_time": {"mean": 0.5, "sigma": 0.8}}
    problem, worth = tollwise.build(links, demand, toll), lognorm(0.8, scale=0.5 * np.exp(-0.32))
    curve = tollwise.surface(problem, "toll", points=81)
    prices = curve.axes[0]
    assert curve.values == approx(1000 * prices * worth.sf(prices / 10), rel=1e-9)
    flows = tollwise.Assignment(problem).solve([3])
    assert flows.gradient() == approx(1000 * (worth.sf(0.3) - 0.3 * worth.pdf(0.3)), rel=1e-4)
    lost = worth.expect(lambda value: min(3, 10 * value))
    assert (flows.by_class.consumer_surplus[0], codes(flows)) == (
        approx(-1000 * lost, rel=1e-6),
        [],
    )
    plain = tollwise.build(links, demand | {"value_of_time": {"mean": 0.5, "sigma": 0}}, toll)
    assert (
        plain.fingerprint()
        == tollwise.build(links, demand | {"value_of_time": 0.5}, toll).fingerprint()
    )


def test_revenue_with_a_spread_has_no_steps(scenario):
    revenue = tollwise.surface(
        scenario("bayside/spread"), "west", points=600, prices={"east": 2}
    ).values
    bends = np.abs(np.diff(revenue[30:], 2))
    assert np.count_nonzero(np.diff(np.sign(np.diff(revenue)))) == 1  # a single peak
    assert np.quantile(bends, 0.99) < 1e-3 * revenue.max()


def test_sioux_falls_with_a_spread(scenario):
    assignment = tollwise.Assignment(scenario("sioux-spread"))
    revenues = [assignment.solve(prices).revenue for prices in ([5, 1], [20, 3], [40, 6])]
    assert revenues == approx([360_497, 751_912, 885_132], rel=1e-3)


@pytest.mark.slow
def test_south_florida_with_a_spread(scenario):
    assignment = tollwise.Assignment(scenario("florida/spread"), threads=2)
    revenues = [assignment.solve(prices, 1e-8).revenue for prices in ([2, 5], [3, 7.5])]
    assert revenues == approx([11_070, 9_140], rel=3e-3)


def test_a_price_per_trip_is_paid_once_and_eight_may_be():
    chain = linear_links(*((node, node + 1, 1, 0) for node in range(1, 10)), (1, 10, 30, 0))
    areas = [{"name": f"a{k}", "links": [k + 1, k + 2], "per": "trip", "max": 9} for k in range(8)]
    assignment = tollwise.Assignment(tollwise.build(chain, one_pair(10, 1, 10), areas))
    flows = assignment.solve([2] * 8)
    assert (flows.revenue, flows.links.revenue.tolist()) == (160, [20] * 8 + [0, 0])
    assert assignment.solve([3] * 8).link_flow[-1] == 10
    with refused('at most 8 prices may be per = "trip"'):
        tollwise.build(chain, one_pair(1), [*areas, areas[0] | {"name": "more"}])


def best_on_grid(problem, points):
    grid = tollwise.surface(problem, problem.price_names, points=points)
    return grid.values[grid.allowed].max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["step", "speed", "spread"])
def test_every_method_keeps_to_steps_constraints_and_targets(name, method):
    problem = bayside(
        name,
        {"step": 0.1, "min": 0.25, "max": 4.55},
        constraint=[{"terms": {"west": 1, "east": 3}, "max": 10.05}],
    )
    solution = tollwise.solve(problem, method, points=12 if "grid" in method else None)
    for prices in solution.history[["price.west", "price.east"]].to_numpy():
        assert prices.tolist() == np.round(prices, 1).tolist() and prices @ [1, 3] <= 10.05
        assert prices.min() >= 0.3 and prices.max() <= 4.5
    assert solution.status == "converged" and solution.targets.met.all()
    grid = tollwise.surface(problem, problem.price_names, points=100)
    assert solution.value <= grid.values[grid.allowed].max() * (1 + 1e-7)
    if method == "local":  # no neighbour is better
        west, east = (abs(axis - at) < 0.15 for axis, at in zip(grid.axes, prices, strict=True))
        best = grid.values[grid.allowed & np.outer(west, east)].max()
    else:
        best = grid.values[grid.allowed].max() * (1 if method == "auto" else 0.9)
    assert solution.value >= best * (1 - 1e-7)


@pytest.mark.slow
def test_steps_on_one_price_of_two_under_an_equality():
    content = sections("plain")
    content["price"][0]["step"] = 0.25
    tied = [{"terms": {"west": 3, "east": -2}, "min": 0, "max": 0}]
    for constraint, east in (([], approx(1.88, abs=0.02)), (tied, approx(1.875))):
        solution = tollwise.solve(tollwise.build(**content, constraint=constraint))
        assert solution.prices == {"west": 1.25 if constraint else 1.0, "east": east}


def test_a_limit_on_solves_ends_when_the_steps_are_exhausted():
    solution = tollwise.solve(bayside("step", {"step": 1}), max_solves=10**6)
    assert (solution.status, solution.prices) == ("converged", {"west": 1, "east": 2})
    assert solution.solves < 100
    flows = tollwise.Assignment(solution.problem).solve([1, 1.5])
    assert "break a step" in message(flows, "price_not_allowed")


@pytest.mark.parametrize("target", [{"min_speed": 64.7}, {"max_vc": 0.3}, {"max_flow": 450}])
def test_a_binding_target_and_what_loosening_it_gains(target):
    def best(factor):
        ((measure, limit),) = target.items()
        limit = limit / factor if measure == "min_speed" else limit * factor
        return tollwise.solve(
            bayside("speed", target=[{"links": {"road": "express"}, measure: limit}])
        )

    solution = best(1)
    assert solution.targets.margin.min() == approx(0, abs=2e-5)
    assert solution.value >= best_on_grid(solution.problem, 121) * (1 - 1e-3)
    assert solution.targets.gain.sum() == approx(10 * (best(1.001).value - solution.value), rel=0.2)


def test_targets_that_cannot_be_met(tmp_path):
    target = [{"links": {"road": "express"}, "min_speed": 64}]
    solution = tollwise.solve(bayside("all", target=target), "cyclic")
    assert (solution.status, solution.prices["lane"]) == ("targets_missed", approx(2, abs=1e-4))
    assert (
        "period 'peak'" in (said := message(solution, "targets_missed")) and "10 (20->12)" in said
    )
    assert not solution.history.targets_met.any() and "come closest" in solution.summary()
    assert "missed" in tollwise.save(solution, tmp_path).read_text("utf-8")


def three_periods(**changes):
    periods = [*sections("periods")["period"], {"name": "night", "weight": 700, "scale": 0.3}]
    return bayside("periods", {"periods": ["peak", "day"]}, period=periods, **changes)


def test_periods_that_share_nothing_are_searched_apart():
    whole, content = tollwise.solve(three_periods(), prove=0.001), sections("periods")
    alone = [
        tollwise.solve(bayside("periods", period=[own]), prove=0.001) for own in content["period"]
    ]
    assert (whole.status, whole.value) == (
        "proved",
        approx(sum(own.value for own in alone), rel=1e-7),
    )
    assert whole.solves < 1.1 * sum(own.solves for own in alone)
    assert whole.history.value[:-1].is_monotonic_increasing
    tied = tollwise.solve(
        three_periods(constraint=[{"terms": {"lane.peak": 1, "lane.day": 1}, "max": 0.3}])
    )
    assert sum(tied.prices.values()) == approx(0.3) and tied.value < whole.value


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_separate_periods_share_a_limit_and_resume(method, tmp_path):
    problem = three_periods(
        target=[{"links": {"road": "express"}, "min_speed": 62, "periods": ["peak"]}]
    )
    options = {"checkpoint": tmp_path / "checkpoint.json", "points": 30}
    first = tollwise.solve(problem, method, max_solves=40, **options)
    assert (first.status, first.solves <= 40) == ("solve_limit", True) and all(
        first.prices.values()
    )
    rest, whole = (
        tollwise.solve(problem, method, resume=True, **options),
        tollwise.solve(problem, method, points=30),
    )
    assert (rest.status, rest.value) == ("converged", approx(whole.value, rel=1e-4))
    assert rest.history[: len(first.history) - 1].equals(first.history[:-1])


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with this signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_in_the_second_period_keeps_the_first(tmp_path, ctrl_c):
    problem, path = three_periods(), tmp_path / "checkpoint.json"
    whole = tollwise.solve(problem)

    def press(state):
        if state.solves > 0.6 * whole.solves and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    first = tollwise.solve(problem, checkpoint=path, progress=press)
    assert first.status == "interrupted"
    assert first.prices["lane.peak"] == approx(whole.prices["lane.peak"], rel=1e-4)
    rest = tollwise.solve(problem, checkpoint=path, resume=True)
    assert rest.value == approx(whole.value, rel=1e-6) and rest.solves < 1.3 * whole.solves


def test_a_whole_study_from_the_command_line(tmp_path):
    def run(*words):
        done = CliRunner().invoke(
            app, [words[0], str(BAYSIDE / "all.toml"), *words[1:]], catch_exceptions=False
        )
        assert done.exit_code == 0
        return done.stdout

    assert "min_speed" in run("check") and "all, by weight" in run("assign")
    result = json.loads(run("solve", "--method", "local", "--json", "--out", str(tmp_path)))
    periods, targets, links = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("by_period", "targets", "links")
    )
    assert periods.weight @ periods.revenue == approx(result["revenue"])
    assert [own["margin"] for own in result["targets"]] == approx(
        targets.groupby("period", sort=False).margin.min().tolist()
    )
    assert links.period.tolist() == ["peak"] * 22 + ["day"] * 22
    assert "5 by 5" in run("surface", "lane", "area", "--points", "5", "--out", str(tmp_path))


def test_names_and_order_of_prices_by_period():
    problem = bayside("periods", {"each": True, "current": {"day": 0.1}})
    assert problem.price_names == ("lane.9.peak", "lane.9.day", "lane.10.peak", "lane.10.day")
    flows = tollwise.Assignment(problem).solve([0, 0.1, 0, 0.1])
    assert flows.links.flow.tolist() == approx(flows.links.flow_before.tolist())
    assert problem.fingerprint() != bayside("periods", {"each": True}).fingerprint()


SPREAD = {"value_of_time": {"mean": 1, "sigma": 1}}


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"price": {"periods": ["pm"]}}, r"no \[\[period\]\] 'pm'"),
        ({"price": {"by_period": True}}, r"by_period, but there is no \[\[period\]\]"),
        ({"price": {"toll_factors": {"al": 2}}}, "no class 'al'. Did you mean 'all'"),
        ({"price": {"step": 4, "min": 1, "max": 3}}, "no multiple of its step"),
        (
            {"price": {"step": 2}, "constraint": {"terms": {"toll": 1}, "min": 1, "max": 1.5}},
            "no multiples",
        ),
        ({"price": {"per": "trip", "min": -1}}, "cannot be negative"),
        ({"price": {"current": -50}}, "makes the cost of link 1 .* negative"),
        (
            {"price": {"min": -1}, "demand": SPREAD},
            "who value time least. The lowest allowed price is 0",
        ),
        ({"demand": {"value_of_time": {"mean": 1}}}, "a spread is written"),
        ({"demand": {"value_of_time": {"mean": 1, "sigma": 9}}}, "sigma should be"),
        ({"demand": {"value_of_time": {"mean": 0, "sigma": 1}}}, "should be above 0"),
        ({"period": [{"name": "am"}, {"name": "am"}]}, "several periods are named 'am'"),
        (
            {"period": [{"name": "am"}, {"name": "pm"}], "demand": {"period": "am"}},
            r"'pm' has no \[\[demand",
        ),
        (
            {"period": {"name": "am", "columns": {"capacity": "cap_am"}}},
            "no column is named 'cap_am'",
        ),
        ({"fixed_toll": {"column": "power", "amount": 1}}, "links and an amount, or else a column"),
        ({"fixed_toll": {"column": "tolls"}}, "no column is named 'tolls'"),
        ({"target": {"links": [1]}}, "limits nothing"),
        ({"target": {"links": [1], "min_speed": 9}}, "needs the network's unit of time"),
        ({"target": {"links": [1], "max_vc": 1}}, "needs the capacity of link 1"),
    ],
)
def test_mistakes(changes, pattern):
    price = {"name": "toll", "links": [1], "max": 9} | changes.get("price", {})
    demand = {"trips": one_pair(9)} | changes.get("demand", {})
    with refused(pattern):
        tollwise.build(
            linear_links((1, 2, 10, 1), (1, 2, 20, 1)),
            **changes | {"price": price, "demand": demand},
        )


def test_a_column_of_tolls_is_felt_once():
    links = linear_links((1, 2, 10, 1)) | {"toll": [2]}
    assert codes(tollwise.build(links, one_pair(9), fixed_toll={"column": "toll"})) == []
    twice = tollwise.build(
        {"links": links, "toll_weight": 1}, one_pair(9), fixed_toll={"column": "toll"}
    )
    assert "charged twice" in message(twice, "column_doubtful")
