"""Find, in a model, the fit that serves each case of an ensemble."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xemos.arguments import listing
from xemos.blocks import renamed
from xemos.fitting.model import WINDOW
from xemos.fitting.settings import Settings
from xemos.fitting.weights import cases_of
from xemos.inputs import times
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import Positions, find_labels, find_values, require_unique, take
from xemos.inputs.matching import match_cases
from xemos.inputs.roles import Roles
from xemos.methods.base import Stored
from xemos.numeric.status import Status
from xemos.training.schedule import RUN_HOUR
from xemos.training.windows import Moving, Window, hour_groups
from xemos.warning import warn

_OWNER = "the model"


def fill_value(name: str) -> float:
    """What stands in a model's variable where the model has no fit."""
    return Status.NO_COEFFICIENTS if name == "status" else np.nan


class Lookup:
    """A model, checked against its settings, with its windows along one dimension."""

    def __init__(self, model: xr.Dataset, settings: Settings) -> None:
        self.settings = settings
        self.stored = {name: one for name, one in settings.stored().items() if one.predicts}
        if lacking := [name for name in self.stored if name not in model.variables]:
            raise ValueError(
                f"The model lacks {lacking}. Pass the whole Dataset that fit returned."
            )
        self.own_dims = list(dict.fromkeys(dim for one in self.stored.values() for dim in one.dims))
        self._window_names = _window_names(model, settings.window)
        model = model[list(self.stored)]
        if scalars := [name for name in self._window_names if not model.variables[name].ndim]:
            model = model.expand_dims(scalars)
        for dim in settings.estimator.separable_dims:
            if dim in model.coords and not model[dim].ndim:
                whole = model[[name for name, one in self.stored.items() if dim in one.dims]]
                model = model.drop_vars(dim).assign(whole.expand_dims(dim))
        self.model = model
        self._window_dims = [self.model[name].dims[0] for name in self._window_names]
        for name, stored in self.stored.items():
            self._require_whole(name, stored)

    def _require_whole(self, name: str, stored: Stored) -> None:
        array = self.model.variables[name]
        sizes = {d: n for d, n in stored.sizes.items() if d not in stored.labels}
        is_whole = set(stored.dims) <= set(array.dims) and sizes.items() <= array.sizes.items()
        if array.dtype.kind not in "fiub" or not is_whole:
            raise ValueError(
                f"The model is damaged: {name!r} must be numbers over {stored.sizes}, but is "
                f"{array.dtype} over {dict(array.sizes)}."
            )
        for dim, wanted in stored.labels.items():
            require_unique(self.model, [dim], _OWNER)
            labels, may_lack = self.labels(dim), dim in self.settings.estimator.separable_dims
            if set(labels) - set(wanted) or (set(wanted) - set(labels) and not may_lack):
                raise ValueError(
                    f"The model's settings call for the {dim.replace('_', ' ')}s {list(wanted)}, "
                    f"but it holds {labels}. Was it cut or relabelled?"
                )

    def labels(self, dim: str) -> list[str]:
        """The labels that the model holds along one of its own dimensions."""
        return [str(label) for label in self.model[dim].values]

    def dims_of(self, name: str) -> list[Hashable]:
        """A variable's own dimensions in `on_cases`, under names that the data do not use."""
        return [f"xemos_{dim}" for dim in self.stored[name].dims]

    def windows_for(self, ensemble: Ensemble, wanted: Any, max_age: Any) -> Positions:
        """For each run, the position of its window; -1 if it has none, or is not ``wanted``."""
        window, model = self.settings.window, self.model
        if max_age is not None and not isinstance(window, Moving):
            raise ValueError(
                f"max_age is for Rolling and Expanding windows, but the model's is {window}."
            )
        if window is None:
            return np.where(wanted, 0, -1)
        time = ensemble.ds[ensemble.roles.require("time", f"A model with the window {window}")]
        require_unique(model, self._window_names, _OWNER)
        fitted = model[self._window_names[0]]
        if isinstance(window, Moving):
            age = window.max_age if max_age is None else times.duration(max_age, "max_age")
            pools_hours = self.settings.estimator.pools_hours
            found = _newest(time, fitted, age, pools_hours)
            same_hour = "" if pools_hours else "from the same hour of the day, "
            rule = f" They must be {same_hour}not later, and within max_age."
        else:
            found, rule = find_labels(window.label_of(time), fitted.values), ""
        if RUN_HOUR in self._window_names:
            hours = model[RUN_HOUR].values
            hour = find_labels(times.hour_of_day(times.instants(time)), hours)
            found = np.where((found < 0) | (hour < 0), -1, found * hours.size + hour)
            if (hour[wanted] < 0).any():
                cure = f"sel({RUN_HOUR}={hours[0]}, drop=True)"
                warn(
                    f"The model was fitted on runs at the hours {hours.tolist()}, so forecasts "
                    "from other hours are NaN. To use one hour's fit for all, pass "
                    f"model.{cure if hours.size > 1 else f'drop_vars({RUN_HOUR!r})'}."
                )
                return np.where(wanted, found, -1)
        if (found[wanted] < 0).all():
            warn(
                f"The model, with {window}, has no coefficients for any of the times "
                f"{listing(times.as_dates(time)[wanted], 2)}: "
                f"it has {listing(fitted.values, 2)}.{rule}"
            )
        return np.where(wanted, found, -1)

    def on_cases(self, ensemble: Ensemble) -> dict[str, xr.Variable]:
        """The variables along `WINDOW`, and otherwise on the ensemble's dimensions and labels."""
        layouts = {name: (one.by_lead, one.by_site) for name, one in self.stored.items()}
        matches = {
            layout: self._match(ensemble, [n for n in layouts if layouts[n] == layout], layout)
            for layout in dict.fromkeys([layouts["status"], *layouts.values()])
        }
        variables = {}
        for name, stored in self.stored.items():
            variable = self._along_windows(self.model.variables[name])
            if ensemble.given.chunks is not None:  # Else it is spread over all times at once.
                variable = variable.chunk()
            for dim, wanted in stored.labels.items():
                if (held := self.labels(dim)) != list(wanted):
                    found = find_labels(np.array(wanted, object), np.array(held, object))
                    variable = take(variable, dim, found, dim, fill_value(name))
            variable = renamed(variable, dict(zip(stored.dims, self.dims_of(name), strict=True)))
            variables[name] = matches[layouts[name]](variable, fill_value(name))
        return variables

    def _match(self, ensemble: Ensemble, names: Sequence[str], layout: tuple[bool, bool]) -> Any:
        """How to lay the variables with one layout on the cases."""
        source: xr.Dataset = self.model[list(names)]
        roles, status = Roles(self.model), self.stored["status"]
        pooled = [name for name in self.model.coords if str(name) in self.settings.pool]
        pooled += [dim for dim in self.model.dims if str(dim) in self.settings.pool]
        is_lead = {roles.lead, roles.dim_of(roles.lead)}
        unused = [name for name in pooled if not layout[name not in is_lead]]
        if any(name not in is_lead for name in unused):  # With a site go its other labels.
            unused += [
                name for name in source.coords if not source[name].ndim and name not in is_lead
            ]
        unused += [roles.lead] if is_lead & set(unused) else []
        skip = [*self._window_dims, *self._window_names, *self.own_dims, *unused]
        # Where all cases share the fit, the method itself provides for a site that is new to it.
        is_fit = layout == (status.by_lead, status.by_site)
        cases = cases_of(ensemble)
        if other := _other_selection(source, cases, skip):
            if is_fit:
                warn(f"The model has no coefficients for {other}, so those forecasts are NaN.")
            return functools.partial(_unmatched, [dim for dim in source.dims if dim not in skip])
        stations = [dim for dim in roles.site if dim in source.dims]
        is_grid = sum(dim in ensemble.sizes for dim in ensemble.roles.site) > 1
        all_are_new = not is_fit and is_grid and len(stations) == 1
        source = source.isel({stations[0]: 0}, drop=True) if all_are_new else source
        match = match_cases(source, cases, _OWNER, absent="allow", skip=skip, allow_disjoint=True)
        if all_are_new:
            return lambda variable, fill: match.lay(_unmatched(stations, variable, fill), fill)
        for axis in match.axes if is_fit else ():
            if (axis.found < 0).any():
                warn(
                    f"The model has no coefficients for {axis.lacking(cases)}, so those forecasts "
                    "are NaN."
                )
        foreign = [dim for dim in match.other_dims if dim not in skip]
        if not foreign:
            return match.lay
        if is_fit or any(dim not in pooled or dim in is_lead for dim in foreign):
            raise ValueError(
                f"The model has the dimension {foreign[0]!r}, which the data, over "
                f"{list(ensemble.sizes)}, lack. Rename one to match the other, or choose with "
                f"model.sel({foreign[0]}=...)."
            )
        warn(
            f"The model knows sites along {foreign[0]!r}, which the data, over "
            f"{list(ensemble.sizes)}, lack, so it takes every site as a new one. If they are the "
            "same sites, rename one dimension to match the other."
        )
        return lambda variable, fill: match.lay(_unmatched(foreign, variable, fill), fill)

    def _along_windows(self, variable: xr.Variable) -> xr.Variable:
        sizes = {dim: self.model.sizes[dim] for dim in self._window_dims}
        variable = (
            variable.set_dims({**sizes, **variable.sizes})
            if set(sizes) - set(variable.dims)
            else variable
        )
        if variable.dims[: len(sizes)] != tuple(sizes):
            variable = variable.transpose(*sizes, ...)
        dims, shape = variable.dims[len(sizes) :], variable.shape[len(sizes) :]
        data = variable.data
        if len(sizes) != 1:
            data = data.reshape(math.prod(sizes.values()), *shape) if sizes else data[None]
        return xr.Variable((WINDOW, *dims), data)


