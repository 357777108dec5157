"""Arithmetic on the values of sixteen cases at once, for kernels.

An ensemble has too few members for a loop over them to vectorise well. With the cases side by side
instead, each step is one vector instruction for several of them. The compiler does not find that
code by itself, so a kernel holds such values as *lanes*, which take ``+ - * / < > ==`` and
``abs``. A plain number beside lanes stands for itself in each.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray

from xemos.numeric.compiling import inlined, typed_as
from xemos.numeric.elementary import aligned
from xemos.numeric.status import least_fill_value

LANES = 16
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


@register_model(_Lanes)
class _Vector(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_MASK, _DOUBLES = _Lanes(types.boolean), _Lanes(types.float64)


@lower_cast(types.Number, _Lanes)
@lower_cast(types.IntegerLiteral, _Lanes)
def _repeat(context: Any, builder: Any, given: Any, kind: _Lanes, number: Any) -> Any:
    vector = context.get_value_type(kind)(None)
    one = builder.insert_element(
        vector, context.cast(builder, number, given, kind.dtype), _INDEX(0)
    )
    return builder.shuffle_vector(one, vector, ir.VectorType(_INDEX, LANES)(None))


def _common(*kinds: Any) -> _Lanes | None:
    """The one type of lanes among the arguments, if all the others are numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return found.pop() if len(found) == 1 and isinstance(next(iter(found)), _Lanes) else None


def _define(function: Any, emit: Callable[..., Any], result: _Lanes | None = None) -> None:
    """Give a function of two lanes its meaning, from one that emits the instructions."""

    def signature(*kinds: Any) -> Any:
        kind = _common(*kinds)
        return kind and (result or kind)(kind, kind)

    typed_as(function)(signature)
    lower_builtin(function, _Lanes, _Lanes)(lambda _c, builder, _s, both: emit(builder, *both))


for _functions, _emit in {
    (operator.add, operator.iadd): lambda builder, a, b: builder.fadd(a, b, flags=["contract"]),
    (operator.sub, operator.isub): lambda builder, a, b: builder.fsub(a, b),
    (operator.mul,): lambda builder, a, b: builder.fmul(a, b, flags=["contract"]),
    (operator.truediv,): lambda builder, a, b: builder.fdiv(a, b),
}.items():
    for _function in _functions:
        _define(_function, _emit)
for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _define(_function, lambda builder, a, b, s=_symbol: builder.fcmp_ordered(s, a, b), _MASK)


def _call(builder: Any, name: str, *vectors: Any, **options: Any) -> Any:
    kind = vectors[0].type
    symbol = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, symbol)
    return builder.call(function, vectors, **options)


typed_as(abs)(lambda kind: kind(kind) if isinstance(kind, _Lanes) else None)
lower_builtin(abs, _Lanes)(lambda _c, builder, _s, values: _call(builder, "fabs", *values))


def _extreme(name: str) -> Any:
    """Neither takes NaN. Comparing and selecting instead would become masked stores, and slow."""

    def typer(_context: Any, one: Any, other: Any) -> Any:
        kind: Any = _common(one, other)
        return kind(kind, kind), lambda _c, b, _s, both: _call(b, name, *both, fastmath=["nnan"])

    return intrinsic(typer)


smaller, larger = _extreme("minnum"), _extreme("maxnum")


@intrinsic
def where(_context: Any, _mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As NumPy's. Two plain numbers give lanes of float64."""
    kind = _common(chosen, otherwise) or _DOUBLES
    return kind(_MASK, kind, kind), lambda _c, builder, _s, given: builder.select(*given)


@intrinsic
def all_of(_context: Any, _mask: Any) -> Any:
    """Whether a comparison holds in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return types.boolean(_MASK), generate


@intrinsic
def first(_context: Any, _mask: Any) -> Any:
    """The first lane in which a comparison holds, or the last if there is none."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.zext(builder.bitcast(arguments[0], ir.IntType(LANES)), ir.IntType(64))
        return builder.cttz(builder.or_(bits, bits.type(1 << LANES - 1)), cgutils.true_bit)

    return types.int64(_MASK), generate


@intrinsic
def replaced(_context: Any, values: Any, _lane: Any, _value: Any) -> Any:
    """The values, with another in one lane."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lane = _repeat(context, builder, types.int64, _Lanes(types.int64), arguments[1])
        is_chosen = builder.icmp_signed("==", lane, lane.type(list(range(LANES))))
        return builder.select(is_chosen, arguments[2], arguments[0])

    return values(values, types.int64, values), generate


@intrinsic
def least(_context: Any, values: Any) -> Any:
    """The least value in any lane, of which none may be NaN."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        symbol = f"llvm.vector.reduce.fmin.v{LANES}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind.element, [kind]), symbol
        )
        return builder.call(function, arguments, fastmath=["nnan"])

    return values.dtype(values), generate


