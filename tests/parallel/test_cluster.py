"""Searches on a Dask cluster of local processes, with each part of it failing in turn."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from helpers import CITY_OPTIMUM, COMMAND, codes, message, refused, some_slow, wait_for
from pytest import approx

import tollwise
from tollwise.parallel import dask
from tollwise.parallel.executor import Caller, Spent

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

DASK = [sys.executable, "-m", "dask"]
FAULTS = ["worker frozen", "worker lost", "scheduler frozen", "compiling"]
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.folder, self.workers = folder, []
        self.scheduler = self._start(["scheduler", "--host", self.address])

    def add_workers(self, *environments):
        words = ["worker", self.address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
        self.workers += [self._start(words, **environment) for environment in environments]
        with distributed.Client(self.address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=60)

    def _start(self, words, **environment):
        options = {
            "cwd": self.folder,
            "stderr": subprocess.DEVNULL,
            "env": os.environ | environment,
        }
        return subprocess.Popen([*DASK, *words, *QUIET], **options)


@pytest.fixture
def cluster(tmp_path):
    made = Cluster(tmp_path)
    yield made
    for process in (made.scheduler, *made.workers):
        process.kill()
        process.wait()


def midway(process, ending):
    """A `progress` that signals a process once the workers have been busy for a while."""
    return lambda state: state.solves > 1000 and process.send_signal(ending)


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_even_if_a_worker_dies(cluster, city):
    cluster.add_workers({}, {})
    found = tollwise.solve(city, "grid", points=30, scheduler=cluster.address)
    assert (found.value, codes(found)) == (approx(CITY_OPTIMUM, rel=1e-3), [])
    kill = midway(cluster.workers[0], signal.SIGKILL)
    solution = tollwise.solve(city, prove=0.001, scheduler=cluster.address, progress=kill)
    assert cluster.workers[0].poll() is not None
    assert (solution.status, solution.value) == ("proved", approx(CITY_OPTIMUM, rel=1e-4))


@pytest.mark.slow
def test_periods_spreads_steps_and_targets_on_a_cluster(cluster, scenario):
    cluster.add_workers({}, {})
    for name in ("bayside/all", "bayside/periods"):  # searched together, and apart
        here, there = (
            tollwise.solve(scenario(name), "grid", points=6, scheduler=address)
            for address in (None, cluster.address)
        )
        assert (there.status, there.value) == (here.status, approx(here.value, rel=1e-5))
        assert there.targets.met.all()


@pytest.mark.slow
def test_a_frozen_workers_jobs_run_elsewhere(cluster, city, monkeypatch):
    monkeypatch.setattr("tollwise.parallel.dask.Waits.silence", 2)
    cluster.add_workers({}, {})
    tollwise.solve(city, "grid", points=30, scheduler=cluster.address)  # both have loaded now
    freeze = midway(cluster.workers[0], signal.SIGSTOP)
    solution = tollwise.solve(city, prove=1e-4, scheduler=cluster.address, progress=freeze)
    assert solution.status == "proved"
    assert "fell silent" in message(solution, "worker_lost")


@pytest.mark.parametrize("fault", some_slow(FAULTS, *FAULTS[1:]))
def test_the_time_limit_ends_a_search_whose_cluster_is_stuck(fault, cluster, city, tmp_path):
    """Each of these would go on for a minute or for ever, and the status would never be reached."""
    cluster.add_workers({"NUMBA_CACHE_DIR": str(tmp_path / "new")} if fault == "compiling" else {})
    process = cluster.scheduler if "scheduler" in fault else cluster.workers[0]
    ending = signal.SIGKILL if "lost" in fault else signal.SIGSTOP
    seen = []

    def watch(state):
        seen.append(state.seconds)
        assert state.seconds < 20
        if fault != "compiling" and state.seconds > 0.5:
            process.send_signal(ending)

    solution = tollwise.solve(city, time_limit=1.5, scheduler=cluster.address, progress=watch)
    assert (solution.status, solution.value > 0, seen[-1] > 1.5) == ("time_limit", True, True)


def test_a_scheduler_that_dies_leaves_the_best_prices_and_a_checkpoint(cluster, example, tmp_path):
    cluster.add_workers({})
    path, options = tmp_path / "checkpoint.json", ["--time-limit", "200", "--json"]
    words = [
        *COMMAND,
        "solve",
        example,
        "--out",
        tmp_path,
        "--scheduler",
        cluster.address,
        *options,
    ]

    def has_found_the_optimum():
        saved = json.loads(path.read_text()) if path.exists() else {"solves": 0}
        return saved["solves"] > 1000 and saved["history"][-1]["value"] > 0.9995 * CITY_OPTIMUM

    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        wait_for(has_found_the_optimum)
        cluster.scheduler.kill()
        printed, said = run.communicate(timeout=60)
    assert (run.returncode, "Traceback" in said, "scheduler has gone" in said) == (4, False, True)
    assert json.loads(printed)["value"] == approx(CITY_OPTIMUM, rel=1e-3)
    resumed = tollwise.solve(tollwise.load(example), checkpoint=path, resume=True)
    assert resumed.solves > 1000


def test_a_tls_address_without_certificates(city):
    with refused("distributed.comm.tls"):
        tollwise.solve(city, scheduler="tls://127.0.0.1:1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "added", "pattern"),
    [
        ("__init__.py", "raise ImportError('No module named tollwise')", "cannot import Tollwise"),
        ("__init__.py", "__version__ = '0.0.7'", "runs Tollwise version 0.0.7"),
        ("files.py", "# edited", "another build"),
    ],
)
def test_a_worker_with_other_code_is_refused(file, added, pattern, cluster, city, tmp_path):
    copy = shutil.copytree(Path(tollwise.__file__).parent, tmp_path / "site" / "tollwise")
    with (copy / file).open("a") as source:
        source.write(f"\n{added}\n")
    cluster.add_workers({"PYTHONPATH": str(copy.parent)})
    try:  # a worker that is slow to answer is refused later, and not at the start
        said = message(tollwise.solve(city, scheduler=cluster.address), "worker_refused")
    except tollwise.InputError as error:
        said = str(error)
    assert pattern in said


@pytest.mark.slow
def test_risk_on_a_cluster_and_without_it_once_it_is_lost(cluster, city):
    def draws(**options):
        return tollwise.risk(city, [2, 5], {"demand": 0.1}, draws=64, **options)

    cluster.add_workers({})
    here, there = draws(), draws(scheduler=cluster.address)
    assert (there.draws.equals(here.draws), codes(there)) == (True, [])
    lost = draws(scheduler=cluster.address, progress=lambda done: done and cluster.scheduler.kill())
    assert lost.draws.equals(here.draws) and "ran here" in message(lost, "worker_lost")


def leave_word_when_stopped(path, context, control):
    control.report = "running"
    control.stop.wait()
    path.write_text("stopped")


@pytest.mark.slow
def test_a_running_job_is_heard_and_then_stopped(cluster, tmp_path):
    cluster.add_workers({"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])})
    stop, word = threading.Event(), tmp_path / "word"
    caller = Caller(stop, math.inf, lambda: executor.reports() and stop.set(), print)
    with closing(dask.Cluster(list, cluster.address, caller)) as executor, pytest.raises(Spent):
        executor.run([partial(leave_word_when_stopped, word)])
    assert executor.reports() == ["running"]
    wait_for(word.exists)
