"""Apply a model of any method to an ensemble."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xemos.blocks import Output, in_chunks_of, map_named
from xemos.fitting import bounds, gathering
from xemos.fitting.by_window import ByWindow
from xemos.fitting.lookup import Lookup, fill_value
from xemos.fitting.model import NO_LEAD, NO_TIME, WINDOW
from xemos.fitting.outline import outline_of
from xemos.fitting.predict_task import FITTED, PredictTask
from xemos.fitting.rereading import reread
from xemos.fitting.settings import Settings
from xemos.fitting.weights import REGIME, regime_weights
from xemos.forecast import layout
from xemos.inputs import leads, times
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import coordinates_over, refuse_clashes, require_unique, take
from xemos.inputs.sameness import require_definition
from xemos.inputs.units import require_same_units
from xemos.methods.base import Members, Parameters, Quantiles
from xemos.numeric.status import STATUS_DTYPE
from xemos.training.schedule import as_indexer, with_earlier_runs

_PURPOSE = "Predicting"


def predict(
    ds: xr.Dataset,
    model: xr.Dataset,
    *,
    regimes: Any = None,
    max_age: times.Duration | None = None,
    at: Any = None,
) -> xr.Dataset:
    """The forecast Dataset. `xemos.accessor.EmosAccessor.predict` describes the arguments."""
    settings = Settings.of(model)
    _require_regimes(settings, regimes)
    ensemble = Ensemble(ds, _PURPOSE, model.dims)
    ensemble.roles.refuse_other_layouts(_PURPOSE)
    require_unique(ds, dict.fromkeys([ensemble.roles.lead, *ensemble.sizes]), "the data")
    _require_like_training_data(ensemble, settings)
    ensemble, wanted = _runs_to_read(ensemble, settings, at)
    lookup, estimator = Lookup(model, settings), settings.estimator
    kept = {dim: lookup.labels(dim) for dim in estimator.separable_dims}
    estimator.check(outline_of(ensemble), kept)

    available = gathering.predictors_for(settings, ensemble)
    inputs = gathering.case_variables(settings, available)
    inputs |= bounds.on_cases(settings, bounds.kept_in(model, settings), ensemble, "warn")
    if settings.regimes:
        inputs["regimes"] = regime_weights(regimes, settings.regimes, ensemble)
    if estimator.safeguards:
        inputs["least_member"], inputs["greatest_member"] = available.member_range
    observed = None if ensemble.roles.observation is None else ensemble.observation(_PURPOSE)
    inputs |= {} if observed is None else {"observed": observed}
    if estimator.sampling and settings.pool:  # Else all chunks are read while a shared fit runs.
        inputs = reread(inputs, after=model["status"].variable)
    observed = inputs.get("observed") if estimator.reach else inputs.pop("observed", None)

    windows = lookup.windows_for(ensemble, wanted, max_age)
    results = _apply(settings, ensemble, inputs, lookup, windows, np.flatnonzero(wanted))
    if not wanted.all():
        runs = {ensemble.roles.dim_of(ensemble.roles.time): as_indexer(np.flatnonzero(wanted))}
        ensemble = Ensemble(ensemble.ds.isel(runs), _PURPOSE, ensemble.sizes)
        inputs = {
            n: v.isel(runs, missing_dims="ignore") for n, v in inputs.items() if n in bounds.NAMES
        }
        observed = None if observed is None else observed.isel(runs, missing_dims="ignore")
    forecast = _forecast(settings, ensemble, results, inputs, observed)
    if settings.regimes:
        labels = dict(zip(lookup.labels(REGIME), lookup.model[REGIME].values, strict=True))
        forecast = forecast.assign_coords({layout.COMPONENT: [labels[r] for r in settings.regimes]})
    return in_chunks_of(forecast, "status")


def _require_regimes(settings: Settings, regimes: Any) -> None:
    if settings.regimes and regimes is None:
        raise ValueError(
            f"This model has the regimes {list(settings.regimes)}, and needs weights: "
            "predict(model, regimes=weights)."
        )
    if regimes is not None and not settings.regimes:
        raise ValueError("This model has no regimes, and takes no weights. Leave regimes out.")


def _require_like_training_data(ensemble: Ensemble, settings: Settings) -> None:
    """Refuse other units and periods, and other groups if the predictors tell groups apart."""
    trained_on = ("the model's training data", settings.units)
    require_same_units(trained_on, ("the data", ensemble.units), first_is_fixed=True)
    require_definition(settings.definition, ensemble.ds)
    for name, units in settings.predictor_units.items():
        if name in ensemble.ds.variables:
            here = ensemble.ds[name].attrs.get("units")
            require_same_units((f"the model's {name!r}", units), ("the data's", here))
    groups = settings.estimator.groups
    if "group_means" in settings.estimator.predictors and set(groups) != set(ensemble.groups):
        raise ValueError(
            f"The model was fitted on the groups {list(groups)}, but the data have "
            f'{list(ensemble.groups)}. Supply the same groups, or refit with "mean" in place of '
            '"group_means".'
        )


def _runs_to_read(ensemble: Ensemble, settings: Settings, at: Any) -> tuple[Ensemble, Any]:
    """The runs in ``at`` with those that are their history, and a mask of the first."""
    ds, roles = ensemble.ds, ensemble.roles
    dim = roles.dim_of(roles.time)
    if at is None:
        return ensemble, np.ones(ensemble.sizes.get(dim, 1), bool)
    time = ds[roles.require("time", "at=")]
    read = chosen = times.select_times(time, at, "at")
    if settings.reach(0):
        reach = settings.reach(int(leads.longest_waits(roles).max()))
        read = with_earlier_runs(time, chosen, reach)
    if dim is not None:
        ensemble = Ensemble(ds.isel({dim: as_indexer(read)}), _PURPOSE, ensemble.sizes)
    return ensemble, np.isin(read, chosen)


def _apply(
    settings: Settings,
    ensemble: Ensemble,
    inputs: Mapping[str, xr.Variable],
    lookup: Lookup,
    windows: Any,
    wanted: Any,
) -> dict[str, xr.Variable]:
    """The estimator's results for the wanted runs, over the cases' dimensions and then its own."""
    fitted, own, inputs = lookup.on_cases(ensemble), gathering.own_dims(ensemble), dict(inputs)
    time = ensemble.roles.dim_of(ensemble.roles.time)
    time, by_window, core = time if time in ensemble.sizes else None, None, {}
    if settings.estimator.predicts_by_window:
        shared = [n for n, one in lookup.stored.items() if not (one.by_site or one.by_lead)]
        series = [dim for dim in ensemble.sizes if any(dim in fitted[n].dims for n in shared)]
        inputs["has_fill_value"] = inputs["has_fill_value"].transpose(*series, ...)
        core = _time_and_lead(ensemble, time, series)
        used, places = np.unique(np.maximum(windows, 0), return_inverse=True)
        fitted = {name: v.isel({WINDOW: as_indexer(used)}) for name, v in fitted.items()}
        in_time = np.argsort(ensemble.ds[ensemble.roles.time].values if time else [0])
        by_window = ByWindow(np.where(windows < 0, -1, places), in_time, len(series), wanted)
        core[next(iter(core))] = wanted.size
    elif settings.window is None:
        fitted = {name: variable.isel({WINDOW: 0}) for name, variable in fitted.items()}
    else:
        fitted = {n: take(v, WINDOW, windows, time, fill_value(n)) for n, v in fitted.items()}
    for name, variable in fitted.items():
        inputs[FITTED + name] = variable
        own[FITTED + name] = [*[WINDOW] * bool(core), *lookup.dims_of(name)]

    sizes = _own_sizes(settings, ensemble)
    outputs: dict[str, Output] = {n: ({**core, **dims}, np.float64) for n, dims in sizes.items()}
    shapes = {name: tuple(dims.values()) for name, dims in sizes.items()}
    results = map_named(
        PredictTask(settings, len(ensemble.member_dims), shapes, by_window),
        inputs,
        core=list(core),
        own=own,
        outputs=outputs | {"status": (core, STATUS_DTYPE)},
    )
    for name, variable in results.items():
        # A third parameter is constant within a fit, and has always had the fit's dimensions first.
        first = fitted["status"].dims if name in ("shape", "shift") and not core else ()
        order = [dim for dim in dict.fromkeys([*first, *ensemble.sizes]) if dim in ensemble.sizes]
        variable = variable.isel({NO_TIME: 0, NO_LEAD: 0}, missing_dims="ignore")
        if variable.sizes.get(time, 0) > wanted.size:
            variable = variable.isel({time: as_indexer(wanted)})
        results[name] = variable.transpose(*order, ...)
    return results


def _time_and_lead(
    ensemble: Ensemble, time: Hashable | None, series: Sequence[Hashable]
) -> dict[Hashable, int]:
    """The two dimensions that a task gets whole, with stand-ins for those that the cases lack."""
    lead = ensemble.roles.dim_of(ensemble.roles.lead)
    dims = [time or NO_TIME, lead if lead in ensemble.sizes and lead not in series else NO_LEAD]
    return {dim: ensemble.sizes.get(dim, 1) for dim in dims}


def _own_sizes(settings: Settings, ensemble: Ensemble) -> dict[str, dict[Hashable, int]]:
    """The results that the estimator issues, each with its dimensions beyond the cases'."""
    estimator, sizes = settings.estimator, dict[str, dict[Hashable, int]]()
    match estimator.issues:
        case Parameters(chosen, n_components):
            components: dict[Hashable, int] = (
                {layout.COMPONENT: n_components} if n_components else {}
            )
            names = [
                *layout.parameter_names(str(estimator.distribution)),
                *["weight"] * bool(components),
            ]
            sizes = dict.fromkeys(names, components) | {name: {} for name in chosen}
        case Quantiles(levels):
            sizes = {"quantiles": {layout.QUANTILE: len(levels)}}
        case Members():
            sizes = {"members": {dim: ensemble.members.sizes[dim] for dim in ensemble.member_dims}}
    refuse_clashes({dim for own in sizes.values() for dim in own}, ensemble.sizes)
    return sizes


