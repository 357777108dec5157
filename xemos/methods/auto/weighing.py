"""How far the validated forecasts bear out a change to a law."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from xemos import numeric
from xemos.methods.auto.leads import BANDS
from xemos.methods.auto.likelihood import Steps, towards
from xemos.methods.cases import Floats
from xemos.methods.distributional.losses import Laws

_LEAST_WEIGHT = 0.3
"""The average of two forecasts is a safer bet than a noisy estimate of the best weight."""
_POOLED_SHARE = 0.3
"""Each band of leads borrows this share of an average band's evidence from all of them."""
_MOST_CASES = 30_000
"""So many tell four shares of a correction apart."""


def blended(steps: Steps, law: Laws, other: Laws) -> tuple[Floats, Laws]:
    """The other law's weights, over (location or scale, band), and the law that they give.

    A weight is the slope of the steps that the cases ask for on the change that is proposed.
    """
    table, weights = steps.table, np.zeros((2, BANDS))
    for k, step_of in enumerate((steps.location, steps.scale)):
        step, information = step_of(towards(law, other, *weights[:, table.band]))
        change = other[k] - law[k]
        weighted = table.weights * information * change
        gain, size = (np.bincount(table.band, weighted * x, BANDS) for x in (step, change))
        pooled = _POOLED_SHARE / np.count_nonzero(np.bincount(table.band))
        share = (gain + pooled * gain.sum()) / (size + pooled * size.sum() + 1e-300)
        weights[k] = _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * np.clip(share, 0, 1)
    return weights, towards(law, other, *weights[:, table.band])


def correction_weight(steps: Steps, law: Laws, fold: NDArray[np.int32]) -> float:
    """The share of its departure from the raw ensemble's law that the CRPS bears out.

    The law is fitted by likelihood, in which a few storms count no more than as many showers.
    This keeps it from spoiling an ensemble that is already good.
    """
    rows, shares = some_rows(fold.size, _MOST_CASES), np.linspace(0, 1, 4)
    some = dataclasses.replace(steps, table=steps.table.take(rows))
    law, table = law.take(rows), some.table
    scores = [table.weights * some.crps(towards(table.start, law, share)) for share in shares]
    return float(weights_by_crps(scores, fold[rows]) @ shares)


def weights_by_crps(scores: Sequence[Floats], fold: NDArray[np.int32]) -> Floats:
    """Weights for some candidates, from each one's CRPS by case."""
    losses = np.transpose([np.bincount(fold, crps, numeric.ridge.FOLDS) for crps in scores])
    # A relative change of the CRPS is about half the change of the deviance for each case.
    return numeric.ridge.plausibility(2 * fold.size * losses / (losses.sum(axis=0).min() or 1.0))


def some_rows(count: int, most: int) -> NDArray[np.int64]:
    """All of so many rows, or as many as are allowed at random. They ascend."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
