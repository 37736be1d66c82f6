"""The arrays that the kernels of the route solver share, and the terms that they use.

The route solver is used where a route's cost is not a fixed sum over its links. That is so if a
class has a *spread* (a lognormal distribution of values of time), or if a price is paid once for a
trip. docs/methods.md has the method, with its formulas.

A *group* is a set of vehicle classes that choose routes alike. A *commodity* is one group's trips
from one origin, and a *pair* is a commodity's trips to one destination. A comment such as
`[group, link]` says what indexes an array.

**A route** has a `time`, which here is all of its cost that is in time units, and `money`. A
traveller's cost is `time + theta * money`, where `theta` is one over their value of time. A class
with no spread has its tolls in `time`, and no money. A price per trip is charged on a *pay link*,
which a route lists just before the first link that *triggers* it.

**Travellers are ranked** by `theta`, from 0 to 1. A pair's routes with the same money form a
*level*. The dearest level takes the lowest ranks, and so on, as far as each one's flow reaches; so
the flows alone say who is on which route. At equilibrium the levels are those of the *envelope*:
the routes that are cheapest for some `theta`.

**Flow moves on PASs** (pairs of alternative segments), which are the places where two routes of a
pair part and meet again. The *master problem* chooses the shifts of flow on all PASs together. A
PAS whose segments differ in money, for a class with a spread, is *graded*: all who face it split
at one rank, and that rank is its variable in the master problem.

**A round** of `RouteRounds` runs these stages in turn:

    stage            what it brings up to date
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
"pairs" of `shared.state.Demand` are then these *cells*. Routes are still chosen rank by rank.
"""

from typing import NamedTuple

from tollwise.assignment.jit import by_reference
from tollwise.core.arrays import Floats, Ints


@by_reference
class Travellers(NamedTuple):
    """The pairs, sorted by commodity, and the spread of values of time of each group."""

    first_pair: Ints  # [commodity + 1] the commodity's first pair
    first_cell: Ints  # [pair + 1] the pair's first cell. It has one, or one for each bin
    group: Ints  # [pair]
    sink: Ints  # [pair] the destination node
    mu: Floats  # [group] the mean of the logarithm of theta, for one unit of `Costs.money`
    sigma: Floats  # [group] its standard deviation; 0 for no spread
    edges: Floats  # [bin + 1] the ranks at which the bins begin and end
    moments: Floats  # [group, bin + 1] the integral of theta up to each edge


@by_reference
class Costs(NamedTuple):
    """What each group sees on each link."""

    time: Floats  # [group, link] never negative; infinite where banned
    # [group, link] in whole numbers of a tiny unit, so that equal sums compare as equal.
    money: Floats
    trigger: Ints  # [link] a bit for each price per trip that the link triggers
    pays: Ints  # [link] the bit of the price whose pay link it is, or 0
    pay_link: Ints  # [bit] the pay link of each price per trip
    # [group, link] a hash key. Sums of keys identify PASs, and those of group 0 identify routes.
    key: Ints


class Routes(NamedTuple):
    """Some routes. Once tidy, they are sorted by pair, then by falling money, then by time."""

    ids: Ints  # [route, column]
    values: Floats  # [route, column]
    links: Ints  # [entry] each route's links, in order of travel. Some entries are unused


# Columns of `Routes.ids`.
PAIR, START, STOP = 0, 1, 2  # the route's pair; its links are `links[START:STOP]`
KEY = 3  # the sum of its links' keys
IDLE = 4  # rounds since it had flow, or was on the envelope
ROUTE_IDS = 5  # the number of columns

# Columns of `Routes.values`.
FLOW, TIME, MONEY = 0, 1, 2
LOW, HIGH = 3, 4  # the lowest and the highest rank on the route's level, if the route has flow
ROUTE_VALUES = 5  # the number of columns


class Options(NamedTuple):
    """A table of offers. Each row offers some travellers of one route another way to go.

    A *choice* offers them a whole other route of their pair, and sets only the ids `ROUTE` and
    `OTHER`. A *member* of a PAS offers them one segment of that other route, and sets all the ids.
    Rows are sorted by `ROUTE`.
    """

    ids: Ints  # [row, column]
    values: Floats  # [row, column]


# Columns of `Options.ids`. The starts and stops locate the two segments in `Routes.links`.
ROUTE, OTHER = 0, 1  # the route that the travellers are on, and the route that is offered
ROUTE_START, ROUTE_STOP, OTHER_START, OTHER_STOP = 2, 3, 4, 5
PAS = 6
SIDE = 7  # the segment of the PAS that the route is on: 0 for A, and 1 for B
KEY_CHANGE = 8  # what the switch adds to the route's key
MEMBER_IDS = 9  # the number of columns

# Columns of `Options.values`, which say to which travellers the offer is made.
FROM_RANK, TO_RANK = 0, 1
FROM_PART, TO_PART = 2, 3  # the same travellers, as parts of the route's flow in order of rank
OPTION_VALUES = 4  # the number of columns

# Entries of the tally, the array in which `assess` adds up the parts of the gap. Costs
# are summed over vehicles.
EXCESS = 0  # what is paid above the cheapest known routes
MISPLACED = 1  # the cost of the money by which travellers are on the wrong level
DEMAND_MISMATCH = 2  # the cost of the trips by which demand is off its curve
LEAST_COST = 3  # the cost of all trips, on the cheapest known routes
LOADED = 4  # pairs that had no flow, and have just been given it
TALLIES = 5
