"""Find how much memory and processor time this process may use.

The readers use these figures to refuse input that would not fit, and the solver uses them to size
its storage and its threads. In a container or a cluster's job, the limits are lower than the
machine's. Linux sets them through *control groups*, which are folders under /sys/fs/cgroup with a
file for each limit. Both versions of control groups are read.
"""

import math
import mmap
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

# The system's files are found from this folder, which tests replace.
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
    """Return the bytes of physical memory that the machine and any container allow."""
    limits = [math.inf]
    if sys.platform != "win32":
        limits.append(os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE)
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _numbers(folder / name)
    return min(limits)


def _address_space_limit() -> float:
    """Return the bytes that this process may map, as set by `ulimit -v` or `ulimit -d`."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


@cache
def core_quota() -> float:
    """Return the cores' worth of time that a container allows this process, or infinity."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        # Version 2 has a quota and its period in one file, and version 1 has a file for each.
        separate = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        numbers = _numbers(folder / "cpu.max") or separate
        if len(numbers) == 2:  # with no limit, the period stands alone
            quotas.append(numbers[0] / numbers[1])
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group for "cpu" or "memory", and its ancestors.

    A limit on any of them binds. Within a container the group's path may not be mounted, and then
    its limits are found at the root.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)  # version 2 names no controllers
        if controllers == "" or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            # Version 1 may be mounted under the whole list, as "cpu,cpuacct", or under one name.
            for mount in {controllers, controller} if controllers else {""}:
                for ancestor in (group, *group.parents):
                    yield _ROOT / "sys/fs/cgroup" / mount / ancestor


def _numbers(path: Path) -> list[int]:
    """Return the positive numbers in a file. This skips "max" and -1, which mean no limit."""
    return [int(word) for word in _text(path).split() if word.isdigit() and int(word)]


def _text(path: Path) -> str:
    """Return a file's text, or nothing if this system has no such file."""
    try:
        return path.read_text()
    except OSError:
        return ""
