"""Prove how far the best prices can be from optimal, by branch and bound over boxes of prices.

Let `P(y)` be the least value of Beckmann's objective at prices `y`. Let `P_s(y)` be its least value
with `s` times the loss added, and with steep costs on flows that would miss a target. This is the
*penalised* equilibrium. The *signed* objective is the one to maximise, and the *loss* is its
negative. For any prices that meet the targets,

    signed objective(y) <= (P(y) - P_s(y)) / s.

Both functions are concave. Over a box of prices, the tangent plane at the box's centre lies above
`P`. With that plane in place of `P(y)` the right side is convex, and so is greatest at a corner.
Inexact equilibria keep this rigorous, because any feasible flow gives such a plane, and a dual
value lies below `P_s`. The penalty's *strength* is `s` in a unit that suits the problem.

A *box* is a range for each price. The proof keeps halving the boxes with the highest bounds. Its
*gap* is the relative distance from the best value to the bound, and not an equilibrium's gap.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.equilibrium.lower_level import TIGHT_GAP, Outcomes
from tollwise.equilibrium.penalty.strength import penalty_range
from tollwise.model.problem import Problem
from tollwise.optimize.bounds.corners import CornerStore
from tollwise.optimize.decomposition import split
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import SEARCH_GAP, USABLE_GAP


@dataclass(frozen=True)
class ProofParams:
    """These decide how fast a bound falls and when to give up. Any values give a valid bound."""

    most_prices: int = 8
    """A box of `n` prices has `2**n` corners, and each may need a solve."""

    most_boxes: int = 1_000_000
    """This many open boxes take a few hundred megabytes."""

    aim: float = 0.999
    """The fraction of the gap to aim for. The rest leaves the closing solve room to move the
    value."""

    error_of_solves: float = 0.01
    """The fraction of the gap that inexact equilibria may add to a bound."""

    strength_factor: float = 0.8
    """A box's halves suit a weaker penalty than the box itself does, by this factor."""

    attempts: int = 2
    """How often to try to close a box by solving corners that have only been estimated."""

    least_progress: float = 0.95
    """The distance from the value to the bound has made progress when it shrinks to this fraction.
    Where routes tie, or total travel time is not convex, it may never reach zero."""

    patience: tuple[int, int, int] = (3, 100, 2000)
    """How many solves to wait for progress: so many for each solve before the last progress, so
    many for each corner of a box, and so many besides."""

    part_of_saving: float = 0.05
    """Tolls save far less than any usual gap on all travel time. So once that gap is proved, the
    proof goes on towards this fraction of the saving."""

    further_work: int = 200_000_000
    """The most work for that, in units of `Size.work`: some seconds."""

    hopeless_gap: float = 1e-6
    """A gap below this fraction of the worth of all travel time can be proved only by luck. It gets
    a twentieth of the further work."""

    python_work: int = 2000
    """The time that the bookkeeping for each solve takes, in units of `Size.work`."""


PARAMS = ProofParams()
STALLED = "its bound stopped falling, as rounding or tied routes can make it do. Try a wider gap"

_NO_BOUND = 1e300  # stands for infinity, which a checkpoint cannot hold

# A box is a row of numbers, and checkpoints hold it in that form. These are its columns.
_BOUND = 0  # a limit on the signed objective within it
_STRENGTH = 1  # of the penalty for its halves: a power of two, so that neighbours share corners
_AXIS = 2  # the price along which it will be halved
_ENDS = 3  # from here on: its lowest prices, and then its highest


def obstacle(problem: Problem) -> str | None:
    """Return the reason why branch and bound does not apply, or None if it does apply."""
    if parts := split(problem):
        return next(filter(None, (obstacle(part.problem) for part in parts)), None)
    if (allowed := penalty_range(problem)) is None:
        return "this objective has no value-function penalty, on which a proof depends"
    if not allowed.exact:
        return (
            "it needs all classes to weigh alike for their road space: the same pce for travel "
            "time, and for welfare the same value of time over pce, with no spread"
        )
    if allowed.strongest == 0:
        return (
            "for throughput, or with a spread of values of time, it needs every priced link to "
            "take some time; and a spread may pay no price per trip"
        )
    if len(problem.price_set.movable) > PARAMS.most_prices:
        return f"its work doubles with each price, and it takes at most {PARAMS.most_prices}"
    return None


def prove(search: Search, gap: float, base: float | None) -> None:
    """Split boxes until none can beat the best by a relative `gap`, or the bound stops falling.

    `base` is the signed objective at the current prices, if the saving from there is what matters.
    """
    if search.best.shortfall:
        return
    proof = _Proof(search)
    proof.run(PARAMS.aim * gap, math.inf, base is not None)
    if base is not None and search.within(gap) and search.best.value > base:
        saving = search.best.value - base
        finer = max(gap, PARAMS.part_of_saving) * saving / abs(search.best.value)
        if finer < gap:
            proof.run(PARAMS.aim * finer, PARAMS.further_work, True)


