"""The local fit: what each site learns by itself, given the shared fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xemos.methods.auto import bounds
from xemos.methods.auto.regression import SiteRegressions
from xemos.methods.auto.screening import Screen
from xemos.methods.auto.settings import AutoSettings
from xemos.methods.auto.shared import Shared, ceilings_of, past_of, steps_for, with_support
from xemos.methods.auto.sites import Sites
from xemos.methods.auto.table import tabulate
from xemos.methods.base import Arrays
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.record import Record, stored

_LEAST_SHARE_OF_RECORD, _RUNS_OF_MATURE_SITE = 0.25, 200
"""A site is young if it has less than this share of the median site's cases, and fewer runs."""


@dataclass(frozen=True, kw_only=True)
class Local(Record):
    """What each refit renews."""

    site_coefficient: Floats = stored(
        "what the site adds to the coefficients of a regression's first features",
        *("submodel", "regression", "site_feature"),
        by_site=True,
        dtype="f4",
    )
    site_cases: Floats = stored("number of training cases at the site", by_site=True)
    site_is_mature: Floats = stored("0 if it has far fewer than the other sites", by_site=True)
    site_refutes_bound: Floats = stored(
        "1 if it has observations below a bound that the sample showed", by_site=True
    )


def fit(
    settings: AutoSettings, shared: Shared, series: Cases, first: Mask, windows: Sequence[Mask]
) -> Iterator[Arrays]:
    """The arrays by site for each window. The masks have the windows' rows, over (time, lead, 1).

    Each site's size, climate and bound are those of the ``first`` window, which is the shared
    fit's. That keeps its features as they are, and so lets later windows extend its sums. A site
    that has outgrown them, as one that is new or has passed its ceiling, is fitted afresh.
    """
    sites, counted = LocalFit(settings, shared, series, first, windows), settings.counts(series)
    n_first = (counted & first).sum(axis=(0, 1))
    for number, rows in enumerate(windows):
        arrays, window = sites.for_window(number), counted & rows
        is_outgrown = window.sum(axis=(0, 1)) > 2 * n_first
        is_outgrown |= (window & (series.observed > arrays["site_ceiling"])).any(axis=(0, 1))
        if (some := np.flatnonzero(is_outgrown)).size:
            fresh = LocalFit(settings, shared, series.along(2, some), rows, [rows]).for_window(0)
            for name, values in fresh.items():
                arrays[name] = np.array(arrays[name])
                arrays[name][(slice(None), some) if name in Sites.by_lead() else some] = values
        yield arrays


class LocalFit:
    """Some sites, fitted on the ``first`` rows, and ready to be extended to the windows."""

    def __init__(
        self,
        settings: AutoSettings,
        shared: Shared,
        series: Cases,
        first: Mask,
        windows: Sequence[Mask],
    ) -> None:
        frame, is_never_negative = shared.frame, bool(shared.frame.is_never_negative)
        # The rows choose the runs, and not the observations, or other sites would have a say.
        early, (rows,) = series.within([first])
        cases, masks = series.within([first, *windows])
        used, counted = settings.counts(early) & rows, settings.counts(cases)
        first, *self._windows = (counted & mask for mask in masks)
        ceilings = ceilings_of(settings, early, used, frame)
        screen = Screen.of(early, used, is_never_negative, frame.least_usual_error)
        tamed = dataclasses.replace(early, observed=screen.believed(early, is_never_negative))
        used = used & ~np.isnan(tamed.observed)
        sites = Sites.of(tamed, used, frame, ceilings, settings.positions(cases))
        self._fixed = screen.to_arrays() | sites.to_arrays()

        is_sound = ~np.isnan(screen.believed(cases, is_never_negative))
        self._used = used = np.any([first, *self._windows], axis=0) & is_sound
        self._is_below = is_never_negative & (cases.observed < -frame.noise_below_zero)
        self._least_cases = _LEAST_SHARE_OF_RECORD * shared.training.typical_cases
        past, basis = past_of(settings, cases, frame, screen), (frame, sites, shared.sizes)
        statistics = shared.training.feature_statistics
        table = tabulate(shared.design, cases, used, basis, past, statistics)[0]
        plain = steps_for(shared.design, table, frame, shared.sizes)
        self._fits = [
            SiteRegressions(one.regressions, steps, used.shape[2], first[used])
            for one, steps in zip(
                shared.submodels, (plain, with_support(plain, past.support[used])), strict=False
            )
        ]

    def for_window(self, number: int) -> Arrays:
        """The model's variables that are by site."""
        window = self._windows[number]
        found = [one.extended_to(window[self._used]) for one in self._fits]
        count, n_runs = (window & self._used).sum(axis=(0, 1)), window.any(axis=1).sum(axis=0)
        local = Local(
            site_coefficient=np.stack([found[0], found[-1]], axis=1),
            site_cases=count,
            site_is_mature=(count > self._least_cases) | (n_runs > _RUNS_OF_MATURE_SITE),
            site_refutes_bound=bounds.are_many((window & self._is_below).sum(axis=(0, 1)), count),
        )
        totals = {"n_cases": count, "gross_errors": window.sum(axis=(0, 1)) - count}
        return self._fixed | local.to_arrays() | totals

    def shared_change(self, number: int) -> Floats:
        """What these sites would add to the shared coefficients of both submodels for a window."""
        self.for_window(number)
        changes = [one.shared_change() for one in self._fits]
        return np.stack([changes[0], changes[-1]])
