"""Limits, interruptions and checkpoints."""

import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import (
    CITY_OPTIMUM,
    COMMAND,
    codes,
    message,
    random_problem,
    refused,
    replace_plan,
    run,
    two_routes,
    wait_for,
)
from pytest import approx

import tollwise
from tollwise.optimize.plan import METHODS


def saved_solves(folder):
    path = folder / "checkpoint.json"
    return json.loads(path.read_text())["solves"] if path.exists() else 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [1, 2, 9, 150])
def test_the_limit_on_solves_holds(method, limit, city):
    solution = tollwise.solve(city, method, max_solves=limit, threads=2)
    assert solution.solves <= limit
    assert solution.status == "solve_limit" or (
        method in ("local", "continuation") and limit == 150
    )


def test_auto_keeps_searching_until_its_limit(city):
    usual = tollwise.solve(city, threads=2).solves
    assert (
        3 * usual - 2 <= tollwise.solve(city, max_solves=3 * usual, threads=2).solves <= 3 * usual
    )
    assert tollwise.solve(two_routes(), time_limit=0.3).status == "time_limit"


def test_a_seed_repeats_exactly():
    first, again, other = (
        tollwise.solve(random_problem(2, prices=4), seed=seed, threads=2) for seed in (1, 1, 2)
    )
    assert (first.prices, first.solves) == (again.prices, again.solves)
    assert first.solves != other.solves


@pytest.mark.parametrize("method", ["auto", "cyclic", "grid"])
def test_a_search_resumes_where_it_stopped(method, city, tmp_path):
    path = tmp_path / "checkpoint.json"
    part = tollwise.solve(city, method, max_solves=120, checkpoint=path)
    rest = tollwise.solve(city, method, checkpoint=path, resume=True)
    assert rest.value == approx(tollwise.solve(city, method).value, rel=1e-4)
    assert rest.history.value[:3].tolist() == part.history.value[:3].tolist()
    assert rest.solves > part.solves


def test_a_proof_cut_short_reports_its_bound_and_resumes(city, tmp_path):
    options = {"prove": 1e-4, "checkpoint": tmp_path / "checkpoint.json", "threads": 2}
    searching = tollwise.solve(city, threads=2).solves
    part = tollwise.solve(city, max_solves=searching + 800, **options)
    assert part.status == "solve_limit"
    assert 1.0001 * CITY_OPTIMUM < part.bound < part.history.bound.max()
    rest = tollwise.solve(city, resume=True, **options)
    assert rest.status == "proved"
    assert CITY_OPTIMUM <= rest.history.bound.min() == rest.bound <= 1.0001 * rest.value


def test_resuming_refuses_other_inputs(tmp_path):
    path = tmp_path / "checkpoint.json"
    with refused("cannot resume from"):
        tollwise.solve(two_routes(), checkpoint=path, resume=True)
    tollwise.solve(two_routes(), checkpoint=path)
    kept = path.read_bytes()
    with refused("have changed"):
        tollwise.solve(two_routes(max=59), checkpoint=path, resume=True)
    with refused("method auto, not grid"):
        tollwise.solve(two_routes(), "grid", checkpoint=path, resume=True)
    assert path.read_bytes() == kept
    path.write_bytes(kept[:50])
    with refused("damaged"):
        tollwise.solve(two_routes(), checkpoint=path, resume=True)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_the_best_so_far_survives(ending, example, tmp_path):
    arguments = ["solve", example, "--out", tmp_path, "--json"]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--time-limit", "200"],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: saved_solves(tmp_path) > 500)
        process.send_signal(getattr(signal, ending))
        output = process.communicate()[0]
    if ending == "SIGINT":
        assert (process.returncode, json.loads(output)["status"]) == (130, "interrupted")
        assert json.loads((tmp_path / "result.json").read_text())["value"] > 13_000
    earlier = saved_solves(tmp_path)
    result = json.loads(run(*arguments, "--resume").stdout)
    assert result["solves"] > earlier
    assert result["value"] == approx(13_474.5, abs=0.1)


def test_running_again_keeps_the_earlier_checkpoints(example, tmp_path):
    path, kept = tmp_path / "checkpoint.json", []
    for limit in (30, 40):
        solution = tollwise.solve(two_routes(), max_solves=limit, checkpoint=path)
        kept.append(path.read_bytes())
    assert "checkpoint.1.json" in message(solution, "checkpoint_kept")
    done = run("solve", example, "--method", "local", "--out", tmp_path)
    assert done.stderr.count("checkpoint.2.json") == 1
    assert [(tmp_path / f"checkpoint.{k}.json").read_bytes() for k in (1, 2)] == kept
    assert (
        codes(tollwise.solve(two_routes(), checkpoint=tmp_path / "checkpoint.2.json", resume=True))
        == []
    )


def test_a_checkpoint_names_its_version(tmp_path):
    path = tmp_path / "checkpoint.json"
    tollwise.solve(two_routes(), "local", checkpoint=path)
    content = json.loads(path.read_text())
    assert content["version"] == tollwise.__version__
    path.write_text(json.dumps(content | {"version": "9.1", "format": 7}))
    with refused("needs Tollwise 9.1"):
        tollwise.solve(two_routes(), "local", checkpoint=path, resume=True)


def test_progress_goes_on_through_the_closing_solve_of_a_large_model(city, monkeypatch):
    monkeypatch.setattr("tollwise.assignment.origin.solver.LARGE", 0)
    seen = []
    solution = tollwise.solve(city, "local", threads=1, progress=seen.append)
    assert (seen[0].stage, seen[-1].stage) == ("searching", "confirming")
    assert seen[-1].value == approx(solution.value, rel=1e-4)  # as the search saw it, more loosely


@pytest.mark.parametrize("threads", [1, 2])
def test_progress_and_the_checkpoint_keep_up_with_running_jobs(threads, tmp_path, monkeypatch):
    """One job on each thread makes a gain, and waits until that shows in both places."""
    path, shown = tmp_path / "checkpoint.json", threading.Event()

    def job(evaluator):
        evaluator.at(np.array([8.0]))
        for _ in range(600):
            if shown.wait(0.05):
                break
            evaluator.at(np.array([1.0]))

    def watch(state):
        saved = json.loads(path.read_text()) if path.exists() else {"history": [{}]}
        if saved["history"][-1].get("value") == approx(17600 / 3) == state.value:
            assert state.solves >= saved["solves"] > 3
            shown.set()

    def method(search):
        search.run_all([job] * threads)
        assert shown.is_set()
        return True

    replace_plan(monkeypatch, method)
    solution = tollwise.solve(two_routes(), threads=threads, checkpoint=path, progress=watch)
    assert solution.prices == {"toll": 8}
