"""One pass over a window for a mixture with known probabilities: its loss, gradient and Hessian.

The coefficients are those of the first regime, then the second's, and so on. For each case the
derivatives are first taken by the linear predictors, two or three for each regime.
"""

from __future__ import annotations

import math

import numpy as np

from xemos.numeric.batches import (
    BATCH,
    D_THIRD,
    LOCATION,
    LOSS,
    LOWER,
    N_ROWS,
    OBSERVATION,
    SCALE,
    THIRD,
    UPPER,
    new_buffer,
    run_loss,
)
from xemos.numeric.compiling import vectorised
from xemos.numeric.elementary import Floats, dot, exp, log, weighted_dot
from xemos.numeric.solver.objective import (
    GRADIENT_ROWS,
    clear_derivatives,
    hessian_row,
    run_batch,
    through_link,
)
from xemos.numeric.solver.problem import Newton, Problem, new_newton
from xemos.numeric.solver.standardise import copy, loss_divisor
from xemos.numeric.solver.sums import padded
from xemos.numeric.structs import Struct

_FINE = 110
_CELLS = _FINE + _FINE // 2
_REACH = math.asinh(40.0)


class Mixture(Struct):
    """A `Problem` for each regime's own loss, and the state of the joint minimisation."""

    single: Problem
    newton: Newton
    nonnegative: bool
    n_parts: int
    """The number of linear predictors of one regime."""
    n_rows: int
    """Where the rows of a batch end that hold the loss and its derivatives."""
    theta: Floats
    plain: Floats
    """The standardised coefficients without regimes."""
    probabilities: Floats
    """By regime and case, padded."""
    case_probabilities: Floats
    batches: Floats
    """Each regime's, and last that of the fit without regimes."""
    loss: Floats
    slopes: Floats
    curvatures: Floats
    nodes: Floats
    """A batch of points along one case's distribution."""
    cells: Floats
    """By regime, the integral of F over each cell between those, and its derivatives."""
    scratch: Floats
    ones: Floats


def new_mixture(single: Problem, n_regimes: int, nonnegative: bool) -> Mixture:
    """Allocate a mixture of some number of copies of a problem."""
    own, n_parts = single.newton, int(single.part.max()) + 1
    scale_of = np.concatenate([np.where(own.scale_of < 0, -1, r) for r in range(n_regimes)])
    return Mixture(
        single=single,
        newton=new_newton(np.tile(own.lower, n_regimes), np.tile(own.upper, n_regimes), scale_of),
        nonnegative=nonnegative,
        n_parts=n_parts,
        n_rows=THIRD if n_parts == 3 else D_THIRD,
        theta=np.zeros(scale_of.size),
        plain=np.zeros(own.lower.size),
        probabilities=np.zeros((n_regimes, single.observed.size)),
        case_probabilities=np.zeros(n_regimes),
        batches=np.zeros((n_regimes + 1, N_ROWS, BATCH)),
        loss=np.zeros(BATCH),
        slopes=np.zeros((n_parts * n_regimes, BATCH)),
        curvatures=np.zeros((n_parts * n_regimes, n_parts * n_regimes, BATCH)),
        nodes=new_buffer(),
        cells=np.zeros((n_regimes, N_ROWS, BATCH)),
        scratch=np.zeros((2, BATCH)),
        ones=np.ones(BATCH),
    )


