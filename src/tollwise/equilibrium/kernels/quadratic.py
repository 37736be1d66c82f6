"""Minimise a quadratic in the shifts of some swaps, within bounds.

Each iteration is a Gauss-Seidel sweep there and back, and then the best step in the plane of that
sweep and the previous iteration. Away from the bounds this is preconditioned conjugate gradients.
It serves both Newton steps and sensitivities.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.dealing import push
from tollwise.equilibrium.kernels.jit import inlined, kernel, step, summing
from tollwise.equilibrium.kernels.state import Swaps
from tollwise.model.arrays import Floats, Ints


class Quadratic(NamedTuple):
    """Minimise `change' diag(slope) change / 2 - saving' shift`, where shifts make the change."""

    swap: Ints  # by variable
    saving: Floats  # by variable: the cost of A less that of B
    low: Floats
    high: Floats
    shift: Floats  # by variable: the answer
    slope: Floats  # by link
    change: Floats  # by link: the answer's change of flow


class _Step(NamedTuple):
    shift: Floats
    change: Floats


@kernel
def minimise(swaps: Swaps, model: Quadratic, count: int, target: float, iterations: int) -> None:
    """Work on the first `count` variables until the excess cost is under `target`."""
    by_swap, by_link = np.empty((4, count)), np.empty((3, len(model.slope)))
    sweep, last = _Step(by_swap[0], by_link[0]), _Step(by_swap[1], by_link[1])
    trial, curvature = _Step(by_swap[2], by_link[2]), by_swap[3]
    _iterate(swaps, model, sweep, last, trial, curvature, target, iterations)


@step
def _iterate(
    swaps: Swaps,
    model: Quadratic,
    sweep: _Step,
    last: _Step,
    trial: _Step,
    curvature: Floats,
    target: float,
    iterations: int,
) -> None:
    count, links = len(curvature), len(model.slope)
    for k in range(count):
        model.shift[k] = last.shift[k] = curvature[k] = 0.0
        for entry in range(swaps.ends[2 * model.swap[k]], swaps.ends[2 * model.swap[k] + 2]):
            curvature[k] += model.slope[swaps.links[entry]]
    for link in range(links):
        model.change[link] = last.change[link] = 0.0
    for _ in range(iterations):
        for k in range(count):
            sweep.shift[k] = model.shift[k]
        for link in range(links):
            sweep.change[link] = model.change[link]
        if _sweep(swaps, model, curvature, 0, count, 1) <= target:
            break
        _sweep(swaps, model, curvature, count - 2, -1, -1)
        for link in range(links):
            sweep.change[link] = model.change[link] - sweep.change[link]
        for k in range(count):
            sweep.shift[k] = model.shift[k] - sweep.shift[k]
            if model.shift[k] <= model.low[k] or model.shift[k] >= model.high[k]:
                _drop(swaps, model.swap[k], sweep, k, sweep.shift[k])
                _drop(swaps, model.swap[k], last, k, last.shift[k])
        _accelerate(swaps, model, sweep, last, trial)


@step
def _sweep(
    swaps: Swaps, model: Quadratic, curvature: Floats, start: int, stop: int, stride: int
) -> float:
    links, ends, slope, change, excess = swaps.links, swaps.ends, model.slope, model.change, 0.0
    for k in range(start, stop, stride):
        swap, a, b = model.swap[k], 0.0, 0.0
        for entry in range(ends[2 * swap], ends[2 * swap + 1]):
            a += slope[links[entry]] * change[links[entry]]
        for entry in range(ends[2 * swap + 1], ends[2 * swap + 2]):
            b += slope[links[entry]] * change[links[entry]]
        saving, before = model.saving[k] + a - b, model.shift[k]
        excess += saving * ((model.high[k] if saving > 0 else model.low[k]) - before)
        after = min(max(before + saving / (curvature[k] + 1e-300), model.low[k]), model.high[k])
        if after != before:
            model.shift[k] = after
            push(swaps, swap, after - before, change)
    return excess


@inlined
def _drop(swaps: Swaps, swap: int, direction: _Step, k: int, amount: float) -> None:
    if amount != 0:
        direction.shift[k] -= amount
        push(swaps, swap, -amount, direction.change)


@summing
def _products(model: Quadratic, a: _Step, b: _Step) -> tuple[float, float, float, float, float]:
    """The descent rates along two directions, and their curvatures: aa, ab and bb."""
    rate_a = rate_b = aa = ab = bb = 0.0
    for k in range(len(a.shift)):
        rate_a += model.saving[k] * a.shift[k]
        rate_b += model.saving[k] * b.shift[k]
    for link in range(len(model.slope)):
        along_a, along_b = model.slope[link] * a.change[link], model.slope[link] * b.change[link]
        rate_a -= along_a * model.change[link]
        rate_b -= along_b * model.change[link]
        aa += along_a * a.change[link]
        ab += along_a * b.change[link]
        bb += along_b * b.change[link]
    return rate_a, rate_b, aa, ab, bb


@step
def _accelerate(swaps: Swaps, model: Quadratic, sweep: _Step, last: _Step, trial: _Step) -> None:
    """Step in the plane of `sweep` and `last`, and leave the whole iteration's move in `last`."""
    rate_s, rate_l, ss, sl, ll = _products(model, sweep, last)
    determinant = ss * ll - sl * sl
    if determinant > 1e-12 * ss * ll:
        of_sweep = (rate_s * ll - rate_l * sl) / determinant
        of_last = (rate_l * ss - rate_s * sl) / determinant
    else:
        of_sweep, of_last = min(max(rate_s / (ss + 1e-300), 0.0), 1e12), 0.0
    for link in range(len(model.slope)):
        last.change[link] = of_sweep * sweep.change[link] + of_last * last.change[link]
        trial.change[link] = last.change[link]
    reach = 1.0
    for k in range(len(last.shift)):
        wanted = of_sweep * sweep.shift[k] + of_last * last.shift[k]
        last.shift[k] = trial.shift[k] = wanted
        allowed = min(max(wanted, model.low[k] - model.shift[k]), model.high[k] - model.shift[k])
        if allowed != wanted:
            reach = min(reach, allowed / wanted)
            _drop(swaps, model.swap[k], trial, k, wanted - allowed)
    straight, bent = reach, 0.0
    if reach < 1:  # stop at the first bound, or bend along the bounds: whichever gains more
        rate_t, rate_l, tt, _, ll = _products(model, trial, last)
        length = min(max(rate_t / (tt + 1e-300), 0.0), 1.0)
        if length * (rate_t - length * tt / 2) > reach * (rate_l - reach * ll / 2):
            straight, bent = 0.0, length
    for k in range(len(last.shift)):
        move = straight * last.shift[k] + bent * trial.shift[k]
        model.shift[k] = min(max(model.shift[k] + move, model.low[k]), model.high[k])
        last.shift[k] = sweep.shift[k] + move
    for link in range(len(model.slope)):
        move = straight * last.change[link] + bent * trial.change[link]
        model.change[link] += move
        last.change[link] = sweep.change[link] + move
