"""The forecast that a network starts from and learns to correct: EMOS, or the climatology."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from xemos.inputs.times import DAY
from xemos.methods.base import Arrays, Estimator, Stored
from xemos.methods.cases import Block, Cases
from xemos.methods.networks import links
from xemos.numeric.status import Status

STARTS = ("emos", "climatology")
PREFIX = "emos_"
SITE_PREFIX = "site_emos_"

_LEAST_SCALE = 1e-3
"""In standard deviations of the observations. A network could never widen a scale of zero."""


def emos_stored(emos: Estimator, dims: Mapping[str, Any], by_site: bool) -> dict[str, Stored]:
    """The variables that predicting with EMOS needs, with some dimensions before their own."""
    prefix, owner = (SITE_PREFIX, "the site's EMOS") if by_site else (PREFIX, "EMOS")
    return {
        prefix + name: Stored(f"{one.long_name}, in {owner}", {**dims, **one.dims}, by_site=by_site)
        for name, one in _needed(emos).items()
    }


def _needed(emos: Estimator) -> dict[str, Stored]:
    return {name: one for name, one in emos.stored().items() if one.predicts and name != "status"}


def fit_emos(emos: Estimator, cases: Cases, by_site: bool) -> tuple[Arrays, int]:
    """A fit for each lead that all sites share, and the flags that the network should carry too.

    With ``by_site``, each site also gets its own fit, shrunk towards the others'. Each window
    starts afresh, since training would magnify the last digits that a warm start leaves, and a
    daily job would then differ from the hindcast.
    """
    n_runs, n_leads = cases.shape[0] * cases.shape[2], cases.shape[1]
    # Each site's runs follow the last one's, so that shrinkage tells only the leads apart.
    joined = cases.map(lambda array: np.moveaxis(array, 2, 0).reshape(n_runs, n_leads, 1))
    days = np.ravel(cases.clock.issued) // DAY
    shared = _fit_once(emos, joined, np.tile(days, cases.shape[2]))
    fitted = {PREFIX + name: shared[name][:, 0] for name in _needed(emos)}
    if by_site:
        own = _fit_once(emos, cases, days)
        fitted |= {SITE_PREFIX + name: own[name].swapaxes(0, 1) for name in _needed(emos)}
    return fitted, int(np.bitwise_and.reduce(shared["status"], axis=None)) & Status.REGULARISED


def _fit_once(emos: Estimator, cases: Cases, days: Any) -> Arrays:
    """The variables of one fit to all the cases, each over (lead, site, ...)."""
    n_runs = cases.shape[0]
    block = Block(
        cases=cases.map(lambda array: array[None]),
        order=np.arange(n_runs),
        start=np.array([0]),
        stop=np.array([n_runs]),
        rows_per_time=1,
        days=days,
    )
    return {name: array[0, 0] for name, array in emos.fit(block).items()}


def emos_parameters(emos: Estimator, cases: Cases, fitted: Mapping[str, Any]) -> tuple[Any, Any]:
    """The location and the scale of each case: by its site's own fit, or else by the shared one.

    The fits may go on beyond the cases' leads.
    """
    n_leads, status = cases.shape[1], {"status": np.int32(0)}
    shared = {name: fitted[PREFIX + name][:n_leads, None] for name in _needed(emos)}
    result = emos.predict(cases, shared | status)
    if not any(name.startswith(SITE_PREFIX) for name in fitted):
        return result["location"], result["scale"]
    own = {name: fitted[SITE_PREFIX + name].swapaxes(0, 1)[:n_leads] for name in shared}
    local = emos.predict(cases, own | status)
    is_known = np.isfinite(local["location"] + local["scale"])
    location, scale = (np.where(is_known, local[n], result[n]) for n in ("location", "scale"))
    return location, scale


def share_to_keep(gains: Any) -> float:
    """How much of a network's correction to keep, given its gain in CRPS on each held-out run.

    Early stopping picks the epoch that did best on those very runs, so a small gain is mostly luck.
    The share is a half where the mean gain is 1.4 standard errors, and tends to one.
    """
    if gains.size < 2 or gains.mean() <= 0:
        return 0.0
    luck = 2 * gains.var(ddof=1) / gains.size
    return float(gains.mean() ** 2 / (gains.mean() ** 2 + luck))


def standardised(distribution: str, given: Any, bounds: Any, mean: Any, std: Any) -> Any:
    """The ``start`` of `links.parameters`, from EMOS's parameters, or with None the climatology.

    ``mean`` and ``std`` are those of the window's observations.
    """
    if given is None and distribution == "lognormal":
        scale = np.sqrt(np.log1p((std / mean) ** 2))
        location = np.log(mean / std) - scale**2 / 2
    elif given is None:
        location, scale = mean / std, np.ones(())
    elif distribution == "lognormal":
        location, scale = given[0] - np.log(std), np.maximum(given[1], _LEAST_SCALE)
    else:
        location, scale = given[0] / std, np.maximum(given[1] / std, _LEAST_SCALE)
    lower, upper = (np.clip(bound / std, -links.NO_BOUND, links.NO_BOUND) for bound in bounds)
    return np.stack(np.broadcast_arrays(location, scale, lower, upper), axis=-1)
