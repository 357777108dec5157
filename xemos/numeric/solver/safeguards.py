"""Whether a window supports its coefficients: it has enough cases, and its fit has not run away."""

from __future__ import annotations

import math

from xemos.numeric.compiling import compact
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.prior import CROWDED_SHARE, Prior
from xemos.numeric.solver.problem import Problem
from xemos.numeric.solver.regression import LOG, QUADRATIC
from xemos.numeric.solver.sums import padded, sum_of_products

_STEEPEST = 4.0
"""Slopes on the ensemble's means that add up to more than this need strong evidence."""
_STRONG_EVIDENCE = 5.0**2
"""In squared standard errors."""
_FARTHEST = 3.0
"""How many times the observations' range a location may stray from them, or a scale may be."""
_HARDLY_VARIES = 1e-4
"""As a share of the predictor's mean."""
_ONE_CASE = 0.7
"""A kurtosis of this share of the cases means that one case holds most of a term's variation."""
_CASES_FOR_A_HEAVY_TAIL = 300.0


@compact
def is_crowded(problem: Problem) -> bool:
    """Whether many of the observations lie at a bound, as dry days do."""
    return problem.weight_inside < (1.0 - CROWDED_SHARE) * problem.total_weight


@compact
def has_enough_cases(problem: Problem, prior: Prior, is_shrunk: bool) -> bool:
    """A fit that is shrunk has its pool to lean on, unless its observations crowd at a bound."""
    if is_crowded(problem):
        return problem.weight_inside >= prior.fewest_inside
    return is_shrunk or problem.weight_inside >= prior.fewest_cases


@compact
def value_range(values: Floats, n: int) -> tuple[float, float]:
    """The least and the greatest of the first n values."""
    low = high = values[0]
    for i in range(n):
        low = values[i] if values[i] < low else low
        high = values[i] if values[i] > high else high
    return low, high


@compact
def has_run_away(problem: Problem, prior: Prior, theta: Floats) -> bool:
    """Whether the standardised coefficients would be dangerous in a case that the window lacks."""
    if _leaves_the_observations(problem, prior, theta):
        return True
    if (
        theta[theta.size - 1] > prior.heaviest_tail
        and problem.weight_inside < _CASES_FOR_A_HEAVY_TAIL
    ):
        return True
    steepness = explained = 0.0
    for j in range(1, problem.n_linear):
        if j == problem.n_location or theta[j] == 0.0:
            continue
        if j < problem.n_location and prior.raw[j] > 0.0:
            steepness += theta[j] * problem.gain[j]
            explained += theta[j]
        elif math.isnan(prior.power[j]) and _hardly_varies(problem, j, theta[j]):
            return True
    # The means' slope, in standard errors. They are so alike that they count as one predictor.
    explained *= explained
    is_certain = problem.total_weight * explained > _STRONG_EVIDENCE * (1.0 - explained)
    return abs(steepness) > _STEEPEST and not is_certain


@compact
def _leaves_the_observations(problem: Problem, prior: Prior, theta: Floats) -> bool:
    """Whether the location or the scale is far out of proportion to the observations' range."""
    p, n = problem.n_location, problem.n
    location = theta[0] - problem.observed_mean / problem.data_scale
    location -= math.exp(theta[problem.n_linear]) if problem.third_is_length else 0.0
    farthest = 0.0
    for j in range(1, p):
        # The share of dry members can go from 0 to 1. However steeply it lowers the location, that
        # only makes the day dry, so the location is judged without it.
        if prior.power[j] == 0.0 and not problem.floored[j]:
            effect = theta[j] / problem.spread[j]
            farthest = effect if effect > farthest else farthest
            location -= effect * problem.centre[j]
    farthest = abs(location) if abs(location) > farthest else farthest

    if problem.link == LOG:
        levels = problem.scratch_cases
        for i in range(n):
            levels[i] = 0.0
        for j in range(p, problem.n_linear):
            slope, term = theta[j], problem.terms[j]
            for i in range(n):
                levels[i] += slope * term[i]
        _, highest = value_range(levels, n)
        scale = math.exp(highest)
    else:
        scale = 0.0
        for j in range(p, problem.n_linear):
            scale += theta[j]
        scale = math.sqrt(scale) if problem.link == QUADRATIC else scale
    farthest = scale if scale > farthest else farthest
    if farthest < 2.0 * _FARTHEST:  # A range is at least two standard deviations.
        return False
    low, high = value_range(problem.observed, n)
    return not farthest * problem.data_scale < _FARTHEST * (high - low)


@compact
def _hardly_varies(problem: Problem, j: int, slope: float) -> bool:
    """Whether a term varies in one case alone, or only in its last digits and to little effect."""
    term = problem.terms[j]
    if problem.newton.scale_of[j] >= 0:
        return False  # Its coefficient cannot exceed the variance of the errors over its mean.
    if problem.spread[j] < _HARDLY_VARIES * abs(problem.centre[j]):
        return problem.total_weight * slope * slope < _STRONG_EVIDENCE
    fourth_powers = sum_of_products((term, term, term, term, problem.weights), padded(problem.n))
    return fourth_powers > _ONE_CASE * problem.total_weight * problem.total_weight
