"""Solve the restricted master problem: minimise Beckmann's objective over the known PASs.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes, and `p` is
always the number of one. Its *shift* moves flow from A to B, and its *saving* is the cost of A less
that of B. In each round, a solver *scans* the network for PASs, calls `solve_master` for their
shifts, and then moves the flow.

Each shift is bounded by the flow that can leave either segment. Only link totals are touched, so
the work does not depend on the number of origins. Gauss-Seidel *sweeps*, which balance one PAS at a
time on the true curves, settle which bounds bind. Newton steps on all the PASs together deal with
those that overlap, where sweeps alone would crawl.

Progress is measured by *excess cost*: the sum over PASs of the cost difference times the flow that
could still move to the cheaper segment. It is zero exactly at the minimum.

In the route-based solver a PAS may be *graded*: its segments differ in the tolls that they charge,
and its travellers in their value of time. The worth of that difference in time is then the time of
a *pseudo-link* on segment B, which `shared.graded` works out. The origin-based solver passes None
for `grades`, and Numba then compiles nothing under `grades is not None`.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.shared import graded
from tollwise.assignment.shared.curves import time_and_slope
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.pas import add_up, both_segments, difference, move
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import Curves, PasSet, Traffic
from tollwise.core.arrays import Floats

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


class _Trial(NamedTuple):
    """The links as they would be after the shifts so far. Any pseudo-links follow the real ones."""

    total: Floats  # [link]
    time: Floats  # [link]
    slope: Floats  # [link]
    fixed_saving: Floats  # [pas] the fixed cost of A less that of B


@allocating_kernel
def solve_master(
    curves: Curves,
    traffic: Traffic,
    pas: PasSet,
    grades: Grades | None,
    target: float,
    reduction: float,
    extra_steps: int,
) -> None:
    """Set `pas.shift`, so that excess cost is under `target`, or `reduction` times what it was.

    The solve may stop short of that, since the next scan measures the true gap. `extra_steps` adds
    Newton steps and makes each more exact. If there are `grades`, `grades.split` is set too.
    """
    count, links = pas.size[0], len(traffic.total)
    if grades is not None:
        links += count
    by_link, by_pas = np.zeros((4, links)), np.empty((5, count))
    trial = _Trial(by_link[0], by_link[1], by_link[2], by_pas[0])
    chosen = np.empty(count, np.int64)
    model = Quadratic(chosen, by_pas[1], by_pas[2], by_pas[3], by_pas[4], trial.slope, by_link[3])
    _start(traffic, pas, grades, trial)
    target = max(target, reduction * _sweep(curves, pas, grades, trial))
    for _ in range(_NEWTON_STEPS + extra_steps):
        variables, excess = _linearise(pas, grades, trial, model)
        if excess <= target:
            break
        inner_target = max(target * 0.5, _INNER_REDUCTION * excess / (1 + extra_steps))
        minimise(pas, model, variables, inner_target, _INNER_ITERATIONS * (1 + extra_steps))
        _line_search(curves, pas, grades, trial, model, variables)
        _sweep(curves, pas, grades, trial)
    if grades is not None:
        for p in range(count):
            if grades.money[p] != 0:
                grades.split[p] = graded.rank_at(pas, grades, p, pas.shift[p])[0]


@subroutine
def _start(traffic: Traffic, pas: PasSet, grades: Grades | None, trial: _Trial) -> None:
    """Zero the shifts, and fill `trial` from the present traffic."""
    for link in range(len(traffic.total)):
        trial.total[link], trial.time[link] = traffic.total[link], traffic.time[link]
        trial.slope[link] = traffic.slope[link]
    for p in range(pas.size[0]):
        pas.shift[p], fixed_cost = 0.0, traffic.fixed_cost[pas.group[p]]
        if grades is not None and grades.money[p] != 0:
            trial.fixed_saving[p] = graded.real_difference(pas, p, fixed_cost)
            link = len(traffic.total) + p
            trial.time[link], trial.slope[link] = graded.split_by_shift(pas, grades, p, 0.0)
        else:
            trial.fixed_saving[p] = difference(pas, p, fixed_cost)


@inlined
def _saving(pas: PasSet, p: int, trial: _Trial) -> float:
    """Return the cost of segment A less that of B, after the shifts so far."""
    return float(difference(pas, p, trial.time) + trial.fixed_saving[p])


@inlined
def _bound(pas: PasSet, p: int, saving: float) -> float:
    """Return the greatest shift towards the cheaper segment, with its sign."""
    return float(pas.max_shift[p, 0] if saving > 0 else -pas.max_shift[p, 1])


@inlined
def _update_links(curves: Curves, pas: PasSet, entries: range, trial: _Trial) -> float:
    """Update the times of some entries of `pas.links`, and return the sum of their slopes."""
    curvature = 1e-300
    for entry in entries:
        link = pas.links[entry]
        trial.time[link], trial.slope[link] = time_and_slope(curves, link, trial.total[link])
        curvature += trial.slope[link]
    return curvature


@subroutine
def _sweep(curves: Curves, pas: PasSet, grades: Grades | None, trial: _Trial) -> float:
    """Give each PAS in turn one Newton step on the true curves.

    A step that overshoots is shortened and tried again. Return the excess cost that was met on the
    PASs that are not graded.
    """
    excess = 0.0
    for p in range(pas.size[0]):
        if grades is not None and grades.money[p] != 0:
            _step_on_graded(curves, pas, grades, trial, p)
            continue
        first_saving, start = _saving(pas, p, trial), pas.shift[p]
        available = _bound(pas, p, first_saving) - start
        if first_saving * available <= 0:
            continue
        excess += first_saving * available
        curvature = add_up(pas, p, trial.slope, 1e-300)
        empties = abs(first_saving) >= curvature * abs(available)
        amount, moved = available if empties else first_saving / curvature, 0.0
        for _ in range(_MOST_RETRIES):
            move(pas, p, amount - moved, trial.total)
            moved, curvature = amount, _update_links(curves, pas, both_segments(pas, p), trial)
            saving = _saving(pas, p, trial)
            if saving / first_saving > -_OVERSHOOT:
                break
            if abs(saving) < 1e-13 * curvature * abs(available) or start + moved == start:
                break  # the overshoot, or the step, is only rounding error
            empties = False  # a slope near zero said little about a steep curve
            amount = moved * max(first_saving / (first_saving - saving), _SHORTEST_RETRY)
        # At a bound the shift is set exactly, so that it leaves no trace of flow behind.
        pas.shift[p] = _bound(pas, p, first_saving) if empties else start + moved
    return excess


@inlined
def _step_on_graded(curves: Curves, pas: PasSet, grades: Grades, trial: _Trial, p: int) -> None:
    """Balance a graded PAS, with its real links' times taken as linear in the shift.

    Its pseudo-link is too far from linear for a plain Newton step. If the real links prove steeper
    than their slopes said, it is balanced again on their secant.
    """
    pseudo_link, start, moved = len(curves.empty) + p, pas.shift[p], 0.0
    saving, curvature = graded.real_difference(pas, p, trial.time) + trial.fixed_saving[p], 1e-300
    for entry in graded.real_entries(pas, p):
        curvature += trial.slope[pas.links[entry]]
    shift, whole_flow = start, pas.max_shift[p, 0] + pas.max_shift[p, 1]
    for _ in range(_MOST_RETRIES):
        shift, trial.time[pseudo_link], trial.slope[pseudo_link] = graded.balance(
            pas, grades, p, saving, curvature
        )
        if shift - start == moved:
            break
        move(pas, p, shift - start - moved, trial.total)
        moved = shift - start
        _update_links(curves, pas, graded.real_entries(pas, p), trial)
        new_saving = graded.real_difference(pas, p, trial.time) + trial.fixed_saving[p]
        fall = abs(saving - new_saving)
        passed = (new_saving - trial.time[pseudo_link]) * math.copysign(1.0, -moved)
        if passed <= _OVERSHOOT * (fall - passed) or fall < 1e-13 * curvature * whole_flow:
            break
        steepest = max(curvature, (fall - passed) / abs(moved)) / _SHORTEST_RETRY
        curvature = min(fall / abs(moved), steepest)
    pas.shift[p] = shift


@subroutine
def _linearise(
    pas: PasSet, grades: Grades | None, trial: _Trial, model: Quadratic
) -> tuple[int, float]:
    """Set up the quadratic of a Newton step, and return its count of variables and the excess cost.

    Each PAS that is not held at a bound becomes a variable.
    """
    variables, excess = 0, 0.0
    for p in range(pas.size[0]):
        saving = _saving(pas, p, trial)
        low, high = -pas.max_shift[p, 1] - pas.shift[p], pas.max_shift[p, 0] - pas.shift[p]
        if grades is not None and grades.money[p] != 0:
            pseudo_link = len(trial.total) - pas.size[0] + p
            if trial.slope[pseudo_link] == 0:  # nobody has the rank at which it splits
                continue
            # Beyond this reach, the pseudo-link's slope says little about its time.
            reach = abs(trial.time[pseudo_link]) / trial.slope[pseudo_link]
            low, high = max(low, -reach), min(high, reach)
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
    grades: Grades | None,
    trial: _Trial,
    model: Quadratic,
    variables: int,
) -> None:
    """Take Newton's step, or as much of it as still descends on the true curves."""
    descent = 0.0  # minus the objective's slope at the start of the step
    for link in range(len(trial.total)):
        model.change[link] = 0.0
    for k in range(variables):
        descent += model.saving[k] * model.shift[k]
        move(pas, model.pas[k], model.shift[k], model.change)
    length = 1.0 if descent > 0 else 0.0
    taken = rise = 0.0  # the length of step taken so far, and the rise of the slope over it
    for _ in range(_MOST_RETRIES):
        for link in range(len(trial.total)):
            if model.change[link] != 0:
                trial.total[link] += (length - taken) * model.change[link]
                if grades is not None and link >= len(curves.empty):
                    p = link - len(curves.empty)
                    shift = pas.shift[p] + length * model.change[link]
                    time, trial.slope[link] = graded.split_by_shift(pas, grades, p, shift)
                else:
                    time, trial.slope[link] = time_and_slope(curves, link, trial.total[link])
                rise += (time - trial.time[link]) * model.change[link]
                trial.time[link] = time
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
