"""Find in the data the bounds that neither the user nor the metadata gave."""

from __future__ import annotations

from typing import Any

import numpy as np

from xemos.methods.cases import Floats, Integers

_NOISE = 0.05
"""Of the root mean square of the positive values. Packing leaves errors well below it."""
_ATOM_SHARE = 0.02
"""Values pile up on a bound if at least this share of them lie on it."""
_LEAST_AT_ZERO, _LEAST_AT_CEILING = 3, 8
"""Zero is a likely bound, and needs less evidence than a value that happens to be the greatest."""
_LEAST_CASES, _SKEWED = 50, 0.5
"""From so many cases on, a skewness of this size is not mere chance."""


def has_atom_at_zero(observed: Floats) -> bool:
    """Whether the observations pile up at zero, and hardly go below it.

    Interpolation and packing leave values just below zero, and a gauge has its odd fault.
    """
    if are_many(np.sum(observed < -noise_in(observed)), observed.size):
        return False
    positive = observed[observed > 0]
    next_most = np.sum(positive == positive.min(initial=np.inf))
    return bool(
        np.sum(observed == 0) >= max(_ATOM_SHARE * observed.size, _LEAST_AT_ZERO, next_most)
    )


def noise_in(observed: Floats) -> float:
    """How far below zero an observation may lie without speaking against a bound there."""
    positive = observed[observed > 0]
    return float(_NOISE * np.sqrt(np.mean(positive**2))) if positive.size else 0.0


def are_many(n_below: Any, n_cases: Any) -> Any:
    """Whether so many observations below zero refute a bound there: 1 in 200, and more than one."""
    return n_below > np.maximum(n_cases / 200, 1)


def seems_never_negative(observed: Floats, mean: Floats, covers_year: bool) -> bool:
    """Whether a variable that has not been negative so far is unlikely to become so.

    A summer of temperatures is no evidence. A whole year is, and so is a law that leans on zero.
    """
    if observed.size < _LEAST_CASES or min(observed.min(), mean.min()) < 0:
        return False
    anomaly, std = observed - observed.mean(), observed.std()
    leans_on_zero = np.mean(anomaly**3) > _SKEWED * std**3 and observed.min() < std / 2
    return bool(covers_year or leans_on_zero)


def shared_ceiling(observed: Floats, valid: Integers) -> float:
    """A cap that most of several sites reach, such as 100%, or infinity.

    ``observed`` is over (time, lead, site). The capacity of the largest farm is no such cap.
    """
    ceiling = _ceiling(observed, np.broadcast_to(valid, observed.shape))
    greatest = np.fmax.reduce(observed, axis=(0, 1), initial=np.nan)
    n_capped, n_sites = np.sum(greatest == ceiling), np.sum(~np.isnan(greatest))
    return ceiling if n_capped > max(n_sites / 2, 1) else np.inf


def site_ceilings(observed: Floats, valid: Integers, shared: float) -> Floats:
    """The value at which each site's observations are capped, or infinity."""
    greatest = np.fmax.reduce(observed, axis=(0, 1), initial=-np.inf)
    found = np.where(greatest <= shared, shared, np.inf)
    valid = np.broadcast_to(valid[..., 0], observed.shape[:2])
    for site in np.flatnonzero((observed == greatest).sum(axis=(0, 1)) >= _LEAST_AT_CEILING):
        found[site] = min(found[site], _ceiling(observed[..., site], valid))
    return found


def _ceiling(observed: Floats, valid: Integers) -> float:
    """A cap is reached on many dates, and far more often than the value below it."""
    greatest = np.fmax.reduce(observed, axis=None, initial=-np.inf)
    at_top, below = observed == greatest, observed[observed < greatest]
    if not below.size or np.unique(valid[at_top]).size < _LEAST_AT_CEILING:
        return np.inf
    needed = max(_ATOM_SHARE * below.size, 3 * np.count_nonzero(below == below.max()))
    return float(greatest) if at_top.sum() >= needed else np.inf
