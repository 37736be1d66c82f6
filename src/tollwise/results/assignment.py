"""`Assignment`, the public way to solve a problem's equilibrium at prices that the user gives.

It checks the arguments, solves on the same model that a search uses, and returns a `Flows`.
"""

from collections.abc import Callable

from tollwise.core.errors import ConvergenceError, positive_number
from tollwise.core.threads import count_threads
from tollwise.equilibrium.lower_level import DEFAULT_GAP
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.model.problem import PriceValues, Problem
from tollwise.results.flows import Flows


class Assignment:
    """Solves a problem's Wardrop equilibrium at any prices. Each solve starts from the one before.

    One `Assignment` must not be used by two threads at once.

    Args:
        problem: The problem, from `load` or `build`.
        threads: How many threads share the work on a large network. None is one for each core.
        progress: Called with the relative gap after each round, on a large network.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int | None = 1,
        *,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._model = lower_level(problem, count_threads(threads), for_search=False)
        if progress is not None:
            self._model.report_gaps(progress)

    def solve(self, prices: PriceValues | None = None, gap: float = DEFAULT_GAP) -> Flows:
        """Return the equilibrium at some prices.

        Args:
            prices: In the scenario's money: a sequence in the order of `problem.price_names`, or a
                mapping from names. Unnamed prices sit at their min.
            gap: The relative gap to reach: the cost paid above that of shortest routes, as a part
                of the cost paid.

        Raises:
            InputError: If a price is unknown or not finite, or makes a link's cost negative.
            ConvergenceError: If the gap stalls above `gap`.
        """
        vector, gap = self._model.problem.price_vector(prices), positive_number("gap", gap)
        flows = Flows(self._model, vector, gap)
        if not flows.relative_gap <= gap:
            raise ConvergenceError(
                f"the equilibrium stalled at a relative gap of {flows.relative_gap:.1e}, short of "
                f"{gap:.1e}. Ask for a larger gap, and check the network for extreme times, "
                "capacities or powers."
            )
        return flows
