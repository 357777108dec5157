"""How a model Dataset is laid out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xemos.fitting import bounds
from xemos.fitting.outline import has_dates
from xemos.fitting.settings import OBSERVED_RANGE, Settings
from xemos.forecast.layout import status_attributes, text_scalar
from xemos.inputs import times
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import coordinates_over, joined_coordinates, refuse_clashes
from xemos.methods.base import Stored
from xemos.training.schedule import Schedule
from xemos.training.windows import Moving, Rolling

WINDOW = "xemos_window"
"""The dimension along which the driver lays out a model's windows, whatever labels them."""
NO_TIME, NO_LEAD = "xemos_time", "xemos_lead"
"""Stand-ins for the dimensions that a task expects and the cases lack."""


@dataclass(frozen=True)
class Layout:
    """The part that each dimension of the cases plays in a fit. The rest number the series."""

    time: Hashable | None
    lead: Hashable | None
    """None unless the leads are fitted together."""
    n_leads: int
    sites: Mapping[Hashable, int]
    """All else that is pooled."""

    @classmethod
    def of(cls, ensemble: Ensemble, settings: Settings) -> Layout:
        """The layout under the settings' pool."""
        roles, by_name = ensemble.roles, {str(dim): dim for dim in ensemble.sizes}
        pooled = [by_name[name] for name in settings.pool if name in by_name]
        lead = roles.dim_of(roles.lead) if roles.dim_of(roles.lead) in pooled else None
        sites = [dim for dim in pooled if dim != lead]
        if settings.estimator.predicts_by_window:  # Then the order of dimensions cannot matter.
            sites.sort(key=lambda dim: (dim in roles.site, str(dim)))
        sizes = {dim: ensemble.sizes[dim] for dim in sites}
        return cls(roles.dim_of(roles.time), lead, ensemble.sizes.get(lead, 1), sizes)

    @property
    def core(self) -> list[Hashable]:
        """The dimensions of time and lead, with stand-ins for those that a fit lacks."""
        return [self.time or NO_TIME, self.lead or NO_LEAD]

    def sizes_of(self, stored: Stored) -> dict[Hashable, int]:
        """The dimensions of one fit's array."""
        lead = {self.lead: self.n_leads} if stored.by_lead and self.lead else {}
        return {**lead, **(self.sites if stored.by_site else {}), **stored.sizes}  # type: ignore[dict-item]


def frame(
    ensemble: Ensemble, settings: Settings, layout: Layout, schedule: Schedule
) -> xr.Coordinates:
    """The model's coordinates, once it is sure that none of its names is the user's too."""
    stored, roles = settings.stored().values(), ensemble.roles
    own_dims = {dim for one in stored for dim in layout.sizes_of(one)}
    pooled = {layout.time, layout.lead, *layout.sites}
    kept = [dim for dim in ensemble.sizes if dim in own_dims or dim not in pooled]
    # What is left of a pooled dimension stays only if some variable belongs to that label alone.
    dropped = {name for name in ensemble.coords if str(name) in settings.pool} - own_dims
    if any(one.by_site for one in stored) and not layout.sites:
        dropped -= {*roles.site}
    if any(one.by_lead for one in stored):
        dropped -= {roles.lead}
    coords = coordinates_over(ensemble.coords, kept, without=dropped)

    names = [*settings.stored(), *(dim for one in stored for dim in one.dims), "settings"]
    refuse_clashes([*names, *bounds.NAMES * bool(settings.bounds)], kept, coords, schedule.coords)
    if not isinstance(settings.window, Moving):
        refuse_clashes(schedule.coords, kept, coords)
    labels = {
        dim: np.array(values, dtype=object) for one in stored for dim, values in one.labels.items()
    }
    own = xr.Coordinates({**labels, "settings": text_scalar(settings.to_json())})
    return joined_coordinates(own, coords, schedule.coords)


def model_dataset(
    results: Mapping[str, xr.Variable],
    frame: xr.Coordinates,
    ensemble: Ensemble,
    settings: Settings,
    schedule: Schedule,
) -> xr.Dataset:
    """Describe and label the results of fitting, or those of them that are given."""
    parts = settings.estimator.separable_dims
    follows_data = isinstance(settings.window, Moving) and not parts
    order = dict.fromkeys([*(() if follows_data else schedule.sizes), *parts, *ensemble.sizes])
    variables = {}
    for name, stored in settings.stored().items():
        if name not in results:
            continue
        variable = results[name].transpose(*order, ..., missing_dims="ignore")
        variable.attrs = {"long_name": stored.long_name}
        is_transformed = settings.estimator.transform and name not in OBSERVED_RANGE
        if stored.has_units and settings.units is not None and not is_transformed:
            variable.attrs["units"] = settings.units
        variables[name] = variable
    variables["status"].attrs |= status_attributes()
    return xr.Dataset(variables, frame, _training_period(ensemble, settings))


def _training_period(ensemble: Ensemble, settings: Settings) -> dict[str, str]:
    """The first and the last run, as far as the window and the model's times do not tell them."""
    if isinstance(settings.window, Rolling) or not has_dates(ensemble):
        return {}
    dates = times.as_dates(ensemble.ds[ensemble.roles.time])
    period = {"first_run": dates.min().isoformat(), "last_run": dates.max().isoformat()}
    return {"first_run": period["first_run"]} if isinstance(settings.window, Moving) else period
