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

GOOD = 1.0  # percent: an answer so near the best known is a good one


class _Spent(Exception):
    pass


def table(*header):
    print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
    return lambda *cells: print(f"| {' | '.join(map(str, cells))} |", flush=True)


class Known:
    """A problem, with its row of `expected.csv`."""

    def __init__(self, folder, row):
        self.name, self.row, self.best = row["problem"], row, float(row["best"])
        self.problem = networks.scenario(f"{folder}/{self.name}")
        self.stake = self.best - (float(row["at_min"]) if self.problem.sense < 0 else 0)

    def lead(self, value):
        """Over the best known, in percent. For travel time, that is of the saving."""
        return np.round(100 * (value - self.best) / self.stake, 3) + 0.0

    def cells(self, runs):
        leads = [self.lead(run.value) for run in runs]
        return self.name, len(self.problem.prices), f"{min(leads):+.3f}", f"{max(leads):+.3f}"

    def seconds_to_good(self, run):
        seconds = run.history.seconds[self.lead(run.history.value) >= -GOOD]
        return seconds.iloc[0] if len(seconds) else np.inf

    def show_prices(self, runs):
        if self.lead((best := max(runs, key=lambda run: self.lead(run.value))).value) > 0.001:
            print(f"    {best.value:.4f} at {np.round(list(best.prices.values()), 6).tolist()}")


def known(options, folder="."):
    with (networks.PROBLEMS / folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    return (
        Known(folder, own) for own in rows if own["problem"] in (options.only or [own["problem"]])
    )


def seeded(problem, options, **settings):
    return [tollwise.solve(problem, seed=seed, **settings) for seed in range(options.seeds)]


def defaults(options, folder="."):
    row = table(
        "problem",
        "prices",
        "worst seed, %",
        "best seed, %",
        f"to within {GOOD:g}%, s",
        "solves",
        "in all, s",
    )
    for own in known(options, folder):
        runs = seeded(own.problem, options)
        row(
            *own.cells(runs),
            f"{np.median([own.seconds_to_good(run) for run in runs]):.2f}",
            f"{max(run.solves for run in runs):,}",
            f"{max(run.seconds for run in runs):.1f}",
        )
        if options.prices:
            own.show_prices(runs)


def many(options):
    defaults(options, "many")


def many_with_few_solves(options):
    row = table("problem", "worst seed, %", "best seed, %", "seconds", "worst value", "published")
    for own in known(options, "many"):
        runs = sorted(
            seeded(own.problem, options, max_solves=2000), key=lambda run: own.lead(run.value)
        )
        row(
            own.name,
            *(f"{own.lead(runs[at].value):+.2f}" for at in (0, -1)),
            f"{max(run.seconds for run in runs):.1f}",
            f"{runs[0].value:,.0f}",
            own.row["published"],
        )


def uncongested(options):
    row = table("problem", "prices", "worst seed, %", "best seed, %", "seconds", "warnings")
    for own in known(options, "uncongested"):
        runs = seeded(own.problem, options, time_limit=options.time_limit)
        row(
            *own.cells(runs),
            f"{max(run.seconds for run in runs):.1f}",
            ", ".join(sorted({notice.code for run in runs for notice in run.warnings})),
        )


def with_scipy(problem, method, solves):
    """The best value that one of SciPy's searches finds on our engine, in so many solves."""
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
    methods = ("auto", "continuation", "cyclic", "local")
    row = table("problem", *methods, "evolution", "DIRECT")
    for own in known(options):
        if len(own.problem.prices) >= 8:
            problem, solves = own.problem, options.solves
            values = [tollwise.solve(problem, name, max_solves=solves).value for name in methods]
            values += [with_scipy(problem, method, solves) for method in (evolution, direct)]
            row(own.name, *(f"{round(own.lead(value), 2) + 0.0:+.2f}" for value in values))


def as_json(options):
    """Each problem's leads and seconds by seed, for `against` to read."""
    found = {}
    for own in known(options):
        runs = seeded(own.problem, options)
        found[own.name] = [[own.lead(run.value), run.seconds] for run in runs]
    print(json.dumps(found))


def against(options):
    """The default search, here and at an earlier commit, each in a process of its own."""
    chosen = [f"--only={name}" for name in options.only or ()]
    command = [sys.executable, __file__, "as_json", f"--seeds={options.seeds}", *chosen]
    with releases.source_of(options.against) as earlier:
        then, now = (
            json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(own)}))
            for own in (earlier, releases.ROOT / "src")
        )
    row = table("problem", "worst seed then, %", "now, %", "mean seconds then", "now")
    for name in now:
        leads, seconds = np.transpose([then[name], now[name]], (2, 0, 1))
        row(name, *(f"{x:+.3f}" for x in leads.min(1)), *(f"{x:.1f}" for x in seconds.mean(1)))
    totals = (np.array(list(own.values()))[..., 1].mean(1).sum() for own in (then, now))
    row("all", "", "", *(f"{total:.1f}" for total in totals))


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
    arguments.add_argument("--against", metavar="COMMIT", help="instead, compare defaults with its")
    options = arguments.parse_args()
    for part in [] if options.against else options.parts or PARTS:
        (PARTS | {"as_json": as_json})[part](options)
        print()
    if options.against:
        against(options)
