"""The interface of every kind of forecast, so that one score or plot serves them all."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xemos.arguments import not_too_many, whole_number
from xemos.blocks import Dims, map_blocks, map_cases
from xemos.inputs.ensemble import Ensemble
from xemos.inputs.labels import coordinates_over, joined_coordinates, refuse_clashes
from xemos.inputs.matching import on_cases_of
from xemos.inputs.roles import Roles
from xemos.inputs.units import require_same_units, same_spelling
from xemos.numeric.status import FILL_MAGNITUDE, without_fill_values
from xemos.warning import warn

MOST_MEMBERS = 100_000
"""The largest ensemble that a forecast is turned into, or ranked among."""
MOST_POINTS = 100_000
"""The most thresholds, edges or levels at which one case is evaluated."""
_NEARLY_A_TURN = 300


class QuantileFunction(NamedTuple):
    """A forecast's quantiles as a function of plain arrays, for work that is done block by block.

    ``function`` takes each of the ``inputs`` as an array of shape (cases, n), where n is the
    size of its ``core`` dimensions, or 1. Last it takes levels of shape (cases, k) or (k,).
    """

    function: Callable[..., Any]
    inputs: Sequence[xr.Variable]
    core: Dims


class Forecast(abc.ABC):
    """One predictive distribution for each case. Methods work on unlabelled variables."""

    roles: Roles
    sizes: Mapping[Hashable, int]
    """The dimensions of the cases."""
    coords: xr.Coordinates
    n_members: int | None = None
    """The length of an ensemble's member dimension."""
    quantile_levels: NDArray[np.float64] | None = None
    """The levels that a quantile forecast states, in rising order."""
    turn: float | None = None
    """A full circle, if the quantity is a direction."""
    quantity: dict[str, Any]
    """The ``units`` and ``standard_name`` of what is forecast, where known."""

    @property
    def is_circular(self) -> bool:
        return self.turn is not None

    @abc.abstractmethod
    def mean(self) -> xr.Variable: ...

    @abc.abstractmethod
    def std(self) -> xr.Variable: ...

    @abc.abstractmethod
    def quantile(self, level: xr.Variable) -> xr.Variable: ...

    @abc.abstractmethod
    def cdf(self, x: xr.Variable) -> xr.Variable: ...

    @abc.abstractmethod
    def exceedance(self, x: xr.Variable) -> xr.Variable: ...

    @abc.abstractmethod
    def crps(self, observed: xr.Variable, fair: bool) -> xr.Variable: ...

    @abc.abstractmethod
    def tail_crps(
        self, observed: xr.Variable, threshold: xr.Variable, upper: bool, fair: bool
    ) -> xr.Variable: ...

    @abc.abstractmethod
    def pit_interval(self, observed: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        """The ends of the range in which the probability integral transform is uniform."""

    @abc.abstractmethod
    def log_score(self, observed: xr.Variable) -> xr.Variable:
        """Minus the logarithm of the density. A kind that has no density raises a ValueError."""

    @abc.abstractmethod
    def quantile_function(self) -> QuantileFunction:
        """`quantile`, for a caller that makes the levels inside its own block task."""

    def member_count(self) -> xr.Variable:
        """How many members each case has. A distribution counts as infinitely many."""
        return xr.Variable((), np.inf)

    def joint_members(self, purpose: str) -> Ensemble:
        """The ensemble, whose members alone say how the cases depend on each other."""
        raise ValueError(
            f"{purpose} needs members: this forecast has only its margins. For margins that are "
            'independent, score forecast.emos.sample(n, method="random").'
        )

    def on_same_turn(self, values: xr.Variable, near: xr.Variable | None = None) -> xr.Variable:
        """The values, ready to be subtracted from ``near``, or by default from the quantiles.

        Only directions need to be moved for that, by whole turns.
        """
        return values

    def within_one_turn(self, values: xr.Variable) -> xr.Variable:
        """Quantiles as values of the quantity: a direction of -10 degrees becomes 350."""
        return values

    def ranked_among(self, n: int | None) -> int:
        """The number of members for a rank histogram: ``n``, or by default the ensemble's."""
        if n is None and self.n_members is None:
            raise ValueError(
                "This forecast has no members to rank among. Use pit_histogram(), or give n "
                "to rank among that many equidistant quantiles."
            )
        return whole_number(self.n_members if n is None else n, "n", most=MOST_MEMBERS)

    def status(self) -> xr.Variable | None:
        """The status flags of the cases, where the Dataset has them."""
        status = self.roles.ds.variables.get("status")
        if status is None or "flag_masks" not in status.attrs:
            return None
        return status if set(status.dims) <= set(self.sizes) else None

    def cases(self) -> xr.Dataset:
        """The Dataset without the dimensions of members, components and stored products."""
        ds = self.roles.ds
        return ds.drop_dims([dim for dim in ds.dims if dim not in self.sizes])

    @abc.abstractmethod
    def raw_observation(self, purpose: str) -> xr.Variable:
        """The observations as the Dataset holds them."""

    def observation(self, purpose: str) -> xr.Variable:
        """The observations, ready to be scored against: floats, and NaN for fill values."""
        observed = self.raw_observation(purpose)
        units = observed.attrs.get("units")
        require_same_units(("the forecast", self.quantity.get("units")), ("the observation", units))
        dtype = np.float32 if observed.dtype == np.float32 else np.float64
        in_degrees = same_spelling("degree", str(units or self.quantity.get("units")))
        clean = functools.partial(_clean_observations, dtype, in_degrees and not self.is_circular)
        return map_blocks(clean, [observed], outputs=[({}, dtype)])[0]

    def argument(self, value: Any, name: str, dim: str) -> tuple[xr.Variable, xr.Coordinates]:
        """A number, a list or a DataArray, with the coordinates that it adds to a result.

        A list becomes the new dimension ``dim``. A DataArray broadcasts by name.
        """
        if not isinstance(value, xr.DataArray):
            values = np.asarray(not_too_many(value, name, MOST_POINTS))
            if values.dtype.kind not in "fiu" or values.ndim > 1 or not values.size:
                raise ValueError(
                    f"{name} must be a number, a list of numbers or a DataArray, but got {value!r}."
                )
            refuse_clashes([dim] if values.ndim else [], self.sizes, self.coords)
            variable = xr.Variable([dim] * values.ndim, values.astype(np.float64))
            return variable, xr.Coordinates({dim: values} if values.ndim else {})
        if value.dtype.kind not in "fiu":
            raise ValueError(f"{name} must be numeric, but is {value.dtype}.")
        if dim != "quantile":
            units = self.quantity.get("units")
            require_same_units(("the forecast", units), (name, value.attrs.get("units")))
        variable = on_cases_of(value, self.cases(), name)
        new = [d for d in variable.dims if d not in self.sizes]
        n_points = math.prod(variable.sizes[d] for d in new)
        whole_number(n_points, f"The number of values in {name}", least=0, most=MOST_POINTS)
        refuse_clashes(new, self.quantile_function().core)
        return variable, coordinates_over(value, new, without=[*self.coords, "distribution"])

    def levels(self, value: Any, name: str = "q") -> tuple[xr.Variable, xr.Coordinates]:
        """An `argument` of probabilities."""
        variable, coords = self.argument(value, name, "quantile")
        return map_cases(_probabilities, variable), coords

    def labelled(
        self, variable: xr.Variable, name: str, attrs: Mapping[str, Any], *extra: xr.Coordinates
    ) -> xr.DataArray:
        """A result with the user's coordinates, and the cases' dimensions first."""
        variable = variable.transpose(*self.sizes, ..., missing_dims="ignore")
        attrs = {key: value for key, value in attrs.items() if value is not None}
        parts = (coordinates_over(coords, variable.dims) for coords in (self.coords, *extra))
        return xr.DataArray(variable.data, joined_coordinates(*parts), variable.dims, name, attrs)

    def labelled_dataset(
        self, parts: Mapping[str, xr.Variable], attrs: Mapping[str, Any], *extra: xr.Coordinates
    ) -> xr.Dataset:
        """Several `labelled` results, by name."""
        refuse_clashes(parts, self.sizes, self.coords)
        return xr.Dataset({n: self.labelled(v, n, attrs, *extra) for n, v in parts.items()})


class Laws(Forecast):
    """A kind that states each case's whole distribution, which the numeric layer evaluates."""

    @abc.abstractmethod
    def _apply(self, method: str, *arguments: xr.Variable) -> xr.Variable:
        """Call the method of `xemos.numeric.families.Family` that has this name."""

    def mean(self) -> xr.Variable:
        return self._apply("mean")

    def std(self) -> xr.Variable:
        return self._apply("std")

    def quantile(self, level: xr.Variable) -> xr.Variable:
        return self._apply("quantile", level)

    def cdf(self, x: xr.Variable) -> xr.Variable:
        return self._apply("cdf", x)

    def exceedance(self, x: xr.Variable) -> xr.Variable:
        return self._apply("exceedance", x)

    def crps(self, observed: xr.Variable, fair: bool) -> xr.Variable:
        """A stated law has no sampling error, so it is its own fair version."""
        return self._apply("crps", observed)

    def tail_crps(
        self, observed: xr.Variable, threshold: xr.Variable, upper: bool, fair: bool
    ) -> xr.Variable:
        above = self._apply("crps_above", observed, threshold)
        return above if upper else (self.crps(observed, fair) - above).clip(min=0.0)

    def pit_interval(self, observed: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        return self._apply("cdf_below", observed), self.cdf(observed)

    def log_score(self, observed: xr.Variable) -> xr.Variable:
        return self._apply("log_score", observed)


def _clean_observations(dtype: Any, may_be_directions: bool, values: Any) -> Any:
    values = np.asarray(values, dtype)
    least, greatest = (f.reduce(values, None, initial=0.0) for f in (np.fmin, np.fmax))
    if float(max(-least, greatest)) >= FILL_MAGNITUDE:
        return _clean_observations(dtype, may_be_directions, without_fill_values(values, dtype))
    if may_be_directions and greatest - least > _NEARLY_A_TURN:
        warn(
            "The observations are in degrees and span nearly a whole circle, but nothing says that "
            "they are directions, so 359 is scored as far from 1. If they are, give them a "
            "standard_name such as 'wind_from_direction'."
        )
    return values


def _probabilities(values: Any) -> Any:
    outside = ~((values >= 0) & (values <= 1))
    if outside.any():
        raise ValueError(f"A level must lie between 0 and 1, but got {values[outside][0]:g}.")
    return np.asarray(values, np.float64)
