"""Branch and bound on revenue.

Let `P(y)` be the least value of Beckmann's objective at prices `y`. It is concave, and revenue is
`y . grad P(y)`, so for any `0 < s <= 1`

    revenue(y) <= (P(y) - P((1 - s) y)) / s.

Over a box of prices, a plane through the equilibrium at its centre lies above `P`. With that plane
in place of `P(y)` the right side is convex, and greatest at a corner. Inexact equilibria keep this
rigorous: any feasible flow gives such a plane, and its dual value lies below `P`.
"""

import itertools
import math

import numpy as np

from tollwise.equilibrium.interface import TIGHT_GAP, Outcomes
from tollwise.model.arrays import Flags, Floats
from tollwise.model.problem import Problem
from tollwise.search.apart import split
from tollwise.search.bounds import money_rate
from tollwise.search.driver import Search
from tollwise.search.evaluator import SEARCH_GAP

MOST_PRICES = 8  # a box has 2**n corners
TOO_FINE = "its boxes became too many, or as fine as rounding allows; try a wider gap"

# Each holds memory to a few hundred megabytes.
_MOST_BOXES = 1_000_000
_MOST_REMEMBERED = 500_000

_AIM = 0.999  # of the gap asked for, which leaves room for the closing solve to move the value
_GAP_OF_SOLVES = 1e-7  # times the proof's gap: their error is divided by `s`, and must stay small

# Columns of a box, which are followed by its lowest and then its highest prices. Checkpoints hold
# boxes in this form.
_BOUND = 0  # on revenue within it
_SHRINK = 1  # the `s` for its halves: a power of two, so that neighbours share their corners
_AXIS = 2  # the price along which it will be halved
_ENDS = 3


def obstacle(problem: Problem) -> str | None:
    """Why branch and bound does not apply, if it does not."""
    if parts := split(problem):
        return next(filter(None, (obstacle(part.problem) for part in parts)), None)
    tilt = problem.goal.tilt(problem.parts[0].problem)
    if tilt is None or tilt.price_weight is None:
        return (
            "branch and bound works on revenue alone; for travel time and welfare the only limit "
            "is the system optimum, which needs classes that weigh alike and which these prices "
            "may not reach"
        )
    if money_rate(problem) is None:
        return (
            "it needs all who pay to have the same value of time for their road space (pce), with "
            "no spread"
        )
    if problem.checks or problem.price_set.step is not None:
        return "branch and bound takes no account of targets or steps"
    if len(problem.price_set.movable) > MOST_PRICES:
        return f"its work doubles with each price, and it takes at most {MOST_PRICES}"
    return None


def prove(search: Search, gap: float) -> None:
    """Split boxes until none can beat the best by a relative `gap`, or no more can be told."""
    _Proof(search, gap).run()


