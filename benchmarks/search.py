"""Compare `auto` with other searches at equal solves, and time the proof."""

import argparse
import contextlib
import csv

import networks
import numpy as np
from scipy import optimize

import tollwise

PROOFS = dict.fromkeys(
    (
        "paper-1",
        "paper-2",
        "sioux-1",
        "sioux-2",
        "anaheim-2",
        "paper-elastic",
        "sioux-cordon-elastic",
    ),
    0.001,
)
PROOFS |= {"sioux-3": 0.01, "chicago-1": 0.01}


class _Spent(Exception):
    pass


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


def known_values(options):
    """Each problem, with a function that gives a value's lead over the best known, in percent."""
    with (networks.PROBLEMS / "expected.csv").open() as file:
        for row in csv.DictReader(file):
            if not options.only or row["problem"] in options.only:
                problem, best = (
                    networks.scenario(row["problem"]),
                    float(row["best"]),
                )
                stake = best - float(row["at_min"]) if problem.sense < 0 else best
                yield (
                    row["problem"],
                    problem,
                    lambda value, b=best, s=stake: round(100 * (value - b) / s, 3) + 0.0,
                )


def defaults(options):
    print(
        "| problem | prices | worst seed, % | best seed, % | most solves | most seconds |\n"
        + "|---" * 6
        + "|"
    )
    for name, problem, lead in known_values(options):
        runs = [
            tollwise.solve(problem, seed=seed)
            for seed in range(3 if len(problem.network.tail) < 2000 else 1)
        ]
        leads = [lead(run.value) for run in runs]
        solves, seconds = max(run.solves for run in runs), max(run.seconds for run in runs)
        print(
            f"| {name} | {len(problem.prices)} | {min(leads):+.3f} | {max(leads):+.3f} | "
            f"{solves:,} | {seconds:.1f} |",
            flush=True,
        )
        if options.prices and max(leads) > 0.001:
            best = max(runs, key=lambda run: lead(run.value))
            print(f"    {best.value:.4f} at {np.round(list(best.prices.values()), 6).tolist()}")


def equal_solves(options):
    print("| problem | auto | cyclic | local | evolution | DIRECT |\n" + "|---" * 6 + "|")
    for name, problem, lead in known_values(options):
        if len(problem.prices) >= 8:
            methods = ("auto", "cyclic", "local")
            values = [
                tollwise.solve(problem, method, max_solves=options.solves).value
                for method in methods
            ]
            values += [
                with_scipy(problem, method, options.solves) for method in (evolution, direct)
            ]
            print(
                f"| {name} | "
                f"{' | '.join(f'{round(lead(value), 2) + 0.0:+.2f}' for value in values)} |",
                flush=True,
            )


def proofs(options):
    print("| problem | gap | status | solves | seconds |\n" + "|---" * 5 + "|")
    for name, gap in PROOFS.items():
        run = tollwise.solve(networks.scenario(name), prove=gap)
        print(
            f"| {name} | {gap:.1%} | {run.status} | {run.solves:,} | {run.seconds:.1f} |",
            flush=True,
        )


PARTS = {part.__name__: part for part in (defaults, equal_solves, proofs)}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--only", action="append", help="a problem to run; default: all")
    arguments.add_argument("--solves", type=int, default=3000, help="the budget of equal_solves")
    arguments.add_argument(
        "--prices", action="store_true", help="print prices that beat the best known"
    )
    options = arguments.parse_args()
    for part in options.parts or PARTS:
        PARTS[part](options)
        print()
