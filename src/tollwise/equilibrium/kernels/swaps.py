"""Keep the set of distinct swaps."""

from tollwise.equilibrium.kernels.jit import inlined, leaf, signed
from tollwise.equilibrium.kernels.state import Swaps
from tollwise.model.arrays import Ints


@leaf
def clear(swaps: Swaps) -> None:
    """Forget every swap."""
    for swap in range(swaps.size[0]):
        swaps.table[swaps.slot[swap]] = 0
    swaps.size[0] = 0


@inlined
def find_or_add(swaps: Swaps, key: int, group: int, a: Ints, b: Ints) -> int:
    """The swap between segments `a` and `b`, whose keys differ by `key`; -1 if space ran out."""
    if key < 0:
        key, a, b = -key, b, a
    slot = key & (len(swaps.table) - 1)
    while swaps.table[slot]:
        if swaps.key[swaps.table[slot] - 1] == key:
            return signed(swaps.table[slot] - 1)
        slot = (slot + 1) & (len(swaps.table) - 1)
    swap = swaps.size[0]
    start = swaps.ends[2 * swap]
    if swap == len(swaps.key) or start + len(a) + len(b) > len(swaps.links):
        return -1
    for k in range(len(a)):
        swaps.links[start + k] = a[k]
    for k in range(len(b)):
        swaps.links[start + len(a) + k] = b[k]
    swaps.ends[2 * swap + 1], swaps.ends[2 * swap + 2] = start + len(a), start + len(a) + len(b)
    swaps.key[swap], swaps.group[swap], swaps.in_use[swap] = key, group, False
    swaps.slot[swap], swaps.table[slot] = slot, swap + 1
    swaps.size[0] += 1
    return signed(swap)


@leaf
def merge(swaps: Swaps, more: Swaps, place: Ints) -> None:
    """Add another thread's swaps, noting the `place` of each. There must be space for them."""
    for swap in range(more.size[0]):
        start, middle, end = more.ends[2 * swap], more.ends[2 * swap + 1], more.ends[2 * swap + 2]
        a, b = more.links[start:middle], more.links[middle:end]
        place[swap] = find_or_add(swaps, more.key[swap], more.group[swap], a, b)
        swaps.in_use[place[swap]] |= more.in_use[swap]
