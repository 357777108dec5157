"""From some cases to a flat table of standardised features, for training and forecasting."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xemos import numeric
from xemos.methods.auto import features, leads, powers
from xemos.methods.auto.features import Design, Sizes
from xemos.methods.auto.history import Past
from xemos.methods.auto.sites import Frame, Sites
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.distributional import matching
from xemos.methods.distributional.losses import Laws, Loss
from xemos.methods.sample import Sample
from xemos.methods.scaling import STATISTICS, scaling_of, standardise

_ABSURD = 3.0
"""A further predictor that leaves its range in training by this many widths counts as missing."""


@dataclass(frozen=True)
class Table(Sample):
    """Values are on the scale of the power, and in each site's scale.

    The terms are the standardised features, in single precision, with zero for what is missing.
    """

    terms: NDArray[np.float32]  # type: ignore[assignment]
    site: NDArray[np.int32]  # type: ignore[assignment]
    start_location: Floats
    start_log_scale: Floats
    lead_number: NDArray[np.int32]
    """The position along the cases' second axis."""
    band: NDArray[np.int32]
    lacks: Mask
    """Over (case, further predictor)."""

    @property
    def start(self) -> Laws:
        """The logistic law that the raw ensemble suggests. All that is learnt corrects it."""
        return Laws(self.start_location, self.start_log_scale, 0.0, np.ones(()))

    def loss(self, score: str, is_censored: bool) -> Loss:
        """That of a logistic law."""
        name = "censored_logistic" if is_censored else "logistic"
        return Loss(numeric.families.family_named(name), score, self, np.ones(()))


def tabulate(
    design: Design,
    cases: Cases,
    used: Mask,
    basis: tuple[Frame, Sites, Sizes],
    past: Past | None,
    statistics: Floats | None = None,
) -> tuple[Table, Floats]:
    """The table of the cases in ``used``, and the `STATISTICS` that standardised its features.

    Unless these are given, they are the cases' own.
    """
    frame, sites, sizes = basis
    scale, is_whole = sites.site_scale, used.all()

    def pick(values: Any) -> Any:
        values = np.broadcast_to(values, used.shape)
        return values.ravel() if is_whole else values[used]

    moments = powers.ensemble_moments(cases, frame.power) if past is None else past.moments
    mean, std = (moment / scale for moment in moments)
    bounds = frame.bounds(cases, sites.site_ceiling)
    lower, upper = (powers.raised(bound, frame.power) / scale for bound in bounds)
    location, width = matching.uncensored(mean, std, lower, upper, sizes.added_variance)
    named = design.values(cases, frame, sites, sizes, location - mean, (mean, std))
    if past is not None:
        named = itertools.chain(named, features.from_history(past, sites, sizes))

    count, raw = np.count_nonzero(used), np.zeros((len(design.names), *used.shape), np.float32)
    for name, values in named:
        if name in design.column_of:
            raw[design.column_of[name]] = values
    raw = (
        raw.reshape(len(raw), -1)
        if is_whole
        else raw.reshape(len(raw), -1).compress(used.ravel(), 1)
    )
    if statistics is None:
        statistics = scaling_of(raw.T, np.ones(count))
    terms, lacks = _standardised(design, raw, statistics)

    lead, site = (np.arange(n, dtype=np.int32) for n in used.shape[1:])
    observed = np.nan if cases.observed is None else powers.raised(cases.observed, frame.power)
    table = Table(
        mean=pick(mean),
        spread=pick(std),
        terms=terms,
        observed=pick(np.clip(observed / scale, lower, upper)),
        weights=np.ones(count),
        lower=pick(lower),
        upper=pick(upper),
        site=pick(site),
        valid=pick(cases.clock.valid),
        lead=pick(cases.clock.lead),
        season=pick(cases.clock.season),
        start_location=pick(location),
        start_log_scale=np.log(matching.LOGISTIC_PER_STD * pick(width)),
        lead_number=pick(lead[:, None]),
        band=pick(leads.band_of(cases.clock.lead)),
        lacks=lacks,
    )
    return table, statistics


def _standardised(design: Design, raw: Any, statistics: Floats) -> tuple[Any, Mask]:
    """From values over (feature, case): the terms, and where a further predictor is lacking."""
    forms = [design.forms_of(name) for name in design.further]
    further = [column for columns in forms for column in columns]
    for column in further:
        _, _, least, greatest = statistics[column]
        excess = abs(raw[column] - np.clip(raw[column], least, greatest))
        raw[column, excess > _ABSURD * (greatest - least)] = np.nan
    plain = [columns[0] for columns in forms]
    lacks = np.isnan(raw[plain].T) & (statistics[plain, STATISTICS.index("std")] > 0)
    terms = standardise(raw.T, statistics, hold=True)[0]
    terms[:, design.column_of[features.INTERCEPT]] = 1
    if further:  # Nothing is known of their tails, and a few large values would rule a slope.
        terms[:, further] = np.arcsinh(terms[:, further])
    return terms, lacks
