"""Declare the keys of a scenario, and word the errors for mistakes in them.

A scenario is a TOML file, or the arguments of `build`. Each kind of section has a pydantic model
here, whose name ends in `Spec`, and docs/scenario.md says what every key means. `validate` checks
only keys, types and ranges. Anything that needs the data files is checked when they are read.

The models are strict, so that text is never taken for a number. The private functions at the top
run before pydantic's checks. They convert NumPy's values, and check keys that have several forms.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from tollwise.core.errors import InputError, suggest
from tollwise.core.limits import LARGEST_NUMBER
from tollwise.io.tabular.text import unwritable
from tollwise.model.measures import find_measure

S = TypeVar("S", bound=BaseModel)

# This is the largest `sigma` allowed for a lognormal spread of values of time. Surveys find up to
# about 1.2. At 2, one traveller in six has over seven times the median value.
_WIDEST_SPREAD = 2


class ValueOfTime(NamedTuple):
    """A class's value of time, which is spread among its travellers if `sigma` is above 0."""

    mean: float | str  # a number, or a rate such as "18/h"
    sigma: float = 0.0  # the standard deviation of the value's logarithm


def _plain(value: Any) -> Any:
    """Return NumPy and pandas values, tuples and ranges as plain Python numbers and lists."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _source(value: Any) -> Any:
    """Accept a file's name, or a table or an array in memory."""
    if isinstance(value, str | os.PathLike | Mapping | list) or hasattr(value, "shape"):
        return value
    raise ValueError("expected a file name in quotes")


def _chosen(value: Any) -> Any:
    """Accept a choice of links or nodes, which is a list or a table of conditions."""
    if isinstance(value := _plain(value), Mapping | list):
        return dict(value) if isinstance(value, Mapping) else value
    raise ValueError('it should be a list, or a table of conditions like { road = "express" }')


def _chosen_nonempty(value: Any) -> Any:
    """Accept a choice of links or nodes that is not an empty list."""
    if (value := _chosen(value)) == []:
        raise ValueError("it should have at least 1 item")
    return value


def _names(value: Any) -> Any:
    """Accept one name or a list of names, and return a list."""
    return [value] if isinstance(value, str) else _chosen_nonempty(value)


def _value_of_time(value: Any) -> ValueOfTime:
    """Accept a number, a rate in text, or a table with a `mean` of either kind and a `sigma`."""
    spread = value if isinstance(value, Mapping) else {"mean": value, "sigma": 0}
    if spread.keys() != {"mean", "sigma"}:
        raise ValueError('a spread is written { mean = "18/h", sigma = 0.8 }')
    mean, sigma = _plain(spread["mean"]), _plain(spread["sigma"])
    if not _is_between(sigma, 0, _WIDEST_SPREAD):
        raise ValueError(f"sigma should be a number from 0 to {_WIDEST_SPREAD}")
    if not (isinstance(mean, str) or _is_between(mean, 1 / LARGEST_NUMBER, LARGEST_NUMBER)):
        raise ValueError('it should be above 0, or a rate like "18/h"')
    return ValueOfTime(mean, float(sigma))


def _is_between(value: Any, least: float, most: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and least <= value <= most


def _sources(value: Any) -> Any:
    """Accept one source or several, and return a list. A list of lists is one table, by rows."""
    several = isinstance(value, list | tuple) and not any(isinstance(one, list) for one in value)
    return [_source(one) for one in (value if several else [value])]


# These are the types of values that several keys share. `Chosen` is a choice of links or nodes,
# `SomeChosen` is one that is not an empty list, and `Source` is a file or a table in memory.
_Plain = BeforeValidator(_plain)
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _Plain]
Positive = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER), _Plain]
Name = Annotated[str, Field(min_length=1)]
Chosen = Annotated[Any, BeforeValidator(_chosen)]
SomeChosen = Annotated[Any, BeforeValidator(_chosen_nonempty)]
Names = Annotated[list[str] | None, BeforeValidator(_names)]
Source = Annotated[Any, BeforeValidator(_source)]


class Section(BaseModel):
    """A part of a scenario. Values are not converted between types, and unknown keys are errors."""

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
    """The section `[network]`, which names the files of links, nodes and turns."""

    links: Source
    nodes: Source = None
    nodes_sheet: str | None = None
    node_columns: dict[str, str] = {}
    centroids: SomeChosen = None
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
    """A `[[demand]]` section, which gives the trips and the behaviour of one class."""

    trips: Source
    name: Name | None = None
    matrix: str | None = None
    lookup: str | Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    ids: Literal["zones", "nodes", "order"] | None = None
    scale: Amount = 1.0
    period: Names = None
    value_of_time: Annotated[Any, BeforeValidator(_value_of_time)] = ValueOfTime(1.0)
    distance_weight: Amount | None = None
    pce: Positive = 1.0
    toll_factor: Amount = 1.0
    use: Name | None = None
    banned_links: Chosen = []
    elasticity: Annotated[float, Field(le=0, ge=-100), _Plain] | None = None
    curve: Literal["linear", "exponential"] = "linear"
    drop_unroutable: bool = False


