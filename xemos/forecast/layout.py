"""How a forecast Dataset is laid out."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xemos import numeric
from xemos.inputs import quantities
from xemos.inputs.labels import joined_coordinates, refuse_clashes
from xemos.numeric.status import STATUS_DTYPE, Status

FORMAT_VERSION = 3
"""Of saved models and forecasts. Raise it only together with a migration from every older one."""

COMPONENT = "component"
"""The dimension of a mixture."""

QUANTILE = "quantile"
"""The dimension of a quantile forecast."""

MODIFIERS = {"lower_bound": 0.0, "upper_bound": np.inf, "transform_power": 1.0}
"""The optional variables that modify a family, each with the value that its absence means."""

_WITH_UNITS = ("shift_parameter", "lower_bound", "upper_bound")

Quantity = Mapping[str, Any]
"""The ``units`` and ``standard_name`` of what is forecast."""


def parameter_names(distribution: str) -> tuple[str, ...]:
    """The family's parameters, in their order."""
    third = numeric.families.family_named(distribution).third
    return ("location", "scale") if third is None else ("location", "scale", third.name)


def status_attributes() -> dict[str, Any]:
    """The CF description of the status flags."""
    return {
        "flag_masks": np.array([int(status) for status in Status], STATUS_DTYPE),
        "flag_meanings": " ".join(str(status.name).lower() for status in Status),
    }


def text_scalar(text: str) -> xr.Variable:
    """A scalar that every file format stores as a string of any length."""
    return xr.Variable((), np.array(text, dtype=object), fastpath=True)  # It is not a date.


def forecast_dataset(
    distribution: str,
    location: xr.Variable,
    scale: xr.Variable,
    status: xr.Variable,
    observed: xr.Variable | None,
    coords: xr.Coordinates,
    quantity: Quantity,
    further: Mapping[str, xr.Variable] | None = None,
) -> xr.Dataset:
    """Put a parametric forecast together.

    ``further`` may hold a third parameter, a mixture's weight, and the `MODIFIERS`. Bounds are in
    the quantity's units. The parameters are not the quantity itself, and for some families and
    under a transform not in its units, so they describe it in attributes of their own.
    """
    further = further or {}
    attrs = {f"quantity_{key}": value for key, value in quantity.items() if value is not None}
    family = numeric.families.family_named(distribution)
    units = {"units": attrs["quantity_units"]} if "quantity_units" in attrs else {}
    is_transformed = "transform_power" in further
    if units and family.parameters_have_units and not is_transformed:
        attrs["units"] = attrs.pop("quantity_units")
    variables = {
        "location_parameter": (location, {"long_name": "location parameter", **attrs}),
        "scale_parameter": (scale, {"long_name": "scale parameter", **attrs}),
        "status": (status, _described_status()),
    }
    for name, variable in further.items():
        has_units = name in _WITH_UNITS and not (is_transformed and name == "shift_parameter")
        own = {"long_name": name.replace("_", " "), **(units if has_units else {})}
        variables[name] = (variable, own)
    return _assembled(distribution, variables, observed, coords, location.dims)


def quantile_dataset(
    values: xr.Variable,
    levels: Sequence[float] | NDArray[Any],
    status: xr.Variable,
    observed: xr.Variable | None,
    coords: xr.Coordinates,
    quantity: Quantity,
    further: Mapping[str, xr.Variable] | None = None,
) -> xr.Dataset:
    """Put a quantile forecast together, from ``values`` along `QUANTILE`.

    ``further`` may hold "lower_bound" and "upper_bound". Without them the tails are not cut.
    """
    attrs = {key: value for key, value in quantity.items() if value is not None}
    units = {"units": attrs["units"]} if "units" in attrs else {}
    variables = {
        "quantiles": (values.transpose(..., QUANTILE), attrs),
        "status": (status, _described_status()),
    }
    for name, variable in (further or {}).items():
        variables[name] = (variable, {"long_name": name.replace("_", " "), **units})
    refuse_clashes([QUANTILE], coords)
    forecast = _assembled("quantiles", variables, observed, coords, values.dims)
    return forecast.assign_coords({QUANTILE: np.asarray(levels, np.float64)})


def _described_status() -> dict[str, Any]:
    return {"long_name": "status of the forecast", **status_attributes()}


def _assembled(
    distribution: str,
    given: Mapping[str, tuple[xr.Variable, dict[str, Any]]],
    observed: xr.Variable | None,
    coords: xr.Coordinates,
    dims: Sequence[Any],
) -> xr.Dataset:
    variables = {name: xr.Variable(v.dims, v.data, own) for name, (v, own) in given.items()}
    variables |= {} if observed is None else {"observation": observed}
    refuse_clashes([*variables, "distribution"], coords, dims)
    label = text_scalar(distribution)
    label.attrs["format_version"] = FORMAT_VERSION
    return xr.Dataset(variables, joined_coordinates(coords, distribution=label))


def require_readable_format(forecast: xr.Dataset) -> None:
    """Raise if a later release wrote the forecast."""
    label = forecast.variables.get("distribution")
    version = FORMAT_VERSION if label is None else label.attrs.get("format_version", 1)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This forecast has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade xemos."
        )


def modifiers_of(forecast: xr.Dataset, case_dims: Collection[Hashable]) -> dict[str, xr.Variable]:
    """Those of the `MODIFIERS` that the forecast has."""
    label = forecast.variables.get("distribution")
    is_old = label is not None and label.attrs.get("format_version") == 1
    found = {name: forecast.variables[name] for name in MODIFIERS if name in forecast.variables}
    if is_old:  # These names were free for the user's own variables then.
        found = {n: v for n, v in found.items() if v.attrs.get("long_name") == n.replace("_", " ")}
    for name, variable in found.items():
        if variable.dtype.kind not in "fiu" or not set(variable.dims) <= set(case_dims):
            raise ValueError(
                f"A forecast's {name!r} must be numbers over its cases {list(case_dims)}, but is "
                f"{variable.dtype} over {list(variable.dims)}. If it means something else, use "
                f"rename({{{name!r}: 'my_{name}'}})."
            )
    return found


def described(quantity: quantities.Quantity) -> dict[str, Any]:
    """The attributes that a result in the quantity's units carries."""
    attrs = {"units": quantity.units, "standard_name": quantity.standard_name}
    return {key: value for key, value in attrs.items() if value is not None}


def quantity_of(forecast: xr.Dataset) -> dict[str, Any]:
    """The inverse of what `forecast_dataset` did with its ``quantity``."""
    attrs = forecast["location_parameter"].attrs
    stated = {key.removeprefix("quantity_"): attrs[key] for key in attrs if "quantity_" in key}
    quantity = {"units": attrs.get("units"), **stated}
    return {key: value for key, value in quantity.items() if value is not None}
