"""The options of every command that reads, and the steps from files to a paired Dataset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xemos.cli import preparing
from xemos.cli.messages import Log
from xemos.cli.syntax import (
    AUTOMATIC,
    PATH,
    integer_in,
    names_in,
    pairs_in,
    stacked,
)
from xemos.files import reading
from xemos.inputs import pairing
from xemos.inputs.geography import find_position
from xemos.inputs.roles import Roles

_LISTS = {"dims", "header", "leads", "members", "missing", "site", "sites", "time", "valid_time"}
_SWITCHES = {"missing", "site_from_name", "sites", "time_from_name"}

source_options = stacked(
    click.option(
        "--observations",
        "--observation",
        type=PATH,
        multiple=True,
        help="A file of observations by valid time.",
    ),
    click.option(
        "--label",
        metavar="KEY=VALUE",
        multiple=True,
        help="An argument of xemos.open_dataset, like member=run or lead_units=hours.",
    ),
    click.option(
        "--observation-label",
        metavar="KEY=VALUE",
        multiple=True,
        help="Like --label, for the observations' files, such as units=km/h.",
    ),
    click.option(
        "--offset", metavar="SPAN", help="Add this to the observations' stamps, like 12h."
    ),
    click.option("--tolerance", metavar="SPAN", help="How far a stamp may be off, like 30min."),
    click.option(
        "--units",
        metavar="UNITS",
        help="Convert forecasts and observations to these. What states no units is taken to be "
        "in them.",
    ),
    click.option(
        "--deaccumulate",
        metavar="[PERIOD]",
        help="Turn totals since the start into totals over each step, or over a period like 24h.",
    ),
    click.option("--reset", metavar="SPAN", help="How often those totals begin again, like 6h."),
    click.option(
        "--wind-speed", metavar="[U,V]", help="Forecast the speed of these wind components."
    ),
    click.option(
        "--stations",
        type=PATH,
        help="Take a grid at this file's stations. [default: those of the observations]",
    ),
    click.option(
        "--interpolation",
        type=click.Choice(["nearest", "bilinear"]),
        help="From a grid to stations. [default: nearest]",
    ),
    click.option(
        "--lapse-rate",
        type=float,
        metavar="K/M",
        help="Correct for a station's height, like 0.0065.",
    ),
    click.option(
        "--max-distance", type=float, metavar="KM", help="The furthest from a station to the grid."
    ),
    click.option(
        "--duplicates",
        type=click.Choice(["error", "first", "last"]),
        help="Which to keep of values that conflict, as after a rerun. [default: error]",
    ),
    click.option(
        "--on-error",
        type=click.Choice(["raise", "skip"]),
        help="Stop at a damaged file, or pass over it with a warning. [default: raise]",
    ),
    click.option(
        "--time-from-name",
        metavar="[PATTERN]",
        help="Take each run's date from its file's name, by a pattern like %Y%m%d%H, or never.",
    ),
    click.option(
        "--select", metavar="NAME=LABELS", multiple=True, help="Keep these alone, like level=850."
    ),
    click.option("--rename", metavar="OLD=NEW", multiple=True, help="Rename, after reading."),
    click.option("--chunk", metavar="DIM=SIZE", multiple=True, help="Override a chunk size."),
)


@dataclass(frozen=True)
class Inputs:
    """What was read."""

    ds: xr.Dataset
    """The forecasts, with their observations."""
    series: xr.DataArray | None = None
    """The observations' own files, if their stamps are the valid times themselves."""

    def history(self) -> xr.Dataset | xr.DataArray:
        """The longest record of observations. Their files may reach back further than the runs."""
        if self.series is not None:
            return self.series
        Roles(self.ds).require("observation", "The Schaake shuffle")
        return self.ds


