"""Sums over a window's cases, four at a time.

A pass over a window of 60 cases takes some twenty sums. The compiler's own vector loops are laid
out for long arrays, and at that length spend as much time on their edges as on the sums.
"""

from __future__ import annotations

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xemos.numeric.compiling import compact
from xemos.numeric.views import ViewType, address_of

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@compact
def padded(n: int) -> int:
    """The next whole number of vectors."""
    return (n + LANES - 1) & -LANES


def _sums(builder: Any, shared: list[Any], each: list[Any], size: Any) -> list[Any]:
    """For each of some rows, the sum of its product with all the shared rows, in one loop."""
    totals = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in each]
    shared, each = ([address_of(builder, row) for row in rows] for rows in (shared, each))
    with cgutils.for_range_slice(builder, size.type(0), size, size.type(LANES)) as (i, _):

        def load(start: Any) -> Any:
            cell = builder.bitcast(builder.gep(start, [i]), _VECTOR.as_pointer())
            return builder.load(cell, align=8)

        multiply = functools.partial(builder.fmul, flags=["contract"])
        factor = [functools.reduce(multiply, map(load, shared))] if shared else []
        for total, row in zip(totals, each, strict=True):
            product = functools.reduce(multiply, [*factor, load(row)])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    return [_across_lanes(builder, builder.load(total)) for total in totals]


def _across_lanes(builder: Any, vector: Any) -> Any:
    a, b, c, d = (builder.extract_element(vector, ir.IntType(32)(k)) for k in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _are_rows(*kinds: Any) -> bool:
    return all(kind == ViewType(types.float64, 1) for kind in kinds)


@intrinsic
def sum_of_products(_context: Any, rows: Any, _size: Any) -> Any:
    """The sum over the first ``size`` places of the product of a tuple of contiguous rows.

    The size must be `padded`.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        *shared, last = cgutils.unpack_tuple(builder, arguments[0])
        return _sums(builder, shared, [last], arguments[1])[0]

    return (types.float64(rows, types.int64), generate) if _are_rows(*rows) else None


@intrinsic
def sums_of_products(_context: Any, shared: Any, each: Any, _size: Any) -> Any:
    """`sum_of_products` for the ``shared`` rows with ``each`` of some others, which saves loads."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        rows = [cgutils.unpack_tuple(builder, both) for both in arguments[:2]]
        return cgutils.pack_array(builder, _sums(builder, rows[0], rows[1], arguments[2]))

    signature = types.UniTuple(types.float64, len(each))(shared, each, types.int64)
    return (signature, generate) if _are_rows(*shared, *each) else None
