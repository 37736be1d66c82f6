"""Turn tables of results into the bytes of CSV and GeoJSON files, for the package `publish`.

A `Table` here is a dictionary of arrays, by the titles of its columns. Two functions deal with a
result's JSON: `envelope` adds the keys that every command's JSON has, and `read_prices` reads the
prices back from a saved result, for the option `--from`.
"""

import io
import itertools
import json
import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from tollwise.core.errors import InputError, Notice, first_few
from tollwise.core.tables import Table
from tollwise.io.tabular.text import decode, read_bytes
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.network import Network
from tollwise.model.problem import Problem

FORMAT = 1  # This is the version of the JSON's layout.

# A spreadsheet runs a cell that starts like `_FORMULA`, unless the cell is a negative `_NUMBER`.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')

# Rows are written so many at a time. The texts of a whole table would fill hundreds of megabytes.
_BATCH_ROWS = 2000
_FLOATS = TypeAdapter(list[float])
# Python writes a float of a size in this range without an exponent, and so does Pydantic.
_PLAIN_SIZES = (1e-4, 1e15)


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
    file = io.BytesIO()
    for rows in itertools.chain([[map(_csv_cell, titles)]], _batches(columns, _csv_cell)):
        text = "\r\n".join([*map(",".join, rows), ""])
        # Most readers stop at a NUL, and UTF-8 has no code for a lone surrogate.
        file.write(text.replace("\0", "\\x00").encode(errors="backslashreplace"))
    return file.getvalue()


def _batches(columns: list[Any], write: Callable[[Any], str]) -> Iterator[Iterable[Iterable[str]]]:
    """Yield the rows of some columns, a batch at a time, with `write` of each cell."""
    for first in range(0, max(map(len, columns), default=0), _BATCH_ROWS):
        parts = (column[first : first + _BATCH_ROWS] for column in columns)
        yield zip(*(_written(part, write) for part in parts), strict=True)


def _csv_cell(cell: Any) -> str:
    """Return a cell as a CSV file has it, with text made safe and NaN left blank."""
    if isinstance(cell, str):
        cell = _escape_formula(cell)
        return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else str(cell)
    return "" if cell is None or cell != cell else str(cell)  # only NaN differs from itself


def _json_cell(cell: Any) -> str:
    """Return a cell as JSON, which has no number for infinity or for NaN."""
    if type(cell) is int:  # as `json.dumps` would, in a tenth of the time
        return str(cell)
    return "null" if isinstance(cell, float) and not math.isfinite(cell) else json.dumps(cell)


def _written(column: NDArray[Any], write: Callable[[Any], str]) -> list[str]:
    """Return `write` of each cell of a column. It must write ordinary numbers as Python does.

    A region's tables have millions of cells. So each distinct text is written only once, and floats
    go through Pydantic, which finds the same shortest digits several times as fast as Python.
    """
    cells = column.tolist()
    if column.dtype != np.float64 or not cells:
        by_cell = {cell: write(cell) for cell in set(cells)}
        return [by_cell[cell] for cell in cells]
    texts = _FLOATS.dump_json(cells)[1:-1].decode().split(",")
    size = np.abs(column)
    is_ordinary = (size == 0) | ((size >= _PLAIN_SIZES[0]) & (size < _PLAIN_SIZES[1]))
    for row in np.flatnonzero(~is_ordinary).tolist():
        texts[row] = write(cells[row])
    return texts


def geojson_file(network: Network, links: Table) -> bytes:
    """Return a GeoJSON file with a feature for each row of `links`.

    That table lists all the network's links in order, and does so again for each further period.
    A link without geometry is a straight line. The coordinates are those that the network came in.
    """
    keys = [f"{json.dumps(name)}: " for name in links]
    rows = itertools.chain.from_iterable(_batches(list(links.values()), _json_cell))
    features = ", ".join(
        f'{{"type": "Feature", "geometry": {geometry}, '
        f'"properties": {{{", ".join(map(operator.add, keys, row))}}}}}'
        for geometry, row in zip(itertools.cycle(_geometries(network)), rows)
    )
    crs = ""
    if network.crs:  # RFC 7946 dropped this member, but GIS programs still heed it
        crs = f'"crs": {json.dumps({"type": "name", "properties": {"name": network.crs}})}, '
    return f'{{"type": "FeatureCollection", {crs}"features": [{features}]}}'.encode()


def _geometries(network: Network) -> list[str]:
    """Return each link's geometry as JSON. It is null if any of its coordinates is unknown."""
    first, points = link_lines(network)
    across, up = (_written(axis, _json_cell) for axis in points.T)
    pairs = [f"[{x}, {y}]" for x, y in zip(across, up, strict=True)]
    lines = (", ".join(pairs[start:end]) for start, end in itertools.pairwise(first.tolist()))
    return [
        "null" if "null" in line else f'{{"type": "LineString", "coordinates": [{line}]}}'
        for line in lines
    ]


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
