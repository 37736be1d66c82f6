"""Time `auto`, and compare it with the best values known, other searches and earlier commits."""

import argparse
import contextlib
import csv
import json
import os
import subprocess
import sys

import networks
import numpy as np
import releases
from scipy import optimize

import tollwise

GOOD = 1.0  # An answer within this percentage of the best known is a good one.


class _Spent(Exception):
    """Raised to stop one of SciPy's searches when it has used all of its solves."""


def table(*header):
    """Print the header of a Markdown table, and return a function that prints a row."""
    print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
    return lambda *cells: print(f"| {' | '.join(map(str, cells))} |", flush=True)


class Known:
    """A problem, with its row of `expected.csv`, which has the best value known.

    `stake` is that value or, for an objective to minimise, its change from the lowest prices.
    """

    def __init__(self, folder, row):
        self.name, self.row, self.best = row["problem"], row, float(row["best"])
        self.problem = networks.scenario(f"{folder}/{self.name}")
        self.stake = self.best - (float(row["at_min"]) if self.problem.sense < 0 else 0)

    def lead(self, value):
        """Return how far a value is ahead of the best known, in percent of it or of its saving."""
        return np.round(100 * (value - self.best) / self.stake, 3) + 0.0

    def cells(self, runs):
        """Return the problem's name, its number of prices, and the worst and the best lead."""
        leads = [self.lead(run.value) for run in runs]
        return self.name, len(self.problem.prices), f"{min(leads):+.3f}", f"{max(leads):+.3f}"

    def seconds_to_good(self, run):
        """Return when a run first came within `GOOD` of the best known, or infinity."""
        seconds = run.history.seconds[self.lead(run.history.value) >= -GOOD]
        return seconds.iloc[0] if len(seconds) else np.inf

    def show_prices(self, runs):
        """Print the best run's prices, if they beat the best known."""
        if self.lead((best := max(runs, key=lambda run: self.lead(run.value))).value) > 0.001:
            print(f"    {best.value:.4f} at {np.round(list(best.prices.values()), 6).tolist()}")


