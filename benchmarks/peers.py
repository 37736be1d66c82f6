"""Other solvers, on one thread. Each returns its seconds, its gap and its link flows."""

import importlib.util
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd


def installed():
    """Return the function that runs each Python solver that is installed, by name."""
    peers = {"pytraf": pytraf, "aequilibrae": aequilibrae}
    return {name: run for name, run in peers.items() if importlib.util.find_spec(name)}


def _plain(problem):
    """Return a table of links, a matrix of trips, and whether routes must avoid centroids.

    The links have BPR curves. Nodes are numbered from 1, with the zones first.
    """
    network, travellers = problem.network, problem.periods[0].classes[0]
    zones = [nodes[0] for nodes in network.zone_nodes]
    first = list(dict.fromkeys([*zones, *np.flatnonzero(~network.through)]))
    number = np.argsort([*first, *np.setdiff1d(np.arange(len(network.node_ids)), first)]) + 1
    links = pd.DataFrame(
        {
            "a_node": number[network.tail],
            "b_node": number[network.head],
            "capacity": network.capacity,
            "length": network.base_cost,  # with a weight of 1
            "time": network.free_flow_time,
            "b": network.delay / np.maximum(network.free_flow_time, 1e-300),
            "power": network.power,
        }
    )
    trips = np.zeros((len(first), len(first)))
    trips[travellers.origin, travellers.destination] = travellers.trips
    return links, trips, not network.through.all()


def tap_b(binary, files, problem, gap, limit):
    """Run tap-b, and time it by its own clock, which leaves out reading and computing the gap."""
    tags = (
        f"<TOLL FACTOR> {problem.network.toll_weight}\n<DISTANCE FACTOR> "
        f"{problem.network.distance_weight}\n"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "net.txt").write_text(tags + files[0].read_text())
        (folder / "trips.txt").write_text(files[1].read_text())
        (folder / "run.txt").write_text(
            "<NETWORK FILE> net.txt\n<TRIPS FILE> trips.txt\n<FILE PATH> ./\n<DATA PATH> ./\n"
            f"<CONVERGENCE GAP> {gap}\n<MAX RUN TIME> {limit}\n<MAX ITERATIONS> 10000\n"
        )
        log = subprocess.run(
            [Path(binary).resolve(), "run.txt"],
            cwd=folder,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        flows = re.findall(r"\)\s+(\S+)", (folder / "flows.txt").read_text())
    reached, seconds = re.findall(r"gap (\S+), .*time ([\d.]+)", log)[-1]
    start = float(re.findall(r"Initialization done in ([\d.]+)", log)[0])
    return (
        start + float(seconds),
        float(reached),
        np.array(flows[: len(problem.network.tail)], dtype=float),
    )


def pytraf(problem, gap):
    """Run pytraf, and time only its assignment."""
    import pytraf

    links, trips, blocked = _plain(problem)
    nodes = len(problem.network.node_ids)
    network = pytraf.Network(
        nodes,
        *(links[end].to_numpy() - 1 for end in ("a_node", "b_node")),
        *(links[name].to_numpy() for name in ("time", "capacity", "b", "power")),
        is_centroid=(np.arange(nodes) < len(trips)) & blocked,
    )
    origin, destination = np.nonzero(trips)
    table = {"origin": origin, "destination": destination, "flow": trips[origin, destination]}
    cars = pytraf.TrafficClass(
        pytraf.Demand.from_table(network, table), extra_link_cost=links.length.to_numpy()
    )
    started = time.perf_counter()
    result = network.assign(cars, gap=gap, max_iter=500, threads=1)
    return time.perf_counter() - started, result.relative_gap, np.asarray(result.links.flow)


def aequilibrae(problem, gap):
    """Run bi-conjugate Frank-Wolfe for at most 200 iterations, as it cannot reach tight gaps."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    links, trips, blocked = _plain(problem)
    links = links.assign(link_id=links.index + 1, direction=1, time=links.time.clip(lower=1e-9))
    graph, zones = Graph(), np.arange(1, len(trips) + 1)
    # It sends traffic through a node that has no way out, so links into one are left out.
    graph.network = links[links.b_node.isin(links.a_node) | (links.b_node <= len(trips))]
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(blocked)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["cars"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = zones, trips
    matrix.computational_view(["cars"])
    cars, run = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("length")
    run.set_classes([cars])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "b", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.set_cores(1)
    run.max_iter, run.rgap_target = 200, gap
    started = time.perf_counter()
    run.execute()
    seconds = time.perf_counter() - started
    flows = run.results()["PCE_tot"].reindex(links.link_id).fillna(0).to_numpy()
    return seconds, run.assignment.rgap, flows
