"""Teach Numba to pass a large named tuple to compiled functions (kernels) as one pointer.

Numba passes a tuple by value, as seven or more words for each of its arrays. The solver's state
has some sixty arrays, and copying them from call to call made up half of all the code to compile.
A tuple marked `by_reference` is laid out in memory once, as Python calls a kernel, and from there
on it is one pointer.

The layout is a run of 64-bit *words*, with the fields in order. A number takes one word, an array
takes the words of Numba's structure for it, and an inner tuple is laid out in place. `Reference` is
the type, `_lay_out` writes the words, and `_read_field` reads them.

Kernels can read such a tuple's fields, but cannot make, unpack or return one. Its arrays are
borrowed from the caller and count no references, so a kernel must not return a view of one either.
"""

import ctypes
import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import _helperlib, types
from numba.core import cgutils, datamodel
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np.numpy_support import as_dtype

_WORD = ir.IntType(64)
# Numba's structure for an array has its count of items, its item size, the address of its data and
# the start of its shape in these words. The strides follow the shape.
_ITEMS, _ITEM_SIZE, DATA, SHAPE = 2, 3, 4, 5


def check_array_layout() -> None:
    """Raise an error unless Numba keeps the parts of an array in the places named above.

    Wrong places would make kernels read the wrong memory. Both of Numba's structures are checked:
    the one in compiled code, and the one that its C function fills from a NumPy array.
    """
    model = datamodel.default_manager.lookup(types.Array(types.float64, 2, "C"))
    places = map(model.get_field_position, ["nitems", "itemsize", "data", "shape", "strides"])
    in_compiled_code = list(places) == [_ITEMS, _ITEM_SIZE, DATA, SHAPE, SHAPE + 1]

    sample, words = np.zeros((3, 5)), (ctypes.c_int64 * 64)()  # with room for a longer structure
    adapt = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    adapt(vars(_helperlib)["c_helpers"]["adapt_ndarray"])(sample, words)
    actual = [words[_ITEMS], words[_ITEM_SIZE], words[DATA], *words[SHAPE : SHAPE + 4]]
    expected = [sample.size, sample.itemsize, sample.ctypes.data, *sample.shape, *sample.strides]
    if not in_compiled_code or actual != expected or any(words[SHAPE + 4 :]):
        raise RuntimeError("Numba lays out an array in an unexpected way")


class Reference(types.Type):  # type: ignore[misc]
    """A pointer to a run of words. The fields are arrays, integers and other such tuples."""

    def __init__(self, kind: str, fields: dict[str, Any]) -> None:
        self.fields, self.starts, self.words = fields, {}, 0
        for name, field in fields.items():
            self.starts[name] = self.words
            self.words += _words(field)
        super().__init__(f"{kind}{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


def _words(field: Any) -> int:
    """Return how many words a field of this Numba type takes."""
    if isinstance(field, Reference):
        return field.words
    if isinstance(field, types.Array):
        return int(SHAPE + 2 * field.ndim)
    if field not in (types.int64, types.float64):
        raise TypeError(f"a tuple that is passed by reference cannot hold {field}")
    return 1


def pass_by_reference(kind: type) -> None:
    """Tell Numba that every instance of a `NamedTuple` class is a `Reference`."""

    def type_of(value: Any, context: Any) -> Reference:
        fields = {name: typeof_impl(item, context) for name, item in value._asdict().items()}
        return Reference(kind.__name__, fields)

    typeof_impl.register(kind)(type_of)


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    """Tells Numba's type inference the type of each field of a `Reference`."""

    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.fields.get(name)


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, reference: Reference, words: Any, name: str) -> Any:
    """Emit the code that reads one field of a reference.

    An array is rebuilt from its words. Its item size, and the stride of a plain vector, are given
    as constants, so that LLVM can use them.
    """
    field, start = reference.fields[name], reference.starts[name]
    if isinstance(field, Reference):
        return builder.gep(words, [_WORD(start)], inbounds=True)

    def read(offset: int, kind: Any = _WORD) -> Any:
        """Emit a load of one word, marked as unchanging so that it may stay in a register."""
        place = builder.gep(words, [_WORD(start + offset)], inbounds=True)
        word = builder.load(builder.bitcast(place, kind.as_pointer()))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    layout = context.get_value_type(field)
    if not isinstance(field, types.Array):
        return read(0, layout)
    array = builder.insert_value(layout(None), read(DATA, layout.elements[DATA]), DATA)
    size = _WORD(as_dtype(field.dtype).itemsize)
    array = builder.insert_value(array, size, _ITEM_SIZE)
    for axis in range(field.ndim):
        items = read(SHAPE + axis)
        stride = size if (field.ndim, field.layout) == (1, "C") else read(SHAPE + field.ndim + axis)
        array = builder.insert_value(array, items, [SHAPE, axis])
        array = builder.insert_value(array, stride, [SHAPE + 1, axis])
    return builder.insert_value(array, items if field.ndim == 1 else read(_ITEMS), _ITEMS)


@unbox(Reference)  # type: ignore[untyped-decorator]
def _lay_out(reference: Reference, value: Any, c: Any) -> Any:
    """Emit the code that writes a Python tuple's words on the stack, as Python calls a kernel.

    The types have been checked by then, so nothing can fail.
    """
    builder, python = c.builder, c.pyapi
    space = cgutils.alloca_once(builder, _WORD, size=reference.words)
    adapt = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(ir.IntType(32), [python.pyobj, python.voidptr]),
        "numba_adapt_ndarray",
    )

    def fill(kind: Reference, source: Any, start: int) -> None:
        for position, (name, field) in enumerate(kind.fields.items()):
            item, offset = python.tuple_getitem(source, position), start + kind.starts[name]
            if isinstance(field, Reference):
                fill(field, item, offset)
                continue
            place = builder.gep(space, [_WORD(offset)])
            if isinstance(field, types.Array):
                builder.call(adapt, [item, builder.bitcast(place, python.voidptr)])
            else:
                builder.store(builder.bitcast(c.unbox(field, item).value, _WORD), place)

    fill(reference, value, 0)
    return NativeValue(space)
