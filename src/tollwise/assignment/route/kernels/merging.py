"""Rewrite some PASs on fewer links, so that a quadratic in their shifts is quicker to minimise.

A *PAS* is a pair of alternative segments, A and B. Links that lie on the same sides of the same
PASs always change their flow alike. In a quadratic they act as one link, with the sum of their
slopes. Links of no slope do not count at all.
"""

import numpy as np

from tollwise.assignment.jit import allocating_subroutine, inlined, signed, subroutine
from tollwise.assignment.shared.pas import segment
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# These are the constants of the random number generator SplitMix64.
_GOLDEN, _FIRST_MIX, _SECOND_MIX = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@allocating_subroutine
def merge_links(
    pas: PasSet, chosen: Ints, slope: Floats, money_slope: Floats, merged: PasSet, slopes: Floats
) -> int:
    """Write the `chosen` PASs in `merged`, in that order, and return the number of merged links.

    `slopes` is set to the slope of each merged link. A PAS with a `money_slope` gets one more link
    on segment B, which has that slope and lies in no other PAS.
    """
    links, slots = len(slope), 2
    while slots < 2 * links:
        slots *= 2
    signature, place = np.zeros(links, np.int64), np.empty(links, np.int64)
    size = _number_links(pas, chosen, slope, signature, np.zeros(slots, np.int64), place, slopes)
    return _write(pas, chosen, money_slope, place, size, merged, slopes)


@subroutine
def _number_links(
    pas: PasSet,
    chosen: Ints,
    slope: Floats,
    signature: Ints,
    table: Ints,
    place: Ints,
    slopes: Floats,
) -> int:
    """Set the `place` among the merged links of one link of each kind, and -1 for all the others.

    Return the number of kinds. A link's `signature` is the sum of a random number for each PAS that
    has it on segment A, less those for B. `table` is a hash table of links by their signatures.
    """
    for k in range(len(chosen)):
        mark = _random_number(k)
        for entry in segment(pas, chosen[k], 0):
            signature[pas.links[entry]] += mark
        for entry in segment(pas, chosen[k], 1):
            signature[pas.links[entry]] -= mark
    size, last_slot = 0, len(table) - 1  # the latter is a mask, since the length is a power of two
    for link in range(len(slope)):
        place[link] = -1
        if signature[link] != 0 and slope[link] > 0:
            slot = signature[link] & last_slot
            while table[slot] and signature[table[slot] - 1] != signature[link]:
                slot = (slot + 1) & last_slot
            if table[slot]:
                slopes[place[table[slot] - 1]] += slope[link]
            else:
                table[slot], place[link], slopes[size] = link + 1, size, slope[link]
                size += 1
    return size


@inlined
def _random_number(k: int) -> int:
    """Return the output number `k` of SplitMix64. No small sums of its outputs are equal."""
    bits = np.uint64(k + 1) * _GOLDEN
    bits = (bits ^ bits >> np.uint64(30)) * _FIRST_MIX
    bits = (bits ^ bits >> np.uint64(27)) * _SECOND_MIX
    return signed(bits ^ bits >> np.uint64(31))


@subroutine
def _write(
    pas: PasSet,
    chosen: Ints,
    money_slope: Floats,
    place: Ints,
    size: int,
    merged: PasSet,
    slopes: Floats,
) -> int:
    """Write the segments on the first `size` merged links, and return the final number of links."""
    count = 0
    for k in range(len(chosen)):
        p = chosen[k]
        for side in range(2):
            merged.ends[2 * k + side] = count
            for entry in segment(pas, p, side):
                merged.links[count] = place[pas.links[entry]]
                count += place[pas.links[entry]] >= 0
        if money_slope[p] > 0:
            merged.links[count], slopes[size] = size, money_slope[p]
            count, size = count + 1, size + 1
    merged.ends[2 * len(chosen)] = count
    return size
