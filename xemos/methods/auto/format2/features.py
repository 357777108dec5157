"""The features of a model of format 2, and which of them its regressions and trees read."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.inputs.screening import MARKS
from xemos.inputs.times import DAY, HOUR
from xemos.methods.auto import leads, powers
from xemos.methods.auto.format2 import history
from xemos.methods.cases import Cases, Floats, Integers
from xemos.methods.request import PLACES

SUBMODELS = ("without history", "with history")
REGRESSIONS = ("location", "scale")
AT_NEW_SITE = "location at a new site"
"""A further regression, which uses nothing that must be learnt at the site itself."""
FURTHER = "predictor "
"""What the feature of a further predictor is called begins with this."""

INTERCEPT, ANOMALY, SPREAD = "intercept", "ensemble mean", "ensemble spread"
_LEVEL, _VALUE = "usual forecast", "ensemble mean, uncentred"
_ANNUAL = ("season, sine", "season, cosine")
_HALF_ANNUAL = ("season, second sine", "season, second cosine")
_SEASONAL_SLOPE = ("season, sine by ensemble mean", "season, cosine by ensemble mean")
_DAILY = ("time of day, sine", "time of day, cosine")
_CHANGE, _SIDES = "previous run", leads.SIDES
_LOG_SPREAD, _LOG_MEAN = "ensemble spread, logarithm", "ensemble mean, logarithm"
_SQUASHED = ("ensemble mean, squashed", "ensemble mean, size of anomaly")
_UNREST = ("previous run, size of change", "lead before and after, size of change")
_ZEROS = ("share of members at zero", "share of members at zero, all")
_ROOM = "room below the upper bound"
_CENSORING = "ensemble mean, nearness to a bound"
_LEAD, _SIZE = "lead", "size of the site"

_MOST_WITH_SIDES = 12


@dataclass(frozen=True)
class Design:
    """The features of one model. The settings alone decide them."""

    groups: tuple[str, ...]
    further: tuple[str, ...]
    places: Mapping[str, str]
    is_censored: bool

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Every feature, in the order of the columns."""
        lists = (self._names(use, True) for use in (*REGRESSIONS, "trees"))
        return tuple(dict.fromkeys(name for names in lists for name in names))

    def columns(self, use: str, with_history: bool) -> list[int]:
        """The columns that a regression or the "trees" read, the chief ones first."""
        return [self.names.index(name) for name in self._names(use, with_history)]

    @property
    def with_sides(self) -> tuple[str, ...]:
        """The further predictors that the trees also see at the neighbouring leads."""
        return self.further if len(self.further) <= _MOST_WITH_SIDES else ()

    def _names(self, use: str, with_history: bool) -> list[str]:
        errors, sizes = (history.LOCATION, history.SCALE) if with_history else ((), ())
        groups = [f"group {group}" for group in self.groups]
        further = [FURTHER + name for name in self.further]
        log_mean, bounded = (
            ([_LOG_MEAN], [*_ZEROS, _ROOM, _CENSORING]) if self.is_censored else ([], [])
        )
        if use == "location":
            names = [
                INTERCEPT,
                ANOMALY,
                *errors[:1],
                SPREAD,
                *_ANNUAL,
                *errors[1:],
                _LEVEL,
                *_DAILY,
            ]
            names += [*_HALF_ANNUAL, *_SEASONAL_SLOPE, _CHANGE, *_SIDES, *log_mean, *bounded]
            return names + groups + further
        if use == AT_NEW_SITE:
            names = [INTERCEPT, _VALUE, *errors[:1], SPREAD, *_ANNUAL, *errors[1:], *_DAILY]
            return [*names, _CHANGE, *log_mean, *bounded, *groups, *self.places, *further]
        if use == "scale":
            names = [INTERCEPT, _LOG_SPREAD, *sizes, *log_mean, *_ANNUAL, *_SQUASHED, _LEVEL]
            return [*names, *_DAILY, *_HALF_ANNUAL, *_UNREST, *bounded, *further]
        names = [_VALUE, ANOMALY, _LEVEL, SPREAD, *_ANNUAL, *_DAILY, _CHANGE, *_SIDES, _LEAD, _SIZE]
        names += [*bounded[::2], *groups, *self.places, *errors, *sizes, *further]
        return names + [f"{FURTHER}{name}, {side}" for name in self.with_sides for side in _SIDES]

    def values(
        self,
        cases: Cases,
        mean: Floats,
        std: Floats,
        start: Floats,
        upper: Any,
        scaling: Mapping[str, Any],
    ) -> Iterator[tuple[str, Any]]:
        """The features that need no earlier run, over the cases. Those left out are constant.

        ``start`` is the location of the law that the raw ensemble suggests. Like the mean, the
        standard deviation and the upper bound, it is in each site's unit.
        """
        floor, clock = scaling["least_size"], cases.clock
        cycle = scaling["daily_cycle"].T[valid_hours(cases)[..., 0]]
        known = mean - scaling["usual_forecast"] - np.nan_to_num(cycle)
        anomaly = np.nan_to_num(known)
        # Where zero means nothing, a value over its site's unit means nothing either.
        common = 1.0 if scaling["is_never_negative"] else scaling["site_unit"] / scaling["unit"]
        squashed = anomaly / (scaling["anomaly_size"] + floor)
        yield from ((_VALUE, mean * common), (_LEVEL, (mean - anomaly) * common))
        yield from ((ANOMALY, anomaly), (SPREAD, std))
        yield from ((_LEAD, clock.lead / DAY), (_SIZE, np.log(scaling["site_unit"])))
        yield _LOG_SPREAD, np.log(std + floor)
        yield from zip(
            _SQUASHED, (np.arcsinh(squashed), np.arcsinh(abs(squashed) / 3)), strict=True
        )
        yield from zip(_DAILY, _waves(clock.valid % DAY / DAY), strict=True)
        if scaling["has_all_seasons"]:
            annual = _waves(clock.season)
            yield from zip(_ANNUAL + _HALF_ANNUAL, annual + _waves(2 * clock.season), strict=True)
            yield from zip(_SEASONAL_SLOPE, (anomaly * wave for wave in annual), strict=True)

        gaps = scaling["lead_gaps"]
        sides = [np.nan_to_num(leads.step(known, clock.lead, gaps[:, side])) for side in (0, 1)]
        yield from zip(_SIDES, sides, strict=True)
        yield _UNREST[1], np.log(abs(sides[0]) + abs(sides[1]) + floor)
        del known, sides, cycle

        power, unit = float(scaling["power"]), scaling["site_unit"]
        if self.is_censored:
            yield _CENSORING, start - mean
        if scaling["is_never_negative"]:
            yield _LOG_MEAN, np.log(np.maximum(mean, 0) + floor)
            yield from zip(_ZEROS, (cases.terms["zero_fraction"], mean <= 0), strict=True)
        if np.isfinite(upper).any():
            yield _ROOM, np.log(np.maximum(upper - mean, 0) + floor)
        plain = powers.raised(cases.terms["mean"], power)
        for group in self.groups:
            own = powers.raised(cases.terms[f"mean:{group}"], power)
            yield f"group {group}", (own - plain) / unit
        for axis in self.places:
            yield axis, scaling["site_position"][:, PLACES.index(axis)]
        for name in self.further:
            term = np.where(np.isin(cases.terms[name], MARKS), np.nan, cases.terms[name])
            yield FURTHER + name, term
            for side, label in enumerate(_SIDES if self.with_sides else ()):
                step = leads.step(term, clock.lead, gaps[:, side])
                yield f"{FURTHER}{name}, {label}", term + step


def from_previous_run(change: Floats, floor: float) -> Iterator[tuple[str, Floats]]:
    """The features from the change of the forecast since the run before."""
    yield _CHANGE, change
    yield _UNREST[0], np.log(abs(change) + floor)


def valid_hours(cases: Cases) -> Integers:
    """The hour of the day of each valid time, over (time, lead, 1)."""
    return np.broadcast_to(cases.clock.valid % DAY // HOUR, (*cases.shape[:2], 1))


def _waves(share: Any) -> tuple[Floats, Floats]:
    return np.sin(2 * np.pi * share), np.cos(2 * np.pi * share)
