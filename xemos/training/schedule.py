"""Lay an ensemble's times out into the windows that a fit needs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.inputs import leads, times
from xemos.inputs.labels import coordinates_over, find_labels, listing
from xemos.inputs.roles import Roles
from xemos.training.windows import Calendar, Integers, Moving, Ranges, Seasons, all_rows

RUN_HOUR = "run_hour"
"""The coordinate of a `Calendar` or `Seasons` model that says which runs it serves."""


@dataclass(frozen=True)
class Schedule:
    """The windows of a fit."""

    ranges: Callable[[int], Ranges]
    """The windows of the series at a given position along the lead."""
    sizes: dict[Hashable, int]
    """The model's dimensions that number the windows."""
    coords: xr.Coordinates
    n_leads: int = 1
    """The number of leads that have windows of their own."""
    rows_per_time: int = 1
    targets: Integers | None = None
    """The time that each moving window is for. Those that only a shared fit needs come last."""
    shared: Integers | None = None
    """For each of the model's windows, the place of the one whose shared fit it builds on."""

    @property
    def n_windows(self) -> int:
        """The number of the model's windows."""
        return math.prod(self.sizes.values())

    def shared_window(self, window: int) -> int:
        """The place of the window whose shared fit this one builds on."""
        return window if self.shared is None else int(self.shared[window])

    def batches(self, size: int | None) -> list[Integers]:
        """The places of the model's windows, in groups with so many shared fits, or in one."""
        shared = np.arange(self.n_windows) if self.shared is None else self.shared
        group = np.unique(shared, return_inverse=True)[1] // (size or self.n_windows)
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]

    def most_times(self) -> int:
        """The number of times in the fullest window."""
        windows = [self.ranges(lead) for lead in range(self.n_leads)]
        if self.rows_per_time == 1:
            return max(int((ranges.stop - ranges.start).max()) for ranges in windows)
        order, starts, stops, _ = windows[0]
        time = order // self.rows_per_time
        return max(np.unique(time[a:b]).size for a, b in zip(starts, stops, strict=True))


def with_time_dimension(ds: xr.Dataset) -> xr.Dataset:
    """``ds`` with a scalar initialisation time made a dimension of length one."""
    time = Roles(ds).time
    is_scalar = time in ds.variables and not ds.variables[time].ndim
    return ds.expand_dims([time]) if is_scalar else ds


def target_times(ds: xr.Dataset, at: Any) -> xr.Dataset:
    """The coordinates of the times to fit for. They need not be in ``ds``."""
    roles = Roles(ds)
    time = roles.require_dates("A rolling or expanding window")
    scalars = [name for name, variable in ds.variables.items() if not variable.ndim]
    frame = coordinates_over(ds, time.dims, without=scalars).to_dataset()
    if at is not None:
        try:
            frame = frame.isel({time.dims[0]: times.select_times(time, at, "at")})
        except times.TimeNotFoundError as error:
            frame = _frame_of(_dates_outside(at, error), time)
            times.require_same_calendar(("at", frame[time.name]), ("the data", time))
    return frame


def refit_times(
    ds: xr.Dataset, window: Moving, at: Any, early_refits: float, pools_hours: bool
) -> xr.Dataset:
    """The coordinates of the fits that serve the `target_times`."""
    frame, time = target_times(ds, at), ds[Roles(ds).time]
    if window.every == 1:
        return frame
    first_run = int(times.instants(time).min())
    refits = window.refit_times(
        times.instants(frame[time.name]), first_run, early_refits, pools_hours
    )
    dates = times.from_instants(np.unique(refits), time)
    return _frame_of(dates.astype(time.dtype) if time.dtype.kind == "M" else dates, time)


def _dates_outside(at: Any, error: Exception) -> Any:
    values = np.ravel(at)
    try:
        if values.dtype.kind in "US" or isinstance(values[0], str):
            values = pd.to_datetime(values).to_numpy()
        return times.as_dates(xr.DataArray(values, name="at")).unique()
    except ValueError:
        raise error from None


def _frame_of(dates: Any, like: xr.DataArray) -> xr.Dataset:
    return xr.Dataset(coords={like.name: (like.dims, dates, like.attrs)})


def runs_in_windows(roles: Roles, window: Moving, wanted: Integers, pools_hours: bool) -> Integers:
    """The positions of the runs that are in the window of one of the wanted times."""
    issued = times.instants(roles.ds[roles.time])
    depth = np.zeros(issued.size, np.int64)
    for known in _known_times(roles).T:
        order, start, stop, _ = window.ranges(issued, known, wanted, pools_hours)
        steps = np.bincount(start, minlength=order.size + 1) - np.bincount(
            stop, minlength=order.size + 1
        )
        depth[order] += np.cumsum(steps)[:-1]
    return np.flatnonzero(depth)


