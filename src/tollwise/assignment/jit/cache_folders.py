"""Name the folders in which compiled kernels are kept, so that stale code is never loaded.

A *kernel* is a function that Numba compiles, with the "plain" or the "tuned" compiler. Its machine
code is kept in `ROOT/tollwise/COMPILER-DIGEST/MODULE-DIGEST`. The first digest covers the compiler
and the processor, since machines may share a home folder. The second covers the source of the
kernel's module, and of every module of Tollwise that it imports, however indirectly. `ROOT` is the
first writable one of Numba's cache folder, the user's cache folder, and `__pycache__` here.
"""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite
import numba
from llvmlite import binding

_HERE = Path(__file__).parent

# An import from Tollwise at the top level of a module: the module's name, and the names taken.
_IMPORT = re.compile(r"\n(?:from|import) (tollwise[\w.]*)(?: import (\([^)]*|.*))?")


@cache
def compiler_folder(compiler: str) -> Path | None:
    """Return a writable folder for this compiler on this processor, or None if there is none."""
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    sources = [source.read_bytes() for source in sorted(_HERE.rglob("*.py"))]
    name = f"{compiler}-{digest(repr((tools, options, _processor())).encode(), *sources)}"
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 (pathlib raises if there is no home)
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home
    for root in (numba.config.CACHE_DIR, user if user[0] != "~" else "", _HERE / "__pycache__"):
        if root and _is_writable(folder := Path(root, "tollwise", name)):
            return folder
    return None


@cache
def module_folder(compiler: str, module: str) -> Path | None:
    """Return a writable folder for the kernels of a module, or None if there is none."""
    parent = compiler_folder(compiler)
    version = digest(module.encode(), *map(_source, sorted(dependencies(module))))
    if parent and _is_writable(folder := parent / f"{module.rpartition('.')[2]}-{version}"):
        return folder
    return None


def dependencies(module: str) -> set[str]:
    """Return the names of a module and of all that it imports from Tollwise, however indirectly.

    The modules of this package are left out, since `compiler_folder` covers them.
    """
    modules, waiting = set(), {module}
    while waiting:
        name = waiting.pop()
        modules.add(name)
        waiting |= _imports(name) - modules
    return modules


@cache
def _imports(module: str) -> set[str]:
    """Return the modules of Tollwise, outside this package, that a module imports directly."""
    names = set()
    for parent, taken in _IMPORT.findall(_source(module).decode()):
        if not f"{parent}.".startswith(f"{__package__}."):
            names |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", taken))}
    return {name for name in names if name in sys.modules}


@cache
def _source(module: str) -> bytes:
    """Return the source of an imported module, with a newline in front for `_IMPORT` to match."""
    return b"\n" + Path(str(sys.modules[module].__file__)).read_bytes()


def digest(*parts: bytes) -> str:
    """Return a hash of some bytes that is short enough for a file's name."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    """Make a folder if it is missing, and return whether a file can be written in it."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _processor() -> tuple[object, ...]:
    """Return all that decides which instructions the compiler may use."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some platforms
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, *chosen
