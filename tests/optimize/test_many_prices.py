"""Continuation, and `auto` with tens or hundreds of prices."""

import csv
import sys

import numpy as np
import pytest
from conftest import PROBLEMS
from generators import markets
from helpers import random_problem, some_slow, wait_for
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.optimize.evaluator import Evaluator
from tollwise.optimize.heuristics.scaling import measure_scales
from tollwise.parallel import processes, threads


@pytest.mark.parametrize("method", ["continuation", "auto"])
def test_hundreds_of_prices_reach_their_optimum_in_few_solves(method):
    problem, d = markets(200)
    solution = tollwise.solve(problem, method, max_solves=1500)
    assert solution.value == approx(0.03 / 4 * d @ d, rel=1e-6)
    assert solution.solves <= 1500


@pytest.mark.parametrize("objective", ["travel_time", "welfare"])
def test_continuation_finds_marginal_cost_tolls(objective):
    solution = tollwise.solve(markets(50, objective)[0], "continuation")
    assert list(solution.prices.values())[10:] == approx([5] * 40, abs=0.02)  # others use one road
    assert solution.saving_gap < 1e-4


def test_continuation_holds_a_cap_on_the_sum_of_prices():
    """Each price falls from its own best by the same amount."""
    cap = {"terms": {f"toll.{2 * k + 1}": 1 for k in range(30)}, "max": 300}
    problem, d = markets(30, constraint=[cap])
    best = 0.015 * d - (0.015 * d.mean() - 10)
    solution = tollwise.solve(problem, "continuation")
    assert sum(solution.prices.values()) == approx(300)
    assert solution.value == approx(best @ (d - best / 0.03), rel=1e-5)


def test_continuation_gives_the_most_throughput_within_targets():
    target = {"links": 2 * np.arange(12) + 1, "max_flow": 500}
    problem, _ = markets(12, "throughput", 60, target=[target])
    solution = tollwise.solve(problem, "continuation")
    assert solution.targets.met.all()
    assert solution.value == approx(np.minimum(np.linspace(400, 1000, 12), 500).sum(), rel=2e-4)


def test_scaling_finds_each_peak_however_high_the_max():
    problem, d = markets(5, highest=1e7)
    ratio = measure_scales(Evaluator(lower_level(problem))).peak / (0.015 * d)
    assert (ratio > 0.25).all() and (ratio < 2).all()


def expected(name):
    with (PROBLEMS / "many/expected.csv").open() as file:
        return next(row for row in csv.DictReader(file) if row["problem"] == name)


@pytest.mark.parametrize(
    "name",
    some_slow(
        ["ema-30", "anaheim-corridor-60", "anaheim-time-200", "winnipeg-time-500"],
        "winnipeg-time-500",
    ),
)
def test_two_thousand_solves_come_near_the_best_known(name, scenario):
    row, solution = expected(name), tollwise.solve(scenario(f"many/{name}"), max_solves=2000)
    least, best = float(row["at_min"]), float(row["best"])
    assert (solution.value - least) / (best - least) >= 0.975


def short_search(monkeypatch, helper):
    monkeypatch.setattr(threads, "Helper", helper)
    solution = tollwise.solve(random_problem(3, prices=8), max_solves=3000, threads=2)
    return solution.prices, solution.solves


class Patient(processes.Helper):
    """It is ready before the first job."""

    answers = 0

    def __init__(self, setup):
        super().__init__(setup)
        wait_for(lambda: self.ready)

    def run(self, job, control):
        answer = super().run(job, control)
        type(self).answers += 1
        return answer


class Mortal(Patient):
    answers = 0

    def run(self, job, control):
        if self.answers:
            self._process.kill()
        return super().run(job, control)


def test_a_run_is_the_same_whether_helper_processes_work_die_or_never_start(monkeypatch):
    helped, bereaved = (short_search(monkeypatch, kind) for kind in (Patient, Mortal))
    assert Patient.answers > 1 == Mortal.answers
    monkeypatch.setattr(processes, "_spare", [])
    monkeypatch.setattr(sys, "executable", "")
    assert helped == bereaved == short_search(monkeypatch, processes.Helper)
