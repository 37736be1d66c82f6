"""Run the stages of the origin-based solver, sharing each among threads.

Flows are kept in *blocks* of 16 origins of one *group* of classes. Each thread always has the same
blocks, so that runs repeat exactly, and a `Workspace` for what it finds in them.

A round of the solver has two main stages. The *scan* measures the gap and collects *PASs* (paired
alternative segments: two paths between the same two nodes). Then the *master problem* chooses how
much flow to *shift* on each PAS, up to a *maximum shift* that is the flow on the losing segment.
Several threads may find the same PAS, so their sets are merged for a joint master problem.

`OriginSolver` has one pool. On a small network the pool has one workspace, and the compiled loop
uses that directly.
"""

from collections.abc import Callable

import numpy as np

from tollwise.assignment.origin.kernels.equal_routes import leads, widen_trees
from tollwise.assignment.origin.kernels.first_loading import load_part
from tollwise.assignment.origin.kernels.flow_shifting import apply_shifts, measure_max_shift
from tollwise.assignment.origin.kernels.loading import LOAD, RELOAD, SKIM, follow_routes
from tollwise.assignment.origin.kernels.master import solve_master
from tollwise.assignment.origin.kernels.scan import scan
from tollwise.assignment.origin.storage import new_workspace
from tollwise.assignment.shared import pas
from tollwise.assignment.shared.state import PasSet, State, Workspace
from tollwise.assignment.shared.totals import adopt_volumes
from tollwise.core.arrays import Floats, Ints
from tollwise.core.threads import thread_pool

# These empty odds leave each origin's traffic split among its routes as it is now.
NO_ODDS = np.zeros(0)

# Above this relative gap each thread solves a master problem for its PASs alone. That is quicker,
# and an exact solution would be wasted while most routes are still to be found.
_ROUGH_GAP = 5e-3


