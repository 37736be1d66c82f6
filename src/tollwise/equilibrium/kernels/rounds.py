"""The solver's loop. Each round shifts flow on the PASs that are known, and then scans for more.

This is column generation: the *restricted master problem* (`master.py`) minimises Beckmann's
objective over the PASs at hand, and the scan (`scan.py`) prices the whole network. A solve at new
prices begins with the last solve's PASs, so a small change often needs one round.

The same source runs in two ways. Small networks run it compiled, with `pool` None, since Python's
overhead would exceed the work. Large ones run it in Python, where a `StagePool` spreads each stage
over threads, and Ctrl-C is heard between stages.

The constants here were tuned on the public networks, and affect speed alone: a solve succeeds only
when a scan has measured the true gap.
"""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.elastic_demand import move_demand
from tollwise.equilibrium.kernels.flow_shifting import apply_shifts, measure_max_shift
from tollwise.equilibrium.kernels.jit import allocating_kernel, kernel
from tollwise.equilibrium.kernels.loading import RELOAD, follow_routes
from tollwise.equilibrium.kernels.master import solve_master
from tollwise.equilibrium.kernels.scan import scan
from tollwise.equilibrium.kernels.shortest_paths import customize
from tollwise.equilibrium.kernels.state import (
    AGE,
    CYCLE_COST,
    DEMAND_MISMATCH,
    EXCESS,
    NEW_ROUTE_EXCESS,
    OVERFLOW,
    TOTAL_COST,
    State,
    Workspace,
)
from tollwise.equilibrium.kernels.totals import GAP, Batch, adopt_volumes, record, set_prices
from tollwise.model.arrays import Floats

_ROUNDING = 1e-16  # no smaller gap can be told from zero
_MARGIN = 0.05  # of the gap asked for: a finer master solution would only chase rounding error
_FIRST_REDUCTION = 1e-3  # at new prices, the old PASs are worth balancing this far and no farther
_PROGRESS = 0.9  # a round that leaves more than this of the best gap has stalled
_PATIENCE = 200  # stalled rounds after which to give up
_PATIENCE_NEAR_ROUNDING = 10  # the same once the gap is under 1e-14, where little more can be had
_RELOAD_EVERY = 8  # stalled rounds. Reloading removes cycles and residue, which can hold the gap up
OLDEST = 500  # solves after which flows are reloaded, before rounding errors can add up
_LEFTOVER_CYCLES = 0.01  # of the gap: a scan that removed more has changed the costs that it used


@kernel
def _demand_should_move(tally: Floats, allowed_excess: float, stalled_rounds: int) -> bool:
    """Demand moves once it is further from its curves than routes are from balance.

    If that has led nowhere for a while, routes are settled far better first: demand may be chasing
    costs that are only noise.
    """
    patient = stalled_rounds >= 8 and tally[EXCESS] >= 0.3 * allowed_excess
    return bool(tally[DEMAND_MISMATCH] > (50 if patient else 2) * tally[EXCESS])


@kernel
def _master_target(
    tally: Floats, gap: float, allowed_excess: float, stalled_rounds: int, demand_moves: bool
) -> float:
    """The excess cost to which the next master problem is solved.

    Exactness is wasted while new routes are still to be found, or demand is still to move. But each
    stalled round makes the next one more exact.
    """
    if demand_moves:
        target = 1e-3 * tally[DEMAND_MISMATCH]
    else:
        part_of_new_routes = 0.1 if gap > 1e-4 else 0.02
        target = max(part_of_new_routes * tally[NEW_ROUTE_EXCESS], 1e-3 * tally[EXCESS])
    tightening = 0.3 ** min(max(stalled_rounds - 1.0, 0.0), 8.0)
    return max(target, _MARGIN * allowed_excess) * tightening  # type: ignore[no-any-return]


@kernel
def _extra_newton_steps(rounds: int, stalled_rounds: int, best_gap: float) -> int:
    """Near the answer, a solve that takes over a dozen rounds has an ill-conditioned master."""
    if best_gap >= 1e-5:
        return 0
    return min(max(rounds - 12, 0) // 2 + stalled_rounds, 10)


def solve_rows(
    state: State,
    work: Workspace,
    pool: Any,
    elastic: bool | None,
    prices: Floats,
    gap: float,
    batch: Batch,
    first: int,
) -> int:
    """Solve at each row of prices from the `first`, and return the row after the last success.

    It stops early at a row whose PASs overflow, or that stalls. A stalled row is still recorded,
    with the gap that it has. `elastic` is None for fixed demand, so that nothing is compiled to
    move it.
    """
    demand, traffic, memory, tally = state.demand, state.traffic, state.memory, work.tally
    for row in range(first, len(prices)):
        set_prices(state, prices[row])
        reload, demand_has_moved = memory[AGE] >= OLDEST, False
        target, reduction = _MARGIN * gap * memory[TOTAL_COST], _FIRST_REDUCTION
        reached, best_gap = 0.0, np.inf
        rounds = stalled_rounds = 0  # since demand last moved; since the gap last fell
        while True:
            if reload:
                if pool is None:
                    no_odds = demand.trips[:0]
                    follow_routes(state, work.blocks, demand.trips, work.volume, RELOAD, no_odds)
                else:
                    pool.reload()
                adopt_volumes(state, work.volume)
                memory[AGE] = 0

            if memory[AGE] >= 0:
                extra_steps = _extra_newton_steps(rounds, stalled_rounds, best_gap)
                if pool is None:
                    measure_max_shift(traffic.flow, work, False)
                    solve_master(
                        state.curves, traffic, work.pas, None, target, reduction, extra_steps
                    )
                    apply_shifts(traffic.flow, work, traffic.total)
                else:
                    pool.shift(target, reduction, extra_steps, reached)
                update_times(state.curves, traffic)

            customize(state.graph, state.hierarchy, traffic)
            if pool is None:
                scan(state, work)
            else:
                pool.scan()
            reload = memory[AGE] < 0
            if reload:  # with no flows yet, that scan has only found the routes to load
                continue

            total_cost = memory[TOTAL_COST] = adopt_volumes(state, work.volume)
            excess, allowed_excess = tally[EXCESS] + tally[DEMAND_MISMATCH], gap * total_cost
            reached = batch.totals[row, GAP] = max(excess / (total_cost + 1e-300), _ROUNDING)
            if tally[OVERFLOW] > 0:
                return row
            if reached <= gap and tally[CYCLE_COST] <= _LEFTOVER_CYCLES * allowed_excess:
                break
            if reached < _PROGRESS * best_gap:
                best_gap, stalled_rounds = reached, 0
            else:
                stalled_rounds += 1
            if stalled_rounds > (_PATIENCE if best_gap > 1e-14 else _PATIENCE_NEAR_ROUNDING):
                record(state, prices[row], batch, row)
                return row
            if pool is not None:
                pool.on_gap(reached)

            demand_moves = _demand_should_move(tally, allowed_excess, stalled_rounds)
            target = _master_target(tally, reached, allowed_excess, stalled_rounds, demand_moves)
            reduction = 0.0
            if demand_moves:
                if elastic is not None:
                    move_demand(demand, memory, demand_has_moved, stalled_rounds)
                demand_has_moved, rounds = True, 0
            else:
                rounds += 1
            reload = demand_moves or (stalled_rounds + 1) % _RELOAD_EVERY == 0
        memory[AGE] += 1
        record(state, prices[row], batch, row)
    return len(prices)


solve_rows_compiled = allocating_kernel(solve_rows)
