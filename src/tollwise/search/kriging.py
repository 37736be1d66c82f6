"""Kriging: a Gaussian process through some samples, which says how unsure it is between them."""

import numpy as np

from tollwise.model.arrays import Floats

_LENGTHS = (0.08, 0.15, 0.3, 0.6, 1.2, 2.5)  # of the unit cube, over which values stay alike
_JOINT = (0.02, 0.3, 3.0)  # the weight of effects that are no sum of those of single prices
_NOISE = 1e-7  # of the variance: rough equilibria are off by about its root


class Kriging:
    """Through `values` [sample, output] at `points` [sample, price] in about the unit cube.

    Prices often act nearly apart, so the covariance has a term for each and one for all together.
    Its length and that term's weight are those under which the samples are most likely.
    """

    def __init__(self, points: Floats, values: Floats) -> None:
        from scipy.linalg import solve_triangular

        self._points, self._mean, best = points, values.mean(axis=0), -np.inf
        centred, count = values - self._mean, len(points)
        for shape in ((length, joint) for length in _LENGTHS for joint in _JOINT):
            root = np.linalg.cholesky(_covariance(points, points, *shape) + _NOISE * np.eye(count))
            whitened = solve_triangular(root, centred, lower=True)
            variance = (whitened**2).mean(axis=0) + 1e-300
            likelihood = -count / 2 * np.log(variance).mean() - np.log(np.diag(root)).sum()
            if likelihood > best:
                best, self._shape, self._root = likelihood, shape, root
                self._whitened, self._variance = whitened, variance

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, by point and output."""
        from scipy.linalg import solve_triangular

        across = _covariance(self._points, points, *self._shape)
        across = solve_triangular(self._root, across, lower=True)
        unexplained = np.maximum(1 - (across**2).sum(axis=0), 1e-14)
        return self._mean + across.T @ self._whitened, np.sqrt(
            np.outer(unexplained, self._variance)
        )


def _covariance(a: Floats, b: Floats, length: float, joint: float) -> Floats:
    """Matern's, of order 5/2."""
    distance = np.abs(a[:, None] - b) * (np.sqrt(5) / length)
    each = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray((each.mean(axis=2) + joint * each.prod(axis=2)) / (1 + joint))
