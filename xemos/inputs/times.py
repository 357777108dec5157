"""Times, leads and durations as whole microseconds, in any calendar."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xemos.arguments import listing

Microseconds = NDArray[np.int64]
Duration = float | str | datetime.timedelta | np.timedelta64
"""A number of days, a timedelta, or a string such as ``"12h"``."""

HOUR = 3_600_000_000
DAY = 24 * HOUR
_LEAD_UNITS = {
    word: length
    for words, length in [
        ("s sec second seconds", HOUR // 3600),
        ("min minute minutes", HOUR // 60),
        ("h hr hrs hour hours", HOUR),
        ("d day days", DAY),
        ("pentad pentads", 5 * DAY),
        ("week weeks", 7 * DAY),
    ]
    for word in words.split()
}
FORECAST_MONTH = "forecastMonth"
"""GRIB's lead for monthly means, which counts from 1."""
MOST_MONTHS = 12_000
_MOST_PLAIN_DAYS = 100_000
"""Beyond this, pandas judges whether a number of days is too long."""
_MONTHS_IN = {"month": 1, "mon": 1, "season": 3, "year": 12, "yr": 12}


def holds_dates(coord: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, of any calendar."""
    if coord.dtype.kind == "M":
        return coord.size > 0
    try:
        return coord.dtype.kind == "O" and as_dates(coord).size > 0
    except (TypeError, ValueError):
        return False


def as_dates(time: xr.DataArray) -> Any:
    """A flat pandas or cftime index of the times, in UTC. Missing times stay."""
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(time.data).tz_convert(None)
    values = np.ravel(time.values)
    if values.dtype.kind == "O" and values.size and hasattr(values[0], "calendar"):
        return xr.CFTimeIndex(values)
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if values.size and isinstance(values[0], datetime.date):
        return pd.to_datetime(values, utc=True).tz_localize(None)
    raise ValueError(
        f"{time.name!r} must hold dates, but holds {time.dtype} values such as "
        f"{listing(values[:2])}. For numbers, give ds.emos.label(time_units='... since ...')."
    )


def calendar_of(time: xr.DataArray) -> str:
    """The calendar's CF name, with one name for all that agree on modern dates."""
    name = getattr(as_dates(time), "calendar", "standard")
    return "standard" if name in ("gregorian", "proleptic_gregorian") else name


def require_same_calendar(
    first: tuple[str, xr.DataArray], second: tuple[str, xr.DataArray]
) -> None:
    """Raise unless the two things, each given as a description and its times, agree."""
    calendars = calendar_of(first[1]), calendar_of(second[1])
    if calendars[0] != calendars[1]:
        raise ValueError(
            f"Calendars differ: {calendars[0]!r} in {first[0]}, {calendars[1]!r} in {second[0]}. "
            "Convert one of them with convert_calendar."
        )


def instants_variable(time: xr.DataArray) -> xr.Variable:
    """`instants`, over the times' own dimensions."""
    return xr.Variable(time.dims, instants(time).reshape(time.shape))


def instants(time: xr.DataArray) -> Microseconds:
    """Each time since 1970 began, flattened."""
    if isinstance(time.dtype, np.dtype) and time.dtype.kind == "M":
        values = np.ravel(time.values)
        if not np.isnat(values).any():
            return values.astype("M8[us]").view(np.int64)
    dates = as_dates(time)
    if isinstance(dates, xr.CFTimeIndex):
        return np.asarray(dates.asi8, dtype=np.int64)
    if dates.hasnans:
        raise ValueError(
            f"{time.name!r} has {dates.isna().sum()} missing times. "
            f"Drop them with ds.isel({time.dims[0] if time.dims else time.name}="
            f"ds[{time.name!r}].notnull())."
        )
    return np.asarray(dates.as_unit("us").asi8)


def hour_of_day(times: Microseconds) -> NDArray[np.int64]:
    """The hour, 0 to 23, of each instant."""
    return times % DAY // HOUR


def from_instants(values: Microseconds, like: xr.DataArray) -> NDArray[Any]:
    """The inverse of `instants`, in the calendar of some times."""
    dates = as_dates(like)
    if not isinstance(dates, xr.CFTimeIndex):
        return values.astype("M8[us]")
    return np.array(
        [dates[0] + datetime.timedelta(microseconds=int(v)) for v in values - dates.asi8[0]]
    )


def month_numbers(time: xr.DataArray) -> NDArray[np.int64]:
    """Each time's month, counted from January 1970, flattened."""
    dates = as_dates(time)
    return 12 * (np.asarray(dates.year, np.int64) - 1970) + np.asarray(dates.month) - 1


def month_starts(numbers: NDArray[np.int64], like: xr.DataArray) -> Microseconds:
    """The first instant of each of the `month_numbers`, in the calendar of some times."""
    dates = as_dates(like)
    if not isinstance(dates, xr.CFTimeIndex):
        return numbers.astype("M8[M]").astype("M8[us]").astype(np.int64)
    distinct, at = np.unique(numbers, return_inverse=True)
    starts = [dates.date_type(1970 + int(n) // 12, int(n) % 12 + 1, 1) for n in distinct]
    return np.asarray(xr.CFTimeIndex(starts).asi8, np.int64)[at].reshape(numbers.shape)


def months_per_step(lead: xr.DataArray) -> int | None:
    """1, 3 or 12 for a lead in months, seasons or years; None for any other."""
    if lead.dtype.kind not in "fiu":
        return None
    return 1 if lead.name == FORECAST_MONTH else months_in(lead.attrs.get("units"))


def months_in(units: object) -> int | None:
    """1, 3 or 12 for the units months, seasons or years; None for any others."""
    return _MONTHS_IN.get(str(units).strip().lower().removesuffix("s"))


def decode_times(values: NDArray[Any], units: str) -> NDArray[Any]:
    """Dates from numbers in units like "seconds since 1970-01-01", or "years". NaN gives NaT."""
    if months_in(units) == 12:
        values, units = values - 1970, "years since 1970-01-01"
    unit, since, origin = str(units).partition(" since ")
    if not since:
        raise ValueError(
            f"time_units must be like 'seconds since 1970-01-01', or 'years', but got {units!r}."
        )
    start = pd.to_datetime(origin, utc=True).tz_localize(None).to_datetime64().astype("M8[us]")
    counts = np.nan_to_num(values)
    if (step := months_in(unit)) is None:
        dates = start + in_microseconds(counts, unit).astype("m8[us]")
    elif (counts % 1 == 0).all() and (abs(counts) * step <= MOST_MONTHS).all():
        month = start.astype("M8[M]")
        dates = month + (counts * step).astype("m8[M]") + (start - month)
    else:
        raise ValueError(
            f"Times in {unit} must be whole numbers, within {MOST_MONTHS} months of {origin}, but "
            f"got {listing(np.ravel(counts))}. If they are the middles of their {unit}, round down."
        )
    return np.where(np.isnan(values), np.datetime64("NaT", "us"), dates)


def likely_units(time: xr.DataArray) -> str:
    """The ``time_units`` to suggest for times that are bare numbers."""
    if " since " in str(time.attrs.get("units")):
        return str(time.attrs["units"])
    are_years = ((time.values >= 1800) & (time.values <= 2300)).all()
    return "years" if are_years else "seconds since 1970-01-01"


def day_of_year(time: xr.DataArray) -> NDArray[np.int64]:
    """From 1, flattened."""
    dates = as_dates(time)
    return np.asarray(dates.dayofyear if isinstance(dates, xr.CFTimeIndex) else dates.day_of_year)


def year_lengths(time: xr.DataArray, years_back: int = 0) -> NDArray[np.int64]:
    """The number of days in each time's year, or in an earlier one."""
    years, calendar = np.asarray(as_dates(time).year) - years_back, calendar_of(time)
    fixed = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
    if calendar in fixed:
        return np.full(years.shape, fixed[calendar])
    skipped = (years % 100 == 0) & (years % 400 != 0) & (calendar != "julian")
    return 365 + ((years % 4 == 0) & ~skipped)


def lead_lengths(lead: xr.DataArray) -> Microseconds:
    """Each lead, from a timedelta or from a number with a ``units`` attribute."""
    values = np.asarray(lead.values)
    if pd.isna(values).any():
        raise ValueError(f"The lead {lead.name!r} has missing values. Drop them.")
    if values.dtype.kind in "mO":
        return values.astype("timedelta64[us]").astype(np.int64)
    if months_per_step(lead) is not None:
        raise ValueError(
            f"The lead {lead.name!r} counts calendar months, seasons or years, but this needs "
            "leads of a fixed length, such as hours or days."
        )
    units = lead.attrs.get("units")
    if values.dtype.kind not in "fiu" or str(units).strip().lower() not in _LEAD_UNITS:
        found = "no units" if units is None else f"the units {units!r}"
        raise ValueError(
            f"The lead {lead.name!r} has {found}, so valid times are unknown. Make it a timedelta, "
            "or give its units, from seconds to years: ds.emos.label(lead_units='hours')."
        )
    return in_microseconds(values, units)


def is_span(coord: xr.DataArray) -> bool:
    """Whether a coordinate holds lengths of time: timedeltas, or numbers of hours or the like."""
    has_units = str(coord.attrs.get("units")).strip().lower() in _LEAD_UNITS
    return coord.dtype.kind == "m" or (coord.dtype.kind in "fiu" and has_units)


def length_of(number: float, units: str) -> int | None:
    """The length of so many hours, days or the like; None for any other units."""
    length = _LEAD_UNITS.get(units.strip().lower())
    return None if length is None else round(number * length)


def in_microseconds(values: NDArray[Any], units: Any) -> Microseconds:
    """Numbers of seconds, hours, days or the like."""
    length = _LEAD_UNITS.get(str(units).strip().lower())
    if length is None or values.dtype.kind not in "fiu":
        raise ValueError(
            f"Expected numbers of seconds, minutes, hours or days, but got {values.dtype} in "
            f"{units!r}."
        )
    seconds = values.astype(np.float64) * (length / 1e6)
    if not (abs(seconds) < 1e11).all():
        raise ValueError(
            f"{np.ravel(values)[np.argmax(abs(seconds))]} {units} is no usable span of time."
        )
    return np.rint(seconds).astype(np.int64) * 1_000_000  # Whole seconds absorb float32 rounding.


def duration(value: Duration, argument: str, *, signed: bool = False) -> int:
    """The length of a duration that was given as ``argument``."""
    if type(value) is int and 0 <= value <= _MOST_PLAIN_DAYS:
        return value * DAY
    try:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)
        if isinstance(value, bool) or (
            isinstance(value, str) and not value.strip("+-. 0123456789")
        ):
            raise ValueError
        span = pd.Timedelta(days=value) if is_number else pd.Timedelta(value)
        length = int(span // pd.Timedelta(1, "us"))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{argument} must be a number of days, a timedelta or a string with a unit, like "
            f"'12h', but got {value!r}."
        ) from None
    if length < 0 and not signed:
        raise ValueError(f"{argument} cannot be negative, but got {value!r}.")
    return length


def select_times(time: xr.DataArray, selection: Any, argument: str) -> NDArray[np.intp]:
    """The positions that a date, a period such as "2019", a slice, a list or a mask selects.

    A text that names no time zone is in that of the times, as it is for xarray's ``sel``. Any other
    date without a zone is in UTC.
    """
    if isinstance(selection, slice | str):
        parts: list[Hashable] = [selection]  # type: ignore[list-item]
    else:
        values = np.ravel(selection)
        if values.dtype == bool:
            return _masked(time, selection, argument)
        if values.size and values.dtype.kind == time.dtype.kind == "M":
            dates = as_dates(time).to_numpy()
            if np.isin(values, dates).all():  # Else the error below names the first that is not.
                return np.flatnonzero(np.isin(dates, values))
        parts = list(values)
    index = as_dates(time) if time.dtype.kind in "MO" else pd.Index(np.ravel(time.values))
    order = np.argsort(index.values)
    zone = getattr(time.dtype, "tz", None)
    if isinstance(index, pd.DatetimeIndex):
        parts = [_in_zone(part, zone) for part in parts]
        index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    lookup = xr.DataArray(order, coords={"t": index[order]}, dims="t")
    found = []
    for part in parts:
        try:
            found.append(
                np.ravel(lookup.sel(t=str(part) if isinstance(part, str) else part).values)
            )
        except (KeyError, TypeError, ValueError):
            found.append(order[:0])
        if not found[-1].size:
            raise TimeNotFoundError(
                f"{argument} selects none of the times, which run from {index.min()} to "
                f"{index.max()}: got {part!r}."
            )
    if not found:
        raise ValueError(f"{argument} is empty.")
    return np.unique(np.concatenate(found))


def _in_zone(part: Any, zone: datetime.tzinfo | None) -> Any:
    """A date or a slice that can be looked up among times in this zone, or in UTC without one."""
    if isinstance(part, slice):
        return slice(_in_zone(part.start, zone), _in_zone(part.stop, zone), part.step)
    is_text = isinstance(part, str)
    if not (is_text or isinstance(part, datetime.datetime | np.datetime64)):
        return part
    try:
        stamp = pd.Timestamp(str(part) if is_text else part)
    except ValueError:
        return part
    if stamp.tz is not None:
        return stamp.tz_convert(zone)
    # A text may stand for a whole day, month or year, and so is left to the index.
    return part if is_text or zone is None else stamp.tz_localize("UTC").tz_convert(zone)


class TimeNotFoundError(ValueError):
    """A selection names a time that the data do not have."""


def _masked(time: xr.DataArray, mask: Any, argument: str) -> NDArray[np.intp]:
    mask = mask.to_xarray() if isinstance(mask, pd.Series) else mask
    labels = mask[mask.dims[0]] if isinstance(mask, xr.DataArray) and mask.ndim == 1 else None
    if labels is not None and holds_dates(labels) and holds_dates(time):
        require_same_calendar(("the data", time), (f"the mask for {argument}", labels))
        mask = np.isin(instants(time), instants(labels)[mask.values]).reshape(time.shape)
    elif isinstance(mask, xr.DataArray) and mask.dims == time.dims:
        mask = mask.reindex_like(time, fill_value=False)
    if np.shape(mask) != time.shape or not np.any(mask):
        raise ValueError(
            f"A mask for {argument} needs one entry for each of the {time.size} times, and one "
            f"that is true. Got the shape {np.shape(mask)}, with {int(np.sum(mask))} true."
        )
    return np.flatnonzero(mask)
