"""Non-homogeneous boosting: EMOS that selects its own predictors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from xemos.arguments import number_between, whole_number
from xemos.methods.base import Arrays, Estimator, Method, Stored, diagnostics
from xemos.methods.cases import Cases, Floats
from xemos.methods.distributional.estimator import (
    DistributionalEstimator,
    default_predictors,
    require_dates,
    settings_for,
    strongest,
)
from xemos.methods.distributional.losses import Laws, Loss
from xemos.methods.distributional.start import Guess, Start, slope_of
from xemos.methods.request import Request
from xemos.methods.sample import ENOUGH_SUPPORT, Sample, checked_names, covers_year, waves
from xemos.methods.scaling import STATISTICS, scaling_of, standardise
from xemos.numeric.status import Status, flag

MOST_ROUNDS = 100_000
_FOLDS = 5
_MANY_CASES = 20_000
"""With more cases than this, the newest block alone is enough to validate on."""
_PATIENCE = 2.5
"""The search ends when the rates of the rounds since the best one add up to this."""


@dataclass(frozen=True, kw_only=True)
class BoostingEstimator(DistributionalEstimator):
    """The start, plus a sparse linear model for each of the location and the log scale."""

    rounds: int
    rate: float
    seasonal: bool
    """Whether the season is a candidate too, in a window that covers the year."""

    @property
    def candidates(self) -> tuple[str, ...]:
        """The labels of the terms that a round can choose."""
        return ("intercept", *self.terms, *(["season:sin", "season:cos"] * self.seasonal))

    def stored(self) -> dict[str, Stored]:
        terms = {"term": self.candidates}
        return {
            "location_coefficient": Stored(
                "change of the location per standard deviation of the term", terms, has_units=True
            ),
            "scale_coefficient": Stored(
                "change of the log scale per standard deviation of the term", terms
            ),
            "term_scaling": Stored("statistics of the terms", terms | {"scaling": STATISTICS}),
            "n_rounds": Stored("rounds that validation chose", dtype=np.int32, predicts=False),
            **Start.stored(),
            **diagnostics(self.loss),
        }

    def fit_sample(self, sample: Sample, cases: Cases) -> Arrays:
        fitted = self.start.fit(sample, Guess.raw(sample))
        values = self._values(sample)
        scaling = scaling_of(values, sample.weights)
        if self.seasonal and not covers_year(sample.season):
            scaling[-2:, 1] = 0.0
        coefficients, rounds = np.zeros((2, len(scaling))), 0
        blocks = sample.time_blocks(_FOLDS)
        if np.unique(blocks).size < _FOLDS:
            fitted["status"] |= Status.REGULARISED  # There are too few times to validate on.
        elif fitted["error_std"] and not (self.safeguards and sample.support < ENOUGH_SUPPORT):
            laws, _ = self.start.predict(sample, Guess.raw(sample), fitted)
            loss = Loss(self.family, self.loss, sample, laws.unit)
            folds = [_FOLDS - 1] if sample.weights.sum() > _MANY_CASES else range(_FOLDS)
            held_out = np.array([blocks == fold for fold in folds])
            design = self._design(values, scaling)[0]
            coefficients, rounds = self._validated(loss, laws, design, held_out)
        return fitted | {
            "location_coefficient": coefficients[0] * fitted["error_std"],
            "scale_coefficient": coefficients[1],
            "term_scaling": scaling,
            "n_rounds": rounds,
        }

    def laws(self, sample: Sample, fitted: Mapping[str, Any]) -> tuple[Laws, Any]:
        laws, status = self.start.predict(sample, Guess.raw(sample), fitted)
        location, scale = fitted["location_coefficient"], fitted["scale_coefficient"]
        values, used = self._values(sample), (location != 0) | (scale != 0)
        design, held = self._design(values, fitted["term_scaling"])
        status |= flag(held @ used, Status.HELD) | flag(np.isnan(values) @ used, Status.REGULARISED)
        return laws._replace(
            location=laws.location + design @ location / laws.unit,
            log_scale=laws.log_scale + design @ scale,
        ), status

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        location, scale = (
            strongest(self.candidates[1:], fitted[name][:, 1:].mean(axis=0), "+.2g")
            for name in ("location_coefficient", "scale_coefficient")
        )
        return [
            f"It starts from the ensemble mean, with the slope {np.median(slope_of(fitted)):.2f}, "
            f"and adds {np.ceil(np.mean(fitted['n_rounds'])):.0f} rounds of boosting.",
            f"Added to the location, per standard deviation of each predictor: {location}.",
            f"Added to the logarithm of the scale: {scale}.",
        ]

    def _values(self, sample: Sample) -> Floats:
        seasons = waves(sample.season, 1) if self.seasonal else []
        return np.column_stack([np.ones(len(sample)), sample.terms, *seasons])

    def _design(self, values: Floats, scaling: Floats) -> tuple[Floats, Any]:
        design, held = standardise(values, scaling, hold=self.safeguards)
        design[:, 0] = 1.0
        return design, held

    def _validated(
        self, loss: Loss, laws: Laws, design: Floats, held_out: Any
    ) -> tuple[Floats, int]:
        """The coefficients on all cases, after the number of rounds that is best on ``held_out``.

        The folds, and last the fit on all cases, are boosted side by side.
        """
        training = np.vstack([~held_out, np.ones(len(design))]) * loss.weights
        best = (np.inf, np.zeros((2, design.shape[1])), 0)
        for rounds, (losses, coefficients) in enumerate(
            boost(loss, laws, design, training, self.rate)
        ):
            score = np.sum(losses[:-1] * held_out, axis=0) @ loss.weights
            if score < best[0] - 1e-7 * training[-1].sum():
                best = (score, coefficients[-1].copy(), rounds)
            if rounds == self.rounds or (rounds - best[2]) * self.rate > _PATIENCE:
                break
        return best[1:]


def boost(
    loss: Loss, laws: Laws, design: Floats, weights: Floats, rate: float
) -> Iterator[tuple[Floats, Floats]]:
    """Boost several fits at once, which differ in their ``weights`` over (fit, case).

    Before each round, yields the losses over (fit, case) and the coefficients over (fit, part,
    term). The parts are the location and the log scale. Each tries the term that covaries most
    with its gradient, and goes ``rate`` of Newton's step along it. The better step is kept.
    """
    fits = np.arange(len(weights))
    linear = np.stack([np.tile(part, (fits.size, 1)) for part in laws[:2]])
    coefficients = np.zeros((fits.size, 2, design.shape[1]))
    columns = np.ascontiguousarray(design.T)

    def evaluate(location: Floats, log_scale: Floats) -> Floats:
        value, first, second = loss(location, log_scale, laws.third)
        return np.array([value, *first[:2], second[0, 0], second[1, 1]])

    now = evaluate(*linear)
    while True:
        yield now[0], coefficients
        covariances = (weights * now[1:3]) @ design
        terms = abs(covariances).argmax(axis=-1)
        chosen = columns[terms]
        curvatures = np.sum(weights * np.maximum(now[3:], 0.0) * chosen**2, axis=-1)
        covariance = np.take_along_axis(covariances, terms[..., None], axis=-1)[..., 0]
        steps = -rate * np.clip(covariance / np.maximum(curvatures, 1e-100), -1.0, 1.0)
        moved = linear + steps[..., None] * chosen
        trials = evaluate(np.array([moved[0], linear[0]]), np.array([linear[1], moved[1]]))
        part = np.sum(weights * trials[0], axis=-1).argmin(axis=0)
        now, linear[part, fits] = trials[:, part, fits], moved[part, fits]
        coefficients[fits, part, terms[part, fits]] += steps[part, fits]


@dataclass(frozen=True)
class Boosting(Method):
    """Non-homogeneous boosting: EMOS that selects its own predictors.

    It starts from a regression on the ensemble's mean and spread. Each round then adds a little of
    one predictor to the location or to the logarithm of the scale. Cross-validation over five
    blocks of time chooses the number of rounds, so most predictors keep a coefficient of zero.

    Parameters
    ----------
    predictors : list of str, optional
        The candidates besides the ensemble's mean and spread: built-in predictors or variables.
        By default the group means, the share of members at zero, the season, and the mean and
        spread of every further ensemble. A missing value counts as the predictor's mean.
    rounds : int, default: 1000
        The most rounds, up to 100,000.
    rate : float, default: 0.1
        The share of a full step that each round takes.

    See Also
    --------
    Trees : For effects that are not linear.
    describe : Lists the predictors that were selected.

    References
    ----------
    Messner, Mayr and Zeileis (2017).

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(stations=1, days=200, leads=1)
    >>> model = ds.emos.fit(method=xemos.Boosting(["group_means", "mean_difference"]))
    >>> model.term.values.tolist()
    ['intercept', 'mean', 'std', 'mean:high', 'mean:low', 'mean_difference']
    """

    predictors: Sequence[str] | None = None
    _: KW_ONLY
    rounds: int = 1000
    rate: float = 0.1

    estimator: ClassVar[type[Estimator]] = BoostingEstimator
    arguments: ClassVar[frozenset[str]] = Method.arguments | {"clusters"}

    def __post_init__(self) -> None:
        checked = {
            "predictors": checked_names(self.predictors),
            "rounds": whole_number(self.rounds, "rounds", most=MOST_ROUNDS),
            "rate": number_between(self.rate, "rate", 0, 1),
        }
        vars(self).update(checked)

    def configure(self, request: Request) -> Estimator:
        require_dates(request, "Boosting")
        names = default_predictors(request) if self.predictors is None else self.predictors
        return BoostingEstimator(
            **settings_for(request, names),
            rounds=self.rounds,
            rate=self.rate,
            seasonal=self.predictors is None,
        )
