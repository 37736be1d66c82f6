"""Recognise formats that Tollwise does not read, and tell the user how to export from each.

A file is checked here before it is read as delimited text or as a workbook. Each piece of advice
below completes the sentence "this format is ...".
"""

import re

from tollwise.core.errors import InputError

_EMME = (
    "Emme's. Export links with Modeller's shapefile tool or a link worksheet saved as CSV, and "
    "matrices as OMX."
)
_VISUM = (
    "Visum's. Export links as a shapefile, or save the list of links as CSV with a plain header; "
    "save matrices as OMX."
)
_CUBE = (
    "one of Cube's binary files. Write links and nodes as DBF or shapefiles with the NETWORK "
    "program, and matrices as OMX or CSV."
)
_TRANSCAD = "TransCAD's. Export layers as shapefiles or their tables as CSV, and matrices as OMX."

_GIS = "a GIS database that is not read. Export its layers as a GeoPackage."

# Each pattern is searched for in the first bytes of a file, and the first to match is used.
_BY_CONTENT = (
    (rb"(?m)^t +(nodes|links|matrices|turns)\b", _EMME),
    (rb"\A\W{0,4}\$(VISION|VERSION|[VOE][A-Z]*(;|\s))", _VISUM),
    (rb"\A.{0,8}(NET|MAT) PGM=", _CUBE),
    (
        rb"(?s)\A\W{0,4}<.*(<|DOCTYPE )(network|population|plans)\b",
        "MATSim's XML. Write its links as CSV or a shapefile, with length, free_speed (in m/s) and "
        "capacity; and count the plans' trips by zone.",
    ),
    (
        rb"(?s)\A\W{0,4}<.*<osm\b|\A.{0,20}OSMHeader",
        "OpenStreetMap's, with no capacities. Convert it with osm2gmns or AequilibraE.",
    ),
    (rb"\A(fgb\x03|.{4}Standard (Jet|ACE) DB)", _GIS),
    (rb"\AARROW1", "Arrow's Feather. Save it as Parquet."),
    (rb"\A\x93NUMPY", "NumPy's. Save it as OMX, or give the array to tollwise.build."),
    (rb"\A\W{0,4}<\?xml", "XML, which is not read. Export its tables as CSV."),
    (
        rb"\A(7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar)",
        "an archive, but no zip. Unpack it.",
    ),
)
# These endings of a name count only for a binary file, since text files use some of them too.
_BY_SUFFIX = {
    **dict.fromkeys((".emx", ".nwp", "emmebank"), _EMME),
    ".ver": _VISUM,
    ".gdbtable": _GIS,
    **dict.fromkeys((".net", ".mat"), _CUBE),
    **dict.fromkeys((".dbd", ".bin", ".cdf"), _TRANSCAD),
    ".mtx": "TransCAD's or Visum's binary matrix. Export it as OMX.",
    ".aem": "AequilibraE's own kind of matrix. Export it as OMX.",
}


def refuse_foreign(data: bytes, where: str, name: str) -> None:
    """Raise an error if a file's contents or its `name` show a format that is not read."""
    start = data[:2000]
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):  # UTF-16, which has a zero beside each letter
        start = start.replace(b"\0", b"")
    advice = [text for pattern, text in _BY_CONTENT if re.search(pattern, start)]
    if b"\0" in start:
        advice += [text for end, text in _BY_SUFFIX.items() if name.endswith(end)]
    if advice:
        raise InputError(f"{where}: this format is {advice[0]}")
