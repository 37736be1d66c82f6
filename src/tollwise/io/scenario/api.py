"""The public functions `load` and `build`, which turn a scenario into a `Problem`.

A scenario describes a study: its network, its trips, and the prices to be chosen. `load` reads one
from a TOML file, and `build` takes its sections as Python values. Both check the keys with
`schema.validate`, and then leave the reading of the data to `assemble`.
"""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.core.errors import InputError, Notice
from tollwise.io import schema
from tollwise.io.scenario.reader import assemble
from tollwise.io.tabular.text import decode, read_bytes
from tollwise.model.problem import Problem
from tollwise.model.provenance import Provenance


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a scenario file, and the files that it names.

    Args:
        path: A scenario in TOML (see docs/scenario.md), or a folder that holds `scenario.toml`.

    Raises:
        InputError: For anything that cannot be used.
    """
    file = Path(path)
    # Unlike `Path.is_dir`, this never raises, so `read_bytes` is left to report a bad path.
    if os.path.isdir(file) and (file / "scenario.toml").exists():  # noqa: PTH112
        file = file / "scenario.toml"
    data = read_bytes(file)
    text = decode(data, str(file))
    notices = []
    # Zero bytes mean UTF-16. Otherwise, `decode` falls back on Windows-1252 if UTF-8 fails.
    if not text.isascii() and b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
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
    be a square array. Times are in the unit of the links' free-flow times, and money is in the unit
    of the values of time.

    Args:
        network: The keys of `[network]`, or just the links.
        demand: The keys of each `[[demand]]`, in a list; or the keys of one; or just the trips.
        price: The keys of each `[[price]]`.
        curve: The keys of each `[[curve]]`.
        fixed_toll: The keys of each `[[fixed_toll]]`.
        constraint: The keys of each `[[constraint]]`.
        period: The keys of each `[[period]]`.
        target: The keys of each `[[target]]`.
        objective: "revenue", "travel_time", "welfare", "throughput" or "trips".
        quiet: The codes of warnings about the input that are not to be given.
        title: The title of the study, for its reports.
        currency: What money is called, such as "$" or "CHF".
        span: The time that all periods cover, each counted by its weight, such as "a year".

    Raises:
        InputError: For anything that cannot be used.
    """
    content = dict(locals())  # the arguments have the names of a scenario's keys
    has_keys = isinstance(network, Mapping) and "links" in network
    content["network"] = dict(network) if has_keys else {"links": network}
    if not isinstance(demand, list | tuple):
        # A dictionary whose "trips" is a column of numbers is a table of trips, and not a section.
        is_section = isinstance(demand, Mapping) and np.ndim(demand.get("trips", [])) != 1
        content["demand"] = demand if is_section else {"trips": demand}
    for key in ("demand", "price", "curve", "fixed_toll", "constraint", "period", "target"):
        sections = content[key]
        content[key] = [sections] if isinstance(sections, Mapping) else list(sections)
    content["quiet"] = quiet if isinstance(quiet, str) else list(quiet)
    return assemble(schema.validate(content), Path(), Provenance(), [])
