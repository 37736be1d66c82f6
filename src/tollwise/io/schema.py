"""The keys of a scenario, and the wording of mistakes in them."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.objectives import find_objective

S = TypeVar("S", bound=BaseModel)


def _plain(value: Any) -> Any:
    """NumPy and pandas values, tuples and ranges as Python's own numbers and lists."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _source(value: Any) -> Any:
    if isinstance(value, str | os.PathLike | Mapping | list) or hasattr(value, "shape"):
        return value
    raise ValueError("expected a file name in quotes")


_Plain = BeforeValidator(_plain)
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _Plain]
Positive = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Name = Annotated[str, Field(min_length=1)]
LinkList = Annotated[list[Any], _Plain]
SomeLinks = Annotated[list[Any], Field(min_length=1), _Plain]
Source = Annotated[Any, BeforeValidator(_source)]


class Section(BaseModel):
    """Keys and their types. Nothing is converted, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FileOptions(Section):
    """How to read a file, where that cannot be told from the file."""

    sheet: str | None = None
    columns: dict[str, str] = {}
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class NetworkSpec(FileOptions):
    """`[network]`"""

    links: Source
    nodes: Source = None
    nodes_sheet: str | None = None
    node_columns: dict[str, str] = {}
    distance_weight: Amount | None = None
    toll_weight: Amount | None = None
    time_unit: Name | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    through_zones: bool | None = None


class DemandSpec(FileOptions):
    """`[[demand]]`"""

    trips: Source
    name: Name | None = None
    matrix: str | None = None
    lookup: str | None = None
    scale: Amount = 1.0
    value_of_time: Positive | str = 1.0
    pce: Positive = 1.0
    toll_factor: Amount = 1.0
    banned_links: LinkList = []
    elasticity: Annotated[float, Field(le=0, ge=-100), _Plain] | None = None
    curve: Literal["linear", "exponential"] = "linear"
    drop_unroutable: bool = False


class CurveSpec(Section):
    """`[[curve]]`. Its other keys are those of one kind of curve."""

    model_config = ConfigDict(extra="allow")

    links: SomeLinks


class FixedTollSpec(Section):
    """`[[fixed_toll]]`"""

    links: SomeLinks
    amount: Number


class PriceSpec(Section):
    """`[[price]]`"""

    name: Name
    links: SomeLinks
    min: Number = 0.0
    max: Number
    per: Literal["crossing", "length"] = "crossing"
    each: bool = False


class ConstraintSpec(Section):
    """`[[constraint]]`"""

    terms: Annotated[dict[str, Any], Field(min_length=1)]
    min: Number | None = None
    max: Number | None = None


class Scenario(Section):
    """A whole scenario."""

    format: Literal[1] = 1
    objective: str = "revenue"
    network: NetworkSpec
    curve: list[CurveSpec] = []
    demand: Annotated[list[DemandSpec], Field(min_length=1)]
    fixed_toll: list[FixedTollSpec] = []
    price: list[PriceSpec] = []
    constraint: list[ConstraintSpec] = []


def validate(content: Mapping[str, Any]) -> Scenario:
    """Check a scenario's keys and types. A misspelt key is reported before what it leaves unset."""
    scenario = _validate(Scenario, content)
    find_objective(scenario.objective)
    return scenario


def validate_section(section: type[S], content: Mapping[str, Any]) -> S:
    """The same for one section, whose values may be NumPy's."""
    return _validate(section, {key: _plain(value) for key, value in content.items()})


def _validate(whole: type[S], content: Mapping[str, Any]) -> S:
    try:
        return whole.model_validate(content)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    section: type[BaseModel] = whole
    place, path = "", list(error["loc"])
    if whole is Scenario and len(path) > 1 and path[0] not in ("format", "objective"):
        name = str(path.pop(0))
        annotation: Any = Scenario.model_fields[name].annotation
        section = (get_args(annotation) or [annotation])[0]
        listed = isinstance(path[0], int)
        place = f"[[{name}]] number {int(path.pop(0)) + 1}: " if listed else f"[{name}]: "
    key = str(path[0]) if path else "it"
    if error["type"] == "extra_forbidden":
        sections: dict[str, type[BaseModel]] = {
            "[network]": NetworkSpec,
            "[[demand]]": DemandSpec,
            "[[price]]": PriceSpec,
        }
        if homes := [name for name, spec in sections.items() if key in spec.model_fields]:
            raise InputError(f"{place}unknown key {key!r}. It belongs under {' or '.join(homes)}.")
        raise InputError(f"{place}unknown key {key!r}. {suggest(key, section.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{place}{key!r} is missing. Add it.")
    if section is Scenario and error["type"] in ("list_type", "model_type"):
        header = "[network]" if key == "network" else f"[[{key}]]"
        raise InputError(f"write {key} as a section headed {header}.")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "greater_than_equal" and 0 < error["ctx"]["ge"] < 1:
        cause = "it should be above 0"
    raise InputError(f"{place}{key} cannot be {str(error['input'])[:60]!r}: {cause}.")
