"""The problems behind the checkpoints and fingerprints that release 0.2.0 wrote. They never change.

`make(name, folder)` returns one of them, and uses only the public API.
"""

import subprocess
import sys
from pathlib import Path

import tollwise

REPOSITORY = Path(__file__).parents[3]

LINKS = {
    "from_node": [1, 1, 2, 2, 1],
    "to_node": [2, 2, 3, 3, 3],
    "free_flow_time": [10, 20, 5, 9, 40],
    "capacity": [900, 1200, 700, 800, 2000],
    "length": [10, 12, 5, 6, 25],
}
TRIPS = {"origin": [1, 1, 2], "destination": [2, 3, 3], "trips": [600, 1400, 300]}
CARS = {"name": "cars", "trips": TRIPS, "value_of_time": "18/h"}
WEST = {"name": "west", "links": [1], "max": 9}
EAST = {"name": "east", "links": [3], "max": 9}
PERIODS = [{"name": "peak", "weight": 2}, {"name": "night", "weight": 5, "scale": 0.5}]
CORRIDOR = {"network": {"links": LINKS, "time_unit": "minute"}, "demand": [CARS]}


def parallel_roads(count, **columns):
    """Return a network and trips with `count` separate pairs, each joined by two roads.

    In pair k, from 1, the priced road takes 10 and the free one 10 + k when both are empty. The
    pair has 100 trips.
    """
    pairs = range(1, count + 1)
    origins, destinations = [2 * k - 1 for k in pairs], [2 * k for k in pairs]
    links = {
        "from_node": origins * 2,
        "to_node": destinations * 2,
        "free_flow_time": [10] * count + [10 + k for k in pairs],
    }
    return {
        "network": links | {name: [value] * 2 * count for name, value in columns.items()},
        "demand": {"origin": origins, "destination": destinations, "trips": [100] * count},
        "price": [{"name": "toll", "links": list(pairs), "each": True, "max": 40}],
    }


# What each problem in memory changes in the corridor, which has the prices `WEST` and `EAST`.
IN_MEMORY = {
    "corridor": {},
    "travel time": {"objective": "travel_time"},
    "welfare": {"objective": "welfare", "demand": [CARS | {"elasticity": -0.3}]},
    "exponential demand": {"demand": [CARS | {"elasticity": -0.3, "curve": "exponential"}]},
    "one named period": {"period": [{"name": "peak"}]},
    "one weighted period": {"period": [{"name": "peak", "weight": 250, "scale": 1.2}]},
    "prices for all periods": {"period": PERIODS},
    "a price in one period": {"period": PERIODS, "price": [WEST, EAST | {"periods": ["night"]}]},
    "a period with no price": {"period": PERIODS, "price": [WEST | {"periods": ["peak"]}]},
    "prices by period": {
        "period": PERIODS,
        "price": [WEST | {"by_period": True}, EAST | {"by_period": True}],
    },
    "a class in one period": {
        "period": PERIODS,
        "demand": [CARS, CARS | {"name": "vans", "period": "night", "scale": 0.1, "pce": 2}],
    },
    "a fixed toll in one period": {
        "period": PERIODS,
        "fixed_toll": [{"links": [5], "amount": 0.5, "periods": ["peak"]}],
    },
    "constraints": {
        "constraint": [
            {"terms": {"west": 1, "east": 1}, "max": 7},
            {"terms": {"west": 1, "east": -2}, "min": -1, "max": 3},
        ]
    },
    "a constraint across periods": {
        "period": PERIODS,
        "price": [WEST | {"by_period": True}],
        "constraint": [{"terms": {"west.peak": 1, "west.night": -2}, "max": 0}],
    },
    "a speed target": {"target": [{"links": [1], "min_speed": 55}]},
    "a vc target": {"target": [{"links": [1, 3], "max_vc": 0.9}]},
    "a flow target": {"target": [{"links": [3], "max_flow": 600}]},
    "a target in one period": {
        "period": PERIODS,
        "target": [{"links": [1], "max_vc": 0.9, "periods": ["peak"]}],
    },
    "targets and steps": {
        "price": [WEST | {"step": 0.25}, EAST | {"step": 0.25}],
        "target": [{"links": [1], "min_speed": 55}, {"links": [3], "max_flow": 600}],
    },
    "fixed times": parallel_roads(4, coefficient=0, power=1),
    "many prices": parallel_roads(25, coefficient=0.1, power=1),
    "large network": parallel_roads(1000, coefficient=0.1, power=1)
    | {"price": [{"name": "toll", "links": [20], "max": 40}]},
}

# For each checkpoint: its problem, the `max_solves` that cut it short, and the other options.
CHECKPOINTS = {
    "auto-start": ("corridor", 12, {}),
    "auto-rounds": ("corridor", 700, {}),
    "auto-marginal-costs": ("travel time", 60, {}),
    "auto-many-prices": ("many prices", 9000, {}),
    "auto-large-network": ("large network", 150, {}),
    "periods-search": ("prices by period", 600, {}),
    "periods-proof": ("prices by period", 2600, {"prove": 1e-3}),
    "proof": ("corridor", 1500, {"prove": 1e-4}),
    "proof-of-saving": ("travel time", 1150, {"prove": 1e-5, "start": [1, 1]}),
    "grid-sweep": ("corridor", 6000, {"method": "grid", "points": 101}),
    "grid-refinement": ("corridor", 200, {"method": "grid", "points": 9}),
    "continuation": ("corridor", 70, {"method": "continuation"}),
    "annealing": ("fixed times", 12, {}),
    "targets-and-steps": ("targets and steps", 500, {"seed": 5}),
}


def make(name, folder):
    """Return the problem of this name. `init` writes a bundled scenario into the empty folder."""
    if name in IN_MEMORY:
        return tollwise.build(**CORRIDOR | {"price": [WEST, EAST]} | IN_MEMORY[name])
    if name.startswith("init"):
        command = [sys.executable, "-m", "tollwise", *name.split(), folder]
        subprocess.run(command, check=True, capture_output=True)
        return tollwise.load(folder)
    return tollwise.load(REPOSITORY / name)
