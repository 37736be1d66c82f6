"""Finite differences: the one fallback for a derivative that the adjoint cannot give."""

from collections.abc import Callable

import numpy as np

from tollwise.model.arrays import Floats, Ints


def one_sided_slopes(
    evaluate: Callable[[Floats], Floats], prices: Floats, chosen: Ints, steps: Floats
) -> tuple[Floats, Floats]:
    """Move each `chosen` price by its step, in turn. Return the slopes, and the unmoved value.

    `evaluate` takes rows of prices, and returns a row of values for each. Its last row is `prices`
    itself, so a solver ends where it began. A price may be chosen twice, for its two sides.
    """
    rows = np.tile(prices, (len(chosen) + 1, 1))
    rows[np.arange(len(chosen)), chosen] += steps
    values = evaluate(rows)
    return (values[:-1] - values[-1]) / steps[:, None], values[-1]
