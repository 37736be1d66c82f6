"""Turn penalties and bans, against shortest paths on the graph of links."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import PROBLEMS
from helpers import codes, linear_links, one_pair, refused, some_slow
from pytest import approx
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import tollwise


def turns(*rows):
    return pd.DataFrame(rows, columns=["from_node", "via_node", "to_node", "penalty"])


def random_tables(seed):
    """Two-way streets, with one-way, parallel and circular links; and some turns of every kind."""
    rng, ring = np.random.default_rng(seed), np.arange(9)
    chords = rng.integers(9, size=(2, 7))
    ends = np.hstack([[ring, np.roll(ring, 1)], [np.roll(ring, 1), ring], chords, chords[::-1, :4]])
    links = pd.DataFrame({"from_node": ends[0] + 1, "to_node": ends[1] + 1})
    links = links.assign(free_flow_time=rng.uniform(1, 5, len(links)), capacity=40.0)
    every = links.merge(links.set_axis(["to_node", "end", "t", "c"], axis=1))
    every = (
        every[["from_node", "to_node", "end"]].drop_duplicates().sample(frac=0.5, random_state=seed)
    )
    penalty = rng.choice([0, 0.5, 3, "banned"], len(every))
    return links, turns(*zip(*every.to_numpy().T, penalty, strict=True)), rng.uniform(0, 20, (4, 4))


def build(seed, objective="revenue", **demand):
    links, listed, trips = random_tables(seed)
    network = {
        "links": links.assign(preload=seed % 3 * 5),
        "turns": listed,
        "through_zones": seed % 2 == 0,
    }
    toll = {"name": "toll", "links": [2, 12], "each": True, "max": 8}
    demand = {"trips": trips, "drop_unroutable": True, **demand}
    curve = [{"links": range(20, 26), "time": "free_flow_time * (1 + min(vc**2, 0.5 + vc))"}]
    return tollwise.build(network, demand, [toll], objective=objective, curve=curve)


def least_costs(links, listed, cost, through_zones):
    """Return the cost of the shortest allowed route between the four zones."""
    tail, head = links.from_node.to_numpy(), links.to_node.to_numpy()
    penalty = np.where((head[:, None] == tail) & (tail[:, None] != head), 0.0, np.inf)
    for start, via, end, own in listed.itertuples(index=False):
        turn = np.ix_((tail == start) & (head == via), (tail == via) & (head == end))
        penalty[turn] = np.inf if own == "banned" else float(own)
    penalty[(head <= 4) & (not through_zones)] = np.inf
    between = cost[:, None] + dijkstra(csgraph_from_dense(penalty + cost, null_value=np.inf))
    return np.array(
        [[between[np.ix_(tail == o, head == d)].min() for d in range(1, 5)] for o in range(1, 5)]
    )


@pytest.mark.parametrize("seed", range(40))
def test_routes_are_shortest_with_turns_among_free_links_and_banned_ones(seed):
    """The scan passes over the entry of a link, which takes care if the link is free or banned."""
    links, listed, trips = random_tables(seed)
    rng = np.random.default_rng(seed)
    links["free_flow_time"] *= rng.random(len(links)) < 0.6
    banned, through_zones = rng.random(len(links)) < 0.1, seed % 3 > 0
    banned[seed % 9] = True
    network = {"links": links, "turns": listed, "through_zones": through_zones}
    demand = {
        "trips": 3 * trips,
        "drop_unroutable": True,
        "banned_links": np.flatnonzero(banned) + 1,
    }
    flows = tollwise.Assignment(tollwise.build(network, demand)).solve(gap=1e-12)
    least = least_costs(links, listed, np.where(banned, np.inf, flows.link_time), through_zones)
    travels = np.isfinite(least) & ~np.eye(4, dtype=bool)
    assert flows.trips == approx(3 * trips[travels].sum())
    assert flows.travel_time == approx(3 * trips[travels] @ least[travels], rel=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_every_trip_pays_the_cost_of_its_shortest_allowed_route(seed):
    links, listed, trips = random_tables(seed)
    flows = tollwise.Assignment(build(seed)).solve([1, 2], 1e-13)
    cost = flows.link_time + flows.links.price.to_numpy()
    least = least_costs(links, listed, cost, through_zones=seed % 2 == 0)
    travels = np.isfinite(least) & ~np.eye(4, dtype=bool)
    assert flows.trips == approx(trips[travels].sum())
    assert flows.travel_time + flows.revenue == approx(trips[travels] @ least[travels], rel=1e-10)
    for total in (flows.pairs.trips @ flows.pairs.time, flows.by_class.travel_time.sum()):
        assert total == approx(flows.travel_time)


@pytest.mark.parametrize(
    ("objective", "demand"),
    [("revenue", {}), ("travel_time", {}), ("welfare", {"elasticity": -0.5})],
)
@pytest.mark.parametrize("seed", some_slow(range(4), 0, 2))
def test_gradients_and_bounds_with_turns_curves_and_preload(seed, objective, demand):
    problem, prices = build(seed, objective, **demand), np.array([0.31, 0.77])
    assignment = tollwise.Assignment(problem)
    values = [assignment.solve(prices + step, 1e-13).value for step in 1e-5 * np.eye(2)]
    flows = assignment.solve(prices, 1e-13)
    assert flows.gradient() == approx((np.array(values) - flows.value) / 1e-5, rel=1e-3, abs=0.01)
    grid = tollwise.surface(problem, problem.price_names, points=15).values
    bound = tollwise.solve(problem, "local", prove=0.01).history.bound.dropna().to_numpy()
    assert (problem.sense * (bound[:, None, None] - grid)).min() >= 0


def test_a_u_turn_far_away_is_no_way_round_a_ban():
    street = [(a, b, 1, 0) for ends in ((2, 4), (4, 5), (5, 6)) for a, b in (ends, ends[::-1])]
    links = linear_links((1, 2, 1, 0), (2, 3, 1, 0), (1, 3, 50, 0), *street)
    ban = (1, 2, 3, "Banned")
    for listed, time in (([ban], 50), ([ban, (5, 6, 5, 0.5)], 8.5), ([(1, 2, 3, 7)], 9), ([], 2)):
        problem = tollwise.build({"links": links, "turns": turns(*listed)}, one_pair(1, 1, 3))
        assert (tollwise.Assignment(problem).solve().travel_time, codes(problem)) == (
            time,
            [] if listed else ["count_mismatch"],
        )


def test_zones_of_several_nodes_and_penalties_in_seconds():
    links = linear_links((1, 2, 1, 0), (2, 3, 1, 0), (4, 2, 5, 0))
    listed = turns((1, 2, 3, 90)).rename(columns={"penalty": "penalty (s)"})
    nodes = {"node_id": [1, 4, 3], "zone_id": [7, 7, 8]}
    network = {"links": links, "nodes": nodes, "turns": listed, "time_unit": "minute"}
    assert (
        tollwise.Assignment(tollwise.build(network, one_pair(1, 7, 8))).solve().travel_time == 3.5
    )


@pytest.mark.parametrize(
    ("rows", "pattern"),
    [
        ([(1, 9, 3, 1)], "row 1: via_node is '9'. The links have no such node"),
        ([(3, 2, 3, 1)], "No link runs from it to via_node"),
        ([(1, 2, 3, 1), (1, 2, 3, 2)], "row 2.*same turn"),
        ([(1, 2, 3, -1)], 'penalty is .-1.. Give a time of 0 or more, or "banned"'),
        ([(1, 2, 3, None)], "penalty is blank"),
        ([(1, 2, 3, "banned")], "no route.*banned turns"),
    ],
)
def test_bad_turns(rows, pattern):
    links = linear_links((1, 2, 1, 0), (2, 3, 1, 0))
    with refused(pattern):
        tollwise.build({"links": links, "turns": turns(*rows)}, one_pair(1, 1, 3))


@pytest.mark.parametrize("name", some_slow(["plain", "curves", "turns", "pay-once"], "pay-once"))
def test_bayside_is_proved(name, scenario):
    best = json.loads((PROBLEMS / "bayside" / "expected.json").read_text())[name]["best"]["value"]
    solution = tollwise.solve(scenario(f"bayside/{name}"), "local", prove=0.01)
    assert (solution.status, solution.value) == ("proved", approx(best, rel=0.01))
    assert solution.history.bound.min() >= best
