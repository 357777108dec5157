"""Arguments that have a value for each case, such as case weights and the regimes' weights."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xemos.blocks import map_blocks, map_cases
from xemos.inputs import pairing
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import coordinates_over, require_unique
from xemos.inputs.matching import on_cases_of
from xemos.inputs.matching.cases import Absent
from xemos.numeric.status import without_fill_values

REGIME = "regime"


def cases_of(ensemble: Ensemble) -> xr.Dataset:
    """The cases' labels. A variable that takes no memory brings the unlabelled dimensions."""
    blank = np.broadcast_to(0.0, tuple(ensemble.sizes.values()))
    return xr.Dataset({"xemos_cases": (list(ensemble.sizes), blank)}, ensemble.coords)


def by_case(
    given: Any, ensemble: Ensemble, owner: str, absent: Absent, keep: Collection[Hashable] = ()
) -> xr.Variable:
    """A DataArray, or the variable of that name, over the cases' dimensions and those in ``keep``.

    ``absent`` says what happens where it lacks a case's labels: "error", or else NaN with "warn"
    or "allow". An array along ``valid_time`` is paired with time + lead.
    """
    ds = ensemble.ds
    if isinstance(given, str):
        if given not in ds.variables:
            raise ValueError(
                f"{given!r}, {owner}, is not among the variables {list(ds.variables)}."
            )
        if given == ensemble.roles.observation:
            raise ValueError(f"The observation {given!r} cannot also be {owner}.")
        variable = ds.variables[given].to_base_variable()
    elif not isinstance(given, xr.DataArray):
        raise ValueError(
            f"Expected a DataArray or a name for {owner}, but got {type(given).__name__}."
        )
    elif "valid_time" in given.dims and "valid_time" not in ds.dims:
        variable = pairing.on_cases(ensemble.roles, given)
    else:
        variable = on_cases_of(given, cases_of(ensemble), owner, absent=absent)
    attrs = (ds[given] if isinstance(given, str) else given).attrs
    if variable.dtype.kind not in "fiub":
        raise ValueError(f"Expected numbers for {owner}, but got {variable.dtype}.")
    if foreign := [dim for dim in variable.dims if dim not in (*ensemble.sizes, *keep)]:
        raise ValueError(
            f"The cases, over {list(ensemble.sizes)}, lack the dimension {foreign[0]!r} of "
            f"{owner}. Rename it to match, or to 'valid_time' if that is what it is."
        )
    return xr.Variable(variable.dims, variable.data, attrs)


def case_weights(given: Any, ensemble: Ensemble) -> xr.Variable:
    """The ``weights`` argument over the cases. NaN, like zero, leaves a case out."""
    return map_cases(_checked_case_weights, by_case(given, ensemble, "the weights", "error"))


def _checked_case_weights(weights: Any) -> Any:
    wrong = (weights < 0) | np.isinf(weights)
    if wrong.any():
        raise ValueError(f"weights must be finite and not negative, but got {weights[wrong][0]:g}.")
    return without_fill_values(weights)


def regime_labels(weights: Any) -> tuple[str, ...]:
    """The regimes that the ``regimes`` argument has weights for."""
    if not isinstance(weights, xr.DataArray) or REGIME not in weights.dims:
        given = weights.dims if isinstance(weights, xr.DataArray) else type(weights).__name__
        raise ValueError(f"regimes must be a DataArray of weights along 'regime', but got {given}.")
    if weights.dtype.kind not in "fiub":
        raise ValueError(f"The weights must be numeric, but are {weights.dtype}.")
    require_unique(weights, [REGIME], "the weights")
    return tuple(str(label) for label in weights[REGIME].values)


def regime_weights(weights: Any, labels: tuple[str, ...], ensemble: Ensemble) -> xr.Variable:
    """The weights of these regimes, along ``regime``. A case that they do not cover has NaN."""
    own = regime_labels(weights)
    if sorted(own) != sorted(labels):
        raise ValueError(
            f"The model has the regimes {list(labels)}, but the weights have {list(own)}."
        )
    output = ({REGIME: len(own)}, np.float64)
    (checked,) = map_blocks(_normalised, [weights.variable], core=[REGIME], outputs=[output])
    coords = coordinates_over(weights, checked.dims[:-1])
    each = (xr.DataArray(checked[..., own.index(label)], coords) for label in labels)
    return xr.Variable.concat(
        [by_case(one, ensemble, "the weights", "allow") for one in each], REGIME
    )


def _normalised(weights: Any) -> Any:
    weights = np.asarray(weights, np.float64)
    total = weights.sum(axis=-1, keepdims=True)
    if (weights < 0).any():
        raise ValueError(f"Regime weights cannot be negative, but got {np.nanmin(weights):g}.")
    wrong = abs(total - 1) > 1e-5
    if wrong.any():
        raise ValueError(
            f"Each case's regime weights must sum to one, but some sum to {total[wrong][0]:g}."
        )
    return weights / total
