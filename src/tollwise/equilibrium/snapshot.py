"""An equilibrium as plain data, from which a period's model can hold it again."""

from dataclasses import dataclass
from typing import Any

from tollwise.equilibrium.base_case import BaseCase
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.views import EquilibriumView
from tollwise.model.arrays import Floats
from tollwise.model.problem import Problem


@dataclass(eq=False, repr=False)
class Snapshot:
    """The equilibrium of one period. Nothing in it is ever changed. Links are the solver's."""

    problem: Problem  # of which `layout` is one period
    layout: Layout
    threads: int
    base_case: BaseCase | None
    prices: Floats  # the period's own
    asked_gap: float
    totals: Floats  # [column of `kernels.totals`]
    volume: Floats  # [group, link]
    time: Floats  # [link]
    packed: Any  # from `Solver.pack`

    @property
    def view(self) -> EquilibriumView:
        """The equilibrium as a measure sees it."""
        base = 0.0 if self.base_case is None else self.base_case.surplus
        return EquilibriumView(self.layout, self.totals, self.volume, self.time, base)
