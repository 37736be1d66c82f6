"""The worked studies give the figures that their pages state."""

import pytest
from helpers import ROOT, invoke
from pytest import approx

import tollwise

DOCS = ROOT / "docs"


@pytest.fixture
def study(tmp_path):
    def load(name):
        assert invoke("init", tmp_path, "--study", name).exit_code == 0
        problem = tollwise.load(tmp_path)
        assert problem.warnings == ()
        return problem, " ".join((DOCS / f"study-{name}.md").read_text("utf-8").split())

    return load


@pytest.mark.slow
def test_express_lanes(study):
    problem, page = study("express-lanes")
    found = tollwise.solve(problem)
    assert list(found.prices.values()) == [2.5, 0.25, 0.25, 0.25, 0.25, 1.75]
    assert f"earns ${found.flows.revenue / 1e6:.3f} million" in page
    bands = found.flows.by_value_of_time
    paid = bands.revenue * bands.period.map({"am": 500, "midday": 2000, "pm": 750})
    assert f"pay {paid[bands.high > 1e9].sum() / found.flows.revenue:.0%} of" in page
    vary = {"demand": 0.1, "value_of_time": 0.25, "capacity": 0.05}
    risk = tollwise.risk(problem, found.prices, vary)
    assert f"over ${risk.percentiles['10'] // 1e5 / 10} million" in page
    assert (risk.drivers.input[0], risk.targets_met) == ("demand", approx(0.5, abs=0.05))


def test_area_charge(study):
    problem, page = study("area-charge")
    found = tollwise.solve(problem)
    (price,), flows = found.prices.values(), found.flows
    assert f"${price:.2f} earns ${flows.revenue:,.0f} in a peak hour" in page
    assert f"welfare by ${found.value:,.0f}" in page
    lost = flows.by_class.trips_lost / flows.by_class.trips_before
    assert f"give up {lost[0]:.0%} of" in page and f"give up {lost[1]:.0%}." in page


@pytest.mark.slow
def test_second_best(study):
    problem, page = study("second-best")
    found, untolled = tollwise.solve(problem), tollwise.Assignment(problem).solve().travel_time
    freeway, express, gate = found.prices.values()
    assert f"${freeway:.2f} on the freeway and ${express:.2f} on" in page and gate == 0
    assert f"by {1 - found.value / untolled:.2%}" in page
    assert f"bring {(untolled - found.value) / (untolled - found.bound):.0%} of" in page


def test_an_unknown_study(tmp_path):
    assert "Choose from: area-charge, express" in invoke("init", tmp_path, "--study", "area").stderr
