"""The warm-started solver behind `Assignment` and every search."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tollwise.equilibrium.crew import Crew
from tollwise.equilibrium.groups import same
from tollwise.equilibrium.kernels import outcome
from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.driver import solve_compiled, solve_rows
from tollwise.equilibrium.kernels.jit import announcing_compilation, load
from tollwise.equilibrium.kernels.loading import SKIM, SPREAD, follow_routes
from tollwise.equilibrium.kernels.proportion import even_out
from tollwise.equilibrium.kernels.dealing import deal, measure_room
from tollwise.equilibrium.kernels.planning import plan
from tollwise.equilibrium.kernels.response import respond
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.shortest import price_arcs
from tollwise.equilibrium.kernels.state import AGE, DEMAND_STEP, OVERFLOW
from tollwise.equilibrium.layout import Layout
from tollwise.model.arrays import Floats
from tollwise.model.errors import ConvergenceError
from tollwise.model.problem import ObjectiveName, Problem

TIGHT_GAP = 1e-12  # for everything that is reported

_SMALL = 200_000  # blocks times links, below which a stage is too short to share among threads
_COLUMN = {
    "revenue": outcome.REVENUE,
    "travel_time": outcome.TRAVEL_TIME,
    "welfare": outcome.SURPLUS,
}


class Engine:
    """Equilibria of one problem, each started from the last. Not for use by two threads at once."""

    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem = problem
        with announcing_compilation():
            self.layout = Layout(problem)
        self.state = self.layout.state
        self.size = self.state.traffic.tree.size
        self.solves = 0
        self.prices: Floats | None = None  # those of the equilibrium now held
        self.gap = 0.0  # what it was asked to reach
        self.on_gap: Callable[[float], None] = lambda gap: None
        self._threads = 1 if self.size < _SMALL else min(threads, len(self.state.demand.group))
        self.base_surplus = 0.0  # at zero prices, if `prepare` had to solve there
        self.unprepared = problem.objective == "welfare" or any(
            c.elasticity for c in problem.classes
        )
        self.tied = self._tied_objectives()
        self.reset()
        self._load_kernels()

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""
        state = self.state
        if state.memory[AGE] >= 0:
            state.traffic.flow[:] = 0
        state.traffic.total[:] = 0
        state.demand.trips[:] = self.layout.file_trips
        state.memory[AGE], state.memory[DEMAND_STEP] = -1, 0.6
        self.prices = None
        self._hire(growth=0)
        with announcing_compilation():
            update_times(state.curves, state.traffic)

    def solve(self, prices: Floats, gap: float) -> Floats:
        """The outcome (see `kernels.outcome`) at each row of prices, in turn."""
        self.prepare()
        if self.problem.objective in self.tied:
            outcomes = np.array(
                [self.even_out(self._run(row[None], gap)[0], gap) for row in prices]
            )
        else:
            outcomes = self._run(prices, gap)
        outcomes[:, outcome.SURPLUS] -= self.base_surplus
        return outcomes

    def value(self, outcomes: Floats) -> Floats:
        """The problem's objective, from outcomes."""
        return outcomes[..., _COLUMN[self.problem.objective]]

    def share_routes(self, gap: float) -> None:
        """Share routes in proportion, among all origins and classes that may."""
        assert self.prices is not None
        enough = 1e-10 * self.state.demand.trips.sum()
        for _ in range(100 if self.size < _SMALL else 3):
            if even_out(self.state, self.crew.gather()) <= enough:
                break

    @contextlib.contextmanager
    def changed(self, delay: Floats, unpriced: Floats) -> Iterator[None]:
        """Solve, for a while, with other delays by link and other costs by group and link."""
        state = self.state
        usual = state.curves.delay.copy(), state.tolls.unpriced.copy()

        def install(delay: Floats, unpriced: Floats) -> None:
            state.curves.delay[:] = delay
            state.tolls.unpriced[:] = state.traffic.extra[:] = unpriced
            self.reset()

        install(delay, unpriced)
        try:
            yield
        finally:
            install(*usual)

    def remove_loops(self, last: Floats) -> None:
        """Remove flow that circulates at no cost, and correct the `last` outcome."""
        if self.layout.free_loops:
            assert self.prices is not None
            self.crew.reload()
            outcome.take_volumes(self.state, self.crew.whole.volume)
            surplus = last[outcome.SURPLUS]
            outcome.measure(self.state, self.prices, last)
            last[outcome.SURPLUS] = surplus

    def skim(self, by_link: Floats) -> Floats:
        """For each pair, the mean over its routes of the sum of values by group and link."""
        by_pair = np.zeros(len(self.state.demand.trips))
        follow_routes(self.state, np.arange(len(self.state.demand.group)), by_pair, by_link, SKIM)
        return by_pair

    def spread(self, by_pair: Floats) -> Floats:
        """The flows, by group and link, of some trips on the routes in use."""
        by_link = np.zeros_like(self.state.traffic.volume)
        follow_routes(self.state, np.arange(len(self.state.demand.group)), by_pair, by_link, SPREAD)
        return by_link

    def _load_kernels(self) -> None:
        """Compile or load, now, whatever a solve will call, so that timings can leave it out."""
        state, share, table = self.state, self.crew.whole, np.zeros((0, 0))
        traffic, swaps, row = state.traffic, share.swaps, np.zeros(0)
        calls: list[tuple[Any, ...]] = [
            (solve_compiled, state, share, None, table, 0.0, table),
            (respond, traffic, swaps, table, 0.0, table),
            (even_out, state, swaps),
            (measure_room, traffic.flow, share, False),
            (follow_routes, state, share.blocks, row, table, SKIM),
        ]
        if self.size >= _SMALL:
            calls += [
                (scan, state, share),
                (plan, state.curves, traffic, swaps, 0.0, 0.0),
                (deal, traffic.flow, share, row),
                (price_arcs, state.graph, state.hierarchy, traffic),
            ]
        with announcing_compilation():
            for function, *arguments in calls:
                load(function, arguments)

    def _hire(self, growth: int) -> None:
        self._growth, self.crew = growth, Crew(self.state, self._threads, growth)

    def _run(self, prices: Floats, gap: float) -> Floats:
        prices = np.array(prices, dtype=np.float64, order="C")
        outcomes = np.zeros((len(prices), outcome.USAGE + prices.shape[1]))
        done, retried = 0, -1
        try:
            while done < len(prices):
                share, rest = self.crew.whole, (prices[done:], float(gap), outcomes[done:])
                if self.size < _SMALL:
                    done += solve_compiled(self.state, share, None, *rest)
                else:
                    self.crew.report = self.on_gap
                    done += solve_rows(self.state, share, self.crew, *rest)
                if share.tally[OVERFLOW]:
                    self._hire(self._growth + 2)
                elif retried < done < len(prices) and self.state.memory[AGE] + self.solves > 0:
                    retried = done  # a stall may be the fault of where it started
                    self.reset()
                elif done < len(prices):
                    raise ConvergenceError(
                        f"the equilibrium stalled at a relative gap of "
                        f"{outcomes[done, outcome.GAP]:.1e}, short of {gap:.1e}. Ask for a larger "
                        "gap, and check the network for extreme times, capacities or powers."
                    )
        except BaseException:  # the flows may be half way through a step
            self.solves += 1
            self.reset()
            raise
        self.solves += len(prices)
        self.prices, self.gap = prices[-1], gap
        return outcomes

    def prepare(self) -> None:
        """Where it is needed, solve at zero prices: demand curves and welfare refer to that."""
        if not self.unprepared:
            return
        demand, layout = self.state.demand, self.layout
        pivoting = [
            (pairs, group.lead)
            for pairs, group in zip(layout.pairs, layout.groups, strict=True)
            if group.lead.elasticity
        ]
        zero = np.zeros((1, len(self.problem.prices)))
        base = self._run(zero, TIGHT_GAP)[0]
        for pairs, lead in pivoting:
            assert lead.elasticity is not None
            trips, cost = layout.file_trips[pairs], demand.cost[pairs]
            free = cost <= 0  # an elasticity says nothing about a trip that costs nothing
            fall = np.where(free, 0.0, -lead.elasticity)
            exponential = lead.curve == "exponential"
            demand.intercept[pairs] = trips * (np.exp(fall) if exponential else 1 + fall)
            demand.slope[pairs] = fall * (1.0 if exponential else trips) / np.where(free, 1.0, cost)
        outcome.measure(self.state, zero[0], base)
        self.base_surplus, self.unprepared = float(base[outcome.SURPLUS]), False

    def _tied_objectives(self) -> set[ObjectiveName]:
        """The objectives that depend on which of two indifferent classes takes which route."""
        tolls, vehicles = self.state.tolls, self.state.demand.vehicles
        tied: set[ObjectiveName] = set()
        for a, b in zip(*np.triu_indices(len(vehicles), 1), strict=True):
            twins = same(tolls.sensitivity[a], tolls.sensitivity[b])
            if twins and not same(tolls.payers[a], tolls.payers[b]):
                tied |= {"revenue", "welfare"}
            if (twins or self.problem.network.base_cost.any()) and not same(
                vehicles[a], vehicles[b]
            ):
                tied.add("travel_time")
            if self.problem.network.toll.any() and not same(tolls.worth[a], tolls.worth[b]):
                tied.add("welfare")
        return tied
