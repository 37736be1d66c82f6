"""Revenue where no link congests, so that every peak is a cliff."""

import csv
import itertools

import numpy as np
import pytest
from conftest import PROBLEMS
from generators import whole_numbers
from helpers import codes, some_slow
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import tollwise


def revenue(problem, prices, ties):
    """By SciPy's Dijkstra. Ties fall to the dearest route if `ties` is 1, and if -1 the least."""
    network, (cars,), small = problem.network, problem.periods[0].classes, 1e-9
    node = np.array([nodes[0] for nodes in network.zone_nodes])
    toll, costs = prices @ problem.periods[0].charges, []
    for part in (1, 1 - ties * small):
        graph = csr_array(
            (network.free_flow_time + part * toll, (network.tail, network.head)),
            (len(network.node_ids),) * 2,
        )
        costs.append(dijkstra(graph)[node[cars.origin], node[cars.destination]])
    return cars.trips @ (costs[0] - costs[1]) / (ties * small)


@pytest.mark.parametrize("seed", some_slow(range(3), 1))
def test_against_every_vector_of_whole_prices(seed):
    problem = whole_numbers(seed, 3)
    best = max(revenue(problem, np.array(y), 1) for y in itertools.product(range(8), repeat=3))
    solution = tollwise.solve(problem, threads=1)
    worst = revenue(problem, np.array(list(solution.prices.values())), -1)
    assert worst >= 0.999 * best and worst == pytest.approx(solution.value, rel=1e-4)
    assert "flow_not_unique" not in codes(solution)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["g30-01", "h30-03"])
def test_near_the_proved_optimum_whichever_way_ties_fall(name, scenario):
    with (PROBLEMS / "uncongested/expected.csv").open() as file:
        best = next(float(row["best"]) for row in csv.DictReader(file) if row["problem"] == name)
    problem = scenario(f"uncongested/{name}")
    solution = tollwise.solve(problem, threads=2)
    worst = revenue(problem, np.array(list(solution.prices.values())), -1)
    assert 0.98 * best <= worst <= best and worst == pytest.approx(solution.value, rel=1e-4)
