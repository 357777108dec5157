"""The shared fit: every choice, and all that the sites have in common, from a sample of them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos import numeric
from xemos.methods.auto import bounds, leads, regression, screening, weighing
from xemos.methods.auto.calibration import Spread
from xemos.methods.auto.features import SUBMODELS, Design, Sizes
from xemos.methods.auto.history import Past
from xemos.methods.auto.likelihood import Steps, towards
from xemos.methods.auto.regression import Indices, Regressions
from xemos.methods.auto.screening import Screen
from xemos.methods.auto.settings import AutoSettings
from xemos.methods.auto.sites import (
    CENSORED,
    HOURS,
    PRESUMED,
    Frame,
    Sites,
    has_all_seasons,
    valid_hours,
)
from xemos.methods.auto.submodel import Corrections, Submodel
from xemos.methods.auto.table import Table, tabulate
from xemos.methods.base import Arrays
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.record import Record, stored

_POWERS = np.array([1.0, 0.7, 0.45])
"""Below 0.45, a Student t law with the power undone would need over 5 degrees for a variance."""
_MOST_CASES_FOR_POWER = 15_000
"""So many tell three powers apart."""
_LEAST_HISTORY = 20
"""The submodel with history needs this many cases that have some."""


@dataclass(frozen=True, kw_only=True)
class Training(Record):
    """What the sample was like, and how the two submodels are joined."""

    feature_statistics: Floats = stored(
        "statistics of the features in training", "feature", "feature_statistic"
    )
    forecast_range: Floats = stored("range of the raw forecasts, in the sites' scale", "range_end")
    lead_cases: Floats = stored("sampled cases at the lead and hour", "valid_hour", by_lead=True)
    lead_band: Floats = stored("band of the lead", by_lead=True)
    typical_cases: float = stored("number of cases at the median site")
    usual_age: float = stored("usual age of the newest observation, in microseconds")
    history_weight: Floats = stored("weight of the submodel with history", "regression", "band")
    predictor_presence: Floats = stored(
        "share of the cases that have the predictor", "feature", by_lead=True, dtype="f4"
    )
    explained_variance: Floats = stored("variance that the predictor explains", "feature")


@dataclass(frozen=True)
class Shared:
    """A shared fit that had enough cases."""

    frame: Frame
    sizes: Sizes
    training: Training
    submodels: tuple[Submodel, ...]
    spreads: tuple[Spread, ...]

    @classmethod
    def from_arrays(cls, design: Design, arrays: Mapping[str, Any]) -> Shared:
        """The inverse of `to_arrays`. The submodel with history is left out if it has no weight."""
        training = Training.from_arrays(arrays)
        numbers = range(len(SUBMODELS) if training.history_weight.any() else 1)
        submodels = tuple(
            Submodel(
                design, bool(k), Regressions.unstacked(arrays, k), Corrections.unstacked(arrays, k)
            )
            for k in numbers
        )
        spreads = tuple(Spread.unstacked(arrays, k) for k in numbers)
        return cls(
            Frame.from_arrays(arrays), Sizes.from_arrays(arrays), training, submodels, spreads
        )

    @property
    def design(self) -> Design:
        """The features."""
        return self.submodels[0].design

    def to_arrays(self) -> Arrays:
        """The model's variables. Without history, both submodels are the same."""
        both = self.submodels[0], self.submodels[-1]
        return {
            **self.frame.to_arrays(),
            **self.sizes.to_arrays(),
            **self.training.to_arrays(),
            **Regressions.stacked([one.regressions for one in both]),
            **Corrections.stacked([one.corrections for one in both]),
            **Spread.stacked([self.spreads[0], self.spreads[-1]]),
        }


def first_frame(settings: AutoSettings, cases: Cases, used: Mask) -> Frame:
    """The bounds that the data show, and their usual error. The power and the sizes come later."""
    observed, is_never_negative, ceiling = cases.observed[used], 0, np.inf
    if settings.has_bounds:
        is_never_negative = int(cases.lower is None or not (cases.lower < 0).any())
    elif settings.seeks_lower_bound and bounds.has_atom_at_zero(observed):
        is_never_negative = CENSORED
    elif settings.seeks_lower_bound:
        whole_year = has_all_seasons(cases, used)
        if bounds.seems_never_negative(observed, cases.terms["mean"][used], whole_year):
            is_never_negative = PRESUMED
    if settings.seeks_upper_bound:
        ceiling = bounds.shared_ceiling(np.where(used, cases.observed, np.nan), cases.clock.valid)
    return Frame(
        is_never_negative=is_never_negative,
        noise_below_zero=bounds.noise_in(observed),
        ceiling=ceiling,
        power=1.0,
        least_usual_error=screening.least_usual_error(cases, used, bool(is_never_negative)),
        standardising_scale=np.nan,
        typical_log_std=np.nan,
    )


def ceilings_of(settings: AutoSettings, cases: Cases, used: Mask, frame: Frame) -> Floats:
    """The upper bound that each site's observations show."""
    if not settings.seeks_upper_bound:
        return np.full(used.shape[2], np.inf)
    observed = np.where(used, cases.observed, np.nan)
    return bounds.site_ceilings(observed, cases.clock.valid, frame.ceiling)


def past_of(settings: AutoSettings, cases: Cases, frame: Frame, screen: Screen) -> Past:
    """The history of the cases, without its gross errors."""
    believed = functools.partial(screen.believed, is_never_negative=bool(frame.is_never_negative))
    return Past(cases, frame.power, believed, settings.observation_delay)


