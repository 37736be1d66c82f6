"""The solver's loop: scan, plan and deal until the gap is closed.

The same source runs in two ways. Small networks run it compiled, with `crew` None, since Python's
overhead would exceed the work. Large ones run it in Python, where a crew spreads each stage over
threads and Ctrl-C is heard between stages.
"""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.dealing import deal, measure_room
from tollwise.equilibrium.kernels.elastic import move_demand
from tollwise.equilibrium.kernels.jit import kernel, leaf
from tollwise.equilibrium.kernels.loading import RELOAD, follow_routes
from tollwise.equilibrium.kernels.outcome import GAP, measure, set_prices, take_volumes
from tollwise.equilibrium.kernels.planning import plan
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.shortest import price_arcs
from tollwise.equilibrium.kernels.state import (
    AGE,
    ENTERING,
    EXCESS,
    MISMATCH,
    OVERFLOW,
    PAID,
    REPAIRS,
    Share,
    State,
)
from tollwise.model.arrays import Floats

_ROUNDING = 1e-16  # no smaller gap can be told from zero
_MARGIN = 0.05  # of the gap: a finer plan would only chase rounding error
_PATIENCE = 200  # rounds in which the gap must fall by a tenth, or it has stalled
_OLDEST = 500  # solves after which flows are loaded afresh, before rounding errors can add up


@leaf
def _next_move(tally: Floats, reached: float, enough: float, waited: int) -> tuple[float, bool]:
    """The excess cost to plan down to, and whether demand should move first.

    Exact plans are wasted while new routes are still to be found, or demand is still to move; but
    each round that has `waited` for progress makes the next one more exact.
    """
    lead = 2 if waited < 8 or tally[EXCESS] < 0.3 * enough else 50
    adapting = bool(tally[MISMATCH] > lead * tally[EXCESS])
    target = max((0.1 if reached > 1e-4 else 0.02) * tally[ENTERING], 1e-3 * tally[EXCESS])
    if adapting:
        target = 1e-3 * tally[MISMATCH]
    return max(target, _MARGIN * enough) * 0.3 ** min(max(waited - 1.0, 0.0), 8.0), adapting


def solve_rows(
    state: State, share: Share, crew: Any, prices: Floats, gap: float, outcomes: Floats
) -> int:
    """Solve at each row of prices in turn. Returns how many rows reached the gap.

    It stops early at a row that stalls, or whose swaps overflow.
    """
    demand, traffic, memory, tally = state.demand, state.traffic, state.memory, share.tally
    for row in range(len(prices)):
        set_prices(state, prices[row])
        reload, moving = memory[AGE] >= _OLDEST, False
        target, fraction, best, waited, rounds = _MARGIN * gap * memory[PAID], 1e-3, np.inf, 0, 0
        while True:
            if reload:
                if crew is None:
                    follow_routes(
                        state, share.blocks, demand.trips, share.volume, RELOAD, demand.trips[:0]
                    )
                else:
                    crew.reload()
                take_volumes(state, share.volume)
                memory[AGE] = 0
            if memory[AGE] >= 0:  # with the last scan's swaps, even if that was at other prices
                effort = min(max(rounds - 12, 0) // 2 + waited, 10) if best < 1e-5 else 0
                if crew is None:
                    measure_room(traffic.flow, share, False)
                    plan(state.curves, traffic, share.swaps, target, fraction, effort)
                    deal(traffic.flow, share, traffic.total)
                else:
                    crew.balance(target, fraction, effort, outcomes[row, GAP])
                update_times(state.curves, traffic)
            price_arcs(state.graph, state.hierarchy, traffic)
            if crew is None:
                scan(state, share, 0.0)
            else:
                crew.scan()
            reload = memory[AGE] < 0
            if reload:  # the first scan only finds the routes to load
                continue
            paid = memory[PAID] = take_volumes(state, share.volume)
            reached = max((tally[EXCESS] + tally[MISMATCH]) / (paid + 1e-300), _ROUNDING)
            outcomes[row, GAP] = reached
            if reached <= gap and tally[REPAIRS] <= 0.01 * gap * paid and tally[OVERFLOW] == 0:
                break
            best, waited = (reached, 0) if reached < 0.9 * best else (best, waited + 1)
            if tally[OVERFLOW] > 0 or waited > (_PATIENCE if best > 1e-14 else 10):
                return row
            if crew is not None:
                crew.report(reached)
            target, adapting = _next_move(tally, reached, gap * paid, waited)
            if adapting:
                move_demand(demand, memory, moving, waited)
            moving, rounds = moving or adapting, 0 if adapting else rounds + 1
            fraction, reload = 0.0, adapting or waited % 8 == 7  # it clears away loops and dust
        memory[AGE] += 1
        measure(state, prices[row], outcomes[row])
    return len(prices)


solve_compiled = kernel(solve_rows)
