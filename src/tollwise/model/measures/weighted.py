"""A weighted sum of measures, such as revenue less a multiple of travel time.

The sum is itself a `Measure`. Its gradient therefore takes one adjoint solve (the linear system
that carries partial derivatives through the equilibrium), and not one for each term.
"""

from collections.abc import Sequence

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials
from tollwise.model.period import Period


class WeightedSum(Measure):
    """The sum of some measures, each times its weight."""

    label = "Weighted sum"

    def __init__(self, terms: Sequence[tuple[float, Measure]]) -> None:
        self._weights = [weight for weight, _ in terms]
        self._measures = [measure for _, measure in terms]
        self.needs_base_case = any(measure.needs_base_case for measure in self._measures)
        self.of_link_totals = all(measure.of_link_totals for measure in self._measures)

    def value(self, equilibrium: Equilibrium) -> Floats:
        return self._weighted([measure.value(equilibrium) for measure in self._measures])

    def partials(self, margins: Margins) -> Partials:
        by_kind = zip(*(measure.partials(margins) for measure in self._measures), strict=True)
        return Partials(*map(self._weighted, by_kind))

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        return any(measure.depends_on_sharing(period, a, b) for measure in self._measures)

    def _weighted(self, values: Sequence[Floats | float]) -> Floats:
        """Return the weighted sum of `values`, which has one entry for each measure."""
        return np.asarray(sum(w * value for w, value in zip(self._weights, values, strict=True)))
