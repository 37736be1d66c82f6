"""Allocate the arrays that a solver writes to. `shared.state` says what each array means.

A `Layout` has the arrays that never change, which solvers share. Each solver adds a `State` for its
flows and costs, and a `Workspace` for each thread. Flows are kept in *blocks* of `LANES` origins,
so that one vector instruction treats a whole block, and an origin's place in its block is its
*lane*. A *group* is a set of classes that behave alike. A *PAS* (paired alternative segments) is
two paths between the same two nodes, between which flow can shift.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.layout import Layout
from tollwise.assignment.shared import state as arrays
from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import InputError
from tollwise.core.resources import memory_limit

# A line of the processor's cache has this many bytes. A block's values for one link or node are
# read quickest if they start at the start of a line.
_CACHE_LINE = 64
# Where it can, NumPy keeps a large array in pages of this many bytes, as far as it covers them
# whole. First use of the 512 small pages that would take the place of one is ten times as slow.
_HUGE_PAGE = 2**21
# Space is allowed for a mean of this many links in a PAS. That is generous, and a solver that runs
# out of space only tries again with a larger workspace.
_LINKS_IN_A_PAS = 24


def new_state(layout: Layout, origin_flows: bool = True) -> arrays.State:
    """Return a state with no flow.

    If `origin_flows` is false, as for the route-based solver, it has no space for flows by origin.
    """
    blocks = len(layout.demand.group) if origin_flows else 0
    pairs = len(layout.demand.trips)
    groups, links = layout.tolls.unpriced.shape
    demand = layout.demand._replace(
        trips=layout.demand.trips.copy(), cost=np.zeros(pairs), unmet=np.zeros(pairs)
    )
    traffic = arrays.Traffic(
        flow=_origin_flows(layout, blocks, links) if blocks else np.zeros((0, links, LANES)),
        used=np.zeros((blocks, links), dtype=np.uint16),
        tree=np.zeros((blocks, links), dtype=np.uint16),
        volume=np.zeros((groups, links)),
        total=np.zeros(links),
        time=np.zeros(links),
        slope=np.zeros(links),
        fixed_cost=layout.tolls.unpriced.copy(),
        cost=np.zeros((groups, links)),
        arc_cost=np.zeros((groups, len(layout.hierarchy.upper))),
        key=layout.keys,
    )
    memory = np.zeros(arrays.MEMORIES)
    return arrays.State(
        layout.graph, layout.hierarchy, layout.curves, demand, traffic, layout.tolls, memory
    )


def new_workspace(state: arrays.State, blocks: Ints, capacity: int) -> arrays.Workspace:
    """Return a workspace for some blocks, with space for `capacity` PASs (a power of two)."""
    nodes, links = len(state.graph.first_in) - 1, len(state.graph.tail)
    pas = new_pas_set(max(capacity // 2, 1), 2 * _LINKS_IN_A_PAS)
    origins = arrays.RelevantOrigins(
        size=_integers(1),
        pas=_indices(capacity),
        block=_indices(capacity),
        lanes=_integers(capacity),
        max_shift=aligned(2 * capacity if len(blocks) else 1, LANES, make=np.empty),
        latest=_integers(capacity),
    )
    scratch = arrays.Scratch(
        distance=aligned(nodes, LANES),
        main=np.zeros(links, dtype=np.uint16),
        used_links=_indices(links + 1),
        strays=_indices(nodes + 1),
        excess=aligned(nodes, LANES, make=np.empty),
        beaten=_integers(nodes),
        reached=_integers(nodes),
        costless=_integers(links + 1),
        mark=_integers(nodes + 1),
        walks=_indices(2, nodes + 1),
    )
    volume = np.zeros_like(state.traffic.volume)
    reduced = pas._replace(ends=_indices(len(pas.ends)), links=np.empty_like(pas.links))
    tally = np.zeros(arrays.TALLIES)
    return arrays.Workspace(blocks.copy(), pas, reduced, origins, scratch, volume, tally)


def new_pas_set(capacity: int, mean_links: int, link_type: Any = np.uint32) -> arrays.PasSet:
    """Return an empty set, with space for `capacity` PASs (a power of two) of some mean length."""
    return arrays.PasSet(
        size=_integers(1),
        ends=_indices(2 * capacity + 1),
        links=np.empty(min(mean_links * capacity, 2**32 - 1), link_type),  # `ends` has 32 bits
        key=_integers(capacity),
        group=_integers(capacity),
        in_use=np.zeros(capacity, dtype=np.bool_),
        slot=_integers(capacity),
        table=_indices(2 * capacity),  # never more than half full
        max_shift=np.zeros((capacity, 2)),
        shift=np.zeros(capacity),
    )


def _integers(*shape: int) -> Ints:
    return np.zeros(shape, dtype=np.int64)


def _indices(*shape: int) -> Ints:
    return np.zeros(shape, dtype=np.uint32)


def aligned(
    *shape: int, make: Callable[[int], Floats] = np.zeros, line: int = _CACHE_LINE
) -> Floats:
    """Return an array from `make` that lies in whole lines of memory, each of `line` bytes.

    `np.empty` suits space that is mostly spare, since zeroing it can take longer than using it.
    """
    size, floats = math.prod(shape), line // 8
    space = make(size + -size % floats + floats)
    start = -space.ctypes.data % line // 8
    return space[start : start + size].reshape(shape)


def _origin_flows(layout: Layout, blocks: int, links: int) -> Floats:
    """Return zero flows by block, link and lane, or raise an input error if they do not fit."""
    needed = layout.flow_bytes
    try:
        if needed <= memory_limit():
            line = _HUGE_PAGE if needed > _HUGE_PAGE / 2 else _CACHE_LINE
            return aligned(blocks, links, LANES, line=line)
    except MemoryError:
        pass
    raise InputError(
        f"flows for {blocks * LANES:,} origins on {links:,} links need {needed / 1e9:,.1f} GB, "
        "more than is available. Use fewer zones or classes, or a larger machine or container."
    )
