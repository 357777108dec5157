"""The normal law that has given moments once it is censored at its bounds."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from xemos.methods.cases import Floats

_LEAST_DISTANCE = 0.01
"""A forecast on a bound is taken to lie this many scales off it, which leaves it a 2% chance."""


def latent_std(mean: Floats, std: Floats, lower: Any, upper: Any) -> Floats:
    """The standard deviation before censoring at the nearer bound."""
    _, means, stds = _standard_moments()
    room = np.maximum(np.minimum(mean - lower, upper - mean), 0)
    return std / np.interp(np.nan_to_num(room / std), means / stds, stds)


def latent_mean(mean: Floats, std: Floats, lower: Any, upper: Any) -> Floats:
    """The mean before censoring, given the standard deviation before it."""
    locations, means, _ = _standard_moments()
    below, above = (
        np.interp(np.nan_to_num(room / std) + _LEAST_DISTANCE, means, means - locations, right=0)
        for room in (np.maximum(mean - lower, 0), np.maximum(upper - mean, 0))
    )
    return mean + std * (above - below)


@functools.cache
def _standard_moments() -> tuple[Floats, Floats, Floats]:
    """Some locations z, and the mean and standard deviation of max(N(z, 1), 0) at each."""
    from scipy.special import ndtr

    z = np.linspace(-2.0, 5.0, 71)
    chance, density = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    mean = z * chance + density
    return z, mean, np.sqrt((z**2 + 1) * chance + z * density - mean**2)
