"""Attribute an equilibrium's flows to classes and to origin-destination pairs.

An equilibrium fixes the total flow on each link, but not who takes which of several equally cheap
routes. The *sharing rule* settles that: travellers use such routes in the same proportions (see
`Solver.share_routes`). The *misfit* is the fraction of the flow that could not be brought to follow
the rule. The tables, skims and select-link analysis all start here, and so agree.

The solver holds flows by *group*, which is a set of classes that always choose the same routes. Its
first class is its *lead*. A `Snapshot` holds one period's solved equilibrium.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.sharing import FIT_WORK, TABLE_FIT_WORK, TOLERABLE_MISFIT
from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.demand.travel_class import TravelClass

# After routes are shared, revenue, time and link flows must match the result's to this fraction.
_AGREEMENT = 1e-6


class Member(NamedTuple):
    """A class of travellers, and where to find its part of the solver's arrays."""

    travellers: TravelClass
    group: int
    pairs: slice  # the group's origin-destination pairs, among those of all groups
    vehicles: float  # the class's vehicles in one passenger-car unit of the group's flow


def members(layout: Layout) -> Iterator[Member]:
    """Yield each class, in the scenario's order. A class with no trips has no pairs or vehicles."""
    by_name = {
        travellers.name: Member(travellers, number, layout.pairs[number], float(vehicles))
        for number, group in enumerate(layout.period.groups)
        for travellers, vehicles in zip(group.classes, group.vehicles, strict=True)
    }
    for travellers in layout.period.classes:
        yield by_name.get(travellers.name, Member(travellers, 0, slice(0), 0.0))


def attributed(snapshot: Snapshot) -> tuple[PeriodModel, float]:
    """Return a new model that holds a snapshot's flows after the sharing rule, and the misfit.

    The rule is followed only as far as it leaves the result's link totals and revenue as they are.
    """
    model = PeriodModel.holding(snapshot)
    solver, vehicles = model.solver, model.period.rates.vehicles
    everyone = np.ones(len(vehicles), dtype=bool)
    if model.shares_routes:  # the solve has applied the rule, and has reported its misfit
        if model.period.by_route:  # a snapshot of routes leaves out their sharing
            solver.share_routes(snapshot.asked_gap, True, FIT_WORK)
        return model, 0.0
    if model.period.by_route:
        return model, solver.even_out(everyone)
    if len(vehicles) > 1:  # classes tie on routes with equal tolls, and not only on free ones
        batch = solver.share_routes(snapshot.asked_gap, True, TABLE_FIT_WORK)
        misfit = float(batch.totals[0, totals.MISFIT])
    else:
        misfit = solver.even_out(everyone)
    if len(vehicles) == 1 or _adds_up(solver, snapshot):
        return model, misfit
    # Sharing among all groups changed a total. So share only among groups whose vehicles are of one
    # size, which can always trade routes with no change to any total.
    model.restore(snapshot)
    return model, max(solver.even_out(vehicles == size) for size in np.unique(vehicles))


def misfit_notices(misfit: float) -> list[Notice]:
    """Return a warning if so large a misfit would show in the tables."""
    if misfit <= TOLERABLE_MISFIT:
        return []
    message = (
        f"in the tables by class and by pair, about {misfit:.2%} of the flow is not shared between "
        "equal routes by the usual rule, since that fit was cut short. Totals by link are not "
        "affected."
    )
    return [Notice("sharing_inexact", message)]


def _adds_up(solver: Solver, snapshot: Snapshot) -> bool:
    """Return whether a solver's flows still give a snapshot's revenue, time and link totals."""
    rates, trips = snapshot.period.rates, solver.by_pair()[0]
    change = solver.load(trips) - snapshot.flow
    charges = snapshot.layout.charges(snapshot.prices, rates.payers)
    time_change = solver.state.traffic.time - snapshot.time
    paid = (snapshot.flow * np.abs(charges)).sum()
    travel_time = rates.vehicles @ (change @ snapshot.time + snapshot.flow @ time_change)
    return bool(
        abs((change * charges).sum()) <= _AGREEMENT * paid
        and abs(travel_time) <= _AGREEMENT * snapshot.travel_time
        and np.abs(change.sum(axis=0)).max() <= _AGREEMENT * trips.sum()
    )


def pair_means(solver: Solver, only_time: bool = False) -> dict[str, Floats]:
    """Return what a trip of each pair takes and pays, as means over the routes in use.

    "time" includes turn penalties, "cost" is the generalised cost, and "toll" is paid in prices.
    Tolls are in units of time, at the value of time of each group's lead class; `of_class` turns
    them into money. With `only_time`, distance and tolls are left at 0, which saves work.
    """
    layout, period, (trips, cost) = solver.layout, solver.layout.period, solver.by_pair()
    leads = [group.lead for group in period.groups]
    assert solver.prices is not None

    def skim(values: Floats) -> Floats:
        return solver.skim(values) if values.any() and not only_time else np.zeros(len(trips))

    fixed = [layout.inward(period.fixed_tolls_of(lead)) / lead.value_of_time for lead in leads]
    return {
        "time": solver.skim(np.tile(solver.state.traffic.time, (len(leads), 1))),
        "distance": skim(np.tile(layout.inward(period.network.length), (len(leads), 1))),
        "toll": skim(layout.charges(solver.prices, period.rates.sensitivity)),
        "fixed_toll": skim(np.array(fixed)),
        "cost": cost,
    }


def of_class(means: dict[str, Floats], pairs: slice, travellers: TravelClass) -> dict[str, Floats]:
    """Return the part of `pair_means` that belongs to one class, with its tolls in money."""
    return {
        name: values[pairs] * (travellers.value_of_time if name.endswith("toll") else 1)
        for name, values in means.items()
    }
