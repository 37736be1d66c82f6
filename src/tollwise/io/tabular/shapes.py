"""Points and lines, from the encodings that files use. The parts of a line are joined in order."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from tollwise.model.geometry import Geometry

_GEOPACKAGE_ENVELOPES = {0: 0, 1: 32, 2: 48, 3: 48, 4: 64}  # bytes, by the header's code
_SPATIALITE_HEADER = 39  # bytes before the type, the last of them 0x7C


def from_points(lines: Sequence[Sequence[Sequence[float]]]) -> Geometry:
    """From a list of points for each row."""
    points = np.array([point[:2] for line in lines for point in line], dtype=np.float64)
    return Geometry(np.cumsum([0, *map(len, lines)]), points.reshape(-1, 2))


def decode(cells: Sequence[Any]) -> Geometry:
    """From well-known text or binary, or GeoPackage's or SpatiaLite's. Others get no points."""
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
    if blob[:2] == b"GP" and len(blob) > 8:
        return blob[8 + _GEOPACKAGE_ENVELOPES.get(blob[3] >> 1 & 7, 0) :]
    if blob[:1] != b"\0" or blob[_SPATIALITE_HEADER - 1 : _SPATIALITE_HEADER] != b"|":
        return blob
    # SpatiaLite's body is that of WKB, but each part starts with a mark in place of a byte order.
    order, body = blob[1:2], bytearray(blob[_SPATIALITE_HEADER:-1])
    whole = "<I" if order == b"\1" else ">I"
    try:
        flavour, kind = divmod(struct.unpack_from(whole, body)[0], 1000)
        at, point = 8, 8 * (2, 3, 3, 4)[flavour]
        for _ in range(struct.unpack_from(whole, body, 4)[0] if kind in (4, 5) else 0):
            body[at] = order[0]
            count = 1 if kind == 4 else struct.unpack_from(whole, body, at + 5)[0]
            at += (5 if kind == 4 else 9) + count * point  # a line also states its count
    except (IndexError, struct.error):
        return None
    return order + bytes(body)
