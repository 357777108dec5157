"""Gradient-boosted trees: grown by LightGBM, then kept and evaluated as one array of numbers.

The array is over (tree, node, field), and its shape follows from the settings alone. Row i of a
tree holds its split i and the value of its leaf i. A child above zero is a later split, and any
other child c is the leaf -c. So a tree that is all zeros predicts zero, and fills unused room.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import kernel

Floats = NDArray[np.float64]

FIELDS = ("feature", "threshold", "left", "right", "missing_goes_left", "value", "gain")
FEATURE, THRESHOLD, LEFT, RIGHT, MISSING_GOES_LEFT, VALUE, GAIN = range(len(FIELDS))
_BLOCK = 64

Derivatives = Callable[[Floats], tuple[Floats, Floats]]
"""From the predictions so far to a loss's gradient and curvature, all over (case, output)."""


@dataclass(frozen=True)
class Growth:
    """How trees are grown."""

    rounds: int = 150
    leaves: int = 15
    rate: float = 0.04
    min_leaf: float = 20.0
    """The least total weight of the cases in a leaf."""
    ridge: float = 1.0
    """A leaf's value is shrunk as if it also held this many cases of value zero."""
    feature_share: float = 1.0
    """The share of the features that each tree may use."""
    random_thresholds: bool = False
    """Whether one random threshold is tried for each feature, which gives smoother functions."""
    bins: int = 63
    seed: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the trees of one output."""
        return self.rounds, self.leaves, len(FIELDS)


def boost(
    features: Floats, derivatives: Derivatives, outputs: int, growth: Growth, weights: Floats
) -> Iterator[Floats]:
    """Yield each round's trees, one for each output, for as long as a split can be found.

    The weights must be positive. A weight of 2 equals the case given twice. The curvature should
    be about 1 on average, because it counts towards ``growth.min_leaf``.
    """
    bins = [_Bins.of(column, weights, growth.bins) for column in features.T]
    for booster in _rounds(features, bins, derivatives, outputs, growth, weights):
        yield _read(booster.model_to_string(1, booster.current_iteration() - 1), bins, growth)


def boost_all(
    features: Floats, derivatives: Derivatives, outputs: int, growth: Growth, weights: Floats
) -> Floats:
    """All the rounds of `boost` at once, over (output, round, node, field), which is quicker."""
    bins = [_Bins.of(column, weights, growth.bins) for column in features.T]
    rounds = list(_rounds(features, bins, derivatives, outputs, growth, weights))
    trees = _read(rounds[-1].model_to_string() if rounds else "", bins, growth)
    return trees.reshape(-1, outputs, *growth.shape[1:]).swapaxes(0, 1)


def _rounds(
    features: Floats,
    bins: list[_Bins],
    derivatives: Derivatives,
    outputs: int,
    growth: Growth,
    weights: Floats,
) -> Iterator[Any]:
    """Yield LightGBM's booster after each round that has added trees."""
    import lightgbm

    if weights.sum() < 2 * growth.min_leaf:
        return
    codes = np.empty(features.shape, np.float32, order="F")
    for number, feature_bins in enumerate(bins):
        codes[:, number] = feature_bins.codes(features[:, number])
    if not any(np.unique(column).size > 1 for column in codes.T):
        return

    def objective(predictions: Floats, _data: Any) -> tuple[Floats, Floats]:
        gradient, curvature = derivatives(predictions.reshape(len(codes), outputs))
        gradient, curvature = gradient * weights[:, None], curvature * weights[:, None]
        return gradient.reshape(predictions.shape), curvature.reshape(predictions.shape)

    parameters = _parameters(growth, outputs, len(codes))
    data = lightgbm.Dataset(codes, np.zeros(len(codes)), params=parameters)
    booster = lightgbm.Booster(parameters, data)
    for _ in range(growth.rounds):
        before = booster.current_iteration()
        booster.update(fobj=objective)
        if booster.current_iteration() > before:
            yield booster
        elif growth.feature_share == 1 and not growth.random_thresholds:
            return  # Otherwise the next draw of features and thresholds may find a split.