def _forecast(
    settings: Settings,
    ensemble: Ensemble,
    results: dict[str, xr.Variable],
    inputs: Mapping[str, xr.Variable],
    observed: xr.Variable | None,
) -> xr.Dataset:
    estimator, status = settings.estimator, results.pop("status")
    quantity = {"units": settings.units or ensemble.units, "standard_name": ensemble.standard_name}
    further = {
        name: bounds.for_forecast(inputs[name], status) for name in bounds.NAMES if name in inputs
    }
    if isinstance(estimator.issues, Members):
        return _ensemble_dataset(ensemble, results["members"], status, observed, quantity)
    if isinstance(estimator.issues, Quantiles):
        values, levels = results["quantiles"], estimator.issues.levels
        return layout.quantile_dataset(
            values, levels, status, observed, ensemble.coords, quantity, further
        )
    if estimator.transform:
        further["transform_power"] = xr.Variable((), estimator.transform)
    location, scale = results.pop("location"), results.pop("scale")
    names = layout.parameter_names(str(estimator.distribution))
    further |= {f"{name}_parameter" if name in names else name: v for name, v in results.items()}
    return layout.forecast_dataset(
        str(estimator.distribution),
        location,
        scale,
        status,
        observed,
        ensemble.coords,
        quantity,
        further,
    )


def _ensemble_dataset(
    raw: Ensemble,
    members: xr.Variable,
    status: xr.Variable,
    observed: xr.Variable | None,
    quantity: Mapping[str, Any],
) -> xr.Dataset:
    """New members under the labels of the raw ones."""
    members = members.transpose(*raw.members.dims)
    members.attrs = {key: value for key, value in quantity.items() if value is not None}
    status.attrs = {"long_name": "status of the forecast", **layout.status_attributes()}
    variables = {"forecast": members, "status": status}
    variables |= {} if observed is None else {"observation": observed}
    coords = coordinates_over(raw.ds, members.dims)
    refuse_clashes(variables, coords, members.dims)
    return xr.Dataset(variables, coords)
