"""Group sites whose observations and errors are alike."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.elementary import Floats
from xemos.numeric.kmeans import k_means

Integers = NDArray[np.int64]

N_QUANTILES = 12
_LEVELS = np.arange(1, N_QUANTILES + 1) / (N_QUANTILES + 1)


def assign_clusters(
    observed: Floats,
    errors: Floats,
    weights: Floats | None,
    n_clusters: int,
    min_cases: int,
    key: int,
) -> Integers:
    """Each site's cluster, from arrays of site by time, numbered in order of first appearance.

    A site needs as many cases as there are quantiles, or in a short window half of all its times.
    Without them it gets -1.
    """
    present = ~np.isnan(observed)
    counts = (present if weights is None else np.where(present, weights, 0.0)).sum(axis=1)
    n_times = observed.shape[1] if weights is None else (weights != 0).any(axis=0).sum()
    sites = np.flatnonzero(counts >= min(N_QUANTILES, max(math.ceil(n_times / 2), 1)))
    labels = np.full(len(observed), -1)
    if counts[sites].sum() < min_cases:
        return labels
    weights = None if weights is None else np.where(present, weights, 0.0)[sites]
    chosen = sites if sites.size < len(observed) else slice(None)
    features = np.hstack(
        [_quantiles(a[chosen], weights, counts[sites]) for a in (observed, errors)]
    )
    order = np.lexsort(features.T[[0, -1, N_QUANTILES // 2]])  # So the sites' order cannot matter.
    found = np.empty_like(order)
    found[order] = _k_means(features[order], n_clusters, key)
    found = _merge_small(found, features, counts[sites], min_cases)
    _, first, inverse = np.unique(found, return_index=True, return_inverse=True)
    labels[sites] = np.argsort(np.argsort(first))[inverse]
    return labels


def _quantiles(values: Floats, weights: Floats | None, counts: Any) -> Floats:
    """As `numpy.nanquantile` gives them, far faster, with each value repeated by its weight."""
    are_alike = weights is None and (counts == counts[0]).all()
    position = (counts[: 1 if are_alike else None, None] - 1) * _LEVELS
    places = np.floor(position), np.ceil(position)
    if weights is None:
        ordered, indices = np.sort(values, axis=1), [place.astype(int) for place in places]
    else:
        order = np.argsort(values, axis=1)
        ordered = np.take_along_axis(values, order, 1)
        ends = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
        last = (weights > 0).sum(axis=1, keepdims=True) - 1
        indices = [np.minimum((ends[:, None] <= p[..., None]).sum(axis=2), last) for p in places]
    below, above = (
        ordered[:, index[0]] if are_alike else np.take_along_axis(ordered, index, 1)
        for index in indices
    )
    return below + (above - below) * (position - places[0])


def _k_means(features: Floats, n_clusters: int, key: int) -> Any:
    # Sites that are all alike, as at night, cannot fill more clusters than they have values.
    if np.unique(features.sum(axis=1)).size <= n_clusters:
        distinct, labels = np.unique(features, axis=0, return_inverse=True)
        if len(distinct) <= n_clusters:
            return labels.ravel()
    return k_means(features, n_clusters, key % 2**32)


def _merge_small(labels: Any, features: Floats, counts: Any, min_cases: int) -> Any:
    """Join the smallest cluster to the one with the nearest centre, until all are large enough."""
    while True:
        names = np.unique(labels)
        cases = np.bincount(labels, counts)[names]
        if cases.min() >= min_cases:
            return labels
        sums = np.column_stack([np.bincount(labels, column)[names] for column in features.T])
        centres, smallest = sums / np.bincount(labels)[names, None], cases.argmin()
        distances = ((centres - centres[smallest]) ** 2).sum(axis=1)
        distances[smallest] = np.inf
        labels = np.where(labels == names[smallest], names[distances.argmin()], labels)
