"""Decide how many threads to run, and start them on separate cores.

The number is limited by the cores that this process may use. Where each thread has a copy of the
solver, as in a search or a risk analysis, it is also limited by memory.
"""

import contextlib
import itertools
import math
import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

from tollwise.core.errors import whole_number
from tollwise.core.resources import core_quota, memory_limit

Part = TypeVar("Part")
Result = TypeVar("Result")

# Uneven work is cut into this many parts for each thread, so that none waits long for the last.
_PARTS_FOR_A_THREAD = 3

# A solver is taken to need this many times the bytes of its flows, to allow for its other arrays
# and for all else in the process.
_MEMORY_MARGIN = 4


def copies_that_fit(flow_bytes: int, most: int) -> int:
    """Return how many copies of a solver fit in memory beside the original, from 1 to `most`.

    `flow_bytes` is the size of one solver's flows.
    """
    return max(int(min(most, memory_limit() / (_MEMORY_MARGIN * flow_bytes) - 1)), 1)


def count_threads(threads: int | None) -> int:
    """Return `threads` after checking it, or the number of usable cores if it is None."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(cores, core_quota()))


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """Return a pool whose threads start on successive cores, from the one after the caller's.

    In some virtual machines Linux leaves a new thread on its parent's core for a second or more,
    which is longer than most solves. The threads are moved once, and are not pinned.
    """
    offsets = itertools.count(1)
    home = 0
    with contextlib.suppress(OSError, IndexError, ValueError):
        after_name = Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()
        home = int(after_name[36])  # field 39 in proc(5): the caller's core

    def move() -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, ValueError):
                cores = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(0, [cores[(cores.index(home) + next(offsets)) % len(cores)]])
                os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(workers, "tollwise", move)


class Team:
    """Some threads, of which the caller's is one, that share out the parts of a task.

    Attributes:
        size: The number of threads.
        tasks: The number of parts into which to cut work whose parts may differ in length.
    """

    def __init__(self, size: int) -> None:
        self.size, self.tasks = size, 1 if size == 1 else _PARTS_FOR_A_THREAD * size
        self._pool = thread_pool(size - 1) if size > 1 else None

    def map(self, work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
        """Return the result of `work` on each part, in order. Each thread takes the next part."""
        if self._pool is None:
            return list(map(work, parts))
        results: dict[int, Result] = {}
        waiting = deque(enumerate(parts))

        def take_parts() -> None:
            while True:
                try:
                    number, part = waiting.popleft()
                except IndexError:
                    return
                results[number] = work(part)

        others = [self._pool.submit(take_parts) for _ in range(1, min(self.size, len(parts)))]
        try:
            take_parts()
        finally:
            waiting.clear()
            wait(others)  # so that no thread is left writing to shared arrays
        for other in others:
            other.result()
        return [results[number] for number in range(len(parts))]
