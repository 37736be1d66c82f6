"""Minimise a convex quadratic in the shifts of some PASs, within bounds.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes, and its
*shift* moves flow from A to B. The quadratic is Beckmann's objective with each link's time taken as
linear in its flow. `solve_master` minimises it for a Newton step, and `respond` for a sensitivity.
Progress is measured by *excess cost*: the sum over PASs of the cost difference times the shift that
the bounds still allow towards the cheaper segment.

Each iteration is a Gauss-Seidel *sweep* through the variables and back, and then the best step in
the plane of that sweep and the previous iteration. Away from the bounds this is conjugate
gradients, preconditioned by symmetric Gauss-Seidel. The Hessian is never formed, and is usually
singular: many combinations of shifts change no link's flow.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine, vectorised
from tollwise.assignment.shared.pas import add_up, move, segment
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# Two directions span no plane if the squared sine of their angle is below this.
_PARALLEL = 1e-12
# A step is at most this many times a sweep, along which the quadratic may have no curvature at all.
_LONGEST_STEP = 1e12

# A sweep that gains less than this fraction of the quadratic term is rounding error. A step along
# it would carry the shifts away from the changes of flow that they are supposed to make.
_NOISE = 1e-14


class Quadratic(NamedTuple):
    """Minimise `sum(slope * change**2) / 2 - sum(saving * shift)`, with `low <= shift <= high`.

    `change` is the change of link flows that the shifts make. Zero shifts must be feasible.
    """

    pas: Ints  # [variable]
    saving: Floats  # [variable] the cost of A less that of B
    low: Floats  # [variable]
    high: Floats  # [variable]
    shift: Floats  # [variable] the answer
    slope: Floats  # [link]
    change: Floats  # [link] that of the answer


class _Direction(NamedTuple):
    """Some shifts, always with the change of link flows that they make."""

    shift: Floats
    change: Floats


@allocating_kernel
def minimise(pas: PasSet, model: Quadratic, count: int, target: float, iterations: int) -> bool:
    """Set the first `count` shifts of `model`, and return whether excess cost fell to `target`."""
    by_pas, by_link = np.empty((4, count)), np.empty((3, len(model.slope)))
    sweep, last = _Direction(by_pas[0], by_link[0]), _Direction(by_pas[1], by_link[1])
    projected, inverse = _Direction(by_pas[2], by_link[2]), by_pas[3]
    return _iterate(pas, model, sweep, last, projected, inverse, target, iterations)


@subroutine
def _iterate(
    pas: PasSet,
    model: Quadratic,
    sweep: _Direction,
    last: _Direction,
    projected: _Direction,
    inverse: Floats,
    target: float,
    iterations: int,
) -> bool:
    """Do the work of `minimise`. It is kept apart since code that makes no arrays is quicker.

    `sweep` holds the move of this iteration's sweep, and `last` that of the whole iteration before.
    Variables at a bound are taken out of both. `inverse` holds one over the Hessian's diagonal.
    """
    count, links = len(inverse), len(model.slope)
    for k in range(count):
        model.shift[k] = last.shift[k] = 0.0
        inverse[k] = 1 / add_up(pas, model.pas[k], model.slope, 1e-300)
    for link in range(links):
        model.change[link] = last.change[link] = 0.0
    for _ in range(iterations):
        for k in range(count):
            sweep.shift[k] = model.shift[k]
        for link in range(links):
            sweep.change[link] = model.change[link]
        if _sweep(pas, model, inverse, 0, count, 1) <= target:
            return True
        _sweep(pas, model, inverse, count - 2, -1, -1)
        for link in range(links):
            sweep.change[link] = model.change[link] - sweep.change[link]
        for k in range(count):
            sweep.shift[k] = model.shift[k] - sweep.shift[k]
            if model.shift[k] <= model.low[k] or model.shift[k] >= model.high[k]:
                _subtract(pas, model.pas[k], sweep, k, sweep.shift[k])
                _subtract(pas, model.pas[k], last, k, last.shift[k])
        _accelerate(pas, model, sweep, last, projected)
    return False


@subroutine
def _sweep(
    pas: PasSet, model: Quadratic, inverse: Floats, start: int, stop: int, stride: int
) -> float:
    """Minimise along each variable of a range in turn, and return the excess cost that was met."""
    links, slope, change, excess = pas.links, model.slope, model.change, 0.0
    for variable in range(start, stop, stride):
        k = np.uint64(variable)  # which spares the test for a negative index
        p, a, b = model.pas[k], 0.0, 0.0
        for entry in segment(pas, p, 0):
            a += slope[links[entry]] * change[links[entry]]
        for entry in segment(pas, p, 1):
            b += slope[links[entry]] * change[links[entry]]
        saving, before = model.saving[k] + a - b, model.shift[k]
        excess += saving * ((model.high[k] if saving > 0 else model.low[k]) - before)
        after = min(max(before + saving * inverse[k], model.low[k]), model.high[k])
        if after != before:
            model.shift[k] = after
            move(pas, p, after - before, change)
    return excess


@inlined
def _subtract(pas: PasSet, p: int, direction: _Direction, k: int, amount: float) -> None:
    """Take an amount off one variable of a direction."""
    if amount != 0:
        direction.shift[k] -= amount
        move(pas, p, -amount, direction.change)


@vectorised
def _products(
    model: Quadratic, a: _Direction, b: _Direction
) -> tuple[float, float, float, float, float]:
    """Return the rates of descent along `a` and `b`, then a'Ha, a'Hb and b'Hb for the Hessian H."""
    descent_a = descent_b = aa = ab = bb = 0.0
    for k in range(len(a.shift)):
        descent_a += model.saving[k] * a.shift[k]
        descent_b += model.saving[k] * b.shift[k]
    for link in range(len(model.slope)):
        along_a, along_b = model.slope[link] * a.change[link], model.slope[link] * b.change[link]
        descent_a -= along_a * model.change[link]
        descent_b -= along_b * model.change[link]
        aa += along_a * a.change[link]
        ab += along_a * b.change[link]
        bb += along_b * b.change[link]
    return descent_a, descent_b, aa, ab, bb


