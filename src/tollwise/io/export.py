"""Turn tables of results into the bytes of CSV and GeoJSON files, for the package `publish`.

A `Table` here is a dictionary of arrays, by the titles of its columns. Two functions deal with a
result's JSON: `envelope` adds the keys that every command's JSON has, and `read_prices` reads the
prices back from a saved result, for the option `--from`.
"""

import csv
import io
import itertools
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.core.errors import InputError, Notice, first_few
from tollwise.core.tables import Table, rows_of
from tollwise.io.tabular.text import decode, read_bytes
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.network import Network
from tollwise.model.problem import Problem

FORMAT = 1  # This is the version of the JSON's layout.

# A spreadsheet runs a cell that starts like `_FORMULA`, unless the cell is a negative `_NUMBER`.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def envelope(content: dict[str, Any], warnings: tuple[Notice, ...]) -> dict[str, Any]:
    """Return a command's JSON: the version of the format, the content, and the warnings."""
    return {"format": FORMAT, **content, "warnings": [notice._asdict() for notice in warnings]}


def read_prices(path: Path, problem: Problem) -> dict[str, float]:
    """Return the prices of an earlier result, given its folder or its `result.json`.

    Raises:
        InputError: If the file cannot be read, or its prices are not exactly the problem's.
    """
    file = path / "result.json" if os.path.isdir(path) else path  # noqa: PTH112 (it never raises)
    text = decode(read_bytes(file), str(file))
    try:
        prices = json.loads(text)["prices"]
        prices = {name: float(value) for name, value in prices.items() if type(value) is not bool}
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{file} holds no prices that can be read. Give the --out folder of a solve or an "
            "assign."
        ) from None
    if unshared := sorted(prices.keys() ^ set(problem.price_names)):
        raise InputError(
            f"{file} and the scenario do not have the same prices: only one has "
            f"{first_few(unshared, len(unshared))}. Give them with --price."
        )
    return prices


def _escape_formula(cell: str) -> str:
    """Return a cell with an apostrophe in front, if a spreadsheet would run it as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def csv_file(table: Table) -> bytes:
    """Return a table as a CSV file with a header."""
    return csv_of_columns(list(table), list(table.values()))


def csv_of_columns(titles: list[str], columns: list[Any]) -> bytes:
    """Return a CSV file of arrays under titles, which need not be distinct."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_escape_formula, titles))
    writer.writerows(zip(*map(_cells, columns), strict=True))
    # Most readers stop at a NUL, and UTF-8 has no code for a lone surrogate.
    return text.getvalue().replace("\0", "\\x00").encode(errors="backslashreplace")


def _cells(column: Any) -> list[Any]:
    """Return a column's cells for a CSV file, with text made safe and NaN left blank."""
    cells: list[Any] = column.tolist()
    if column.dtype == object:  # an input column can hold text in one period and numbers in another
        safe = {
            cell: _escape_formula(cell) if isinstance(cell, str) else cell for cell in set(cells)
        }
        cells = [safe[cell] for cell in cells]
    return ["" if cell != cell else cell for cell in cells]  # only NaN differs from itself


def geojson_file(network: Network, links: Table) -> bytes:
    """Return a GeoJSON file with a feature for each row of `links`.

    That table lists all the network's links in order, and does so again for each further period.
    A link without geometry is a straight line. The coordinates are those that the network came in.
    """
    geometries = [
        {"type": "LineString", "coordinates": line.tolist()} if np.isfinite(line).all() else None
        for line in map(link_lines(network).line, range(len(network.tail)))
    ]
    features = []
    for geometry, row in zip(itertools.cycle(geometries), rows_of(links)):
        # JSON has no number for infinity or for NaN, the only value that differs from itself.
        cells = {name: None if x in (np.inf, -np.inf) or x != x else x for name, x in row.items()}
        features.append({"type": "Feature", "geometry": geometry, "properties": cells})
    content: dict[str, Any] = {"type": "FeatureCollection"}
    if network.crs:  # RFC 7946 dropped this member, but GIS programs still heed it
        content["crs"] = {"type": "name", "properties": {"name": network.crs}}
    return json.dumps(content | {"features": features}).encode()


def link_lines(network: Network) -> Geometry:
    """Return each link's shape from the network's files, or else a straight line between nodes."""
    assert network.coordinates is not None
    links, shapes = np.arange(len(network.tail)), network.geometry
    ends = network.coordinates[np.column_stack([network.tail, network.head]).ravel()]
    # `first` says where each line's points start in one array of points. A straight line has two.
    first = 2 * np.append(links, len(links))
    if shapes is None:
        return Geometry(first, ends)
    # List all the straight lines and then all the shapes, and take one of the two for each link.
    first = np.append(first, len(ends) + shapes.first[1:])
    candidates = Geometry(first, np.vstack([ends, shapes.points]))
    return candidates.take(np.where(np.diff(shapes.first) > 1, len(links) + links, links))
