"""The distribution that a few quantiles stand for. They lie along the last axis.

Between two quantiles the CDF is linear, and where they are equal it jumps. Beyond the outermost,
each tail is the exponential one that passes through the two outermost quantiles. The bounds censor
this law. Quantiles that cross are sorted, and a case that lacks one of them is missing.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import inlined, jitable, kernel
from xemos.numeric.elementary import Floats
from xemos.numeric.members import Members, case_blocks
from xemos.numeric.status import FILL_MAGNITUDE

_QUANTILE, _CDF, _CDF_BELOW, _EXCEEDANCE, _LOG_SCORE, _CRPS_ABOVE, _MEAN, _STD = range(8)
_METHODS = ("quantile", "cdf", "cdf_below", "exceedance", "log_score", "crps_above", "mean", "std")
SAME_LEVEL = 1e-9
"""Levels this close are one, so that (1 - 0.9) / 2 finds the quantile at 0.05."""


class _Law(NamedTuple):
    """One case. Its values are sorted and lie within its bounds."""

    values: Floats
    levels: Floats
    lower: float
    upper: float
    lower_scale: float
    upper_scale: float
    """Of the exponential tails."""


def evaluate(
    method: str, levels: Floats, values: Members, lower: Any, upper: Any, points: Any, y: Any
) -> Floats:
    """One of `_METHODS` at some points for each case, which lie along the last axis.

    The points are levels for "quantile", thresholds for "crps_above", and unused by the moments.
    Only "crps_above" reads the observations ``y``.
    """
    shapes = values.shape[:-1], np.shape(points)[:-1], *map(np.shape, (lower, upper, y))
    shape, n_points = np.broadcast_shapes(*shapes), np.shape(points)[-1]
    if values.dtype == np.float32 and method not in ("quantile", "crps_above"):
        # A quantile of 0.1 is not above a threshold of 0.1.
        points, lower, upper = (np.asarray(a, np.float32) for a in (points, lower, upper))
    by_case = np.empty((*shape, 3 + n_points))
    by_case[..., 0], by_case[..., 1], by_case[..., 2], by_case[..., 3:] = lower, upper, y, points
    by_case = by_case.reshape(-1, 3 + n_points)
    out, number = np.empty((len(by_case), n_points)), _METHODS.index(method)
    for cases, block in case_blocks(np.broadcast_to(values, (*shape, levels.size))):
        block = block.astype(np.float64)  # A copy, which the kernel holds within the bounds.
        if crosses(block).any():
            block.sort()
        _evaluate(number, levels, block, by_case[cases], out[cases])
    return out.reshape(*shape, n_points)


def crosses(values: Members) -> NDArray[np.bool_]:
    """Whether a case has a quantile below that of a lower level."""
    return np.asarray((values[..., 1:] < values[..., :-1]).any(axis=-1))


@kernel
def _evaluate(method: int, levels: Floats, values: Floats, by_case: Floats, out: Floats) -> None:
    last = levels.size - 1
    for case in range(len(values)):
        own, lower, upper, y = values[case], by_case[case, 0], by_case[case, 1], by_case[case, 2]
        is_known = lower <= upper
        for k in range(own.size):
            is_known &= abs(own[k]) < FILL_MAGNITUDE
            own[k] = min(max(own[k], lower), upper)
        # A level of 0 or 1 leaves no tail: the logarithm is then infinite, and the scale zero.
        below = (own[1] - own[0]) / math.log(levels[1] / levels[0])
        above = (own[last] - own[last - 1]) / math.log((1 - levels[last - 1]) / (1 - levels[last]))
        law = _Law(own, levels, lower, upper, below, above)
        for k in range(out.shape[1]):
            point = by_case[case, 3 + k]
            if not is_known or math.isnan(point) or math.isnan(y):
                out[case, k] = math.nan
            elif method == _QUANTILE:
                out[case, k] = _quantile(law, point)
            elif method in (_CDF, _CDF_BELOW, _EXCEEDANCE):
                both = _probabilities(law, point, method != _CDF_BELOW)
                out[case, k] = both[1] if method == _EXCEEDANCE else both[0]
            elif method == _LOG_SCORE:
                out[case, k] = _log_score(law, point)
            elif method == _CRPS_ABOVE:
                out[case, k] = _crps_above(law, point, y)
            else:
                out[case, k] = _moments(law)[method - _MEAN]


@jitable
def _count_below(ordered: Floats, x: float, or_equal: bool | np.bool_) -> int:
    first, stop = 0, ordered.size
    while first < stop:
        middle = (first + stop) // 2
        if ordered[middle] < x or (or_equal and ordered[middle] == x):
            first = middle + 1
        else:
            stop = middle
    return first


@inlined
def _quantile(law: _Law, level: float) -> float:
    values, levels = law.values, law.levels
    k = _count_below(levels, level - SAME_LEVEL, False)
    if k < levels.size and levels[k] <= level + SAME_LEVEL:
        return values[k]
    if k == 0:
        fall = -law.lower_scale * math.log(level / levels[0]) if law.lower_scale > 0 else 0.0
        return max(values[0] - fall, law.lower)
    if k == levels.size:
        ratio = (1 - level) / (1 - levels[k - 1])
        rise = -law.upper_scale * math.log(ratio) if law.upper_scale > 0 else 0.0
        return min(values[k - 1] + rise, law.upper)
    share = (level - levels[k - 1]) / (levels[k] - levels[k - 1])
    return values[k - 1] + share * (values[k] - values[k - 1])


@inlined
def _decay(distance: float, scale: float) -> float:
    """The share of an exponential tail that lies at least this far out."""
    return 1.0 if distance == 0.0 else math.exp(-distance / scale)


@jitable
def _probabilities(law: _Law, x: float, or_equal: bool | np.bool_) -> tuple[float, float]:
    """P(X < x) or P(X <= x), and its complement. Each keeps its digits in its tail."""
    values, levels = law.values, law.levels
    if x < law.lower or (x == law.lower and not or_equal):
        return 0.0, 1.0
    if x > law.upper or (x == law.upper and or_equal):
        return 1.0, 0.0
    k = _count_below(values, x, or_equal)
    if k == values.size:
        share = _decay(x - values[k - 1], law.upper_scale) if law.upper_scale > 0 else 0.0
        above = (1 - levels[k - 1]) * share
        return 1 - above, above
    if k == 0:
        below = levels[0] * _decay(values[0] - x, law.lower_scale) if law.lower_scale > 0 else 0.0
    else:
        share = (x - values[k - 1]) / (values[k] - values[k - 1])
        below = levels[k] if share == 1 else levels[k - 1] + share * (levels[k] - levels[k - 1])
    return below, 1 - below


@inlined
def _log_score(law: _Law, y: float) -> float:
    """Of the probability at an atom, and elsewhere of the density just above y."""
    values, levels, last = law.values, law.levels, law.values.size - 1
    atom = _probabilities(law, y, np.bool_(True))[0] - _probabilities(law, y, np.bool_(False))[0]
    if atom > 1e-14:
        return -math.log(atom)
    if not law.lower <= y <= law.upper:
        return math.inf
    if values[0] <= y <= values[last]:
        k = min(_count_below(values, y, np.bool_(True)), last)
        return math.log((values[k] - values[k - 1]) / (levels[k] - levels[k - 1]))
    if y < values[0]:
        distance, scale, mass = values[0] - y, law.lower_scale, levels[0]
    else:
        distance, scale, mass = y - values[last], law.upper_scale, 1 - levels[last]
    return distance / scale + math.log(scale / mass) if scale > 0 else math.inf


@inlined
def _crps_above(law: _Law, threshold: float, y: float) -> float:
    y = max(y, threshold)
    if math.isinf(y):
        return 0.0 if y == threshold else math.inf
    inside = min(max(y, law.lower), law.upper)
    start = min(max(threshold, law.lower), law.upper)
    below, above = _squares(law, start, inside, 0.0), _squares(law, inside, law.upper, 1.0)
    return below + above + abs(max(inside, threshold) - y)


@jitable
def _squares(law: _Law, start: float, stop: float, step: float) -> float:
    """The integral of (F - step)² between two points within the bounds, for a step of 0 or 1."""
    values, levels, last = law.values, law.levels, law.values.size - 1
    near, far = max(values[0] - stop, 0.0), values[0] - start
    total = _tail_squares(near, far, levels[0], law.lower_scale, step)
    near, far = max(start - values[last], 0.0), stop - values[last]
    total += _tail_squares(near, far, 1 - levels[last], law.upper_scale, 1 - step)
    for k in range(max(_count_below(values, start, np.bool_(False)), 1), values.size):
        left, right = max(values[k - 1], start), min(values[k], stop)
        if left >= stop:
            break
        if right > left:
            slope = (levels[k] - levels[k - 1]) / (values[k] - values[k - 1])
            a = levels[k - 1] - step + slope * (left - values[k - 1])
            b = a + slope * (right - left)
            total += (right - left) * (a * a + a * b + b * b) * (1 / 3)
    return total


@jitable
def _tail_squares(near: float, far: float, mass: float, scale: float, step: float) -> float:
    """The integral of (mass exp(-d / scale) - step)² over the distances d from near to far."""
    if far <= near:
        return 0.0
    inner, outer = mass * _decay(near, scale), mass * _decay(far, scale)
    squares = 0.5 * scale * (inner * inner - outer * outer)
    return squares + far - near - 2 * scale * (inner - outer) if step else squares


@inlined
def _moments(law: _Law) -> tuple[float, float]:
    """The mean and the standard deviation, from sums about the middle quantile."""
    values, levels, last = law.values, law.levels, law.values.size - 1
    centre, first, second = values[last // 2], 0.0, 0.0
    for k in range(1, values.size):
        a, b, mass = values[k - 1] - centre, values[k] - centre, levels[k] - levels[k - 1]
        first, second = first + mass * (a + b) / 2, second + mass * (a * a + a * b + b * b) / 3
    for sign, end, mass, scale, bound in (
        (-1.0, values[0], levels[0], law.lower_scale, law.lower),
        (1.0, values[last], 1 - levels[last], law.upper_scale, law.upper),
    ):
        room, offset = abs(bound - end), end - centre
        censored = _decay(room, scale)
        excess = scale * (1 - censored)
        square = 2 * scale * (excess - (room * censored if censored > 0 else 0.0))
        first += mass * (offset + sign * excess)
        second += mass * (offset * offset + 2 * sign * offset * excess + square)
    return centre + first, math.sqrt(max(second - first * first, 0.0))
