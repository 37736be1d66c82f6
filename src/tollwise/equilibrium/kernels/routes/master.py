"""The restricted master problem of `kernels/master.py`, with graded PASs as well.

On a graded PAS, travellers below some rank take the dearer segment. Its members say how much flow
that is for each rank, and so what shift it makes. The money that the last of them pays, times their
`theta`, is the time of one more link on segment B, so that Newton's step needs nothing new.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.curves import time_and_slope
from tollwise.equilibrium.kernels.jit import inlined, kernel, step
from tollwise.equilibrium.kernels.pas import difference, move, segment
from tollwise.equilibrium.kernels.quadratic import Quadratic, minimise
from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes.spread import LAST_SCORE, density, rank_of, score_of
from tollwise.equilibrium.kernels.routes.state import Options, Travellers
from tollwise.equilibrium.kernels.state import Curves, PasSet, Traffic
from tollwise.model.arrays import Floats, Ints

# As in `kernels/master.py`.
_NEWTON_STEPS = 3
_INNER_ITERATIONS = 25
_INNER_REDUCTION = 0.01
_OVERSHOOT = 0.5
_SHORTEST_RETRY = 0.3
_MOST_RETRIES = 40


class Grades(NamedTuple):
    """For each graded PAS, the flow on its dearer segment against the rank at which it splits.

    That is piecewise linear, with a knot wherever a member's ranks begin or end.
    """

    first: Ints  # [pas + 1] its first knot
    rank: Floats  # [knot] rising
    flow: Floats  # [knot]


class _Trial(NamedTuple):
    """Things as they would be after the shifts so far. Links include those of graded PASs."""

    total: Floats  # [link]
    time: Floats  # [link]
    slope: Floats  # [link]
    fixed_saving: Floats  # [pas] the fixed cost of A less that of B
    score: Floats  # [pas] at which a graded one splits
    money: Floats  # [pas] that of A less that of B
    mu: Floats  # [pas] of its class
    sigma: Floats  # [pas]


@kernel
def measure_members(
    flow: Floats, members: Options, pas: PasSet, money: Floats
) -> tuple[Ints, Floats, Floats]:
    """Set `pas.max_shift`. Returns each PAS's first knot; and their ranks and steps of density."""
    count, ids, values = pas.size[0], members.ids, members.values
    first = np.zeros(count + 2, np.int64)
    for p in range(count):
        pas.max_shift[p, 0] = pas.max_shift[p, 1] = 0.0
    for row in range(len(ids)):
        first[ids[row, s.PAS] + 2] += 2 * (money[ids[row, s.PAS]] != 0)
    for p in range(count):
        first[p + 2] += first[p + 1]
    rank, change = np.empty(first[-1]), np.empty(first[-1])
    for row in range(len(ids)):
        p = ids[row, s.PAS]
        amount = flow[ids[row, s.ROUTE]] * (values[row, s.TO_PART] - values[row, s.FROM_PART])
        pas.max_shift[p, ids[row, s.SIDE]] += amount
        if money[p] != 0:
            at, low, high = first[p + 1], values[row, s.FROM_RANK], values[row, s.TO_RANK]
            rank[at], rank[at + 1] = low, high
            change[at], change[at + 1] = amount / (high - low), -amount / (high - low)
            first[p + 1] += 2
    return first[: count + 1], rank, change


@kernel
def sum_grades(first: Ints, rank: Floats, change: Floats) -> Grades:
    """From the knots of `measure_members`, in any order within each PAS."""
    grades = Grades(first, np.empty(len(rank)), np.empty(len(rank)))
    for p in range(len(first) - 1):
        if first[p + 1] == first[p]:
            continue
        at, covering, rate, flow, last = first[p], 0, 0.0, 0.0, 0.0
        for knot in first[p] + np.argsort(rank[first[p] : first[p + 1]]):
            flow += rate * (rank[knot] - last)
            grades.rank[at], grades.flow[at], last = rank[knot], flow, rank[knot]
            covering += 1 if change[knot] > 0 else -1
            at, rate = at + 1, max(rate + change[knot], 0.0) if covering else 0.0
    return grades


