"""Time the equilibrium engine beside its peers, and check that the answers agree."""

import argparse
import multiprocessing
import os
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import networks
import numpy as np
import peers
import releases

import tollwise

# Each function in `PARTS` prints a Markdown table for docs/performance.md. A cold solve starts from
# nothing, and a re-solve from the last equilibrium. A sweep is SciPy's Dijkstra from every origin:
# times in sweeps can be compared between machines. Solves reach this relative gap.
GAP = 1e-10
SMALL = ("Barcelona", "Winnipeg", "Chicago-Sketch")
LARGE = ("Berlin-Center", "Austin")
CORRIDORS = ("anaheim-corridor-12", "winnipeg-corridor-8", "chicago-corridor-12")


def seconds(work):
    """Return the seconds that one call of `work` takes."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median(work, runs=5):
    """Return the median seconds of `work`, after one call that is not timed."""
    work()
    return statistics.median(seconds(work) for _ in range(runs))


def cold(problem, threads=1, prices=None, gap=GAP):
    """Return the flows of a solve from nothing, with all of its setting up."""
    return tollwise.Assignment(problem, threads).solve(prices, gap)


def beckmann(network, flow):
    """Return Beckmann's objective at some link flows, on a network with BPR curves."""
    delay = network.delay * (flow / network.capacity) ** network.power / (network.power + 1)
    return flow @ (network.free_flow_time + network.base_cost + delay)


