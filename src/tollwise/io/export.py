"""The formats in which results are written: JSON, CSV, GeoJSON and OMX."""

import csv
import io
import itertools
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.io.tabular.text import decode, read_bytes
from tollwise.model.errors import InputError, Notice, first_few
from tollwise.model.network import Network
from tollwise.model.problem import Problem
from tollwise.model.tables import Table, stacked

FORMAT = 1

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def envelope(content: dict[str, Any], warnings: tuple[Notice, ...]) -> dict[str, Any]:
    """What every command's JSON opens and closes with."""
    return {"format": FORMAT, **content, "warnings": [notice._asdict() for notice in warnings]}


def skim_files(flows: Flows) -> dict[str, bytes]:
    """That of `--skims`."""
    from tollwise.io.formats.omx_writer import omx_file

    return {"skims.omx": omx_file(*flows.skim_matrices())}


def selection_files(flows: Flows, names: Sequence[str]) -> dict[str, bytes]:
    """Those of `--select-link`. Their first column has each name."""
    found = {name: flows.selection(flows.problem.links_named(name)) for name in names}
    by_pair = stacked("selection", {name: own.by_pair for name, own in found.items()})
    by_link = stacked("selection", {name: own.by_link for name, own in found.items()})
    return {"select_link.csv": csv_file(by_pair), "select_link_flows.csv": csv_file(by_link)}


def read_prices(path: Path, problem: Problem) -> dict[str, float]:
    """Those of an earlier result, given its folder or its `result.json`. It must have them all."""
    file = path / "result.json" if os.path.isdir(path) else path  # noqa: PTH112
    try:
        prices = json.loads(decode(read_bytes(file), str(file)))["prices"]
        prices = {name: float(value) for name, value in prices.items() if type(value) is not bool}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{file} holds no prices that can be read. Give the --out folder of a solve or an "
            "assign."
        ) from None
    if odd := sorted(prices.keys() ^ set(problem.price_names)):
        raise InputError(
            f"{file} and the scenario do not have the same prices: only one has "
            f"{first_few(odd, len(odd))}. Give them with --price."
        )
    return prices


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def csv_file(table: Table) -> bytes:
    """A table with its header."""
    return csv_of_columns(list(table), list(table.values()))


def csv_of_columns(titles: list[str], columns: list[Any]) -> bytes:
    """Return a CSV file of arrays under titles, which need not be distinct."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, titles))
    writer.writerows(zip(*map(_cells, columns), strict=True))
    # Most readers stop at a NUL, and UTF-8 has no code for a lone surrogate.
    return text.getvalue().replace("\0", "\\x00").encode(errors="backslashreplace")


def _cells(column: Any) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype == object:  # an input column can hold text in one period and numbers in another
        safe = {cell: _as_text(cell) if isinstance(cell, str) else cell for cell in set(cells)}
        cells = [safe[cell] for cell in cells]
    return ["" if cell != cell else cell for cell in cells]  # only NaN differs from itself


def geojson_file(network: Network, links: Table) -> bytes:
    """Return a feature for each row of a table that lists all the links, once for each period.

    A link without geometry is a straight line. The coordinates are those that the network came in.
    """
    assert network.coordinates is not None
    ends = np.stack([network.coordinates[network.tail], network.coordinates[network.head]], axis=1)
    placed = np.isfinite(ends.sum(axis=(1, 2)))
    lines = [line if known else None for line, known in zip(ends.tolist(), placed, strict=True)]
    if network.geometry is not None:
        lines = [network.geometry.line(link).tolist() or line for link, line in enumerate(lines)]
    columns = {
        name: [
            None if cell in (np.inf, -np.inf) or cell != cell else cell for cell in column.tolist()
        ]
        for name, column in links.items()
    }
    features = [
        {
            "type": "Feature",
            "geometry": line and {"type": "LineString", "coordinates": line},
            "properties": dict(zip(columns, row, strict=True)),
        }
        for line, *row in zip(itertools.cycle(lines), *columns.values())
    ]
    content: dict[str, Any] = {"type": "FeatureCollection"}
    if network.crs:  # RFC 7946 dropped this member, but GIS programs still heed it
        content["crs"] = {"type": "name", "properties": {"name": network.crs}}
    return json.dumps(content | {"features": features}).encode()