@kernel
def solve_master(
    curves: Curves,
    traffic: Traffic,
    people: Travellers,
    pas: PasSet,
    money: Floats,
    grades: Grades,
    target: float,
    extra_steps: int,
) -> Floats:
    """Set `pas.shift`, aiming for an excess cost under `target`. Returns each graded PAS's rank."""
    count, links = pas.size[0], len(traffic.total)
    by_link, by_pas = np.zeros((4, links + count)), np.empty((8, count))
    trial = _Trial(
        by_link[0], by_link[1], by_link[2], by_pas[0], by_pas[1], money, by_pas[2], by_pas[3]
    )
    chosen = np.empty(count, np.int64)
    model = Quadratic(chosen, by_pas[4], by_pas[5], by_pas[6], by_pas[7], trial.slope, by_link[3])
    _start(traffic, people, pas, grades, trial)
    _sweep(curves, pas, grades, trial)
    for _ in range(_NEWTON_STEPS + extra_steps):
        variables, excess = _linearise(pas, trial, model)
        if excess <= target:
            break
        inner_target = max(target * 0.5, _INNER_REDUCTION * excess / (1 + extra_steps))
        minimise(pas, model, variables, inner_target, _INNER_ITERATIONS * (1 + extra_steps))
        _line_search(curves, pas, grades, trial, model, variables)
        _sweep(curves, pas, grades, trial)
    ranks = np.zeros(count)
    for p in range(count):
        if money[p] != 0:
            ranks[p] = _rank_at(pas, grades, p, money[p], pas.shift[p])[0]
    return ranks


@step
def _start(
    traffic: Traffic, people: Travellers, pas: PasSet, grades: Grades, trial: _Trial
) -> None:
    links = len(traffic.total)
    for link in range(links):
        trial.total[link], trial.time[link] = traffic.total[link], traffic.time[link]
        trial.slope[link] = traffic.slope[link]
    for p in range(pas.size[0]):
        group, saving = pas.group[p], 0.0
        for side in range(2):
            for entry in segment(pas, p, side):
                if pas.links[entry] < links:
                    saving += (1 - 2 * side) * traffic.fixed_cost[group, pas.links[entry]]
        pas.shift[p], trial.fixed_saving[p] = 0.0, saving
        trial.mu[p], trial.sigma[p] = people.mu[group], people.sigma[group]
        if trial.money[p] != 0:
            _split_by_shift(pas, grades, trial, p, 0.0)


@inlined
def _last_at_most(values: Floats, start: int, stop: int, value: float) -> int:
    """The place, short of the last, of the last of some rising values that is at most `value`."""
    count = stop - start - 1
    while count > 1:
        half = count >> 1
        start += half * (values[start + half] <= value)
        count -= half
    return start


@inlined
def _shift_at(
    pas: PasSet, grades: Grades, p: int, money: float, rank: float
) -> tuple[float, float]:
    """The shift that a split at some rank makes, and the flow for each unit of rank there."""
    start, stop, dear = grades.first[p], grades.first[p + 1], int(money < 0)
    if rank <= grades.rank[start]:
        return (1 - 2 * dear) * pas.max_shift[p, dear], 0.0
    if rank >= grades.rank[stop - 1]:
        return (2 * dear - 1) * pas.max_shift[p, 1 - dear], 0.0
    at = _last_at_most(grades.rank, start, stop, rank)
    rate = (grades.flow[at + 1] - grades.flow[at]) / (grades.rank[at + 1] - grades.rank[at])
    shift = (1 - 2 * dear) * (
        pas.max_shift[p, dear] - grades.flow[at] - rate * (rank - grades.rank[at])
    )
    return min(max(shift, -pas.max_shift[p, 1]), pas.max_shift[p, 0]), rate


