"""Write matrices as OMX, version 0.2. `omx.py` reads the format."""

import io
from collections.abc import Mapping

import h5py
import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError
from tollwise.model.wording import printable


def omx_file(zones: list[str], matrices: Mapping[str, Floats]) -> bytes:
    """Square matrices, with the lookup `zone`: whole numbers if all its ids are, and else text."""
    # In the name of an HDF5 dataset, a "/" would begin a group and a NUL would end the name.
    names = {printable(name).replace("/", "_"): matrix for name, matrix in matrices.items()}
    if len(names) < len(matrices):
        raise InputError(
            'two skims would have the same name in OMX, where "/" becomes "_". Rename a class or a '
            "period."
        )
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
        small = numbered and lookup.max() < 2**31  # as most files have them
        file.create_group("lookup").create_dataset(
            "zone", data=lookup.astype(np.int32) if small else lookup
        )
    return content.getvalue()
