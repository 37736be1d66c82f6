"""Which input drives the revenue.

Revenue is fitted by a sum of one cubic in each input's score. The inputs are independent, so each
cubic estimates the mean revenue given that input, and its variance that input's main effect.
"""

from statistics import NormalDist

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice
from tollwise.model.tables import Table, texts

_DEGREE = 3
_DRAWS_FOR_A_TERM = 8  # with fewer, the degree is lowered: the fit would only follow the noise
_HIGH = NormalDist().inv_cdf(0.9)


def too_few(draws: int, inputs: int) -> list[Notice]:
    """A warning, if even a straight line in each input has too little to go on."""
    message = (
        f"{draws} draws are too few to place the percentiles or to tell what drives revenue. Use "
        f"{_DRAWS_FOR_A_TERM * inputs} at the very least, and some hundreds for figures to publish."
    )
    return [Notice("few_draws", message)] * (draws < _DRAWS_FOR_A_TERM * inputs)


def main_effects(names: list[str], sigmas: Floats, scores: Floats, revenue: Floats) -> Table:
    """For each input, the greatest first: its `share` of the variance; and the mean revenue when it
    is `low` or `high`, as far off as it is one time in ten.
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
    low, high = (mean + ((own**powers - centre) * fit).sum(axis=1) for own in (-_HIGH, _HIGH))
    table = {"input": texts(names), "sigma": sigmas, "share": share, "low": low, "high": high}
    order = np.argsort(-share, kind="stable")
    return {name: column[order] for name, column in table.items()}
