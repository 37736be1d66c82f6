"""The plain compiler, which uses only Numba's public interface and its cache on disk.

The decorators of the package `jit` call either this module or the package `tuned`, which has the
same functions and must give the same answers. A *kernel* is a compiled function that Python may
call, and a *subroutine* is one that only compiled functions call.
"""

import contextlib
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from tollwise.assignment.jit.cache_folders import module_folder

NAME = "plain"

# Numba raises an error if the disk fills while it saves a kernel. All the kernels together take
# under 20 MB, so this much free space leaves a margin.
_LEAST_FREE_BYTES = 50_000_000


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Return a function that Python may call, cached on disk if there is a safe place for it.

    Numba notices an edit to a kernel's file, but not one to the functions that the kernel calls.
    So it is given a folder whose name changes with any of them. It reads its setting for the folder
    as the function is decorated, and the setting is put back for the sake of other packages.
    """
    if folder := _usable_folder(function.__module__):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled = numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
        if Path(compiled.stats.cache_path).is_relative_to(folder):
            return compiled
    return numba.njit(**options)(function)


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """Return a function that compiled functions may call."""
    return register_jitable(**options)(function)


def pass_by_reference(named_tuple: type) -> None:
    """Do nothing, since Numba itself passes every tuple by value."""


def entry_point(compiled: Any, signature: Any) -> Any:
    """Return the kernel as it is, since Numba has no public way round its check of types."""
    return compiled


@cache
def _usable_folder(module: str) -> Path | None:
    """Return the folder for a module's kernels, or None if they cannot be saved there.

    Files that were cut short, as by a power failure, are deleted: Numba would raise an error on
    reading one. Each is a pickle, and a whole pickle ends with a full stop.
    """
    with contextlib.suppress(OSError):
        if folder := module_folder(NAME, module):
            for file in folder.glob("*/*.nb[ic]"):
                if not file.read_bytes().endswith(b"."):
                    file.unlink()
            if shutil.disk_usage(folder).free >= _LEAST_FREE_BYTES:
                return folder
    return None
