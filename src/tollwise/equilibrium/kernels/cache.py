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

from tollwise.files import write_atomically
from tollwise.model.curves import pieces
from tollwise.model.errors import InputError

_HERE = Path(__file__).parent
_CHECKSUM_BYTES = 32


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


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's compiled forms, each in its own file."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel for these types of argument, or None if it must be compiled."""
        path = self._path(signature)
        try:
            content = path.read_bytes() if path else b""
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel that has just been compiled."""
        if path := self._path(signature):
            payload = serialize.dumps(compiled._reduce())  # noqa: SLF001
            with contextlib.suppress(InputError):  # a full disk
                write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def _path(self, signature: Any) -> Path | None:
        types = hashlib.sha256(str(signature).encode()).hexdigest()[:16]
        folder = cache_folder()
        return folder / f"{self._name}.{types}" if folder else None
