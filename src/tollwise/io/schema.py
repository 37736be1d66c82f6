"""The keys of a scenario, and the wording of mistakes in them."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from tollwise.io.tabular.text import unwritable
from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.measures import find_measure

S = TypeVar("S", bound=BaseModel)

_WIDEST_SPREAD = 2  # surveys find up to about 1.2. At 2, one in six is over seven times the median


def _plain(value: Any) -> Any:
    """NumPy and pandas values, tuples and ranges as Python's own numbers and lists."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _source(value: Any) -> Any:
    if isinstance(value, str | os.PathLike | Mapping | list) or hasattr(value, "shape"):
        return value
    raise ValueError("expected a file name in quotes")


def _chosen(value: Any) -> Any:
    """Links or nodes: a list of them, or a table of conditions."""
    if isinstance(value := _plain(value), Mapping | list):
        return dict(value) if isinstance(value, Mapping) else value
    raise ValueError('it should be a list, or a table of conditions like { road = "express" }')


def _some(value: Any) -> Any:
    if (value := _chosen(value)) == []:
        raise ValueError("it should have at least 1 item")
    return value


def _names(value: Any) -> Any:
    return [value] if isinstance(value, str) else _some(value)


def _value_of_time(value: Any) -> Any:
    """A number, a rate in text, or a table with a `mean` of either kind and a `sigma`."""
    mean = _plain(value)
    if isinstance(value, Mapping):
        sigma, mean = _plain(value.get("sigma")), _plain(value.get("mean"))
        if value.keys() != {"mean", "sigma"}:
            raise ValueError('a spread is written { mean = "18/h", sigma = 0.8 }')
        if not (_is_number(sigma) and 0 <= sigma <= _WIDEST_SPREAD):
            raise ValueError(f"sigma should be a number from 0 to {_WIDEST_SPREAD}")
    in_range = _is_number(mean) and 1 / LARGEST_NUMBER <= mean <= LARGEST_NUMBER
    if not (in_range or isinstance(mean, str)):
        raise ValueError('it should be above 0, or a rate like "18/h"')
    return {"mean": mean, "sigma": float(sigma)} if isinstance(value, Mapping) else mean


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _sources(value: Any) -> Any:
    several = isinstance(value, list | tuple) and not any(isinstance(one, list) for one in value)
    return [_source(one) for one in (value if several else [value])]


_Plain = BeforeValidator(_plain)
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _Plain]
Positive = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Name = Annotated[str, Field(min_length=1)]
Chosen = Annotated[Any, BeforeValidator(_chosen)]
SomeLinks = Annotated[Any, BeforeValidator(_some)]
Names = Annotated[list[str] | None, BeforeValidator(_names)]
Source = Annotated[Any, BeforeValidator(_source)]


