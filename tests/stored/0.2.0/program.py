"""A program written against release 0.2.0. It uses all that its reference named, and never changes.

Run with a folder, it prints what it found as JSON. `program.json` is what it printed under 0.2.0.
It prints only what the model defines, and so nothing that depends on the path of a search or on
how equal routes are shared. A list of columns is under the key "columns", and may grow at its end.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tollwise

folder = Path(sys.argv[1])
found = {}


def attributes(result, names):
    return {name: getattr(result, name) for name in names.split()}


def table(frame, values=""):
    """Return a table's columns, and the contents of the named ones."""
    return {"columns": list(frame.columns)} | {
        name: frame[name].tolist() for name in values.split()
    }


def whole(frame):
    return table(frame) | frame.to_dict("list")


def codes(result):
    assert all(warning.message for warning in result.warnings)
    return sorted(warning.code for warning in result.warnings)


def pickled(result):
    return pickle.loads(pickle.dumps(result))


def written(place):
    """Return the columns of each table in a folder, and True for each other file."""
    return {
        file.name: table(pd.read_csv(file)) if file.suffix == ".csv" else True
        for file in sorted(place.iterdir())
    }


def figure_names(result):
    return {name: bool(figure.data) for name, figure in tollwise.figures(result).items()}


def command(*arguments):
    """Run the command, and return its exit status and its standard output."""
    words = [sys.executable, "-m", "tollwise", *map(str, arguments)]
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True)
    return done.returncode, done.stdout


def json_of(*arguments, values):
    """Return True for each key that the command prints, and the contents of the named ones."""
    status, output = command(*arguments, "--json")
    assert status == 0, arguments
    content = json.loads(output)
    return dict.fromkeys(content, True) | {name: content[name] for name in values.split()}


TOTALS = "prices value revenue travel_time trips beckmann"

# Only the trips from 1 to 3 choose among links 1 to 3, and only those from 4 to 5 between links 5
# and 6. Each pair's flow on each route is therefore unique.
links = pd.DataFrame(
    {
        "from_node": [1, 1, 1, 2, 4, 4],
        "to_node": [2, 2, 3, 3, 5, 5],
        "free_flow_time": [10, 14, 24, 5, 5, 9],
        "capacity": [900, 1200, 2000, 2500, 700, 800],
        "length": [10, 12, 20, 4, 5, 6],
        "road": ["express", "street", "ring", "street", "bridge", "street"],
    }
)
trips = pd.DataFrame({"origin": [1, 2, 4], "destination": [3, 3, 5], "trips": [2600, 300, 1500]})
network = {"links": links, "time_unit": "minute"}
cars = {"name": "cars", "trips": trips, "value_of_time": "18/h"}
lane = {"name": "lane", "links": {"road": "express"}, "max": 6}
bridge = {"name": "bridge", "links": [5], "max": 6}

# Curves, turns, current prices, a fixed toll, a constraint and elastic demand.
problem = tollwise.build(
    network | {"turns": {"from_node": [1], "via_node": [2], "to_node": [3], "penalty": [0.5]}},
    [cars | {"elasticity": -0.3}],
    [lane | {"per": "length", "max": 0.6, "current": 0.05}, bridge],
    curve=[
        {"links": {"road": "express"}, "time": "free_flow_time * (1 + 0.1 * vc + 0.6 * vc**6)"},
        {"links": {"road": "ring"}, "vc": [0, 0.6, 0.9, 1.2], "factor": [1, 1.05, 1.3, 2.2]},
    ],
    fixed_toll=[{"links": [3], "amount": 0.1}],
    constraint=[{"terms": {"lane": 10, "bridge": 1}, "max": 9}],
    objective="revenue",
    quiet=["repeated_pairs"],
    title="Two corridors",
    currency="$",
    span="an hour",
)
found["problem"] = [problem.objective, pickled(problem).price_names, codes(problem)]
assignment = tollwise.Assignment(problem, threads=1, progress=lambda gap: None)
flows = assignment.solve({"lane": 0.2, "bridge": 1.0}, gap=1e-12)
assignment.solve([0.1, 2.0])
assert flows.relative_gap <= 1e-12 and flows.seconds > 0 and flows.problem is problem
flows = pickled(flows)
found["flows"] = attributes(flows, f"{TOTALS} link_flow link_time") | {
    "warnings": codes(flows),
    "gradient": flows.gradient(),
    "response": flows.response("bridge"),
    "skims": {name: np.asarray(skim) for name, skim in flows.skims().items()},
    "select link by pair": whole(flows.select_link("lane")),
    "select link by link": whole(flows.select_link([5], by="link")),
    "figures": figure_names(flows),
}
for name in ("links", "pairs", "by_class", "by_value_of_time", "by_zone", "by_price"):
    found["flows"][name] = whole(getattr(flows, name))

