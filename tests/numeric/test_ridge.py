from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from xemos.numeric import ridge


def simulated(seed, n=600, groups=3, noise=1.0):
    rng = np.random.default_rng(seed)
    features = np.c_[np.ones(n), rng.normal(1, 1, (n, 3))].astype(np.float32)
    group = rng.integers(groups, size=n).astype(np.int32)
    truth = rng.normal(size=(groups, 4))
    target = (features * truth[group]).sum(axis=1) + noise * rng.normal(size=n)
    fold = (np.arange(n) * ridge.FOLDS // n).astype(np.int32)
    return features, target, rng.uniform(0.5, 2, n), fold, group


def by_least_squares(features, target, weights, typical, penalty):
    """Ridge about the weighted mean, written out."""
    centre = np.average(features[:, 1:], 0, weights)
    x = features[:, 1:] - centre
    slopes = np.linalg.solve((x.T * weights) @ x + np.diag(penalty), (x.T * weights) @ target)
    return np.r_[weights @ target / (weights.sum() + 8 * typical) - centre @ slopes, slopes]


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_stages_match_ridge_regressions_that_leave_each_fold_out(seed):
    features, target, weights, fold, group = simulated(seed)
    stages = [ridge.Stage(0 * group, 1, 2), ridge.Stage(group, 3, 4)]
    with mock.patch.object(ridge, "plausibility", return_value=np.eye(64)[2 * 8 + 1]):
        fit = ridge.fit_stages(features, target, weights, fold, stages, np.ones(4))
    x, typical = features.astype(float), weights @ weights / weights.sum()
    for left_out in range(ridge.FOLDS + 1):
        residual = target.copy()
        for (groups, n_groups, size, _), found in zip(stages, fit.coefficients, strict=True):
            parts = [groups == g for g in range(n_groups)]
            anomalies = [x[p, 1:size] - np.average(x[p, 1:size], 0, weights[p]) for p in parts]
            variance = sum(weights[p] @ a**2 for p, a in zip(parts, anomalies, strict=True))
            penalty = 16 * typical * variance / weights.sum()
            for g, part in enumerate(parts):
                rows = part & (fold != left_out)
                beta = by_least_squares(
                    x[rows, :size], residual[rows], weights[rows], typical, penalty
                )
                residual[part] -= x[part, :size] @ beta
                if left_out == ridge.FOLDS:
                    np.testing.assert_allclose(found[g], beta, atol=1e-5)
        held = fold == left_out
        np.testing.assert_allclose(fit.held_out[held], (target - residual)[held], atol=1e-5)


def test_a_stage_is_kept_where_it_helps_and_shrunk_away_where_it_does_not():
    features, target, weights, fold, group = simulated(0, 3000, 50)
    stages = [ridge.Stage(group, 50, 4)]
    signal = ridge.fit_stages(features, target, weights, fold, stages, np.ones(4))
    assert np.std(target - signal.held_out) < 1.1
    noise = np.random.default_rng(1).normal(size=3000)
    assert (
        ridge.fit_stages(features, noise, weights, fold, stages, np.ones(4)).held_out.std() < 0.05
    )


@given(st.integers(0, 99))
def test_sums_that_gain_and_lose_cases_solve_as_a_fresh_fit_does(seed):
    features, target, weights, _, group = simulated(seed, 90)
    sums, penalties = ridge.Sums.empty(4, 4), np.array([8.0, 3.0, 0.5, np.inf])
    for rows, sign in [(slice(50), 1), (slice(50, None), 1), (slice(20), -1)]:
        sums.add(features[rows], target[rows], sign * weights[rows], group[rows])
    found = sums.solve(penalties)
    for g in range(3):
        rows = (group == g) & (np.arange(90) >= 20)
        x = features[rows, :3].astype(float)
        beta = by_least_squares(x, target[rows], weights[rows], 1, penalties[1:3])
        np.testing.assert_allclose(found[g], [*beta, 0], atol=1e-9)
    assert not found[3].any()
    values = ridge.predict(features, group, found)
    np.testing.assert_allclose(values, (features * found[group]).sum(axis=1), atol=1e-12)
