"""The limits on the size of input, and checks that enough memory is free to read it.

The readers call these checks before they spend memory on something. So a huge or damaged file gives
a clear error, and does not get the process killed. `where` is the text that begins the error, such
as the file's name.
"""

from tollwise.core.errors import InputError
from tollwise.core.resources import free_memory, memory_limit

# This is the largest count allowed of each kind of thing. The keys appear in error messages.
# Grid points are the combinations of prices that a grid search or a surface would solve.
LIMITS = {
    "bytes": 2**30,
    "spreadsheet cells": 30_000_000,
    "table cells": 100_000_000,
    "links": 2_000_000,
    "nodes": 2_000_000,
    "zones": 20_000,
    "periods": 500,
    "prices": 5_000,
    "grid points": 20_000_000,
}

# No time, flow or price may exceed this, so that their products cannot overflow.
LARGEST_NUMBER = 1e30

# Every error about a lack of memory for the input ends with this.
MEMORY_REMEDY = "Use a smaller input, or give Tollwise more memory."

# This many bytes are assumed to be free, so that small tables do not each have to ask the system.
_SURELY_FREE = 2**20


def check_size(where: str, count: float, kind: str) -> None:
    """Refuse `count` things of a `kind` if that is past its limit."""
    if count > LIMITS[kind]:
        amount = f"{count:,}" if count < 1e18 else "over 1e18"
        raise InputError(
            f"{where}: {amount} {kind} is past the limit of {LIMITS[kind]:,}. Use a smaller input."
        )


def fits_in_memory(needed: float) -> bool:
    """Return whether this process may take `needed` more bytes."""
    return needed <= _SURELY_FREE or needed <= free_memory()


def check_memory(where: str, what: str, needed: float) -> None:
    """Refuse to go on if reading `what` would take `needed` bytes, and that many are not free."""
    if not fits_in_memory(needed):
        raise InputError(
            f"{where}: reading {what} would take about {needed / 1e9:,.2f} GB of memory, and only "
            f"{free_memory() / 1e9:,.2f} GB of {memory_limit() / 1e9:,.2f} GB is free. "
            + MEMORY_REMEDY
        )
