"""Time 200 draws of florida/classes against its cold solve, and check some against cold solves."""

import statistics

import networks

import tollwise
from tollwise.model.parameters import apply_all, find_parameter

PRICES = {"express_a": 2.14, "express_b": 6.72}  # These are the best prices known.
# Each uncertain input has the sigma of its lognormal factor.
VARY = {"demand": 0.15, "value_of_time": 0.25, "capacity": 0.1}


def cold(problem, threads):
    """Return the equilibrium at `PRICES`, solved from nothing."""
    return tollwise.Assignment(problem, threads).solve(PRICES)


def main():
    problem = networks.scenario("florida/classes")
    parameters = [find_parameter(name, problem) for name in VARY]
    print("| threads | cold solve, s | 200 draws, s | in cold solves | worst error of ten |")
    print("|---" * 5 + "|")
    for threads in (1, 2):
        before = [cold(problem, threads).seconds for _ in range(3)]
        found = tollwise.risk(problem, PRICES, VARY, draws=200, threads=threads)
        one = statistics.median(before + [cold(problem, threads).seconds for _ in range(3)])
        errors = []
        for row in found.draws.to_numpy()[:10]:
            period = apply_all(problem.periods[0], parameters, row[: len(VARY)])
            errors.append(abs(cold(problem.changed(periods=(period,)), 2).revenue - row[len(VARY)]))
        figures = f"{one:.2f} | {found.seconds:.1f} | {found.seconds / one:.0f}"
        print(f"| {threads} | {figures} | {max(errors) / found.mean:.0e} |", flush=True)


if __name__ == "__main__":
    main()
