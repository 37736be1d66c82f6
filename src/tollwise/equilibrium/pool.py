"""Spread the solver's stages over threads. Each owns fixed blocks, so that runs repeat exactly."""

from collections.abc import Callable
from concurrent.futures import wait

import numpy as np

from tollwise.equilibrium.kernels import pas
from tollwise.equilibrium.kernels.equal_routes import leads, widen_trees
from tollwise.equilibrium.kernels.flow_shifting import apply_shifts, measure_max_shift
from tollwise.equilibrium.kernels.loading import LOAD, RELOAD, SKIM, follow_routes
from tollwise.equilibrium.kernels.master import solve_master
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.state import PasSet, State, Workspace
from tollwise.equilibrium.kernels.totals import adopt_volumes
from tollwise.equilibrium.machine import thread_pool
from tollwise.equilibrium.storage import new_workspace
from tollwise.model.arrays import Floats, Ints

NO_ODDS = np.zeros(0)

# Above this gap each thread solves its own master problem. That is quicker, and an exact solution
# would be wasted while most routes are still to be found.
_ROUGH_GAP = 5e-3


class StagePool:
    """A workspace for each thread, and `whole`, which merges what they find.

    There is space for about as many PASs as blocks times nodes, doubled `growth` times.
    """

    def __init__(self, state: State, threads: int, growth: int) -> None:
        self.state = state
        blocks, nodes = np.arange(len(state.demand.group)), len(state.graph.first_in)
        self._blocks = blocks
        capacity = 1 << (max(len(blocks[::threads]) * nodes, 1000).bit_length() + growth)
        self._own = [new_workspace(state, blocks[k::threads], capacity) for k in range(threads)]
        self.whole = self._own[0]
        if threads > 1:
            self.whole = new_workspace(state, blocks[:0], capacity << (threads - 1).bit_length())
        self._places: list[Ints] = []  # [thread][pas] its place in `whole`; empty until merged
        self._threads = thread_pool(max(threads - 1, 1))
        self.on_gap: Callable[[float], None] = lambda gap: None

    def erase(self) -> None:
        """Zero the flows. Fresh memory is far cheaper to write first than to read first."""
        flow, threads = self.state.traffic.flow, len(self._own)
        self._each(lambda _, number: flow[number::threads].fill(0.0))

    def reload(self, odds: Floats = NO_ODDS) -> None:
        """Load the current trips on the current routes."""
        state, trips = self.state, self.state.demand.trips
        self._each(lambda own, _: follow_routes(state, own.blocks, trips, own.volume, RELOAD, odds))
        self._add_up("volume")
        adopt_volumes(state, self.whole.volume)

    def skim(self, by_link: Floats) -> Floats:
        """Add up values by group and link along the routes in use, and return each pair's mean."""
        by_pair = np.zeros(len(self.state.demand.trips))
        follow_routes(self.state, self._blocks, by_pair, by_link, SKIM, NO_ODDS)
        return by_pair

    def load(self, by_pair: Floats, odds: Floats = NO_ODDS) -> tuple[Floats, float]:
        """Return the flows of some trips on the routes in use, by group and link.

        If each link is given `odds`, routes are taken in proportion to the product of theirs. The
        second result is then the sum, over trips, of the logarithm of their routes' total odds.
        """
        by_link = np.zeros_like(self.state.traffic.volume)
        return by_link, follow_routes(self.state, self._blocks, by_pair, by_link, LOAD, odds)

    def scan(self) -> None:
        """Measure the gap and collect PASs."""
        self._each(lambda own, _: scan(self.state, own))
        self._add_up("volume", "tally")
        self._places = []

    def widen_trees(self, slack: float) -> None:
        """Scan, and add to the trees every route that is within `slack` of the shortest."""
        self.scan()
        lead = leads(self.state.graph, self.state.traffic.cost)
        self._each(lambda own, _: widen_trees(self.state, own, lead, slack))

    def gather(self) -> PasSet:
        """Every thread's PASs, with their maximum shifts."""
        self._each(lambda own, _: measure_max_shift(self.state.traffic.flow, own, False))
        whole = self.whole.pas
        if len(self._own) > 1:
            if not self._places:
                pas.clear(whole)
                for own in self._own:
                    self._places.append(np.zeros(own.pas.size[0], dtype=np.int64))
                    pas.merge(whole, own.pas, self._places[-1])
            whole.max_shift[: whole.size[0]] = 0
            for own, places in zip(self._own, self._places, strict=True):
                whole.max_shift[places] += own.pas.max_shift[: len(places)]
        return whole

    def shift(self, target: float, reduction: float, extra_steps: int, gap: float) -> None:
        """Solve the master problem and apply its shifts, given the `gap` at the last scan."""
        curves, traffic, threads = self.state.curves, self.state.traffic, len(self._own)
        moved = np.zeros((threads, len(traffic.total)))

        def apart(own: Workspace, number: int) -> None:
            """Solve as if every thread moved its flow likewise, and then make only this one's part.

            What is made is the mean of the threads' solutions, which descends by convexity.
            """
            measure_max_shift(traffic.flow, own, False)
            own.pas.max_shift[: own.pas.size[0]] *= threads
            solve_master(curves, traffic, own.pas, None, target, reduction, extra_steps)
            apply_shifts(traffic.flow, own, moved[number])

        def together(own: Workspace, number: int) -> None:
            places = self._places[number]
            own.pas.max_shift[: len(places)] = self.whole.pas.max_shift[places]
            own.pas.shift[: len(places)] = self.whole.pas.shift[places]
            apply_shifts(traffic.flow, own, moved[number])

        if threads == 1 or gap > _ROUGH_GAP:
            self._each(apart)
        else:
            solve_master(curves, traffic, self.gather(), None, target, reduction, extra_steps)
            self._each(together)
        traffic.total[:] += moved.sum(axis=0)

    def _each(self, job: Callable[[Workspace, int], object]) -> None:
        """Run a job on every workspace. The first is the caller's own."""
        if len(self._own) == 1:
            job(self.whole, 0)
            return
        others = [self._threads.submit(job, own, k) for k, own in enumerate(self._own) if k]
        try:
            job(self._own[0], 0)
        finally:
            wait(others)
        for other in others:
            other.result()

    def _add_up(self, *names: str) -> None:
        if len(self._own) > 1:
            for name in names:
                getattr(self.whole, name)[:] = sum(getattr(own, name) for own in self._own)
