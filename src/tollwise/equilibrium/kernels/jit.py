"""How kernels are compiled and cached."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Index arrays are unsigned, which spares Numba's test for negative indices. Convert an entry before
# mixing it with signed integers: their common type would be a float.
signed = cast(Callable[[Any], int], np.int64)

_HERE = Path(__file__).parent
_SUMS_IN_ANY_ORDER = {"reassoc", "contract", "nsz"}


@cache
def _cache_folder() -> str | None:
    """A writable folder named for all kernel sources, so that an edit never runs stale code."""
    digest = hashlib.sha256(repr((numba.__version__, numba.config.BOUNDSCHECK)).encode())
    for source in sorted(_HERE.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 (pathlib raises if there is no home)
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home
    for root in (numba.config.CACHE_DIR, user if user[0] != "~" else "", _HERE / "__pycache__"):
        if root:
            folder = Path(root, "tollwise", digest.hexdigest()[:16])
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
    return None


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    resolve = getattr(compiled, "get_call_template", None)
    if resolve:  # Numba would compile a callee again for each constant that it is given
        compiled.get_call_template = lambda args, kws: resolve(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return cast(F, compiled)


def kernel(function: F, **options: Any) -> F:
    """A function that Python may call. It releases the GIL, and is cached on disk if possible."""
    folder, usual = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        return _compile(function, nogil=True, cache=folder is not None, **options)
    finally:
        numba.config.CACHE_DIR = usual


def leaf(function: F) -> F:
    """A `kernel` that allocates nothing, and so counts no references."""
    return kernel(function, _nrt=False)


def step(function: F) -> F:
    """A function that only kernels call. Like a `leaf`, it cannot allocate."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """A `step` that is small and hot."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def summing(function: F) -> F:
    """A `step` whose sums the compiler may vectorise. Their order is still the same on each run."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, fastmath=_SUMS_IN_ANY_ORDER)


@inlined
def erase(table: Any) -> None:
    """Zero a two-dimensional array. Slice assignment is slow to compile."""
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            table[row, column] = 0


def load(function: Any, arguments: list[Any]) -> None:
    """Make a kernel ready for arguments like these, without calling it."""
    if not function.signatures:
        function.compile(tuple(map(numba.typeof, arguments)))


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            when = "once" if _cache_folder() else "on every run: no cache folder is writable"
            print(f"Compiling the solver (about half a minute, {when})...", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user if kernels have to be compiled, and not just loaded."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
