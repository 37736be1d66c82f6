"""Solve the restricted master problem: minimise Beckmann's objective over the known PASs.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes, and `p` is
always the number of one. Its *shift* moves flow from A to B, and its *saving* is the cost of A less
that of B. In each round, the solver *scans* the network for PASs, calls `solve_master` for their
shifts, and then moves the flow.

Each shift is bounded by the flow that can leave either segment. Only link totals are touched, so
the work does not depend on the number of origins. Gauss-Seidel *sweeps*, which balance one PAS at a
time on the true curves, settle which bounds bind. Newton steps on all the PASs together deal with
those that overlap, where sweeps alone would crawl.

Progress is measured by *excess cost*: the sum over PASs of the cost difference times the flow that
could still move to the cheaper segment. It is zero exactly at the minimum.

The problem is first *reduced* to the links that are in some PAS and whose time depends on flow.
Near equilibrium those are a small part of the network, and no turn is among them.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.shared.curves import is_constant, time_after
from tollwise.assignment.shared.pas import difference, move, segment
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import Curves, PasSet, Traffic, Workspace
from tollwise.core.arrays import Floats, Ints

# This many Newton steps are usually allowed. It is small because a scan costs about as much as a
# few steps, and brings better PASs.
_NEWTON_STEPS = 3
# The quadratic of one Newton step gets this many iterations, which is few for the same reason.
_INNER_ITERATIONS = 30
# A Newton step is accurate enough once its quadratic has this fraction of the excess cost left.
_INNER_REDUCTION = 0.01

# A step may pass the minimum along its line, as long as the objective's upward slope there is under
# this part of its downward slope at the start. On a quadratic that still descends, and most steps
# then need no second try.
_OVERSHOOT = 0.5
# A step that overshot is retried with at least this fraction of its length, since a secant is far
# too short on a steep curve.
_SHORTEST_RETRY = 0.3
# After this many retries, a step has shrunk to rounding error.
_MOST_RETRIES = 40

# Marks for a link that has no place in the reduced problem: for good, and so far.
_CONSTANT, _NOT_MET = -1, -2


class _Trial(NamedTuple):
    """The links of the reduced problem, as they would be after the shifts so far."""

    link: Ints  # [place] its number in the network
    total: Floats  # [place]
    time: Floats  # [place]
    slope: Floats  # [place]
    fixed_saving: Floats  # [pas] the part of its saving that no shift affects


@allocating_kernel
def solve_master(
    curves: Curves,
    traffic: Traffic,
    work: Workspace,
    target: float,
    reduction: float,
    extra_steps: int,
) -> None:
    """Set `work.pas.shift`, so that excess cost is under `target`, or `reduction` times its first.

    The solve may stop short of that, since the next scan measures the true gap. `extra_steps` adds
    Newton steps and makes each more exact.
    """
    pas, count = work.reduced, work.pas.size[0]
    numbers, by_pas = np.empty((2, len(traffic.total)), np.int64), np.empty((5, count))
    links = _reduce(curves, traffic, work, numbers[0], numbers[1], by_pas[0])
    by_link = np.empty((4, links))
    trial = _Trial(numbers[1], by_link[0], by_link[1], by_link[2], by_pas[0])
    chosen = np.empty(count, np.int64)
    model = Quadratic(chosen, by_pas[1], by_pas[2], by_pas[3], by_pas[4], trial.slope, by_link[3])
    for place in range(links):
        link = trial.link[place]
        trial.total[place], trial.time[place] = traffic.total[link], traffic.time[link]
        trial.slope[place] = traffic.slope[link]
    target = max(target, reduction * _sweep(curves, pas, trial))
    for _ in range(_NEWTON_STEPS + extra_steps):
        variables, excess = _linearise(pas, trial, model)
        if excess <= target:
            break
        inner_target = max(target * 0.5, _INNER_REDUCTION * excess / (1 + extra_steps))
        minimise(pas, model, variables, inner_target, _INNER_ITERATIONS * (1 + extra_steps))
        _line_search(curves, pas, trial, model, variables)
        _sweep(curves, pas, trial)


@subroutine
def _reduce(
    curves: Curves, traffic: Traffic, work: Workspace, place: Ints, met: Ints, fixed_saving: Floats
) -> int:
    """Fill `work.reduced`, with no shifts, and return the number of its links.

    Those links are listed in `met`, and `place` gets the place of each in that list.
    """
    pas, reduced, links, kept = work.pas, work.reduced, 0, 0
    for link in range(len(place)):
        place[link] = _CONSTANT if is_constant(curves, link) else _NOT_MET
    for p in range(pas.size[0]):
        fixed_cost, saving = traffic.fixed_cost[pas.group[p]], 0.0
        for side in range(2):
            cost = 0.0
            for entry in segment(pas, p, side):
                link = pas.links[entry]
                if place[link] == _NOT_MET:
                    place[link], met[links], links = links, link, links + 1
                varies = place[link] != _CONSTANT
                cost += fixed_cost[link] + traffic.time[link] * (not varies)
                reduced.links[np.uint64(kept)] = place[link]  # kept only if its time varies
                kept += varies
            saving, reduced.ends[2 * p + side + 1] = cost if side == 0 else saving - cost, kept
        fixed_saving[p], pas.shift[p] = saving, 0.0
    return links


@inlined
def _saving(pas: PasSet, p: int, trial: _Trial) -> float:
    """Return the cost of segment A less that of B, after the shifts so far."""
    return float(difference(pas, p, trial.time) + trial.fixed_saving[p])


@inlined
def _saving_and_curvature(pas: PasSet, p: int, trial: _Trial) -> tuple[float, float]:
    """Return the saving, and the sum of the slopes on both segments, from one pass over them."""
    a = b = 0.0
    curvature = 1e-300
    for entry in segment(pas, p, 0):
        a, curvature = a + trial.time[pas.links[entry]], curvature + trial.slope[pas.links[entry]]
    for entry in segment(pas, p, 1):
        b, curvature = b + trial.time[pas.links[entry]], curvature + trial.slope[pas.links[entry]]
    return a - b + trial.fixed_saving[p], curvature


@inlined
def _bound(pas: PasSet, p: int, saving: float) -> float:
    """Return the greatest shift towards the cheaper segment, with its sign."""
    return float(pas.max_shift[p, 0] if saving > 0 else -pas.max_shift[p, 1])


@inlined
def _add_flow(curves: Curves, trial: _Trial, place: int, amount: float) -> None:
    """Add an amount to a link's flow, and update its time and its slope."""
    link, total = trial.link[place], trial.total[place]
    trial.time[place], trial.slope[place] = time_after(
        curves, link, total, amount, trial.time[place], trial.slope[place]
    )
    trial.total[place] = total + amount


