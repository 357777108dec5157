"""Compare single labels as people mean them, and carry coordinates over to results."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from xemos.arguments import listing
from xemos.blocks import renamed
from xemos.inputs import times
from xemos.inputs.leads import months_ahead
from xemos.inputs.units import conversion, stated

Positions = NDArray[np.intp]
"""Where each wanted label is among those available, with -1 for one that is not."""
Labelled = xr.Dataset | xr.DataArray

_ROUNDING = 1e-6
"""How far, as a share of an axis' greatest label, single precision may have moved a label."""


def require_unique(source: Labelled, names: Iterable[Hashable], owner: str) -> None:
    """Raise if one of the named coordinates repeats a label."""
    variables, indexes = source.coords.variables, source.xindexes
    for name in names:
        if name in variables and variables[name].ndim == 1:
            known = indexes.get(name)
            if type(known) is PandasIndex and known.index.is_unique:  # pandas remembers that.
                continue
            index = pd.Index(variables[name].values)
            if index.has_duplicates:
                raise ValueError(
                    f"{name!r} repeats labels in {owner}: "
                    f"{listing(index[index.duplicated()].unique())}. Relabel them, or keep the "
                    f"first of each with drop_duplicates({source[name].dims[0]!r})."
                )


def find_labels(wanted: NDArray[Any], available: NDArray[Any]) -> Positions:
    """Match labels as people mean them: 1001 is "01001 ", and float32 52.1 is float64 52.1."""
    wanted, available = _decoded(wanted), _decoded(available)
    if _are_same_and_sorted(wanted, available):
        return np.arange(wanted.size)
    found, kinds = _first_positions(wanted, available), {wanted.dtype.kind, available.dtype.kind}
    if (found >= 0).all() or not available.size:
        return found
    if kinds <= set("fiu"):
        return np.where(found < 0, _find_rounded(wanted, available), found)
    if kinds <= set("fiuOTU"):
        return np.where(found < 0, _find_spelt_otherwise(wanted, available), found)
    return found


def _are_same_and_sorted(wanted: NDArray[Any], available: NDArray[Any]) -> bool:
    """The usual case, which needs no index. Sorted labels have no repeats."""
    if wanted.dtype != available.dtype or wanted.dtype.kind not in "fiumM":
        return False
    return np.array_equal(wanted, available) and bool((wanted[1:] > wanted[:-1]).all())


def _find_rounded(wanted: NDArray[Any], available: NDArray[Any]) -> Positions:
    """The numbers that differ by rounding alone. Two whole numbers never do."""
    wanted, available = (
        np.where(np.isfinite(a), a, np.nan).astype(float) for a in (wanted, available)
    )
    distinct = np.unique(available[~np.isnan(available)])
    if not distinct.size:
        return np.full(wanted.size, -1)
    closest = distinct[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, wanted)]
    steps = np.r_[np.diff(distinct), np.diff(np.unique(wanted))]
    limit = min(_ROUNDING * abs(distinct).max(), np.nanmin(steps, initial=np.inf) / 4)
    is_rounded = (abs(closest - wanted) <= limit) & ((wanted % 1 != 0) | (closest % 1 != 0))
    return np.where(is_rounded, _first_positions(closest, available), -1)


def _find_spelt_otherwise(wanted: NDArray[Any], available: NDArray[Any]) -> Positions:
    """The labels that differ in type, padding or leading zeros alone."""
    ours, theirs = (
        np.fromiter(map(_plain, labels), object, labels.size) for labels in (wanted, available)
    )
    # Where one side has both "01" and "1", the spelling is what tells them apart.
    spellings = Counter(plain for plain, _ in set(zip(ours, wanted, strict=True)))
    is_clear = np.array([spellings[plain] == 1 for plain in ours])
    return np.where(is_clear, _first_positions(ours, theirs), -1)


