"""The executor for this machine, with jobs that have nothing to do with prices."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import closing
from functools import partial

import pytest
from helpers import wait_for

from tollwise.parallel import processes
from tollwise.parallel.executor import Caller, Spent
from tollwise.parallel.threads import Threads


def threads(count, tick=lambda: None, stop=None, deadline=math.inf):
    """An executor whose contexts are lists."""
    return closing(Threads(list, count, Caller(stop or threading.Event(), deadline, tick, print)))


def with_helper(executor):
    executor.start_helpers(list)
    wait_for(lambda: executor._helpers[1].ready)
    return executor._helpers[1]._process


def remember(item, context, control):
    context.append(item)
    return list(context)


def process_id(context, control):
    return os.getpid()


def until_stopped(context, control):
    control.report = ("running", os.getpid())
    try:
        while True:
            control.check()
            time.sleep(0.005)
    finally:
        control.report = ("ended", os.getpid())


def test_each_worker_keeps_its_context_and_takes_the_job_with_its_number():
    with threads(3) as executor:
        executor.run([partial(remember, item) for item in "abc"])
        assert executor.run([partial(remember, item) for item in "xy"]) == [["a", "x"], ["b", "y"]]


def test_more_jobs_than_workers_each_run_once():
    with threads(3) as executor:
        results = executor.run([partial(remember, item) for item in range(50)])
        assert [seen[-1] for seen in results] == list(range(50))
        contexts = executor.run([lambda context, control: context] * 3)
    assert sorted(item for context in contexts for item in context) == list(range(50))


def test_a_job_that_spends_its_limit_lets_the_others_finish():
    def spend(context, control):
        raise Spent("solve_limit")

    done = {}
    with threads(1) as executor, pytest.raises(Spent, match="solve_limit"):
        executor.run([spend, partial(remember, "a")], done)
    assert done[1] == ["a"]


def test_jobs_that_another_executor_has_done_are_skipped():
    with threads(1) as executor:
        found = executor.run([partial(remember, item) for item in "abc"], done={1: "elsewhere"})
    assert found == [["a"], "elsewhere", ["a", "c"]]


def test_a_job_that_fails_stops_the_others():
    with threads(2) as executor, pytest.raises(ZeroDivisionError):
        executor.run([until_stopped, lambda context, control: 1 / 0])
    assert executor.reports() == [("ended", os.getpid())]


def test_the_deadline_reaches_a_helper():
    with threads(2, deadline=time.monotonic()) as executor:
        helper = with_helper(executor)
        with pytest.raises(Spent, match="time_limit"):
            executor.run([until_stopped] * 2)
    assert executor.reports() == [("ended", os.getpid()), ("ended", helper.pid)]


@pytest.mark.parametrize("frozen", [False, True])
def test_a_helper_reports_as_it_goes_and_is_heard_after_a_stop(frozen):
    if frozen and sys.platform == "win32":
        pytest.skip("sends a POSIX signal")
    stop = threading.Event()

    def tick():
        if ("running", helper.pid) in executor.reports():
            if frozen:
                helper.send_signal(signal.SIGSTOP)
            stop.set()

    with threads(2, tick, stop) as executor:
        helper = with_helper(executor)
        with pytest.raises(Spent, match="interrupted"):
            executor.run([until_stopped] * 2)
    assert executor.reports()[1] == ("running" if frozen else "ended", helper.pid)
    wait_for(lambda: helper.poll() is not None)


def test_a_helper_serves_the_next_executor_and_its_jobs_run_here_once_it_dies(monkeypatch):
    monkeypatch.setattr(processes, "_spare", [])
    with threads(2) as executor:
        helper = with_helper(executor)
        executor.run([partial(remember, "a")] * 2)
    with threads(2) as executor:
        assert with_helper(executor) is helper
        assert executor.run([partial(remember, "b")] * 2) == [["b"], ["b"]]
        assert executor.run([process_id] * 2) == [os.getpid(), helper.pid]
        helper.kill()
        assert executor.run([process_id] * 2) == [os.getpid()] * 2


def test_brief_executors_share_a_helper_that_is_still_starting(monkeypatch):
    started, start = [], processes._start
    monkeypatch.setattr(processes, "_spare", [])
    monkeypatch.setattr(processes, "_start", lambda: started.append(1) or start())
    for _ in range(5):
        with threads(2) as executor:
            executor.start_helpers(list)
    with threads(2) as executor:
        with_helper(executor)
    assert len(started) == 1
