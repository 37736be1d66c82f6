"""The state of the links while the route solver's master problem is being solved.

The *master problem* chooses how much flow to shift on each *PAS*, a pair of alternative segments
named A and B. `route/master.py` explains how it divides the PASs into weak and strong ones.
"""

from typing import NamedTuple

from tollwise.assignment.jit import by_reference, inlined
from tollwise.assignment.shared.pas import segment
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Flags, Floats


@by_reference
class Trial(NamedTuple):
    """The links as they would be after the shifts so far."""

    start_time: Floats  # [link] its time before any shift
    total: Floats  # [link] its flow
    rise: Floats  # [link] its time, less `start_time`
    slope: Floats  # [link] the derivative of its time by flow
    change: Floats  # [thread, link] the flow that weak PASs have moved, which `total` still lacks
    is_weak: Flags  # [pas]


@inlined
def difference_and_curvature(
    pas: PasSet, p: int, rise: Floats, slope: Floats
) -> tuple[float, float]:
    """Return the `rise` on segment A less that on B, and the sum of the slopes on both."""
    a = b = slope_a = slope_b = 0.0
    for entry in segment(pas, p, 0):
        a, slope_a = a + rise[pas.links[entry]], slope_a + slope[pas.links[entry]]
    for entry in segment(pas, p, 1):
        b, slope_b = b + rise[pas.links[entry]], slope_b + slope[pas.links[entry]]
    return a - b, slope_a + slope_b + 1e-300


@inlined
def bound(pas: PasSet, p: int, saving: float) -> float:
    """Return the greatest shift towards the cheaper segment, given the cost of A less that of B."""
    return float(pas.max_shift[p, 0] if saving > 0 else -pas.max_shift[p, 1])
