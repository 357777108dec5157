"""Standardising predictors, and holding them near the range that they had in training."""

from __future__ import annotations

from typing import Any

import numpy as np

from xemos.methods.cases import Floats

STATISTICS = ("mean", "std", "min", "max")
_MARGIN = 0.5
"""How far a held predictor may leave its training range, as a share of that range."""


def scaling_of(values: Floats, weights: Floats) -> Floats:
    """The `STATISTICS` of each column's finite values, over (column, statistic).

    A column that is constant, or never known, gets a standard deviation of zero.
    """
    known = np.isfinite(values)
    filled, total = np.where(known, values, 0.0), np.maximum(weights @ known, 1e-300)
    mean = weights @ filled / total
    std = np.sqrt(weights @ (known * (filled - mean) ** 2) / total)
    least = np.min(values, axis=0, where=known, initial=np.inf)
    most = np.max(values, axis=0, where=known, initial=-np.inf)
    varies = std > 1e-10 * abs(mean)
    return np.stack([mean, std * varies, *np.where(varies, [least, most], mean)], axis=-1)


def standardise(values: Floats, scaling: Floats, *, hold: bool) -> tuple[Floats, Any]:
    """The standardised values, and where ``hold`` moved one towards its training range.

    A missing value becomes zero, and so does a column that was constant. An infinite one, such as
    the logarithm of no spread, becomes the least or the greatest that was seen.
    """
    mean, std, least, most = scaling.T
    if (is_infinite := np.isinf(values)).any():
        values = np.where(is_infinite, np.clip(values, least, most), values)
    margin = _MARGIN * (most - least) if hold else np.inf
    standard = np.clip(values, least - margin, most + margin)
    held = (standard != values) & (is_known := values == values)
    standard -= mean
    standard /= np.where(std > 0, std, np.inf)
    return standard if is_known.all() else np.where(is_known, standard, 0.0), held
