"""Heavy periods are solved side by side, and reuse the search's flows. Small ones act as such."""

import json
import signal
import threading

import numpy as np
import pytest
from conftest import PROBLEMS
from helpers import codes
from pytest import approx

import tollwise
from tollwise.assignment.origin.solver import OriginSolver
from tollwise.equilibrium import multiperiod
from tollwise.equilibrium.multiperiod import lower_level, tasks_at_once
from tollwise.equilibrium.period import PeriodModel
from tollwise.optimize import budget, closing, workers
from tollwise.publish.saving import landscape


@pytest.fixture(scope="module")
def periods():
    return tollwise.load(PROBLEMS / "bayside" / "periods.toml")


def act_heavy(monkeypatch):
    for module in (multiperiod, workers, closing):
        monkeypatch.setattr(module, "HEAVY_WORK", 0)
    monkeypatch.setattr(multiperiod, "count_threads", lambda _: 2)
    monkeypatch.setattr(budget, "PARAMS", budget.BudgetParams(slow_work=0))


def test_tasks_go_side_by_side_only_if_heavy_and_every_core_is_allowed(monkeypatch):
    monkeypatch.setattr(multiperiod, "count_threads", lambda _: 4)
    cases = [(3, 10**7, 4), (20, 10**7, 4), (3, 10**7, 2), (3, 1000, 4)]
    assert [tasks_at_once(*case) for case in cases] == [3, 8, 1, 1]


def test_side_by_side_gives_the_answer_tables_and_charts_of_one_thread(periods, monkeypatch):
    act_heavy(monkeypatch)
    alone = tollwise.solve(periods, threads=1)
    meeting, solve, met = threading.Barrier(2, timeout=60), PeriodModel.solve, set()

    def meet_first(model, prices, gap):
        if model.period.name not in met:  # only periods that run at once can pass the barrier
            met.add(model.period.name)
            meeting.wait()
        return solve(model, prices, gap)

    monkeypatch.setattr(PeriodModel, "solve", meet_first)
    shown = []
    together = tollwise.solve(periods, threads=2, progress=lambda state: shown.append(state.solves))
    assert (together.prices, together.solves) == (alone.prices, alone.solves)
    assert shown == sorted(shown) and together.history.value.iloc[:-1].is_monotonic_increasing
    assert together.links.equals(alone.links)
    for ours, theirs in zip(landscape(together).slices, landscape(alone).slices, strict=True):
        assert (ours.name, ours.safe) == (theirs.name, approx(theirs.safe))


def test_the_result_is_that_of_a_solve_from_no_flows_but_takes_none(periods, monkeypatch):
    act_heavy(monkeypatch)
    cold, solve = [], OriginSolver.solve

    def count_cold(solver, prices, gap):
        cold.append(solver.prices is None)
        return solve(solver, prices, gap)

    monkeypatch.setattr(OriginSolver, "solve", count_cold)
    solution = tollwise.solve(periods, threads=1)
    links = solution.links
    assert sum(cold) == len(periods.periods)
    fresh = tollwise.Assignment(periods).solve(solution.prices, gap=1e-12)
    assert solution.value == approx(fresh.value, rel=1e-7)
    for column in ("flow", "flow_before", "time_before"):
        assert links[column].to_numpy() == approx(fresh.links[column].to_numpy(), abs=1e-3)


def test_ctrl_c_keeps_what_every_running_period_has_found(periods, monkeypatch, tmp_path):
    act_heavy(monkeypatch)
    before, path = signal.signal(signal.SIGINT, signal.default_int_handler), tmp_path / "saved.json"
    pressed = []

    def press(state):
        is_main = threading.current_thread() is threading.main_thread()
        if state.value and is_main and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    try:
        first = tollwise.solve(periods, threads=2, checkpoint=path, progress=press)
    finally:
        signal.signal(signal.SIGINT, before)
    assert first.status == "interrupted" and "periods_unfinished" in codes(first)
    assert json.loads(path.read_text())["history"][-1]["value"] == approx(first.value, rel=1e-4)
    rest = tollwise.solve(periods, threads=2, checkpoint=path, resume=True)
    assert rest.value == approx(5_748_543, rel=1e-3) and "periods_unfinished" not in codes(rest)


def test_a_period_solves_equal_rows_once_and_has_the_gradient_of_the_last(periods):
    model, plain = lower_level(periods), lower_level(periods)
    rows = np.array([[1.0, 0.5], [2.0, 0.5], [1.0, 0.25], [1.0, 0.5]])
    values = model.solve(rows, 1e-12).value
    assert [period.solves for period in model.models] == [2, 2]
    assert values == approx([plain.solve(row[None], 1e-12).value[0] for row in rows])
    gradients = [each.gradient(periods.goal, 1e-9).values for each in (model, plain)]
    assert gradients[0] == approx(gradients[1], rel=1e-5)
