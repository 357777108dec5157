"""How uncertain fitted coefficients are, by the sandwich estimator.

The cases of one time may be correlated in any way, and successive times as a first-order
autoregression. Pooled cases from few times are taken as independent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.batches import BATCH
from xemos.numeric.compiling import compact, kernel, vectorised
from xemos.numeric.elementary import Floats, dot
from xemos.numeric.solver.newton import solve_free
from xemos.numeric.solver.objective import GRADIENT_ROWS, evaluate, run_batch
from xemos.numeric.solver.problem import Problem, new_problem
from xemos.numeric.solver.regression import Regression
from xemos.numeric.solver.series import Cases, Series, Windows, gather, new_series
from xemos.numeric.solver.standardise import (
    from_user_units,
    intercept_of,
    load_window,
    loss_divisor,
    term_mean,
)
from xemos.numeric.structs import Struct

_FEWEST_TIMES = 20
_MOST_PERSISTENT = 0.9


class Uncertainty(NamedTuple):
    """By series, window and term; NaN where the loss does not curve upward."""

    variance: Floats
    inverse_hessian_diagonal: Floats
    """That of the summed loss."""
    means: Floats
    """Of the predictors over the window."""


class _Job(Struct):
    coefficients: Floats
    centred: bool
    rank: NDArray[np.int64]
    """For each place in the windows' order, that row's place in time."""
    variance: Floats
    inverse_hessian_diagonal: Floats
    means: Floats
    place_at_rank: NDArray[np.int64]
    """The inverse of ``rank`` within the current window, and -1 elsewhere."""
    case_gradients: Floats
    gradients: Floats
    """By coefficient, of each of the window's ``n_sums`` independent parts."""
    n_sums: int = 0
    is_series: bool = False
    """Whether those parts are successive times."""


def uncertainty(
    regression: Regression,
    cases: Cases,
    windows: Windows,
    coefficients: Floats,
    centred: bool,
    *,
    in_time_order: bool = False,
) -> Uncertainty:
    """If ``centred``, an intercept stands for its linear predictor's mean over the window.

    The rows must be sorted by time, unless ``in_time_order`` says that each window lists them so.
    """
    series = new_series(regression, cases, windows)
    problem = new_problem(regression, series.capacity, series.is_bounded)
    places = np.arange(series.order.size)
    by_case = (regression.n_coefficients, series.capacity)
    job = _Job(
        coefficients=np.array(coefficients, order="C"),
        centred=centred,
        rank=places if in_time_order else np.argsort(np.argsort(series.order, kind="stable")),
        variance=np.full(coefficients.shape, np.nan),
        inverse_hessian_diagonal=np.full(coefficients.shape, np.nan),
        means=np.full(coefficients.shape, np.nan),
        place_at_rank=np.full(places.size, -1),
        case_gradients=np.empty(by_case),
        gradients=np.empty(by_case),
    )
    _estimate_all(problem, series, job)
    return Uncertainty(job.variance, job.inverse_hessian_diagonal, job.means)


