"""The features that Auto's regressions and trees read, and which of them each reads."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.inputs.screening import MARKS
from xemos.inputs.times import DAY
from xemos.methods.auto import history, leads, powers
from xemos.methods.auto.sites import Frame, Sites, has_all_seasons
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.record import Record, stored
from xemos.methods.request import PLACES
from xemos.methods.sample import waves

SUBMODELS = ("without history", "with history")
REGRESSIONS = ("location", "scale")
AT_NEW_SITE = "location at a new site"
"""A further regression, which uses nothing that must be learnt at the site itself."""
FURTHER = "predictor "
"""What the feature of a further predictor is called begins with this."""
INTERCEPT = "intercept"
FINE_SEASONS = ("season, sine 2", "season, cosine 2")

_LEAST_SIZE_SHARE = 0.1
"""This share of the usual error is added to a size before its logarithm is taken."""
_MOST_WITH_SIDES = 12
"""With more further predictors, their values at the neighbouring leads would swamp the trees."""


@dataclass(frozen=True, kw_only=True)
class Sizes(Record):
    """What the features are measured by. All are in each site's scale."""

    usual_size: float = stored("root mean square error of the raw forecast")
    added_variance: float = stored("variance that the raw ensemble lacks")
    anomaly_size: float = stored("standard deviation of the forecasts about the usual one")
    has_all_seasons: float = stored("1 if the training period goes round the year")
    lead_gaps: Floats = stored("microseconds to the neighbouring leads", "lead_side", by_lead=True)
    lead_rank: Floats = stored("number of shorter leads in training", by_lead=True)

    @classmethod
    def of(cls, cases: Cases, used: Mask, frame: Frame, sites: Sites) -> Sizes:
        """From the cases in ``used``."""
        mean, std = (x / sites.site_scale for x in powers.ensemble_moments(cases, frame.power))
        error = powers.raised(cases.observed, frame.power) / sites.site_scale - mean
        squared = max(np.mean(error[used] ** 2), 1e-12)
        return cls(
            usual_size=np.sqrt(squared),
            added_variance=max(squared - np.mean(std[used] ** 2), _LEAST_SIZE_SHARE * squared),
            anomaly_size=float(np.std(sites.anomalies(cases, mean)[used])),
            has_all_seasons=has_all_seasons(cases, used),
            lead_gaps=leads.gaps(leads.lengths(cases)),
            lead_rank=np.argsort(np.argsort(leads.lengths(cases))).astype(float),
        )

    @property
    def floor(self) -> float:
        """What is added to a size before its logarithm is taken."""
        return _LEAST_SIZE_SHARE * self.usual_size


