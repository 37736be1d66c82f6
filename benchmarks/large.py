"""Time the default search on large models, against their own cold solves.

With `--command`, time the whole of `tollwise solve florida/year.toml --out ...` instead.
"""

import argparse
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import networks
import numpy as np
from engine import cold, median, seconds
from search import table

import tollwise

CHANGE = 0.02  # At the search's answer, changing one price by this part should gain almost nothing.
BEST_OF_YEAR = 23_418_942  # This is the best throughput known for florida/year.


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


def run_command(scenario, *options):
    """Run `tollwise solve`, and return its seconds, its result and whether it wrote a report."""
    environment = os.environ | {"TOLLWISE_DATA": str(networks.data())}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tollwise", "solve", networks.PROBLEMS / scenario]
        run = partial(subprocess.run, check=True, capture_output=True, env=environment)
        took = seconds(partial(run, [*command, "--out", folder, *options]))
        result = json.loads(Path(folder, "result.json").read_text())
        return took, result, Path(folder, "report.html").is_file()


def whole_command(limits):
    """Time the command on florida/year under each limit, of which 0 is none.

    Its unit is a cold solve of florida/classes on one thread, timed just before and just after.
    """
    unit = partial(median, partial(cold, networks.scenario("florida/classes"), 1, [2, 5]), runs=3)
    run_command("bayside/spread.toml", "--max-solves=30")  # to compile
    row = table(
        *("time limit, s", "seconds", "of the limit", "a cold solve, s", "cold solves", "solves"),
        *("lead, %", "targets met", "periods with a price", "report", "warnings"),
    )
    for limit in limits:
        before, options = unit(), [f"--time-limit={limit}"] if limit else []
        took, result, has_report = run_command("florida/year.toml", *options)
        once = (before + unit()) / 2
        priced = {name.rpartition(".")[2] for name, price in result["prices"].items() if price}
        row(
            *(
                f"{limit:g}" if limit else "none",
                f"{took:.1f}",
                f"{took / limit:.2f}" if limit else "",
            ),
            *(f"{once:.2f}", f"{took / once:.0f}", result["solves"]),
            f"{100 * (result['value'] / BEST_OF_YEAR - 1):+.3f}",
            all(target["met"] for target in result["targets"]),
            f"{len(priced)} of {len(result['periods'])}",
            has_report,
            ", ".join(warning["code"] for warning in result["warnings"]),
        )


def searches(options):
    """Run the search on each case, in a process of its own so that its peak memory shows."""
    row = table(
        *("case", "links", "prices", "a cold solve, s", "to within 1% of its end, s", "in all, s"),
        *("cold solves", "solves", "peak MB", "value", "status", "best 2% change"),
    )
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        for case in options.cases or CASES:
            row(*fresh.submit(measure, case, options).result())


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--check", action="store_true", help="try 2%% changes in each price")
    arguments.add_argument(
        "--command",
        nargs="*",
        type=float,
        metavar="LIMIT",
        help="time the whole command under these time limits, of which 0 is none; default: 0 120",
    )
    options = arguments.parse_args()
    if options.command is None:
        searches(options)
    else:
        whole_command(options.command or [0, 120])
