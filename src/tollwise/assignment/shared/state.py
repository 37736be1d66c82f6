"""The arrays that the solvers' compiled functions, called *kernels*, work on.

This text describes the solver that keeps flows by origin. The solver by route uses the same tuples,
but keeps its flows elsewhere. docs/methods.md has the method, with its formulas.

**Flows are kept by origin.** Classes of traveller that always behave alike form a *group*, and a
group's trips from one origin are a *commodity*. Commodities are packed into *blocks* of 16, so that
one vector instruction treats a whole block. A commodity's place in its block is its *lane*, and a
*mask* is an integer with one bit for each lane. Flow is in passenger-car units (PCU), and cost in
units of time. These flows are not bushes: no acyclic subgraph is kept, and a cycle is removed when
it is met.

**Flow moves on paired alternative segments** (PAS, from Bar-Gera's TAPAS): two link-disjoint paths,
A and B, between the same two nodes. Many commodities share a PAS, so its shift is worked out once,
and then divided among them. Those commodities are its *relevant origins*. The *maximum shift* off a
segment is the most flow that could leave it.

A *scan* finds shortest paths, measures the gap and collects PASs. The *master problem* then decides
how much flow to shift on each PAS. Shortest paths are found over a `Hierarchy`, and to *customize*
it is to give it the current link costs. Each round of the solver has the following stages, and each
stage brings some arrays up to date:

    stage               makes current
    measure_max_shift   PasSet.max_shift, RelevantOrigins.max_shift
    solve_master        PasSet.shift
    apply_shifts        Traffic.flow, total; it adds to `used`, and spoils `max_shift` and `shift`
    update_times        Traffic.time, slope
    customize           Traffic.cost, arc_cost
    scan                Traffic.tree, used; Demand.cost; the PasSet and RelevantOrigins; tallies
    adopt_volumes       Traffic.volume; and total again, free of the drift of rounding

A solve ends after `adopt_volumes`, so between solves everything but the shifts is current. The
first bracket in each comment below says what indexes the array. Lists of varying length are stored
end to end, with an array `first_...` that says where each list starts and has one more entry for
the end of the last. `by_reference` lets a kernel take a whole tuple as one pointer.
"""

from typing import NamedTuple

from tollwise.assignment.jit import by_reference
from tollwise.core.arrays import Flags, Floats, Ints


@by_reference
class Graph(NamedTuple):
    """The open links, sorted by head. Nodes are numbered in their order of contraction."""

    first_in: Ints  # [node + 1] the links into a node are `first_in[node]:first_in[node + 1]`
    tail: Ints  # [link]
    head: Ints  # [link]


@by_reference
class Hierarchy(NamedTuple):
    """The shape of a customizable contraction hierarchy (CCH), which no cost affects.

    To *contract* a node is to remove it, and to join two of its remaining neighbours by a
    *shortcut* wherever a path leads from one to the other through that node. Nodes are numbered in
    that order, so a *higher* node is one that is removed later. An *arc* leads from one node to
    another, and stands for the links between them, or for a shortcut. The arcs that lead upwards
    come first, and then those that lead downwards. Each kind is sorted by its lower node.

    Arcs are given costs for a *batch* of 16 consecutive tails at a time, each in one lane.
    """

    first_up: Ints  # [node + 1] the first arc that leads up from it
    first_down: Ints  # [node + 1] the first arc that leads down to it
    upper: Ints  # [arc] its higher node
    first_leaving: Ints  # [batch + 1] its first entry in `leaving`
    leaving: Ints  # [entry] the links, sorted by tail
    first_visit: Ints  # [batch + 1] its first entry in `visit`
    visit: Ints  # [entry] each batch's nodes and the heads of their arcs, in rising order
    first_descent: Ints  # [batch + 1] its first entry in the two arrays below
    descent_arc: Ints  # [entry] the arcs that lead downwards, sorted by tail
    descent_head: Ints  # [entry] that arc's head
    relays: int  # each node before this has one link out, the only way into a node that is no relay
    core: int  # nodes from this one on were too well connected to contract


