"""Load the trips on an empty network, in a few parts.

Origins are kept in *blocks* of 16. Each *part* of the blocks takes its shortest routes at the times
that the parts before it have caused. That is incremental assignment, and it leaves the flows much
nearer to equilibrium than loading every trip at free-flow times would.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, kernel
from tollwise.assignment.origin.kernels.loading import RELOAD, follow_routes
from tollwise.assignment.origin.kernels.scan import scan
from tollwise.assignment.shared.curves import update_times
from tollwise.assignment.shared.state import State, Workspace
from tollwise.core.arrays import Floats

# Three parts spare most solves a round. More gain less than it costs to update the shortest paths.
PARTS = 3


@allocating_kernel
def load_part(state: State, work: Workspace, part: int) -> None:
    """Load a part of a thread's blocks on their shortest routes, and set `work.volume` to that.

    Neighbouring blocks are in different parts, so that each part is spread over the network.
    """
    blocks, trips = np.empty(len(work.blocks[part::PARTS]), np.int64), state.demand.trips
    for place in range(len(blocks)):
        blocks[place] = work.blocks[part + PARTS * place]
    scan(state, work, blocks, 0.0)  # with no flows, this only finds the shortest routes
    follow_routes(state, blocks, trips, work.volume, RELOAD, trips[:0])


@kernel
def add_volumes(state: State, volume: Floats) -> None:
    """Add flows by group and link to the links' totals, and bring their times up to date."""
    for group in range(len(volume)):
        for link in range(volume.shape[1]):
            state.traffic.total[link] += volume[group, link]
    update_times(state.curves, state.traffic)
