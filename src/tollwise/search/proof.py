"""Branch and bound, on the tilted equilibrium.

Let `P(y)` be the least value of Beckmann's objective at prices `y`, and `P_s(y)` that with `s`
times the loss added, and walls at the targets. For any prices that meet the targets,

    signed objective(y) <= (P(y) - P_s(y)) / s.

Both are concave. Over a box of prices, a plane through the equilibrium at its centre lies above
`P`. With that plane in place of `P(y)` the right side is convex, and greatest at a corner. Inexact
equilibria keep this rigorous: any feasible flow gives such a plane, and a dual value lies below
`P_s`.
"""

import itertools
import math

import numpy as np

from tollwise.equilibrium.interface import TIGHT_GAP, Outcomes
from tollwise.model.arrays import Flags, Floats
from tollwise.model.penalty_range import penalty_range
from tollwise.model.problem import Problem
from tollwise.search.corners import CornerStore
from tollwise.search.decomposition import split
from tollwise.search.driver import Search
from tollwise.search.evaluator import SEARCH_GAP, USABLE_GAP

MOST_PRICES = 8  # a box has 2**n corners
TOO_FINE = "its bound stopped falling, as rounding or ties can make it; try a wider gap"

_MOST_BOXES = 1_000_000  # a few hundred megabytes

_AIM = 0.999  # of the gap asked for, which leaves room for the closing solve to move the value
_ERROR_OF_SOLVES = 0.01  # of that gap: what their own gaps may add to a bound
_BALANCE = 0.8  # on the tilt that suits a box, for its halves
_ATTEMPTS = 2  # at closing a box, by solving the corners that are only estimated
_STICKY = 1.0  # a tilt changes only if off by this power of two, since its corners are then lost

# Where total time is not convex or routes tie, the bound may never reach the value. The proof ends
# if the room between them has not shrunk to this part, in so many times the solves that came
# before.
_PROGRESS, _PATIENCE, _LEAST_WAIT = 0.95, 3, 2000

_NO_BOUND = 1e300  # in place of infinity, which a checkpoint cannot hold

# A part of all travel time is far more than any tolls save. So once that much is proved, the proof
# goes on towards this part of the saving, for a few more seconds' work.
_PART_OF_SAVING, _MORE_WORK = 0.05, 200_000_000
_PYTHON_WORK = 2000  # that of each solve's bookkeeping

# Of the worth of all travel time. Where next to nothing is saved, a part of that is too fine to
# prove but by luck, and gets a twentieth of that work.
_HOPELESS = 1e-6

# Columns of a box, which are followed by its lowest and then its highest prices. Checkpoints hold
# boxes in this form.
_BOUND = 0  # on the signed objective within it
_STRENGTH = 1  # of the tilt for its halves: a power of two, so that neighbours share their corners
_AXIS = 2  # the price along which it will be halved
_ENDS = 3


def obstacle(problem: Problem) -> str | None:
    """Why branch and bound does not apply, if it does not."""
    if parts := split(problem):
        return next(filter(None, (obstacle(part.problem) for part in parts)), None)
    if (reach := penalty_range(problem)) is None:
        return "this objective has no tilt"
    if not reach.exact:
        return (
            "it needs all classes to weigh alike for their road space: the same pce for travel "
            "time, and for welfare the same value of time over pce, with no spread"
        )
    if reach.strongest == 0:
        return (
            "for throughput, or with a spread of values of time, it needs every priced link to "
            "take some time; and a spread may pay no price per trip"
        )
    if len(problem.price_set.movable) > MOST_PRICES:
        return f"its work doubles with each price, and it takes at most {MOST_PRICES}"
    return None


def prove(search: Search, gap: float, base: float | None) -> None:
    """Split boxes until none can beat the best by a relative `gap`, or no more can be told.

    `base` is the signed objective at the current prices, if the gain over it is what matters.
    """
    if search.best.shortfall:
        return
    proof = _Proof(search)
    proof.run(_AIM * gap, math.inf, base is not None)
    if base is not None and search.within(gap) and search.best.value > base:
        finer = max(gap, _PART_OF_SAVING) * (search.best.value - base) / abs(search.best.value)
        if finer < gap:
            proof.run(_AIM * finer, _MORE_WORK, True)


