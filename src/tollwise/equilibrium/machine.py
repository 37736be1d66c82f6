"""The cores and memory that this process may use."""

import contextlib
import itertools
import math
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path, PurePosixPath

from tollwise.model.errors import whole_number

_ROOT = Path("/")
_MEMORY_MARGIN = 4  # times its flows, to allow for the rest of a solver and all else in the process


@cache
def memory_limit() -> float:
    """The bytes that this process may use: the machine's, or its container's if that is less."""
    limits = [math.inf]
    if sys.platform != "win32":
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _numbers(folder / name)
    return min(limits)


def copies_that_fit(flow_bytes: int, most: int) -> int:
    """How many solvers with such flows there is room for, beside one more: from 1 to `most`."""
    return max(int(min(most, memory_limit() / (_MEMORY_MARGIN * flow_bytes) - 1)), 1)


@cache
def _core_quota() -> float:
    """The cores' worth of time that a container allows this process."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        found = _numbers(folder / "cpu.max")
        found = found or _numbers(folder / "cpu.cfs_quota_us") + _numbers(
            folder / "cpu.cfs_period_us"
        )
        if len(found) == 2:  # a quota and its period; with no limit, the period stands alone
            quotas.append(found[0] / found[1])
    return min(quotas)


def count_threads(threads: int | None) -> int:
    """Check a number of threads. None is one for each core that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(cores, _core_quota()))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group and of its ancestors, in either version.

    A limit on any of them binds. Within a container the group's own path may not be mounted, and
    then its limits are found at the root.
    """
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                for ancestor in (group, *group.parents):
                    yield _ROOT / "sys/fs/cgroup" / mount / ancestor


def _numbers(path: Path) -> list[int]:
    """The positive numbers in a file. No limit is written as "max" or -1."""
    try:
        return [int(word) for word in path.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []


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
