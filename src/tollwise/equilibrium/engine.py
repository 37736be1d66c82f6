"""The warm-started solver behind `Assignment` and every search."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tollwise.equilibrium.crew import NO_ODDS, Crew
from tollwise.equilibrium.kernels import outcome
from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.dealing import deal, measure_room
from tollwise.equilibrium.kernels.driver import solve_compiled, solve_rows
from tollwise.equilibrium.kernels.jit import announcing_compilation, load
from tollwise.equilibrium.kernels.loading import SKIM, SPREAD, follow_routes
from tollwise.equilibrium.kernels.planning import plan
from tollwise.equilibrium.kernels.proportion import even_out
from tollwise.equilibrium.kernels.response import respond
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.shortest import price_arcs
from tollwise.equilibrium.kernels.state import AGE, DEMAND_STEP, OVERFLOW
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.sharing import load_most_evenly, tied_objectives
from tollwise.model.arrays import Floats
from tollwise.model.errors import ConvergenceError
from tollwise.model.problem import Problem

TIGHT_GAP = 1e-12  # for everything that is reported

_SMALL = 200_000  # blocks times links, below which a stage is too short to share among threads
_FITTING_WORK = 30_000_000  # engine size times the loadings that fit the shares of tied classes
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
        tied = tied_objectives(problem, self.state) if problem.prices else set()
        self.tied = bool(tied & {problem.objective, "revenue"})  # so every solve must share routes
        # Roughly in proportion to a solve's time: budgets use it, to be free of the clock.
        self.work = (self.size + 500) * (20 if self.tied else 1) * (4 if problem.elastic else 1)
        self.reset()
        self._load_kernels()

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""
        state = self.state
        state.traffic.total[:] = 0
        state.demand.trips[:] = self.layout.file_trips
        state.memory[:] = 0
        state.memory[AGE], state.memory[DEMAND_STEP] = -1, 0.85
        self.prices = None
        self._hire(growth=0)
        self.crew.erase()
        with announcing_compilation():
            update_times(state.curves, state.traffic)

    def solve(self, prices: Floats, gap: float) -> Floats:
        """The outcome (see `kernels.outcome`) at each row of prices, in turn."""
        self.prepare()
        if self.tied:
            outcomes = np.zeros((len(prices), outcome.USAGE + prices.shape[1]))
            for row in range(len(prices)):
                self._run(prices[row : row + 1], gap)
                outcomes[row] = self.share_routes(gap)
        else:
            outcomes = self._run(prices, gap)
        outcomes[:, outcome.SURPLUS] -= self.base_surplus
        return outcomes

    def value(self, outcomes: Floats) -> Floats:
        """The problem's objective, from outcomes."""
        return outcomes[..., _COLUMN[self.problem.objective]]

    def share_routes(self, gap: float) -> Floats:
        """Share routes in proportion among all who may take them, and return the outcome."""
        assert self.prices is not None
        counted, prices = self.solves, self.prices[None]  # this is all the same equilibrium
        if self.tied or (len(self.layout.groups) > 1 and not prices.all()):  # at zero, all tie
            load_most_evenly(self.state, self.crew, gap, _FITTING_WORK // (1 if self.tied else 6))
            self._run(prices, gap)
        swaps, enough = self.crew.gather(), 1e-12 * self.state.demand.trips.sum()
        for _ in range(50 if self.size < _SMALL else 4):
            if even_out(self.state, swaps) <= enough:
                break
        result: Floats = self._run(prices, gap)[0]
        self.solves = counted
        return result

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
        follow_routes(
            self.state, np.arange(len(self.state.demand.group)), by_pair, by_link, SKIM, NO_ODDS
        )
        return by_pair

    def spread(self, by_pair: Floats) -> Floats:
        """The flows, by group and link, of some trips on the routes in use."""
        by_link = np.zeros_like(self.state.traffic.volume)
        follow_routes(
            self.state, np.arange(len(self.state.demand.group)), by_pair, by_link, SPREAD, NO_ODDS
        )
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
            (follow_routes, state, share.blocks, row, table, SKIM, row),
        ]
        if self.size >= _SMALL:
            calls += [
                (scan, state, share, 0.0),
                (plan, state.curves, traffic, swaps, 0.0, 0.0, 0),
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
        if self.tied:
            self.share_routes(TIGHT_GAP)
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
