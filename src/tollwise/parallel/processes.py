"""Helper processes, for jobs that are mostly Python and so gain nothing from threads.

The executor `Threads` passes jobs to them. A *job* is a picklable function of a *context*, such as
a solver, which the helper makes once for each executor.

A helper is a plain subprocess, which imports nothing of the caller's program. It takes about a
second to start, so it serves one executor after another. It ends when it has long been idle.

The two ends exchange pickles over the helper's standard input and output. A request is a job and
the seconds that it may take. A reply is the job's latest report, whether the job has ended, and if
so its result. Closing the helper's input asks it to stop: it ends its job early, replies and exits.
So a helper also ends when the program that started it dies.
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
from typing import Any

from tollwise.parallel.executor import POLL, Control, Job, Setup, Spent, run_job, with_heartbeat

_IDLE = 30.0  # seconds without a request, after which a helper exits to free its memory
_GRACE = 1.0  # seconds that an interrupted helper has to reply, before it is killed

_spare: list["Helper"] = []  # helpers that no executor is using
if hasattr(os, "register_at_fork"):  # a copy of this process must not talk to the same helpers
    os.register_at_fork(after_in_child=_spare.clear)


class HelperLost(Exception):
    """A helper has died or could not take a job, so the job must run elsewhere."""


class Helper:
    """One helper process, for the life of an executor. It is `ready` once it has its context."""

    def __init__(self, setup: Setup) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.ready, spare = False, None
        with contextlib.suppress(IndexError):
            spare = _spare.pop()
        self._preparing = threading.Thread(target=self._prepare, args=(setup, spare), daemon=True)
        self._preparing.start()

    def run(self, job: Job, control: Control) -> Any:
        """Return what `run_job` would, and copy the job's reports to `control` as they arrive."""
        try:
            return self._request(job, control)
        except HelperLost:
            if control.stop.is_set():  # to begin the job again would only erase its report
                return Spent("interrupted")
            raise

    def close(self) -> None:
        """Leave the process for the next executor, even if it is still starting."""
        _spare.append(self)

    def _prepare(self, setup: Setup, spare: "Helper | None") -> None:
        """Have the context made by a spare helper's process, or by a new one if that has exited."""
        if spare:
            spare._preparing.join()  # noqa: SLF001
            self._process = spare._process  # noqa: SLF001
        for _ in range(2 if self._process else 1):
            self._process = self._process or _start()
            with contextlib.suppress(HelperLost):
                self._request(partial(_set_up, setup), Control(threading.Event(), math.inf))
                self.ready = True
                return

    def _request(self, job: Job, control: Control) -> Any:
        """Send a job and return its result. If that fails, kill the process and raise."""
        process = self._process
        if process is None or process.stdin is None or process.stdout is None:
            raise HelperLost
        requests, replies = process.stdin, process.stdout

        def read_replies() -> Any:
            is_last = False
            while not is_last:
                control.report, is_last, result = pickle.load(replies)
            return result

        def pass_on_stop() -> None:
            if control.stop.is_set():
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    requests.close()
                    process.wait(_GRACE)
                process.kill()

        try:
            requests.write(pickle.dumps((job, control.deadline - time.monotonic())))
            requests.flush()
            return with_heartbeat(read_replies, pass_on_stop, POLL)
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


# The rest of this file runs in the helper.

_context: Any = None


def _set_up(setup: Setup, context: Any, control: Control) -> None:
    """The first job that each executor sends. It makes the context for the later ones."""
    global _context
    _context = setup()


def serve() -> None:
    """Answer requests. Any exception ends the helper, and shows when its job runs on a thread."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.SimpleQueue[tuple[Job, float] | None] = queue.SimpleQueue()
    stop = threading.Event()

    def listen() -> None:
        with contextlib.suppress(Exception):  # until the input is closed, or cannot be read
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        stop.set()
        requests.put(None)

    def reply(control: Control, is_last: bool = False, result: Any = None) -> None:
        replies.write(pickle.dumps((control.report, is_last, result)))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while request := requests.get(timeout=_IDLE):
            job, seconds = request
            control = Control(stop, time.monotonic() + seconds)
            work = partial(run_job, job, _context, control)
            reply(control, True, with_heartbeat(work, partial(reply, control), POLL))
    finally:
        os._exit(0)  # a normal exit would wait for `listen` to release the input
