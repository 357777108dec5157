"""Sort the members of many cases at once, by a network of comparisons.

A network makes the same comparisons whatever the values. So with the cases side by side, each
comparison is one vector instruction for several of them, and no branch is ever mispredicted.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric import lanes
from xemos.numeric.compiling import inlined, kernel

LARGEST_NETWORK = 256
"""For more members than this, NumPy's sort is quicker."""


@functools.cache
def network(size: int) -> NDArray[np.int64]:
    """The pairs of positions that Batcher's odd-even merge sort puts in order, in turn."""
    pairs, run = [], 1
    while run < size:  # Merge the sorted runs of this length, two by two.
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for first in range(start, min(start + gap, size - gap)):
                    if first // (2 * run) == (first + gap) // (2 * run):
                        pairs.append((first, first + gap))
            gap //= 2
        run *= 2
    return np.array(pairs, np.int64).reshape(-1, 2)


def sorted_cases(members: NDArray[Any]) -> NDArray[Any]:
    """A sorted copy of a contiguous table of case by member. Missing members come first or last."""
    size = members.shape[1]
    if size > LARGEST_NETWORK:
        return np.sort(members)
    out = np.empty(members.shape, members.dtype)
    _sort_all(members, network(size), lanes.new_rows(size, members.dtype), out)
    return out


@kernel
def _sort_all(members: NDArray[Any], pairs: Any, rows: NDArray[Any], out: NDArray[Any]) -> None:
    for batch in range(lanes.n_batches(len(members))):
        sort_batch(members, batch, pairs, rows)
        for i in range(members.shape[1]):
            lanes.set_column(out, batch, i, lanes.load(rows, i))


@inlined
def sort_batch(members: NDArray[Any], batch: int, pairs: Any, rows: NDArray[Any]) -> None:
    """Leave a batch's members in the rows, in order. A missing one becomes infinite."""
    for i in range(members.shape[1]):
        values = lanes.column(members, batch, i)
        lanes.store(rows, i, lanes.where(lanes.is_present(values), values, math.inf))
    n_lines = members.strides[0] * lanes.LANES // 64
    for k in range(len(pairs)):
        if k < n_lines:  # The next cases arrive while these are sorted.
            lanes.prefetch(members, batch + 1, k)
        low, high = pairs[k, 0], pairs[k, 1]
        a, b = lanes.load(rows, low), lanes.load(rows, high)
        lanes.store(rows, low, lanes.smaller(a, b))
        lanes.store(rows, high, lanes.larger(a, b))
