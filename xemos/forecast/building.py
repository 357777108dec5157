"""Build a forecast from anyone's parameters or quantiles."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xemos import numeric
from xemos.blocks import FLOATS, Output, map_blocks, renamed
from xemos.forecast.layout import (
    COMPONENT,
    QUANTILE,
    forecast_dataset,
    parameter_names,
    quantile_dataset,
)
from xemos.forecast.parametric import family_of
from xemos.forecast.quantiles import levels_of, warn_of_crossing
from xemos.inputs.labels import coordinates_over
from xemos.inputs.matching import on_cases_of
from xemos.inputs.quantities import quantity_of
from xemos.inputs.roles import OBSERVATION_DELAY, ROLE_ATTRIBUTE
from xemos.inputs.units import require_same_units
from xemos.numeric.status import FILL_MAGNITUDE, STATUS_DTYPE, Status, flag, without_fill_values
from xemos.warning import warn

_BOUNDS = {"lower_bound": -np.inf, "upper_bound": np.inf}
"""With the value that stands for no bound."""
_STATUS: Output = ({}, STATUS_DTYPE)


def parametric(
    distribution: str,
    *,
    location: Any,
    scale: Any,
    shape: Any = None,
    shift: Any = None,
    weight: Any = None,
    bounds: tuple[Any, Any] | None = None,
    transform: Any = None,
    observation: Any = None,
) -> xr.Dataset:
    """Build a forecast Dataset from the parameters of a distribution.

    Parameters
    ----------
    distribution
        The name of a family, as for ``fit``.
    location, scale
        DataArrays, which broadcast by name, or numbers. For "lognormal" they are those of the
        logarithm. A scale of 0 is a point mass. Plain arrays get xarray's default dimensions.
    shape, shift
        The third parameter. ``shape`` is that of the GEV families, or the degrees of freedom of
        the Student t families, above 1. ``shift`` is that of the censored shifted gamma.
    weight
        Makes a mixture, along the dimension ``component``. It is normalised on use.
    bounds
        ``(lower, upper)``, where the truncated and censored normal, logistic and t are cut. Each
        is a number, a DataArray, the name of one of the parameters' coordinates, or None for no
        bound. The default is ``(0, None)``. Equal bounds make a point mass.
    transform
        "sqrt", or a power as a number or a DataArray. The parameters then describe that power of
        the quantity. Bounds, observations and all results stay in the original units.
    observation
        What happened, if known. Against parameters that are plain numbers, it sets the cases.

    Returns
    -------
    xarray.Dataset
        A forecast like those from ``ds.emos.predict``. It is lazy if an argument is.

    See Also
    --------
    from_quantiles

    Examples
    --------
    >>> forecast = xemos.parametric("normal", location=1.0, scale=0.0, observation=2.0)
    >>> float(forecast.verify.crps())
    1.0
    >>> cloud = xemos.parametric("censored_normal", location=90, scale=30, bounds=(0, 100))
    >>> cloud.emos.quantile([0.5, 0.9]).values
    array([ 90., 100.])
    """
    family = numeric.families.family_named(distribution)
    given = {"location": location, "scale": scale, "shape": shape, "shift": shift}
    names, received = parameter_names(distribution), [n for n in given if given[n] is not None]
    if list(names) != received:
        raise ValueError(f"{distribution} has the parameters {list(names)}, but got {received}.")
    given |= {"weight": weight, "transform_power": _power(transform), "observation": observation}
    arrays = {name: _array(value, name) for name, value in given.items() if value is not None}
    if bounds is not None:
        family.require_bounds()
    arrays |= _bound_arrays(bounds, arrays)
    is_mixture = weight is not None
    may_mix = [*names, "weight"] if is_mixture else []
    if is_mixture and COMPONENT not in arrays["weight"].dims:
        raise ValueError(f"A mixture needs a weight that is a DataArray along {COMPONENT!r}.")
    for name, array in arrays.items():
        if COMPONENT in array.dims and name not in may_mix:
            raise ValueError(
                f"The {name} lies along {COMPONENT!r}. Only the parameters of a mixture can, "
                f"which needs a weight that is a DataArray along {COMPONENT!r}."
            )
    quantity = _quantity(arrays, family.parameters_have_units, transform is not None)

    variables, observed, coords = _aligned(arrays)
    modifiers = {n: variables.pop(n) for n in (*_BOUNDS, "transform_power") if n in variables}
    for name in modifiers.keys() & _BOUNDS:
        modifiers[name] = map_blocks(_bound_values, [modifiers[name]])[0]
    inputs = {n if n == "weight" else f"{n}_parameter": v for n, v in variables.items()}
    has_cases = any(set(v.dims) - {COMPONENT} for v in (inputs | modifiers).values())
    cases = [] if has_cases or observed is None else [observed]
    if all(v.chunks is None for v in modifiers.values()):  # Then faults show at once.
        no_third = {f"{name}_parameter": np.nan for name in names[2:]}
        broadcast = xr.broadcast(*map(xr.DataArray, modifiers.values()))
        family_of(
            distribution, no_third | dict(zip(modifiers, map(np.asarray, broadcast), strict=True))
        )
    checked = functools.partial(_checked_parameters, distribution, list(inputs))
    location, scale, *rest, status = map_blocks(
        checked,
        [*inputs.values(), *modifiers.values(), *cases],
        outputs=[*[FLOATS] * len(inputs), _STATUS],
    )
    further = dict(zip(list(inputs)[2:], rest, strict=True)) | modifiers
    status = status.max(COMPONENT) if is_mixture else status
    return forecast_dataset(
        distribution, location, scale, status, observed, coords, quantity, further
    )


def from_quantiles(
    values: xr.DataArray,
    dim: Hashable = "quantile",
    observation: Any = None,
    *,
    bounds: tuple[Any, Any] | None = None,
) -> xr.Dataset:
    """Build a forecast Dataset from anyone's quantiles.

    The quantile score at a stated level needs no assumption. For all else, the CDF is linear
    between the quantiles, and jumps where they are equal. Each tail is the exponential one that
    passes through the two outermost quantiles.

    Parameters
    ----------
    values
        The quantiles. A case that lacks one is missing. Quantiles that cross are sorted, with a
        warning and the status ``PARAMETER_CLIPPED``.
    dim
        The dimension whose labels are the levels, from 0 to 1, in any order.
    observation
        What happened, if known.
    bounds
        ``(lower, upper)``, as for `parametric`. Whatever lies beyond a bound is moved onto it.
        By default the tails end at the quantity's range, where its attributes tell that.

    Returns
    -------
    xarray.Dataset
        A forecast with the variable ``quantiles`` along ``quantile``. It is lazy if an argument is.

    See Also
    --------
    parametric

    Examples
    --------
    >>> import xarray as xr
    >>> values = xr.DataArray([2.0, 4.0, 8.0], {"quantile": [0.1, 0.5, 0.9]})
    >>> forecast = xemos.from_quantiles(values, observation=5.0)
    >>> float(forecast.verify.quantile_score(0.5)), float(forecast.emos.cdf(6.0))
    (0.5, 0.7)
    """
    if not isinstance(values, xr.DataArray):
        raise TypeError(
            f"values must be a DataArray, labelled by level, but got {type(values).__name__}."
        )
    if dim not in values.dims and not (dim in values.coords and values[dim].ndim == 0):
        raise ValueError(
            f"The quantiles have no dimension {dim!r}, only {list(values.dims)}. Name the one that "
            "holds the levels with dim=."
        )
    values = _array(values if dim in values.dims else values.expand_dims(dim), "values")
    levels = levels_of(values, dim)
    values = values.isel({dim: np.argsort(levels)}) if (np.diff(levels) < 0).any() else values
    one_level = values.isel({dim: 0}, drop=True)
    one_level = one_level.drop_vars([n for n in one_level.coords if dim in values[n].dims])
    arrays = {"quantiles": one_level}
    arrays |= {} if observation is None else {"observation": _array(observation, "observation")}
    arrays |= _bound_arrays(bounds, arrays)
    for name in arrays.keys() - {"quantiles"}:
        units = values.attrs.get("units"), arrays[name].attrs.get("units")
        require_same_units(("the quantiles", units[0]), (f"the {name}", units[1]))
        if dim in arrays[name].dims:
            raise ValueError(f"The {name} cannot vary along the levels {dim!r}. Select one.")

    variables, observed, coords = _aligned(arrays)
    stated = {n: map_blocks(_bound_values, [variables[n]])[0] for n in _BOUNDS if n in variables}
    limits = [stated.get(name, xr.Variable((), none)) for name, none in _BOUNDS.items()]
    cases = [] if one_level.dims or observed is None else [observed]
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    quantity = quantity_of(values, *([] if observation is None else [arrays["observation"]]))
    turn = quantity.full_circle if quantity.is_circular else None
    quantiles, status = map_blocks(
        functools.partial(_checked_quantiles, dtype, turn),
        [renamed(values.variable, {dim: QUANTILE}), *limits, *cases],
        core=[QUANTILE],
        outputs=[({QUANTILE: levels.size}, dtype), _STATUS],
    )
    attrs = {key: value for key, value in values.attrs.items() if key != ROLE_ATTRIBUTE}
    if isinstance(values.name, str) and values.name not in ("quantiles", "value"):
        attrs.setdefault("original_name", values.name)  # It may tell what the quantity is.
    return quantile_dataset(quantiles, np.sort(levels), status, observed, coords, attrs, stated)


def _array(value: Any, argument: str) -> xr.DataArray:
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{argument} must be numeric, but is {array.dtype}.")
    return array


def _power(transform: Any) -> Any:
    if isinstance(transform, str | bool) and transform != "sqrt":
        raise ValueError(f"transform must be 'sqrt' or a power above 0, but got {transform!r}.")
    return 0.5 if isinstance(transform, str) else transform


def _bound_arrays(bounds: Any, others: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The two bounds, by the names under which they are saved."""
    if bounds is None:
        return {}
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ValueError(
            f"bounds must be a pair (lower, upper), like (0, None), but got {bounds!r}."
        )
    named = {name: a[name] for a in others.values() for name in a.coords}
    arrays = {}
    for (name, no_bound), bound in zip(_BOUNDS.items(), bounds, strict=True):
        if isinstance(bound, str) and bound not in named:
            raise ValueError(
                f"The bound {bound!r} is none of the coordinates {list(named)}. Give the "
                f"DataArray itself, like ds[{bound!r}]."
            )
        bound = named[bound] if isinstance(bound, str) else bound
        arrays[name] = _array(no_bound if bound is None else bound, name)
    return arrays


