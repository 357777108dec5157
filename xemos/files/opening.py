"""Open a list of files, whatever their formats, as one Dataset."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xemos.arguments import true_or_false
from xemos.files import runs
from xemos.files.deliveries import Deliveries
from xemos.files.formats import TABLE_FORMATS, Paths, format_of, list_files
from xemos.files.grib import grib_parts
from xemos.files.grib_messages import Field, fields_in
from xemos.files.joining import join_files
from xemos.files.names import checked_time_from_name, start_in_name
from xemos.files.netcdf import open_arrays
from xemos.files.parts import Part
from xemos.files.table_files import at_station, open_table, with_stations_named
from xemos.files.valid_times import along_leads
from xemos.inputs import labelling
from xemos.inputs.roles import DATA_ROLES, Roles
from xemos.tables.dataframe import from_dataframe
from xemos.tables.describing import variable_named
from xemos.tables.errors import DamagedError, TableError
from xemos.tables.missing import listed_marks
from xemos.tables.options import Context
from xemos.tables.rows import CutLineError

SPELLING_OPTIONS = {"encoding", "decimal", "date_format", "missing", "timezone"}
"""These say how files are written, and so are passed on to the files of observations."""
_TABLE_OPTIONS = {*inspect.signature(from_dataframe).parameters, "encoding", "header", "sheet"}
_TABLE_OPTIONS = _TABLE_OPTIONS - {"df", "units", "duplicates"} | {"site_from_name"}


@dataclasses.dataclass
class Request:
    """How some files are to be read."""

    names: Mapping[str, Any]
    duplicates: str = "error"
    on_error: str = "raise"
    time_from_name: Any = None
    chunks: Mapping[Hashable, int] = dataclasses.field(default_factory=dict)
    context: Context = dataclasses.field(default_factory=Context)
    are_observations: bool = False
    will_be_paired: bool = False
    pools_leads: bool = False

    def __post_init__(self) -> None:
        known = _TABLE_OPTIONS | set(labelling.OPTIONS)
        if unknown := sorted(set(self.names) - known):
            raise TypeError(f"Unknown arguments {unknown}. Choose from {sorted(known)}.")
        self.names = {key: value for key, value in self.names.items() if value is not None}
        listed_marks(self.names.get("missing"))
        true_or_false(self.names.get("site_from_name", False), "site_from_name")
        checked_time_from_name(self.time_from_name)


def open_files(paths: Paths, request: Request) -> xr.Dataset:
    """The files, joined and labelled. Closing the result closes them all."""
    opener = _Opener(list_files(paths), request)
    try:
        ds = opener.joined()
    except BaseException:
        close_all(opener.closers)
        raise
    ds.set_close(functools.partial(close_all, opener.closers))
    return ds


def close_all(closers: Sequence[Callable[[], None]]) -> None:
    """Close files. One that is read from afterwards opens again by itself."""
    for close in closers:
        close()


class _Opener:
    """Reads each file, and keeps what is needed to join them."""

    def __init__(self, files: Sequence[Path], request: Request) -> None:
        self._files, self._request, self._names = files, request, request.names
        self._deliveries = Deliveries(request.duplicates, request.on_error)
        self._parts: list[Part] = []
        self._fields: list[Field] = []
        self._kinds: set[str] = set()
        self.closers: list[Callable[[], None]] = []

    def joined(self) -> xr.Dataset:
        """One Dataset of all the files that can be read."""
        self._read_all()
        names, parts = self._names, with_stations_named(self._parts)
        parts = parts if self._request.are_observations else runs.with_members_named(parts)
        if self._fields:
            wanted = [
                names.get("forecast"),
                names.get("observation"),
                self._request.context.observed,
            ]
            gribs = grib_parts(self._fields, wanted, names.get("missing"), self._deliveries)
            parts = [*(part.holding(runs.labelled(part.ds, names, None)) for part in gribs), *parts]
        arrays = [k for k, part in enumerate(parts) if part.rules]
        later = {key: names[key] for key in runs.AFTER_JOINING if key in names and arrays}
        if (laid := self._along_leads([parts[k] for k in arrays])) is not None:
            for k, part in zip(arrays, laid, strict=True):
                parts[k] = part
            later.pop("valid_time", None)
        self._advise_on_names(parts)
        options = sorted(map(repr, names.items())), self._request.time_from_name
        parts = [dataclasses.replace(part, version=(part.version, options)) for part in parts]
        ds = join_files(parts, self._request.chunks, self._deliveries, self._request.pools_leads)
        if later:
            ds = labelling.label(ds, later)
        if self._kinds <= set(TABLE_FORMATS):
            return ds
        # A role may name a variable that only some of the files have.
        roles = {key: names[key] for key in DATA_ROLES if key in names and arrays}
        found = {key: variable_named(ds, name) or name for key, name in roles.items()}
        return labelling.label(ds, found) if found else ds

    def _read_all(self) -> None:
        damaged: list[tuple[Path, DamagedError]] = []
        for path in self._files:
            try:
                self._read(path)
            except DamagedError as error:
                damaged.append((path, error))
            except TableError as error:
                raise TableError(f"Cannot read {path}. {error}") from None
        has_others = len(damaged) < len(self._files)
        for path, fault in damaged:
            can_drop = isinstance(fault, CutLineError) and self._drops_cut_lines
            others = [str(other) for other, _ in damaged if other != path]
            self._deliveries.damaged(str(path), fault, has_others or can_drop, others)
        if "sheet" in self._names and "excel" not in self._kinds:
            raise ValueError(f"sheet= is for workbooks, and {self._files[0]} is none.")

    @property
    def _drops_cut_lines(self) -> bool:
        """A series keeps its whole lines. A run is all or nothing, if there are other runs."""
        return self._request.are_observations or len(self._files) == 1

    def _read(self, path: Path) -> None:
        request, names = self._request, self._names
        kind = format_of(path)
        self._kinds.add(kind)
        start = start_in_name(path, request.time_from_name)
        if request.are_observations and not request.time_from_name:
            start = None
        if kind in TABLE_FORMATS:
            self._parts.append(self._table(path, kind, start))
            return
        if kind == "grib":
            fields = fields_in(path)
            if (
                start is not None
                and start.is_required
                and any(f.time != start.time for f in fields)
            ):
                raise ValueError(
                    f"{path} has other starts than the {start} in its name. Leave out "
                    "time_from_name."
                )
            self._fields += fields
        else:
            part = open_arrays(path, kind, names.get("missing"))
            self.closers.append(part.ds.close)
            part = part.holding(along_leads(part.ds))
            if Roles(part.ds).kind != "ensemble":  # Our own results carry their roles with them.
                self._parts.append(part)
                return
            try:
                self._parts.append(part.holding(runs.labelled(part.ds, names, start)))
            except ValueError as error:
                raise type(error)(f"Cannot read {path}. {error}") from None
        if foreign := sorted(set(names) - set(labelling.OPTIONS) - SPELLING_OPTIONS):
            raise ValueError(f"The arguments {foreign} are for tables, and {path} is not one.")

    def _table(self, path: Path, kind: str, start: Any) -> Part:
        if foreign := sorted(set(self._names) - _TABLE_OPTIONS):
            raise TableError(f"The arguments {foreign} are not for tables.")
        request = self._request
        on_cut_line = (
            "raise" if request.on_error == "raise" else "drop" if self._drops_cut_lines else "skip"
        )
        context = dataclasses.replace(
            request.context, source=str(path), start=start, on_cut_line=on_cut_line
        )
        part = open_table(path, kind, {**self._names, "duplicates": request.duplicates}, context)
        if not self._names.get("site_from_name"):
            return part
        if "station" in part.ds.variables:
            raise TableError("It names its stations itself. Leave out site_from_name.")
        return part.holding(at_station(part.ds, path.name.partition(".")[0]))

    def _along_leads(self, parts: Sequence[Part]) -> list[Part] | None:
        """Files that each hold one run along its valid time, along their leads instead.

        A single file stays as it is, unless it is to be paired or its start is in its name.
        """
        request, valid = self._request, self._names.get("valid_time")
        is_needed = len(parts) > 1 or (
            valid is None and (request.will_be_paired or request.time_from_name)
        )
        if not parts or not is_needed or (request.are_observations and valid is None):
            return None
        laid = []
        for part in parts:
            if (ds := runs.along_lead(part.ds, valid)) is None:
                return None
            laid.append(part.holding(ds))
        return laid

    def _advise_on_names(self, parts: Sequence[Part]) -> None:
        """Tables that seem to conflict may be of other runs or stations, as their names say."""
        if len(parts) < 2 or not self._kinds <= set(TABLE_FORMATS):
            return
        ds, starts = parts[0].ds, [start_in_name(path, None) for path in self._files]
        if "lead" not in ds.dims and "member" in ds.dims and all(starts):
            advice = " If each file is the run that its name gives, pass time_from_name=True."
            self._deliveries.further_advice = advice
        elif "station" not in ds.dims:
            advice = " If each file is the station that its name gives, pass site_from_name=True."
            self._deliveries.further_advice = advice


def site_labels(ds: xr.Dataset) -> Collection[Any]:
    """Every name and number that the forecasts have for their stations."""
    sites = Roles(ds).site
    labels = [
        coord.values.ravel().tolist()
        for name, coord in ds.coords.variables.items()
        if coord.dtype.kind in "OUiu"
        and (name in sites or (len(sites) == 1 and coord.dims == sites))
    ]
    return [label for some in labels for label in some] if len(sites) == 1 else ()