def expected(options, folder):
    """Return the rows of a folder's `expected.csv`, for the problems that were asked for."""
    with (networks.PROBLEMS / folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [row for row in rows if not options.only or row["problem"] in options.only]


def known(options, folder="."):
    """Return a `Known` for each problem in a folder that was asked for."""
    return (Known(folder, row) for row in expected(options, folder))


def seeded(problem, options, **settings):
    """Return a solution for each seed."""
    return [tollwise.solve(problem, seed=seed, **settings) for seed in range(options.seeds)]


def defaults(options, folder="."):
    """Measure the default search on each problem in a folder."""
    row = table(
        "problem",
        "prices",
        "worst seed, %",
        "best seed, %",
        f"to within {GOOD:g}%, s",
        "solves",
        "in all, s",
    )
    for case in known(options, folder):
        runs = seeded(case.problem, options)
        row(
            *case.cells(runs),
            f"{np.median([case.seconds_to_good(run) for run in runs]):.2f}",
            f"{max(run.solves for run in runs):,}",
            f"{max(run.seconds for run in runs):.1f}",
        )
        if options.prices:
            case.show_prices(runs)


def many(options):
    """Measure the default search on the problems with many prices."""
    defaults(options, "many")


def many_with_few_solves(options):
    """Compare 2,000 solves on the problems with many prices against the published values."""
    row = table("problem", "worst seed, %", "best seed, %", "seconds", "worst value", "published")
    for case in known(options, "many"):
        runs = sorted(
            seeded(case.problem, options, max_solves=2000), key=lambda run: case.lead(run.value)
        )
        row(
            case.name,
            *(f"{case.lead(runs[at].value):+.2f}" for at in (0, -1)),
            f"{max(run.seconds for run in runs):.1f}",
            f"{runs[0].value:,.0f}",
            case.row["published"],
        )


def uncongested(options):
    """Measure the default search on the problems without congestion."""
    row = table("problem", "prices", "worst seed, %", "best seed, %", "seconds", "warnings")
    for case in known(options, "uncongested"):
        runs = seeded(case.problem, options, time_limit=options.time_limit)
        row(
            *case.cells(runs),
            f"{max(run.seconds for run in runs):.1f}",
            ", ".join(sorted({notice.code for run in runs for notice in run.warnings})),
        )


def with_scipy(problem, method, solves):
    """Return the best value that one of SciPy's searches finds on our engine within `solves`."""
    assignment, price_set, values = tollwise.Assignment(problem), problem.price_set, []

    def loss(prices):
        if len(values) == solves:
            raise _Spent
        values.append(problem.sense * assignment.solve(price_set.nearest(prices)).value)
        return -values[-1]

    with contextlib.suppress(_Spent):
        method(loss, optimize.Bounds(price_set.low, price_set.high), solves)
    return problem.sense * max(values)


def evolution(loss, bounds, solves):
    optimize.differential_evolution(loss, bounds, maxiter=solves, tol=0, polish=False, rng=0)


def direct(loss, bounds, solves):
    optimize.direct(loss, bounds, maxfun=solves, maxiter=solves, vol_tol=0, len_tol=0)


def equal_solves(options):
    """Compare our methods and SciPy's on equal budgets, where there are eight prices or more."""
    methods = ("auto", "continuation", "cyclic", "local")
    row = table("problem", *methods, "evolution", "DIRECT")
    for case in known(options):
        if len(case.problem.prices) >= 8:
            problem, solves = case.problem, options.solves
            values = [tollwise.solve(problem, name, max_solves=solves).value for name in methods]
            values += [with_scipy(problem, method, solves) for method in (evolution, direct)]
            row(case.name, *(f"{round(case.lead(value), 2) + 0.0:+.2f}" for value in values))


def as_json(options):
    """Print the lead, solves and seconds of each seed's run, for `against` to read."""
    (case,) = known(options, options.folder)
    tollwise.solve(case.problem, max_solves=300)  # so that loading the kernels is not timed
    runs = seeded(case.problem, options)
    print(json.dumps([[case.lead(run.value), run.solves, run.seconds] for run in runs]))


def against(options):
    """Compare the default search with that of an earlier commit.

    The two versions take turns, problem by problem, so that changes in the machine's pace fall on
    both alike. Each cell reads "then / now".
    """
    command = [sys.executable, __file__, "as_json", f"--seeds={options.seeds}"]
    command += [f"--folder={options.folder}"]
    row = table("problem", "worst lead, %", "mean lead, %", "mean solves", "mean seconds")

    def show(name, worst, mean, solves, seconds):
        columns = (worst, "+.3f"), (mean, "+.3f"), (solves, ",.0f"), (seconds, ".1f")
        row(name, *(f"{then:{form}} / {now:{form}}" for (then, now), form in columns))

    def measure(name, source):
        environment = os.environ | {"PYTHONPATH": str(source)}
        return json.loads(subprocess.check_output([*command, f"--only={name}"], env=environment))

    figures = []  # [problem, figure, version]
    with releases.source_of(options.against) as earlier:
        for name in (entry["problem"] for entry in expected(options, options.folder)):
            runs = np.array([measure(name, source) for source in (earlier, releases.ROOT / "src")])
            figures.append([runs[..., 0].min(axis=1), *runs.mean(axis=1).T])
            show(name, *figures[-1])
    worst, mean, solves, seconds = np.transpose(figures, (1, 0, 2))
    show("all", worst.min(axis=0), mean.mean(axis=0), solves.sum(axis=0), seconds.sum(axis=0))


PARTS = {
    part.__name__: part
    for part in (defaults, equal_solves, many, many_with_few_solves, uncongested)
}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--only", action="append", help="a problem to run; default: all")
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--solves", type=int, default=3000, help="the budget of equal_solves")
    arguments.add_argument("--time-limit", type=float, help="for uncongested; default: none")
    arguments.add_argument(
        "--prices", action="store_true", help="print prices that beat the best known"
    )
    arguments.add_argument(
        "--against", metavar="COMMIT", help="instead, compare auto with that commit's"
    )
    arguments.add_argument("--folder", default=".", help="for --against: many or uncongested")
    options = arguments.parse_args()
    for part in [] if options.against else options.parts or PARTS:
        (PARTS | {"as_json": as_json})[part](options)
        print()
    if options.against:
        against(options)
