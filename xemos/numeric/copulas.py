"""Give calibrated margins the rank order of a template, whose members lie along the last axis."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xemos.numeric.compiling import kernel
from xemos.numeric.elementary import Floats
from xemos.numeric.members import Members, case_blocks
from xemos.numeric.random import uniform
from xemos.numeric.status import FILL_MAGNITUDE


def ranks(members: Members, positions: NDArray[np.uint64], key: int) -> NDArray[np.int32]:
    """Each member's rank from 0, or -1 if it is missing. Ties are broken at random.

    ``positions`` number the cases, and with the key they alone decide the draws.
    """
    size = members.shape[-1]
    places = np.broadcast_to(positions, members.shape[:-1]).ravel()
    out = np.empty((places.size, size), np.int32)
    for cases, block in case_blocks(members):
        tied = np.zeros(len(block), bool)
        _count_smaller(block.copy(), out[cases], tied)
        if tied.any():
            draws = uniform(
                key, places[cases][tied, None] * np.uint64(size) + np.arange(size, dtype=np.uint64)
            )
            shared, broken = out[cases][tied], np.empty((tied.sum(), size), np.int32)
            _count_smaller(np.where(shared < 0, np.nan, shared + draws / 2), broken, tied[tied])
            out[cases][tied] = broken
    return out.reshape(members.shape)


@kernel
def _count_smaller(members: Members, out: NDArray[np.int32], tied: NDArray[np.bool_]) -> None:
    """All pairs are compared, which for ensembles of ordinary size is faster than sorting.

    Fill values among the members are replaced with NaN.
    """
    for case in range(len(members)):
        values, counts, n = members[case], out[case], 0
        for i in range(values.size):
            present = abs(values[i]) < FILL_MAGNITUDE
            values[i], counts[i] = values[i] if present else math.nan, 0 if present else -1
            n += present
        for other in values:
            for i in range(values.size):
                counts[i] += other < values[i]
        total = 0
        for i in range(values.size):
            total += max(counts[i], 0)
        tied[case] = total != n * (n - 1) // 2


def equidistant_levels(order: NDArray[np.int32]) -> Floats:
    """i / (M + 1) for the member of rank i among the M that are present."""
    present = order >= 0
    return np.where(present, (order + 1) / (present.sum(axis=-1, keepdims=True) + 1), np.nan)


def random_levels(order: NDArray[np.int32], draws: Floats) -> Floats:
    """The draws of the members that are present, rearranged into their order."""
    ordered = np.sort(np.where(order >= 0, draws, np.nan), axis=-1)
    return np.where(order >= 0, np.take_along_axis(ordered, np.maximum(order, 0), -1), np.nan)


@np.errstate(all="ignore")
def transformed_levels(order: NDArray[np.int32], members: Members) -> Floats:
    """Each member's level under the normal law of the members' own mean and variance.

    Tied members are spread evenly between the midpoints to their neighbours' levels.
    """
    present, steps = order >= 0, np.arange(order.shape[-1])
    x = np.sort(np.where(present, members, np.nan).astype(np.float64), axis=-1)
    n = present.sum(axis=-1, keepdims=True)
    centred = x - x[..., :1] - np.nansum(x - x[..., :1], -1, keepdims=True) / n
    deviation = np.sqrt(np.nansum(centred**2, -1, keepdims=True) / (n - 1))
    levels = np.clip(special.ndtr(centred / deviation), 1e-12, 1 - 1e-12)

    edge = np.ones_like(present[..., :1])
    differs, middles = x[..., 1:] != x[..., :-1], (levels[..., 1:] + levels[..., :-1]) / 2
    bounds = np.concatenate([0.0 * edge, np.nan_to_num(middles, nan=1.0), 1.0 * edge], axis=-1)
    first = np.maximum.accumulate(np.where(np.concatenate([edge, differs], -1), steps, 0), -1)
    ends = np.where(np.concatenate([differs, edge], -1), steps + 1, steps.size)
    stop = np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]
    low, high = (np.take_along_axis(bounds, at, -1) for at in (first, stop))
    spread = low + (high - low) * (steps - first + 1) / (stop - first + 1)
    levels = np.where((stop - first > 1) | (n == 1), spread, levels)
    return np.where(present, np.take_along_axis(levels, np.maximum(order, 0), -1), np.nan)
