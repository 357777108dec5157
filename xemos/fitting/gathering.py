"""The arrays that an estimator needs: gathered from an ensemble by name, and made into `Cases`."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xemos import numeric, predictors
from xemos.fitting import bounds
from xemos.fitting.outline import has_dates, places_of
from xemos.fitting.settings import Settings
from xemos.fitting.weights import REGIME
from xemos.inputs import leads, times
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.units import require_same_units
from xemos.methods.cases import Cases, Clock
from xemos.numeric.status import FILL_MAGNITUDE, Status, flag, without_fill_values

_TERM, _CLOCK = "term:", "clock:"


def predictors_for(settings: Settings, ensemble: Ensemble) -> predictors.Predictors:
    """The ensemble's predictors, with the meanings that the settings record."""
    return predictors.Predictors(
        ensemble, settings.delay, settings.own_variables, settings.power, settings.packing_noise
    )


def case_variables(settings: Settings, available: predictors.Predictors) -> dict[str, xr.Variable]:
    """What fitting and predicting both read. The first variable has all the cases' dimensions."""
    estimator, ensemble = settings.estimator, available.ensemble
    variables = {"has_fill_value": available.has_fill_value}
    renamed = _renamed_places(settings, ensemble)
    for name in estimator.predictors:
        if name in renamed:
            variables[_TERM + name] = renamed[name]
            continue
        if name in estimator.optional_predictors and name not in ensemble.ds.variables:
            variables[_TERM + name] = xr.Variable((), np.nan)
            continue
        variables |= {_TERM + label: term for label, term in available.terms([name]).items()}
    if estimator.needs_members:
        variables["members"] = ensemble.members
    if estimator.needs_clock:
        variables |= {_CLOCK + name: v for name, v in _clock(ensemble, settings.delay).items()}
    return variables


def _renamed_places(settings: Settings, ensemble: Ensemble) -> dict[str, xr.Variable]:
    """By the model's terms, those of the sites' coordinates that the data name otherwise."""
    ds, terms, found = ensemble.ds, settings.estimator.place_terms, {}
    for place, name in (places_of(ensemble) if terms else {}).items():
        if place in terms and terms[place] not in ds.variables:
            if place == "height":
                fitted, given = (
                    settings.predictor_units.get(terms[place]),
                    ds[name].attrs.get("units"),
                )
                require_same_units((f"the model's {terms[place]!r}", fitted), (repr(name), given))
            found[terms[place]] = ds.variables[name].to_base_variable()
    return found


def own_dims(ensemble: Ensemble) -> dict[str, list[Hashable]]:
    """The dimensions that some of those variables have beyond the cases'."""
    return {"members": list(ensemble.member_dims), "regimes": [REGIME]}


def _clock(ensemble: Ensemble, delay: int) -> dict[str, xr.Variable]:
    roles, ds, zero = ensemble.roles, ensemble.ds, xr.Variable((), np.int64(0))
    lead = zero
    if roles.lead is not None and roles.dim_of(roles.lead) in (None, *ensemble.sizes):
        lead = xr.Variable(ds[roles.lead].dims, leads.nominal_lengths(ds[roles.lead]))
    if not has_dates(ensemble):
        return Clock(zero, lead, lead, lead, zero.astype(np.float64))._asdict()  # type: ignore[arg-type]
    time = ds[roles.time]
    issued, valid = times.instants_variable(time), leads.valid_times(roles)
    day, year = (
        xr.Variable(time.dims, values.reshape(time.shape))
        for values in (times.day_of_year(time), times.year_lengths(time))
    )
    season = (day - 1 + (valid - issued + issued % times.DAY) / times.DAY) / year % 1
    known = leads.known_times(roles) + delay
    return {"issued": issued, "valid": valid, "known": known, "lead": lead, "season": season}


def cases_from(settings: Settings, arrays: Mapping[str, Any], n_member_axes: int) -> Cases:
    """Clean the arrays of one task, and broadcast them."""
    filled, terms = arrays["has_fill_value"] > 0, {}
    shape = filled.shape
    for name, term in arrays.items():
        if name.startswith(_TERM):
            label = name.removeprefix(_TERM)
            # Statistics come from clean members: their -inf stands for the floor, and 1e20 is real.
            if not predictors.names.is_reserved(label):
                term, filled = _without_fill_values(term, filled)
            terms[label] = np.broadcast_to(term, shape)

    fields: dict[str, Any] = {}
    if "lower_bound" in arrays and not settings.is_cut_at_zero:
        lower, upper = usable_bounds(arrays)
        fields |= {"lower": to_power(lower, settings), "upper": to_power(upper, settings)}
    fields = {name: np.broadcast_to(array, shape) for name, array in fields.items()}
    if "members" in arrays:
        members = to_power(without_fill_values(arrays["members"]), settings)
        fields["members"] = members.reshape(*members.shape[: members.ndim - n_member_axes], -1)
    if "regimes" in arrays:
        fields["regimes"] = np.broadcast_to(arrays["regimes"], (*shape, len(settings.regimes)))
    if settings.estimator.needs_clock:
        fields["clock"] = Clock._make(arrays[_CLOCK + name] for name in Clock._fields)
    return Cases(terms=terms, flags=flag(filled, Status.FILL_VALUE), **fields)