@vectorised
def _quadratic_term(model: Quadratic) -> float:
    """Return `sum(slope * change**2)` at the present shifts."""
    total = 0.0
    for link in range(len(model.slope)):
        total += model.slope[link] * model.change[link] * model.change[link]
    return total


@subroutine
def _accelerate(
    pas: PasSet, model: Quadratic, sweep: _Direction, last: _Direction, projected: _Direction
) -> None:
    """Step in the plane of `sweep` and `last`, and leave the whole iteration's move in `last`."""
    # In these names, s stands for `sweep`, l for `last` and p for `projected`.
    descent_s, descent_l, ss, sl, ll = _products(model, sweep, last)
    determinant = ss * ll - sl * sl
    if max(abs(descent_s), ss) <= _NOISE * _quadratic_term(model):
        of_sweep = of_last = 0.0
    elif determinant > _PARALLEL * ss * ll:
        of_sweep = (descent_s * ll - descent_l * sl) / determinant
        of_last = (descent_l * ss - descent_s * sl) / determinant
    else:
        of_sweep, of_last = min(max(descent_s / (ss + 1e-300), 0.0), _LONGEST_STEP), 0.0

    # `last` becomes the best step in the plane, and `projected` the same, cut off at the bounds.
    for link in range(len(model.slope)):
        last.change[link] = of_sweep * sweep.change[link] + of_last * last.change[link]
        projected.change[link] = last.change[link]
    reach = 1.0  # the part of that step before the first bound
    for k in range(len(last.shift)):
        wanted = of_sweep * sweep.shift[k] + of_last * last.shift[k]
        last.shift[k] = projected.shift[k] = wanted
        allowed = min(max(wanted, model.low[k] - model.shift[k]), model.high[k] - model.shift[k])
        if allowed != wanted:
            reach = min(reach, allowed / wanted)
            _subtract(pas, model.pas[k], projected, k, wanted - allowed)

    of_straight, of_projected = reach, 0.0
    if reach < 1:  # stop at the first bound, or bend along the bounds: whichever gains more
        descent_p, descent_l, pp, _, ll = _products(model, projected, last)
        length = min(max(descent_p / (pp + 1e-300), 0.0), 1.0)
        if length * (descent_p - length * pp / 2) > reach * (descent_l - reach * ll / 2):
            of_straight, of_projected = 0.0, length

    for k in range(len(last.shift)):
        further = of_straight * last.shift[k] + of_projected * projected.shift[k]
        model.shift[k] = min(max(model.shift[k] + further, model.low[k]), model.high[k])
        last.shift[k] = sweep.shift[k] + further
    for link in range(len(model.slope)):
        further = of_straight * last.change[link] + of_projected * projected.change[link]
        model.change[link] += further
        last.change[link] = sweep.change[link] + further
