"""Fit in two stages, for a method that pools more sites than one task should hold.

    each chunk of sites ──► survey ──► shared fit on a bounded sample (one task for each renewal)
                                            │
    each chunk, read again ─────────────► local fit

The shared fit gives the model's variables that all sites have in common. Given it, the sites are
independent, and the local fit gives those that are by site.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xemos.blocks import Output, map_named, map_objects, merge_objects
from xemos.fitting import gathering
from xemos.fitting.model import WINDOW, Layout
from xemos.fitting.settings import OBSERVED_RANGE, Settings
from xemos.fitting.survey import Survey, site_ranks
from xemos.inputs.ensemble import Ensemble
from xemos.methods.base import Arrays, Sampling, Stored, blank
from xemos.methods.cases import Block, Integers
from xemos.numeric.status import Status
from xemos.training.schedule import Schedule

_MOST_GROWTH = 2.0
"""A shared fit is renewed early for a window with more than this multiple of its own cases.

Its dates count the record's age from the first run, but the observations may have begun later.
"""
_LEAST_TO_SERVE = 300
"""A shared fit with fewer cases serves no later window. It is soon outdated, and quick to renew."""


def is_staged(settings: Settings, layout: Layout, ensemble: Ensemble) -> bool:
    """Whether to fit in two stages. Where a sample would hold all, one gives the same for less."""
    sampling, n_sites = settings.estimator.sampling, math.prod(layout.sites.values())
    if sampling is None:
        return False
    n_cases = n_sites * layout.n_leads * ensemble.sizes.get(layout.time, 1)
    return bool(sampling.renewal) or n_sites > sampling.least_sites or n_cases > sampling.most_cases


class SharedFit(NamedTuple):
    """The shared fit that serves one window."""

    window: int
    """The place of the window that it was made on, or -1 if there were too few cases."""
    arrays: Arrays
    changes: Arrays
    """The variables that are otherwise for the window that it serves."""


SharedFits = dict[int, SharedFit]
"""By the place of the window that each serves."""


class Stages:
    """The two stages of one fit. Results are along `WINDOW`."""

    def __init__(
        self, settings: Settings, layout: Layout, schedule: Schedule, ensemble: Ensemble
    ) -> None:
        self._layout, self._ensemble = layout, ensemble
        self._series = [dim for dim in ensemble.sizes if dim not in (*layout.core, *layout.sites)]
        self._tasks = _Tasks(settings, schedule, len(self._series), len(ensemble.member_dims))
        self._stored = settings.stored()

    def shared(
        self, inputs: Mapping[str, xr.Variable], batches: Iterable[Integers]
    ) -> tuple[xr.Variable, dict[str, xr.Variable]]:
        """The `SharedFits` of each series, and the model's variables that they hold.

        ``batches`` has the windows of each task. Those that have one shared fit belong together.
        """
        ranks = site_ranks(self._ensemble.coords, self._layout.sites)
        outputs: dict[str, Output] = {"survey": ({}, object)}
        surveys = self._map(self._tasks.survey, {**inputs, "rank": ranks}, outputs)["survey"]
        survey = merge_objects(Survey.merged, surveys, list(self._layout.sites))
        parts = [map_objects(functools.partial(self._tasks.fit_shared, w), survey) for w in batches]
        fits = map_objects(_united, *parts)
        outputs = self._outputs(is_local=False)
        task = functools.partial(self._tasks.unpack, outputs)
        return fits, map_named(task, {"fits": fits}, outputs=outputs)

    def local(self, inputs: Mapping[str, xr.Variable], fits: xr.Variable) -> dict[str, xr.Variable]:
        """The model's other variables."""
        if not (outputs := self._outputs(is_local=True)):
            return {}
        task = functools.partial(self._tasks.fit_local, outputs)
        results = self._map(task, {**inputs, "fits": fits}, outputs)
        sites = list(self._layout.sites)
        return {
            name: v if self._stored[name].by_site else v.sum(sites).astype(v.dtype)
            for name, v in results.items()
        }

    def _map(
        self, task: Any, inputs: Mapping[str, xr.Variable], outputs: Mapping[str, Output]
    ) -> dict[str, xr.Variable]:
        inputs, ensemble = dict(inputs), self._ensemble
        order = [*self._series, *self._layout.sites]
        inputs["has_fill_value"] = inputs["has_fill_value"].transpose(*order, ...)
        if (lead := ensemble.roles.dim_of(ensemble.roles.lead)) in self._series:
            inputs["lead_position"] = xr.Variable([lead], np.arange(ensemble.sizes[lead]))
        own = gathering.own_dims(ensemble)
        return map_named(task, inputs, core=self._layout.core, own=own, outputs=outputs)

    def _outputs(self, is_local: bool) -> dict[str, Output]:
        def sizes(stored: Stored) -> dict[Hashable, int]:
            own = self._layout.sizes_of(dataclasses.replace(stored, by_site=False))
            return {WINDOW: self._tasks.schedule.n_windows, **own}

        return {
            name: (sizes(stored), stored.dtype)
            for name, stored in self._stored.items()
            if (stored.by_site or stored.adds_up) == is_local
        }


def _united(*parts: SharedFits) -> SharedFits:
    return {window: fit for part in parts for window, fit in part.items()}