def _read(model: str, bins: list[_Bins], growth: Growth) -> Floats:
    """The trees in LightGBM's text, with thresholds on the features and not on their bins."""
    trees = from_lightgbm(model, growth.leaves)
    is_split = trees[..., LEFT] != trees[..., RIGHT]
    for feature in np.unique(trees[is_split, FEATURE]):
        own = is_split & (trees[..., FEATURE] == feature)
        trees[own, THRESHOLD] = bins[int(feature)].thresholds(trees[own, THRESHOLD])
    return trees


def _parameters(growth: Growth, outputs: int, cases: int) -> dict[str, Any]:
    return {
        "objective": "none",
        "num_class": outputs,
        "num_leaves": growth.leaves,
        "learning_rate": growth.rate,
        "lambda_l2": growth.ridge,
        "feature_fraction": growth.feature_share,
        "extra_trees": growth.random_thresholds,
        "seed": growth.seed,
        # Nothing may count rows, or a weight would differ from a repeated case.
        "min_sum_hessian_in_leaf": growth.min_leaf,
        "min_data_in_leaf": 0,
        "min_data_in_bin": 1,
        "max_bin": 2 * growth.bins + 3,
        "bin_construct_sample_cnt": cases,
        "feature_pre_filter": False,
        "enable_bundle": False,
        # A split that gains only rounding error would be chosen by the order of the rows.
        "min_gain_to_split": 1e-9,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }


@dataclass(frozen=True)
class _Bins:
    """A feature's bins, cut at its weighted quantiles and numbered from the median's.

    LightGBM's own bins ignore weights. And it takes NaN for zero in a feature that was never
    missing in training: with these numbers, that is the median.
    """

    edges: Floats
    median: int

    @classmethod
    def of(cls, values: Floats, weights: Floats, count: int) -> _Bins:
        present = ~np.isnan(values)
        distinct, which = np.unique(values[present], return_inverse=True)
        if distinct.size < 2:
            return cls(np.empty(0), 0)
        total = np.cumsum(np.bincount(which, weights[present]))
        last = np.arange(distinct.size - 1)
        if distinct.size > count:
            cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count)
            last = np.unique(np.minimum(cuts, distinct.size - 2))
        median = np.searchsorted(last, np.searchsorted(total, total[-1] / 2))
        below, above = distinct[last], distinct[last + 1]
        with np.errstate(invalid="ignore"):
            halfway = below / 2 + above / 2
        return cls(np.where(halfway < above, halfway, below), int(median))

    def codes(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.edges, values) - self.median)

    def thresholds(self, codes: Floats) -> Floats:
        """The values that part the cases as these thresholds on the bins' numbers do."""
        edges = np.concatenate([[np.nan], self.edges, [np.inf]])  # Not even -inf is below NaN.
        return edges[np.clip(np.floor(codes) + self.median + 1, 0, edges.size - 1).astype(int)]


def from_lightgbm(model: str, leaves: int) -> Floats:
    """The trees in the text of a LightGBM model with numeric features."""
    text = model.partition("end of trees")[0]

    def numbers(key: str) -> Floats:
        return np.array(" ".join(re.findall(rf"\n{key}=(.*)", text)).split(), float)

    n_leaves = numbers("num_leaves")[:, None]
    trees = np.zeros((len(n_leaves), leaves, len(FIELDS)))
    is_leaf, is_split = (np.arange(leaves) < n for n in (n_leaves, n_leaves - 1))
    threshold, left, right = map(numbers, ("threshold", "left_child", "right_child"))
    trees[is_split, FEATURE], trees[is_split, GAIN] = (
        numbers("split_feature"),
        numbers("split_gain"),
    )
    trees[is_split, THRESHOLD], trees[is_leaf, VALUE] = threshold, numbers("leaf_value")
    trees[is_split, LEFT], trees[is_split, RIGHT] = left + (left < 0), right + (right < 0)
    # Bit 1 says where missing values go, and bit 3 that there were any. If not, NaN is zero.
    bits = numbers("decision_type").astype(int)
    trees[is_split, MISSING_GOES_LEFT] = np.where(bits & 8, bits & 2 > 0, threshold >= 0)
    return trees