def side_by_side(options):
    """Time cold solves beside the other solvers, and stop if their objectives disagree."""
    print(
        "| network | one sweep | solver | seconds | sweeps | gap | times ours |\n"
        + "|---" * 7
        + "|"
    )
    for name in SMALL + LARGE:
        problem = networks.network(name)
        sweep, ours, flows = (
            median(networks.sweep(problem), 3),
            median(partial(cold, problem)),
            cold(problem),
        )
        rows = {"Tollwise": (ours, flows.relative_gap, flows.link_flow)}
        if options.tap_b:
            run = partial(
                peers.tap_b,
                options.tap_b,
                networks.files(name),
                problem,
                GAP,
                options.peer_limit,
            )
            runs = sorted((run() for _ in range(3 if name in SMALL else 1)), key=lambda run: run[0])
            rows["tap-b"] = runs[len(runs) // 2]
        if name in SMALL:
            rows |= {peer: run(problem, GAP) for peer, run in peers.installed().items()}
        for solver, (taken, gap, flow) in rows.items():
            apart = abs(beckmann(problem.network, flow) / flows.beckmann - 1)
            if apart > 1e-9 + 3 * gap:
                raise SystemExit(f"{solver} disagrees on {name}: its objective is {apart:.1e} off")
            print(
                f"| {name} | {sweep:.3f} | {solver} | {taken:.3f} | {taken / sweep:.1f} | "
                f"{gap:.0e} | {taken / ours:.0f} |"
            )


def warm(options):
    """Time a re-solve after one price rises by 5%, and the gradient that follows it."""
    print("| problem | re-solve, ms | sweeps | gradient, ms |\n" + "|---" * 4 + "|")
    for name in CORRIDORS:
        problem = networks.scenario(name)
        prices = np.array(list(tollwise.solve(problem, "local").prices.values())) * 0.8 + 0.1
        assignment, solves, gradients = tollwise.Assignment(problem), [], []
        for price in list(range(len(prices))) * 3:
            assignment.solve(prices, GAP)
            moved = prices * np.where(np.arange(len(prices)) == price, 1.05, 1)
            started = time.perf_counter()
            flows = assignment.solve(moved, GAP)
            solves.append(time.perf_counter() - started)
            gradients.append(seconds(flows.gradient))
        solve, gradient = statistics.median(solves), statistics.median(gradients)
        print(
            f"| {name} | {1e3 * solve:.2f} | {solve / median(networks.sweep(problem)):.2f} | "
            f"{1e3 * gradient:.2f} |"
        )


def threads(options):
    """Time cold solves on one thread and on two, and check that two threads repeat exactly."""
    print("| network | one thread, s | two threads, s | gain |\n" + "|---" * 4 + "|")
    for name in LARGE:
        problem = networks.network(name)
        one, two = (median(partial(cold, problem, count)) for count in (1, 2))
        if not np.array_equal(cold(problem, 2).link_flow, cold(problem, 2).link_flow):
            raise SystemExit(f"two runs on {name} differ")
        print(f"| {name} | {one:.2f} | {two:.2f} | {one / two:.2f} |")


def classes(options):
    """Time two classes and elastic demand against one class with fixed demand."""
    toll = {
        "name": "toll",
        "links": [723, 727, 796, 813, 862, 866, 1052, 1068, 1081, 1087, 1096, 1107],
        "max": 15,
    }
    mixes = {
        "one class": [{}],
        "two classes": [
            {"name": "low", "scale": 0.7, "value_of_time": 0.5},
            {"name": "high", "scale": 0.3, "value_of_time": 2.0},
        ],
        "linear demand": [{"elasticity": -0.4}],
        "exponential demand": [{"elasticity": -0.4, "curve": "exponential"}],
    }
    print(
        "| Chicago-Sketch, 12 links priced at 2 | seconds | times one class |\n" + "|---" * 3 + "|"
    )
    times = {}
    for name, demand in mixes.items():
        problem = networks.network("Chicago-Sketch", demand, [toll])
        times[name] = median(partial(cold, problem, prices=[2.0]), 9)
        print(f"| {name} | {times[name]:.3f} | {times[name] / times['one class']:.1f} |")


def features(options):
    """Time a delay formula and turn penalties against the plain network.

    Each run is timed between two of the plain network, so that drift in speed cancels.
    """
    make = partial(networks.network, "Chicago-Sketch")
    plain = make()
    bpr = [{"links": {}, "time": "free_flow_time * (1 + b * vc**power)"}]
    cases = {
        "BPR as a formula": {"curve": bpr},
        "turn penalties": {"turns": networks.every_turn(plain)},
        "penalties on a quarter of the turns": {"turns": networks.every_turn(plain, 0.25)},
    }
    print("| Chicago-Sketch with | times the plain solve | with reading |\n" + "|---" * 3 + "|")
    for name, settings in cases.items():
        problem, ratios = make(**settings), []
        if "curve" in settings and abs(cold(problem).beckmann / cold(plain).beckmann - 1) > 1e-9:
            raise SystemExit("BPR as a formula gives another objective")
        for ours, theirs in (
            (partial(cold, problem), partial(cold, plain)),
            (lambda settings=settings: cold(make(**settings)), lambda: cold(make())),
        ):
            ours()
            runs = [[seconds(work) for work in (theirs, ours, theirs)] for _ in range(15)]
            ratios.append(statistics.median(2 * own / (a + b) for a, own, b in runs))
        print(f"| {name} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


def _cold_footprint(make, prices):
    """Return the seconds of a cold solve of the problem `make()`, and the peak memory."""
    problem = make()
    work = partial(cold, problem, prices=prices)
    return median(work, 3), _peak()


def travellers(options):
    """Time classes, distributed values of time and periods, each case in a fresh process."""
    cases = {
        "florida/classes": (partial(networks.scenario, "florida/classes"), [2, 5]),
        "florida/spread": (partial(networks.scenario, "florida/spread"), [2, 5]),
        "Chicago-Sketch, one period": (partial(networks.periods, 1), [2]),
        "Chicago-Sketch, ten periods": (partial(networks.periods, 10), [2]),
    }
    print("| case | seconds | peak MB |\n" + "|---" * 3 + "|")
    with _fresh_processes() as fresh:
        for name, case in cases.items():
            taken, peak = fresh.submit(_cold_footprint, *case).result()
            print(f"| {name} | {taken:.3f} | {peak:,.0f} |")


def reading(options):
    """Time the building of problems from files and from arrays."""
    print("| network | files, MB | seconds |\n" + "|---" * 3 + "|")
    for name in ("Winnipeg", "Chicago-Sketch", "Austin"):
        size = sum(file.stat().st_size for file in networks.files(name)) / 1e6
        print(f"| {name} | {size:.1f} | {median(partial(networks.network, name)):.2f} |")
    for side in (50, 158):
        print(
            f"| grid of {side} by {side}, from arrays | | "
            f"{median(partial(networks.lattice, side), 3):.2f} |"
        )


def _peak():
    """Return this process's peak memory in MB, as Linux reports it."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _fresh_processes():
    """Return a pool that starts a process for each task, so that peaks of memory stay apart."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)


def _footprint(make, gap):
    """Return the cells of a row of `memory`. A small solve first loads the compiled code."""
    problem = make()
    cold(networks.lattice(10))
    taken = seconds(partial(cold, problem, gap=gap))
    sizes = (
        len(problem.network.tail),
        len(problem.network.zone_ids),
        len(problem.periods[0].classes[0].trips),
    )
    return (
        " | ".join(f"{size:,}" for size in sizes) + f" | {gap:.0e} | {taken:.2f} | {_peak():,.0f}"
    )


def _growth():
    """Return the peak memory after 500 re-solves, and after 10,000 more, to show any leak."""
    problem = networks.scenario(CORRIDORS[0])
    assignment, rng, peaks = tollwise.Assignment(problem), np.random.default_rng(0), []
    for count in (500, 10_000):
        for _ in range(count):
            assignment.solve(rng.uniform(0, 5, len(problem.prices))).gradient()
        peaks.append(_peak())
    return peaks


def memory(options):
    """Measure the time and the peak memory of cold solves on large networks."""
    cases = {name: (partial(networks.network, name), GAP) for name in LARGE}
    cases["ChicagoRegional"] = (networks.gravity, 1e-8)
    cases |= {
        f"grid of {side} by {side}": (partial(networks.lattice, side), 1e-8) for side in (50, 158)
    }
    print("| network | links | zones | pairs | gap | seconds | peak MB |\n" + "|---" * 7 + "|")
    with _fresh_processes() as fresh:
        for name, case in cases.items():
            print(f"| {name} | {fresh.submit(_footprint, *case).result()} |")
        before, after = fresh.submit(_growth).result()
    print(f"\nPeak memory before and after 10,000 re-solves: {before:.0f} and {after:.0f} MB")


PARTS = {
    part.__name__: part
    for part in (memory, side_by_side, warm, threads, classes, features, travellers, reading)
}

if __name__ == "__main__":
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--tap-b", help="the path of tap-b's binary, built serial")
    arguments.add_argument(
        "--peer-limit", type=float, default=120, help="tap-b's seconds a network"
    )
    arguments.add_argument(
        "--against",
        metavar="COMMIT",
        help="instead, compare cold solves and re-solves with that commit's",
    )
    arguments.add_argument(
        "--plain", action="store_true", help="instead, time the plain compiler beside the tuned"
    )
    options = arguments.parse_args()
    if options.plain:
        raise SystemExit(releases.compare_compilers())
    if options.against:
        raise SystemExit(releases.compare(options.against))
    for part in options.parts or PARTS:
        PARTS[part](options)
        print(flush=True)
