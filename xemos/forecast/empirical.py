"""An ensemble Dataset, read as the empirical distribution of each case's members."""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr

from xemos import numeric
from xemos.blocks import map_cases
from xemos.forecast.base import Forecast, QuantileFunction
from xemos.forecast.layout import described
from xemos.inputs.ensemble import Ensemble
from xemos.predictors import Predictors


class Empirical(Forecast):
    """Each member that is present has the same weight."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self.roles, self.sizes, self.coords = ensemble.roles, ensemble.sizes, ensemble.coords
        self.quantity = described(ensemble.quantity)
        self.n_members = ensemble.group_numbers.size
        self._predictors = Predictors(ensemble)

    def mean(self) -> xr.Variable:
        return self._predictors.terms(["mean"])["mean"]

    def std(self) -> xr.Variable:
        """With the divisor M - 1."""
        return map_cases(np.sqrt, self._predictors.terms(["variance"])["variance"])

    def quantile(self, level: xr.Variable) -> xr.Variable:
        return self.ensemble.reduce_at(numeric.empirical.quantiles, level)

    def cdf(self, x: xr.Variable) -> xr.Variable:
        return self._shares(x, above=False)

    def exceedance(self, x: xr.Variable) -> xr.Variable:
        return self._shares(x, above=True)

    def _shares(self, x: xr.Variable, above: bool) -> xr.Variable:
        shares = functools.partial(numeric.empirical.shares, above=above)
        return self.ensemble.reduce_at(shares, x, finds_extremes=True)

    def crps(self, observed: xr.Variable, fair: bool) -> xr.Variable:
        score = functools.partial(numeric.empirical.crps_and_extremes, fair=fair)
        return self.ensemble.reduce(score, observed, finds_extremes=True)

    def tail_crps(
        self, observed: xr.Variable, threshold: xr.Variable, upper: bool, fair: bool
    ) -> xr.Variable:
        sign = 1.0 if upper else -1.0
        score = functools.partial(numeric.empirical.tail_crps, sign=sign, fair=fair)
        return self.ensemble.reduce_at(score, threshold, observed)

    def pit_interval(self, observed: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        ends = ({"xemos_end": 2}, np.float64)
        interval = self.ensemble.reduce(
            numeric.empirical.rank_interval, observed, output=ends, finds_extremes=True
        )
        return interval[..., 0], interval[..., 1]

    def log_score(self, observed: xr.Variable) -> xr.Variable:
        raise ValueError(
            "An ensemble has no density, and so no log score. Calibrate it first, or give it one "
            'with xemos.parametric("normal", location=ds.emos.mean(), scale=ds.emos.std(), ...).'
        )

    def quantile_function(self) -> QuantileFunction:
        ensemble = self.ensemble
        return QuantileFunction(
            numeric.empirical.quantiles, [ensemble.members], ensemble.member_dims
        )

    def joint_members(self, purpose: str) -> Ensemble:
        return self.ensemble

    def member_count(self) -> xr.Variable:
        return self._predictors.member_count

    def raw_observation(self, purpose: str) -> xr.Variable:
        return self.ensemble.observation(purpose)
