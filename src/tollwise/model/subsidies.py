"""A subsidy may not make any cost negative: traffic would go round in circles to collect it."""

import numpy as np

from tollwise.model.arrays import Flags, Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError
from tollwise.model.period import Period


def refuse_negative_costs(period: Period, prices: Floats) -> None:
    """Raise `InputError` if some prices of one period are too low."""
    network, once = period.network, period.per_trip
    for at in np.flatnonzero((prices < 0) & once).tolist():
        raise InputError(
            f'price {period.prices[at].name!r}: a price per = "trip" cannot be negative, since '
            "trips would make loops to collect it. Raise it to 0, or subsidise each crossing."
        )
    prices = np.where(once, 0.0, prices)
    for travellers in period.classes:
        paid, room, usable = _terms(period, travellers, prices)
        if not (bad := (paid + room < -1e-14 * np.abs(paid)) & usable).any():
            continue
        why = " for those who value time least" * bool(travellers.sigma)
        for at, (price, value) in enumerate(zip(period.prices, prices, strict=True)):
            if value < 0 and (bad[price.links] & (price.weights > 0)).any():
                link = network.describe_link(price.links[np.argmax(bad[price.links])])
                raise InputError(
                    f"price {price.name!r}: a subsidy of {value:g} makes the cost of link {link} "
                    f"negative{why}. The lowest allowed price is "
                    f"{_lowest(period, prices, at):.12g}."
                )
        link = network.describe_link(int(np.argmax(bad)))
        raise InputError(f"a negative toll makes the cost of link {link} negative{why}. Raise it.")
    for travellers in (travellers for travellers in period.classes if travellers.sigma):
        if (bad := _untolled(period, travellers) < 0).any():
            link = network.describe_link(int(np.argmax(bad)))
            raise InputError(f"a negative toll makes the cost of link {link} negative. Raise it.")


def _untolled(period: Period, travellers: TravelClass) -> Floats:
    return period.link_times.empty + period.base_cost(travellers)


def _terms(period: Period, travellers: TravelClass, prices: Floats) -> tuple[Floats, Floats, Flags]:
    """By link: the money that a class pays, what the rest of its cost is worth, and its access.

    With a spread, some travellers' time is worth next to nothing.
    """
    paid = (
        period.fixed_tolls_of(travellers)
        + (period.toll_factors(travellers) * prices) @ period.charges
    )
    worth = 0.0 if travellers.sigma else travellers.value_of_time
    return (
        paid,
        worth * _untolled(period, travellers),
        ~(period.network.closed | travellers.banned),
    )


def _lowest(period: Period, prices: Floats, at: int) -> float:
    """The least that one price may be, with the others as they are."""
    price, lowest = period.prices[at], -np.inf
    for travellers in period.classes:
        paid, room, usable = _terms(
            period, travellers, np.where(np.arange(len(prices)) == at, 0, prices)
        )
        rate = price.factor(travellers) * price.weights
        if (felt := (rate > 0) & usable[price.links]).any():
            lowest = max(lowest, -float(((paid + room)[price.links][felt] / rate[felt]).min()))
    if float(f"{lowest:.12g}") < lowest:  # the price must be allowed as it is printed
        lowest *= 1 - 1e-11
    return lowest + 0.0  # never "-0"
