"""Choose between the two ways of compiling the solver's inner loops.

The *plain* compiler uses Numba's public interface, and works on any version. The *tuned* compiler
is quicker, but changes Numba's internals, so it is used only on versions that were tested.

Each process chooses for itself, as it imports `jit`. The two keep their machine code apart and take
the same arrays, so processes that choose differently can still work together.
"""

import os
import warnings
from types import ModuleType

import llvmlite
import numba

from tollwise.assignment.jit import plain
from tollwise.core.errors import InputError

# The versions of Numba and llvmlite on which the tuned compiler was tested. To add a pair, list it
# here, install it, and run the tests.
TESTED_VERSIONS = {
    ("0.61.0", "0.44.0"),
    ("0.65.1", "0.47.0"),
    ("0.68.1", "0.50.0"),
}


def choose_compiler() -> ModuleType:
    """Return the module `tuned` if it is allowed, tested and working here, or else `plain`."""
    if numba.config.DISABLE_JIT:
        raise InputError("the solver runs only when it is compiled. Unset NUMBA_DISABLE_JIT.")
    setting = os.environ.get("TOLLWISE_JIT") or "auto"
    if setting not in ("auto", "plain"):
        raise InputError(f"TOLLWISE_JIT is {setting!r}. Set it to 'auto' or 'plain', or unset it.")
    if setting == "plain" or (numba.__version__, llvmlite.__version__) not in TESTED_VERSIONS:
        return plain
    try:
        from tollwise.assignment.jit import tuned
    except Exception as error:  # a Numba that differs from the tested one can fail in any way
        warnings.warn(
            f"Tollwise cannot use its tuned compiler ({error!r}), so it uses the plain one, which "
            "is slower. Set TOLLWISE_JIT=plain to silence this warning.",
            stacklevel=1,
        )
        return plain
    return tuned
