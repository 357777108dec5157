"""An ensemble Dataset, checked and laid out in one way however the user arranged it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xemos.blocks import FLOATS, Output, map_blocks
from xemos.inputs.labels import coordinates_over
from xemos.inputs.observations import observation_of
from xemos.inputs.quantities import Quantity, quantity_of
from xemos.inputs.roles import RoleError, Roles
from xemos.inputs.screening import screened, screened_if_needed
from xemos.inputs.units import require_same_units, same_scale


class Ensemble:
    """The members of an ensemble Dataset. A *case* is one position along all other dimensions.

    A deterministic forecast is an ensemble of one member, with no ``member_dims``. So is an
    ensemble that is known only by its mean, whose standard deviation is then ``spread``.
    ``case_dims`` are dimensions that the caller knows not to be members, such as a model's.
    """

    def __init__(self, ds: xr.Dataset, purpose: str, case_dims: Collection[Hashable] = ()) -> None:
        self.ds, self.roles = ds, Roles(ds)
        if self.roles.kind != "ensemble":
            raise ValueError(f"{purpose} needs an ensemble, but this is a {self.roles.kind}.")
        member = self.roles.member
        name = self.roles.require("forecast", purpose)
        self.given = ds.variables[name]
        """The members as they came, before marks for a missing value are taken out."""
        if self.given.dtype.kind not in "fiub":
            raise ValueError(f"The forecast {name!r} must be numeric, but is {self.given.dtype}.")
        if member in ds.dims and member not in self.given.dims and self.roles.spread is None:
            raise RoleError(
                f"The forecast {name!r} has the dimensions {self.given.dims}, without the member "
                f"dimension {member!r}. Settle it with ds.emos.label(forecast=..., member=...), "
                f"or for a deterministic forecast use ds.drop_dims({member!r})."
            )
        if member is None and self.roles.spread is None:
            self._refuse_hidden_members(purpose, case_dims)
        self.groups, self.group_numbers = member_groups(self.roles)
        along = [self.roles.dim_of(self.roles.group), member] if member is not None else []
        self.member_dims = tuple(dim for dim in dict.fromkeys(along) if dim in self.given.dims)
        self.sizes = {d: n for d, n in self.given.sizes.items() if d not in self.member_dims}
        empty = [dim for dim, size in self.given.sizes.items() if size == 0]
        if empty:
            raise ValueError(f"The forecast {name!r} is empty along {empty}. Check the selection.")
        self._check_spread()
        without = [] if member is None else [member, self.roles.group]
        self.coords = coordinates_over(ds, self.sizes, without=without)

    def _refuse_hidden_members(self, purpose: str, case_dims: Collection[Hashable]) -> None:
        """Raise if a forecast that looks deterministic has a dimension that may hold members."""
        roles, ds = self.roles, self.ds
        known = {*case_dims, *(dim for name in roles.identifiers for dim in ds[name].dims)}
        known |= set(() if roles.observation is None else ds[roles.observation].dims)
        for dim, size in self.given.sizes.items():
            if dim not in known and size > 1 and ds[dim].dtype.kind not in "mM":
                raise RoleError(
                    f"{purpose} needs to know what the dimension {dim!r} is. If it holds the "
                    f"members, say so with ds.emos.label(member={dim!r}). If it holds the sites of "
                    f"a deterministic forecast, use ds.emos.label(site={dim!r})."
                )

    def _check_spread(self) -> None:
        name = self.roles.spread
        if name is None:
            return
        spread = self.ds.variables[name]
        if self.member_dims:
            raise RoleError(
                f"The spread {name!r} is for an ensemble that is known only by its mean, but "
                f"{self.roles.forecast!r} has members. Label the mean as the forecast, or use "
                f"ds.drop_vars({name!r})."
            )
        if spread.dtype.kind not in "fiu" or not set(spread.dims) <= set(self.sizes):
            raise ValueError(
                f"The spread {name!r} must be numbers over the forecast's dimensions "
                f"{list(self.sizes)}, but is {spread.dtype} over {list(spread.dims)}."
            )
        units = self.given.attrs.get("units"), spread.attrs.get("units")
        if not same_scale(*units):
            require_same_units(("the forecast", units[0]), (f"its spread {name!r}", units[1]))

    @functools.cached_property
    def members(self) -> xr.Variable:
        """The members, with NaN for any marks of a missing value."""
        return screened(self.given, self.quantity, self.roles.forecast)

    @functools.cached_property
    def spread(self) -> xr.Variable | None:
        """The standard deviation of an ensemble that is known only by that and its mean."""
        name = self.roles.spread
        quantity = Quantity("a standard deviation", limits=(0.0, math.inf))
        return None if name is None else screened(self.ds.variables[name], quantity, name)

    @functools.cached_property
    def quantity(self) -> Quantity:
        """What is forecast. The observations supply what the forecast's attributes leave unsaid."""
        names = [self.roles.forecast, self.roles.observation]
        return quantity_of(*(self.ds[name] for name in names if name is not None))

    @property
    def units(self) -> str | None:
        """The forecast's units, or failing that the observation's."""
        return self.quantity.units

    @property
    def standard_name(self) -> str | None:
        """The forecast's CF standard name, or failing that the observation's."""
        return self.quantity.standard_name

    def observation(self, purpose: str) -> xr.Variable:
        """The observations, over dimensions of the cases."""
        return observation_of(self.roles, self.sizes, self.member_dims, purpose)

    def reduce(
        self,
        function: Callable[..., Any],
        *others: xr.Variable,
        output: Output = FLOATS,
        finds_extremes: bool = False,
    ) -> xr.Variable:
        """Apply a function of the members, along one last axis, and of ``others``, by case.

        One that ``finds_extremes`` also returns the least and the greatest of all members. Those
        tell whether there can be marks like -9999, which saves a pass over the members.
        """
        function, members = self._on_screened_members(function, finds_extremes)
        flat = functools.partial(_with_flat_members, function, len(self.member_dims))
        return map_blocks(flat, [members, *others], core=self.member_dims, outputs=[output])[0]

    def reduce_at(
        self,
        function: Callable[..., Any],
        points: xr.Variable,
        *others: xr.Variable,
        finds_extremes: bool = False,
    ) -> xr.Variable:
        """Like `reduce`, for a function that takes and returns several points per case.

        The dimensions that ``points`` adds to the cases become the function's last axis, so the
        members are not repeated along them.
        """
        function, members = self._on_screened_members(function, finds_extremes)
        new = {dim: size for dim, size in points.sizes.items() if dim not in self.sizes}
        flat = functools.partial(_with_flat_points, function, len(self.member_dims), len(new))
        inputs, core = [members, points, *others], [*self.member_dims, *new]
        return map_blocks(flat, inputs, core=core, outputs=[(new, np.float64)])[0]

    def _on_screened_members(
        self, function: Callable[..., Any], finds_extremes: bool
    ) -> tuple[Callable[..., Any], xr.Variable]:
        if not finds_extremes:
            return function, self.members
        name = self.roles.forecast
        return functools.partial(screened_if_needed, self.quantity, name, function), self.given


