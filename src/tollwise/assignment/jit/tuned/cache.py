"""Keep compiled kernels on disk, in place of `numba.core.caching.FunctionCache`.

A *kernel* is a compiled function that Python may call. The *tuned compiler* is this package, which
changes Numba's internals for speed. It gives each kernel a `KernelCache`. Numba calls
`load_overload` before it compiles the kernel, and `save_overload` afterwards.

Each file is a checksum and then a pickle, so one that is damaged or cannot be written costs a
compilation and nothing else. A kernel's file does not hold the kernels that it calls, but lists
them, and they are loaded first. Machine code refers to such a kernel by a name, its *symbol*.
"""

import contextlib
import hashlib
import pickle
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from tollwise.assignment.jit.cache_folders import digest, module_folder
from tollwise.core.errors import InputError
from tollwise.core.files import write_atomically

# A file begins with a SHA-256 digest, which has this many bytes.
_CHECKSUM_BYTES = 32

# Every kernel, by its module and name.
_kernels: dict[tuple[str, str], Any] = {}
# For the symbol of each compiled kernel in memory, its key in `_kernels` and its argument types.
_symbols: dict[str, tuple[tuple[str, str], Any]] = {}


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The files of one kernel: one for each combination of argument types."""

    def __init__(self, compiler_name: str, function: Any, compiled: Any) -> None:
        self._compiler_name, self._key = compiler_name, (function.__module__, function.__name__)
        _kernels[self._key] = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these argument types, or None if it must be compiled."""
        path, content = self._path(signature), b""
        with contextlib.suppress(OSError):
            content = path.read_bytes() if path else b""
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        rtsys.initialize(context)  # all that machine code needs; the rest of Numba is slow to load
        callees, parts = pickle.loads(payload)
        for key, types in callees:  # their symbols must be known before this one is linked
            _kernels[key].compile(types)
        compiled = compiler.CompileResult._rebuild(context, *parts)  # noqa: SLF001
        self._note_symbol(compiled)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel that has just been compiled."""
        functions = compiled.library._final_module.functions  # noqa: SLF001
        callees = [_symbols[callee.name] for callee in functions if callee.name in _symbols]
        self._note_symbol(compiled)
        if path := self._path(signature):
            parts = compiled._replace(type_annotation="")._reduce()  # noqa: SLF001
            payload = serialize.dumps((callees, parts))
            with contextlib.suppress(InputError):  # a full disk
                write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def _note_symbol(self, compiled: Any) -> None:
        """Remember the kernel's name in machine code, by which its callers refer to it."""
        _symbols[compiled.fndesc.llvm_func_name] = self._key, compiled.signature.args

    def _path(self, signature: Any) -> Path | None:
        """Return the file for these argument types, or None if no cache folder is writable."""
        module, name = self._key
        folder = module_folder(self._compiler_name, module)
        return folder / f"{name}.{digest(str(signature).encode())}" if folder else None
