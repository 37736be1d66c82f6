"""A digest of everything in a problem that affects results. A checkpoint must match it to resume.

Checkpoints outlive releases, so a problem's digest must never change. The fields of format 1 are
hashed in their order of the time. Any other field counts only where it differs from its default, so
a field can be added to the model freely, provided that its default means "as before". One that
cannot affect results is marked with `metadata=NOT_IN_FINGERPRINT`.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from tollwise.model.problem import Problem

NOT_IN_FINGERPRINT = {"fingerprint": False}

_FORMAT_1 = {
    "Problem": "network classes prices price_set fixed_toll objective",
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


def fingerprint(problem: "Problem") -> str:
    """The SHA-256 of a problem, in hexadecimal."""
    digest = hashlib.sha256(problem.objective.encode() + problem.fixed_toll.tobytes())
    for record in (problem.network, problem.price_set, *problem.classes, *problem.prices):
        for name in _original_fields(record):
            value = getattr(record, name)
            digest.update(repr(_hash(value) if isinstance(value, np.ndarray) else value).encode())
        digest.update("".join(_later_fields(record)).encode())
    digest.update("".join(_later_fields(problem)).encode())
    return digest.hexdigest()


def _original_fields(record: Any) -> list[str]:
    kinds = (kind.__name__ for kind in type(record).__mro__)
    return next((_FORMAT_1[kind].split() for kind in kinds if kind in _FORMAT_1), [])


def _later_fields(record: Any, skip: list[str] | None = None) -> Iterator[str]:
    """The name and value of each field that is not at its default, in order of name."""
    skip = _original_fields(record) if skip is None else skip
    for field in sorted(dataclasses.fields(record), key=lambda field: field.name):
        if field.name in skip or not field.metadata.get("fingerprint", True):
            continue
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        text = _spell(getattr(record, field.name))
        if default is dataclasses.MISSING or text != _spell(default):
            yield f"{field.name}={text};"


def _spell(value: Any) -> str:
    """Text that depends on a value's contents alone."""
    if isinstance(value, np.ndarray):
        return _hash(value)
    if dataclasses.is_dataclass(value):
        return f"{type(value).__name__}({''.join(_later_fields(value, skip=[]))})"
    if isinstance(value, Mapping):
        return _spell(sorted(value.items(), key=lambda item: item[0]))
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_spell, value))}]"
    return repr(value.item() if isinstance(value, np.generic) else value)


def _hash(array: Any) -> str:
    return hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
