"""Time the route solver on a spread of values of time, beside classes in place of the spread."""

import argparse
import statistics
import time

import networks
import numpy as np
from engine import _fresh_processes, _peak, seconds

import tollwise

GAP = 1e-8
# Each case has a scenario with a spread, one with classes in its place, and some prices.
CASES = (
    ("florida/am", "florida/am-classes", (2.0, 5.0)),
    ("florida/am", "florida/am-classes", (1.0, 2.2)),
    ("grid/spread", "grid/plain", (0.2,)),
)
# Each uncertain input of the risk analysis has the sigma of its lognormal factor.
VARY = {"demand": 0.15, "value_of_time": 0.25, "capacity": 0.1}


def cold_and_warm(problem, prices, threads):
    """Return the seconds of a cold solve, and the mean of four re-solves that each move a price."""
    prices, started = np.array(prices), time.perf_counter()
    assignment = tollwise.Assignment(problem, threads)
    assignment.solve(prices, GAP)
    solved = time.perf_counter()
    for turn in range(4):
        prices[turn % len(prices)] *= 1.05
        assignment.solve(prices, GAP)
    return solved - started, (time.perf_counter() - solved) / 4


def solves(options):
    """Time cold solves and re-solves. The three kinds of run take turns, and ratios are medians."""
    print(
        "| spread | prices | solve | classes, s | spread, s | times the classes | "
        "gain from two threads |\n" + "|---" * 7 + "|"
    )
    for name, simpler, prices in CASES:
        spread, classes = networks.scenario(name), networks.scenario(simpler)
        kinds = (classes, 1), (spread, 1), (spread, 2)
        runs = [
            [cold_and_warm(problem, prices, threads) for problem, threads in kinds]
            for _ in range(options.runs + 1)
        ]
        for solve, (plain, one, two) in zip(("cold", "warm"), np.transpose(runs[1:]), strict=True):
            print(
                f"| {name} | {prices} | {solve} | {np.median(plain):.3f} | {np.median(one):.3f} | "
                f"{np.median(one / plain):.1f} | {np.median(one / two):.2f} |",
                flush=True,
            )


def gradients(options):
    """Time a gradient beside the re-solve before it, and compare it with central differences."""
    print("| spread | prices | re-solve, s | gradient, s | worst error |\n" + "|---" * 5 + "|")
    for name, _, prices in CASES:
        assignment, prices = tollwise.Assignment(networks.scenario(name), 1), np.array(prices)
        times = []
        for _ in range(options.runs):
            assignment.solve(prices / np.where(prices == prices[0], 1.05, 1), GAP)
            flows = assignment.solve(prices, GAP)
            times.append((flows.seconds, seconds(flows.gradient)))
        gradient, steps = flows.gradient(), 1e-3 * np.diag(prices)
        values = [[assignment.solve(prices + s * step).value for s in (-1, 1)] for step in steps]
        error = np.abs(gradient / (np.diff(values)[:, 0] / (2e-3 * prices)) - 1).max()
        solve, adjoint = map(statistics.median, zip(*times, strict=True))
        print(f"| {name} | {prices} | {solve:.3f} | {adjoint:.3f} | {error:.2%} |", flush=True)


def _footprint(name, prices):
    """Return the peak memory of a process that makes some solves and a gradient on two threads."""
    problem = networks.scenario(name)
    cold_and_warm(problem, prices, 2)
    tollwise.Assignment(problem, 2).solve(prices, GAP).gradient()
    return _peak()


def memory(options):
    """Measure the peak memory of a fresh process."""
    name, _, prices = CASES[0]
    with _fresh_processes() as fresh:
        print(f"Peak memory on {name}: {fresh.submit(_footprint, name, prices).result():,.0f} MB")


def risk(options):
    """Time a risk analysis with the spread and with the classes, on two threads."""
    name, simpler, prices = CASES[0]
    spread, classes = (
        tollwise.risk(networks.scenario(each), prices, VARY, draws=options.draws, threads=2).seconds
        for each in (name, simpler)
    )
    print(f"{options.draws} draws: {spread:.1f} s, and {classes:.1f} s with classes")
    print(f"That is {spread / classes:.1f} times as long.")


PARTS = {part.__name__: part for part in (solves, gradients, memory, risk)}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--runs", type=int, default=5, help="how often to repeat each timing")
    arguments.add_argument("--draws", type=int, default=200, help="for the risk analysis")
    options = arguments.parse_args()
    for part in options.parts or PARTS:
        PARTS[part](options)
        print(flush=True)
