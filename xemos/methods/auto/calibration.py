"""The last correction: the Student t law that suits the errors that were made out of sample."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from xemos.methods.auto.leads import BANDS
from xemos.methods.auto.table import Table
from xemos.methods.cases import Floats
from xemos.methods.distributional.losses import Laws
from xemos.methods.record import Record, stored

LIGHT_TAILS = 60.0
"""So many degrees of freedom give nearly a normal law."""
_DEGREES, _LOG_FACTORS = np.array([3, 4, 5, 6.5, 9, 14, 25, LIGHT_TAILS]), np.linspace(-1, 2, 76)
"""The grid. The degrees are about evenly spaced in their inverse."""
_USUAL_LOG_FACTOR, _LOG_FACTOR_STD = 0.45, 0.5
"""The prior. A Student t law is closest to a logistic one at about this multiple of its scale."""
_BINS, _WIDEST = 400, 5.0
"""Standardised errors are counted in bins of their inverse hyperbolic sine, up to this size."""
_MOST_CASES, _BORROWED_CASES = 3000, 45
"""Cases are far from independent, so they count up to a point. Each band borrows a few from all."""
_LEAST_MOMENTS = 2.4
"""Once the power is undone, the forecast must still have a variance."""


@dataclass(frozen=True, kw_only=True)
class Spread(Record):
    """For each band of leads, how a logistic law becomes the Student t law that is issued."""

    degrees_of_freedom: Floats = stored("degrees of freedom of the Student t law", "band")
    log_factor: Floats = stored("logarithm of the last factor on the scale", "band")

    @classmethod
    def of(cls, table: Table, law: Laws, power: float) -> Spread:
        """Posterior means over a grid.

        The likelihood allows for censoring. It is multiplied by that of the number of cases in the
        central 90% interval, as a normal approximation to the binomial law.
        """
        error = (table.observed - law.location) * np.exp(-law.log_scale)
        at_lower, at_upper = table.observed <= table.lower, table.observed >= table.upper
        place = (np.arcsinh(np.where(at_upper, -error, error)) / _WIDEST + 1) / 2
        bins = np.clip(place * _BINS, 0, _BINS - 1).astype(int) + _BINS * (at_lower | at_upper)
        weights = table.weights * ~(at_lower & at_upper)
        counts = np.bincount(table.band * 2 * _BINS + bins, weights, BANDS * 2 * _BINS)
        counts, total = counts.reshape(BANDS, -1), counts.sum() + 1e-300
        borrowed = counts.sum(axis=0) * min(_BORROWED_CASES / total, 0.5)
        counts = counts * min(1.0, _MOST_CASES / total) + borrowed

        log_likelihood, covered = _tables()
        n_cases = counts.sum(axis=1) + 1e-9
        posterior = log_likelihood @ counts.T
        posterior -= (covered @ counts.T - 0.9 * n_cases) ** 2 / (2 * 0.9 * 0.1 * n_cases)
        posterior -= ((_LOG_FACTORS - _USUAL_LOG_FACTOR) ** 2 / (2 * _LOG_FACTOR_STD**2))[:, None]
        posterior[min(_LEAST_MOMENTS / power, LIGHT_TAILS) > _DEGREES] = -np.inf
        posterior = np.exp(posterior - posterior.max(axis=(0, 1)))
        posterior /= posterior.sum(axis=(0, 1))
        # Validation within a few days has seen little of how the weather can change.
        inexperience = np.log1p(1 / np.unique(table.valid).size) / 2
        return cls(
            degrees_of_freedom=1 / ((1 / _DEGREES) @ posterior.sum(axis=1)),
            log_factor=_LOG_FACTORS @ posterior.sum(axis=0) + inexperience,
        )


@functools.cache
def _tables() -> tuple[Floats, Floats]:
    """Over (degrees, factor, bin), the log-likelihood and the chance of lying in the interval.

    The bins of plain cases come first, then those of cases that are censored from below.
    """
    from scipy.special import betaln, stdtr

    centres = np.sinh(((np.arange(_BINS) + 0.5) / _BINS * 2 - 1) * _WIDEST)
    degrees, error = _DEGREES[:, None, None], centres / np.exp(_LOG_FACTORS[:, None])
    log_density = -(degrees + 1) / 2 * np.log1p(error**2 / degrees) - _LOG_FACTORS[:, None]
    log_density -= betaln(0.5, degrees / 2) + np.log(degrees) / 2
    below = np.maximum(stdtr(degrees, error), 1e-300)
    inside = (below > 0.05) & (below < 0.95)
    inside_if_censored = np.clip(below - 0.05, 0, 0.9) / below
    return (
        np.concatenate([log_density, np.log(below)], axis=-1),
        np.concatenate([inside, inside_if_censored], axis=-1),
    )
