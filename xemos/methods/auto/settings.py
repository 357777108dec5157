"""What the labels settle for Auto, and what it therefore asks of the driver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from xemos.methods.auto import history
from xemos.methods.base import Estimator, Parameters
from xemos.methods.cases import Cases, Floats, Mask
from xemos.methods.request import PLACES, Outline
from xemos.warning import warn


@dataclass(frozen=True, kw_only=True)
class AutoSettings(Estimator):
    """The part of Auto's estimator that is the same for models of every format."""

    further: tuple[str, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict)
    """The variables that hold the sites' latitude, longitude and height."""
    uses_groups: bool = False
    has_bounds: bool = False
    """Whether the user or the quantity gives bounds."""
    seeks_lower_bound: bool = False
    seeks_upper_bound: bool = False
    observation_delay: int = 0
    """The window's delay in microseconds."""

    needs_clock: ClassVar = True
    pools_hours: ClassVar = True

    @property
    def is_censored(self) -> bool:
        """Whether the law may have bounds."""
        return self.distribution != "student_t"

    @property
    def chooses_scale(self) -> bool:
        """Whether each fit settles its own bounds and power. The user's transform fixes both."""
        return self.is_censored and self.transform is None

    @property
    def predictors(self) -> Sequence[str]:
        """The ensemble's statistics, the sites' positions and the further predictors."""
        own = ["mean", "std", *["zero_fraction"] * self.is_censored]
        return [*own, *["group_means"] * self.uses_groups, *self.places.values(), *self.further]

    @property
    def issues(self) -> Parameters:
        """A censored law carries the bounds and the power that each fit chose."""
        chosen = ("lower_bound", "upper_bound", "transform_power")
        return Parameters(chosen if self.chooses_scale else ())

    @property
    def place_terms(self) -> Mapping[str, str]:
        """The data to predict may call their coordinates otherwise."""
        return self.places

    @property
    def optional_predictors(self) -> Sequence[str]:
        """The positions of the sites in training are saved, and a new site can do without."""
        return tuple(self.places.values())

    @property
    def pools_sites(self) -> bool:
        """Always."""
        return True

    @property
    def pools_leads(self) -> bool:
        """Always."""
        return True

    @property
    def takes_bounds(self) -> bool:
        """Only those that are known. An unknown quantity is not cut at zero beforehand."""
        return self.has_bounds

    @property
    def reach(self) -> int:
        """That of the longest recent average."""
        return history.REACH

    def counts(self, cases: Cases) -> Mask:
        """The cases with an observation, a forecast and known bounds."""
        counted = ~np.isnan(cases.observed + cases.terms["mean"])
        if cases.lower is not None:
            counted &= ~np.isnan(cases.lower) & ~np.isnan(cases.upper)
        return np.asarray(counted)

    def check(self, data: Outline, kept: Mapping[str, Sequence[str]]) -> None:
        """Warn that the forecast is the poorer for lack of observations."""
        if not data.has_observations:
            warn(
                "These data have no observations, so Auto cannot learn from the errors of the "
                "latest runs. Its forecast is calibrated, but less sharp. Give it the recent runs "
                "with their observations, and choose the runs to forecast with at=."
            )

    def advice_when_short(self) -> str:
        """Auto has no minimum of its own."""
        return "Leave min_cases out, and Auto stays close to the raw ensemble until it knows more."

    def positions(self, cases: Cases) -> Floats:
        """Over (site, `PLACES`), with NaN for what is not known."""
        positions = np.full((cases.shape[2], len(PLACES)), np.nan)
        for axis, name in self.places.items():
            values = cases.history.cases.terms[name][0, 0]
            positions[:, PLACES.index(axis)] = (
                (values + 180) % 360 - 180 if axis == "longitude" else values
            )
        return positions
