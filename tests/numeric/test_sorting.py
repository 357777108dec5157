"""The sorting network, and the ensemble CRPS that runs on it."""

import numpy as np
import pytest

from xemos.numeric import empirical, sorting
from xemos.numeric.members import read_only


def crps(members, y):
    return empirical.crps_and_extremes(members, y, fair=False)[0]


@pytest.mark.parametrize("size", range(1, 15))
def test_the_network_sorts_every_sequence_of_zeros_and_ones(size):
    """A network that does so sorts anything."""
    rows = (np.arange(2**size) >> np.arange(size)[:, None]) & 1
    for low, high in sorting.network(size):
        rows[low], rows[high] = rows[low] & rows[high], rows[low] | rows[high]
    assert (np.diff(rows, axis=0) >= 0).all()


@pytest.mark.parametrize("shape", [(1, 1), (5, 51), (33, 256), (16, 257)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_cases_are_sorted_as_numpy_sorts_them(shape, dtype):
    members = read_only(np.random.default_rng(0).normal(size=shape).round(1).astype(dtype))
    np.testing.assert_array_equal(sorting.sorted_cases(members), np.sort(members), strict=True)


@pytest.mark.parametrize("size", [1, 2, 11, 51, 150, 256, 257])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_crps_follows_its_definition_in_any_layout(size, dtype):
    random = np.random.default_rng(size)
    members, y = random.normal(size=(37, size)).round(1).astype(dtype), random.normal(size=37)
    members[:, 1:][random.random((37, size - 1)) < 0.2] = np.nan
    x = members.astype(float)
    pairs = np.nanmean(abs(x[:, :, None] - x[:, None]), axis=(1, 2))
    expected = np.nanmean(abs(x - y[:, None]), axis=1) - pairs / 2
    members[3][np.isnan(members[3])] = -9e36
    members[5], y[7], expected[[5, 7]] = np.nan, np.nan, np.nan
    present = members[abs(members) < 1e19]
    extremes = present.min(), present.max()

    score = crps(members, y)
    np.testing.assert_allclose(score, expected, rtol=1e-12)
    np.testing.assert_array_equal(crps(np.asfortranarray(members), y), score)
    np.testing.assert_array_equal(crps(members[9:12], y[9:12]), score[9:12])
    assert empirical.crps_and_extremes(members, y, fair=False)[1:] == extremes
    assert members.flags.writeable
    assert y.flags.writeable
