"""A result's flows, with routes shared among origins and classes by the rule of `sharing.py`.

Tables by pair and by class, skims and select-link analysis all read these, and so agree.
"""

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.protocol import Solver
from tollwise.equilibrium.sharing import FIT_WORK, TABLE_FIT_WORK, TOLERABLE_MISFIT
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.errors import Notice

_AGREEMENT = 1e-6  # how closely the tables must add up to the result's own totals


def attributed(snapshot: Snapshot) -> tuple[PeriodModel, float]:
    """Return a new model that holds a snapshot's flows, shared by the rule; and the misfit.

    The rule is followed as far as it leaves the result's link totals and revenue as they are.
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
    if len(vehicles) > 1 and not snapshot.prices.all():  # at a price of zero, all classes tie
        batch = solver.share_routes(snapshot.asked_gap, True, TABLE_FIT_WORK)
        misfit = float(batch.totals[0, totals.MISFIT])
    else:
        misfit = solver.even_out(everyone)
    if len(vehicles) == 1 or _adds_up(solver, snapshot):
        return model, misfit
    # Groups of equal road space can always trade routes with no change to any total.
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
    rates, trips = snapshot.layout.period.rates, solver.by_pair()[0]
    change = solver.load(trips) - snapshot.volume
    charges = snapshot.layout.charges(snapshot.prices, rates.payers)
    time_change = solver.state.traffic.time - snapshot.time
    paid = (snapshot.volume * np.abs(charges)).sum()
    travel_time = rates.vehicles @ (change @ snapshot.time + snapshot.volume @ time_change)
    return bool(
        abs((change * charges).sum()) <= _AGREEMENT * paid
        and abs(travel_time) <= _AGREEMENT * snapshot.totals[totals.TRAVEL_TIME]
        and np.abs(change.sum(axis=0)).max() <= _AGREEMENT * trips.sum()
    )