@inlined
def _rank_at(
    pas: PasSet, grades: Grades, p: int, money: float, shift: float
) -> tuple[float, float]:
    """The inverse of `_shift_at`."""
    start, stop, dear = grades.first[p], grades.first[p + 1], int(money < 0)
    leaving = (1 - 2 * dear) * shift
    flow = pas.max_shift[p, dear] - leaving
    if flow <= 0:
        return grades.rank[start], 0.0
    if flow >= grades.flow[stop - 1] or -leaving >= pas.max_shift[p, 1 - dear]:
        return grades.rank[stop - 1], 0.0
    at = _last_at_most(grades.flow, start, stop, flow)
    rate = (grades.flow[at + 1] - grades.flow[at]) / (grades.rank[at + 1] - grades.rank[at])
    return grades.rank[at] + (flow - grades.flow[at]) / rate, rate


@inlined
def _split(trial: _Trial, p: int, score: float, rate: float) -> None:
    """Set a graded PAS's own link. Where no member has the rank, it is held: it has no slope."""
    link = len(trial.total) - len(trial.score) + p
    theta = math.exp(trial.mu[p] + trial.sigma[p] * score)
    trial.score[p], trial.time[link] = score, -trial.money[p] * theta
    spread = rate * density(score)
    trial.slope[link] = abs(trial.money[p]) * trial.sigma[p] * theta / spread if spread > 0 else 0.0


@step
def _split_by_shift(pas: PasSet, grades: Grades, trial: _Trial, p: int, shift: float) -> None:
    rank, rate = _rank_at(pas, grades, p, trial.money[p], shift)
    _split(trial, p, score_of(rank), rate)


@step
def _balance(
    pas: PasSet, grades: Grades, trial: _Trial, p: int, saving: float, curvature: float
) -> float:
    """Split a graded PAS where its segments cost the same, and return the shift.

    `saving` is in time alone, at the shift that it has, and falls by `curvature` for each unit
    more. This is Newton's method on the score, kept within a bracket.
    """
    money, low, high = trial.money[p], -LAST_SCORE, LAST_SCORE
    sign, score = math.copysign(1.0, money), trial.score[p]
    shift = rate = 0.0
    for attempt in range(100):
        shift, rate = _shift_at(pas, grades, p, money, rank_of(score))
        cost = abs(money) * math.exp(trial.mu[p] + trial.sigma[p] * score)
        gained = -sign * (saving - curvature * (shift - pas.shift[p]))  # by the dearer segment
        low, high = (low, score) if cost > gained else (score, high)
        change = (gained - cost) / (trial.sigma[p] * cost + curvature * rate * density(score))
        if abs(change) < 1e-15 * (1 + abs(score)) or high - low < 4e-15:
            break
        if attempt == 0 and not low < score + change < high:
            score = low if change < 0 else high  # most often, all take one segment
        else:
            score = (
                score + change
                if low < score + change < high and attempt % 8 < 7
                else (low + high) / 2
            )
    if abs(score) >= LAST_SCORE:
        shift, rate = _shift_at(pas, grades, p, money, 1.0 if score > 0 else 0.0)
    _split(trial, p, score, rate)
    return shift


@inlined
def _time_saving(pas: PasSet, p: int, trial: _Trial) -> tuple[float, float]:
    """The cost of A less that of B, money aside; and the curvature along a shift."""
    saving, curvature = trial.fixed_saving[p], 1e-300
    for entry in segment(pas, p, 0):
        saving += trial.time[pas.links[entry]]
        curvature += trial.slope[pas.links[entry]]
    for entry in range(pas.ends[2 * p + 1], pas.ends[2 * p + 2] - np.uint32(trial.money[p] != 0)):
        saving -= trial.time[pas.links[entry]]
        curvature += trial.slope[pas.links[entry]]
    return saving, curvature


