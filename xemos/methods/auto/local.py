"""The local fit: what each site learns by itself, given the shared fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xemos.methods.auto import bounds, regression
from xemos.methods.auto.features import REGRESSIONS, SUBMODELS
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
    """The arrays by site for each window. The masks have the cases of the series that count.

    Each site's size, climate and bound are those of the ``first`` window, which is the shared
    fit's. That keeps its features as they are, and so lets later windows extend its sums. A site
    that has outgrown them, as one that is new or has passed its ceiling, is fitted afresh.
    """
    for window, arrays in zip(
        windows, _extended(settings, shared, series, first, windows), strict=True
    ):
        is_outgrown = window.sum(axis=(0, 1)) > 2 * first.sum(axis=(0, 1))
        is_outgrown |= (window & (series.observed > arrays["site_ceiling"])).any(axis=(0, 1))
        if (sites := np.flatnonzero(is_outgrown)).size:
            own = window[..., sites]
            (fresh,) = _extended(settings, shared, series.along(2, sites), own, [own])
            for name, values in fresh.items():
                arrays[name] = np.array(arrays[name])
                arrays[name][(slice(None), sites) if name == "usual_forecast" else sites] = values
        yield arrays


def _extended(
    settings: AutoSettings, shared: Shared, series: Cases, first: Mask, windows: Sequence[Mask]
) -> Iterator[Arrays]:
    frame, design, n_sites = shared.frame, shared.submodels[0].design, series.shape[2]
    is_never_negative = bool(frame.is_never_negative)
    cases, (first, *windows) = series.within([first, *windows])
    early, (used,) = cases.within([first])
    ceilings = ceilings_of(settings, early, used, frame)
    screen = Screen.of(early, used, is_never_negative, frame.least_usual_error)
    tamed = dataclasses.replace(early, observed=screen.believed(early, is_never_negative))
    used = used & ~np.isnan(tamed.observed)
    sites = Sites.of(tamed, used, frame, ceilings, settings.positions(cases))

    is_sound = ~np.isnan(screen.believed(cases, is_never_negative))
    used = np.any([first, *windows], axis=0) & is_sound
    past, statistics = past_of(settings, cases, frame, screen), shared.training.feature_statistics
    table = tabulate(design, cases, used, (frame, sites, shared.sizes), past, statistics)[0]
    steps = steps_for(design, table, frame, shared.sizes)
    rows = [window[used] for window in windows]
    fits = [
        regression.fit_sites(
            one.regressions,
            with_support(steps, past.support[used]) if one.with_history else steps,
            *(n_sites, first[used], rows),
        )
        for one in shared.submodels
    ]
    is_below = cases.observed < -frame.noise_below_zero
    for window, *found in zip(windows, *fits, strict=True):
        shape = n_sites, len(SUBMODELS), len(REGRESSIONS), regression.SITE_FEATURES
        count, n_runs = (window & is_sound).sum(axis=(0, 1)), window.any(axis=1).sum(axis=0)
        least = _LEAST_SHARE_OF_RECORD * shared.training.typical_cases
        local = Local(
            site_coefficient=np.broadcast_to(np.stack(found, axis=1), shape),
            site_cases=count,
            site_is_mature=(count > least) | (n_runs > _RUNS_OF_MATURE_SITE),
            site_refutes_bound=is_never_negative
            & bounds.are_many((window & is_below).sum(axis=(0, 1)), count),
        )
        totals = {"n_cases": count, "gross_errors": window.sum(axis=(0, 1)) - count}
        yield screen.to_arrays() | sites.to_arrays() | local.to_arrays() | totals
