"""The first stage of `auto`: try the prices that come nearest to charging marginal-cost tolls.

Such tolls on every link would bring about the system optimum, which no prices can beat.
"""

from functools import partial

import numpy as np

from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import Evaluator
from tollwise.optimize.stage import Stage


class MarginalCostPrices(Stage):
    """If the prices can charge those tolls exactly, they are proved best and the search is over.

    `cheap_bound` notes these prices as the "hint" when it solves for the system optimum. For an
    objective that has no such optimum, such as revenue, this stage does nothing.
    """

    def run(self, search: Search) -> bool:
        if (prices := search.notes("auto").get("hint")) is not None:
            search.run(partial(Evaluator.at, prices=np.array(prices)))
        return True
