"""Ridge regressions in stages, each of which corrects the ones before within groups of cases.

With weights w, a residual r and features x that are centred on the group's weighted mean c, each
group has

    intercept = Σ w r / (Σ w + p₀) − cᵀ slopes,    slopes = (Σ w x xᵀ + diag p)⁻¹ Σ w x r

So a group's fit needs only a few `Sums`, to which later cases can be added. Every stage is also
fitted with each fold of the cases left out. That gives predictions that are out of sample, and they
decide the penalties p.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import kernel

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int32]

FOLDS = 6
# A penalty counts as that many cases which say that the correction is zero.
_INTERCEPT_PENALTIES = np.array([0.5, 2, 8, 32, 128, 512, 2048, np.inf])
_SLOPE_PENALTIES = np.array([4, 16, 64, 256, 1024, 4096, 16384, np.inf])
_SLOPE_PRIOR = np.exp(np.arange(_SLOPE_PENALTIES.size) / 2)
"""Where the folds cannot tell the penalties apart, the stronger ones are preferred."""
_LEAST_VARIANCE_SHARE = 0.05
"""A feature that hardly varies within the groups is penalised as if it varied this much."""
_DECISIVENESS = 2.0


class Stage(NamedTuple):
    """One regression for each group of cases, on the first few features."""

    group: Indices
    n_groups: int
    n_features: int
    has_one_penalty: bool = False
    """Whether groups that are fitted later, by `Sums.solve`, must get what these get.

    If not, the fit is an average over the penalties that are plausible, which is a little better.
    """


class StagedFit(NamedTuple):
    """What `fit_stages` found."""

    coefficients: list[Floats]
    """For each stage, over (group, feature). The fit is the sum of the stages."""
    penalties: list[Floats]
    """For each stage, by feature: the one that it has, or comes closest to. It may be infinite."""
    held_out: Floats
    """For each case, the prediction of the fit that did not see its fold."""


class Sums(NamedTuple):
    """All that the regressions of some groups need to know of their cases."""

    gram: Floats
    """Σ w x xᵀ of the uncentred features, over (group, feature, feature). Only the lower half."""
    products: Floats
    """Σ w x r, over (group, feature)."""

    @classmethod
    def empty(cls, n_groups: int, n_features: int) -> Sums:
        """Of no cases."""
        return cls(np.zeros((n_groups, n_features, n_features)), np.zeros((n_groups, n_features)))

    def add(self, features: Singles, target: Floats, weights: Floats, group: Indices) -> None:
        """Add cases in place. A negative weight takes one out again."""
        _add_sums(features, target, weights, group, self.gram, self.products)

    def solve(self, penalties: Floats) -> Floats:
        """The coefficients over (group, feature). The first feature must be 1."""
        return self.solve_each(penalties[None])[:, 0]

    def solve_each(self, penalties: Floats) -> Floats:
        """`solve` for each row of penalties, over (group, row, feature)."""
        found = np.zeros((len(self.gram), *penalties.shape))
        factor = np.empty(self.gram.shape[1:])
        _solve_each(self.gram, self.products, np.array(penalties, np.float64), factor, found)
        return found


def predict(features: Singles, group: Indices, coefficients: Floats) -> Floats:
    """Each case's value, from coefficients over (group, feature) for the first few features."""
    values = np.zeros((len(features), 1))
    used = np.array(coefficients[:, None, : features.shape[1]], np.float64, order="C")
    _subtract(features, group, used, values)
    return -values[:, 0]


