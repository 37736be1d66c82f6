"""Estimate how long a solution will take to save, so that a time limit can leave room for that.

Equilibria are counted in *first solves*: multiples of the time that the search took for its first
equilibrium. Files are counted in cells, and the time of a cell is measured on this machine.
"""

import time

from tollwise.model.problem import Problem
from tollwise.studies.exploring import exploring_seconds

# The tables take an equilibrium at the current prices, and share the routes of both equilibria.
_SOLVES_FOR_TABLES = 2.0
# Skims, and each select-link analysis, share the routes again and make a pass over them.
_SOLVES_FOR_EXTRA = 1.5

# A pair and a link take as long to save as this many cells. A link is in the map and the GeoJSON
# file as well as its table. The cells of a page stand for what every report takes to draw.
_CELLS_OF_PAIR = 8
_CELLS_OF_LINK = 60
_CELLS_OF_PAGE = 500_000
# The time of a cell is measured on this many numbers, which take a few milliseconds.
_TIMED_CELLS = 5000


def report_seconds(problem: Problem) -> float:
    """Return about how long it takes to draw the report and to write all files to disk."""
    return (_CELLS_OF_PAGE + _CELLS_OF_LINK * len(problem.network.tail)) * _seconds_per_cell()


def saving_seconds(problem: Problem, extras: int, limit: float, first_solve: float) -> float:
    """Return about how long it takes to make and save the tables and the report of a solution.

    Args:
        problem: The problem that is being solved.
        extras: How many select-link analyses were asked for, and one more for skims.
        limit: The seconds that the whole command may take.
        first_solve: The seconds that the search's first equilibrium took.
    """
    classes = (travellers for period in problem.periods for travellers in period.classes)
    cells = _CELLS_OF_PAIR * sum(len(travellers.trips) for travellers in classes)
    cells += _CELLS_OF_LINK * len(problem.network.tail) * len(problem.periods)
    files = cells * _seconds_per_cell() + report_seconds(problem)
    solves = _SOLVES_FOR_TABLES + _SOLVES_FOR_EXTRA * extras
    return files + solves * first_solve + exploring_seconds(limit, first_solve)


def _seconds_per_cell() -> float:
    """Return the time that this machine takes to turn one number into text."""
    started = time.perf_counter()
    for number in range(_TIMED_CELLS):
        repr(number / 7)
    return (time.perf_counter() - started) / _TIMED_CELLS
