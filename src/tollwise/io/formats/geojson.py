"""Read GeoJSON as a table, with a row for each feature and a column for each property.

Each feature's point or line is kept as the shape of its row. Like every module in this package,
this one declares a `Format`, through which `File` recognises and reads such files.
"""

import json
from typing import Any

from tollwise.core.errors import InputError
from tollwise.io.sources.files import File, Format
from tollwise.io.tabular import shapes
from tollwise.io.tabular.columns import key
from tollwise.io.tabular.grid import Grid, typed_cells


def _is_json(file: File) -> bool:
    return file.start.startswith("{")


def _table(file: File) -> Grid:
    """Return the features' table. A feature's id is the column `id`, unless a property is."""
    text, where = file.text, file.where
    records: list[dict[str, Any]] = []
    try:
        content = json.loads(text)
        lines = []
        for feature in content["features"]:
            record = dict(feature.get("properties") or {})
            if "id" in feature and "id" not in map(key, record):
                record["id"] = feature["id"]
            lines.append(_points((feature.get("geometry") or {}).get("coordinates") or []))
            records.append(record)
        geometry = shapes.from_points(lines)
        crs = ((content.get("crs") or {}).get("properties") or {}).get("name")
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, row {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(
            f"{where}, feature {len(records) + 1}: expected a FeatureCollection of points or lines."
        ) from None
    header = list(dict.fromkeys(name for record in records for name in record))
    columns = [typed_cells([record.get(name) for record in records]) for name in header]
    grid = Grid.of_columns(where, header, columns, geometry)
    grid.crs = crs if isinstance(crs, str) else None
    return grid


def _points(coordinates: list[Any]) -> list[list[float]]:
    """Return the points in a geometry's coordinates, however deeply they are nested."""
    if coordinates and not isinstance(coordinates[0], list):
        return [[float(coordinates[0]), float(coordinates[1])]]
    return [point for part in coordinates for point in _points(part)]


FORMAT = Format(suffixes=(".json", ".geojson"), resembles=_is_json, tables=_table)