def fit_stages(
    features: Singles,
    target: Floats,
    weights: Floats,
    fold: Indices,
    stages: Sequence[Stage],
    penalty_factors: Floats,
) -> StagedFit:
    """Fit the stages in turn by weighted least squares.

    The first feature must be 1. The weights should be about the inverse variances of the target.
    ``penalty_factors`` multiply the penalty on each feature's slope.
    """
    residuals = np.repeat(target[:, None], FOLDS + 1, axis=1)
    typical_weight = float(weights @ weights / weights.sum())
    coefficients, penalties = [], []
    for group, n_groups, size, has_one_penalty in stages:
        gram = np.zeros((n_groups, FOLDS, size, size))
        trained, held = (np.zeros((n_groups, FOLDS + 1, size)) for _ in range(2))
        _add_moments(features, residuals, weights, group, fold, gram, trained, held)
        total = gram.sum(axis=1, keepdims=True)
        others = np.concatenate([total - gram, total], axis=1)
        # What is left of a group that lies in one fold is rounding error.
        others[others[..., 0, 0] <= 1e-9 * total[..., 0, 0]] = 0
        training = Sums(others.reshape(-1, size, size), trained.reshape(-1, size))
        found, penalty = _validated(
            training, Sums(gram, held[:, :FOLDS]), typical_weight, penalty_factors[1:size]
        )
        if has_one_penalty:
            found = training.solve(penalty).reshape(trained.shape)
        _subtract(features, group, found, residuals)
        coefficients.append(found[:, FOLDS])
        penalties.append(penalty)
    return StagedFit(coefficients, penalties, target - residuals[np.arange(len(fold)), fold])


def _validated(
    training: Sums, held: Sums, typical_weight: float, factors: Floats
) -> tuple[Floats, Floats]:
    """The average fit under the penalties that the folds bear out, and one that stands for them.

    ``training`` is by group and fold left out, and last with none left out. ``held`` is by group
    and fold. Coefficients β have the loss βᵀ G β − 2 βᵀ b on a fold with the sums G and b. They are
    a part for the intercept's penalty plus one for the slopes', so all pairs are cheap to try.
    """
    shape = len(held.gram), FOLDS + 1, -1
    whole = training.gram[FOLDS :: FOLDS + 1]
    weight = whole[:, 0, 0]
    squares = np.einsum("gii->i", whole)[1:]
    within = squares - (whole[:, 1:, 0] ** 2 / np.maximum(weight, 1e-300)[:, None]).sum(axis=0)
    variance = np.maximum(within, _LEAST_VARIANCE_SHARE * squares) / weight.sum() + 1e-9
    per_case = typical_weight * np.append(1.0, variance * factors)

    totals = training.gram[:, :1, 0] + per_case[0] * _INTERCEPT_PENALTIES
    intercepts = (training.products[:, :1] / totals).reshape(shape)
    candidates = np.outer(_SLOPE_PENALTIES, per_case)
    candidates[:, 0] = np.inf
    slopes = training.solve_each(candidates).reshape(*shape[:2], *candidates.shape)
    a, b = intercepts[:, :FOLDS], slopes[:, :FOLDS]
    gram = np.where(np.tri(per_case.size, dtype=bool), held.gram, held.gram.swapaxes(2, 3))
    spread = b @ gram
    loss = (
        (a * (a * gram[..., 0, :1] - 2 * held.products[..., :1])).sum(axis=0)[:, :, None]
        + np.einsum("gkjf,gkjf->kj", b, spread - 2 * held.products[:, :, None])[:, None, :]
        + 2 * a.transpose(1, 2, 0) @ spread[..., 0].transpose(1, 0, 2)
    )
    shares = plausibility(loss.reshape(FOLDS, -1)).reshape(loss.shape[1:]) * _SLOPE_PRIOR
    shares /= shares.sum()
    average = shares.sum(axis=0) @ slopes
    average[..., 0] += intercepts @ shares.sum(axis=1)

    # A group of n cases keeps n / (n + p) of its estimate. One penalty keeps the average of that.
    n = weight @ weight / weight.sum() / typical_weight
    kept = [shares.sum(axis=1) @ (n / (n + _INTERCEPT_PENALTIES))]
    kept += [shares.sum(axis=0) @ (n / (n + _SLOPE_PENALTIES))] * variance.size
    with np.errstate(divide="ignore", over="ignore"):
        return average, per_case * n * (1 / np.array(kept) - 1)


