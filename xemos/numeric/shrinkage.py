"""Local fits that are pulled towards a pooled one, by as much as their differences are noise.

Each coefficient is taken to vary between the sites, or leads, of a window by some true variance,
and to be seen through its sampling variance. The first is estimated from the second and from the
local fits' scatter (DerSimonian and Laird 1986). The penalty is the normal prior that follows.
"""

from __future__ import annotations

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

from xemos.numeric.elementary import Floats
from xemos.numeric.solver import Cases, Fits, Regression, Windows, fit_windows, uncertainty
from xemos.numeric.solver.uncertainty import Uncertainty
from xemos.numeric.status import Status

_FEWEST_CASES = 3
_MOST_SHRUNK = 1e-3
"""The least true variance, as a share of the sampling variance. It keeps the penalty finite."""


def fit_shrunk(
    regression: Regression,
    cases: Cases,
    windows: Windows,
    per_time: int,
    pool: Fits,
    strength: float | None,
) -> Fits:
    """Results by series, window and site, which is what the ``pool``'s fits have too.

    A time spans ``per_time`` rows, as it does where leads are pooled. Each of those, with each case
    of a row, is a site. ``strength`` is how many cases the pool counts for, or None to
    estimate that.
    """
    regression = dataclasses.replace(regression, cases_per_observation=1.0)
    data = [_local_cases(cases, windows, per_time, k) for k in range(per_time)]
    n_series = len(cases.observed)

    def by_site(*parts: Any) -> Any:
        """From (series × case, window) for each row of a time, to (series, window, site)."""
        split = [part.reshape(n_series, -1, *part.shape[1:]) for part in parts]
        return np.concatenate(split, axis=1).swapaxes(1, 2)

    def by_series(values: Any, k: int) -> Any:
        part = np.split(values.swapaxes(1, 2), per_time, axis=1)[k]
        return part.reshape(-1, *part.shape[2:])

    pools = [pool.map(functools.partial(by_series, k=k)) for k in range(per_time)]
    alone = [
        fit_windows(regression, *own, pooled, starts=np.array(np.nan))
        for own, pooled in zip(data, pools, strict=True)
    ]
    errors = [
        uncertainty(regression, *own, fits.coefficients, centred=True)
        for own, fits in zip(data, alone, strict=True)
    ]
    local = Fits.map(alone[0], by_site, *alone[1:])
    noise = Uncertainty._make(map(by_site, *errors))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A window may have no local fit at all.
        if strength is None:
            precision = _estimated_precision(regression, local, noise, pool)
        else:
            precision = strength * _curvature_per_case(
                regression, cases, windows, local, noise, pool
            )
    is_known = ~np.isnan(precision).all(axis=-1, keepdims=True)
    is_known = is_known & ~np.isnan(pool.coefficients[..., :1])
    precision = np.where(is_known, np.nan_to_num(precision, posinf=0.0), np.nan)
    # A site with too few cases for a fit of its own needs a pull on its location at least.
    is_adrift = _has(local, Status.TOO_FEW_CASES)[..., None] & (precision[..., :1] == 0)
    precision = np.where(is_adrift, np.nan, precision)

    lenient = dataclasses.replace(regression, min_cases=min(_FEWEST_CASES, regression.min_cases))
    pulled = [
        fit_windows(lenient, *data[k], pools[k], by_series(precision, k)) for k in range(per_time)
    ]
    return _fill_failed_fits(regression, Fits.map(pulled[0], by_site, *pulled[1:]), local, pool)


def _has(fits: Fits, flags: Status) -> Any:
    return fits.status & flags != 0


def _is_sound(local: Fits, noise: Uncertainty, faults: Status) -> Any:
    """By term, whether a local fit is free of those faults and has a sampling variance."""
    is_positive = (noise.variance > 0) & (noise.inverse_hessian_diagonal > 0)
    return ~_has(local, faults)[..., None] & is_positive


def _estimated_precision(
    regression: Regression, local: Fits, noise: Uncertainty, pool: Fits
) -> Floats:
    """The prior's precision, in the units of the summed loss. Regularised fits have no say."""
    is_sound = _is_sound(local, noise, Status.NOT_CONVERGED | Status.REGULARISED)
    variance = np.where(is_sound, noise.variance, np.nan)
    departures = _centred(regression, local.coefficients - pool.coefficients, noise.means)
    loss_per_log_likelihood = _median(variance / noise.inverse_hessian_diagonal)
    return loss_per_log_likelihood / _true_variance(departures, variance)


