"""What a method is told before it sees any value: the user's arguments, and the data's outline."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xemos.arguments import not_too_many, one_of
from xemos.predictors import names as naming

LOSSES = ("crps", "log")
PLACES = ("latitude", "longitude", "height")
_MOST_PREDICTORS = 2000


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What labels and attributes say of a Dataset. None of it depends on the data's values."""

    quantity: Any
    """The `xemos.inputs.quantities.Quantity` that is forecast."""
    n_members: int
    """1 for a deterministic forecast, and for one known by its mean and standard deviation."""
    has_members: bool
    """False for those two. True for an ensemble, even if only one member is selected."""
    has_spread: bool
    groups: tuple[str, ...]
    group_sizes: tuple[int, ...] = ()
    """The number of members in each group."""
    has_dates: bool
    has_observations: bool
    lead_dim: str | None
    n_leads: int
    leads: tuple[int, ...] | None
    """Ascending, in microseconds. None if there is no lead, or if its units are unknown."""
    sites: Mapping[str, int]
    """The dimensions of the sites, with their lengths."""
    places: Mapping[str, str]
    """The variables that hold the sites' "latitude", "longitude" and "height", where known."""
    ensembles: tuple[str, ...]
    """Further variables that ``mean(name)`` and ``std(name)`` can read."""
    others: tuple[str, ...]
    """The remaining numeric variables over the cases. Any of them might be an observation."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of ``fit``. Those that are None were not given, and the method chooses."""

    data: Outline
    distribution: str | None
    default_distribution: str
    """The family that suits the quantity, the bounds and the transform."""
    window: Any
    pool: Any
    pooled: tuple[str, ...]
    """The dimensions that ``pool`` names."""
    loss: str | None
    min_cases: int | None
    transform: float | None
    safeguards: bool
    has_bounds: bool
    """Whether the user gave ``bounds``."""
    regimes: tuple[str, ...]
    options: Mapping[str, Any]
    """The arguments that were given, of those that the method names in its `arguments`."""

    def terms(self, predictors: Sequence[str]) -> tuple[str, ...]:
        """The labels of the terms that some predictors stand for."""
        return term_labels(predictors, self.data.groups)

    def loss_or(self, default: str) -> str:
        """The loss to minimise."""
        return default if self.loss is None else one_of(self.loss, LOSSES, "loss")

    def common(self, *, min_cases: int, has_family: bool = True) -> dict[str, Any]:
        """The fields that every `Estimator` has, given the method's own default for one."""
        return {
            "distribution": (self.distribution or self.default_distribution)
            if has_family
            else None,
            "min_cases": min_cases if self.min_cases is None else self.min_cases,
            "transform": self.transform,
            "safeguards": self.safeguards,
        }


def term_labels(predictors: Sequence[str], groups: Sequence[str]) -> tuple[str, ...]:
    """The labels of the terms that some predictors stand for, in an ensemble with these groups."""
    labels: list[str] = []
    for name in predictors:
        if name == "group_means":
            labels += [f"mean:{group}" for group in groups] or ["mean"]
        elif naming.split(name)[0] == "harmonics" and name != "harmonics":
            orders = range(1, naming.harmonic_count(name) + 1)
            labels += [f"{wave}:{order}" for order in orders for wave in ("sin", "cos")]
        else:
            labels.append(name)
    repeated = [label for label, count in Counter(["intercept", *labels]).items() if count > 1]
    if repeated:
        raise ValueError(f"The term {repeated[0]!r} comes twice in {['intercept', *predictors]}.")
    return tuple(labels)


def predictor_names(given: Any, default: Sequence[str], argument: str) -> tuple[str, ...]:
    """The names in an argument that lists predictors."""
    names = default if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must be a list of predictors' names, but got {given!r}.")
    return tuple(not_too_many(names, argument, _MOST_PREDICTORS))