def predict(trees: Floats, features: Floats) -> Floats:
    """The sum of the trees for each case. ``features`` are along the last axis."""
    trees = np.array(trees, np.float64, order="C")
    rows = np.require(features, np.float64, ["C", "W"]).reshape(-1, features.shape[-1])
    _check(trees, rows.shape[1])
    out = np.zeros(len(rows))
    _add_trees(
        *_as_steps(trees[trees[..., VALUE].any(axis=1)]), rows, np.empty(_BLOCK, np.intp), out
    )
    return out.reshape(features.shape[:-1])


def _as_steps(trees: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The trees with their leaves as further nodes, which lead to themselves.

    Over (tree, node): the feature, and the next node for a value up to the threshold, above it or
    missing; then the threshold or the leaf's value.
    """
    n_trees, n_leaves = trees.shape[:2]
    children = trees[..., [LEFT, RIGHT]].astype(np.intp)
    steps = np.zeros((n_trees, 2 * n_leaves, 4), np.intp)
    steps[:, :n_leaves, 0] = trees[..., FEATURE]
    steps[:, :n_leaves, 1:3] = np.where(children > 0, children, n_leaves - children)
    left, right = steps[:, :n_leaves, 1], steps[:, :n_leaves, 2]
    steps[:, :n_leaves, 3] = np.where(trees[..., MISSING_GOES_LEFT] != 0, left, right)
    steps[:, n_leaves:, 1:] = np.arange(n_leaves, 2 * n_leaves)[:, None]
    numbers = np.concatenate([trees[..., THRESHOLD], trees[..., VALUE]], axis=1)
    return steps, np.ascontiguousarray(numbers)


def importance(trees: Floats, features: int) -> Floats:
    """Each feature's share of the loss that the splits removed; zeros if there is no split."""
    gains = np.bincount(
        trees[..., FEATURE].astype(int).ravel(), trees[..., GAIN].ravel(), minlength=features
    )
    return gains / (gains.sum() or 1.0)


def _check(trees: Floats, features: int) -> None:
    """The kernel follows these numbers unchecked, and they may come from a damaged file."""
    feature, children = trees[..., FEATURE], trees[..., [LEFT, RIGHT]]
    nodes = trees.shape[1]
    leads_on = (children <= 0) | (children >= np.arange(1, nodes + 1)[:, None])
    if not (
        ((feature >= 0) & (feature < features)).all() and (leads_on & (abs(children) < nodes)).all()
    ):
        raise ValueError(
            f"The model's trees are damaged, or need more than the {features} predictors given. "
            "Fit the model again."
        )


@kernel
def _add_trees(steps: Any, numbers: Floats, rows: Floats, at: Any, out: Floats) -> None:
    """A block of cases goes down each tree in step, so that no branch has to be foreseen."""
    for first in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - first)
        for tree in range(len(steps)):
            own, number = steps[tree], numbers[tree]
            at[:], earliest = 0, 0
            while 2 * earliest < number.size:  # Some case is not yet at a leaf.
                earliest = number.size
                for k in range(count):
                    node = np.uintp(at[k])
                    value = rows[np.uintp(first + k), np.uintp(own[node, 0])]
                    at[k] = own[node, np.uintp(2 - (value <= number[node]) + (value != value))]
                    earliest = min(earliest, at[k])
            for k in range(count):
                out[first + k] += number[at[k]]
