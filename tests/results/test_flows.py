"""Results are values: they agree with themselves, whatever happens later."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from helpers import linear_links, one_pair, random_problem, two_routes
from pytest import approx

import tollwise
from tollwise.assignment.origin.solver import OriginSolver


def assert_adds_up(flows, rel=1e-6):
    pairs, links = flows.pairs, flows.links
    earned = (
        links.revenue,
        flows.by_class.revenue,
        flows.by_price.revenue,
        pairs.trips * pairs.toll,
    )
    assert [part.sum() for part in earned] == approx([flows.revenue] * 4, rel=rel, abs=1e-9)
    spent = (flows.by_class.travel_time.sum(), pairs.trips @ pairs.time)
    assert spent == approx((flows.travel_time,) * 2, rel=rel)
    assert pairs.trips.sum() == approx(flows.trips)
    assert links.flow.tolist() == flows.link_flow.tolist()


@pytest.mark.parametrize("tolls", [(0, 7, 14), (14, 7, 0)])
def test_tables_hold_the_results_own_split_of_a_tie(tolls):
    links = linear_links((1, 2, 10, 0), (1, 2, 17, 0))
    problem = tollwise.build(links, one_pair(100), [{"name": "toll", "links": [1], "max": 14}])
    assignment = tollwise.Assignment(problem)
    results = [assignment.solve([toll]) for toll in tolls]
    assert results[1].revenue == (700 if tolls[0] == 0 else 0)
    for flows in results:
        assert_adds_up(flows)


@pytest.mark.filterwarnings("ignore:in the tables by class")
@pytest.mark.parametrize("gap", [1e-3, 1e-10])
@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize(
    "classes",
    [[{}], [{"elasticity": -0.5}], [{}, {"value_of_time": 3, "pce": 2}], [{}, {"pce": 2}]],
)
def test_tables_add_up_after_the_assignment_moves_on(classes, awkward, gap):
    for seed in range(3):
        assignment = tollwise.Assignment(random_problem(seed, classes, awkward=awkward))
        for flows in [assignment.solve(prices, gap) for prices in ([1, 2], [0, 1], [9, 0], [0, 0])]:
            assert_adds_up(flows)


def test_derivatives_and_tables_after_the_assignment_moves_on():
    assignment = tollwise.Assignment(two_routes())
    first = assignment.solve([6])
    assignment.solve([40])
    assert first.gradient() == approx([800 - 6 / 0.03])
    assert first.response("toll") == approx([-1 / 0.03, 1 / 0.03])
    assert first.links.flow_before.tolist() == approx([1000, 0])


def test_looking_at_a_result_changes_no_later_one():
    problem, later = random_problem(3, [{}, {"pce": 2}], awkward=True), []
    for looks in (False, True):
        assignment = tollwise.Assignment(problem)
        flows = assignment.solve([1, 2])
        if looks:
            assert_adds_up(flows)
            with pytest.warns(tollwise.ConvergenceWarning, match="routes tie"):
                flows.gradient()
        later.append(assignment.solve([2, 2]).link_flow)
    assert np.array_equal(*later)


def test_results_keep_no_solver_alive(city):
    def solvers():
        return [weakref.ref(thing) for thing in gc.get_objects() if type(thing) is OriginSolver]

    gc.collect()
    before = len(solvers())
    results = tollwise.solve(city, "local"), tollwise.Assignment(city).solve([1, 1])
    assert_adds_up(results[1])
    gc.collect()
    assert len(solvers()) <= before


def test_results_pickle(city, tmp_path):
    solution = tollwise.solve(city, "cyclic")
    sheet = tollwise.surface(city, "bridge", points=4)
    copy, same_sheet = pickle.loads(pickle.dumps((solution, sheet)))
    assert (copy.summary(), same_sheet.summary()) == (solution.summary(), sheet.summary())
    pd.testing.assert_frame_equal(copy.flows.pairs, solution.flows.pairs)
    assert copy.flows.gradient() == approx(solution.flows.gradient())
    again = pickle.loads(pickle.dumps(copy))  # now with its tables
    pd.testing.assert_frame_equal(again.links, solution.links)
    assert tollwise.save(again, tmp_path).exists()
    assert tollwise.solve(again.problem, "cyclic").value == solution.value


def test_a_changed_problem_shares_its_arrays_and_is_checked():
    problem = two_routes({"trips": one_pair(1000), "elasticity": -0.5})
    copy = problem.changed(objective="welfare")
    assert (
        copy.periods[0].link_times is problem.periods[0].link_times
        and copy.periods[0].classes is problem.periods[0].classes
    )
    with pytest.raises(tollwise.InputError, match="fixed demand"):
        problem.changed(objective="travel_time")


def test_numbers_given_as_arrays_are_never_text():
    """As text, under `decimal = ","`, 1.125 would be read as 1125."""
    links = {"links": linear_links((1, 2, 1.125, 0)), "decimal": ","}
    matrix = pd.DataFrame([[0, 2.125], [np.nan, 0]], index=[1, 2], columns=[1, 2])
    for trips in (one_pair(2.125), matrix):
        problem = tollwise.build(links, {"trips": trips, "decimal": ","})
        assert tollwise.Assignment(problem).solve().travel_time == 1.125 * 2.125
