"""Whatever goes wrong is said, and the best prices and the checkpoint survive it."""

import errno
import json
import os
import re

import numpy as np
import pytest
from helpers import (
    codes,
    linear_links,
    message,
    one_pair,
    random_problem,
    replace_plan,
    run,
    two_routes,
)
from pytest import approx

import tollwise
from tollwise.assignment import sharing
from tollwise.assignment.origin.solver import OriginSolver
from tollwise.assignment.shared.totals import GAP, REVENUE
from tollwise.optimize.plan import METHODS


def lower_the_bound(path, bound):
    saved = json.loads(path.read_text())
    saved["history"][-1]["bound"] = bound
    path.write_text(json.dumps(saved))


@pytest.mark.parametrize(("objective", "wrong"), [("revenue", 7490), ("travel_time", 19200)])
def test_a_value_beyond_its_bound_is_an_error(objective, wrong, tmp_path):
    problem, options = two_routes(objective=objective), {"checkpoint": tmp_path / "saved.json"}
    right = tollwise.solve(problem, **options).value
    lower_the_bound(options["checkpoint"], wrong)
    with pytest.raises(RuntimeError, match="bound is wrong") as caught:
        tollwise.solve(problem, resume=True, **options)
    kept = caught.value.solution
    assert (kept.status, kept.bound, kept.value) == ("failed", None, approx(right))
    again = tollwise.solve(problem, resume=True, prove=0.01, **options)
    assert (again.status, again.value) == ("proved", approx(right))


