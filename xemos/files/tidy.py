"""Turn a Dataset into a tidy table."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.files.references import cell_bounds, grid_mappings
from xemos.files.valid_times import VALID_TIME, other_valid_times, with_valid_time
from xemos.inputs.roles import Roles

PRODUCTS = ("quantiles", "exceedance", "members")
"""The variables that a forecast may hold beside its law."""

_PREFIXES = {"quantiles": "q", "law_quantiles": "law_q"}


def tidy(ds: xr.Dataset) -> pd.DataFrame:
    """One row for each position, and one column for each coordinate and variable.

    In a forecast with products, a case stays one row: its quantiles, probabilities and members
    become columns like ``q0.1``, ``exceedance_10`` and ``member_1``.
    """
    ds = with_valid_time(ds)
    ds = ds.drop_vars([*grid_mappings(ds), *cell_bounds(ds).values(), *other_valid_times(ds)])
    ds = ds.compute()
    quantity = _quantity_columns(ds)
    if "status" in ds.data_vars and (set(PRODUCTS) & set(ds.data_vars) or "forecast" in ds):
        ds = _one_row_a_case(ds)
    order = max((variable.dims for variable in ds.data_vars.values()), key=len, default=())
    dims = list(dict.fromkeys([*order, *ds.dims]))
    table = ds.to_dataframe(dims) if dims else ds.expand_dims("row").to_dataframe()
    table = table.reset_index(drop=not dims)
    for name, column in table.items():
        if column.dtype.kind in "OS":
            table[name] = mapped_once(column.astype(object), decoded)
    table = table.assign(**{name: text for name, text in quantity.items() if name not in table})
    return _with_valid_time_beside_lead(table, ds)


def mapped_once(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    """``column.map`` for a function that changes nothing but a few texts, and mostly none."""
    texts = {label for label in column.to_numpy(object) if isinstance(label, str | bytes)}
    return column if all(function(text) is text for text in texts) else column.map(function)


def decoded(label: Any) -> Any:
    """Text in place of the bytes that a NetCDF character array gives. Anything else is kept."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode().rstrip("\0 ")
    except UnicodeDecodeError:
        return label.decode("latin-1").rstrip("\0 ")


def _one_row_a_case(ds: xr.Dataset) -> xr.Dataset:
    cases = ds["status"].dims
    columns: dict[Hashable, xr.Variable] = {}
    for name, array in ds.data_vars.items():
        further = [dim for dim in array.dims if dim not in cases]
        if not further:
            columns[name] = array.variable
            continue
        positions = list(np.ndindex(*(array.sizes[dim] for dim in further)))
        for column, position in zip(_column_names(ds, name, further), positions, strict=True):
            columns[column] = array.variable.isel(dict(zip(further, position, strict=True)))
    return xr.Dataset(columns, ds.drop_dims([dim for dim in ds.dims if dim not in cases]).coords)


def _column_names(ds: xr.Dataset, name: Hashable, further: list[Hashable]) -> list[str]:
    """Levels and thresholds name their columns. Members and components are counted from 1."""
    if name in ("quantiles", "law_quantiles", "exceedance") and len(further) == 1:
        prefix = _PREFIXES.get(str(name), f"{name}_")
        labels = ds[further[0]].values.astype(float)
        return [prefix + np.format_float_positional(label, 12, trim="-") for label in labels]
    is_only_ensemble = name == "members" or (name == "forecast" and "members" not in ds)
    count = int(np.prod([ds.sizes[dim] for dim in further]))
    return [f"{'member' if is_only_ensemble else name}_{k}" for k in range(1, count + 1)]


def _quantity_columns(ds: xr.Dataset) -> dict[str, str]:
    """What a calibrated forecast is of, since a table has no attributes to say it in."""
    laws = [n for n in ("location_parameter", "law_quantiles", "forecast", "quantiles") if n in ds]
    if "status" not in ds or not laws:
        return {}
    attrs = ds[laws[0]].attrs
    found = {
        key: attrs.get(f"quantity_{key}", attrs.get(key)) for key in ("units", "standard_name")
    }
    return {key: str(value) for key, value in found.items() if value is not None}


def _with_valid_time_beside_lead(table: pd.DataFrame, ds: xr.Dataset) -> pd.DataFrame:
    with contextlib.suppress(ValueError):  # Roles that are in doubt
        lead = Roles(ds).lead
        if VALID_TIME in table and lead in table:
            column = table.pop(VALID_TIME)
            table.insert(list(table).index(lead) + 1, VALID_TIME, column)
    return table
