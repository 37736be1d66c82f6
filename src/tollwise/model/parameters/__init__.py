"""The inputs of a problem that a study may multiply by a factor, such as demand or capacity.

Each kind of input is one module of this package, which sets `PARAMETER` to a subclass of
`base.Parameter`. The module's name is the name that users give. No list needs to be edited.
"""

from collections.abc import Iterable

from tollwise.core.errors import InputError, suggest
from tollwise.core.plugins import discover
from tollwise.model.parameters.base import Parameter
from tollwise.model.period import Period
from tollwise.model.problem import Problem


def parameter_kinds() -> dict[str, type[Parameter]]:
    """Return each kind of input, by its name."""
    return discover(__name__, "PARAMETER")


def find_parameter(name: str, problem: Problem) -> Parameter:
    """Return the input with a name such as "demand" or "demand.trucks", checked against a problem.

    Raises:
        InputError: If there is no such input, or if it could change nothing in this problem.
    """
    kinds, (kind, dot, subject) = parameter_kinds(), name.partition(".")
    if kind not in kinds:
        raise InputError(f"there is no input {kind!r}. {suggest(kind, kinds)}")
    parameter = kinds[kind](name, subject if dot else None)
    parameter.check(problem)
    return parameter


def apply_all(period: Period, parameters: Iterable[Parameter], factors: Iterable[float]) -> Period:
    """Return a period with each of some inputs multiplied by its factor."""
    for parameter, factor in zip(parameters, factors, strict=True):
        if factor != 1:  # an unchanged period keeps its fitted curves
            period = parameter.apply(period, float(factor))
    return period
