"""Risk analysis, against closed forms and against scenarios that are edited by hand."""

import json
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from conftest import PROBLEMS
from helpers import (
    codes,
    invoke,
    linear_links,
    one_pair,
    random_problem,
    refused,
    some_slow,
    two_routes,
)
from pytest import approx
from scipy.stats import norm

import tollwise
from tollwise.cli.terminal import about_draws
from tollwise.studies.risk.sampling import chains


def test_a_closed_form():
    """At a toll of 15 the priced road carries (0.02 D - 5) / 0.03 of D trips."""
    found = tollwise.risk(two_routes(), {"toll": 15}, {"demand": 0.2}, draws=512)

    def revenue(factor):
        return 15 * (20 * factor - 5) / 0.03

    expected = {str(k): revenue(np.exp(0.2 * norm.ppf(k / 100))) for k in (5, 10, 50, 90, 95)}
    assert found.percentiles == approx(expected, rel=3e-3)
    assert found.mean == approx(revenue(np.exp(0.02)), rel=5e-4)
    assert found.forecast == approx(7500)
    assert found.draws.revenue.to_numpy() == approx(
        revenue(found.draws["factor.demand"].to_numpy())
    )
    (driver,) = found.drivers.itertuples()
    assert (driver.share, driver.low, driver.high) == approx(
        (1, expected["10"], expected["90"]), rel=3e-3
    )


def test_the_shares_of_independent_inputs():
    """Two classes must pay, so the variance is the sum of theirs; and capacity changes nothing."""
    classes = [{"name": "a", "trips": one_pair(300)}, {"name": "b", "trips": one_pair(100)}]
    price = {"name": "toll", "links": [1], "max": 9}
    problem = tollwise.build(linear_links((1, 2, 5, 0.01)), classes, [price])
    vary = {"capacity": 0.3, "demand.b": 0.1, "demand.a": 0.1}
    drivers = tollwise.risk(problem, [1], vary, draws=128).drivers
    assert drivers.input.tolist() == ["demand.a", "demand.b", "capacity"]
    assert drivers.share.tolist() == approx([0.9, 0.1, 0], abs=0.02)


def test_a_seed_repeats_whatever_the_threads(city):
    def run(**options):
        return tollwise.risk(city, [2, 5], {"demand": 0.1, "capacity": 0.1}, draws=20, **options)

    first = pickle.loads(pickle.dumps(run(seed=3, threads=1)))
    assert first.draws.equals(run(seed=3, threads=4).draws)
    assert first.mean != run(seed=4).mean


def edited(name, row, folder, elastic):
    """A bayside scenario with one draw's factors written into it."""
    text = tomllib.loads((PROBLEMS / "bayside" / f"{name}.toml").read_text())
    network = text["network"] | {"capacity_factor": row.get("factor.capacity", 1)}
    network |= {key: folder / network[key] for key in ("links", "turns") if key in network}
    for own in text["demand"]:
        worth = own["value_of_time"]
        rate = float((worth["mean"] if isinstance(worth, dict) else worth).removesuffix("/h")) / 60
        rate *= row.get("factor.value_of_time.cars", 1) if own["name"] == "cars" else 1
        own["value_of_time"] = worth | {"mean": rate} if isinstance(worth, dict) else rate
        own["scale"] = own.get("scale", 1) * row.get("factor.demand", 1)
        own["scale"] *= row.get("factor.demand.cars", 1) if own["name"] == "cars" else 1
        own["trips"] = folder / own["trips"]
        if elastic:
            own["elasticity"] = -0.4 * row.get("factor.elasticity", 1)
    return tollwise.build(**text | {"network": network})


@pytest.mark.parametrize("elastic", [False, True])
@pytest.mark.parametrize("name", some_slow(["curves", "current", "speed", "periods", "all"], "all"))
def test_each_draw_is_the_scenario_with_those_inputs(name, elastic):
    folder = PROBLEMS / "bayside"
    problem = edited(name, {}, folder, elastic)
    prices = 0.3 * problem.price_set.high
    vary = {"demand": 0.2, "demand.cars": 0.1, "value_of_time.cars": 0.3, "capacity": 0.1}
    found = tollwise.risk(
        problem, prices, vary | {"elasticity": 0.3} if elastic else vary, draws=12
    )
    for row in found.draws.to_dict("records"):
        flows = tollwise.Assignment(edited(name, row, folder, elastic)).solve(prices)
        assert (row["revenue"], row["trips"]) == approx((flows.revenue, flows.trips), rel=2e-5)
        assert row.get("targets_met", True) == flows.targets.met.all()


def test_progress_tells_the_time_left():
    assert about_draws(0.25, 120) == "Drawing: 25% done, about 6 min left"
    assert (about_draws(0, 9), about_draws(0.5, 9)) == ("Drawing: 0% done", "Drawing: 50% done")


def test_a_large_model_shares_its_draws_among_threads(monkeypatch):
    problem, vary = random_problem(1, [{}, {"value_of_time": 3}], nodes=40), {"demand": 0.2}
    alone = tollwise.risk(problem, [1, 1], vary, draws=24, gap=1e-13)
    monkeypatch.setattr("tollwise.studies.risk.analysis._LARGE", 0)
    done = []
    shared = tollwise.risk(
        problem, [1, 1], vary, draws=24, gap=1e-13, threads=3, progress=done.append
    )
    assert shared.draws.revenue.to_numpy() == approx(alone.draws.revenue.to_numpy(), rel=1e-5)
    assert done[-1] == 1


