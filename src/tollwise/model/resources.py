"""The memory and the processor time that this process may use."""

import math
import mmap
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def memory_limit() -> float:
    """Return the bytes that this process may use.

    That is the least of the machine's memory, its container's limit, and any limit that is set on
    the process itself, as by `ulimit -v`.
    """
    return min(_resident_limit(), _address_space_limit())


def free_memory() -> float:
    """Return the bytes that this process may use beyond those that it already holds."""
    pages = _numbers(_ROOT / "proc/self/statm")[:2] or [0, 0]  # only Linux has this file
    mapped, resident = (count * mmap.PAGESIZE for count in pages)
    return max(min(_resident_limit() - resident, _address_space_limit() - mapped), 0)


@cache
def _resident_limit() -> float:
    limits = [math.inf]
    if sys.platform != "win32":
        limits.append(os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE)
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _numbers(folder / name)
    return min(limits)


def _address_space_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


@cache
def core_quota() -> float:
    """Return the cores' worth of time that a container allows this process."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        found = _numbers(folder / "cpu.max")
        found = found or _numbers(folder / "cpu.cfs_quota_us") + _numbers(
            folder / "cpu.cfs_period_us"
        )
        if len(found) == 2:  # a quota and its period; with no limit, the period stands alone
            quotas.append(found[0] / found[1])
    return min(quotas)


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
