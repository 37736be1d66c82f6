"""Read trips from OMX, the Open Matrix format, and write skims to it.

An OMX file is HDF5 with matrices in the group `/data` and lookups in the group `/lookup`. A lookup
is a list of zone ids that labels a matrix's rows, its columns or both. The scenario's `matrix` and
`lookup` choose among them. h5py is slow to load, so it is imported only when it is needed.
"""

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError, first_few, suggest
from tollwise.core.formatting import printable
from tollwise.core.limits import check_size
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.paths import Place, reporting_damage
from tollwise.io.sources.trips import TripFile, from_array
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.units import stated_hours

_SIDES = ("rows", "columns")


def _trips(file: File, spec: DemandSpec, audit: Audit) -> TripFile:
    """Read one matrix. The scenario must name it, or its lookups, only if there are several."""
    where, missing = file.where, None
    with _opened(file.data, where) as root:
        matrices = _datasets(root, "data")
        if not matrices:
            raise InputError(f"{where} has no matrix under /data. Export it again as OMX.")
        name = _choose(list(matrices), "matrix", spec.matrix, where)
        _account(matrices, [name], "as trips", "the scenario chooses another matrix", where, audit)
        matrix = matrices[name]
        check_size(where, max(matrix.shape), "zones")
        if "NA" in matrix.attrs:  # the value that stands for "no data"
            missing = np.asarray(matrix.attrs["NA"]).astype(np.float64).ravel()[0]
            audit.record(where, "NA", "read", f"{missing:g} is taken as no trips")
        if np.any(matrix.attrs.get("pa-format", 0) not in (0, b"0", "0", b"false", "false")):
            advice = "Rows are read as origins, so convert it first"
            audit.unread(where, "pa-format", "a mark of productions and attractions", advice)
        labels = _labels(root, matrix.shape, spec.lookup, where, audit)
        trips = from_array(where, matrix, labels, missing)
    trips.hours = stated_hours(name)
    return trips


def matrix_names(place: Place) -> list[str]:
    """Return the names of a file's matrices; none if it is damaged."""
    data = place.read()
    with contextlib.suppress(InputError), _opened(data, str(place)) as root:
        return list(_datasets(root, "data"))
    return []


@contextlib.contextmanager
def _opened(data: bytes, where: str) -> Iterator[Any]:
    """Open a file's bytes as HDF5. A failure while it is open is reported as damage."""
    import h5py

    with (
        reporting_damage(where, "not a readable OMX file", "Export it again."),
        h5py.File(io.BytesIO(data), "r") as root,
    ):
        yield root


def _datasets(file: Any, group: str) -> dict[str, Any]:
    return dict(file[group].items()) if group in file else {}


def _labels(
    root: Any, shape: tuple[int, ...], wanted: str | list[str] | None, where: str, audit: Audit
) -> list[list[object]] | None:
    """Return the zones of a matrix's rows and of its columns, or None if the file has no lookup.

    `wanted` is the scenario's `lookup`: one name, or a name for each side. A lookup fits a side if
    it has that side's length, unless its attribute `DIM` ties it to the other side.
    """
    lookups = _datasets(root, "lookup")
    if not lookups and wanted is None:
        return None
    given = [wanted] if isinstance(wanted, str) else wanted or []
    for name in given:
        _choose(list(lookups), "lookup", name, where)
    names = []
    for side, length in enumerate(shape[:2]):
        fitting = [
            name
            for name, lookup in lookups.items()
            if lookup.shape == (length,) and int(np.ravel(lookup.attrs.get("DIM", side))[0]) == side
        ]
        for_side = [given[side]] if len(given) > 1 else given
        asked = [name for name in for_side if name in fitting]
        if not fitting or (given[1:] and not asked):
            raise InputError(
                f"{where}: no lookup{' named' if fitting else ''} labels the matrix's {length:,} "
                f"{_SIDES[side]}. Export it again with one that does."
            )
        if len(asked or fitting) > 1 and given:
            raise InputError(
                f"{where}: lookup {given[0]!r} does not label the {_SIDES[side]}. Name one for "
                f'each side: lookup = ["rows", "columns"], from {first_few(lookups, len(lookups))}.'
            )
        names.append(_choose(asked or fitting, "lookup", None, where))
    if unused := [name for name in given if name not in names]:
        raise InputError(f"{where}: lookup {unused[0]!r} fits neither side of the matrix.")
    _account(lookups, names, "as zones", "another lookup labels the matrix", where, audit)
    labels = [lookups[name][()].tolist() for name in names]
    return [[zone.decode() if isinstance(zone, bytes) else zone for zone in ids] for ids in labels]


def _account(names: Any, read: list[str], use: str, excuse: str, where: str, audit: Audit) -> None:
    """Record that some datasets are read for a `use`, and that the rest have an `excuse`."""
    for name in names:
        if name in read:
            audit.record(where, name, "read", use)
        else:
            audit.record(where, name, "harmless", excuse)


def _choose(names: list[str], setting: str, name: str | None, where: str) -> str:
    """Return the `name` that the scenario's `setting` gives, or else the only one of `names`."""
    if name is not None and name not in names:
        raise InputError(f"{where} has no {setting} {name!r}. {suggest(name, names)}")
    if name is None and len(names) > 1:
        raise InputError(
            f"{where} holds {', '.join(names)}. Choose one under [[demand]]: "
            f'{setting} = "{names[0]}".'
        )
    return name or names[0]


def omx_file(zones: list[str], matrices: Mapping[str, Floats]) -> bytes:
    """Return an OMX file, version 0.2, of some square matrices.

    Its one lookup, `zone`, holds whole numbers if all the zones' ids are such, and otherwise text.
    """
    import h5py

    # In the name of an HDF5 dataset, a "/" would begin a group and a NUL would end the name.
    names = {printable(name).replace("/", "_"): matrix for name, matrix in matrices.items()}
    if len(names) < len(matrices):
        raise InputError(
            'two skims would have the same name in OMX, where "/" becomes "_". Rename a class or a '
            "period."
        )
    # Any number of up to 18 digits fits in an integer of 64 bits.
    numbered = all(zone.isascii() and zone.isdigit() and len(zone) < 19 for zone in zones)
    lookup = np.array([int(zone) if numbered else printable(zone).encode() for zone in zones])
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, dtype=np.int32)
        data = file.create_group("data")
        for name, matrix in names.items():
            # Readers list only chunked matrices. The format recommends zlib at level 1.
            data.create_dataset(
                name, data=matrix, compression="gzip", compression_opts=1, shuffle=True
            )
        small = numbered and lookup.max() < 2**31  # most OMX files have ids of 32 bits
        file["lookup/zone"] = lookup.astype(np.int32) if small else lookup
    return content.getvalue()


FORMAT = Format(signatures=(b"\x89HDF",), trips=_trips)