@pytest.mark.parametrize(("rows", "count"), [(1, 4), (3, 8), (50, 4), (50, 7)])
def test_chains_take_each_draw_once(rows, count):
    walks = chains(np.random.default_rng(0).normal(size=(rows, 3)), count)
    assert sorted(np.concatenate(walks)) == list(range(rows))
    assert len(walks) <= count


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {}}, "say what is uncertain"),
        ({"vary": {"demnad": 0.1}}, "Did you mean 'demand'"),
        ({"vary": {"demand.vans": 0.1}}, "no class 'vans'"),
        ({"vary": {"capacity.all": 0.1}}, "same for all classes"),
        ({"vary": {"elasticity": 0.1}}, "that demand is fixed"),
        ({"vary": {"demand": 20}}, "about 20%"),
        ({"vary": {"demand": float("nan")}}, "sigma must be"),
        ({"draws": 0}, "draws must be"),
        ({"prices": {"tol": 1}}, "no price"),
    ],
)
def test_what_cannot_be_used_is_refused(options, words):
    with refused(words):
        tollwise.risk(two_routes(), **{"vary": {"demand": 0.1}} | options)


def test_no_prices_and_no_spread(tmp_path):
    found = tollwise.risk(two_routes(), None, {"demand": 0}, draws=8)
    assert (codes(found), found.mean, found.drivers.share[0]) == (["no_prices"], 0, 0)
    assert "above 0" in tollwise.save(found, tmp_path).read_text()


def test_too_few_draws_name_no_driver(tmp_path):
    def run(draws):
        found = tollwise.risk(two_routes(), [5], {"demand": 0.1, "capacity": 0.1}, draws=draws)
        return codes(found), "matters most" in tollwise.save(found, tmp_path).read_text()

    assert [run(15), run(16)] == [(["few_draws"], False), ([], True)]


def test_only_the_subsidy_that_is_paid_must_suit_every_draw():
    problem, vary = two_routes(min=-10), {"value_of_time": 0.3}
    assert tollwise.risk(problem, [5], vary, draws=16).forecast == approx(5 * 25 / 0.03)
    assert tollwise.risk(problem, [-1], vary, draws=16).forecast == approx(-1000)
    with refused(r"in a draw \(value_of_time x 0\..*a subsidy of -9 makes"):
        tollwise.risk(problem, [-9], vary, draws=16)


def test_a_forecast_that_is_not_unique_says_so():
    links = linear_links((1, 2, 10, 0), (1, 2, 15, 0))
    problem = tollwise.build(links, one_pair(100), [{"name": "toll", "links": [1], "max": 9}])
    found = tollwise.risk(problem, [5], {"demand": 0.1}, draws=8)
    assert codes(found) == ["flow_not_unique"]
    assert found.forecast == tollwise.Assignment(problem).solve([5]).revenue
    assert codes(tollwise.risk(problem, [4], {"demand": 0.1}, draws=8)) == []


def test_draws_that_share_routes_inexactly_say_so(monkeypatch):
    problem = random_problem(0, [{}, {"pce": 2}])
    assert codes(tollwise.risk(problem, [1, 1], {"demand": 0.1}, draws=8)) == []
    monkeypatch.setattr("tollwise.studies.risk.analysis.TOLERABLE_MISFIT", -1)
    assert codes(tollwise.risk(problem, [1, 1], {"demand": 0.1}, draws=8)) == ["sharing_inexact"]


def test_a_draw_that_stalls_is_not_left_out(monkeypatch):
    monkeypatch.setattr("tollwise.studies.risk.analysis.USABLE_GAP", 0)
    with pytest.raises(tollwise.ConvergenceError, match=r"a draw \(demand x"):
        tollwise.risk(two_routes(), [5], {"demand": 0.1}, draws=2, gap=1e-30)


def test_from_the_command_line(example, tmp_path):
    best, out = tmp_path / "best", tmp_path / "risk"
    invoke("assign", example, "--price", "bridge=2", "--price", "tunnel=4", "--out", best)
    command = ["risk", example, "--from", best, "--vary", "demand=0.1", "--draws", 16]
    found = json.loads(invoke(*command, "--price", "tunnel=5", "--out", out, "--json").stdout)
    assert found == json.loads((out / "result.json").read_text())
    assert found["prices"] == {"bridge": 2, "tunnel": 5}
    assert list(found["percentiles"]) == ["5", "10", "50", "90", "95"]
    assert found["mean"] == approx(pd.read_csv(out / "draws.csv").revenue.mean())
    assert "exceeded in 90% of draws: $" in invoke(*command).stdout
    assert "would overwrite the result" in invoke(*command, "--out", best).stderr
    for content, words in (("[]", "holds no prices"), ('{"prices": {"bridge": 1}}', "has tunnel")):
        (best / "result.json").write_text(content)
        assert words in invoke(*command).stderr
