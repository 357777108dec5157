"""The empirical distribution of each case's members, which lie along the last axis.

Sums over all pairs of members come from one pass over the sorted members.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xemos.numeric import lanes, sorting
from xemos.numeric.compiling import inlined, kernel, reduction
from xemos.numeric.elementary import Floats
from xemos.numeric.members import Members, case_blocks, precision_of, read_only
from xemos.numeric.status import FILL_MAGNITUDE, least_fill_value

WithExtremes = tuple[Floats, float, float]
"""A result, then the least and the greatest of all members, which are found along the way."""


def mean_difference(members: Members) -> Floats:
    """The mean absolute difference over all M² pairs of members."""
    out = np.empty(math.prod(members.shape[:-1]))
    for cases, block in case_blocks(members, sort=True):
        _mean_difference(block, out[cases])
    return out.reshape(members.shape[:-1])


@kernel
def _mean_difference(members: Members, out: Floats) -> None:
    for case in range(len(members)):
        first, last = present(members[case])
        values = members[case, first:last]
        n = np.float64(values.size)
        out[case] = 2.0 * _distances(values, values[0])[1] / (n * n) if n else math.nan


def crps_and_extremes(members: Members, observed: Floats, *, fair: bool) -> WithExtremes:
    """The CRPS of the members' empirical law; if ``fair``, of the law that they were drawn from."""
    y, size = _by_case(observed, members), members.shape[-1]
    out, extremes = np.empty(y.size), _no_extremes(np.float64)
    if size > sorting.LARGEST_NETWORK:
        for cases, block in case_blocks(members, sort=True):
            _crps(block, y[cases], float(fair), out[cases], extremes[:, 0])
    else:
        pairs, rows = sorting.network(size), lanes.new_rows(size, precision_of(members))
        for cases, block in case_blocks(members, whole=True):
            _crps_in_lanes(
                block, y[cases, None], float(fair), pairs, rows, out[cases, None], extremes
            )
    return out.reshape(members.shape[:-1]), extremes[0].min(), extremes[1].max()


def _by_case(values: Floats, members: Members) -> Floats:
    """One float64 for each of the flattened cases, which like the members is only read."""
    flat = np.broadcast_to(values, members.shape[:-1]).astype(np.float64, copy=False).ravel()
    return read_only(flat)


@kernel
def _crps_in_lanes(
    members: Members,
    y: Floats,
    fair: float,
    pairs: Any,
    rows: Members,
    out: Floats,
    extremes: Floats,
) -> None:
    zero = lanes.as_float64(0.0)
    for batch in range(lanes.n_batches(len(members))):
        sorting.sort_batch(members, batch, pairs, rows)
        n = lanes.as_float64(len(rows))
        for i in range(len(rows) - 1, -1, -1):  # The missing members have sorted last.
            is_present = lanes.is_present(lanes.load(rows, i))
            if lanes.all_of(is_present):
                break
            n -= lanes.where(is_present, 0.0, 1.0)
        observed, errors, spreads = lanes.column(y, batch, 0), zero, zero
        weight, greatest = 1.0 - n, lanes.load(extremes, 1)
        for i in range(len(rows)):
            values = lanes.as_float64(lanes.load(rows, i))
            error = lanes.where(values < math.inf, values - observed, 0.0)
            greatest = lanes.larger(greatest, lanes.where(values < math.inf, values, -math.inf))
            errors += abs(error)
            spreads += weight * error
            weight += 2.0
        least = lanes.as_float64(lanes.load(rows, 0))
        lanes.store(extremes, 0, lanes.smaller(lanes.load(extremes, 0), least))
        lanes.store(extremes, 1, greatest)
        lanes.set_column(out, batch, 0, (errors - spreads / (n - fair)) / n)


@kernel
def _crps(members: Members, y: Floats, fair: float, out: Floats, extremes: Floats) -> None:
    for case in range(len(members)):
        first, last = present(members[case])
        values = members[case, first:last]
        n = np.float64(values.size)
        errors, pairs = _distances(values, y[case])
        out[case] = (errors - pairs / (n - fair)) / n
        if n:
            extremes[0], extremes[1] = min(extremes[0], values[0]), max(extremes[1], values[-1])


def tail_crps(
    members: Members, thresholds: Floats, observed: Floats, *, sign: float, fair: bool
) -> Floats:
    """The CRPS above each threshold on the last axis, or below it if ``sign`` is -1."""
    y = _by_case(observed, members)
    return _at_points(_tail_crps, members, thresholds, sign, float(fair), by_case=[y])


@kernel
def _tail_crps(
    members: Members, thresholds: Floats, y: Floats, out: Floats, sign: float, fair: float
) -> None:
    for case in range(len(members)):
        first, last = present(members[case])
        n = np.float64(last - first)
        for k in range(thresholds.shape[1]):
            threshold = sign * thresholds[case, k]
            origin, errors, pairs = max(sign * y[case], threshold), 0.0, 0.0
            for i in range(last - first):
                value = max(sign * np.float64(members[case, first + i]), threshold)
                offset = value - origin if value != origin else 0.0
                errors += abs(offset)
                pairs += sign * (2.0 * i + 1.0 - n) * offset
            known = not (math.isnan(threshold) or math.isnan(y[case]))
            out[case, k] = (errors - pairs / (n - fair)) / n if known else math.nan


