"""Hold a forecast that lies far outside both its training observations and the day's members.

Together those span a range. A median that is further outside it than `_FURTHEST_MEDIAN` times its
width is moved onto the nearest member. A law whose tail reaches further than `_FURTHEST_TAIL` times
the width is narrowed. An extreme that the members forecast widens the range, and so passes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xemos.fitting.settings import Settings
from xemos.methods.base import Parameters
from xemos.methods.cases import Block

_FURTHEST_MEDIAN = 0.9
_FURTHEST_TAIL = 3.0
_HELD_TAIL = 1.0
"""How far the tail may still reach, once the forecast has been found wild."""
_TAIL_LEVEL = 0.99
_TAIL_IN_SCALES, _HEAVY_TAIL_IN_SCALES = 7.0, 100.0
"""No family of two parameters, and none of three, has that level further from its location."""
_LEAST_LOG_SHARE = -50.0
_BISECTIONS = 12


def observed_range(block: Block) -> tuple[Any, Any]:
    """The least and the greatest observation, by series and window; NaN where there is none."""
    observed = block.cases.observed
    by_row = observed.reshape(block.n_series, observed.shape[1] * block.rows_per_time, -1)
    if block.n_windows == 1:  # As in a daily job, where most of the time would go on doubling.
        within = by_row[:, block.order[block.start[0] : block.stop[0]]]
        least, greatest = (f.reduce(within, (1, 2), initial=np.nan) for f in (np.fmin, np.fmax))
        return least[:, None], greatest[:, None]
    both = np.stack([-np.fmin.reduce(by_row, axis=2), np.fmax.reduce(by_row, axis=2)])
    negated_least, greatest = _greatest_in_ranges(both[..., block.order], block.start, block.stop)
    return -negated_least, greatest


def _greatest_in_ranges(values: Any, start: Any, stop: Any) -> Any:
    """Each range is covered by two that are a power of two long, and those come by doubling."""
    result = np.full((*values.shape[:-1], start.size), np.nan)
    powers = np.frexp(stop - start)[1] - 1
    for power in range(powers.max(initial=-1) + 1):
        now, length = np.flatnonzero(powers == power), 2**power
        result[..., now] = np.fmax(values[..., start[now]], values[..., stop[now] - length])
        values = np.fmax(values[..., :-length], values[..., length:])
    return result


def hold(
    settings: Settings,
    results: Mapping[str, Any],
    observed: Sequence[Any],
    members: Sequence[Any],
    bounds: Any,
) -> Any:
    """Change the wild forecasts among the results in place, and return a mask of them.

    ``observed``, ``members`` and any ``bounds`` each are a least and a greatest value by case.
    """
    low, high = np.minimum(observed[0], members[0]), np.maximum(observed[1], members[1])
    if bounds is not None:  # The range must meet what the bounds allow.
        low, high = np.minimum(low, bounds[1]), np.maximum(high, bounds[0])
    edges = [np.broadcast_to(edge, results["status"].shape) for edge in (low, high, *members)]
    if not isinstance(settings.estimator.issues, Parameters):
        values = results["quantiles" if "quantiles" in results else "members"]
        return _hold_values(values, *edges[:2])
    if settings.estimator.issues.n_components:
        edges = [edge[..., None] for edge in edges]
    return _hold_parameters(settings, results, edges, bounds)


def _is_beyond(value: Any, low: Any, high: Any, widths: float) -> Any:
    reach = widths * (high - low) + 1e-9 * np.maximum(abs(low), abs(high))
    return (value < low - reach) | (value > high + reach)


def _hold_values(values: Any, low: Any, high: Any) -> Any:
    """Quantiles or members are cut at the range if their median is wild, and else further out."""
    extremes = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    held = np.array(np.any([_is_beyond(v, low, high, _FURTHEST_MEDIAN) for v in extremes], axis=0))
    if held.any():
        old, low, high = values[held], low[held][:, None], high[held][:, None]
        wild = _is_beyond(np.nanmedian(old, axis=-1, keepdims=True), low, high, _FURTHEST_MEDIAN)
        reach = np.where(wild, 0.0, _FURTHEST_TAIL * (high - low))
        values[held] = new = np.clip(old, low - reach, high + reach)
        held[held] = (abs(new - old) > 1e-9 * abs(old)).any(axis=-1)
    return held


def _hold_parameters(
    settings: Settings, results: Mapping[str, Any], edges: Sequence[Any], bounds: Any
) -> Any:
    family, location, scale = settings.estimator.family, results["location"], results["scale"]
    n_component_axes = location.ndim - results["status"].ndim
    if "lower_bound" in results:
        bounds = results["lower_bound"], results["upper_bound"]
    support = bounds or (0.0 if family.nonnegative else -np.inf, np.inf)
    lower, upper, power = (
        np.reshape(array, np.shape(array) + (1,) * n_component_axes)
        for array in (*support, results.get("transform_power", settings.power))
    )
    thirds = tuple(results[name] for name in ("shape", "shift") if name in results)
    arrays = (location, scale, *edges, lower, upper, power)
    laws = _Laws._make([family, bounds is not None, *arrays, thirds])
    suspect = laws.might_be_wild() & (results.get("weight", 1.0) > 0)
    held = np.zeros(location.shape, bool)
    if suspect.any():
        laws = laws.select(suspect)
        wild = laws.has_wild_median(laws.location, laws.scale)
        held[suspect] = wild = wild | laws.has_wild_tail(laws.location, laws.scale)
        if wild.any():
            location[held], scale[held] = laws.select(wild).tamed()
    return held.reshape(*results["status"].shape, -1).any(axis=-1)


class _Laws(NamedTuple):
    """Parametric forecasts, with the range of each one's observations and members."""

    family: Any
    is_bounded: bool
    location: Any
    scale: Any
    low: Any
    high: Any
    least_member: Any
    greatest_member: Any
    lower: Any
    upper: Any
    power: Any
    thirds: tuple[Any, ...]

    def select(self, mask: Any) -> _Laws:
        def pick(array: Any) -> Any:
            return np.broadcast_to(array, mask.shape)[mask]

        return _Laws._make([*self[:2], *map(pick, self[2:-1]), tuple(map(pick, self.thirds))])

    def might_be_wild(self) -> Any:
        """Quantiles are dear, so most cases are cleared by a rough look at where their mass is."""
        centre, cut = (
            self.location,
            [_raised(bound, self.power) for bound in (self.lower, self.upper)],
        )
        if self.family.parameters_have_units and not self.family.atom_at_zero:
            centre = np.clip(centre, *cut)  # A truncated law keeps its mass inside.
        suspect, width = np.False_, self.high - self.low
        tail = _TAIL_IN_SCALES if self.family.third is None else _HEAVY_TAIL_IN_SCALES

        def in_data_units(end: Any) -> Any:
            end = np.clip(end, *cut) if self.family.parameters_have_units else np.exp(end)
            return _raised(end, 1 / self.power)

        for scales, widths in ((1.0, _FURTHEST_MEDIAN), (tail, _FURTHEST_TAIL)):
            reach, allowed = scales * self.scale, widths * width
            suspect = suspect | (in_data_units(centre - reach) < self.low - allowed)
            suspect |= in_data_units(centre + reach) > self.high + allowed
        return suspect

    def quantile(self, level: float, location: Any, scale: Any) -> Any:
        law = self.family.given(*self.thirds)
        if self.is_bounded:
            law = law.between(_raised(self.lower, self.power), _raised(self.upper, self.power))
        return _raised(law.quantile(level, location, scale), 1 / self.power)

    def has_wild_median(self, location: Any, scale: Any) -> Any:
        return _is_beyond(
            self.quantile(0.5, location, scale), self.low, self.high, _FURTHEST_MEDIAN
        )

    def has_wild_tail(self, location: Any, scale: Any, widths: float = _FURTHEST_TAIL) -> Any:
        tails = [self.quantile(level, location, scale) for level in (1 - _TAIL_LEVEL, _TAIL_LEVEL)]
        return _is_beyond(np.array(tails), self.low, self.high, widths).any(axis=0)

    def tamed(self) -> tuple[Any, Any]:
        """Put a wild median on the nearest member, and draw the law in towards its median."""
        median = self.quantile(0.5, self.location, self.scale)
        is_wild = _is_beyond(median, self.low, self.high, _FURTHEST_MEDIAN)
        nearest = np.clip(median, self.least_member, self.greatest_member)
        centre = np.where(is_wild, nearest, np.clip(median, self.low, self.high))
        centre = _raised(np.clip(centre, self.lower, self.upper), self.power)
        if not self.family.parameters_have_units:
            centre = np.log(np.maximum(centre, np.finfo(float).tiny))
        elif self.family.third is not None and self.family.third.is_length:
            centre = centre + self.thirds[0]  # The shifted gamma's location is before its shift.
        start = np.where(is_wild, centre, self.location)

        def drawn_in(log_share: Any) -> tuple[Any, Any]:
            share = np.exp(log_share)
            return centre + share * (start - centre), share * self.scale

        def is_sound(log_share: Any) -> Any:
            parameters = drawn_in(log_share)
            return ~(
                self.has_wild_median(*parameters) | self.has_wild_tail(*parameters, _HELD_TAIL)
            )

        whole = np.zeros(centre.shape)
        sound, wild = np.where(is_sound(whole), whole, _LEAST_LOG_SHARE), whole
        for _ in range(_BISECTIONS):
            middle = (sound + wild) / 2
            passes = is_sound(middle)
            sound, wild = np.where(passes, middle, sound), np.where(passes, wild, middle)
        return drawn_in(np.where(sound == _LEAST_LOG_SHARE, -np.inf, sound))


def _raised(values: Any, power: Any) -> Any:
    return values if np.all(power == 1) else np.sign(values) * abs(values) ** power
