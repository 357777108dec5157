"""Between the user's units and the solver's, in which every window looks alike.

Predictors are centred and scaled by the window's own cases. Under the quadratic and identity links
the spread predictors are only scaled, to a mean of one, so that bounds of zero keep their meaning.
"""

from __future__ import annotations

import math

from xemos.numeric.compiling import compact, vectorised
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.problem import Problem
from xemos.numeric.solver.regression import LOG, QUADRATIC
from xemos.numeric.solver.series import Series
from xemos.numeric.solver.sums import padded, sum_of_products

_CACHED = 1024
"""So many cases fit the first-level cache."""
_CONSTANT = 1e-7
"""Variation below this share of the mean is float32 rounding."""
_COLLINEAR = 1e-10
"""A term needs this share of its variance to be unexplained by the terms before it."""


@compact
def load_window(problem: Problem, series: Series, w: int) -> None:
    """Standardise the cases of window w. `Problem.data_scale` is 0 if no observation differs."""
    first = series.offsets[series.start[w]]
    n = problem.n = series.offsets[series.stop[w]] - first
    p, size = problem.n_location, padded(n)
    _copy_outcomes(problem, series, first, 0, n)
    for i in range(n, size):
        problem.weights[i] = 0.0
    problem.total_weight = sum_of_products((problem.weights,), size)
    problem.observed_mean, std = _mean_and_std(problem, problem.observed, -math.inf)
    for j in range(1, problem.n_linear):
        if j != p:
            _load_term(problem, j, series.cases[j, first:])
    pad_cases(problem, n)
    problem.weight_inside = _weight_inside(problem)
    _drop_collinear(problem)
    for j in range(p + 1, problem.n_linear):
        if problem.link != LOG and problem.newton.usable[j]:
            scale_to_mean_of_one(problem, series, w, j)
    set_data_scale(problem, std)


@vectorised
def _mean_and_std(problem: Problem, values: Floats, floor: float) -> tuple[float, float]:
    """Those of the floored values, in one reading: a pooled window is far larger than the cache."""
    origin = values[0] if values[0] > floor else floor  # Sums about a value do not cancel.
    row, total, squares = problem.scratch_cases, 0.0, 0.0
    for first in range(0, problem.n, _CACHED):
        part, weights = values[first:], problem.weights[first:]
        count = problem.n - first if problem.n - first < _CACHED else _CACHED
        for i in range(count):
            row[i] = (part[i] if part[i] > floor else floor) - origin
        for i in range(count, padded(count)):
            row[i] = 0.0
        total += sum_of_products((row, weights), padded(count))
        squares += sum_of_products((row, row, weights), padded(count))
    mean = total / problem.total_weight
    variance = squares / problem.total_weight - mean * mean
    return origin + mean, math.sqrt(variance) if variance > 0.0 else 0.0


@vectorised
def _load_term(problem: Problem, j: int, values: Floats) -> None:
    """Standardise a term. One that does not vary becomes zero, and gets a spread of 1."""
    row, floor = problem.terms[j], -math.inf
    if problem.floored[j]:
        floor = math.inf
        for i in range(problem.n):
            floor = values[i] if -math.inf < values[i] < floor else floor
        floor = floor if floor < math.inf else 0.0  # No spread at all: the term will be dropped.
    centre, spread = _mean_and_std(problem, values, floor)
    varies = problem.newton.usable[j] = spread > _CONSTANT * abs(centre)
    problem.floors[j] = floor
    problem.centre[j] = centre
    problem.spread[j] = spread if varies else 1.0
    inverse = 1.0 / spread if varies else 0.0
    for i in range(problem.n):
        row[i] = ((values[i] if values[i] > floor else floor) - centre) * inverse


@compact
def _copy_outcomes(problem: Problem, series: Series, first: int, place: int, count: int) -> None:
    """Copy the observations, weights and bounds of some cases to a place in the problem."""
    copy(series.cases[0, first:], problem.observed[place:], count)
    copy(series.cases[problem.n_location, first:], problem.weights[place:], count)
    for side in range(2 * problem.is_bounded):
        bounds = series.cases[len(series.cases) - 2 + side]
        copy(bounds[first:], problem.bounds[side, place:], count)


@compact
def copy_cases(problem: Problem, series: Series, first: int, place: int, count: int) -> None:
    """Put some of the series' cases at a place in the problem, standardised as it now is."""
    _copy_outcomes(problem, series, first, place, count)
    for j in range(1, problem.n_linear):
        floor, centre = problem.floors[j], problem.centre[j]
        inverse = 1.0 / problem.spread[j] if problem.newton.usable[j] else 0.0
        for i in range(count if j != problem.n_location else 0):
            value = series.cases[j, first + i]
            problem.terms[j, place + i] = ((value if value > floor else floor) - centre) * inverse