def _curvature_per_case(
    regression: Regression,
    cases: Cases,
    windows: Windows,
    local: Fits,
    noise: Uncertainty,
    pool: Fits,
) -> Floats:
    """What one case adds to the loss's curvature along each coefficient, at a typical site."""
    is_sound = _is_sound(local, noise, Status.NOT_CONVERGED)
    per_case = noise.inverse_hessian_diagonal * local.n_cases[..., None]
    per_case = _median(np.where(is_sound, per_case, np.nan))
    is_wanted = np.isnan(per_case) & _has(local, Status.REGULARISED).any(axis=2)[..., None, None]
    if is_wanted.any():  # No site can tell, as in a drought. All of them together may.
        together = uncertainty(regression, cases, windows, pool.coefficients[:, :, 0], centred=True)
        of_all = together.inverse_hessian_diagonal * local.n_cases.sum(axis=2)[..., None]
        per_case = np.where(is_wanted, of_all[:, :, None], per_case)
    return 1 / per_case


def _local_cases(cases: Cases, windows: Windows, per_time: int, k: int) -> tuple[Cases, Windows]:
    """The k-th row of every time, with each case of it as a series of its own."""
    mine = windows.order % per_time == k
    before = np.concatenate([[0], np.cumsum(mine)])
    own = Windows(windows.order[mine] // per_time, before[windows.start], before[windows.stop])
    return cases.map(
        lambda a: a[:, k::per_time].swapaxes(1, 2).reshape(-1, a.shape[1] // per_time, 1)
    ), own


def _centred(regression: Regression, departures: Floats, means: Floats) -> Floats:
    """Each intercept's departure replaced by that of its linear predictor's mean."""
    p, k = regression.n_location, len(regression.nonnegative)
    for part in (slice(0, p), slice(p, k)):
        departures[..., part.start] = (departures[..., part] * means[..., part]).sum(axis=-1)
    return departures


def _median(values: Floats) -> Floats:
    """Over the sites, without NaN. It is what `numpy.nanmedian` gives, many times faster."""
    ordered, count = np.sort(values, axis=2), (~np.isnan(values)).sum(axis=2, keepdims=True)
    middle = (
        np.take_along_axis(ordered, np.maximum(at, 0), 2) for at in ((count - 1) // 2, count // 2)
    )
    return sum(middle, np.zeros(())) / 2


def _true_variance(departures: Floats, variance: Floats) -> Floats:
    """By moments, with each site weighted by its precision; infinite with under three sites.

    Two say so little about their variance that pulling them together need not gain (Stein 1956).
    """
    present = ~np.isnan(departures + variance)
    count, typical = present.sum(axis=2, keepdims=True), _median(variance)
    # The pool was fitted to these very sites, which takes away one degree of freedom.
    excess = np.where(present, departures**2 * count / (count - 1) - variance, 0.0)
    between = typical
    for _ in range(3):
        weights = np.where(present, 1 / (variance + between) ** 2, 0.0)
        between = (weights * excess).sum(axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
        between = np.maximum(between, _MOST_SHRUNK * typical)
    return np.where(count > 2, between, np.inf)


def _fill_failed_fits(regression: Regression, result: Any, local: Any, pool: Any) -> Fits:
    """Where nothing could be pulled: the local fit if there is one, or else the pool's."""
    is_short, has_pool = _has(local, Status.TOO_FEW_CASES), ~np.isnan(pool.coefficients[..., 0])
    has_failed, is_constant = np.isnan(result.coefficients[..., 0]), _has(result, Status.POINT_MASS)
    is_constant |= has_failed & _has(local, Status.POINT_MASS)
    # A site where nothing has happened yet has no reason to differ from a pool where it has.
    is_idle = is_constant & has_pool & ~_has(pool, Status.POINT_MASS) & regression.safeguards
    from_pool = (is_short & (has_failed | is_constant)) | is_idle
    for name in Fits._fields:
        if name != "n_cases":
            getattr(result, name)[has_failed] = getattr(local, name)[has_failed]
            getattr(result, name)[from_pool] = getattr(pool, name)[from_pool]
    result.loss[from_pool] = np.nan
    result.status[from_pool & has_pool] |= Status.POOLED
    result.status[is_idle & ~is_short] |= Status.REGULARISED
    result.observed_range[is_short] = pool.observed_range[is_short]
    return result
