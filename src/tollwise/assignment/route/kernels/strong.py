"""Balance the strong PASs of the route solver's master problem, by a sweep and a Newton step.

A *PAS* is a pair of alternative segments, and it is *strong* if congestion does much to balance it.
`weak.py` has the others. `shared.master` has the steps, and explains the *excess cost* by which
they measure progress.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel
from tollwise.assignment.route.kernels.merging import merge_links
from tollwise.assignment.route.kernels.weak import Links
from tollwise.assignment.shared.curves import time_and_slope
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.master import Trial, line_search, linearise, sweep
from tollwise.assignment.shared.pas import difference
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import Curves, PasSet


@allocating_kernel
def balance_strong(
    curves: Curves,
    pas: PasSet,
    merged: PasSet,
    grades: Grades,
    links: Links,
    target: float,
    reduction: float,
    iterations: int,
) -> float:
    """Take in the weak PASs' changes, sweep the strong ones, and return the excess cost met.

    If that is above `target`, a Newton step follows. Its quadratic gets so many `iterations` to
    reach `target`, or `reduction` times its excess cost. `merged` is space for `merge_links`.
    """
    count, size = pas.size[0], len(links.total)
    trial = Trial(np.arange(size), links.total, links.time, links.slope, np.zeros(count))
    for link in range(size):
        for thread in range(len(links.change)):
            links.total[link] += links.change[thread, link]
        links.time[link], links.slope[link] = time_and_slope(curves, link, links.total[link])
    for p in range(count):
        if not grades.is_weak[p]:
            trial.fixed_saving[p] = grades.saving[p] - difference(pas, p, links.start_time)
    excess = sweep(curves, pas, grades, trial)
    if excess <= target or iterations == 0:
        return excess
    chosen, by_pas, by_link = np.empty(count, np.int64), np.empty((4, count)), np.empty(size)
    model = Quadratic(chosen, by_pas[0], by_pas[1], by_pas[2], by_pas[3], trial.slope, by_link)
    variables, left = linearise(pas, grades, trial, model)
    by_merged = np.empty((2, size + variables))
    size = merge_links(
        pas, chosen[:variables], trial.slope, grades.money_slope, merged, by_merged[0]
    )
    slope, change, in_order = by_merged[0, :size], by_merged[1, :size], np.arange(variables)
    reduced = Quadratic(in_order, model.saving, model.low, model.high, model.shift, slope, change)
    minimise(merged, reduced, variables, max(target * 0.5, reduction * left), iterations)
    line_search(curves, pas, grades, trial, model, variables)
    return excess