class Section(BaseModel):
    """Keys and their types. Nothing is converted, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FileOptions(Section):
    """How to read a file, where that cannot be told from the file."""

    sheet: str | None = Field(None, validation_alias=AliasChoices("sheet", "layer"))
    columns: dict[str, str] = {}
    rows: dict[str, Any] = {}
    ignore: list[str] = []
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class NetworkSpec(FileOptions):
    """`[network]`"""

    links: Source
    nodes: Source = None
    nodes_sheet: str | None = None
    node_columns: dict[str, str] = {}
    centroids: Annotated[Any, BeforeValidator(_some)] = None
    crs: Name | None = None
    join: Annotated[Any, BeforeValidator(_sources)] = []
    turns: Source = None
    turns_sheet: str | None = None
    turn_columns: dict[str, str] = {}
    capacity_per_lane: bool | None = None
    capacity_factor: Positive | None = None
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
    lookup: str | Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    ids: Literal["zones", "nodes", "order"] | None = None
    scale: Amount = 1.0
    period: Names = None
    value_of_time: Annotated[Any, BeforeValidator(_value_of_time)] = 1.0
    distance_weight: Amount | None = None
    pce: Positive = 1.0
    toll_factor: Amount = 1.0
    use: Name | None = None
    banned_links: Chosen = []
    elasticity: Annotated[float, Field(le=0, ge=-100), _Plain] | None = None
    curve: Literal["linear", "exponential"] = "linear"
    drop_unroutable: bool = False


class CurveSpec(Section):
    """`[[curve]]`. Its other keys are those of one kind of curve."""

    model_config = ConfigDict(extra="allow")

    links: SomeLinks


class FixedTollSpec(Section):
    """`[[fixed_toll]]`"""

    links: SomeLinks = None
    amount: Number | None = None
    column: Name | None = None
    toll_factors: dict[str, Amount] = {}
    periods: Names = None


class PriceSpec(Section):
    """`[[price]]`"""

    name: Name
    links: SomeLinks
    min: Number = 0.0
    max: Number
    per: Literal["crossing", "length", "trip"] = "crossing"
    each: bool = False
    toll_factors: dict[str, Amount] = {}
    periods: Names = None
    by_period: bool = False
    step: Positive | None = None
    current: Number | dict[str, Number] = 0.0


class PeriodSpec(Section):
    """`[[period]]`"""

    name: Name
    weight: Positive = 1.0
    scale: Amount = 1.0
    capacity_factor: Positive | None = None
    columns: dict[str, str] = {}
    rows: dict[str, Any] = {}


class TargetSpec(Section):
    """`[[target]]`"""

    links: SomeLinks
    min_speed: Positive | None = None
    max_vc: Positive | None = None
    max_flow: Positive | None = None
    periods: Names = None


class ConstraintSpec(Section):
    """`[[constraint]]`"""

    terms: Annotated[dict[str, Any], Field(min_length=1)]
    min: Number | None = None
    max: Number | None = None


class Scenario(Section):
    """A whole scenario."""

    format: Literal[1] = 1
    objective: str = "revenue"
    quiet: list[str] = []
    title: str = ""
    currency: Annotated[str, Field(max_length=12)] = ""
    span: str = ""
    network: NetworkSpec
    curve: list[CurveSpec] = []
    period: list[PeriodSpec] = []
    demand: Annotated[list[DemandSpec], Field(min_length=1)]
    fixed_toll: list[FixedTollSpec] = []
    price: list[PriceSpec] = []
    constraint: list[ConstraintSpec] = []
    target: list[TargetSpec] = []


_SETTINGS = ("format", "objective", "quiet", "title", "currency", "span")  # the keys in no section
_MAIN_SECTIONS = ("network", "demand", "price", "period", "target")  # where a stray key may belong
_NOT_A_SECTION = ("list_type", "model_type")  # pydantic's names for such errors
# These name files, which may be named in any way, or hold tables, which are checked when read.
_SOURCES = ("network.links", "network.nodes", "network.join", "network.turns", "demand.trips")


@contextlib.contextmanager
def within(where: str) -> Iterator[None]:
    """Begin the message of any `InputError` with the part of the scenario that is being read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def validate(content: Mapping[str, Any]) -> Scenario:
    """Check a scenario's keys and types. A misspelt key is reported before what it leaves unset."""
    scenario = _validate(Scenario, content)
    find_measure(scenario.objective)
    return scenario


def validate_section(section: type[S], content: Mapping[str, Any]) -> S:
    """The same for one section, whose values may be NumPy's."""
    return _validate(section, {key: _plain(value) for key, value in content.items()})


def _refuse_unwritable(value: Any, key: str = "") -> None:
    """Refuse any text in a scenario that results could not hold. `key` is the path to `value`."""
    if isinstance(value, str) and (complaint := unwritable(value)):
        raise InputError(f"{key or 'a key'} cannot be {value[:60]!r}. {complaint}")
    if isinstance(value, Mapping):
        for name, item in value.items():
            _refuse_unwritable(name, key)
            path = f"{key}.{name}" if key else str(name)
            if path not in _SOURCES:
                _refuse_unwritable(item, path)
    elif isinstance(value, list | tuple):
        for item in value:
            _refuse_unwritable(item, key)


def _validate(whole: type[S], content: Mapping[str, Any]) -> S:
    _refuse_unwritable(content)
    try:
        return whole.model_validate(content)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    section: type[BaseModel] = whole
    place, path = "", list(error["loc"])
    if whole is Scenario and len(path) > 1 and path[0] not in _SETTINGS:
        name = str(path.pop(0))
        section = _section(name)
        number = f" number {int(path.pop(0)) + 1}" if isinstance(path[0], int) else ""
        place = f"{_header(name)}{number}: "
    key = str(path[0]) if path else "it"
    if error["type"] == "extra_forbidden":
        near = key.removesuffix("s") in section.model_fields or f"{key}s" in section.model_fields
        homes = [_header(name) for name in _MAIN_SECTIONS if key in _section(name).model_fields]
        if homes and not near:
            raise InputError(f"{place}unknown key {key!r}. It belongs under {' or '.join(homes)}.")
        if key in _SETTINGS:
            raise InputError(f"{place}unknown key {key!r}. It belongs above the first section.")
        raise InputError(f"{place}unknown key {key!r}. {suggest(key, section.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{place}{key!r} is missing. Add it.")
    if section is Scenario and key not in _SETTINGS and error["type"] in _NOT_A_SECTION:
        raise InputError(f"write {key} as a section headed {_header(key)}.")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "greater_than_equal" and 0 < error["ctx"]["ge"] < 1:
        cause = "it should be above 0"
    raise InputError(f"{place}{key} cannot be {str(error['input'])[:60]!r}: {cause}.")


def _section(name: str) -> Any:
    annotation = Scenario.model_fields[name].annotation
    return (get_args(annotation) or [annotation])[0]


def _header(name: str) -> str:
    return "[network]" if name == "network" else f"[[{name}]]"
