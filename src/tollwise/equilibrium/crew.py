"""Spread the solver's stages over threads. Each owns fixed blocks, so that runs repeat exactly."""

from collections.abc import Callable
from concurrent.futures import wait

import numpy as np

from tollwise.equilibrium.kernels import dealing, swaps
from tollwise.equilibrium.kernels.loading import RELOAD, follow_routes
from tollwise.equilibrium.kernels.planning import plan
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.state import Share, State, Swaps
from tollwise.equilibrium.layout import new_share
from tollwise.equilibrium.machine import thread_pool
from tollwise.model.arrays import Floats, Ints

NO_ODDS = np.zeros(0)

_ROUGH = 5e-3  # above this gap, threads plan apart: that is quicker, and exact plans are wasted


class Crew:
    """The threads' shares, and `whole`, which merges what they find."""

    def __init__(self, state: State, threads: int, growth: int) -> None:
        self._state = state
        blocks, nodes = np.arange(len(state.demand.group)), len(state.graph.first_in)

        capacity = 1 << max(len(blocks[::threads]) * nodes, 1000).bit_length() + growth
        self._shares = [new_share(state, blocks[k::threads], capacity) for k in range(threads)]
        self.whole = self._shares[0]
        if threads > 1:
            self.whole = new_share(state, blocks[:0], capacity << (threads - 1).bit_length())
        self._places: list[Ints] = []  # by thread and swap: its place in `whole`, once merged
        self._pool = thread_pool(max(threads - 1, 1))
        self.report: Callable[[float], None] = lambda gap: None

    def erase(self) -> None:
        """Zero the flows. Fresh memory is far cheaper to write first than to read first."""
        flow, threads = self._state.traffic.flow, len(self._shares)
        self._each(lambda _, number: flow[number::threads].fill(0.0))

    def reload(self, odds: Floats = NO_ODDS) -> None:
        """Load the current trips on the current routes."""
        state, trips = self._state, self._state.demand.trips
        self._each(lambda own, _: follow_routes(state, own.blocks, trips, own.volume, RELOAD, odds))
        self._add_up("volume")

    def scan(self, slack: float = 0.0) -> None:
        """Measure the gap and collect swaps."""
        self._each(lambda own, _: scan(self._state, own, slack))
        self._add_up("volume", "tally")
        self._places = []

    def gather(self) -> Swaps:
        """Every thread's swaps, with the flow that each can move."""
        self._each(lambda own, _: dealing.measure_room(self._state.traffic.flow, own, False))
        whole = self.whole.swaps
        if len(self._shares) > 1:
            if not self._places:
                swaps.clear(whole)
                for own in self._shares:
                    self._places.append(np.zeros(own.swaps.size[0], dtype=np.int64))
                    swaps.merge(whole, own.swaps, self._places[-1])
            whole.room[: whole.size[0]] = 0
            for own, places in zip(self._shares, self._places, strict=True):
                whole.room[places] += own.swaps.room[: len(places)]
        return whole

    def balance(self, target: float, fraction: float, effort: int, gap: float) -> None:
        """Plan shifts and carry them out."""
        curves, traffic, threads = self._state.curves, self._state.traffic, len(self._shares)
        moved = np.zeros((threads, len(traffic.total)))

        def alone(own: Share, number: int) -> None:
            """Plan as if the other threads moved their flow likewise. The mean is a descent."""
            dealing.measure_room(traffic.flow, own, False)
            own.swaps.room[: own.swaps.size[0]] *= threads
            plan(curves, traffic, own.swaps, target, fraction, effort)
            dealing.deal(traffic.flow, own, moved[number])

        def together(own: Share, number: int) -> None:
            places = self._places[number]
            own.swaps.room[: len(places)] = self.whole.swaps.room[places]
            own.swaps.shift[: len(places)] = self.whole.swaps.shift[places]
            dealing.deal(traffic.flow, own, moved[number])

        if threads == 1 or gap > _ROUGH:
            self._each(alone)
        else:
            plan(curves, traffic, self.gather(), target, fraction, effort)
            self._each(together)
        traffic.total[:] += moved.sum(axis=0)

    def _each(self, job: Callable[[Share, int], object]) -> None:
        others = [self._pool.submit(job, own, k) for k, own in enumerate(self._shares) if k]
        try:
            job(self._shares[0], 0)
        finally:
            wait(others)
        for other in others:
            other.result()

    def _add_up(self, *names: str) -> None:
        if len(self._shares) > 1:
            for name in names:
                getattr(self.whole, name)[:] = sum(getattr(own, name) for own in self._shares)
