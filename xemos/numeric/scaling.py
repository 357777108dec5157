"""The loops of `xemos.methods.scaling`. Values are over (column, case), in either precision."""

from __future__ import annotations

import math
from typing import Any

from xemos.numeric.compiling import kernel
from xemos.numeric.elementary import Floats


@kernel
def find_statistics(columns: Any, weights: Floats, out: Floats) -> None:
    """Each column's weighted mean and standard deviation, and its least and greatest value."""
    for column in range(len(columns)):
        values = columns[column]
        total, weight, squares, least, most = 0.0, 1e-300, 0.0, math.inf, -math.inf
        for case in range(values.size):
            if math.isfinite(values[case]):
                total, weight = total + weights[case] * values[case], weight + weights[case]
                least, most = min(least, values[case]), max(most, values[case])
        mean = total / weight
        for case in range(values.size):
            if math.isfinite(values[case]):
                squares += weights[case] * (values[case] - mean) ** 2
        std = math.sqrt(squares / weight)
        if not (least < most and std > 1e-10 * abs(mean)):
            std, least, most = 0.0, mean, mean
        out[column, 0], out[column, 1], out[column, 2], out[column, 3] = mean, std, least, most


@kernel
def standardise(columns: Any, statistics: Floats, margins: Floats, out: Any, held: Any) -> None:
    """Fill ``out`` and ``held``, which are over (case, column). A block of cases fits the cache."""
    for first in range(0, len(out), 256):
        for column in range(len(columns)):
            mean, std = statistics[column, 0], statistics[column, 1]
            least, most, margin = statistics[column, 2], statistics[column, 3], margins[column]
            factor = 1.0 / std if std > 0.0 else 0.0
            for case in range(first, min(first + 256, len(out))):
                value = columns[column, case] + 0.0
                low, high = (least, most) if math.isinf(value) else (least - margin, most + margin)
                inside = low if value < low else high if value > high else value
                standard = (inside - mean) * factor
                out[case, column] = standard if standard == standard else 0.0
                held[case, column] = math.isfinite(value) and inside != value
