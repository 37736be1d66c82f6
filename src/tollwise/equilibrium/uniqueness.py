"""Find where the equilibrium does not settle the flow on a priced link, or whose flow it is.

Both are tested in the same way: change some costs slightly, both ways, and see if the flow jumps.
"""

import itertools

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.interface import supporting_gap
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.curves import shifted_curves
from tollwise.equilibrium.sensitivity import price_steps, usage_jumps
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solvers import new_solver
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import Notice
from tollwise.model.groups import same
from tollwise.model.period import Period
from tollwise.model.problem import Problem

TIE_SOLVES = 2

# Of a mean trip's cost: too small to move traffic on a congested route, and plain to a tight solve.
# At a loose gap it must be larger, or the solver would not notice it.
_NUDGE, _NUDGE_IN_GAPS = 2e-6, 10

# A jump counts if it is over this part of the link's flow, plus this part of all trips.
_JUMP_OF_FLOW, _JUMP_OF_TRIPS = 1e-2, 1e-4

_FEW_TOLLS = 40  # with more distinct tolls than this, sums of three are too many to compare
_SAME_SUM = 1e-7  # sums of tolls that agree to this part are closer than a difference's step


def links_that_can_tie(period: Period) -> Ints:
    """The open, priced links whose time can be constant. Where time rises, flow is unique."""
    links = period.priced_links
    if len(links) == 0 or all(travellers.sigma for travellers in period.classes):
        return links[:0]  # with a spread, next to nobody is indifferent to a toll
    return np.compress(period.link_times.can_tie[links] & ~period.network.closed[links], links)


def can_tie(problem: Problem) -> bool:
    """Whether there are such links in any period."""
    return any(len(links_that_can_tie(period)) for period in problem.periods)


def find_ties(snapshot: Snapshot) -> list[Notice]:
    """Nudge the time of each such link both ways, and warn if its flow jumps."""
    layout, period = snapshot.layout, snapshot.layout.period
    links, network = links_that_can_tie(period), period.network
    if len(links) == 0:
        return []
    solver, gap = new_solver(layout, snapshot.threads), supporting_gap(snapshot.asked_gap)
    if snapshot.base_case is not None:
        solver.set_demand_curves(snapshot.base_case.intercept, snapshot.base_case.slope)
    flow, trips = layout.outward(snapshot.volume.sum(axis=0)), layout.demand.trips.sum()
    charged = np.abs(snapshot.prices @ period.charges) * period.rates.sensitivity.max()
    trip_cost = flow @ (period.link_times.empty + network.base_cost + charged) / trips or 1.0
    nudge = np.zeros(len(flow))
    # Unequal nudges, so that those on two tied routes do not cancel.
    nudge[links] = np.random.default_rng(0).uniform(0.5, 1.5, len(links))
    nudge = layout.inward(nudge) * max(_NUDGE, _NUDGE_IN_GAPS * gap) * trip_cost

    volumes, times = [], []
    for sign in (1, -1):
        curves = shifted_curves(layout.curves, sign * nudge)
        solver.set_costs(curves, layout.tolls)
        solver.reset()
        batch = solver.solve(snapshot.prices[None], gap)
        if not batch.totals[0, totals.GAP] <= _NUDGE * 1e-2 + gap:
            message = (
                f"it could not be told whether the flow on priced link(s) "
                f"{network.describe_links(links)} is unique: an equilibrium stalled."
            )
            return [Notice("equilibrium_stalled", message)]
        volumes.append(batch.volume[0].sum(axis=0))
        times.append(batch.time[0] - (curves.empty - layout.curves.empty))
    # Traffic that only responds to the nudge moves until congestion has made up for it.
    moved = volumes[1] - volumes[0]
    if (times[1] - times[0]) @ moved > nudge @ np.abs(moved):
        return []

    seen = np.vstack([flow, layout.outward(np.array(volumes))])[:, links]
    least, most = seen.min(axis=0), seen.max(axis=0)
    tied = most - least > _JUMP_OF_FLOW * most + _JUMP_OF_TRIPS * trips
    if not tied.any():
        return []
    first = int(np.argmax(tied))
    message = (
        f"the flow on priced link(s) {network.describe_links(links[tied])} is not unique: routes "
        f"of constant time tie here, and the first may carry from {least[first]:,.6g} to "
        f"{most[first]:,.6g}. The result takes one such split. Charge a little less to be sure of "
        "the traffic, or give these links a capacity."
    )
    return [Notice("flow_not_unique", message)]


def class_flows_can_jump(snapshot: Snapshot) -> bool:
    """Return whether the slightest change in the prices would sort travellers onto other routes.

    That happens where two routes have equal tolls and equal times, for travellers who value time
    differently. Link totals are unique there, but who is on which route is not. Derivatives then
    have two sides, and an adjoint would depend on where the solver happened to start.
    """
    period, prices = snapshot.layout.period, snapshot.prices
    felt = period.rates.sensitivity
    if not period.has_spread and (len(felt) == 1 or same(felt, felt[0])):
        return False
    if not _tolls_can_be_equal(period, prices):
        return False
    model, gap = PeriodModel.holding(snapshot), supporting_gap(snapshot.asked_gap)
    up, down = price_steps(model.solver, gap)
    if not down.all():  # there is no other side to compare with, as at a price of zero
        return True
    step = up * np.random.default_rng(0).uniform(0.2, 1.0, len(up))  # unequal, to break every tie
    above, below = model.solve(np.array([prices + step, prices - step]), gap).usage
    return bool(usage_jumps(above, below, gap))


def _tolls_can_be_equal(period: Period, prices: Floats) -> bool:
    """Return whether a few tolls add up to the same as a few others, only at these very prices.

    Two routes seldom differ by more than a few tolled links. At prices with no such coincidence,
    which are nearly all prices, no solve is needed to rule out a tie.
    """
    other_prices = prices + np.random.default_rng(0).uniform(1, 2, len(prices))
    both = np.array([prices, other_prices])
    on_links = (both * ~period.per_trip) @ period.charges + period.fixed_toll
    # Each distinct toll, zero among them, at these prices and at the other prices.
    tolls = np.unique(np.hstack([on_links, both[:, period.per_trip], [[0], [0]]]), axis=1)
    terms = 3 if tolls.shape[1] <= _FEW_TOLLS else 2
    chosen = np.array(list(itertools.combinations_with_replacement(range(tolls.shape[1]), terms)))
    here, there = tolls[:, chosen].sum(axis=2)
    order = np.argsort(here)
    equal_here = np.diff(here[order]) <= _SAME_SUM * np.abs(tolls[0]).max()
    return bool((equal_here & (np.abs(np.diff(there[order])) > 1e-9 * np.abs(there).max())).any())
