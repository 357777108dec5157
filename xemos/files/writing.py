"""Write a result as NetCDF, Zarr or a table."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.arguments import true_or_false
from xemos.files.conventions import with_cf_metadata
from xemos.files.replacing import whole_or_nothing
from xemos.files.tidy import mapped_once, tidy
from xemos.files.valid_times import along_valid_time
from xemos.inputs import times
from xemos.inputs.roles import Roles

_LEAST_COMPRESSED_BYTES = 2**14
_MODULES = {
    ".nc": "netCDF4",
    ".nc4": "netCDF4",
    ".zarr": "zarr",
    ".csv": "csv",
    ".parquet": "pyarrow",
}


def save(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    by_valid_time: bool = False,
) -> None:
    """Write a model, a forecast or scores to a file that appears whole or not at all.

    Parameters
    ----------
    result
        What to write. Lazy data go to NetCDF and Zarr chunk by chunk.
    path
        A name that ends in ``.nc`` gives NetCDF and ``.zarr`` a Zarr store, both with CF metadata.
        ``.csv`` and ``.parquet`` give a tidy table, with valid times where there are runs and
        leads. In CSV, text that begins like a spreadsheet's formula gets an apostrophe.
    overwrite
        Replace the file if it exists. Its permissions stay, and so does a symbolic link to it.
    by_valid_time
        Lay a single run out along its valid time, which is named ``time``, with
        ``forecast_reference_time`` and ``forecast_period`` beside it. This saves a dimension, so
        that CDO can read quantiles on a grid. `open_dataset` restores the run and its leads.

    See Also
    --------
    open_dataset

    Examples
    --------
    >>> import pathlib, tempfile
    >>> ds = xemos.tutorial.simulate_wind(stations=2, days=3, leads=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mean.csv")
    ...     xemos.save(ds.emos.mean(), path)
    ...     print(path.read_text().splitlines()[0])
    time,lead,valid_time,station,latitude,longitude,mean
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"save needs a Dataset or a DataArray, but got {type(result).__name__}.")
    require_known_format(Path(path), true_or_false(by_valid_time, "by_valid_time"))
    with whole_or_nothing(Path(path), overwrite) as output:
        write(along_valid_time(result) if by_valid_time else result, output.draft)


def is_table(path: Path) -> bool:
    """Whether the name asks for a table."""
    return path.suffix.lower() in (".csv", ".parquet")


def require_known_format(path: Path, by_valid_time: bool = False) -> None:
    """Raise unless the name says which format to write, and that format is installed."""
    suffix = path.suffix.lower()
    if suffix not in _MODULES:
        raise ValueError(
            f"Cannot tell what format {path} is to have. End it in one of {list(_MODULES)}."
        )
    if importlib.util.find_spec(_MODULES[suffix]) is None:
        raise ImportError(f"Writing {path} needs the extra {suffix[1:]!r} of xemos.")
    if by_valid_time and is_table(path):
        raise ValueError(
            f"A table like {path} always has valid times. Leave out by_valid_time=True, or write "
            ".nc or .zarr."
        )


def write(ds: xr.Dataset, path: Path) -> None:
    """Write CF NetCDF, Zarr or a tidy table, as the name says. Lazy data go chunk by chunk."""
    require_known_format(path)
    ds, suffix = _with_storable_labels(ds), path.suffix.lower()
    if suffix == ".csv":
        _write_csv(tidy(ds), path)
    elif suffix == ".parquet":
        tidy(ds).to_parquet(path, index=False)
    elif suffix == ".zarr":
        _write_zarr(ds, path)
    else:
        _write_netcdf(ds, path)


def _with_storable_labels(ds: xr.Dataset) -> xr.Dataset:
    """``ds`` without the types of pandas that no file format has, and with text as objects."""
    ds = ds.reset_index([dim for dim in ds.dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)])
    for name, coord in ds.coords.items():
        if isinstance(coord.dtype, pd.DatetimeTZDtype):
            values = times.as_dates(coord)
        elif isinstance(coord.dtype, pd.IntervalDtype | pd.CategoricalDtype | pd.StringDtype):
            values = np.array([*map(str, coord.values)], object)
        elif isinstance(coord.dtype, pd.api.extensions.ExtensionDtype):
            values = pd.array(coord.data).to_numpy()
        elif coord.dtype.kind == "U":
            values = coord.values.astype(object)
        else:
            continue
        ds = ds.assign_coords({name: (coord.dims, values, coord.attrs)})
    return ds


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    ds = with_cf_metadata(ds)
    # Character arrays are read by every tool, and do not crash a file that is open twice.
    for name, coord in ds.coords.items():
        if coord.dtype.kind == "O" and all(isinstance(value, str) for value in coord.values.flat):
            ds.variables[name].encoding["dtype"] = "S1"
    # Unlike EMOS's coefficients, the arrays of trees and the like are mostly padding.
    is_padded = Roles(ds).kind == "model" and "location_coefficient" not in ds
    for name in ds.data_vars:
        if is_padded and ds[name].nbytes > _LEAST_COMPRESSED_BYTES:
            ds.variables[name].encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
    ds.to_netcdf(path, engine="netcdf4")


def _write_zarr(ds: xr.Dataset, path: Path) -> None:
    # Zarr needs chunks of one size.
    even = {dim: max(sizes) for v in ds.data_vars.values() for dim, sizes in v.chunksizes.items()}
    ds = ds.chunk(even).assign_coords(ds.coords.to_dataset().compute().coords) if even else ds
    with_cf_metadata(ds).to_zarr(path, consolidated=False)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    text = {name: _written(column) for name, column in table.items() if column.dtype.kind in "OmM"}
    table.assign(**text).rename(columns=_as_text).to_csv(path, index=False, encoding="utf-8")


def _written(column: pd.Series) -> pd.Series:
    """Labels repeat from row to row, so each is turned into text once."""
    if column.dtype.kind == "O":
        return mapped_once(column, _as_text)
    codes, distinct = pd.factorize(column)
    texts = pd.Series(distinct).to_csv(index=False, header=False).splitlines()
    return pd.Series(pd.Categorical.from_codes(codes, texts), column.index)


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that begins like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
