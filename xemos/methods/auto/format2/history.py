"""The features from history that a model of format 2 reads beside today's."""

from __future__ import annotations

from collections.abc import Iterator

from xemos.methods.auto import history
from xemos.methods.cases import Floats

LOCATION = (
    history.LOCATION[0],
    "error of the last week",
    history.LOCATION[1],
    "error of the last day",
    *history.LOCATION[2:],
)
SCALE = history.SCALE


class Past(history.Past):
    """The runs up to the last of some cases."""

    def features(
        self, site_scale: Floats, floor: float, usual_size: float
    ) -> Iterator[tuple[str, Floats]]:
        yield from super().features(site_scale, floor, usual_size)
        for name, days in ((LOCATION[1], 7), (LOCATION[3], 0.3)):
            average, support = self._average(self._error, days)
            yield name, (average - self._bias) * support / site_scale
