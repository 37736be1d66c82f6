"""Helper processes, for jobs that are mostly Python and so gain nothing from threads.

A helper is a plain subprocess, which imports nothing of the caller's program. It takes about a
second to start, so it serves one executor after another. It ends when it has long been idle.

The two ends exchange pickles over the helper's standard input and output. A request is a callable
and the seconds that it may take. The helper sends `_Reply`s until the last one has the result.
Closing its input asks it to stop: it ends its job early, replies and exits. So a helper also ends
when the program that started it dies.
"""

import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tollwise.parallel.executor import POLL, Control, Job, Setup, Spent, run_job, with_heartbeat

_IDLE = 30.0  # seconds without a request, after which a helper exits to free its memory
_GRACE = 1.0  # seconds that an interrupted helper has to reply, before it is killed

_spare: list["subprocess.Popen[bytes]"] = []  # helpers that no executor is using
if hasattr(os, "register_at_fork"):  # a copy of this process must not talk to the same helpers
    os.register_at_fork(after_in_child=_spare.clear)


class HelperLost(Exception):
    """A helper has died or could not take a job, so the job must run elsewhere."""


class _Reply(NamedTuple):
    report: Any  # the job's latest
    is_last: bool = False
    result: Any = None


class Helper:
    """One helper process, for the life of an executor. It is `ready` once it has its context."""

    def __init__(self, setup: Setup) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closed, self._busy = threading.Lock(), False, False
        self.ready = False
        threading.Thread(target=self._prepare, args=(setup,), daemon=True).start()

    def run(self, job: Job, control: Control) -> Any:
        """Return what `run_job` would, and copy the job's reports to `control` as they arrive."""
        self._busy = True
        try:
            return self._request(job, control)
        except HelperLost:
            if control.stop.is_set():  # to begin the job again would only erase its report
                return Spent("interrupted")
            raise
        finally:
            self._busy = False

    def interrupt(self) -> None:
        """Ask the helper to end a job that another thread is waiting for, and then to exit."""
        process = self._process
        if self._busy and self.ready and process and process.stdin:
            self.ready = False
            _call_later(_GRACE, process.kill)
            with contextlib.suppress(OSError):
                process.stdin.close()

    def close(self) -> None:
        """Leave the process for the next executor."""
        with self._lock:
            self._closed = True
            if self.ready and self._process:
                _spare.append(self._process)

    def _prepare(self, setup: Setup) -> None:
        """Have a context made by a spare helper; or by a new one, if all of those have exited."""
        for _ in range(len(_spare) + 1):
            try:
                self._process = _spare.pop()
            except IndexError:
                self._process = _start()
            with contextlib.suppress(HelperLost):
                self._request(partial(_set_up, setup), Control(threading.Event(), math.inf))
                with self._lock:
                    self.ready = True
                    if self._closed and self._process:
                        _spare.append(self._process)
                return

    def _request(self, job: Job, control: Control) -> Any:
        process = self._process
        if process is None or process.stdin is None or process.stdout is None:
            raise HelperLost
        try:
            process.stdin.write(pickle.dumps((job, control.deadline - time.monotonic())))
            process.stdin.flush()
            while True:
                reply: _Reply = pickle.load(process.stdout)
                control.report = reply.report
                if reply.is_last:
                    return reply.result
        except (OSError, ValueError, EOFError, AttributeError, pickle.PickleError):
            self._process, self.ready = None, False
            with contextlib.suppress(OSError), process:  # this closes its pipes, and waits for it
                process.kill()
            raise HelperLost from None


def _start() -> "subprocess.Popen[bytes] | None":
    """Return a new helper process, or None if this program cannot start one."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    here = str(Path(__file__).parents[2])  # so that it runs this very copy of Tollwise
    paths = [here, *map(str, sys.path)]
    program = f"import sys; sys.path[:] = {paths!r}; from {__name__} import serve; serve()"
    try:
        return subprocess.Popen(
            [sys.executable, "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # so that Ctrl-C at the terminal reaches only the caller
        )
    except OSError:
        return None


def _call_later(seconds: float, function: Any) -> None:
    timer = threading.Timer(seconds, function)
    timer.daemon = True
    timer.start()


# The rest of this file runs in the helper.

_context: Any = None


def _set_up(setup: Setup, context: Any, control: Control) -> None:
    """The first job that each executor sends. It makes the context for the later ones."""
    global _context
    _context = setup()


def serve() -> None:
    """Answer requests. Any exception ends the helper, and shows when its job runs on a thread."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.SimpleQueue[tuple[Job, float]] = queue.SimpleQueue()
    stop = threading.Event()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:  # the input was closed, or a request could not be read
            stop.set()
            time.sleep(_GRACE)
            os._exit(0)

    def send(reply: _Reply) -> None:
        replies.write(pickle.dumps(reply))
        replies.flush()

    def answer(job: Job, seconds: float) -> None:
        control = Control(stop, time.monotonic() + seconds)
        work = partial(run_job, job, _context, control)
        result = with_heartbeat(work, lambda: send(_Reply(control.report)), POLL)
        send(_Reply(control.report, True, result))

    threading.Thread(target=listen, daemon=True).start()
    try:
        while not stop.is_set():
            answer(*requests.get(timeout=_IDLE))
    finally:
        os._exit(0)  # a normal exit would wait for `listen` to release the input
