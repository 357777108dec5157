"""Fit every training window of a block of series."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import compact, kernel
from xemos.numeric.elementary import LOG_OF_ZERO, Floats, total
from xemos.numeric.solver.curvature import has_sufficient_curvature
from xemos.numeric.solver.newton import minimise
from xemos.numeric.solver.objective import evaluate
from xemos.numeric.solver.penalties import (
    measure_errors,
    minimum_without_penalty,
    penalty_at,
    regularise,
    restore_term,
    shrink,
)
from xemos.numeric.solver.prior import Prior, new_prior
from xemos.numeric.solver.problem import Problem, new_problem
from xemos.numeric.solver.regression import LOG, Regression
from xemos.numeric.solver.safeguards import has_enough_cases, has_run_away, value_range
from xemos.numeric.solver.series import Cases, Series, Windows, gather, new_series
from xemos.numeric.solver.standardise import (
    copy,
    from_user_units,
    load_window,
    loss_unit,
    set_data_scale,
    to_user_units,
)
from xemos.numeric.solver.starts import best_of_several_starts, step_ahead
from xemos.numeric.status import STATUS_DTYPE, Status
from xemos.numeric.structs import Struct

_TOO_FEW_CASES, _NOT_CONVERGED = int(Status.TOO_FEW_CASES), int(Status.NOT_CONVERGED)
_TERM_DROPPED, _POINT_MASS = int(Status.TERM_DROPPED), int(Status.POINT_MASS)
_REGULARISED = int(Status.REGULARISED)
_SAME_LOSS = 1e-8
_KEPT_CAPACITY = 400
WEIGHT_ROUNDING = 1e-9
"""Weights that add up to min_cases but for this much are enough."""


class Fits(NamedTuple):
    """Results by series and window, and for the first two also by term."""

    coefficients: Floats
    floors: Floats
    observed_range: Floats
    """Under the log link only."""
    lowest_mean: Floats
    highest_mean: Floats
    """The range of the ensemble mean, for a fit that says nothing of what lies beyond. Else NaN."""
    n_cases: NDArray[np.int32]
    """The sum of the weights, rounded."""
    loss: Floats
    status: NDArray[np.int32]

    def map(self, change: Any, *others: Fits) -> Fits:
        """The same function of every result, and of its namesakes in the other fits."""
        return Fits._make(map(change, self, *others))

    def repeated(self, n: int) -> Fits:
        """Each fit n times over, along a new axis after those of the series and the window."""
        return self.map(lambda part: np.repeat(part[:, :, None], n, axis=2))


class _Job(Struct):
    """What the kernel reads and writes, by series and window. What is not given is empty."""

    min_cases: float
    awaits_pool: bool
    starts: Floats
    pooled: Floats
    pooled_floors: Floats
    precision: Floats
    coefficients: Floats
    floors: Floats
    observed_range: Floats
    lowest_mean: Floats
    highest_mean: Floats
    n_cases: Floats
    loss: Floats
    status: NDArray[np.int32]

    nearby: Floats
    """Coefficients to start the current window from, or NaN."""
    holds_derivatives: bool = False
    """Whether the problem has those of the last window's own loss at its minimum."""


def fit_windows(
    regression: Regression,
    cases: Cases,
    windows: Windows,
    pool: Fits | None = None,
    precision: Floats | None = None,
    *,
    starts: Floats | None = None,
) -> Fits:
    """Fit each window of each series.

    ``pool`` holds fits to more cases, which broadcast against (series, window). The safeguards
    pull towards them. With ``precision``, the summed loss gains, for each term, precision
    (coefficient - pooled)² / 2. An intercept stands there for its linear predictor's mean.

    A window that does not overlap the one before begins its search at ``starts``, or by default at
    the pool's coefficients. NaN there stands for several starts of the window's own.
    """
    series = new_series(regression, cases, windows)
    return fit_series(regression, series, pool, precision, starts=starts)


