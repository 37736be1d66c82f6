"""Read Parquet and GeoParquet files through Apache Arrow, which is an optional dependency.

The file becomes a DataFrame, and is then treated as any table in memory. GeoParquet's metadata
names the column that holds the shapes, and their coordinate system.
"""

import json

from tollwise.core.errors import InputError
from tollwise.core.limits import check_size
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.paths import reporting_damage
from tollwise.io.tabular import shapes
from tollwise.io.tabular.frames import frame_grid
from tollwise.io.tabular.grid import Grid, check_table_size

_BYTES_PER_CELL = 16  # A number takes 8 bytes of memory in Arrow, and 8 more in pandas.


def _table(file: File) -> Grid:
    """Return the file's table. Its stated size is checked before it is unpacked."""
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
        # A text that many rows repeat is stored once. Reading columns as dictionaries keeps it so.
        # Otherwise a small file could fill the memory.
        leaves = [reader.schema.column(i).path for i in range(stated.num_columns)]
        flat = [path for path in leaves if path in reader.schema_arrow.names]
        reader = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat)
        table = reader.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
        geo = json.loads((table.schema.metadata or {}).get(b"geo", b"{}"))
        shape_column = geo.get("primary_column")
        geometry = (
            shapes.decode(frame.pop(shape_column).tolist()) if shape_column in frame else None
        )
        code = (geo["columns"][shape_column].get("crs") or {}).get("id") if geometry else None
        crs = f"{code['authority']}:{code['code']}" if code else None
    grid = frame_grid(frame, where, file.layout, file.options.columns, geometry)
    grid.crs = crs
    return grid


FORMAT = Format(signatures=(b"PAR1",), tables=_table)
