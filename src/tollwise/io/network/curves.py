"""Give each link its volume-delay function, or *curve*, for `build_network`.

By default a link has the curve of the Bureau of Public Roads (BPR): its time is `free_flow_time *
(1 + b * (flow / capacity) ** power)`. If the link has a `coefficient`, its time is instead
`free_flow_time + coefficient * flow ** power`. `bpr_fields` reads both forms, and also decides
which links are closed.

A link gets another curve from a `[[curve]]` section of the scenario, or from the column `vdf_type`
of a TAPLite network. `CurveChoices` reads those. TAPLite is an assignment program that extends
the GMNS format.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_type_hints

import numpy as np
from pydantic import create_model

from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.errors import InputError
from tollwise.core.formatting import counted
from tollwise.io import schema
from tollwise.io.tabular.columns import key
from tollwise.io.tabular.selection import LinkTable
from tollwise.io.tabular.table import Table
from tollwise.model.delay import curve_kinds
from tollwise.model.delay.base import Curve, LinkCurve
from tollwise.model.delay.formula import Formula
from tollwise.model.network.network import Network

# A link with no `b` gets this, which is the factor of the original BPR curve.
_USUAL_B = 0.15

# A link with no `power` gets this, which is the power of the original BPR curve.
_USUAL_POWER = 4.0

# This is Spiess's conical curve. TAPLite keeps its two parameters in the columns of BPR's.
_CONICAL = "free_flow_time * (2 + sqrt(b**2 * (1 - vc)**2 + power**2) - b * (1 - vc) - power)"


class CurveChoices:
    """The curves other than BPR, each with its links, before their columns are read.

    The curves must be known first, since a link needs only the columns that its curve reads.
    """

    def __init__(self, network: Network, table: Table, specs: Sequence[schema.CurveSpec]) -> None:
        """Take the scenario's curves, and then any that `vdf_type` asks for on the other links."""
        self._network = network
        # Each entry has a curve, its links, and the words that begin an error about the curve.
        self._choices: list[tuple[Curve, Ints, str]] = []
        self.covered = np.zeros(len(table), dtype=bool)  # [link] whether it has one of the curves
        for number, spec in enumerate(specs, 1):
            where = f"[[curve]] number {number}"
            links = network.choose_links(spec.links, where)
            with schema.within(where):
                if twice := network.describe_links(links[self.covered[links]]):
                    raise InputError(f"link {twice} already has a curve. Give each link one.")
                self._choices.append((_make_curve(spec.model_extra or {}), links, where))
            self.covered[links] = True
        kinds = table.values("vdf_type")
        other = ~kinds.among({"", "0", "bpr"}) & ~self.covered
        if not other.any():
            return
        # A conical curve starts at the free-flow time only if its parameters are related like this,
        # which is Spiess's `shift = (2 slope - 1) / (2 slope - 2)`. The 1% allows for rounding.
        slope, shift = table.glance("b"), table.glance("power")
        related = (slope > 1) & np.isclose(shift * (2 * slope - 2), 2 * slope - 1, rtol=0.01)
        conical = other & kinds.among({"1", "conic", "conical"}) & related
        self._choices.append((Formula(_CONICAL), np.flatnonzero(conical), "vdf_type 1"))
        self.covered |= conical
        table.warn(
            "curve_unknown",
            "vdf_type asks for a curve that is not known here, or is conical with parameters that "
            "do not fit, so BPR is used. Give these links a [[curve]]; or set ignore = "
            '["vdf_type"].',
            other & ~conical,
        )

    def reading(self, column: str) -> Flags:
        """Return the links whose curve reads a column. Links with the BPR curve always count."""
        reads = ~self.covered
        for curve, links, _ in self._choices:
            reads[links] = key(column) in map(key, curve.columns)
        return reads

    def on_open_links(self, table: LinkTable, closed: Flags) -> Iterator[LinkCurve]:
        """Yield each curve that has open links, with the values of its columns on those links."""
        for curve, chosen, where in self._choices:
            links = chosen[~closed[chosen]]
            columns = {}
            with schema.within(where):
                for name in curve.columns:
                    columns[name] = table.numbers(name, links)
                    if blank := self._network.describe_links(links[np.isnan(columns[name])]):
                        raise InputError(f"{name} is blank on link {blank}. Fill it in.")
            if len(links):
                yield LinkCurve(curve, links, columns)


