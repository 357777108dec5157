"""Regressions for the location and the log scale: shared by all sites, and corrected at each.

    location = start + x (β_lead + β_site),    log scale = start + z (δ_lead + δ_site)

The shared fit finds the coefficients by lead, and validates the penalties on those by site. Given
these, each site's are a small ridge regression of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos import numeric
from xemos.methods.auto.features import AT_NEW_SITE, FINE_SEASONS, FURTHER, REGRESSIONS, Design
from xemos.methods.auto.likelihood import Steps
from xemos.methods.auto.table import Table
from xemos.methods.cases import Floats, Mask
from xemos.methods.distributional.losses import Laws
from xemos.methods.record import Record, stored

Indices = NDArray[np.int32]

SITE_FEATURES = 20
"""So many of a regression's first features have a coefficient by site. The cost is its square."""
_MAIN_FEATURES = 3
"""They are fitted first, so that many weak features cannot get them shrunk."""
_CASES_FOR_SLOPES = 60
"""With fewer cases in each, a site or a lead gets only an intercept."""
_SPELL_PENALTY_FACTOR = 5.0
"""For the scale and the finer seasonal terms, whose cases come in spells and so tell less."""
_NEWTON_STEPS = 3
"""Steps are bounded, so a start that is far off, as for irradiance at dawn, needs several."""
_LOG_SCALE_LIMITS = (-5.0, 3.0)
"""A step of the log scale beyond these comes from cases that are all on a bound."""


@dataclass(frozen=True, kw_only=True)
class Regressions(Record):
    """What the sites share of both regressions."""

    shared_coefficient: Floats = stored(
        "coefficient of the standardised feature", "regression", "feature"
    )
    lead_coefficient: Floats = stored(
        "what the lead adds to it", "regression", "feature", by_lead=True, dtype="f4"
    )
    site_column: Floats = stored(
        "number of a feature that has a coefficient by site", "regression", "site_feature"
    )
    site_penalty: Floats = stored("penalty on what a site adds to it", "regression", "site_feature")
    shared_penalty: Floats = stored("penalty on a change of it at a refit", "regression", "feature")
    scale_limits: Floats = stored("range of the log scale's correction", "range_end")

    def law(self, table: Table, by_site: Floats) -> Laws:
        """Each case's law. ``by_site`` is over (site, regression, feature)."""
        shift, stretch = (
            self.shared_part(table, k) + self._site_part(table, k, by_site[:, k])
            for k in range(len(REGRESSIONS))
        )
        return _corrected(table.start, shift, np.clip(stretch, *self.scale_limits))

    def _site_part(self, table: Table, number: int, coefficients: Floats) -> Floats:
        """A new site has no coefficients of its own."""
        terms = self.site_terms(table, number)
        return numeric.ridge.predict(terms, table.site, np.nan_to_num(coefficients))

    def site_terms(self, table: Table, number: int) -> NDArray[np.float32]:
        """The features of one regression that have a coefficient by site."""
        columns = self.site_column[number]
        return table.terms.take(columns[columns >= 0].astype(int), axis=1)

    def shared_part(self, table: Table, number: int) -> Floats:
        """Of one regression. A new lead has only the coefficients that all leads share."""
        by_lead = self.shared_coefficient[number] + np.nan_to_num(self.lead_coefficient[:, number])
        return numeric.ridge.predict(table.terms, table.lead_number, by_lead)


class Found(NamedTuple):
    """One regression's fit. Coefficients are over all the features."""

    shared: Floats
    by_lead: Floats
    site_columns: Floats
    site_penalty: Floats
    shared_penalty: Floats
    held_out: Floats
    """Each case's value, from a fit without its fold."""


