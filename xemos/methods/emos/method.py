"""From the arguments of ``fit`` to an EMOS estimator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos import numeric, predictors
from xemos.arguments import number_between, one_of, true_or_false
from xemos.inputs.times import DAY
from xemos.methods.base import Method
from xemos.methods.emos.estimator import EmosEstimator
from xemos.methods.request import Outline, Request, predictor_names
from xemos.training.pooling import Clusters
from xemos.warning import warn

LINKS = ("quadratic", "identity", "log")

_LIKE_A_STD = ("std", "recent_absolute_error")
_CASES_PER_COEFFICIENT = 3
_NEIGHBOURS = 16
"""About this many leads share one pooled fit. Far fewer say too little about how leads differ."""


@dataclass(frozen=True)
class EMOS(Method):
    """The default method. Its choices are arguments of ``fit`` itself."""

    estimator = EmosEstimator
    arguments = Method.arguments | {
        *("location", "scale", "scale_link", "nonnegative"),
        *("regimes", "shrink", "clusters", "standard_errors"),
    }

    def pool_for(self, pool: Any, options: Mapping[str, Any]) -> Any:
        """With ``shrink=0`` the pool counts for nothing."""
        return "local" if "shrink" in options and _strength(options["shrink"]) is None else pool

    def configure(self, request: Request) -> EmosEstimator:
        """Take the family's own predictors and link, where none are given."""
        options, name = request.options, request.distribution or request.default_distribution
        family = numeric.families.family_named(name)
        if request.regimes and family.third is not None and not name.endswith("student_t"):
            raise ValueError(
                f"regimes go with two-parameter families and the Student t, and {name} has three "
                "parameters. Choose a normal, logistic, lognormal or student_t family."
            )
        if request.regimes and "shrink" in options:
            raise ValueError("shrink does not go with regimes. Give one of them.")
        location, scale = (
            predictor_names(options.get(part), _available(defaults, request.data), part)
            for part, defaults in (
                ("location", family.location_predictors),
                ("scale", family.scale_predictors),
            )
        )
        n_coefficients = len(request.terms(location) + request.terms(scale)) + 2
        n_coefficients += family.third is not None
        shrinkage = _shrinkage(request)

        estimator = EmosEstimator(
            **request.common(min_cases=_CASES_PER_COEFFICIENT * n_coefficients),
            clusters=vars(request.pool) if isinstance(request.pool, Clusters) else None,
            loss=request.loss_or("log" if request.regimes else "crps"),
            location=location,
            scale=scale,
            scale_link=_scale_link(options.get("scale_link"), scale, family.link),
            nonnegative=true_or_false(options.get("nonnegative", True), "nonnegative"),
            regimes=request.regimes,
            group_sizes=request.data.group_sizes,
            standard_errors=true_or_false(options.get("standard_errors", False), "standard_errors"),
            pooled_leads=_pooled_leads(request, shrinkage.get("lead_groups")),
            **shrinkage,
        )
        if estimator.standard_errors and (estimator.fits_each_site or estimator.regimes):
            raise ValueError(
                "standard_errors are for plain fits: not with clusters, shrink or regimes."
            )
        return estimator


def _available(defaults: Sequence[str], data: Outline) -> tuple[str, ...]:
    """Without members there is no share of dry ones, and perhaps no spread."""
    if data.has_members or data.n_members > 1:
        return tuple(defaults)
    kept = [name for name in defaults if data.has_spread or name in predictors.MEANS]
    return tuple(name for name in kept if name != "zero_fraction")


def _scale_link(given: str | None, scale: Sequence[str], own: str | None) -> str:
    """The link for these scale predictors. ``own`` is the family's default, if it has one."""
    signed = [name for name in scale if not predictors.is_never_negative(name)]
    if given is None:
        # A family with a link of its own is one of amounts, whose mean is never negative.
        can_be_negative = [name for name in signed if own is None or name not in predictors.MEANS]
        if own == "log" or can_be_negative:
            return "log"
        if any(predictors.names.split(name)[0] in _LIKE_A_STD for name in scale):
            return "identity"
        return "quadratic" if own is None or "variance" in scale else own
    # Means and the user's variables may happen to be positive: their values decide.
    refused = [n for n in signed if predictors.names.is_reserved(n) and n not in predictors.MEANS]
    if one_of(given, LINKS, "scale_link") != "log" and refused:
        raise ValueError(
            f"The {given} link needs scale predictors that are never negative, unlike {refused}. "
            'Use scale_link="log".'
        )
    return given


def _strength(shrink: Any) -> str | float | None:
    if isinstance(shrink, str) and shrink == "auto":
        return shrink
    if shrink is None or (np.ndim(shrink) == 0 and shrink == 0 and shrink is not False):
        return None
    return number_between(shrink, 'shrink, unless it is "auto" or 0,', 0, np.inf)


def _shrinkage(request: Request) -> dict[str, Any]:
    """How strongly local fits are pulled, and towards what if ``pool`` does not say."""
    shrink, pool = _strength(request.options.get("shrink")), request.pool
    if shrink is None or not (pool is None or (isinstance(pool, str) and pool == "local")):
        return {"shrink": shrink}
    if math.prod(request.data.sites.values()) > 1:
        return {"shrink": shrink, "shrinks_to_region": True}
    if request.data.n_leads > 1:
        return {"shrink": shrink, "lead_groups": _neighbouring_leads(request.data)}
    warn("With one site and one lead there is nothing to shrink towards, so the fit is local.")
    return {"shrink": None}


def _neighbouring_leads(data: Outline) -> tuple[tuple[int, ...], ...]:
    """Runs of leads that are valid at the same time of day, unless each time of day comes once."""
    order = np.arange(data.n_leads)
    clock = np.zeros(order.size) if data.leads is None else np.array(data.leads) % DAY
    chains = [order[clock == hour] for hour in np.unique(clock)]
    chains = chains if min(map(len, chains)) > 1 else [order]
    return tuple(
        tuple(part.tolist())
        for chain in chains
        for part in np.array_split(chain, max(round(chain.size / _NEIGHBOURS), 1))
    )


def _pooled_leads(
    request: Request, lead_groups: Sequence[Sequence[int]] | None
) -> tuple[tuple[int, ...], ...]:
    """The lengths of the leads in each pool. Empty unless leads of known length are pooled."""
    leads = request.data.leads
    if leads is None or not (lead_groups or request.data.lead_dim in request.pooled):
        return ()
    return tuple(tuple(leads[k] for k in group) for group in lead_groups or [range(len(leads))])