def plausibility(losses: Floats) -> Floats:
    """Weights for some candidates, from their deviances over (fold, candidate).

    A weight falls with the number of standard errors by which the candidate trails the best one.
    Such an average varies less from sample to sample than the choice of the best would.
    """
    excess = losses - losses[:, [np.argmin(losses.sum(axis=0))]]
    error = np.maximum(excess.std(axis=0, ddof=1) * math.sqrt(len(losses)), 2.0)
    weights = np.exp(-_DECISIVENESS * excess.sum(axis=0) / error)
    return weights / weights.sum()


@kernel
def _add_sums(
    features: Singles,
    target: Floats,
    weights: Floats,
    group: Indices,
    gram: Floats,
    products: Floats,
) -> None:
    for case in range(len(features)):
        if weights[case] == 0.0:
            continue
        g, row = group[case], features[case]
        for i in range(gram.shape[1]):
            weighted, sums = weights[case] * row[i], gram[g, i]
            products[g, i] += weighted * target[case]
            for j in range(i + 1):
                sums[j] += weighted * row[j]


@kernel
def _add_moments(
    features: Singles,
    residuals: Floats,
    weights: Floats,
    group: Indices,
    fold: Indices,
    gram: Floats,
    trained: Floats,
    held: Floats,
) -> None:
    for case in range(len(features)):
        g, own, weight, row = group[case], fold[case], weights[case], features[case]
        for i in range(gram.shape[2]):
            weighted, sums = weight * row[i], gram[g, own, i]
            for j in range(i + 1):
                sums[j] += weighted * row[j]
        for left_out in range(FOLDS + 1):
            sums = held[g, left_out] if left_out == own else trained[g, left_out]
            weighted = weight * residuals[case, left_out]
            for j in range(gram.shape[2]):
                sums[j] += weighted * row[j]


@kernel
def _subtract(features: Singles, group: Indices, coefficients: Floats, residuals: Floats) -> None:
    for case in range(len(features)):
        row = features[case]
        for fit in range(coefficients.shape[1]):
            total, own = 0.0, coefficients[group[case], fit]
            for j in range(own.size):
                total += own[j] * row[j]
            residuals[case, fit] -= total


@kernel
def _solve_each(
    grams: Floats, products: Floats, all_penalties: Floats, factor: Floats, out: Floats
) -> None:
    """The module's equations for each group, by Cholesky. A group without weight keeps its zeros.

    The systems are many and tiny, and LAPACK would spend most of its time on being called.
    """
    for system in range(len(grams) * len(all_penalties)):
        g, row = divmod(system, len(all_penalties))
        gram, x, weight, penalties = grams[g], out[g, row], grams[g, 0, 0], all_penalties[row]
        if weight <= 0.0:
            continue
        size = penalties.size
        while size > 1 and penalties[size - 1] == math.inf:
            size -= 1
        for i in range(1, size):
            centre = gram[i, 0] / weight
            for j in range(1, i + 1):
                rest = gram[i, j] - centre * gram[j, 0]
                for m in range(1, j):
                    rest -= factor[i, m] * factor[j, m]
                if j < i:
                    factor[i, j] = rest / factor[j, j]
                else:
                    factor[i, i] = math.sqrt(max(rest, 0.0) + penalties[i])
            rest = products[g, i] - centre * products[g, 0]
            for m in range(1, i):
                rest -= factor[i, m] * x[m]
            x[i] = rest / factor[i, i]
        x[0] = products[g, 0] / (weight + penalties[0])
        for i in range(size - 1, 0, -1):
            rest = x[i]
            for m in range(i + 1, size):
                rest -= factor[m, i] * x[m]
            x[i] = rest / factor[i, i]
            x[0] -= x[i] * gram[i, 0] / weight
