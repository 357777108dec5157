import lightgbm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xemos.numeric import trees
from xemos.numeric.trees import Growth

SMALL = Growth(rounds=20, leaves=6, rate=0.3, min_leaf=5)


def cases(n=600, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 4))
    x[:, 3] = np.maximum(x[:, 3], 0)
    y = np.sin(2 * x[:, 0]) + x[:, 1] * (x[:, 2] > 0) + x[:, 3] + 0.1 * random.normal(size=n)
    x[random.random(n) < 0.2, 1] = np.nan
    x[y > 2, 2] = np.nan
    return x, y


def grow(x, y, growth, weights=None):
    """Trees of ``growth.shape`` that fit y by least squares."""
    weights = np.ones(len(y)) if weights is None else weights
    x, y, weights = (array[weights > 0] for array in (x, y, weights))
    size = abs(y).max(initial=0.0) or 1.0

    def derivatives(now):
        return now - y[:, None] / size, np.ones_like(now)

    (grown,) = trees.boost_all(x, derivatives, 1, growth, weights.astype(float))
    grown[..., trees.VALUE] *= size
    return np.concatenate([grown, np.zeros(growth.shape)[len(grown) :]])


def test_the_kernel_equals_lightgbm_with_missing_and_infinite_values():
    x, y = cases()
    options = {"num_leaves": 9, "verbosity": -1, "num_threads": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(x, y), 30)
    new = cases(seed=1)[0]
    new[::7, 0], new[::11, 3], new[::13, 1], new[::17, 0] = np.nan, np.nan, np.inf, -np.inf
    ours = trees.predict(trees.from_lightgbm(booster.model_to_string(), 12), new)
    np.testing.assert_allclose(ours, booster.predict(new, num_threads=1), rtol=0, atol=1e-12)


@given(st.integers(0, 1000), st.integers(3, 63), st.booleans())
def test_the_arrays_give_what_lightgbm_predicted_while_it_grew_them(seed, bins, random):
    x, y = cases(150, seed)
    x[::9, 0], x[::10, 0] = np.inf, -np.inf
    seen = []

    def derivatives(now):
        seen.append(now.copy())
        return now - np.c_[y, y**2], np.ones_like(now)

    growth = Growth(rounds=4, leaves=5, min_leaf=3, bins=bins, random_thresholds=random)
    grown = np.array(list(trees.boost(x, derivatives, 2, growth, np.ones(len(y)))))
    at_once = trees.boost_all(x, derivatives, 2, growth, np.ones(len(y)))
    np.testing.assert_array_equal(at_once.swapaxes(0, 1), grown)
    for output in range(2):
        ours = trees.predict(grown[:-1, output], x)
        np.testing.assert_allclose(ours, seen[-1][:, output], rtol=0, atol=1e-12)


@pytest.mark.parametrize("units", [1, 1e-12, 1e12])
def test_trees_learn_in_any_units_and_print_nothing(units, capfd):
    (x, y), (new, truth) = cases(2000), cases(seed=1)
    grown = grow(x * units, y * units, SMALL)
    assert grown.shape == SMALL.shape
    assert np.std(trees.predict(grown, new * units) / units - truth) < 0.45 * truth.std()
    assert capfd.readouterr() == ("", "")


def test_a_weight_of_two_equals_the_case_given_twice_in_any_order():
    x, y = cases()
    counts = np.random.default_rng(1).integers(0, 3, len(y))
    rows = np.random.default_rng(2).permutation(np.repeat(np.arange(len(y)), counts))
    weighted, repeated = grow(x, y, SMALL, counts), grow(x[rows], y[rows], SMALL)
    np.testing.assert_allclose(
        trees.predict(weighted, x[rows]), trees.predict(repeated, x[rows]), atol=1e-6
    )


def test_a_feature_that_was_never_missing_counts_as_its_median():
    x = np.linspace(900, 1100, 501)[:, None]
    grown = grow(x, x[:, 0] - 1000, SMALL)
    missing, median = trees.predict(grown, np.array([[np.nan], [1000]]))
    assert missing == median


@pytest.mark.parametrize("n", [0, 3, 100])
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_nothing_to_split_gives_zero(n, value):
    grown = grow(np.full((n, 2), value), np.arange(n, dtype=float), SMALL)
    assert not grown.any()
    assert trees.predict(grown, np.ones((2, 3, 2))).tolist() == [[0] * 3] * 2


def test_importance_finds_the_feature_that_matters():
    x = cases()[0]
    assert trees.importance(grow(x, x[:, 0], SMALL), 4)[0] > 0.99


@pytest.mark.parametrize(
    ("field", "value"),
    [(trees.FEATURE, 4), (trees.FEATURE, -1), (trees.LEFT, 1), (trees.RIGHT, -6), (2, np.nan)],
)
def test_damaged_trees_are_refused(field, value):
    x, y = cases()
    grown = grow(x, y, SMALL)
    grown[0, 1, field] = value
    with pytest.raises(ValueError, match="damaged"):
        trees.predict(grown, x)
