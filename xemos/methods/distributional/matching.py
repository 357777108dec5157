"""The law of a family that has the raw ensemble's mean and standard deviation."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from xemos import numeric
from xemos.methods.cases import Floats

_RAREST, _RAREST_UNCORRECTED = 0.05, 0.1
"""However dry the ensemble, this much probability stays off the bound; more under Auto."""
LOGISTIC_PER_STD = math.sqrt(3) / math.pi


def scale_per_std(family: Any) -> float:
    """The scale of the family's uncut law, roughly, if its standard deviation is 1."""
    return LOGISTIC_PER_STD if "logistic" in family.name else 1.0


def censoring(
    family: Any, mean: Floats, std: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """What to add to a location and a log scale, so that censoring leaves the moments as they are.

    A law centred on a mean of nearly zero would be dry only half of the time. The nearer bound
    alone is taken into account, and the changes vanish far from it.
    """
    if not (family.atom_at_zero and family.takes_bounds):
        return np.zeros(mean.shape), np.zeros(mean.shape)
    table = _table("censored_logistic" if "logistic" in family.name else "censored_normal")
    room = np.maximum(np.minimum(mean - lower, upper - mean), 0.0)
    distance = room / np.where(std > 0, std, np.inf)
    shift, log_stretch = (np.interp(distance, table[0], column, right=0.0) for column in table[1:])
    return np.where(mean - lower <= upper - mean, shift, -shift) * std, log_stretch


def uncensored(
    mean: Floats, std: Floats, lower: Any, upper: Any, added_variance: float = 0.0
) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of the normal law that censoring gives these moments.

    With an ``added_variance``, the law is that much wider before censoring, and keeps its mean.
    """
    if np.isinf(lower).all() and np.isinf(upper).all():
        return mean, np.sqrt(std**2 + added_variance)
    distance, shift, log_stretch = _table("censored_normal", _RAREST_UNCORRECTED)
    room = np.maximum(np.minimum(mean - lower, upper - mean), 0.0)

    def room_in(size: Floats) -> Floats:
        return room / np.where(size > 0, size, np.inf)

    stretch = np.exp(np.interp(room_in(std), distance, log_stretch, right=0.0))
    width, per_width = np.sqrt((stretch * std) ** 2 + added_variance), np.exp(-log_stretch)
    shift = width * np.interp(room_in(width), distance * per_width, shift * per_width, right=0.0)
    return mean + np.where(mean - lower <= upper - mean, shift, -shift), width


@functools.cache
def _table(name: str, rarest: float = _RAREST) -> tuple[Floats, Floats, Floats]:
    """By the mean over the standard deviation: the two changes, for a standard deviation of 1."""
    family = numeric.families.family_named(name)
    uncut = numeric.families.family_named(name.removeprefix("censored_"))
    location = np.linspace(
        uncut.quantile(rarest, 0.0, 1.0), uncut.quantile(1 - 1e-9, 0.0, 1.0), 400
    )
    mean, std = family.mean(location, 1.0), family.std(location, 1.0)
    return mean / std, (location - mean) / std, -np.log(std * scale_per_std(family))
