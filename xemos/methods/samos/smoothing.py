"""A smooth field over sites and seasons: each site's own estimate, shrunk towards its neighbours'.

At site s the field is the sum over k of coefficient[s, k] times basis[k], where the basis holds
waves in the season and the hour. Each coefficient is a ridge regression on the sites' features,
plus a part of the site's own departure from it. That part is larger the better the site's data
determine it (empirical Bayes), and is zero at a site without data.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xemos.methods.cases import Floats, Integers
from xemos.methods.samos.pooled import Pooled

_DAYS_PER_INDEPENDENT_CASE = 2.0
_SWEEPS = 3
_FEWEST_SITES_TO_REGRESS = 6
_RIDGES = 10.0 ** np.arange(2.0, -4.5, -1.0)


class Field(NamedTuple):
    """The arrays are over (site, wave), but ``regression`` is over (feature, wave)."""

    coefficients: Floats
    regression: Floats
    left_out: Floats
    """What the regression gives at each site if that site is left out of it."""
    variance: Floats
    """The uncertainty of the coefficients. A further last row is for a site without data."""


@dataclass(frozen=True)
class Smoother:
    """Fits fields to values at some cases."""

    site: Integers
    basis: Floats
    """Over (case, wave). The first wave is 1, and the others are orthonormal or all zero."""
    weights: Floats
    days: Floats
    """The number of days with a case at each site."""
    teaches: Any
    """The sites that the regression learns from."""
    pooled: Pooled

    @functools.cached_property
    def waves(self) -> list[int]:
        """The numbers of the waves that the record resolves."""
        return self.pooled(lambda: np.flatnonzero(self.basis.any(axis=0)).tolist())

    def site_means(self, values: Floats) -> Floats:
        """The weighted mean at each site, or zero at one without cases."""
        totals = np.bincount(self.site, self.weights, self.days.size)
        sums = np.bincount(self.site, self.weights * values, self.days.size)
        return sums / np.where(totals > 0, totals, np.inf)

    def at_cases(self, coefficients: Floats) -> Floats:
        """The field's value at each case."""
        return evaluate(coefficients, self.site, self.basis)

    def fit(self, values: Floats, features: Floats, n_broad: int, *, near_zero: bool) -> Field:
        """The field that fits the values.

        ``features`` are over (site, feature). The first is 1, and those after the first
        ``n_broad`` are used only if they help. If ``near_zero``, the level common to all sites is
        shrunk towards zero, as the waves always are.
        """
        n_sites, n_waves = self.days.size, self.basis.shape[1]
        shapes = [n_sites, features.shape[1], n_sites, n_sites + 1]
        field = Field(*(np.zeros((length, n_waves)) for length in shapes))
        powers = {wave: self.site_means(self.basis[:, wave] ** 2) for wave in self.waves}
        field.coefficients[:, 0] = self.site_means(values)
        residuals = values - field.coefficients[self.site, 0]
        # At a site with part of a year the waves overlap, so each is fitted again to what is left.
        for _ in range(_SWEEPS if len(self.waves) > 1 else 1):
            variance = self._residual_variance(residuals)
            for wave, power in powers.items():
                column, before = self.basis[:, wave], field.coefficients[:, wave].copy()
                known = power > 1e-6
                estimate = before + self.site_means(residuals * column) / np.where(known, power, 1)
                noise = np.full(n_sites, np.inf)
                np.divide(variance, self.days * power, out=noise, where=known)
                shrunk = self._shrink(
                    estimate, noise, known, features, n_broad, near_zero or wave > 0
                )
                for whole, part in zip(field, shrunk, strict=True):
                    whole[:, wave] = part
                residuals -= (field.coefficients[:, wave] - before)[self.site] * column
        return field

    def _residual_variance(self, residuals: Floats) -> Floats:
        """Per independent case. A site with few days borrows from the typical site."""
        own = self.site_means(residuals**2)
        typical = self.pooled(np.median, own[self.teaches])
        variance = (self.days * own + 3 * typical) / (self.days + 2)
        return _DAYS_PER_INDEPENDENT_CASE * variance

    def _shrink(
        self,
        estimate: Floats,
        noise: Floats,
        known: Any,
        features: Floats,
        n_broad: int,
        near_zero: bool,
    ) -> Field:
        """One wave's part of a field, from each site's estimate and the variance of its noise."""
        teaches = self.teaches & known
        regression, left_out, between = self.pooled(
            _regress, estimate[teaches], noise[teaches], features[teaches], n_broad, near_zero
        )
        expected = features @ regression
        trust = np.where(noise > 0, between / np.maximum(between + noise, 1e-300), 1.0)
        coefficients = expected + trust * (estimate - expected)
        if not self.pooled.is_local:
            expected[teaches] = left_out
        return Field(coefficients, regression, expected, np.append(1 - trust, 1.0) * between)


def evaluate(coefficients: Floats, site: Integers, basis: Floats) -> Floats:
    """A field's value at each case."""
    values = np.zeros(site.size)
    for wave in np.flatnonzero(coefficients.any(axis=0)):
        values += coefficients[site, wave] * basis[:, wave]
    return values


def _regress(
    estimate: Floats, noise: Floats, features: Floats, n_broad: int, near_zero: bool
) -> tuple[Floats, Floats, float]:
    """The regression, its values with each site left out, and the variance that it leaves."""
    count, regression = estimate.size, np.zeros(features.shape[1])
    if not count:
        return regression, estimate, 0.0
    total = noise + _true_variance(estimate - estimate.mean(), noise)
    weights = 1 / np.maximum(total, 1e-6 * total.max()) if total.any() else np.ones(count)
    weights /= weights.sum()
    level = weights @ estimate
    if count == 1:
        regression[0] = level * _believable(level, noise[0]) if near_zero else level
        return regression, regression[:1], 0.0

    # Ridge regressions of falling strength, of which the best on left-out sites is kept.
    root, centre = np.sqrt(weights), weights @ features
    errors = (estimate - level) / (1 - weights)
    for n_used in sorted({n_broad, features.shape[1]}) if count >= _FEWEST_SITES_TO_REGRESS else ():
        design = (features - centre)[:, 1:n_used]
        left, singular, right = np.linalg.svd(design * root[:, None], full_matrices=False)
        for ridge in _RIDGES[_RIDGES * count >= 0.01]:
            gains = singular / (singular**2 + ridge)
            slopes = (gains * ((root * (estimate - level)) @ left)) @ right
            leverage = weights + left**2 @ (gains * singular)
            trial = (estimate - level - design @ slopes) / np.maximum(1 - leverage, 1e-9)
            if weights @ trial**2 < (1 - 1 / count) * (weights @ errors**2):
                errors, regression[1:n_used] = trial, slopes
    if near_zero:
        # The sites share their weather, so their noise averages out less than their number says.
        level *= _believable(level, weights @ noise / np.sqrt(count))
    regression[0] = level - centre @ regression
    return regression, estimate - errors, _true_variance(errors, noise)


def _believable(estimate: float, noise: float) -> float:
    """The share of an estimate to keep, which is zero if noise alone explains it."""
    return 1 - noise / estimate**2 if estimate**2 > noise else 0.0


def _true_variance(errors: Floats, noise: Floats) -> float:
    """The variance of the errors less that of their noise, trusting the precise ones more."""
    total = noise + np.mean(errors**2)
    if not total.all():
        return 0.0
    return max(float(np.average(errors**2 - noise, weights=(total.min() / total) ** 2)), 0.0)
