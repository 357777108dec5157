"""From one window's cases to a table of standardised features for a model of format 2."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos.methods.auto import leads, powers
from xemos.methods.auto.format2 import censoring, features
from xemos.methods.auto.format2.features import Design
from xemos.methods.auto.format2.history import Past
from xemos.methods.cases import Cases, Floats

Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]

_LOGISTIC_PER_STD = 0.55
_MARGIN = 0.1
"""A feature may exceed its range in training by this share of the range."""
_ABSURD = 3.0
"""A further predictor that exceeds it by this many times the range counts as missing."""
_LEAST_SIZE_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Some cases in a row. Values are on the scale of the power, and in each site's unit."""

    features: NDArray[np.float32]
    """Over (case, feature), standardised. A missing value is NaN."""
    location: Floats
    log_scale: Floats
    """With ``location``, the logistic law that the raw ensemble suggests."""
    lead: Indices
    hour: Indices
    """Of the valid time."""
    site: Indices
    band: Indices


def make_sample(
    design: Design,
    cases: Cases,
    used: Mask,
    bounds: tuple[Any, Any],
    scaling: Mapping[str, Any],
    past: Past,
) -> Sample:
    """The sample of the cases in ``used``."""
    power, unit, floor = float(scaling["power"]), scaling["site_unit"], scaling["least_size"]

    def pick(values: Any) -> Any:
        return np.broadcast_to(values, used.shape)[used]

    mean, std = (x / unit for x in past.moments)
    lower, upper = (powers.raised(bound, power) / unit for bound in bounds)
    start, width = mean, np.sqrt(std**2 + scaling["added_variance"])
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        width = np.sqrt(
            censoring.latent_std(mean, std, lower, upper) ** 2 + scaling["added_variance"]
        )
        start = censoring.latent_mean(mean, width, lower, upper)
    named = design.values(cases, mean, std, start, upper, scaling)
    named = itertools.chain(
        named,
        features.from_previous_run(past.run_change() / unit, floor),
        past.features(unit, floor, floor / _LEAST_SIZE_SHARE),
    )
    statistics = scaling["feature_statistics"]
    table = np.zeros((np.count_nonzero(used), len(design.names)), np.float32, order="F")
    table[:, design.names.index(features.INTERCEPT)] = 1
    for name, values in named:
        column, values = design.names.index(name), pick(values).astype(np.float64, copy=False)
        values[np.isinf(values)] = np.nan
        table[:, column] = _standardised(
            values, statistics[column], name.startswith(features.FURTHER)
        )

    lead, site = (
        pick(index.astype(np.int32)) for index in np.ogrid[: used.shape[1], : used.shape[2]]
    )
    return Sample(
        features=table,
        location=pick(start),
        log_scale=np.log(_LOGISTIC_PER_STD * pick(width)),
        lead=lead,
        hour=pick(features.valid_hours(cases).astype(np.int32)),
        site=site,
        band=pick(leads.band_of(cases.clock.lead)),
    )


def _standardised(values: Floats, statistics: Floats, is_further: bool) -> Any:
    least, greatest, mean, std = statistics
    if not std:
        return 0.0
    margin = _MARGIN * (greatest - least)
    standard = (np.clip(values, least - margin, greatest + margin) - mean) / std
    if not is_further:
        return standard
    is_absurd = abs(values - np.clip(values, least, greatest)) > _ABSURD * (greatest - least)
    # Nothing is known of a further predictor's tails, and a few large values would rule its slope.
    return np.where(is_absurd, np.nan, np.arcsinh(standard))
