"""Training windows. Each turns times into ranges of rows, so that no case is ever copied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xemos.arguments import whole_number
from xemos.inputs import times

Integers = NDArray[np.int64]

_LONGEST_INTERVAL = 3660
_MOST_REFITS, _LONGEST_RENEWAL = 8, 120
"""A shared fit serves no more refits and no more days than this, unless ``every`` is longer."""


class Ranges(NamedTuple):
    """Window w holds the rows ``order[start[w]:stop[w]]``. Its result goes to ``slot[w]``.

    Windows come in the order in which they are best fitted, each close to the one before.
    """

    order: Integers
    start: Integers
    stop: Integers
    slot: Integers


def all_rows(n: int) -> Ranges:
    """One window that holds everything."""
    return Ranges(np.arange(n), np.array([0]), np.array([n]), np.array([0]))


def hour_groups(instants: Integers, pools_hours: bool) -> Integers:
    """A number that is equal for the runs which are fitted together."""
    return np.zeros_like(instants) if pools_hours else times.hour_of_day(instants)


def _power_of_two_within(limit: Any) -> Any:
    """The largest that is no more than the limit, or 1."""
    return 2 ** np.log2(np.maximum(limit, 1)).astype(np.int64)


class Moving:
    """A window that moves with time, and so never holds what a forecaster could not have known."""

    delay: times.Duration
    every: int

    @property
    def length(self) -> int | None:
        """In microseconds; None if the window has no beginning."""
        return None

    @property
    def wait(self) -> int:
        """The delay in microseconds."""
        return times.duration(self.delay, "delay")

    @property
    def max_age(self) -> int | None:
        """How long a fit serves by default, in microseconds; None if it never expires."""
        return None if self.length is None else self.length + (self.every - 1) * times.DAY

    def __repr__(self) -> str:
        shown = [f"{k}={v!r}" for k, v in vars(self).items() if (k, v) != ("every", 1)]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _check(self, *durations: str) -> None:
        owner = type(self).__name__
        for name in durations:
            days = times.duration(getattr(self, name), f"{owner}'s {name}") / times.DAY
            object.__setattr__(self, name, int(days) if days.is_integer() else days)
        every = whole_number(self.every, f"{owner}'s every, in days,", most=_LONGEST_INTERVAL)
        object.__setattr__(self, "every", every)

    def refit_times(
        self, issued: Integers, first_run: int = 0, share: float = 0.0, pools_hours: bool = False
    ) -> Integers:
        """For each run, the time of the fit that serves it.

        Fits fall on the days whose number since 1970 is a multiple of ``every``, at the run's hour.
        With a ``share``, they also fall on multiples of the largest power of two that is within
        that share of the days since ``first_run``, for as long as that is less than ``every``.
        A fit that pools the hours falls at midnight, but on the first day each run has its own.
        """
        if self.every == 1:
            return issued
        return self._latest_times(issued, first_run, share, pools_hours, self.every)

    def renewal_times(
        self, refits: Integers, first_run: int, share: float, pools_hours: bool
    ) -> Integers:
        """For each refit, the time of the shared fit that it builds on.

        The rule is that of `refit_times`, but the interval goes on doubling beyond ``every``: up to
        `_MOST_REFITS` times that, to `_LONGEST_RENEWAL`, and to the ``share`` of a rolling window's
        length.
        """
        refits_served = min(_MOST_REFITS, _LONGEST_RENEWAL / self.every)
        if self.length is not None:
            refits_served = min(refits_served, share * self.length / times.DAY / self.every)
        longest = self.every * int(_power_of_two_within(refits_served))
        return self._latest_times(refits, first_run, share, pools_hours, longest)

    def _latest_times(
        self, issued: Integers, first_run: int, share: float, pools_hours: bool, longest: int
    ) -> Integers:
        day, first_day = issued // times.DAY, first_run // times.DAY
        latest = day - day % longest
        if share:
            young = first_day + np.arange(int(2 * longest / share))
            allowed = (young - first_day) * share
            interval = _power_of_two_within(allowed)
            if longest > self.every:
                multiple = self.every * _power_of_two_within(allowed / self.every)
                interval = np.where(allowed < self.every, interval, multiple)
            early = young[(young % interval == 0) & (interval < longest)]
            before = np.searchsorted(np.append(-(2**62), early), day, "right") - 1
            latest = np.maximum(latest, np.append(-(2**62), early)[before])
        if pools_hours:
            return np.where(day == first_day, issued, latest * times.DAY)
        return latest * times.DAY + times.hour_of_day(issued) * times.HOUR

    def ranges(
        self, issued: Integers, valid: Integers, targets: Integers, pools_hours: bool = False
    ) -> Ranges:
        """The window of each target time, among rows with the given issue and valid times."""
        # At lead 0, what is forecast is valid at the moment of issue. No row may reveal it: neither
        # the run's own, nor those of earlier runs at longer leads.
        side: Any = "left" if not self.wait and (valid <= issued).any() else "right"
        hours, target_hours = hour_groups(issued, pools_hours), hour_groups(targets, pools_hours)
        order, slot = np.lexsort((issued, valid, hours)), np.lexsort((targets, target_hours))
        hours, valid = hours[order], valid[order]
        targets, target_hours = targets[slot], target_hours[slot]
        end = targets - self.wait
        start, stop = np.empty_like(slot), np.empty_like(slot)
        for hour in np.unique(target_hours):
            first, last = np.searchsorted(hours, [hour, hour + 1])
            now = target_hours == hour
            start[now] = first
            if self.length is not None:
                start[now] += np.searchsorted(valid[first:last], end[now] - self.length, "right")
            stop[now] = first + np.searchsorted(valid[first:last], end[now], side)
        return Ranges(order, start, stop, slot)


@dataclass(frozen=True, repr=False)
class Rolling(Moving):
    """Train each forecast on the most recent cases whose outcome was known when it was issued.

    A forecast issued at t trains on the cases issued before t, at the same hour of the day, whose
    valid time lies in (t - delay - days, t - delay].

    Parameters
    ----------
    days
        The window's length in calendar days, whatever the number of runs in it.
    delay
        How late observations arrive, in days. Both also take a timedelta, or a string like "36h".
    every
        Refit every so many days. The dates are fixed by the calendar, so a daily job and a
        hindcast agree on them.

    See Also
    --------
    Expanding, Calendar, Seasons

    Examples
    --------
    >>> xemos.Rolling(60, delay="12h")
    Rolling(days=60, delay=0.5)
    """

    days: times.Duration
    delay: times.Duration = 0
    every: int = 1

    def __post_init__(self) -> None:
        self._check("days", "delay")
        if self.days == 0:
            raise ValueError("Rolling's days must be more than 0.")

    @property
    def length(self) -> int:
        """The window's length in microseconds."""
        return times.duration(self.days, "days")


