"""Find where an equilibrium is not unique in a way that matters to the result.

`find_ties` warns if the total flow on a priced link is not unique, which can happen where routes of
constant time cost the same. `class_flows_can_jump` tells `PeriodFlows` if link totals are unique
but their split among classes is not, so that a rise and a fall in a price have different slopes.
Both tests change some costs slightly in each direction, and see if the flow jumps. A *spread* is a
distribution of values of time.
"""

import itertools

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.assignment.shared.curves import shifted_curves
from tollwise.assignment.solvers import new_solver
from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import Notice
from tollwise.core.formatting import counted
from tollwise.equilibrium.lower_level import supporting_gap
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.sensitivity import price_steps, usage_jumps
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.demand.groups import same
from tollwise.model.period import Period
from tollwise.model.problem import Problem

# `find_ties` solves this many equilibria, which a search must allow for in its budget.
TIE_SOLVES = 2

# A link's time is perturbed by about this fraction of a mean trip's cost. That is too small to move
# traffic on a congested route, and still plain to a tight solve.
_PERTURBATION = 2e-6
# The fraction is at least this multiple of the gap, or a loose solve would not notice it.
_PERTURBATION_IN_GAPS = 10

# A change in a link's flow is a jump if it exceeds this fraction of that flow, plus an allowance.
_JUMP_OF_FLOW = 1e-2
# The allowance is this fraction of all trips, so that a change on a nearly empty link is no jump.
_JUMP_OF_TRIPS = 1e-4

# `_tolls_can_be_equal` compares sums of three tolls. With more distinct tolls than this, those sums
# are too many, so it compares sums of two.
_FEW_TOLLS = 40
# The sums of two grow with the square of the distinct tolls, and thousands of those would fill
# memory. With more than this, no sums are compared, and the solves decide whether there is a tie.
_MANY_TOLLS = 500
# Sums that agree to this fraction of the largest toll are closer than a finite difference's step.
_SAME_SUM = 1e-7


def links_that_can_tie(period: Period) -> Ints:
    """Return the open, priced links whose time can be constant. Elsewhere flow is unique."""
    links = period.priced_links
    if len(links) == 0 or all(travellers.sigma for travellers in period.classes):
        return links[:0]  # with a spread, next to nobody is indifferent to a toll
    return np.compress(period.link_times.can_tie[links] & ~period.network.closed[links], links)


def can_tie(problem: Problem) -> bool:
    """Return whether the flow on a priced link could fail to be unique in any period."""
    return any(len(links_that_can_tie(period)) for period in problem.periods)


def find_ties(snapshot: Snapshot) -> list[Notice]:
    """Return a warning if a priced link's flow jumps when its time is shifted up and down."""
    layout, period = snapshot.layout, snapshot.period
    links, network = links_that_can_tie(period), period.network
    if len(links) == 0:
        return []
    solver, gap = new_solver(layout, snapshot.threads), supporting_gap(snapshot.asked_gap)
    if snapshot.base_case is not None:
        solver.set_demand_curves(snapshot.base_case.intercept, snapshot.base_case.slope)
    flow, trips = snapshot.link_flow, layout.demand.trips.sum()
    charged = np.abs(snapshot.prices @ period.charges) * period.rates.sensitivity.max()
    trip_cost = flow @ (period.link_times.empty + network.base_cost + charged) / trips or 1.0
    shift = np.zeros(len(flow))
    # The shifts are unequal, so that those on two tied routes do not cancel.
    shift[links] = np.random.default_rng(0).uniform(0.5, 1.5, len(links))
    shift = layout.inward(shift) * max(_PERTURBATION, _PERTURBATION_IN_GAPS * gap) * trip_cost

    volumes, times = [], []
    for sign in (1, -1):
        curves = shifted_curves(layout.curves, sign * shift)
        solver.set_costs(curves, layout.tolls)
        solver.reset()
        batch = solver.solve(snapshot.prices[None], gap)
        # A stall does no harm if the gap is still far smaller than the shift.
        if not batch.totals[0, totals.GAP] <= _PERTURBATION * 1e-2 + gap:
            message = (
                "an equilibrium stalled, so it could not be told whether the flow is unique on "
                f"{counted(len(links), 'priced link')} ({network.describe_links(links)})."
            )
            return [Notice("equilibrium_stalled", message)]
        volumes.append(batch.volume[0].sum(axis=0))
        times.append(batch.time[0] - (curves.empty - layout.curves.empty))
    # Without a tie, traffic moves only until congestion has made up for the shift in time.
    moved = volumes[1] - volumes[0]
    if (times[1] - times[0]) @ moved > shift @ np.abs(moved):
        return []

    seen = np.vstack([flow, layout.outward(np.array(volumes))])[:, links]
    least, most = seen.min(axis=0), seen.max(axis=0)
    tied = most - least > _JUMP_OF_FLOW * most + _JUMP_OF_TRIPS * trips
    if not tied.any():
        return []
    first = int(np.argmax(tied))
    message = (
        f"the flow on {counted(tied.sum(), 'priced link')} ({network.describe_links(links[tied])}) "
        "is not unique: routes of constant time tie here, and the first link may carry from "
        f"{least[first]:,.6g} to {most[first]:,.6g}. The result takes one such split. Charge a "
        "little less to be sure of the traffic, or give these links a capacity."
    )
    return [Notice("flow_not_unique", message)]