class _Proof:
    """Every feasible price lies in an open box, or in a closed one whose bound is at most `closed`.

    So the greatest of all these bounds holds at any moment, whatever the best value is.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._set, self._notes = search, search.price_set, search.notes("proof")
        reach = penalty_range(search.problem)
        assert reach is not None
        self._unit, self._strongest = reach.unit, 2.0 ** np.floor(np.log2(min(reach.strongest, 64)))
        sides = [(-1.0, 1.0) if span else (0.0,) for span in self._set.span]
        self._corners = np.array(list(itertools.product(*sides)))
        self._travel_time = 0.0  # the most at the latest centres
        self._noise = 0.0  # the rounding error in the latest bounds
        self._store = CornerStore(self._set)

    def run(self, gap: float, work: float, of_saving: bool) -> None:
        """Towards a relative `gap`, for at most so much `work`."""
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
            if of_saving and allowed_time < _HOPELESS * self._travel_time:
                work = min(work, _MORE_WORK / 20)
            spent = (search.saved.solves - began) * (search.solve_work + _PYTHON_WORK)
            if not 0 < len(boxes) <= _MOST_BOXES or spent > work:
                return
            if search.bound - search.best.value <= 10 * self._noise:  # no split could help
                return
            if (room := search.bound - search.best.value) <= _PROGRESS * last_room:
                last_room, fell_at = room, search.saved.solves
            if (
                search.saved.solves - fell_at
                > _PATIENCE * (fell_at - began) + 100 * len(self._corners) + _LEAST_WAIT
            ):
                return
            count = min(max(search.chunk_size(16) // len(self._corners), 1), len(boxes))
            order = np.argpartition(-boxes[:, _BOUND], count - 1)
            halves = self._bound(self._split(boxes[order[:count]]))
            self._boxes = np.vstack([boxes[order[count:]], halves])

    def _note(self) -> None:
        self._notes.update(gap=self._gap, closed=float(self._closed), boxes=self._boxes.tolist())

    def _split(self, boxes: Floats) -> Floats:
        """Halve each box, and keep the halves that may hold feasible prices."""
        rows, axis, prices = np.arange(len(boxes)), boxes[:, _AXIS].astype(int), len(self._set.low)
        low, high = _ENDS + axis, _ENDS + prices + axis
        lower, upper = boxes.copy(), boxes.copy()
        below = above = (boxes[rows, low] + boxes[rows, high]) / 2
        if self._set.step is not None:  # nothing lies between two steps
            step = self._set.step[axis]
            count = np.floor(below / np.where(step > 0, step, 1) + 0.25)
            below, above = (np.where(step > 0, own * step, below) for own in (count, count + 1))
        lower[rows, high], upper[rows, low] = below, above
        halves: Floats = np.vstack([lower, upper[boxes[rows, low] < boxes[rows, high]]])
        ends = np.hsplit(halves[:, _ENDS:], 2)
        halves[:, _ENDS:] = np.hstack([self._set.rounded(own) for own in ends])
        # Each constraint at its least over a box: at the low end of some prices, and the high of
        # others.
        rates = np.hstack([np.maximum(self._set.rows, 0), np.minimum(self._set.rows, 0)])
        least = halves[:, _ENDS:] @ rates.T
        feasible: Flags = (least <= self._set.limits + self._set.slack).all(axis=1)
        return halves[feasible]

    def _bound(self, boxes: Floats) -> Floats:
        """Tighten each box's bound, and choose how its halves will be cut and tilted."""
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
        allowed = _ERROR_OF_SOLVES * self._gap * abs(self._search.best.value) * self._unit
        tilted = self._at_corners(boxes, corners, plane, allowed / self._travel_time)
        error = middle.rounding[:, None] + tilted.rounding
        limits = (plane - tilted.dual_bound + error) / s[:, None]
        self._noise = float((error / s[:, None]).max())
        boxes[:, _BOUND] = np.fmin(boxes[:, _BOUND], limits.max(axis=1))

        # The plane errs by about `across`, which goes with `1 / s`; and the tilt by `along`, which
        # goes with `s`. Balance the two. Both are estimated as if `P_s` were quadratic.
        weights = self._corners / len(self._corners)
        bends = np.abs(np.einsum("ci,bcj->bij", weights, tilted.usage) * half[:, None]).sum(axis=2)
        across = np.einsum("bcp,bcp->b", tilted.usage, offsets) / len(self._corners) / -2
        smoothed = (middle.beckmann - tilted.beckmann.mean(axis=1) - across) / s
        along = np.abs(smoothed - self._search.problem.sense * middle.value)
        factor = _BALANCE * np.sqrt((bends.sum(axis=1) / (2 * s) + 1e-300) / (along + 1e-200))
        power = np.log2(np.nan_to_num(factor, nan=1) + 1e-300)
        factor = 2 ** (np.sign(power) * (np.abs(power) > _STICKY))
        boxes[:, _STRENGTH] = np.clip(
            strength * factor, 2.0**-30 * self._strongest, self._strongest
        )
        # Cut where most of the error lies; a little weight on width keeps boxes from growing thin.
        blame = np.nan_to_num(bends / s[:, None] + np.abs(limits @ weights))
        width = half / (self._set.span + 1e-300)
        blame += (1e-2 * blame.sum(axis=1, keepdims=True) + 1e-300) * width
        boxes[:, _AXIS] = np.argmax(np.where(half > 0, blame, -1), axis=1)
        return boxes

    def _target(self) -> float:
        """The highest bound that is within the gap. That is a part of the smaller of the two."""
        value = self._search.best.value
        return value * (1 + self._gap) if value > 0 else value / (1 + self._gap)

    def _at_corners(self, boxes: Floats, corners: Floats, plane: Floats, gap: float) -> Outcomes:
        """[box, corner] the tilted outcomes, solved only where a box's fate hangs on them.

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
            new[new] = both = (ends >= 0).all(axis=1)
            means = store.table[ends[both]].mean(axis=1) if both.any() else store.table[:0]
            rows[new] = store.put(strength[box[both]], corners[new], means, exact=False)
        wanted = rows < 0
        for attempt in range(_ATTEMPTS + 1):
            for own in np.unique(strength[wanted.any(axis=1)]).tolist():
                chosen = wanted & (strength == own)[:, None]
                points, place = np.unique(corners[chosen], axis=0, return_inverse=True)
                own_gap = float(np.clip(gap * own / (1 + own), TIGHT_GAP, USABLE_GAP))
                table = self._search.outcomes(points, own_gap, own).table
                rows[chosen] = store.put(np.full(len(points), own), points, table)[place.ravel()]
            tilted = Outcomes(store.table[rows])
            limits = (plane - tilted.dual_bound) / (strength * self._unit)[:, None]
            above, exact = limits > self._target(), store.exact[rows]
            wanted = above & ~(above & exact).any(axis=1, keepdims=True)
            if attempt < _ATTEMPTS - 1:  # the worst alone may show that it must be halved anyway
                wanted &= limits == limits.max(axis=1, keepdims=True)
        return tilted
