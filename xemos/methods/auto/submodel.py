"""One of Auto's two submodels, with history or without: regressions, then boosted trees."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from xemos import numeric
from xemos.methods.auto import regression, weighing
from xemos.methods.auto.features import AT_NEW_SITE, REGRESSIONS, Design
from xemos.methods.auto.leads import BANDS
from xemos.methods.auto.likelihood import Steps, towards
from xemos.methods.auto.regression import Indices, Regression, Regressions
from xemos.methods.auto.table import Table
from xemos.methods.cases import Floats, Mask
from xemos.methods.distributional import boosted
from xemos.methods.distributional.losses import Laws
from xemos.methods.distributional.matching import LOGISTIC_PER_STD
from xemos.methods.record import Record, stored

TREE_FOLDS, ROUNDS, LEAVES = 2, 50, 15
"""Trees are grown on each half of the folds, tried on the other half, and averaged."""
_LEAST_TREE_CASES, _MANY_TREE_CASES, _MOST_TREE_CASES = 200, 3000, 50_000
"""Below the second, trees split at random, which is smoother. The third bounds time."""
_CASES_PER_ROUND = 200
"""Few cases are learnt as well in fewer, longer steps. Each further predictor adds a round."""
_CASES_FOR_A_VARIANCE = 2000
"""So many give the variance that a predictor explains to within a few per cent."""
_SHARE_BEFORE_TREES = 0.75
"""The trees start from this share of the regression's shift, and so are partly a second opinion."""


@dataclass(frozen=True, kw_only=True)
class Corrections(Record):
    """What follows the regressions."""

    trees: Floats = stored(
        "boosted trees", "regression", "tree", "tree_node", "tree_field", dtype="f4"
    )
    tree_weight: Floats = stored("weight of the trees", "regression", "band")
    correction_weight: float = stored("share of the correction to the raw ensemble that is applied")
    new_site_coefficient: Floats = stored(
        "coefficient of the location at a new site", "feature", by_lead=True, dtype="f4"
    )
    variance_if_new: Floats = stored("relative variance that a new lead or site adds", "new_label")


@dataclass(frozen=True)
class Submodel:
    """What the sites share of it."""

    design: Design
    with_history: bool
    regressions: Regressions
    corrections: Corrections

    @classmethod
    def fit(
        cls,
        design: Design,
        with_history: bool,
        steps: Steps,
        bands: Indices,
        fold: Indices,
        guess: Laws,
    ) -> tuple[Submodel, Laws]:
        """The submodel, and the law that it gives each case out of sample."""
        table = steps.table
        regressions, law = regression.fit_shared(design, steps, with_history, bands, fold, guess)
        inputs = _tree_inputs(table, design.columns("trees", with_history), law)
        trees, outputs = _cross_fitted_trees(steps, inputs, _tree_start(table, law), fold)
        tree_weight = np.zeros((len(REGRESSIONS), BANDS))
        if outputs.any():
            tree_weight, law = weighing.blended(
                steps, law, boosted.moved(_tree_start(table, law), outputs)
            )
        share = weighing.correction_weight(steps, law, fold)
        law = towards(table.start, law, share)

        # The regression for a new site is validated on sites that it has not seen.
        n_sites = np.unique(table.site).size
        fold = (table.site % numeric.ridge.FOLDS).astype(np.int32) if n_sites > 1 else fold
        step, weights = steps.location(law)
        weights, departure = table.weights * weights, law.location - table.start_location
        general = Regression(design, table, AT_NEW_SITE, with_history, bands).fit(
            departure + step, weights, fold, regression.inverse_variance_per(weights, table, law)
        )
        # A new lead lacks its own coefficients, so what these usually add is then an error.
        by_lead = (
            regressions.shared_part(table, 0) - table.terms @ regressions.shared_coefficient[0]
        )
        variances = [
            np.average((LOGISTIC_PER_STD * error / np.exp(law.log_scale)) ** 2, weights=weights)
            for error in (by_lead, general.held_out - departure)
        ]
        corrections = Corrections(
            trees=trees,
            tree_weight=tree_weight,
            correction_weight=share,
            new_site_coefficient=general.shared + general.by_lead,
            # A few sites say little of how much the next one may differ.
            variance_if_new=np.add(variances, [0, 1 / n_sites]),
        )
        return cls(design, with_history, regressions, corrections), law

    def predict(self, table: Table, by_site: Floats, is_new_site: Mask) -> Laws:
        """Each case's law, given the sites' own coefficients."""
        law, own = self.regressions.law(table, by_site), self.corrections
        if own.tree_weight.any():
            inputs = _tree_inputs(table, self.design.columns("trees", self.with_history), law)
            other = boosted.moved(
                _tree_start(table, law), boosted.outputs_of(own.trees, inputs) / TREE_FOLDS
            )
            law = towards(law, other, *own.tree_weight[:, table.band])
        law = towards(table.start, law, own.correction_weight)
        if not is_new_site.any():
            return law
        by_lead = np.nan_to_num(own.new_site_coefficient)
        shift = numeric.ridge.predict(table.terms, table.lead_number, by_lead)
        return law._replace(
            location=np.where(is_new_site, table.start_location + shift, law.location)
        )

    def explained_variances(self, table: Table) -> Floats:
        """For each further predictor, the mean square by which the location moves without it."""
        table = table.take(weighing.some_rows(len(table), _CASES_FOR_A_VARIANCE))
        by_site = np.zeros((table.site.max() + 1, len(REGRESSIONS), regression.SITE_FEATURES))

        nowhere = np.zeros(len(table), bool)

        def location(without: list[int]) -> Floats:
            terms = table.terms.copy()
            terms[:, without] = 0
            return self.predict(dataclasses.replace(table, terms=terms), by_site, nowhere).location

        whole, forms = location([]), map(self.design.forms_of, self.design.further)
        squares = [np.sum((location(columns) - whole) ** 2) for columns in forms]
        return np.array(squares) / np.maximum(np.sum(~table.lacks, axis=0), 1)


