"""Elementary functions for kernels, free of branches and library calls so that loops vectorise.

`exp`, `log` and `log1p` are within two units in the last place. They run in compiled code only.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from xemos.numeric.compiling import inlined, reduction

Floats = NDArray[np.float64]

LOG_OF_ZERO = -750.0
"""Finite, so that it saves and multiplies like any number, yet its exponential is exactly zero."""

_LINE_BYTES = 64
# ln 2 in two parts. The first has 32 bits, so its product with an exponent is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
# Adding this rounds a float to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))


def aligned(shape: tuple[int, ...], value: float = 0.0, dtype: Any = np.float64) -> NDArray[Any]:
    """A full array that starts on a line of the cache, so that no vector lies across two."""
    size = math.prod(shape)
    cells = np.full(size + _LINE_BYTES // np.dtype(dtype).itemsize, value, dtype)
    first = -cells.ctypes.data % _LINE_BYTES // cells.itemsize
    return cells[first : first + size].reshape(shape)


def _reinterpreter(source: Any, target: Any) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


_bits = _reinterpreter(types.float64, types.int64)
_from_bits = _reinterpreter(types.int64, types.float64)


@intrinsic
def polynomial(_context: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a tuple of coefficients, highest power first, as straight-line code.

    Odd and even powers form separate Horner chains, which the processor runs side by side.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        fused = ["contract"]
        point, packed = arguments
        square = builder.fmul(point, point)
        values = [builder.extract_value(packed, k) for k in range(len(coefficients))][::-1]
        chains = []
        for part in (values[0::2], values[1::2]):
            total = part[-1]
            for value in part[-2::-1]:
                total = builder.fadd(builder.fmul(total, square, flags=fused), value, flags=fused)
            chains.append(total)
        return builder.fadd(builder.fmul(chains[1], point, flags=fused), chains[0], flags=fused)

    return types.float64(types.float64, coefficients), generate


@inlined
def exp(x: float) -> float:
    """e to the power x. Results below 1e-307 become zero, and those above 8e307 infinite."""
    shifted = x * _LOG2_E + _ROUNDER
    exponent = shifted - _ROUNDER
    rest = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    power_of_two = _from_bits((_bits(shifted) + 1023) << 52)
    result = (1.0 + (rest + rest * rest * polynomial(rest, _EXP_SERIES))) * power_of_two
    result = 0.0 if x < -707.0 else result
    return math.inf if x > 709.0 else result


@inlined
def log(x: float) -> float:
    """The natural logarithm."""
    subnormal = x < 1e-300
    bits = _bits(x * 2.0**64 if subnormal else x)
    whole = (bits - _SQRT_HALF_BITS) >> 52
    excess = _from_bits(bits - (whole << 52)) - 1.0  # x = 2^whole (1 + excess)
    exponent = _from_bits(whole + _ROUNDER_BITS) - _ROUNDER - (64.0 if subnormal else 0.0)
    s = excess / (2.0 + excess)  # log(1 + excess) = 2 atanh(s)
    fraction = excess - s * (excess - s * s * polynomial(s * s, _ATANH_SERIES))
    result = exponent * _LN2_HIGH + (fraction + exponent * _LN2_LOW)
    result = result if x < math.inf else x
    result = -math.inf if x == 0.0 else result
    return math.nan if x < 0.0 else result


@inlined
def log1p(x: float) -> float:
    """log(1 + x) for finite x > -1, keeping the digits that the sum rounds away."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@reduction
def total(values: Floats, n: int) -> float:
    """The sum of the first n values."""
    result = 0.0
    for i in range(n):
        result += values[i]
    return result


@reduction
def dot(first: Floats, second: Floats, n: int) -> float:
    """The sum of the first n products."""
    result = 0.0
    for i in range(n):
        result += first[i] * second[i]
    return result


@reduction
def weighted_dot(first: Floats, second: Floats, weights: Floats, n: int) -> float:
    """The weighted sum of the first n products."""
    result = 0.0
    for i in range(n):
        result += first[i] * second[i] * weights[i]
    return result
