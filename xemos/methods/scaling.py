"""Standardising predictors, and holding them near the range that they had in training."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos import numeric
from xemos.methods.cases import Floats

Values = NDArray[np.floating[Any]]

STATISTICS = ("mean", "std", "min", "max")
_MARGIN = 0.5
"""How far a held predictor may leave its training range, as a share of that range."""


def scaling_of(values: Values, weights: Floats) -> Floats:
    """The `STATISTICS` of each column's finite values, over (column, statistic).

    A column that is constant, or never known, gets a standard deviation of zero.
    """
    found = np.empty((values.shape[1], len(STATISTICS)))
    numeric.scaling.find_statistics(_by_column(values), np.array(weights, np.float64), found)
    return found


def standardise(values: Values, scaling: Floats, *, hold: bool) -> tuple[Floats, Any]:
    """The standardised values, and where ``hold`` moved one towards its training range.

    A missing value becomes zero, and so does a column that was constant. An infinite one, such as
    the logarithm of no spread, becomes the least or the greatest that was seen.
    """
    columns, scaling = _by_column(values), np.array(scaling, np.float64, order="C")
    margins = _MARGIN * (scaling[:, 3] - scaling[:, 2]) if hold else np.full(len(scaling), np.inf)
    standard, held = np.empty(values.shape, columns.dtype), np.empty(values.shape, bool)
    numeric.scaling.standardise(columns, scaling, margins, standard, held)
    return standard, held


def _by_column(values: Values) -> Any:
    """Values in single precision stay so."""
    return np.require(values.T, numeric.members.precision_of(values), ["C", "W"])