@by_reference
class Curves(NamedTuple):
    """The links' volume-delay functions. Only `shared.curves` interprets them."""

    empty: Floats  # [link] the time at no flow
    delay: Floats  # [link] the time added at capacity
    inverse_capacity: Floats  # [link]
    power: Floats  # [link] the BPR exponent; or `PIECEWISE`, and then the arrays below apply
    span: Ints  # [link, 2] the link's first polynomial piece, and the piece after its last
    start: Floats  # [piece] the flow at which it begins
    table: Floats  # [piece, column] its coefficients, laid out as in the class `Pieces`


@by_reference
class Demand(NamedTuple):
    """The origin-destination pairs, sorted by commodity.

    A pair wants `intercept - slope * cost` trips, or `intercept * exp(-slope * cost)` if its group
    is `exponential`. A slope of zero means fixed demand.
    """

    group: Ints  # [block]
    source: Ints  # [commodity] its origin's node, or -1 in an unused lane
    first_pair: Ints  # [commodity + 1]
    sink: Ints  # [pair] its destination's node
    trips: Floats  # [pair] those that travel now. `Traffic.flow` carries exactly these
    cost: Floats  # [pair] of the shortest route
    intercept: Floats  # [pair]
    slope: Floats  # [pair]
    unmet: Floats  # [pair] wanted less actual trips, when demand last began to move
    exponential: Flags  # [group]


@by_reference
class Traffic(NamedTuple):
    """The current flows and costs."""

    flow: Floats  # [block, link, lane] never negative, and conserved at every node
    # [block, link] the mask of lanes with flow on it. Between scans it may have more lanes, but
    # never fewer: a scan reads the flows only on the links that it marks.
    used: Ints
    tree: Ints  # [block, link] the mask of lanes whose shortest-path tree holds it
    volume: Floats  # [group, link] summed over origins
    total: Floats  # [link] summed over groups
    time: Floats  # [link]
    slope: Floats  # [link] the derivative of time by flow
    fixed_cost: Floats  # [group, link] generalised cost less time; infinite where banned
    cost: Floats  # [group, link] generalised cost, never negative
    arc_cost: Floats  # [group, arc]
    # [group, link] random numbers, whose sums identify a PAS. Groups share a link's key if and only
    # if they always agree on its cost, bans aside: so they differ on tolled links, or by their
    # weight on distance. A banned link never enters the PAS of a group that it bans, since its flow
    # there is zero.
    key: Ints


@by_reference
class PasSet(NamedTuple):
    """The distinct PASs that the last scan found. A positive shift moves flow from A to B.

    A PAS is known by its key alone. With 62-bit keys and a million PASs, two collide about once in
    ten million scans. The shift then goes to the wrong links of those commodities, which keeps
    their flow feasible, and the next scan still measures the true gap.
    """

    size: Ints  # [1] how many there are
    ends: Ints  # PAS `p` has A in `links[ends[2p]:ends[2p + 1]]`, and B up to `ends[2p + 2]`
    links: Ints  # [entry] the solver by origin lists each segment from its end backwards
    key: Ints  # [pas] the sum of A's keys less B's. The sides are named to make it positive
    group: Ints  # [pas] any one of the groups that agree on the costs of its links
    in_use: Flags  # [pas] some commodity has flow on both segments
    slot: Ints  # [pas] its place in `table`
    table: Ints  # [slot] a hash table with linear probing: a PAS plus one, or zero if empty
    max_shift: Floats  # [pas, side] the sum over relevant origins of the least flow on that segment
    shift: Floats  # [pas] the answer of the master problem


@by_reference
class RelevantOrigins(NamedTuple):
    """The commodities that may shift on each PAS: an entry for each PAS and block, by block."""

    size: Ints  # [1] how many entries there are
    pas: Ints  # [entry]
    block: Ints  # [entry]
    lanes: Ints  # [entry] a mask
    max_shift: Floats  # [2 * entry + side, lane] the least flow along that segment
    latest: Ints  # [pas] its last entry so far, during a scan


