"""One small network, written in each container."""

import bz2
import gzip
import io
import json
import lzma
import sqlite3
import struct
import zipfile

import h5py
import numpy as np
import pandas as pd
import shapefile
import shapely

# The first road is two-way, and slower on the way back. The last runs against its drawing.
ROADS = pd.DataFrame(
    {
        "link_id": [1, 2, 3],
        "a_node": [1, 2, 1],
        "b_node": [2, 3, 3],
        "direction": [0, 1, -1],
        "time_ab": [4.5, 3.0, np.nan],
        "time_ba": [6.0, np.nan, 9.0],
        "capacity": [100, 150, 200],
        "name": ["Pont-l'Évêque", "High Street", ""],
    }
)
LINES = [[(0, 0), (5, 1), (10, 0)], [(10, 0), (10, 10)], [(0, 0), (4, 6), (10, 10)]]
NODES = pd.DataFrame({"node_id": [1, 2, 3], "is_centroid": [1, 0, 1]})
POINTS = [(0, 0), (10, 0), (10, 10)]
PROJECTION = 'PROJCS["NAD83 / Florida East",GEOGCS["NAD83"]]'


def records(table):
    return table.astype(object).where(table.notna(), None).to_dict("records")


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def omx(matrix, **lookups):
    """Each lookup is its labels, or those and its `DIM`."""
    with h5py.File(file := io.BytesIO(), "w") as matrices:
        matrices["data/cars"] = matrix
        for name, lookup in lookups.items():
            matrices[f"lookup/{name}"] = lookup[0] if isinstance(lookup, tuple) else lookup
            if isinstance(lookup, tuple):
                matrices[f"lookup/{name}"].attrs["DIM"] = lookup[1]
    return file.getvalue()


def esri(table=ROADS, shapes=LINES):
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    writer = shapefile.Writer(**parts, encoding="cp1252")
    for name, column in table.items():
        kind = {"i": ("N", 10, 0), "f": ("N", 12, 4)}.get(column.dtype.kind, ("C", 30, 0))
        writer.field(name[:10], *kind)
    for record, shape in zip(records(table), shapes, strict=True):
        writer.record(*record.values())
        writer.line([shape]) if isinstance(shape, list) else writer.point(*shape)
    writer.close()
    files = {f"roads.{suffix}": part.getvalue() for suffix, part in parts.items()}
    return files | {"roads.prj": PROJECTION.encode()}


def geojson():
    features = [
        {"properties": record, "geometry": {"type": "MultiLineString", "coordinates": [line]}}
        for record, line in zip(records(ROADS), LINES, strict=True)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:2236"}}
    return json.dumps({"crs": crs, "features": features}).encode()


def parquet():
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.Table.from_pandas(
        ROADS.assign(shape=[shapely.LineString(line).wkb for line in LINES], bbox=[{"xmin": 0}] * 3)
    )
    crs = {"id": {"authority": "EPSG", "code": 2236}}
    geo = {"primary_column": "shape", "columns": {"shape": {"crs": crs}}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), file := io.BytesIO())
    return file.getvalue()


def database(tables):
    connection = sqlite3.connect(":memory:")
    connection.execute("PRAGMA page_size = 512")
    for name, table in tables.items():
        pd.DataFrame(table).to_sql(name, connection, index=False)
    content = connection.serialize()
    connection.close()
    return content


def _drawn(encode):
    lines, points = map(shapely.LineString, LINES), map(shapely.Point, POINTS)
    return ROADS.assign(geom=list(map(encode, lines))), NODES.assign(geom=list(map(encode, points)))


def geopackage():
    roads, nodes = _drawn(lambda shape: b"GP\0\3" + bytes(36) + shape.wkb)
    system = {"srs_id": [7], "organization": "epsg", "organization_coordsys_id": 2236}
    return database(
        {
            "roads": roads,
            "junctions": nodes,
            "gpkg_spatial_ref_sys": system | {"definition": PROJECTION},
            "gpkg_geometry_columns": {"table_name": ["roads", "junctions"], "srs_id": 7},
        }
    )


def project(**tables):
    """AequilibraE's, with SpatiaLite's geometry."""
    roads, nodes = _drawn(
        lambda shape: b"\0\1" + struct.pack("<i32x", 2236) + b"|" + shape.wkb[1:] + b"\xfe"
    )
    content = {
        "links": roads.assign(modes=["cT", "c", "cw"], lanes_ab=2, lanes_ba=1),
        "nodes": nodes.assign(modes="c"),
        "modes": {"mode_name": ["car", "trucks", "walk"], "mode_id": list("cTw")},
        "link_types": {"link_type": ["default"]},
        "spatial_ref_sys": {"srid": [2236], "auth_name": "epsg", "auth_srid": 2236, "srtext": ""},
        "geometry_columns": {"f_table_name": ["links", "nodes"], "srid": 2236},
    }
    return {
        "project_database.sqlite": database(content | tables),
        "matrices/demand.omx": omx([[0, 30.0], [20, 0]], taz=[1, 3]),
        "matrices/skims.omx": omx([[0, 7.5], [9, 0]], taz=[1, 3]),
    }


def containers():
    """The links alone, or with their nodes, as one file of each kind."""
    wkt = [shapely.LineString(line).wkt for line in LINES]
    text = ROADS.assign(WKT=wkt).to_csv(index=False).encode()
    return {
        "roads.csv": text,
        "roads.csv.gz": gzip.compress(text, mtime=0),
        "roads.csv.bz2": bz2.compress(text, 1),
        "roads.csv.xz": lzma.compress(text),
        "one-file.zip": zipped({"export/roads.csv": text, "export/README.txt": "Roads"}),
        "shapefile.zip": zipped(esri(), zipfile.ZIP_STORED),
        "roads.dbf": esri()["roads.dbf"],
        "roads.geojson": geojson(),
        "roads.parquet": parquet(),
        "roads.gpkg": geopackage(),
        "project.zip": zipped(project()),
        "project.sqlite": project()["project_database.sqlite"],
    }