def _plain(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = label.strip()
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d+\.\d*", text) else text


def find_values(wanted: xr.DataArray, available: xr.DataArray) -> Positions:
    """`find_labels` for coordinates, where 24 hours are one day and 12 months one year."""
    return find_labels(*_comparable(wanted, available))


def find_tuples(pairs: Sequence[tuple[xr.DataArray, xr.DataArray]]) -> Positions:
    """`find_values` for entries that only several coordinates together tell apart."""
    codes = [_codes(wanted, available) for wanted, available in pairs]
    ours, theirs = (pd.MultiIndex.from_arrays(side).to_numpy() for side in zip(*codes, strict=True))
    return _first_positions(ours, theirs)


def are_equal(first: xr.DataArray, second: xr.DataArray) -> NDArray[np.bool_]:
    """Label by label, whether two coordinates agree. A missing label agrees with any."""
    ours, theirs = _codes(first, second)
    return np.asarray((ours == theirs) | _is_missing(first) | _is_missing(second))


def _is_missing(coord: xr.DataArray) -> NDArray[np.bool_]:
    labels = _decoded(np.ravel(coord.values))
    if labels.dtype.kind in "OTU":
        return np.array([stated(label) is None for label in labels], bool)
    return np.asarray(pd.isna(labels))


def _codes(wanted: xr.DataArray, available: xr.DataArray) -> tuple[Positions, Positions]:
    """Numbers that are equal where the labels are. A label that is only wanted gets -1."""
    ours, theirs = _comparable(wanted, available)
    codes, distinct = pd.factorize(theirs, use_na_sentinel=False)
    return find_labels(ours, np.asarray(distinct)), codes


def _comparable(first: xr.DataArray, second: xr.DataArray) -> list[NDArray[Any]]:
    both = first, second
    if first.dtype == second.dtype and getattr(first.dtype, "char", None) in ("m", "M"):
        return [np.ravel(coord.values) for coord in both]
    steps = [times.months_per_step(coord) for coord in both]
    if None not in steps:
        return [np.ravel(months_ahead(coord)) for coord in both]
    if any(steps) and any(times.is_span(coord) for coord in both):
        units = [str(coord.attrs.get("units", coord.dtype)) for coord in both]
        raise ValueError(
            f"{first.name!r} is in {units[0]} on one side, and in {units[1]} on the other. "
            "Calendar periods have no fixed length, so give both the same kind of lead."
        )
    if all(times.is_span(coord) for coord in both) and not any(c.isnull().any() for c in both):
        return [np.ravel(times.lead_lengths(coord)) for coord in both]
    if all(times.holds_dates(coord) for coord in both):
        dates = [times.as_dates(coord) for coord in both]
        if any(isinstance(index, xr.CFTimeIndex) for index in dates):
            return [times.instants(coord) for coord in both]
        return [index.as_unit("us").to_numpy() for index in dates]
    return [np.ravel(first.values), np.ravel(_in_units_of(second, first))]


def _in_units_of(labels: xr.DataArray, like: xr.DataArray) -> NDArray[Any]:
    """Numbers such as levels or projected positions in the units of others, if they convert."""
    old, new = (stated(coord.attrs.get("units")) for coord in (labels, like))
    if old is None or new is None or labels.dtype.kind not in "fiu":
        return labels.values
    found = conversion(old, new)
    if found is None or found == (1, 0):
        return labels.values
    return labels.values * found.factor + found.offset


def respelt(labels: xr.DataArray, like: xr.DataArray) -> NDArray[Any]:
    """The labels in the type and the units of others, so that both fit in one coordinate."""
    values = _decoded(labels.values)
    if (step := times.months_per_step(like)) and times.months_per_step(labels):
        return values * times.months_per_step(labels) / step if _differ(labels, like) else values
    if times.is_span(labels) and times.is_span(like) and _differ(labels, like):
        lengths = times.lead_lengths(labels)
        if like.dtype.kind == "m":
            return lengths.astype("m8[us]")
        return lengths / times.in_microseconds(np.array(1), like.attrs["units"])
    if times.holds_dates(labels) and times.holds_dates(like):
        return times.from_instants(times.instants(labels), like)
    if like.dtype.kind in "OTU" and values.dtype.kind != "O":
        return values.astype(str).astype(object)
    if values.dtype.kind in "OTU" and like.dtype.kind in "fiu":
        numbers = pd.to_numeric(values, errors="coerce")
        return values.astype(object) if np.isnan(numbers).any() else np.asarray(numbers)
    if like.dtype.kind == "S":
        return values.astype(object)
    return _in_units_of(labels, like) if labels.dtype.kind in "fiu" else values


def _differ(first: xr.DataArray, second: xr.DataArray) -> bool:
    return first.dtype != second.dtype or first.attrs.get("units") != second.attrs.get("units")


def _decoded(labels: NDArray[Any]) -> NDArray[Any]:
    if labels.dtype.kind in "SO" and all(isinstance(label, bytes) for label in labels):
        return np.array([label.decode(errors="replace").strip() for label in labels], dtype=object)
    return labels


def _first_positions(wanted: NDArray[Any], available: NDArray[Any]) -> Positions:
    index = pd.Index(available, tupleize_cols=False)
    kept = np.flatnonzero(~index.duplicated(keep=False) & ~index.isna())  # Doubt is no match.
    found = index[kept].get_indexer(pd.Index(wanted, tupleize_cols=False))
    return np.append(kept, -1)[found]


def take(
    variable: xr.Variable, dim: Hashable, found: Positions, onto: Hashable | None, fill: float
) -> xr.Variable:
    """Pick positions along ``dim``, which becomes ``onto``, or goes if that is None."""
    if dim not in variable.dims:
        return variable
    if found.size and found[0] >= 0 and (np.diff(found) == 1).all():
        if found.size < variable.sizes[dim]:
            variable = variable.isel({dim: slice(found[0], found[-1] + 1)})
    else:
        # A neighbour stands in for each gap, which keeps lazy chunks in order.
        before = np.maximum.accumulate(np.where(found >= 0, np.arange(found.size), -1))
        first = np.argmax(found >= 0) if found.size else 0
        stand_ins = found[np.where(before < 0, first, before)].clip(min=0)
        variable = variable.isel({dim: stand_ins})
        if (found < 0).any():
            variable = variable.where(xr.Variable([dim], found >= 0), fill)
    if onto is None:
        return variable.isel({dim: 0})
    return variable if onto == dim else renamed(variable, {dim: onto})


def coordinates_over(
    source: Labelled | xr.Coordinates,
    dims: Collection[Hashable],
    without: Collection[Hashable] = (),
) -> xr.Coordinates:
    """The source's coordinates that need no dimension outside ``dims``."""
    frame = (source if isinstance(source, xr.Coordinates) else source.coords).to_dataset()
    if foreign := [dim for dim in frame.dims if dim not in dims]:
        frame = frame.drop_dims(foreign)
    unwanted = [name for name in without if name in frame.variables]
    return (frame.drop_vars(unwanted) if unwanted else frame).coords


def joined_coordinates(*parts: xr.Coordinates, **plain: xr.Variable) -> xr.Coordinates:
    """Coordinates that are known to fit together, which spares xarray the work of aligning them.

    Those that are ``plain`` have no index. Of two with the same name, the later one counts.
    """
    variables = {name: v for part in parts for name, v in part.variables.items()}
    indexes = {name: index for part in parts for name, index in part.xindexes.items()}
    return xr.Coordinates(variables | plain, indexes)


def refuse_clashes(ours: Iterable[Hashable], *theirs: Collection[Hashable]) -> None:
    """Raise if a name that a result needs is one of the user's dimensions or coordinates."""
    for name in ours:
        if any(name in names for names in theirs):
            raise ValueError(
                f"The result needs the name {name!r}, which the data use already. "
                f"Free it with ds.rename({{{name!r}: 'my_{name}'}})."
            )
