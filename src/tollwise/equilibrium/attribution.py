"""A result's flows, with routes shared among origins and classes by the rule of `sharing.py`.

Tables by pair and by class, skims and select-link analysis all read these, and so agree.
"""

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.protocol import Solver
from tollwise.equilibrium.sharing import FIT_WORK
from tollwise.equilibrium.snapshot import Snapshot

_AGREEMENT = 1e-6  # how closely the tables must add up to the result's own totals
TABLE_FIT_WORK = FIT_WORK // 6  # here a fit only says whose flow is whose, and changes no total


def attributed(snapshot: Snapshot) -> tuple[PeriodModel, float]:
    """A new model that holds them, and the misfit. The rule goes as far as leaves the totals."""
    model = PeriodModel.holding(snapshot)
    solver, vehicles = model.solver, model.period.rates.vehicles
    if model.shares_routes:  # every solve has applied the rule already
        return model, 0.0
    if len(vehicles) > 1 and not snapshot.prices.all():  # at a price of zero, all classes tie
        batch = solver.share_routes(snapshot.asked_gap, True, TABLE_FIT_WORK)
        misfit = float(batch.totals[0, totals.MISFIT])
    else:
        misfit = solver.even_out(np.ones(len(vehicles), dtype=bool))
    if len(vehicles) == 1 or _adds_up(solver, snapshot):
        return model, misfit
    # Groups of equal road space can always trade routes with no change to any total.
    model.restore(snapshot)
    return model, max(solver.even_out(vehicles == own) for own in np.unique(vehicles))


def _adds_up(solver: Solver, snapshot: Snapshot) -> bool:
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
