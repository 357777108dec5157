"""Auto with its settings fixed: the steps of the shared fit, the local fit and a forecast."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xemos import numeric
from xemos.inputs.times import DAY
from xemos.methods.auto import description, forecasting, leads, local, shared, submodel
from xemos.methods.auto.calibration import Spread
from xemos.methods.auto.features import REGRESSIONS, SUBMODELS, Design, Sizes
from xemos.methods.auto.format2 import Format2Estimator
from xemos.methods.auto.local import Local, LocalFit
from xemos.methods.auto.regression import SITE_FEATURES, Regressions
from xemos.methods.auto.screening import Screen
from xemos.methods.auto.settings import AutoSettings
from xemos.methods.auto.shared import Shared, Training
from xemos.methods.auto.sites import HOURS, PRESUMED, Frame, Sites
from xemos.methods.base import Arrays, Sampling, Stored, diagnostics
from xemos.methods.cases import Block, Cases
from xemos.methods.record import Dims
from xemos.methods.request import PLACES, term_labels
from xemos.methods.scaling import STATISTICS
from xemos.numeric.status import Status

SAMPLING = Sampling(most_cases=250_000, renewal=0.5)
"""The manual's page on Auto says what these cost in skill."""
_LEAST_CASES = 8
"""With fewer cases that lie off the bounds, the raw ensemble is issued."""
_SOUND_CASES, _SOUND_DAYS = 30, 10
"""With fewer such cases, or fewer days, a fit is flagged as regularised."""


