"""Order a graph's nodes by minimum degree, which gives the contraction hierarchy its shape.

To *eliminate* a node is to remove it and join all its neighbours to each other. The new edges are
the hierarchy's *shortcuts*, and taking the nodes with the fewest neighbours first keeps them few.
`hierarchy.contract` does this once for each network without turns.

Each *sweep* eliminates many nodes of nearly the least degree, no two of them neighbours (Liu's
multiple minimum degree). Nested dissection would make fewer shortcuts, but takes longer than a
whole solve from no flows.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, subroutine
from tollwise.core.arrays import Ints


@allocating_kernel
def eliminate(
    lists: Ints, start: Ints, size: Ints, used: int, order: Ints, most_neighbours: int
) -> int:
    """Eliminate nodes, and return how many were eliminated, or -1 if `lists` ran out of space.

    Node `v` has its neighbours in `lists[start[v]:start[v] + size[v]]`, and `lists[used:]` is
    spare. On return, a node's list holds the neighbours that it had when it was eliminated. `order`
    lists the nodes on entry, and is sorted by elimination on return. The work stops once every node
    that is left has over `most_neighbours`.
    """
    space = np.empty(len(size), np.int64)  # [node] the length to which its list may grow in place
    mark = np.empty(len(size), np.int64)  # [node] the last merge of lists that met it
    touched = np.empty(len(size), np.int64)  # [node] the last sweep in which it lost a neighbour
    for node in range(len(size)):
        space[node], mark[node], touched[node] = size[node], -1, -1
    done, sweep, stamp = 0, 0, 0
    while done < len(order):
        lowest = len(size)
        for position in range(done, len(order)):
            lowest = min(lowest, size[order[position]])
        if lowest > most_neighbours:
            break
        # Allowing an eighth above the least degree spares most sweeps. A node with two neighbours
        # may always go, since it removes more edges than it adds.
        highest = max(lowest + lowest // 8, 2)
        for position in range(done, len(order)):
            node = order[position]
            if size[node] > highest or touched[node] == sweep:
                continue
            order[position], order[done] = order[done], node
            done += 1
            for entry in range(start[node], start[node] + size[node]):
                other = lists[entry]
                touched[other] = sweep
                if size[other] + size[node] > space[other]:  # move its list to the spare end
                    space[other] = 2 * (size[other] + size[node])
                    if used + space[other] > len(lists):
                        return -1
                    for k in range(size[other]):
                        lists[used + k] = lists[start[other] + k]
                    start[other] = used
                    used += space[other]
                stamp += 1
                _absorb(lists, start, size, mark, stamp, other, node)
        sweep += 1
    return done


@subroutine
def _absorb(
    lists: Ints, start: Ints, size: Ints, mark: Ints, stamp: int, into: int, node: int
) -> None:
    """Replace `node` by its neighbours in the list of `into`, with no repeats.

    `stamp` is a number that no earlier call has written in `mark`. Each entry is written, and then
    kept only if `end` moves past it.
    """
    end = start[into]
    for entry in range(start[into], start[into] + size[into]):
        other = lists[entry]
        mark[other], lists[end] = stamp, other
        end += other != node
    mark[into] = stamp
    for entry in range(start[node], start[node] + size[node]):
        lists[end] = lists[entry]
        end += mark[lists[entry]] != stamp
    size[into] = end - start[into]
