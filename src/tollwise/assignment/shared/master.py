"""The steps by which both solvers minimise Beckmann's objective over the shifts of some PASs.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes, and `p` is
always the number of one. Its *shift* moves flow from A to B, and its *saving* is the cost of A less
that of B. Choosing all the shifts together is the restricted *master problem*.

Each shift is bounded by the flow that can leave either segment. Only link totals are touched, so
the work does not depend on the number of origins. Gauss-Seidel *sweeps*, which balance one PAS at a
time on the true curves, settle which bounds bind. Newton steps on all the PASs together deal with
those that overlap, where sweeps alone would crawl. A Newton step is `linearise`, then
`quadratic.minimise`, and then `line_search`.

Progress is measured by *excess cost*: the sum over PASs of the cost difference times the flow that
could still move to the cheaper segment. It is zero exactly at the minimum.

In the route-based solver a PAS may be *graded*: its segments differ in money, and its travellers in
their value of time. `shared.graded` then gives its *money time*, which is what that difference is
worth to the traveller who is indifferent. These steps leave out the PASs that `grades` marks as
weak. The origin-based solver passes None for `grades`, and Numba then compiles nothing under
`grades is not None`.
"""

import math
from typing import NamedTuple

from tollwise.assignment.jit import inlined, subroutine
from tollwise.assignment.shared import graded
from tollwise.assignment.shared.curves import time_after
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.pas import difference, move, segment
from tollwise.assignment.shared.quadratic import Quadratic
from tollwise.assignment.shared.state import Curves, PasSet
from tollwise.core.arrays import Floats, Ints

# A step may pass the minimum along its line, as long as the objective's upward slope there is under
# this part of its downward slope at the start. On a quadratic that still descends, and most steps
# then need no second try.
_OVERSHOOT = 0.5
# A step that overshot is retried with at least this fraction of its length, since a secant is far
# too short on a steep curve.
_SHORTEST_RETRY = 0.3
# After this many retries, a step has shrunk to rounding error.
_MOST_RETRIES = 40


class Trial(NamedTuple):
    """The links as they would be after the shifts so far. `PasSet.links` holds their places."""

    link: Ints  # [place] its number in the network
    total: Floats  # [place]
    time: Floats  # [place]
    slope: Floats  # [place]
    fixed_saving: Floats  # [pas] the part of its saving that no shift affects


@inlined
def difference_and_curvature(
    pas: PasSet, p: int, time: Floats, slope: Floats
) -> tuple[float, float]:
    """Return the `time` on segment A less that on B, and the sum of the slopes on both."""
    a = b = 0.0
    curvature = 1e-300
    for entry in segment(pas, p, 0):
        a, curvature = a + time[pas.links[entry]], curvature + slope[pas.links[entry]]
    for entry in segment(pas, p, 1):
        b, curvature = b + time[pas.links[entry]], curvature + slope[pas.links[entry]]
    return a - b, curvature


@inlined
def bound(pas: PasSet, p: int, saving: float) -> float:
    """Return the greatest shift towards the cheaper segment, with its sign."""
    return float(pas.max_shift[p, 0] if saving > 0 else -pas.max_shift[p, 1])


@inlined
def _add_flow(curves: Curves, trial: Trial, place: int, amount: float) -> None:
    """Add an amount to a link's flow, and update its time and its slope."""
    link, total = trial.link[place], trial.total[place]
    trial.time[place], trial.slope[place] = time_after(
        curves, link, total, amount, trial.time[place], trial.slope[place]
    )
    trial.total[place] = total + amount


