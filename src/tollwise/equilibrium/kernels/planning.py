"""Plan the shift of every swap: minimise Beckmann's objective over swaps, within their room."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.curves import time_and_slope
from tollwise.equilibrium.kernels.dealing import difference, push
from tollwise.equilibrium.kernels.jit import inlined, kernel, step
from tollwise.equilibrium.kernels.quadratic import Quadratic, minimise
from tollwise.equilibrium.kernels.state import Curves, Swaps, Traffic
from tollwise.model.arrays import Floats

_NEWTON_STEPS = 3
_INNER_FRACTION = 0.01  # of the excess cost, at which a Newton step is accurate enough
_INNER_ITERATIONS = 30


class _Draft(NamedTuple):
    """The links as they would be after the shifts planned so far."""

    total: Floats
    time: Floats
    slope: Floats
    offset: Floats  # by swap: the extra cost of A less that of B


@kernel
def plan(
    curves: Curves, traffic: Traffic, swaps: Swaps, target: float, fraction: float, effort: int
) -> None:
    """Plan until the excess cost within swaps is under `target`, or a `fraction` of what it was.

    `effort` is 0 unless progress has been slow.
    """
    count, links = swaps.size[0], len(traffic.total)
    by_link, by_swap = np.empty((4, links)), np.empty((5, count))
    draft = _Draft(by_link[0], by_link[1], by_link[2], by_swap[0])
    chosen = np.empty(count, np.int64)
    model = Quadratic(
        chosen, by_swap[1], by_swap[2], by_swap[3], by_swap[4], draft.slope, by_link[3]
    )
    _start(traffic, swaps, draft)
    target = max(target, fraction * _relax(curves, swaps, draft))
    for _ in range(_NEWTON_STEPS + effort):
        free, excess = _linearise(swaps, draft, model)
        if excess <= target:
            break
        minimise(
            swaps,
            model,
            free,
            max(target * 0.5, _INNER_FRACTION * excess / (1 + effort)),
            _INNER_ITERATIONS * (1 + effort),
        )
        _advance(curves, swaps, draft, model, free)
        _relax(curves, swaps, draft)


@step
def _start(traffic: Traffic, swaps: Swaps, draft: _Draft) -> None:
    for link in range(len(traffic.total)):
        draft.total[link], draft.time[link] = traffic.total[link], traffic.time[link]
        draft.slope[link] = traffic.slope[link]
    for swap in range(swaps.size[0]):
        swaps.shift[swap] = 0.0
        draft.offset[swap] = difference(swaps, swap, traffic.extra[swaps.group[swap]])


@inlined
def _room(swaps: Swaps, swap: int, saving: float) -> float:
    """The most that a swap can still shift towards its cheaper segment, with its sign."""
    return float((swaps.room[swap, 0] if saving > 0 else -swaps.room[swap, 1]) - swaps.shift[swap])


@step
def _relax(curves: Curves, swaps: Swaps, draft: _Draft) -> float:
    """Balance each swap in turn on the true curves. Returns the excess cost that was met."""
    excess = 0.0
    for swap in range(swaps.size[0]):
        first = saving = difference(swaps, swap, draft.time) + draft.offset[swap]
        room = _room(swaps, swap, saving)
        if saving * room <= 0:
            continue
        excess += saving * room
        curvature = 1e-300
        entries = range(swaps.ends[2 * swap], swaps.ends[2 * swap + 2])
        for entry in entries:
            curvature += draft.slope[swaps.links[entry]]
        start, full = swaps.shift[swap], abs(saving) >= curvature * abs(room)
        amount, moved = room if full else saving / curvature, 0.0
        for _ in range(40):
            push(swaps, swap, amount - moved, draft.total)
            moved, curvature = amount, 1e-300
            for entry in entries:
                link = swaps.links[entry]
                draft.time[link], draft.slope[link] = time_and_slope(
                    curves, link, draft.total[link]
                )
                curvature += draft.slope[link]
            saving = difference(swaps, swap, draft.time) + draft.offset[swap]
            if (
                saving / first > -0.5
                or abs(saving) < 1e-13 * curvature * abs(room)
                or start + moved == start
            ):
                break
            full = False  # overshot: a slope near zero says little about a steep curve
            amount = moved * max(first / (first - saving), 0.3)
        swaps.shift[swap] = start + moved
        if full:
            swaps.shift[swap] = swaps.room[swap, 0] if first > 0 else -swaps.room[swap, 1]
    return excess


@step
def _linearise(swaps: Swaps, draft: _Draft, model: Quadratic) -> tuple[int, float]:
    """List the swaps that can move. Returns how many, and the excess cost."""
    count, excess = 0, 0.0
    for swap in range(swaps.size[0]):
        saving = difference(swaps, swap, draft.time) + draft.offset[swap]
        room = _room(swaps, swap, saving)
        excess += saving * room
        if room != 0:
            model.swap[count], model.saving[count] = swap, saving
            model.low[count] = -swaps.room[swap, 1] - swaps.shift[swap]
            model.high[count] = swaps.room[swap, 0] - swaps.shift[swap]
            count += 1
    return count, excess


@step
def _advance(curves: Curves, swaps: Swaps, draft: _Draft, model: Quadratic, count: int) -> None:
    """Take Newton's step, or as much of it as still descends on the true curves."""
    rate = 0.0
    for link in range(len(draft.total)):
        model.change[link] = 0.0
    for k in range(count):
        rate += model.saving[k] * model.shift[k]
        push(swaps, model.swap[k], model.shift[k], model.change)
    length, taken, rise = 1.0 if rate > 0 else 0.0, 0.0, 0.0
    for _ in range(40):
        for link in range(len(draft.total)):
            if model.change[link] != 0:
                draft.total[link] += (length - taken) * model.change[link]
                time, draft.slope[link] = time_and_slope(curves, link, draft.total[link])
                rise += (time - draft.time[link]) * model.change[link]
                draft.time[link] = time
        taken = length
        if rise <= 1.5 * rate or length == 0:
            break
        length *= max(rate / rise, 0.3)
    for k in range(count):
        swap = model.swap[k]
        shift = swaps.shift[swap] + taken * model.shift[k]
        if taken == 1 and model.shift[k] in (model.low[k], model.high[k]):
            shift = np.inf if model.shift[k] == model.high[k] else -np.inf
        swaps.shift[swap] = min(max(shift, -swaps.room[swap, 1]), swaps.room[swap, 0])
