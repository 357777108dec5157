"""The part of the method interface that is the same for boosting, trees and SAMOS."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xemos.methods.base import Arrays, Estimator, Sampling
from xemos.methods.cases import Cases
from xemos.methods.distributional.losses import Laws, Loss, parameters_of
from xemos.methods.distributional.start import Start
from xemos.methods.request import Request
from xemos.methods.sample import Sample, without_repeats
from xemos.numeric.status import Status, flag

_MIN_CASES = 12
_SAMPLING = Sampling(most_cases=500_000, most_sites=4096)
"""It bounds the memory of the shared fit. Smaller pools are fitted whole."""


@dataclass(frozen=True, kw_only=True)
class DistributionalEstimator(Estimator):
    """An estimator of a location and a log scale, which works on a flat `Sample`."""

    loss: str
    inputs: tuple[str, ...]
    """The predictors' names. The ensemble's mean, and its spread if it has one, come first."""
    terms: tuple[str, ...]
    """The labels of the terms that the sample holds."""

    needs_clock: ClassVar[bool] = True

    @abc.abstractmethod
    def fit_sample(self, sample: Sample, cases: Cases) -> Arrays:
        """The variables of one fit, with a status. ``sample`` holds the cases that can train."""

    @abc.abstractmethod
    def laws(self, sample: Sample, fitted: Mapping[str, Any]) -> tuple[Laws, Any]:
        """The law and the status of each case."""

    @property
    def predictors(self) -> Sequence[str]:
        return self.inputs

    @property
    def sampling(self) -> Sampling:
        return _SAMPLING

    @property
    def start(self) -> Start:
        """The regression that corrects the ensemble."""
        return Start(self.family, self.loss, self.safeguards)

    def sample_of(self, cases: Cases) -> Sample:
        """The cases as a flat list."""
        return Sample.of(cases, self.terms, 0.0 if self.family.nonnegative else -np.inf)

    def counts(self, cases: Cases) -> Any:
        return self._is_complete(cases) & ~self._is_left_out(cases)

    def flags(self, cases: Cases) -> Any:
        is_left_out = self._is_complete(cases) & self._is_left_out(cases)
        return cases.flags | flag(is_left_out, Status.ZERO_LEFT_OUT)

    @staticmethod
    def _is_complete(cases: Cases) -> Any:
        return np.isfinite(cases.observed + cases.terms["mean"] + cases.terms.get("std", 0.0))

    def _is_left_out(self, cases: Cases) -> Any:
        """The log score of a zero is infinite, under a law that rules it out."""
        return (self.loss == "log" and not self.family.zero_is_possible) & (cases.observed <= 0)

    def fit_window(self, cases: Cases) -> Arrays:
        sample = self.sample_of(cases).take(self.counts(cases).ravel())
        fitted = self.fit_sample(sample, cases)
        laws, _ = self.laws(sample, fitted)
        if fitted["error_std"] > 0:
            fitted["loss"] = Loss(self.family, self.loss, sample, laws.unit).mean(laws)
        elif self.loss == "crps":
            fitted["loss"] = 0.0
        return fitted

    def predict(self, cases: Cases, fitted: Mapping[str, Any]) -> Arrays:
        sample = self.sample_of(cases)
        known = sample.has_forecast
        laws, flags = self.laws(sample.take(known), fitted)
        parameters, moved = parameters_of(self.family, laws)
        status = flag(~known, Status.MISSING_PREDICTOR)
        status[known] = flags | flag(moved, Status.PARAMETER_CLIPPED)
        results = {"status": status}
        for name, values in parameters.items():
            results[name] = np.full(known.size, np.nan)
            results[name][known] = values
        return {name: values.reshape(cases.shape) for name, values in results.items()}


def settings_for(request: Request, predictors: Sequence[str]) -> dict[str, Any]:
    """The fields of a `DistributionalEstimator` with these further predictors."""
    own = ["mean", "std"] if request.data.has_spread else ["mean"]
    inputs = without_repeats([*own, *predictors], request)
    return request.common(min_cases=_MIN_CASES) | {
        "loss": request.loss_or("crps"),
        "inputs": inputs,
        "terms": request.terms(inputs),
    }


def default_predictors(request: Request) -> list[str]:
    """What the forecasts offer that needs no observation, and cannot be one."""
    data, names = request.data, ["group_means"]
    if data.n_members > 1 and data.quantity.lower == 0:
        names.append("zero_fraction")
    return names + [
        f"{statistic}({name})" for name in data.ensembles for statistic in ("mean", "std")
    ]


def strongest(labels: Sequence[str], values: Any, style: str, most: int = 6) -> str:
    """The labels with the largest values and those values, for a description."""
    order = [k for k in np.argsort(-abs(values), kind="stable") if values[k] != 0]
    shown = ", ".join(f"{labels[k]} {values[k]:{style}}" for k in order[:most])
    return shown + (f" and {len(order) - most} more" if len(order) > most else "") or "none"


def require_dates(request: Request, method: str) -> None:
    """Raise if the cases have no dates, by which a validation could keep them apart."""
    if not request.data.has_dates:
        raise ValueError(
            f"{method} validates on blocks of time, but the Dataset's cases have no dates. Give "
            'the time dimension dates, or use method="emos".'
        )
