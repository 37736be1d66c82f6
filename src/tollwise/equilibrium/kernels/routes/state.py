"""The arrays of the route-based solver, for costs that are no fixed sum over links.

That is so with a *spread* of values of time, and with a price that a trip pays once. Flows are then
kept by route. docs/methods.md has the method, with its formulas.

**A route** has a `time`, which here is all of its cost that is in time units, and `money`. A
traveller's cost is `time + theta * money`, where `theta` is one over their value of time. A class
with no spread has its tolls in `time`, and no money. A price per trip is charged on a *pay link*,
which a route lists just before the first link that *triggers* it.

**Travellers are ranked** by `theta`, from 0 to 1. A pair's routes with the same money form a
*level*. The dearest level takes the lowest ranks, and so on, as far as each one's flow reaches; so
the flows alone say who is on which route. At equilibrium the levels are those of the *envelope*:
the routes that are cheapest for some `theta`.

**Flow moves on PASs**, as in the origin-based solver. Here they are the places where two routes of
a pair part and meet again. A PAS whose segments differ in money, for a class with a spread, is
*graded*: all who face it split at one rank. Its variable in the master problem is that rank.

    stage            makes current
    load             Traffic.volume, total
    sum_along        TIME and MONEY of each route
    find_routes      the routes that the envelopes lack
    tidy             the order of the routes
    assess           LOW and HIGH; Demand.cost; the tallies; the choices
    find_segments    the PasSet, and its members
    measure_members  PasSet.max_shift, and the grades
    solve_master     PasSet.shift, and each graded PAS's rank
    switch           FLOW, and any routes that the switches make

With elastic demand, a spread is cut into *bins* of rank, and a pair has its own trips in each. The
"pairs" of `kernels.state.Demand` are then these *cells*. Routes are still chosen rank by rank.
"""

from typing import NamedTuple

from tollwise.equilibrium.kernels.jit import by_reference
from tollwise.model.arrays import Floats, Ints


@by_reference
class Travellers(NamedTuple):
    """The pairs, sorted by commodity, and their classes' spreads."""

    first_pair: Ints  # [commodity + 1]
    first_cell: Ints  # [pair + 1] it has one cell, or one for each bin
    group: Ints  # [pair]
    sink: Ints  # [pair]
    mu: Floats  # [group] the mean of the logarithm of theta, for one unit of `Costs.money`
    sigma: Floats  # [group] its standard deviation; 0 for no spread
    edges: Floats  # [bin + 1] in rank
    moments: Floats  # [group, bin + 1] the integral of theta up to each edge


@by_reference
class Costs(NamedTuple):
    """What each group sees on each link."""

    time: Floats  # [group, link] never negative; infinite where banned
    # [group, link] in whole numbers of a tiny unit, so that sums are exact and levels are plain.
    money: Floats
    trigger: Ints  # [link] a mask of the prices per trip that it brings on
    pays: Ints  # [link] the bit of the price whose pay link it is, or 0
    pay_link: Ints  # [bit]
    key: Ints  # [group, link] as `Traffic.key`. Those of group 0 also identify routes


class Routes(NamedTuple):
    """Some routes. Once tidy, they are sorted by pair, then by falling money, then by time."""

    ids: Ints  # [route, column]
    values: Floats  # [route, column]
    links: Ints  # [entry] each route's are in order of travel. Some entries belong to none


# Columns of `Routes.ids`.
PAIR, START, STOP = 0, 1, 2
KEY = 3  # the sum of its links' keys
IDLE = 4  # rounds since it had flow, or was on the envelope
ROUTE_IDS = 5

# Columns of `Routes.values`.
FLOW, TIME, MONEY = 0, 1, 2
LOW, HIGH = 3, 4  # the ranks of its level, if it has flow
ROUTE_VALUES = 5


class Options(NamedTuple):
    """Each row offers some travellers of one route a part of another route of their pair.

    A *choice* offers the whole of it, and sets only the first two ids. A *member* of a PAS offers
    one segment. Rows are sorted by `ROUTE`.
    """

    ids: Ints  # [row, column]
    values: Floats  # [row, column]


# Columns of `Options.ids`. The spans are entries of `Routes.links`.
ROUTE, OTHER = 0, 1
ROUTE_START, ROUTE_STOP, OTHER_START, OTHER_STOP = 2, 3, 4, 5
PAS = 6
SIDE = 7  # the segment that the route is on now
KEY_CHANGE = 8  # what the switch adds to the route's key
MEMBER_IDS = 9

# Columns of `Options.values`: who is offered it.
FROM_RANK, TO_RANK = 0, 1
FROM_PART, TO_PART = 2, 3  # the same travellers, as parts of the route's flow in order of rank
OPTION_VALUES = 4

# Entries of the tally. Costs are summed over vehicles.
EXCESS = 0  # what is paid above the cheapest known routes
MISPLACED = 1  # the cost of the money by which travellers are on the wrong level
DEMAND_MISMATCH = 2  # the cost of the trips by which demand is off its curve
LEAST_COST = 3  # of all trips, on the cheapest known routes
LOADED = 4  # pairs that had no flow, and have just been given it
TALLIES = 5