@vectorised
def evaluate_mixture(mixture: Mixture, theta: Floats) -> float:
    """Return the standardised loss at ``theta``, and leave its derivatives in ``mixture``."""
    single, gradient, hessian = mixture.single, mixture.newton.gradient, mixture.newton.hessian
    k, n_regimes, n_parts = mixture.plain.size, len(mixture.probabilities), mixture.n_parts
    share, loss = 1.0 / loss_divisor(single), 0.0
    clear_derivatives(mixture.newton)

    for first in range(0, single.n, BATCH):
        count, weights = min(BATCH, single.n - first), single.weights[first:]
        # The CRPS also needs the fit without regimes, to know where each distribution lies.
        for r in range(n_regimes + single.loss_has_units):
            own = theta[r * k : (r + 1) * k] if r < n_regimes else mixture.plain
            size = run_batch(single, first, single.n, own, mixture.ones)
            for row in range(mixture.n_rows):
                copy(single.batch[row], mixture.batches[r, row], size)
            mixture.batches[r, THIRD, 0] = single.batch[THIRD, 0]
        if single.loss_has_units:
            _crps(mixture, first, count)
        else:
            _likelihood(mixture, first, count)

        loss += share * dot(mixture.loss, weights, count)
        weighted = mixture.scratch[0]
        for a in range(theta.size):
            term, u = single.terms[a % k, first:], n_parts * (a // k) + single.part[a % k]
            for i in range(count):
                weighted[i] = weights[i] * term[i]
            gradient[a] += share * dot(weighted, mixture.slopes[u], count)
            for b in range(a + 1):
                curvature = mixture.curvatures[u, n_parts * (b // k) + single.part[b % k]]
                hessian[a, b] += share * weighted_dot(
                    weighted, single.terms[b % k, first:], curvature, count
                )
    return loss


@vectorised
def _likelihood(mixture: Mixture, first: int, n: int) -> None:
    """-log of the sum of p exp(-loss). Each regime counts by its posterior probability."""
    batches, least, sums = mixture.batches, mixture.loss, mixture.scratch[0]
    n_regimes, n_parts = len(mixture.probabilities), mixture.n_parts
    for i in range(n):
        least[i], sums[i] = math.inf, 0.0
    for r in range(n_regimes):
        probabilities, losses = mixture.probabilities[r, first:], batches[r, LOSS]
        for i in range(n):
            losses[i] = losses[i] if probabilities[i] > 0.0 else math.inf
            least[i] = min(least[i], losses[i])
    for r in range(n_regimes):
        probabilities, shares = mixture.probabilities[r, first:], batches[r, LOSS]
        for i in range(n):
            shares[i] = probabilities[i] * exp(least[i] - shares[i])
            sums[i] += shares[i]
    for i in range(n):
        least[i] -= log(sums[i])

    for u in range(n_parts * n_regimes):
        batch, slopes = batches[u // n_parts], mixture.slopes[u]
        shares, own = batch[LOSS], batch[GRADIENT_ROWS[u % n_parts]]
        for i in range(n):
            slopes[i] = shares[i] / sums[i] * own[i]
        for v in range(u + 1):
            out, others = mixture.curvatures[u, v], mixture.slopes[v]
            for i in range(n):
                out[i] = slopes[i] * others[i]
            if v // n_parts == u // n_parts:
                bend = batch[hessian_row(u % n_parts, v % n_parts)]
                other = batch[GRADIENT_ROWS[v % n_parts]]
                for i in range(n):
                    out[i] += shares[i] / sums[i] * (bend[i] - own[i] * other[i])


@vectorised
def _crps(mixture: Mixture, first: int, n: int) -> None:
    """The regimes' weighted CRPS, less the integral over x of the weighted variance of their F(x).

    The CRPS has the derivative 2 F - 1 by the observation. So its differences give the mean of F
    over each cell of a grid, with all derivatives. Two grids are combined to cancel their errors.
    """
    batches, cells = mixture.batches, mixture.cells
    n_regimes, n_parts = len(mixture.probabilities), mixture.n_parts
    rule, mean, probabilities = mixture.scratch[0], mixture.scratch[1], mixture.case_probabilities
    for i in range(n):
        for r in range(n_regimes):
            probabilities[r] = mixture.probabilities[r, first + i]
        _lay_grid(mixture, i)
        for c in range(_CELLS):
            mean[c] = 0.0
        for r in range(n_regimes):
            if probabilities[r] > 0.0:
                _integrate_cells(mixture, r, i)
                for c in range(_CELLS):
                    mean[c] += probabilities[r] * cells[r, LOSS, c]
        mixture.loss[i] = 0.0
        for r in range(n_regimes):
            if probabilities[r] > 0.0:
                departure = cells[r, LOSS]
                for c in range(_CELLS):
                    departure[c] -= mean[c]
                spread = weighted_dot(departure, departure, rule, _CELLS)
                mixture.loss[i] += probabilities[r] * (batches[r, LOSS, i] - spread)

        for u in range(n_parts * n_regimes):
            r, row = u // n_parts, GRADIENT_ROWS[u % n_parts]
            probability, departure, own = probabilities[r], cells[r, LOSS], cells[r, row]
            slope = batches[r, row, i] - 2.0 * weighted_dot(departure, own, rule, _CELLS)
            mixture.slopes[u, i] = probability * slope if probability > 0.0 else 0.0
            for v in range(u + 1):
                curvature = 0.0
                if probability > 0.0 and probabilities[v // n_parts] > 0.0:
                    other = cells[v // n_parts, GRADIENT_ROWS[v % n_parts]]
                    product = 2.0 * weighted_dot(own, other, rule, _CELLS)
                    curvature = probabilities[v // n_parts] * product
                    if v // n_parts == r:
                        second = hessian_row(u % n_parts, v % n_parts)
                        curvature += batches[r, second, i] - product
                        curvature -= 2.0 * weighted_dot(departure, cells[r, second], rule, _CELLS)
                mixture.curvatures[u, v, i] = probability * curvature


@vectorised
def _lay_grid(mixture: Mixture, i: int) -> None:
    """Nodes for case i that are densest at the centre, and the rule: weight over cell width."""
    nodes, rule, plain = (
        mixture.nodes,
        mixture.scratch[0],
        mixture.batches[len(mixture.probabilities)],
    )
    lower, upper = 0.0 if mixture.nonnegative else -math.inf, math.inf
    if mixture.single.is_bounded:
        lower, upper = mixture.single.batch[LOWER, i], mixture.single.batch[UPPER, i]
    centre, scale = min(max(plain[LOCATION, i], lower), upper), plain[SCALE, i]
    low = max(-_REACH, math.asinh((lower - centre) / scale))
    high = min(_REACH, math.asinh((upper - centre) / scale))
    x = nodes[OBSERVATION]
    for node in range(padded(_FINE + 1)):
        growth = exp(low + (high - low) * node / _FINE)
        x[node] = min(max(centre + 0.5 * scale * (growth - 1.0 / growth), lower), upper)
        nodes[LOWER, node], nodes[UPPER, node] = lower, upper
    for c in range(_FINE):
        rule[c] = 4.0 / 3.0 / (x[c + 1] - x[c]) if x[c + 1] > x[c] else 0.0
    for c in range(_FINE // 2):
        width = x[2 * c + 2] - x[2 * c]
        rule[_FINE + c] = -1.0 / 3.0 / width if width > 0.0 else 0.0


@vectorised
def _integrate_cells(mixture: Mixture, r: int, i: int) -> None:
    """The integrals of F - 1/2 over the fine cells and then the coarse ones, with derivatives."""
    nodes, size, own = mixture.nodes, padded(_FINE + 1), mixture.batches[r]
    location, scale, third = own[LOCATION, i], own[SCALE, i], own[THIRD, 0]
    for node in range(size):
        nodes[LOCATION, node], nodes[SCALE, node], nodes[THIRD, node] = location, scale, third
    run_loss(mixture.single.loss_address, nodes, size)
    through_link(mixture.single, nodes, size, mixture.ones)
    for row in range(LOSS, mixture.n_rows):
        values, out = nodes[row], mixture.cells[r, row]
        for c in range(_FINE):
            out[c] = 0.5 * (values[c + 1] - values[c])
        for c in range(_FINE // 2):
            out[_FINE + c] = 0.5 * (values[2 * c + 2] - values[2 * c])