@kernel
def _estimate_all(problem: Problem, series: Series, job: _Job) -> None:
    theta, newton = problem.theta, problem.newton
    for s in range(len(job.coefficients)):
        for w in range(series.start.size):
            gather(series, s, w)
            is_empty = series.offsets[series.start[w]] == series.offsets[series.stop[w]]
            if is_empty or math.isnan(job.coefficients[s, w, 0]):
                continue
            load_window(problem, series, w)
            if problem.data_scale == 0.0 or problem.total_weight <= theta.size:
                continue
            from_user_units(problem, job.coefficients[s, w], theta)
            evaluate(problem, theta)
            _case_gradients(problem, job)
            _sum_by_time(problem, series, job, w)
            for j in range(theta.size):
                newton.free[j] = newton.usable[j]
                job.means[s, w, j] = problem.centre[j] + problem.spread[j] * term_mean(problem, j)
            if not solve_free(newton, newton.hessian, 0.0):
                for j in range(theta.size):  # The minimum may be one only because of its bounds.
                    newton.free[j] &= newton.lower[j] + 1e-9 < theta[j] < newton.upper[j] - 1e-9
            divisor = loss_divisor(problem)
            small_sample = problem.total_weight / (problem.total_weight - theta.size)
            for j in range(theta.size):
                _set_contrast(problem, j, job.centred)
                is_wanted = newton.free[j] or j == problem.n_location
                if is_wanted and solve_free(newton, newton.hessian, 0.0):
                    inverse = dot(newton.move, newton.step, theta.size) / divisor
                    job.inverse_hessian_diagonal[s, w, j] = inverse
                    variance = _variance_of_sum(newton.move, job, problem.scratch_cases)
                    job.variance[s, w, j] = small_sample * variance / (divisor * divisor)


@compact
def _set_contrast(problem: Problem, j: int, centred: bool) -> None:
    """Coefficient j, in the user's units, as a linear function of the standardised ones."""
    newton = problem.newton
    for m in range(newton.move.size):
        weight = 1.0 if m == j else 0.0
        if m != j and intercept_of(problem, m) == j:
            weight = term_mean(problem, m) if centred else -problem.centre[m] / problem.spread[m]
        newton.move[m] = newton.step[m] = weight * problem.gain[j]


@vectorised
def _case_gradients(problem: Problem, job: _Job) -> None:
    n = problem.n
    for first in range(0, n, BATCH):
        if n > BATCH:  # Else the batch is as `evaluate` left it.
            run_batch(problem, first, n, problem.theta, problem.weights[first:])
        for j in range(problem.theta.size):
            slopes = problem.batch[GRADIENT_ROWS[problem.part[j]]]
            term, gradients = problem.terms[j, first:], job.case_gradients[j, first:]
            for i in range(min(BATCH, n - first)):
                gradients[i] = slopes[i] * term[i]


@compact
def _sum_by_time(problem: Problem, series: Series, job: _Job, w: int) -> None:
    """Add up the gradients of each time, in the order of time. Few times stay apart as cases."""
    offsets, k = series.offsets, problem.theta.size
    first, earliest, latest = offsets[series.start[w]], job.rank.size, 0
    for place in range(series.start[w], series.stop[w]):
        if offsets[place + 1] > offsets[place]:
            job.place_at_rank[job.rank[place]] = place
            earliest, latest = min(earliest, job.rank[place]), max(latest, job.rank[place])
    n_times = 0
    for rank in range(earliest, latest + 1):
        place = job.place_at_rank[rank]
        if place >= 0:
            for j in range(k):
                gradient = 0.0
                for i in range(offsets[place], offsets[place + 1]):
                    gradient += job.case_gradients[j, i - first]
                job.gradients[j, n_times] = gradient
            job.place_at_rank[rank] = -1
            n_times += 1
    job.is_series = n_times >= _FEWEST_TIMES or n_times == problem.n
    job.n_sums = n_times if job.is_series else problem.n
    for j in range(0 if job.is_series else k):
        for i in range(problem.n):  # A case of weight 2 is two independent cases.
            job.gradients[j, i] = job.case_gradients[j, i] / math.sqrt(problem.weights[i])


@vectorised
def _variance_of_sum(direction: Floats, job: _Job, influence: Floats) -> float:
    n = job.n_sums
    for i in range(n):
        influence[i] = 0.0
    for j in range(direction.size):
        along, row = direction[j], job.gradients[j]
        for i in range(n):
            influence[i] += along * row[i]
    squares = dot(influence, influence, n)
    rho = dot(influence[1:], influence, n - 1) / (squares + 1e-300) if job.is_series else 0.0
    rho = min(max(rho, 0.0), _MOST_PERSISTENT)
    return squares * (1.0 + rho) / (1.0 - rho)
