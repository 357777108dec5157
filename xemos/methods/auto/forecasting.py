"""Forecast from one window's fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from xemos.methods.auto import powers
from xemos.methods.auto.calibration import LIGHT_TAILS
from xemos.methods.auto.history import Past
from xemos.methods.auto.likelihood import towards
from xemos.methods.auto.local import Local
from xemos.methods.auto.shared import Shared
from xemos.methods.auto.sites import Sites, valid_hours
from xemos.methods.auto.table import Table, tabulate
from xemos.methods.base import Arrays
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.distributional import matching
from xemos.numeric.status import Status, flag


def raw_forecast(cases: Cases, power: float, bounds: Any = (-np.inf, np.inf)) -> Arrays:
    """A law with the mean and the spread of the raw ensemble."""
    lower, upper = (powers.raised(bound, power) for bound in bounds)
    location, scale = matching.uncensored(*powers.ensemble_moments(cases, power), lower, upper)
    return {
        "location": location,
        "scale": np.where(np.isnan(location), np.nan, scale),
        "shape": LIGHT_TAILS,
        "status": Status.REGULARISED | flag((scale == 0) & ~np.isnan(location), Status.POINT_MASS),
    }


def forecast(cases: Cases, shared: Shared, sites: Sites, local: Local, past: Past) -> Arrays:
    """The parameters of each case's Student t law, on the scale of the power, and its flags."""
    used, training = ~np.isnan(cases.terms["mean"]), shared.training
    results = {name: np.full(used.shape, np.nan) for name in ("location", "scale", "shape")}
    results["status"] = np.zeros(used.shape, np.int32)
    if not used.any():
        return results
    design, basis = shared.design, (shared.frame, sites, shared.sizes)
    table = tabulate(design, cases, used, basis, past, training.feature_statistics)[0]
    is_young, band = ~(local.site_is_mature > 0), table.band
    # Among sites with all seasons, a young one would have its one season for its climate.
    is_new_site = (is_young if shared.sizes.has_all_seasons else ~(local.site_cases > 0))[
        table.site
    ]
    hour = np.broadcast_to(valid_hours(cases), used.shape)[used]
    is_new_lead = ~(training.lead_cases > 0)[table.lead_number, hour]
    laws = [
        one.predict(table, local.site_coefficient[:, k], is_new_site)
        for k, one in enumerate(shared.submodels)
    ]

    def spread_of(k: int, log_scale: Floats) -> Floats:
        """The log scale, and the inverse of the degrees of freedom, after the last correction."""
        of_lead, of_site = shared.submodels[k].corrections.variance_if_new
        widening = np.log1p(of_lead * is_new_lead + of_site * is_new_site) / 2
        own = shared.spreads[k]
        return np.array(
            [log_scale + own.log_factor[band] + widening, 1 / own.degrees_of_freedom[band]]
        )

    location, spread = laws[0].location, spread_of(0, laws[0].log_scale)
    if len(laws) > 1:
        informed, support = towards(*laws, *training.history_weight[:, band]), past.support[used]
        location = location + support * (informed.location - location)
        # History narrows the forecast only while it is as fresh as it was in training.
        reliance = support * past.freshness(training.usual_age)[used]
        spread += reliance * (spread_of(1, informed.log_scale) - spread)

    scale = sites.site_scale[table.site]
    lacks_a_predictor, lost_variance = _missing_predictors(table, shared)
    least, greatest = training.forecast_range
    excess = abs(table.start_location - np.clip(table.start_location, least, greatest))
    results["location"][used] = location * scale
    results["scale"][used] = np.sqrt(np.exp(2 * spread[0]) + lost_variance) * scale
    results["shape"][used] = 1 / spread[1]
    results["status"][used] = (
        flag(is_new_lead | is_young[table.site], Status.POOLED)
        | flag(lacks_a_predictor, Status.TERM_DROPPED)
        # So far outside the forecasts of training, the raw one passes almost uncorrected.
        | flag(excess > greatest - least, Status.REGULARISED)
    )
    return results


def _missing_predictors(table: Table, shared: Shared) -> tuple[Mask, Floats]:
    """Whether a predictor is missing that this lead mostly had, and the variance that is lost."""
    design, training = shared.design, shared.training
    columns = [design.forms_of(name)[0] for name in design.further]
    lacks = table.lacks & (training.predictor_presence[:, columns] > 0.5)[table.lead_number]
    return np.asarray(lacks.any(axis=1)), lacks @ training.explained_variance[columns]
