"""Time the default search on large models, against their own cold solves."""

import argparse
import multiprocessing
import os
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import networks
import numpy as np
from engine import cold, seconds
from search import table

import tollwise

CHANGE = 0.02  # At the search's answer, changing one price by this part should gain almost nothing.


def busiest(make, gap, count=20):
    """Return `make`'s problem, with a price of up to 20 minutes on each of its busiest roads."""
    problem = make()
    network, flow = problem.network, cold(problem, os.cpu_count(), gap=gap).link_flow
    roads = np.flatnonzero(network.through[network.tail] & network.through[network.head])
    links = [network.link_ids[at] for at in roads[np.argsort(-flow[roads])[:count]]]
    return make(price={"name": "toll", "links": links, "each": True, "max": 20})


# Each case has a function that makes its problem, and the relative gap of its cold solve.
CASES = {
    "florida/classes": (partial(networks.scenario, "florida/classes"), 1e-10),
    "florida/spread": (partial(networks.scenario, "florida/spread"), 1e-10),
    "florida/year": (partial(networks.scenario, "florida/year"), 1e-10),
    "Berlin-Center": (partial(busiest, partial(networks.network, "Berlin-Center"), 1e-4), 1e-10),
    "Austin": (partial(busiest, partial(networks.network, "Austin"), 1e-4), 1e-10),
    "ChicagoRegional": (partial(busiest, networks.gravity, 1e-4), 1e-8),
}


def best_change(solution, gap):
    """Return the most that changing one price by `CHANGE` gains, as a part of the value."""
    problem, prices = solution.problem, np.array(list(solution.prices.values()))
    assignment, factors = tollwise.Assignment(problem, os.cpu_count()), np.eye(len(prices)) * CHANGE
    nearby = [
        problem.price_set.clip(prices * (1 + sign * own)) for own in factors for sign in (1, -1)
    ]
    values = [assignment.solve(own, gap).value for own in nearby]
    return max(problem.sense * (value / solution.value - 1) for value in values)


def measure(name, options):
    """Run the search on one case, and return the cells of its row in the table."""
    make, gap = CASES[name]
    problem = make()
    for own in (networks.lattice(10), networks.scenario("bayside/spread")):  # to compile
        cold(own)
    once = seconds(partial(cold, problem, os.cpu_count(), gap=gap))
    run = tollwise.solve(problem, seed=options.seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    history = run.history[run.history.get("targets_met", np.ones(len(run.history), dtype=bool))]
    good = history.seconds[np.abs(history.value / run.value - 1) <= 0.01].iloc[0]
    checked = options.check and problem.price_set.step is None
    return (
        name,
        f"{len(problem.network.tail):,}",
        len(problem.prices),
        f"{once:.1f}",
        f"{good:.1f}",
        f"{run.seconds:.1f}",
        f"{run.seconds / once:.0f}",
        run.solves,
        f"{peak:,.0f}",
        f"{run.value:,.1f}",
        run.status,
        f"{best_change(run, gap):+.3%}" if checked else "",
    )


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--check", action="store_true", help="try 2%% changes in each price")
    options = arguments.parse_args()
    row = table(
        *("case", "links", "prices", "a cold solve, s", "to within 1% of its end, s", "in all, s"),
        *("cold solves", "solves", "peak MB", "value", "status", "best 2% change"),
    )
    context = multiprocessing.get_context("spawn")  # so that each case's peak memory is its own
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        for case in options.cases or CASES:
            row(*fresh.submit(measure, case, options).result())
