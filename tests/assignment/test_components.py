"""Each part of the solver alone, against SciPy or a plain twin."""

import numpy as np
import pytest
from helpers import one_pair, random_problem
from pytest import approx
from scipy.optimize import minimize
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

import tollwise
from tollwise.assignment.jit import kernel
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.solver import OriginSolver
from tollwise.assignment.origin.storage import new_workspace
from tollwise.assignment.paths.hierarchy import contract
from tollwise.assignment.paths.shortest_paths import customize, phast
from tollwise.assignment.route.kernels import flow_shifting, store
from tollwise.assignment.route.kernels import gap as gap_kernels
from tollwise.assignment.shared import pas as pas_kernels
from tollwise.assignment.shared.curves import time_after
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import CYCLE_COST, EXCESS, Traffic

NO_ZONES = np.zeros((2, 0), dtype=int)


def all_distances(nodes, tail, head, cost):
    dense = np.full((nodes, nodes), np.inf)
    np.minimum.at(dense, (tail, head), cost)
    return floyd_warshall(csgraph_from_dense(dense, null_value=np.inf))


@pytest.fixture(scope="module")
def distances_from():
    """`phast` is for kernels only, so Python needs one to call it through."""

    @kernel
    def call_phast(hierarchy, cost, sources, distance) -> None:
        phast(hierarchy, cost, sources, distance)

    return call_phast


@pytest.mark.parametrize(
    ("nodes", "links", "has_core"),
    [
        (2, 3, False),
        (30, 45, False),
        (150, 600, False),
        (160, 20_000, True),
        pytest.param(4000, 8100, True, marks=pytest.mark.slow),
    ],
)
def test_the_hierarchy_gives_every_distance(nodes, links, has_core, distances_from):
    """With parallel links, dead ends, unreachable nodes, and costs of zero and of infinity."""
    rng = np.random.default_rng(links)
    tail = rng.integers(nodes, size=links)
    head = (tail + rng.integers(1, nodes, size=links)) % nodes
    contraction = contract(nodes, tail, head)
    assert (contraction.hierarchy.core < nodes) == has_core
    check_distances(contraction, tail, head, rng, distances_from)


@pytest.mark.parametrize(("longest_boundary", "has_core"), [(10, True), (480, False)])
@pytest.mark.parametrize("seed", range(3))
def test_the_hierarchy_by_regions_gives_every_distance(
    seed, longest_boundary, has_core, distances_from, monkeypatch
):
    """On a network with loops, parallel links and separate parts, and with most turns allowed."""
    monkeypatch.setattr("tollwise.assignment.paths.hierarchy._LONGEST_BOUNDARY", longest_boundary)
    rng = np.random.default_rng(seed)
    tail, head, junctions = with_turns(*rng.integers(40, size=(2, 110)), rng)
    contraction = contract(220, tail, head, junctions, NO_ZONES)
    assert (contraction.hierarchy.core < 220) == has_core
    check_distances(contraction, tail, head, rng, distances_from)


def test_regions_need_fewer_shortcuts_than_least_degree_on_a_grid_with_turns():
    grid = np.arange(14 * 14).reshape(14, 14)
    a, b = np.append(grid[:-1], grid[:, :-1]), np.append(grid[1:], grid[:, 1:])
    tail, head, junctions = with_turns(np.append(a, b), np.append(b, a), np.random.default_rng(0))
    by_regions, by_degree = (
        contract(4 * len(a), tail, head, known, NO_ZONES) for known in (junctions, None)
    )
    assert by_regions.hierarchy.core == 4 * len(a)
    assert len(by_regions.hierarchy.upper) < 0.9 * len(by_degree.hierarchy.upper)


def with_turns(tail, head, rng):
    """Give each link two nodes, and join them by nine turns in ten. Also return the junctions."""
    links = np.arange(len(tail))
    first, second = np.nonzero((head[:, None] == tail) & (rng.random((len(tail),) * 2) < 0.9))
    junctions = np.hstack([[tail, head], np.zeros((2, len(first)), dtype=int)])
    return np.append(links, len(links) + first), np.append(len(links) + links, second), junctions


def check_distances(contraction, tail, head, rng, distances_from):
    graph, hierarchy, rank, order = contraction
    nodes, links = len(rank), len(tail)
    assert (graph.tail == rank[tail[order]]).all() and (graph.head == rank[head[order]]).all()
    row, masks = np.zeros(links), np.zeros((1, links), dtype=np.uint16)
    traffic = Traffic(
        *(np.zeros((1, links, LANES)), masks, masks, row[None], row, row.copy(), row),
        *(row[None], np.zeros((1, links)), np.zeros((1, len(hierarchy.upper)))),
        np.zeros((1, links), dtype=np.int64),
    )
    for _ in range(3):  # one shape serves any costs
        cost = rng.choice([0, np.inf, 1], links, p=[0.002, 0.1, 0.898]) * rng.uniform(1, 9, links)
        traffic.time[:] = cost[order]
        customize(graph, hierarchy, traffic)
        sources, found = rng.integers(nodes, size=LANES), np.empty((nodes, LANES))
        distances_from(hierarchy, traffic.arc_cost[0], rank[sources], found)
        assert approx(all_distances(nodes, tail, head, cost)[sources], rel=1e-12) == found[rank].T


