"""Quadratic penalties on a window's coefficients, for shrinkage and for the safeguards."""

from __future__ import annotations

import math

from xemos.numeric.compiling import compact
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.newton import bounded_step, minimise, take_step
from xemos.numeric.solver.objective import evaluate
from xemos.numeric.solver.prior import Prior
from xemos.numeric.solver.problem import Problem
from xemos.numeric.solver.regression import LOG, QUADRATIC
from xemos.numeric.solver.safeguards import is_crowded, value_range
from xemos.numeric.solver.series import Series
from xemos.numeric.solver.standardise import (
    from_user_units,
    intercept_of,
    loss_divisor,
    scale_to_mean_of_one,
    set_data_scale,
    term_mean,
)
from xemos.numeric.solver.sums import padded, sum_of_products

_STD_PER_TYPICAL_ERROR = math.sqrt(2 / math.pi)  # if the errors are normal
_LEAST_INTERCEPT = 0.01
"""Keeps the prior's scale positive where the members agree."""
_LEAST_RELATIVE_CHANGE = 0.01
"""A predictor of unknown kind is expected to change by this share of its mean at least."""


@compact
def shrink(problem: Problem, prior: Prior, pooled: Floats, precision: Floats) -> None:
    """Add precision (coefficient - pooled)² / 2 for each term to the summed loss.

    An intercept stands for its linear predictor's mean over the window.
    """
    from_user_units(problem, pooled, problem.prior_mean)
    for j in range(pooled.size):
        prior.reference[j] = term_mean(problem, j)
        prior.weights[j] = precision[j] * problem.gain[j] * problem.gain[j] / loss_divisor(problem)
    _add_penalty(problem, prior)


@compact
def _add_penalty(problem: Problem, prior: Prior) -> None:
    """Penalise each slope, and each linear predictor in the case ``prior.reference``."""
    for j in range(prior.weights.size):
        intercept = intercept_of(problem, j)
        level = prior.weights[intercept] * prior.reference[j]
        for m in range(prior.weights.size):
            entry = problem.penalty[j, m] if problem.is_penalised else 0.0
            entry += level * prior.reference[m] if problem.part[m] == problem.part[j] else 0.0
            problem.penalty[j, m] = entry
        problem.penalty[j, j] += prior.weights[j] if j != intercept else 0.0
    problem.is_penalised = True


@compact
def penalty_at(problem: Problem, theta: Floats) -> float:
    """The part of the loss that is the penalty."""
    return penalty_between(problem, theta, problem.prior_mean) if problem.is_penalised else 0.0


@compact
def penalty_between(problem: Problem, theta: Floats, centre: Floats) -> float:
    """What the penalty would be if it were centred elsewhere. It measures a distance."""
    twice = 0.0
    for j in range(theta.size):
        for m in range(theta.size):
            twice += (theta[j] - centre[j]) * problem.penalty[j, m] * (theta[m] - centre[m])
    return 0.5 * twice


@compact
def minimum_without_penalty(problem: Problem, reach: float) -> float:
    """Go on from a penalised minimum to the loss's own, and return that loss.

    It is infinite if the summed `penalty_between` the two minima is above ``reach``.
    """
    newton, theta, bare = problem.newton, problem.theta, problem.start
    problem.is_penalised, reach = False, reach / problem.total_weight
    evaluate(problem, theta)
    if not bounded_step(newton, theta, newton.hessian, 0.0):
        return math.inf
    take_step(newton, theta, 1.0, bare)
    if penalty_between(problem, bare, theta) > reach:  # One step rules out most windows.
        return math.inf
    loss = minimise(evaluate, problem, bare)
    return loss if newton.converged and penalty_between(problem, bare, theta) <= reach else math.inf


@compact
def restore_term(problem: Problem, series: Series, w: int, j: int, pooled_floor: float) -> None:
    """Take back a term that the window cannot determine, now that a penalty will."""
    if not problem.newton.usable[j]:
        problem.newton.usable[j] = True
        if problem.newton.scale_of[j] >= 0:
            scale_to_mean_of_one(problem, series, w, j)
            set_data_scale(problem, problem.data_scale)
        elif problem.floored[j] and problem.floors[j] == problem.centre[j] == 0.0:
            problem.floors[j] = problem.centre[j] = pooled_floor  # The members never had a spread.


