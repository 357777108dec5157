"""Newton's method with bounds, damping and a line search."""

from __future__ import annotations

import math
from typing import Any

from xemos.numeric.compiling import compact
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.problem import Newton
from xemos.numeric.solver.standardise import copy

_MAX_ITERATIONS = 200
_MAX_BACKTRACKS = 40
# Near the minimum an error is squared by each step, so a step this small is the last one needed,
# and is taken without another pass over the data.
_LAST_STEP, _LAST_GAIN = 1e-4, 1e-8
_LAST_ERROR = 2e-8
"""What that step may leave, as judged by how much smaller it is than the step before it."""
_FIRST_STEP = 2e-3
"""What is assumed of the step before the first."""
# Some windows have no minimum, only a limit: a run of dry days, say, is fitted better and better
# as the location falls. The search ends when this is all that there is left to gain.
_NO_GAIN = 1e-12
_SHORT_STEP, _NEAR_MISS = 0.1, 0.1
"""A step this short, which ends within this share of its length from a minimum, leads there."""


@compact
def minimise(evaluate: Any, problem: Any, theta: Floats) -> float:
    """Move ``theta`` to a local minimum, and return the loss there.

    ``evaluate`` takes the other two arguments, and leaves its derivatives in ``problem.newton``,
    which afterwards also says whether the minimum was reached. Infinity means that the loss is not
    finite at the start, or that the search would only find ``newton.known`` again.
    """
    newton = problem.newton
    newton.converged = False
    copy(theta, newton.point, theta.size)
    loss = evaluate(problem, newton.point)
    if not math.isfinite(loss):
        return math.inf
    damping, previous_size = 0.0, _FIRST_STEP
    for _ in range(_MAX_ITERATIONS):
        while not bounded_step(newton, theta, newton.hessian, damping):
            damping = 4.0 * damping if 4.0 * damping > 1e-3 else 1e-3
            if damping > 1e12:
                return loss
        slope, size = 0.0, largest_magnitude(newton.step)
        for j in range(theta.size):
            slope += newton.gradient[j] * newton.step[j]
        is_close = size < _LAST_STEP and -slope < _LAST_GAIN
        error = size * (damping + (size / previous_size) * (size / previous_size))
        if (is_close and error < _LAST_ERROR) or -slope * (1.0 + damping) < _NO_GAIN:
            take_step(newton, theta, 1.0 if is_close else 0.0, theta)
            newton.converged = True
            return loss + 0.5 * slope
        if newton.has_known and damping == 0.0 and _heads_for_known(newton, theta, size):
            return math.inf

        length, trial_loss = longest_step(newton, theta), loss
        for _ in range(_MAX_BACKTRACKS):
            take_step(newton, theta, length, newton.point)
            trial_loss = evaluate(problem, newton.point)
            if trial_loss <= loss + 1e-4 * length * slope:
                break
            length *= 0.4
        else:
            newton.converged = -slope < _LAST_GAIN
            return loss
        loss, previous_size = trial_loss, size
        copy(newton.point, theta, theta.size)
        damping = damping / 16.0 if damping > 1e-6 else 0.0
    return loss


@compact
def _heads_for_known(newton: Newton, theta: Floats, size: float) -> bool:
    heads_for_it = size < _SHORT_STEP
    for j in range(theta.size):
        heads_for_it &= abs(theta[j] + newton.step[j] - newton.known[j]) < _NEAR_MISS * size
    return heads_for_it


@compact
def take_step(newton: Newton, theta: Floats, length: float, result: Floats) -> None:
    """Go a share of ``newton.step`` from ``theta``. Rounding must not cross a bound."""
    for j in range(theta.size):
        value = theta[j] + length * newton.step[j]
        value = newton.lower[j] if value < newton.lower[j] else value
        result[j] = newton.upper[j] if value > newton.upper[j] else value


