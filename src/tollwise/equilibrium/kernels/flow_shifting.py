"""Between PASs and commodities: how much flow can shift, and whose flow does."""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels.jit import allocating_kernel, erase, inlined, kernel, subroutine
from tollwise.equilibrium.kernels.jit import lanes as v
from tollwise.equilibrium.kernels.pas import move, segment
from tollwise.equilibrium.kernels.state import PasSet, Workspace
from tollwise.model.arrays import Floats

_PASSES = 3  # what is still owed after these is too little to be worth another
_RESIDUE = 1e-14  # what is left of a flow, below this part of what left it, is rounding error
_SETTLED = 1e-12  # a shift that is short by less than this part has been made


@kernel
def measure_max_shift(flow: Floats, work: Workspace, shifting_only: bool) -> None:
    """Find the flow along the whole of each segment, for all PASs or those that shift."""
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
    """In each lane, the least of `amount` and of the flows on a segment."""
    for entry in segment(pas, p, side):
        amount = v.least(amount, v.load(flow, pas.links[entry]))
        if not v.above(amount, v.splat(0.0)):
            break
    return amount


@allocating_kernel
def apply_shifts(flow: Floats, work: Workspace, total: Floats) -> None:
    """Divide each shift among its origins, by their maximum shifts. Adds what moved to `total`.

    PASs that draw on the same flow can together ask for more than there is, since the master
    problem bounds each one alone. What a PAS is then short of goes to the origins that still have
    flow; the next round mends the rest. No flow ever turns negative.
    """
    pas = work.pas
    by_pas = np.empty((2, pas.size[0]))
    owed, moved = by_pas[0], by_pas[1]
    for _ in range(_PASSES):
        erase(by_pas)
        _shift_once(flow, work, owed, moved)
        any_short = False
        for p in range(pas.size[0]):
            if moved[p] != 0:
                move(pas, p, moved[p], total)
            shortfall = owed[p] - moved[p]
            pas.shift[p] = shortfall if abs(shortfall) > _SETTLED * abs(owed[p]) else 0.0
            any_short |= pas.shift[p] != 0
        if not any_short:
            break
        measure_max_shift(flow, work, True)


@subroutine
def _shift_once(flow: Floats, work: Workspace, owed: Floats, moved: Floats) -> None:
    """Add up, by PAS, what this thread's origins should shift, and what they could."""
    pas, origins = work.pas, work.origins
    for entry in range(origins.size[0]):
        p, block_flow = origins.pas[entry], flow[origins.block[entry]]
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
        for at in segment(pas, p, side):
            left = v.sub(v.load(block_flow, pas.links[at]), amount)
            v.store(block_flow, pas.links[at], v.only(v.above(left, residue), left))
        for at in segment(pas, p, 1 - side):
            v.store(block_flow, pas.links[at], v.add(v.load(block_flow, pas.links[at]), amount))
        moved[p] += sign * v.total(amount)
