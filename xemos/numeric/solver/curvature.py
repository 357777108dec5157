"""Whether a minimum that was reached from the previous window can be trusted.

A warm start can slide into a shallow minimum, or onto a plateau, and stay there for weeks. Both
show as a direction in which the loss curves far less than it would if the model were true. So the
Hessian is compared with the one that a normal law of the same scale is expected to have.
"""

from __future__ import annotations

import math

from xemos.numeric.compiling import compact
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.newton import solve_free
from xemos.numeric.solver.problem import Problem
from xemos.numeric.solver.regression import IDENTITY, LOG
from xemos.numeric.solver.standardise import mean_product

# The share of the expected curvature that every direction must have. Larger shares send more
# windows to the slower search from several starts. The likelihood has more rival minima.
_CRPS_SHARE, _LIKELIHOOD_SHARE = 0.1, 0.15
# The shifted gamma is so skewed on dry days that it curves far less than a normal law. Less is
# asked of it once there are many wet days for each coefficient, where its rival minima are rare.
_MANY_CASES, _SHARE_IF_SKEWED = 16.0, 0.05


@compact
def has_sufficient_curvature(problem: Problem, theta: Floats) -> bool:
    """Judge the minimum that `minimise` has just left in ``problem``."""
    p, k, newton = problem.n_location, problem.n_linear, problem.newton
    level = 0.0
    for j in range(p, k):
        level += theta[j]
    # The scale of an average case, and its logarithm's derivative by the linear predictor.
    if problem.link == LOG:
        scale, rate = math.exp(theta[p]), 1.0
    elif problem.link == IDENTITY:
        scale, rate = level, 1.0 / level
    else:
        scale, rate = math.sqrt(level), 0.5 / level
    if problem.loss_has_units:
        of_location = _CRPS_SHARE / (math.sqrt(math.pi) * scale)
        of_scale = 0.5 * of_location * scale * rate * scale * rate
    else:
        of_location = _LIKELIHOOD_SHARE / (scale * scale)
        of_scale = 2.0 * _LIKELIHOOD_SHARE * rate * rate
    is_skewed = problem.third_is_length and problem.weight_inside >= _MANY_CASES * theta.size
    if is_skewed:
        of_location, of_scale = _SHARE_IF_SKEWED * of_location, _SHARE_IF_SKEWED * of_scale

    excess = problem.scratch_matrix
    for j in range(theta.size):
        is_inside = newton.lower[j] < theta[j] < newton.upper[j]
        newton.free[j] = newton.usable[j] and (is_inside or p <= j < k)
        for m in range(j + 1):
            excess[j, m] = newton.hessian[j, m]
            if j < p:
                excess[j, m] -= of_location * problem.gram[j, m]
            elif m >= p and j < k:
                excess[j, m] -= of_scale * mean_product(problem, j, m)
        if p <= j < k and not is_inside:  # A slope against the bound counts as curvature.
            excess[j, j] += 2.0 * newton.gradient[j] / level
    if is_skewed:  # A small shift is as good as a lower intercept, so it has next to no curvature.
        newton.free[k] = False
    return solve_free(newton, excess, 0.0)