@compact
def measure_errors(problem: Problem, prior: Prior) -> float:
    """Return the raw ensemble's typical error, and find the case that is typical of the errors.

    Both are means in which a case counts by the size of its error, so that dry days that were
    forecast to be dry do not count. A bias is first taken out, unless a bound hides it.
    """
    n, errors = padded(problem.n), problem.scratch_cases
    centre = share = 0.0
    for i in range(n):
        errors[i] = 0.0
    for j in range(1, problem.n_location):
        slope, term = prior.raw[j] * problem.spread[j], problem.terms[j]
        centre += prior.raw[j] * problem.centre[j]
        share += prior.raw[j]
        for i in range(n):
            errors[i] += slope * term[i]
    low, high = value_range(errors, n)
    prior.lowest_mean = centre + low if share > 0.0 else math.nan
    prior.highest_mean = centre + high if share > 0.0 else math.nan
    if share == 0.0 or not is_crowded(problem):
        centre = problem.observed_mean
    prior.centre = centre

    squares = 0.0
    for i in range(n):
        error = abs(problem.observed[i] - centre - errors[i])
        errors[i] = problem.weights[i] * error
        squares += errors[i] * error
    return squares / sum_of_products((errors,), n) if squares > 0.0 else problem.data_scale


@compact
def regularise(problem: Problem, prior: Prior, has_pool: bool) -> None:
    """Add the prior's penalty, after `measure_errors`. A pool's fit is already the prior mean."""
    errors, n, p = problem.scratch_cases, padded(problem.n), problem.n_location
    size, data_scale = sum_of_products((errors,), n), problem.data_scale
    strength = (prior.pool_factor if has_pool else 1.0) / problem.total_weight
    raw_scale, has_spread = 0.0, False
    for j in range(prior.raw.size):
        reference = (
            sum_of_products((problem.terms[j], errors), n) / size
            if size > 0.0
            else term_mean(problem, j)
        )
        # How many of the window's spreads make one of the units in which the prior is stated.
        if j == intercept_of(problem, j):
            stretch = 1.0
        elif math.isnan(prior.power[j]):
            stretch = _LEAST_RELATIVE_CHANGE * abs(problem.centre[j]) / problem.spread[j]
            stretch = stretch if stretch > 1.0 else 1.0
        else:
            stretch = math.pow(data_scale, prior.power[j]) / problem.spread[j]
        prior.reference[j] = reference * problem.newton.usable[j]
        prior.weights[j] = strength * prior.precision[j] * stretch * stretch
        if not has_pool:
            problem.prior_mean[j] = prior.raw[j] / stretch * problem.newton.usable[j]
        if p < j < problem.n_linear and prior.raw[j] > 0.0 and problem.newton.usable[j]:
            raw_scale += (
                prior.raw[j] * (reference + problem.centre[j] / problem.spread[j]) / stretch
            )
            has_spread = True
    if not has_pool:
        _centre_intercepts(problem, prior, raw_scale, has_spread and is_crowded(problem))
    _add_penalty(problem, prior)


@compact
def _centre_intercepts(problem: Problem, prior: Prior, raw_scale: float, is_raw: bool) -> None:
    """The typical case gets the members' spread if ``is_raw``, and else that of the errors."""
    mean, p = problem.prior_mean, problem.n_location
    mean[0] = prior.centre / problem.data_scale
    mean[0] += math.exp(problem.third_start) if problem.third_is_length else 0.0
    scale = prior.scale_per_std * _STD_PER_TYPICAL_ERROR
    if problem.link == LOG:
        raw_scale += math.log(prior.scale_per_spread / problem.data_scale)
        mean[p] = raw_scale if is_raw else math.log(scale)
    else:
        mean[p] = raw_scale if is_raw else scale * scale if problem.link == QUADRATIC else scale
    for j in range(p + 1, problem.n_linear):
        mean[p] -= mean[j] * prior.reference[j]
    if problem.link != LOG and mean[p] < _LEAST_INTERCEPT:
        mean[p] = _LEAST_INTERCEPT