class Regression:
    """The stages of one regression, from all the cases together down to each lead and site."""

    def __init__(
        self, design: Design, table: Table, use: str, with_history: bool, bands: Indices
    ) -> None:
        """``bands`` has the band of each lead."""
        varies, self._shape = np.asarray(table.terms.any(axis=0)), table.terms.shape
        self._columns = [column for column in design.columns(use, with_history) if varies[column]]
        n_own = sum(not design.names[column].startswith(FURTHER) for column in self._columns)
        self._features = table.terms.take(self._columns, axis=1)
        width, n_leads = len(self._columns), bands.size
        self._n_sites = int(table.site.max()) + 1
        is_fine = [design.names[column] in FINE_SEASONS for column in self._columns]
        self._factors = np.where(np.logical_or(is_fine, use == "scale"), _SPELL_PENALTY_FACTOR, 1.0)

        def stage(group: Indices, n_groups: int, size: int) -> numeric.ridge.Stage:
            has_slopes = n_groups == 1 or len(table) >= _CASES_FOR_SLOPES * n_groups
            return numeric.ridge.Stage(group, n_groups, min(size, width) if has_slopes else 1)

        # Features enter in turn, and then the leads part ways: first by band, and then one by one.
        sizes = sorted({min(_MAIN_FEATURES, width), n_own, width})
        sizes = sizes[-1:] if design.is_brief else sizes
        levels = [(np.zeros(n_leads, np.int32), size) for size in sizes]
        by_band = np.unique(bands, return_inverse=True)[1].astype(np.int32)
        for groups, size in ((by_band, width), (np.arange(n_leads, dtype=np.int32), SITE_FEATURES)):
            if groups.max() > levels[-1][0].max():
                levels.append((groups, size))
        self._groups = [groups for groups, _ in levels]
        self._stages = [stage(g[table.lead_number], int(g.max()) + 1, size) for g, size in levels]
        if use != AT_NEW_SITE:
            by_site = stage(table.site, self._n_sites, SITE_FEATURES)
            # In a short record, a site's recent error already holds all that its intercept could.
            self._stages += [by_site._replace(has_one_penalty=True)] * (
                by_site.n_features > 1 or not with_history
            )

    def fit(self, target: Floats, weights: Floats, fold: Indices, per_weight: float = 1.0) -> Found:
        """``per_weight`` turns the weights into the inverse variances of the target."""
        fit = numeric.ridge.fit_stages(
            self._features, target, per_weight * weights, fold, self._stages, self._factors
        )
        shared, by_lead = np.zeros(self._shape[1]), np.zeros((self._groups[0].size, self._shape[1]))
        for groups, found in zip(self._groups, fit.coefficients, strict=False):
            columns = self._columns[: found.shape[1]]
            if len(found) == 1:
                shared[columns] += found[0]
            else:
                by_lead[:, columns] += found[groups]
        penalty = np.full(SITE_FEATURES, np.inf)
        if len(self._stages) > len(self._groups):
            penalty[: fit.penalties[-1].size] = fit.penalties[-1] / per_weight
        variance = np.zeros(self._shape[1])  # The prior variances of the stages add up.
        for groups, own in zip(self._groups, fit.penalties, strict=False):
            variance[self._columns[: own.size]] += (not groups.any()) * per_weight / own
        by_site = np.pad(self._columns, (0, SITE_FEATURES), constant_values=-1)[:SITE_FEATURES]
        return Found(shared, by_lead, by_site, penalty, 1 / variance, fit.held_out)


def fit_shared(
    design: Design, steps: Steps, with_history: bool, bands: Indices, fold: Indices, law: Laws
) -> tuple[Regressions, Laws]:
    """The regressions from the first guess ``law``, and the law that they give out of sample."""
    table, start = steps.table, steps.table.start
    of_location, of_scale = (
        Regression(design, table, use, with_history, bands) for use in REGRESSIONS
    )
    for _ in range(_NEWTON_STEPS - design.is_brief):
        target, weights = _location_target(steps, law)
        location = of_location.fit(target, weights, fold, inverse_variance_per(weights, table, law))
        law = law._replace(location=start.location + location.held_out)
        scale = of_scale.fit(*_scale_target(steps, law), fold)
        stretch = np.clip(scale.held_out, *_LOG_SCALE_LIMITS)
        law = _corrected(start, location.held_out, stretch)
    regressions = Regressions(
        shared_coefficient=np.stack([location.shared, scale.shared]),
        lead_coefficient=np.stack([location.by_lead, scale.by_lead], axis=1),
        site_column=np.stack([location.site_columns, scale.site_columns]),
        site_penalty=np.stack([location.site_penalty, scale.site_penalty]),
        shared_penalty=np.stack([location.shared_penalty, scale.shared_penalty]),
        scale_limits=np.quantile(stretch, [0.005, 0.995]),
    )
    return regressions, law


