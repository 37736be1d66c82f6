"""What a trip of each pair takes and pays, as means over the routes in use."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.protocol import Solver
from tollwise.model.arrays import Floats


class PairMeans(NamedTuple):
    """By the solver's pairs. Tolls are in time, at the value of time of the group's lead."""

    time: Floats  # with turn penalties
    distance: Floats
    toll: Floats  # in prices
    fixed_toll: Floats
    cost: Floats

    def of_class(self, pairs: slice, value_of_time: float) -> dict[str, Floats]:
        """Those of one class, by name, with its tolls in money."""
        return {
            name: values[pairs] * (value_of_time if name.endswith("toll") else 1)
            for name, values in self._asdict().items()
        }


def pair_means(solver: Solver, only_time: bool = False) -> PairMeans:
    """At a solver's equilibrium. With `only_time`, tolls and distance are left at 0."""
    layout, period, (trips, cost) = solver.layout, solver.layout.period, solver.by_pair()
    leads = [group.lead for group in period.groups]
    assert solver.prices is not None

    def skim(values: Floats) -> Floats:
        return solver.skim(values) if values.any() and not only_time else np.zeros(len(trips))

    fixed = [layout.inward(period.fixed_tolls_of(own)) / own.value_of_time for own in leads]
    return PairMeans(
        time=solver.skim(np.tile(solver.state.traffic.time, (len(leads), 1))),
        distance=skim(np.tile(layout.inward(period.network.length), (len(leads), 1))),
        toll=skim(layout.charges(solver.prices, period.rates.sensitivity)),
        fixed_toll=skim(np.array(fixed)),
        cost=cost,
    )