@by_reference
class Scratch(NamedTuple):
    """What a scan knows of the one block that it is working on.

    A scan finds a PAS by two *walks* back from a node, one for each segment, until they meet.
    `origin.kernels.scan` has the details.
    """

    distance: Floats  # [node, lane] from the lane's origin
    main: Ints  # [link] the lanes for which it is the busiest link into its head
    used_links: Ints  # [entry] the links that may have flow
    strays: Ints  # [stray] the nodes that some lane's flow reaches off its shortest-path tree
    beaten: Ints  # [stray] the lanes that have flow into it, but none by a shortest path
    excess: Floats  # [stray, lane] flow times reduced cost, summed over the links into it
    reached: Ints  # [node] the lanes whose shortest-path tree reaches it
    costless: Ints  # [entry] a link of no cost, then 16 bits for the lanes that may go by it
    mark: Ints  # [node + 1] which walk was last here, and after how many links: see `scan._walk`
    walks: Ints  # [side, step] the links walked


@by_reference
class Workspace(NamedTuple):
    """One thread's blocks, and the PASs and sums that a scan finds in them."""

    blocks: Ints
    pas: PasSet
    # The same PASs, for the master problem. It shares all its arrays with `pas` but `ends` and
    # `links`, which leave out the links of constant time and number the rest afresh.
    reduced: PasSet
    origins: RelevantOrigins
    scratch: Scratch
    volume: Floats  # [group, link] of these blocks alone
    tally: Floats  # [TALLIES] the scan's sums, which are named at the end of this file


@by_reference
class Tolls(NamedTuple):
    """How prices become costs, and flows become money. A *charge* is one price on one link."""

    price: Ints  # [charge]
    link: Ints  # [charge]
    weight: Floats  # [charge] the money for one unit of the price
    unpriced: Floats  # [group, link] `Traffic.fixed_cost` with every price at zero
    distance_cost: Floats  # [group, link] the part of `unpriced` that is for distance, not tolls
    vehicles: Floats  # [group] the vehicles in one PCU of flow
    payers: Floats  # [group, price] the vehicles in one PCU, each weighted by its toll factor
    # The last two are zero for a group with a distribution of values of time. Its tolls have no one
    # worth in time, so the solver by route keeps them apart from its costs.
    value_of_time: Floats  # [group] the money that a unit of time is worth to one PCU
    sensitivity: Floats  # [group, price] the cost, in time, of each unit of a toll


@by_reference
class State(NamedTuple):
    """Everything that threads have in common. No two of them write to the same block."""

    graph: Graph
    hierarchy: Hierarchy
    curves: Curves
    demand: Demand
    traffic: Traffic
    tolls: Tolls
    memory: Floats  # [MEMORIES] single numbers, which are named below


# Entries of `State.memory`, which lasts from one solve to the next.
AGE = 0  # solves since the flows were loaded from the trips; negative if there are no flows yet
DEMAND_STEP = 1  # the part of the way to its curve that demand last moved
DEMAND_DESCENT = 2  # the rate at which that move began to lower Beckmann's objective
DEMAND_RETREATS = 3  # how often that move has been partly taken back
TOTAL_COST = 4  # the denominator of the last relative gap
MEMORIES = 5

# Entries of `Workspace.tally`. Costs are summed over vehicles, as the relative gap is.
EXCESS = 0  # flow times reduced cost: what is paid above the cost of shortest routes
NEW_ROUTE_EXCESS = 1  # the part of `EXCESS` at nodes whose shortest way in has no flow yet
DEMAND_MISMATCH = 2  # the cost of the trips by which demand is off its curve
CYCLE_COST = 3  # the cost of the circulating flow that the scan removed
OVERFLOW = 4  # PASs that found no space
TALLIES = 5
