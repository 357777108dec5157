"""Correct a temperature for the height of each station above the model's ground."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xemos.inputs.quantities import Quantity, quantity_of
from xemos.inputs.roles import Roles
from xemos.inputs.screening import without_fill_values
from xemos.inputs.units import conversion, stated
from xemos.warning import warn

_GRAVITY = 9.80665  # m s-2, by which GRIB's geopotential is defined
_STANDARD_NAMES = {"surface_altitude", "surface_geopotential"}
_NAMES = ["model_elevation", "model_altitude", "model_orography", "surface_altitude", "orography"]
_NAMES += ["orog", "hsurf", "elevation", "altitude", "station_elevation", "station_altitude"]
_NAMES += ["elev", "alt", "station_height", "height", "z"]


def ground_names(source: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The variables that may hold the height of the ground, with the likeliest first."""
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    found = [n for n, v in variables.items() if v.attrs.get("standard_name") in _STANDARD_NAMES]
    found += [name for known in _NAMES for name in variables if str(name).lower() == known]
    # A scalar "height" is that of the thermometer, and a "z" may be that of a pressure level.
    on_level = any("isobaric" in str(name).lower() or name == "level" for name in variables)
    return [
        name
        for name in dict.fromkeys(found)
        if variables[name].dtype.kind in "fiu"
        and not (name in ("height", "z") and not variables[name].ndim)
        and not (name == "height" and variables[name].attrs.get("standard_name") == "height")
        and not (name == "z" and on_level)
    ]


def with_lapse_rate(
    ds: xr.Dataset, stations: xr.Dataset | xr.DataArray, rate: float, dim: Hashable
) -> xr.Dataset:
    """The data, already along the stations' ``dim``, with the forecast at the stations' height."""
    roles = Roles(ds)
    if roles.kind != "ensemble":
        raise ValueError(f"lapse_rate is for an ensemble, but this is a {roles.kind}.")
    ground = [name for name in ground_names(ds) if dim in ds[name].dims]
    if not ground:
        raise ValueError(
            "lapse_rate needs the height of the model's ground, and the grid has none. Give the "
            "grid a variable or a coordinate 'orography', in metres."
        )
    own = [name for name in ground_names(stations) if stations[name].ndim < 2]
    if not own:
        raise ValueError(
            "lapse_rate needs the stations' heights. Give the stations a column or a coordinate "
            "'elevation', in metres."
        )
    name = Roles(ds.set_coords(ground)).require("forecast", "lapse_rate")
    forecast, quantity = ds.variables[name], quantity_of(ds[name])
    degrees = conversion("K", quantity.units or "K")
    if degrees is None or quantity.is_difference or quantity.lower is not None:
        raise ValueError(
            f"lapse_rate is for temperatures, but {name!r} is "
            f"{quantity.name or 'something else'} in {quantity.units!r}. Leave it out."
        )
    height = xr.Variable([dim], np.ravel(_in_metres(stations[own[0]]).values))
    if height.isnull().any():
        warn(f"{int(height.isnull().sum())} stations have no {own[0]!r}, and get NaN.")
    model = _in_metres(ds[ground[0]])
    model = model.max([d for d in model.dims if d != dim])  # GRIB gives it at one step, or at all.
    values = without_fill_values(forecast, quantity, name)
    corrected = values - rate * degrees.factor * (height - model)
    corrected = corrected.astype(np.result_type(forecast.dtype, np.float32))
    corrected.attrs = forecast.attrs
    return ds.assign({name: corrected})


def _in_metres(height: xr.DataArray) -> xr.Variable:
    units = stated(height.attrs.get("units")) or "m"
    values = without_fill_values(height.variable.astype(np.float64), Quantity(), height.name)
    if (found := conversion(units, "m")) is not None:
        return values * found.factor
    if (found := conversion(units, "m2 s-2")) is not None:
        return values * found.factor / _GRAVITY
    raise ValueError(f"The height {height.name!r} is in {units!r}. Give it in metres.")