def _quantity(
    arrays: Mapping[str, xr.DataArray], parameters_have_units: bool, is_transformed: bool
) -> dict[str, Any]:
    """What is forecast, as far as the location's attributes tell."""
    attrs = arrays["location"].attrs
    if parameters_have_units:
        scale_units = arrays["scale"].attrs.get("units")
        require_same_units(("the location", attrs.get("units")), ("the scale", scale_units))
    own_units = attrs.get("units") if parameters_have_units and not is_transformed else None
    units = attrs.get("quantity_units", own_units)
    if is_transformed and units is None and "observation" in arrays:
        units = arrays["observation"].attrs.get("units")
    for name in arrays.keys() & _BOUNDS:
        require_same_units(
            ("the forecast", units), (f"the {name}", arrays[name].attrs.get("units"))
        )
    standard_name = attrs.get("quantity_standard_name", attrs.get("standard_name"))
    return {"units": units, "standard_name": standard_name}


def _aligned(
    arrays: Mapping[str, xr.DataArray],
) -> tuple[dict[str, xr.Variable], xr.Variable | None, xr.Coordinates]:
    """All on the labels of the first that has them: the variables, the observation, the labels."""
    frame, variables = xr.Dataset(), {}
    for name in sorted(arrays, key=lambda name: name == "observation"):
        array = arrays[name].drop_vars("distribution", errors="ignore")
        is_first = not frame.variables
        variable = (
            array.variable.to_base_variable()
            if is_first
            else on_cases_of(array, frame, f"the {name}")
        )
        variables[name] = variable
        new = [dim for dim in variable.dims if dim not in frame.dims]
        case_dims = [dim for dim in frame.dims if dim != COMPONENT]
        if new and case_dims and name in (*_BOUNDS, "transform_power", "observation"):
            raise ValueError(
                f"The {name} has the dimensions {new}, which the forecast, over {case_dims}, "
                "lacks. Rename them to match."
            )
        # Along a dimension that has labels already, this array's rows may be in another order.
        labelled = {dim for coord in frame.coords.variables.values() for dim in coord.dims}
        usable = [dim for dim in array.dims if dim in variable.dims and dim not in labelled]
        own = coordinates_over(array, usable, without=[*frame.coords, *labelled])
        if new or own:
            frame = frame.assign({f"xemos_{name}": variable}).assign_coords(own)
        if OBSERVATION_DELAY in array.coords and OBSERVATION_DELAY not in frame.coords:
            delay = on_cases_of(array[OBSERVATION_DELAY], frame, f"the {name}")
            frame.coords[OBSERVATION_DELAY] = delay
    observed = variables.pop("observation", None)
    if observed is not None:
        observed.attrs = {k: v for k, v in observed.attrs.items() if k != ROLE_ATTRIBUTE}
    return variables, observed, frame.coords