@dataclass(frozen=True, repr=False, kw_only=True)
class Expanding(Moving):
    """Train each forecast on all the cases whose outcome was known when it was issued.

    As with `Rolling`, these are the runs from the same hour of the day. By default its models
    never expire.

    Parameters
    ----------
    delay
        How late observations arrive: days, a timedelta, or a string like "36h".
    every
        Refit every so many days. The dates are fixed by the calendar, so a daily job and a
        hindcast agree on them.

    See Also
    --------
    Rolling

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(days=90)
    >>> model = ds.emos.fit(window=xemos.Expanding(every=30))
    >>> model.time.dt.strftime("%Y-%m-%d").values.tolist()
    ['2023-12-19', '2024-01-18', '2024-02-17', '2024-03-18']
    """

    delay: times.Duration = 0
    every: int = 1

    def __post_init__(self) -> None:
        self._check("delay")


@dataclass(frozen=True)
class Calendar:
    """Train each day of the year on the runs issued around that day, in all years.

    Runs from different hours of the day are fitted apart.

    Parameters
    ----------
    days
        The window's length. An even one reaches a day further ahead than back.

    See Also
    --------
    Seasons, Rolling

    Examples
    --------
    >>> model = xemos.tutorial.simulate_wind().emos.fit(window=xemos.Calendar(31))
    >>> model.sizes["dayofyear"]
    366
    """

    days: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", whole_number(self.days, "Calendar's days", most=365))

    dim = "dayofyear"

    @property
    def labels(self) -> NDArray[Any]:
        """The windows' labels."""
        return np.arange(1, 367)

    def label_of(self, time: xr.DataArray) -> NDArray[Any]:
        """The label of the window that serves each time."""
        return times.day_of_year(time)

    def ranges(self, time: xr.DataArray) -> Ranges:
        """The window of each label, among the times."""
        day, length = self.label_of(time), times.year_lengths(time)
        if self.days > length.min():
            raise ValueError(f"{self} is longer than this calendar's year of {length.min()} days.")
        # Each run also counts as late in the year before, and as early in the year after.
        days = np.concatenate([day - length, day, day + times.year_lengths(time, years_back=1)])
        back, ahead = (self.days - 1) // 2, self.days // 2
        near = np.flatnonzero((days > -back) & (days <= self.labels[-1] + ahead))
        near = near[np.argsort(days[near], kind="stable")]
        start = np.searchsorted(days[near], self.labels - back)
        stop = np.searchsorted(days[near], self.labels + ahead, "right")
        return Ranges(near % day.size, start, stop, np.arange(start.size))