def _other_selection(source: xr.Dataset, cases: xr.Dataset, skip: Sequence[Hashable]) -> str | None:
    """The one site or lead that the cases were selected at, if the model is for another one."""
    roles = Roles(source)
    for name in (roles.lead, *roles.site):
        if name not in skip and name in source.coords and name in cases.coords:
            ours, theirs = cases[name], source[name]
            is_label = name == roles.lead or ours.dtype.kind in "OUS"
            if is_label and ours.ndim == theirs.ndim == 0 and find_values(ours, theirs)[0] < 0:
                return f"{name!r} {listing(np.ravel(ours.values))}"
    return None


def _unmatched(dims: Sequence[Hashable], variable: xr.Variable, fill: float) -> xr.Variable:
    """The variable without these dimensions, and with nothing but ``fill`` in it."""
    rest = variable.isel(dict.fromkeys(dims, 0), missing_dims="ignore")
    return xr.full_like(rest, float(fill), float)


def _window_names(model: xr.Dataset, window: Window | None) -> list[Hashable]:
    """The coordinates that label the windows. Format 1 has no hours, and so serves them all."""
    if window is None:
        return []
    name = Roles(model).time if isinstance(window, Moving) else window.dim
    if name not in model.coords:
        raise ValueError(f"The model's window is {window}, but it has no coordinate for that.")
    has_hours = RUN_HOUR in model.coords and not isinstance(window, Moving)
    return [name, RUN_HOUR] if has_hours else [name]


def _newest(
    time: xr.DataArray, fitted: xr.DataArray, max_age: int | None, pools_hours: bool
) -> Positions:
    """The latest fitted time, at or before each time, from its own hour unless these are pooled."""
    times.require_same_calendar(("the data", time), (_OWNER, fitted))
    wanted, available = times.instants(time), times.instants(fitted)
    found = np.full(wanted.size, -1)
    wanted_hours, hours = hour_groups(wanted, pools_hours), hour_groups(available, pools_hours)
    for hour in np.unique(hours):
        pool = np.flatnonzero(hours == hour)
        pool = pool[np.argsort(available[pool])]
        count = np.searchsorted(available[pool], wanted, "right")
        latest = pool[count - 1]
        fits = (wanted_hours == hour) & (count > 0)
        if max_age is not None:
            fits &= available[latest] >= wanted - max_age
        found[fits] = latest[fits]
    return found
