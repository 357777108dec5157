"""Notice marks for a missing value, and values that the quantity cannot take.

One rule serves every source. A usual mark, such as -9999, is missing. Any other impossible value
stays as it is, with a warning, because it may be the attributes that are wrong: anomalies often
keep those of the field that they were made from. Each value is judged alone, so chunks change
nothing. Lazy data are judged when they are computed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xemos.arguments import listing
from xemos.blocks import map_blocks
from xemos.inputs.quantities import Quantity
from xemos.numeric.status import FILL_MAGNITUDE
from xemos.warning import warn

MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)
"""These mean "missing" for any quantity."""
MARKS_IF_IMPOSSIBLE = (
    *(-99, -99.9, -99.99, -888, -8888, -32767, -32768, -999999),
    *(999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535),
)
"""These mean "missing" where the quantity cannot take them."""
_SLICE = 2**16
_FEWEST_OTHERS = 10
_ISOLATION = 2
"""How many times their range a suspect value lies from all other values."""
_STRAY_SHARE = 0.1
_EXPECTED_NEGATIVES = 5
_LEAST_NEGATIVE_SHARE = 0.05


def screened(variable: xr.Variable, quantity: Quantity, name: Hashable) -> xr.Variable:
    """The variable with NaN for its marks. A warning tells of them, and of impossible values."""
    if variable.dtype.kind not in "fiu" or not variable.size:
        return variable
    if variable.chunks is None:
        values = variable.values
        cleaned = screened_values(quantity, name, values)
        return variable if cleaned is values else variable.copy(data=cleaned)
    dtype = np.result_type(variable.dtype, np.float32)
    screen = functools.partial(screened_values, quantity, name)
    floats = variable.astype(dtype, copy=False)
    return variable.copy(data=map_blocks(screen, [floats], outputs=[({}, dtype)])[0].data)


def screened_if_needed(
    quantity: Quantity, name: Hashable, function: Callable[..., Any], values: Any, *others: Any
) -> Any:
    """The result of a function for the screened values. It returns their extremes as well."""
    result, least, greatest = function(values, *others)
    if not (least <= greatest and _needs_screening(quantity, least, greatest)):
        return result
    cleaned = screened_values(quantity, name, values)
    return result if cleaned is values else function(cleaned, *others)[0]


def _needs_screening(quantity: Quantity, least: float, greatest: float) -> bool:
    """Whether values with these extremes may hold a mark, or something impossible."""
    is_outside = least < _floor(quantity) or greatest > quantity.limits[1]
    return bool(is_outside or _is_among([least, greatest], MARKS_IF_IMPOSSIBLE).any())


def _floor(quantity: Quantity) -> float:
    """Any value below this is a mark, or impossible, or at least worth a look."""
    return max(quantity.limits[0], max(MARKS) + 0.5)


def screened_values(quantity: Quantity, name: Hashable, values: Any) -> Any:
    """`screened` for a plain array, which is itself returned if it has no marks."""
    values = np.asarray(values)
    if not values.size or not _needs_screening(quantity, *(extremes := _extremes(values))):
        return values
    low, high = quantity.limits
    for extreme in extremes:
        if low <= extreme <= high and _is_among(extreme, MARKS_IF_IMPOSSIBLE):
            _warn_if_isolated(name, values, extreme)
    is_odd = (values < _floor(quantity)) | (values > high)
    odd = values[is_odd].astype(np.float64)
    marks = [*MARKS, *(mark for mark in MARKS_IF_IMPOSSIBLE if not low <= mark <= high)]
    is_fill = abs(odd) >= FILL_MAGNITUDE  # These have a status flag of their own.
    is_mark = _is_among(odd, marks)
    impossible = odd[((odd < low) | (odd > high)) & ~is_mark & ~is_fill]
    # An amount has no true ceiling. Stray values above its limit are faults, but if there are many
    # it has been scaled, which harms no fit.
    is_amount = quantity.lower == 0 and quantity.upper is None
    if is_amount and (impossible > high).sum() > max(1, _STRAY_SHARE * values.size):
        impossible = impossible[impossible < low]
    if impossible.size:
        _warn_of_impossible(quantity, name, impossible)
    if not is_mark.any():
        return values
    warn(
        f"{name!r} holds {listing(f'{mark:g}' for mark in np.unique(odd[is_mark]))}, a usual mark "
        "for a missing value, and it is taken as that. Set it to NaN to end this warning."
    )
    cleaned = values.astype(np.result_type(values.dtype, np.float32))
    cleaned[is_odd] = np.where(is_mark, np.nan, odd)
    return cleaned


def _extremes(values: Any) -> tuple[Any, Any]:
    """The least and the greatest value. Taken slice by slice, both need one read from memory."""
    flat = values.ravel("K") if values.flags.forc else None
    slices = (
        [values] if flat is None else [flat[at : at + _SLICE] for at in range(0, flat.size, _SLICE)]
    )
    least, greatest = zip(
        *((np.fmin.reduce(part, None), np.fmax.reduce(part, None)) for part in slices), strict=True
    )
    return np.fmin.reduce(least), np.fmax.reduce(greatest)


def _is_among(values: Any, marks: Sequence[float]) -> Any:
    """A mark such as 999.9 may have been stored in either precision."""
    single = np.clip(np.float64(values), -FILL_MAGNITUDE, FILL_MAGNITUDE).astype(np.float32)
    return np.isin(single, np.array(marks, np.float32))


def _warn_if_isolated(name: Hashable, values: Any, mark: Any) -> None:
    """A usual mark that could be a true value is suspect if it stands far from all others."""
    others = values[(values != mark) & (abs(values) < FILL_MAGNITUDE)].astype(np.float64)
    if others.size >= _FEWEST_OTHERS and abs(others - mark).min() > _ISOLATION * np.ptp(others):
        warn(
            f"{name!r} holds {mark:g}, far from all its other values. That is a usual mark for a "
            "missing value, but it could be true, so it is used as it is. If it is a mark, mask it "
            f"with ds[{name!r}].where(ds[{name!r}] != {mark:g})."
        )


def _warn_of_impossible(quantity: Quantity, name: Hashable, values: Any) -> None:
    low, high = quantity.limits
    worst = values[np.argmax(np.maximum(low - values, values - high))]
    kept = f"ds[{name!r}] >= {low:g}" if worst < low else f"ds[{name!r}] <= {high:g}"
    warn(
        f"{name!r} holds values such as {worst:g}, which are impossible for "
        f"{str(quantity.name).replace('_', ' ')}"
        + (f" in {quantity.units}" if quantity.units else "")
        + f". They are used as they are. If they are faults, mask them with ds[{name!r}].where("
        f"{kept}). If the units are wrong, correct the attribute. If these are anomalies, say so "
        f"with ds[{name!r}].attrs['long_name'] = 'anomaly'."
    )


def without_fill_values(variable: xr.Variable, quantity: Quantity, name: Hashable) -> xr.Variable:
    """`screened` floats with NaN for fill values too, which arithmetic would disguise."""
    values = screened(variable.to_base_variable(), quantity, name)
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    return values.where(abs(values) < FILL_MAGNITUDE)


def watched_for_a_bound(observed: xr.Variable, quantity: Quantity) -> xr.Variable:
    """The same observations, which warn if the default normal law would give them negative values.

    That is so if none is below zero, though a normal law with their mean and spread would put
    several there.
    """
    if quantity.name is not None or quantity.is_difference or quantity.distribution != "normal":
        return observed
    (watched,) = map_blocks(_watched, [observed], outputs=[({}, observed.dtype)])
    return observed.copy(data=watched.data)


def _watched(values: Any) -> Any:
    if not values.size or np.fmin.reduce(values, None) < 0:
        return values
    present = np.asarray(values[values < FILL_MAGNITUDE], np.float64)
    if present.size > 1 and (spread := present.std()) > 0:
        share = math.erfc(present.mean() / spread / math.sqrt(2)) / 2
        if share >= _LEAST_NEGATIVE_SHARE and share * present.size >= _EXPECTED_NEGATIVES:
            family = "censored_logistic" if (present == 0).mean() > 0.05 else "truncated_normal"
            warn(
                "The observations are never negative, but their quantity was not recognised, so "
                "the forecast is a normal law with mass below zero. Choose a family, such as "
                f"distribution={family!r}, or distribution='normal' to end this warning."
            )
    return values
