"""Newton steps of the censored logistic likelihood, as targets and weights for least squares.

The logistic law has tails like a Student t's, so outliers have a bounded pull, and its censored
likelihood is concave. A case with the score u and the information i asks for the step u / i, with
the weight i (iteratively reweighted least squares).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.methods.auto.table import Table
from xemos.methods.cases import Floats
from xemos.methods.distributional.losses import Laws

_LOCATION_INFORMATION, _SCALE_INFORMATION = 1 / 3, (3 + np.pi**2) / 9
"""Fisher's, in a case of the standard logistic law that is not censored."""
_LONGEST_STEP = 3.0
"""In scales. Far out in a censored tail the information vanishes, and the step would not."""


@dataclass(frozen=True)
class Steps:
    """The steps that the cases of a table ask for."""

    table: Table
    is_censored: bool
    power: float
    least_scale: float
    """A case whose law is narrower weighs little more than one of this scale."""

    def location(self, law: Laws) -> tuple[Floats, Floats]:
        """How far each case would move the location, and with what weight.

        The likelihood weighs a case by its inverse variance, so that the surest cases would decide
        all. The CRPS in the original units cares for the unsure ones. These weights lie halfway.
        """
        scale, score, information, on_bound = self._scores(law)
        information = _bounding(score, np.where(on_bound, information, _LOCATION_INFORMATION))
        width = scale + self.least_scale
        weights = information / (width * np.sqrt(width))
        if self.power != 1:
            weights *= (np.maximum(law.location, 0) + scale) ** ((1 / self.power - 1) / 2)
        return scale * score / information, weights

    def scale(self, law: Laws) -> tuple[Floats, Floats]:
        """How far each case would move the logarithm of the scale, and with what weight."""
        scale, score, information, on_bound = self._scores(law)
        error = (self.table.observed - law.location) / scale
        score = np.minimum(error * score - ~on_bound, _LONGEST_STEP * _SCALE_INFORMATION)
        information = np.where(on_bound, error**2 * information, _SCALE_INFORMATION)
        information = _bounding(score, information)
        return score / information, information

    def _scores(self, law: Laws) -> tuple[Floats, Floats, Floats, Any]:
        """The scale, the standardised location's score and information, and whether on a bound."""
        table, scale = self.table, np.exp(law.log_scale)
        found = table.loss("log", self.is_censored)(*law[:3])
        on_bound = (table.observed <= table.lower) | (table.observed >= table.upper)
        return scale, -scale * found.first[0], scale**2 * found.second[0, 0], on_bound

    def crps(self, law: Laws) -> Floats:
        """Each case's CRPS with the power undone: twice the mean loss of 16 quantiles."""
        table, levels = self.table, (np.arange(16) + 0.5) / 16
        observed, scale = table.observed ** (1 / self.power), np.exp(law.log_scale)
        total = np.zeros(scale.shape)
        for level in levels:
            quantile = law.location + scale * np.log(level / (1 - level))
            miss = observed - np.clip(quantile, table.lower, table.upper) ** (1 / self.power)
            total += np.maximum(level * miss, (level - 1) * miss)
        return 2 * total / levels.size


def _bounding(score: Floats, information: Floats) -> Floats:
    return np.maximum(information, abs(score) / _LONGEST_STEP) + 1e-6


def towards(law: Laws, other: Laws, share: Any, share_of_scale: Any = None) -> Laws:
    """The law that lies this share of the way to the other."""
    share_of_scale = share if share_of_scale is None else share_of_scale
    return law._replace(
        location=law.location + share * (other.location - law.location),
        log_scale=law.log_scale + share_of_scale * (other.log_scale - law.log_scale),
    )
