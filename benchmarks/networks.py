"""The public networks, in the folder that TOLLWISE_DATA names, and our problems on them."""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import tollwise

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"
# These weights put a link's toll and its length into the network's generalised cost.
WEIGHTS = {"Chicago-Sketch": {"toll_weight": 0.02, "distance_weight": 0.04}}


def data():
    """Return the folder of public data."""
    if not os.environ.get("TOLLWISE_DATA"):
        raise SystemExit("Set TOLLWISE_DATA to the folder of public data: see docs/public-data.md.")
    return Path(os.environ["TOLLWISE_DATA"]).absolute()


def files(name):
    """Return a TNTP network's file of links, and its file of trips or None."""
    folder = data() / "tntp" / name
    return max(folder.glob("*_net*")), max(folder.glob("*_trips*"), default=None)


def network(name, demand=({},), price=(), curve=None, **settings):
    """Return a problem on a TNTP network. `demand` has the settings of each class."""
    links, trips = files(name)
    classes = [{"trips": trips, **own} for own in demand]
    more = {"curve": curve} if curve else {}  # earlier releases lack that argument
    return tollwise.build(
        {"links": links, **WEIGHTS.get(name, {}), **settings}, classes, price, **more
    )


def periods(count):
    """Return Chicago-Sketch with one price and `count` periods, whose demands differ a little."""
    links, trips = files("Chicago-Sketch")
    return tollwise.build(
        {"links": links, **WEIGHTS["Chicago-Sketch"]},
        {"trips": trips},
        {"name": "toll", "links": [723, 727], "max": 15},
        period=[{"name": f"p{k}", "scale": 1 + 0.01 * k * (-1) ** k} for k in range(count)],
    )


def every_turn(problem, part=1.0):
    """Return a table of every turn but the U-turns.

    A random `part` of them have a random penalty of up to a minute, and the rest are free.
    """
    links, ids = problem.network, np.array(problem.network.node_ids)
    first, second = np.nonzero(links.head[:, None] == links.tail)
    nodes = np.array([links.tail[first], links.head[first], links.head[second]])
    nodes = nodes[:, nodes[0] != nodes[2]]
    turns = dict(zip(("from_node", "via_node", "to_node"), ids[nodes], strict=True))
    penalty, draw = np.random.default_rng(0).uniform(0, 1, (2, nodes.shape[1]))
    return turns | {"penalty": penalty * (draw < part)}


def scenario(name):
    """Return the problem of a scenario in `PROBLEMS`.

    Its paths are written out, so that a release that lacks TOLLWISE_DATA can read it too.
    """
    path = PROBLEMS / f"{name}.toml"
    if "$TOLLWISE_DATA" not in (text := path.read_text()):
        return tollwise.load(path)
    text = text.replace("$TOLLWISE_DATA", data().as_posix())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scenario.toml").write_text(text)
        return tollwise.load(folder)


def routing_graph(network):
    """Return the graph on which Tollwise finds a network's routes.

    The import is late, since `releases.py` also runs this module on releases with another layout.
    """
    from tollwise.model.network import routing

    return routing.routing_graph(network)


def sweep(problem):
    """Return a function that runs SciPy's Dijkstra from every origin, at free-flow times."""
    graph, links = routing_graph(problem.network), problem.network
    costs = links.free_flow_time + links.base_cost + 1e-9
    matrix = csr_array((costs, (graph.tail, graph.head)), shape=(graph.nodes, graph.nodes))
    sources = graph.source[np.unique(problem.periods[0].classes[0].origin)]
    return lambda: dijkstra(matrix, indices=sources)


def gravity(price=()):
    """Return ChicagoRegional, with a gravity model's 1.4 million trips on 2 million near pairs."""
    links, _ = files("ChicagoRegional")
    zones = 1790
    everywhere = {
        "origin": np.arange(1, zones + 1),
        "destination": np.roll(np.arange(1, zones + 1), 1),
        "trips": 1.0,
    }
    # A trip from each zone to its neighbour in number makes a problem from which to take times.
    ring = tollwise.build(links, {"trips": everywhere, "drop_unroutable": True})
    numbers = np.array(ring.network.zone_ids, dtype=int) - 1
    times = np.full((zones, zones), np.inf)
    from_origins = sweep(ring)()[:, routing_graph(ring.network).sink]
    times[np.ix_(numbers[np.unique(ring.periods[0].classes[0].origin)], numbers)] = from_origins
    np.fill_diagonal(times, np.inf)
    size = np.random.default_rng(0).lognormal(0, 0.5, zones)
    trips = np.outer(size, size) * np.exp(-0.1 * times)
    trips[times > np.partition(times.ravel(), 2_000_000)[2_000_000]] = 0
    return tollwise.build(links, trips * 1.4e6 / trips.sum(), price)


def lattice(side):
    """Return a square grid of streets, with a zone on every fifth each way, and short trips."""
    rng, nodes = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    a = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    b = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    links = {
        "from_node": np.concatenate([a, b]),
        "to_node": np.concatenate([b, a]),
        "free_flow_time": rng.uniform(0.5, 1.5, 2 * len(a)),
        "capacity": rng.uniform(500, 1500, 2 * len(a)),
    }
    zones = nodes[2::5, 2::5].ravel()
    blocks = sum(np.abs(place[:, None] - place) for place in np.divmod(zones, side))
    origin, destination = np.nonzero((blocks > 0) & (blocks <= 40))
    trips = 100 * np.exp(-0.1 * blocks[origin, destination])
    return tollwise.build(
        links, {"origin": zones[origin], "destination": zones[destination], "trips": trips}
    )
