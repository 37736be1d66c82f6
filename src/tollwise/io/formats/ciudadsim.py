"""Read CiudadSim's `.net` files, which hold links, nodes and trips.

CiudadSim is a traffic toolbox for Scilab, and its files are in Scilab's old binary `save` format. A
file holds one variable: a name, and then a value. Each value starts with a code for its type. A
typed list is Scilab's record, and its first item names the type and then the fields.
"""

import contextlib
import string
from typing import Any

import numpy as np

from tollwise.core.errors import InputError
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.trips import TripFile, read_long
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import TRIPS
from tollwise.io.tabular.grid import Grid

_NAME_BYTES = 24  # The variable's name takes this many bytes at the start of the file.
_TYPED_LIST = 16  # This is the code for a typed list.
# Scilab stores a character as its position here, which is negative for a capital.
_ALPHABET = string.digits + string.ascii_lowercase + "_"


def _is_ciudadsim(file: File) -> bool:
    """Return whether the file holds a Scilab variable that is a typed list."""
    return file.data[_NAME_BYTES : _NAME_BYTES + 4] == _TYPED_LIST.to_bytes(4, "little")


def _links(file: File) -> Grid:
    """Return the links. The time at flow `x` is `t0 + c x + m x**b`, where `c` or `m` is zero."""
    net, where = _Reader(file), file.where
    (model,) = net.fields("gp", "lpf_model")
    if model.tolist() != [6]:
        raise InputError(
            f"{where}: lpf_model {' '.join(f'{number:g}' for number in model)} is not supported, "
            "only model 6 (polynomial times). Give the links as a table instead."
        )
    tail, head = net.fields("links", "tail", "head")
    (curves,) = net.fields("links", "lpf_data")
    if len(curves) != 4 * len(tail):
        raise InputError(f"{where}: lpf_data needs four rows (t0, c, m, b) and a column a link.")
    time, linear, factor, power = curves.reshape(-1, 4).T
    if (mixed := (linear != 0) & (factor != 0)).any():
        raise InputError(
            f"{where}: link {np.argmax(mixed) + 1} has both a linear term c and a power term m, "
            "which is not supported. Split it into two links in a table."
        )
    header = ["from_node", "to_node", "free_flow_time", "coefficient", "power"]
    columns = [tail, head, time, factor + linear, np.where(factor != 0, power, 1)]
    return Grid.of_columns(where, header, columns)


def _nodes(file: File, audit: Audit) -> Grid:
    x, y = _Reader(file).fields("nodes", "x", "y")
    return Grid.of_columns(file.where, ["node_id", "x", "y"], [np.arange(1, len(x) + 1), x, y])


def _trips(file: File, spec: DemandSpec, audit: Audit) -> TripFile:
    columns = _Reader(file).fields("demands", "tail", "head", "demand")
    return read_long(Grid.of_columns(file.where, TRIPS.required, columns).table(TRIPS))


class _Reader:
    """Parses the file's one variable into nested dictionaries of flat arrays."""

    def __init__(self, file: File) -> None:
        self._data, self._where = file.data, file.where
        self._offset = _NAME_BYTES  # the next byte to read
        self._root = self._value(depth=0)

    def fields(self, record: str, *names: str) -> list[Any]:
        """Return some numeric fields of one record, which must all have the same length."""
        with contextlib.suppress(AttributeError, LookupError, TypeError):
            columns = [self._root[record][name] for name in names]
            if len({column.size for column in columns}) == 1:
                return columns
        raise self._damaged(f"{record} lacks {', '.join(names)}")

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._where}: not a whole CiudadSim network ({cause}). Copy it again.")

    def _take(self, count: int, dtype: str = "<i4") -> Any:
        """Return the next `count` numbers: a list of integers, or an array of another `dtype`."""
        end = self._offset + count * np.dtype(dtype).itemsize
        if count < 0 or end > len(self._data):
            raise self._damaged(f"it ends early, at byte {self._offset}")
        values = np.frombuffer(self._data, dtype, count, self._offset)
        self._offset = end
        return values if dtype != "<i4" else values.tolist()

    def _value(self, depth: int) -> Any:
        """Return the next value, which lies inside `depth` lists."""
        (kind,) = self._take(1)
        if kind == 1:  # a matrix of numbers
            rows, columns, imaginary = self._take(3)
            if imaginary:
                raise self._damaged("complex numbers are not supported")
            return self._take(rows * columns, "<f8")
        if kind == 4:  # a matrix of booleans
            rows, columns = self._take(2)
            return self._take(rows * columns)
        if kind == 10:  # a matrix of strings: where each one starts, and then all the characters
            rows, columns, _ = self._take(3)
            offsets = self._take(max(rows * columns, 0) + 1)
            codes = self._take(offsets[-1] - 1)
            text = "".join(_ALPHABET[abs(code)] if abs(code) < 37 else "?" for code in codes)
            return [text[offsets[i] - 1 : offsets[i + 1] - 1][:99] for i in range(len(offsets) - 1)]
        # This is a plain list (15), or a kind of record. The limit on depth keeps a damaged file
        # from exhausting Python's stack.
        if kind in (15, _TYPED_LIST, 17) and depth < 10:
            offsets = self._take(self._take(1)[0] + 1)
            filled = np.diff(offsets) != 0
            items = [self._value(depth + 1) if present else None for present in filled]
            if kind == 15 or not items or not isinstance(items[0], list):
                return items
            return dict(zip(map(str, items[0][1:]), items[1:], strict=False))
        raise self._damaged(f"Scilab type {kind} is not supported")


FORMAT = Format(resembles=_is_ciudadsim, tables=_links, nodes=_nodes, trips=_trips)
