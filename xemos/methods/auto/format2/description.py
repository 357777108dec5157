"""What a model of format 2 has learnt, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos import numeric
from xemos.methods.auto.description import largest_shares, law_line
from xemos.methods.auto.format2.features import REGRESSIONS, Design
from xemos.methods.auto.leads import band_of

_FULL_TRUST = 0.75


def describe(design: Design, fitted: Mapping[str, Any]) -> list[str]:
    """A few sentences on the newest fits. Each array is over (fit, *its own dimensions)."""
    is_trained = ~np.isnan(fitted["unit"])
    if not is_trained.any():
        return [
            "It has too few cases to learn from, and issues the raw ensemble's mean and spread."
        ]
    # Where several series were fitted apart, the one with the most cases speaks for them.
    chief = int(np.argmax(np.where(is_trained, fitted["n_cases"], -1)))
    leads = fitted["lead_length"][(fitted["lead_cases"] > 0).any(axis=-1)]
    bands = np.unique(band_of(leads))
    history = fitted["history_weight"][chief][:, bands].mean(axis=1)
    mix = np.array([1 - history, history])
    trees = mix[:, 0] @ fitted["tree_weight"][chief][:, 0, bands].mean(axis=1)
    degrees = np.median(fitted["degrees_of_freedom"][chief][int(history.any()), bands])

    lines = [law_line(fitted, chief, degrees)]
    lines += [
        f"In the location, boosted trees have a weight of {trees:.0%} against the regressions, "
        f"and the submodel with recent observations has {history[0]:.0%}."
    ]
    if (trust := mix[:, 0] @ fitted["trust"][chief]) < _FULL_TRUST:
        lines += [f"The raw ensemble is hard to beat, so {trust:.0%} of the correction is applied."]
    for k, use in enumerate(REGRESSIONS):
        slopes = fitted["shared_coefficient"][chief][:, k]
        size = np.sqrt(np.nanmean((slopes + fitted["lead_coefficient"][:, :, k]) ** 2, axis=0))
        shares = largest_shares(zip(design.names, mix[:, k] @ size, strict=True))
        lines += [f"The regressions correct the raw {use} by: {shares}."]
    if trees:
        gains = [
            (design.names[column], mix[k, 0] * share)
            for k in range(2)
            for columns in [design.columns("trees", bool(k))]
            for column, share in zip(
                columns,
                numeric.trees.importance(fitted["trees"][chief][k, 0], len(columns)),
                strict=True,
            )
        ]
        lines += [f"The trees split on: {largest_shares(gains)}."]
    if (gross := fitted["gross_errors"][chief]) > 0:
        lines += [f"Cases that were left out for a gross error: {gross:,.0f}."]
    return lines
