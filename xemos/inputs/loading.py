"""Read labels that happen to be lazy, such as the latitudes after ``ds.chunk()``."""

from __future__ import annotations

from typing import TypeVar

import xarray as xr

Array = TypeVar("Array", xr.DataArray, xr.Variable)


def is_lazy(variable: xr.Variable) -> bool:
    """Whether it is a dask array. An index never is, and is slow to say so."""
    return not isinstance(variable, xr.IndexVariable) and variable.chunks is not None


def loaded(labels: Array) -> Array:
    """The labels in memory. They are small, so they are read here and not sent to a cluster."""
    if labels.chunks is None:
        return labels
    return labels.compute(scheduler="synchronous")


def with_loaded_labels(ds: xr.Dataset) -> xr.Dataset:
    """``ds`` with its coordinates of up to two dimensions in memory."""
    lazy = {n: v for n, v in ds.coords.variables.items() if v.ndim < 3 and is_lazy(v)}
    return ds.assign_coords({name: loaded(v) for name, v in lazy.items()}) if lazy else ds
