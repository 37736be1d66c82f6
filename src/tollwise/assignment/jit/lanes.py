"""Vector operations for kernels, which treat 16 origins in one instruction.

The origin-based solver keeps its origins in *blocks* of `LANES`. A *vector* holds one float for
each origin of a block, and an origin's place in it is its *lane*. A *mask* is an integer with one
bit for each lane. Kernels import this module as `v`. They `load` a vector from a row of an array,
work on it with the operations at the end of this file, and `store` it. Python cannot call these.

Numba vectorises loops only when it can prove it safe, which it cannot for indexed rows. So each
operation is an *intrinsic*: a function that takes the types of the arguments, and returns a
signature and a function that emits LLVM's instructions. LLVM fits those to any processor.

The plain and the tuned compiler share this file, so it keeps to Numba's public interface for
extensions.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

# A block has this many origins. Stored masks are 16 bits wide, so it cannot have more.
LANES = 16

_INDEX = ir.IntType(32)
_ADDRESS = ir.IntType(8).as_pointer()
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    """Numba's type for a vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to hold a vector as one LLVM value."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_V, _MASK = _Lanes(), types.int64


def _row(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    """Emit the address of a row. NUMBA_BOUNDSCHECK=1 applies to the row."""
    if (array_type.dtype, array_type.ndim, array_type.layout) != (types.float64, 2, "C"):
        raise TypeError(f"lanes are the rows of a C-ordered table of floats, not of {array_type}")
    parts = cgutils.create_struct_proxy(array_type)(context, builder, value=array)
    if numba.config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(parts.shape, 0))
    return builder.gep(parts.data, [builder.mul(row, row.type(LANES))])


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, row: Any) -> Any:
    """Return one row of a C-ordered array with `LANES` columns, as a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _row(context, builder, array, args[0], args[1])
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=8)

    return _V(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite one row of such an array with a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _row(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(start, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _V), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Ask for a row to be brought into the processor's cache. It may lie past the array's end.

    For an array of one dimension, the 128 bytes from that entry on are asked for.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.create_struct_proxy(array)(context, builder, value=args[0])
        entry = builder.mul(args[1], args[1].type(1 if array.ndim == 1 else LANES))
        start = builder.bitcast(builder.gep(parts.data, [entry]), _ADDRESS)
        hint = ir.FunctionType(ir.VoidType(), [_ADDRESS, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=hint)
        # A cache line has 64 bytes. The three flags mean: to read, to keep close, and as data.
        for line in (0, 64):
            address = builder.gep(start, [_INDEX(line)])
            builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def masks_with(_: Any, masks: Any, start: Any, lane: Any) -> Any:
    """Return a bit for each of the `LANES` masks from `start` on, set if that mask has a lane.

    The caller must see that the array is long enough.
    """
    if (masks.dtype, masks.ndim, masks.layout) != (types.uint16, 1, "C"):
        raise TypeError(f"stored masks are a contiguous run of 16-bit integers, not {masks}")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = ir.IntType(LANES)
        run = ir.VectorType(mask, LANES)
        data = cgutils.create_struct_proxy(masks)(context, builder, value=args[0]).data
        values = builder.load(
            builder.bitcast(builder.gep(data, [args[1]]), run.as_pointer()), align=2
        )
        bit = builder.shl(mask(1), builder.trunc(args[2], mask))
        bits = _shuffle(builder, builder.insert_element(run(None), bit, _INDEX(0)), [0] * LANES)
        has_lane = builder.icmp_unsigned("!=", builder.and_(values, bits), run(None))
        return builder.zext(builder.bitcast(has_lane, mask), ir.IntType(64))

    return _MASK(masks, types.intp, types.intp), emit


def _operation(signature: Any, build: Callable[..., Any]) -> Any:
    """Return an intrinsic of one or two arguments, whose instructions `build` emits."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return build(builder, *args)

    def unary(_: Any, a: Any) -> Any:
        return signature, emit

    def binary(_: Any, a: Any, b: Any) -> Any:
        return signature, emit

    return intrinsic(unary if len(signature.args) == 1 else binary)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit a vector of the lanes that `order` lists."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _splat(builder: Any, value: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * LANES)


def _across(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Return a builder that combines the two halves of a vector until one lane is left."""

    def build(builder: Any, vector: Any) -> Any:
        half = LANES // 2
        while half:
            low, high = (
                _shuffle(builder, vector, [*range(start, start + half)]) for start in (0, half)
            )
            vector, half = combine(builder, low, high), half // 2
        return builder.extract_element(vector, _INDEX(0))

    return build


def _above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _only(builder: Any, mask: Any, vector: Any) -> Any:
    bits = builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _BITS)
    return builder.select(bits, vector, _VECTOR(None))


def _pick(comparison: str) -> Callable[..., Any]:
    """Return a builder that takes `a` in the lanes where `a <comparison> b`, and else `b`."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


splat = _operation(_V(types.float64), _splat)  # the same number in every lane
total = _operation(types.float64(_V), _across(ir.IRBuilder.fadd))  # the sum over lanes
lowest = _operation(types.float64(_V), _across(_pick("<")))  # the least of the lanes
add = _operation(_V(_V, _V), ir.IRBuilder.fadd)
sub = _operation(_V(_V, _V), ir.IRBuilder.fsub)
mul = _operation(_V(_V, _V), ir.IRBuilder.fmul)
div = _operation(_V(_V, _V), ir.IRBuilder.fdiv)
least = _operation(_V(_V, _V), _pick("<"))
most = _operation(_V(_V, _V), _pick(">"))
above = _operation(_MASK(_V, _V), _above)  # the mask of lanes where a > b
only = _operation(_V(_MASK, _V), _only)  # zero outside a mask
count = _operation(_MASK(_MASK), ir.IRBuilder.ctpop)  # how many lanes a mask has
# This gives the lowest lane whose bit is set in a mask.
first_lane = _operation(_MASK(_MASK), lambda builder, mask: builder.cttz(mask, ir.IntType(1)(0)))
