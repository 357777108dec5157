"""Training data as the kernels read them: series by series, with each window a range of cases."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.compiling import compact, vectorised
from xemos.numeric.elementary import Floats
from xemos.numeric.solver.regression import Regression
from xemos.numeric.status import STATUS_DTYPE, Status, flag
from xemos.numeric.structs import Struct

Integers = NDArray[np.int64]


class Cases(NamedTuple):
    """Arrays of shape (series, row, case). A row holds the cases that are pooled at one time."""

    observed: Floats
    predictors: Sequence[Floats]
    """The location's and then the scale's. For a mixture, each regime's probability follows."""
    flags: NDArray[np.int32]
    """They go into the status of every window that holds the case."""
    weights: Floats | None = None
    """How many times each case counts. None is negative."""
    lower: Floats | None = None
    upper: Floats | None = None
    """Where the law is cut, if not at zero and infinity. These three need only broadcast."""

    def map(self, change: Callable[[Any], Any]) -> Cases:
        """The same change made to every array."""
        optional = (
            None if array is None else change(np.broadcast_to(array, self.observed.shape))
            for array in (self.weights, self.lower, self.upper)
        )
        predictors = [change(array) for array in self.predictors]
        return Cases(change(self.observed), predictors, change(self.flags), *optional)

    def complete(self) -> NDArray[np.bool_]:
        """False for a case that is left out, because it has a NaN or no weight."""
        arrays = (self.observed, *self.predictors, self.lower, self.upper)
        present = [~np.isnan(array) for array in arrays if array is not None]
        present += [] if self.weights is None else [self.weights > 0]
        return functools.reduce(np.logical_and, present)

    def has_own_bounds(self) -> bool:
        """Whether any case is cut elsewhere than at zero and infinity."""
        pairs = (self.lower, 0.0), (self.upper, np.inf)
        return any(bound is not None and np.any(bound != usual) for bound, usual in pairs)


class Windows(NamedTuple):
    """Window w holds the rows ``order[start[w]:stop[w]]``."""

    order: Integers
    start: Integers
    stop: Integers


class Series(Struct):
    """All the data, and room for one series' complete cases in the order of the windows."""

    values: Floats
    """By column, series, row and case. The columns are the terms, with the observation and the
    weight in place of the two intercepts, then any regimes' probabilities, then any two bounds."""
    flags: NDArray[np.int32]
    is_bounded: bool
    order: Integers
    start: Integers
    stop: Integers
    first_case: int
    width: int
    """Which of each row's cases count."""
    capacity: int
    """The most cases that a window may hold."""
    overlaps: bool
    """Whether a window begins before the last has ended. If not, there is room for only one."""
    cases: Floats
    offsets: Integers
    """Where each row's cases begin."""
    row_flags: NDArray[np.int32]

    def with_windows(self, windows: Windows, cases: slice) -> Series:
        """The same data, which are not copied, under other windows and for some cases of a row."""
        return _series(self.values, self.flags, self.is_bounded, windows, cases)


def new_series(regression: Regression, cases: Cases, windows: Windows) -> Series:
    """The data, as the family can train on them."""
    family, p = regression.family, regression.n_location
    lower = 0.0 if cases.lower is None else cases.lower
    upper = np.inf if cases.upper is None else cases.upper
    is_bounded = cases.has_own_bounds()
    columns: list[Any] = [
        cases.observed,
        *cases.predictors[: p - 1],
        1.0 if cases.weights is None else np.where(cases.weights > 0, cases.weights, np.nan),
        *cases.predictors[p - 1 :],
        *[lower, upper] * is_bounded,
    ]
    values = np.empty((len(columns), *cases.observed.shape))
    for j, column in enumerate(columns):
        values[j] = column

    observed, flags = values[0], np.array(cases.flags, dtype=STATUS_DTYPE, order="C")
    if is_bounded:
        beyond = (observed < lower) | (observed > upper)
        negative = (observed < 0) & (lower == 0)
        flags |= flag(negative, Status.NEGATIVE_OBSERVATION)
        flags |= flag(beyond & ~negative, Status.OUT_OF_BOUNDS)
        np.clip(observed, lower, upper, out=observed)
    elif family.nonnegative:
        negative = observed < 0
        flags[negative] |= Status.NEGATIVE_OBSERVATION
        observed[negative] = 0.0
    if regression.loss == "log" and not family.zero_is_possible:
        flags[observed == 0] |= Status.ZERO_LEFT_OUT
        observed[observed == 0] = np.nan
    if cases.weights is not None:
        flags *= cases.weights != 0

    return _series(values, flags, is_bounded, windows, slice(0, observed.shape[2]))


def _series(values: Floats, flags: Any, is_bounded: bool, windows: Windows, cases: slice) -> Series:
    order, start, stop = (np.array(index, dtype=np.int64) for index in windows)
    width, overlaps = cases.stop - cases.start, bool((start[1:] < stop[:-1]).any())
    capacity = int((stop - start).max(initial=0)) * width
    return Series(
        values=values,
        flags=flags,
        is_bounded=is_bounded,
        order=order,
        start=start,
        stop=stop,
        first_case=cases.start,
        width=width,
        capacity=capacity,
        overlaps=overlaps,
        cases=np.empty((len(values), order.size * width if overlaps else capacity)),
        offsets=np.zeros(order.size + 1, np.int64),
        row_flags=np.zeros(order.size, STATUS_DTYPE),
    )


@compact
def gather(series: Series, s: int, w: int) -> None:
    """Lay out the complete cases of series s for window w. Windows must come in turn, from 0."""
    if series.overlaps and w > 0:
        return
    begin, end = (0, series.order.size) if series.overlaps else (series.start[w], series.stop[w])
    n = series.offsets[begin] = 0
    for position in range(begin, end):
        row, flags = series.order[position], 0
        n = series.offsets[position + 1] = _gather_row(series, s, row, n)
        for i in range(series.first_case, series.first_case + series.width):
            flags |= series.flags[s, row, i]
        series.row_flags[position] = flags


@vectorised
def _gather_row(series: Series, s: int, row: int, n: int) -> int:
    """Put a row's complete cases after the first n, and return the new count."""
    cases, has_gaps = series.cases, False
    for j in range(len(cases)):
        source, target = series.values[j, s, row, series.first_case :], cases[j, n:]
        for i in range(series.width):
            target[i] = source[i]
            has_gaps |= math.isnan(source[i])
    if not has_gaps:
        return n + series.width
    for i in range(n, n + series.width):
        is_complete = True
        for j in range(len(cases)):
            value = cases[j, n] = cases[j, i]
            is_complete &= not math.isnan(value)
        n += is_complete
    return n