@dataclass(frozen=True, init=False)
class Seasons:
    """Train each season on the runs issued in it, in all years.

    Runs from different hours of the day are fitted apart.

    Parameters
    ----------
    *seasons
        Runs of months by their initials, like "DJF" or "NDJFM", or single months, like "Jan".
        They must not overlap, and need not cover the year. Default: DJF, MAM, JJA and SON.

    See Also
    --------
    Calendar

    Examples
    --------
    >>> model = xemos.tutorial.simulate_wind().emos.fit(window=xemos.Seasons("DJF", "MAM"))
    >>> model.season.values.tolist()
    ['DJF', 'MAM']
    """

    seasons: tuple[str, ...]

    def __init__(self, *seasons: str) -> None:
        object.__setattr__(self, "seasons", seasons or ("DJF", "MAM", "JJA", "SON"))
        self._season_by_month()

    def __repr__(self) -> str:
        return f"Seasons({', '.join(map(repr, self.seasons))})"

    dim = "season"

    @property
    def labels(self) -> NDArray[Any]:
        """The windows' labels."""
        return np.array(self.seasons, dtype=object)

    def label_of(self, time: xr.DataArray) -> NDArray[Any]:
        """The label of the window that serves each time; empty where there is none."""
        return np.append(self.labels, "")[self._numbers(time)]

    def ranges(self, time: xr.DataArray) -> Ranges:
        """The window of each label, among the times."""
        numbers, slot = self._numbers(time), np.arange(len(self.seasons))
        order = np.argsort(numbers, kind="stable")
        start, stop = (np.searchsorted(numbers[order], slot + side) for side in (0, 1))
        return Ranges(order, start, stop, slot)

    def _numbers(self, time: xr.DataArray) -> Integers:
        return self._season_by_month()[np.asarray(times.as_dates(time).month) - 1]

    def _season_by_month(self) -> Integers:
        numbers = np.full(12, -1)
        for number, season in enumerate(self.seasons):
            for month in _months(season):
                if numbers[month] >= 0:
                    raise ValueError(
                        f"The seasons {self.seasons[numbers[month]]!r} and {season!r} both hold "
                        f"{_MONTHS[month]}, but a month can be in one season only."
                    )
                numbers[month] = number
        return numbers


_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _months(season: str) -> list[int]:
    if season in _MONTHS:
        return [_MONTHS.index(season)]
    initials = "".join(month[0] for month in _MONTHS) * 2
    usable = isinstance(season, str) and 0 < len(season) <= 12
    starts = [first for first in range(12) if usable and initials.startswith(season, first)]
    if len(starts) != 1:
        raise ValueError(
            f"{season!r} does not name one run of months. Give the initials of consecutive months, "
            "like 'DJF', or a single month, like 'Jan'."
        )
    return [(starts[0] + k) % 12 for k in range(len(season))]


Window = Rolling | Expanding | Calendar | Seasons


def require_window(window: Any) -> None:
    """Raise unless the ``window`` argument is a window, or None."""
    if not isinstance(window, Window | None):
        raise TypeError(
            "window must be None, xemos.Rolling(days), xemos.Expanding(), xemos.Calendar(days) or "
            f"xemos.Seasons(...), but got {window!r}."
        )


def to_record(window: Window | None) -> dict[str, Any] | None:
    """The window as plain data, for a model's settings."""
    return None if window is None else {"kind": type(window).__name__, **vars(window)}


def from_record(record: dict[str, Any] | None) -> Window | None:
    """The inverse of `to_record`."""
    match record:
        case None:
            return None
        case {"kind": "Rolling", "days": days, "delay": delay}:
            return Rolling(days, delay, record.get("every", 1))  # Format 1 has no every.
        case {"kind": "Expanding", "delay": delay, "every": every}:
            return Expanding(delay=delay, every=every)
        case {"kind": "Calendar", "days": days}:
            return Calendar(days)
        case {"kind": "Seasons", "seasons": seasons}:
            return Seasons(*seasons)
    raise ValueError(f"unknown window {record!r}")
