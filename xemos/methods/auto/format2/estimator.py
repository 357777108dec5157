"""The steps of a forecast from a model of format 2."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.methods.auto import powers
from xemos.methods.auto.format2 import description, forecasting, layout
from xemos.methods.auto.format2.features import Design
from xemos.methods.auto.format2.history import Past
from xemos.methods.auto.settings import AutoSettings
from xemos.methods.base import Arrays, Stored
from xemos.methods.cases import Cases, Floats
from xemos.methods.request import term_labels

_PRESUMED = 2
_LARGE, _GROSS = 5.0, 12.0


@dataclass(frozen=True, kw_only=True)
class Format2Estimator(AutoSettings):
    """It only predicts."""

    def stored(self) -> dict[str, Stored]:
        return layout.variables(self._design)

    @np.errstate(all="ignore")
    def predict(self, cases: Cases, fitted: Mapping[str, Any]) -> Arrays:
        power = float(fitted["power"])
        lower = 0.0 if fitted["is_never_negative"] else -np.inf
        upper = np.fmin(fitted["site_ceiling"], fitted["ceiling"])
        if cases.lower is not None:
            lower, upper = np.maximum(cases.lower, lower), np.minimum(cases.upper, upper)
        if np.isnan(fitted["unit"]):
            results = forecasting.raw_forecast(cases, power, (lower, upper))
        else:
            known = fitted["site_position"]
            whole = {
                **fitted,
                "site_unit": np.nan_to_num(fitted["site_unit"], nan=float(fitted["unit"])),
                "site_position": np.where(np.isnan(known), self.positions(cases), known),
            }
            past = Past(cases, power, functools.partial(_screened, whole), self.observation_delay)
            results = forecasting.forecast(self._design, cases, (lower, upper), whole, past)
        if not self.chooses_scale:
            return results
        results |= {"lower_bound": lower, "upper_bound": upper, "transform_power": power}
        if fitted["is_never_negative"] == _PRESUMED and (negative := cases.terms["mean"] < 0).any():
            raw = forecasting.raw_forecast(cases, 1.0)
            raw |= {"lower_bound": -np.inf, "transform_power": 1}
            results |= {name: np.where(negative, raw[name], results[name]) for name in raw}
        return results

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        return description.describe(self._design, fitted)

    @functools.cached_property
    def _design(self) -> Design:
        return Design(self.groups, term_labels(self.further, ()), self.places, self.is_censored)


def _screened(fitted: Mapping[str, Any], cases: Cases) -> Floats:
    """The observations, with NaN where the error is gross, and drawn in where it is large."""
    root = 0.5 if fitted["is_never_negative"] else 1.0
    expected = powers.raised(cases.terms["mean"], root) + fitted["median_error"]
    excess = (powers.raised(cases.observed, root) - expected) / fitted["usual_error"]
    edge = powers.raised(expected + np.sign(excess) * _LARGE * fitted["usual_error"], 1 / root)
    return np.select([abs(excess) > _GROSS, abs(excess) > _LARGE], [np.nan, edge], cases.observed)
