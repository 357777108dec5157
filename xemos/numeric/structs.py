"""Named arrays and numbers that kernels pass to each other as one pointer.

numba passes a named tuple field by field, and each array as seven values or more. For the solver's
state that made hundreds of arguments to every call, which were slow to compile and slow to run.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.numpy_support import from_dtype

from xemos.numeric.views import ViewType, new_view

_WORD = ir.IntType(64)
_SCALARS = {"bool": types.boolean, "int": types.int64, "float": types.float64}


@dataclass_transform(kw_only_default=True)
class Struct:
    """A dataclass of C-contiguous arrays, numbers and other structs, which a kernel can take.

    Kernels see its arrays as `views`. They may write into those, and assign to its numbers. They
    work on a table that is made once, so Python does not see new numbers, and must not replace a
    field.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, eq=False, kw_only=True)

    def __post_init__(self) -> None:
        words: list[int] = []
        kinds = []
        for name, declared in self.__annotations__.items():
            kind, packed = _pack(name, declared, getattr(self, name))
            kinds.append((name, kind, len(words)))
            words += packed
        self._table = np.array(words, np.int64)
        self._address = self._table.ctypes.data
        self._numba_type_ = _struct_type(type(self).__name__, tuple(kinds))


def _pack(name: str, declared: str, value: Any) -> tuple[Any, list[int]]:
    """What decides a field's type, and its words in the table. An array has address and shape."""
    if isinstance(value, np.ndarray):
        if not value.flags.carray:
            raise ValueError(f"The array {name!r} must be C-contiguous and writeable.")
        return (value.dtype, value.ndim), [value.ctypes.data, *value.shape]
    if isinstance(value, Struct):
        return value._numba_type_, [value._address]
    return declared, [int(np.float64(value).view(np.int64) if declared == "float" else value)]


@functools.cache
def _struct_type(name: str, kinds: tuple[tuple[str, Any, int], ...]) -> StructType:
    def in_kernels(kind: Any) -> Any:
        if isinstance(kind, tuple):
            return ViewType(from_dtype(kind[0]), kind[1])
        return _SCALARS[kind] if isinstance(kind, str) else kind

    return StructType(name, tuple((field, in_kernels(kind), at) for field, kind, at in kinds))


class StructType(types.Type):
    """A `Struct` in a kernel. ``fields`` has each one's name, type and place in the table."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self._fields = {field: (kind, place) for field, kind, place in fields}
        self._short_name = name
        super().__init__(f"{name}({', '.join(f'{field}: {kind}' for field, kind, _ in fields)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """What the symbols of compiled functions call it."""
        return self._short_name, ()

    def find(self, name: str) -> tuple[Any, int]:
        """The type and the place of a field."""
        return self._fields.get(name, (None, 0))


@register_model(StructType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.find(name)[0]


@unbox(StructType)
def _from_python(_kind: StructType, struct: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(struct, "_address")
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, table: Any, name: str) -> Any:
    kind, place = struct.find(name)

    def load(offset: int, stored: Any, *, is_fixed: bool = True) -> Any:
        value = builder.load(_cell(builder, table, place + offset, stored))
        if is_fixed:  # Else a loop that writes to any array would have to read it again each time.
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if kind == types.boolean:
        return builder.trunc(load(0, _WORD, is_fixed=False), ir.IntType(1))
    if not isinstance(kind, ViewType):
        return load(0, context.get_value_type(kind), is_fixed=isinstance(kind, StructType))
    address = load(0, context.get_data_type(kind.dtype).as_pointer())
    return new_view(builder, address, [load(1 + axis, _WORD) for axis in range(kind.ndim)])


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (struct, given), (table, value) = signature.args, arguments
    kind, place = struct.find(name)
    if kind not in _SCALARS.values():
        raise TypeError(f"A kernel can assign to numbers only, but {name!r} is {kind}.")
    value = context.cast(builder, value, given, kind)
    value = builder.zext(value, _WORD) if kind == types.boolean else value
    builder.store(value, _cell(builder, table, place, value.type))


def _cell(builder: Any, table: Any, place: int, stored: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(place)]), stored.as_pointer())