@inlined
def _try_shift(
    curves: Curves, pas: PasSet, p: int, amount: float, trial: Trial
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
def sweep(curves: Curves, pas: PasSet, grades: Grades | None, trial: Trial) -> float:
    """Give each PAS in turn one Newton step on the true curves.

    A step that overshoots is shortened and tried again. Return the excess cost that was met.
    """
    excess = 0.0
    for p in range(pas.size[0]):
        if grades is not None and grades.is_weak[p]:
            continue
        in_time, curvature = difference_and_curvature(pas, p, trial.time, trial.slope)
        first_saving, start = in_time + trial.fixed_saving[p], pas.shift[p]
        if grades is not None and grades.money[p] != 0:
            excess += _step_on_graded(curves, pas, grades, trial, p, first_saving, curvature)
            continue
        available = bound(pas, p, first_saving) - start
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
        pas.shift[p] = bound(pas, p, first_saving) if empties else start + moved
    return excess


@inlined
def _step_on_graded(
    curves: Curves,
    pas: PasSet,
    grades: Grades,
    trial: Trial,
    p: int,
    saving: float,
    curvature: float,
) -> float:
    """Balance a graded PAS, and return the excess cost that it had.

    Its money time is too far from linear for a plain Newton step, so only its links' times are
    taken as linear. If they prove steeper than their slopes said, it is balanced again on their
    secant.
    """
    start, moved = pas.shift[p], 0.0
    net = saving - grades.money_time[p]
    available = abs(bound(pas, p, net) - start)
    if available == 0:
        return 0.0
    slope = grades.money_slope[p]
    reach = abs(grades.money_time[p]) / slope if slope > 0 else 0.0
    shift, whole_flow = start, pas.max_shift[p, 0] + pas.max_shift[p, 1]
    for _ in range(_MOST_RETRIES):
        shift, score, rate = graded.balance(pas, grades, p, saving, curvature, 0.0)
        graded.split_at(pas, grades, p, score, rate)
        if shift - start == moved:
            break
        new_saving = _try_shift(curves, pas, p, shift - start - moved, trial)[0]
        moved = shift - start
        fall = abs(saving - new_saving)
        passed = (new_saving - grades.money_time[p]) * math.copysign(1.0, -moved)
        if passed <= _OVERSHOOT * (fall - passed) or fall < 1e-13 * curvature * whole_flow:
            break
        steepest = max(curvature, (fall - passed) / abs(moved)) / _SHORTEST_RETRY
        curvature = min(fall / abs(moved), steepest)
    pas.shift[p] = shift
    excess = abs(net) * min(available, reach)
    return float(max(excess, abs(grades.money_time[p] * (shift - start))))


@subroutine
def linearise(
    pas: PasSet, grades: Grades | None, trial: Trial, model: Quadratic
) -> tuple[int, float]:
    """Set up the quadratic of a Newton step, and return its count of variables and the excess cost.

    Each PAS that is not held at a bound becomes a variable.
    """
    variables, excess = 0, 0.0
    for p in range(pas.size[0]):
        low, high = -pas.max_shift[p, 1] - pas.shift[p], pas.max_shift[p, 0] - pas.shift[p]
        saving = trial.fixed_saving[p]
        if grades is not None and grades.money[p] != 0:
            if grades.is_weak[p] or grades.money_slope[p] == 0:
                continue
            # Beyond this reach, the money's slope says little about its time.
            reach = abs(grades.money_time[p]) / grades.money_slope[p]
            low, high, saving = max(low, -reach), min(high, reach), saving - grades.money_time[p]
        saving += difference(pas, p, trial.time)
        available = high if saving > 0 else low
        excess += saving * available
        if available != 0:
            model.pas[variables], model.saving[variables] = p, saving
            model.low[variables], model.high[variables] = low, high
            variables += 1
    return variables, excess


@subroutine
def line_search(
    curves: Curves,
    pas: PasSet,
    grades: Grades | None,
    trial: Trial,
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
        if grades is not None:
            rise += _split_along_step(pas, grades, model, variables, length)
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


@inlined
def _split_along_step(
    pas: PasSet, grades: Grades, model: Quadratic, variables: int, length: float
) -> float:
    """Split each graded PAS at some `length` of a step, and return the rise in the step's slope."""
    rise = 0.0
    for k in range(variables):
        p = model.pas[k]
        if grades.money[p] != 0 and model.shift[k] != 0:
            before = grades.money_time[p]
            graded.split_by_shift(pas, grades, p, pas.shift[p] + length * model.shift[k])
            rise += (grades.money_time[p] - before) * model.shift[k]
    return rise
