"""A contiguous array as a kernel sees it through a `Struct`: an address and a shape, no more.

numba's own arrays also carry strides and owners, and wrap negative indices. In the solver, with
its many short loops, that made up half of the code to compile. A view takes whole numbers from zero
up, then perhaps one slice without a step, and has ``size``, ``shape``, ``flat`` and a length.
Indices are checked only under ``NUMBA_BOUNDSCHECK=1``.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from xemos.numeric.compiling import typed_as


class ViewType(types.Type):
    """The type of a view with this element type and number of axes."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"view({dtype}, {ndim}d)")


@register_model(ViewType)
class _AddressAndShape(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        address = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(
            manager, kind, ir.LiteralStructType([address, *[cgutils.intp_t] * kind.ndim])
        )


def new_view(builder: Any, address: Any, shape: Sequence[Any]) -> Any:
    """The view with these parts, which are values in the code that is being built."""
    parts = [address, *shape]
    view = ir.LiteralStructType([part.type for part in parts])(ir.Undefined)
    for place, part in enumerate(parts):
        view = builder.insert_value(view, part, place)
    return view


def address_of(builder: Any, view: Any) -> Any:
    """Where a view's first element lies."""
    return builder.extract_value(view, 0)


def _shape_of(builder: Any, kind: ViewType, view: Any) -> list[Any]:
    return [builder.extract_value(view, 1 + axis) for axis in range(kind.ndim)]


def _result_of(kind: Any, index: Any) -> Any:
    """The type that indexing gives, or None if a view cannot be indexed so."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not isinstance(kind, ViewType) or not 0 < len(parts) <= kind.ndim:
        return None
    numbers = parts[:-1] if parts[-1] == types.slice2_type else parts
    if any(types.unliteral(part) != types.intp for part in numbers):
        return None
    return (
        kind.dtype if len(numbers) == kind.ndim else ViewType(kind.dtype, kind.ndim - len(numbers))
    )


@typed_as(operator.getitem)
def _type_of_get(kind: Any, index: Any) -> Any:
    result = _result_of(kind, index)
    return None if result is None else result(kind, index)


@typed_as(operator.setitem)
def _type_of_set(kind: Any, index: Any, _value: Any) -> Any:
    element = _result_of(kind, index)
    is_element = isinstance(element, types.Number | types.Boolean)
    return types.void(kind, index, element) if is_element else None


@typed_as(len)
def _type_of_length(kind: Any) -> Any:
    return types.intp(kind) if isinstance(kind, ViewType) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ViewType

    def generic_resolve(self, kind: ViewType, name: str) -> Any:
        shape, flat = types.UniTuple(types.intp, kind.ndim), ViewType(kind.dtype, 1)
        return {"size": types.intp, "shape": shape, "flat": flat}.get(name)


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address and the shape of what an index selects from a view."""
    (kind, index_kind), (view, index) = kinds, values
    parts = [(index_kind, index)]
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(index_kind, cgutils.unpack_tuple(builder, index), strict=True))
    shape, offset, left = _shape_of(builder, kind, view), None, []
    for axis, length in enumerate(shape):
        offset = None if offset is None else builder.mul(offset, length, flags=["nsw"])
        if axis >= len(parts):
            left.append(length)
            continue
        part_kind, position = parts[axis]
        if part_kind == types.slice2_type:
            position, stop = (builder.extract_value(position, end) for end in (0, 1))
            stop = builder.select(builder.icmp_signed("<", stop, length), stop, length)
            left.append(builder.sub(stop, position))
            length = builder.add(length, length.type(1))  # An empty slice may start at the end.
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, position, length, axis)
        offset = position if offset is None else builder.add(offset, position, flags=["nsw"])
    return builder.gep(address_of(builder, view), [offset], inbounds=True), left


@lower_builtin(operator.getitem, ViewType, types.Any)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, shape = _locate(context, builder, signature.args, arguments)
    if shape:
        return new_view(builder, address, shape)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, _ = _locate(context, builder, signature.args[:2], arguments[:2])
    context.pack_value(builder, signature.args[2], arguments[2], address)
    return context.get_dummy_value()


@lower_builtin(len, ViewType)
def _length(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _shape_of(builder, signature.args[0], arguments[0])[0]


@lower_getattr_generic(ViewType)
def _attribute(_context: Any, builder: Any, kind: ViewType, view: Any, name: str) -> Any:
    shape = _shape_of(builder, kind, view)
    if name == "shape":
        return cgutils.pack_array(builder, shape)
    size = functools.reduce(builder.mul, shape)
    return size if name == "size" else new_view(builder, address_of(builder, view), [size])
