"""The bit flags of the ``status`` variable in models and forecasts, and what counts as missing."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class Status(enum.IntFlag):
    """What was out of the ordinary in a fit or a forecast. Zero means that it is sound.

    The variable ``status`` holds the sum of these flags. The manual's page on safeguards says what
    each one means.

    See Also
    --------
    xemos.describe : Counts the flags of a model.

    Examples
    --------
    >>> xemos.Status(4100)
    <Status.TERM_DROPPED|REGULARISED: 4100>
    """

    # The values are part of the saved format: add new ones, and never renumber.
    TOO_FEW_CASES = 1
    NOT_CONVERGED = 2
    TERM_DROPPED = 4
    POINT_MASS = 8
    NEGATIVE_OBSERVATION = 16
    FILL_VALUE = 32
    ZERO_LEFT_OUT = 64
    PARAMETER_CLIPPED = 128
    NO_COEFFICIENTS = 256
    MISSING_PREDICTOR = 512
    NOT_CLUSTERED = 1024
    POOLED = 2048
    REGULARISED = 4096
    HELD = 8192
    OUT_OF_BOUNDS = 16384


STATUS_DTYPE = "int32"

FILL_MAGNITUDE = 1e19
"""A value of this magnitude or more is a file's mark for "missing", not a measurement."""


def least_fill_value(dtype: DTypeLike) -> Any:
    """`FILL_MAGNITUDE`, rounded up to a float of this type."""
    nearest: Any = np.array(FILL_MAGNITUDE, dtype)[()]
    return nearest if float(nearest) >= FILL_MAGNITUDE else np.nextafter(nearest, np.inf)


def without_fill_values(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """As floats, with NaN for each fill value."""
    floats = np.asarray(values, dtype=dtype)
    return np.where(abs(floats) < np.float64(FILL_MAGNITUDE), floats, np.nan)


def flag(condition: ArrayLike, status: Status) -> NDArray[np.int32]:
    """``status`` where the condition holds, and zero elsewhere."""
    return np.asarray(np.asarray(condition, bool) * np.int32(status))
