"""Open files of any format that we read, by what they hold and not by their name."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xemos.files.formats import Paths
from xemos.files.opening import SPELLING_OPTIONS, Request, close_all, open_files, site_labels
from xemos.inputs import labelling, pairing
from xemos.inputs.roles import Roles
from xemos.inputs.times import Duration
from xemos.tables.describing import checked_units, declare_units, variable_named
from xemos.tables.options import Context

Units = str | Mapping[str, str] | None


def open_dataset(
    path: Paths,
    *,
    observations: Paths | xr.DataArray | xr.Dataset | None = None,
    observation_options: Mapping[str, Any] | None = None,
    offset: Duration | None = None,
    tolerance: Duration | None = None,
    max_distance: float | None = None,
    chunks: Mapping[Hashable, int] | None = None,
    duplicates: str = "error",
    on_error: str = "raise",
    units: Units = None,
    time_from_name: str | bool | None = None,
    **names: Any,
) -> xr.Dataset:
    """Open NetCDF, Zarr, GRIB, CSV, Excel or Parquet as one lazy Dataset.

    The format is told by what a file holds. Nothing in a file is ever run.

    Parameters
    ----------
    path : str, path or list
        A file, a pattern like ``runs/*.nc``, or a list of them. Files are joined by label, whether
        they are split by run, lead, member, station or variable.
    observations : str, path, list, DataArray or Dataset, optional
        Values to pair with the forecasts, as by ``ds.emos.with_observations``. If they hold several
        variables, ``observation=`` names the one.
    observation_options : dict, optional
        Arguments of this function for those files, like the names of their columns.
    offset, tolerance, max_distance : optional
        As in ``ds.emos.with_observations``.
    chunks : dict, optional
        Sizes by dimension. By default chunks follow the files, and members are whole.
    duplicates : {"error", "last", "first"}, default: "error"
        What counts where files or rows give different values for one case. "last" keeps a rerun or
        a correction, with a warning: the later row, or the later file in the order given. The
        files of a pattern are in order of name. Copies that agree are always read once.
    on_error : {"raise", "skip"}, default: "raise"
        "skip" passes over a file that is damaged or cut short, with a warning.
    units : str or dict, optional
        Units that the files do not state: the forecast's, or those of each variable, like
        ``{"observation": "km/h"}``. Nothing is converted, and a contradiction is refused.
    time_from_name : str or bool, optional
        Where a file's name has the start of its run, like "%Y%m%d%H". By default the name is used
        if nothing else gives the start and it leaves no doubt. True requires that, and False never
        uses it.
    **names
        For a table, the arguments of `from_dataframe`, and ``encoding``, ``sheet`` (a name, or a
        number from 0), ``header`` (the columns' names, if no row has them) and ``site_from_name``
        (each file is the station that it is named for). For any other file, those of
        ``ds.emos.label``, and ``missing``: further marks, or False to ignore a valid range.

    Returns
    -------
    xarray.Dataset
        Backed by dask. ``close()`` releases the files.

    See Also
    --------
    from_dataframe : The same for a table in memory.
    save : Write a result.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> for day in (1, 2):
    ...     text = "# units: m/s\\nlead_hours,m1,m2\\n24,3.1,4.0\\n"
    ...     _ = (folder / f"wind_2024010{day}00.csv").write_text(text)
    >>> ds = xemos.open_dataset(folder / "wind_*.csv")
    >>> dict(ds.forecast.sizes), ds.forecast.units
    ({'time': 2, 'lead': 1, 'member': 2}, 'm/s')
    """
    if observations is None:
        for_pairing = {"observation_options": observation_options or None, "offset": offset}
        for_pairing |= {"tolerance": tolerance, "max_distance": max_distance}
        if unused := [key for key, value in for_pairing.items() if value is not None]:
            raise ValueError(f"{unused} concern observations. Pass observations= too.")
    common = {"duplicates": duplicates, "on_error": on_error}
    observed = names.pop("observation", None) if observations is not None else None
    ds, units_left = open_forecasts(
        path,
        chunks=chunks,
        units=units,
        time_from_name=time_from_name,
        pools_leads=False,
        will_be_paired=observations is not None,
        **common,
        **names,
    )
    if observations is None:
        return ds
    series = open_observations(
        observations,
        observation_options,
        ds,
        observation=observed,
        units=units_left,
        **common,
        **names,
    )
    paired = pairing.with_observations(ds, series, offset, tolerance, max_distance)
    is_ours = not isinstance(observations, xr.DataArray | xr.Dataset)
    paired.set_close(functools.partial(close_all, [ds.close, *([series.close] if is_ours else [])]))
    return paired


def open_forecasts(
    paths: Paths,
    *,
    will_be_paired: bool,
    pools_leads: bool = False,
    chunks: Mapping[Hashable, int] | None = None,
    duplicates: str = "error",
    on_error: str = "raise",
    units: Units = None,
    time_from_name: str | bool | None = None,
    **names: Any,
) -> tuple[xr.Dataset, dict[str, str]]:
    """The first step of `open_dataset`, and the entries of ``units`` that observations may have."""
    checked_units(units)
    request = Request(names, duplicates, on_error, time_from_name, chunks or {})
    request.will_be_paired, request.pools_leads = will_be_paired, pools_leads
    ds = open_files(paths, request)
    if not isinstance(units, Mapping):
        if units is not None:
            declare_units(ds, units, "the files")
        return ds, {}
    own = {
        key: text for key, text in units.items() if not (will_be_paired and key == "observation")
    }
    unknown = declare_units(ds, own, "the files")
    if unknown and not will_be_paired:
        raise ValueError(f"units= names {unknown}, but the variables are {list(ds.data_vars)}.")
    return ds, {key: text for key, text in units.items() if key in unknown or key not in own}


def open_observations(
    source: Paths | xr.DataArray | xr.Dataset,
    options: Mapping[str, Any] | None,
    forecasts: xr.Dataset | None = None,
    *,
    observation: str | None = None,
    units: Mapping[str, str] | None = None,
    **forecast_options: Any,
) -> Any:
    """The second step of `open_dataset`: the observations, not yet paired.

    Of the forecasts' options, those on spelling, duplicates and errors hold here too, unless
    ``options`` says otherwise. The ``forecasts`` help to recognise stations and the variable.
    """
    options = dict(options or {})
    own_units = checked_units(options.pop("units", None))
    if isinstance(source, xr.DataArray | xr.Dataset):
        if options:
            raise ValueError(
                f"observation_options has {list(options)}, but the observations are no files."
            )
        if isinstance(source, xr.DataArray):
            if own_units is None and not units:
                return source
            source = source.to_dataset(name=source.name or "observation")
        ds, close = source.copy(), None
    else:
        shared = SPELLING_OPTIONS | {"duplicates", "on_error"}
        options = {key: value for key, value in forecast_options.items() if key in shared} | options
        own = ("duplicates", "on_error", "time_from_name", "chunks")
        settings = {key: value for key in own if (value := options.pop(key, None)) is not None}
        context = Context(
            observed=observation, known_sites=() if forecasts is None else site_labels(forecasts)
        )
        ds = open_files(
            source, Request(options, **settings, context=context, are_observations=True)
        )
        close = ds.close
    if (name := _observed_variable(ds, observation, forecasts)) is not None:
        ds = labelling.label(ds, {"observation": name})
    for declared in (own_units, units):
        if isinstance(declared, str) and name is not None:
            declared = {str(name): declared}
        if declared and (unknown := declare_units(ds, declared, "the observations")):
            raise ValueError(
                f"units= names {unknown}, which neither the forecasts nor the observations have. "
                f"The latter have {list(ds.data_vars)}."
            )
    if close is not None:
        ds = ds.copy()
        ds.set_close(close)
    return ds


def _observed_variable(ds: xr.Dataset, wanted: str | None, forecasts: xr.Dataset | None) -> Any:
    """The variable that was asked for, the only one, or the one that is named like the forecast."""
    if wanted is not None:
        return variable_named(ds, wanted) or wanted
    if len(ds.data_vars) == 1:
        return next(iter(ds.data_vars))
    try:
        if (name := Roles(ds).observation) is not None or forecasts is None:
            return name
        forecast = Roles(forecasts).forecast
    except ValueError:  # Pairing says what is in doubt.
        return None
    if forecast is None:
        return None
    names = [
        forecasts[forecast].attrs.get("original_name"),
        None if forecast == "forecast" else forecast,
    ]
    return next(filter(None, (variable_named(ds, name) for name in names if name)), None)


def open_stations(path: Paths, **names: Any) -> xr.Dataset:
    """A table with a row for each station, as coordinates along ``station``; or any other file."""
    return open_files(path, Request(names, context=Context(lists_stations=True)))