class _Proof:
    """The boxes of one proof. A box is *closed* once its bound is within the gap of the best value.

    All feasible prices lie in an open box, or in a closed one whose bound is at most `_closed`. So
    the greatest of all these bounds holds at any moment, whatever the best value is.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._set, self._notes = search, search.price_set, search.notes("proof")
        allowed = penalty_range(search.problem)
        assert allowed is not None
        self._unit = allowed.unit
        self._strongest = 2.0 ** np.floor(np.log2(min(allowed.strongest, 64)))
        sides = [(-1.0, 1.0) if span else (0.0,) for span in self._set.span]
        self._corners = np.array(list(itertools.product(*sides)))
        self._travel_time = 0.0  # the most total travel time at the latest boxes' centres
        self._noise = 0.0  # the rounding error in the latest bounds
        self._store = CornerStore(self._set)

    def run(self, gap: float, work: float, of_saving: bool) -> None:
        """Split the boxes with the highest bounds, towards a relative `gap`, for at most `work`.

        `of_saving` says that the objective is a saving, for which the gap may be hopelessly fine.
        """
        search, self._gap = self._search, gap
        first = min(search.bound, _NO_BOUND), min(self._strongest, 0.5), np.argmax(self._set.span)
        root = [*first, *self._set.low, *self._set.high]
        if self._notes.get("gap", math.inf) > gap:  # what a looser proof closed may be open
            self._notes.clear()
        boxes = np.array(self._notes.get("boxes", [root]), dtype=np.float64)
        self._boxes = boxes.reshape(-1, len(root))
        self._closed = self._notes.get("closed", -_NO_BOUND)
        search.before_saving = self._note
        began = fell_at = search.saved.solves
        last_room = math.inf
        while True:
            done = self._boxes[:, _BOUND] <= self._target()
            self._closed = max(self._closed, self._boxes[done, _BOUND].max(initial=-math.inf))
            self._boxes = boxes = self._boxes[~done]
            if (bound := float(boxes[:, _BOUND].max(initial=self._closed))) < _NO_BOUND:
                search.tighten(bound)
            allowed_time = gap * abs(search.best.value) * self._unit
            if of_saving and allowed_time < PARAMS.hopeless_gap * self._travel_time:
                work = min(work, PARAMS.further_work / 20)
            spent = (search.saved.solves - began) * (search.model.size.work + PARAMS.python_work)
            if not 0 < len(boxes) <= PARAMS.most_boxes or spent > work:
                return
            if (room := search.bound - search.best.value) <= 10 * self._noise:  # no split can help
                return
            if room <= PARAMS.least_progress * last_room:
                last_room, fell_at = room, search.saved.solves
            wait = np.dot(PARAMS.patience, [fell_at - began, len(self._corners), 1])
            if search.saved.solves - fell_at > wait:
                return
            count = min(max(search.chunk_size(16) // len(self._corners), 1), len(boxes))
            order = np.argpartition(-boxes[:, _BOUND], count - 1)
            halves = self._bound(self._split(boxes[order[:count]]))
            self._boxes = np.vstack([boxes[order[count:]], halves])

    def _note(self) -> None:
        """Copy the boxes into the search's notes, so that a checkpoint can resume the proof."""
        self._notes.update(gap=self._gap, closed=float(self._closed), boxes=self._boxes.tolist())

    def _split(self, boxes: Floats) -> Floats:
        """Halve each box, and return the halves that may hold feasible prices."""
        rows, axis, prices = np.arange(len(boxes)), boxes[:, _AXIS].astype(int), len(self._set.low)
        low, high = _ENDS + axis, _ENDS + prices + axis
        lower, upper = boxes.copy(), boxes.copy()
        below = above = (boxes[rows, low] + boxes[rows, high]) / 2
        if self._set.step is not None:  # nothing lies between two steps
            step = self._set.step[axis]
            count = np.floor(below / np.where(step > 0, step, 1) + 0.25)
            below, above = (np.where(step > 0, end * step, below) for end in (count, count + 1))
        lower[rows, high], upper[rows, low] = below, above
        halves: Floats = np.vstack([lower, upper[boxes[rows, low] < boxes[rows, high]]])
        ends = np.hsplit(halves[:, _ENDS:], 2)
        halves[:, _ENDS:] = np.hstack([self._set.rounded(end) for end in ends])
        # Over a box, a constraint's left side is least at the low end of the prices with positive
        # coefficients, and at the high end of the others.
        rates = np.hstack([np.maximum(self._set.rows, 0), np.minimum(self._set.rows, 0)])
        least = halves[:, _ENDS:] @ rates.T
        feasible: Flags = (least <= self._set.limits + self._set.slack).all(axis=1)
        return halves[feasible]

    def _bound(self, boxes: Floats) -> Floats:
        """Return the boxes with tighter bounds, and with the axis and strength for their halves."""
        if len(boxes) == 0:
            return boxes
        low, high = np.hsplit(boxes[:, _ENDS:], 2)
        centre, half, strength = (low + high) / 2, (high - low) / 2, boxes[:, _STRENGTH]
        corners, s = np.where(self._corners > 0, high[:, None], low[:, None]), strength * self._unit
        order = np.lexsort(centre.T)  # so that each solve starts near its answer
        middle = self._search.outcomes(centre[order], SEARCH_GAP)[np.argsort(order)]
        offsets = corners - centre[:, None]
        plane = middle.beckmann[:, None] + np.einsum("bp,bcp->bc", middle.usage, offsets)
        self._travel_time = float(middle.travel_time.max()) + 1e-300
        allowed = PARAMS.error_of_solves * self._gap * abs(self._search.best.value) * self._unit
        penalised = self._at_corners(boxes, corners, plane, allowed / self._travel_time)
        error = middle.rounding[:, None] + penalised.rounding
        limits = (plane - penalised.dual_bound + error) / s[:, None]
        self._noise = float((error / s[:, None]).max())
        boxes[:, _BOUND] = np.fmin(boxes[:, _BOUND], limits.max(axis=1))

        # A bound has two errors. The tangent plane's comes from the curvature along each price
        # (`bends`), and goes with `1 / s`. The penalty's smoothing error goes with `s`. The next
        # strength is chosen to balance the two, which are estimated as if `P_s` were quadratic.
        weights = self._corners / len(self._corners)
        usage_changes = np.einsum("ci,bcj->bij", weights, penalised.usage)
        bends = np.abs(usage_changes * half[:, None]).sum(axis=2)
        across = np.einsum("bcp,bcp->b", penalised.usage, offsets) / len(self._corners) / -2
        smoothed = (middle.beckmann - penalised.beckmann.mean(axis=1) - across) / s
        smoothing_error = np.abs(smoothed - self._search.problem.sense * middle.value)
        ratio = (bends.sum(axis=1) / (2 * s) + 1e-300) / (smoothing_error + 1e-200)
        power = np.log2(np.nan_to_num(PARAMS.strength_factor * np.sqrt(ratio), nan=1) + 1e-300)
        # Stored corners serve only one strength, so change it only if it is off by over twofold.
        strength = strength * 2 ** (np.sign(power) * (np.abs(power) > 1))
        boxes[:, _STRENGTH] = np.clip(strength, 2.0**-30 * self._strongest, self._strongest)
        # Cut where most of the error lies; a little weight on width keeps boxes from growing thin.
        blame = np.nan_to_num(bends / s[:, None] + np.abs(limits @ weights))
        width = half / (self._set.span + 1e-300)
        blame += (1e-2 * blame.sum(axis=1, keepdims=True) + 1e-300) * width
        boxes[:, _AXIS] = np.argmax(np.where(half > 0, blame, -1), axis=1)
        return boxes

    def _target(self) -> float:
        """Return the highest bound that closes a box.

        The gap is relative to the best value or to the bound, whichever is smaller in size.
        """
        value = self._search.best.value
        return value * (1 + self._gap) if value > 0 else value / (1 + self._gap)

    def _at_corners(self, boxes: Floats, corners: Floats, plane: Floats, gap: float) -> Outcomes:
        """Return the penalised outcomes by [box, corner], solving only where that may close a box.

        A new corner lies midway along an edge of the box's parent. `P_s` is concave, so the mean of
        that edge's ends is a lower bound on it, which often serves.
        """
        strength, store = boxes[:, _STRENGTH], self._store
        store.make_room()
        rows = store.find(strength, corners)
        edge = np.ptp(corners, axis=1) * np.eye(corners.shape[2])[boxes[:, _AXIS].astype(int)]
        if self._set.step is None and (new := rows < 0).any():
            box = np.nonzero(new)[0]
            ends = corners[new][:, None] + edge[box, None] * np.array([[-1.0], [1.0]])
            ends = store.find(strength[box], ends)
            new[new] = has_ends = (ends >= 0).all(axis=1)  # only these can be estimated
            means = store.table[ends[has_ends]].mean(axis=1)
            rows[new] = store.put(strength[box[has_ends]], corners[new], means, exact=False)
        wanted = rows < 0
        for attempt in range(PARAMS.attempts + 1):
            for level in np.unique(strength[wanted.any(axis=1)]).tolist():
                chosen = wanted & (strength == level)[:, None]
                points, place = np.unique(corners[chosen], axis=0, return_inverse=True)
                level_gap = float(np.clip(gap * level / (1 + level), TIGHT_GAP, USABLE_GAP))
                table = self._search.outcomes(points, level_gap, level).table
                rows[chosen] = store.put(np.full(len(points), level), points, table)[place.ravel()]
            penalised = Outcomes(store.table[rows])
            limits = (plane - penalised.dual_bound) / (strength * self._unit)[:, None]
            above, exact = limits > self._target(), store.exact[rows]
            wanted = above & ~(above & exact).any(axis=1, keepdims=True)
            if attempt < PARAMS.attempts - 1:  # the worst corner alone may show that it stays open
                wanted &= limits == limits.max(axis=1, keepdims=True)
        return penalised
