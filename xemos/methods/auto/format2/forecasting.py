"""Forecast from one window's fit of format 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.methods.auto import powers
from xemos.methods.auto.format2 import censoring, features, submodel
from xemos.methods.auto.format2.features import Design
from xemos.methods.auto.format2.history import Past
from xemos.methods.auto.format2.sample import Sample, make_sample
from xemos.methods.base import Arrays
from xemos.methods.cases import Cases
from xemos.numeric.status import Status, flag

_LIGHT_TAILS = 60.0
_USUALLY = 0.5


def raw_forecast(cases: Cases, power: float, bounds: Any = (-np.inf, np.inf)) -> Arrays:
    """A law with the mean and the spread of the raw ensemble."""
    location, scale = powers.ensemble_moments(cases, power)
    lower, upper = (powers.raised(bound, power) for bound in bounds)
    scale = censoring.latent_std(location, scale, lower, upper)
    location = censoring.latent_mean(location, scale, lower, upper)
    return {
        "location": location,
        "scale": np.where(np.isnan(location), np.nan, scale),
        "shape": _LIGHT_TAILS,
        "status": Status.REGULARISED | flag((scale == 0) & ~np.isnan(location), Status.POINT_MASS),
    }


def forecast(
    design: Design, cases: Cases, bounds: Any, fitted: Mapping[str, Any], past: Past
) -> Arrays:
    """The parameters of each case's Student t law, on the scale of the power, and its flags."""
    used = ~np.isnan(cases.terms["mean"])
    results = {name: np.full(used.shape, np.nan) for name in ("location", "scale", "shape")}
    results["status"] = np.zeros(used.shape, np.int32)
    if not used.any():
        return results
    sample = make_sample(design, cases, used, bounds, fitted, past)
    is_young = ~(fitted["site_is_mature"] > 0)
    # Among sites with all seasons, a young one would have its one season for its climate.
    is_new_site = is_young if fitted["has_all_seasons"] else ~(fitted["site_cases"] > 0)
    is_new = [
        ~(fitted["lead_cases"] > 0)[sample.lead, sample.hour],
        is_new_site[sample.site],
    ]
    band, n_submodels = sample.band, 2 if fitted["history_weight"].any() else 1
    laws = [submodel.predict(design, sample, fitted, k, is_new[1]) for k in range(n_submodels)]

    def corrected(k: int, log_scale: Any) -> tuple[Any, Any]:
        """The log-scale, and the inverse of the degrees of freedom, after the last correction."""
        added = sum(v * new for v, new in zip(fitted["variance_if_new"][k], is_new, strict=True))
        log_scale = log_scale + fitted["log_factor"][k][band] + np.log1p(added) / 2
        return log_scale, 1 / fitted["degrees_of_freedom"][k][band]

    location, spread = laws[0].location, corrected(0, laws[0].log_scale)
    if len(laws) == 2:
        shift, stretch = fitted["history_weight"][:, band] * np.subtract(laws[1], laws[0])
        support = past.support[used]
        location = location + support * shift
        # History narrows the forecast only while it is as fresh as it was in training.
        reliance = support * past.freshness(float(fitted["usual_age"]))[used]
        informed = corrected(1, laws[0].log_scale + stretch)
        spread = tuple(a + reliance * (b - a) for a, b in zip(spread, informed, strict=True))

    unit = fitted["site_unit"][sample.site]
    lacks_a_predictor, lost_variance = _missing_predictors(design, sample, fitted)
    results["location"][used] = location * unit
    results["scale"][used] = np.sqrt(np.exp(2 * spread[0]) + lost_variance) * unit
    results["shape"][used] = 1 / spread[1]
    results["status"][used] = (
        flag(is_new[0] | is_young[sample.site], Status.POOLED)
        | flag(lacks_a_predictor, Status.TERM_DROPPED)
        | flag(_is_unprecedented(sample, *fitted["forecast_range"]), Status.REGULARISED)
    )
    return results


def _is_unprecedented(sample: Sample, least: float, greatest: float) -> Any:
    """Whether the raw forecast lies so far outside those of training that it passes uncorrected."""
    return abs(sample.location - np.clip(sample.location, least, greatest)) > greatest - least


def _missing_predictors(
    design: Design, sample: Sample, fitted: Mapping[str, Any]
) -> tuple[Any, Any]:
    """Whether a usual further predictor is missing, and the variance that it would have explained.

    Its mean stands in for it and its variance is 1, so that is the square of its coefficient.
    """
    lacks, variance = np.zeros(len(sample.features), bool), np.zeros(len(sample.features))
    slopes = fitted["shared_coefficient"][0, 0] + np.nan_to_num(fitted["lead_coefficient"][:, 0, 0])
    for name in design.further:
        column = design.names.index(features.FURTHER + name)
        is_usual = fitted["feature_presence"][sample.lead, column] > _USUALLY
        is_missing = is_usual & np.isnan(sample.features[:, column])
        lacks |= is_missing
        variance += is_missing * slopes[sample.lead, column] ** 2
    return lacks, variance
