"""Find a target's cases in a source, and lay the source's variables on them."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xemos.arguments import listing
from xemos.inputs import times
from xemos.inputs.labels import Labelled, take
from xemos.inputs.loading import is_lazy
from xemos.inputs.matching import agreement
from xemos.inputs.matching.axes import Axis, find_axes
from xemos.inputs.matching.doubts import warn_of_doubts
from xemos.inputs.matching.sides import Side
from xemos.warning import warn

Absent = Literal["error", "warn", "allow"]


@dataclasses.dataclass(frozen=True)
class Match:
    """Where each of a target's cases is in a source."""

    axes: tuple[Axis, ...]
    other_dims: tuple[Hashable, ...]
    """The source's dimensions that have no counterpart in the target, and were not skipped."""

    def lay(self, variable: xr.Variable, fill: Any = np.nan) -> xr.Variable:
        """One of the source's variables on the target's labels, with ``fill`` for absent cases."""
        variable = variable.to_base_variable()
        for axis in self.axes:  # A scalar label counts as a dimension of length one.
            if axis.dim is None and axis.onto is not None and axis.onto not in variable.dims:
                variable = variable.set_dims((*variable.dims, axis.onto))
                variable = take(variable, axis.onto, axis.found, axis.onto, fill)
        return self.reorder(variable, fill)

    def reorder(self, variable: xr.Variable, fill: Any = np.nan) -> xr.Variable:
        """Like `lay`, along the dimensions that the variable has, and no others."""
        axes = [axis for axis in self.axes if axis.dim in variable.dims]
        for onto in dict.fromkeys(axis.onto for axis in axes):
            together = [axis for axis in axes if axis.onto == onto]
            if onto is None or len(together) == 1:
                for axis in together:
                    variable = take(variable, axis.dim, axis.found, onto, fill)
                continue
            # The target has stacked these dimensions, so each of its cases is one point in them.
            variable = variable.isel(
                {axis.dim: xr.Variable([onto], np.maximum(axis.found, 0)) for axis in together}
            )
            present = np.all([axis.found >= 0 for axis in together], axis=0)
            if not present.all():
                variable = variable.where(xr.Variable([onto], present), fill)
        return variable


def match_cases(
    source: Labelled,
    target: Labelled,
    owner: str,
    *,
    absent: Absent = "error",
    skip: Collection[Hashable] = (),
    allow_disjoint: bool = False,
    target_owner: str = "the data",
    stray_scalars_serve_all: bool = False,
) -> Match:
    """Find the target's cases in the source, and refuse anything that the two contradict.

    ``owner`` and ``target_owner`` are what messages call the two. ``absent`` says what happens if
    the source lacks some of the target's labels. To lack all of them along a dimension is an
    error, unless ``allow_disjoint``. ``skip`` names the source's dimensions and coordinates that
    the caller matches itself. A source that was selected along a dimension which is no time, lead
    or site serves only that label, or with ``stray_scalars_serve_all`` every label, with a warning.
    """
    ours, theirs = Side(target, target_owner), Side(source, owner)
    if (dims := _dims_if_labelled_alike(ours, theirs, skip)) is not None:
        same = [Axis(d, d, np.arange(theirs.sizes[d]), "index", (d, d)) for d in dims]
        return Match(tuple(same), ())
    axes = find_axes(ours, theirs, skip)
    if stray_scalars_serve_all:
        axes = [axis for axis in axes if not _is_stray_scalar(axis, ours, theirs)]
    for axis in axes:
        _report_absent(axis, ours, theirs, absent, allow_disjoint)
    matched = {axis.dim for axis in axes}
    match = Match(tuple(axes), tuple(d for d in theirs.sizes if d not in (*matched, *skip)))
    agreement.require_agreement(ours, theirs, match.axes, match.reorder, skip)
    warn_of_doubts(ours, theirs, skip)
    return match


def _dims_if_labelled_alike(
    target: Side, source: Side, skip: Collection[Hashable]
) -> list[Hashable] | None:
    """The source's dimensions, if both sides say the same of them and of their scalars. Else None.

    That is the usual case, as for a model and the data that it was fitted on.
    """
    dims = [dim for dim in source.sizes if dim not in skip]
    ours, theirs = (
        {
            name: coord
            for name, coord in side.coords.items()
            if set(coord.dims) <= set(dims) and name not in (*skip, "settings", "distribution")
        }
        for side in (target, source)
    )
    indexes = source.ds.indexes
    is_alike = (
        ours.keys() == theirs.keys()
        and all(dim in indexes and _names_each_entry(indexes[dim]) for dim in dims)
        and all(_are_identical(coord, ours[name]) for name, coord in theirs.items())
        and not set(dims) & target.product_dims
        and "valid_time" not in {*target.coords, *source.coords} - theirs.keys()
        and target.projection.keys() == source.projection.keys()
        and all(np.array_equal(v, target.projection[key]) for key, v in source.projection.items())
        and source.time in (None, target.time)
        and source.lead in (None, target.lead)
        and (source.latitude, source.longitude)
        in ((None, None), (target.latitude, target.longitude))
    )
    return dims if is_alike else None


