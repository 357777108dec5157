"""Bring observations in any layout to one series along their valid time."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_datetime64_any_dtype

from xemos.blocks import map_blocks
from xemos.inputs import leads, times
from xemos.inputs.coverage import bounds_name, coverage_of
from xemos.inputs.labels import require_unique
from xemos.inputs.matching.sides import Side, may_identify, names_sites
from xemos.inputs.periods import Period, cell_methods_for, period_of
from xemos.inputs.roles import ROLE_ATTRIBUTE, Roles
from xemos.warning import warn

OWNER = "the observations"
PERIOD_END = "xemos_period_end"
"""A series' coordinate of the microseconds from each stamp to its upper CF bound."""
_VALID = "valid_time"
_MOST_CELLS = 2 * 10**8


def observed_series(roles: Roles, observations: Any) -> xr.DataArray:
    """The DataArray in what the user gave as observations."""
    if isinstance(observations, pd.DataFrame | pd.Series):
        observations = _from_pandas(roles, observations)
    if isinstance(observations, xr.Dataset):
        observations = _variable_of(roles, Side(observations, OWNER).ds)
    if not isinstance(observations, xr.DataArray):
        raise TypeError(
            "Observations must be a DataArray, a Dataset, or a pandas Series or DataFrame, but got "
            f"{type(observations).__name__}."
        )
    if observations.dtype.kind not in "fiub":
        raise ValueError(f"Observations must be numeric, but are {observations.dtype}.")
    if not observations.size:
        raise ValueError(
            f"The observations are empty, with the sizes {dict(observations.sizes)}. Check the "
            "selection."
        )
    return observations


def _from_pandas(roles: Roles, table: pd.DataFrame | pd.Series) -> xr.DataArray | xr.Dataset:
    """A table with a row for each time, or with a row for each time and site."""
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    is_dated = isinstance(table.index, pd.DatetimeIndex)
    if is_dated or isinstance(table, pd.Series):
        table = table.rename_axis([name or "time" for name in table.index.names])
    if isinstance(table, pd.Series):
        return table.to_xarray()
    labels = [name for name in table if is_datetime64_any_dtype(table[name]) or names_sites(name)]
    if is_dated and not labels:
        return _from_wide_table(roles, table)
    indexes = [name for name in table.index.names if name is not None]
    records = table.reset_index(indexes).reset_index(drop=True).rename_axis("record").to_xarray()
    records = records.set_coords([*indexes, *labels]).drop_vars("record")
    # The identifier of a single site never changes, and belongs to all of its records.
    single = [n for n in records.coords if names_sites(n) and len(set(records[n].values)) == 1]
    return records.assign_coords({name: records[name].values[0] for name in single})


def _from_wide_table(roles: Roles, table: pd.DataFrame) -> xr.DataArray:
    """A table with a column for each site, or with one column."""
    dim = Side(roles.ds, "the forecasts").station_dim or "station"
    array = xr.DataArray(table.rename_axis(index="time", columns=dim))
    labels: Any = roles.ds[dim].values.astype(str) if dim in roles.ds.coords else []
    is_one_series = table.shape[1] == 1 and str(table.columns[0]) not in labels
    return array.squeeze(dim, drop=True) if is_one_series else array


def _variable_of(roles: Roles, ds: xr.Dataset) -> xr.DataArray:
    bounds = {bounds_name(ds, name) for name in ds.coords}
    names = [n for n, v in ds.items() if n not in bounds and "grid_mapping_name" not in v.attrs]
    name = names[0] if len(names) == 1 else Roles(ds).observation
    name = roles.forecast if name is None and roles.forecast in names else name
    labelled = [n for n in names if ds[n].attrs.get(ROLE_ATTRIBUTE) == "forecast"]
    name = labelled[0] if name is None and labelled else name
    if name is None:
        cure = f" Or name it with label(observation={names[0]!r})." if names else ""
        raise ValueError(f"Pass one of the observations' variables, which are {names}.{cure}")
    return _with_time_bounds(ds, ds[name])