@compact
def largest_magnitude(values: Floats) -> float:
    """The largest absolute value."""
    largest = 0.0
    for j in range(values.size):
        largest = abs(values[j]) if abs(values[j]) > largest else largest
    return largest


@compact
def longest_step(newton: Newton, theta: Floats) -> float:
    """The share of ``newton.step`` over which the quadratic model may be trusted at all."""
    reach = largest_magnitude(theta)
    length = 2.0 * (reach if reach > 1.0 else 1.0) / largest_magnitude(newton.step)
    length = length if length < 1.0 else 1.0
    # At a scale of zero the loss has kinks, from which Newton's method is slow to come back.
    level = fall = 0.0
    for j in range(theta.size):
        if newton.scale_of[j] >= 0:
            level += theta[j]
            fall -= newton.step[j]
            if j + 1 == theta.size or newton.scale_of[j + 1] != newton.scale_of[j]:
                length = 0.9 * level / fall if length * fall > 0.9 * level else length
                level = fall = 0.0
    return length


@compact
def bounded_step(newton: Newton, theta: Floats, hessian: Floats, damping: float) -> bool:
    """Descend the quadratic model, fixing each coefficient that meets its bound on the way.

    Leaves the result in ``newton.step``. Returns False if the damped model is not convex.
    """
    k, lower, upper, gradient = theta.size, newton.lower, newton.upper, newton.gradient
    free, step, move = newton.free, newton.step, newton.move
    for j in range(k):
        has_room = theta[j] < upper[j] if gradient[j] < 0.0 else theta[j] > lower[j]
        free[j] = newton.usable[j] & has_room
        step[j] = 0.0
        move[j] = -gradient[j]
    while solve_free(newton, hessian, damping):
        length, blocker, blocked_step = 1.0, -1, 0.0
        for j in range(k):
            to_bound = (lower[j] if move[j] < 0.0 else upper[j]) - theta[j]
            if move[j] != 0.0 and abs(to_bound - step[j]) < length * abs(move[j]):
                length, blocker, blocked_step = abs((to_bound - step[j]) / move[j]), j, to_bound
        for j in range(k):
            step[j] += length * move[j]
        if blocker < 0:
            return True
        step[blocker] = blocked_step
        free[blocker] = False
        for j in range(k):
            slope = gradient[j] + _ridge(hessian[j, j], damping) * step[j]
            for m in range(k):
                slope += (hessian[j, m] if m < j else hessian[m, j]) * step[m]
            move[j] = -slope
    return False


@compact
def _ridge(diagonal: float, damping: float) -> float:
    return damping * (abs(diagonal) + 1e-9)


@compact
def solve_free(newton: Newton, hessian: Floats, damping: float) -> bool:
    """Solve for ``newton.move`` in place, among the free coefficients, by an LDL' factorisation.

    Returns False if the matrix is not positive definite.
    """
    free, factor, move, scaled = newton.free, newton.factor, newton.move, newton.scaled_row
    k = move.size
    # L goes below the diagonal of `factor`, and 1 / D on it. A fixed coefficient gets zeros.
    for j in range(k):
        row = factor[j]
        if not free[j]:
            move[j] = 0.0
            for m in range(j + 1):
                row[m] = 0.0
            continue
        pivot, value = hessian[j, j] + _ridge(hessian[j, j], damping), move[j]
        for m in range(j):
            entry = hessian[j, m]
            for i in range(m):
                entry -= scaled[i] * factor[m, i]
            scaled[m] = entry
            share = row[m] = entry * factor[m, m]
            pivot -= entry * share
            value -= share * move[m]
        if not pivot > 1e-14 * abs(hessian[j, j]) + 1e-300:
            return False
        row[j] = 1.0 / pivot
        move[j] = value
    for j in range(k - 1, -1, -1):
        value = move[j] * factor[j, j]
        for m in range(j + 1, k):
            value -= factor[m, j] * move[m]
        move[j] = value
    return True
