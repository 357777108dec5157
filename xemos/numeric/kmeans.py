"""k-means that is quick enough to run for every training window.

It starts by greedy k-means++ and goes on with Lloyd's steps, with the draws and the stopping rule
of scikit-learn's ``KMeans``, and so finds the same clusters. Most distances are never computed:
by the triangle inequality, a point keeps its cluster until the centres have moved far enough.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric import lanes
from xemos.numeric.compiling import inlined, kernel
from xemos.numeric.elementary import Floats, aligned
from xemos.numeric.lanes import LANES

Integers = NDArray[np.int64]

_MOST_STEPS = 300
_TOLERANCE = 1e-3
"""Centres have settled if their squared moves add up to this share of a feature's variance."""


def k_means(points: Floats, n_clusters: int, seed: int) -> Integers:
    """Each point's cluster, for more distinct points than clusters. Sorted points are quickest."""
    if not np.isfinite(points).all():
        raise ValueError("k-means needs finite points.")
    points = np.ascontiguousarray(points - points.mean(axis=0))
    chosen = _first_centres(points, n_clusters, np.random.RandomState(seed))
    order = np.argsort(chosen, kind="stable")  # So that centres that share a tile lie close.
    return order[_settled(points, points[chosen[order]])]


def _tiles(points: Floats, padding: float) -> Floats:
    """By tile and feature, a row of lanes with the values of `LANES` points."""
    n_tiles, n_features = math.ceil(len(points) / LANES), points.shape[1]
    padded = np.full((n_tiles * LANES, n_features), padding)
    padded[: len(points)] = points
    tiles = aligned((n_tiles, n_features, LANES))
    tiles[...] = padded.reshape(n_tiles, LANES, n_features).swapaxes(1, 2)
    return tiles


def _first_centres(points: Floats, n_clusters: int, random: np.random.RandomState) -> Integers:
    """Each is the best of a few points, which are drawn by their squared distance from the rest."""
    n, tiles, n_trials = len(points), _tiles(points, 0.0), 2 + int(math.log(n_clusters))
    nearest, sums = aligned((len(tiles), LANES)), np.empty(n)
    nearest.reshape(-1)[:n] = np.inf
    chosen = [random.choice(n, p=np.full(n, 1 / n))]
    for draws in random.uniform(size=(n_clusters - 1, n_trials)):
        _add_centre(tiles, points[chosen[-1]], nearest, sums)
        candidates, totals = np.searchsorted(sums, draws * sums[-1]), np.zeros((n_trials, LANES))
        _try_centres(tiles, points[candidates], nearest, totals)
        chosen.append(candidates[np.argmin(totals.sum(axis=1))])
    return np.array(chosen)


@kernel
def _add_centre(tiles: Floats, centre: Floats, nearest: Floats, sums: Floats) -> None:
    """Renew each point's squared distance from the nearest centre, and their running sum."""
    total = 0.0
    for t in range(len(tiles)):
        squares = _squared_distances(tiles[t], centre)
        lanes.store(nearest, t, lanes.smaller(squares, lanes.load(nearest, t)))
        for lane in range(min(LANES, sums.size - t * LANES)):
            total += nearest[t, lane]
            sums[t * LANES + lane] = total


@kernel
def _try_centres(tiles: Floats, candidates: Floats, nearest: Floats, totals: Floats) -> None:
    """By lane, what those squared distances would add up to with each candidate as a centre."""
    for t in range(len(tiles)):
        for c in range(len(candidates)):
            squares = lanes.smaller(
                _squared_distances(tiles[t], candidates[c]), lanes.load(nearest, t)
            )
            lanes.store(totals, c, lanes.load(totals, c) + squares)


def _settled(points: Floats, centres: Floats) -> Integers:
    """The clusters that Lloyd's steps lead to."""
    (n, n_features), k, n_tiles = points.shape, len(centres), math.ceil(len(centres) / LANES)
    tolerance, has_settled = _TOLERANCE * points.var(axis=0).mean(), False
    # All points begin in the first cluster, with nothing known of their distances.
    labels, sums, counts = np.zeros(n, np.int64), np.zeros((k, n_features)), np.zeros(k)
    sums[0], counts[0] = points.sum(axis=0), n
    own, others = np.full(n, np.inf), np.zeros((n, n_tiles))
    moves, scratch = np.zeros((n_tiles, LANES)), np.empty(n, np.int64)
    for _ in range(_MOST_STEPS):
        bounds = own, others, moves.ravel(), moves.max(axis=1)
        _reassign(points, _tiles(centres, np.inf), *bounds, labels, sums, counts, scratch)
        if has_settled:
            break
        for empty in np.flatnonzero(counts == 0):  # It takes the point that is served worst.
            errors = ((points - centres[labels]) ** 2).sum(axis=1) * (counts[labels] > 1)
            worst = np.argmax(errors)
            sums[labels[worst]] -= points[worst]
            counts[labels[worst]] -= 1
            labels[worst], sums[empty], counts[empty] = empty, points[worst], 1
            own[worst], others[worst] = np.inf, 0.0
        centres, before = sums / counts[:, None], centres
        squares = ((centres - before) ** 2).sum(axis=1)
        moves.reshape(-1)[:k], has_settled = np.sqrt(squares), squares.sum() <= tolerance
    return labels


@kernel
def _reassign(
    points: Floats,
    tiles: Floats,
    own: Floats,
    others: Floats,
    moves: Floats,
    longest_moves: Floats,
    labels: Integers,
    sums: Floats,
    counts: Floats,
    doubtful: Integers,
) -> None:
    """Give each point to its nearest centre, and keep each cluster's sum and count up to date.

    ``own`` is at least a point's distance from its centre. ``others`` is, by tile, at most that
    from any other centre. Both are as they were before the centres' last moves.
    """
    n_doubtful = 0
    for i in range(len(points)):  # Apart from the rest, this loop has no branch to mispredict.
        bounds, least = others[i], math.inf
        for t in range(len(tiles)):
            bounds[t] -= longest_moves[t]
            least = bounds[t] if bounds[t] < least else least
        own[i] += moves[labels[i]]
        doubtful[n_doubtful] = i
        n_doubtful += own[i] >= least
    for i in doubtful[:n_doubtful]:
        point, old = points[i], labels[i]
        own[i], new = _nearest(point, tiles, old // LANES, others[i])
        if new != old:
            labels[i], counts[old], counts[new] = new, counts[old] - 1, counts[new] + 1
            for j in range(point.size):
                sums[old, j] -= point[j]
                sums[new, j] += point[j]


@inlined
def _nearest(point: Floats, tiles: Floats, first_tile: int, bounds: Floats) -> tuple[float, int]:
    """The least distance and its centre. The bounds of the tiles that are looked at are renewed."""
    best, squares = first_tile, _squared_distances(tiles[first_tile], point)
    least = bounds[best] = math.sqrt(lanes.least(squares))
    for t in range(len(tiles)):
        if bounds[t] < least:
            rivals = _squared_distances(tiles[t], point)
            bounds[t] = math.sqrt(lanes.least(rivals))
            if bounds[t] < least:
                best, squares, least = t, rivals, bounds[t]
    lane = lanes.first(squares == lanes.least(squares))
    bounds[best] = math.sqrt(lanes.least(lanes.replaced(squares, lane, math.inf)))
    return least, best * LANES + lane


@inlined
def _squared_distances(tile: Floats, point: Floats) -> Any:
    squares = lanes.as_float64(0.0)
    for j in range(len(tile)):
        difference = lanes.load(tile, j) - point[j]
        squares += difference * difference
    return squares
