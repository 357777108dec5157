"""Semi-local fits: in each window, cluster the sites, and fit each cluster."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.elementary import Floats
from xemos.numeric.kmeans import k_means
from xemos.numeric.solver import (
    Cases,
    Fits,
    Regression,
    Windows,
    fit_regimes,
    fit_series,
    fit_windows,
    new_series,
)
from xemos.numeric.status import Status

Integers = NDArray[np.int64]

N_QUANTILES = 12
_LEVELS = np.arange(1, N_QUANTILES + 1) / (N_QUANTILES + 1)
_UNSOUND = Status.TOO_FEW_CASES | Status.NOT_CONVERGED | Status.POINT_MASS | Status.REGULARISED


def fit_clusters(
    regression: Regression, cases: Cases, windows: Windows, means: Floats, n_clusters: int, key: int
) -> tuple[Fits, NDArray[np.int32]]:
    """Fit each cluster, where a row's cases are the sites. Results are by site as well.

    The regional fit is each cluster's pool, and serves the sites that have no cluster.
    """
    has_regimes = len(cases.predictors) > regression.n_linear - 2
    regional = (fit_regimes if has_regimes else fit_windows)(regression, cases, windows)
    fits: Any = regional.repeated(cases.observed.shape[2])
    cluster = np.full(fits.loss.shape, -1, np.int32)
    cases = cases._replace(observed=np.where(cases.complete(), cases.observed, np.nan))

    for s in range(len(cluster)):
        stretch = None
        for w in np.flatnonzero(~np.isnan(regional.loss[s])).tolist():
            start, stop = int(windows.start[w]), int(windows.stop[w])
            if stretch is None or not stretch.holds(start, stop):
                stretch = _Stretch.around(regression, cases, means, windows, s, w)
            times = slice(start - stretch.start, stop - stretch.start)
            by_site = stretch.cases.map(operator.itemgetter(np.s_[..., times]))
            weights = None if by_site.weights is None else by_site.weights[0]
            labels = cluster[s, w] = assign_clusters(
                by_site.observed[0],
                stretch.errors[:, times],
                weights,
                n_clusters,
                regression.min_cases,
                key,
            )
            members = np.flatnonzero(labels >= 0)
            fits.status[s, w, labels < 0] |= Status.NOT_CLUSTERED
            if not members.size:
                continue
            sizes = np.bincount(labels[members])
            order, ends = members[np.argsort(labels[members], kind="stable")], np.cumsum(sizes)
            clusters = Windows(order, ends - sizes, ends)
            if has_regimes:
                own: Any = fit_regimes(regression, by_site, clusters)
            else:
                follows = w > 0 and windows.start[w - 1] <= start < windows.stop[w - 1] <= stop
                pool, starts = regional.map(operator.itemgetter((s, w))), None
                if follows and not pool.status & _UNSOUND:
                    starts = _mean_fit(fits.map(operator.itemgetter((s, w - 1))), clusters, pool)
                series = stretch.series.with_windows(clusters, times)
                own = fit_series(regression, series, pool, starts=starts)
            for result, part in zip(fits, own, strict=True):
                result[s, w, members] = part[0, labels[members]]
    return fits, cluster


def _mean_fit(fits: Fits, clusters: Windows, pool: Fits) -> Floats:
    """By cluster, the mean of its sites' coefficients. The pool's stand in for unsound ones."""
    coefficients = np.where((fits.status & _UNSOUND)[:, None], pool.coefficients, fits.coefficients)
    sums = np.add.reduceat(coefficients[clusters.order], clusters.start)
    return sums / (clusters.stop - clusters.start)[:, None]


class _Stretch(NamedTuple):
    """Some consecutive rows of one series, turned so that the sites are the rows.

    Each cluster is then a window. One stretch serves many of the windows in time.
    """

    start: int
    stop: int
    cases: Cases
    series: Any
    errors: Floats
    """Those of the ensemble mean."""

    @classmethod
    def around(
        cls, regression: Regression, cases: Cases, means: Floats, windows: Windows, s: int, w: int
    ) -> _Stretch:
        start, stop = int(windows.start[w]), int(windows.stop[w])
        stop = min(stop + (stop - start) // 2, int(windows.stop.max()))
        turn = functools.partial(_turned, s, windows.order[start:stop])
        turned, no_rows = cases.map(turn), np.zeros(0, np.int64)
        series = new_series(regression, turned, Windows(no_rows, no_rows, no_rows))
        return cls(start, stop, turned, series, (turn(means) - turned.observed)[0])

    def holds(self, start: int, stop: int) -> bool:
        return self.start <= start and stop <= self.stop


def _turned(s: int, rows: Integers, array: Any) -> Any:
    return np.ascontiguousarray(array[s, rows].T)[None]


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
    found = _k_means(features[order], n_clusters, key)[np.argsort(order)]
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
