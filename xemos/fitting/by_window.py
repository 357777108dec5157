"""Predict one fit at a time, for an estimator whose fits are too large to repeat for each case."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.fitting import gathering
from xemos.fitting.settings import OBSERVED_RANGE, Settings
from xemos.methods.base import Arrays, Stored
from xemos.methods.cases import Cases
from xemos.numeric.status import STATUS_DTYPE, Status

UNFITTED = Status.NO_COEFFICIENTS | Status.TOO_FEW_CASES


@dataclasses.dataclass(frozen=True)
class ByWindow:
    """The cases' axes are the series', the sites', time and lead.

    The first of a fitted array's own axes is that of the windows.
    """

    windows: Any
    """The window of each time, or -1."""
    order: Any
    """The positions of the times, from the earliest to the latest."""
    n_series_axes: int
    wanted: Any
    """The ascending positions of the times to forecast. The others are only their history."""

    def predict(
        self,
        settings: Settings,
        cases: Cases,
        fitted: Mapping[str, Any],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> Arrays:
        """The results that have these own shapes, with each wanted case's status and range."""
        stored, sites = settings.stored(), cases.shape[self.n_series_axes : -2]
        shapes = {**shapes, **{name: () for name in OBSERVED_RANGE if name in fitted}}
        shape = (*cases.shape[:-2], self.wanted.size, cases.shape[-1])
        results = {name: np.full(shape + own, np.nan) for name, own in shapes.items()}
        results["status"] = np.full(shape, Status.NO_COEFFICIENTS, STATUS_DTYPE)
        for place, own in gathering.by_series(cases, self.n_series_axes):
            by_site = functools.partial(gathering.time_lead_site, place, sites)
            shared = functools.partial(gathering.time_lead_site, place, (1,) * len(sites))
            fits = {n: (by_site if stored[n].by_site else shared)(a)[0] for n, a in fitted.items()}
            room = {name: by_site(result) for name, result in results.items()}
            is_staged = settings.estimator.sampling is not None
            for some, batch in own.in_batches_of_sites(2) if is_staged else [(slice(None), own)]:
                self._predict_series(
                    settings,
                    batch,
                    {n: a[:, some] if stored[n].by_site else a for n, a in fits.items()},
                    {name: result[:, :, some] for name, result in room.items()},
                )
        return results

    def at_wanted(self, array: Any, axis: int) -> Any:
        """One of a task's arrays, without the times that are only history."""
        is_done = array.shape[axis] in (1, self.wanted.size)
        return array if is_done else array.take(self.wanted, axis)

    def _predict_series(
        self, settings: Settings, cases: Cases, fits: Mapping[str, Any], results: Arrays
    ) -> None:
        """The ``fits`` are over (lead, site, window, ...). The ``results`` are filled in place."""
        stored, windows = settings.stored(), self.windows[self.order]
        if (np.diff(self.order) < 0).any():
            cases = cases.along(0, self.order)
        for window in np.unique(windows[windows >= 0]):
            fit = {name: array[:, :, window] for name, array in fits.items()}
            status, times = fit["status"], np.flatnonzero(windows == window)
            part = {name: fit[name] for name in OBSERVED_RANGE if name in fit}
            if stored["status"].dims or not (status & UNFITTED).all():
                given = {n: _as_stored(a, stored[n], cases.shape[1]) for n, a in fit.items()}
                given = {name: array for name, array in given.items() if name not in part}
                part |= settings.estimator.predict(cases.at_times(times), given)
            for name, value in with_fit_status(settings, part, status).items():
                results[name][np.searchsorted(self.wanted, self.order[times])] = value


def with_fit_status(settings: Settings, results: Arrays, status: Any) -> Arrays:
    """Add the fit's flags. If they have dimensions of their own, the estimator has done so."""
    own = 0 if settings.stored()["status"].dims else status
    return results | {"status": results.get("status", 0) | own}


def _as_stored(array: Any, stored: Stored, n_leads: int) -> Any:
    """From (lead, site, ...) to the axes that the estimator gave the array."""
    array = array if stored.by_site else array[:, 0]
    return np.broadcast_to(array, (n_leads, *array.shape[1:])) if stored.by_lead else array[0]