@dataclass(frozen=True)
class Source:
    """How to read forecasts and observations."""

    observations: tuple[Path, ...]
    label: tuple[str, ...]
    observation_label: tuple[str, ...]
    offset: str | None
    tolerance: str | None
    units: str | None
    deaccumulate: str | None
    reset: str | None
    wind_speed: str | None
    stations: Path | None
    interpolation: str | None
    lapse_rate: float | None
    max_distance: float | None
    duplicates: str | None
    on_error: str | None
    time_from_name: str | None
    select: tuple[str, ...]
    rename: tuple[str, ...]
    chunk: tuple[str, ...]
    pools_leads: bool = False
    """Whether the chunks should suit a method that needs all the leads of a site at once."""

    def open(self, files: Sequence[Path], log: Log) -> Inputs:
        """The files as one lazy Dataset, prepared and paired with the observations."""
        return self.open_each([files], log)[0]

    def open_each(self, groups: Sequence[Sequence[Path]], log: Log) -> list[Inputs]:
        """Like `open`, for several forecasts. Only raw ones are deaccumulated or made speeds."""
        datasets = [self.read(files) for files in groups]
        self.refuse_idle_options(datasets)
        datasets = [self.prepared(ds) for ds in datasets]
        at_stations = [ds for ds in datasets if not is_raw(ds) and _is_at_stations(ds)]
        if at_stations and not (self.stations or self.observations):
            datasets = [  # A raw grid is compared where the calibrated forecast is.
                ds.emos.at_stations(at_stations[0])
                if is_raw(ds) and len(Roles(ds).site) > 1
                else ds
                for ds in datasets
            ]
        return [self.paired(ds, log) for ds in datasets]

    def read(self, files: Sequence[Path]) -> xr.Dataset:
        """The files as they are."""
        sizes = pairs_in(self.chunk, "--chunk")
        chunks = {dim: integer_in(size, "--chunk") for dim, size in sizes.items()}
        arguments = self._arguments()
        if self.observations:  # The name is then that of a variable in their files.
            arguments.pop("observation", None)
        is_paired = bool(self.observations)
        ds, left = reading.open_forecasts(
            files,
            will_be_paired=is_paired,
            pools_leads=self.pools_leads,
            chunks=chunks,
            **arguments,
        )
        for name, units in left.items():
            raise ValueError(
                f"The forecasts have no variable {name!r} to give units to. For the observations, "
                f"use --observation-label units={units!r}."
            )
        return ds

    def refuse_idle_options(self, datasets: Sequence[xr.Dataset]) -> None:
        """Raise if an option was given that would do nothing with these inputs."""
        has_stations = self.observations or self.stations
        for names, is_met, need in [
            ("observation_label offset tolerance", self.observations, "--observations FILE"),
            ("interpolation lapse_rate max_distance", has_stations, "--observations or --stations"),
            ("deaccumulate wind_speed", any(map(is_raw, datasets)), "a raw ensemble"),
            ("reset", self.deaccumulate, "--deaccumulate"),
        ]:
            given = [name for name in names.split() if getattr(self, name) not in (None, ())]
            if given and not is_met:
                raise ValueError(f"--{given[0].replace('_', '-')} needs {need}.")
        for option, texts in (("--rename", self.rename), ("--select", self.select)):
            known = {name for ds in datasets for name in (*ds.variables, *ds.dims)}
            known |= set(pairs_in(self.rename, "--rename").values())
            for name in set(pairs_in(texts, option)) - known:
                raise ValueError(
                    f"{option} names {name!r}, but the files have {sorted(map(str, known))}."
                )

    def prepared(self, ds: xr.Dataset) -> xr.Dataset:
        """The forecasts that the options ask for, still without the observations' files."""
        names = pairs_in(self.rename, "--rename").items()
        ds = ds.rename({old: new for old, new in names if old in ds.variables or old in ds.dims})
        for name, text in pairs_in(self.select, "--select").items():
            ds = (
                preparing.selected(ds, name, text)
                if name in ds.variables or name in ds.dims
                else ds
            )
        if self.wind_speed is not None and is_raw(ds):
            components = [] if self.wind_speed == AUTOMATIC else names_in(self.wind_speed)
            if len(components) not in (0, 2):
                raise ValueError(f"--wind-speed takes two names, but got {self.wind_speed!r}.")
            ds = ds.emos.wind_speed(*components)
        if self.deaccumulate is not None and is_raw(ds):
            period = None if self.deaccumulate == AUTOMATIC else self.deaccumulate
            ds = preparing.deaccumulated(ds, period, self.reset)
        return ds

    def paired(self, ds: xr.Dataset, log: Log) -> Inputs:
        """The forecasts in the units and at the stations that were asked for, with observations."""
        series = None
        if self.observations:
            with log.about_observations():
                found = reading.open_observations(
                    self.observations,
                    label_arguments(self.observation_label, "--observation-label"),
                    ds,
                    **self._arguments() | {"units": None},
                )
                series = pairing.observed_series(Roles(ds), found)
        if self.units is not None:
            ds, series = preparing.in_units(ds, series, self.units)
        distance = self.max_distance
        if self._moves_to_stations(ds):
            with log.about_observations():
                stations = reading.open_stations(self.stations) if self.stations else series
            method = self.interpolation or "nearest"
            ds = ds.emos.at_stations(stations, distance, method=method, lapse_rate=self.lapse_rate)
            distance = None
        if series is not None:
            ds = ds.emos.with_observations(
                series, offset=self.offset, tolerance=self.tolerance, max_distance=distance
            )
        return Inputs(ds, series if self.offset is self.tolerance is None else None)

    def _moves_to_stations(self, ds: xr.Dataset) -> bool:
        """A calibrated forecast that is at stations already, beside a raw grid, stays there."""
        is_asked = any(x is not None for x in (self.stations, self.interpolation, self.lapse_rate))
        return is_asked and (is_raw(ds) or len(Roles(ds).site) > 1)

    def _arguments(self) -> dict[str, Any]:
        """The arguments of ``open_dataset``."""
        from_name = {AUTOMATIC: True, "never": False}.get(
            str(self.time_from_name), self.time_from_name
        )
        own = {
            "duplicates": self.duplicates,
            "on_error": self.on_error,
            "time_from_name": from_name,
        }
        given = {name: value for name, value in own.items() if value is not None}
        return label_arguments(self.label, "--label") | given


def is_raw(ds: xr.Dataset) -> bool:
    """Whether a Dataset is a model's own output, and no result of a calibration."""
    return Roles(ds).kind == "ensemble" and "status" not in ds.data_vars


def _is_at_stations(ds: xr.Dataset) -> bool:
    sites = Roles(ds).site
    names = [find_position(ds.coords.variables, axis) for axis in ("latitude", "longitude")]
    return len(sites) == 1 and all(name is not None and ds[name].dims == sites for name in names)


def label_arguments(texts: Sequence[str], option: str) -> dict[str, Any]:
    """The arguments of ``open_dataset`` that ``--label`` stands for."""
    return {key: _label_value(key, text) for key, text in pairs_in(texts, option).items()}


def _label_value(key: str, text: str) -> Any:
    if key in _SWITCHES and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key == "units" and ":" in text:  # By variable, like u10:m/s,v10:m/s
        return {name: units for name, _, units in (part.partition(":") for part in names_in(text))}
    return names_in(text) if key in _LISTS and "," in text else text
