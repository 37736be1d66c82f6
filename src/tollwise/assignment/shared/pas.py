"""Keep the set of distinct PASs, and add up link values along them. Both solvers use this.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes and with no
link in common. Solvers reach equilibrium by *shifting* flow from one to the other. `p` is always
the number of a PAS, and the links of all segments lie end to end in `PasSet.links`.

Many origins find the same PAS, so repeats must be quick to spot. Each link has a random number, and
a PAS's *key* is the sum of those on A less the sum on B. The sides are named so that the key is
positive. `PasSet.table` is a hash table of keys, with linear probing, in which a slot holds the
number of a PAS plus one, or zero if it is empty.
"""

import numpy as np

from tollwise.assignment.jit import inlined, kernel, signed
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints


@inlined
def segment(pas: PasSet, p: int, side: int) -> range:
    """Return the entries of `pas.links` that hold a segment. Side 0 is A, and side 1 is B."""
    # An unsigned index spares the test for a negative one.
    return range(pas.ends[np.uint64(2 * p + side)], pas.ends[np.uint64(2 * p + side + 1)])


@inlined
def both_segments(pas: PasSet, p: int) -> range:
    """Return the entries of `pas.links` that hold a whole PAS."""
    return range(pas.ends[2 * p], pas.ends[2 * p + 2])


@inlined
def move(pas: PasSet, p: int, amount: float, by_link: Floats) -> None:
    """Move an amount from segment A to segment B."""
    for entry in segment(pas, p, 0):
        by_link[pas.links[entry]] -= amount
    for entry in segment(pas, p, 1):
        by_link[pas.links[entry]] += amount


@inlined
def difference(pas: PasSet, p: int, by_link: Floats) -> float:
    """Return the sum over segment A, less that over B. For costs, this is what a shift saves."""
    a = b = 0.0
    for entry in segment(pas, p, 0):
        a += by_link[pas.links[entry]]
    for entry in segment(pas, p, 1):
        b += by_link[pas.links[entry]]
    return a - b


@inlined
def add_up(pas: PasSet, p: int, by_link: Floats, start: float) -> float:
    """Return `start` plus the sum over both segments. For slopes, this is a shift's curvature."""
    for entry in both_segments(pas, p):
        start += by_link[pas.links[entry]]
    return start


@kernel
def clear(pas: PasSet) -> None:
    """Forget every PAS."""
    for p in range(pas.size[0]):
        pas.table[pas.slot[p]] = 0
    pas.size[0] = 0


@inlined
def _slot(pas: PasSet, key: int) -> int:
    """Return the slot of the table that holds a key, or the empty slot where it would go."""
    last_slot = len(pas.table) - 1  # a mask, since the length is a power of two
    slot = key & last_slot
    while pas.table[slot] and pas.key[pas.table[slot] - 1] != key:
        slot = (slot + 1) & last_slot
    return slot


@inlined
def find(pas: PasSet, key: int) -> int:
    """Return the number of the PAS that has a positive `key`, or -1 if there is none."""
    return signed(pas.table[_slot(pas, key)]) - 1


@inlined
def find_or_add(pas: PasSet, key: int, group: int, a: Ints, b: Ints) -> int:
    """Return the number of the PAS with segments `a` and `b`, or -1 if there is no space for it.

    A PAS that is new is added. `key` is the sum for `a` less that for `b`, and may be negative.
    `group` is the group of vehicle classes whose link costs apply to the PAS.
    """
    if key < 0:
        key, a, b = -key, b, a
    slot = _slot(pas, key)
    if pas.table[slot]:
        return signed(pas.table[slot]) - 1
    p = pas.size[0]
    start = pas.ends[2 * p]
    if p == len(pas.key) or start + len(a) + len(b) > len(pas.links):
        return -1
    for k in range(len(a)):
        pas.links[start + k] = a[k]
    for k in range(len(b)):
        pas.links[start + len(a) + k] = b[k]
    pas.ends[2 * p + 1], pas.ends[2 * p + 2] = start + len(a), start + len(a) + len(b)
    pas.key[p], pas.group[p], pas.in_use[p] = key, group, False
    pas.slot[p], pas.table[slot] = slot, p + 1
    pas.size[0] += 1
    return signed(p)


@kernel
def merge(pas: PasSet, more: PasSet, place: Ints) -> None:
    """Add the PASs of `more` to `pas`, which must have space for them.

    `place[p]` is set to the number in `pas` of the PAS `p` of `more`. A merged PAS is `in_use`
    (some origin has flow on both of its segments) if it is so in either set.
    """
    for p in range(more.size[0]):
        start, middle, end = more.ends[2 * p], more.ends[2 * p + 1], more.ends[2 * p + 2]
        a, b = more.links[start:middle], more.links[middle:end]
        place[p] = find_or_add(pas, more.key[p], more.group[p], a, b)
        pas.in_use[place[p]] |= more.in_use[p]
