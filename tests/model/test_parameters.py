"""Inputs that a study can multiply. `test_risk.py` compares each kind with an edited scenario."""

from helpers import one_pair, random_problem, two_routes

from tollwise.model.parameters import apply_all, find_parameter


def test_an_input_of_one_class_shares_all_else_and_fits_no_curve_again():
    problem = random_problem(0, [{"name": "cars"}, {"name": "vans"}])
    (period,) = problem.periods
    fitted = period.link_times
    inputs = [find_parameter(name, problem) for name in ("value_of_time.vans", "capacity")]
    varied = apply_all(period, inputs, [2, 1])
    assert varied.classes[1].value_of_time == 2 * period.classes[1].value_of_time
    assert varied.classes[0] is period.classes[0] and varied.network is period.network
    assert varied.link_times is fitted


def test_a_factor_for_one_class_comes_on_top_of_that_for_all():
    problem = two_routes({"name": "cars", "trips": one_pair(100), "elasticity": -0.5})
    names = ("demand", "demand.cars", "elasticity", "elasticity.cars")
    inputs = [find_parameter(name, problem) for name in names]
    (cars,) = apply_all(problem.periods[0], inputs, [2, 3, 4, 0.5]).classes
    assert (cars.trips.tolist(), cars.elasticity) == ([600], -1)