@intrinsic
def is_present(_context: Any, values: Any) -> Any:
    """Which values are neither NaN nor a fill value."""
    limit = float(least_fill_value(values.dtype.name))

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        size = _call(builder, "fabs", *arguments)
        return builder.fcmp_ordered("<", size, size.type([limit] * LANES))

    return _MASK(values), generate


@intrinsic
def as_float64(_context: Any, values: Any) -> Any:
    """Lanes of float64, from those of either precision or from a number."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(_DOUBLES))

    return _DOUBLES(_common(values) or _DOUBLES), generate


@intrinsic
def zeros_like(_context: Any, values: Any) -> Any:
    """Zeros in the same precision."""
    return values(values), lambda _c, _builder, _s, given: given[0].type(None)


def new_rows(size: int, dtype: Any) -> NDArray[Any]:
    """Room to `store` ``size`` rows of lanes."""
    return aligned((size, LANES), dtype=dtype)


def _row(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    cells = context.make_array(kind)(context, builder, rows).data
    return builder.gep(
        builder.bitcast(cells, ir.VectorType(cells.type.pointee, LANES).as_pointer()), [row]
    )


@intrinsic
def load(_context: Any, rows: Any, _row_number: Any) -> Any:
    """One of some `new_rows`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, rows, *arguments), align=4)

    return _Lanes(rows.dtype)(rows, types.int64), generate


@intrinsic
def store(_context: Any, rows: Any, _row_number: Any, _values: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, rows, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _Lanes(rows.dtype)), generate


@inlined
def n_batches(n_cases: int) -> int:
    """How many batches `column` makes of so many cases."""
    return n_cases if n_cases < LANES else (n_cases + LANES - 1) // LANES


def _cells(context: Any, builder: Any, kind: Any, table: Any, batch: Any, j: Any) -> list[Any]:
    """The last batch overlaps the one before it. Cases too few for a batch fill one each."""
    array, number = context.make_array(kind)(context, builder, table), batch.type
    n_cases, width = cgutils.unpack_tuple(builder, array.shape)
    first, last = builder.mul(batch, number(LANES)), builder.sub(n_cases, number(LANES))
    first = builder.select(builder.icmp_signed("<", first, last), first, last)
    are_few = builder.icmp_signed("<", last, number(0))
    first, step = builder.select(are_few, batch, first), builder.select(are_few, number(0), width)
    cells = [builder.gep(array.data, [builder.add(builder.mul(first, width), j)])]
    while len(cells) < LANES:
        cells.append(builder.gep(cells[-1], [step]))
    return cells


def _is_table(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 2 and kind.layout == "C"


@intrinsic
def column(_context: Any, table: Any, _batch: Any, _j: Any) -> Any:
    """Column j of a contiguous table with a row for each case, for one batch of the cases."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(None)
        for lane, cell in enumerate(_cells(context, builder, table, *arguments)):
            vector = builder.insert_element(vector, builder.load(cell), _INDEX(lane))
        return vector

    kinds = table, types.int64, types.int64
    return (_Lanes(table.dtype)(*kinds), generate) if _is_table(table) else None


@intrinsic
def set_column(_context: Any, table: Any, _batch: Any, _j: Any, _values: Any) -> Any:
    """The inverse of `column`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        for lane, cell in enumerate(_cells(context, builder, table, *arguments[:3])):
            builder.store(builder.extract_element(arguments[3], _INDEX(lane)), cell)
        return context.get_dummy_value()

    kinds = table, types.int64, types.int64, _Lanes(table.dtype)
    return (types.void(*kinds), generate) if _is_table(table) else None


@intrinsic
def prefetch(_context: Any, table: Any, _batch: Any, _line: Any) -> Any:
    """Fetch one cache line of a batch ahead of time. A line beyond the end is harmless."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        batch, line = arguments[1:]
        batch_bytes = builder.mul(builder.extract_value(array.strides, 0), batch.type(LANES))
        offset = builder.add(builder.mul(batch, batch_bytes), builder.mul(line, line.type(64)))
        place = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
        options = [_INDEX(option) for option in (0, 2, 1)]  # To read, soon, as data.
        signature = ir.FunctionType(ir.VoidType(), [place.type, *(o.type for o in options)])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [place, *options])
        return context.get_dummy_value()

    return types.void(table, types.int64, types.int64), generate
