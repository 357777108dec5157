"""Fit one block of NumPy arrays. This is the task that dask runs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.fitting import gathering, holding
from xemos.fitting.settings import OBSERVED_RANGE, Settings
from xemos.methods.cases import Block, Cases, Clock
from xemos.training.schedule import Schedule


@dataclasses.dataclass(frozen=True)
class FitTask:
    """Called with arrays over the series' axes, then time, lead, and the other pooled axes."""

    settings: Settings
    schedule: Schedule
    windows: range
    """The places in the model of the windows to fit."""
    n_site_axes: int
    n_member_axes: int
    lead_axis: int | None
    """The series' axis along which the windows or the clock differ."""
    shapes: Mapping[str, tuple[int, ...]]
    """Of each result, after the series' axes."""
    most_times: int
    days: Any
    """The day of each run, or None."""

    def __call__(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        cases = gathering.cases_from(self.settings, arrays, self.n_member_axes)
        cases = gathering.with_observations(self.settings, cases, arrays)
        series = cases.shape[: len(cases.shape) - self.n_site_axes - 2]
        if self.lead_axis is None:
            parts = [self._fit(cases, 0)]
        else:
            leads = enumerate(np.ravel(arrays["lead_position"]).tolist())
            parts = [self._fit(cases.along(self.lead_axis, slice(k, k + 1)), at) for k, at in leads]
        return {
            name: (
                parts[0][name]
                if len(parts) == 1
                else np.concatenate([part[name] for part in parts], self.lead_axis)
            ).reshape(series + shape)
            for name, shape in self.shapes.items()
        }

    def _fit(self, cases: Cases, lead: int) -> dict[str, Any]:
        series = cases.shape[: len(cases.shape) - self.n_site_axes - 2]
        ranges = self.schedule.ranges(min(lead, self.schedule.n_leads - 1))
        mine = (ranges.slot >= self.windows.start) & (ranges.slot < self.windows.stop)
        slot, targets = ranges.slot[mine], self.schedule.targets
        block = Block(
            cases=_with_four_axes(cases, len(series)),
            order=ranges.order,
            start=ranges.start[mine],
            stop=ranges.stop[mine],
            rows_per_time=self.schedule.rows_per_time,
            targets=None if targets is None else targets[slot],
            most_times=self.most_times,
            days=self.days,
        )
        estimator, results = self.settings.estimator, {}
        if estimator.safeguards:
            results = dict(zip(OBSERVED_RANGE, holding.observed_range(block), strict=True))
        block = dataclasses.replace(
            block, cases=gathering.with_transform(block.cases, self.settings)
        )
        results |= estimator.fit(block)
        places = slice(None) if (np.diff(slot) > 0).all() else np.argsort(slot)
        return {
            name: np.asarray(results[name], stored.dtype)[:, places].reshape(*series, -1)
            for name, stored in self.settings.stored().items()
        }


def _with_four_axes(cases: Cases, n_series_axes: int) -> Cases:
    n_axes, own = len(cases.shape), cases.shape[n_series_axes:]
    shape = math.prod(cases.shape[:n_series_axes]), *own[:2], math.prod(own[2:])
    clock = cases.clock and Clock._make(
        array.reshape(1, *array.shape[n_series_axes:][:2], 1) for array in cases.clock
    )
    cases = cases.map(lambda array: array.reshape(shape + array.shape[n_axes:]))
    return dataclasses.replace(cases, clock=clock)