def _bound_values(bound: Any) -> Any:
    """Infinity is no bound, but any other huge value is a file's mark for a missing one."""
    return np.where(np.isinf(bound), bound, without_fill_values(bound))


def _checked_parameters(distribution: str, names: list[str], *arrays: Any) -> tuple[Any, ...]:
    given = np.broadcast_arrays(*arrays)[: len(names)]
    filled = np.any([abs(array) >= np.float64(FILL_MAGNITUDE) for array in given], axis=0)
    values = dict(zip(names, map(without_fill_values, given), strict=True))
    for name in {"scale_parameter", "weight"} & set(names):
        if (values[name] < 0).any():
            shown = name.removesuffix("_parameter")
            raise ValueError(f"{shown} cannot be negative, but got {np.nanmin(values[name]):g}.")
    family_of(distribution, values)  # Checks the range of a third parameter.
    return (*values.values(), flag(filled, Status.FILL_VALUE))


def _checked_quantiles(dtype: Any, turn: float | None, *arrays: Any) -> tuple[Any, Any]:
    lower, upper = arrays[1:3]
    numeric.families.family.require_ordered_bounds(lower, upper)
    given = np.broadcast_arrays(*arrays)[0]
    values = without_fill_values(given, dtype)
    if turn is not None:  # From 355 to 20 degrees is a rise past north.
        values[..., 1:] += turn * np.cumsum(np.diff(values) < -turn / 2, axis=-1)
    is_complete = ~np.isnan(values).any(axis=-1)
    crossing = numeric.quantiles.crosses(values) & is_complete
    if crossing.any():
        warn_of_crossing()
        values[crossing] = np.sort(values[crossing], axis=-1)
    lower, upper = lower.astype(dtype), upper.astype(dtype)
    outside = ((values < lower) | (values > upper)).any(axis=-1)
    if outside.any():
        warn("Some quantiles lie beyond the bounds, and are moved onto them.")
    filled = (abs(given) >= np.float64(FILL_MAGNITUDE)).any(axis=-1)
    status = flag(crossing | outside, Status.PARAMETER_CLIPPED) | flag(filled, Status.FILL_VALUE)
    return np.clip(values, lower, upper), status
