"""Random small networks with periods, spreads and tariffs mixed at random."""

import pickle

import numpy as np
import plain_solver
import pytest
from generators import random_scenario
from helpers import some_slow
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level


def solved(seed):
    scenario = random_scenario(seed)
    problem = tollwise.build(**scenario)
    prices = np.random.default_rng(seed).uniform(0.1, 2, len(problem.prices))
    assignment = tollwise.Assignment(problem)
    assignment.solve(2 * prices[::-1])
    return scenario, assignment, assignment.solve(prices, 1e-13)


@pytest.mark.parametrize("seed", some_slow(range(40), *range(20, 40)))
def test_against_a_solver_that_lists_every_route(seed):
    scenario, _, flows = solved(seed)
    totals, link_flow = plain_solver.solve(scenario, flows.prices)
    assert np.atleast_2d(flows.link_flow) == approx(link_flow, abs=0.25)
    scale = {
        "revenue": 3e-4 * flows.trips,
        "welfare": 2e-3 * flows.trips,
        "throughput": 1e-3 * flows.trips,
    }
    for name in {"revenue", "travel_time", "trips", flows.problem.objective}:
        ours = getattr(flows, name, flows.value)
        assert ours == approx(totals[name], rel=2e-3, abs=scale.get(name, 0)), name


@pytest.mark.parametrize("seed", some_slow(range(60), *range(25, 60)))
def test_derivatives_match_differences(seed):
    _, assignment, flows = solved(seed)
    prices, name = np.array(list(flows.prices.values())), flows.problem.price_names[0]
    above, below = (
        [assignment.solve(prices + sign * step, 1e-13) for step in 1e-5 * np.eye(len(prices))]
        for sign in (1, -1)
    )
    slopes = [(up.value - down.value) / 2e-5 for up, down in zip(above, below, strict=True)]
    assert flows.gradient() == approx(slopes, rel=1e-3, abs=1e-5 * flows.travel_time)
    assert flows.response(name) == approx(
        (above[0].link_flow - below[0].link_flow) / 2e-5, rel=1e-3, abs=0.01
    )


@pytest.mark.parametrize("seed", range(30))
def test_tables_add_up_and_results_are_values(seed):
    _, assignment, flows = solved(seed)
    assignment.solve()
    flows = pickle.loads(pickle.dumps(flows))
    weights = dict(zip(flows.by_period.period, flows.by_period.weight, strict=True))

    def total(table, column):
        return column @ (table.period.map(weights) if "period" in table else np.ones(len(table)))

    pairs, classes = flows.pairs, flows.by_class
    for table in (flows.links, classes, flows.by_price, flows.by_period):
        assert total(table, table.revenue) == approx(flows.revenue, rel=1e-5)
    assert total(pairs, pairs.trips * pairs.toll) == approx(flows.revenue, rel=1e-5)
    assert total(pairs, pairs.trips * pairs.time) == approx(flows.travel_time, rel=1e-5)
    assert total(classes, classes.trips) == approx(flows.trips)
    if flows.problem.objective == "welfare" and not any(
        own.fixed_toll.any() for own in flows.problem.periods
    ):
        gains = classes.consumer_surplus + classes.revenue - classes.get("revenue_before", 0)
        assert total(classes, gains) == approx(flows.value, abs=1e-5 * flows.travel_time)


@pytest.mark.parametrize("seed", range(30))
def test_beckmann_s_value_is_bracketed_and_no_prices_beat_a_bound(seed):
    problem = tollwise.build(**random_scenario(seed))
    points = np.random.default_rng(seed).uniform(0, 4, (12, len(problem.prices)))
    rough, tight = (lower_level(problem).solve(points, gap) for gap in (1e-3, 1e-12))
    slack = tight.rounding + 1e-11 * np.abs(tight.beckmann)
    assert (rough.dual_bound <= tight.beckmann + slack).all() and (
        tight.dual_bound <= rough.beckmann + slack
    ).all()
    assert tight.dual_bound == approx(tight.beckmann, rel=1e-9)
    planes = tight.beckmann[:, None] + np.einsum(
        "ip,ijp->ij", tight.usage, points - points[:, None]
    )
    assert (planes >= tight.dual_bound - slack).all()  # it is concave, and usage is its gradient
    bound = tollwise.solve(problem, "local", prove=0.05, max_solves=150).bound
    assert bound is None or (problem.sense * (bound - tight.value) >= 0).all()
