"""Parquet and GeoParquet, through Apache Arrow."""

import json
from typing import Any

from tollwise.io.sources.files import File, Format
from tollwise.io.sources.paths import reporting_damage
from tollwise.io.tabular import shapes
from tollwise.io.tabular.frames import frame_grid
from tollwise.io.tabular.grid import Grid, check_table_size
from tollwise.model.errors import InputError
from tollwise.model.limits import check_size

_BYTES_PER_CELL = 16  # a number, once in Arrow and once in pandas


def _table(file: File) -> Grid:
    """The table, as a DataFrame would give it. Its stated size is checked before it is unpacked."""
    data, where = file.data, file.where
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise InputError(
            f'{where} is a Parquet file, which needs the extra "parquet" ({error}). '
            'In Tollwise\'s folder, run: pip install ".[parquet]"'
        ) from None
    with reporting_damage(where, "not a readable Parquet file", "Export it again."):
        reader = pq.ParquetFile(pa.BufferReader(data))
        stated = reader.metadata
        groups = [stated.row_group(number) for number in range(stated.num_row_groups)]
        rows = max(stated.num_rows, sum(group.num_rows for group in groups))
        check_table_size(where, rows, stated.num_columns, file.layout, _BYTES_PER_CELL)
        check_size(f"{where}, unpacked", sum(group.total_byte_size for group in groups), "bytes")
        # A text that many rows repeat is stored once, and must stay so.
        leaves = [reader.schema.column(at).path for at in range(stated.num_columns)]
        flat = [path for path in leaves if path in reader.schema_arrow.names]
        reader = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat)
        table = reader.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
        geo = json.loads((table.schema.metadata or {}).get(b"geo", b"{}"))
        drawn = geo.get("primary_column")
        geometry = shapes.decode(frame.pop(drawn).tolist()) if drawn in frame else None
        crs = _system(geo["columns"][drawn]) if geometry else None
    grid = frame_grid(frame, where, file.layout, file.options.columns, geometry)
    grid.crs = crs
    return grid


def _system(column: dict[str, Any]) -> str | None:
    code = (column.get("crs") or {}).get("id")
    return f"{code['authority']}:{code['code']}" if code else None


FORMAT = Format(signatures=(b"PAR1",), tables=_table)
