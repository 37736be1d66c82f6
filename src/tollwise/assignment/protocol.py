"""What every solver of one period's equilibrium can do.

There are two solvers. `OriginSolver` keeps flows by origin, and is by far the quicker.
`RouteSolver` keeps them by route. That is required by a price that is paid once per trip, or by a
*spread*: a distribution of values of time within a class. Everything above the solvers uses only
the class `Solver`, and `new_solver` chooses between them.

Arrays are by the solver's links, groups and pairs, which `Layout` numbers. A *group* is a set of
classes that always behave alike, and a *pair* is one group's trips from an origin to a destination.
Flows are in passenger-car units, and costs in units of time. A `Batch` holds the totals, flows and
times of one or more equilibria. A solver knows nothing of objectives.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.shared.state import Curves, State, Tolls
from tollwise.assignment.shared.totals import Batch
from tollwise.core.arrays import Flags, Floats
from tollwise.model.measures.base import Partials


class Adjoint(NamedTuple):
    """How a weighted sum of the equilibrium flows responds to costs and to prices."""

    by_cost: Floats  # [group, link] its derivative by a cost that is added for that group
    by_price: Floats  # [price]
    converged: bool


class Solver(ABC):
    """Holds one set of flows, and moves them to equilibrium. It is not for two threads at once.

    A solve that stalls raises no error: its result has the gap that it reached. After a solve that
    is interrupted, the solver holds no equilibrium, and its next solve starts from no flows.

    Attributes:
        large: Whether one solve is long enough to share among threads and to report progress on.
        prices: The prices of the equilibrium that it holds, or None if it holds none.
        gap: The relative gap that this equilibrium was asked to reach.
        solves: How many equilibria it has computed.
        changes: A count that rises whenever the flows change, so a caller can tell if they have.
        on_gap: On a large network, this is called with the gap after each round.
        records_surplus: Whether totals must include the surplus, which can take extra work.
    """

    sharing_work = 20
    """About how many times as long a solve takes if `share_routes` must follow it."""

    def __init__(self, layout: Layout, state: State, large: bool, threads: int) -> None:
        self.layout, self.state, self.large = layout, state, large
        self.threads = min(threads, len(layout.demand.group)) if large else 1
        self.prices: Floats | None = None
        self.gap = 0.0
        self.solves = self.changes = 0
        self.on_gap: Callable[[float], None] = lambda gap: None
        self.records_surplus = False

    # Solving.

    @abstractmethod
    def solve(self, prices: Floats, gap: float) -> Batch:
        """Return the equilibrium at each row of prices. Each starts from the one before."""

    @abstractmethod
    def record(self, gap: float) -> Batch:
        """Return the totals of the flows as they are, whose relative `gap` the caller knows."""

    @abstractmethod
    def prepare_kernels(self, gradients: bool, sharing: bool) -> None:
        """Compile or load the kernels that solves will call, so that timings can leave that out."""

    def remove_cycles(self, batch: Batch, gap: float) -> Batch:
        """Return the equilibrium just solved, as `batch`, without any flow that goes in circles.

        Such flow belongs to no trip, so a result's tables could not account for it.
        """
        return batch

    # Changing the problem or the starting point.

    @abstractmethod
    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""

    @abstractmethod
    def start_from(self, other: Any) -> None:
        """Take the routes of another solver of the same kind, while this one has no flows yet.

        `Layout.can_take_flows_of` must hold for the other's layout.
        """

    def successor(self, layout: Layout) -> "Solver | None":
        """Return a solver of other trips and costs in place of this one, or None if there is none.

        It takes over the routes and the memory, so this one must not be used again.
        `Layout.can_take_flows_of` must hold for the old layout.
        """
        return None

    def set_demand_curves(self, intercept: Floats, slope: Floats) -> None:
        """Take other demand curves. The trips and the flows stay as they are."""
        demand = self.state.demand._replace(intercept=intercept, slope=slope)
        self.state = self.state._replace(demand=demand)

    @abstractmethod
    def set_costs(self, curves: Curves, tolls: Tolls, worth_of_money: float = 1.0) -> None:
        """Take other curves and tolls, with the same links banned. The flows stay as they are.

        `tolls` does not say what money is worth in time to a class with a spread. The solver
        multiplies that worth by `worth_of_money`.
        """

    # Snapshots.

    @abstractmethod
    def pack(self) -> Any:
        """Return an exact and compact copy of the flows, which `restore` takes."""

    @abstractmethod
    def restore(self, packed: Any, volume: Floats, prices: Floats, gap: float) -> None:
        """Hold again an equilibrium that was packed. `volume` is its flow by group and link."""

    # Derivatives.

    @abstractmethod
    def adjoint(self, weights: Partials, tolerance: float) -> Adjoint:
        """Return how a measure changes through the equilibrium, given its partial derivatives.

        The direct effect of prices, `weights.by_price`, is left out. The response of flows to costs
        is symmetric. So `by_cost` is also the change in the flows when costs rise by the weights,
        and the work does not grow with the number of prices.
        """

    def response(self, change: Floats, tolerance: float) -> tuple[Floats, bool]:
        """Return the derivative of the flows along a `change` of prices, and if it converged."""
        added_cost = self.layout.charges(change, self.layout.tolls.sensitivity)
        by_link, _, converged = self.adjoint(Partials(added_cost), tolerance)
        return by_link, converged

    def differences_in_use(self, by_link: Floats) -> Floats | None:
        """Return how some rows of link values differ between routes that share travellers.

        The result has a row for each of `by_link`, and a column for each way in which two such
        routes differ. It is None if this solver does not list them.
        """
        return None

    # Sharing equal routes among classes.

    @abstractmethod
    def share_routes(self, gap: float, fit: bool, work: int) -> Batch:
        """Share equally cheap routes among the groups that tie on them, and return the equilibrium.

        Equilibrium fixes each link's total flow, but not whose it is. This picks the split in which
        all groups use such routes in the same proportions. With `fit`, groups are first brought
        onto tied routes that they do not use yet, which may take about `work` in the unit of
        `Layout.size`. No solve is counted.
        """

    @abstractmethod
    def even_out(self, among: Flags) -> float:
        """Make the groups flagged in `among` use tied routes in the same proportions.

        Return the *misfit*, which measures how far the flows still are from that rule.
        """

    # Reading the flows.

    @abstractmethod
    def by_pair(self) -> tuple[Floats, Floats]:
        """Return each pair's trips, and the cost of one of them."""

    @abstractmethod
    def skim(self, by_link: Floats) -> Floats:
        """Add up values by group and link along the routes in use, and return each pair's mean."""

    @abstractmethod
    def load(self, by_pair: Floats) -> Floats:
        """Return the flows, by group and link, that some trips would put on the routes in use."""

    @abstractmethod
    def load_users(self, marked: Floats) -> Floats:
        """Return the flows, by group and link, of the trips that cross the links `marked` with 1.

        A trip counts once for each marked link that it crosses.
        """

    def trip_cost(self) -> float:
        """Return the mean cost of a trip, weighted by the input's trips, since none may travel."""
        return float(np.average(self.state.demand.cost, weights=self.layout.demand.trips)) or 1.0

    def tolls_paid(self) -> Floats:
        """Return the money that one more unit of flow would pay in tolls, by group and link."""
        tolls, cost = self.layout.tolls, self.state.traffic.fixed_cost
        cost = np.where(np.isfinite(cost), cost, 0.0)  # a banned link has no flow to pay
        return tolls.value_of_time[:, None] * (cost - tolls.distance_cost)

    def worth_of_time(self) -> Floats:
        """Return the money that one unit of time is worth to all the traffic on each link."""
        return self.layout.tolls.value_of_time @ self.state.traffic.volume

    def by_band(self, bands: int) -> tuple[Floats, Floats] | None:
        """Divide each spread into equal bands by value of time; or return None if there is none.

        The results are the trips by band and group, and the flows by band, group and link.
        """
        return None

    def spread_surplus(self) -> Floats:
        """Return the consumer surplus of each group with a spread, in money, less a constant."""
        return np.zeros(len(self.layout.pairs))

    def surplus_of_trips(self) -> Floats | float:
        """Return what one more unit of each cell's trips would add to `spread_surplus`."""
        return 0.0

    def first_entries(self) -> Floats:
        """Return the flow that pays each price per trip on each link: [such price, group, link].

        A trip pays on the first link of that price which it enters.
        """
        return np.zeros((0, *self.layout.keys.shape))
