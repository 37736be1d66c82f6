"""Each link's volume-delay function: BPR from the table's columns, or a `[[curve]]`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from pydantic import create_model

from tollwise.io import schema
from tollwise.io.tabular.columns import key
from tollwise.io.tabular.table import Table
from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.curves import curve_kinds
from tollwise.model.curves.base import Curve, LinkCurve
from tollwise.model.curves.formula import Formula
from tollwise.model.errors import InputError
from tollwise.model.network import Network

_USUAL_B, _USUAL_POWER = 0.15, 4.0  # of the Bureau of Public Roads

# Spiess's conical curve, with TAPLite's use of the two BPR columns.
_CONICAL = "free_flow_time * (2 + sqrt(b**2 * (1 - vc)**2 + power**2) - b * (1 - vc) - power)"


class Choice(NamedTuple):
    """A curve and its links, before its columns are read."""

    curve: Curve
    links: Ints
    where: str


def choose_curves(
    network: Network, table: Table, specs: Sequence[schema.CurveSpec]
) -> list[Choice]:
    """The scenario's curves; and then those that a `vdf_type` column asks for on other links."""
    choices, covered = [], np.zeros(len(table), dtype=bool)
    for number, spec in enumerate(specs, 1):
        where = f"[[curve]] number {number}"
        links = network.choose_links(spec.links, where)
        if covered[links].any():
            twice = network.describe_links(links[covered[links]])
            raise InputError(f"{where}: link {twice} already has a curve. Give each link one.")
        covered[links] = True
        with schema.within(where):
            choices.append(Choice(_make(spec.model_extra or {}), links, where))
    kinds = table.values("vdf_type")
    other = ~kinds.among({"", "0", "bpr"}) & ~covered
    if not other.any():
        return choices
    # The curve starts at the free-flow time only if its two parameters are related so.
    slope, shift = table.glance("b"), table.glance("power")
    related = (slope > 1) & np.isclose(shift * (2 * slope - 2), 2 * slope - 1, rtol=0.01)
    conical = other & kinds.among({"1", "conic", "conical"}) & related
    if conical.any():
        choices.append(Choice(Formula(_CONICAL), np.flatnonzero(conical), "vdf_type 1"))
    if (other := other & ~conical).any():
        table.warn(
            "curve_unknown",
            "vdf_type asks for a curve that is not known here, or is conical with parameters that "
            "do not fit, so BPR is used. Give these links a [[curve]]; or set ignore = "
            '["vdf_type"].',
            other,
        )
    return choices


def reading(choices: Sequence[Choice], role: str, links: int) -> Flags:
    """The links whose time depends on a column. One with no other curve has BPR, and counts."""
    reads = np.ones(links, dtype=bool)
    for choice in choices:
        reads[choice.links] = key(role) in map(key, choice.curve.columns)
    return reads


def bpr_fields(
    table: Table, time: Floats, capacity: Floats, barred: Flags, choices: Sequence[Choice]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the fields of `Network` that set each link's time, and the columns for curves."""
    curved = np.zeros(len(table), dtype=bool)
    for choice in choices:
        curved[choice.links] = True
    timed = reading(choices, "free_flow_time", len(table))
    coefficient = table.numbers("coefficient", blank=np.nan)
    b, power = table.numbers("b", blank=_USUAL_B), table.numbers("power", blank=np.nan)
    direct = ~np.isnan(coefficient)
    table.refuse((coefficient > 0) & np.isnan(power), "power", "A coefficient needs its power.")
    power = np.where(np.isnan(power), _USUAL_POWER, power)
    table.refuse((power > 100) & ~curved, "power", "It cannot be above 100.")
    congestible = np.where(
        curved, reading(choices, "capacity", len(table)), ~direct & (b > 0) & (power > 0)
    )
    shut = ~barred & ((congestible & (capacity == 0)) | np.isinf(time))
    closed = shut | barred
    _require(table, "free_flow_time", np.isnan(time) & timed & ~closed)
    unlimited = congestible & np.isnan(capacity) & ~barred
    if "coefficient" in table and "capacity" not in table:
        table.refuse(unlimited & ~curved, "coefficient", "Fill it in.")
    _require(table, "capacity", unlimited)
    if (blank := np.isnan(time) & timed & shut).any():
        message = "free_flow_time is blank. The link has no capacity, so it is closed anyway."
        table.warn("blank_field", message, blank)
    if shut.any():
        message = f"{shut.sum():,} link(s) with no capacity or an infinite time are closed."
        table.warn("closed_links", message, shut)

    columns = {"free_flow_time": time, "capacity": capacity, "b": b, "power": power}
    time = np.where(np.isfinite(time), time, 0.0)
    delay = np.where(curved, 0.0, np.where(direct, coefficient, time * b))
    constant = power == 0
    varies = ~closed & ~constant & (delay > 0) & (direct | np.isfinite(capacity))
    fields = {
        "free_flow_time": time + np.where(constant, delay, 0),
        "delay": np.where(varies, delay, 0.0),
        "capacity": np.where(varies & ~direct, np.maximum(capacity, 1e-30), 1.0),
        "power": np.where(varies, power, 1.0),
        "closed": closed,
    }
    return fields, columns


def _require(table: Table, role: str, blank: Flags) -> None:
    if blank.any() and role not in table:
        raise InputError(
            f"{table.where}: no column gives {role}. Links need free_flow_time, or length and "
            "free_speed; and capacity or coefficient. To map another name: "
            f'columns = {{ {role} = "its name" }}.'
        )
    table.refuse(blank, role, "Fill it in.")


def on_links(choice: Choice, network: Network) -> LinkCurve:
    """A curve with its columns, on those of its links that are open."""
    assert network.columns is not None
    links, columns = choice.links[~network.closed[choice.links]], {}
    for name in choice.curve.columns:
        with schema.within(choice.where):
            columns[name] = network.columns.numbers(name, links)
            if blank := network.describe_links(links[np.isnan(columns[name])]):
                raise InputError(f"{name} is blank on link {blank}. Fill it in.")
    return LinkCurve(choice.curve, links, columns)


def _make(keys: Mapping[str, Any]) -> Curve:
    """The kind is the one that has most of these keys. Its fields' types check their values."""
    classes: Sequence[Any] = curve_kinds()
    kinds = {kind: [field.name for field in dataclasses.fields(kind)] for kind in classes}
    kind = max(kinds, key=lambda kind: len(keys.keys() & kinds[kind]))
    if keys.keys().isdisjoint(kinds[kind]):
        choices = "; or ".join(" and ".join(names) for names in kinds.values())
        unknown = "".join(f"unknown key {key!r}. " for key in list(keys)[:1])
        raise InputError(f"{unknown}A curve needs {choices}.")
    types = get_type_hints(kind)
    # A dataclass keeps a field's default as an attribute. To pydantic, `...` means "required".
    fields: dict[str, Any] = {name: (types[name], getattr(kind, name, ...)) for name in kinds[kind]}
    section = create_model(kind.__name__, __base__=schema.Section, **fields)
    curve: Curve = kind(**dict(schema.validate_section(section, keys)))
    return curve
