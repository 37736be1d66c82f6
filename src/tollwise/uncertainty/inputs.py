"""The inputs that may be uncertain, and the problem that results when each is off by a factor."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tollwise.model.arrays import Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, suggest
from tollwise.model.network import Network
from tollwise.model.period import Period
from tollwise.model.problem import Problem

KINDS = ("demand", "value_of_time", "capacity", "elasticity")
# At this, one draw in ten is off by a factor of five. A larger one is most likely in percent.
_WIDEST = 1.0
_MOST_ELASTIC = -100.0  # as in a scenario


class Input(NamedTuple):
    """It is multiplied by a lognormal factor with median 1."""

    name: str  # as the caller gave it
    sigma: float  # the standard deviation of the factor's logarithm
    kind: str
    of_class: str | None  # None for all


def read_inputs(problem: Problem, vary: Mapping[str, float] | None) -> list[Input]:
    """Check a caller's inputs. One that could change nothing is an error."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            f"say what is uncertain, as in --vary demand=0.2, or vary={{'demand': 0.2}} in Python. "
            f"The inputs are {', '.join(KINDS)}."
        )
    classes = [own for period in problem.periods for own in period.classes]
    names = list(dict.fromkeys(own.name for own in classes))
    inputs: list[Input] = []
    for name, sigma in vary.items():
        kind, dot, of_class = str(name).partition(".")
        if kind not in KINDS:
            raise InputError(f"there is no input {kind!r} to vary. {suggest(kind, KINDS)}")
        if dot and kind == "capacity":
            raise InputError("capacity is the same for all classes. Vary it as just 'capacity'.")
        if dot and of_class not in names:
            raise InputError(f"{name}: there is no class {of_class!r}. {suggest(of_class, names)}")
        if not (isinstance(sigma, numbers.Real) and 0 <= float(sigma) <= _WIDEST):
            raise InputError(
                f"{name}: sigma must be from 0 to {_WIDEST:g}, not {sigma!r}. It is the standard "
                "deviation of a logarithm: 0.2 is about 20% either way."
            )
        elastic = (own.elastic for own in classes if not dot or own.name == of_class)
        if kind == "elasticity" and not any(elastic):
            raise InputError(
                f"{name} cannot vary, since that demand is fixed. Give its [[demand]] an "
                "elasticity."
            )
        inputs.append(Input(str(name), float(sigma), kind, of_class if dot else None))
    return inputs


def varied(period: Period, inputs: Sequence[Input], factors: Floats) -> Period:
    """One period, as its scenario would give it with each input times its factor."""

    def factor(kind: str, name: str | None = None) -> float:
        both = zip(inputs, factors.tolist(), strict=True)
        return math.prod(
            by for own, by in both if own.kind == kind and own.of_class in (None, name)
        )

    def travellers(own: TravelClass) -> TravelClass:
        demand, response = factor("demand", own.name), factor("elasticity", own.name)
        return dataclasses.replace(
            own,
            trips=own.trips * demand,
            intrazonal_trips=own.intrazonal_trips * demand,
            slope=None if own.slope is None else own.slope * (demand * response),
            elasticity=own.elasticity and max(own.elasticity * response, _MOST_ELASTIC),
            value_of_time=own.value_of_time * factor("value_of_time", own.name),
        )

    capacity = factor("capacity")
    return period.changed(
        classes=tuple(map(travellers, period.classes)),
        network=period.network if capacity == 1 else _widened(period.network, capacity),
    )


def describe_draw(inputs: Sequence[Input], factors: Floats) -> str:
    """For a message."""
    named = (f"{own.name} x {by:.3g}" for own, by in zip(inputs, factors, strict=True))
    return f"a draw ({', '.join(named)})"


def _widened(network: Network, factor: float) -> Network:
    """As `capacity_factor` would have it."""
    curves = tuple(
        dataclasses.replace(
            use,
            columns={
                name: values * factor if name.lower() == "capacity" else values
                for name, values in use.columns.items()
            },
        )
        for use in network.curves
    )
    wider = {
        "capacity": network.capacity * factor,
        "stated_capacity": network.link_capacity * factor,
    }
    return dataclasses.replace(network, curves=curves, **wider)  # type: ignore[arg-type]
