"""A program written against release 0.1.0. It uses all that its reference named, and never changes.

Run with a folder, it prints what it found as JSON. `program.json` is what it printed under 0.1.0.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tollwise

folder = Path(sys.argv[1])
links = pd.DataFrame(
    {
        "from_node": [1, 1, 2, 2, 1],
        "to_node": [2, 2, 3, 3, 3],
        "free_flow_time": [10, 20, 5, 9, 40],
        "capacity": [900, 1200, 700, 800, 2000],
    }
)
trips = np.array([[0, 600, 1400], [0, 0, 300], [0, 0, 0]])
problem = tollwise.build(
    network={"links": links, "time_unit": "minute"},
    demand=[
        {"name": "cars", "trips": trips, "value_of_time": "18/h", "elasticity": -0.3},
        {"name": "vans", "trips": trips, "scale": 0.1, "value_of_time": "40/h", "pce": 1.5},
    ],
    price=[{"name": "west", "links": [1], "max": 9}, {"name": "east", "links": [3], "max": 9}],
    fixed_toll=[{"links": [5], "amount": 0.5}],
    constraint=[{"terms": {"west": 1, "east": 1}, "max": 7}],
    objective="revenue",
)
found = {"problem": [problem.objective, problem.price_names, problem.warnings]}

flows = tollwise.Assignment(problem, threads=1).solve({"west": 2.0, "east": 1.0}, gap=1e-12)
names = ["prices", "value", "revenue", "travel_time", "trips", "beckmann", "warnings"]
found["flows"] = [getattr(flows, name) for name in names]
arrays = [flows.link_flow, flows.link_time, flows.gradient(), flows.response("west")]
found["arrays"] = [array.tolist() for array in arrays]
for name in ("links", "by_class", "by_price"):
    found[name] = getattr(flows, name).to_dict("list")
found["pairs"] = flows.pairs.drop(columns=["time", "toll"]).to_dict("list")
assert flows.relative_gap <= 1e-12 and flows.seconds > 0 and flows.problem is problem

seen = []
options = {"start": [1, 1], "points": 12, "seed": 3, "threads": 1, "prove": None, "scheduler": None}
options |= {"checkpoint": folder / "checkpoint.json", "progress": seen.append, "time_limit": 600}
part = tollwise.solve(problem, "cyclic", max_solves=20, **options)
best = tollwise.solve(problem, method="cyclic", resume=True, **options)
stage, solves, seconds, value, bound = seen[-1]
found["solution"] = [part.status, best.status, best.method, round(best.value), best.bound, stage]
found["history"] = list(best.history.columns)
assert best.solves >= seen[-1].solves and best.seconds > 0 and best.flows.prices == best.prices
assert len(best.links) == 5 and "Revenue" in best.summary() and best.problem is problem

sheet = tollwise.surface(problem, ["west", "east"], points=3, prices=None, threads=1, progress=None)
found["surface"] = [sheet.names, sheet.held, sheet.values.tolist(), sheet.allowed.tolist()]
found["surface table"] = list(sheet.table.columns)
assert sheet.axes[0][-1] == 9 and sheet.seconds > 0 and not sheet.warnings and sheet.summary()

found["figures"] = list(tollwise.figures(best))
found["report"] = tollwise.save(best, folder).name
assert {"links.csv", "result.json"} <= {file.name for file in folder.iterdir()}
try:
    tollwise.load(folder / "none.toml")
except tollwise.InputError:
    try:
        tollwise.Assignment(problem).solve(gap=1e-30)
    except tollwise.ConvergenceError:
        print(json.dumps(found, indent=1))