def _with_time_bounds(ds: xr.Dataset, series: xr.DataArray) -> xr.DataArray:
    """The series with what its times' CF bounds say, since a DataArray cannot hold those."""
    period = period_of(series)
    for name, stamps in series.coords.items():
        found = bounds_name(ds, name)
        if found is None or stamps.ndim != 1 or not times.holds_dates(ds[found]):
            continue
        if period is None or period.method == "point" or ds[found].isnull().any():
            break
        edges = times.instants_variable(ds[found]).transpose(*stamps.dims, ...).values
        lengths = np.unique(np.ptp(edges, axis=1))
        length = int(lengths[0]) if lengths.size == 1 else None
        series = series.assign_attrs(
            cell_methods=cell_methods_for("time", Period(period.method, length))
        )
        ends = edges.max(axis=1) - times.instants(stamps)
        return series.assign_coords({PERIOD_END: (stamps.dims, ends)})
    return series


def roles_of(array: xr.DataArray) -> Roles:
    """The roles of an array's coordinates."""
    return Roles(array.to_dataset(name="xemos_values"))


def dated(series: xr.DataArray) -> tuple[xr.DataArray, Hashable]:
    """The series along one dimension of valid times, and the name of their coordinate."""
    series = _with_assembled_dates(series)
    found = [name for name, coord in series.coords.items() if times.holds_dates(coord)]
    for is_preferred in (
        lambda name: name == _VALID,
        lambda name: name in series.dims,
        lambda name: series[name].ndim <= 1,
    ):
        found = [name for name in found if is_preferred(name)] or found
    if len(found) != 1:
        raise ValueError(
            f"Observations need one coordinate of dates, their valid time, but have {found} among "
            f"{list(series.coords)}. Decode or rename it to 'valid_time', or to 'year' if it "
            "holds years like 2015."
        )
    stamp = found[0]
    if series[stamp].ndim > 1 or _site_beside(series, stamp) is not None:
        return _gathered(series, stamp), _VALID
    series = series if series[stamp].ndim else series.expand_dims([stamp])
    stamps = series[stamp]
    if (
        stamps.attrs
        or stamps.chunks
        or not (isinstance(stamps.dtype, np.dtype) and stamps.dtype.kind == "M")
    ):
        series = series.assign_coords({stamp: (stamps.dims, times.as_dates(stamps))})
    missing = pd.isna(series[stamp].values)
    if missing.any():
        warn(f"{missing.sum()} observations have no time, and were left out.")
        series = series.isel({series[stamp].dims[0]: ~missing})
    require_unique(series, [stamp], OWNER)
    return series, stamp


def by_valid_time(series: xr.DataArray) -> xr.DataArray:
    """A series by run and lead, such as a reanalysis' short forecasts, with its valid times."""
    roles = roles_of(series)
    covered = coverage_of(roles, "xemos_values")
    if covered is not None and covered.lengths is not None:
        if covered.depends_on_lead:
            raise ValueError(
                f"The observations are {covered}, which depend on their lead. Give them one "
                "period first, with obs.to_dataset().emos.deaccumulate()."
            )
        period = Period(covered.method, covered.length)
        series = series.assign_attrs(cell_methods=cell_methods_for("time", period))
    if _VALID not in series.coords:
        series = series.assign_coords({_VALID: leads.valid_dates(roles)})
    return series.drop_vars(
        [name for name in (roles.time, roles.lead) if name not in (None, _VALID)]
    )


def _with_assembled_dates(series: xr.DataArray) -> xr.DataArray:
    """Valid times from a date and an hour, or from a year, month, day and hour."""
    parts = {
        name: series[name].reset_coords(drop=True)
        for name in ("year", "month", "day", "dayofyear", "hour")
        if name in series.coords and series[name].dtype.kind in "iu"
    }
    dates = [name for name, coord in series.coords.items() if times.holds_dates(coord)]
    if len(dates) == 1 and "hour" in parts and "hour" in series.dims:
        valid = series[dates[0]].variable.to_base_variable()
    elif not dates and "year" in parts:
        year, month, day = (
            parts[n].variable if n in parts else xr.Variable((), 1)
            for n in ("year", "month", "day")
        )
        sizes = {**year.sizes, **month.sizes, **day.sizes}
        fields = {"year": year, "month": month, "day": day}
        table = pd.DataFrame({n: np.ravel(v.set_dims(sizes)) for n, v in fields.items()})
        days = pd.to_datetime(table, errors="coerce").to_numpy()  # There is no 30 February.
        valid = xr.Variable(sizes, days.reshape(*sizes.values()))
        if "dayofyear" in parts and "month" not in parts:
            later = valid + (parts["dayofyear"].variable - 1) * np.timedelta64(1, "D")
            valid = later.where(xr.DataArray(later).dt.year.variable == year)
    else:
        return series
    if "hour" in parts:
        valid = valid + parts["hour"].variable * np.timedelta64(1, "h")
    return series.drop_vars([*parts, *dates]).assign_coords({_VALID: valid})


