"""One pass over a window: the mean loss, with its gradient and Hessian by the coefficients."""

from __future__ import annotations

import math
from typing import Any

from xemos.numeric.batches import (
    BATCH,
    D_LOCATION,
    D_SCALE,
    D_THIRD,
    DD_LOCATION,
    DD_LOCATION_THIRD,
    DD_MIXED,
    DD_SCALE,
    DD_SCALE_THIRD,
    DD_THIRD,
    LOCATION,
    LOSS,
    LOWER,
    OBSERVATION,
    SCALE,
    THIRD,
    run_loss,
)
from xemos.numeric.compiling import compact, inlined, vectorised
from xemos.numeric.elementary import Floats, exp
from xemos.numeric.solver.problem import Newton, Problem
from xemos.numeric.solver.regression import LOG, QUADRATIC
from xemos.numeric.solver.standardise import copy, loss_divisor
from xemos.numeric.solver.sums import padded, sum_of_products, sums_of_products

GRADIENT_ROWS = (D_LOCATION, D_SCALE, D_THIRD)
_HESSIAN_ROWS = (DD_LOCATION, DD_MIXED, DD_SCALE, DD_LOCATION_THIRD, DD_SCALE_THIRD, DD_THIRD)
_LOG_SCALE_LIMIT = 40.0
"""Under the log link, a scale is held within this many e-foldings of the data's."""


@compact
def evaluate(problem: Problem, theta: Floats) -> float:
    """Return the standardised loss at ``theta``, and leave its derivatives in ``problem``."""
    clear_derivatives(problem.newton)
    loss = add_cases(problem, theta, problem.n)
    if problem.is_penalised:
        for j in range(theta.size):
            for m in range(theta.size):
                pull = problem.penalty[j, m] * (theta[m] - problem.prior_mean[m])
                loss += 0.5 * pull * (theta[j] - problem.prior_mean[j])
                problem.newton.gradient[j] += pull
                problem.newton.hessian[j, m] += problem.penalty[j, m]
    return loss


@compact
def clear_derivatives(newton: Newton) -> None:
    """Set the gradient and the Hessian to zero."""
    for j in range(newton.gradient.size):
        newton.gradient[j] = 0.0
    for cell in range(newton.hessian.size):
        newton.hessian.flat[cell] = 0.0


@vectorised
def add_cases(problem: Problem, theta: Floats, n: int) -> float:
    """Add the first n cases' share to the derivatives, and return their share of the loss."""
    batch, gradient, hessian = problem.batch, problem.newton.gradient, problem.newton.hessian
    terms, share, loss = problem.terms, 1.0 / loss_divisor(problem), 0.0
    for first in range(0, n, BATCH):
        size = run_batch(problem, first, n, theta, problem.weights[first:])
        loss += share * sum_of_products((batch[LOSS],), size)
        begin = 0
        while begin < theta.size:  # Up to three terms of one part share each loop over the cases.
            part, end = problem.part[begin], begin + 1
            while end < theta.size and end < begin + 3 and problem.part[end] == part:
                end += 1
            middle = begin + 1 if end - begin == 3 else begin
            group = terms[begin, first:], terms[middle, first:], terms[end - 1, first:]
            sums = sums_of_products((batch[GRADIENT_ROWS[part]],), group, size)
            _add_three(gradient, begin, end, share, sums)
            for j in range(begin, theta.size):
                shared = terms[j, first:], batch[hessian_row(problem.part[j], part)]
                _add_three(hessian[j], begin, end, share, sums_of_products(shared, group, size))
            begin = end
    return loss


@inlined
def _add_three(row: Floats, begin: int, end: int, share: float, sums: Any) -> None:
    """Add the first, the middle and the last sum, as far as there are places for them."""
    first, middle, last = sums
    row[begin] += share * first
    if end - begin == 3:
        row[begin + 1] += share * middle
    if end - begin > 1:
        row[end - 1] += share * last


