"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def freeze(record: object) -> None:
    """Make the arrays of a frozen dataclass read-only too."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