@dataclass(frozen=True)
class Design:
    """The features of one model. The settings alone decide them.

    In a feature's name, what follows a comma tells one form of it from another.
    """

    groups: tuple[str, ...]
    further: tuple[str, ...]
    places: Mapping[str, str]
    is_censored: bool
    is_brief: bool = False
    """Whether it has only the few features by which a power is chosen."""

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Every feature, in the order of the columns."""
        lists = (self._names(use, True) for use in (*REGRESSIONS, "trees"))
        return tuple(dict.fromkeys(name for names in lists for name in names))

    def columns(self, use: str, with_history: bool) -> list[int]:
        """The columns that a regression or the "trees" read, the main ones first."""
        return [self.column_of[name] for name in self._names(use, with_history)]

    @functools.cached_property
    def column_of(self) -> dict[str, int]:
        """By the feature's name."""
        return {name: column for column, name in enumerate(self.names)}

    def forms_of(self, predictor: str) -> list[int]:
        """The columns that a further predictor gives, with its plain value first."""
        names = [FURTHER + predictor, *(f"{FURTHER}{predictor}, {side}" for side in self._sides)]
        return [self.column_of[name] for name in names]

    @property
    def _sides(self) -> tuple[str, ...]:
        return (*leads.SIDES, *leads.SMOOTHINGS) if len(self.further) <= _MOST_WITH_SIDES else ()

    def _names(self, use: str, with_history: bool) -> list[str]:
        if self.is_brief:
            mean = ["ensemble mean", "usual forecast", "ensemble mean, logarithm"]
            own = ["ensemble spread, logarithm"] if use == "scale" else ["ensemble spread"]
            return [INTERCEPT, *mean, *own, "ensemble mean, nearness to a bound"]
        errors, sizes = (history.LOCATION, history.SCALE) if with_history else ((), ())
        annual, daily = _waves_of("season", 1), _waves_of("time of day", 2)
        along = [*leads.SIDES, *leads.SMOOTHINGS]
        groups = [f"group {group}" for group in self.groups]
        further = [FURTHER + name for name in self.further]
        bounded = ["ensemble mean, logarithm", "ensemble mean, nearness to a bound"]
        bounded = [*bounded, "share of members at zero"] if self.is_censored else []
        if use == "scale":
            names = [INTERCEPT, "ensemble spread, logarithm", *sizes, *bounded[:1], *annual]
            names += ["ensemble mean, squashed", "ensemble mean, size of anomaly", "usual forecast"]
            names += [*daily, "previous run, size of change", "neighbouring leads, size of change"]
            return names + bounded[1:] + further
        if use == "trees":
            names = ["ensemble mean, uncentred", "ensemble mean", "usual forecast"]
            names += ["ensemble spread", *annual, *daily[:2], "previous run", *along, "lead"]
            names += ["size of the site", *bounded[2:], *groups, *self.places, *errors, *sizes]
            return names + further + [f"{name}, {side}" for name in further for side in self._sides]
        is_new = use == AT_NEW_SITE
        names = [INTERCEPT, "ensemble mean, uncentred" if is_new else "ensemble mean", *errors[:1]]
        names += ["ensemble spread", *annual, *daily, *errors[1:], "previous run"]
        names += [*self.places] if is_new else ["usual forecast", *along, *FINE_SEASONS]
        smoothed = [f"{name}, {side}" for name in further for side in self._sides[2:]]
        return names + bounded + groups + further + smoothed

    def values(
        self, cases: Cases, frame: Frame, sites: Sites, sizes: Sizes, shift: Floats, moments: Any
    ) -> Iterator[tuple[str, Any]]:
        """The features that need no earlier run, over the cases. Those left out are constant.

        ``moments`` are the ensemble's mean and standard deviation in each site's scale, and
        ``shift`` is what censoring adds to the location of the law that has them.
        """
        (mean, std), floor, clock, scale = moments, sizes.floor, cases.clock, sites.site_scale
        known = sites.anomalies(cases, mean)
        anomaly = np.where(np.isnan(known), 0.0, known)
        # Where zero means nothing, a value over its site's scale means nothing either.
        common = 1.0 if frame.is_never_negative else scale / frame.standardising_scale
        relative = anomaly / (sizes.anomaly_size + floor)
        yield "ensemble mean", anomaly
        yield "ensemble mean, uncentred", mean * common
        yield "ensemble mean, squashed", np.arcsinh(relative)
        yield "ensemble mean, size of anomaly", np.arcsinh(abs(relative) / 3)
        yield "usual forecast", (mean - anomaly) * common
        yield "ensemble spread", std
        yield "ensemble spread, logarithm", np.log(std + floor)
        yield "lead", clock.lead / DAY
        yield "size of the site", np.log(scale)
        yield from zip(_waves_of("time of day", 2), waves(clock.valid % DAY / DAY, 2), strict=True)
        if sizes.has_all_seasons:
            yield from zip(_waves_of("season", 2), waves(clock.season, 2), strict=True)

        steps = (leads.step(known, clock.lead, gap) for gap in sizes.lead_gaps.T)
        before, after = (np.where(np.isnan(step), 0.0, step) for step in steps)
        yield from zip(leads.SIDES, (before, after), strict=True)
        yield "neighbouring leads, size of change", np.log(abs(before) + abs(after) + floor)
        for name, width in leads.SMOOTHINGS.items():
            yield name, leads.smoothed(known, sizes.lead_rank, width)

        if self.is_censored:
            yield "ensemble mean, nearness to a bound", shift
        if frame.is_never_negative:
            yield "ensemble mean, logarithm", np.log(np.maximum(mean, 0) + floor)
            yield "share of members at zero", cases.terms["zero_fraction"]
        plain = powers.raised(cases.terms["mean"], frame.power) if self.groups else mean
        for group in self.groups:
            own = powers.raised(cases.terms[f"mean:{group}"], frame.power)
            yield f"group {group}", (own - plain) / scale
        for axis in self.places:
            yield axis, sites.site_position[:, PLACES.index(axis)]
        for name in self.further:
            term = np.where(np.isin(cases.terms[name], MARKS), np.nan, cases.terms[name])
            yield FURTHER + name, term
            for side, gap in zip(self._sides, sizes.lead_gaps.T, strict=False):
                step = leads.step(term, clock.lead, gap)
                yield f"{FURTHER}{name}, {side}", term + np.where(np.isnan(step), 0.0, step)
            for side, width in leads.SMOOTHINGS.items() if self._sides else ():
                yield (
                    f"{FURTHER}{name}, {side}",
                    term + leads.smoothed(term, sizes.lead_rank, width),
                )


def from_history(past: history.Past, sites: Sites, sizes: Sizes) -> Iterator[tuple[str, Floats]]:
    """The features that earlier runs give."""
    change = past.run_change() / sites.site_scale
    yield "previous run", change
    yield "previous run, size of change", np.log(abs(change) + sizes.floor)
    yield from past.features(sites.site_scale, sizes.floor, sizes.usual_size)


def _waves_of(cycle: str, count: int) -> list[str]:
    return [f"{cycle}, {wave} {k + 1}" for k in range(count) for wave in ("sine", "cosine")]
