"""The arrays that kernels work on.

Flows are kept by origin. Classes that always behave alike form a *group*; a group's origins are
packed into *blocks* of `LANES` neighbours, and one vector instruction treats a whole block. A
*commodity* is one lane of one block. Flow is in passenger-car units throughout.

Flow moves by *swaps*. A swap is two link-disjoint segments, A and B, between the same two nodes.
Many origins share the same swap, so the step is planned once and then dealt out among them.
"""

from typing import NamedTuple

from tollwise.model.arrays import Flags, Floats, Ints


class Graph(NamedTuple):
    """The open links, sorted by head. Nodes are numbered in order of elimination."""

    first_in: Ints  # by node, and one more: its first incoming link
    tail: Ints
    head: Ints


class Hierarchy(NamedTuple):
    """A contraction hierarchy: arcs from each node to higher ones, shortcuts included."""

    first_up: Ints  # by node, and one more: its first arc
    upper: Ints  # by arc: its higher end
    lower: Ints  # by arc: its lower end
    first_below: Ints  # by node, and one more: its first entry in `below`
    below: Ints  # arcs from contracted nodes, sorted by higher end
    link_arc: Ints  # by link
    core: int  # nodes from this one on were too well connected to contract


class Curves(NamedTuple):
    """By link: `time = free + delay * (flow * scale) ** power`."""

    free: Floats
    delay: Floats
    scale: Floats
    power: Floats


class Demand(NamedTuple):
    """Pairs, sorted by commodity.

    A pair wants `intercept - slope * cost` trips, or `intercept * exp(-slope * cost)`.
    """

    group: Ints  # by block
    source: Ints  # by commodity: its node, or -1 in an unused lane
    first_pair: Ints  # by commodity, and one more
    sink: Ints  # by pair: its node
    trips: Floats  # by pair: those that travel now
    cost: Floats  # by pair: of the shortest route at the last scan
    intercept: Floats
    slope: Floats
    lag: Floats  # by pair: wanted less actual trips, at the last change of demand
    exponential: Flags  # by group
    vehicles: Floats  # by group: vehicles in one passenger-car unit


class Traffic(NamedTuple):
    """The current flows and costs."""

    flow: Floats  # by block, link and lane
    tree: Ints  # by block and link: the lanes whose shortest-path tree holds it
    volume: Floats  # by group and link
    total: Floats  # by link
    time: Floats  # by link
    slope: Floats  # by link: of time, by flow
    extra: Floats  # by group and link: cost beyond time; infinite where banned
    cost: Floats  # by group and link, at the last scan
    arc_cost: Floats  # by group, arc and direction (up, down), at the last scan
    key: Ints  # by group and link: random; the same for groups that always agree on its cost


class Swaps(NamedTuple):
    """Distinct swaps. A positive shift moves flow from A to B."""

    size: Ints  # one entry: how many there are
    ends: Ints  # swap `s` has A in `links[ends[2s]:ends[2s+1]]`, and B up to `ends[2s+2]`
    links: Ints
    key: Ints  # by swap: the sum of A's keys less B's, which orientation makes positive
    group: Ints  # by swap: a group whose costs apply to it
    in_use: Flags  # by swap: some commodity has flow on both segments
    slot: Ints  # by swap: its place in `table`
    table: Ints  # a hash table of swaps, plus one; zero is empty
    room: Floats  # by swap and side: the flow that can leave it
    shift: Floats  # by swap: as planned


class Members(NamedTuple):
    """The blocks that take part in each swap, sorted by block."""

    size: Ints  # one entry: how many there are
    swap: Ints
    block: Ints
    lanes: Ints
    room: Floats  # by member and side together, and lane
    latest: Ints  # by swap: its last member so far


class Pad(NamedTuple):
    """A thread's scratch space for one block. Masks have a bit for each lane."""

    distance: Floats  # by node and lane
    main: Ints  # by link: the mask of main trees
    spare: Ints  # by link: the mask of lanes that use it off their main tree
    beaten: Ints  # by node: the mask of lanes that reach it only by routes that are too long
    reached: Ints  # by node: the mask of lanes whose shortest-path tree reaches it
    free: Ints  # pairs of a tight link that costs nothing, and its mask
    mark: Ints  # by node: which walk was here, and after how many links
    walks: Ints  # by side: the links walked, from the end backwards


class Share(NamedTuple):
    """One thread's blocks, and what it finds in them."""

    blocks: Ints
    swaps: Swaps
    members: Members
    pad: Pad
    volume: Floats  # by group and link
    tally: Floats  # see below


class Tolls(NamedTuple):
    """How prices become costs, and flows become money."""

    price: Ints  # by charge: one price on one link
    link: Ints
    weight: Floats
    unpriced: Floats  # by group and link: `Traffic.extra` with every price at zero
    running: Floats  # by link: the cost of distance, which nobody receives
    sensitivity: Floats  # by group: the time that a unit of price is worth
    payers: Floats  # by group: full tolls paid by one passenger-car unit
    worth: Floats  # by group: the money value of one passenger-car unit's time


class State(NamedTuple):
    """Everything that threads have in common."""

    graph: Graph
    hierarchy: Hierarchy
    curves: Curves
    demand: Demand
    traffic: Traffic
    tolls: Tolls
    memory: Floats  # see below


# Entries of `State.memory`, which lasts from one solve to the next.
AGE = 0  # solves since the flows were loaded from the trips; negative before the first
DEMAND_STEP = 1  # the part of the way to its curve that demand last moved
DEMAND_FALL = 2  # the rate at which that move began to lower the objective
DEMAND_RETREATS = 3  # how often it has been partly taken back
PAID = 4  # the cost paid at the last scan

# Entries of `Share.tally`, summed over blocks.
EXCESS = 0  # cost paid above that of shortest routes
ENTERING = 1  # the part of it at links where a new route is cheaper
MISMATCH = 2  # cost of the trips by which demand is off its curve
REPAIRS = 3  # cost of circulating flows, which were removed
OVERFLOW = 4  # swaps that found no space
TALLIES = 5