def _site_beside(series: xr.DataArray, stamp: Hashable) -> Hashable | None:
    """The identifier of the sites, where it changes along the dimensions of the times."""
    side, dims = Side(series, OWNER), set(series[stamp].dims)
    names = [n for n, v in side.coords.items() if v.ndim and set(v.dims) <= dims and n != stamp]
    names = [name for name in names if side.is_identifier(name) or may_identify(name)]
    if series[stamp].ndim == 1:  # An identifier that never repeats is that of the records.
        return next((n for n in names if pd.Index(series[n].values).has_duplicates), None)
    return next(iter(names), next((dim for dim in side.sites if dim in dims), None))


def _gathered(series: xr.DataArray, stamp: Hashable) -> xr.DataArray:
    """Records that each have their own time, and perhaps site, as a table by time and site."""
    stamps, site = series[stamp], _site_beside(series, stamp)
    dims, sizes = stamps.dims, dict(stamps.sizes)
    row, dates = pd.factorize(np.asarray(times.as_dates(stamps)), sort=True)
    column = np.zeros_like(row)
    new: dict[Hashable, int] = {_VALID: len(dates)}
    coords: dict[Hashable, Any] = {_VALID: (_VALID, dates)}
    if site is not None:
        column, labels = pd.factorize(np.ravel(series[site].variable.set_dims(sizes)))
        new[site] = len(labels)
        first = np.unique(column, return_index=True)[1][-len(labels) :]
        for name in (site, *Side(series, OWNER).position):
            if series[name].ndim and set(series[name].dims) <= set(dims):
                by_site = np.ravel(series[name].variable.set_dims(sizes))[first]
                coords[name] = (site, by_site, series[name].attrs)
    shape = tuple(new.values())
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        raise ValueError(
            f"The observations would fill a table of {new}, above the limit of {_MOST_CELLS:,} "
            "cells. Round their times first, so that the sites share them."
        )
    cells = np.where((row < 0) | (column < 0), -1, row * new.get(site, 1) + column)
    dtype = np.result_type(series.dtype, np.float32)
    scatter = functools.partial(_scatter, cells, len(dims), shape, dtype)
    (values,) = map_blocks(scatter, [series.variable], core=dims, outputs=[(new, dtype)])
    kept = {n: c.variable for n, c in series.coords.items() if not set(c.dims) & set(dims)}
    return xr.DataArray(values, {**kept, **coords}, name=series.name, attrs=series.attrs)


def _scatter(cells: Any, n_axes: int, shape: tuple[int, ...], dtype: Any, values: Any) -> Any:
    others = values.shape[: values.ndim - n_axes]
    records = values.reshape(*others, -1).astype(dtype)[..., cells >= 0]
    cells = cells[cells >= 0]
    order = np.argsort(cells, kind="stable")
    filled, starts = np.unique(cells[order], return_index=True)
    least, most = (f.reduceat(records[..., order], starts, axis=-1) for f in (np.fmin, np.fmax))
    if (least < most).any():
        raise ValueError(
            "The observations give two values for one valid time and site, such as "
            f"{least[least < most][0]:g} and {most[least < most][0]:g}. Select one run, lead or "
            "record for each time."
        )
    table = np.full((*others, int(np.prod(shape))), np.nan, dtype)
    table[..., filled] = least
    return table.reshape(*others, *shape)
