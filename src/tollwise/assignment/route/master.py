"""The route solver's master problem: choose how much flow to move between the known routes.

A *PAS* is a pair of alternative segments: the links by which two routes differ. Many pairs of zones
have routes that differ by the same PAS, so the master problem has one variable for each PAS, its
*shift*. It minimises Beckmann's objective over those shifts.

A PAS is *graded* if its segments differ in money, for a class with a distribution of values of
time. As flow shifts on it, the traveller who is indifferent changes, and that alone would bring it
into balance. On a network with many tolls, most graded PASs are long and carry little flow, so
congestion hardly helps to balance them. These *weak* PASs are balanced one at a time, by all
threads at once. The few *strong* ones get Newton steps. The two kinds take turns.

The constants in this file affect speed alone, since `RouteRounds` measures the true gap.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.origin.storage import new_pas_set
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.flow_shifting import switch, transfer
from tollwise.assignment.route.kernels.gap import Offers
from tollwise.assignment.route.kernels.grading import measure_offers, sort_knots
from tollwise.assignment.route.kernels.loops import remove_loops
from tollwise.assignment.route.kernels.pool import join
from tollwise.assignment.route.kernels.segments import find_members
from tollwise.assignment.route.kernels.state import Costs, Routes, Transfers, Travellers
from tollwise.assignment.route.kernels.strong import balance_strong
from tollwise.assignment.route.kernels.weak import Links, relax_weak
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.pas import clear
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.threads import Team

# A graded PAS is weak if its links' slopes add up to less than this part of its money's slope. A
# smaller value saves turns, but makes each Newton step dearer.
WEAK_BELOW = 0.1

# Each of these gives the most Newton steps in a solve, and the part of its excess cost that one
# step aims to leave. Where most PASs are weak, their turn brings about a sixth of the excess back,
# so steps are many and rough. Elsewhere the offers limit the progress, and a new round is worth
# more than a second step.
_AMONG_WEAK, _AMONG_STRONG = (4, 0.1), (1, 0.03)

# With fewer PASs than this, a step takes far less time than Python needs for a round. No PAS then
# counts as weak, and the steps are these.
_FEW, _AMONG_FEW = 200, (4, 0.01)

# The quadratic of one Newton step gets this many iterations.
_ITERATIONS = 20

# After this many stalled rounds no PAS counts as weak, since a step on one is only approximate.
_STALLS_WITH_WEAK = 3

# There is space at first for this many PASs, and for a mean of this many links in each. Space that
# is never written costs no memory, and it grows if it runs out.
_FIRST_CAPACITY, _LINKS_IN_A_PAS = 64, 128


class MasterProblem:
    """Holds the PASs of one solver. A round calls `gather`, `solve` and `apply` in turn.

    Attributes:
        pas: The PASs of the offers that were last gathered.
        merged: Space for the same PASs on fewer links.
        grades: The money and the travellers of each PAS.
        members: The switches between segments of equal money that those offers allow.
    """

    members: Ints
    grades: Grades
    _transfers: Transfers

    def __init__(self, team: Team, link_type: Any) -> None:
        self._team, self._new_set = (
            team,
            partial(new_pas_set, mean_links=_LINKS_IN_A_PAS, link_type=link_type),
        )
        self.pas, self._last = self._new_set(_FIRST_CAPACITY), self._new_set(_FIRST_CAPACITY)
        self.merged = new_pas_set(_FIRST_CAPACITY, _LINKS_IN_A_PAS)

    def gather(
        self,
        state: State,
        costs: Costs,
        people: Travellers,
        routes: Routes,
        offers: Sequence[Offers],
        moving: Flags | None = None,
    ) -> None:
        """Find the PASs of some offers, and how much flow can move on each.

        If `moving` is given, only the offers to the routes that it flags are taken.
        """

        def select_and_cut(part: Offers) -> tuple[Ints, Floats, Ints]:
            (ids, values), choices = part
            if moving is not None:
                rows = np.flatnonzero(moving[ids[:, s.ROUTE]])
                ids, values = ids.take(rows, axis=0), values.take(rows, axis=0)
                choices = np.compress(moving[choices[:, s.ROUTE]], choices, axis=0)
            return ids, values, find_members(routes, people.group, state.graph, costs, choices)

        team = self._team
        ids, values, self.members = map(
            _joined, zip(*team.map(select_and_cut, offers), strict=True)
        )
        self._transfers = Transfers(ids, values)
        self._find_pas(routes, people.group, len(state.graph.tail))

        pas, count, knots = self.pas, self.pas.size[0], 2 * len(self._transfers.ids)
        first = np.zeros(count + 2, np.int64)  # one longer than its final form, for a counting sort
        rank, flow, rate = np.empty((3, knots))
        money, saving, score, money_time, money_slope = np.zeros((5, count))
        self.grades = Grades(
            money=money,
            mu=people.mu,
            sigma=people.sigma,
            first=first,
            rank=rank,
            flow=flow,
            rate=rate,
            saving=saving,
            score=score,
            money_time=money_time,
            money_slope=money_slope,
            is_weak=np.zeros(count, np.bool_),
        )
        measure_offers(routes, costs.time, self._transfers, self.members, pas, self.grades)
        team.map(partial(sort_knots, pas, self.grades, team.tasks), range(team.tasks))

    def solve(self, state: State, target: float, stalls: int) -> None:
        """Set the shifts, with the aim of leaving an excess cost of `target`.

        Each of the `stalls`, which are rounds that made no progress, makes the solve more exact.
        """
        pas, grades, team, links = self.pas, self.grades, self._team, self._new_links(state)
        weak_below = WEAK_BELOW * 0.3**stalls if stalls < _STALLS_WITH_WEAK else 0.0
        relax = partial(relax_weak, pas, grades, links, weak_below)
        balance = partial(balance_strong, state.curves, pas, self.merged, grades, links)
        for turn in itertools.count():
            left, (steps, reduction) = target, _AMONG_FEW
            if len(grades.is_weak) >= _FEW:
                left -= sum(team.map(relax, range(team.size)))
                mostly_weak = 2 * np.count_nonzero(grades.is_weak) > len(grades.is_weak)
                steps, reduction = _AMONG_WEAK if mostly_weak else _AMONG_STRONG
            iterations = _ITERATIONS * (1 + stalls) if turn < steps + stalls else 0
            if balance(left, reduction / (1 + stalls), iterations) <= left or iterations == 0:
                break

    def apply(
        self, state: State, costs: Costs, group: Ints, routes: Routes, first: Ints
    ) -> list[Routes]:
        """Make the shifts on the routes and the links, and return any new routes that they need."""
        volume = state.traffic.volume
        transfer(routes, self._transfers, self.pas, self.grades, volume)
        if len(self.members) == 0:
            return []
        new = switch(routes, first, group, costs, self.members, self.pas, volume)
        remove_loops(new, state.graph, group, costs, volume)
        return [new]

    def prepare_kernels(
        self, state: State, costs: Costs, people: Travellers, no_routes: Routes
    ) -> None:
        """Compile or load the kernels of this class, by running them on no offers."""
        ids, choices = (
            np.zeros((0, columns), np.int64) for columns in (s.TRANSFER_IDS, s.CHOICE_IDS)
        )
        offers = Offers(Transfers(ids, np.zeros((0, s.TRANSFER_VALUES))), choices)
        self.gather(state, costs, people, no_routes, [offers])
        pas, grades, links = self.pas, self.grades, self._new_links(state)
        prepare(relax_weak, pas, grades, links, 0.0, 0)
        prepare(balance_strong, state.curves, pas, self.merged, grades, links, 0.0, 0.0, 0)
        group, volume = people.group, state.traffic.volume
        transfer(no_routes, self._transfers, pas, grades, volume)
        switch(no_routes, people.first_pair, group, costs, self.members, pas, volume)
        prepare(remove_loops, no_routes, state.graph, group, costs, volume)

    def _find_pas(self, routes: Routes, group: Ints, links: int) -> None:
        """Fill `pas` from the transfers and the members, copying those of the last round."""
        self.pas, self._last = self._last, self.pas
        tables = self._transfers.ids, self.members
        # On real networks, a PAS has about six offers.
        capacity = max(len(self._last.key), 1 << (sum(map(len, tables)) // 6).bit_length())
        while True:
            if len(self.pas.key) < capacity:
                self.pas = self._new_set(capacity)
            clear(self.pas)
            if all(join(routes, group, links, rows, self._last, self.pas) for rows in tables):
                break
            capacity = 4 * len(self.pas.key)
        # `merge_links` may add a link to each PAS, so this set is twice the size.
        if len(self.merged.key) <= len(self.pas.key):
            self.merged = new_pas_set(2 * len(self.pas.key), _LINKS_IN_A_PAS)

    def _new_links(self, state: State) -> Links:
        """Return the links as they are before any shift."""
        traffic = state.traffic
        copies = traffic.total.copy(), traffic.time.copy(), traffic.slope.copy()
        return Links(traffic.time, *copies, np.zeros((self._team.size, len(traffic.time))))


def _joined(tables: Sequence[Any]) -> Any:
    """Return some tables as one, with no copy if there is only one."""
    return tables[0] if len(tables) == 1 else np.concatenate(tables)
