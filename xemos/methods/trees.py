"""Gradient-boosted trees for the location and the scale, over all sites and leads."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from xemos import numeric
from xemos.arguments import number_between, whole_number
from xemos.inputs.times import DAY
from xemos.methods.base import Arrays, Estimator, Method, Stored
from xemos.methods.cases import Cases, Floats
from xemos.methods.distributional import boosted
from xemos.methods.distributional.estimator import default_predictors, require_dates, strongest
from xemos.methods.distributional.losses import Laws, Loss, chance_of_cover
from xemos.methods.request import Request
from xemos.methods.samos.method import SAMOSEstimator, site_settings
from xemos.methods.samos.pooled import Pooled
from xemos.methods.sample import ENOUGH_SUPPORT, Sample, checked_names, covers_year, waves
from xemos.methods.scaling import STATISTICS, scaling_of, standardise
from xemos.numeric.status import Status, flag

MOST_ROUNDS = 10_000
MOST_LEAVES = 256
_OWN_FEATURES = ("season:sin", "season:cos", "lead time", "hour of day", "anomaly", "site bias")
_BLOCKS = 5
_MOST_FOLDS = 3
_CASES_TO_VALIDATE = 5000
_DAYS_TO_VALIDATE = 60
_PATIENCE = 1.0
"""The search ends when the rates of the rounds since the best one add up to this."""
_COVERAGE = 0.9
_AFFORDABLE = 0.02
"""The share of the CRPS that may be given up for intervals that hold."""
_LOG_WIDENINGS = np.linspace(-0.4, 0.8, 25)


@dataclass(frozen=True, kw_only=True)
class TreesEstimator(SAMOSEstimator):
    """The ensemble, corrected for each site's bias, and then by trees.

    The first trees move the location, in multiples of the starting scale. The second ones add to
    the logarithm of the scale.
    """

    rounds: int
    leaves: int
    rate: float
    seed: int
    all_leads: bool

    windows_per_task: ClassVar[int | None] = 16

    @property
    def pools_leads(self) -> bool:
        return self.all_leads

    @property
    def features(self) -> tuple[str, ...]:
        """The labels of what the trees can split on."""
        return (*self.terms, *_OWN_FEATURES)

    def stored(self) -> dict[str, Stored]:
        nodes: dict[str, Any] = {
            "tree_output": boosted.OUTPUTS,
            "tree": self.rounds,
            "tree_node": self.leaves,
            "node_field": numeric.trees.FIELDS,
        }
        return super().stored() | {
            "trees": Stored("splits and leaves of the trees", nodes),
            "never_missing": Stored(
                "1 if the feature was known in all training cases", {"term": self.features}, np.int8
            ),
            "feature_scaling": Stored(
                "statistics of the features", {"term": self.features, "scaling": STATISTICS}
            ),
            "longest_lead": Stored("longest lead in training, in days"),
            "widening": Stored("factor on the scale that validation chose"),
            "n_rounds": Stored("rounds that validation chose", dtype=np.int32, predicts=False),
        }

    def fit_sample(self, sample: Sample, cases: Cases) -> Arrays:
        n_sites = cases.shape[-1]
        fitted = super().fit_sample(sample, cases)
        trees = np.zeros((2, self.rounds, self.leaves, len(numeric.trees.FIELDS)))
        folds = list(self._folds(sample, n_sites)) if fitted["error_std"] else []
        rounds, widening = 0, 1.0
        if folds:
            rounds = self._best_rounds(folds)
            widening = self._widening(folds, rounds)
            for number, pair in enumerate(itertools.islice(self.grow(sample, fitted), rounds)):
                trees[:, number] = pair
        else:
            fitted["status"] |= Status.REGULARISED
        values = self.feature_values(sample, fitted)
        return fitted | {
            "trees": trees,
            "never_missing": ~np.isnan(values).any(axis=0),
            "feature_scaling": scaling_of(values, sample.weights),
            "longest_lead": sample.lead.max() / DAY,
            "widening": widening,
            "n_rounds": rounds,
        }

    def laws(self, sample: Sample, fitted: Mapping[str, Any]) -> tuple[Laws, Any]:
        start, status = self.starting_laws(sample, fitted)
        values = self.feature_values(sample, fitted)
        laws = boosted.moved(start, boosted.outputs_of(fitted["trees"], values))
        used = numeric.trees.importance(fitted["trees"], len(self.features)) > 0
        status |= flag(
            np.isnan(values) @ (used & (fitted["never_missing"] == 1)), Status.REGULARISED
        )
        # Trees are constant beyond their training data, which holds a predictor at its edge.
        is_far = standardise(values, fitted["feature_scaling"], hold=self.safeguards)[1]
        status |= flag(is_far @ used, Status.HELD)
        # The trees take a later lead for the last one that they know, whose errors are smaller.
        status |= flag(sample.lead / DAY > fitted["longest_lead"], Status.HELD)
        return laws._replace(log_scale=laws.log_scale + np.log(fitted["widening"])), status

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        location, scale = (
            strongest(self.features, numeric.trees.importance(trees, len(self.features)), ".0%")
            for trees in np.moveaxis(fitted["trees"], 1, 0)
        )
        return [
            "It corrects the ensemble for each site's bias, and then by "
            f"{np.median(fitted['n_rounds']):.0f} rounds of trees.",
            f"Shares of the trees' gain in the location: {location}.",
            f"Shares of their gain in the scale: {scale}.",
            f"Validation multiplied the scale by {np.median(fitted['widening']):.2f}.",
        ]

    def _unobserved(self, sample: Sample, cases: Cases, pooled: Pooled) -> None:
        """The trees take a site without observations as a new one."""

    def starting_laws(self, sample: Sample, fitted: Mapping[str, Any]) -> tuple[Laws, Any]:
        """The laws and statuses before any tree."""
        return super().laws(sample, fitted)

    def feature_values(self, sample: Sample, fitted: Mapping[str, Any]) -> Floats:
        """The `features`, over (case, feature)."""
        anomaly = self.climatology.guess(sample, fitted).predictors
        bias = self.climatology.by_site(sample, fitted)[sample.site, 2, 0]
        times = [*waves(sample.season, 1), sample.lead / DAY, sample.valid % DAY / DAY]
        values = np.column_stack([sample.terms, *times, anomaly, bias])
        if (longitude := self.climatology.places[1]) is not None:
            values[:, longitude] = (values[:, longitude] + 180) % 360 - 180
        return values

    def grow(self, sample: Sample, fitted: Mapping[str, Any]) -> Iterator[Floats]:
        """Yield each round's pair of trees, by Fisher scoring from the starting laws."""
        start, _ = self.starting_laws(sample, fitted)
        values = self.feature_values(sample, fitted)
        if not covers_year(sample.season):
            values[:, len(self.terms) : len(self.terms) + 2] = 0.0
        derivatives = boosted.derivatives_of(
            Loss(self.family, self.loss, sample, start.unit), start
        )
        growth = numeric.trees.Growth(
            rounds=self.rounds,
            leaves=self.leaves,
            rate=self.rate,
            min_leaf=max(20.0, 0.5 * np.sqrt(sample.weights.sum())),
            ridge=20.0,
            feature_share=0.7,
            random_thresholds=True,
            seed=self.seed,
        )
        return numeric.trees.boost(values, derivatives, 2, growth, sample.weights)

    def _folds(self, sample: Sample, n_sites: int) -> Iterator[_Fold]:
        """The newest blocks of time, each with a fit to all that came before it."""
        blocks, support, days = sample.time_blocks(_BLOCKS), 0.0, 0.0
        for block in range(_BLOCKS - 1, _BLOCKS - 1 - _MOST_FOLDS, -1):
            past, held_out = sample.take(blocks < block), sample.take(blocks == block)
            is_enough = support >= _CASES_TO_VALIDATE and days >= _DAYS_TO_VALIDATE
            if is_enough or past.support < 2 * ENOUGH_SUPPORT:
                return
            fitted = self.fit_anomalies(past, n_sites)
            if len(held_out) and fitted["error_std"]:
                support, days = support + held_out.support, days + held_out.days
                yield _Fold(self, past, held_out, fitted)

    def _best_rounds(self, folds: list[_Fold]) -> int:
        best, least = 0, sum(fold.score() for fold in folds)
        for rounds in range(1, self.rounds + 1):
            for fold in folds:
                fold.advance()
            if (score := sum(fold.score() for fold in folds)) < least:
                best, least = rounds, score
            if (rounds - best) * self.rate > _PATIENCE:
                break
        return best

    def _widening(self, folds: list[_Fold], rounds: int) -> float:
        """The factor on the scale whose 90% intervals held best in validation.

        A law of the wrong shape may never cover enough, so only factors that cost little compete.
        """
        total = sum(fold.held_out.weights.sum() for fold in folds)
        loss, coverage = np.sum([fold.by_widening(rounds) for fold in folds], axis=0) / total
        allowed = _AFFORDABLE * (loss.min() if self.loss == "crps" else 2.0)
        miss = np.where(loss <= loss.min() + allowed, abs(coverage - _COVERAGE), np.inf)
        best = _LOG_WIDENINGS[np.argmin(miss + 0.02 * abs(_LOG_WIDENINGS))]
        support = sum(fold.held_out.support for fold in folds)
        return float(np.exp(best * support / (support + 2 * ENOUGH_SUPPORT)))


