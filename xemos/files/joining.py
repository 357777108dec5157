"""Join the Datasets of several files into one lazy Dataset."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xemos.files.axes import Axes, find_axes
from xemos.files.chunking import choose_chunks
from xemos.files.deliveries import Deliveries
from xemos.files.mosaic import Conflict, Mosaic, Piece
from xemos.files.parts import Part
from xemos.inputs import times
from xemos.inputs.periods import period_of
from xemos.inputs.roles import Roles
from xemos.inputs.units import require_same_units, stated
from xemos.warning import warn

_MOST_VALUES_CHECKED_AT_ONCE = 2**20
"""A variable up to this size is read at once, so that marks and damage are reported on opening."""


def join_files(
    parts: Sequence[Part],
    chunks: Mapping[Hashable, int],
    deliveries: Deliveries,
    pools_leads: bool = False,
) -> xr.Dataset:
    """Join along every dimension in which the files differ. Their variables are merged."""
    parts, axes = find_axes(parts, splits_repeats=deliveries.duplicates != "error")
    _require_same_quantities(parts)
    joiner = _Joiner(parts, axes, deliveries)
    data_names = list(dict.fromkeys(name for part in parts for name in part.ds.data_vars))
    other_names = dict.fromkeys(name for part in parts for name in part.ds.coords)
    mosaics = {name: joiner.data(name) for name in data_names}
    coords = {name: joiner.coordinate(name) for name in other_names if name not in mosaics}
    coords = {name: coord for name, coord in coords.items() if coord is not None}

    outlines = {name: joiner.outline(name, mosaic) for name, mosaic in mosaics.items()}
    ds = xr.Dataset(outlines, coords, _merged([part.ds.attrs for part in parts]))
    if not outlines:
        return ds
    roles = Roles(ds)
    largest = max((ds.variables[name] for name in outlines), key=lambda variable: variable.size)
    time = roles.dim_of(roles.time)
    starts = axes.file_starts(always=time)
    if parts[0].n_files > 1 and time is not None:
        runs_per_file = max(ds.sizes[time] // sum(part.n_files for part in parts), 1)
        starts[time] = list(range(0, ds.sizes[time], runs_per_file))
    given = {dim: size for dim, size in chunks.items() if dim in ds.dims or dim not in ds.coords}
    chosen = choose_chunks(roles, largest, starts, given, pools_leads)
    version = [part.version for part in parts], deliveries.duplicates, deliveries.on_error
    for name, mosaic in mosaics.items():
        ds.variables[name].data = _lazy(mosaic, [chosen[dim] for dim in mosaic.dims], version)
    return ds


def _lazy(mosaic: Mosaic, chunks: Sequence[tuple[int, ...]], version: object) -> Any:
    import dask.array

    identity = repr((version, mosaic.name, mosaic.dims, chunks)).encode(errors="replace")
    name = f"open_dataset-{mosaic.name}-{hashlib.sha256(identity).hexdigest()[:32]}"
    if not mosaic.ndim or mosaic.dtype.kind not in "fiub":
        return dask.array.from_array(mosaic.read(), tuple(chunks), name)
    meta = np.empty((0,) * mosaic.ndim, mosaic.dtype)
    return dask.array.from_array(mosaic, tuple(chunks), name, fancy=False, meta=meta)


class _Joiner:
    """Makes each variable of the result from the files that have it."""

    def __init__(self, parts: Sequence[Part], axes: Axes, deliveries: Deliveries) -> None:
        self._parts, self._axes, self._deliveries = parts, axes, deliveries
        roles = Roles(parts[0].ds)
        self._roles = roles
        ranks = {name: k for k, name in enumerate([roles.time, roles.lead, *roles.site])}
        self._new_dims = sorted(axes.from_scalars, key=lambda dim: ranks.get(dim, len(ranks)))
        self._moved_to_attributes: list[Hashable] = []

    def data(self, name: Hashable) -> Mosaic:
        """A data variable, with any overlap between its files settled."""
        holders = self._holders(name)
        own = max((variable.dims for _, variable in holders), key=len)
        own = tuple(dict.fromkeys([*own, *(dim for _, v in holders for dim in v.dims)]))
        gained = [
            dim
            for dim in self._new_dims
            if dim not in own and all(dim in self._axes.positions[k] for k, _ in holders)
        ]
        mosaic = self._mosaic(name, [*gained, *own])
        conflicts = mosaic.settle_overlaps()
        # A file of one run may give its time a dimension that its variables do not use.
        unused = [dim for dim in self._axes.labels if dim not in mosaic.dims]
        for dim in unused if conflicts else ():
            if all(len(self._axes.positions[k].get(dim, ())) == 1 for k, _ in holders) or (
                dim == self._roles.time and all(dim in self._axes.positions[k] for k, _ in holders)
            ):
                mosaic = self._mosaic(name, [dim, *mosaic.dims])
                conflicts = mosaic.settle_overlaps()
                if not conflicts:
                    break
        for conflict in conflicts:
            self._report(name, conflict)
        if any(piece.rule is not None for piece in mosaic.pieces):
            is_small = mosaic.size <= _MOST_VALUES_CHECKED_AT_ONCE
            if not is_small or np.isnan(mosaic.read(dtype=np.float32)).any():
                mosaic.allow_missing()
        return mosaic

    def outline(self, name: Hashable, mosaic: Mosaic) -> xr.Variable:
        """A data variable's dimensions, attributes and encoding, around no real values."""
        holders = self._holders(name)
        attrs = _merged([variable.attrs for _, variable in holders])
        first = self._parts[holders[0][0]].ds
        for key in self._moved_to_attributes:
            if key in first.coords and first[key].dtype.kind in "fiuU":
                attrs.setdefault(key, first[key].item())
        encoding = holders[0][1].encoding
        if len(holders) > 1:  # One file's packing need not suit the values of another.
            encoding = {k: encoding[k] for k in ("preferred_chunks",) if k in encoding}
        nothing = np.broadcast_to(np.zeros((), mosaic.dtype), mosaic.shape)
        return xr.Variable(mosaic.dims, nothing, attrs, encoding, fastpath=True)

    def coordinate(self, name: Hashable) -> xr.Variable | None:
        """A coordinate. It gains dimensions only where files contradict each other about it."""
        axes, holders = self._axes, self._holders(name)
        first = holders[0][1]
        if name in axes.labels:
            return axes.labels[name]
        own = list(dict.fromkeys(dim for _, variable in holders for dim in variable.dims))
        is_fixed = not set(own) & set(axes.labels)
        if name in axes.sizes or (is_fixed and all(v.equals(first) for _, v in holders[1:])):
            return first
        further = [
            dim
            for dim in dict.fromkeys([*self._new_dims, *axes.labels])
            if dim not in own and all(dim in axes.positions[k] for k, _ in holders)
        ]
        for gained in [[], *([dim] for dim in further), further]:
            mosaic = self._mosaic(name, [*gained, *own])
            if not (conflicts := mosaic.settle_overlaps(stop_at_first=True)):
                break
        else:
            if not own:  # Such as the heights of 2 m and 10 m, in the files of two variables.
                self._moved_to_attributes.append(name)
                return None
            self._report(name, conflicts[0])
        if first.ndim > 1 and gained and name in ("latitude", "longitude", "lat", "lon"):
            warn(f"The files are not all on one grid: {name!r} changes along {gained}.")
        return xr.Variable(mosaic.dims, mosaic.read(), _merged([v.attrs for _, v in holders]))

    def _holders(self, name: Hashable) -> list[tuple[int, xr.Variable]]:
        parts = enumerate(self._parts)
        return [(k, part.ds.variables[name]) for k, part in parts if name in part.ds.variables]

    def _mosaic(self, name: Hashable, dims: Sequence[Hashable]) -> Mosaic:
        pieces = []
        for k, variable in self._holders(name):
            part, positions = self._parts[k], self._axes.positions[k]
            if absent := [dim for dim in dims if dim not in positions]:
                other = next(
                    p for p in self._parts if absent[0] in p.ds.coords or absent[0] in p.ds.dims
                )
                raise ValueError(
                    f"{name!r} has {absent[0]!r} in {other.name}, but {part.name} does not say "
                    f"which {absent[0]!r} it holds. Open them apart, and join them with "
                    "xemos.combine or xarray.concat."
                )
            pieces.append(
                Piece(part.name, variable, positions, part.rules.get(name), part.is_padded)
            )
        order = -1 if self._deliveries.duplicates == "first" else 1
        sizes = {dim: self._axes.sizes[dim] for dim in dims}
        return Mosaic(name, sizes, pieces[::order], self._deliveries.on_error == "skip")

    def _report(self, name: Hashable, conflict: Conflict) -> None:
        place = {}
        for dim, positions in conflict.later.positions.items():
            labels = self._axes.labels.get(dim, self._parts[0].ds.variables.get(dim))
            at = conflict.position.get(dim, positions[0] if len(positions) == 1 else None)
            if labels is not None and at is not None:
                place[dim] = pd.Index(np.ravel(labels.values))[at]
        for key in (self._roles.time, self._roles.lead):
            if key is not None and key not in self._axes.sizes and not self._parts[0].ds[key].ndim:
                place[key] = pd.Index(np.ravel(self._parts[0].ds[key].values))[0]
        sources = conflict.earlier.source, conflict.later.source
        self._deliveries.conflict(name, sources, place, conflict.values)


