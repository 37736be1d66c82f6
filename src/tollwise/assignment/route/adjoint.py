"""The route solver's adjoint: how an equilibrium responds to a small rise in costs.

A traveller's cost is `time + theta * money`, where `theta` is one over their value of time. A
*spread* is a distribution of values of time within a *group* of classes. A rise in costs is given
here as *terms*: for each power of `theta`, an array by group and link, which each traveller feels
times that power. Time has the power 0 and money 1. The power -1 serves measures that count time at
each traveller's value of it.

Flow shifts on *PASs*, the pairs of alternative segments by which routes in use differ. If the
segments differ in money, the travellers who shift are those who are indifferent, so they all have
one `theta`. With elastic demand trips also leave each *cell*, which is an entry of `Demand`.

The response is symmetric, since it is the second derivative of the least value of Beckmann's
objective. So the derivative of a weighted flow by a price is the change in that price's
`theta`-weighted flow when costs rise by the weights. One linear solve gives it for all prices.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tollwise.assignment.jit import prepare
from tollwise.assignment.route.kernels import response
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.gap import Offers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.master import WEAK_BELOW, MasterProblem
from tollwise.assignment.route.rounds import RouteRounds
from tollwise.assignment.route.spreads import cell_portions
from tollwise.assignment.shared.elastic_response import Routing, crowding, trips_response
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats

# If the turns between weak and strong PASs make little progress, fewer PASs count as weak. These
# are the successive limits, as parts of `WEAK_BELOW`.
_WEAK_LIMITS = (1.0, 0.03, 0.0)

# A solve has converged if its relative residual is under this, or under 100 times the tolerance.
_CONVERGED = 1e-5

# The linear solve is taken no further than this many times the equilibrium's relative gap, since
# the slopes that it rests on are no more exact than that.
_TOLERANCE_IN_GAPS = 100

# If the rises on two segments cancel to this fraction of their size, nothing is left to solve for.
_NEGLIGIBLE = 1e-6


class Response(NamedTuple):
    """The change in an equilibrium, by group and link."""

    flow: Floats
    felt: Floats  # the same, with each traveller of a spread weighted by their theta
    converged: bool


class Linearisation:
    """The routes in use at one equilibrium, with their slopes. The next solve outdates it."""

    def __init__(self, layout: RouteLayout, state: State, rounds: RouteRounds, gap: float) -> None:
        self._layout, self._state, self._rounds, self._gap = layout, state, rounds, gap
        master, routes = rounds.master, rounds.routes
        is_used = routes.flow > 0
        offers = [
            Offers(transfers, choices[is_used[choices[:, s.OTHER]]])
            for transfers, choices in rounds.offers
        ]
        master.gather(state, rounds.costs, rounds.people, routes.tables, offers)
        self._pas, self._grades = pas, grades = master.pas, master.grades
        self._congestion = np.empty(pas.size[0])  # [pas] the sum of its links' slopes
        response.measure_slopes(pas, grades, state.traffic.slope, self._congestion)
        # Flow that one more Newton step would clear off the dearer segment does not count as use of
        # that segment.
        on_dearer = np.where(grades.saving < 0, *pas.max_shift[: pas.size[0], ::-1].T)
        is_balanced = np.abs(grades.saving) < self._congestion * on_dearer
        self._in_use = np.where(grades.money != 0, grades.money_slope > 0, is_balanced)
        self._converged = True

    def differences_in_use(self, by_link: Floats) -> Floats:
        """Return a link value's sum over segment A less that over B, for each PAS in use."""
        return self._differences(np.tile(by_link, (len(self._layout.pairs), 1)))[self._in_use]

    def respond(
        self, terms: dict[int, Floats], by_trips: Floats | float, tolerance: float
    ) -> Response:
        """Return the response to a rise in costs, with a further rise `by_trips` for each cell."""
        state, routes = self._state, self._rounds.routes
        self._converged, tolerance = True, max(tolerance, _TOLERANCE_IN_GAPS * self._gap)
        shift = self._shifts(terms, tolerance)
        flow = felt = np.zeros_like(state.traffic.volume)
        if self._layout.period.elastic:
            on_routes = self._portions(0)
            routing = Routing(
                reroute=lambda rise: self._flows(self._shifts({0: rise}, tolerance)),
                skim=lambda by_link: routes.sum_along(by_link) @ on_routes,
                load=lambda trips: routes.load(on_routes @ trips),
            )
            rise = by_trips + routing.skim(crowding(state, self._flows(shift)))
            for power, term in terms.items():
                rise = rise + routes.sum_along(term) @ self._portions(power)
            trips, finished = trips_response(state, self._layout.cells, routing, rise, tolerance)
            flow, felt = routing.load(trips), routes.load(self._portions(1) @ trips)
            shift += self._shifts({0: crowding(state, flow)}, tolerance)
            self._converged &= finished
        felt = felt + self._flows(shift * self._of_shifted(1))
        return Response(flow + self._flows(shift), felt, self._converged)

    def _shifts(self, terms: dict[int, Floats], tolerance: float) -> Floats:
        """Return the shift on each PAS for a rise in costs, with the trips held fixed."""
        money_slope, in_use = self._grades.money_slope, self._in_use
        saving, size = np.zeros(len(in_use)), 0.0
        for power, term in terms.items():
            weight = self._of_shifted(power) if power else 1.0
            saving += weight * self._differences(term)
            size += np.abs(term).max() * np.mean(np.abs(weight) * in_use) if in_use.any() else 0.0
        scale = np.abs(saving[in_use]).sum() + _NEGLIGIBLE * size * len(in_use)
        shift, merged = np.zeros(len(in_use)), self._rounds.master.merged
        slopes = self._state.traffic.slope, money_slope, self._congestion + money_slope
        for limit in _WEAK_LIMITS:
            is_weak = self._congestion < limit * WEAK_BELOW * money_slope
            weak, strong = (np.flatnonzero(in_use & kind).copy() for kind in (is_weak, ~is_weak))
            given = self._pas, merged, weak, strong, *slopes, saving
            residual = response.respond(*given, tolerance * scale, shift)
            if residual <= tolerance * scale or len(weak) == 0:
                break
        self._converged &= bool(residual <= max(100 * tolerance, _CONVERGED) * scale)
        return shift

    def _of_shifted(self, power: int) -> Floats:
        """Return, for each PAS, `theta ** power` of the travellers who shift. The power is 1 or -1.

        Between segments of equal money, anyone on them may shift, so they all count by their flow.
        """
        rounds, grades, count = self._rounds, self._grades, len(self._in_use)
        members, flow = rounds.master.members, rounds.routes.flow
        if power > 0:
            by_route = flow * rounds.routes.tables.values[:, s.THETA] / rounds.money_unit
        else:
            by_route = rounds.routes.weigh(self._layout.worth, self._state.demand.trips, -1)
        sums, flows = (
            np.bincount(members[:, s.PAS], amount[members[:, s.ROUTE]], count)
            for amount in (by_route, flow)
        )
        values, graded = sums / (flows + 1e-300), grades.money != 0
        theta = -grades.money_time[graded] / (grades.money[graded] * rounds.money_unit)
        values[graded] = theta**power
        return np.asarray(values * self._layout.has_spread[self._pas.group[:count]])

    def _differences(self, by_link: Floats) -> Floats:
        by_pas = np.empty(len(self._in_use))
        response.differences(self._pas, np.ascontiguousarray(by_link, np.float64), by_pas)
        return by_pas

    def _flows(self, shift: Floats) -> Floats:
        """Return the change of flow, by group and link, that a shift on each PAS makes."""
        by_link = np.zeros_like(self._state.traffic.volume)
        response.add_shifts(self._pas, shift, by_link)
        return by_link

    def _portions(self, power: int) -> csr_array:
        return cell_portions(self._layout, self._rounds.routes.tables, power)


def prepare_adjoint(master: MasterProblem) -> None:
    """Compile or load the kernels of the adjoint."""
    row, table, numbers = np.zeros(0), np.zeros((0, 0)), np.zeros(0, dtype=np.int64)
    pas = master.pas
    prepare(response.measure_slopes, pas, master.grades, row, row)
    prepare(response.differences, pas, table, row)
    prepare(response.add_shifts, pas, row, table)
    prepare(response.respond, pas, master.merged, numbers, numbers, row, row, row, row, 0.0, row)
