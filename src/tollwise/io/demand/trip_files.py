"""Open the file, table or array of one class's trips."""

import numpy as np

from tollwise.io.schema import DemandSpec
from tollwise.io.sources.files import open_file
from tollwise.io.sources.paths import Store
from tollwise.io.sources.trips import TripFile, from_array, read_trips
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import TRIPS
from tollwise.model.errors import InputError


def read_trip_file(store: Store, spec: DemandSpec, audit: Audit) -> TripFile:
    """Return one class's trips."""
    if isinstance(spec.trips, np.ndarray) and spec.trips.dtype.names is None:
        _refuse_rows(spec, "an array")
        return from_array("the trips array", spec.trips)
    file = open_file(store, spec.trips, TRIPS, spec, "demand", "trips")
    if file.format.trips is None:
        return read_trips(file.grid(), spec, audit)
    _refuse_rows(spec, file.where)
    assert isinstance(file.options, DemandSpec)
    return file.format.trips(file, file.options, audit)


def _refuse_rows(spec: DemandSpec, what: str) -> None:
    if spec.rows:
        raise InputError(f"[[demand]]: rows chooses from a table, and not from {what}. Remove it.")
