"""A time limit covers the whole call or command. Here only work moves the clock."""

import json
import time

import pytest
from conftest import PROBLEMS
from helpers import codes, message
from typer.testing import CliRunner

import tollwise
from tollwise.cli.commands import app
from tollwise.equilibrium.period import PeriodModel
from tollwise.optimize import budget
from tollwise.publish import saving

PERIODS = PROBLEMS / "bayside" / "periods.toml"


class Clock:
    """An equilibrium of one period takes `cold` seconds from no flows, and else a fifth of that."""

    def __init__(self, monkeypatch):
        self.now, self.cold, self._patch = 0.0, 2.0, monkeypatch.setattr
        solve_batch = PeriodModel.solve_batch

        def timed(model, prices, gap):
            self.now += self.cold * (len(prices) / 5 + 0.8 * (model.solver.prices is None))
            return solve_batch(model, prices, gap)

        self._patch(time, "monotonic", lambda: self.now)
        self._patch(time, "perf_counter", lambda: self.now)
        self._patch(PeriodModel, "solve_batch", timed)
        # A large model's batches are single solves, with a look at the clock after each.
        self._patch("tollwise.optimize.evaluator._BATCH_WORK", 0)

    def charge(self, owner, name, seconds):
        """Make each call of a function take so many seconds."""
        function = getattr(owner, name)

        def slow(*arguments):
            self.now += seconds
            return function(*arguments)

        self._patch(owner, name, slow)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def run_command(folder, limit):
    arguments = [PERIODS, "--time-limit", limit, "--threads", 1, "--out", folder]
    ended = CliRunner().invoke(app, ["solve", *map(str, arguments)])
    assert ended.exit_code == 0, ended.output
    content = json.loads((folder / "result.json").read_text())
    return content, (folder / "report.html").read_text("utf-8"), ended.output


@pytest.mark.parametrize("name", ["plain", "periods", "periods-shared", "speed"])
@pytest.mark.parametrize("cold", [0.5, 6])
def test_the_call_uses_most_of_its_limit_and_no_more(name, cold, clock):
    clock.cold, problem = cold, tollwise.load(PROBLEMS / "bayside" / f"{name}.toml")
    solution = tollwise.solve(problem, time_limit=120, threads=1)
    assert 90 < clock.now <= 120
    assert solution.flows.relative_gap <= 1e-12 and "time_limit_exceeded" not in codes(solution)


def test_a_resumed_run_times_a_solve_too(clock, tmp_path):
    problem, options = tollwise.load(PERIODS), {"checkpoint": tmp_path / "saved.json", "threads": 1}
    tollwise.solve(problem, max_solves=30, **options)
    clock.now, clock.cold = 0.0, 6.0
    tollwise.solve(problem, time_limit=120, resume=True, **options)
    assert 90 < clock.now <= 120


@pytest.mark.parametrize("cold", [1, 3])
def test_the_command_ends_in_time_with_a_report_and_prices_for_every_period(cold, clock, tmp_path):
    clock.cold = cold
    clock.charge(tollwise, "load", 5 * cold)
    content, report, output = run_command(tmp_path, 120)
    assert 80 < clock.now <= 120
    assert all(price > 0 for price in content["prices"].values())
    assert "--time-limit 120" in report and "If a price is set wrong" in report
    assert "time_limit_exceeded" not in output


def test_a_limit_too_tight_for_the_unavoidable_work_says_so_and_drops_no_table(clock, tmp_path):
    clock.charge(tollwise, "load", 30)
    content, report, output = run_command(tmp_path, 20)
    assert clock.now < 50 and content["relative_gap"] <= 1e-12
    assert "time_limit_exceeded" in [warning["code"] for warning in content["warnings"]]
    assert output.count("time_limit_exceeded") == 1 and (tmp_path / "pairs.csv").is_file()
    assert "left no room for some charts" in report and "left no room for some charts" in output


def test_the_command_warns_if_only_the_saving_is_late(clock, tmp_path):
    clock.charge(saving, "_data_files", 60)
    content, _, output = run_command(tmp_path, 120)
    assert "time_limit_exceeded" not in [warning["code"] for warning in content["warnings"]]
    assert "(time_limit_exceeded)" in output and "because the tables and the report" in output


def test_the_search_gets_a_tenth_of_a_limit_that_other_work_would_fill(clock):
    clock.cold = 40
    solution = tollwise.solve(tollwise.load(PERIODS), time_limit=100, threads=1)
    assert solution.solves > 3
    assert "against a time limit of 100 s" in message(solution, "time_limit_exceeded")


def test_a_slow_model_has_prices_in_every_period_after_a_few_solves(clock, monkeypatch):
    """The limit ends each period's search while it is still measuring the scales of its prices."""
    monkeypatch.setattr(budget, "PARAMS", budget.BudgetParams(slow_work=0))
    clock.cold, problem = 10, tollwise.load(PERIODS)
    solution = tollwise.solve(problem, time_limit=90, threads=1)
    assert clock.now <= 99 and solution.status == "time_limit"
    assert (solution.flows.by_period.revenue > 0).all()