def _names_each_entry(index: pd.Index) -> bool:
    return not isinstance(index, pd.MultiIndex) and index.is_unique and not index.hasnans


def _are_identical(first: xr.Variable, second: xr.Variable) -> bool:
    return first is second or (not (is_lazy(first) or is_lazy(second)) and first.identical(second))


def on_cases_of(
    array: xr.DataArray, target: Labelled, owner: str, *, absent: Absent = "error"
) -> xr.Variable:
    """An array's values on the target's dimensions and labels, with NaN for absent cases.

    Its other dimensions stay as they are, unless they are times or sites by another name.
    """
    if _has_only_labels_of(array, target):
        return array.variable.to_base_variable()
    match = match_cases(array, target, owner, absent=absent, stray_scalars_serve_all=True)
    if match.other_dims:
        _refuse_cross_broadcast(match, Side(target, "the data"), Side(array, owner))
    return match.lay(array.variable)


def _has_only_labels_of(array: xr.DataArray, target: Labelled) -> bool:
    """Whether there is nothing to match, as for an array that was computed from the target."""
    ours, theirs = target.coords.variables, array.coords.variables
    return array.sizes.items() <= target.sizes.items() and all(
        name in ours and _are_identical(coord, ours[name]) for name, coord in theirs.items()
    )


def _refuse_cross_broadcast(match: Match, target: Side, source: Side) -> None:
    """Raise where each time or site would meet every time or site of the other side."""
    matched = {axis.onto for axis in match.axes}
    runs = target.coords[target.time].dims if target.time in target.coords else ()
    sites = [dim for dim in target.sizes if dim in target.sites or target.identifiers(dim)]
    for dim in match.other_dims:
        is_time = times.holds_dates(source.ds[dim])
        is_site = dim in source.position_dims or bool(source.identifiers(dim))
        unmatched = [d for d in (runs if is_time else sites if is_site else ()) if d not in matched]
        if unmatched:
            cure = (
                f"Rename it to {unmatched[0]!r} if it holds the initialisations. Values by valid "
                "time can be paired as observations are, with ds.emos.with_observations."
                if is_time
                else "Rename them to match."
            )
            raise ValueError(
                f"The data, over {list(target.sizes)}, lack the dimension {dim!r} of "
                f"{source.owner}, so each {unmatched[0]!r} would meet every {dim!r}. {cure}"
            )


def _is_stray_scalar(axis: Axis, target: Side, source: Side) -> bool:
    """Whether an argument was selected along a dimension that is no time, lead or site."""
    if axis.dim is not None or (axis.found >= 0).all():
        return False
    if target.says_which_case(axis.names[0]) or target.says_which_case(axis.onto):
        return False
    name = axis.names[1]
    warn(
        f"{name!r} is {_labels(source, name)} in {source.owner}, which now serves every {name!r} "
        f"of {target.owner}. If that is meant, drop_vars({name!r}) ends this warning."
    )
    return True


def _report_absent(
    axis: Axis, target: Side, source: Side, absent: Absent, allow_disjoint: bool
) -> None:
    lacking = axis.found < 0
    if not lacking.any():
        return
    ours, theirs = axis.names
    cure = ""
    if axis.dim is None:
        scalars = [name for name in source.along(None) if name == theirs or name in source.position]
        scalars += [name for name in source.identifiers(None) if name != theirs]
        names = scalars if theirs not in (source.time, source.lead) else [theirs]
        cure = f" If one value is to serve them all, use drop_vars({names!r}) on {source.owner}."
    elif axis.basis == "position" and theirs in source.position:
        cure = (
            " The sites were compared by position. If their order tells which is which, use "
            f"drop_vars({source.position!r}) on {source.owner}."
        )
    if lacking.all() and not allow_disjoint:
        raise ValueError(
            f"There is no {ours!r} {_labels(target, ours)} in {source.owner}: {target.owner} "
            f"({_labels(target, ours)}) and {source.owner} ({_labels(source, theirs)}) share no "
            f"{ours!r}.{cure}"
        )
    message = f"There is no {axis.lacking(target.ds)} in {source.owner}"
    if absent == "error":
        raise ValueError(f"{message}.{cure}")
    if absent == "warn":
        warn(f"{message}, so those cases are NaN.")


def _labels(side: Side, name: Hashable) -> str:
    return listing(np.ravel(side.ds[name].values), 3)
