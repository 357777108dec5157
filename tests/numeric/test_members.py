import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from xemos.numeric import empirical, members
from xemos.numeric.random import Stream, random_key, uniform

values = st.floats(-1e3, 1e3, width=32) | st.sampled_from([0.0, np.nan, np.inf, -(2.0**70)])
cases = arrays(st.sampled_from([np.float32, np.float64]), st.integers(1, 40), elements=values)


def present(case):
    return case[abs(case) < 1e19].astype(float)


@given(cases)
def test_statistics_match_numpy(case):
    group, x = np.arange(case.size) % min(case.size, 3), present(case)
    result = members.member_statistics(case, group)
    assert result[members.HAS_FILL_VALUE] == (abs(case) >= 1e19).any()
    if not x.size:
        assert np.isnan(np.delete(result, [members.COUNT, members.HAS_FILL_VALUE])).all()
        return
    parts = [present(case[group == g]) for g in range(group.max() + 1)]
    expected = [x.mean(), x.var(ddof=x.size > 1), (x == 0).mean(), x.size]
    np.testing.assert_allclose(result[:4], expected, rtol=1e-11, atol=1e-10)
    assert (result[members.LEAST], result[members.GREATEST]) == (x.min(), x.max())
    means = [(part if part.size else x).mean() for part in parts]
    np.testing.assert_allclose(result[members.FIRST_GROUP_MEAN :], means, atol=1e-10)


@pytest.mark.parametrize("n_cases", [15, 16, 17, 50])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_a_case_has_the_same_results_alone_as_among_others(n_cases, dtype):
    random = np.random.default_rng(n_cases)
    table = random.gamma(1, 3, (n_cases, 7)).astype(dtype)
    if dtype != np.int16:
        table[random.random(table.shape) < 0.3], table[4], table[9, 0] = np.nan, np.nan, 1e20
    group, points, given = np.array([1, 0, 0, 2, 1, 0, 1]), np.array([0.0, 0.6]), table.copy()
    for function in (
        lambda x: members.member_statistics(x, group),
        lambda x: empirical.quantiles(x, points),
        lambda x: empirical.shares(x, points, above=False)[0],
        lambda x: empirical.rank_interval(x, np.array(2.0))[0],
        empirical.mean_difference,
    ):
        np.testing.assert_array_equal(function(table), [function(case) for case in table])
        np.testing.assert_array_equal(function(np.asfortranarray(table)), function(table))
    np.testing.assert_array_equal(table, given)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0), st.booleans())
def test_counting_finds_the_extremes_wherever_they_are(n_cases, size, seed, is_contiguous):
    random = np.random.default_rng(seed)
    table = random.normal(size=(n_cases, size))
    table[random.random(table.shape) < 0.2] = np.nan
    table.flat[random.integers(table.size)] = 9.0
    table.flat[-1] = -9.0
    table = table if is_contiguous else np.asfortranarray(table)
    extremes = np.nanmin(table), np.nanmax(table)
    assert empirical.shares(table, np.array([0.0]), above=True)[1:] == extremes
    assert empirical.rank_interval(table, np.array(np.nan))[1:] == extremes


@given(st.floats(-1e6, 1e6), st.integers(1, 200))
def test_equal_members_have_no_spread_at_all(value, n):
    case = np.full(n, value)
    assert members.member_statistics(case, np.zeros(n, int))[members.VARIANCE] == 0
    assert empirical.mean_difference(case) == 0


@given(cases, st.floats(-1e3, 1e3))
def test_sorting_gives_the_sums_over_all_pairs(case, y):
    x = present(case)
    n, pairs = x.size or np.nan, abs(x[:, None] - x).sum()
    fair = abs(x - y).sum() / n - pairs / (2 * n * (n - 1)) if n > 1 else np.nan
    expected = [pairs / n**2, abs(x - y).sum() / n - pairs / (2 * n**2), fair]
    result = [empirical.mean_difference(case)]
    result += [empirical.crps_and_extremes(case, np.array(y), fair=f)[0] for f in (False, True)]
    np.testing.assert_allclose(result, expected, atol=1e-10)


@given(cases)
def test_quantiles_and_shares_match_numpy(case):
    x, levels, thresholds = present(case), np.array([0, 0.125, 0.5, 0.77, 1]), np.array([0.0, 3.5])
    if x.size:
        expected = np.quantile(x, levels, method="inverted_cdf")
        np.testing.assert_array_equal(empirical.quantiles(case, levels), expected)
        above = (x[:, None] > thresholds).mean(0)
        np.testing.assert_array_equal(empirical.shares(case, thresholds, above=True)[0], above)
    else:
        assert np.isnan(empirical.quantiles(case, levels)).all()


@pytest.mark.parametrize("member_axis", [0, 1, 2])
def test_float32_members_are_never_copied_whole(member_axis):
    data = np.random.default_rng(0).random((200, 200, 200), np.float32)
    view, group = np.moveaxis(data, member_axis, -1), np.zeros(200, int)
    members.member_statistics(view[:1, :1], group)
    tracemalloc.start()
    result = members.member_statistics(view, group)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 4
    np.testing.assert_allclose(result[..., members.MEAN], view.mean(-1, dtype=float), rtol=1e-13)


def test_random_numbers_are_uniform_and_unrelated():
    first, second = (uniform(random_key(s, Stream.SAMPLE), np.arange(100_000)) for s in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > 0.01
    assert abs(np.corrcoef([first[1:], first[:-1], second[1:]])[0, 1:]).max() < 0.01
