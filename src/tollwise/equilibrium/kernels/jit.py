"""How kernels are compiled. Every one takes one of these decorators."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from tollwise.equilibrium.kernels.cache import KernelCache, cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Index arrays are unsigned, which spares Numba's test for negative indices. Convert an entry before
# mixing it with signed integers: their common type would be a float.
signed = cast(Callable[[Any], int], np.int64)

_SUMS_IN_ANY_ORDER = {"reassoc", "contract", "nsz"}


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    resolve = getattr(compiled, "get_call_template", None)  # absent under NUMBA_DISABLE_JIT
    if resolve:  # Numba would compile a callee again for each constant that it is given
        compiled.get_call_template = lambda args, kws: resolve(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return cast(F, compiled)


def kernel(function: F, **options: Any) -> F:
    """A function that Python may call. It releases the GIL, and is cached on disk if possible."""
    compiled: Any = _compile(function, nogil=True, **options)
    compiled._cache = KernelCache(function)  # noqa: SLF001
    return cast(F, compiled)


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


def prepare(function: Any, *arguments: Any) -> None:
    """Compile or load a kernel for arguments like these, without calling it."""
    if not function.overloads:
        with announcing_compilation():
            function.compile(tuple(map(numba.typeof, arguments)))


def unchecked(function: F) -> F:
    """A kernel that has just been called, without the check of its arguments' types.

    On a small network that check takes a sixth of a solve. The result may be called only with
    arguments of the very same types as in that call.
    """
    forms = list(cast(Any, function).overloads.values())
    return cast(F, forms[0].entry_point) if len(forms) == 1 else function


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            when = "once" if cache_folder() else "on every run: no cache folder is writable"
            print(f"Compiling the solver (up to a minute or so, {when})...", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user if kernels have to be compiled, and not just loaded."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
