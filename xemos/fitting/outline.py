"""Describe an ensemble to a method, from its labels and attributes alone."""

from __future__ import annotations

import contextlib

import numpy as np

from xemos.inputs import geography, leads, times
from xemos.inputs.ensemble import Ensemble
from xemos.methods.request import Outline
from xemos.predictors import Predictors

_HEIGHTS = {"altitude", "elevation", "surface_altitude", "station_altitude", "station_elevation"}


def outline_of(ensemble: Ensemble) -> Outline:
    """The plain facts that a method settles its defaults by."""
    roles = ensemble.roles
    lead_dim = roles.dim_of(roles.lead)
    ensembles, others = Predictors(ensemble).further()
    return Outline(
        quantity=ensemble.quantity,
        n_members=ensemble.group_numbers.size,
        has_members=roles.member is not None and ensemble.spread is None,
        has_spread=ensemble.group_numbers.size > 1 or ensemble.spread is not None,
        groups=ensemble.groups,
        group_sizes=tuple(np.bincount(ensemble.group_numbers).tolist()[: len(ensemble.groups)]),
        has_dates=has_dates(ensemble),
        has_observations=roles.observation is not None,
        lead_dim=str(lead_dim) if lead_dim in ensemble.sizes else None,
        n_leads=ensemble.sizes.get(lead_dim, 1),
        leads=_leads(ensemble),
        sites={str(dim): ensemble.sizes[dim] for dim in roles.site if dim in ensemble.sizes},
        places=places_of(ensemble),
        ensembles=tuple(ensembles),
        others=tuple(others),
    )


def has_dates(ensemble: Ensemble) -> bool:
    """Whether the runs are labelled with dates, and not with numbers or not at all."""
    with contextlib.suppress(ValueError):
        return (
            ensemble.roles.time is not None
            and len(times.as_dates(ensemble.ds[ensemble.roles.time])) > 0
        )
    return False


def _leads(ensemble: Ensemble) -> tuple[int, ...] | None:
    lead = ensemble.roles.lead
    if lead is not None and ensemble.roles.dim_of(lead) in (None, *ensemble.sizes):
        with contextlib.suppress(ValueError):  # Bare numbers are refused where it matters.
            return tuple(np.sort(leads.nominal_lengths(ensemble.ds[lead]), axis=None).tolist())
    return None


def places_of(ensemble: Ensemble) -> dict[str, str]:
    """The variables that hold the sites' "latitude", "longitude" and "height", where known."""
    ds, sites = ensemble.ds, set(ensemble.roles.site)
    fixed = [n for n, v in ds.variables.items() if set(v.dims) <= sites and v.dtype.kind in "fiu"]
    places: dict[str, str] = {}
    for name in fixed:
        variable = ds.variables[name]
        is_named = {str(name).lower(), variable.attrs.get("standard_name")} & _HEIGHTS
        if is_named or (name == "height" and variable.ndim):  # A scalar one is above the ground.
            places.setdefault("height", str(name))
        for axis in ("latitude", "longitude"):
            if geography.find_position({name: variable}, axis) is not None:
                places.setdefault(axis, str(name))
    return places