def rank_interval(members: Members, observed: Floats) -> WithExtremes:
    """On a new last axis: the part of (0, 1) that the observation's rank, with its ties, takes."""
    points = _in_precision_of(members, observed)[..., None]
    (n, below, above), least, greatest = _counts(members, points)
    ranks, out = np.where(n > 0, n + 1.0, np.nan), np.empty((2, *n.shape))
    np.divide(below, ranks, out=out[0])
    np.divide(n - above + 1, ranks, out=out[1])
    return np.moveaxis(out[..., 0], 0, -1), least, greatest


@np.errstate(over="ignore")
def _in_precision_of(members: Members, points: Floats, *last_axis: int) -> Members:
    """Points by case. Once they are rounded so, a member of 0.1 ties with a point of 0.1."""
    points = np.broadcast_to(points, (*members.shape[:-1], *last_axis))
    return points.astype(precision_of(members), order="C")


def _counts(members: Members, points: Members) -> tuple[Any, float, float]:
    """How many members are present, below and above each point, and their extremes.

    At a point that is NaN, none counts as present.
    """
    flat, extremes = points.reshape(-1, points.shape[-1]), _no_extremes(points.dtype)
    out = np.empty((3, *flat.shape), np.int32)
    for cases, block in case_blocks(members, whole=True):
        packed, rest = np.split(block.ravel(), [block.size - block.size % lanes.LANES])
        packed = packed.reshape(-1, lanes.LANES)
        n, below, above = out[:, cases]
        _count(block, flat[cases], least_fill_value(flat.dtype), n, below, above, packed, extremes)
        for row, extreme in zip(extremes, (np.fmin, np.fmax), strict=True):
            extreme(row[: rest.size], rest, out=row[: rest.size])
    return out.reshape(3, *points.shape), extremes[0].min(), extremes[1].max()


def _no_extremes(dtype: Any) -> Members:
    """A row of lanes for the least member, and one for the greatest."""
    extremes = lanes.new_rows(2, dtype)
    extremes[0], extremes[1] = np.inf, -np.inf
    return extremes


@kernel
def _count(
    members: Members,
    points: Members,
    fill_value: float,
    n: Any,
    below: Any,
    above: Any,
    packed: Members,
    extremes: Members,
) -> None:
    """``packed`` is the same memory as the members, in whole rows of lanes."""
    least, greatest, size = lanes.load(extremes, 0), lanes.load(extremes, 1), members.shape[1]
    for case in range(len(members)):
        for row in range(case * size // lanes.LANES, (case + 1) * size // lanes.LANES):
            values = lanes.load(packed, row)
            least = lanes.where(values < least, values, least)
            greatest = lanes.where(values > greatest, values, greatest)
        for k in range(points.shape[1]):
            point = points[case, k]
            count, below[case, k], above[case, k] = _count_case(members[case], point, fill_value)
            n[case, k] = 0 if math.isnan(point) else count
    lanes.store(extremes, 0, least)
    lanes.store(extremes, 1, greatest)


@inlined
def _count_case(values: Members, point: float, fill_value: float) -> tuple[Any, Any, Any]:
    """The sums are kept short, since more of them then fit into a vector."""
    n = below = above = np.int32(0)
    for i in range(values.size):
        is_present = abs(values[i]) < fill_value
        n = np.int32(n + is_present)
        below = np.int32(below + (is_present & (values[i] < point)))
        above = np.int32(above + (is_present & (values[i] > point)))
    return n, below, above


def quantiles(members: Members, levels: Floats) -> Floats:
    """The inverse of the empirical CDF, at levels along the last axis."""
    return _at_points(_quantiles, members, levels)


@kernel
def _quantiles(members: Members, levels: Floats, out: Floats) -> None:
    for case in range(len(members)):
        first, last = present(members[case])
        values = members[case, first:last]
        for k in range(levels.shape[1]):
            # The nudge keeps a level such as 3 / 10 on its own step, however it was rounded.
            rank = math.ceil(levels[case, k] * values.size - 1e-9)
            out[case, k] = (
                values[max(rank, 1) - 1] if values.size and levels[case, k] >= 0 else math.nan
            )


@np.errstate(invalid="ignore")
def shares(members: Members, thresholds: Floats, *, above: bool) -> WithExtremes:
    """The share of members above each threshold on the last axis, or else at or below it."""
    points = _in_precision_of(members, thresholds, thresholds.shape[-1])
    (n, _, higher), least, greatest = _counts(members, points)
    return (higher if above else n - higher) / n, least, greatest


def _at_points(
    function: Any,
    members: Members,
    points: Floats,
    *options: Any,
    by_case: Sequence[Floats] = (),
) -> Floats:
    shape = (*members.shape[:-1], points.shape[-1])
    points = np.broadcast_to(points, shape).astype(np.float64, order="C").reshape(-1, shape[-1])
    out = np.empty(points.shape)
    for cases, block in case_blocks(members, sort=True):
        function(block, points[cases], *(array[cases] for array in by_case), out[cases], *options)
    return out.reshape(shape)


@inlined
def present(ordered: Members) -> tuple[int, int]:
    """The range of a sorted case's members that are not missing."""
    first, last = 0, ordered.size
    while last > 0 and not ordered[last - 1] < FILL_MAGNITUDE:
        last -= 1
    while first < last and ordered[first] <= -FILL_MAGNITUDE:
        first += 1
    return first, last


@reduction
def _distances(ordered: Members, origin: float) -> tuple[float, float]:
    """The sum of distances from ``origin``, and the sum of those within each pair of members."""
    errors = pairs = 0.0
    weight = 1.0 - ordered.size
    for i in range(ordered.size):
        offset = np.float64(ordered[i]) - np.float64(origin)
        errors += abs(offset)
        pairs += weight * offset
        weight += 2.0
    return errors, pairs