def with_earlier_runs(time: xr.DataArray, chosen: Integers, reach: int) -> Integers:
    """The positions of the chosen runs, and of those issued within ``reach`` before one of them."""
    if not reach or not chosen.size:
        return chosen
    issued = times.instants(time)
    wanted = np.sort(issued[chosen])
    following = np.searchsorted(wanted, issued)
    gap = wanted[np.minimum(following, wanted.size - 1)] - issued
    return np.flatnonzero((gap >= 0) & (gap <= reach))


def as_indexer(positions: Integers) -> Any:
    """A slice where the positions allow one, since dask then needs no task to gather them."""
    is_run = positions.size and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def moving_schedule(
    roles: Roles,
    window: Moving,
    pools_leads: bool,
    targets: xr.Dataset,
    pools_hours: bool,
    renewals: Integers | None = None,
) -> Schedule:
    """One window for each target time, and for each lead unless they are pooled.

    ``renewals`` has the time of each target's shared fit, if that is not the target itself.
    """
    issued, known = times.instants(roles.ds[roles.time]), _known_times(roles)
    wanted, n_leads = times.instants(targets[roles.time]), known.shape[1]
    shared = None
    if renewals is not None:
        wanted = np.append(wanted, np.setdiff1d(renewals, wanted))
        shared = find_labels(renewals, wanted)
    if pools_leads:
        issued, known = np.repeat(issued, n_leads), known.reshape(-1, 1)
    return Schedule(
        functools.partial(_moving, window, issued, known, wanted, pools_hours),
        dict(targets.sizes),
        targets.coords,
        n_leads=1 if pools_leads else n_leads,
        rows_per_time=n_leads if pools_leads else 1,
        targets=wanted,
        shared=shared,
    )


def fixed_schedule(roles: Roles, window: Calendar | Seasons | None) -> Schedule:
    """Windows that are the same for every lead: all cases, days of the year, or seasons."""
    if window is None:
        rows = all_rows(roles.ds.sizes.get(roles.dim_of(roles.time), 1))
        return Schedule(functools.partial(_fixed, rows), {}, xr.Coordinates())
    time = roles.ds[roles.require("time", f"The window {window}")]
    hours, numbers = np.unique(times.hour_of_day(times.instants(time)), return_inverse=True)
    parts, n_rows = [], 0
    for number in range(hours.size):
        runs = np.flatnonzero(numbers == number)
        order, start, stop, slot = window.ranges(time[runs])
        parts.append(Ranges(runs[order], start + n_rows, stop + n_rows, slot * hours.size + number))
        n_rows += order.size
    ranges = Ranges._make(map(np.concatenate, zip(*parts, strict=True)))
    hour = xr.Variable(RUN_HOUR, hours, {"long_name": "hour of the day of the runs"}).squeeze()
    coords = xr.Coordinates({window.dim: window.labels, RUN_HOUR: hour})
    sizes = {window.dim: window.labels.size, **hour.sizes}
    return Schedule(functools.partial(_fixed, ranges), sizes, coords)


def leads_of(roles: Roles) -> xr.Variable:
    """The leads in microseconds. Without a lead, a case is valid when it is issued."""
    if roles.lead is None:
        roles.refuse_hidden_lead("Finding valid times")
        return xr.Variable((), 0)
    lead = roles.ds[roles.lead]
    lengths = times.lead_lengths(lead)
    if (lengths < 0).any():
        raise ValueError(f"A lead cannot be negative, but got {listing(lead.values[lengths < 0])}.")
    return xr.Variable(lead.dims, lengths)


def _known_times(roles: Roles) -> Integers:
    """By time and lead, when the observation became known."""
    known, time = leads.known_times(roles), roles.dim_of(roles.time)
    if not leads.is_calendar_lead(roles):
        leads_of(roles)  # Refuses a negative lead, whose own observation would count as known.
    return known.transpose(time, ...).values.reshape(known.sizes[time], -1)


def _moving(
    window: Moving,
    issued: Integers,
    known: Integers,
    targets: Integers,
    pools_hours: bool,
    lead: int,
) -> Ranges:
    return window.ranges(issued, known[:, lead], targets, pools_hours)


def _fixed(ranges: Ranges, _lead: int) -> Ranges:
    return ranges
