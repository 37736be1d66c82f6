"""A subsidy may not make any cost negative: traffic would go round in circles to collect it."""

from typing import TYPE_CHECKING

import numpy as np

from tollwise.model.arrays import Flags, Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


def refuse_negative_costs(problem: "Problem", prices: Floats) -> None:
    """Raise `InputError` if some prices of one period are too low."""
    network, once = problem.network, np.array([price.per == "trip" for price in problem.prices])
    for at in np.flatnonzero((prices < 0) & (once > 0)).tolist():
        raise InputError(
            f'price {problem.price_names[at]!r}: a price per = "trip" cannot be negative, since '
            "trips would make loops to collect it. Raise it to 0, or subsidise each crossing."
        )
    prices = np.where(once, 0.0, prices)
    for travellers in problem.classes:
        paid, room, usable = _terms(problem, travellers, prices)
        if not (bad := (paid + room < -1e-14 * np.abs(paid)) & usable).any():
            continue
        why = " for those who value time least" * bool(travellers.sigma)
        for at, (price, value) in enumerate(zip(problem.prices, prices, strict=True)):
            if value < 0 and (bad[price.links] & (price.weights > 0)).any():
                link = network.describe_link(price.links[np.argmax(bad[price.links])])
                raise InputError(
                    f"price {price.name!r}: a subsidy of {value:g} makes the cost of link {link} "
                    f"negative{why}. The lowest allowed price is "
                    f"{_lowest(problem, prices, at):.12g}."
                )
        link = network.describe_link(int(np.argmax(bad)))
        raise InputError(f"a negative toll makes the cost of link {link} negative{why}. Raise it.")
    for travellers in (travellers for travellers in problem.classes if travellers.sigma):
        if (bad := _untolled(problem, travellers) < 0).any():
            link = network.describe_link(int(np.argmax(bad)))
            raise InputError(f"a negative toll makes the cost of link {link} negative. Raise it.")


def _untolled(problem: "Problem", travellers: TravelClass) -> Floats:
    return problem.link_times.empty + problem.base_cost(travellers)


def _terms(
    problem: "Problem", travellers: TravelClass, prices: Floats
) -> tuple[Floats, Floats, Flags]:
    """By link: the money that a class pays, what the rest of its cost is worth, and its access.

    With a spread, some travellers' time is worth next to nothing.
    """
    paid = (
        problem.fixed_tolls_of(travellers)
        + (problem.toll_factors(travellers) * prices) @ problem.charges
    )
    worth = 0.0 if travellers.sigma else travellers.value_of_time
    return (
        paid,
        worth * _untolled(problem, travellers),
        ~(problem.network.closed | travellers.banned),
    )


def _lowest(problem: "Problem", prices: Floats, at: int) -> float:
    """The least that one price may be, with the others as they are."""
    price, lowest = problem.prices[at], -np.inf
    for travellers in problem.classes:
        paid, room, usable = _terms(
            problem, travellers, np.where(np.arange(len(prices)) == at, 0, prices)
        )
        rate = price.factor(travellers) * price.weights
        if (felt := (rate > 0) & usable[price.links]).any():
            lowest = max(lowest, -float(((paid + room)[price.links][felt] / rate[felt]).min()))
    if float(f"{lowest:.12g}") < lowest:  # the price must be allowed as it is printed
        lowest *= 1 - 1e-11
    return lowest + 0.0  # never "-0"
