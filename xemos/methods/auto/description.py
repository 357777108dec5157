"""What one of Auto's models has learnt, in words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from xemos import numeric
from xemos.methods.auto.features import FURTHER, INTERCEPT, REGRESSIONS, Design


def describe(design: Design, fitted: Mapping[str, Any]) -> list[str]:
    """A few sentences on the newest fits. Each array is over (fit, *its own dimensions)."""
    is_trained = ~np.isnan(fitted["standardising_scale"])
    if not is_trained.any():
        return [
            "It has too few cases to learn from, and issues the raw ensemble's mean and spread."
        ]
    # Where several series were fitted apart, the one with the most cases speaks for them.
    main = int(np.argmax(np.where(is_trained, fitted["n_cases"], -1)))
    bands = np.unique(fitted["lead_band"][(fitted["lead_cases"] > 0).any(axis=-1)]).astype(int)
    history = fitted["history_weight"][main][:, bands].mean(axis=1)
    mix = np.array([1 - history, history])
    trees = mix[:, 0] @ fitted["tree_weight"][main][:, 0, bands].mean(axis=1)
    degrees = np.median(fitted["degrees_of_freedom"][main][int(history.any()), bands])

    lines = [
        law_line(fitted, main, degrees),
        f"In the location, boosted trees have a weight of {trees:.0%} against the regressions, "
        f"and the submodel with recent observations has {history[0]:.0%}.",
    ]
    if (share := mix[:, 0] @ fitted["correction_weight"][main]) < 0.75:
        lines += [f"The raw ensemble is hard to beat, so {share:.0%} of the correction is applied."]
    for k, use in enumerate(REGRESSIONS):
        slopes = fitted["shared_coefficient"][main][:, k] + fitted["lead_coefficient"][:, :, k]
        size = mix[:, k] @ np.sqrt(np.nanmean(slopes**2, axis=0))
        shares = largest_shares(zip(design.names, size, strict=True))
        lines += [f"The regressions correct the raw {use} by: {shares}."]
    if trees:
        gains: list[tuple[str, float]] = []
        for k, grown in enumerate(fitted["trees"][main][:, 0]):
            names = [design.names[column] for column in design.columns("trees", bool(k))]
            names += ["the regressions' forecast"] * 3
            gains += zip(
                names, mix[k, 0] * numeric.trees.importance(grown, len(names)), strict=True
            )
        lines += [f"The trees split on: {largest_shares(gains)}."]
    if (gross := fitted["gross_errors"][main]) > 0:
        lines += [f"Cases that were left out for a gross error: {gross:,.0f}."]
    return lines


def law_line(fitted: Mapping[str, Any], main: int, degrees: float) -> str:
    """The tails, the power and the bounds that one of the fits chose."""
    choices = [f"about {degrees:.0f} degrees of freedom"]
    if (power := fitted["power"][main]) != 1:
        choices.append(f"a fit to the values raised to the power {power:g}")
    if fitted["is_never_negative"][main]:
        choices.append("no mass below zero")
    if np.isfinite(ceiling := fitted["ceiling"][main]):
        choices.append(f"an upper bound of {ceiling:g}")
    elif capped := np.isfinite(fitted["site_ceiling"]).sum():
        choices.append(f"an upper bound at {capped} of the sites")
    return f"It chose {', '.join(choices)}."


def largest_shares(sizes: Iterable[tuple[str, float]]) -> str:
    """The five largest features with their shares. The forms of one feature count together."""
    total: dict[str, float] = defaultdict(float)
    for name, size in sizes:
        if name != INTERCEPT:
            total[name.partition(", ")[0].removeprefix(FURTHER)] += size
    whole = sum(total.values())
    shown = [
        f"{name} {size / whole:.0%}"
        for name, size in sorted(total.items(), key=lambda item: -item[1])[:5]
        if size > 0.005 * whole
    ]
    return ", ".join(shown) or "a constant alone"
