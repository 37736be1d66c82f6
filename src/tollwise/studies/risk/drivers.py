"""Which inputs of a risk analysis drive the revenue.

In each *draw*, `risk` multiplies every uncertain input, such as demand, by `exp(sigma * score)`.
The *score* is a standard normal value, and *sigma* says how uncertain that input is.

Revenue is fitted by a sum of one cubic in each input's score. The inputs are independent, so each
cubic estimates the mean revenue given that input. The cubic's variance then estimates the input's
*main effect*: the variance of revenue that this input explains alone.
"""

from statistics import NormalDist

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.core.tables import Table, texts

_DEGREE = 3  # the lowest that can follow a response that levels off on one side or both
_DRAWS_FOR_A_TERM = 8  # with fewer, the degree is lowered: the fit would only follow the noise
_HIGH = NormalDist().inv_cdf(0.9)  # the score that one draw in ten exceeds


def too_few(draws: int, inputs: int) -> list[Notice]:
    """Return a warning if there are too few draws to fit even a straight line in each input."""
    message = (
        f"{draws} draws are too few to place the percentiles or to tell what drives revenue. Use "
        f"{_DRAWS_FOR_A_TERM * inputs} at the very least, and some hundreds for figures to publish."
    )
    return [Notice("few_draws", message)] if draws < _DRAWS_FOR_A_TERM * inputs else []


def main_effects(names: list[str], sigmas: Floats, scores: Floats, revenue: Floats) -> Table:
    """Return a row for each input, with the greatest `share` of the revenue's variance first.

    `scores` is [draw, input], and `revenue` has a value for each draw. The columns `low` and `high`
    are the mean revenue when that input is at its 10th and its 90th percentile.
    """
    draws, inputs = scores.shape
    powers = np.arange(1, 1 + int(np.clip(draws // (_DRAWS_FOR_A_TERM * inputs), 1, _DEGREE)))
    terms = scores[:, :, None] ** powers * (sigmas > 0)[:, None]
    centre, mean = terms.mean(axis=0), revenue.mean()
    fit = np.linalg.lstsq((terms - centre).reshape(draws, -1), revenue - mean, rcond=None)[0]
    fit = fit.reshape(inputs, -1)
    effects = ((terms - centre) * fit).sum(axis=2).var(axis=0)
    # A variance as small as the equilibria's own error is no reason to name a driver.
    share = effects / max(revenue.var(), effects.sum(), (1e-6 * mean) ** 2, 1e-300)
    low, high = (mean + ((score**powers - centre) * fit).sum(axis=1) for score in (-_HIGH, _HIGH))
    table = {"input": texts(names), "sigma": sigmas, "share": share, "low": low, "high": high}
    order = np.argsort(-share, kind="stable")
    return {name: column[order] for name, column in table.items()}
