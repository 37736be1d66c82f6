"""From a scenario, in a file or in memory, to a problem."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.io import schema
from tollwise.io.scenario.reader import assemble
from tollwise.io.tabular.text import decode, read_bytes
from tollwise.model.accounts import Provenance
from tollwise.model.errors import InputError, Notice
from tollwise.model.problem import Problem


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a scenario file, and the files that it names.

    Args:
        path: A scenario in TOML (see docs/scenario.md), or a folder that holds `scenario.toml`.

    Raises:
        InputError: For anything that cannot be used.
    """
    file = Path(path)
    if os.path.isdir(file) and (file / "scenario.toml").exists():  # noqa: PTH112
        file = file / "scenario.toml"
    data = read_bytes(file)
    text, notices = decode(data, str(file)), []
    if not (text.isascii() or b"\0" in data or "\ufffd" not in data.decode(errors="replace")):
        message = (
            f"{file} is not UTF-8, so it is read as Windows-1252. If names look wrong, save "
            "it as UTF-8."
        )
        notices.append(Notice("encoding_assumed", message))
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Write paths with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{file} is not a valid scenario in TOML: {error}.{hint}") from None
    with schema.within(str(file)):
        scenario = schema.validate(content)
    return assemble(scenario, file.parent, Provenance(file.name, text), notices)


def build(
    network: Any,
    demand: Any,
    price: Sequence[Mapping[str, Any]] = (),
    *,
    curve: Sequence[Mapping[str, Any]] = (),
    fixed_toll: Sequence[Mapping[str, Any]] = (),
    constraint: Sequence[Mapping[str, Any]] = (),
    period: Sequence[Mapping[str, Any]] = (),
    target: Sequence[Mapping[str, Any]] = (),
    objective: str = "revenue",
    quiet: Sequence[str] = (),
    title: str = "",
    currency: str = "",
    span: str = "",
) -> Problem:
    """Make a problem with no scenario file. The arguments are its sections: see docs/scenario.md.

    A DataFrame or a dictionary of columns can stand wherever a file name can, and trips can also
    be a square array. Times are in the unit of the links' own, and money in that of the values of
    time.

    Args:
        network: The keys of `[network]`, or just the links.
        demand: The keys of each `[[demand]]`, in a list; or those of one; or just the trips.
        price: The keys of each `[[price]]`.
        curve: Those of each `[[curve]]`.
        fixed_toll: Those of each `[[fixed_toll]]`.
        constraint: Those of each `[[constraint]]`.
        period: Those of each `[[period]]`.
        target: Those of each `[[target]]`.
        objective: "revenue", "travel_time", "welfare" or "throughput".
        quiet: The codes of warnings about the input that are not to be given.
        title: Of the study, for its reports.
        currency: What money is called, such as "$" or "CHF".
        span: What the trips cover, with all periods by weight, such as "a year".

    Raises:
        InputError: For anything that cannot be used.
    """
    if not (isinstance(network, Mapping) and "links" in network):
        network = {"links": network}
    if not isinstance(demand, list | tuple):
        section = isinstance(demand, Mapping) and "trips" in demand
        column = section and np.ndim(demand["trips"]) == 1
        demand = [demand if section and not column else {"trips": demand}]
    lists = {
        "demand": demand,
        "curve": curve,
        "price": price,
        "fixed_toll": fixed_toll,
        "constraint": constraint,
        "period": period,
        "target": target,
    }
    content = {
        key: [rows] if isinstance(rows, Mapping) else list(rows) for key, rows in lists.items()
    }
    settings = {"objective": objective, "quiet": quiet if isinstance(quiet, str) else list(quiet)}
    settings |= {"title": title, "currency": currency, "span": span}
    scenario = schema.validate({**settings, "network": dict(network), **content})
    return assemble(scenario, Path(), Provenance(), [])
