"""The law that a submodel of format 2 gives: regressions, then three sets of trees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xemos import numeric
from xemos.methods.auto.format2.features import AT_NEW_SITE, Design
from xemos.methods.auto.format2.sample import Mask, Sample
from xemos.methods.cases import Floats

TREE_SETS = ("rival location", "remaining location", "remaining scale")
CHIEF_FEATURES, LOCAL_FEATURES = 3, 5
"""How many of a regression's features have a coefficient by site and hour, and by site and lead."""
_TREE_FOLDS = 2


class Law(NamedTuple):
    """A logistic law for each case."""

    location: Floats
    log_scale: Floats


def predict(
    design: Design, sample: Sample, fitted: Mapping[str, Any], k: int, is_new_site: Mask
) -> Law:
    """Each case's law under submodel k. Number 1 reads the history."""
    shift, stretch = (
        _regression(sample, design.columns(use, bool(k)), fitted, k, number)
        for number, use in enumerate(("location", "scale"))
    )
    location = sample.location + shift
    log_scale = sample.log_scale + np.clip(stretch, *fitted["scale_limits"][k])
    read = sample.features[:, design.columns("trees", bool(k))].astype(np.float64)
    for kind, trees, weight in zip(
        TREE_SETS, fitted["trees"][k], fitted["tree_weight"][k], strict=True
    ):
        if not weight.any():
            continue
        inputs = np.column_stack([read, location, location - sample.location, log_scale])
        values, weight = numeric.trees.predict(trees, inputs) / _TREE_FOLDS, weight[sample.band]
        if kind == "rival location":
            chief = fitted["chief_coefficient"][k]
            start = sum(chief[j] * _filled(sample, j) for j in np.flatnonzero(chief).tolist())
            location = location + weight * (sample.location + start - location + values)
        elif kind == "remaining location":
            location = location + weight * np.exp(log_scale) * values
        else:
            log_scale = log_scale + weight * values
    location = sample.location + fitted["trust"][k] * (location - sample.location)
    log_scale = sample.log_scale + fitted["trust"][k] * (log_scale - sample.log_scale)

    by_lead = np.nan_to_num(fitted["new_site_lead_coefficient"][:, k])
    by_hour, general = fitted["new_site_hour_coefficient"][k], sample.location.copy()
    for column in design.columns(AT_NEW_SITE, bool(k)) if is_new_site.any() else ():
        slope = by_lead[sample.lead, column].astype(np.float64) + by_hour[sample.hour, column]
        general += slope * _filled(sample, column)
    return Law(np.where(is_new_site, general, location), log_scale)


def _regression(
    sample: Sample, columns: list[int], fitted: Mapping[str, Any], k: int, number: int
) -> Floats:
    """A case's coefficient is the sum of six. A new lead or site has zeros."""
    shared, hour = (fitted[f"{part}_coefficient"][k, number] for part in ("shared", "hour"))
    lead, site, site_hour = (
        np.nan_to_num(fitted[f"{part}_coefficient"][:, k, number])
        for part in ("lead", "site", "site_hour")
    )
    local = np.nan_to_num(fitted["local_coefficient"][:, :, k, number])
    total = np.zeros(len(sample.features))
    for place, column in enumerate(columns):
        slope = (shared[column] + lead[:, column, None] + hour[:, column])[sample.lead, sample.hour]
        slope += site[sample.site, column]
        if place < CHIEF_FEATURES:
            slope += site_hour[sample.site, sample.hour, place]
        if place < LOCAL_FEATURES:
            slope += local[sample.lead, sample.site, place]
        total += slope * _filled(sample, column)
    return total


def _filled(sample: Sample, column: int) -> Any:
    return np.nan_to_num(sample.features[:, column])
