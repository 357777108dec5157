"""The one interface between families and everything that evaluates their losses.

A family's loss is compiled into a C function over a buffer of `BATCH` cases. The solver and the
scores call it by address, so each is compiled once, however many families there are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from xemos.numeric.compiling import callback, inlined, kernel
from xemos.numeric.elementary import Floats, aligned
from xemos.numeric.structs import Struct
from xemos.numeric.views import ViewType, address_of

Derivatives = tuple[float, float, float, float, float, float]
"""A loss, its derivatives by location and scale, then the three second derivatives."""


class Case(NamedTuple):
    """What a loss is evaluated at. Only the losses that are compiled with bounds read them."""

    y: float
    location: float
    scale: float
    lower: float
    upper: float


Loss = Callable[[Case, Any], Derivatives]
"""A jitable function of a case and the constants of a third parameter, if the family has one."""

# The buffer fits the first-level cache, and its rows do not collide there as they would if their
# length were a power of two. Batches are padded to whole vectors, so that a case's result does
# not depend on its place in the batch.
BATCH = 240
LANES = 16
_SIGNATURE = types.void(types.CPointer(types.float64), types.int64)
OBSERVATION, LOCATION, SCALE, LOSS, D_LOCATION, D_SCALE, DD_LOCATION, DD_MIXED, DD_SCALE = range(9)
# Only for families with a third parameter: its derivatives, and last of all its value.
D_THIRD, DD_LOCATION_THIRD, DD_SCALE_THIRD, DD_THIRD, THIRD = range(9, 14)
# Only for the losses that were compiled with bounds. An infinite bound cuts nothing off.
LOWER, UPPER = range(14, 16)
N_ROWS = 16

# Central differences in a third parameter. The centre comes last, so that its values remain.
_STEP = 1e-4
_OFFSETS = (_STEP, -_STEP, 0.0)
_FIRST_DIFFERENCE = (0.5 / _STEP, -0.5 / _STEP, 0.0)
_SECOND_DIFFERENCE = (1 / _STEP**2, 1 / _STEP**2, -2 / _STEP**2)


def new_buffer() -> Floats:
    """Room for one batch, in the rows named above."""
    return aligned((N_ROWS, BATCH), 1.0)


def compile_loss(loss: Loss, name: str, replacement: Loss | None = None) -> Any:
    """Compile ``loss`` into a C function, whose ``address`` goes to `run_loss`.

    Where the loss is NaN, a slower ``replacement`` is tried, outside the vectorised loop.
    """
    over_cases = _over_cases(loss, replacement)

    def over_batch(cells: Any, n: int) -> None:
        over_cases(cells, 0, n, 0.0)

    return callback(over_batch, _SIGNATURE, name)


def compile_with_third(
    loss: Loss,
    constants: Callable[[float], Any],
    name: str,
    *,
    replacement: Loss | None = None,
    fitted_below: float | None = None,
) -> Any:
    """Like `compile_loss`, for a loss that takes ``constants(third)`` as its last argument.

    The constants are computed once for each run of cases that share their third parameter.
    With ``fitted_below``, the derivatives by that parameter are filled in too, and from that
    value on the loss is infinite. They have no closed form, and are central differences.
    """
    over_cases = _over_cases(loss, replacement)
    is_fitted, limit = fitted_below is not None, fitted_below or math.inf

    def over_batch(cells: Any, n: int) -> None:
        start = 0
        while start < n:
            third, stop = cells[THIRD * BATCH + start], start + 1
            while stop < n and cells[THIRD * BATCH + stop] == third:
                stop += 1
            for stage in range(0 if is_fitted else 2, 3):
                over_cases(cells, start, stop, constants(third + _OFFSETS[stage]))
                if is_fitted:
                    _add_differences(cells, start, stop, stage)
            for i in range(start, stop if third >= limit else start):
                cells[LOSS * BATCH + i] = math.inf
            start = stop

    return callback(over_batch, _SIGNATURE, name)


def compile_batch(over_batch: Callable[[Any, int], None], name: str) -> Any:
    """Compile a function of the buffer's cells and the number of cases, which fills the rows."""
    return callback(over_batch, _SIGNATURE, name)


def _over_cases(loss: Loss, replacement: Loss | None) -> Any:
    @inlined
    def over_cases(cells: Any, start: int, stop: int, shape: Any) -> None:
        for i in range(start, stop):
            store(cells, i, loss(case_at(cells, i), shape))

    if replacement is None:
        return over_cases

    @inlined
    def with_replacement(cells: Any, start: int, stop: int, shape: Any) -> None:
        for i in range(start, stop):
            store(cells, i, loss(case_at(cells, i), shape))
        for i in range(start, stop):
            if math.isnan(cells[LOSS * BATCH + i]):
                store(cells, i, replacement(case_at(cells, i), shape))

    return with_replacement


