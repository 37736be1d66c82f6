"""Small problems with known answers, and checks that do not use the solver."""

import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from typer.testing import CliRunner

import tollwise
from tollwise.cli.commands import app

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "tollwise"]
CITY_OPTIMUM = 13_474.4  # rounded down from the best point of a fine grid on the example city


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def invoke(*arguments):
    """A command, in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def some_slow(cases, *slow):
    return [pytest.param(case, marks=[pytest.mark.slow] * (case in slow)) for case in cases]


def codes(thing):
    return [notice.code for notice in thing.warnings]


def message(thing, code):
    return " ".join(notice.message for notice in thing.warnings if notice.code == code)


def refused(pattern):
    return pytest.raises(tollwise.InputError, match=pattern)


def linear_links(*rows):
    """Links from rows of tail, head, free-flow time and time for each unit of flow."""
    names = ("from_node", "to_node", "free_flow_time", "coefficient")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) | {
        "power": [1] * len(rows)
    }


def one_pair(trips, origin=1, destination=2, **columns):
    row = {"origin": origin, "destination": destination, "trips": trips, **columns}
    return {name: [value] for name, value in row.items()}


def two_routes(demand=None, objective="revenue", **price):
    """A priced road that takes 10 + 0.01 x, beside a free one that takes 20 + 0.02 x."""
    links = linear_links((1, 2, 10, 0.01), (1, 2, 20, 0.02))
    toll = {"name": "toll", "links": [1], "max": 60, **price}
    return tollwise.build(
        links, one_pair(1000) if demand is None else demand, [toll], objective=objective
    )


def random_problem(
    seed, classes=({},), objective="revenue", prices=2, awkward=False, nodes=14, **more
):
    """A connected network. An `awkward` one has zero and constant times, ties and odd powers."""
    rng = np.random.default_rng(seed)
    ring = np.arange(nodes)
    chords = rng.integers(nodes, size=(2, 2 * nodes))
    ends = np.hstack([[ring, np.roll(ring, 1)], [np.roll(ring, 1), ring], chords]) + 1
    count, zones = ends.shape[1], min(nodes, int(rng.integers(3, 40)))
    links = {
        "from_node": ends[0],
        "to_node": ends[1],
        "free_flow_time": rng.integers(0, 4, count) if awkward else rng.uniform(1, 8, count),
        "capacity": rng.uniform(10, 40, count) * zones**2 / nodes,
        "b": rng.choice([0, 0.15, 1], count) if awkward else 0.15,
        "power": rng.choice([0.5, 1, 2, 4, 6.5], count) if awkward else 4,
        "length": rng.uniform(0.5, 2, count),
    }
    toll = {
        "name": "toll",
        "links": rng.choice(count, prices, replace=False) + 1,
        "each": True,
        "max": 12,
    }
    demand = [
        {"name": f"class{k}", "trips": rng.uniform(0, 60, (zones, zones)), **settings}
        for k, settings in enumerate(classes)
    ]
    return tollwise.build(links, demand, [toll], objective=objective, **more)


def true_gap(problem, flows):
    """The relative gap of one class with fixed demand, from link flows and SciPy's Dijkstra."""
    network, (cars,), x = problem.network, problem.periods[0].classes, flows.link_flow
    tolls = (
        problem.periods[0].fixed_toll
        + np.array(list(flows.prices.values())) @ problem.periods[0].charges
    )
    times = network.free_flow_time + network.delay * (x / network.capacity) ** network.power
    cost = times + network.base_cost + tolls * cars.toll_factor / cars.value_of_time
    node = np.array([nodes[0] for nodes in network.zone_nodes])
    size, shortest = len(network.node_ids), 0.0
    cheapest = np.lexsort([cost, network.head, network.tail])
    cheapest = cheapest[
        np.unique((network.tail * size + network.head)[cheapest], return_index=True)[1]
    ]
    for origin in np.unique(cars.origin):
        tails = network.tail[cheapest]
        usable = cheapest[network.through[tails] | (tails == node[origin])]
        graph = csr_array(
            (cost[usable], (network.tail[usable], network.head[usable])), (size, size)
        )
        own = cars.origin == origin
        shortest += (
            cars.trips[own] @ dijkstra(graph, indices=node[origin])[node[cars.destination[own]]]
        )
    return 1 - shortest / (x @ cost)


def imbalance(problem, flows):
    """The most flow, at any node, that neither comes from a link nor starts a trip."""
    network, pairs = problem.network, flows.pairs
    units = pairs.trips * pairs["class"].map({c.name: c.pce for c in problem.periods[0].classes})
    net = np.zeros(len(network.node_ids))
    np.add.at(net, network.head, flows.link_flow)
    np.add.at(net, network.tail, -flows.link_flow)
    np.add.at(net, pairs.origin.map(network.node_index), units)
    np.add.at(net, pairs.destination.map(network.node_index), -units)
    return np.abs(net).max()


def replace_plan(monkeypatch, run):
    """Make every method a single stage, which calls `run(search)`."""
    stage = SimpleNamespace(prepare=lambda search: None, run=run)
    monkeypatch.setattr("tollwise.optimize.solve.plan", lambda search, method: [stage])
