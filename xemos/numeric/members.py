"""Statistics of each case's members, which lie along the last axis.

Members stay in their own precision and are read in blocks that fit the cache; sums are float64.
NaN and fill values are missing members.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric import lanes, sorting
from xemos.numeric.compiling import inlined, kernel
from xemos.numeric.elementary import Floats
from xemos.numeric.status import FILL_MAGNITUDE

Members = NDArray[Any]
Integers = NDArray[np.int64]

MEAN, VARIANCE, ZERO_FRACTION, COUNT, HAS_FILL_VALUE, LEAST, GREATEST = range(7)
FIRST_GROUP_MEAN = 7
_BLOCK_VALUES = 2**16


def case_blocks(
    members: Members, *, sort: bool = False, whole: bool = False
) -> Iterator[tuple[slice, Members]]:
    """Yield ranges of the flattened cases, each with a contiguous array of case by member.

    The array cannot be written to, since it may be the members themselves. With ``whole``,
    members that need no copy come as one block.
    """
    dtype, first = precision_of(members), 0
    is_ready = whole and members.size and members.flags.c_contiguous and members.dtype == dtype
    for piece in [members] if is_ready else _pieces(members):
        block = read_only(np.require(piece, dtype, ["C", "A", "E"]).reshape(-1, members.shape[-1]))
        yield (
            slice(first, first + len(block)),
            read_only(sorting.sorted_cases(block)) if sort else block,
        )
        first += len(block)


def precision_of(members: Members) -> type:
    """The floats that kernels get the members as."""
    return np.float32 if members.dtype == np.float32 else np.float64


def read_only(values: Members) -> Members:
    """Arrays that can be written to would have kernels of their own."""
    values = values.view()
    values.flags.writeable = False
    return values


def _pieces(members: Members) -> Iterator[Members]:
    if members.size == 0:
        return
    if members.ndim == 1:
        yield members
    elif members.ndim > 2 and members[0].size > _BLOCK_VALUES:
        for part in members:
            yield from _pieces(part)
    else:
        step = max(_BLOCK_VALUES // members[0].size, 1)
        for first in range(0, len(members), step):
            yield members[first : first + step]


def member_statistics(
    members: Members, group: Integers, power: float = 1.0, noise: float = 0.0
) -> Floats:
    """The columns named above, on the last axis. ``group`` numbers each member's group from 0.

    The variance has the divisor M - 1, and is exactly zero for equal members or a single one.
    A group without members takes the mean of those present. The members are raised to ``power``.
    One that is below zero by less than ``noise`` is taken as zero.
    """
    axes = np.argsort(np.negative(members.strides[:-1]), kind="stable").tolist()
    members = members.transpose(*axes, -1)  # The cases are taken as they lie in memory.
    order = np.argsort(group, kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(group))])
    out = np.empty((FIRST_GROUP_MEAN + edges.size - 1, math.prod(members.shape[:-1]), 1))
    rows = lanes.new_rows(order.size, precision_of(members) if power == 1 else np.float64)
    for cases, block in case_blocks(members, whole=power == 1 and not noise):
        if noise and np.fmin.reduce(block, axis=None) < 0:
            block = np.where((-noise < block) & (block < 0), 0, block)
        _statistics(read_only(to_power(block, power)), order, edges, rows, out, cases.start)
    np.copyto(out[FIRST_GROUP_MEAN:], out[MEAN], where=np.isnan(out[FIRST_GROUP_MEAN:]))
    return out.reshape(len(out), *members.shape[:-1]).transpose(*np.argsort(axes) + 1, 0)


def to_power(values: NDArray[Any], power: float) -> NDArray[Any]:
    """The values raised to a power, with those below zero taken as zero. Fill values stay."""
    if power == 1:
        return values
    values = np.asarray(values, np.float64)
    return np.where(
        abs(values) < FILL_MAGNITUDE, np.clip(values, 0, FILL_MAGNITUDE) ** power, values
    )


@kernel
def _statistics(
    members: Members, order: Integers, edges: Integers, rows: Members, out: Floats, offset: int
) -> None:
    """``out`` has a table of one column for each statistic. These cases begin at ``offset``."""
    cases, zero = slice(offset, offset + len(members)), lanes.as_float64(0.0)
    for batch in range(lanes.n_batches(len(members))):
        # Sums about a member do not cancel, and it can stand in for those that are missing.
        least = greatest = stand_in = _first_present(members, batch)
        origin, zeros = lanes.as_float64(stand_in), lanes.zeros_like(stand_in)
        n = first = second = zero
        for g in range(edges.size - 1):
            count, total = lanes.zeros_like(stand_in), zero
            one = count + 1.0
            for i in range(edges[g], edges[g + 1]):
                lanes.prefetch(members, batch + 1, i)
                values = lanes.column(members, batch, order[i])
                count += lanes.where(lanes.is_present(values), one, 0.0)
                zeros += lanes.where(values == 0.0, one, 0.0)
                values = lanes.where(lanes.is_present(values), values, stand_in)
                least, greatest = lanes.smaller(least, values), lanes.larger(greatest, values)
                lanes.store(rows, i, values)
            for i in range(edges[g], edges[g + 1]):  # Apart, each loop's sums fit the registers.
                departure = lanes.as_float64(lanes.load(rows, i)) - origin
                total += departure
                second += departure * departure
            mean = origin + total / lanes.as_float64(count)
            lanes.set_column(out[FIRST_GROUP_MEAN + g, cases], batch, 0, mean)
            n, first = n + lanes.as_float64(count), first + total
        unless_empty = lanes.where(n > 0.0, 0.0, math.nan)
        statistics = (
            origin + first / n,
            (second - first * first / n) / lanes.larger(n - 1.0, 1.0),
            lanes.as_float64(zeros) / n,
            n,
            zero if lanes.all_of(n == order.size) else _has_fill_value(members, batch),
            lanes.as_float64(least) + unless_empty,
            lanes.as_float64(greatest) + unless_empty,
        )
        for k in range(FIRST_GROUP_MEAN):
            lanes.set_column(out[k, cases], batch, 0, statistics[k])


@inlined
def _first_present(members: Members, batch: int) -> Any:
    """Each case's first member that is not missing, or zero."""
    found = lanes.column(members, batch, 0)
    for i in range(1, members.shape[1]):
        if lanes.all_of(lanes.is_present(found)):
            break
        found = lanes.where(lanes.is_present(found), found, lanes.column(members, batch, i))
    return lanes.where(lanes.is_present(found), found, 0.0)


@inlined
def _has_fill_value(members: Members, batch: int) -> Any:
    found = lanes.as_float64(0.0)
    for i in range(members.shape[1]):
        values = lanes.column(members, batch, i)
        found = lanes.where(
            lanes.is_present(values), found, lanes.where(abs(values) > 0.0, 1.0, found)
        )
    return found
