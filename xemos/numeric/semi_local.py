"""Semi-local fits: in each window, cluster the sites, and fit each cluster."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric import solver
from xemos.numeric.clustering import Integers, assign_clusters
from xemos.numeric.elementary import Floats
from xemos.numeric.solver import Cases, Fits, Regression, Windows
from xemos.numeric.status import Status

_UNSOUND = Status.TOO_FEW_CASES | Status.NOT_CONVERGED | Status.POINT_MASS | Status.REGULARISED


def fit_clusters(
    regression: Regression, cases: Cases, windows: Windows, means: Floats, n_clusters: int, key: int
) -> tuple[Fits, NDArray[np.int32]]:
    """Fit each cluster, where a row's cases are the sites. Results are by site as well.

    The regional fit serves the sites that have no cluster, and the safeguards pull a cluster
    towards it. It costs as much as all the clusters' fits, so it is made only where it is needed.
    """
    shape = len(cases.observed), windows.start.size, cases.observed.shape[2]
    cluster, results = np.empty(shape, np.int32), list[Any]()
    stretch = None
    for s, w in np.ndindex(shape[:2]):
        if stretch is None or w in (0, stretch.stop):
            stretch = _Stretch(regression, cases, means, windows, s, w)
        # Only a window that overlaps is sure not to lie in this one's future.
        follows = w > 0 and windows.start[w - 1] <= windows.start[w] < windows.stop[w - 1]
        before = Fits._make(result[s, w - 1] for result in results) if follows else None
        labels = stretch.labels(w, n_clusters, key)
        fits, cluster[s, w] = _fit_window(stretch, w, labels, before)
        results = results or [np.empty(shape + part.shape[1:], part.dtype) for part in fits]
        for result, part in zip(results, fits, strict=True):
            result[s, w] = part
    return Fits._make(results), cluster


def _fit_window(
    stretch: _Stretch, w: int, labels: Integers, before: Fits | None
) -> tuple[Fits, Integers]:
    """Each site's fit, and its cluster. A cluster starts from the mean of its sites' last fits."""
    clusters, starts = _groups(labels), np.array(np.nan)
    if before is not None and clusters.order.size:
        sums = np.add.reduceat(_if_sound(before, starts)[clusters.order], clusters.start)
        starts = (sums.T / (clusters.stop - clusters.start)).T
    if (labels >= 0).all():
        fits = stretch.fit(w, clusters, starts=starts, awaits_pool=True)
        if not (fits.status & (Status.TOO_FEW_CASES if stretch.has_regimes else _UNSOUND)).any():
            return fits.map(operator.itemgetter(labels)), labels
        starts = _if_sound(fits, starts)

    fits = regional = stretch.regional(w)
    if np.isnan(regional.loss[0]):
        return regional.map(operator.itemgetter(np.zeros_like(labels))), np.full_like(labels, -1)
    if clusters.order.size:
        starts = np.where(np.isnan(starts), _if_sound(regional, np.nan), starts)
        own = stretch.fit(w, clusters, regional, starts=starts)
        fits = own.map(lambda *both: np.concatenate(both), regional)  # The label -1 picks the last.
    fits = fits.map(operator.itemgetter(labels))
    fits.status[labels < 0] |= Status.NOT_CLUSTERED
    return fits, labels


class _Stretch:
    """Some overlapping windows of one series, from window w on and before window ``stop``.

    Their cases are laid out once with the sites as rows, so that each cluster is a window in turn.
    """

    def __init__(
        self, regression: Regression, cases: Cases, means: Floats, windows: Windows, s: int, w: int
    ) -> None:
        begin = windows.start[w]
        is_within = (windows.start[w:] >= begin) & (windows.stop[w:] <= 2 * windows.stop[w] - begin)
        self._first, self.stop = w, w + int(np.argmin(np.append(is_within, False)))
        start, stop = (ends[w : self.stop] - begin for ends in (windows.start, windows.stop))
        rows = windows.order[begin : begin + stop.max()]
        self._regression, self._windows = regression, Windows(np.arange(rows.size), start, stop)
        self.has_regimes = len(cases.predictors) > regression.n_linear - 2

        self._by_time = functools.partial(cases.map, lambda array: array[s, rows][None])
        self._by_site = cases.map(lambda array: array[s, rows].T.copy()[None])
        self._by_site.observed[~self._by_site.complete()] = np.nan
        self._errors = means[s, rows].T.copy() - self._by_site.observed[0]
        # A case can be fitted without members, but then says nothing of how sites differ.
        self._observed = np.where(np.isnan(self._errors), np.nan, self._by_site.observed[0])
        self._series = solver.new_series(regression, self._by_site, _groups(np.zeros(0, np.int64)))

    def _times(self, w: int) -> slice:
        return slice(self._windows.start[w - self._first], self._windows.stop[w - self._first])

    def labels(self, w: int, n_clusters: int, key: int) -> Integers:
        observed, errors = self._observed[:, self._times(w)], self._errors[:, self._times(w)]
        weights = self._by_site.weights
        weights = None if weights is None else weights[0, :, self._times(w)]
        least = self._regression.min_cases
        return assign_clusters(observed, errors, weights, n_clusters, least, key)

    def fit(self, w: int, clusters: Windows, pool: Fits | None = None, **options: Any) -> Fits:
        """By cluster. Regimes take neither a pool nor starts."""
        if self.has_regimes:
            cases = self._by_site.map(operator.itemgetter(np.s_[..., self._times(w)]))
            fits = solver.fit_regimes(self._regression, cases, clusters)
        else:
            series = self._series.with_windows(clusters, self._times(w))
            fits = solver.fit_series(self._regression, series, pool, **options)
        return fits.map(operator.itemgetter(0))

    def regional(self, w: int) -> Fits:
        """The fit to all sites, along an axis of length one."""
        return self._regional.map(operator.itemgetter(np.s_[:, w - self._first]))

    @functools.cached_property
    def _regional(self) -> Fits:
        fit = solver.fit_regimes if self.has_regimes else solver.fit_windows
        return fit(self._regression, self._by_time(), self._windows)


def _groups(labels: Integers) -> Windows:
    """A window of sites for each label from 0 on."""
    sites = np.flatnonzero(labels >= 0)
    sizes = np.bincount(labels[sites])
    ends = np.cumsum(sizes)
    return Windows(sites[np.argsort(labels[sites], kind="stable")], ends - sizes, ends)


def _if_sound(fits: Fits, otherwise: Any) -> Floats:
    """The coefficients that are worth starting from."""
    return np.where((fits.status & _UNSOUND)[..., None], otherwise, fits.coefficients)