def _with_flat_points(
    function: Callable[..., Any], n_member_axes: int, n_new_axes: int, *arrays: Any
) -> Any:
    n_core, new = n_member_axes + n_new_axes, arrays[1].shape[arrays[1].ndim - n_new_axes :]
    members, points, *others = (a.reshape(*a.shape[: a.ndim - n_core], -1) for a in arrays)
    return function(members, points, *(a[..., 0] for a in others)).reshape(members.shape[:-1] + new)


def _with_flat_members(function: Callable[..., Any], n_axes: int, *arrays: Any) -> Any:
    members, *others = arrays
    cases = members.ndim - n_axes
    members = members.reshape(*members.shape[:cases], math.prod(members.shape[cases:]))
    return function(members, *(a.reshape(a.shape[: a.ndim - n_axes]) for a in others))


def member_groups(roles: Roles) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    """The groups' names in order of first appearance, and each member's number among them.

    Where group is a dimension, members are counted group by group. Without groups there are no
    names, and every member has the number 0.
    """
    ds, member = roles.ds, roles.member
    if member is None or roles.spread is not None:
        return (), np.zeros(1, np.int64)
    n_members = ds.sizes.get(member, 1)
    if roles.group is None:
        return (), np.zeros(n_members, np.int64)
    dim = roles.dim_of(roles.group)
    if dim not in (None, member, roles.group):
        raise RoleError(
            f"The group {roles.group!r} lies along {dim!r}, not along the members {member!r}. "
            f"If it means something else, use ds.rename({{{roles.group!r}: 'my_{roles.group}'}})."
        )
    labels = np.ravel(ds[roles.group].values)
    if pd.isna(labels).any():
        raise RoleError(f"{roles.group!r} gives no group for {pd.isna(labels).sum()} members.")
    names = [label.decode() if isinstance(label, bytes) else str(label) for label in labels]
    numbers, groups = pd.factorize(np.array(names, dtype=object))
    return tuple(groups), np.repeat(numbers, 1 if dim == member else n_members).astype(np.int64)
