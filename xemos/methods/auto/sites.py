"""What makes the sites comparable: the choices that they share, and then each one's own size."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.inputs.times import DAY, HOUR
from xemos.methods.auto import powers
from xemos.methods.cases import Cases, Floats, Integers, Mask
from xemos.methods.record import Record, stored
from xemos.methods.sample import covers_year

HOURS = DAY // HOUR
CENSORED, PRESUMED = 1, 2
"""Observations pile up at zero, or have merely never been below it. A forecast can refute that."""
_CASES_FOR_A_SCALE = 5
"""A site with so many cases is half believed about its size."""


@dataclass(frozen=True, kw_only=True)
class Frame(Record):
    """The scale that a fit works on. With too few cases, it is all that there is of the fit."""

    is_never_negative: float = stored(
        "1 if the law is censored at zero, 2 if that is only presumed"
    )
    noise_below_zero: float = stored("how far below zero counts as zero", has_units=True)
    ceiling: float = stored("upper bound that most sites' observations show", has_units=True)
    power: float = stored("power to which forecasts and observations are raised")
    least_usual_error: float = stored("least usual error of a site, for finding gross ones")
    standardising_scale: float = stored("size of the typical site, on the scale of the power")
    typical_log_std: float = stored("logarithm of the median site's standard deviation")

    def with_power(self, power: float, cases: Cases, used: Mask) -> Frame:
        """The frame with this power, and with the typical size of these cases on that scale."""
        observed, mean = _on_scale(cases, power)
        if self.is_never_negative:
            logarithm, count = _log_magnitudes(observed, mean, used)
            scale = np.exp(np.average(logarithm, weights=count)) if count.any() else 1.0
        else:
            scale = np.std(observed[used]) or np.abs(mean[used]).max() or 1.0
        log_stds = _log_stds(observed, used)
        typical = np.nan if np.isnan(log_stds).all() else np.nanmedian(log_stds)
        return dataclasses.replace(
            self, power=power, standardising_scale=float(scale), typical_log_std=float(typical)
        )

    def bounds(self, cases: Cases, site_ceiling: Floats) -> tuple[Any, Any]:
        """The lower and the upper bound of the cases, in the original units."""
        floor = 0.0 if self.is_never_negative else -np.inf
        if cases.lower is None:
            return floor, site_ceiling
        return np.maximum(cases.lower, floor), np.minimum(cases.upper, site_ceiling)


@dataclass(frozen=True, kw_only=True)
class Sites(Record):
    """Each site's size and climate. None depends on the other sites, given the `Frame`."""

    site_ceiling: Floats = stored(
        "upper bound that the site's observations show", by_site=True, has_units=True
    )
    site_scale: Floats = stored("size of the site, on the scale of the power", by_site=True)
    usual_forecast: Floats = stored(
        "mean forecast in training, in the site's scale", by_lead=True, by_site=True
    )
    daily_cycle: Floats = stored("what the hour adds to it", "valid_hour", by_site=True, dtype="f4")
    site_position: Floats = stored("position of the site", "position_axis", by_site=True)

    @classmethod
    def of(
        cls, cases: Cases, used: Mask, frame: Frame, ceilings: Floats, positions: Floats
    ) -> Sites:
        """From the cases in ``used``."""
        observed, mean = _on_scale(cases, frame.power)
        if frame.is_never_negative:  # Rivers may differ a thousandfold.
            logarithm, count = _log_magnitudes(observed, mean, used)
            ratio = logarithm - np.log(frame.standardising_scale)
            ratio *= count**2 / (count**2 + _CASES_FOR_A_SCALE**2)
        else:  # Only a site that varies over twice or under half as much as the median one differs.
            ratio = np.nan_to_num(_log_stds(observed, used) - frame.typical_log_std)
            ratio *= np.clip(abs(ratio) / np.log(2) - 1, 0, 1)
        scale = frame.standardising_scale * np.exp(ratio)
        mean = mean / scale

        counted = np.where(used.any(axis=0), used, ~np.isnan(mean))
        usual = np.where(counted, mean, 0).sum(axis=0) / counted.sum(axis=0)
        anomaly, cycle = np.where(counted, mean - usual, 0), np.zeros((used.shape[2], HOURS))
        hours = valid_hours(cases)[..., 0]
        for hour in np.unique(hours) if np.ptp(hours, axis=0).any() else ():
            rows = hours == hour
            cycle[:, hour] = anomaly[rows].sum(axis=0) / np.maximum(counted[rows].sum(axis=0), 1)
        return cls(
            site_ceiling=ceilings,
            site_scale=scale,
            usual_forecast=usual,
            daily_cycle=cycle,
            site_position=positions,
        )

    def completed(self, frame: Frame, positions: Floats) -> Sites:
        """With the typical size, and the data's own position, for a site that is new."""
        return dataclasses.replace(
            self,
            site_scale=np.nan_to_num(self.site_scale, nan=frame.standardising_scale),
            site_position=np.where(np.isnan(self.site_position), positions, self.site_position),
        )

    def anomalies(self, cases: Cases, mean: Floats) -> Floats:
        """A forecast in the site's scale, less the usual one; NaN at a new site or lead."""
        cycle = np.nan_to_num(self.daily_cycle).T[valid_hours(cases)[..., 0]]
        return np.asarray(mean - self.usual_forecast - cycle)


def valid_hours(cases: Cases) -> Integers:
    """The hour of the day of each valid time, over (time, lead, 1)."""
    return np.broadcast_to(cases.clock.valid % DAY // HOUR, (*cases.shape[:2], 1))


def has_all_seasons(cases: Cases, used: Mask) -> bool:
    """Whether the cases go round the year. If not, a drift would pass for the annual cycle."""
    season, valid = (
        np.broadcast_to(array[..., 0], used.shape[:2])[used.any(axis=2)]
        for array in (cases.clock.season, cases.clock.valid)
    )
    return covers_year(season) and bool(np.ptp(valid) > 330 * DAY)


def _on_scale(cases: Cases, power: float) -> tuple[Floats, Floats]:
    return powers.raised(cases.observed, power), powers.ensemble_moments(cases, power)[0]


def _log_magnitudes(observed: Floats, mean: Floats, used: Mask) -> tuple[Floats, Integers]:
    """The logarithm of each site's mean value, and the number of its cases that are not zero."""
    values = np.where(used, (observed + abs(mean)) / 2, 0)
    count = np.count_nonzero(values, axis=(0, 1))
    size = values.sum(axis=(0, 1)) / np.maximum(used.sum(axis=(0, 1)), 1)
    return np.log(np.where(count, size, 1.0)), count


def _log_stds(observed: Floats, used: Mask) -> Floats:
    """NaN at a site with few cases, or whose observations never vary."""
    count = used.sum(axis=(0, 1))
    centre = np.where(used, observed, 0).sum(axis=(0, 1)) / count
    logarithm = np.log(np.where(used, (observed - centre) ** 2, 0).sum(axis=(0, 1)) / count) / 2
    is_known = (count >= 2 * _CASES_FOR_A_SCALE) & (logarithm > np.log(1e-9 * abs(centre)))
    return np.where(is_known, logarithm, np.nan)
