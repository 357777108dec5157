"""A family's loss and its derivatives, by the location and by the logarithm of the scale."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xemos import numeric
from xemos.methods.cases import Floats
from xemos.methods.sample import Sample

_IMPOSSIBLE = 1e3
"""The loss of a case that the law rules out. It is finite, so that the others can be fitted."""


class Laws(NamedTuple):
    """The law of each case. The location and the scale are multiples of ``unit``."""

    location: Floats
    log_scale: Floats
    third: float
    """The third parameter in the solver's terms, or zero if the family has none."""
    unit: Floats
    """The typical size of each case's error, in the observation's units."""

    def take(self, rows: Any) -> Laws:
        """The laws of some of the cases."""
        unit = self.unit[rows] if self.unit.ndim else self.unit
        return Laws(self.location[rows], self.log_scale[rows], self.third, unit)


class Derivatives(NamedTuple):
    """Each case's loss, and its derivatives by location, log scale and any third parameter."""

    loss: Floats
    first: list[Floats]
    second: dict[tuple[int, int], Floats]
    """By the numbers of two parameters, the smaller first."""


class Loss:
    """The loss on some cases, in multiples of their ``unit``.

    The CRPS is doubled. Its curvature is then close to the log score's, so one prior suits both.
    """

    def __init__(self, family: Any, score: str, sample: Sample, unit: Floats) -> None:
        self.family, self.score, self.weights = family, score, sample.weights
        self._observed = sample.observed / unit
        self._bounds = (
            (sample.lower / unit, sample.upper / unit) if is_cut(family, sample) else None
        )
        self._address = family.loss_address(score, linked=True, bounded=self._bounds is not None)
        self._factor = 2.0 if score == "crps" else 1.0

    @np.errstate(all="ignore")
    def __call__(self, location: Floats, log_scale: Floats, third: float) -> Derivatives:
        """The cases are along the last axis of the parameters, which have one shape."""
        scale, has_third = np.exp(log_scale), self.family.third is not None
        rows = numeric.batches.evaluate_loss(
            self._address,
            np.broadcast_to(self._observed, location.shape),
            location,
            scale,
            10 if has_third else 6,
            np.array(third) if has_third else None,
            *([self._bounds] if self._bounds else []),
        )
        rows *= self._factor
        impossible = ~np.isfinite(rows.sum(axis=0) + scale)
        if impossible.any():
            rows[:, impossible], rows[0, impossible], scale[impossible] = 0.0, _IMPOSSIBLE, 0.0
        loss, by_location, by_scale, location_location, location_scale, scale_scale = rows[:6]
        first = [by_location, scale * by_scale]
        second = {
            (0, 0): location_location,
            (0, 1): scale * location_scale,
            (1, 1): scale * (scale * scale_scale + by_scale),
        }
        if has_third:
            first.append(rows[6])
            second |= {(0, 2): rows[7], (1, 2): scale * rows[8], (2, 2): rows[9]}
        return Derivatives(loss, first, second)

    def mean(self, laws: Laws) -> float:
        """The mean loss in the observation's units, as a model reports it."""
        loss = self(laws.location, laws.log_scale, laws.third).loss
        if self.score == "crps":
            loss = loss * laws.unit / self._factor
        else:
            lower, upper = self._bounds or (0.0, np.inf)
            on_bound = (self._observed <= lower) | (self._observed >= upper)
            loss = loss + np.log(laws.unit) * ~(on_bound & self.family.atom_at_zero)
        return float(np.average(loss, weights=self.weights))


def is_cut(family: Any, sample: Sample) -> bool:
    """Whether the family is cut anywhere else than at zero alone."""
    return bool(family.takes_bounds and ((sample.lower != 0) | (sample.upper < np.inf)).any())


def parameters_of(family: Any, laws: Laws) -> tuple[dict[str, Floats], Any]:
    """The family's own parameters by name, and where they had to be moved into their range."""
    third = {}
    if family.third is not None:
        value = family.third.from_solver(np.full(laws.unit.shape, laws.third))
        third[family.third.name] = value * laws.unit if family.third.is_length else value
    location, scale, moved = family.given(*third.values()).parameters(
        laws.location * laws.unit, np.exp(laws.log_scale) * laws.unit
    )
    return {"location": location, "scale": scale, **third}, moved


def chance_of_cover(family: Any, laws: Laws, sample: Sample, level: float) -> Floats:
    """The chance that each case's PIT, randomised at an atom, lies in the central interval."""
    location, scale, *third = parameters_of(family, laws)[0].values()
    family = family.given(*third)
    if is_cut(family, sample):
        family = family.between(sample.lower, sample.upper)
    low, high = (cdf(sample.observed, location, scale) for cdf in (family.cdf_below, family.cdf))
    overlap = np.minimum(high, (1 + level) / 2) - np.maximum(low, (1 - level) / 2)
    return np.where(
        high > low, np.maximum(overlap, 0) / np.maximum(high - low, 1e-300), overlap >= 0
    )