class CurveSpec(Section):
    """A `[[curve]]` section. Its other keys depend on the kind of curve, and are checked later."""

    model_config = ConfigDict(extra="allow")

    links: SomeChosen


class FixedTollSpec(Section):
    """A `[[fixed_toll]]` section, which gives tolls that the search does not change."""

    links: SomeChosen = None
    amount: Number | None = None
    column: Name | None = None
    toll_factors: dict[str, Amount] = {}
    periods: Names = None


class PriceSpec(Section):
    """A `[[price]]` section, which gives one or more prices for the search to choose."""

    name: Name
    links: SomeChosen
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
    """A `[[period]]` section, which says how one period's trips and network differ."""

    name: Name
    weight: Positive = 1.0
    scale: Amount = 1.0
    capacity_factor: Positive | None = None
    columns: dict[str, str] = {}
    rows: dict[str, Any] = {}


class TargetSpec(Section):
    """A `[[target]]` section, which limits the speed or the flow on some links."""

    links: SomeChosen
    min_speed: Positive | None = None
    max_vc: Positive | None = None
    max_flow: Positive | None = None
    periods: Names = None


class ConstraintSpec(Section):
    """A `[[constraint]]` section, which limits a weighted sum of prices."""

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


# These keys stand at the top of a scenario, in no section.
_SETTINGS = ("format", "objective", "quiet", "title", "currency", "span")

# If an unknown key belongs to one of these sections, the error says so.
_MAIN_SECTIONS = ("network", "demand", "price", "period", "target")

# These are pydantic's names for the error of giving a plain value in place of a section.
_NOT_A_SECTION = ("list_type", "model_type")

# `_refuse_unwritable` skips these keys. They hold the names of files, which may have any
# characters, or else tables, which are checked when they are read.
_SOURCES = ("network.links", "network.nodes", "network.join", "network.turns", "demand.trips")


@contextlib.contextmanager
def within(where: str) -> Iterator[None]:
    """Begin the message of any `InputError` with the part of the scenario that is being read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def validate(content: Mapping[str, Any]) -> Scenario:
    """Return a scenario whose keys and types are checked, or raise `InputError`."""
    scenario = _validate(Scenario, content)
    find_measure(scenario.objective)
    return scenario


def validate_section(section: type[S], content: Mapping[str, Any]) -> S:
    """Return one section whose keys and types are checked. Its values may be NumPy's."""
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


def _validate(model: type[S], content: Mapping[str, Any]) -> S:
    """Return the content as a model, or raise `InputError` for one mistake, in plain words.

    An unknown key is reported first, since a misspelt key also makes the right one seem missing.
    """
    _refuse_unwritable(content)
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    # The path to the mistake is like ("price", 0, "max"). Its start says which section to name.
    section: type[BaseModel] = model
    place, path = "", list(error["loc"])
    if model is Scenario and len(path) > 1 and path[0] not in _SETTINGS:
        name = str(path.pop(0))
        section = _section(name)
        number = f" number {int(path.pop(0)) + 1}" if isinstance(path[0], int) else ""
        place = f"{_header(name)}{number}: "
    key = str(path[0]) if path else "it"
    if error["type"] == "extra_forbidden":
        raise InputError(f"{place}unknown key {key!r}. {_hint(key, section)}")
    if error["type"] == "missing":
        raise InputError(f"{place}{key!r} is missing. Add it.")
    if section is Scenario and key not in _SETTINGS and error["type"] in _NOT_A_SECTION:
        raise InputError(f"write {key} as a section headed {_header(key)}.")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "greater_than_equal" and 0 < error["ctx"]["ge"] < 1:
        cause = "it should be above 0"  # the true limit is 1 / LARGEST_NUMBER
    raise InputError(f"{place}{key} cannot be {str(error['input'])[:60]!r}: {cause}.")


def _hint(key: str, section: type[BaseModel]) -> str:
    """Return a sentence that says where an unknown key belongs, or which key was meant."""
    near = {key.removesuffix("s"), f"{key}s"} & section.model_fields.keys()
    homes = [_header(name) for name in _MAIN_SECTIONS if key in _section(name).model_fields]
    if homes and not near:
        return f"It belongs under {' or '.join(homes)}."
    if key in _SETTINGS:
        return "It belongs above the first section."
    return suggest(key, section.model_fields)


def _section(name: str) -> Any:
    """Return the model of the section with this name, such as `PriceSpec` for "price"."""
    annotation = Scenario.model_fields[name].annotation
    return (get_args(annotation) or [annotation])[0]


def _header(name: str) -> str:
    return "[network]" if name == "network" else f"[[{name}]]"
