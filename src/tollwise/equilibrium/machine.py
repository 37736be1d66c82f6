"""This machine's cores and memory."""

import contextlib
import itertools
import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tollwise.model.errors import whole_number


def physical_memory() -> float:
    """In bytes, or infinite where it cannot be told."""
    if sys.platform == "win32":
        return math.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def count_threads(threads: int | None) -> int:
    """Check a number of threads. None is one for each core."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """A pool whose threads each start on the next core after the caller's.

    In some virtual machines Linux leaves a new thread on its parent's core for a second or more,
    which is longer than most solves. The threads are moved once, and are not pinned.
    """
    places = itertools.count(1)
    home = 0
    with contextlib.suppress(OSError, IndexError, ValueError):
        home = int(Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[36])

    def move() -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, ValueError):
                cores = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(0, [cores[(cores.index(home) + next(places)) % len(cores)]])
                os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(workers, "tollwise", move)
