"""The restricted master problem: minimise Beckmann's objective over the shifts of known PASs.

Each shift is bounded by the flow that can leave either segment. Only link totals are touched, so
the cost does not depend on the number of origins. Gauss-Seidel sweeps on the true curves settle
which bounds bind, and Newton steps deal with PASs that overlap, where sweeps alone would crawl.

Progress is measured by *excess cost*: the sum over PASs of the cost difference times the flow that
could still move to the cheaper segment. It is zero exactly at the minimum.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.curves import time_and_slope
from tollwise.equilibrium.kernels.jit import inlined, kernel, step
from tollwise.equilibrium.kernels.pas import add_up, both_segments, difference, move
from tollwise.equilibrium.kernels.quadratic import Quadratic, minimise
from tollwise.equilibrium.kernels.state import Curves, PasSet, Traffic
from tollwise.model.arrays import Floats

# A scan costs about as much as a few Newton steps, and brings better PASs; so these are small.
_NEWTON_STEPS = 3
_INNER_ITERATIONS = 30
_INNER_REDUCTION = 0.01  # of the excess cost, at which a Newton step is accurate enough

# A step may pass the minimum along its line, until the slope has turned by this part of what it
# was. On a quadratic that still descends, and most steps then need no second try.
_OVERSHOOT = 0.5
_SHORTEST_RETRY = 0.3  # of a step that overshot: a secant is far too short on a steep curve
_MOST_RETRIES = 40  # by which a step has shrunk to rounding error


class _Trial(NamedTuple):
    """The links as they would be after the shifts so far."""

    total: Floats  # [link]
    time: Floats  # [link]
    slope: Floats  # [link]
    fixed_saving: Floats  # [pas] the fixed cost of A less that of B


@kernel
def solve_master(
    curves: Curves, traffic: Traffic, pas: PasSet, target: float, reduction: float, extra_steps: int
) -> None:
    """Set `pas.shift`, so that excess cost is under `target`, or `reduction` times what it was.

    It may stop short of that, since the next scan will tell. `extra_steps` makes it try harder.
    """
    count, links = pas.size[0], len(traffic.total)
    by_link, by_pas = np.empty((4, links)), np.empty((5, count))
    trial = _Trial(by_link[0], by_link[1], by_link[2], by_pas[0])
    chosen = np.empty(count, np.int64)
    model = Quadratic(chosen, by_pas[1], by_pas[2], by_pas[3], by_pas[4], trial.slope, by_link[3])
    _start(traffic, pas, trial)
    target = max(target, reduction * _sweep(curves, pas, trial))
    for _ in range(_NEWTON_STEPS + extra_steps):
        variables, excess = _linearise(pas, trial, model)
        if excess <= target:
            break
        inner_target = max(target * 0.5, _INNER_REDUCTION * excess / (1 + extra_steps))
        minimise(pas, model, variables, inner_target, _INNER_ITERATIONS * (1 + extra_steps))
        _line_search(curves, pas, trial, model, variables)
        _sweep(curves, pas, trial)


@step
def _start(traffic: Traffic, pas: PasSet, trial: _Trial) -> None:
    for link in range(len(traffic.total)):
        trial.total[link], trial.time[link] = traffic.total[link], traffic.time[link]
        trial.slope[link] = traffic.slope[link]
    for p in range(pas.size[0]):
        pas.shift[p] = 0.0
        trial.fixed_saving[p] = difference(pas, p, traffic.fixed_cost[pas.group[p]])


@inlined
def _saving(pas: PasSet, p: int, trial: _Trial) -> float:
    """The cost of A less that of B."""
    return float(difference(pas, p, trial.time) + trial.fixed_saving[p])


@inlined
def _bound(pas: PasSet, p: int, saving: float) -> float:
    """The greatest shift towards the cheaper segment, with its sign."""
    return float(pas.max_shift[p, 0] if saving > 0 else -pas.max_shift[p, 1])


@step
def _sweep(curves: Curves, pas: PasSet, trial: _Trial) -> float:
    """Give each PAS in turn one Newton step on the true curves. Returns the excess cost met."""
    excess = 0.0
    for p in range(pas.size[0]):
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
            moved, curvature = amount, 1e-300
            for entry in both_segments(pas, p):
                link = pas.links[entry]
                trial.time[link], trial.slope[link] = time_and_slope(
                    curves, link, trial.total[link]
                )
                curvature += trial.slope[link]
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


@step
def _linearise(pas: PasSet, trial: _Trial, model: Quadratic) -> tuple[int, float]:
    """Make each PAS that is not held at a bound a variable. Returns how many, and excess cost."""
    variables, excess = 0, 0.0
    for p in range(pas.size[0]):
        saving = _saving(pas, p, trial)
        available = _bound(pas, p, saving) - pas.shift[p]
        excess += saving * available
        if available != 0:
            model.pas[variables], model.saving[variables] = p, saving
            model.low[variables] = -pas.max_shift[p, 1] - pas.shift[p]
            model.high[variables] = pas.max_shift[p, 0] - pas.shift[p]
            variables += 1
    return variables, excess


@step
def _line_search(
    curves: Curves, pas: PasSet, trial: _Trial, model: Quadratic, variables: int
) -> None:
    """Take Newton's step, or as much of it as still descends on the true curves."""
    descent = 0.0  # minus the objective's slope at the start of the step
    for link in range(len(trial.total)):
        model.change[link] = 0.0
    for k in range(variables):
        descent += model.saving[k] * model.shift[k]
        move(pas, model.pas[k], model.shift[k], model.change)
    length = 1.0 if descent > 0 else 0.0
    taken = rise = 0.0  # of the step so far, and of the slope over it
    for _ in range(_MOST_RETRIES):
        for link in range(len(trial.total)):
            if model.change[link] != 0:
                trial.total[link] += (length - taken) * model.change[link]
                time, trial.slope[link] = time_and_slope(curves, link, trial.total[link])
                rise += (time - trial.time[link]) * model.change[link]
                trial.time[link] = time
        taken = length
        if rise <= (1 + _OVERSHOOT) * descent or length == 0:
            break
        length *= max(descent / rise, _SHORTEST_RETRY)
    for k in range(variables):
        p = model.pas[k]
        shift = pas.shift[p] + taken * model.shift[k]
        if taken == 1 and model.shift[k] in (model.low[k], model.high[k]):
            shift = np.inf if model.shift[k] == model.high[k] else -np.inf  # exactly to its bound
        pas.shift[p] = min(max(shift, -pas.max_shift[p, 1]), pas.max_shift[p, 0])