class _Fold:
    """Trees that grow on the past, and their forecasts of the block that follows it."""

    def __init__(
        self, estimator: TreesEstimator, past: Sample, held_out: Sample, fitted: Mapping[str, Any]
    ) -> None:
        self.held_out, self._family = held_out, estimator.family
        self._growing = estimator.grow(past, fitted)
        self._grown: list[Floats] = []
        self._start, _ = estimator.starting_laws(held_out, fitted)
        self._values = estimator.feature_values(held_out, fitted)
        self._loss = Loss(self._family, estimator.loss, held_out, self._start.unit)
        self._outputs = np.zeros((len(held_out), 2))

    def advance(self) -> None:
        for pair in itertools.islice(self._growing, 1):
            self._grown.append(pair)
            self._outputs += boosted.outputs_of(pair[:, None], self._values)

    def score(self) -> float:
        losses = self._loss(*boosted.moved(self._start, self._outputs)[:3]).loss
        return float(self.held_out.weights @ losses)

    def by_widening(self, rounds: int) -> Floats:
        """The total loss, and the weight of the covered cases, for each of `_LOG_WIDENINGS`."""
        laws, cases, totals = self._start, self.held_out, []
        if self._grown[:rounds]:
            laws = boosted.moved(
                laws, boosted.outputs_of(np.stack(self._grown[:rounds], axis=1), self._values)
            )
        for change in _LOG_WIDENINGS:
            wider = laws._replace(log_scale=laws.log_scale + change)
            covered = chance_of_cover(self._family, wider, cases, _COVERAGE)
            totals.append([self._loss(*wider[:3]).loss @ cases.weights, covered @ cases.weights])
        return np.transpose(totals)


