"""The plan of a search, and the runner of its stages."""

import dataclasses
import json
import re

import pytest
import typer
from generators import markets, whole_numbers
from helpers import random_problem, two_routes
from pytest import approx

import tollwise
from tollwise.cli.commands import app
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.optimize import plan
from tollwise.optimize.budget import SearchBudget
from tollwise.optimize.driver import Search, Settings
from tollwise.optimize.local import ascent
from tollwise.optimize.stage import Stage
from tollwise.optimize.stages.coordinate_search import CoordinateSearch
from tollwise.optimize.stages.iterated_local_search import IteratedLocalSearch


def auto_plan(problem, **settings):
    with Search(lower_level(problem), Settings(problem.price_set.low, 1, **settings)) as search:
        return " ".join(type(stage).__name__ for stage in plan.plan(search, "auto"))


def test_auto_chooses_its_stages_by_the_problem():
    assert auto_plan(two_routes(min=6, max=6)) == ""
    assert auto_plan(two_routes(step=1)) == "Enumeration"
    assert auto_plan(whole_numbers(0)) == "Annealing"
    usual = "MultistartContinuation IteratedLocalSearch"
    assert auto_plan(two_routes()) == f"MarginalCostPrices CoordinateSearch LocalAscent {usual}"
    assert auto_plan(random_problem(0, prices=5)) == f"MarginalCostPrices {usual}"


def test_auto_perturbs_a_slow_model_only_to_use_up_a_limit(monkeypatch):
    monkeypatch.setattr(plan, "search_budget", lambda prices, size: SearchBudget(120, 120))
    assert auto_plan(two_routes()) == "MarginalCostPrices SurrogateSearch"
    assert auto_plan(markets(5)[0]) == "MarginalCostPrices ShortContinuation"
    assert auto_plan(two_routes(), keep_going=True).endswith("SurrogateSearch IteratedLocalSearch")


@pytest.mark.parametrize("total", [24, 40])
def test_a_slow_model_whose_last_climb_runs_out_of_solves_still_has_an_answer(total, monkeypatch):
    monkeypatch.setattr(plan, "search_budget", lambda prices, size: SearchBudget(total, total))
    problem, demand = markets(20)
    solution = tollwise.solve(problem)
    assert solution.status in ("converged", "iteration_limit")
    assert solution.value == approx(0.03 / 4 * demand @ demand, rel=0.05)


@dataclasses.dataclass
class Scripted(Stage):
    """Adds its label to a log, and then returns its outcome or raises it."""

    log: list
    label: str
    outcome: object = True

    def run(self, search):
        self.log.append(self.label)
        if isinstance(self.outcome, BaseException):
            raise self.outcome
        return self.outcome


@pytest.fixture
def run_script(monkeypatch, tmp_path):
    """Return a function that runs stages a, b and c, and resumes from its last call."""
    path = tmp_path / "checkpoint.json"

    def run(*outcomes, problem=None, **options):
        log = []
        stages = [Scripted(log, *pair) for pair in zip("abc", outcomes, strict=True)]
        monkeypatch.setitem(plan.PRESETS, "local", stages)
        solution = tollwise.solve(
            problem or two_routes(), "local", checkpoint=path, resume=path.exists(), **options
        )
        return "".join(log), solution.status

    return run


def test_a_resumed_run_skips_the_stages_that_have_finished(run_script):
    assert run_script(False, KeyboardInterrupt(), True) == ("ab", "interrupted")
    assert run_script(True, True, False) == ("bc", "iteration_limit")
    assert run_script(True, True, True) == ("c", "converged")
    assert run_script(True, True, False) == ("", "converged")
    assert run_script(True, True, True, max_solves=100) == ("c", "converged")


@pytest.mark.parametrize(
    ("state", "stages_run"),
    [
        ({"stages": {}, "auto": {}, "continuation": {}}, "abc"),
        ({"stages": {}, "auto": {"pool": []}}, "c"),
        ({"stages": {}, "continuation": {"followed": True}}, "c"),
        ({"stages": {"searched": False}, "auto": {"pool": []}}, "c"),
        ({"stages": {}, "auto": {"pool": [], "settled": True}}, ""),
        ({"stages": {"searched": True}}, ""),
    ],
)
def test_the_notes_of_earlier_releases_say_which_stages_have_finished(
    state, stages_run, run_script, tmp_path
):
    run_script(True, True, True)
    path = tmp_path / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"state": state}))
    assert run_script(True, True, True) == (stages_run, "converged")


def test_no_stage_runs_once_the_value_meets_its_bound(run_script):
    """A toll of 5 is the marginal-cost toll, so the start is the system optimum."""
    problem = two_routes(objective="travel_time")
    assert run_script(True, True, True, problem=problem, start=[5]) == ("", "proved")


@pytest.mark.parametrize(
    "capped",
    [
        CoordinateSearch(most_cycles=1),
        IteratedLocalSearch(SearchBudget(1500, 1800), quiet_part=100),
    ],
)
def test_a_stage_that_stops_at_a_cap_has_not_converged(capped, city, monkeypatch):
    uncapped = type(capped)(**{k: v for k, v in vars(capped).items() if k == "budget"})
    for stage, status in ((uncapped, "converged"), (capped, "iteration_limit")):
        monkeypatch.setitem(plan.PRESETS, "local", [stage])
        assert tollwise.solve(city, "local").status == status


def test_an_ascent_that_stops_at_its_cap_has_not_converged(city, monkeypatch):
    assert tollwise.solve(city, "local").status == "converged"
    monkeypatch.setattr(ascent, "PARAMS", ascent.AscentParams(most_climbs=1))
    assert tollwise.solve(city, "local").status == "iteration_limit"


def test_the_help_names_every_method():
    """The help is fixed text, because finding the methods would slow the start of every command."""
    solve = typer.main.get_command(app).commands["solve"]
    text = next(option.help for option in solve.params if option.name == "method")
    assert set(plan.METHODS) <= set(re.findall(r"[\w-]+", text))
