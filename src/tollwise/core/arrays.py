"""Short names for the types of NumPy array that the package uses, and a way to protect arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def freeze(record: object) -> None:
    """Make the arrays of a frozen dataclass read-only, so that they can be shared safely."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
