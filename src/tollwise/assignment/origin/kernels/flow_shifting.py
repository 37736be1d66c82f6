"""Measure how much flow can shift on each PAS, and divide a shift among the origins.

A *PAS* (paired alternative segments) is two paths between the same two nodes: side 0 is segment A,
and side 1 is segment B. A positive *shift* moves flow from A to B. Many origins share a PAS. The
*master problem* chooses one shift for them all; `measure_max_shift` runs before it, to give it
bounds, and `apply_shifts` runs after it.

Origins are treated in *blocks* of 16, each in one *lane* of a vector, and `flow` is by block, link
and lane. `Workspace.origins` has an *entry* for each PAS and each block that uses it, with a bit
for each lane that does. An origin's *maximum shift* is its least flow along the losing segment.
"""

from typing import Any

import numpy as np

from tollwise.assignment.jit import allocating_kernel, erase, inlined, kernel, subroutine
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.shared.pas import move, segment
from tollwise.assignment.shared.state import PasSet, Traffic, Workspace
from tollwise.core.arrays import Floats

# Shifts are applied in at most this many passes. What is still owed then is not worth another.
_PASSES = 3
# If what stays on a link is under this fraction of what left it, it is rounding error.
_RESIDUE = 1e-14
# A shift that falls short by less than this fraction counts as made.
_SETTLED = 1e-12


@kernel
def measure_max_shift(flow: Floats, work: Workspace, shifting_only: bool) -> None:
    """Set the maximum shift off each segment, for each origin and summed over the origins.

    With `shifting_only`, the PASs that have no shift to make are skipped, and their sums are zero.
    """
    pas, origins = work.pas, work.origins
    for p in range(pas.size[0]):
        pas.max_shift[p, 0] = pas.max_shift[p, 1] = 0.0
    for entry in range(origins.size[0]):
        p, block_flow = origins.pas[entry], flow[origins.block[entry]]
        if shifting_only and pas.shift[p] == 0:
            continue
        for side in range(2):
            unlimited = v.only(origins.lanes[entry], v.splat(np.inf))
            most = _least_along(block_flow, pas, p, side, unlimited)
            v.store(origins.max_shift, 2 * entry + side, most)
            pas.max_shift[p, side] += v.total(most)


@inlined
def _least_along(flow: Floats, pas: PasSet, p: int, side: int, amount: Any) -> Any:
    """Return, in each lane, the least of `amount` and of the flows on a segment."""
    amount = v.least(amount, v.load(flow, pas.links[pas.ends[2 * p + side]]))
    # If a segment has no flow, it usually has none on the link at its end, which is listed first.
    if v.above(amount, v.splat(0.0)):
        for entry in segment(pas, p, side):
            amount = v.least(amount, v.load(flow, pas.links[entry]))
    return amount


@allocating_kernel
def apply_shifts(traffic: Traffic, work: Workspace, total: Floats) -> None:
    """Divide each shift among its origins by their maximum shifts, and add the moves to `total`.

    PASs that draw on the same flow can together ask for more than there is, since the master
    problem bounds each one alone. What a PAS is then short of goes to the origins that still have
    flow; the next round mends the rest. No flow ever turns negative.
    """
    pas = work.pas
    by_pas = np.empty((2, pas.size[0]))
    owed, moved = by_pas[0], by_pas[1]
    for _ in range(_PASSES):
        erase(by_pas)
        _shift_once(traffic, work, owed, moved)
        any_short = False
        for p in range(pas.size[0]):
            if moved[p] != 0:
                move(pas, p, moved[p], total)
            shortfall = owed[p] - moved[p]
            pas.shift[p] = shortfall if abs(shortfall) > _SETTLED * abs(owed[p]) else 0.0
            any_short |= pas.shift[p] != 0
        if not any_short:
            break
        measure_max_shift(traffic.flow, work, True)


@subroutine
def _shift_once(traffic: Traffic, work: Workspace, owed: Floats, moved: Floats) -> None:
    """Move each origin's share of each shift, as far as its flow allows.

    For each PAS, add to `owed` what this thread's origins should shift, and to `moved` what they
    did.
    """
    pas, origins = work.pas, work.origins
    for entry in range(origins.size[0]):
        p, block_flow = origins.pas[entry], traffic.flow[origins.block[entry]]
        side = int(pas.shift[p] < 0)  # the one that loses flow
        if pas.shift[p] == 0 or pas.max_shift[p, side] == 0:
            continue
        sign, part = 1 - 2 * side, abs(pas.shift[p]) / pas.max_shift[p, side]
        most = v.load(origins.max_shift, 2 * entry + side)
        owed[p] += sign * part * v.total(most)
        amount = _least_along(block_flow, pas, p, side, v.mul(most, v.splat(min(part, 1.0))))
        if not v.above(amount, v.splat(0.0)):
            continue
        residue = v.mul(amount, v.splat(_RESIDUE))
        for step in segment(pas, p, side):
            left = v.sub(v.load(block_flow, pas.links[step]), amount)
            v.store(block_flow, pas.links[step], v.only(v.above(left, residue), left))
        used = traffic.used[origins.block[entry]]
        for step in segment(pas, p, 1 - side):
            link = pas.links[step]
            v.store(block_flow, link, v.add(v.load(block_flow, link), amount))
            used[link] |= origins.lanes[entry]
        moved[p] += sign * v.total(amount)
