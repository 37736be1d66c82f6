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
which a route lists just before the first link that *triggers* it. No route passes a node twice.

**Travellers are ranked** by `theta`, from 0 to 1. A pair's routes with the same money form a
*level*. The dearest level takes the lowest ranks, and so on, as far as each one's flow reaches; so
the flows alone say who is on which route. At equilibrium the levels are those of the *envelope*:
the routes that are cheapest for some `theta`.

**Flow moves on PASs** (pairs of alternative segments), which are the links by which two routes of a
pair differ. The *master problem* chooses the shifts of flow on all PASs together. A *transfer*
moves travellers from one level to another, between whole routes. Its PAS is *graded*: all who face
it split at one rank. Within a level, routes are cut where they part and meet again, and flow
switches on each such stretch by itself.

**A round** of `RouteRounds` runs these stages in turn:

    stage            what it brings up to date
    retime           TIME of each route, and the order of each pair's routes
    assess           LOW, HIGH and THETA; Demand.cost; the tallies; the transfers and choices
    find_routes      the routes that the envelopes lack. It may come before `assess`, or between two
    find_members     the members of the choices
    join             the PasSet, and the PAS of each transfer and member
    measure_offers   PasSet.max_shift, and the grades
    relax_weak       PasSet.shift of the weak PASs, in turns with the next stage
    balance_strong   PasSet.shift of the others
    transfer, switch FLOW, any routes that the switches make, and Traffic.volume

With elastic demand, a spread is cut into *bins* of rank, and a pair has its own trips in each. The
"pairs" of `shared.state.Demand` are then these *cells*. Routes are still chosen rank by rank.
"""

from typing import NamedTuple

from tollwise.assignment.jit import by_reference
from tollwise.core.arrays import Flags, Floats, Ints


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
    priced: Flags  # [link] whether a price may charge it
    trigger: Ints  # [link] a bit for each price per trip that the link triggers
    pays: Ints  # [link] the bit of the price whose pay link it is, or 0
    pay_link: Ints  # [bit] the pay link of each price per trip
    # [group, link] a hash key. Sums of keys identify routes, and their differences identify PASs.
    key: Ints


class Routes(NamedTuple):
    """Some routes. Those of a `RouteSet` are sorted by pair, falling money and time."""

    ids: Ints  # [route, column]
    values: Floats  # [route, column]
    links: Ints  # [entry] each route's links, in order of travel. Some entries are unused


# Columns of `Routes.ids`.
PAIR, START, STOP = 0, 1, 2  # the route's pair; its links are `links[START:STOP]`
KEY = 3  # the sum of its links' keys
IDLE = 4  # rounds since it had flow, or was on the envelope
PRICED = 5  # 1 if it has a link that a price may charge, so that its money can change; else 0
ROUTE_IDS = 6  # the number of columns

# Columns of `Routes.values`.
FLOW, TIME, MONEY = 0, 1, 2
LOW, HIGH = 3, 4  # the lowest and the highest rank on the route's level, if the route has flow
THETA = 5  # the mean theta of the level's travellers, if the route has flow
ROUTE_VALUES = 6  # the number of columns


class Transfers(NamedTuple):
    """Offers to move between levels. Each row offers a range of ranks on one route another route.

    The rows are in order of pair. A row lies within one bin, so its trips are even over its ranks.
    """

    ids: Ints  # [row, column] with the columns up to `KEY_CHANGE`
    values: Floats  # [row, column]


# Columns of `Transfers.ids`, of the table of choices and of the table of members. A *choice* offers
# the travellers of one route another route of the same level, and has only the first two columns. A
# *member* of a PAS offers them one segment of that other route, and has all the columns. Choices
# and members are sorted by `ROUTE`.
ROUTE, OTHER = 0, 1  # the route that the travellers are on, and the route that is offered
PAS = 2
SIDE = 3  # the segment of the PAS that the route is on: 0 for A, and 1 for B
KEY_CHANGE = 4  # what the move adds to the route's key
ROUTE_START, ROUTE_STOP, OTHER_START, OTHER_STOP = 5, 6, 7, 8  # the segments, in `Routes.links`
CHOICE_IDS, TRANSFER_IDS, MEMBER_IDS = (
    OTHER + 1,
    KEY_CHANGE + 1,
    OTHER_STOP + 1,
)  # numbers of columns

# Columns of `Transfers.values`.
FROM_RANK, TO_RANK = 0, 1
AMOUNT = 2  # the flow of those ranks on the route
TRANSFER_VALUES = 3  # the number of columns

# Entries of the tally, the array in which `assess` adds up the parts of the gap. Costs
# are summed over vehicles.
EXCESS = 0  # what is paid above the cheapest known routes
MISPLACED = 1  # the cost of the money by which travellers are on the wrong level
DEMAND_MISMATCH = 2  # the cost of the trips by which demand is off its curve
LEAST_COST = 3  # the cost of all trips, on the cheapest known routes
LOADED = 4  # pairs that had no flow, and have just been given it
TALLIES = 5
