"""OMX, the Open Matrix format: HDF5 with matrices in `/data` and zone labels in `/lookup`."""

import io
from typing import Any

import h5py

from tollwise.io.trips import TripFile, from_array
from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import check_size


def read_trips(data: bytes, where: str, matrix: str | None, lookup: str | None) -> TripFile:
    """Read one matrix. It and its lookup need naming only where the file has several."""
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            values = _choose(file, "data", "matrix", matrix, where)
            if values is None:
                raise InputError(f"{where} has no matrix under /data. Export it again as OMX.")
            labels = _choose(file, "lookup", "lookup", lookup, where)
            zones = None
            if labels is not None:
                zones = [z.decode() if isinstance(z, bytes) else z for z in labels.tolist()]
            return from_array(where, values, zones)
    except InputError:
        raise
    except Exception as error:  # h5py reports damage with many types
        raise InputError(f"{where}: not a readable OMX file ({error}). Export it again.") from None


def _choose(file: h5py.File, group: str, setting: str, name: str | None, where: str) -> Any:
    names = list(file[group]) if group in file else []
    if name is not None and name not in names:
        raise InputError(f"{where} has no {setting} {name!r}. {suggest(name, names)}")
    if name is None and len(names) > 1:
        raise InputError(
            f"{where} holds {', '.join(names)}. Choose one under [[demand]]: "
            f'{setting} = "{names[0]}".'
        )
    if not names:
        return None
    dataset = file[group][name or names[0]]
    check_size(where, max(dataset.shape), "zones")
    check_size(where, dataset.size, "cells")
    return dataset[()]
