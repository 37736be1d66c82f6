"""What runs on a Dask worker. `dask.py` is the other end.

A *session* is one `Cluster`'s use of the worker. It lasts from `join` to `leave`, and in between
`work` runs its jobs. A job is given a *context*, such as a solver, which is costly to make and so
is kept for the next job. Each of the worker's threads is a *slot*, and has a separate context.
"""

import pickle
import threading
import time
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from tollwise.parallel.executor import Control, Setup, run_job, with_heartbeat

HEARTBEAT = 0.5  # seconds between a running job's reports, each of which passes the scheduler

# A worker keeps only this many sessions in memory, in case some callers died without leaving.
_MOST_SESSIONS = 4


class _Session(NamedTuple):
    setup: Setup
    contexts: dict[int, Any]  # by slot, for the slots that are idle
    stop: threading.Event


_sessions: dict[str, _Session] = {}


def portable_calls() -> tuple[Callable[[], tuple[str, str]], Callable[..., Any]]:
    """Return two functions that Dask sends as code, since they are local and use no global name.

    They can therefore run where Tollwise is missing or different, and the scheduler needs no copy.
    """
    module = __name__

    def identify() -> tuple[str, str]:
        """Return the version of Tollwise here and a digest of its source; or "", and the error."""
        import hashlib
        import importlib
        import pathlib

        try:
            package: Any = importlib.import_module("tollwise")
        except Exception as error:
            return "", str(error)
        digest, root = hashlib.sha256(), pathlib.Path(package.__file__).parent
        for source in sorted(root.rglob("*.py"), key=lambda path: path.parts):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
        return package.__version__, digest.hexdigest()

    def call(name: str, *arguments: Any) -> Any:
        """Call a function of this module by its name."""
        import importlib

        return getattr(importlib.import_module(module), name)(*arguments)

    return identify, call


def join(name: str, packed_setup: bytes) -> None:
    """Begin a session, and make its first context. This is where a new worker compiles."""
    setup = pickle.loads(zlib.decompress(packed_setup))
    _sessions[name] = _Session(setup, {0: setup()}, threading.Event())
    for oldest in list(_sessions)[:-_MOST_SESSIONS]:
        del _sessions[oldest]


def leave(name: str) -> None:
    """End a session: stop its jobs, and free its memory."""
    if session := _sessions.pop(name, None):
        session.stop.set()


def work(name: str, slot: int, attempt: int, pickled_job: bytes, seconds: float) -> bytes | None:
    """Run a job, and return its result and last report; or None, if the worker must join again."""
    from distributed import get_worker

    if (session := _sessions.get(name)) is None:
        return None
    worker, control = get_worker(), Control(session.stop, time.monotonic() + seconds)

    def run() -> bytes:
        context = session.contexts.pop(slot, None) or session.setup()
        result = run_job(pickle.loads(pickled_job), context, control)
        session.contexts[slot] = context
        return pickle.dumps((result, control.report))

    def send_report() -> None:
        worker.log_event(name, {"attempt": attempt, "report": pickle.dumps(control.report)})

    return bytes(with_heartbeat(run, send_report, HEARTBEAT))
