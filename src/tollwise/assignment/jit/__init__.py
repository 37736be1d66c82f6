"""The decorators that compile the solver's inner loops with Numba.

A *kernel* is a compiled function that Python may call. It releases the GIL, and its machine code is
kept on disk. A *subroutine* is a compiled function that only other compiled functions call. Neither
may make an array unless its decorator says `allocating`: a function that makes none is compiled
without reference counting, which makes it much quicker.

There are two ways to compile, and they give the same answers but for rounding:

- `plain.py` uses Numba's public interface alone. It is the reference, and works on any version.
- `tuned/` changes Numba's compiler, so that compiling and calling are quicker. It is used only on
  the versions in `selection.py`, and only if the environment does not have `TOLLWISE_JIT=plain`.

Each new combination of argument types is compiled again, so keep the types of arguments fixed.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np

from tollwise.assignment.jit import events
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.jit.selection import choose_compiler

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T", bound=type)

COMPILER = choose_compiler()
events.listen(COMPILER.NAME)

# Index arrays are unsigned, which spares Numba's test for negative indices. Pass an entry through
# `signed` before mixing it with signed integers, since their common type would be a float.
signed = cast(Callable[[Any], int], np.int64)

# These are Numba's options for a function that makes arrays, and for one that makes none. In both,
# division by zero gives infinity, as in NumPy, and raises no exception.
_ALLOCATING = {"error_model": "numpy", "_nrt": True}
_NOT_ALLOCATING = _ALLOCATING | {"_nrt": False}  # NRT is Numba's runtime for arrays' memory


def kernel(function: F) -> F:
    """Compile a function that Python may call, and that makes no arrays."""
    return _compile_kernel(function, _NOT_ALLOCATING)


def allocating_kernel(function: F) -> F:
    """Compile a function that Python may call, and that makes arrays to work in."""
    return _compile_kernel(function, _ALLOCATING)


def subroutine(function: F) -> F:
    """Compile a function that only compiled functions call, and that makes no arrays."""
    return cast(F, COMPILER.subroutine(function, **_NOT_ALLOCATING))


def allocating_subroutine(function: F) -> F:
    """Compile a subroutine that makes arrays. Its callers must be allocating too."""
    return cast(F, COMPILER.subroutine(function, **_ALLOCATING))


def inlined(function: F) -> F:
    """Compile a small subroutine into each of its callers, to save the cost of the call."""
    return cast(F, COMPILER.subroutine(function, forceinline=True, **_NOT_ALLOCATING))


def vectorised(function: F) -> F:
    """Compile a subroutine whose sums may be reordered, so that they use vector instructions.

    The order is fixed when it is compiled, so its results are the same on each run.
    """
    any_order = {"reassoc", "contract", "nsz"}
    return cast(F, COMPILER.subroutine(function, fastmath=any_order, **_NOT_ALLOCATING))


def by_reference(named_tuple: T) -> T:
    """Mark a `NamedTuple` class of many arrays, which the tuned compiler passes as one pointer.

    Its fields may be arrays, integers, floats and other such tuples. Compiled code may read them by
    name. It must not make, unpack or return the tuple.
    """
    COMPILER.pass_by_reference(named_tuple)
    return named_tuple


def prepare(function: Any, *arguments: Any) -> None:
    """Compile or load a kernel for arguments like these, without calling it."""
    if not _compiled_signatures(function, arguments):
        function.compile(tuple(map(numba.typeof, arguments)))


def unchecked(function: F, *arguments: Any) -> F:
    """Return a kernel that has just been called with these arguments, without its check of types.

    On a small network that check takes a sixth of a solve. The result may be called only with
    arguments of the very same types. The plain compiler keeps the check.
    """
    signatures = _compiled_signatures(function, arguments)
    if len(signatures) != 1:
        return function
    return cast(F, COMPILER.entry_point(function, signatures[0]))


def _compiled_signatures(function: Any, arguments: tuple[Any, ...]) -> list[Any]:
    """Return the compiled signatures of a kernel that have None just where these arguments do.

    None is the one way in which a kernel's types vary. It switches off a part of the kernel, and
    that part is then not compiled.
    """
    absent = [argument is None for argument in arguments]
    return [
        signature
        for signature in function.signatures
        if [kind is numba.types.none for kind in signature] == absent
    ]


def _compile_kernel(function: F, options: dict[str, Any]) -> F:
    """Compile a kernel, after checking that it returns nothing but numbers.

    To hand an array or a named tuple back, Numba runs some Python code and does not check that it
    succeeded. If Ctrl-C was pressed while the kernel ran, KeyboardInterrupt is raised in that code,
    and the process crashes. Numbers are handed back without running any Python.
    """
    result: object = function.__annotations__.get("return", "no stated type")
    parts = get_args(result) if get_origin(result) is tuple else [result]
    if not all(part in (None, bool, int, float) for part in parts):
        raise TypeError(
            f"the kernel {function.__name__} returns {result}, but a kernel may return only "
            "numbers. Pass it arrays to fill instead."
        )
    return cast(F, COMPILER.kernel(function, nogil=True, **options))


@inlined
def erase(table: Any) -> None:
    """Zero a two-dimensional array. Assigning to a slice would be slow to compile."""
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            table[row, column] = 0


@allocating_subroutine
def new_vectors(rows: int) -> Any:
    """Return an unfilled array by row and lane, whose rows start on lines of the processor's cache.

    A line holds 8 floats, and a vector that straddles lines is slower to read and write.
    """
    space = np.empty(rows * LANES + 8)
    start = -signed(space.ctypes.data // 8) & 7
    return space[start : start + rows * LANES].reshape(rows, LANES)