@step
def _sweep(curves: Curves, pas: PasSet, grades: Grades, trial: _Trial) -> None:
    """Give each PAS in turn one Newton step. If the curves prove steeper, use the secant."""
    links = len(curves.empty)
    for p in range(pas.size[0]):
        (saving, curvature), moved = _time_saving(pas, p, trial), 0.0
        shift = start = pas.shift[p]
        for _ in range(_MOST_RETRIES):
            if trial.money[p] != 0:
                shift = _balance(pas, grades, trial, p, saving, curvature)
            else:
                shift = min(
                    max(start + saving / curvature, -pas.max_shift[p, 1]), pas.max_shift[p, 0]
                )
            if shift - start == moved:
                break
            move(pas, p, shift - start - moved, trial.total)
            moved = shift - start
            for entry in range(pas.ends[2 * p], pas.ends[2 * p + 2]):
                link = pas.links[entry]
                if link < links:
                    trial.time[link], trial.slope[link] = time_and_slope(
                        curves, link, trial.total[link]
                    )
            now = _time_saving(pas, p, trial)[0]
            fall = abs(saving - now)
            passed = (now - trial.time[links + p]) * math.copysign(1.0, -moved)
            if passed <= _OVERSHOOT * (fall - passed) or fall < 1e-13 * curvature * (
                pas.max_shift[p, 0] + pas.max_shift[p, 1]
            ):
                break
            steepest = max(curvature, (fall - passed) / abs(moved)) / _SHORTEST_RETRY
            curvature = min(fall / abs(moved), steepest)
        pas.shift[p] = shift


@step
def _linearise(pas: PasSet, trial: _Trial, model: Quadratic) -> tuple[int, float]:
    """Make each PAS that is not held a variable. Returns how many, and the excess cost."""
    variables, excess, links = 0, 0.0, len(trial.total) - len(trial.score)
    for p in range(pas.size[0]):
        saving = difference(pas, p, trial.time) + trial.fixed_saving[p]
        low, high = -pas.max_shift[p, 1] - pas.shift[p], pas.max_shift[p, 0] - pas.shift[p]
        if trial.money[p] != 0:
            slope = trial.slope[links + p]
            if slope == 0:
                continue
            reach = abs(trial.time[links + p]) / slope  # beyond which its slope says little
            low, high = max(low, -reach), min(high, reach)
        available = high if saving > 0 else low
        excess += saving * available
        if available != 0:
            model.pas[variables], model.saving[variables] = p, saving
            model.low[variables], model.high[variables] = low, high
            variables += 1
    return variables, excess


@step
def _line_search(
    curves: Curves, pas: PasSet, grades: Grades, trial: _Trial, model: Quadratic, variables: int
) -> None:
    """Take Newton's step, or as much of it as still descends on the true curves."""
    descent, links = 0.0, len(curves.empty)
    for link in range(len(trial.total)):
        model.change[link] = 0.0
    for k in range(variables):
        descent += model.saving[k] * model.shift[k]
        move(pas, model.pas[k], model.shift[k], model.change)
    length = 1.0 if descent > 0 else 0.0
    taken = rise = 0.0
    for _ in range(_MOST_RETRIES):
        for link in range(len(trial.total)):
            if model.change[link] != 0:
                before = trial.time[link]
                trial.total[link] += (length - taken) * model.change[link]
                if link < links:
                    trial.time[link], trial.slope[link] = time_and_slope(
                        curves, link, trial.total[link]
                    )
                else:
                    p = link - links
                    _split_by_shift(
                        pas, grades, trial, p, pas.shift[p] + length * model.change[link]
                    )
                rise += (trial.time[link] - before) * model.change[link]
        taken = length
        if rise <= (1 + _OVERSHOOT) * descent or length == 0:
            break
        length *= max(descent / rise, _SHORTEST_RETRY)
    for k in range(variables):
        p = model.pas[k]
        pas.shift[p] = min(
            max(pas.shift[p] + taken * model.shift[k], -pas.max_shift[p, 1]), pas.max_shift[p, 0]
        )
