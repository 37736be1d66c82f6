"""End a search early enough that all the work after it fits within the caller's time limit.

That work is the closing solve and its checks, and whatever the caller has said will follow, such as
the tables and the report. Its equilibria are counted in *first solves*: multiples of the time that
the search took for its first equilibrium, which started from no flows. So the time that is set
aside follows both the size of the model and the speed of the machine.
"""

from dataclasses import dataclass

from tollwise.core.time_limit import TimeLimit
from tollwise.equilibrium.uniqueness import TIE_SOLVES, can_tie
from tollwise.model.problem import Problem


@dataclass(frozen=True)
class ReserveParams:
    """The counts of first solves are generous, since it does less harm to be early than late."""

    last_solve: float = 0.3
    """For the equilibrium that is under way when the search's time runs out."""

    closing_solve: float = 1.2
    """For the closing solve, whose gap is far tighter than that of the first."""

    nearby_solve: float = 0.2
    """For an equilibrium that starts from one at nearly the same prices."""

    first_answer: float = 2.5
    """About what the search of a slow model takes to give a first answer."""

    unavoidable_part: float = 0.6
    """The later work is unlikely to take less than this fraction of what is set aside for it. The
    rest is a margin, and the report's charts. A first answer matters more than those."""

    least_search: float = 0.1
    """The search gets this fraction of the limit, even if other work would take it all. An answer
    that has not been searched for is of no use, however punctual."""


PARAMS = ReserveParams()


def search_seconds(problem: Problem, limit: TimeLimit, first_solve: float = 0.0) -> float:
    """Return the seconds from now that a search may take, if its first solve took so many."""
    if not limit.is_set:
        return limit.seconds
    reserve = (PARAMS.last_solve + _closing_solves(problem)) * first_solve
    if limit.saving_seconds is not None:
        reserve += limit.saving_seconds(first_solve)
    at_most = limit.left - PARAMS.unavoidable_part * reserve
    for_first_answer = min(PARAMS.first_answer * first_solve, at_most)
    return max(limit.left - reserve, for_first_answer, PARAMS.least_search * limit.seconds)


def _closing_solves(problem: Problem) -> float:
    """Return the time of the closing solve and its checks, in first solves."""
    tight = 1 + TIE_SOLVES * can_tie(problem) + problem.goal.is_saving
    # A shadow price takes a solve for each price, but only of the periods where that price applies.
    nearby = problem.has_targets * (1 + max(len(period.prices) for period in problem.periods))
    return PARAMS.closing_solve * tight + PARAMS.nearby_solve * nearby
