"""Limits, interruptions, checkpoints and clusters."""

import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import COMMAND, random_problem, refused, run, two_routes
from pytest import approx

import tollwise
from tollwise.search.solve import METHODS


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def saved_solves(folder):
    path = folder / "checkpoint.json"
    return json.loads(path.read_text())["solves"] if path.exists() else 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [1, 2, 9, 150])
def test_the_limit_on_solves_holds(method, limit, city):
    solution = tollwise.solve(city, method, max_solves=limit, threads=2)
    assert solution.solves <= limit
    assert solution.status == "solve_limit" or (method, limit) == ("local", 150)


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
    assert 1.0001 * part.value < part.bound < part.history.bound.max()
    rest = tollwise.solve(city, resume=True, **options)
    assert rest.status == "proved"
    assert rest.value <= rest.bound <= 1.0001 * rest.value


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


def test_a_checkpoint_of_format_1_opens(tmp_path):
    path = tmp_path / "checkpoint.json"
    path.write_bytes((Path(__file__).parent / "stored" / "checkpoint-1.json").read_bytes())
    solution = tollwise.solve(two_routes(), prove=1e-4, checkpoint=path, resume=True)
    assert (solution.status, solution.value) == ("proved", approx(7500))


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


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    dask, quiet = (
        [sys.executable, "-m", "dask"],
        ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    commands = [["scheduler", "--host", address], worker, worker]
    processes = [
        subprocess.Popen([*dask, *words, *quiet], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for words in commands
    ]
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_answer_even_if_a_worker_dies(cluster, city):
    (address, workers), expected = cluster, tollwise.solve(city).value
    assert tollwise.solve(city, "grid", points=30, scheduler=address).value == approx(
        expected, rel=1e-3
    )

    def kill_midway(state):
        if state.solves > 400:
            workers[0].kill()

    solution = tollwise.solve(city, prove=0.001, scheduler=address, progress=kill_midway)
    assert workers[0].poll() is not None
    assert (solution.status, solution.value) == ("proved", approx(expected, rel=1e-6))