@inlined
def _try_shift(
    curves: Curves, pas: PasSet, p: int, amount: float, trial: _Trial
) -> tuple[float, float]:
    """Move an amount from segment A to B, and return the saving and the curvature after that."""
    a = b = 0.0
    curvature = 1e-300
    for entry in segment(pas, p, 0):
        place = pas.links[entry]
        _add_flow(curves, trial, place, -amount)
        a, curvature = a + trial.time[place], curvature + trial.slope[place]
    for entry in segment(pas, p, 1):
        place = pas.links[entry]
        _add_flow(curves, trial, place, amount)
        b, curvature = b + trial.time[place], curvature + trial.slope[place]
    return a - b + trial.fixed_saving[p], curvature


@subroutine
def _sweep(curves: Curves, pas: PasSet, trial: _Trial) -> float:
    """Give each PAS in turn one Newton step on the true curves.

    A step that overshoots is shortened and tried again. Return the excess cost that was met.
    """
    excess = 0.0
    for p in range(pas.size[0]):
        (first_saving, curvature), start = _saving_and_curvature(pas, p, trial), pas.shift[p]
        available = _bound(pas, p, first_saving) - start
        if first_saving * available <= 0:
            continue
        excess += first_saving * available
        empties = abs(first_saving) >= curvature * abs(available)
        amount, moved = available if empties else first_saving / curvature, 0.0
        for _ in range(_MOST_RETRIES):
            saving, curvature = _try_shift(curves, pas, p, amount - moved, trial)
            moved = amount
            if saving / first_saving > -_OVERSHOOT:
                break
            if abs(saving) < 1e-13 * curvature * abs(available) or start + moved == start:
                break  # the overshoot, or the step, is only rounding error
            empties = False  # a slope near zero said little about a steep curve
            amount = moved * max(first_saving / (first_saving - saving), _SHORTEST_RETRY)
        # At a bound the shift is set exactly, so that it leaves no trace of flow behind.
        pas.shift[p] = _bound(pas, p, first_saving) if empties else start + moved
    return excess


@subroutine
def _linearise(pas: PasSet, trial: _Trial, model: Quadratic) -> tuple[int, float]:
    """Set up the quadratic of a Newton step, and return its count of variables and the excess cost.

    Each PAS that is not held at a bound becomes a variable.
    """
    variables, excess = 0, 0.0
    for p in range(pas.size[0]):
        saving = _saving(pas, p, trial)
        low, high = -pas.max_shift[p, 1] - pas.shift[p], pas.max_shift[p, 0] - pas.shift[p]
        available = high if saving > 0 else low
        excess += saving * available
        if available != 0:
            model.pas[variables], model.saving[variables] = p, saving
            model.low[variables], model.high[variables] = low, high
            variables += 1
    return variables, excess


@subroutine
def _line_search(
    curves: Curves,
    pas: PasSet,
    trial: _Trial,
    model: Quadratic,
    variables: int,
) -> None:
    """Take Newton's step, or as much of it as still descends on the true curves."""
    descent = 0.0  # minus the objective's slope at the start of the step
    for place in range(len(trial.total)):
        model.change[place] = 0.0
    for k in range(variables):
        descent += model.saving[k] * model.shift[k]
        move(pas, model.pas[k], model.shift[k], model.change)
    length = 1.0 if descent > 0 else 0.0
    taken = rise = 0.0  # the length of step taken so far, and the rise of the slope over it
    for _ in range(_MOST_RETRIES):
        for place in range(len(trial.total)):
            if model.change[place] != 0:
                before = trial.time[place]
                _add_flow(curves, trial, place, (length - taken) * model.change[place])
                rise += (trial.time[place] - before) * model.change[place]
        taken = length
        if rise <= (1 + _OVERSHOOT) * descent or length == 0:
            break
        length *= max(descent / rise, _SHORTEST_RETRY)
    for k in range(variables):
        p = model.pas[k]
        low, high = -pas.max_shift[p, 1], pas.max_shift[p, 0]
        # At a bound the shift is set exactly, as in a sweep.
        if taken == 1 and model.shift[k] == high - pas.shift[p]:
            pas.shift[p] = high
        elif taken == 1 and model.shift[k] == low - pas.shift[p]:
            pas.shift[p] = low
        else:
            pas.shift[p] = min(max(pas.shift[p] + taken * model.shift[k], low), high)