class _Proof:
    """Every feasible price lies in an open box, or in a closed one whose bound is at most `closed`.

    So the greatest of all these bounds holds at any moment, whatever the best value is.
    """

    def __init__(self, search: Search, gap: float) -> None:
        self._search, self._gap, self._set = search, _AIM * gap, search.price_set
        self._rate = money_rate(search.problem) or 0.0
        sides = [(-1.0, 1.0) if span else (0.0,) for span in self._set.span]
        self._corners = np.array(list(itertools.product(*sides)))
        self._noise = 0.0  # the rounding error in the latest bounds
        self._known: dict[bytes, Floats] = {}
        self._notes = search.notes("proof")
        root = [search.bound, 0.5, np.argmax(self._set.span), *self._set.low, *self._set.high]
        if self._notes.get("gap", math.inf) > self._gap:  # what a looser proof closed may be open
            self._notes.clear()
        boxes = np.array(self._notes.get("boxes", [root]), dtype=np.float64)
        self._boxes, self._closed = boxes.reshape(-1, len(root)), self._notes.get("closed", -1e300)
        search.before_saving = self._note

    def run(self) -> None:
        search = self._search
        while True:
            target = search.best.value + self._gap * abs(search.best.value)
            done = self._boxes[:, _BOUND] <= target
            self._closed = max(self._closed, self._boxes[done, _BOUND].max(initial=-math.inf))
            self._boxes = boxes = self._boxes[~done]
            search.tighten(float(boxes[:, _BOUND].max(initial=self._closed)))
            if not 0 < len(boxes) <= _MOST_BOXES:
                return
            count = min(max(search.chunk_size(16) // len(self._corners), 1), len(boxes))
            order = np.argpartition(-boxes[:, _BOUND], count - 1)
            highest = boxes[order[:count]]
            if search.bound - search.best.value <= 10 * self._noise:  # no split could help
                return
            self._boxes = np.vstack([boxes[order[count:]], self._bound(self._split(highest))])

    def _note(self) -> None:
        self._notes.update(gap=self._gap, closed=float(self._closed), boxes=self._boxes.tolist())

    def _split(self, boxes: Floats) -> Floats:
        """Halve each box, and keep the halves that may hold feasible prices."""
        rows, axis, prices = np.arange(len(boxes)), boxes[:, _AXIS].astype(int), len(self._set.low)
        low, high = _ENDS + axis, _ENDS + prices + axis
        lower, upper = boxes.copy(), boxes.copy()
        lower[rows, high] = upper[rows, low] = (boxes[rows, low] + boxes[rows, high]) / 2
        halves: Floats = np.vstack([lower, upper])
        # Each constraint at its least over a box: at the low end of some prices, and the high of
        # others.
        rates = np.hstack([np.maximum(self._set.rows, 0), np.minimum(self._set.rows, 0)])
        feasible: Flags = (halves[:, _ENDS:] @ rates.T <= self._set.limits + self._set.slack).all(
            axis=1
        )
        return halves[feasible]

    def _bound(self, boxes: Floats) -> Floats:
        """Tighten each box's bound, and choose how its halves will be cut and shrunk."""
        if len(boxes) == 0:
            return boxes
        low, high = np.split(boxes[:, _ENDS:], 2, axis=1)
        centre, half, shrink = (low + high) / 2, (high - low) / 2, boxes[:, _SHRINK, None]
        corners = np.where(self._corners > 0, high[:, None], low[:, None])
        points = np.concatenate([centre[:, None], (1 - shrink[:, None]) * corners], axis=1)
        results = Outcomes(
            self._solve(points.reshape(-1, low.shape[1])).reshape(*points.shape[:2], -1)
        )
        middle, shrunk = results[:, :1], results[:, 1:]
        usage, usages = middle.usage, shrunk.usage
        plane = middle.beckmann + (usage * (corners - centre[:, None])).sum(axis=2)
        error = middle.rounding + shrunk.rounding
        limits = (plane - shrunk.dual_bound + error) / shrink
        self._noise = self._rate * float((error / shrink).max())
        boxes[:, _BOUND] = np.fmin(boxes[:, _BOUND], self._rate * limits.max(axis=1))

        # The plane errs by about `across / s`, and the difference by `s * along`: balance the two.
        # Both are curvatures of `P`, estimated from how its gradient varies over the corners.
        weights = self._corners / len(self._corners)
        bends = np.abs(np.einsum("ci,bcj->bij", weights, usages) * half[:, None]).sum(axis=2)
        across = bends.sum(axis=1, keepdims=True)
        along = (
            np.abs(((usages.mean(axis=1) - usage[:, 0]) * centre).sum(axis=1, keepdims=True))
            / shrink
        )
        balanced = np.clip(
            np.sqrt((across + 1e-300) / (along + 1e-200)) * 0.8, shrink / 2, 2 * shrink
        )
        boxes[:, _SHRINK] = np.clip(2 ** np.round(np.log2(balanced[:, 0])), 2.0**-30, 1)
        # Cut where most of the error lies; a little weight on width keeps boxes from growing thin.
        blame = bends / shrink + np.abs(limits @ weights)
        width = half / (self._set.span + 1e-300)
        boxes[:, _AXIS] = np.argmax(
            blame + (1e-2 * blame.sum(axis=1, keepdims=True) + 1e-300) * width, axis=1
        )
        return boxes

    def _solve(self, points: Floats) -> Floats:
        """Outcomes at points, of which neighbouring boxes share many."""
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        distinct, place = np.unique(points, axis=0, return_inverse=True)
        keys = [point.tobytes() for point in distinct]
        new = [at for at, key in enumerate(keys) if key not in self._known]
        if new:
            gap = float(np.clip(_GAP_OF_SOLVES * self._gap, TIGHT_GAP, SEARCH_GAP))
            found = self._search.outcomes(distinct[new], gap).table
            self._known.update(zip((keys[at] for at in new), found, strict=True))
        return np.array([self._known[key] for key in keys])[place.reshape(-1)]
