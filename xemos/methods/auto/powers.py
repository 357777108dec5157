"""Forecasts on the scale of a power, known from their mean and spread alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from xemos.methods.cases import Cases, Floats

_NEARLY_NORMAL = 1e4
"""Beyond this shape, differences of log-gamma functions lose more digits than a series does."""


def raised(values: Any, power: float) -> Any:
    """The values to a power. Under any power but 1, those below zero count as zero."""
    return values if power == 1 else np.maximum(values, 0.0) ** power


def ensemble_moments(cases: Cases, power: float) -> tuple[Floats, Floats]:
    """The `moments` of the ensemble. Where only its mean is known, it has no spread."""
    return moments(cases.terms["mean"], np.nan_to_num(cases.terms["std"], posinf=0.0), power)


@np.errstate(all="ignore")
def moments(mean: Floats, std: Floats, power: float) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of a power of a gamma variable with these moments.

    Each window chooses its own power. This stands in for raising the members anew each time.
    """
    if power == 1:
        return mean, std
    from scipy.special import gammaln

    plain = raised(mean, power)
    shape = np.where(mean > 0, np.maximum((mean / std) ** 2, 1e-3), np.inf)
    base = gammaln(shape)
    first, second = (
        np.where(
            shape > _NEARLY_NORMAL,
            order * (order - 1) / (2 * shape),
            gammaln(shape + order) - base - order * np.log(shape),
        )
        for order in (power, 2 * power)
    )
    centre = plain * np.exp(first)
    return centre, centre * np.sqrt(np.maximum(np.expm1(second - 2 * first), 0))
