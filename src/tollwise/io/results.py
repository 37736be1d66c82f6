"""Results as JSON, CSV and GeoJSON."""

import csv
import io
import json
import re
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.errors import Notice
from tollwise.search.checkpoint import Record
from tollwise.search.closing import as_point
from tollwise.search.solution import Solution, history_table
from tollwise.search.standings import tightest
from tollwise.search.surface import Surface

if TYPE_CHECKING:
    import pandas as pd

Result: TypeAlias = Flows | Solution | Surface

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
    else:
        flows = result.flows if isinstance(result, Solution) else result
        keys = ["value", "prices", "revenue", "travel_time", "trips", "beckmann", "relative_gap"]
        content |= {key: getattr(flows, key) for key in keys}
        content["trips_within_zones"] = result.problem.trips_within_zones
        if result.problem.periods:
            content["periods"] = flows.by_period.to_dict("records")
        if result.problem.checks:
            content["targets"] = tightest(result.targets)
    if isinstance(result, Solution):
        content |= {key: getattr(result, key) for key in ("method", "status", "bound", "solves")}
        if result.problem.goal.is_saving:
            content["saving_gap"] = result.saving_gap
    return envelope(content | {"seconds": result.seconds}, result.warnings)


def result_files(result: Result) -> dict[str, bytes]:
    """Each data file of a result, by name."""
    files = {"result.json": json.dumps(to_dict(result), indent=2).encode() + b"\n"}
    if isinstance(result, Surface):
        return files | {"surface.csv": _csv(result.table)}
    flows = result.flows if isinstance(result, Solution) else result
    files["history.csv"] = _csv(
        result.history if isinstance(result, Solution) else _one_step(flows)
    )
    files |= {
        "links.csv": _csv(flows.links),
        "pairs.csv": _csv(flows.pairs),
        "by_class.csv": _csv(flows.by_class),
        "by_price.csv": _csv(flows.by_price),
    }
    if result.problem.periods:
        files["by_period.csv"] = _csv(flows.by_period)
    if result.problem.checks:
        files["targets.csv"] = _csv(result.targets)
    if result.problem.network.coordinates is not None:
        files["links.geojson"] = _geojson(flows)
    return files


def _one_step(flows: Flows) -> "pd.DataFrame":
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


def _csv(table: "pd.DataFrame") -> bytes:
    columns = []
    for _, column in table.items():
        cells = column.tolist()
        if column.dtype.kind == "f":
            cells = ["" if cell != cell else repr(cell) for cell in cells]
        elif column.dtype.kind not in "iub":
            safe = {cell: _as_text(cell) for cell in set(cells)}
            cells = [safe[cell] for cell in cells]
        columns.append(cells)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, table.columns))
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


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
        name: [None if cell == np.inf else cell for cell in column.tolist()]
        for name, column in flows.links.items()
    }
    features = [
        {
            "type": "Feature",
            "geometry": line and {"type": "LineString", "coordinates": line},
            "properties": dict(zip(columns, row, strict=True)),
        }
        for line, *row in zip(lines * len(flows.parts), *columns.values(), strict=True)
    ]
    content: dict[str, Any] = {"type": "FeatureCollection"}
    if network.crs:  # RFC 7946 dropped this member, but GIS programs still heed it
        content["crs"] = {"type": "name", "properties": {"name": network.crs}}
    return json.dumps(content | {"features": features}).encode()