def _merged(attributes: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """The first file's attributes, and those that only later files have."""
    merged: dict[Any, Any] = {}
    for attrs in attributes:
        merged |= {k: v for k, v in attrs.items() if k not in merged or _is_unstated(merged, k)}
    return merged


def _is_unstated(attrs: Mapping[Any, Any], key: Any) -> bool:
    return key in ("units", "standard_name") and stated(attrs[key]) is None


def _require_same_quantities(parts: Sequence[Part]) -> None:
    """Raise if two files give one variable other units, or another period."""
    units: dict[Hashable, tuple[str, object]] = {}
    periods: dict[Hashable, tuple[str, Any]] = {}
    for part in parts if len(parts) > 1 else ():
        ds = part.ds
        for name, variable in ds.variables.items():
            here = f"{name!r} in {part.name}", stated(variable.attrs.get("units"))
            first = units.setdefault(name, here) if here[1] else here
            if first[1] != here[1] and not (name in ds.coords and times.is_span(ds[name])):
                require_same_units(first, here)
            if name in ds.data_vars and (period := period_of(variable)) is not None:
                owner, known = periods.setdefault(name, (here[0], period))
                if known != period and Roles(ds).lead is None:  # It may change with the lead.
                    raise ValueError(
                        f"{owner} and {here[0]} cover different periods, as their cell_methods "
                        "say. Open them apart."
                    )
