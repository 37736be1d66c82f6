"""The cores and memory that this process may use."""

import contextlib
import itertools
import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tollwise.core.errors import whole_number
from tollwise.core.resources import core_quota, memory_limit

_MEMORY_MARGIN = 4  # times its flows, to allow for the rest of a solver and all else in the process


def copies_that_fit(flow_bytes: int, most: int) -> int:
    """How many solvers with such flows there is room for, beside one more: from 1 to `most`."""
    return max(int(min(most, memory_limit() / (_MEMORY_MARGIN * flow_bytes) - 1)), 1)


def count_threads(threads: int | None) -> int:
    """Check a number of threads. None is one for each core that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(cores, core_quota()))


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """A pool whose threads each start on the next core after the caller's.

    In some virtual machines Linux leaves a new thread on its parent's core for a second or more,
    which is longer than most solves. The threads are moved once, and are not pinned.
    """
    places = itertools.count(1)
    home = 0
    with contextlib.suppress(OSError, IndexError, ValueError):
        after_name = Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()
        home = int(after_name[36])  # field 39 in proc(5): the core that it last ran on

    def move() -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, ValueError):
                cores = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(0, [cores[(cores.index(home) + next(places)) % len(cores)]])
                os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(workers, "tollwise", move)
