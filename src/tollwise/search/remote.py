"""What runs on a Dask worker. `cluster.py` is the other end."""

import pickle
import threading
import zlib
from collections.abc import Callable
from typing import Any

from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.periods import lower_level
from tollwise.search.evaluator import Evaluator, Report
from tollwise.search.workers import Task, carry_out

HEARTBEAT = 0.5  # seconds between a running job's reports

_MOST_SEARCHES = 4  # that a worker keeps in memory, in case some ended without leaving

# By search: its lower level, and an evaluator for each of its idle slots on this worker.
_searches: dict[str, tuple[LowerLevel, dict[int, Evaluator]]] = {}


def portable_calls() -> tuple[Callable[[], tuple[str, str]], Callable[..., Any]]:
    """Two functions that Dask sends as code, since they are local and use no global name.

    So they run where Tollwise is missing or different, and the scheduler needs no copy of it.
    """

    def identify() -> tuple[str, str]:
        """The version of Tollwise here and a digest of its source; or "", and why not."""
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
        """Call a function of this module."""
        import importlib

        return getattr(importlib.import_module("tollwise.search.remote"), name)(*arguments)

    return identify, call


def join(search: str, problem: bytes) -> None:
    """Get ready for a search's jobs. This is where a new worker compiles."""
    engine = lower_level(pickle.loads(zlib.decompress(problem)))
    _searches[search] = (engine, {0: Evaluator(engine)})
    for oldest in list(_searches)[:-_MOST_SEARCHES]:
        leave(oldest)


def leave(search: str) -> None:
    """Give up a search's memory."""
    _searches.pop(search, None)


def work(search: str, slot: int, attempt: int, pickled_task: bytes) -> bytes | None:
    """Run a task, and return its result and report; or None, if the worker must join again."""
    from distributed import get_worker

    if (joined := _searches.get(search)) is None:
        return None
    (engine, idle), worker = joined, get_worker()
    task: Task = pickle.loads(pickled_task)
    evaluator = idle.pop(slot, None) or Evaluator(engine.fork())
    evaluator.begin(task.budget, task.incumbent)
    finished = threading.Event()

    def beat() -> None:
        """On its own thread, so that a long equilibrium is not taken for a frozen worker."""
        while not finished.wait(HEARTBEAT):
            solves, gains, troubles = evaluator.report()
            report = Report(solves, gains[-1:], troubles.copy())
            worker.log_event(search, {"attempt": attempt, "report": pickle.dumps(report)})

    threading.Thread(target=beat, daemon=True).start()
    try:
        outcome = pickle.dumps((carry_out(evaluator, task.job), evaluator.report()))
    finally:
        finished.set()
    idle[slot] = evaluator
    return outcome
