"""Confidence intervals for means over time, by the stationary bootstrap (Politis and Romano 1994).

Both intervals take the weights and the weighted sums of each time along the last axis. All sums
are resampled with the same blocks, and times of zero weight are left out first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xemos.numeric import persistence

Floats = NDArray[np.float64]
Statistic = Callable[..., Any]
"""A function of the means, one argument for each of the sums."""

_FEW_DEGREES = 20
_BATCH_VALUES = 2**21
_CACHED_VALUES = 2**16
"""So many resampled values of one kind fit the processor's cache."""
_KEPT_COUNTS = 2**22


class _Resampler:
    """Draws the same resamples for all series that are equally long."""

    def __init__(self, key: int, samples: int, longest: int) -> None:
        self._key, self.samples = key, samples
        self._kept: dict[int, list[Floats]] | None = (
            {} if samples * longest <= _KEPT_COUNTS else None
        )
        # Counts that cannot be kept are drawn again for each batch of series, so those are few.
        self.most_series = (_BATCH_VALUES // 4 if self._kept is None else _CACHED_VALUES) // samples

    @np.errstate(invalid="ignore")
    def sums(self, values: Floats, block_length: float) -> Floats:
        """The sums over the last axis, for each resample along a new last axis."""
        n = values.shape[-1]
        flat, first = values.reshape(-1, n), 0
        sums = np.empty((len(flat), self.samples))
        for counts in self._counts(n, block_length):
            np.matmul(flat, counts.T, out=sums[:, first : first + len(counts)])
            first += len(counts)
        return sums.reshape(*values.shape[:-1], self.samples)

    def _counts(self, n: int, block_length: float) -> Iterable[Floats]:
        counts = _resampling_counts(self._key, n, self.samples, block_length)
        if self._kept is None:
            return counts
        if n not in self._kept:
            if sum(self._kept) * self.samples > 2 * _KEPT_COUNTS:
                self._kept.clear()
            self._kept[n] = list(counts)
        return self._kept[n]


def percentile_interval(
    statistic: Statistic,
    weights: Floats,
    *sums: Floats,
    confidence: float,
    samples: int,
    block_length: float,
    key: int,
) -> tuple[Floats, Floats]:
    """The percentiles of the statistic, over resamples with blocks of a given mean length."""
    shape, series = _flat(weights, sums)
    bounds = np.full((2, series.shape[1]), np.nan)
    resampler = _Resampler(key, samples, series.shape[-1])
    for rows, values in _equally_long(series, resampler.most_series):
        totals = resampler.sums(values, block_length)
        bounds[:, rows] = _percentiles(statistic(*(totals[1:] / totals[0])), confidence)
    return bounds[0].reshape(shape), bounds[1].reshape(shape)


@np.errstate(all="ignore")
def studentised_interval(
    statistic: Statistic,
    weights: Floats,
    *sums: Floats,
    confidence: float,
    samples: int,
    key: int,
) -> tuple[Floats, Floats, Floats]:
    """A prewhitened, studentised interval, and how many independent times the series is worth.

    Blocks alone cannot carry strong persistence, since every cut between two blocks loses some.
    So each series is averaged over spans whose length it chooses, a first-order autoregression is
    taken out of those averages, its residuals are resampled in blocks, and the persistence is put
    back into each resampled mean.
    """
    shape, series = _flat(weights, sums)
    results = np.full((3, series.shape[1]), np.nan)
    resampler = _Resampler(key, samples, series.shape[-1])
    for rows, values in _equally_long(series, resampler.most_series):
        weight, totals = values[0], values[1:]
        means = totals.sum(axis=-1, keepdims=True) / weight.sum(axis=-1, keepdims=True)
        anomalies = (totals - means * weight) / weight.mean(axis=-1, keepdims=True)
        influence = _influence(statistic, means, anomalies)
        spans = persistence.best_span(influence)
        errors = np.empty((*totals.shape[:-1], samples))
        for span in np.unique(spans):
            alike = spans == span
            of_sums = persistence.coarsened(anomalies[:, alike], span)
            of_statistic = persistence.coarsened(influence[alike], span)
            errors[:, alike] = _errors_of_means(of_sums, of_statistic, confidence, resampler)
        plausible = _moved(means, errors, totals / weight)
        results[:2, rows] = _percentiles(statistic(*plausible), confidence)
        results[2, rows] = np.fmin(
            persistence.effective_length(influence), _times_that_count(influence)
        )
    return results[0].reshape(shape), results[1].reshape(shape), results[2].reshape(shape)


def _moved(means: Floats, errors: Floats, by_time: Floats) -> Floats:
    """The means, with their errors added and then taken off.

    Both signs count, since a symmetric interval keeps its level best when tails are heavy. The mean
    of terms that are never negative moves by a factor.
    """
    least, most = by_time.min(axis=-1, keepdims=True), by_time.max(axis=-1, keepdims=True)
    moved = np.empty((*errors.shape[:-1], 2 * errors.shape[-1]))
    up, down = np.split(moved, 2, axis=-1)
    factors = np.exp((errors / means).clip(-100, 100))
    np.multiply(means, factors, out=up)
    np.divide(means, factors, out=down)
    signed = ~((least >= 0) & (means > 0))[..., 0]
    up[signed], down[signed] = means[signed] + errors[signed], means[signed] - errors[signed]
    # A lone mean stays within its terms, so that a coverage is at most 1. Cutting each of several
    # means on its own would change their ratio.
    return moved.clip(least, most) if len(means) == 1 else moved


def _influence(statistic: Statistic, means: Floats, anomalies: Floats) -> Floats:
    """How each time moves the statistic, scaled so that the largest move is 1."""
    step = 0.01 * anomalies / anomalies.shape[-1]
    up, down = statistic(*(means + step)), statistic(*(means - step))
    change = np.where(abs(up - down) > 1e-15 * (abs(up) + abs(down)), up - down, 0.0)
    change -= change.mean(axis=-1, keepdims=True)
    return np.nan_to_num(change / abs(change).max(axis=-1, keepdims=True))


def _times_that_count(influence: Floats) -> Floats:
    """About the length for normal terms, and the number of large ones where the rest are tiny."""
    return np.pi / 2 * abs(influence).sum(axis=-1) ** 2 / (influence**2).sum(axis=-1)


def _errors_of_means(
    anomalies: Floats, influence: Floats, confidence: float, resampler: _Resampler
) -> Floats:
    """By sum, series and resample: the error of the mean, rescaled to the data's standard error."""
    n = influence.shape[-1]
    estimate = persistence.unbiased_autocorrelation(influence)[:, None]
    rho = estimate.clip(0.0, persistence.MOST_PERSISTENT)
    residuals = persistence.whitened(influence, rho)
    previous = np.pad(influence[:, :-1], [(0, 0), (1, 0)])
    # Each time's share in the error of rho, so that resamples carry that uncertainty too.
    leverage = np.nan_to_num(residuals * previous / (previous**2).mean(axis=-1, keepdims=True))
    leverage -= leverage.mean(axis=-1, keepdims=True)
    terms = np.stack([residuals, residuals**2, leverage, *persistence.whitened(anomalies, rho)])

    block_length = n ** (1 / 3)
    resampled = resampler.sums(terms / n, block_length)
    mean, mean_square, error_of_rho = resampled[:3]

    variance = (residuals**2).mean(axis=-1, keepdims=True)
    variance_again = np.maximum(mean_square - mean**2, 1e-6 * variance)
    rho_again = (estimate + error_of_rho).clip(0.0, persistence.MOST_PERSISTENT)
    studentising = np.sqrt(variance / variance_again) * (1 - rho_again) / (1 - rho)
    # The residuals sum to zero, which makes sums of their blocks vary a little too little.
    studentising = np.where(variance > 0, studentising, 1.0) / np.sqrt(1 - block_length / n)

    # A few large terms, as of a rare event, leave resamples too alike. There the interval
    # is at least Student's, with the degrees of freedom of the variance (Satterthwaite's rule).
    freedom = 2 * n * variance**2 / (residuals**2).var(axis=-1, keepdims=True)
    least = special.stdtrit(np.fmin(freedom, n - 1), (1 + confidence) / 2) * np.sqrt(variance / n)
    few, widening = freedom[:, 0] < _FEW_DEGREES, np.ones(freedom.shape)
    if few.any():
        found = np.quantile(abs(mean * studentising)[few], confidence, axis=-1, keepdims=True)
        widening[few] = np.where(found > 0, np.maximum(least[few] / found, 1.0), 1.0)
    return resampled[3:] * (studentising * (widening / (1 - rho)))


def _flat(weights: Floats, sums: Sequence[Floats]) -> tuple[tuple[int, ...], Floats]:
    """The shape of the results, and the weights and sums as (1 + sums, series, time)."""
    *shape, n = np.broadcast_shapes(weights.shape, *(part.shape for part in sums))
    parts = [np.broadcast_to(part, (*shape, n)).reshape(-1, n) for part in (weights, *sums)]
    return tuple(shape), np.stack(parts)


def _equally_long(series: Floats, most_rows: int) -> Iterator[tuple[Any, Floats]]:
    """Batches of the series that have equally many times, two or more, with their gaps closed."""
    present = series[0] > 0
    lengths = present.sum(axis=1)
    for n in np.unique(lengths[lengths > 1]):
        alike = np.flatnonzero(lengths == n)
        for rows in np.array_split(alike, math.ceil(alike.size / max(most_rows, 1))):
            yield rows, series[:, rows][:, present[rows]].reshape(len(series), rows.size, n)


def _resampling_counts(key: int, n: int, samples: int, block_length: float) -> Iterator[Floats]:
    """How often each of n times is drawn, for one batch of resamples after another.

    Blocks wrap around, and have geometric lengths with the mean ``block_length``.
    """
    random = np.random.default_rng([key, n])
    for batch in np.array_split(np.arange(samples), math.ceil(samples * n / _BATCH_VALUES)):
        shape = (batch.size, n)
        restarts = random.random(shape) < 1 / block_length
        restarts[:, 0] = True
        places = np.flatnonzero(restarts)
        # A block adds one from its origin to its end, on a record that is laid out twice.
        begins = random.integers(n, size=shape).ravel()[places] + places // n * 2 * n
        ends, size = begins + np.diff(places, append=restarts.size), 2 * restarts.size
        changes = np.bincount(begins, minlength=size) - np.bincount(ends, minlength=size)
        twice = np.cumsum(changes, out=changes).reshape(batch.size, 2, n)
        yield np.add(twice[:, 0], twice[:, 1], dtype=np.float64)


def _percentiles(estimates: Floats, confidence: float) -> Floats:
    # The ranks are symmetric, and pick samples, since infinite ones cannot be interpolated.
    rank = round((estimates.shape[1] - 1) * (1 - confidence) / 2)
    return np.sort(estimates, axis=1)[:, [rank, -1 - rank]].T
