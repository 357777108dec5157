"""Join ensembles into one with groups, and draw smaller ones from it."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xemos.arguments import whole_number
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import refuse_clashes, require_unique
from xemos.inputs.matching import match_cases, on_common_labels
from xemos.inputs.observations import first_present
from xemos.inputs.roles import ROLE_ATTRIBUTE
from xemos.inputs.sameness import require_same_variable
from xemos.inputs.units import require_same_units
from xemos.numeric.random import Stream, random_key, uniform


def combine(ensembles: Mapping[str, xr.Dataset | xr.DataArray]) -> xr.Dataset:
    """Join ensembles of any sizes into one, in which each is a group of members.

    Parameters
    ----------
    ensembles : dict of Dataset or DataArray
        The ensembles, by the name of the group that each becomes. A deterministic forecast joins
        as one member.

    Returns
    -------
    Dataset
        One ensemble under the first one's names, with its members numbered anew. Times, leads and
        sites are matched by label, and all are kept: where an ensemble has no forecast, its members
        are NaN. Observations and other predictors come from the first that has a value.

    See Also
    --------
    xarray.Dataset.emos.subsample : Draw so many members from each group.

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind()
    >>> both = xemos.combine({"fine": ds.isel(member=[0, 1]), "coarse": ds.isel(member=[60])})
    >>> both.group.values.tolist()
    ['fine', 'fine', 'coarse']
    """
    if not isinstance(ensembles, Mapping) or isinstance(ensembles, xr.Dataset) or not ensembles:
        raise TypeError('combine needs ensembles by name, like {"high": a, "low": b}.')
    parts = {str(name): _as_ensemble(ds, name) for name, ds in ensembles.items()}
    (first_name, first), *_ = parts.items()
    member, name = first.roles.member, first.roles.forecast
    renamed = {repr(g): _like(part, first, repr(g), repr(first_name)) for g, part in parts.items()}
    members, others = [], []
    for ds in on_common_labels(renamed, skip=[member]).values():
        spread = [key for key, variable in ds.variables.items() if member in variable.dims]
        members.append(ds[name].reset_coords(drop=True).drop_vars([member], errors="ignore"))
        others.append(ds.drop_vars(spread))

    joined = xr.concat(members, member, join="outer")
    rest = functools.reduce(_fill_from, others)
    groups = np.repeat(np.array(list(parts), dtype=object), [m.sizes[member] for m in members])
    labelled = {
        k: v for k, v in first.ds[member].attrs.items() if k in ("standard_name", ROLE_ATTRIBUTE)
    }
    joined = joined.assign_coords(
        {member: (member, np.arange(groups.size), labelled), "group": (member, groups)}
    )
    return xr.merge(
        [joined.to_dataset(name=name), rest], join="outer", compat="override"
    ).assign_attrs(first.ds.attrs)


def _as_ensemble(given: Any, name: str) -> Ensemble:
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name="forecast")
    if not isinstance(given, xr.Dataset):
        raise TypeError(
            f"{name!r} must be a Dataset or a DataArray, but is {type(given).__name__}."
        )
    return Ensemble(
        with_flat_members(Ensemble(given, f"Combining {name!r}")), f"Combining {name!r}"
    )


def _like(part: Ensemble, first: Ensemble, owner: str, first_owner: str) -> xr.Dataset:
    """The part's Dataset under the first one's names, once it is known to go with that one."""
    require_same_units((first_owner, first.units), (owner, part.units))
    require_unique(part.ds, part.sizes, owner)
    roles = ("forecast", "observation", "member")
    pairs = [(getattr(part.roles, role), getattr(first.roles, role)) for role in roles]
    names = {old: new for old, new in pairs if None not in (old, new) and old != new}
    ds = part.ds.drop_vars([part.roles.group], errors="ignore").rename(names)
    skip = [first.roles.member]
    match = match_cases(ds, first.ds, owner, absent="allow", skip=skip, target_owner=first_owner)
    axes = {axis.dim: axis.onto for axis in match.axes}
    dims = [axes.get(dim) for dim in part.sizes]
    if set(dims) != set(first.sizes) or len(dims) != len(first.sizes):
        raise ValueError(
            f"{owner} has the dimensions {list(part.sizes)}, and {first_owner} has "
            f"{list(first.sizes)}. Rename them to match."
        )
    ours, theirs = first.ds, ds
    for axis in match.axes:  # Periods are compared lead by lead.
        is_lead = axis.onto is not None and axis.onto == first.roles.dim_of(first.roles.lead)
        if is_lead and not np.array_equal(axis.found, np.arange(ds.sizes.get(axis.dim, 1))):
            ours = ours.isel({axis.onto: axis.found >= 0})
            theirs = theirs.isel({axis.dim: axis.found[axis.found >= 0]})
    require_same_variable((first_owner, ours), (owner, theirs))
    return ds


def _fill_from(ours: xr.Dataset, theirs: xr.Dataset) -> xr.Dataset:
    described = [name for ds in (ours, theirs) for name in ds.coords if name not in ds.indexes]
    ours, theirs = xr.align(ours.reset_coords(), theirs.reset_coords(), join="outer")
    for name in set(ours.data_vars) & set(theirs.data_vars):
        units = [ds[name].attrs.get("units") for ds in (ours, theirs)]
        require_same_units((f"one ensemble's {name!r}", units[0]), ("another's", units[1]))
    filled = {name: ours[name].fillna(theirs[name]) for name in ours.data_vars if name in theirs}
    return theirs.assign(ours.data_vars).assign(filled).set_coords(described)


def with_flat_members(ensemble: Ensemble) -> xr.Dataset:
    """The Dataset with one member dimension, along which any groups are a coordinate."""
    ds, roles = ensemble.ds, ensemble.roles
    if ensemble.spread is not None:
        raise ValueError(
            f"{roles.forecast!r} and {roles.spread!r} are a mean and a spread, and have no "
            f"members. To take the mean as one member, use ds.drop_vars({roles.spread!r})."
        )
    if roles.member is None:
        refuse_clashes(["member"], ds.variables, ds.dims)
        return with_flat_members(Ensemble(ds.assign_coords(member=0), "Combining", ensemble.sizes))
    if roles.observation is not None:
        observed = first_present(ds.variables[roles.observation], ensemble.member_dims)
        ds = ds.assign(
            {roles.observation: (observed.dims, observed.data, ds[roles.observation].attrs)}
        )
    if roles.member not in ds.dims:
        ds = ds.assign({roles.forecast: ds[roles.forecast].expand_dims([roles.member], axis=-1)})
    if roles.group not in ds.dims:
        return ds
    attrs = ds[roles.member].attrs
    ds = ds.stack(xemos_member=[roles.group, roles.member], create_index=False)
    ds = ds.drop_vars([roles.member], errors="ignore").rename_dims(xemos_member=roles.member)
    groups = np.array(ensemble.groups, dtype=object)[ensemble.group_numbers]
    numbers = (roles.member, np.arange(groups.size), attrs)
    ds = ds.assign_coords(
        {roles.member: numbers, roles.group: (roles.member, groups, ensemble.ds[roles.group].attrs)}
    )
    # Only the values tell padding from members, so this reads them once even if they are lazy.
    return ds.isel({roles.member: ds[roles.forecast].notnull().any(list(ensemble.sizes)).values})


def subsample(ds: xr.Dataset, counts: int | Mapping[str, int], seed: int | None) -> xr.Dataset:
    """The smaller ensemble. `xemos.accessor.EmosAccessor.subsample` describes the arguments."""
    given = Ensemble(ds, "Subsampling")
    ensemble = Ensemble(with_flat_members(given), "Subsampling")
    numbers, groups = ensemble.group_numbers, ensemble.groups
    draws = (
        np.arange(numbers.size)
        if seed is None
        else uniform(random_key(seed, Stream.SUBSAMPLE), np.arange(numbers.size))
    )
    wanted: Mapping[Hashable, int] = counts if isinstance(counts, Mapping) else {None: counts}  # type: ignore[assignment]
    chosen = []
    for group, count in wanted.items():
        if group is not None and str(group) not in groups:
            raise ValueError(f"There is no group {group!r}: the ensemble has {list(groups)}.")
        pool = np.flatnonzero(numbers == (numbers if group is None else groups.index(str(group))))
        count = whole_number(count, f"The count of {group or 'members'}", least=0, most=pool.size)
        chosen += pool[np.argsort(draws[pool])[:count]].tolist()
    if not chosen:
        raise ValueError(f"{counts!r} leaves no member.")
    return ensemble.ds.isel({ensemble.roles.member: sorted(chosen)})