def segments(pas, p):
    start, middle, end = pas.ends[2 * p : 2 * p + 3]
    return tuple(pas.links[start:middle].tolist()), tuple(pas.links[middle:end].tolist())


def plain_scan(graph, flow, cost, distance, source):
    """One commodity's PASs, each with whether it is in use; and its excess cost."""
    tail, head = graph.tail.astype(int), graph.head.astype(int)
    reduced = np.nan_to_num(distance[tail] + cost - distance[head], nan=np.inf)
    main, shortest = {}, {}
    for node in range(len(distance)):
        into = np.flatnonzero(head == node)
        if len(into):
            main[node], shortest[node] = into[flow[into].argmax()], into[reduced[into].argmin()]

    def back(link, tree):
        return [link] if tail[link] == source else [link, *back(tree[tail[link]], tree)]

    def pair(link, tree):
        a, b = back(link, main), back(tree[head[link]], tree)
        meet = next(node for node in tail[a] if node in tail[b])
        return frozenset(tuple(side[: tail[side].tolist().index(meet) + 1]) for side in (a, b))

    found = set()
    for link in np.flatnonzero(flow):
        if link != main[head[link]]:
            found.add((pair(link, main), True))
        elif flow[shortest[head[link]]] == 0:
            found.add((pair(link, shortest), False))
    return found, flow[flow > 0] @ reduced[flow > 0]


