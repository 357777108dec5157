"""A window's cases as one flat list, and how much evidence they hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xemos.inputs.times import DAY
from xemos.methods.cases import Cases, Clock, Floats, Integers
from xemos.methods.request import Request, predictor_names

ENOUGH_SUPPORT = 20.0
"""With less support than this, a fit counts as regularised: five cases for each of four numbers."""
_WORTH_OF_A_FALSE_ALARM = 0.1
_YEAR_IN_DAYS = 365
_LARGEST_SEASONAL_GAP = 0.25
"""Of a wave's period. Over a longer gap, the season would only tell the date."""


@dataclass(frozen=True)
class Sample:
    """Cases along the first axis of every array."""

    mean: Floats
    spread: Floats
    """The ensemble's standard deviation, or zero if the forecast has none."""
    terms: Floats
    """Over (case, term)."""
    observed: Floats
    weights: Floats
    lower: Floats
    upper: Floats
    site: Integers
    """The position along the cases' last axis."""
    valid: Integers
    """Zero if the cases have no dates."""
    lead: Integers
    season: Floats

    @classmethod
    def of(cls, cases: Cases, labels: Sequence[str], lower: float = -np.inf) -> Sample:
        """All the cases, with these terms. ``lower`` serves if the cases have no bounds."""

        def flat(values: Any, default: float = np.nan) -> Any:
            return np.broadcast_to(default if values is None else values, cases.shape).ravel()

        terms = np.empty((cases.flags.size, len(labels)))
        for column, label in enumerate(labels):
            terms[:, column] = flat(cases.terms[label])
        clock = cases.clock or Clock._make([0] * len(Clock._fields))
        return cls(
            mean=flat(cases.terms["mean"]),
            spread=flat(cases.terms.get("std"), 0.0),
            terms=terms,
            observed=flat(cases.observed),
            weights=flat(cases.weights, 1.0),
            lower=flat(cases.lower, lower),
            upper=flat(cases.upper, np.inf),
            site=flat(np.arange(cases.shape[-1])),
            valid=flat(clock.valid if np.any(clock.issued) else 0),
            lead=flat(clock.lead),
            season=flat(clock.season),
        )

    def __len__(self) -> int:
        return self.mean.size

    def take(self, chosen: Any) -> Self:
        """The cases that a mask or positions select."""
        return type(self)(**{name: array[chosen] for name, array in vars(self).items()})

    @property
    def has_forecast(self) -> Any:
        """Where the ensemble is known."""
        return np.isfinite(self.mean + self.spread)

    @property
    def can_train(self) -> Any:
        """Where both the ensemble and the observation are known."""
        return self.has_forecast & np.isfinite(self.observed) & (self.weights > 0)

    @property
    def support(self) -> float:
        """The number of cases that tell how large the quantity gets.

        An observation on a bound, such as a dry day, tells little of that. It tells nothing if the
        ensemble was on the bound too. Nor do observations that never vary, as from a stuck sensor.
        """
        if not len(self) or np.ptp(self.observed) == 0:
            return 0.0
        observed, forecast = (
            (self.lower < x) & (x < self.upper) for x in (self.observed, self.mean)
        )
        return float(self.weights @ np.where(observed, 1.0, _WORTH_OF_A_FALSE_ALARM * forecast))

    @property
    def prior_strength(self) -> float:
        """The weight of a prior on the raw ensemble. It is 1 at `ENOUGH_SUPPORT`, and fades."""
        return ENOUGH_SUPPORT / max(self.support, 1.0)

    @property
    def days(self) -> float:
        """The number of days with a case. Cases without dates count as a day each."""
        return float(np.unique(self.valid // DAY).size if self.valid.any() else self.weights.sum())

    def time_blocks(self, count: int) -> Integers:
        """Each case's number among blocks of consecutive valid times.

        Forecasts of one observation from several runs then always share a block.
        """
        distinct, which = np.unique(self.valid, return_inverse=True)
        return which * count // distinct.size

    def average(self, values: Floats) -> float:
        """The weighted mean."""
        return float(self.weights @ values / self.weights.sum())


def waves(phase: Floats, count: int) -> list[Floats]:
    """The sine and the cosine of the first harmonics of a cycle, of which ``phase`` has passed."""
    return [f(2 * np.pi * k * phase) for k in range(1, count + 1) for f in (np.sin, np.cos)]


def covers_year(season: Floats, harmonic: int = 1) -> bool:
    """Whether cases at these shares of the year leave no gap that hides this annual harmonic."""
    days = np.flatnonzero(np.bincount((season * _YEAR_IN_DAYS).astype(np.int64)))
    gap = np.diff(days, append=days[0] + _YEAR_IN_DAYS).max() if days.size else _YEAR_IN_DAYS
    return bool(gap / _YEAR_IN_DAYS * harmonic <= _LARGEST_SEASONAL_GAP)


def without_repeats(names: Sequence[str], request: Request) -> tuple[str, ...]:
    """These predictors, less any whose terms have all come before."""
    kept: list[str] = []
    labels: set[str] = set()
    for name in names:
        own = request.terms([name])
        if not labels.issuperset(own):
            kept.append(name)
            labels.update(own)
    return tuple(kept)


def checked_names(given: Any) -> tuple[str, ...] | None:
    """A method's ``predictors`` argument as a tuple, or None if it was not given."""
    if given is None:
        return None
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return predictor_names(list(given) if is_list else given, (), "predictors")