def bpr_fields(
    columns: LinkTable, time: Floats, capacity: Floats, barred: Flags, curves: CurveChoices
) -> dict[str, Any]:
    """Return the fields of `Network` that give each link's BPR time and say if it is closed.

    A link is closed if it is `barred` to all classes, if its time is infinite, or if its curve
    needs a capacity and that is zero. The times, capacities and BPR parameters are also stored in
    `columns`, where other curves read them.
    """
    table, curved = columns.table, curves.covered
    coefficient = table.numbers("coefficient", blank=np.nan)
    b, power = table.numbers("b", blank=_USUAL_B), table.numbers("power", blank=np.nan)
    direct = ~np.isnan(coefficient)  # these links give their delay directly, with no capacity
    table.refuse((coefficient > 0) & np.isnan(power), "power", "A coefficient needs its power.")
    power = np.where(np.isnan(power), _USUAL_POWER, power)
    table.refuse((power > 100) & ~curved, "power", "It cannot be above 100.")
    congestible = np.where(curved, curves.reading("capacity"), ~direct & (b > 0) & (power > 0))
    impassable = ~barred & ((congestible & (capacity == 0)) | np.isinf(time))
    closed = impassable | barred
    lacks_time = np.isnan(time) & curves.reading("free_flow_time")
    _refuse_blanks(table, "free_flow_time", lacks_time & ~closed)
    lacks_capacity = congestible & np.isnan(capacity) & ~barred
    if "coefficient" in table and "capacity" not in table:
        table.refuse(lacks_capacity & ~curved, "coefficient", "Fill it in.")
    _refuse_blanks(table, "capacity", lacks_capacity)
    message = "free_flow_time is blank. The link has no capacity, so it is closed anyway."
    table.warn("blank_field", message, lacks_time & impassable)
    count = counted(int(impassable.sum()), "link is", "links are")
    table.warn("closed_links", f"{count} closed, with no capacity or an infinite time.", impassable)

    columns.derived.update(free_flow_time=time, capacity=capacity, b=b, power=power)
    time = np.where(np.isfinite(time), time, 0.0)
    delay = np.where(curved, 0.0, np.where(direct, coefficient, time * b))
    constant = power == 0  # such a link has its whole delay at any flow
    # A link whose time does not vary gets neutral values, so that no formula meets 0 or NaN.
    varies = ~closed & ~constant & (delay > 0) & (direct | np.isfinite(capacity))
    return {
        "free_flow_time": time + np.where(constant, delay, 0),
        "delay": np.where(varies, delay, 0.0),
        "capacity": np.where(varies & ~direct, np.maximum(capacity, 1e-30), 1.0),
        "power": np.where(varies, power, 1.0),
        "closed": closed,
    }


def _refuse_blanks(table: Table, role: str, blank: Flags) -> None:
    """Raise `InputError` if any row is `blank`, naming the row or else the missing column."""
    if blank.any() and role not in table:
        raise InputError(
            f"{table.where}: no column gives {role}. Links need free_flow_time, or length and "
            "free_speed; and capacity or coefficient. To map another name: "
            f'columns = {{ {role} = "its name" }}.'
        )
    table.refuse(blank, role, "Fill it in.")


def _make_curve(keys: Mapping[str, Any]) -> Curve:
    """Return the curve that the keys of a `[[curve]]` describe.

    Each kind of curve is a dataclass. The kind that has most of the keys as fields is chosen, and
    the values are checked against the types of its fields.
    """
    classes: Sequence[Any] = curve_kinds()
    kinds = {kind: [field.name for field in dataclasses.fields(kind)] for kind in classes}
    kind = max(kinds, key=lambda kind: len(keys.keys() & kinds[kind]))
    if keys.keys().isdisjoint(kinds[kind]):
        choices = "; or ".join(" and ".join(names) for names in kinds.values())
        unknown = f"unknown key {next(iter(keys))!r}. " if keys else ""
        raise InputError(f"{unknown}A curve needs {choices}.")
    types = get_type_hints(kind)
    # A dataclass keeps a field's default as an attribute. To pydantic, `...` means "required".
    fields: dict[str, Any] = {name: (types[name], getattr(kind, name, ...)) for name in kinds[kind]}
    section = create_model(kind.__name__, __base__=schema.Section, **fields)
    curve: Curve = kind(**dict(schema.validate_section(section, keys)))
    return curve
