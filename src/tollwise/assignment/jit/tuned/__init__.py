"""The tuned compiler, which changes Numba's internals so that compiling and calling are quicker.

The decorators of `jit` call either this package or `plain.py`, which has the same functions. A
*kernel* is a compiled function that Python may call; only compiled functions call a *subroutine*.

Only this package may use those internals, and it is imported only on versions that were tested.

    references.py   passes a large named tuple as one pointer
    pipelines.py    optimises each function once, and not again in each of its callers
    shortcuts.py    remembers the types of operations, and indexes arrays in a few instructions
    cache.py        keeps machine code on disk, and loads it without most of Numba
"""

from collections.abc import Callable
from typing import Any

import numba

from tollwise.assignment.jit.tuned import references
from tollwise.assignment.jit.tuned.cache import KernelCache
from tollwise.assignment.jit.tuned.pipelines import KernelCompiler, SubroutineCompiler

NAME = "tuned"

references.check_array_layout()
pass_by_reference = references.pass_by_reference


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Return a function that Python may call, cached on disk if a folder is writable."""
    compiled = _compile(function, pipeline_class=KernelCompiler, **options)
    compiled._cache = KernelCache(NAME, function, compiled)  # noqa: SLF001
    return compiled


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """Return a function that compiled functions may call."""
    return _compile(function, pipeline_class=SubroutineCompiler, no_cpython_wrapper=True, **options)


def entry_point(compiled: Any, signature: Any) -> Any:
    """Return a kernel's machine code for one signature, which does not check its arguments."""
    return compiled.overloads[signature].entry_point


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    """Return a compiled function that is not compiled again for each constant that it is given."""
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return compiled