@dataclass(frozen=True)
class _Tasks:
    """What dask runs. The arrays of a chunk are over the series, the sites, time and lead."""

    settings: Settings
    schedule: Schedule
    n_series_axes: int
    n_member_axes: int

    @property
    def _sampling(self) -> Sampling:
        assert self.settings.estimator.sampling is not None
        return self.settings.estimator.sampling

    def survey(self, arrays: Mapping[str, Any]) -> Arrays:
        """The survey of each series, at every site of the chunk."""
        shape = arrays["has_fill_value"].shape[:-2]
        series, sites = shape[: self.n_series_axes], shape[self.n_series_axes :]
        surveys, estimator = np.empty(series, object), self.settings.estimator
        for place, block in self._blocks(arrays):
            counted, flags = estimator.counts(block.cases), estimator.flags(block.cases)
            block = dataclasses.replace(block, cases=dataclasses.replace(block.cases, flags=flags))
            surveys[place] = Survey.of(block, counted, arrays["rank"].ravel(), self._sampling)
        return {"survey": np.broadcast_to(surveys.reshape(series + (1,) * len(sites)), shape)}

    def fit_shared(self, windows: Integers, survey: Survey) -> SharedFits:
        """The shared fits of some windows."""
        estimator = self.settings.estimator

        @functools.cache
        def fitted(window: int) -> Arrays:
            sample = survey.sample(window, self._sampling)
            return estimator.fit_window(gathering.with_transform(sample, self.settings))

        fits = {}
        for window in windows.tolist():
            base, n_cases = self.schedule.shared_window(window), survey.n_cases[window]
            if survey.n_cases[base] < max(
                n_cases / _MOST_GROWTH, _LEAST_TO_SERVE, estimator.min_cases
            ):
                base = window
            own: Arrays = {"n_cases": round(n_cases)}
            own |= zip(OBSERVED_RANGE, (survey.least[window], survey.greatest[window]), strict=True)
            arrays: Arrays = {"status": Status.TOO_FEW_CASES}
            if n_cases < estimator.min_cases:
                base = -1
            else:
                arrays = fitted(base)
            if base not in (-1, window) and n_cases:
                block = survey.block(np.array([base, window]), self._sampling)
                cases = gathering.with_transform(block.cases, self.settings)
                own |= estimator.refit_shared(arrays, dataclasses.replace(block, cases=cases))
            fits[window] = SharedFit(
                base, arrays, own | {"status": arrays["status"] | survey.flags[window]}
            )
        return fits

    def unpack(self, outputs: Mapping[str, Output], arrays: Mapping[str, Any]) -> Arrays:
        """The variables of the shared fits."""
        results = _unfitted(arrays["fits"].shape, outputs)
        for place, fits in np.ndenumerate(arrays["fits"]):
            for window, fit in fits.items():
                values = fit.arrays | fit.changes
                for name in outputs.keys() & values:
                    room = results[name][(*place, window, ...)]
                    room[...] = _shaped(values[name], room.shape)
        return results

    def fit_local(self, outputs: Mapping[str, Output], arrays: Mapping[str, Any]) -> Arrays:
        """The variables of the chunk's sites."""
        shape, stored = arrays["has_fill_value"].shape[:-2], self.settings.stored()
        series, n_sites = shape[: self.n_series_axes], math.prod(shape[self.n_series_axes :])
        results = _unfitted((*series, n_sites), outputs)
        for place, block in self._blocks(arrays):
            fits = arrays["fits"][place].item()
            for sites, cases in block.cases.in_batches_of_sites(axis=3):
                cases = gathering.with_transform(cases, self.settings)
                for window, fitted in self._local_fits(
                    dataclasses.replace(block, cases=cases), fits
                ):
                    for name, value in fitted.items():
                        room = results[name][(*place, sites, window)]
                        by_site = np.moveaxis(value, 1, 0) if stored[name].by_lead else value
                        room[...] = _shaped(by_site, room.shape)
        return {name: a.reshape(shape + a.shape[len(series) + 1 :]) for name, a in results.items()}

    def _local_fits(self, block: Block, fits: SharedFits) -> Iterator[tuple[int, Arrays]]:
        estimator = self.settings.estimator
        if estimator.stored()["n_cases"].adds_up:  # It is due even where there are too few.
            for window in (window for window, fit in fits.items() if fit.window < 0):
                counted = estimator.counts(block.cases)[0] & block.rows_of(window)
                yield window, {"n_cases": counted.sum(axis=(0, 1))}
        for base in sorted({fit.window for fit in fits.values()} - {-1}):
            windows = [window for window in sorted(fits) if fits[window].window == base]
            local = estimator.fit_local(
                fits[windows[0]].arrays, block.of_windows(np.array([base, *windows]))
            )
            yield from zip(windows, local, strict=True)

    def _blocks(self, arrays: Mapping[str, Any]) -> Iterator[tuple[tuple[int, ...], Block]]:
        """Each series as a block, whose windows come in the order of their places."""
        cases = gathering.cases_from(self.settings, arrays, self.n_member_axes)
        cases, schedule = gathering.with_observations(self.settings, cases, arrays), self.schedule
        leads = np.broadcast_to(arrays.get("lead_position", 0), cases.shape)
        for place, own in gathering.by_series(cases, self.n_series_axes):
            ranges = schedule.ranges(min(leads[place].flat[0], schedule.n_leads - 1))
            by_place = np.argsort(ranges.slot)
            start, stop = ranges.start[by_place], ranges.stop[by_place]
            yield (
                place,
                Block(
                    cases=own.as_one_series(),
                    order=ranges.order,
                    start=start,
                    stop=stop,
                    rows_per_time=schedule.rows_per_time,
                ),
            )


def _unfitted(shape: tuple[int, ...], outputs: Mapping[str, Output]) -> Arrays:
    """Room for the results."""
    return {name: blank((*shape, *own.values()), kind) for name, (own, kind) in outputs.items()}


def _shaped(value: Any, shape: tuple[int, ...]) -> Any:
    """An estimator gives a lead axis even where the model has none."""
    return np.reshape(value, shape) if np.size(value) == math.prod(shape) else value
