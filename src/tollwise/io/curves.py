"""From a `[[curve]]` section to a curve on some links."""

import dataclasses
from collections.abc import Mapping
from typing import Any, get_type_hints

import numpy as np
from pydantic import create_model

from tollwise.io import schema
from tollwise.model.arrays import Ints
from tollwise.model.curves import curve_kinds
from tollwise.model.curves.base import Curve, LinkCurve
from tollwise.model.errors import InputError, suggest
from tollwise.model.network import Network


def read_curve(keys: Mapping[str, Any], links: Ints, network: Network, where: str) -> LinkCurve:
    """The curve that some keys describe, on those of its links that are open."""
    curve, links = _make(keys, where), links[~network.closed[links]]
    columns = {}
    for name in curve.columns:
        if name not in network.columns:
            raise InputError(
                f"{where}: the link table has no numeric column {name!r}. "
                + suggest(name, network.columns)
            )
        columns[name] = network.columns[name][links]
        if (blank := np.isnan(columns[name])).any():
            raise InputError(
                f"{where}: {name} is blank on link {network.describe_links(links[blank])}. "
                "Fill it in."
            )
    return LinkCurve(curve, links, columns)


def _make(keys: Mapping[str, Any], where: str) -> Curve:
    """The kind is the one that has most of these keys. Its fields' types check their values."""
    kinds: dict[Any, list[str]] = {kind: _keys(kind) for kind in curve_kinds()}
    kind = max(kinds, key=lambda kind: len(keys.keys() & kinds[kind]))
    if keys.keys().isdisjoint(kinds[kind]):
        choices = "; or ".join(" and ".join(names) for names in kinds.values())
        unknown = "".join(f"unknown key {key!r}. " for key in list(keys)[:1])
        raise InputError(f"{where}: {unknown}A curve needs {choices}.")
    types = get_type_hints(kind)
    fields: dict[str, Any] = {
        field.name: (
            types[field.name],
            ... if field.default is dataclasses.MISSING else field.default,
        )
        for field in dataclasses.fields(kind)
    }
    section = create_model(kind.__name__, __base__=schema.Section, **fields)
    try:
        curve: Curve = kind(**dict(schema.validate_section(section, keys)))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return curve


def _keys(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
