"""Helper processes. On a small network most of a job is Python, so threads would only queue.

A helper is a plain subprocess, which imports nothing of the caller's program. It takes about a
second to start. Until then, and if it fails, its jobs run in this process, with the same results.
Helpers serve one search after another, and end when they have long been idle, or with the program.
"""

import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from tollwise.equilibrium.periods import lower_level
from tollwise.model.problem import Problem

_IDLE = 30.0  # seconds

_spare: list["subprocess.Popen[bytes]"] = []
if hasattr(os, "register_at_fork"):  # a copy of this process must not talk to the same helpers
    os.register_at_fork(after_in_child=_spare.clear)


class Helper:
    """One process, for the length of a search. Not for two threads at once."""

    def __init__(self, problem: Problem) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closed, self._busy = threading.Lock(), False, False
        self.ready = False
        threading.Thread(target=self._join, args=(problem,), daemon=True).start()

    def call(self, task: object) -> Any:
        """The task's result and report; or None, if it must run elsewhere."""
        self._busy = True
        answer = self._ask(task)
        self._busy, self.ready = False, answer is not None
        return answer

    def abandon(self) -> None:
        """End a call that another thread is waiting for."""
        if self._busy and (process := self._process) is not None:
            process.kill()

    def close(self) -> None:
        """Leave the process for the next search."""
        with self._lock:
            self._closed = True
            if self.ready and self._process is not None:
                _spare.append(self._process)

    def _join(self, problem: Problem) -> None:
        for _ in range(len(_spare) + 1):
            try:
                self._process = _spare.pop()
            except IndexError:
                self._process = _start()
            if self._ask(problem):
                with self._lock:
                    self.ready = True
                if self._closed:
                    self.close()
                return

    def _ask(self, message: object) -> Any:
        process = self._process
        if process is None or process.stdin is None or process.stdout is None:
            return None
        try:
            process.stdin.write(pickle.dumps(message))
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, AttributeError, pickle.PickleError):
            process.kill()
            process.communicate()
            self._process = None
            return None


def _start() -> "subprocess.Popen[bytes] | None":
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    here = str(Path(__file__).parents[2])  # so that it runs this very copy of Tollwise
    start = f"import sys; sys.path[:] = {[here, *map(str, sys.path)]!r}; import {__name__} as own"
    try:
        return subprocess.Popen(
            [sys.executable, "-c", f"{start}; own.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the search to deal with
        )
    except OSError:
        return None


def serve() -> None:
    """The helper's end. Any exception ends it, and shows when the job is run again."""
    import scipy.optimize  # noqa: F401 (it is slow to load, and every job needs it)

    from tollwise.search.workers import afresh, carry_out

    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        timer = threading.Timer(_IDLE, os._exit, [0])
        timer.daemon = True
        timer.start()
        message = pickle.load(sys.stdin.buffer)
        timer.cancel()
        if isinstance(message, Problem):
            model, answer = lower_level(message), (True,)
            model.solve(message.price_set.low[None], 1.0)  # its base case
        else:
            evaluator = afresh(model, message)
            answer = carry_out(evaluator, message.job), evaluator.report()  # type: ignore[assignment]
        answers.write(pickle.dumps(answer))
        answers.flush()
