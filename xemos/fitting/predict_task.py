"""Predict one block of NumPy arrays. This is the task that dask runs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.fitting import gathering, holding
from xemos.fitting.by_window import UNFITTED, ByWindow, with_fit_status
from xemos.fitting.settings import OBSERVED_RANGE, Settings
from xemos.methods.base import Arrays, Parameters
from xemos.methods.cases import Cases
from xemos.numeric.status import STATUS_DTYPE, Status, flag

FITTED = "fitted:"
"""The prefix of the model's arrays among a task's inputs."""

_VALUES = ("location", "scale", "quantiles", "members")
_READ_AFTERWARDS = ("lower_bound", "upper_bound", "least_member", "greatest_member")


@dataclasses.dataclass(frozen=True)
class PredictTask:
    """Called with arrays that broadcast against each other, but for the axes that are their own."""

    settings: Settings
    n_member_axes: int
    shapes: Mapping[str, tuple[int, ...]]
    """The lengths of each result's own axes. The status, which has none, is not listed."""
    by_window: ByWindow | None

    @np.errstate(all="ignore")
    def __call__(self, arrays: Mapping[str, Any]) -> Arrays:
        settings = self.settings
        cases = gathering.cases_from(settings, arrays, self.n_member_axes)
        if "observed" in arrays:  # They serve as history, and their flags are not this run's.
            observed = gathering.with_observations(settings, cases, arrays).observed
            cases = dataclasses.replace(cases, observed=gathering.to_power(observed, settings))
        fitted = {n.removeprefix(FITTED): a for n, a in arrays.items() if n.startswith(FITTED)}
        # Joining models leaves gaps, in which even the status is NaN.
        status = np.where(np.isnan(fitted["status"]), Status.NO_COEFFICIENTS, fitted["status"])
        fitted["status"] = status.astype(STATUS_DTYPE)

        shapes = dict(self.shapes)
        if "members" in shapes:  # An estimator has them along one axis.
            shapes["members"] = cases.members.shape[-1:]
        if self.by_window is None:
            raw = {name: fitted.pop(name) for name in OBSERVED_RANGE if name in fitted}
            raw |= settings.estimator.predict(cases, fitted)
            raw = with_fit_status(settings, raw, fitted["status"])
        else:
            raw = self.by_window.predict(settings, cases, fitted, shapes)
            at_wanted = functools.partial(self.by_window.at_wanted, axis=len(cases.shape) - 2)
            arrays = {n: at_wanted(a) for n, a in arrays.items() if n in _READ_AFTERWARDS}
            cases = cases.map(at_wanted)

        results = {n: _writable(raw[n], cases.shape + own, np.float64) for n, own in shapes.items()}
        results["status"] = _writable(raw["status"] | cases.flags, cases.shape, STATUS_DTYPE)
        bounds = gathering.usable_bounds(arrays) if "lower_bound" in arrays else None
        _to_original_units(settings, results, bounds)
        _account_for_gaps(results, cases, bounds)
        if settings.estimator.safeguards:
            observed = [raw[name] for name in OBSERVED_RANGE]
            members = [arrays["least_member"], arrays["greatest_member"]]
            if settings.estimator.transform:
                members = [end ** (1 / settings.power) for end in members]
            held = holding.hold(settings, results, observed, members, bounds)
            results["status"] |= flag(held, Status.HELD)
        return {n: a.reshape(cases.shape + self.shapes.get(n, ())) for n, a in results.items()}


def _writable(array: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    return np.array(np.broadcast_to(array, shape), dtype, order="C")


def _to_original_units(settings: Settings, results: Arrays, bounds: Any) -> None:
    """Members and quantiles are transformed back. Parameters stay on the transformed scale."""
    if isinstance(settings.estimator.issues, Parameters):
        return
    values = results["quantiles" if "quantiles" in results else "members"]
    if settings.estimator.transform:
        values[...] = np.maximum(values, 0.0) ** (1 / settings.power)
    if bounds is not None:
        np.clip(values, *(bound[..., None] for bound in bounds), out=values)


def _account_for_gaps(results: Arrays, cases: Cases, bounds: Any) -> None:
    """Make each forecast either whole or NaN, and give every NaN a reason in the status."""
    values, status = [results[name] for name in _VALUES if name in results], results["status"]
    usable = functools.reduce(np.logical_and, map(np.isfinite, values))
    inputs = list(cases.terms.values())
    if bounds is not None:
        inputs += bounds
        known = ~(np.isnan(bounds[0]) | np.isnan(bounds[1]))
        usable = usable & np.reshape(known, known.shape + (1,) * (usable.ndim - status.ndim))
    if usable.all():
        return
    for array in values:
        array[~usable] = np.nan
    absent = ~usable.reshape(*status.shape, -1).any(axis=-1)
    missing = np.zeros(status.shape, bool)
    for array in inputs:
        missing |= np.isnan(array)
    if cases.members is not None:
        missing = missing | np.isnan(cases.members).all(axis=-1)
    status |= flag(absent & missing, Status.MISSING_PREDICTOR)
    is_explained = status & (UNFITTED | Status.MISSING_PREDICTOR) != 0
    status |= flag(absent & ~is_explained, Status.NOT_CONVERGED)
