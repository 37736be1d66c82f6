"""The route solver recovers from Ctrl-C, even if a second one lands while it resets."""

import numpy as np
import pytest
from helpers import random_problem

from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.solvers import new_layout, new_solver

SPREAD = {"value_of_time": {"mean": 1.0, "sigma": 0.6}}
PRICES = np.array([[1.0, 2.0]])


def test_a_solve_after_two_interruptions_equals_a_first_solve(monkeypatch):
    solver = new_solver(new_layout(random_problem(0, [SPREAD]).periods[0]), 1)
    expected = solver.solve(PRICES, 1e-9).volume

    def interrupt(routes, *_):
        routes.tables.values[:] *= 0.5  # as if a step were left half done
        raise KeyboardInterrupt

    for method in ("add", "adopt"):  # a round calls the first, and a reset calls the second
        monkeypatch.setattr(RouteSet, method, interrupt)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            solver.solve(2 * PRICES, 1e-9)
        assert solver.prices is None
    monkeypatch.undo()
    assert np.array_equal(solver.solve(PRICES, 1e-9).volume, expected)
