"""Hand a block to the solver, and name what comes back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from xemos import numeric
from xemos.methods.base import Arrays
from xemos.methods.cases import Block, Cases
from xemos.numeric.random import Stream, random_key
from xemos.numeric.status import Status
from xemos.predictors import LOGARITHMS

if TYPE_CHECKING:
    from xemos.methods.emos.estimator import EmosEstimator

# The log link extrapolates exponentially: a slope fitted on two odd cases at dawn can give the next
# one a scale of 1e19. So a scale is held to this many times the range of the training observations.
_CEILING, _REGULARISED_CEILING = 10.0, 1.0
_PACKING_NOISE = 1e-4
"""A predictor that is below zero by less than this share of its largest value counts as zero."""


def solve(emos: EmosEstimator, block: Block, cases_per_observation: float) -> Arrays:
    """The model's variables for every series and window of the block."""
    solver, regression, extra = numeric.solver, _regression(emos, cases_per_observation), {}
    n_rows = block.cases.shape[1] * block.rows_per_time
    by_row = block.cases.map(
        lambda array: array.reshape(block.n_series, n_rows, -1, *array.shape[4:])
    )
    terms = [by_row.terms[label] for label in emos.labels("location")[1:]]
    terms += _scale_terms(emos, by_row)
    terms += [by_row.regimes[..., k] for k in range(len(emos.regimes))]
    cases = solver.Cases(
        by_row.observed, terms, by_row.flags, by_row.weights, by_row.lower, by_row.upper
    )
    windows = solver.Windows(block.order, block.start, block.stop)

    if emos.clusters:
        key, mean = random_key(emos.clusters["seed"], Stream.CLUSTERS), by_row.terms["mean"]
        fits, extra["cluster"] = numeric.semi_local.fit_clusters(
            regression, cases, windows, mean, emos.clusters["n"], key
        )
    else:
        fits = (solver.fit_regimes if emos.regimes else solver.fit_windows)(
            regression, cases, windows
        )
    if emos.shrink is not None:
        pool = fits if emos.clusters else fits.repeated(block.rows_per_time * by_row.shape[2])
        strength = None if emos.shrink == "auto" else float(emos.shrink)
        fits = numeric.shrinkage.fit_shrunk(
            regression, cases, windows, block.rows_per_time, pool, strength
        )
    if emos.standard_errors:
        spread = solver.uncertainty(
            regression,
            cases,
            windows,
            fits.coefficients,
            centred=False,
            in_time_order=block.targets is not None,
        )
        extra["errors"] = np.sqrt(spread.variance)

    results = _named(emos, fits._asdict() | extra)
    if not emos.fits_each_site:
        return results
    shape = block.n_series, block.n_windows, *block.cases.shape[2:]
    return {name: array.reshape(shape + array.shape[3:]) for name, array in results.items()}


def _regression(emos: EmosEstimator, cases_per_observation: float) -> numeric.solver.Regression:
    location, scale = emos.statistics("location"), emos.statistics("scale")
    bounded = [emos.nonnegative and statistic == "mean" for statistic in location]
    return numeric.solver.Regression(
        distribution=str(emos.distribution),
        loss=emos.loss,
        link=emos.scale_link,
        n_location=len(location),
        nonnegative=(*bounded, *[False] * len(scale)),
        floored=tuple(label in LOGARITHMS for label in (*location, *scale)),
        min_cases=emos.min_cases,
        safeguards=emos.safeguards,
        statistics=(*location, *scale),
        member_shares=_member_shares(emos),
        cases_per_observation=cases_per_observation,
    )


def _member_shares(emos: EmosEstimator) -> tuple[float, ...]:
    """The slopes with which the location's means add up to the mean of all members."""
    groups = zip(emos.groups, emos.group_sizes, strict=False)
    sizes = {f"mean:{group}": size for group, size in groups}
    terms = zip(emos.labels("location"), emos.statistics("location"), strict=True)
    members = [
        sizes.get(label, sum(sizes.values()) or 1) for label, kind in terms if kind == "mean"
    ]
    return tuple(count / sum(members) for count in members)


def _named(emos: EmosEstimator, fits: dict[str, Any]) -> Arrays:
    """The solver numbers all terms together: the location's, the scale's, and a third parameter."""
    ranges = np.where(fits["status"] & Status.REGULARISED, _REGULARISED_CEILING, _CEILING)
    results, first = dict(fits, scale_ceiling=ranges * fits["observed_range"]), 0
    kinds = {"coefficients": "coefficient", "floors": "floor", "errors": "standard_error"}
    for part in ("location", "scale"):
        last = first + len(emos.labels(part))
        results |= {f"{part}_{kinds[k]}": fits[k][..., first:last] for k in kinds if k in fits}
        first = last
    if third := emos.family.third:
        value = fits["coefficients"][..., first]
        if third.is_reciprocal:  # A point mass has a zero here.
            value = np.where(value == 0, third.start, value)
        results[f"{third.name}_coefficient"] = value = third.from_solver(value)
        if "errors" in fits:
            derivative = value if third.is_length else value**2 if third.is_reciprocal else 1.0
            results[f"{third.name}_standard_error"] = fits["errors"][..., first] * derivative
    return {name: results[name] for name in emos.stored()}


def _scale_terms(emos: EmosEstimator, cases: Cases) -> list[Any]:
    """The scale's predictors. Only the log link can take negative ones."""
    terms = []
    for label, statistic in zip(emos.labels("scale"), emos.statistics("scale"), strict=True):
        if label == "intercept":
            continue
        term = cases.terms[label]
        if emos.scale_link != "log" and (term < 0).any():
            has_no_negatives = (
                emos.family.nonnegative if cases.lower is None else (cases.lower >= 0).all()
            )
            is_amount = statistic == "mean" and has_no_negatives
            if not is_amount and np.nanmin(term) < -_PACKING_NOISE * np.nanmax(term):
                raise ValueError(
                    f"The {emos.scale_link} link needs scale predictors that are never negative, "
                    f'but {label!r} reaches {np.nanmin(term):g}. Use scale_link="log".'
                )
            term = np.maximum(term, 0.0)
        terms.append(term)
    return terms
