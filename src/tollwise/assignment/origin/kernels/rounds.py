"""The origin-based solver's loop. Each round shifts flow on the known PASs, and scans for more.

A *PAS* (paired alternative segments) is two paths between the same two nodes, between which flow
can shift. The method is column generation. The *master problem* (`solve_master`) minimises
Beckmann's objective over the shifts of the PASs at hand. The *scan* then finds shortest paths in
the whole network, and collects new PASs. It also fills a `tally` of costs, among them the *excess
cost* that is paid above that of the shortest routes. Excess cost over total cost is the relative
gap. A solve at new prices begins with the last solve's PASs, so a small change often needs one
round.

To *reload* is to load the trips afresh on the routes in use. That follows each move of elastic
demand, and it also clears away cycles and rounding error.

`OriginSolver` runs the same source in two ways. Small networks run it compiled, with `pool` None,
since Python's overhead would exceed the work. Large ones run it in Python, where a `StagePool`
shares each stage among threads, and Ctrl-C is heard between stages.

The numbers in this file were tuned on the public networks, and affect speed alone: a solve succeeds
only when a scan has measured the true gap.
"""

from typing import Any

import numpy as np

from tollwise.assignment.jit import allocating_kernel, kernel
from tollwise.assignment.origin.kernels.first_loading import PARTS, add_volumes, load_part
from tollwise.assignment.origin.kernels.flow_shifting import apply_shifts, measure_max_shift
from tollwise.assignment.origin.kernels.loading import RELOAD, follow_routes
from tollwise.assignment.origin.kernels.master import solve_master
from tollwise.assignment.origin.kernels.scan import scan
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.shared.curves import update_times
from tollwise.assignment.shared.elastic_demand import move_demand
from tollwise.assignment.shared.state import (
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
from tollwise.assignment.shared.totals import GAP, Batch, adopt_volumes, record, set_prices
from tollwise.core.arrays import Floats

# No relative gap smaller than this can be told from zero.
_ROUNDING = 1e-16
# The master problem is solved to this fraction of the gap asked for. A finer solution would only
# chase rounding error.
_MARGIN = 0.05
# At new prices, the old PASs are worth balancing only until this fraction of their excess is left.
_FIRST_REDUCTION = 1e-3
# From this many blocks times links, a scan is dear enough that an exact master problem pays even
# while the gap is large.
_DEAR_SCAN = 50_000
# Above this relative gap, most shortest routes will not stay so.
_FAR = 3e-3
# A scan then passes over each new route whose excess cost is under this part of the mean. That
# spares over half of the first rounds' PASs, and adds hardly any rounds.
_NEGLECT = 0.8
# A round has *stalled* if it leaves more than this fraction of the best gap so far.
_PROGRESS = 0.9
# A solve gives up after this many stalled rounds in a row.
_PATIENCE = 200
# A solve gives up after only this many once the gap is under 1e-14, where little more can be had.
_PATIENCE_NEAR_ROUNDING = 10
# Flows are reloaded once in this many stalled rounds, since cycles and residue can hold the gap up.
_RELOAD_EVERY = 8
# They are also reloaded at once if two rounds leave the gap within this fraction of what it was.
_FROZEN = 0.01
# Flows are reloaded after this many solves, before rounding errors can add up.
OLDEST = 500
# A scan may end a solve only if the cycles that it removed cost under this fraction of the excess
# allowed. Removing more changes the costs that the scan used.
_LEFTOVER_CYCLES = 0.01


@kernel
def _demand_should_move(tally: Floats, allowed_excess: float, stalled_rounds: int) -> bool:
    """Return whether demand is further from its curves than routes are from balance.

    Usually demand moves once its mismatch is twice the routes' excess cost. After 8 stalled rounds
    it must be 50 times, since demand may be chasing costs that are only noise. That stricter rule
    applies only while the excess is still a sizeable part of what the gap allows.
    """
    patient = stalled_rounds >= 8 and tally[EXCESS] >= 0.3 * allowed_excess
    return bool(tally[DEMAND_MISMATCH] > (50 if patient else 2) * tally[EXCESS])


@kernel
def _master_target(
    tally: Floats, is_rough: bool, allowed_excess: float, stalled_rounds: int, demand_moves: bool
) -> float:
    """Return the excess cost to which the next master problem is solved.

    Exactness is wasted while new routes are still to be found, or demand is still to move. So the
    target is a small part of the excess cost that those will remove, and a larger part if the
    solve `is_rough`. But each stalled round after the first makes the target smaller, for at most
    8 rounds.
    """
    if demand_moves:
        target = 1e-3 * tally[DEMAND_MISMATCH]
    else:
        part_of_new_routes = 0.1 if is_rough else 0.02
        target = max(part_of_new_routes * tally[NEW_ROUTE_EXCESS], 1e-3 * tally[EXCESS])
    tightening = 0.3 ** min(max(stalled_rounds - 1.0, 0.0), 8.0)
    return max(target, _MARGIN * allowed_excess) * tightening  # type: ignore[no-any-return]


@kernel
def _extra_newton_steps(rounds: int, stalled_rounds: int, best_gap: float) -> int:
    """Return how many more Newton steps than usual the next master problem should take.

    Near the answer, a solve that stalls or takes over a dozen rounds has an ill-conditioned master
    problem, which needs more steps.
    """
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

    Each result goes in its row of `batch`. The loop stops early at a row whose PASs overflow their
    space, or that stalls. A stalled row is still recorded, with the gap that it has. `elastic` is
    None for fixed demand, so that nothing is compiled to move demand.
    """
    demand, traffic, memory, tally = state.demand, state.traffic, state.memory, work.tally
    for row in range(first, len(prices)):
        set_prices(state, prices[row])
        is_cold = memory[AGE] < 0
        if is_cold:
            for part in range(PARTS):
                customize(state.graph, state.hierarchy, traffic)
                if pool is None:
                    load_part(state, work, part)
                else:
                    pool.load_part(part)
                add_volumes(state, work.volume)
            memory[AGE] = 0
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

            if not (is_cold and reached == 0):  # newly loaded flows have no PASs yet
                extra_steps = _extra_newton_steps(rounds, stalled_rounds, best_gap)
                if pool is None:
                    measure_max_shift(traffic.flow, work, False)
                    solve_master(state.curves, traffic, work, target, reduction, extra_steps)
                    apply_shifts(traffic, work, traffic.total)
                else:
                    pool.shift(target, reduction, extra_steps, reached)
                update_times(state.curves, traffic)

            customize(state.graph, state.hierarchy, traffic)
            far = reached > _FAR or reached == 0  # the gap is zero until it has been measured
            neglect = _NEGLECT if far and stalled_rounds == 0 else 0.0
            if pool is None:
                scan(state, work, work.blocks, neglect)
            else:
                pool.scan(neglect)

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
            is_rough = reached > 1e-4 and traffic.used.size < _DEAR_SCAN
            target = _master_target(tally, is_rough, allowed_excess, stalled_rounds, demand_moves)
            reduction = 0.0
            if demand_moves:
                if elastic is not None:
                    move_demand(demand, memory, demand_has_moved, stalled_rounds)
                demand_has_moved, rounds = True, 0
            else:
                rounds += 1
            frozen = stalled_rounds == 2 and abs(reached - best_gap) < _FROZEN * best_gap
            reload = demand_moves or frozen or (stalled_rounds + 1) % _RELOAD_EVERY == 0
        memory[AGE] += 1
        record(state, prices[row], batch, row)
    return len(prices)


solve_rows_compiled = allocating_kernel(solve_rows)
