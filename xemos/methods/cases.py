"""The named arrays that a method is fitted to, and predicts from."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_NOT_BY_CASE = ("terms", "clock", "history")
_CASES_AT_ONCE = 2**18
_LEAST_SITES_AT_ONCE = 8
"""Loops run along the sites, and fewer would not fill a vector register."""


class Clock(NamedTuple):
    """When the cases are, in microseconds since 1970. Each array broadcasts against the cases.

    Data without dates, or without a lead, have zeros.
    """

    issued: Integers
    valid: Integers
    known: Integers
    """When the observation may be used: its valid time or its later stamp, plus any delay."""
    lead: Integers
    """A lead in calendar months has one nominal length, whatever the run."""
    season: Floats
    """The share of its year that has passed at the valid time, in the data's own calendar."""


class History(NamedTuple):
    """All the runs that were read, for an estimator that makes its own predictors from history."""

    cases: Cases
    """Times ascend, at every hour of the day. Their observations, if any, include the future."""
    times: Integers
    """Where the times of the present cases are among them."""


@dataclass(frozen=True, kw_only=True)
class Cases:
    """Read-only float64 arrays of one shape, with NaN for what is missing.

    One window's cases are over (time, lead, site). The lead axis has length one unless the leads
    are fitted together, and the site axis holds all else that is pooled. In training, times and
    leads ascend. With a transform, every value but the user's own variables is on its scale.
    """

    terms: Mapping[str, Floats]
    """The predictors, by the labels that `Request.terms` gives."""
    flags: NDArray[np.int32]
    """The `Status` flags of each case, which go into the status of whatever uses the case."""
    observed: Any = None
    """In training only. It lies within the bounds, and is NaN where the case does not count."""
    weights: Any = None
    """Positive, if the user gave any. A weight of 2 stands for the case given twice."""
    lower: Any = None
    upper: Any = None
    """Infinite where there is no bound. Both are None if a family is cut at zero alone."""
    members: Any = None
    """Along one more axis, if the estimator `needs_members`."""
    regimes: Any = None
    """The regimes' weights along one more axis, if the user gave them."""
    clock: Any = None
    """A `Clock`, if the estimator `needs_clock`."""
    history: Any = None
    """A `History`, which comes with one window's cases."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the cases."""
        return self.flags.shape

    def map(self, change: Callable[[Any], Any]) -> Cases:
        """The same change made to the leading axes of every array but the clock's."""
        changed: dict[str, Any] = {
            name: None if array is None else change(array)
            for name, array in vars(self).items()
            if name not in _NOT_BY_CASE
        }
        terms = {label: change(term) for label, term in self.terms.items()}
        return dataclasses.replace(self, terms=terms, **changed)

    def along(self, axis: int, chosen: Any) -> Cases:
        """The cases at a slice or a list of positions along one axis, which stays."""

        def pick(array: Any) -> Any:
            return array[(slice(None),) * axis + (chosen,)]

        clock = self.clock and Clock._make(
            pick(a) if a.shape[axis] == self.shape[axis] else a for a in self.clock
        )
        return dataclasses.replace(self.map(pick), clock=clock)

    def of_series(self, series: int) -> Cases:
        """One series of a block, without its axis."""
        clock = self.clock and Clock._make(a[min(series, len(a) - 1)] for a in self.clock)
        return dataclasses.replace(self.map(lambda array: array[series]), clock=clock)

    def as_one_series(self) -> Cases:
        """The inverse of `of_series`."""
        clock = self.clock and Clock._make(array[None] for array in self.clock)
        return dataclasses.replace(self.map(lambda array: array[None]), clock=clock)

    @classmethod
    def joined(cls, parts: Sequence[Cases], axis: int) -> Cases:
        """The cases of several sets of sites, which share one clock."""
        first = parts[0]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis)
            for name, array in vars(first).items()
            if array is not None and name not in _NOT_BY_CASE
        }
        terms = {k: np.concatenate([part.terms[k] for part in parts], axis) for k in first.terms}
        return dataclasses.replace(first, terms=terms, **arrays)

    def in_batches_of_sites(self, axis: int) -> Iterator[tuple[slice, Cases]]:
        """A few sites at a time, in memory order, which bounds what a method makes from them."""
        n_sites = self.shape[axis]
        step = max(_CASES_AT_ONCE * n_sites // max(self.flags.size, 1), _LEAST_SITES_AT_ONCE)
        for sites in (slice(first, first + step) for first in range(0, n_sites, step)):
            chosen = (slice(None),) * axis + (sites,)
            yield sites, self.map(lambda array, at=chosen: np.ascontiguousarray(array[at]))  # type: ignore[misc]

    def at_times(self, times: Integers) -> Cases:
        """Some ascending times of one series, with all of it as their history."""
        is_run = times.size and times[-1] - times[0] + 1 == times.size
        chosen = self.along(0, slice(times[0], times[-1] + 1) if is_run else times)
        return dataclasses.replace(chosen, history=History(self, times))

    def within(self, masks: Sequence[Mask]) -> tuple[Cases, list[Mask]]:
        """One series at the times where some mask holds, and the masks at those times."""
        times = np.flatnonzero(np.any([mask.any(axis=(1, 2)) for mask in masks], axis=0))
        return self.at_times(times), [mask[times] for mask in masks]


@dataclass(frozen=True, kw_only=True)
class Block:
    """The cases of several series, over (series, time, lead, site), and their training windows.

    A series is whatever is fitted apart, such as one station at one lead. Window w holds the rows
    ``order[start[w]:stop[w]]``. Windows come in the order in which they are best fitted, each close
    to the one before.
    """

    cases: Cases
    order: Integers
    start: Integers
    stop: Integers
    rows_per_time: int
    """A row is a time. Where a moving window spans leads, it is one lead of a time."""
    targets: Any = None
    """Under a window that moves with time, the moment for which each window is fitted."""
    most_times: int = 0
    """The most times in any window of the whole fit, if the estimator has `windows_per_task`."""
    days: Integers | None = None
    """The day of each time's run, counted from any day, if the runs have dates."""

    @property
    def n_series(self) -> int:
        """The length of the first axis."""
        return self.cases.shape[0]

    @property
    def n_windows(self) -> int:
        """The number of windows."""
        return self.start.size

    def window(self, series: int, window: int) -> Cases:
        """One window's cases, over (time, lead, site). Those outside it have no observation."""
        cases, (within,) = self.cases.of_series(series).within([self.rows_of(window)])
        return dataclasses.replace(
            cases, observed=np.where(within, cases.observed, np.nan), flags=cases.flags * within
        )

    def rows_of(self, window: int) -> Mask:
        """A mask of one window, which broadcasts against the cases of a series."""
        within = np.zeros(self.cases.shape[1] * self.rows_per_time, bool)
        within[self.order[self.start[window] : self.stop[window]]] = True
        return within.reshape(-1, self.rows_per_time, 1)

    def rows(self) -> list[Mask]:
        """`rows_of` each window."""
        return [self.rows_of(window) for window in range(self.n_windows)]

    def window_sums(self, by_row: Any) -> Floats:
        """Each window's sum of an array whose first axis is that of the rows."""
        sums = np.zeros((self.order.size + 1, *by_row.shape[1:]))
        np.cumsum(by_row[self.order], axis=0, out=sums[1:])
        return sums[self.stop] - sums[self.start]

    def windows(self) -> Iterator[tuple[tuple[int, int], Cases]]:
        """Every window of every series, with its place in the results."""
        for series, window in np.ndindex(self.n_series, self.n_windows):
            yield (series, window), self.window(series, window)

    def days_between_runs(self) -> Integers:
        """By window, the least gap between the days of its runs. 0 unless there are two days."""
        gaps = np.zeros(self.n_windows, np.int64)
        if self.days is None or not np.ptp(self.days):
            return gaps
        days, least = (
            self.days[self.order // self.rows_per_time],
            np.diff(np.unique(self.days)).min(),
        )
        # Nearly every window has two neighbouring rows with the least gap of all.
        pairs = np.concatenate([[0, 0], np.cumsum(abs(np.diff(days)) == least)])
        has_least = pairs[self.stop] > pairs[np.minimum(self.start + 1, self.stop)]
        gaps[has_least] = least
        for window in np.flatnonzero(~has_least):
            own = np.diff(np.unique(days[self.start[window] : self.stop[window]]))
            gaps[window] = own.min() if own.size else 0
        return gaps

    def of_windows(self, windows: Integers) -> Block:
        """The block with some of its windows."""
        targets = None if self.targets is None else self.targets[windows]
        return dataclasses.replace(
            self, start=self.start[windows], stop=self.stop[windows], targets=targets
        )

    def of_leads(self, leads: Any) -> Block:
        """The block of some positions along the lead axis, which ascend."""
        block = dataclasses.replace(self, cases=self.cases.along(2, leads))
        if self.rows_per_time == 1:
            return block
        time, lead = np.divmod(self.order, self.rows_per_time)
        kept = np.isin(lead, leads)
        before = np.concatenate([[0], np.cumsum(kept)])
        return dataclasses.replace(
            block,
            order=(time * len(leads) + np.searchsorted(leads, lead))[kept],
            start=before[self.start],
            stop=before[self.stop],
            rows_per_time=len(leads),
        )
