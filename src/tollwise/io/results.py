"""Results as JSON, CSV and GeoJSON."""

import csv
import io
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.io.text import decode, read_bytes
from tollwise.model.errors import InputError, Notice, first_few
from tollwise.model.problem import Problem
from tollwise.model.tables import Table, rows_of, stacked
from tollwise.search.checkpoint import Record
from tollwise.search.closing import as_point
from tollwise.search.solution import Solution, history_table
from tollwise.search.standings import tightest
from tollwise.search.surface import Surface
from tollwise.uncertainty.result import Risk, percentiles_of

Result: TypeAlias = Flows | Solution | Surface | Risk

FORMAT = 1

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def envelope(content: dict[str, Any], warnings: tuple[Notice, ...]) -> dict[str, Any]:
    """What every command's JSON opens and closes with."""
    return {"format": FORMAT, **content, "warnings": [notice._asdict() for notice in warnings]}


def to_dict(result: Result) -> dict[str, Any]:
    """The contents of `result.json`."""
    content: dict[str, Any] = {"objective": result.problem.objective}
    if isinstance(result, Surface):
        content |= {
            "names": list(result.names),
            "axes": [axis.tolist() for axis in result.axes],
            "values": np.where(np.isnan(result.values), None, result.values).tolist(),  # type: ignore[call-overload]
            "held": result.held,
            "solves": result.values.size,
        }
    elif isinstance(result, Risk):
        keys = ["prices", "vary", "mean", "percentiles", "forecast", "targets_met"]
        content |= {key: getattr(result, key) for key in keys}
        value = result.tables["draws"]["value"]
        content |= {
            "draws": result.options["draws"],
            "seed": result.options["seed"],
            "drivers": rows_of(result.tables["drivers"]),
            "objective_value": {"mean": float(value.mean()), "percentiles": percentiles_of(value)},
        }
    else:
        flows = result.flows if isinstance(result, Solution) else result
        keys = ["value", "prices", "revenue", "travel_time", "trips", "beckmann", "relative_gap"]
        content |= {key: getattr(flows, key) for key in keys}
        content["trips_within_zones"] = result.problem.trips_within_zones
        if result.problem.has_named_periods:
            content["periods"] = rows_of(flows.table("by_period"))
        if result.problem.has_targets:
            content["targets"] = tightest(result.table("targets"))
    if isinstance(result, Solution):
        content |= {key: getattr(result, key) for key in ("method", "status", "bound", "solves")}
        if result.problem.goal.is_saving:
            content["saving_gap"] = result.saving_gap
    captions = result.problem.captions
    content["units"] = {"money": captions.money_unit, "time": captions.time}
    content["fingerprint"] = result.problem.fingerprint()
    return envelope(content | {"seconds": result.seconds}, result.warnings)


def result_files(result: Result) -> dict[str, bytes]:
    """Each data file of a result, by name."""
    files = {"result.json": json.dumps(to_dict(result), indent=2).encode() + b"\n"}
    if isinstance(result, Surface):
        return files | {"surface.csv": _csv(*result.columns())}
    if isinstance(result, Risk):
        return files | {f"{name}.csv": csv_file(own) for name, own in result.tables.items()}
    flows, problem = result.flows if isinstance(result, Solution) else result, result.problem
    names = ["links", "pairs", "by_class", "by_value_of_time", "by_zone", "by_price"]
    names += ["by_period"] * problem.has_named_periods + ["targets"] * problem.has_targets
    files |= {f"{name}.csv": csv_file(result.table(name)) for name in names}
    history = result.table("history") if isinstance(result, Solution) else _one_step(flows)
    files["history.csv"] = csv_file(history)
    if problem.network.coordinates is not None:
        files["links.geojson"] = _geojson(flows)
    return files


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


def _one_step(flows: Flows) -> Table:
    """The history of a single equilibrium."""
    prices = list(flows.prices.values())
    shortfall = as_point(flows).shortfall
    step = Record(
        solves=1,
        seconds=flows.seconds,
        value=flows.value,
        bound=None,
        prices=prices,
        shortfall=shortfall,
    )
    return history_table(flows.problem, [step])


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def csv_file(table: Table) -> bytes:
    """A table with its header."""
    return _csv(list(table), list(table.values()))


def _csv(titles: list[str], columns: list[Any]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, titles))
    writer.writerows(zip(*map(_cells, columns), strict=True))
    # Most readers stop at a NUL, and UTF-8 has no code for a lone surrogate.
    return text.getvalue().replace("\0", "\\x00").encode(errors="backslashreplace")


def _cells(column: Any) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "f":
        return ["" if cell != cell else repr(cell) for cell in cells]
    if column.dtype.kind in "iub":
        return cells
    safe = {cell: _as_text(cell) for cell in set(cells)}
    return [safe[cell] for cell in cells]


def _geojson(flows: Flows) -> bytes:
    """Each link's own line, or else a straight one, in the coordinates that the network came in."""
    network = flows.problem.network
    assert network.coordinates is not None
    ends = np.stack([network.coordinates[network.tail], network.coordinates[network.head]], axis=1)
    placed = np.isfinite(ends.sum(axis=(1, 2)))
    lines = [line if known else None for line, known in zip(ends.tolist(), placed, strict=True)]
    if network.geometry is not None:
        lines = [network.geometry.line(link).tolist() or line for link, line in enumerate(lines)]
    columns = {
        name: [None if cell == np.inf or cell != cell else cell for cell in column.tolist()]
        for name, column in flows.table("links").items()
    }
    features = [
        {
            "type": "Feature",
            "geometry": line and {"type": "LineString", "coordinates": line},
            "properties": dict(zip(columns, row, strict=True)),
        }
        for line, *row in zip(lines * len(flows.periods), *columns.values(), strict=True)
    ]
    content: dict[str, Any] = {"type": "FeatureCollection"}
    if network.crs:  # RFC 7946 dropped this member, but GIS programs still heed it
        content["crs"] = {"type": "name", "properties": {"name": network.crs}}
    return json.dumps(content | {"features": features}).encode()