@inlined
def case_at(cells: Any, i: int) -> Case:
    """One column of the buffer."""
    return Case(
        cells[OBSERVATION * BATCH + i],
        cells[LOCATION * BATCH + i],
        cells[SCALE * BATCH + i],
        cells[LOWER * BATCH + i],
        cells[UPPER * BATCH + i],
    )


@inlined
def store(cells: Any, i: int, values: Derivatives) -> None:
    """Write a loss and its derivatives into one column of the buffer."""
    cells[LOSS * BATCH + i] = values[0]
    cells[D_LOCATION * BATCH + i] = values[1]
    cells[D_SCALE * BATCH + i] = values[2]
    cells[DD_LOCATION * BATCH + i] = values[3]
    cells[DD_MIXED * BATCH + i] = values[4]
    cells[DD_SCALE * BATCH + i] = values[5]


@inlined
def _add_differences(cells: Any, start: int, stop: int, stage: int) -> None:
    """Add the share of the evaluation at one of the `_OFFSETS` to the third's derivatives."""
    first, second, is_new = _FIRST_DIFFERENCE[stage], _SECOND_DIFFERENCE[stage], stage == 0
    for i in range(start, stop):
        cells[D_THIRD * BATCH + i] = first * cells[LOSS * BATCH + i] + (
            0.0 if is_new else cells[D_THIRD * BATCH + i]
        )
        cells[DD_THIRD * BATCH + i] = second * cells[LOSS * BATCH + i] + (
            0.0 if is_new else cells[DD_THIRD * BATCH + i]
        )
        cells[DD_LOCATION_THIRD * BATCH + i] = first * cells[D_LOCATION * BATCH + i] + (
            0.0 if is_new else cells[DD_LOCATION_THIRD * BATCH + i]
        )
        cells[DD_SCALE_THIRD * BATCH + i] = first * cells[D_SCALE * BATCH + i] + (
            0.0 if is_new else cells[DD_SCALE_THIRD * BATCH + i]
        )


@intrinsic
def run_loss(_context: Any, _address: Any, _buffer: Any, _n: Any) -> Any:
    """Call a compiled loss on the first n cases of a buffer."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, view, n = arguments
        cells = address_of(builder, view)
        function = ir.FunctionType(ir.VoidType(), [cells.type, n.type])
        builder.call(builder.inttoptr(address, function.as_pointer()), [cells, n])
        return context.get_dummy_value()

    return types.void(types.int64, ViewType(types.float64, 2), types.int64), generate


@inlined
def padded(n: int) -> int:
    """The next whole number of vectors."""
    return (n + LANES - 1) // LANES * LANES


def evaluate_loss(
    address: int,
    y: Floats,
    location: Floats,
    scale: Floats,
    rows: int,
    third: Floats | None = None,
    bounds: tuple[Floats, Floats] | None = None,
) -> Floats:
    """The first ``rows`` from `LOSS` on, along a new leading axis, in the shape of ``y``."""
    given = {OBSERVATION: y, LOCATION: location, SCALE: scale}
    given |= {} if third is None else {THIRD: third}
    given |= {} if bounds is None else {LOWER: bounds[0], UPPER: bounds[1]}
    inputs, out = np.empty((len(given), *y.shape)), np.empty((rows, y.size))
    for k, values in enumerate(given.values()):
        inputs[k] = values
    flat = inputs.reshape(len(given), y.size)
    _evaluate(
        _Job(loss=address, inputs=flat, rows=np.array([*given]), buffer=new_buffer(), out=out)
    )
    return out.reshape(rows, *y.shape)


class _Job(Struct):
    loss: int
    inputs: Floats
    rows: Any
    """The buffer's row for each of the inputs."""
    buffer: Floats
    out: Floats


@kernel
def _evaluate(job: _Job) -> None:
    inputs, rows, buffer, out = job.inputs, job.rows, job.buffer, job.out
    for first in range(0, out.shape[1], BATCH):
        n = BATCH if first + BATCH < out.shape[1] else out.shape[1] - first
        for k in range(rows.size):
            source, target = inputs[k, first:], buffer[rows[k]]
            for i in range(n):
                target[i] = source[i]
        run_loss(job.loss, buffer, padded(n))
        for k in range(out.shape[0]):
            source, target = buffer[LOSS + k], out[k, first:]
            for i in range(n):
                target[i] = source[i]