def fit_series(
    regression: Regression,
    series: Series,
    pool: Fits | None = None,
    precision: Floats | None = None,
    *,
    starts: Floats | None = None,
    awaits_pool: bool = False,
) -> Fits:
    """`fit_windows`, for data that are already laid out.

    With ``awaits_pool``, a window that needs the safeguards is only flagged as regularised.
    """
    problem, prior = _workspace(regression, series)
    shape, k = (len(series.flags), series.start.size), regression.n_coefficients

    def by_term(given: Any) -> Floats:
        return np.empty((0, 0, k)) if given is None else np.broadcast_to(given, (*shape, k)).copy()

    pooled = pool and np.where(_is_point_mass(pool)[..., None], np.nan, pool.coefficients)
    job = _Job(
        min_cases=regression.min_cases - WEIGHT_ROUNDING,
        awaits_pool=awaits_pool,
        starts=by_term(pooled if starts is None else starts),
        pooled=by_term(pooled),
        pooled_floors=by_term(pool and pool.floors),
        precision=by_term(precision),
        coefficients=np.full((*shape, k), np.nan),
        floors=np.full((*shape, k), np.nan),
        observed_range=np.full(shape, np.nan),
        lowest_mean=np.full(shape, np.nan),
        highest_mean=np.full(shape, np.nan),
        n_cases=np.zeros(shape),
        loss=np.full(shape, np.nan),
        status=np.zeros(shape, STATUS_DTYPE),
        nearby=np.empty(k),
    )
    _fit_all(problem, prior, series, job)
    fits = Fits._make(getattr(job, name) for name in Fits._fields)

    if regression.loss == "log" and not regression.family.atom_at_zero:
        fits.loss[_is_point_mass(fits)] = -np.inf
    if pool is not None:  # Where it has lent its coefficients, the pool's cases are known ground.
        pulled = (fits.status & Status.REGULARISED != 0) & ~np.isnan(job.pooled[..., 0])
        np.copyto(fits.lowest_mean, pool.lowest_mean, where=pulled)
        np.copyto(fits.highest_mean, pool.highest_mean, where=pulled)
        np.fmax(fits.observed_range, pool.observed_range, out=fits.observed_range, where=pulled)
    return fits._replace(n_cases=whole_cases(job.n_cases))


def _workspace(regression: Regression, series: Series) -> tuple[Problem, Prior]:
    """Small ones are kept for each thread, since one site's fits cost only ten times as much."""
    if series.capacity > _KEPT_CAPACITY:
        return new_problem(regression, series.capacity, series.is_bounded), new_prior(regression)
    return _small_workspace(regression, series.is_bounded, threading.get_ident())


@functools.lru_cache(maxsize=64)
def _small_workspace(
    regression: Regression, is_bounded: bool, _thread: int
) -> tuple[Problem, Prior]:
    return new_problem(regression, _KEPT_CAPACITY, is_bounded), new_prior(regression)


def whole_cases(weights: Floats) -> NDArray[np.int32]:
    """Sums of weights, as the numbers of cases that a model reports."""
    return np.rint(np.minimum(weights, 2**31 - 1)).astype(np.int32)


def _is_point_mass(fits: Fits) -> NDArray[np.bool_]:
    return np.asarray(fits.status & Status.POINT_MASS != 0)


@kernel
def _fit_all(problem: Problem, prior: Prior, series: Series, job: _Job) -> None:
    start, stop = series.start, series.stop
    for s in range(len(job.status)):
        previous = -1  # the last window with a minimum that is worth starting from
        for w in range(start.size):
            gather(series, s, w)
            status = 0
            for row in range(start[w], stop[w]):
                status |= series.row_flags[row]
            first, last = series.offsets[start[w]], series.offsets[stop[w]]
            n_cases = total(series.cases[problem.n_location, first:], last - first)
            job.n_cases[s, w] = n_cases
            has_no_pull = job.precision.size > 0 and math.isnan(job.precision[s, w, 0])
            if n_cases < job.min_cases or first == last or has_no_pull:
                job.status[s, w] = status | _TOO_FEW_CASES
                continue

            job.nearby[0] = math.nan
            # Only an overlapping window will do: another may lie in this one's future.
            if previous >= 0 and start[w] < stop[previous]:
                copy(job.coefficients[s, previous], job.nearby, job.nearby.size)
                if previous == w - 1 and job.holds_derivatives:
                    step_ahead(problem, series, w, job.nearby)
            elif job.starts.size > 0:
                copy(job.starts[s, w], job.nearby, job.nearby.size)
            outcome = _fit_window(problem, prior, series, job, s, w)
            job.status[s, w] = status | outcome
            previous = -1 if outcome & (_NOT_CONVERGED | _POINT_MASS | _REGULARISED) else w


