"""Which stages a search runs: a fixed list for each named method, and a choice for `auto`.

A *stage* is one step of a search, and starts from the best prices of those before it. The named
methods are gathered from the `PRESETS` of each module in the package `stages`.
"""

from collections.abc import Sequence

from tollwise.core.plugins import discover
from tollwise.optimize import stages
from tollwise.optimize.budget import search_budget
from tollwise.optimize.driver import Search
from tollwise.optimize.local.continuation import can_smooth
from tollwise.optimize.params import PRICE_COUNTS
from tollwise.optimize.stage import Stage
from tollwise.optimize.stages.annealing import Annealing
from tollwise.optimize.stages.continuation import MultistartContinuation, ShortContinuation
from tollwise.optimize.stages.coordinate_search import QUICK_CYCLE
from tollwise.optimize.stages.enumeration import Enumeration
from tollwise.optimize.stages.iterated_local_search import IteratedLocalSearch
from tollwise.optimize.stages.local_ascent import LocalAscent
from tollwise.optimize.stages.marginal_costs import MarginalCostPrices
from tollwise.optimize.stages.surrogate_search import SurrogateSearch

PRESETS: dict[str, Sequence[Stage]] = {
    method: preset
    for presets in discover(stages.__name__, "PRESETS").values()
    for method, preset in presets.items()
}
METHODS = ("auto", *PRESETS)


def plan(search: Search, method: str) -> Sequence[Stage]:
    """Return the stages to run, in order.

    `auto` uses annealing if no link congests, and tries every allowed point if there are few.
    Otherwise it first finds a good peak: in few solves if the model is slow, and else by several
    continuations. Iterated local search then looks for better peaks, if it can be afforded.
    """
    prices = len(search.price_set.movable)
    if prices == 0:
        return []
    if method in PRESETS:
        return PRESETS[method]

    budget, few_prices = search_budget(prices, search.model.size), prices <= PRICE_COUNTS.few
    if Annealing().applies(search.problem):
        return [Annealing()]
    if Enumeration.fits(search, budget.patience):
        return [Enumeration()]

    chosen: list[Stage] = [MarginalCostPrices()]
    if budget.is_small:
        chosen += [SurrogateSearch(budget.total) if few_prices else ShortContinuation(budget.total)]
    else:
        if few_prices or not can_smooth(search.problem):
            chosen += [QUICK_CYCLE, LocalAscent()]
        chosen += [MultistartContinuation(budget.total)]
    if search.settings.keep_going or not budget.is_small:
        chosen += [IteratedLocalSearch(budget)]
    return chosen