@compact
def pad_cases(problem: Problem, n: int) -> None:
    """Fill the last vector with copies of the first case."""
    for i in range(n, padded(n)):
        problem.observed[i] = problem.observed[0]
        problem.weights[i] = 0.0
        for j in range(problem.n_linear):
            problem.terms[j, i] = problem.terms[j, 0]
        for side in range(2 * problem.is_bounded):
            problem.bounds[side, i] = problem.bounds[side, 0]


@vectorised
def copy(source: Floats, target: Floats, n: int) -> None:
    """Copy the first n values."""
    for i in range(n):
        target[i] = source[i]


@vectorised
def _weight_inside(problem: Problem) -> float:
    observed, is_inside, size = problem.observed, problem.scratch_cases, padded(problem.n)
    if problem.is_bounded:
        lower, upper = problem.bounds[0], problem.bounds[1]
        for i in range(size):
            is_inside[i] = (lower[i] < observed[i]) & (observed[i] < upper[i])
    else:
        for i in range(size):
            is_inside[i] = observed[i] != 0.0
    return sum_of_products((is_inside, problem.weights), size)


@compact
def _drop_collinear(problem: Problem) -> None:
    """Factorise the terms' correlations in order, leaving out each term that adds nothing."""
    gram, factor, usable = problem.gram, problem.newton.factor, problem.newton.usable
    for j in range(1, problem.n_linear):
        first = problem.n_location + 1 if problem.part[j] else 1
        unexplained = 1.0
        for m in range(first, j):
            entry = gram[j, m] = mean_product(problem, j, m)
            for i in range(first, m):
                entry -= factor[j, i] * factor[m, i]
            entry = factor[j, m] = entry / factor[m, m] if usable[m] else 0.0
            unexplained -= entry * entry
        if unexplained > _COLLINEAR:
            factor[j, j] = math.sqrt(unexplained)
        else:
            usable[j] = False


@compact
def mean_product(problem: Problem, j: int, m: int) -> float:
    """The mean over the window of the product of two standardised terms."""
    terms, size = problem.terms, padded(problem.n)
    return sum_of_products((terms[j], terms[m], problem.weights), size) / problem.total_weight


@vectorised
def scale_to_mean_of_one(problem: Problem, series: Series, w: int, j: int) -> None:
    """Load term j again without centring it."""
    values, row = series.cases[j, series.offsets[series.start[w]] :], problem.terms[j]
    problem.spread[j] = problem.centre[j] if problem.centre[j] > 0.0 else 1.0
    problem.centre[j] = 0.0
    inverse = 1.0 / problem.spread[j]
    for i in range(problem.n):
        row[i] = values[i] * inverse
    for i in range(problem.n, padded(problem.n)):
        row[i] = row[0]


@compact
def set_data_scale(problem: Problem, data_scale: float) -> None:
    """Choose what the observations are divided by, and with it each `gain` and `offset`."""
    problem.data_scale = of_scale = data_scale
    if problem.link == QUADRATIC:
        of_scale = data_scale * data_scale
    elif problem.link == LOG:
        of_scale = 1.0
        problem.offset[problem.n_location] = math.log(data_scale)
    for j in range(problem.n_linear):
        problem.gain[j] = (of_scale if problem.part[j] else data_scale) / problem.spread[j]
    if problem.third_is_length:
        problem.offset[problem.n_linear] = math.log(data_scale)


@compact
def loss_unit(problem: Problem) -> float:
    """What a standardised loss of 1 is in the user's units."""
    return problem.data_scale if problem.loss_has_units else 1.0


@compact
def loss_divisor(problem: Problem) -> float:
    """What the summed loss is divided by to give the standardised one."""
    return problem.total_weight * loss_unit(problem)


@compact
def intercept_of(problem: Problem, j: int) -> int:
    """The first coefficient of the part that coefficient j belongs to."""
    return 0 if j < problem.n_location else problem.n_location if j < problem.n_linear else j


@compact
def term_mean(problem: Problem, j: int) -> float:
    """The mean of a standardised term over the window."""
    if j == intercept_of(problem, j):
        return 1.0
    is_uncentred = problem.newton.scale_of[j] >= 0 and problem.newton.usable[j]
    return mean_product(problem, j, 0) if is_uncentred else 0.0


@compact
def to_user_units(problem: Problem, theta: Floats, coefficients: Floats) -> None:
    """Write the coefficients that the standardised ones, ``theta``, stand for."""
    for j in range(theta.size):
        coefficients[j] = problem.gain[j] * theta[j] + problem.offset[j]
        coefficients[intercept_of(problem, j)] -= coefficients[j] * problem.centre[j]


@compact
def from_user_units(problem: Problem, coefficients: Floats, theta: Floats) -> None:
    """The inverse of `to_user_units`, moved inside this window's bounds."""
    for j in range(theta.size):
        intercept, value = intercept_of(problem, j), coefficients[j] - problem.offset[j]
        theta[j] = value / problem.gain[j] if problem.newton.usable[j] else 0.0
        if theta[j] < problem.newton.lower[j]:
            theta[j] = problem.newton.lower[j]
        theta[intercept] += value * problem.centre[j] / problem.gain[intercept]
