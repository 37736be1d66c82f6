"""Refuse subsidies (negative prices or tolls) that would make the cost of a link negative.

Traffic could go round in circles to collect such a subsidy, and shortest paths need costs that are
not negative. `Problem` makes this check at the lowest prices that it allows, and again at any lower
prices that a caller gives. Each link is checked at zero flow, where its cost is least.

A class with a *spread* (`sigma` above 0) has lognormal values of time. Some of its travellers value
time at next to nothing, so for that class no amount of time makes up for a negative payment.
"""

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.errors import InputError
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.period import Period


def refuse_negative_costs(period: Period, prices: Floats) -> None:
    """Raise `InputError` if these prices give some class a negative cost on a link of a period.

    If a price is the cause, the message names the price and gives its lowest allowed value.
    """
    network, per_trip = period.network, period.per_trip
    for index in np.flatnonzero((prices < 0) & per_trip).tolist():
        raise InputError(
            f'price {period.prices[index].name!r}: a price per = "trip" cannot be negative, since '
            "trips would make loops to collect it. Raise it to 0, or subsidise each crossing."
        )
    prices = np.where(per_trip, 0.0, prices)
    for travellers in period.classes:
        paid, time_cost, usable = _terms(period, travellers, prices)
        negative = (paid + time_cost < -1e-14 * np.abs(paid)) & usable  # beyond rounding error
        if not negative.any():
            continue
        why = " for those who value time least" if travellers.sigma else ""
        for index, (price, value) in enumerate(zip(period.prices, prices, strict=True)):
            if value < 0 and (negative[price.links] & (price.weights > 0)).any():
                link = network.describe_link(price.links[np.argmax(negative[price.links])])
                raise InputError(
                    f"price {price.name!r}: a subsidy of {value:g} makes the cost of link {link} "
                    f"negative{why}. The lowest allowed price is "
                    f"{_lowest(period, prices, index):.12g}."
                )
        link = network.describe_link(int(np.argmax(negative)))
        raise InputError(f"a negative toll makes the cost of link {link} negative{why}. Raise it.")
    # A spread also has travellers who hardly feel money, so time alone must not be negative.
    for travellers in period.classes:
        if travellers.sigma and (negative := _untolled(period, travellers) < 0).any():
            link = network.describe_link(int(np.argmax(negative)))
            raise InputError(f"a negative toll makes the cost of link {link} negative. Raise it.")


def _untolled(period: Period, travellers: TravelClass) -> Floats:
    """Return a class's cost of each empty link, in time, before prices and fixed tolls."""
    return period.link_times.empty + period.base_cost(travellers)


def _terms(period: Period, travellers: TravelClass, prices: Floats) -> tuple[Floats, Floats, Flags]:
    """Return the two parts of a class's cost of each empty link, and whether it may use the link.

    The first part is the money paid in prices and fixed tolls. The second is the rest of the cost,
    converted to money at the lowest value of time in the class.
    """
    paid = (
        period.fixed_tolls_of(travellers)
        + (period.toll_factors(travellers) * prices) @ period.charges
    )
    lowest_value_of_time = 0.0 if travellers.sigma else travellers.value_of_time
    usable = ~(period.network.closed | travellers.banned)
    return paid, lowest_value_of_time * _untolled(period, travellers), usable


def _lowest(period: Period, prices: Floats, index: int) -> float:
    """Return the lowest value of one price that makes no cost negative, with the others held."""
    price, lowest = period.prices[index], -np.inf
    others = np.where(np.arange(len(prices)) == index, 0, prices)
    for travellers in period.classes:
        paid, time_cost, usable = _terms(period, travellers, others)
        rate = price.factor(travellers) * price.weights
        if (charged := (rate > 0) & usable[price.links]).any():
            cost = (paid + time_cost)[price.links]
            lowest = max(lowest, -float((cost[charged] / rate[charged]).min()))
    if float(f"{lowest:.12g}") < lowest:  # the price must be allowed as it is printed
        lowest *= 1 - 1e-11
    return lowest + 0.0  # never "-0"
