"""Compiled kernels on disk.

Numba's own cache trusts its files, misses edits to the functions that a kernel calls, and lets
machines that share a home folder overwrite each other's code. This one keeps a folder for each
combination of sources, compiler and processor, and a checksum in each file. A file that is damaged
or cannot be written costs a compilation, and nothing else.

It stands in for `numba.core.caching.FunctionCache`, which is not a public interface: that is why
pyproject.toml caps Numba's version.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from tollwise.files import write_atomically, write_line
from tollwise.model.curves import pieces
from tollwise.model.errors import InputError

_HERE = Path(__file__).parent
_CHECKSUM_BYTES = 32

_kernels: dict[str, Any] = {}  # by name
_symbols: dict[str, tuple[str, Any]] = {}  # of those in memory: a name, and the types of arguments


def _processor() -> tuple[object, ...]:
    """All that decides which instructions the compiler may use."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some platforms
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, *chosen


@cache
def cache_folder() -> Path | None:
    """A writable folder for this code on this processor, if there is one."""
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    digest = hashlib.sha256(repr((tools, options, _processor())).encode())
    for source in [*sorted(_HERE.rglob("*.py")), Path(pieces.__file__)]:
        digest.update(source.read_bytes())
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 (pathlib raises if there is no home)
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home
    for root in (numba.config.CACHE_DIR, user if user[0] != "~" else "", _HERE / "__pycache__"):
        if root:
            folder = Path(root, "tollwise", digest.hexdigest()[:16])
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@cache
def _announce() -> None:
    """Once in a process. No time is promised, since machines differ threefold."""
    when = "this is kept for later runs" if cache_folder() else "no cache folder is writable"
    write_line(sys.stderr, f"Compiling the parts of the solver that this needs ({when})...")


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's compiled forms, each in its own file, which lists the kernels that it calls."""

    def __init__(self, function: Any, compiled: Any) -> None:
        self._name = f"{function.__module__.rpartition('kernels.')[2]}.{function.__name__}"
        _kernels[self._name] = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel for these types of argument, or None if it must be compiled."""
        path, content = self._path(signature), b""
        with contextlib.suppress(OSError):
            content = path.read_bytes() if path else b""
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            _announce()
            return None
        rtsys.initialize(context)  # all that machine code needs; the rest of Numba is slow to load
        callees, parts = pickle.loads(payload)
        for name, types in callees:  # their symbols must be known before this one is linked
            _kernels[name].compile(types)
        return self._noted(compiler.CompileResult._rebuild(context, *parts))  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel that has just been compiled."""
        used = compiled.library._final_module.functions  # noqa: SLF001
        callees = [_symbols[own.name] for own in used if own.name in _symbols]
        self._noted(compiled)
        if path := self._path(signature):
            parts = compiled._replace(type_annotation="")._reduce()  # noqa: SLF001
            payload = serialize.dumps((callees, parts))
            with contextlib.suppress(InputError):  # a full disk
                write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def _noted(self, compiled: Any) -> Any:
        _symbols[compiled.fndesc.llvm_func_name] = self._name, compiled.signature.args
        return compiled

    def _path(self, signature: Any) -> Path | None:
        types = hashlib.sha256(str(signature).encode()).hexdigest()[:16]
        folder = cache_folder()
        return folder / f"{self._name}.{types}" if folder else None