def class_flows_can_jump(snapshot: Snapshot) -> bool:
    """Return whether the slightest change in the prices would sort travellers onto other routes.

    That happens where two routes have equal tolls and equal times, for travellers who value time
    differently. Link totals are unique there, but who is on which route is not. Derivatives then
    have two sides, and an adjoint would depend on where the solver happened to start.
    """
    period, prices = snapshot.period, snapshot.prices
    worth = period.rates.sensitivity  # [group, price] the time that a unit of price is worth
    if not period.has_spread and (len(worth) == 1 or same(worth, worth[0])):
        return False
    if not (_tolls_can_be_equal(period, prices) and _equal_tolls_may_be_in_use(snapshot)):
        return False
    model, gap = PeriodModel.holding(snapshot), supporting_gap(snapshot.asked_gap)
    steps, can_fall = price_steps(model.solver, gap)
    if not can_fall.all():  # there is no other side to compare with, as at a price of zero
        return True
    steps *= np.random.default_rng(0).uniform(0.2, 1.0, len(steps))  # unequal, to break every tie
    above, below = model.solve(np.array([prices + steps, prices - steps]), gap).usage
    return bool(usage_jumps(above, below, gap))


def _equal_tolls_may_be_in_use(snapshot: Snapshot) -> bool:
    """Return whether travellers may be split between routes whose tolls are equal by coincidence.

    Where times depend on flow, two routes tie in time only if some travellers are split between
    them. A solver that lists its routes can tell whether any are, which spares two solves.
    """
    layout, period = snapshot.layout, snapshot.period
    if not period.by_route or period.link_times.can_tie[period.priced_links].any():
        return True
    solver, ones = PeriodModel.borrowed(snapshot).solver, np.ones_like(layout.tolls.payers)
    tolls = layout.charges(snapshot.prices, ones)[0] + layout.inward(period.fixed_toll)
    change = layout.charges(np.random.default_rng(0).uniform(1, 2, len(period.prices)), ones)[0]
    differences = solver.differences_in_use(np.vstack([tolls, change]))
    assert differences is not None
    are_equal = np.abs(differences[0]) <= _SAME_SUM * np.abs(tolls).max()
    return bool((are_equal & (np.abs(differences[1]) > 1e-9 * change.max())).any())


def _tolls_can_be_equal(period: Period, prices: Floats) -> bool:
    """Return whether a few tolls add up to the same as a few others, only at these very prices.

    Two routes seldom differ by more than a few tolled links. At prices with no such coincidence,
    which are nearly all prices, no solve is needed to rule out a tie.
    """
    other_prices = prices + np.random.default_rng(0).uniform(1, 2, len(prices))
    price_rows = np.array([prices, other_prices])
    on_links = (price_rows * ~period.per_trip) @ period.charges + period.fixed_toll
    # Each distinct toll, zero among them, at these prices and at the other prices.
    tolls = np.unique(np.hstack([on_links, price_rows[:, period.per_trip], [[0], [0]]]), axis=1)
    if tolls.shape[1] > _MANY_TOLLS:
        return True
    terms = 3 if tolls.shape[1] <= _FEW_TOLLS else 2
    chosen = np.array(list(itertools.combinations_with_replacement(range(tolls.shape[1]), terms)))
    here, there = tolls[:, chosen].sum(axis=2)
    order = np.argsort(here)
    equal_here = np.diff(here[order]) <= _SAME_SUM * np.abs(tolls[0]).max()
    # Sums that are also equal at the other prices are equal at all prices, and are no coincidence.
    return bool((equal_here & (np.abs(np.diff(there[order])) > 1e-9 * np.abs(there).max())).any())