class SiteRegressions:
    """The coefficients of some sites, first on the cases of the shared fit, and then extended.

    From the first fit, each later window takes one Newton step:

        change = (G + penalty)⁻¹ (sum of w x r over the cases that came, less those that went)

    G sums w x xᵀ over the window, and r is the residual of the first fit. Both sums are extended
    from window to window, and a window's fit is the same whichever came before it.
    """

    def __init__(self, shared: Regressions, steps: Steps, n_sites: int, first: Mask) -> None:
        self._shared, self._table, self._first, self._window = shared, steps.table, first, first
        self._n_sites, self._parts = n_sites, dict[int, _Part]()
        table, site, numbers = steps.table, steps.table.site, range(len(REGRESSIONS))
        common = [shared.shared_part(table, k) for k in numbers]
        features, values = [shared.site_terms(table, k) for k in numbers], list(common)
        for _ in range(_NEWTON_STEPS):
            for k, target_of in enumerate((_location_target, _scale_target)):
                law = _corrected(table.start, values[0], np.clip(values[1], *shared.scale_limits))
                target, weights = target_of(steps, law)
                sums = numeric.ridge.Sums.empty(n_sites, features[k].shape[1])
                sums.add(features[k], target - common[k], weights * first, site)
                found = self._solved(k, sums)
                values[k] = common[k] + numeric.ridge.predict(features[k], site, found)
                sums.products[:] = 0
                self._parts[k] = _Part(features[k], target - values[k], weights, found, sums)

    def extended_to(self, window: Mask) -> Floats:
        """The coefficients for a window, over (site, regression, feature)."""
        result = np.zeros((self._n_sites, len(REGRESSIONS), SITE_FEATURES))
        change, self._window = window - self._window.astype(float), window
        for k, (features, residuals, weights, first, sums) in self._parts.items():
            sums.add(features, residuals, weights * change, self._table.site)
            result[:, k, : first.shape[1]] = first + self._solved(k, sums)
        result[np.bincount(self._table.site[window], minlength=self._n_sites) == 0] = 0
        return result

    def shared_change(self) -> Floats:
        """The same step for the shared coefficients, on what the sites' own steps leave.

        It is over (regression, feature), for the window that was last extended to.
        """
        result, together = np.zeros(self._shared.shared_penalty.shape), 0 * self._table.site
        change = self._window - self._first.astype(float)
        for k, (features, residuals, weights, _, by_site) in self._parts.items():
            columns = np.flatnonzero(np.isfinite(self._shared.shared_penalty[k]))
            if columns.size and not columns[0]:  # The intercept must come first.
                terms = self._table.terms.take(columns, axis=1)
                moved = numeric.ridge.predict(features, self._table.site, self._solved(k, by_site))
                sums = numeric.ridge.Sums.empty(1, columns.size)
                sums.add(terms, -moved, weights * self._window, together)
                sums.products[0] += (weights * change * residuals) @ terms
                result[k, columns] = sums.solve(self._shared.shared_penalty[k, columns])[0]
        return result

    def _solved(self, number: int, sums: numeric.ridge.Sums) -> Floats:
        return sums.solve(self._shared.site_penalty[number, : sums.products.shape[1]])


class _Part(NamedTuple):
    """One regression at the end of its first fit."""

    features: NDArray[np.float32]
    residuals: Floats
    weights: Floats
    coefficients: Floats
    sums: numeric.ridge.Sums


def inverse_variance_per(weights: Floats, table: Table, law: Laws) -> float:
    """The factor on the location's weights that makes their loss about a deviance."""
    scale = np.exp(law.log_scale)
    is_inside = (table.observed > table.lower) & (table.observed < table.upper)
    information = table.weights * np.where(is_inside, 1 / 3, 0.1)
    return float((information / scale).sum() / (weights * scale).sum())


def _location_target(steps: Steps, law: Laws) -> tuple[Floats, Floats]:
    step, weights = steps.location(law)
    return law.location + step - steps.table.start_location, steps.table.weights * weights


def _scale_target(steps: Steps, law: Laws) -> tuple[Floats, Floats]:
    step, weights = steps.scale(law)
    return law.log_scale + step - steps.table.start_log_scale, steps.table.weights * weights


def _corrected(start: Laws, shift: Floats, stretch: Floats) -> Laws:
    return start._replace(location=start.location + shift, log_scale=start.log_scale + stretch)