# A spread of values of time, and a price per trip.
spread = tollwise.build(
    network,
    [cars | {"value_of_time": {"mean": "18/h", "sigma": 0.7}}],
    [lane, {"name": "area", "links": [2, 5], "per": "trip", "max": 6}],
)
flows = tollwise.Assignment(spread).solve({"lane": 2.0, "area": 0.7}, gap=1e-12)
found["spread"] = attributes(flows, f"{TOTALS} link_flow link_time") | {
    "links": table(flows.links, "flow time"),
    "by_value_of_time": table(flows.by_value_of_time, "low high trips revenue"),
    "by_price": table(flows.by_price, "price revenue"),
}

# Periods, steps, targets, and a second class that has only one route.
vans = {"origin": [2], "destination": [3], "trips": [100]}
year = tollwise.build(
    network,
    [cars, {"name": "vans", "trips": vans, "value_of_time": "40/h", "pce": 1.5}],
    [lane | {"by_period": True, "step": 0.5}, bridge | {"periods": ["peak"], "step": 0.25}],
    period=[{"name": "peak", "weight": 2}, {"name": "day", "weight": 5, "scale": 0.7}],
    target=[
        {"links": {"road": "express"}, "min_speed": 55},
        {"links": [5], "max_vc": 0.7, "periods": ["peak"]},
    ],
)
seen, warned = [], []
options = {"start": {"lane.peak": 1}, "points": None, "seed": 3, "threads": 1, "scheduler": None}
options |= {
    "checkpoint": folder / "year.json",
    "progress": seen.append,
    "on_warning": warned.append,
}
part = tollwise.solve(year, max_solves=20, time_limit=600, **options)
best = pickled(tollwise.solve(year, method="auto", resume=True, **options))
assert best.solves >= seen[-1].solves and best.seconds > 0 and best.flows.prices == best.prices
assert part.solves <= 20 < best.solves
assert seen[-1].stage and "Revenue" in best.summary() and best.problem.objective == "revenue"
found["year"] = attributes(best, "prices value method saving_gap") | {
    "status": best.status,
    "warnings": codes(best),
    "flows": attributes(best.flows, f"{TOTALS} link_flow link_time"),
    "links": whole(best.links),
    "by_class": whole(best.flows.by_class),
    "by_period": whole(best.flows.by_period),
    "targets of flows": whole(best.flows.targets),
    "targets": table(best.targets, "limit achieved margin"),
    "history": table(best.history),
    "skims": dict.fromkeys(best.flows.skims(), True),
    "figures": figure_names(best),
    "report": tollwise.save(best, folder / "year", skims=True, select_link=["bridge"]).name,
    "files": written(folder / "year"),
}

# A proof.
timed = tollwise.build(network, [cars], [bridge], objective="travel_time")
proved = tollwise.solve(timed, prove=0.001, threads=1)
assert 0.999 * proved.value <= proved.bound <= proved.value and proved.saving_gap >= 0
found["proof"] = [proved.status, round(proved.value, -1)]

