"""Facts that a publisher's format fixes, and that its tables therefore do not state.

Each format is recognised by its columns alone. The user's arguments always come first.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from xemos.tables.headers import parse_header, plain
from xemos.tables.metadata import Metadata

_DWD = {
    "degC": {"tt_tu tt_10 tmk txk tnk": "air temperature", "td td_10": "dew point"},
    "percent": {"rf_tu rf_10 upm": "relative humidity"},
    "m/s": {"f ff ff_10 fm": "wind speed", "fx fx_10 fx_911": "wind gust"},
    "degree": {"d dd dd_10": "wind direction"},
    "mm": {"r1 rsk rws_10": "precipitation"},
    "hPa": {"p": "sea level pressure", "p0 pp_10": "surface pressure"},
}
_DWD_PERIODS = {"r1": "1 hours", "rsk": "24 hours", "rws_10": "10 minutes"}
_METEOSTAT = {
    "degC": {"temp tmin tmax": "air temperature", "dwpt": "dew point"},
    "percent": {"rhum": "relative humidity"},
    "km/h": {"wspd": "wind speed", "wpgt": "wind gust"},
    "degree": {"wdir": "wind direction"},
    "mm": {"prcp": "precipitation"},
    "hPa": {"pres": "sea level pressure"},
}
_IOWA_MESONET = {
    "degF": {"tmpf": "air temperature", "dwpf": "dew point"},
    "degC": {"tmpc": "air temperature", "dwpc": "dew point"},
    "percent": {"relh": "relative humidity"},
    "knot": {"sknt": "wind speed", "gust": "wind gust"},
    "mph": {"sped": "wind speed"},
    "degree": {"drct": "wind direction"},
    "inch": {"p01i": "precipitation"},
    "mm": {"p01m": "precipitation"},
    "hPa": {"mslp": "sea level pressure"},
}
_IOWA_MESONET_ALONE = {"tmpf", "tmpc", "dwpf", "dwpc", "sknt", "sped", "drct", "p01i", "p01m"}
"""The columns that nobody else names so."""
_GHCN_DAILY = {"PRCP": "0.1 mm", "SNOW": "mm", "SNWD": "mm", "AWND": "0.1 m/s"}
_GHCN_DAILY |= dict.fromkeys(("TMAX", "TMIN", "TAVG"), "0.1 degC")
_NDBC_MARKS = {
    99.0: "wspd gst wvht dpd apd vis tide",
    999.0: "wdir mwd atmp wtmp dewp",
    9999.0: "pres",
}
_USGS = {"00060": ("ft3/s", "discharge"), "00065": ("ft", "gage height")}


def apply_conventions(
    headers: Sequence[Any], metadata: Metadata, given: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """The headers to use, of which None drops a column, and the arguments with their defaults."""
    by_name = {plain(header): header for header in headers}
    names, defaults = set(by_name), dict[str, Any]()
    if {"stations_id", "mess_datum"} <= names:
        _describe(metadata, by_name, _DWD)
        for name in names & set(_DWD_PERIODS):
            metadata.columns[by_name[name]] |= {"period": _DWD_PERIODS[name], "method": "sum"}
        metadata.marks.append(-999)
    elif {"year", "month", "day"} <= names and names & {
        "temp_source",
        "wspd_source",
        "prcp_source",
    }:
        _describe(metadata, by_name, _METEOSTAT)
        if "prcp" in names:
            period = "1 hours" if "hour" in names else "24 hours"
            metadata.columns[by_name["prcp"]] |= {"period": period, "method": "sum"}
        headers = [None if plain(header).endswith("_source") else header for header in headers]
    elif {"mm", "dd", "hh", "wdir", "wspd", "gst"} <= names:
        metadata.marks.append("MM")
        for mark, columns in _NDBC_MARKS.items():
            for name in names & set(columns.split()):
                metadata.replacements[by_name[name]] = {mark: math.nan}
    elif {"stn", "yyyymmdd"} <= names:  # KNMI writes -1 for less than half of the smallest unit.
        for name in names & {"rh", "rhx", "sq"}:
            metadata.replacements[by_name[name]] = {-1.0: 0.0}
    elif {"agency_cd", "site_no"} <= names:
        for name, header in by_name.items():
            if (code := re.fullmatch(r"\d+_(\d{5})(_\d{5})?", name)) and code[1] in _USGS:
                metadata.columns[header] |= dict(
                    zip(("units", "long_name"), _USGS[code[1]], strict=True)
                )
        is_flag = [re.fullmatch(r"\d.*_cd", plain(header)) for header in headers]
        headers = [None if flag else h for h, flag in zip(headers, is_flag, strict=True)]
    elif {"station", "valid"} <= names and names & _IOWA_MESONET_ALONE:
        _describe(metadata, by_name, _IOWA_MESONET)
        metadata.marks.append("M")
    elif {"id", "date", "element", "data_value"} <= names:
        for element, units in _GHCN_DAILY.items():
            metadata.state_units(element, units)
        defaults = {"site": by_name["id"], "variable": by_name["element"]}
        headers = [None if plain(h) in ("m_flag", "s_flag", "obs_time") else h for h in headers]
    elif {"timestamp_start", "timestamp_end"} <= names:  # FLUXNET and AmeriFlux
        metadata.facts.setdefault("zone", "local standard time")
        metadata.marks.append(-9999)
    elif _is_verif(names):
        defaults = _verif_arguments(by_name, given)
        metadata.marks.append(-999)
        metadata.facts["format"] = "verif"
    elif any("utc_offset_seconds" in facts for facts in metadata.sites.values()):
        return _open_meteo(headers, metadata, given)
    return list(headers), defaults | {k: v for k, v in given.items() if v is not None}


def _describe(
    metadata: Metadata, by_name: Mapping[str, Any], listed: Mapping[str, Mapping[str, str]]
) -> None:
    for units, quantities in listed.items():
        for names, long_name in quantities.items():
            for name in set(names.split()) & set(by_name):
                stated = metadata.columns[by_name[name]]
                stated |= {"units": units, "long_name": long_name} | stated


def _is_verif(names: set[str]) -> bool:
    needs = ({"date", "unixtime"}, {"leadtime", "offset"}, {"obs"}, {"fcst", "e0"})
    return all(names & either for either in needs) and bool(names & {"location", "id", "lat"})


def _verif_arguments(by_name: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Its date is the start, and its lead is in hours."""
    wanted = {
        "time": ("unixtime", "date"),
        "lead": ("leadtime", "offset"),
        "site": ("location", "id"),
    }
    taken = {plain(value) for value in given.values() if isinstance(value, str)}
    found = {
        role: next((by_name[name] for name in names if name in by_name and name not in taken), None)
        for role, names in wanted.items()
    }
    return {role: name for role, name in found.items() if name} | {"lead_units": "hours"}


def _open_meteo(
    headers: Sequence[Any], metadata: Metadata, given: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Variables keep the names of its interface. An ensemble's control has no number there."""
    names = [parse_header(str(header)).name for header in headers]
    controls = {
        re.sub(r"_member01(?=_|$)", "", n): n.replace("_member01", "_member00")
        for n in names
        if "_member01" in n
    }
    renamed = [
        controls.get(name, name) if controls.get(name) not in names else name for name in names
    ]
    for header, name in zip(headers, renamed, strict=True):
        if units := parse_header(str(header)).units:
            metadata.state_units(name, units)
    metadata.facts["format"] = "open-meteo"
    short = dict(zip(headers, names, strict=True))
    arguments = {key: short.get(v, v) if isinstance(v, str) else v for key, v in given.items()}
    return renamed, {key: value for key, value in arguments.items() if value is not None}