class StagePool:
    """A workspace for each thread, and `whole`, which merges what they find.

    With one thread, `whole` is that thread's workspace. There is space for about as many PASs as
    blocks times nodes (relays aside), doubled `growth` times.
    """

    def __init__(self, state: State, threads: int, growth: int) -> None:
        self.state = state
        self._blocks = blocks = np.arange(len(state.demand.group))
        nodes = len(state.graph.first_in) - state.hierarchy.relays
        capacity = 1 << (max(len(blocks[::threads]) * nodes, 1000).bit_length() + growth)
        self._parts = [new_workspace(state, blocks[k::threads], capacity) for k in range(threads)]
        self.whole = self._parts[0]
        if threads > 1:
            self.whole = new_workspace(state, blocks[:0], capacity << (threads - 1).bit_length())
        self._places: list[Ints] = []  # [thread][pas] its number in `whole`; empty until merged
        self._threads = thread_pool(threads - 1) if threads > 1 else None
        self.on_gap: Callable[[float], None] = lambda gap: None

    def erase(self) -> None:
        """Zero the flows."""
        flow, threads = self.state.traffic.flow, len(self._parts)
        self._each(lambda _, thread: flow[thread::threads].fill(0.0))
        self.state.traffic.used[:] = 0

    def load_part(self, part: int) -> None:
        """Load a part of the blocks for the first time, and set `whole.volume` to their flows."""
        self._each(lambda work, _: load_part(self.state, work, part))
        self._add_up("volume")

    def reload(self, odds: Floats = NO_ODDS) -> None:
        """Load the current trips afresh on the routes in use, by any `odds` as in `load`."""
        state, trips = self.state, self.state.demand.trips
        self._each(
            lambda work, _: follow_routes(state, work.blocks, trips, work.volume, RELOAD, odds)
        )
        self._add_up("volume")
        adopt_volumes(state, self.whole.volume)

    def skim(self, by_link: Floats) -> Floats:
        """Add up values by group and link along the routes in use, and return each pair's mean."""
        by_pair = np.zeros(len(self.state.demand.trips))
        follow_routes(self.state, self._blocks, by_pair, by_link, SKIM, NO_ODDS)
        return by_pair

    def load(self, by_pair: Floats, odds: Floats = NO_ODDS) -> tuple[Floats, float]:
        """Return the flows of some trips on the routes in use, by group and link.

        If each link is given `odds`, routes are taken in proportion to the product of their links'
        odds. The second result is then the sum, over trips, of the log of their routes' total odds.
        """
        by_link = np.zeros_like(self.state.traffic.volume)
        return by_link, follow_routes(self.state, self._blocks, by_pair, by_link, LOAD, odds)

    def scan(self, neglect: float = 0.0) -> None:
        """Measure the gap and collect PASs. The kernel `scan` explains `neglect`."""
        self._each(lambda work, _: scan(self.state, work, work.blocks, neglect))
        self._add_up("volume", "tally")
        self._places = []

    def widen_trees(self, slack: float) -> None:
        """Scan, and add to the trees every route that is within `slack` of the shortest."""
        self.scan()
        lead = leads(self.state.graph, self.state.traffic.cost)
        self._each(lambda work, _: widen_trees(self.state, work, lead, slack))

    def gather(self) -> PasSet:
        """Return the PASs of all the threads as one set, with their maximum shifts."""
        self._each(lambda work, _: measure_max_shift(self.state.traffic.flow, work, False))
        whole = self.whole.pas
        if len(self._parts) == 1:
            return whole
        if not self._places:
            pas.clear(whole)
            for work in self._parts:
                self._places.append(np.zeros(work.pas.size[0], dtype=np.int64))
                pas.merge(whole, work.pas, self._places[-1])
        whole.max_shift[: whole.size[0]] = 0
        for work, places in zip(self._parts, self._places, strict=True):
            whole.max_shift[places] += work.pas.max_shift[: len(places)]
        return whole

    def shift(self, target: float, reduction: float, extra_steps: int, gap: float) -> None:
        """Solve the master problem and apply its shifts, given the `gap` at the last scan.

        The other arguments say how exactly to solve it, and are those of `solve_master`.
        """
        curves, traffic, threads = self.state.curves, self.state.traffic, len(self._parts)
        moved = np.zeros((threads, len(traffic.total)))  # [thread, link] the change of flow

        def shift_alone(work: Workspace, thread: int) -> None:
            """Solve as if every thread moved its flow likewise, and make only this thread's moves.

            The result is the mean of the threads' solutions, which descends by convexity.
            """
            measure_max_shift(traffic.flow, work, False)
            work.pas.max_shift[: work.pas.size[0]] *= threads
            solve_master(curves, traffic, work, target, reduction, extra_steps)
            apply_shifts(traffic, work, moved[thread])

        def shift_jointly(work: Workspace, thread: int) -> None:
            """Make this thread's share of the shifts that were chosen for all the threads."""
            places = self._places[thread]
            work.pas.max_shift[: len(places)] = self.whole.pas.max_shift[places]
            work.pas.shift[: len(places)] = self.whole.pas.shift[places]
            apply_shifts(traffic, work, moved[thread])

        if threads == 1 or gap > _ROUGH_GAP:
            self._each(shift_alone)
        else:
            self.gather()
            solve_master(curves, traffic, self.whole, target, reduction, extra_steps)
            self._each(shift_jointly)
        traffic.total[:] += moved[0] if threads == 1 else moved.sum(axis=0)

    def _each(self, job: Callable[[Workspace, int], object]) -> None:
        """Call `job(workspace, thread)` in every thread, and wait. The caller is thread 0."""
        if self._threads is None:
            job(self.whole, 0)
            return
        others = [self._threads.submit(job, self._parts[k], k) for k in range(1, len(self._parts))]
        try:
            job(self._parts[0], 0)
        finally:
            for other in others:
                other.exception()  # this waits, so that no job outlives an error in another
        for other in others:
            other.result()

    def _add_up(self, *names: str) -> None:
        """Set the named arrays of `whole` to their sums over the threads."""
        if len(self._parts) > 1:
            for name in names:
                getattr(self.whole, name)[:] = sum(getattr(work, name) for work in self._parts)
