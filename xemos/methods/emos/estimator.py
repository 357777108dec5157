"""An EMOS model: its settings and variables, and the parameters that follow from them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xemos import numeric
from xemos.inputs.times import DAY
from xemos.methods.base import NOT_SAVED, Arrays, Estimator, Parameters, Stored, diagnostics
from xemos.methods.cases import Block, Cases
from xemos.methods.emos import extrapolation, solving
from xemos.methods.request import term_labels
from xemos.numeric.status import Status, flag
from xemos.predictors import LOGARITHMS, MEANS

PARTS = ("location", "scale")


@dataclass(frozen=True, kw_only=True)
class EmosEstimator(Estimator):
    """The location is affine in some terms, and the scale in others through a link."""

    clusters: dict[str, int] | None
    loss: str
    location: tuple[str, ...]
    scale: tuple[str, ...]
    scale_link: str
    nonnegative: bool
    regimes: tuple[str, ...]
    shrink: str | float | None
    standard_errors: bool = field(default=False, metadata=NOT_SAVED)
    group_sizes: tuple[int, ...] = field(default=(), metadata=NOT_SAVED)
    shrinks_to_region: bool = field(default=False, metadata=NOT_SAVED)
    lead_groups: tuple[tuple[int, ...], ...] = field(default=(), metadata=NOT_SAVED)
    """For a single site: the positions of the leads that are shrunk towards one fit."""
    pooled_leads: tuple[tuple[int, ...], ...] = field(default=(), metadata=NOT_SAVED)
    """The lengths of the leads in each pool, some of which may be valid at the same time."""

    predicts_by_window = False
    sorts_sites = False

    @property
    def predictors(self) -> Sequence[str]:
        """Those of the location and the scale, and what the clusters and the safeguards go by."""
        further = ["mean"] * bool(self.clusters) + ["mean", "variance"] * self.follows_members
        return tuple(dict.fromkeys([*self.location, *self.scale, *further]))

    @property
    def follows_members(self) -> bool:
        """Whether the raw ensemble takes over where a window has nothing to go by."""
        return self.safeguards and any(name in MEANS for name in self.location)

    @property
    def issues(self) -> Parameters:
        """A mixture, if there are regimes."""
        return Parameters(n_components=len(self.regimes))

    @property
    def pools_sites(self) -> bool:
        """Local fits are shrunk towards that of all sites."""
        return self.shrinks_to_region

    @property
    def pools_leads(self) -> bool:
        """A single site's fits are shrunk towards those of neighbouring leads."""
        return bool(self.lead_groups)

    @property
    def fits_each_site(self) -> bool:
        """Whether what is pooled still has results of its own, as with clusters and shrinkage."""
        return self.clusters is not None or self.shrink is not None

    def labels(self, part: str) -> tuple[str, ...]:
        """The labels of the location's or the scale's terms."""
        return ("intercept", *term_labels(getattr(self, part), self.groups))

    def statistics(self, part: str) -> tuple[str, ...]:
        """Like `labels`, with "mean" for the mean of each group."""
        of_groups = term_labels(["group_means"], self.groups)
        return tuple("mean" if label in of_groups else label for label in self.labels(part))

    def stored(self) -> dict[str, Stored]:
        """The coefficients, and what else the link, the terms and the arguments call for."""
        layout: dict[str, Any] = dict.fromkeys(["by_lead", "by_site"], self.fits_each_site)
        regimes = {"regime": self.regimes} if self.regimes else {}
        stored, third = {}, self.family.third
        for part in (*PARTS, *([third.name] if third else [])):
            dims = regimes | ({f"{part}_term": self.labels(part)} if part in PARTS else {})
            name = f"coefficient of the {part}" if part in PARTS else part
            stored[f"{part}_coefficient"] = Stored(name, dims, **layout)
            if part in PARTS and set(self.labels(part)) & set(LOGARITHMS):
                name = "value of a logarithmic term where the members have no spread"
                stored[f"{part}_floor"] = Stored(name, dims, **layout)
            if self.standard_errors:
                name = f"standard error of the {part}'s coefficient"
                stored[f"{part}_standard_error"] = Stored(name, dims, predicts=False, **layout)
        if self.scale_link == "log":
            stored["scale_ceiling"] = Stored(
                "largest scale that may be predicted", regimes, **layout
            )
        for end in ("lowest", "highest") if self.follows_members else ():
            name = f"{end} ensemble mean that a regularised fit has seen"
            stored[f"{end}_mean"] = Stored(name, regimes, **layout)
        stored |= diagnostics(self.loss, dims=regimes, **layout)
        stored["loss"] = dataclasses.replace(stored["loss"], dims={})
        if self.clusters:
            name = "number of the site's cluster in this window, or -1"
            stored["cluster"] = Stored(name, dtype=np.int32, predicts=False, **layout)
        return stored

    def fit(self, block: Block) -> Arrays:
        """Solve all windows of the block in one call, or in one for each group of leads.

        Windows are solved apart where their runs are differently spaced, so that no later run can
        change a window's prior.
        """
        gaps = block.days_between_runs() if self.pooled_leads else np.zeros(block.n_windows, int)
        if not self.lead_groups and (gaps == gaps[0]).all():
            return solving.solve(self, block, self._cases_per_observation(gaps[0]))
        results = self.unfitted(block)
        for gap in np.unique(gaps):
            windows, sharing = np.flatnonzero(gaps == gap), self._cases_per_observation(gap)
            alike = block.of_windows(windows)
            for leads in map(list, self.lead_groups) if self.lead_groups else [None]:
                part = alike if leads is None else alike.of_leads(leads)
                place = (windows,) if leads is None else (windows[:, None], leads)
                for name, values in solving.solve(self, part, sharing).items():
                    results[name][:, *place] = values
        return results

    def _cases_per_observation(self, days_between_runs: int) -> float:
        """Leads that are as far apart as two runs verify against the same observations."""
        if not days_between_runs:
            return 1.0
        phases = [np.array(leads) % (days_between_runs * DAY) for leads in self.pooled_leads]
        return float(np.mean([pool.size / np.unique(pool).size for pool in phases]))

    def predict(self, cases: Cases, fitted: Mapping[str, Any]) -> Arrays:
        """The parameters of each case, with regimes along one more axis."""
        location, _ = self._linear("location", cases, fitted)
        level, held = self._linear("scale", cases, fitted)
        if self.scale_link == "log":
            scale, ceiling = np.exp(level), fitted["scale_ceiling"]
            clipped, scale = scale > ceiling, np.minimum(scale, ceiling)
        else:
            clipped, scale = level < 0, np.maximum(level, 0.0)
            scale = np.sqrt(scale) if self.scale_link == "quadratic" else scale
        if self.safeguards and "zero_fraction" in self.location:
            slope = fitted["location_coefficient"][
                ..., self.labels("location").index("zero_fraction")
            ]
            share = self._by_regime(cases.terms["zero_fraction"])
            is_dried = extrapolation.is_dried_by_few_members(location, scale, share, slope)
            location, held = location - is_dried * slope * share, held | is_dried
        status = flag(held, Status.HELD)
        if self.follows_members and not np.isnan(fitted["lowest_mean"]).all():
            location, scale, is_beyond = self._follow_members(location, scale, cases, fitted)
            status = status | flag(is_beyond, Status.REGULARISED)

        third = self.family.third
        thirds = {third.name: fitted[f"{third.name}_coefficient"] + 0 * scale} if third else {}
        unknown = np.isnan(location) | np.isnan(scale)
        location, scale, moved = self.family.given(*thirds.values()).parameters(location, scale)
        status = (status | flag(clipped | moved, Status.PARAMETER_CLIPPED)) * ~unknown
        results = {"location": np.where(unknown, np.nan, location), "scale": scale, **thirds}
        if not self.regimes:
            return results | {"status": status}

        weight = cases.regimes
        status = np.where(weight == 0, 0, status | fitted["status"])
        status |= flag(np.isnan(weight), Status.MISSING_PREDICTOR)
        results["location"] = np.where(np.isnan(weight), np.nan, results["location"])
        return results | {"weight": weight, "status": np.bitwise_or.reduce(status, axis=-1)}

    def _linear(self, part: str, cases: Cases, fitted: Mapping[str, Any]) -> tuple[Any, Any]:
        """The linear predictor, and a mask of the cases in which a term was held at its floor."""
        coefficients, held = fitted[f"{part}_coefficient"], np.False_
        shape = (*cases.shape, len(self.regimes)) if self.regimes else cases.shape
        total = np.broadcast_to(coefficients[..., 0], shape).astype(np.float64)
        for k, label in enumerate(self.labels(part)[1:], 1):
            term, slope = self._by_regime(cases.terms[label]), coefficients[..., k]
            if label in LOGARITHMS:
                floor = fitted[f"{part}_floor"][..., k]
                term = np.where(term == -np.inf, floor, term)
                if self.safeguards and part == "scale":
                    widens = extrapolation.widens_below_floor(term, floor, slope)
                    term, held = np.where(widens, floor, term), held | widens
            elif self.safeguards and part == "scale" and self.scale_link != "log":
                term = np.maximum(term, 0.0) if self.statistics(part)[k] == "mean" else term
            total += slope * term
        return total, held

    def _follow_members(
        self, location: Any, scale: Any, cases: Cases, fitted: Mapping[str, Any]
    ) -> tuple[Any, Any, Any]:
        is_mean = np.array(self.statistics("location")) == "mean"
        slope = fitted["location_coefficient"][..., is_mean].sum(axis=-1)
        means = self._by_regime(cases.terms["mean"]), fitted["lowest_mean"], fitted["highest_mean"]
        if cases.lower is None:  # Packing noise below zero is no news.
            means = tuple(np.maximum(mean, self.family.lower) for mean in means)
        std = self._by_regime(np.sqrt(cases.terms["variance"]))
        ratio = numeric.solver.scale_per_std(str(self.distribution))
        members = extrapolation.Members(means[0], std, *means[1:])
        return extrapolation.follow_members(location, scale, slope, ratio, members)

    def _by_regime(self, values: Any) -> Any:
        return values[..., None] if self.regimes else values

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        """Each linear predictor, with the median of each coefficient over the fits."""
        of_scale = {"quadratic": "squared scale", "identity": "scale", "log": "log of the scale"}
        sentences = []
        for part, name in zip(PARTS, ("location", of_scale[self.scale_link]), strict=True):
            labels = self.labels(part)
            coefficients = np.reshape(fitted[f"{part}_coefficient"], (-1, len(labels)))
            is_fitted = np.isfinite(coefficients).all(axis=1)
            is_fitted &= np.ravel(fitted["status"]) & Status.POINT_MASS == 0
            if is_fitted.any():
                intercept, *slopes = np.median(coefficients[is_fitted], axis=0)
                terms = "".join(
                    f" {'-' if slope < 0 else '+'} {abs(slope):.3g} {label}"
                    for slope, label in zip(slopes, labels[1:], strict=True)
                )
                sentences.append(f"With median coefficients, the {name} is {intercept:.3g}{terms}.")
        if (third := self.family.third) and sentences:
            value = np.median(np.ravel(fitted[f"{third.name}_coefficient"])[is_fitted])
            what = "degrees of freedom" if third.is_reciprocal else f"for its {third.name}"
            sentences.append(f"The median fit has {value:.3g} {what}.")
        return sentences

    def advice_when_short(self) -> str:
        """Fewer terms help too."""
        return (
            'Share cases with pool="regional" or a longer window, use fewer terms with '
            'location=["mean"], or lower min_cases.'
        )