@compact
def hessian_row(part: int, earlier_part: int) -> int:
    """The batch's row with the second derivative by two linear predictors."""
    return _HESSIAN_ROWS[part * (part + 1) // 2 + earlier_part]


@compact
def run_batch(problem: Problem, first: int, n: int, theta: Floats, weights: Floats) -> int:
    """Evaluate one batch of the first n cases: weighted losses, and their derivatives by the
    linear predictors. Returns its size with the padding.
    """
    size, batch = padded(n - first if n - first < BATCH else BATCH), problem.batch
    fill_batch(problem, first, size, theta)
    run_loss(problem.loss_address, batch, size)
    through_link(problem, batch, size, weights)
    return size


@vectorised
def fill_batch(problem: Problem, first: int, size: int, theta: Floats) -> None:
    """Put some cases into the batch, with the parameters that ``theta`` gives them."""
    p, batch, data_scale = problem.n_location, problem.batch, problem.data_scale
    location, scale = batch[LOCATION], batch[SCALE]
    copy(problem.observed[first:], batch[OBSERVATION], size)
    for side in range(2 * problem.is_bounded):
        copy(problem.bounds[side, first:], batch[LOWER + side], size)
    centre, level = data_scale * theta[0], theta[p]
    for i in range(size):
        location[i] = centre
        scale[i] = level
    for j in range(problem.n_linear, theta.size):
        third = theta[j] + problem.offset[j]
        for i in range(size):
            batch[THIRD, i] = third
    for j in range(1, problem.n_linear):
        if j != p and theta[j] != 0.0:
            target, term = batch[LOCATION + problem.part[j]], problem.terms[j, first:]
            slope = data_scale * theta[j] if j < p else theta[j]
            for i in range(size):
                target[i] += slope * term[i]

    if problem.link == QUADRATIC:
        for i in range(size):
            scale[i] = data_scale * math.sqrt(scale[i])
    elif problem.link == LOG:
        for i in range(size):
            level = _LOG_SCALE_LIMIT if scale[i] > _LOG_SCALE_LIMIT else scale[i]
            scale[i] = data_scale * exp(-_LOG_SCALE_LIMIT if level < -_LOG_SCALE_LIMIT else level)
    else:
        for i in range(size):
            scale[i] *= data_scale


@vectorised
def through_link(problem: Problem, batch: Floats, size: int, weights: Floats) -> None:
    """Weight the losses, and take their derivatives by the linear predictors."""
    link, data_scale = problem.link, problem.data_scale
    cells = batch.flat  # With fixed offsets, the compiler sees that rows are apart.
    for i in range(size):
        weight = weights[i]
        slope, bend = _link_derivatives(link, cells[SCALE * BATCH + i], data_scale)
        d_scale = weight * cells[D_SCALE * BATCH + i]
        cells[LOSS * BATCH + i] *= weight
        cells[D_LOCATION * BATCH + i] *= weight * data_scale
        cells[D_SCALE * BATCH + i] = d_scale * slope
        cells[DD_LOCATION * BATCH + i] *= weight * data_scale * data_scale
        cells[DD_MIXED * BATCH + i] *= weight * slope * data_scale
        cells[DD_SCALE * BATCH + i] = (
            cells[DD_SCALE * BATCH + i] * weight * slope * slope + d_scale * bend
        )
    for i in range(size if problem.theta.size > problem.n_linear else 0):
        weight = weights[i]
        slope, _ = _link_derivatives(link, cells[SCALE * BATCH + i], data_scale)
        cells[D_THIRD * BATCH + i] *= weight
        cells[DD_LOCATION_THIRD * BATCH + i] *= weight * data_scale
        cells[DD_SCALE_THIRD * BATCH + i] *= weight * slope
        cells[DD_THIRD * BATCH + i] *= weight


@inlined
def _link_derivatives(link: int, scale: float, data_scale: float) -> tuple[float, float]:
    """The first two derivatives of the scale by its standardised linear predictor."""
    if link == QUADRATIC:
        inverse = 1.0 / scale
        slope = 0.5 * data_scale * data_scale * inverse
        return slope, -slope * slope * inverse
    return (scale, scale) if link == LOG else (data_scale, 0.0)