def _tree_start(table: Table, law: Laws) -> Laws:
    return towards(table.start, law, _SHARE_BEFORE_TREES, 1.0)


def _tree_inputs(table: Table, columns: list[int], law: Laws) -> Floats:
    """The trees see the regressions' law too."""
    inputs = np.empty((len(table), len(columns) + 3))
    inputs[:, :-3] = table.terms.take(columns, axis=1)
    inputs[:, -3:] = np.transpose(
        [law.location, law.location - table.start_location, law.log_scale]
    )
    return inputs


def _cross_fitted_trees(
    steps: Steps, inputs: Floats, law: Laws, fold: Indices
) -> tuple[Floats, Floats]:
    """The trees of both halves, and each case's outputs from the half that has not seen it."""
    n_further = steps.table.lacks.shape[1]
    rounds = int(np.clip(fold.size // _CASES_PER_ROUND + n_further, ROUNDS // 5, ROUNDS))
    growth = numeric.trees.Growth(
        rounds=rounds,
        leaves=LEAVES,
        rate=1 / np.sqrt(rounds),
        min_leaf=min(max(fold.size / 100, 20), 100),
        ridge=20,
        feature_share=0.6,
        random_thresholds=fold.size < _MANY_TREE_CASES,
    )
    trees = np.zeros((len(REGRESSIONS), TREE_FOLDS, ROUNDS, *growth.shape[1:]))
    outputs = np.zeros((fold.size, len(REGRESSIONS)))
    for half in range(TREE_FOLDS if fold.size >= _LEAST_TREE_CASES else 0):
        is_held_out = fold % TREE_FOLDS == half
        rows = np.flatnonzero(~is_held_out)
        rows = rows[weighing.some_rows(rows.size, _MOST_TREE_CASES)]
        if not rows.size:
            continue
        some = steps.table.take(rows)
        derivatives = boosted.derivatives_of(some.loss("crps", steps.is_censored), law.take(rows))
        grown = numeric.trees.boost_all(inputs[rows], derivatives, 2, growth, some.weights)
        trees[:, half, : grown.shape[1]] = grown.astype(np.float32)  # As a model holds them.
        outputs[is_held_out] = boosted.outputs_of(trees[:, half], inputs[is_held_out])
    return trees.reshape(len(trees), -1, *growth.shape[1:]), outputs