def test_the_command_prints_the_prices_that_beat_a_bound(example, tmp_path):
    problem = tollwise.load(example)
    tollwise.solve(problem, "local", checkpoint=tmp_path / "checkpoint.json")
    lower_the_bound(tmp_path / "checkpoint.json", 100)
    done = run("solve", example, "--method", "local", "--resume", "--out", tmp_path, "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (4, "failed")
    assert "bound is wrong" in done.stderr and "Traceback" not in done.stderr


@pytest.fixture
def stall(monkeypatch):
    """Make the solver stall, with a wild revenue, wherever `when(prices, gap)` gives a gap."""

    def install(when):
        usual = OriginSolver.solve

        def stalling(self, prices, gap):
            batch = usual(self, prices, gap)
            for row, totals in zip(prices, batch.totals, strict=True):
                if (reached := when(row, gap) or 0) > gap:
                    totals[GAP] = reached
                    totals[REVENUE] *= 1 if reached < 1e-6 else 100
            return batch

        monkeypatch.setattr(OriginSolver, "solve", stalling)

    return install


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_demand_curve_steep_enough_to_stall_the_solver_still_gives_prices(seed, tmp_path):
    problem = random_problem(seed, [{"elasticity": -100, "curve": "exponential"}], nodes=8)
    options = {"max_solves": 60, "checkpoint": tmp_path / "checkpoint.json"}
    solution = tollwise.solve(problem, "cyclic", **options)
    assert "left out" in message(solution, "equilibrium_stalled")
    assert "larger gap" not in solution.summary()
    assert solution.flows.relative_gap < 1e-6
    assert tollwise.solve(problem, "cyclic", resume=True, **options).value == approx(solution.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_search_goes_round_prices_that_stall(method, stall):
    stall(lambda prices, gap: 0.1 * (prices[0] == 0 or 1 < prices[0] < 4 or 19 < prices[0] < 23))
    solution = tollwise.solve(two_routes(), method, prove=0.01)
    assert (solution.status, solution.value) == ("proved", approx(7500))
    assert "left out" in message(solution, "equilibrium_stalled")


def test_a_search_settles_for_the_gap_that_it_can_get(stall, tmp_path):
    stall(lambda prices, gap: 1e-8)
    solution = tollwise.solve(two_routes({"trips": one_pair(1000), "elasticity": -1e-9}))
    assert (solution.status, solution.value) == ("converged", approx(7500))
    assert "close enough" in message(solution, "equilibrium_stalled")
    with pytest.warns(tollwise.ConvergenceWarning, match="current prices stalled") as caught:
        assert "equilibrium_stalled" in tollwise.save(solution, tmp_path).read_text()
    assert {warning.filename for warning in caught} == {__file__}


def test_a_stall_in_the_closing_solve_keeps_the_answer(stall):
    stall(lambda prices, gap: 0.1 * (gap < 1e-11))
    solution = tollwise.solve(two_routes())
    assert (solution.status, solution.value) == ("converged", approx(7500))
    assert "closing solve" in message(solution, "equilibrium_stalled")


def test_a_search_in_which_everything_stalls_has_failed(stall):
    stall(lambda prices, gap: 0.1)
    solution = tollwise.solve(two_routes())
    assert (solution.status, "search_failed" in codes(solution)) == ("failed", True)


def test_a_surface_leaves_out_what_stalls(stall, tmp_path):
    stall(lambda prices, gap: 0.1 * (prices[0] == 10))
    line = tollwise.surface(two_routes(), "toll", points=7)
    assert np.isnan(line.values).tolist() == [False, True, *[False] * 5]
    assert codes(line) == ["equilibrium_stalled"] and "toll = 20" in line.summary()
    tollwise.save(line, tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["values"][1] is None


@pytest.mark.parametrize("failures", [1, 10**6])
def test_a_checkpoint_that_cannot_be_written_ends_nothing(failures, tmp_path, monkeypatch):
    folder, usual, left = tmp_path / "results", os.replace, [failures]

    def replace(draft, path):
        if str(folder) in str(path) and left[0] > 0:
            left[0] -= 1
            raise OSError(errno.ENOSPC, "No space left on device")
        usual(draft, path)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solution = tollwise.solve(two_routes(), checkpoint=folder / "checkpoint.json")
    assert solution.value == approx(7500)
    said = message(solution, "checkpoint_not_saved")
    assert "No space left" in said
    spare = re.search(r"The last checkpoint is (.*): resume", said)
    assert bool(spare) == (failures > 1)
    path = spare[1] if spare else folder / "checkpoint.json"
    assert tollwise.solve(two_routes(), checkpoint=path, resume=True).solves >= solution.solves


def failing_method(error):
    def job(evaluator):
        evaluator.at(np.array([12.0]))
        raise error

    return lambda search: search.run_all([job, job])


def test_running_out_of_memory_keeps_what_was_found(monkeypatch):
    replace_plan(monkeypatch, failing_method(MemoryError()))
    solution = tollwise.solve(two_routes(), threads=2)
    assert (solution.status, solution.prices) == ("failed", {"toll": 12})
    assert "memory" in message(solution, "search_failed")


def test_a_fault_is_raised_with_the_best_prices_and_a_checkpoint(tmp_path, monkeypatch):
    path = tmp_path / "checkpoint.json"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError) as caught:
        replace_plan(patch, failing_method(ZeroDivisionError()))
        tollwise.solve(two_routes(), threads=2, checkpoint=path)
    assert "toll=12.0, for 7,200" in caught.value.__notes__[0]
    resumed = tollwise.solve(two_routes(), checkpoint=path, resume=True)
    assert approx(7200) in resumed.history.value.tolist() and resumed.value == approx(7500)


def test_cycles_that_creep_along_a_ridge_have_not_converged():
    """Two priced roads, alike and nearly uncongested: each price can only follow the other up."""
    links = linear_links((1, 2, 10, 1e-5), (1, 2, 10, 1e-5), (1, 2, 40, 0.01))
    prices = [{"name": "toll", "links": [1, 2], "each": True, "max": 50}]
    solution = tollwise.solve(tollwise.build(links, one_pair(1000), prices), "cyclic-grid")
    assert solution.value < 15_000
    assert (solution.status, "still gaining" in solution.summary()) == ("iteration_limit", True)


def test_an_unfinished_linear_solve_for_elastic_demand_is_warned_of(monkeypatch):
    monkeypatch.setattr("tollwise.assignment.shared.elastic_response._ITERATIONS", 1)
    problem = random_problem(0, [{"elasticity": -1}])
    with pytest.warns(tollwise.ConvergenceWarning, match="gradient is not accurate"):
        tollwise.Assignment(problem).solve([1, 2]).gradient()
    assert "derivative_inexact" in codes(tollwise.solve(problem, "local"))


def test_an_unfinished_fit_of_shares_is_warned_of(monkeypatch):
    problem = random_problem(1, [{}, {"pce": 2}], nodes=30)
    assert codes(tollwise.Assignment(problem).solve([1, 2])) == []
    monkeypatch.setattr(sharing, "_LOADINGS", (1, 1))
    assert codes(tollwise.Assignment(problem).solve([1, 2])) == ["sharing_inexact"]


def test_a_loose_gap_runs_no_tight_solve(monkeypatch):
    """Not for the base case, the ties, the differences or the tables."""
    gaps, usual = [], OriginSolver.solve
    monkeypatch.setattr(
        OriginSolver, "solve", lambda *given: (gaps.append(given[2]), usual(*given))[1]
    )
    classes = [{"elasticity": -0.5}, {"pce": 2}]
    problem = random_problem(0, classes, "welfare", prices=6, awkward=True)
    assignment = tollwise.Assignment(problem)
    flows = assignment.solve([1] * 6, gap=1e-4)
    with pytest.warns(tollwise.ConvergenceWarning, match="routes tie"):
        flows.warnings, flows.gradient(), flows.pairs
    assert set(gaps) == {1e-4}
    tight = tollwise.Assignment(problem).solve([1] * 6, gap=1e-12)
    assert assignment.solve([1] * 6, gap=1e-12).trips == approx(tight.trips, rel=1e-8)


@pytest.mark.parametrize("gap", [1e-4, 1e-10])
def test_ties_are_found_at_any_gap_and_only_ties(gap):
    def warned(slope, toll):
        links = linear_links((1, 2, 10, 0), (1, 2, 17, slope))
        problem = tollwise.build(links, one_pair(100), [{"name": "toll", "links": [1], "max": 14}])
        return codes(tollwise.Assignment(problem).solve([toll], gap)) == ["flow_not_unique"]

    assert (warned(0, 7), warned(0, 6.9), warned(0.005, 7.25)) == (True, False, False)
