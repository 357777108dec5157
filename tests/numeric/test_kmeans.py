import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from xemos.numeric import kmeans


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.integers(1, 50), st.sampled_from([1, 3, 24]))
def test_the_clusters_are_those_of_scikit_learn(seed, n_clusters, n_features):
    random = np.random.default_rng(seed)
    n = random.integers(10 * n_clusters, 900)
    points = 280 + random.normal(size=(n, n_features)) + 3 * random.random((n, 1))
    expected = KMeans(n_clusters, n_init=1, tol=1e-3, random_state=seed).fit_predict(points)
    np.testing.assert_array_equal(kmeans.k_means(points, n_clusters, seed), expected)


@pytest.mark.parametrize("n_clusters", [2, 16, 17, 39])
def test_points_that_repeat_fill_every_cluster_and_stay_together(n_clusters):
    distinct = np.random.default_rng(0).permutation(100).reshape(50, 2)[:40].astype(float)
    labels = kmeans.k_means(np.tile(distinct, (3, 1)), n_clusters, 0).reshape(3, 40)
    assert (labels == labels[0]).all()
    assert set(labels[0]) == set(range(n_clusters))


def test_a_centre_that_loses_all_its_points_takes_the_one_that_is_served_worst():
    points = np.random.default_rng(0).normal(size=(200, 2))
    centres = np.vstack([points[:3], [[50.0, 50.0]]])
    expected = KMeans(4, init=centres, n_init=1, tol=1e-3).fit_predict(points)
    np.testing.assert_array_equal(kmeans._settled(points, centres), expected)
