"""Decode the points and lines that GIS files and columns of geometry hold, for drawing maps.

The result is a `Geometry`, which has a run of points for each row of a table. The parts of a line
are joined in order. WKT and WKB are the standard "well-known" text and binary encodings.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from tollwise.model.network.geometry import Geometry

# In a GeoPackage, WKB follows a header of 8 bytes and a bounding box. This is the box's size in
# bytes, by a code in the header's flags.
_GEOPACKAGE_ENVELOPES = {0: 0, 1: 32, 2: 48, 3: 48, 4: 64}
# A SpatiaLite shape starts with a header of this many bytes, the last of which is "|".
_SPATIALITE_HEADER = 39


def from_points(lines: Sequence[Sequence[Sequence[float]]]) -> Geometry:
    """Return the geometry that has the given list of points for each row."""
    points = np.array([point[:2] for line in lines for point in line], dtype=np.float64)
    return Geometry(np.cumsum([0, *map(len, lines)]), points.reshape(-1, 2))


def decode(cells: Sequence[Any]) -> Geometry:
    """Return the geometry of cells in WKT, WKB, or the encodings of GeoPackage and SpatiaLite.

    A cell that cannot be decoded gets no points.
    """
    import shapely

    texts = np.array([cell if isinstance(cell, str) and cell else None for cell in cells], object)
    blobs = np.array([_wkb(cell) if isinstance(cell, bytes) else None for cell in cells], object)
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(texts, on_invalid="ignore")
        binary = shapely.from_wkb(blobs, on_invalid="ignore")
    shapes = np.where(shapely.is_missing(shapes), binary, shapes)
    points, row = shapely.get_coordinates(shapes, return_index=True)
    return Geometry(np.searchsorted(row, np.arange(len(cells) + 1)), points)


def _wkb(blob: bytes) -> bytes | None:
    """Return a binary shape as plain WKB, or None if it is a damaged SpatiaLite shape."""
    if blob[:2] == b"GP" and len(blob) > 8:
        return blob[8 + _GEOPACKAGE_ENVELOPES.get(blob[3] >> 1 & 7, 0) :]
    if blob[:1] != b"\0" or blob[_SPATIALITE_HEADER - 1 : _SPATIALITE_HEADER] != b"|":
        return blob
    # SpatiaLite's body is that of WKB, but each part starts with a mark in place of a byte order.
    order, body = blob[1:2], bytearray(blob[_SPATIALITE_HEADER:-1])
    uint32 = "<I" if order == b"\1" else ">I"
    try:
        # The thousands say whether points are XY, XYZ, XYM or XYZM. Kind 4 is a set of points, and
        # kind 5 a set of lines. Only those two have parts.
        dimensions, kind = divmod(struct.unpack_from(uint32, body)[0], 1000)
        # The parts follow 4 bytes of kind and 4 of count. Each starts with a mark and its kind (5).
        offset, point_bytes = 8, 8 * (2, 3, 3, 4)[dimensions]
        for _ in range(struct.unpack_from(uint32, body, 4)[0] if kind in (4, 5) else 0):
            body[offset] = order[0]
            count = 1 if kind == 4 else struct.unpack_from(uint32, body, offset + 5)[0]
            offset += (5 if kind == 4 else 9) + count * point_bytes  # a line also states its count
    except (IndexError, struct.error):
        return None
    return order + bytes(body)
