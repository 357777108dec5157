"""What the latest observations say, on the scale of the power that a fit has chosen."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from xemos import numeric
from xemos.inputs.times import DAY
from xemos.methods.auto import powers
from xemos.methods.cases import Cases, Floats
from xemos.predictors.names import HALF_LIVES, LATEST_ERROR_REACH, RUN_CHANGE_REACH

_LONG, _WEEK, _SHORT = 20, 7, 2
"""Half-lives in days: of a site's bias, of the trust in a record that stops, and of a spell."""
_CASES_FOR_BIAS, _CASES_FOR_SUPPORT = 8, 3
"""With fewer fresh cases, the longest average and the shorter ones fade towards zero."""
REACH = (HALF_LIVES * _LONG + 1) * DAY
"""How far back the longest average reads, since its ages count from the day before."""

LOCATION = (
    "error of recent weeks",
    "error of recent days",
    "observations of recent weeks",
    "observations of recent days",
    "latest error, for hours",
    "latest error, for days",
    "latest observation, for hours",
    "latest observation, for days",
)
SCALE = ("size of the errors of recent weeks", "size of the errors of recent days")


class Past:
    """The runs up to the last of some cases. Results are over those cases.

    ``screen`` gives the observations of the earlier cases that are to be believed.
    """

    def __init__(
        self, cases: Cases, power: float, screen: Callable[[Cases], Floats], delay: int
    ) -> None:
        whole, times = cases.history
        issued = np.broadcast_to(whole.clock.issued, (whole.shape[0], 1, 1)).ravel()
        wait = int((whole.clock.known - whole.clock.issued).max())
        first = int(np.searchsorted(issued, issued[times[0]] - REACH - wait))
        past = whole.along(0, slice(first, times[-1] + 1))
        self._times, self._lead = times - first, cases.clock.valid - cases.clock.issued + delay
        valid, known = (
            np.broadcast_to(array[..., 0], past.shape[:2])
            for array in (past.clock.valid, past.clock.known)
        )
        self._runs = numeric.history.RunTimes(issued[first : times[-1] + 1], valid, known, delay)
        self._mean, std = powers.ensemble_moments(past, power)
        observed = np.nan if past.observed is None else screen(past)
        self._error = powers.raised(observed, power) - self._mean
        self.moments = self._mean[self._times], std[self._times]
        """The ensemble's mean and standard deviation."""

        self._long, self._long_support = self._average(self._error, _LONG)
        self._bias = self._long * self._long_support
        self.support = np.minimum(self._long_support, self._average(self._error, _WEEK)[1])
        """From 0 to 1, how far the observations are both many and recent enough to rely on."""
        self._latest, age = numeric.history.latest_value(
            self._error, self._runs, LATEST_ERROR_REACH
        )
        self.age = np.minimum(age[self._times], LATEST_ERROR_REACH)
        """The age of the newest observation, up to the limit beyond which it is ignored."""

    def run_change(self) -> Floats:
        """The previous run's forecast for the same time, less this one's."""
        return numeric.history.run_change(self._mean, self._runs, RUN_CHANGE_REACH)[self._times]

    def freshness(self, usual_age: float) -> Floats:
        """1 while observations arrive as in training, and less the longer they are overdue."""
        overdue = np.maximum(self.age - usual_age, 0)
        return np.exp2(-overdue / (self._lead + usual_age + DAY / 4))

    def features(
        self, site_scale: Floats, floor: float, usual_size: float
    ) -> Iterator[tuple[str, Floats]]:
        """The features in `LOCATION` and `SCALE`, in each site's scale. All fade to zero.

        Those of shorter memory are departures from the longest, which then stands in for them.
        """
        mean, observed, bias = self.moments[0], self._error + self._mean, self._bias
        short, short_support = self._average(self._error, _SHORT)
        yield LOCATION[0], bias / site_scale
        yield LOCATION[1], (short - bias) * short_support / site_scale
        usual = self._average(observed, _LONG)[0]
        yield LOCATION[2], (usual - mean) * self._long_support / site_scale
        yield LOCATION[3], (self._average(observed, _SHORT)[0] - usual) * short_support / site_scale

        newest = numeric.history.latest_value(observed, self._runs, LATEST_ERROR_REACH)[0]
        days = np.where(self.age < LATEST_ERROR_REACH, (self.age + self._lead) / DAY, np.inf)
        fading = [np.exp2(-days / half_life) / site_scale for half_life in (0.25, 3.0)]
        departures = self._latest[self._times] - bias, newest[self._times] - mean
        yield from zip(LOCATION[4:], (a * b for a in departures for b in fading), strict=True)

        def log_size(average: Floats, half_life: float) -> Floats:
            squares = self._average(self._error**2, half_life)[0] - bias * (2 * average - bias)
            return np.log(np.sqrt(np.maximum(squares, 0)) / site_scale + floor)

        size = log_size(self._long, _LONG)
        yield SCALE[0], (size - np.log(usual_size + floor)) * self._long_support
        yield SCALE[1], (log_size(short, _SHORT) - size) * short_support

    def _average(self, values: Floats, days: float) -> tuple[Floats, Floats]:
        reach = round(HALF_LIVES * days * DAY)
        enough = _CASES_FOR_BIAS if days == _LONG else _CASES_FOR_SUPPORT
        return numeric.history.recent_average(
            values, self._runs, days * DAY, reach, self._times, enough
        )
