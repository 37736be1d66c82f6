"""Balance the strong PASs of the route solver's master problem, by a sweep and a Newton step.

A *PAS* is a pair of alternative segments, A and B, and `p` is always the number of one. Its *shift*
moves flow from A to B, and its *saving* is the cost of A less that of B. It is *graded* if the
segments differ in money, and `graded.py` then gives the *money time*: what that difference is worth
to the traveller at the split. A PAS is *strong* if congestion does much to balance it.

The method is that of `origin.kernels.master`. A *sweep* balances one PAS at a time on the true
curves, which settles the bounds that bind. A Newton step on all of them together then deals with
those that overlap. Progress is measured by *excess cost*: the sum over PASs of the saving times the
flow that could still move to the cheaper segment.
"""

import math

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.route.kernels import graded
from tollwise.assignment.route.kernels.graded import Grades
from tollwise.assignment.route.kernels.merging import merge_links
from tollwise.assignment.route.kernels.trial import Trial, bound, difference_and_curvature
from tollwise.assignment.shared.curves import time_and_slope
from tollwise.assignment.shared.pas import difference, move, segment
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import Curves, PasSet

# These limit the steps as in `origin.kernels.master`, which gives the reason for each.
_OVERSHOOT, _SHORTEST_RETRY, _MOST_RETRIES = 0.5, 0.3, 40


@allocating_kernel
def balance_strong(
    curves: Curves,
    pas: PasSet,
    merged: PasSet,
    grades: Grades,
    trial: Trial,
    target: float,
    reduction: float,
    iterations: int,
) -> float:
    """Take in the weak PASs' changes, sweep the strong ones, and return the excess cost met.

    If that is above `target`, a Newton step follows. Its quadratic gets so many `iterations` to
    reach `target`, or `reduction` times its excess cost. `merged` is space for `merge_links`.
    """
    count, links = pas.size[0], len(trial.total)
    for link in range(links):
        for thread in range(len(trial.change)):
            trial.total[link] += trial.change[thread, link]
        _retime(curves, trial, link)
    excess = _sweep(curves, pas, grades, trial)
    if excess <= target or iterations == 0:
        return excess
    chosen, by_pas, by_link = np.empty(count, np.int64), np.empty((4, count)), np.empty(links)
    model = Quadratic(chosen, by_pas[0], by_pas[1], by_pas[2], by_pas[3], trial.slope, by_link)
    variables, left = _linearise(pas, grades, trial, model)
    by_merged = np.empty((2, links + variables))
    size = merge_links(
        pas, chosen[:variables], trial.slope, grades.money_slope, merged, by_merged[0]
    )
    slope, change, in_order = by_merged[0, :size], by_merged[1, :size], np.arange(variables)
    reduced = Quadratic(in_order, model.saving, model.low, model.high, model.shift, slope, change)
    minimise(merged, reduced, variables, max(target * 0.5, reduction * left), iterations)
    _line_search(curves, pas, grades, trial, model, variables)
    return excess


@inlined
def _retime(curves: Curves, trial: Trial, link: int) -> None:
    """Bring a link's rise in time, and its slope, in line with its flow."""
    time, trial.slope[link] = time_and_slope(curves, link, trial.total[link])
    trial.rise[link] = time - trial.start_time[link]


@inlined
def _move_exactly(
    curves: Curves, pas: PasSet, grades: Grades, p: int, amount: float, trial: Trial
) -> tuple[float, float]:
    """Shift flow on the true curves. Return the new saving in time, and the sum of the slopes."""
    saving, curvature = grades.saving[p], 1e-300
    for side in range(2):
        sign = 1.0 - 2 * side
        for entry in segment(pas, p, side):
            link = pas.links[entry]
            trial.total[link] -= sign * amount
            _retime(curves, trial, link)
            saving, curvature = saving + sign * trial.rise[link], curvature + trial.slope[link]
    return saving, curvature


@subroutine
def _sweep(curves: Curves, pas: PasSet, grades: Grades, trial: Trial) -> float:
    """Balance each strong PAS in turn, and return the excess cost that was met."""
    excess = 0.0
    for p in range(pas.size[0]):
        if not trial.is_weak[p]:
            saving, curvature = difference_and_curvature(pas, p, trial.rise, trial.slope)
            saving += grades.saving[p]
            if grades.money[p] != 0:
                excess += _step_on_graded(curves, pas, grades, trial, p, saving, curvature)
            else:
                excess += _step(curves, pas, grades, trial, p, saving, curvature)
    return excess


@inlined
def _step(
    curves: Curves,
    pas: PasSet,
    grades: Grades,
    trial: Trial,
    p: int,
    first_saving: float,
    curvature: float,
) -> float:
    """Take one Newton step on a PAS that is not graded, and return the excess cost that it had.

    A step that overshoots is shortened and tried again.
    """
    start = pas.shift[p]
    available = bound(pas, p, first_saving) - start
    if first_saving * available <= 0:
        return 0.0
    empties = abs(first_saving) >= curvature * abs(available)
    amount, moved = available if empties else first_saving / curvature, 0.0
    for _ in range(_MOST_RETRIES):
        saving, curvature = _move_exactly(curves, pas, grades, p, amount - moved, trial)
        moved = amount
        if saving / first_saving > -_OVERSHOOT:
            break
        if abs(saving) < 1e-13 * curvature * abs(available) or start + moved == start:
            break  # the overshoot, or the step, is only rounding error
        empties = False  # a slope near zero said little about a steep curve
        amount = moved * max(first_saving / (first_saving - saving), _SHORTEST_RETRY)
    # At a bound the shift is set exactly, so that it leaves no trace of flow behind.
    pas.shift[p] = bound(pas, p, first_saving) if empties else start + moved
    return float(first_saving * available)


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
        new_saving = _move_exactly(curves, pas, grades, p, shift - start - moved, trial)[0]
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
def _linearise(pas: PasSet, grades: Grades, trial: Trial, model: Quadratic) -> tuple[int, float]:
    """Set up the quadratic of a Newton step, and return its count of variables and the excess cost.

    Each strong PAS that is not held at a bound becomes a variable.
    """
    variables, excess = 0, 0.0
    for p in range(pas.size[0]):
        low, high = -pas.max_shift[p, 1] - pas.shift[p], pas.max_shift[p, 0] - pas.shift[p]
        if grades.money[p] != 0:
            if grades.money_slope[p] == 0 or trial.is_weak[p]:
                continue
            # Beyond this reach, the money's slope says little about its time.
            reach = abs(grades.money_time[p]) / grades.money_slope[p]
            low, high = max(low, -reach), min(high, reach)
        saving = difference(pas, p, trial.rise) + grades.saving[p] - grades.money_time[p]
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
    grades: Grades,
    trial: Trial,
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
                before = trial.rise[link]
                _retime(curves, trial, link)
                rise += (trial.rise[link] - before) * model.change[link]
        for k in range(variables):
            p = model.pas[k]
            if grades.money[p] != 0 and model.shift[k] != 0:
                before = grades.money_time[p]
                graded.split_by_shift(pas, grades, p, pas.shift[p] + length * model.shift[k])
                rise += (grades.money_time[p] - before) * model.shift[k]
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
