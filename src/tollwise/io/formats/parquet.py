"""Parquet and GeoParquet, through Apache Arrow."""

import json
from typing import Any

from tollwise.io.columns import Layout
from tollwise.io.formats import shapes
from tollwise.io.formats.frames import frame_grid
from tollwise.io.grid import Grid
from tollwise.io.schema import FileOptions
from tollwise.model.errors import InputError
from tollwise.model.limits import check_size

MARK = b"PAR1"


def read_grid(data: bytes, where: str, layout: Layout, options: FileOptions) -> Grid:
    """The table, as a DataFrame would give it. Its stated size is checked before it is unpacked."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            f'{where} is a Parquet file, which needs the extra "parquet". In Tollwise\'s folder, '
            'run: pip install ".[parquet]"'
        ) from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        stated = file.metadata
        groups = [stated.row_group(number) for number in range(stated.num_row_groups)]
        rows = max(stated.num_rows, sum(group.num_rows for group in groups))
        check_size(where, rows * stated.num_columns, "table cells")
        check_size(f"{where}, unpacked", sum(group.total_byte_size for group in groups), "bytes")
        # A text that many rows repeat is stored once, and must stay so.
        leaves = [file.schema.column(at).path for at in range(stated.num_columns)]
        flat = [path for path in leaves if path in file.schema_arrow.names]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
        geo = json.loads((table.schema.metadata or {}).get(b"geo", b"{}"))
        drawn = geo.get("primary_column")
        geometry = shapes.decode(frame.pop(drawn).tolist()) if drawn in frame else None
        crs = _system(geo["columns"][drawn]) if geometry else None
    except InputError:
        raise
    except Exception as error:  # Arrow reports damage with many types
        raise InputError(
            f"{where}: not a readable Parquet file ({error}). Export it again."
        ) from None
    grid = frame_grid(frame, layout, options, where, geometry)
    grid.crs = crs
    return grid


def _system(column: dict[str, Any]) -> str | None:
    code = (column.get("crs") or {}).get("id")
    return f"{code['authority']}:{code['code']}" if code else None
