"""CiudadSim `.net` files: links, nodes and demand in Scilab's old binary `save` format."""

import string
from typing import Any

import numpy as np

from tollwise.io.schema import DemandSpec
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.trips import TripFile, read_long
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import TRIPS
from tollwise.io.tabular.grid import Grid
from tollwise.model.errors import InputError

_NAME_BYTES = 24
_TYPED_LIST = 16
_ALPHABET = string.digits + string.ascii_lowercase + "_"


def _is_ciudadsim(file: File) -> bool:
    """Return whether the file holds a Scilab variable that is a typed list."""
    return file.data[_NAME_BYTES : _NAME_BYTES + 4] == _TYPED_LIST.to_bytes(4, "little")


def _links(file: File) -> Grid:
    """Read the links. Time is `t0 + c x + m x**b`, with one of `c` and `m` zero."""
    net, where = _Reader(file.data, file.where), file.where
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
    if (both := (linear != 0) & (factor != 0)).any():
        raise InputError(
            f"{where}: link {np.argmax(both) + 1} has both a linear term c and a power term m, "
            "which is not supported. Split it into two links in a table."
        )
    columns = {
        "from_node": tail,
        "to_node": head,
        "free_flow_time": time,
        "coefficient": np.where(factor != 0, factor, linear),
        "power": np.where(factor != 0, power, 1),
    }
    return _grid(where, columns)


def _nodes(file: File, audit: Audit) -> Grid:
    x, y = _Reader(file.data, file.where).fields("nodes", "x", "y")
    return _grid(file.where, {"node_id": np.arange(1, len(x) + 1), "x": x, "y": y})


def _trips(file: File, spec: DemandSpec, audit: Audit) -> TripFile:
    columns = _Reader(file.data, file.where).fields("demands", "tail", "head", "demand")
    grid = _grid(file.where, dict(zip(TRIPS.required, columns, strict=True)))
    return read_long(grid.table(TRIPS))


def _grid(where: str, columns: dict[str, Any]) -> Grid:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Grid.of(where, [list(columns), *rows], first_row=0)


class _Reader:
    """The file's one variable, as nested dictionaries of flat arrays."""

    def __init__(self, data: bytes, where: str) -> None:
        self._data, self._where, self._at = data, where, _NAME_BYTES
        self._root = self._value(depth=0)

    def fields(self, record: str, *names: str) -> list[Any]:
        """Numeric fields of one record, all of one length."""
        try:
            found = [self._root[record][name] for name in names]
            if len({column.size for column in found}) == 1:
                return found
        except (AttributeError, IndexError, KeyError, TypeError):
            pass
        raise self._damaged(f"{record} lacks {', '.join(names)}")

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._where}: not a whole CiudadSim network ({cause}). Copy it again.")

    def _take(self, count: int, dtype: str = "<i4") -> Any:
        end = self._at + count * np.dtype(dtype).itemsize
        if count < 0 or end > len(self._data):
            raise self._damaged(f"it ends early, at byte {self._at}")
        values = np.frombuffer(self._data, dtype, count, self._at)
        self._at = end
        return values if dtype != "<i4" else values.tolist()

    def _value(self, depth: int) -> Any:
        (kind,) = self._take(1)
        if kind == 1:
            rows, columns, imaginary = self._take(3)
            if imaginary:
                raise self._damaged("complex numbers are not supported")
            return self._take(rows * columns, "<f8")
        if kind == 4:
            rows, columns = self._take(2)
            return self._take(rows * columns)
        if kind == 10:
            rows, columns, _ = self._take(3)
            offsets = self._take(max(rows * columns, 0) + 1)
            codes = self._take(offsets[-1] - 1)
            text = "".join(_ALPHABET[abs(code)] if abs(code) < 37 else "?" for code in codes)
            return [text[offsets[i] - 1 : offsets[i + 1] - 1][:99] for i in range(len(offsets) - 1)]
        if kind in (15, _TYPED_LIST, 17) and depth < 10:
            offsets = self._take(self._take(1)[0] + 1)
            filled = np.diff(offsets) != 0
            items = [self._value(depth + 1) if present else None for present in filled]
            if kind == 15 or not items or not isinstance(items[0], list):
                return items
            return dict(zip(map(str, items[0][1:]), items[1:], strict=False))
        raise self._damaged(f"Scilab type {kind} is not supported")


FORMAT = Format(resembles=_is_ciudadsim, tables=_links, nodes=_nodes, trips=_trips)