def with_observations(settings: Settings, cases: Cases, arrays: Mapping[str, Any]) -> Cases:
    """Add the observations in their own units, within bounds, and NaN where they do not count."""
    observed, filled = _without_fill_values(arrays["observed"], np.False_)
    observed, weights = np.broadcast_to(observed, cases.shape), arrays.get("weights")
    flags = cases.flags | flag(filled, Status.FILL_VALUE) if filled.any() else cases.flags
    if weights is not None:
        weights = np.broadcast_to(weights, cases.shape)
        counts = weights > 0
        observed, weights = np.where(counts, observed, np.nan), np.where(counts, weights, 1.0)
        flags = flags * counts
    if cases.lower is not None:
        lower, upper = usable_bounds(arrays)
        lower = np.maximum(lower, 0.0) if settings.estimator.transform else lower
        below = observed < lower
        flags = flags | flag(below & (lower == 0), Status.NEGATIVE_OBSERVATION)
        flags |= flag((below & (lower != 0)) | (observed > upper), Status.OUT_OF_BOUNDS)
        observed = np.clip(observed, lower, upper)
    elif settings.is_cut_at_zero and (below := observed < 0).any():
        flags = flags | flag(below, Status.NEGATIVE_OBSERVATION)
        observed = np.maximum(observed, 0.0)
    return dataclasses.replace(cases, observed=observed, flags=flags, weights=weights)


def with_transform(cases: Cases, settings: Settings) -> Cases:
    """The cases with their observations, and those of their history, on the transform's scale."""
    if not settings.estimator.transform:
        return cases
    history = cases.history and cases.history._replace(
        cases=with_transform(cases.history.cases, settings)
    )
    return dataclasses.replace(cases, observed=to_power(cases.observed, settings), history=history)


def by_series(cases: Cases, n_series_axes: int) -> Iterator[tuple[tuple[int, ...], Cases]]:
    """From cases over the series, the sites, time and lead: each series over (time, lead, site)."""
    sites = cases.shape[n_series_axes:-2]
    for place in np.ndindex(cases.shape[:n_series_axes]):
        shared = functools.partial(time_lead_site, place, (1,) * len(sites))
        own = cases.map(functools.partial(time_lead_site, place, sites))
        yield (
            place,
            dataclasses.replace(own, clock=cases.clock and Clock._make(map(shared, cases.clock))),
        )


def time_lead_site(place: tuple[int, ...], sites: tuple[int, ...], array: Any) -> Any:
    """One series of an array, with the axes of the sites as one, after those of time and lead."""
    array = array[tuple(min(k, n - 1) for k, n in zip(place, array.shape, strict=False))]
    rest = array.shape[len(sites) :]
    if array.shape[: len(sites)] != sites:
        array = np.broadcast_to(array, sites + rest)
    return np.moveaxis(array.reshape(math.prod(sites), *rest), 0, 2)


def _without_fill_values(values: Any, filled: Any) -> tuple[Any, Any]:
    is_fill = abs(values) >= np.float64(FILL_MAGNITUDE)
    if is_fill.any():
        return without_fill_values(values), filled | is_fill
    return np.asarray(values, np.float64), filled


def usable_bounds(arrays: Mapping[str, Any]) -> tuple[Any, Any]:
    """The lower and the upper bound in the original units, with NaN for fill values."""
    lower, upper = (bounds.with_nan_for_fill_values(arrays[name]) for name in bounds.NAMES)
    if (crossed := lower > upper).any():
        low, high = (np.broadcast_to(bound, crossed.shape)[crossed][0] for bound in (lower, upper))
        raise ValueError(f"A lower bound of {low:g} lies above its upper bound of {high:g}.")
    return lower, upper


def to_power(values: Any, settings: Settings) -> Any:
    """On the scale of the transform."""
    return numeric.members.to_power(values, settings.power)
