"""Find the variable or dimension that plays each role: by label, standard name or known name."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Literal

import xarray as xr

from xemos.inputs import times
from xemos.inputs.units import stated

ROLE_ATTRIBUTE = "xemos_role"
ROLES = ("forecast", "observation", "member", "group", "time", "lead", "site")
DATA_ROLES = ("forecast", "observation", "spread")
"""The roles that data variables play. The others are played by coordinates."""
OBSERVATION_DELAY = "observation_delay"
"""The coordinate that says how many hours after its valid time each observation became known."""

_STANDARD_NAMES = {
    "member": {"realization"},
    "time": {"forecast_reference_time"},
    "lead": {"forecast_period"},
    "site": {
        *("latitude", "longitude", "grid_latitude", "grid_longitude"),
        *("projection_x_coordinate", "projection_y_coordinate", "platform_id", "platform_name"),
    },
}
_KNOWN_NAMES = {
    "forecast": {"forecast", "ensemble", "fcst"},
    "observation": {"observation", "observed", "obs"},
    "member": {"member", "number", "realization", "realisation", "ensemble_member", "M"},
    "group": {"group", "resolution"},
    "time": {"forecast_reference_time", "reference_time", "init", "init_time", "S"},
    "lead": {"lead", "step", "forecast_period", "lead_time", "leadtime", "L"}
    | {"prediction_timedelta", times.FORECAST_MONTH},
    "site": {"station", "station_id", "site", "spot_index", "location", "values"}
    | {"latitude", "longitude", "lat", "lon", "rlat", "rlon", "x", "y", "X", "Y"},
}
_LIKE_A_LEAD = re.compile(r"lead.*|step|horizon|tau|fxx|(f|fcst_?|forecast_)(h|hr|hours?|days?)")
_DETERMINISTIC = {"hres", "control", "ctrl", "det", "deterministic", "fcst", "forecast", "mean"}
_DETERMINISTIC |= {"std", "spread"}
_ENSEMBLE_STEMS = ("forecast", "ensemble", "fcst", "ens")
_SPREAD_SUFFIXES = ("std", "spread", "sd")


class RoleError(ValueError):
    """A role that is needed has no candidate, or more than one."""


class Roles:
    """The names in a Dataset that play each role, found on demand. None where there is none."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds = ds

    @property
    def kind(self) -> Literal["ensemble", "model", "forecast"]:
        """Which of the three kinds of Dataset this is."""
        ds = self.ds
        if "location_parameter" in ds.data_vars or "law_quantiles" in ds.data_vars:
            return "forecast"
        if "quantiles" in ds.data_vars and "quantile" in self._axes and self.member not in ds.dims:
            return "forecast"
        settings = ds.variables.get("settings")
        has_settings = settings is not None and settings.dtype.kind in "OSTU"
        is_model = has_settings and ("n_cases" in ds or not {"forecast", "observation"} & set(ds))
        return "model" if is_model or "location_coefficient" in ds else "ensemble"

    @cached_property
    def member(self) -> Hashable | None:
        """The member dimension, or the scalar coordinate that is left of it."""
        name = self._axis("member")
        return name if name is None else (self.dim_of(name) or name)

    @cached_property
    def group(self) -> Hashable | None:
        """The coordinate along member, or the dimension, that names the groups."""
        return self._axis("group")

    @cached_property
    def time(self) -> Hashable | None:
        """The initialisation time. A plain ``time`` comes last: it may be the valid time."""
        return self._axis("time", last_resort=["time"])

    @cached_property
    def lead(self) -> Hashable | None:
        """The lead time."""
        return self._axis("lead")

    @cached_property
    def site(self) -> tuple[Hashable, ...]:
        """The station dimension or a grid's dimensions, and any scalars that are left of them."""
        labelled = self._labelled("site")
        names = labelled or [*self._standard("site"), *self._known("site", self._axes)]
        # A ship's latitude varies with time, which does not make time a site.
        others = {self.dim_of(self.time), self.dim_of(self.lead), self.member}
        found = [dim for name in names for dim in self._dims(name) or [name] if dim not in others]
        return tuple(dict.fromkeys(found))

    @cached_property
    def forecast(self) -> Hashable | None:
        """The variable that holds the members, or else their mean or a deterministic forecast."""
        candidates = [
            name
            for name, variable in self.ds.data_vars.variables.items()
            if variable.dtype.kind in "fiu"
            and not _KNOWN_NAMES["observation"] & set(str(name).split("_"))
            and ROLE_ATTRIBUTE not in variable.attrs
            and name != OBSERVATION_DELAY
        ]
        with_members = [name for name in candidates if self.member in self.ds.variables[name].dims]
        known = self._known("forecast", self.ds.data_vars)
        known = [name for name in known if name in with_members] or known
        found = self._only("forecast", self._labelled("forecast"), known, with_members)
        if found is not None or self.kind != "ensemble":
            return found
        means = [name for name in candidates if name in [f"{s}_mean" for s in _ENSEMBLE_STEMS]]
        if means or self.member in self.ds.dims:
            return self._only("forecast", means)
        # Any other name counts only if no other variable with as many dimensions could be meant.
        most = max((self.ds.variables[name].ndim for name in candidates), default=0)
        widest = [name for name in candidates if self.ds.variables[name].ndim == most]
        spreads = {spread for name in widest for spread in _spread_names(name)}
        widest = [name for name in widest if name not in spreads]
        return widest[0] if len(widest) == 1 else None

    @cached_property
    def spread(self) -> Hashable | None:
        """The variable that holds the standard deviation of an ensemble without members."""
        name, labelled = self.forecast, self._labelled("spread")
        if labelled or name is None or self.member in self.ds.variables[name].dims:
            return self._only("spread", labelled)
        if not self._is_free(name) and str(name).removesuffix("_mean") not in _ENSEMBLE_STEMS:
            return None
        beside = [n for n in _spread_names(name) if n in self.ds.data_vars and self._is_free(n)]
        return self._only("spread", beside)

    @cached_property
    def observation(self) -> Hashable | None:
        """The variable that holds the observations."""
        labelled = self._labelled("observation")
        named = self._only("observation", labelled, self._known("observation", self.ds.data_vars))
        if named is not None or self.kind != "ensemble" or self.forecast is None:
            return named
        for word in sorted(_KNOWN_NAMES["observation"]):
            for name in (f"{self.forecast}_{word}", f"{word}_{self.forecast}"):
                if name in self.ds.data_vars:
                    return name
        quantity = stated(self.ds[self.forecast].attrs.get("standard_name"))
        alike = [
            name
            for name, variable in self.ds.data_vars.items()
            if quantity is not None
            and variable.attrs.get("standard_name") == quantity
            and name not in (self.forecast, self.spread)
            and not _DETERMINISTIC & set(str(name).lower().split("_"))
            and self.member not in variable.dims
        ]
        return self._only("observation", alike)

    @property
    def identifiers(self) -> list[Hashable]:
        """The time, the lead and the sites: what says which case is which."""
        return [name for name in (self.time, self.lead, *self.site) if name is not None]

    def require(self, role: str, purpose: str, *, any_layout: bool = False) -> Hashable:
        """The name that plays ``role``, or an error that says how to provide it."""
        if role == "time" and not any_layout:
            self.refuse_other_layouts(purpose)
        name = getattr(self, role)
        if name is not None:
            return name
        options = list(self.ds.data_vars) if role in DATA_ROLES else self._axes
        pairing = ", or add them with ds.emos.with_observations(obs)" * (role == "observation")
        raise RoleError(
            f"{purpose} needs the role {role!r}, and none of {options} was recognised as that. "
            f'Name it with ds.emos.label({role}="..."){pairing}.'
        )

    def refuse_other_layouts(self, purpose: str) -> None:
        """Raise where a valid time or a reforecast's nominal date would be taken for a start."""
        ds = self.ds
        dims = max((self._dims(name) for name in ds.data_vars), key=len, default=())
        starts, leads = self._dims(self.time), self._dims(self.lead)
        for name in dims:
            cf_valid = (
                name in ds.variables and ds.variables[name].attrs.get("standard_name") == "time"
            )
            if name == self.time:
                is_valid = cf_valid and self.lead is not None and self._is_free(name)
            else:
                is_named = cf_valid or name in ("time", "valid_time")
                is_valid = is_named and (starts, leads).count((name,)) != 1
            if is_valid:
                other = f" If it is the initialisation, use label(time={name!r})." * (
                    name == self.time
                )
                raise RoleError(
                    f"{purpose} needs runs by initialisation and lead, and {name!r} is the valid "
                    f"time. Rearrange them with ds.emos.label(valid_time={name!r}).{other}"
                )
        if starts and starts == leads:
            valid = next(
                (n for n in ("valid_time", "time") if n in ds.coords and n != self.time), None
            )
            cure = f"set_index({starts[0]}={[self.time, self.lead]}).unstack()"
            raise RoleError(
                f"{purpose} needs {self.time!r} and {self.lead!r} as separate dimensions. "
                f"Rearrange them with ds.{f'emos.label(valid_time={valid!r})' if valid else cure}."
            )
        if "year" in dims and self.time is not None and self.kind != "model":
            raise RoleError(
                f"{purpose} needs the real dates of reforecasts. Fold 'year' into {self.time!r} "
                "with ds.emos.label(reforecast_year='year'), or rename it if it means something "
                "else."
            )

    def refuse_hidden_lead(self, purpose: str) -> None:
        """Raise if there is no lead, yet a sign of one. Taking it as zero would look ahead."""
        if self.lead is not None:
            return
        for name in dict.fromkeys([*self.ds.variables, *self.ds.dims]):
            array = self.ds[name]
            if name == OBSERVATION_DELAY or (name in self.ds.data_vars and array.ndim > 1):
                continue
            may_count_ahead = name in self.ds.dims and name not in ("month", "season", "year")
            is_span = times.is_span(array) or (may_count_ahead and times.months_per_step(array))
            if is_span or _LIKE_A_LEAD.fullmatch(str(name).lower()):
                raise RoleError(
                    f"{purpose} needs the lead, and {name!r} may be it. Say so with "
                    f"ds.emos.label(lead={name!r}), or else drop or rename it."
                )
        valid = self.ds.coords.get("valid_time")
        if (
            valid is not None
            and self.time not in (None, "valid_time")
            and (valid != self.ds[self.time]).any()
        ):
            raise RoleError(
                f"{purpose} needs the lead. Derive it with ds.emos.label(valid_time='valid_time')."
            )

    def require_dates(self, purpose: str) -> xr.DataArray:
        """The initialisation times, once they and any lead are known to give valid times."""
        time, fixes = self.ds[self.require("time", purpose)], {}
        self.refuse_hidden_lead(purpose)
        if time.dtype.kind in "fiu":
            fixes[time.name] = f"time_units={times.likely_units(time)!r}"
        lead = None if self.lead is None else self.ds[self.lead]
        is_bare = lead is not None and lead.dtype.kind in "fiu" and "units" not in lead.attrs
        if lead is not None and is_bare and lead.name != times.FORECAST_MONTH:
            fixes[lead.name] = "lead_units='hours'"
        if fixes:
            raise RoleError(
                f"{purpose} needs valid times, but {' and '.join(map(repr, fixes))} must hold "
                "dates or spans, not bare numbers. Give their units, like "
                f"ds.emos.label({', '.join(fixes.values())})."
            )
        return time

    def require_sites(self, purpose: str) -> None:
        """Raise unless some dimension is that of sites."""
        if not any(name in self.ds.dims for name in self.site):
            known = {self.dim_of(name) for name in (self.time, self.lead, self.member, self.group)}
            others = [dim for dim in self.ds.dims if dim not in known]
            hint = f" Name it with ds.emos.label(site={others[0]!r})." if others else ""
            raise RoleError(
                f"{purpose} needs a dimension of sites, among {list(self.ds.dims)}.{hint}"
            )

    def dim_of(self, name: Hashable | None) -> Hashable | None:
        """The dimension that a role's coordinate lies along; None for a scalar."""
        dims = self._dims(name)
        if len(dims) > 1:
            raise RoleError(f"{name!r} must lie along one dimension, but has {dims}.")
        return dims[0] if dims else None

    def _dims(self, name: Hashable | None) -> tuple[Hashable, ...]:
        variables = self.ds.variables  # Far quicker than making a DataArray.
        return () if name is None else variables[name].dims if name in variables else (name,)

    @cached_property
    def _axes(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.ds.dims, *self.ds.coords]))

    def _axis(self, role: str, last_resort: Sequence[Hashable] = ()) -> Hashable | None:
        free = [name for name in last_resort if name in self._axes and self._is_free(name)]
        tiers = (self._labelled(role), self._standard(role), self._known(role, self._axes), free)
        return self._only(role, *tiers)

    def _is_free(self, name: Hashable) -> bool:
        return name not in self.ds.variables or ROLE_ATTRIBUTE not in self.ds.variables[name].attrs

    def _labelled(self, role: str) -> list[Hashable]:
        variables = self.ds.variables.items()
        return [name for name, v in variables if v.attrs.get(ROLE_ATTRIBUTE) == role]

    def _standard(self, role: str) -> list[Hashable]:
        wanted = _STANDARD_NAMES.get(role, set())
        return [
            name
            for name, variable in self.ds.coords.variables.items()
            if variable.attrs.get("standard_name") in wanted and self._is_free(name)
        ]

    def _known(self, role: str, names: Iterable[Hashable]) -> list[Hashable]:
        return [name for name in names if name in _KNOWN_NAMES[role] and self._is_free(name)]

    def _only(self, role: str, *tiers: Sequence[Hashable]) -> Hashable | None:
        candidates = next((tier for tier in tiers if tier), [])
        if len(candidates) > 1:
            raise RoleError(
                f"Several names could play the role {role!r}: {candidates}. "
                f"Settle it with, for example, ds.emos.label({role}={candidates[0]!r})."
            )
        return candidates[0] if candidates else None


def _spread_names(mean: Hashable) -> list[Hashable]:
    return [f"{str(mean).removesuffix('_mean')}_{suffix}" for suffix in _SPREAD_SUFFIXES]
