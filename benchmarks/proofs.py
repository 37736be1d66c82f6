"""Time the proof, with the search before it."""

import argparse

import networks
from search import table

import tollwise

# A proof shows that no prices beat the answer by more than a gap. These are each gap's problems.
GAPS = {
    0.001: (
        "paper-1",
        "paper-2",
        "paper-elastic",
        "sioux-1",
        "sioux-2",
        "sioux-classes",
        "sioux-cordon-elastic",
        "anaheim-2",
    ),
    0.01: (
        "sioux-3",
        "chicago-1",
        "bayside/class-tolls",
        "bayside/periods",
        "bayside/spread",
        "bayside/speed",
        "florida/classes",
    ),
}
# These are the priced links of the problem sioux-10.
SIOUX_10 = [18, 19, 21, 24, 32, 33, 62, 63, 66, 73]


def sioux_falls(links, objective="revenue"):
    """Return Sioux Falls, with a separate price on each of the links."""
    price = {"name": "toll", "links": links, "each": True, "max": 40}
    links, trips = networks.files("SiouxFalls")
    return tollwise.build({"links": links}, {"trips": trips}, price, objective=objective)


def problems(options):
    """Time the proof of each problem in `GAPS`."""
    row = table("problem", "gap", "status", "solves", "seconds")
    for gap, names in GAPS.items():
        for name in names:
            if name in (options.only or names):
                run = tollwise.solve(networks.scenario(name), prove=gap, time_limit=options.limit)
                row(name, f"{gap:.1%}", run.status, f"{run.solves:,}", f"{run.seconds:.1f}")


def saving(options):
    """Time proofs for the least travel time, whose gap is a part of the time saved."""
    row = table("Sioux Falls, links", "bound, of the saving", "solves", "seconds")
    for links in ([29, 48], [39, 58], [39, 74]):
        run = tollwise.solve(sioux_falls(links, "travel_time"), prove=0.01)
        row(links, f"{run.saving_gap:.1%}", f"{run.solves:,}", f"{run.seconds:.1f}")


def reach(options):
    """Prove ever more of sioux-10's prices to within 1%, until one proof fails."""
    row = table("prices", "status", "bound over value", "solves", "seconds")
    for count in range(options.first, 9):
        run = tollwise.solve(sioux_falls(SIOUX_10[:count]), prove=0.01, time_limit=options.limit)
        room = f"{run.bound / run.value - 1:.1%}"
        row(count, run.status, room, f"{run.solves:,}", f"{run.seconds:.1f}")
        if run.status != "proved":
            break


PARTS = {part.__name__: part for part in (problems, saving, reach)}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments.add_argument("--only", action="append", help="a problem to run; default: all")
    arguments.add_argument("--limit", type=float, default=300, help="seconds for each")
    arguments.add_argument("--first", type=int, default=3, help="the prices that reach begins with")
    options = arguments.parse_args()
    for part in options.parts or PARTS:
        PARTS[part](options)
        print()