@dataclass(frozen=True)
class Trees(Method):
    """Gradient-boosted trees for the location and the scale of a distribution.

    They start from the ensemble, corrected for each site's bias, and by default pool all sites
    and leads. Trees grown on the older cases forecast the newer ones. That validation chooses the
    number of rounds, and a factor on the scale so that 90% intervals hold.

    Parameters
    ----------
    predictors : list of str, optional
        Built-in predictors or variables, which may have missing values. By default the group
        means, the share of members at zero, and the mean and spread of every further ensemble.
        The ensemble's mean and spread, the lead, the hour, the season and the site's position
        and height are always added.
    rounds : int, default: 300
        The most rounds, up to 10,000. Each grows one tree for the location and one for the scale.
    leaves : int, default: 15
        The most leaves in a tree, from 2 to 256.
    rate : float, default: 0.08
        The share of a full step that each round takes.
    seed : int, default: 0
        For the predictors and thresholds that each tree may try.

    See Also
    --------
    Boosting : Linear, and so better with few cases and many predictors.
    describe : Lists the predictors that the trees used most.

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(stations=3, days=100, leads=2)
    >>> model = ds.emos.fit(method=xemos.Trees(rounds=50))
    >>> model.trees.shape
    (2, 50, 15, 7)
    """

    predictors: Sequence[str] | None = None
    _: KW_ONLY
    rounds: int = 300
    leaves: int = 15
    rate: float = 0.08
    seed: int = 0

    estimator: ClassVar[type[Estimator]] = TreesEstimator
    usually_pools_leads: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update(
            predictors=checked_names(self.predictors),
            rounds=whole_number(self.rounds, "rounds", most=MOST_ROUNDS),
            leaves=whole_number(self.leaves, "leaves", least=2, most=MOST_LEAVES),
            rate=number_between(self.rate, "rate", 0, 1),
            seed=whole_number(self.seed, "seed", least=0, most=2**31 - 1),
        )

    def configure(self, request: Request) -> Estimator:
        require_dates(request, "Trees")
        names = default_predictors(request) if self.predictors is None else self.predictors
        return TreesEstimator(
            **site_settings(request, names),
            harmonics=None,
            rounds=self.rounds,
            leaves=self.leaves,
            rate=self.rate,
            seed=self.seed,
            all_leads=request.pool is None,
        )