@compact
def _fit_window(problem: Problem, prior: Prior, series: Series, job: _Job, s: int, w: int) -> int:
    """Write one window's results into the job, and return the flags of its fit."""
    is_shrunk = job.precision.size > 0 and _has_pool(job, s, w)
    load_window(problem, series, w)
    problem.is_penalised = job.holds_derivatives = False
    if problem.link == LOG:
        low, high = value_range(problem.observed, problem.n)
        job.observed_range[s, w] = high - low
    is_constant = problem.data_scale == 0.0

    if not is_constant and (not prior.is_used or has_enough_cases(problem, prior, is_shrunk)):
        if is_shrunk:
            for j in range(problem.n_linear * prior.is_used):
                if job.precision[s, w, j] > 0.0:
                    restore_term(problem, series, w, j, job.pooled_floors[s, w, j])
            shrink(problem, prior, job.pooled[s, w], job.precision[s, w])
        loss = _search(problem, job)
        if not (
            prior.is_used and (loss == math.inf or has_run_away(problem, prior, problem.theta))
        ):
            return _record(problem, job, s, w, loss)
    if not prior.is_used:
        return _record_point_mass(problem, job, s, w)
    if job.awaits_pool:
        return _REGULARISED

    typical_error = measure_errors(problem, prior)
    members_vary = prior.lowest_mean < prior.highest_mean
    if is_constant and members_vary and problem.weight_inside > 0.0:
        return _record_point_mass(problem, job, s, w)
    job.lowest_mean[s, w], job.highest_mean[s, w] = prior.lowest_mean, prior.highest_mean
    # Observations that are all at a bound say little, unless the members never moved either.
    if is_constant and not members_vary:
        return _record_point_mass(problem, job, s, w)

    set_data_scale(problem, typical_error)
    status = _record(problem, job, s, w, _search_with_prior(problem, prior, series, job, s, w))
    is_thin = problem.weight_inside >= prior.fewest_cases and not is_shrunk
    if is_thin and not has_enough_cases(problem, prior, is_shrunk):
        loss = _search_if_prior_is_needless(problem, prior, series, w)
        if loss < math.inf:
            job.lowest_mean[s, w] = job.highest_mean[s, w] = math.nan
            return _record(problem, job, s, w, loss)
    if job.observed_range[s, w] < typical_error:
        job.observed_range[s, w] = typical_error
    return status | _REGULARISED


@compact
def _has_pool(job: _Job, s: int, w: int) -> bool:
    return job.pooled.size > 0 and not math.isnan(job.pooled[s, w, 0])


@compact
def _search(problem: Problem, job: _Job) -> float:
    """Keep the minimum that is reached from nearby if it can be trusted, or else start afresh."""
    theta = problem.theta
    if not math.isnan(job.nearby[0]):
        from_user_units(problem, job.nearby, theta)
        loss = minimise(evaluate, problem, theta)
        if problem.newton.converged and has_sufficient_curvature(problem, theta):
            job.holds_derivatives = not problem.is_penalised
            return loss
    return best_of_several_starts(problem, theta)


@compact
def _search_with_prior(
    problem: Problem, prior: Prior, series: Series, job: _Job, s: int, w: int
) -> float:
    """The prior's mean is a start that depends on no other window, and nearly always is enough."""
    has_pool = _has_pool(job, s, w)
    problem.is_penalised = False
    for j in range(problem.n_linear if has_pool else problem.n_location):
        restore_term(problem, series, w, j, job.pooled_floors[s, w, j] if has_pool else 0.0)
    if has_pool and job.precision.size > 0:
        shrink(problem, prior, job.pooled[s, w], job.precision[s, w])
    elif has_pool:
        from_user_units(problem, job.pooled[s, w], problem.prior_mean)
    regularise(problem, prior, has_pool)
    copy(problem.prior_mean, problem.theta, problem.theta.size)
    loss = minimise(evaluate, problem, problem.theta)
    return loss if math.isfinite(loss) else best_of_several_starts(problem, problem.theta)


@compact
def _search_if_prior_is_needless(problem: Problem, prior: Prior, series: Series, w: int) -> float:
    """The bare minimum, if it lies next to the regularised one just found. Else infinity."""
    nearest = minimum_without_penalty(problem, prior.negligible) * loss_unit(problem)
    if nearest == math.inf:
        return math.inf
    load_window(problem, series, w)
    loss = best_of_several_starts(problem, problem.theta)
    is_same = abs(loss * loss_unit(problem) - nearest) < _SAME_LOSS * loss_unit(problem)
    return loss if is_same and not has_run_away(problem, prior, problem.theta) else math.inf


@compact
def _record(problem: Problem, job: _Job, s: int, w: int, loss: float) -> int:
    """Write the minimum into the job, and return its flags."""
    theta, status = problem.theta, 0 if problem.newton.converged else _NOT_CONVERGED
    copy(problem.floors, job.floors[s, w], problem.n_linear)
    if math.isfinite(loss):
        to_user_units(problem, theta, job.coefficients[s, w])
        job.loss[s, w] = (loss - penalty_at(problem, theta)) * loss_unit(problem)
    for j in range(theta.size):
        status |= 0 if problem.newton.usable[j] else _TERM_DROPPED
    return status


@compact
def _record_point_mass(problem: Problem, job: _Job, s: int, w: int) -> int:
    coefficients = job.coefficients[s, w]
    copy(problem.floors, job.floors[s, w], problem.n_linear)
    for j in range(problem.n_linear):
        coefficients[j] = 0.0
    for j in range(problem.n_linear, coefficients.size):
        coefficients[j] = LOG_OF_ZERO if problem.third_is_length else 0.0
    coefficients[0] = problem.observed[0]
    if problem.link == LOG:
        coefficients[problem.n_location] = LOG_OF_ZERO
    job.loss[s, w] = 0.0 if problem.loss_has_units or problem.weight_inside == 0.0 else -math.inf
    return _POINT_MASS