@dataclass(frozen=True, kw_only=True)
class AutoEstimator(AutoSettings):
    """See `xemos.Auto`."""

    layout: int = 3
    """The format version in which the model's variables last changed."""

    windows_per_task: ClassVar = 1
    early_refits: ClassVar = 0.125

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Any:
        """A model of format 2 has a reader of its own."""
        if "layout" not in record:
            return Format2Estimator.from_record(record)
        return super().from_record(record)

    @property
    def sampling(self) -> Sampling:
        """Auto always fits in two stages."""
        return SAMPLING

    def stored(self) -> dict[str, Stored]:
        """The model's variables."""
        return self._variables

    @np.errstate(all="ignore")
    def fit_window(self, cases: Cases) -> Arrays:
        """The shared fit."""
        used = self.counts(cases)
        frame = shared.first_frame(self, cases, used)
        ceilings = shared.ceilings_of(self, cases, used, frame)
        lower, upper = frame.bounds(cases, ceilings)
        n_inside = np.count_nonzero(used & (cases.observed > lower) & (cases.observed < upper))
        if n_inside < _LEAST_CASES:
            if frame.is_never_negative and self.chooses_scale and not np.isfinite(upper).any():
                frame = dataclasses.replace(frame, power=0.5)
            return frame.to_arrays() | {"status": Status.REGULARISED}
        fitted, crps = shared.fit(self, self._design, cases, used, frame, ceilings)
        days = np.broadcast_to(cases.clock.valid // DAY, (*used.shape[:2], 1))[used.any(axis=2)]
        is_sound = n_inside >= _SOUND_CASES and np.unique(days).size >= _SOUND_DAYS
        return fitted.to_arrays() | {"loss": crps, "status": 0 if is_sound else Status.REGULARISED}

    @np.errstate(all="ignore")
    def refit_shared(self, fitted: Mapping[str, Any], block: Block) -> Arrays:
        """The shared coefficients take one Newton step. All choices, and the trees, stay."""
        if np.isnan(fitted["standardising_scale"]):
            return {}
        series, (first, *windows) = block.cases.of_series(0), block.rows()
        sites = LocalFit(self, Shared.from_arrays(self._design, fitted), series, first, windows)
        return {"shared_coefficient": fitted["shared_coefficient"] + sites.shared_change(0)}

    @np.errstate(all="ignore")
    def fit_local(self, fitted: Mapping[str, Any], block: Block) -> list[Arrays]:
        """Each site's size, climate, bound and coefficients."""
        series, (first, *windows) = block.cases.of_series(0), block.rows()
        frame = Frame.from_arrays(fitted)
        if not np.isnan(frame.standardising_scale):
            common = Shared.from_arrays(self._design, fitted)
            return list(local.fit(self, common, series, first, windows))
        return [
            {
                "site_ceiling": shared.ceilings_of(self, series, window, frame),
                "n_cases": window.sum(axis=(0, 1)),
            }
            for window in (self.counts(series) & rows for rows in windows)
        ]

    @np.errstate(all="ignore")
    def predict(self, cases: Cases, fitted: Mapping[str, Any]) -> Arrays:
        """The parameters of a Student t law, with its bounds and its power if it is censored."""
        frame, own = Frame.from_arrays(fitted), Local.from_arrays(fitted)
        sites = Sites.from_arrays(fitted).completed(frame, self.positions(cases))
        # A bound that only other sites have shown does not hold against a site's own forecast.
        ceiling = np.where(np.isnan(sites.site_ceiling), frame.ceiling, sites.site_ceiling)
        is_presumed = ~(own.site_cases > 0) & (ceiling == frame.ceiling)
        ceiling = np.where(is_presumed & (cases.terms["mean"] > ceiling), np.inf, ceiling)
        sites = dataclasses.replace(sites, site_ceiling=ceiling)
        lower, upper = frame.bounds(cases, ceiling)
        if np.isnan(frame.standardising_scale):
            results = forecasting.raw_forecast(cases, frame.power, (lower, upper))
        else:
            past = shared.past_of(self, cases, frame, Screen.from_arrays(fitted))
            common = Shared.from_arrays(self._design, fitted)
            results = forecasting.forecast(cases, common, sites, own, past)
        if not self.chooses_scale:
            return results
        results |= {"lower_bound": lower, "upper_bound": upper, "transform_power": frame.power}
        is_refuted = (frame.is_never_negative == PRESUMED) & (cases.terms["mean"] < 0)
        if (is_refuted := is_refuted | (own.site_refutes_bound > 0)).any():
            # With the bound at zero goes the scale that was fitted on.
            raw = forecasting.raw_forecast(cases, 1.0)
            raw |= {"lower_bound": -np.inf, "transform_power": 1}
            results |= {name: np.where(is_refuted, raw[name], results[name]) for name in raw}
        return results

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        """What the newest fit chose, and which features matter."""
        return description.describe(self._design, fitted)

    @functools.cached_property
    def _design(self) -> Design:
        return Design(self.groups, term_labels(self.further, ()), self.places, self.is_censored)

    @functools.cached_property
    def _variables(self) -> dict[str, Stored]:
        dims: Dims = {
            "submodel": SUBMODELS,
            "regression": REGRESSIONS,
            "feature": self._design.names,
            "feature_statistic": STATISTICS,
            "site_feature": SITE_FEATURES,
            "band": leads.BANDS,
            "lead_side": len(leads.SIDES),
            "valid_hour": HOURS,
            "position_axis": PLACES,
            "range_end": 2,
            "new_label": ("lead", "site"),
            "tree": submodel.TREE_FOLDS * submodel.ROUNDS,
            "tree_node": submodel.LEAVES,
            "tree_field": len(numeric.trees.FIELDS),
        }
        count = functools.partial(Stored, predicts=False, adds_up=True)
        variables = diagnostics() | {
            "n_cases": count("number of training cases", dtype=np.int32),
            "gross_errors": count("number of cases left out for a gross error", dtype=np.int32),
            "loss": Stored("approximate mean CRPS out of sample", has_units=True, predicts=False),
        }
        for record in (Frame, Sizes, Training, Screen, Sites, Local):
            variables |= record.variables(dims)
        for part in (Regressions, submodel.Corrections, Spread):
            variables |= part.variables(dims, along=["submodel"])
        return variables