def steps_for(design: Design, table: Table, frame: Frame, sizes: Sizes) -> Steps:
    """The Newton steps of a table's cases."""
    return Steps(table, design.is_censored, frame.power, sizes.floor)


def fit(
    settings: AutoSettings, design: Design, cases: Cases, used: Mask, frame: Frame, ceilings: Floats
) -> tuple[Shared, float]:
    """Find the gross errors, then the power, then all the rest. Also give the validated CRPS."""
    positions = settings.positions(cases)
    screen = Screen.of(cases, used, bool(frame.is_never_negative), frame.least_usual_error)
    believed = screen.believed(cases, bool(frame.is_never_negative))
    tamed, used = dataclasses.replace(cases, observed=believed), used & ~np.isnan(believed)
    power = 1.0
    if frame.is_never_negative and settings.chooses_scale:
        power = _best_power(cases, used, frame, ceilings, positions)
    frame = frame.with_power(power, tamed, used)
    sites = Sites.of(tamed, used, frame, ceilings, positions)
    sizes, past = Sizes.of(tamed, used, frame, sites), past_of(settings, cases, frame, screen)
    table, statistics = tabulate(design, cases, used, (frame, sites, sizes), past)

    steps, bands, fold = steps_for(design, table, frame, sizes), leads.bands(cases), _folds(table)
    whole_power = power * (settings.transform or 1)
    plain, law = Submodel.fit(design, False, steps, bands, fold, table.start)
    submodels, spreads = [plain], [Spread.of(table, law, whole_power)]
    support, history_weight = past.support[used], np.zeros((2, leads.BANDS))
    if support.sum() >= _LEAST_HISTORY:
        supported = with_support(steps, support)
        informed, other = Submodel.fit(design, True, supported, bands, fold, law)
        history_weight, other = weighing.blended(supported, law, other)
        submodels.append(informed)
        spreads.append(Spread.of(supported.table, other, whole_power))
        law = towards(law, other, support)

    by_lead, by_site = np.zeros((bands.size, HOURS)), used.sum(axis=(0, 1))
    np.add.at(by_lead, (np.arange(bands.size), valid_hours(cases)[..., 0]), used.sum(axis=2))
    presence, explained = np.zeros((bands.size, len(design.names))), np.zeros(len(design.names))
    columns = [design.forms_of(name)[0] for name in design.further]
    for column, lacks in zip(columns, table.lacks.T, strict=True):
        presence[:, column] = np.bincount(table.lead_number, ~lacks, bands.size)
    if columns:
        explained[columns] = plain.explained_variances(table)
    training = Training(
        feature_statistics=statistics,
        forecast_range=np.array([table.start_location.min(), table.start_location.max()]),
        lead_cases=by_lead,
        lead_band=bands.astype(float),
        typical_cases=np.median(by_site[by_site > 0]),
        usual_age=np.quantile(past.age[used], 0.75),
        history_weight=history_weight,
        predictor_presence=presence / np.maximum(by_lead.sum(axis=1, keepdims=True), 1),
        explained_variance=explained,
    )
    crps = np.mean(steps.crps(law) * sites.site_scale[table.site] ** (1 / power))
    return Shared(frame, sizes, training, tuple(submodels), tuple(spreads)), float(crps)


def with_support(steps: Steps, support: Floats) -> Steps:
    """For the submodel with history, each case counts as far as it has some."""
    return dataclasses.replace(
        steps, table=dataclasses.replace(steps.table, weights=support + 1e-3)
    )


def _best_power(
    cases: Cases, used: Mask, frame: Frame, ceilings: Floats, positions: Floats
) -> float:
    """The power under which a brief regression has the least validated CRPS, in original units."""
    if np.mean(cases.terms["mean"][used] < 0) > 0.01:
        return 1.0  # A power would throw away what the negative forecasts say.
    least, greatest = np.quantile(cases.observed[used], [0.01, 0.99])
    if least > greatest / 2:
        return 1.0  # So far from zero, every power is nearly linear.
    # The sites come in a random order. Leaving some out spares the work on their features too.
    kept = slice(np.searchsorted(used.sum(axis=(0, 1)).cumsum(), _MOST_CASES_FOR_POWER) + 1)
    cases, used, scores = cases.along(2, kept), used[..., kept], []
    design, one_band = Design((), (), {}, is_censored=True, is_brief=True), np.zeros(1, np.int32)
    for power in _POWERS.tolist():
        own = frame.with_power(power, cases, used)
        sites = Sites.of(cases, used, own, ceilings[kept], positions[kept])
        sizes = Sizes.of(cases, used, own, sites)
        table = tabulate(design, cases, used, (own, sites, sizes), None)[0]
        table = table.take(weighing.some_rows(len(table), _MOST_CASES_FOR_POWER))
        table = dataclasses.replace(table, lead_number=0 * table.lead_number)
        steps, fold = steps_for(design, table, own, sizes), _folds(table)
        law = regression.fit_shared(design, steps, False, one_band, fold, table.start)[1]
        scores.append(steps.crps(law) * sites.site_scale[table.site] ** (1 / power))
    power = round(float(weighing.weights_by_crps(scores, fold) @ _POWERS), 1)
    return 1.0 if power >= 0.9 else power


def _folds(table: Table) -> Indices:
    """Blocks of valid time, so that no observation or spell of weather is on both sides."""
    fold = table.time_blocks(numeric.ridge.FOLDS)
    if np.unique(fold).size < 3:  # Only other sites are left to validate on.
        fold = (fold + table.site) % numeric.ridge.FOLDS
    return fold.astype(np.int32)
