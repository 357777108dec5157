"""Fit any method: settle its settings, choose the runs, fit every window, and label the result."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xemos.blocks import in_chunks_of, map_named
from xemos.fitting import bounds, configuring, gathering
from xemos.fitting import model as models
from xemos.fitting.fit_task import FitTask
from xemos.fitting.model import WINDOW
from xemos.fitting.outline import has_dates
from xemos.fitting.rereading import reread
from xemos.fitting.settings import Settings
from xemos.fitting.stages import Stages, is_staged
from xemos.fitting.weights import REGIME, case_weights, regime_weights
from xemos.inputs import leads, screening, times
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import require_unique
from xemos.inputs.roles import Roles
from xemos.inputs.units import require_same_units
from xemos.numeric.status import Status
from xemos.training import schedule as schedules
from xemos.training.freshness import warn_if_stale
from xemos.training.schedule import Schedule
from xemos.training.windows import Integers, Moving
from xemos.warning import warn

_PURPOSE = "Fitting"
_MOST_BYTES = 8 * 10**9
"""For a model in memory, unless four times its data are more."""


def fit(ds: xr.Dataset, distribution: str | None = None, **given: Any) -> xr.Dataset:
    """The model Dataset. `xemos.accessor.EmosAccessor.fit` describes the arguments."""
    arguments = configuring.with_defaults({"distribution": distribution, **given})
    Roles(ds).refuse_other_layouts(_PURPOSE)
    whole = Ensemble(schedules.with_time_dimension(ds), _PURPOSE)
    whole.roles.require("observation", _PURPOSE)
    settings = configuring.settings_for(whole, arguments)
    layout = models.Layout.of(whole, settings)
    _require_runs(whole, layout)
    ensemble, schedule, orders = _training_set(whole, settings, layout, arguments["at"])
    frame = models.frame(whole, settings, layout, schedule)

    available = gathering.predictors_for(settings, ensemble)
    inputs = gathering.case_variables(settings, available)
    inputs["observed"] = observed = ensemble.observation(_PURPOSE)
    units = observed.attrs.get("units")
    require_same_units(("the forecast", ensemble.units), ("the observation", units))
    is_guess = arguments["distribution"] is None and ensemble.standard_name is None
    if is_guess and settings.estimator.distribution == "normal":
        inputs["observed"] = screening.watched_for_a_bound(observed, ensemble.quantity)
    inputs |= bounds.on_cases(settings, arguments["bounds"], ensemble, "error")
    if settings.weighted:
        inputs["weights"] = case_weights(arguments["weights"], ensemble)
    if settings.regimes:
        inputs["regimes"] = regime_weights(arguments["regimes"], settings.regimes, ensemble)
        frame = frame.assign({REGIME: arguments["regimes"][REGIME].values})

    restore = {dim: np.argsort(order) for dim, order in orders.items() if dim != layout.time}

    def labelled(results: Mapping[str, xr.Variable]) -> xr.Dataset:
        results = {
            name: _over_schedule(v, schedule.sizes).isel(restore, missing_dims="ignore")
            for name, v in results.items()
        }
        return models.model_dataset(results, frame, whole, settings, schedule)

    is_lazy = any(variable.chunks is not None for variable in inputs.values())
    if not is_lazy:
        _require_room(settings, layout, schedule, ensemble)
    if not is_staged(settings, layout, whole):
        results = _fit_windows(settings, layout, schedule, ensemble, inputs, is_lazy)
    else:
        stages = Stages(settings, layout, schedule, ensemble)
        fits, results = stages.shared(inputs, _batches(settings, schedule, is_lazy))
        # Predicting waits for the same variable, and so shares this second reading.
        status = labelled({"status": results["status"]})["status"].variable
        results |= stages.local(reread(inputs, after=status), fits)
    model = labelled(results)
    model = model.assign(bounds.to_keep(settings, arguments["bounds"], whole))
    model = in_chunks_of(model, *results)
    _warn_if_too_short(model, settings, layout, schedule)
    if isinstance(settings.window, Moving):
        warn_if_stale(whole.ds, arguments["at"], settings.delay)
    return model


def _require_runs(ensemble: Ensemble, layout: models.Layout) -> None:
    roles = ensemble.roles
    if not (layout.sites or layout.lead):
        roles.require("time", _PURPOSE)
    if roles.time is not None and layout.time not in ensemble.sizes:
        raise ValueError(f"The forecast, over {list(ensemble.sizes)}, has no time {roles.time!r}.")
    names = [roles.time, roles.lead if layout.lead else None, *ensemble.sizes]
    require_unique(ensemble.ds, dict.fromkeys(names), "the data")


def _training_set(
    whole: Ensemble, settings: Settings, layout: models.Layout, at: Any
) -> tuple[Ensemble, Schedule, dict[Hashable, Any]]:
    """The runs that are needed, their windows, and the order in which each dimension was put."""
    ds, roles, window = whole.ds, whole.roles, settings.window
    pools_hours = settings.estimator.pools_hours
    labels = {layout.time: roles.time, layout.lead: roles.lead}
    sampling, renewals = settings.estimator.sampling, None
    if settings.estimator.sorts_sites and not is_staged(settings, layout, whole):
        labels |= {dim: dim for dim in layout.sites}
    orders = {dim: _order(ds[name]) for dim, name in labels.items() if dim and name in ds.coords}
    if isinstance(window, Moving):
        targets = schedules.refit_times(
            ds, window, at, settings.estimator.early_refits, pools_hours
        )
        wanted = times.instants(targets[roles.time])
        if sampling is not None and sampling.renewal:
            first_run = int(times.instants(ds[roles.time]).min())
            renewals = window.renewal_times(wanted, first_run, sampling.renewal, pools_hours)
            wanted = np.union1d(wanted, renewals)
        if at is not None:  # The other runs are then never read.
            needed = schedules.runs_in_windows(roles, window, wanted, pools_hours)
            reach = settings.reach(int(leads.longest_waits(roles).max()))
            needed = schedules.with_earlier_runs(ds[roles.time], needed, reach)
            order = orders[layout.time]
            orders[layout.time] = order[np.isin(order, needed)] if needed.size else order[:1]
    orders = {d: o for d, o in orders.items() if not np.array_equal(o, np.arange(ds.sizes[d]))}
    chosen = {dim: schedules.as_indexer(order) for dim, order in orders.items()}
    ensemble = Ensemble(ds.isel(chosen), _PURPOSE, whole.sizes) if chosen else whole
    if isinstance(window, Moving):
        schedule = schedules.moving_schedule(
            ensemble.roles, window, bool(layout.lead), targets, pools_hours, renewals
        )
    else:
        schedule = schedules.fixed_schedule(ensemble.roles, window)
    return ensemble, schedule, orders


def _order(labels: xr.DataArray) -> Any:
    try:
        return np.argsort(labels.values, kind="stable")
    except TypeError:  # Labels of mixed types.
        return np.argsort(labels.values.astype(str), kind="stable")


def _fit_windows(
    settings: Settings,
    layout: models.Layout,
    schedule: Schedule,
    ensemble: Ensemble,
    inputs: dict[str, xr.Variable],
    is_lazy: bool,
) -> dict[str, xr.Variable]:
    """The model's variables along `WINDOW`, from tasks that each hold all the pooled sites."""
    estimator, roles = settings.estimator, ensemble.roles
    core = [*layout.core, *layout.sites]
    series = [dim for dim in inputs["has_fill_value"].dims if dim not in core]
    lead, lead_axis = roles.dim_of(roles.lead), None
    if lead in series and (schedule.n_leads > 1 or estimator.needs_clock):
        inputs = inputs | {"lead_position": xr.Variable([lead], np.arange(ensemble.sizes[lead]))}
        lead_axis = series.index(lead)

    most_times = schedule.most_times() if estimator.windows_per_task else 0
    days = _days_of_runs(ensemble) if layout.lead else None
    parts = []
    for windows in _batches(settings, schedule, is_lazy):
        outputs = {
            name: ({WINDOW: len(windows), **layout.sizes_of(stored)}, stored.dtype)
            for name, stored in settings.stored().items()
        }
        task = FitTask(
            settings,
            schedule,
            range(windows[0], windows[-1] + 1),
            n_site_axes=len(layout.sites),
            n_member_axes=len(ensemble.member_dims),
            lead_axis=lead_axis,
            shapes={name: tuple(sizes.values()) for name, (sizes, _) in outputs.items()},
            most_times=most_times,
            days=days,
        )
        own = gathering.own_dims(ensemble)
        parts.append(map_named(task, inputs, core=core, own=own, outputs=outputs))
    if len(parts) == 1:
        return parts[0]
    return {name: xr.Variable.concat([part[name] for part in parts], WINDOW) for name in parts[0]}