sheet = tollwise.surface(problem, ["lane", "bridge"], points=3, threads=1, progress=seen.append)
line = tollwise.surface(problem, "bridge", points=4, prices={"lane": 0.2}, threads=1)
for name, surface in {"sheet": pickled(sheet), "line": line}.items():
    assert surface.seconds > 0 and surface.summary() and surface.problem.price_names
    found[name] = attributes(surface, "names axes values allowed held") | {
        "warnings": codes(surface),
        "table": whole(surface.table),
        "figures": figure_names(surface),
    }

vary = {"demand": 0.1, "value_of_time": 0.2}
options = {"draws": 16, "seed": 1, "gap": 1e-12, "threads": 1, "scheduler": None, "progress": None}
risk = pickled(tollwise.risk(year, best.prices, vary, **options))
assert risk.seconds > 0 and risk.summary() and risk.problem.price_names == year.price_names
# The draws depend on SciPy's version, so only what must hold for any draws is checked.
assert np.isclose(risk.mean, risk.draws["revenue"].mean()) and 0 <= risk.targets_met <= 1
assert risk.percentiles["10"] < risk.forecast < risk.percentiles["90"] and len(risk.draws) == 16
found["risk"] = attributes(risk, "forecast prices vary") | {
    "percentiles": list(risk.percentiles),
    "warnings": codes(risk),
    "draws": table(risk.draws),
    "drivers": table(risk.drivers),
    "figures": figure_names(risk),
}

assert issubclass(tollwise.ConvergenceWarning, Warning)
assert issubclass(tollwise.ConvergenceError, Exception)
try:
    tollwise.load(folder / "none.toml")
except tollwise.InputError:
    found["a missing file is refused"] = True

# The command line, on the bundled example.
assert command("init", folder / "city")[0] == 0
assert command("init", folder / "study", "--study", "second-best")[0] == 0
found["study"] = tollwise.load(folder / "study" / "scenario.toml").price_names
city = folder / "city" / "scenario.toml"
found["check"] = json_of("check", city, values="format")
found["assign"] = json_of(
    *("assign", city, "--price", "bridge=2", "--price", "tunnel=1.5", "--gap", 1e-12),
    *("--threads", 1, "--skims", "--select-link", "bridge", "--out", folder / "assign"),
    values=f"format units objective trips_within_zones {TOTALS}",
)
found["assign files"] = written(folder / "assign")
found["assign from"] = json_of(
    *("assign", city, "--from", folder / "assign", "--price", "tunnel=1", "--gap", 1e-12),
    values=TOTALS,
)
solve = ("solve", city, "--method", "cyclic", "--start", "bridge=1", "--points", 9, "--seed", 2)
solve += ("--threads", 1, "--out", folder / "solve")
found["solve"] = json_of(*solve, "--max-solves", 20, values="method status")
found["solve resumed"] = json_of(
    *solve, "--resume", "--time-limit", 600, "--prove", 0.01, values="method status"
)
found["solve files"] = written(folder / "solve")
found["surface"] = json_of(
    *("surface", city, "bridge", "--points", 3, "--price", "tunnel=2", "--threads", 1),
    *("--out", folder / "surface"),
    values="names axes values held",
)
found["surface files"] = written(folder / "surface")
found["risk command"] = json_of(
    *("risk", city, "--from", folder / "assign", "--vary", "demand=0.1", "--draws", 8),
    *("--seed", 1, "--gap", 1e-12, "--threads", 1, "--out", folder / "risk"),
    values="forecast prices vary draws seed",
)
found["risk files"] = written(folder / "risk")
found["status of bad input"] = command("assign", city, "--price", "ferry=1")[0]

lines = [f'"{name}": {json.dumps(part, default=np.ndarray.tolist)}' for name, part in found.items()]
print("{", ",\n".join(lines), "}", sep="\n")
