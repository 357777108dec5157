"""The variables of a model of format 2."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from xemos.methods.auto.format2.features import REGRESSIONS, SUBMODELS, Design
from xemos.methods.auto.format2.submodel import CHIEF_FEATURES, LOCAL_FEATURES, TREE_SETS
from xemos.methods.base import Stored, diagnostics
from xemos.methods.request import PLACES


def variables(design: Design) -> dict[str, Stored]:
    """What each fit saves."""
    feature: dict[str, Any] = {"feature": design.names}
    submodel: dict[str, Any] = {"submodel": SUBMODELS}
    regression = submodel | {"regression": REGRESSIONS}
    band, tree_set = {"lead_band": 14}, submodel | {"tree_set": TREE_SETS}
    hour = {"valid_hour": 24}
    nodes = {"tree": 100, "tree_node": 15, "tree_field": 7}
    by_lead = functools.partial(Stored, by_lead=True)
    by_site = functools.partial(Stored, by_site=True)
    by_both = functools.partial(Stored, by_lead=True, by_site=True)
    return diagnostics() | {
        "loss": Stored("approximate mean CRPS out of sample", has_units=True, predicts=False),
        "power": Stored("power to which forecasts and observations are raised"),
        "is_never_negative": Stored("1 if the law is censored at zero, 2 if zero is only presumed"),
        "ceiling": Stored("upper bound that all sites' observations show", has_units=True),
        "site_ceiling": by_site("upper bound that the site's observations show", has_units=True),
        "lead_cases": by_lead("number of training cases at the lead and hour", hour),
        "site_cases": by_site("number of training cases at the site"),
        "site_is_mature": by_site("0 if it has far fewer than the other sites"),
        "gross_errors": Stored("number of cases left out for a gross error", predicts=False),
        "median_error": by_site("median error, in square roots if never negative"),
        "usual_error": by_site("distance from it that nine errors in ten stay within"),
        "site_position": by_site("position of the site", {"position_axis": PLACES}),
        "has_all_seasons": Stored("1 if the training period goes round the year"),
        "unit": Stored("unit of the regressions at a new site, on the scale of the power"),
        "site_unit": by_site("unit of the regressions, on the scale of the power"),
        "usual_forecast": by_both("mean forecast in training, in the site's unit"),
        "daily_cycle": by_site("what the hour adds to it", hour, np.float32),
        "forecast_range": Stored("range of the forecasts in training, likewise", {"range_end": 2}),
        "anomaly_size": Stored("standard deviation of the forecasts about the usual one"),
        "least_size": Stored("what is added to a size before its logarithm is taken"),
        "added_variance": Stored("variance that the raw ensemble lacks"),
        "lead_length": by_lead("microseconds of the lead", predicts=False),
        "lead_gaps": by_lead("microseconds to the neighbouring leads", {"lead_side": 2}),
        "usual_age": Stored("usual age of the newest observation, in microseconds"),
        "feature_statistics": Stored(
            "statistics of the features in training",
            feature | {"feature_statistic": ("least", "greatest", "mean", "std")},
        ),
        "feature_presence": by_lead(
            "share of the cases that have the feature", feature, np.float32
        ),
        "shared_coefficient": Stored(
            "coefficient of the standardised feature", regression | feature
        ),
        "hour_coefficient": Stored(
            "what the hour adds to it", regression | hour | feature, np.float32
        ),
        "lead_coefficient": by_lead("what the lead adds to it", regression | feature, np.float32),
        "site_coefficient": by_site("what the site adds to it", regression | feature, np.float32),
        "site_hour_coefficient": by_site(
            "what the site and hour add to the regression's chief coefficients",
            regression | hour | {"chief_feature": CHIEF_FEATURES},
            np.float32,
        ),
        "local_coefficient": by_both(
            "what the lead and site add to the regression's first coefficients",
            regression | {"local_feature": LOCAL_FEATURES},
            np.float32,
        ),
        "new_site_lead_coefficient": by_lead(
            "coefficient at a new site", submodel | feature, np.float32
        ),
        "new_site_hour_coefficient": Stored(
            "what the hour adds to it", submodel | hour | feature, np.float32
        ),
        "scale_limits": Stored("range of the log-scale's correction", submodel | {"range_end": 2}),
        "chief_coefficient": Stored(
            "coefficient that the rival trees start from", submodel | feature
        ),
        "trees": Stored("boosted trees", tree_set | nodes, np.float32),
        "tree_weight": Stored("weight of the trees", tree_set | band),
        "trust": Stored("share of the correction to the raw ensemble that is applied", submodel),
        "history_weight": Stored(
            "weight of the submodel with history", {"regression": REGRESSIONS} | band
        ),
        "degrees_of_freedom": Stored("degrees of freedom of the Student t law", submodel | band),
        "log_factor": Stored("logarithm of the last factor on the scale", submodel | band),
        "variance_if_new": Stored(
            "relative variance that a new lead or site adds",
            submodel | {"new_label": ("lead", "site")},
        ),
    }