def _days_of_runs(ensemble: Ensemble) -> Any:
    """A run without a date counts as being on the first day."""
    if not has_dates(ensemble):
        return None
    time = ensemble.ds[ensemble.roles.time]
    return times.instants(time.fillna(time.min()) if time.isnull().any() else time) // times.DAY


def _require_room(
    settings: Settings, layout: models.Layout, schedule: Schedule, ensemble: Ensemble
) -> None:
    pooled = [*layout.core, *layout.sites]
    n_fits = schedule.n_windows * math.prod(n for d, n in ensemble.sizes.items() if d not in pooled)
    size = n_fits * sum(
        math.prod(layout.sizes_of(stored).values()) * np.dtype(stored.dtype).itemsize
        for stored in settings.stored().values()
    )
    if size > (limit := max(_MOST_BYTES, 4 * ensemble.given.nbytes)):
        raise ValueError(
            f"The {n_fits:,} fits would take {size / 1e9:.0f} GB, and the limit in memory is "
            f"{limit / 1e9:.0f} GB. Fit fewer with the window's every=, with at= or with "
            'pool="regional", or pass ds.chunk() for a lazy model.'
        )


def _batches(settings: Settings, schedule: Schedule, is_lazy: bool) -> Iterator[Integers]:
    """The windows of each task, with a bar if there may be several and they are fitted at once."""
    estimator = settings.estimator
    batches = schedule.batches(estimator.windows_per_task)
    if is_lazy or not estimator.windows_per_task:
        yield from batches
        return
    from tqdm import tqdm

    hidden = None if estimator.progress is None else not estimator.progress
    with tqdm(desc="Training", total=schedule.n_windows, unit="window", disable=hidden) as bar:
        for windows in batches:
            yield windows
            bar.update(len(windows))


