"""How kernels are compiled. Every one takes one of these decorators."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tollwise.equilibrium.kernels.cache import KernelCache
from tollwise.equilibrium.kernels.pipelines import KernelCompiler, StepCompiler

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
    compiled: Any = _compile(function, nogil=True, pipeline_class=KernelCompiler, **options)
    compiled._cache = KernelCache(function, compiled)  # noqa: SLF001
    return cast(F, compiled)


def leaf(function: F) -> F:
    """A `kernel` that allocates nothing, and so counts no references."""
    return kernel(function, _nrt=False)


def step(function: F, **options: Any) -> F:
    """A function that only kernels call. Like a `leaf`, it cannot allocate."""
    return _compile(
        function, _nrt=False, no_cpython_wrapper=True, pipeline_class=StepCompiler, **options
    )


def allocating(function: F) -> F:
    """A `step` that makes arrays. Only a `kernel` may call it."""
    return _compile(function, no_cpython_wrapper=True, pipeline_class=StepCompiler)


def inlined(function: F) -> F:
    """A `step` that is small and hot."""
    return step(function, forceinline=True)


def summing(function: F) -> F:
    """A `step` whose sums the compiler may vectorise. Their order is still the same on each run."""
    return step(function, fastmath=_SUMS_IN_ANY_ORDER)


@inlined
def erase(table: Any) -> None:
    """Zero a two-dimensional array. Slice assignment is slow to compile."""
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            table[row, column] = 0


def _forms(function: Any, arguments: tuple[Any, ...]) -> list[Any]:
    """Those compiled for such arguments. A part that is switched off by None is not compiled."""
    absent = [own is None for own in arguments]
    return [
        form
        for kinds, form in function.overloads.items()
        if [kind is numba.types.none for kind in kinds] == absent
    ]


def prepare(function: Any, *arguments: Any) -> None:
    """Compile or load a kernel for arguments like these, without calling it."""
    if not _forms(function, arguments):
        function.compile(tuple(map(numba.typeof, arguments)))


def unchecked(function: F, *arguments: Any) -> F:
    """A kernel that has just been called with these arguments, without the check of their types.

    On a small network that check takes a sixth of a solve. The result may be called only with
    arguments of the very same types.
    """
    forms = _forms(function, arguments)
    return cast(F, forms[0].entry_point) if len(forms) == 1 else function
