"""Quicker ways through Numba's type inference and code generation, with the same results.

Most of a kernel (a compiled function of the solver) is arithmetic on single elements of arrays.
Numba treats each such operation in full generality, which is a third of the time that it takes to
compile a kernel. The tuned compiler uses `RememberingContext` to infer types, and `DirectLowering`
to *lower* the function, which is Numba's word for emitting LLVM's instructions.
"""

from typing import Any

from numba import types
from numba.core import cgutils, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from tollwise.assignment.jit.tuned.references import DATA, SHAPE, Reference

_resolved: dict[Any, Any] = {}  # signatures, by operation and types of arguments


class RememberingContext:
    """Wraps Numba's typing context, and remembers the signature that each operation resolves to.

    Numba would otherwise go through all its rules at each `+` and `[]`.
    """

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if key not in _resolved:
            _resolved[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _resolved[key]


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Numba's lowering, with direct access to single elements of arrays."""

    def extract_function_arguments(self) -> Any:
        """Mark each tuple passed by reference as safe to read, so that reads can leave loops."""
        arguments = super().extract_function_arguments()
        for argument, kind in zip(arguments, self.fndesc.argtypes, strict=True):
            if isinstance(kind, Reference):
                argument.attributes.dereferenceable, argument.attributes.align = 8 * kind.words, 8
        return arguments

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(result, expr, array, index, signature)
        element = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, element, address)
        return self.context.cast(self.builder, value, element, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        element = self.typeof(array.name).dtype
        converted = self.context.cast(
            self.builder, self.loadvar(value.name), self.typeof(value.name), element
        )
        return self.context.pack_value(self.builder, element, converted, address)

    def _address(self, array: Any, index: Any) -> Any:
        """Emit the address of one element of a C-ordered array, or else return None.

        Numba handles anything else, such as a slice, and all indexing if bounds are to be checked.
        """
        context, builder = self.context, self.builder
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        axes = list(index_kind) if isinstance(index_kind, types.BaseTuple) else [index_kind]
        if context.enable_boundscheck or not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.ndim) == ("C", len(axes))
            and all(isinstance(axis, types.Integer) for axis in axes)
        ):
            return None
        fields, whole, offset = self.loadvar(array.name), self.loadvar(index.name), None
        places = [whole] if axes == [index_kind] else cgutils.unpack_tuple(builder, whole)
        for axis, (place, integer) in enumerate(zip(places, axes, strict=True)):
            place = context.cast(builder, place, integer, types.intp)
            if integer.signed or axis:
                length = builder.extract_value(fields, [SHAPE, axis])
            if integer.signed:  # a negative index counts from the end
                negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(negative, builder.add(place, length), place)
            offset = builder.add(builder.mul(offset, length), place) if axis else place
        return builder.gep(builder.extract_value(fields, DATA), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    """Reads and writes elements in a few instructions, and leaves the rest to Numba."""

    _name = "tollwise_direct_lowering"
    lowering_class = _Lower
