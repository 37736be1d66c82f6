"""Between swaps and commodities: add up the flow that can move, and deal out a planned shift."""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels import lanes as v
from tollwise.equilibrium.kernels.jit import erase, inlined, kernel, leaf, step
from tollwise.equilibrium.kernels.state import Share, Swaps
from tollwise.model.arrays import Floats

_PASSES = 3
_DUST = 1e-14  # what is left of a flow, below this part of it, is rounding error


@inlined
def push(swaps: Swaps, swap: int, amount: float, by_link: Floats) -> None:
    """Move an amount from a swap's segment A to its segment B."""
    for entry in range(swaps.ends[2 * swap], swaps.ends[2 * swap + 1]):
        by_link[swaps.links[entry]] -= amount
    for entry in range(swaps.ends[2 * swap + 1], swaps.ends[2 * swap + 2]):
        by_link[swaps.links[entry]] += amount


@inlined
def difference(swaps: Swaps, swap: int, by_link: Floats) -> float:
    """The sum over a swap's segment A, less that over B."""
    a = b = 0.0
    for entry in range(swaps.ends[2 * swap], swaps.ends[2 * swap + 1]):
        a += by_link[swaps.links[entry]]
    for entry in range(swaps.ends[2 * swap + 1], swaps.ends[2 * swap + 2]):
        b += by_link[swaps.links[entry]]
    return a - b


@leaf
def measure_room(flow: Floats, share: Share, shifting_only: bool) -> None:
    """Find the flow that runs the whole length of each segment."""
    swaps, members = share.swaps, share.members
    for swap in range(swaps.size[0]):
        swaps.room[swap, 0] = swaps.room[swap, 1] = 0.0
    for member in range(members.size[0]):
        swap, own = members.swap[member], flow[members.block[member]]
        if shifting_only and swaps.shift[swap] == 0:
            continue
        for side in range(2):
            room = v.only(members.lanes[member], v.splat(np.inf))
            room = _narrowest(own, swaps, 2 * swap + side, room)
            v.store(members.room, 2 * member + side, room)
            swaps.room[swap, side] += v.total(room)


@inlined
def _narrowest(flow: Floats, swaps: Swaps, segment: int, amount: Any) -> Any:
    for entry in range(swaps.ends[segment], swaps.ends[segment + 1]):
        amount = v.least(amount, v.load(flow, swaps.links[entry]))
        if not v.above(amount, v.splat(0.0)):
            break
    return amount


@kernel
def deal(flow: Floats, share: Share, total: Floats) -> None:
    """Give each member its part of the planned shifts, and add what moved to `total`.

    Swaps that draw on the same flow can together plan to move more than there is. What a swap is
    then short of goes to the members that still have room; the next plan mends the rest.
    """
    swaps = share.swaps
    by_swap = np.empty((2, swaps.size[0]))
    for _ in range(_PASSES):
        erase(by_swap)
        _deal_once(flow, share, by_swap[0], by_swap[1])
        short = False
        for swap in range(swaps.size[0]):
            owed, moved = by_swap[0, swap], by_swap[1, swap]
            if moved != 0:
                push(swaps, swap, moved, total)
            swaps.shift[swap] = owed - moved if abs(owed - moved) > 1e-12 * abs(owed) else 0.0
            short |= swaps.shift[swap] != 0
        if not short:
            break
        measure_room(flow, share, True)


@step
def _deal_once(flow: Floats, share: Share, owed: Floats, moved: Floats) -> None:
    swaps, members = share.swaps, share.members
    for member in range(members.size[0]):
        swap, own = members.swap[member], flow[members.block[member]]
        side = int(swaps.shift[swap] < 0)
        if swaps.shift[swap] == 0 or swaps.room[swap, side] == 0:
            continue
        part = abs(swaps.shift[swap]) / swaps.room[swap, side]
        room = v.load(members.room, 2 * member + side)
        owed[swap] += (1 - 2 * side) * part * v.total(room)
        amount = _narrowest(own, swaps, 2 * swap + side, v.mul(room, v.splat(min(part, 1.0))))
        if not v.above(amount, v.splat(0.0)):
            continue
        dust = v.mul(amount, v.splat(_DUST))
        for entry in range(swaps.ends[2 * swap + side], swaps.ends[2 * swap + side + 1]):
            left = v.sub(v.load(own, swaps.links[entry]), amount)
            v.store(own, swaps.links[entry], v.only(v.above(left, dust), left))
        for entry in range(swaps.ends[2 * swap + 1 - side], swaps.ends[2 * swap + 2 - side]):
            v.store(own, swaps.links[entry], v.add(v.load(own, swaps.links[entry]), amount))
        moved[swap] += (1 - 2 * side) * v.total(amount)