def _over_schedule(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """From `WINDOW` to the schedule's own dimensions."""
    if not sizes:
        return variable.isel({WINDOW: 0})
    axis = variable.get_axis_num(WINDOW)
    dims = (*variable.dims[:axis], *sizes, *variable.dims[axis + 1 :])
    shape = (*variable.shape[:axis], *sizes.values(), *variable.shape[axis + 1 :])
    data = variable.data if len(sizes) == 1 else variable.data.reshape(shape)
    return xr.Variable(dims, data)


def _warn_if_too_short(
    model: xr.Dataset, settings: Settings, layout: models.Layout, schedule: Schedule
) -> None:
    """A lazy model is judged by its coordinates alone, which bound the number of cases."""
    estimator, counts = settings.estimator, model["n_cases"]
    if counts.chunks is None:
        if (model["status"].values & Status.TOO_FEW_CASES == 0).any():
            return
        most = int(counts.sum([dim for dim in counts.dims if dim == "regime"]).max())
    elif settings.weighted:
        return
    else:
        most = schedule.most_times() * layout.n_leads * math.prod(layout.sites.values())
    if most < estimator.min_cases:
        warn(
            f"The data are too short to fit: no window has more than {most} complete cases, and "
            f"the model needs min_cases={estimator.min_cases}. Every fit is NaN. "
            f"{estimator.advice_when_short()}"
        )
