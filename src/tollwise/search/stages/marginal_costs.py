"""Try the prices that come nearest to charging marginal-cost tolls."""

from functools import partial

import numpy as np

from tollwise.search.driver import Search
from tollwise.search.evaluator import Evaluator
from tollwise.search.stage import Stage


class MarginalCostPrices(Stage):
    """If the prices can charge those tolls exactly, they meet the bound and the search is over.

    `bounds.cheap` notes these prices when it solves for the system optimum. For an objective that
    has none, such as revenue, this stage does nothing.
    """

    def run(self, search: Search) -> bool:
        if (prices := search.notes("auto").get("hint")) is not None:
            search.run(partial(Evaluator.at, prices=np.array(prices)))
        return True
