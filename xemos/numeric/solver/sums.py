"""Sums over a window's cases, four at a time.

A pass over a window of 60 cases takes some twenty sums. The compiler's own vector loops are laid
out for long arrays, and at that length spend as much time on their edges as on the sums.
"""

from __future__ import annotations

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


@intrinsic
def sum_of_products(_context: Any, rows: Any, _size: Any) -> Any:
    """The sum over the first ``size`` places of the product of a tuple of contiguous rows.

    The size must be `padded`.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        arrays, size = cgutils.unpack_tuple(builder, arguments[0]), arguments[1]
        starts = [address_of(builder, array) for array in arrays]
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(LANES)) as (i, _):
            cells = [builder.gep(start, [i]) for start in starts]
            product, *others = (
                builder.load(builder.bitcast(cell, _VECTOR.as_pointer()), align=8) for cell in cells
            )
            for other in others:
                product = builder.fmul(product, other, flags=["contract"])
            builder.store(builder.fadd(builder.load(sums), product, flags=["contract"]), sums)
        vector = builder.load(sums)
        a, b, c, d = (builder.extract_element(vector, ir.IntType(32)(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    if not all(row == ViewType(types.float64, 1) for row in rows):
        return None
    return types.float64(rows, types.int64), generate
