"""A search that ends early keeps all that was found, and names the periods that it left."""

import json
import os
import signal
from functools import partial

import numpy as np
import pytest
from conftest import PROBLEMS
from helpers import codes, message, two_routes, wait_for
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.optimize.budget import SearchBudget
from tollwise.optimize.decomposition import Decomposition, split
from tollwise.optimize.driver import Budget, Search, Settings
from tollwise.optimize.stages.iterated_local_search import IteratedLocalSearch
from tollwise.optimize.stages.surrogate_search import SurrogateSearch
from tollwise.parallel.executor import Spent

BEST = 5_748_543  # of bayside/periods. The peak alone earns 3,421,289


@pytest.fixture(autouse=True)
def ctrl_c():
    """A shell starts its background jobs with this signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def periods():
    return tollwise.load(PROBLEMS / "bayside" / "periods.toml")


def press_after(solves, presses=1):
    """Return a `progress` that presses Ctrl-C once the search has made so many solves."""
    left = [presses]

    def progress(state):
        while state.solves >= solves and left[0]:
            left[0] -= 1
            signal.raise_signal(signal.SIGINT)

    return progress


@pytest.mark.parametrize("long", [{"time_limit": 3000}, {"max_solves": 10**8}, {"prove": 1e-7}])
def test_every_period_is_searched_before_any_goes_on_for_long(long, periods):
    usual = tollwise.solve(periods, threads=1)
    found = tollwise.solve(periods, threads=1, progress=press_after(usual.solves + 20), **long)
    assert (found.status, found.value) == ("interrupted", approx(BEST, abs=1))
    assert "periods_unfinished" not in codes(found) + codes(usual)


@pytest.mark.parametrize(("is_slow", "least"), [(False, 0.999), (True, 0.9)])
def test_every_period_has_a_first_answer_before_any_long_stage(
    is_slow, least, periods, monkeypatch
):
    def interrupt(stage, search):
        raise KeyboardInterrupt

    monkeypatch.setattr(SurrogateSearch if is_slow else IteratedLocalSearch, "run", interrupt)
    monkeypatch.setattr(SearchBudget, "is_small", is_slow)
    found = tollwise.solve(periods)
    assert found.status == "interrupted" and found.value > least * BEST
    assert "periods 'peak', 'day'. Better" in message(found, "periods_unfinished")


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_names_the_periods_that_are_left_and_a_resumed_run_finishes_them(
    presses, periods, tmp_path
):
    path = tmp_path / "checkpoint.json"
    first = tollwise.solve(periods, "cyclic", checkpoint=path, progress=press_after(25, presses))
    said = message(first, "periods_unfinished")
    assert (first.status, first.prices["lane.day"]) == ("interrupted", 0)
    assert "finished periods 'peak', 'day'. The prices of period 'day' are still" in said
    assert json.loads(path.read_text())["history"][-1]["value"] == approx(first.value)
    assert "periods_unfinished" in tollwise.save(first, tmp_path).read_text("utf-8")
    warnings = json.loads((tmp_path / "result.json").read_text())["warnings"]
    assert {"code": "periods_unfinished", "message": said} in warnings
    rest = tollwise.solve(periods, "cyclic", checkpoint=path, resume=True)
    assert rest.value == approx(BEST, rel=1e-4) and "periods_unfinished" not in codes(rest)


def test_a_finished_period_is_not_named_even_by_a_later_run(periods, tmp_path):
    options = {"checkpoint": tmp_path / "checkpoint.json", "threads": 1}
    late = press_after(0.8 * tollwise.solve(periods, threads=1).solves)
    first = tollwise.solve(periods, progress=late, **options)
    again = tollwise.solve(periods, resume=True, time_limit=1e-9, **options)
    for found in (first, again):
        assert "finished period 'day'. Better" in message(found, "periods_unfinished")


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_solves": 1}, "solve_limit"), ({"time_limit": 1e-9}, "time_limit")],
)
def test_a_limit_that_leaves_no_search_says_so(limit, status, periods):
    found = tollwise.solve(periods, **limit)
    assert found.status == status
    assert "prices of periods 'peak', 'day' are still" in message(found, "periods_unfinished")


def test_a_failure_names_the_periods_that_are_left(periods):
    failures = [MemoryError()]

    def fail(state):
        if state.solves >= 25 and failures:
            raise failures.pop()

    found = tollwise.solve(periods, progress=fail)
    assert found.status == "failed"
    assert "periods 'peak', 'day'" in message(found, "periods_unfinished")


def test_a_period_that_a_limit_cuts_short_gets_what_the_others_leave(periods):
    """The peak needs 70 of the 100 solves, which is more than its half, and the day needs 10."""

    def evaluate(search, solves):
        while search.saved.solves < solves:
            search.run(lambda evaluator: evaluator.at(search.price_set.high / solves))
        return "converged"

    def method(search):
        try:
            return evaluate(search, {"peak": 70, "day": 10}[search.problem.periods[0].name])
        except Spent as spent:
            return spent.status

    settings = Settings(np.zeros(2), threads=1, budget=Budget(solves=100))
    with Search(lower_level(periods), settings) as whole:
        decomposition = Decomposition(whole, split(periods))
        start = partial(evaluate, solves=1)
        decomposition.start(start)
        status = decomposition.search(start, method, further=None)
        decomposition.warn_of_unfinished()
    assert (status, whole.saved.solves, whole.notices) == ("converged", 80, [])


class GainsInHelper:
    """A job that finds a toll of 8 only in another process, and goes on until it is stopped."""

    def __init__(self):
        self.home = os.getpid()

    def __call__(self, evaluator):
        if os.getpid() != self.home:
            evaluator.at(np.array([8.0]))
            while True:
                evaluator.at(np.array([1.0]))


@pytest.mark.parametrize(("presses", "ending"), [(1, Spent), (2, KeyboardInterrupt)])
def test_what_a_running_helper_finds_is_shown_saved_and_kept(presses, ending, tmp_path):
    path, revenue = tmp_path / "checkpoint.json", approx(17600 / 3)
    press = press_after(0, presses)

    def saved_value():
        return json.loads(path.read_text())["history"][-1]["value"]

    def progress(state):
        assert state.seconds < 120, "the helper's gain never showed"
        if state.value == revenue and saved_value() == revenue:
            press(state)

    settings = Settings(np.zeros(1), threads=2, checkpoint=path, progress=progress)
    with Search(lower_level(two_routes()), settings) as search, pytest.raises(ending):
        search.workers.expect_long_search()
        wait_for(lambda: search.workers.executor._helpers[1].ready)
        search.run_all([GainsInHelper()] * 2)
    assert (search.best.prices.tolist(), saved_value()) == ([8], revenue)
