"""Where the search begins. The loss is not convex, so one start is not always enough."""

from __future__ import annotations

import math

from xemos.numeric.compiling import compact
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.curvature import has_sufficient_curvature
from xemos.numeric.solver.newton import bounded_step, longest_step, minimise, take_step
from xemos.numeric.solver.objective import add_cases, evaluate
from xemos.numeric.solver.problem import Problem
from xemos.numeric.solver.regression import IDENTITY, LOG
from xemos.numeric.solver.series import Series
from xemos.numeric.solver.standardise import copy, copy_cases, pad_cases, to_user_units
from xemos.numeric.solver.sums import padded, sum_of_products

# Rival minima mostly differ in how much of the scale comes from the ensemble's spread.
_SPREAD_SHARES = (0.5, 0.0, 0.999)
_TIE = 1e-10


@compact
def step_ahead(problem: Problem, series: Series, w: int, coefficients: Floats) -> None:
    """Take window w's first Newton step, while the problem still holds the window before it.

    The derivatives of that one need only the cases that enter and leave, which saves a pass. The
    ``coefficients`` of that window are replaced with the step's end, unless the step is unsafe.
    """
    newton, offsets = problem.newton, series.offsets
    begin, end = offsets[series.start[w - 1]], offsets[series.stop[w - 1]]
    leaving, entering = offsets[series.start[w]] - begin, offsets[series.stop[w]] - end
    if leaving < 0 or entering < 0 or 2 * (leaving + entering) > problem.n:
        return
    copy_cases(problem, series, begin, 0, leaving)
    copy_cases(problem, series, end, leaving, entering)
    pad_cases(problem, leaving + entering)
    for i in range(leaving):
        problem.weights[i] *= -1.0
    is_finite = math.isfinite(add_cases(problem, newton.point, leaving + entering))
    is_convex = is_finite and bounded_step(newton, newton.point, newton.hessian, 0.0)
    if is_convex and longest_step(newton, newton.point) == 1.0:
        take_step(newton, newton.point, 1.0, problem.start)
        to_user_units(problem, problem.start, coefficients)


@compact
def best_of_several_starts(problem: Problem, theta: Floats) -> float:
    """Like `minimise`, from starts that depend on the window alone."""
    start, variance = problem.start, _least_squares(problem)
    best, converged = math.inf, False
    for attempt in range(len(_SPREAD_SHARES) + 1):
        if attempt < len(_SPREAD_SHARES):
            copy(problem.least_squares, start, start.size)
            _start_scale(problem, variance, _SPREAD_SHARES[attempt])
        else:  # the window's climatology
            for j in range(start.size):
                start[j] = 0.0
            _start_scale(problem, 1.0, 0.0)
        start[0] = problem.observed_mean / problem.data_scale
        start[0] += math.exp(problem.third_start) if problem.third_is_length else 0.0
        for j in range(problem.n_linear, start.size):
            start[j] = problem.third_start
        loss = minimise(evaluate, problem, start)
        reached = problem.newton.converged
        if loss < best - _TIE or (reached and not converged and loss < best + _TIE):
            best, converged = loss, reached
            copy(start, theta, theta.size)
            copy(start, problem.newton.known, theta.size)
            # Where the loss is flat, a rival minimum may lie close by.
            problem.newton.has_known = reached and has_sufficient_curvature(problem, theta)
    problem.newton.converged, problem.newton.has_known = converged, False
    return best


@compact
def _least_squares(problem: Problem) -> float:
    """Least squares for the location's slopes, within bounds. Returns the residual variance."""
    p, slopes, gradient = problem.n_location, problem.least_squares, problem.newton.gradient
    for j in range(slopes.size):
        slopes[j] = gradient[j] = 0.0
        if 0 < j < p:
            rows = problem.terms[j], problem.observed, problem.weights
            product = sum_of_products(rows, padded(problem.n))
            gradient[j] = -product / (problem.total_weight * problem.data_scale)
    variance = 1.0
    if bounded_step(problem.newton, slopes, problem.gram, 1e-8):
        for j in range(1, p):
            slopes[j] = problem.newton.step[j]
            variance += gradient[j] * slopes[j]
    return variance if variance > 1e-8 else 1e-8


@compact
def _start_scale(problem: Problem, variance: float, share: float) -> None:
    p, start = problem.n_location, problem.start
    count = 0
    for j in range(p + 1, problem.n_linear):
        count += problem.newton.usable[j]
    if problem.link == LOG:
        start[p], slope = 0.5 * math.log(variance), (share - 0.5) * 2.0
    else:
        level = math.sqrt(variance) if problem.link == IDENTITY else variance
        start[p], slope = level * (1.0 - share) if count else level, level * share
    for j in range(p + 1, problem.n_linear):
        start[j] = slope / count if problem.newton.usable[j] else 0.0
