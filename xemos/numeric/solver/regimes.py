"""Fit one set of coefficients for each regime, given each case's probabilities of the regimes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import compact, kernel
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.mixture import Mixture, evaluate_mixture, new_mixture
from xemos.numeric.solver.newton import minimise
from xemos.numeric.solver.prior import CROWDED_SHARE, Prior, new_prior
from xemos.numeric.solver.problem import new_problem
from xemos.numeric.solver.regression import LOG, Regression
from xemos.numeric.solver.safeguards import has_run_away
from xemos.numeric.solver.series import Cases, Series, Windows, gather, new_series
from xemos.numeric.solver.standardise import from_user_units, load_window, loss_unit, to_user_units
from xemos.numeric.solver.sums import padded
from xemos.numeric.solver.windows import WEIGHT_ROUNDING, Fits, fit_windows, whole_cases
from xemos.numeric.status import STATUS_DTYPE, Status, flag
from xemos.numeric.structs import Struct

_COLLAPSED = 1e-3
"""A regime whose scale falls below this share of the plain one has latched on to a few cases."""
_NOT_CONVERGED, _REGULARISED = int(Status.NOT_CONVERGED), int(Status.REGULARISED)


class _Job(Struct):
    """The joint fits, by series and window, and some also by regime and by term."""

    plain: Floats
    wanted: NDArray[np.bool_]
    free: NDArray[np.bool_]
    coefficients: Floats
    loss: Floats
    failure: NDArray[np.int32]
    """The flags of a joint fit that was given up."""


def fit_regimes(regression: Regression, cases: Cases, windows: Windows) -> Fits:
    """Like `fit_windows`, with the regime as the third axis of all results but the loss.

    Where a window's probabilities are all 0 or 1, the regimes are fitted apart; else jointly, from
    the fit without regimes. That fit also serves a regime that has too few cases. It takes no
    pool, because the safeguards pull a regime towards that same fit.
    """
    n_predictors, series = regression.n_linear - 2, new_series(regression, cases, windows)
    usable = ~np.isnan(series.values).any(axis=0)
    shares = [np.where(usable, share, 0.0) for share in cases.predictors[n_predictors:]]
    whole = np.where(cases.complete(), cases.observed, np.nan)
    without = cases._replace(observed=whole, predictors=cases.predictors[:n_predictors])
    plain = fit_windows(regression, without, windows)
    fitted = plain.status & (Status.TOO_FEW_CASES | Status.POINT_MASS) == 0
    fitted &= np.isfinite(plain.loss)

    weights = np.where(usable, series.values[regression.n_location], 0.0)
    counts = np.stack([_window_sums(weights * share, windows) for share in shares], axis=-1)
    is_joint = _window_sums(sum(share % 1 > 0 for share in shares), windows) > 0
    own = (counts >= regression.min_cases - WEIGHT_ROUNDING) & fitted[..., None]
    prior, unsupported = new_prior(regression), np.zeros(own.shape, bool)
    if regression.safeguards:
        weights = weights * _is_inside(series)
        inside = np.stack([_window_sums(weights * share, windows) for share in shares], axis=-1)
        is_crowded = inside < (1 - CROWDED_SHARE) * counts
        unsupported = inside < np.where(is_crowded, prior.fewest_inside, prior.fewest_cases)
        unsupported |= (plain.status & Status.REGULARISED != 0)[..., None]
        unsupported &= own & is_joint[..., None]
        own &= ~unsupported

    fits: Any = plain.repeated(len(shares))
    for r, share in enumerate(shares):
        apart = own[..., r] & ~is_joint
        if apart.any():
            chosen = without._replace(observed=np.where(share == 1, whole, np.nan))
            separate: Any = fit_windows(regression, chosen, windows, plain, starts=np.array(np.nan))
            for result, part in zip(fits, separate, strict=True):
                result[:, :, r][apart] = part[apart]
    with np.errstate(invalid="ignore"):
        loss = np.where(counts > 0, counts * fits.loss, 0.0).sum(axis=-1) / counts.sum(axis=-1)

    # Where a regime has cases but no fit of its own, the kernel is needed for the loss alone.
    wanted = own.any(axis=-1) & (is_joint | (~own & (counts > 0)).any(axis=-1))
    job = _Job(
        plain=plain.coefficients,
        wanted=np.ascontiguousarray(wanted & (plain.status & Status.REGULARISED == 0)),
        free=np.ascontiguousarray(own & is_joint[..., None]),
        coefficients=fits.coefficients,
        loss=np.ascontiguousarray(loss),
        failure=np.zeros(fitted.shape, STATUS_DTYPE),
    )
    if job.wanted.any():
        single = new_problem(regression, series.capacity, series.is_bounded)
        _fit_jointly(
            new_mixture(single, len(shares), regression.family.nonnegative), prior, series, job
        )
    failed = job.failure != 0
    fits.n_cases[...] = whole_cases(counts)
    fits.status[...] |= job.failure[..., None] | flag(unsupported, Status.REGULARISED)
    fits.status[...] |= flag((~own | failed[..., None]) & fitted[..., None], Status.POOLED)
    return fits._replace(loss=np.where(failed | ~own.any(axis=-1), plain.loss, job.loss))


def _is_inside(series: Series) -> NDArray[np.bool_]:
    """Whether each observation is off the bounds, as `Problem.weight_inside` counts it."""
    observed = series.values[0]
    if series.is_bounded:
        return (series.values[-2] < observed) & (observed < series.values[-1])
    return observed != 0


def _window_sums(values: Any, windows: Windows) -> Floats:
    by_row = values.sum(axis=-1)[:, windows.order]
    sums = np.concatenate([np.zeros((len(values), 1)), np.cumsum(by_row, axis=1)], axis=1)
    return sums[:, windows.stop] - sums[:, windows.start]


@kernel
def _fit_jointly(mixture: Mixture, prior: Prior, series: Series, job: _Job) -> None:
    single, k, n_regimes = mixture.single, mixture.plain.size, len(mixture.probabilities)
    for s in range(len(job.wanted)):
        for w in range(series.start.size):
            gather(series, s, w)
            if not job.wanted[s, w]:
                continue
            load_window(single, series, w)
            from_user_units(single, job.plain[s, w], mixture.plain)
            first, free = series.offsets[series.start[w]], job.free[s, w]
            for r in range(n_regimes):
                given = series.cases[single.n_linear + r, first:]
                for i in range(padded(single.n)):
                    mixture.probabilities[r, i] = given[i] if i < single.n else 0.0
                from_user_units(single, job.coefficients[s, w, r], mixture.theta[r * k : r * k + k])
                for j in range(k):
                    mixture.newton.usable[r * k + j] = free[r] and single.newton.usable[j]

            loss = minimise(evaluate_mixture, mixture, mixture.theta)
            job.loss[s, w] = loss * loss_unit(single)
            for r in range(n_regimes):
                theta = mixture.theta[r * k : r * k + k]
                if free[r] and (not mixture.newton.converged or _has_collapsed(mixture, theta)):
                    job.failure[s, w] |= _NOT_CONVERGED
                elif free[r] and prior.is_used and has_run_away(single, prior, theta):
                    job.failure[s, w] |= _REGULARISED
            for r in range(n_regimes):
                if free[r] and job.failure[s, w] == 0:
                    to_user_units(
                        single, mixture.theta[r * k : r * k + k], job.coefficients[s, w, r]
                    )


@compact
def _has_collapsed(mixture: Mixture, theta: Floats) -> bool:
    p = mixture.single.n_location
    if mixture.single.link == LOG:
        return theta[p] - mixture.plain[p] < math.log(_COLLAPSED)
    own = plain = 0.0
    for j in range(p, mixture.single.n_linear):
        own += theta[j]
        plain += mixture.plain[j]
    return own < _COLLAPSED * _COLLAPSED * plain
