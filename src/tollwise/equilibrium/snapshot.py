"""An equilibrium as plain data, from which an engine can hold it again."""

from typing import TYPE_CHECKING, NamedTuple

from tollwise.equilibrium.base_case import BaseCase
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solver import PackedFlows
from tollwise.model.arrays import Floats

if TYPE_CHECKING:
    from tollwise.equilibrium.route_solver import PackedRoutes


class Snapshot(NamedTuple):
    """Nothing in it is ever written to. Links are the solver's."""

    layout: Layout
    threads: int
    base_case: BaseCase | None
    prices: Floats
    asked_gap: float
    totals: Floats  # [column of `kernels.totals`]
    volume: Floats  # [group, link]
    time: Floats  # [link]
    packed: "PackedFlows | PackedRoutes"
