"""Kriging: a Gaussian process through some samples, which says how unsure it is between them.

`Surrogate` fits it to the prices tried so far, to guess the objective at others without a solve.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from tollwise.core.arrays import Floats


@dataclass(frozen=True)
class KrigingParams:
    """Each length is tried with each joint weight, and the pair that fits best is kept."""

    lengths: tuple[float, ...] = (0.08, 0.15, 0.3, 0.6, 1.2, 2.5)
    """Distances in the unit cube over which values stay alike."""

    joint_weights: tuple[float, ...] = (0.02, 0.3, 3.0)
    """Weights for the effects that are not a sum of the effects of single prices."""

    noise: float = 1e-7
    """As a fraction of the variance. Rough equilibria are off by about its square root."""


PARAMS = KrigingParams()


class Kriging:
    """A model through `values` [sample, output] at `points` [sample, price] in about the unit cube.

    Prices often act almost independently, so the covariance has a term for each price and a joint
    term for all of them. Its length and the joint term's weight are chosen by maximum likelihood.
    """

    def __init__(self, points: Floats, values: Floats) -> None:
        self._points, self._mean, best = points, values.mean(axis=0), -np.inf
        centred, count = values - self._mean, len(points)
        for shape in itertools.product(PARAMS.lengths, PARAMS.joint_weights):
            covariance = _covariance(points, points, *shape) + PARAMS.noise * np.eye(count)
            root = np.linalg.cholesky(covariance)
            whitened = solve_triangular(root, centred, lower=True)
            variance = (whitened**2).mean(axis=0) + 1e-300
            likelihood = -count / 2 * np.log(variance).mean() - np.log(np.diag(root)).sum()
            if likelihood > best:
                best, self._shape, self._root = likelihood, shape, root
                self._whitened, self._variance = whitened, variance

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation, each by [point, output]."""
        across = _covariance(self._points, points, *self._shape)
        across = solve_triangular(self._root, across, lower=True)
        unexplained = np.maximum(1 - (across**2).sum(axis=0), 1e-14)
        deviation = np.sqrt(np.outer(unexplained, self._variance))
        return self._mean + across.T @ self._whitened, deviation


def _covariance(a: Floats, b: Floats, length: float, joint: float) -> Floats:
    """Return the Matern covariance, of order 5/2, between each point of `a` and each of `b`."""
    distance = np.abs(a[:, None] - b) * (np.sqrt(5) / length)
    each = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray((each.mean(axis=2) + joint * each.prod(axis=2)) / (1 + joint))