@pytest.mark.parametrize("seed", range(6))
def test_the_scan_finds_the_segment_pairs_of_a_plain_search(seed):
    """On an equilibrium's flows, at other costs, so that both kinds of PAS abound."""
    solver = OriginSolver(Layout(random_problem(seed, nodes=30).periods[0]), 1)
    solver.solve(np.zeros((1, 2)), 1e-12)
    graph, hierarchy, _, demand, traffic, *_ = solver.state
    traffic.time[:] *= np.random.default_rng(seed).uniform(0.5, 2, len(traffic.time))
    customize(graph, hierarchy, traffic)
    solver.pool.scan()  # removes what rounding left circulating, which differs by processor
    assert solver.pool.whole.tally[CYCLE_COST] < 1e-10
    solver.pool.scan()
    work, found, in_use = solver.pool.whole, set(), set()
    assert work.tally[CYCLE_COST] == 0
    for entry in range(work.origins.size[0]):
        p, block, lanes = (field[entry] for field in work.origins[1:4])
        sides = frozenset(segments(work.pas, p))
        found |= {(block * LANES + lane, sides) for lane in range(LANES) if lanes >> lane & 1}
        in_use |= {sides} if work.pas.in_use[p] else set()

    cost, expected, expected_in_use, excess = traffic.cost[0], set(), set(), 0.0
    distance = all_distances(len(graph.first_in) - 1, graph.tail, graph.head, cost)
    for commodity in np.flatnonzero(demand.source >= 0):
        flow, source = (
            traffic.flow[commodity // LANES, :, commodity % LANES],
            demand.source[commodity],
        )
        own, own_excess = plain_scan(graph, flow, cost, distance[source], source)
        expected |= {(commodity, sides) for sides, _ in own}
        expected_in_use |= {sides for sides, used in own if used}
        excess += own_excess
    assert found == expected
    assert in_use == expected_in_use != {sides for _, sides in expected}
    assert work.pas.size[0] == len({sides for _, sides in expected})  # merged across origins
    assert work.tally[EXCESS] == approx(excess, rel=1e-10)


def test_a_scan_that_neglects_small_savings_measures_the_same_gap():
    solver = OriginSolver(Layout(random_problem(0, nodes=120).periods[0]), 1)
    solver.solve(np.zeros((1, 2)), 1e-12)
    solver.pool.reload()  # so that no scan has a cycle to remove
    graph, hierarchy, _, _, traffic, *_ = solver.state
    traffic.time[:] *= np.random.default_rng(0).uniform(0.5, 2, len(traffic.time))
    customize(graph, hierarchy, traffic)

    def scanned(neglect):
        solver.pool.scan(neglect)
        pas, tally = solver.pool.whole.pas, solver.pool.whole.tally
        keys = pas.key[: pas.size[0]]
        return set(keys), set(keys[pas.in_use[: len(keys)]]), tally[EXCESS]

    (every, in_use, excess), (some, still_in_use, same_excess) = scanned(0.0), scanned(1.0)
    assert in_use == still_in_use < some < every
    assert same_excess == excess


@kernel
def call_time_after(curves, change, time, slope) -> tuple[float, float]:
    return time_after(curves, 0, 100.0, change, time, slope)


@pytest.mark.parametrize("power", [0.5, 2, 2.5, 4, 4.446, 16.83])
def test_a_time_after_a_change_of_flow_agrees_with_the_curve(power):
    """Small changes take a series, whose error must be tiny beside the change of time."""
    links = {"from_node": 1, "to_node": [2], "free_flow_time": 3, "capacity": 80, "power": power}
    curves = Layout(tollwise.build(links, one_pair(1)).periods[0]).curves

    def on_curve(flow):
        delay = 0.45 * (flow / 80) ** power
        return 3 + delay, power * delay / flow

    time, slope = on_curve(100.0)
    for change in [1e-3, -0.3, 0.59, -2.2, 3.9, 30.0, -99.0]:
        new_time, new_slope = call_time_after(curves, change, time, slope)
        assert new_time - time == approx(on_curve(100 + change)[0] - time, rel=2e-6)
        assert new_slope == approx(on_curve(100 + change)[1], rel=1e-5)


def random_quadratic(rng, count, links, bound):
    """Random PASs, with more of them than links, so that the Hessian is singular."""
    state = OriginSolver(Layout(random_problem(0).periods[0]), 1).state
    pas, more = (new_workspace(state, np.arange(1), 1024).pas for _ in range(2))
    incidence = np.zeros((links, count))
    for p in range(count):
        a, b = np.array_split(rng.choice(links, rng.integers(2, 8), replace=False), 2)
        incidence[a, p], incidence[b, p], start = -1, 1, more.ends[2 * p]
        more.links[start : start + len(a) + len(b)] = [*a, *b]
        more.ends[2 * p + 1 : 2 * p + 3] = start + len(a), start + len(a) + len(b)
    more.key[:count], more.size[0] = np.arange(1, count + 1), count
    pas_kernels.merge(pas, more, np.zeros(count, dtype=np.int64))
    saving, slope = -rng.uniform(0, 5, links) @ incidence, rng.uniform(0.01, 1, links)
    low, high = -bound * rng.random(count), bound * rng.random(count)
    model = Quadratic(np.arange(count), saving, low, high, np.empty(count), slope, np.empty(links))
    return pas, model, incidence


@pytest.mark.parametrize("bound", [0.1, 3, 1e4])
@pytest.mark.parametrize("seed", range(4))
def test_the_quadratic_solver_agrees_with_scipy(seed, bound):
    pas, model, incidence = random_quadratic(np.random.default_rng(seed), 40, 30, bound)
    hessian = incidence.T * model.slope @ incidence

    def objective(shift):
        return shift @ hessian @ shift / 2 - model.saving @ shift, hessian @ shift - model.saving

    expected = minimize(
        objective,
        np.zeros(40),
        jac=True,
        bounds=np.column_stack([model.low, model.high]),
        options={"ftol": 0, "gtol": 1e-12, "maxcor": 40},
    )
    assert not minimise(pas, model, 40, 0.0, 1)
    assert minimise(pas, model, 40, 1e-4 * bound, 100)
    minimise(pas, model, 40, 0.0, 500)  # asked for too much, it must stay at the answer
    assert ((model.low <= model.shift) & (model.shift <= model.high)).all()
    assert objective(model.shift)[0] == approx(expected.fun, rel=1e-8)
    assert model.change == approx(incidence @ model.shift, abs=1e-8)
    assert model.change == approx(incidence @ expected.x, abs=1e-3)


@pytest.mark.parametrize("gap", [1e-2, 1e-12])
@pytest.mark.parametrize("seed", range(8))
def test_packed_flows_come_back_whole(seed, gap):
    classes = [{}, {"value_of_time": 2, "elasticity": -0.5}]
    layout, prices = (
        Layout(random_problem(seed, classes, awkward=seed % 2, nodes=40).periods[0]),
        np.ones(2),
    )
    first, second = OriginSolver(layout, 1), OriginSolver(layout, 1)
    volume = first.solve(prices[None], gap).volume[0]
    first.pool.reload()  # so that no cycle is left for the second to remove
    packed, flow = first.pack(), first.state.traffic.flow
    second.restore(packed, volume, prices, gap)
    assert second.state.traffic.flow == approx(flow, abs=1e-9)
    assert 0 < len(packed.merging) < np.count_nonzero(flow)


@pytest.mark.parametrize("seed", range(4))
def test_the_route_kernels_resume_where_they_ran_out_of_space(seed, monkeypatch):
    problem = random_problem(seed, [{"value_of_time": {"mean": 1.0, "sigma": 0.6}}], nodes=40)
    expected = tollwise.Assignment(problem, 1).solve([1, 2]).link_flow
    monkeypatch.setattr(store, "_USUAL_LENGTH", 0)
    monkeypatch.setattr(gap_kernels, "_SPARE_ROWS", 0)
    monkeypatch.setattr(flow_shifting, "_FIRST_SPACE", 0)
    assert tollwise.Assignment(problem, 1).solve([1, 2]).link_flow == approx(expected, rel=1e-9)
