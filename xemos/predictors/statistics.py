"""Statistics of each case's forecast, be it members, a mean and a spread, or a single value."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import xarray as xr

from xemos import numeric
from xemos.blocks import map_blocks, map_cases
from xemos.inputs.ensemble import Ensemble
from xemos.numeric.status import FILL_MAGNITUDE, without_fill_values
from xemos.predictors import names

_STATISTIC = "xemos_statistic"
_RANGE_IN_STDS = 2.0
"""Where members are unknown, the least and greatest are put this far from the mean."""


class Statistics:
    """The statistics of the forecast raised to ``power``. The members are reduced only once."""

    def __init__(self, ensemble: Ensemble, power: float, noise: float = 0.0) -> None:
        self.ensemble, self.power, self._noise = ensemble, power, noise
        self._spread = ensemble.spread

    def terms(self, name: str) -> dict[str, xr.Variable]:
        """The terms of one of `names.STATISTICS`, by label."""
        members, groups = numeric.members, self.ensemble.groups
        if name == "group_means" and groups:
            columns = enumerate(groups, members.FIRST_GROUP_MEAN)
            return {f"mean:{group}": self.column(column) for column, group in columns}
        if name in names.MEANS:
            return {"mean": self.column(members.MEAN)}
        if name == "zero_fraction":
            return {name: self.column(members.ZERO_FRACTION)}
        if name == "mean_difference" and self._spread is None:
            return {name: self.ensemble.reduce(functools.partial(_mean_difference, self.power))}
        variance = self.column(members.VARIANCE)
        spread = functools.partial(_from_variance, name)
        return {name: variance if name == "variance" else map_cases(spread, variance)}

    def column(self, column: int) -> xr.Variable:
        """One of the columns of `numeric.members.member_statistics`."""
        return self._columns[..., column]

    @property
    def member_range(self) -> tuple[xr.Variable, xr.Variable]:
        """The least and the greatest member of each case."""
        return self.column(numeric.members.LEAST), self.column(numeric.members.GREATEST)

    @functools.cached_property
    def _columns(self) -> xr.Variable:
        members, numbers = numeric.members, self.ensemble.group_numbers
        output = {_STATISTIC: members.FIRST_GROUP_MEAN + int(numbers.max()) + 1}, np.float64
        if self._spread is not None:
            function = functools.partial(_with_given_spread, self.power)
            return self.ensemble.reduce(function, self._spread, output=output)
        function = functools.partial(
            members.member_statistics, group=numbers, power=self.power, noise=self._noise
        )
        if self.power != 1 or self._noise:
            return self.ensemble.reduce(function, output=output)
        function = functools.partial(_with_extremes, function)
        return self.ensemble.reduce(function, output=output, finds_extremes=True)


def _with_extremes(statistics: Any, members: Any) -> tuple[Any, float, float]:
    columns = statistics(members)
    least, greatest = (
        columns[..., end] for end in (numeric.members.LEAST, numeric.members.GREATEST)
    )
    return columns, np.fmin.reduce(least, None), np.fmax.reduce(greatest, None)


def mean_and_std(variable: xr.Variable, member_dims: list[Any]) -> tuple[xr.Variable, xr.Variable]:
    """The mean and the standard deviation of a further variable's members."""
    function = functools.partial(_mean_and_std, len(member_dims))
    mean, std = map_blocks(function, [variable], core=member_dims, outputs=[({}, np.float64)] * 2)
    return mean, std


def _mean_and_std(n_axes: int, values: Any) -> tuple[Any, Any]:
    members = numeric.members
    flat = values.reshape(*values.shape[:-n_axes], math.prod(values.shape[-n_axes:]))
    columns = members.member_statistics(flat, np.zeros(flat.shape[-1], np.int64))
    return columns[..., members.MEAN], np.sqrt(columns[..., members.VARIANCE])


def _with_given_spread(power: float, mean: Any, spread: Any) -> Any:
    members = numeric.members
    columns = members.member_statistics(mean, np.zeros(1, np.int64), power)
    centre, std = without_fill_values(mean[..., 0]), _usable_spread(spread)
    for column, side in ((members.LEAST, -1), (members.GREATEST, 1)):
        end = centre + side * _RANGE_IN_STDS * np.nan_to_num(std)
        columns[..., column] = members.to_power(end, power)
    if power != 1:
        std = (members.to_power(centre + std, power) - members.to_power(centre - std, power)) / 2
    columns[..., members.VARIANCE] += std**2
    columns[..., members.HAS_FILL_VALUE][
        np.broadcast_to(abs(spread) >= FILL_MAGNITUDE, centre.shape)
    ] = 1
    return columns


def _usable_spread(spread: Any) -> Any:
    """A negative standard deviation can only be a mark for a missing one."""
    spread = without_fill_values(spread)
    return np.where(spread >= 0, spread, np.nan)


def _mean_difference(power: float, members: Any) -> Any:
    return numeric.empirical.mean_difference(numeric.members.to_power(members, power))


@np.errstate(divide="ignore")
def _from_variance(name: str, variance: Any) -> Any:
    if name == "mean_difference":  # That of a normal law, where only the spread is known.
        return 2 * np.sqrt(variance / np.pi)
    spread = np.sqrt(variance) if name.endswith("std") else variance
    return np.log(spread) if name in names.LOGARITHMS else spread
