"""A digest of everything in a problem that affects results. A checkpoint must match it to resume.

Checkpoints outlive releases, so the digest of a given scenario must never change. It is therefore
defined by the text that this module writes, which follows checkpoint format 1, and not by how the
classes are arranged today. Do not rename a dataclass of the model, or one of its fields, without
keeping its old name here.

To *spell* a value is to write it as text that depends only on its contents. The digest is the
SHA-256 of the spellings of the problem's parts.

A field can be added to the model freely, provided that its default leaves results as they were: a
field counts only where it differs from its default. A field that cannot affect results is marked
with `metadata=NOT_IN_FINGERPRINT`.
"""

import dataclasses
import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

# A dataclass field with this metadata is left out of the fingerprint.
NOT_IN_FINGERPRINT = {"fingerprint": False}

# These are the fields that each class had in the first release. They are hashed in this order, even
# when they are at their defaults.
_FIRST_FIELDS = {
    "Network": (
        "link_ids node_ids tail head free_flow_time delay capacity power length toll closed "
        "through zone_ids zone_nodes distance_weight toll_weight time_unit"
    ),
    "PriceSet": "low high rows limits",
    "TravelClass": (
        "name origin destination trips slope intrazonal_trips banned value_of_time pce "
        "toll_factor elasticity curve"
    ),
    "Price": "name links weights min max per",
}


def fingerprint(problem: Any) -> str:
    """Return the SHA-256 of a `Problem`, in hexadecimal.

    Format 1 treats an unnamed period as a part of the problem itself. Named periods are a list,
    beside which the problem has the first period's network, no classes and no fixed tolls.
    """
    first, named = problem.periods[0], problem.has_named_periods
    fixed_toll, classes = (0 * first.fixed_toll, ()) if named else (first.fixed_toll, first.classes)
    digest = hashlib.sha256(problem.objective.encode() + fixed_toll.tobytes())
    for record in (first.network, problem.price_set, *classes, *problem.prices):
        kinds = (kind.__name__ for kind in type(record).__mro__)
        names = next(_FIRST_FIELDS[kind] for kind in kinds if kind in _FIRST_FIELDS).split()
        for value in (getattr(record, name) for name in names):
            digest.update(repr(_hash(value) if isinstance(value, np.ndarray) else value).encode())
        digest.update(_joined(_fields(record, skip=names)).encode())
    rest = _fields(problem, skip=("periods", "prices", "price_set", "objective"))
    if named:
        periods = zip(problem.periods, problem.price_positions, strict=True)
        rest["periods"] = _listed([_named_period(*pair, problem.objective) for pair in periods])
    else:
        rest |= _period_fields(first, skip=("network", "classes", "prices", "fixed_toll"))
    digest.update(_joined(rest).encode())
    return digest.hexdigest()


def _named_period(period: Any, positions: Any, objective: str) -> str:
    """Spell a named period, which format 1 takes as a name and a weight beside a whole problem.

    `positions` gives the places of the period's prices among all of the problem's prices.
    """
    inner = _period_fields(period, skip=("name", "weight"))
    inner["price_set"] = _spell(period.price_set)
    if objective != "revenue":
        inner["objective"] = _spell(objective)
    outer = {"name": period.name, "weight": period.weight, "prices": positions}
    spelt = {name: _spell(value) for name, value in outer.items()}
    return f"Period({_joined(spelt | {'problem': f'Problem({_joined(inner)})'})})"


def _period_fields(period: Any, skip: Collection[str]) -> dict[str, str]:
    """Spell a period's fields. Each target includes the lengths or capacities that it reads."""
    fields = _fields(period, skip=(*skip, "targets"))
    targets = []
    for target in period.targets:
        scale = target.measure.scale(period.network, target.links)
        stored = {"measure": _spell(target.kind), "scale": _spell(scale)}
        targets.append(f"Target({_joined(_fields(target, skip=('kind',)) | stored)})")
    return fields | ({"targets": _listed(targets)} if targets else {})


def _fields(record: Any, skip: Collection[str] = ()) -> dict[str, str]:
    """Spell each field of a dataclass that counts and is not at its default, by name."""
    spelt = {}
    for field in dataclasses.fields(record):
        if field.name in skip or not field.metadata.get("fingerprint", True):
            continue
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        text = _spell(getattr(record, field.name))
        if default is dataclasses.MISSING or text != _spell(default):
            spelt[field.name] = text
    return spelt


def _spell(value: Any) -> str:
    """Return text that depends on a value's contents alone."""
    if isinstance(value, np.ndarray):
        return _hash(value)
    if dataclasses.is_dataclass(value):
        return f"{type(value).__name__}({_joined(_fields(value))})"
    if isinstance(value, Mapping):
        return _spell(sorted(value.items(), key=lambda item: item[0]))
    if isinstance(value, list | tuple):
        return _listed([_spell(item) for item in value])
    return repr(value.item() if isinstance(value, np.generic) else value)


def _joined(fields: Mapping[str, str]) -> str:
    """Return spelt fields as one text, in the order of their names."""
    return "".join(f"{name}={fields[name]};" for name in sorted(fields))


def _listed(items: list[str]) -> str:
    return f"[{','.join(items)}]"


def _hash(array: Any) -> str:
    """Return the SHA-256 of an array as little-endian floats, whatever its type or machine."""
    return hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
