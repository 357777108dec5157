"""The memory that the solver works in: one standardised window, and the state of its search."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from xemos.numeric.batches import new_buffer
from xemos.numeric.elementary import Floats, aligned
from xemos.numeric.solver.regression import LINKS, Regression
from xemos.numeric.solver.sums import LANES
from xemos.numeric.structs import Struct

_LEAST_SCALE_INTERCEPT = 2.0**-40  # keeps the scale positive where the ensemble has no spread


class Newton(Struct):
    """The state of a minimisation."""

    lower: Floats
    upper: Floats
    """Bounds on the standardised coefficients."""
    usable: NDArray[np.bool_]
    """False for a coefficient that this window cannot determine."""
    scale_of: NDArray[np.int64]
    """For a coefficient of a scale that must stay positive: which scale. Else -1."""
    point: Floats
    """Where the loss was last evaluated, and so where the next two hold."""
    gradient: Floats
    hessian: Floats
    """Only its lower triangle counts."""
    factor: Floats
    scaled_row: Floats
    """Room for the Hessian's factorisation."""
    free: NDArray[np.bool_]
    step: Floats
    move: Floats
    known: Floats
    """If `has_known`, a minimum that was found before. A search that heads for it is given up."""
    has_known: bool = False
    converged: bool = False


def new_newton(lower: Floats, upper: Floats, scale_of: NDArray[np.int64]) -> Newton:
    """Allocate the state for as many coefficients as there are bounds."""
    k = lower.size
    return Newton(
        lower=lower,
        upper=upper,
        usable=np.ones(k, bool),
        scale_of=scale_of,
        point=np.zeros(k),
        gradient=np.zeros(k),
        hessian=np.zeros((k, k)),
        factor=np.zeros((k, k)),
        scaled_row=np.zeros(k),
        free=np.ones(k, bool),
        step=np.zeros(k),
        move=np.zeros(k),
        known=np.zeros(k),
    )


class Problem(Struct):
    """The model to fit, and the standardised training cases of the current window."""

    loss_address: int
    loss_has_units: bool
    """True for the CRPS, which the solver divides by `data_scale`."""
    is_bounded: bool
    n_location: int
    n_linear: int
    link: int
    floored: NDArray[np.bool_]
    part: NDArray[np.int64]
    """By coefficient: 0 for the location, 1 for the scale, and 2 for a third parameter."""
    third_start: float
    third_is_length: bool
    """Whether the third parameter is the logarithm of a length, in the data's units."""

    n: int = 0
    total_weight: float = 0.0
    weight_inside: float = 0.0
    """That of the observations that are not at a bound. Without bounds: that are not zero."""
    observed_mean: float = 0.0
    data_scale: float = 0.0
    """The observations' standard deviation, or in a regularised fit the typical error."""
    observed: Floats
    weights: Floats
    bounds: Floats
    """The lower and the upper one, by case."""
    terms: Floats
    """(predictor - centre) / spread, by term and case. All cases are padded to whole vectors."""
    centre: Floats
    spread: Floats
    floors: Floats
    gram: Floats
    """Mean products of the centred terms, within location and within scale."""
    gain: Floats
    """By how much each coefficient changes in the user's units, for a standardised one of 1."""
    offset: Floats
    """What a standardised intercept or third parameter of zero is in the user's units."""

    is_penalised: bool = False
    prior_mean: Floats
    penalty: Floats
    """The loss gains (theta - prior_mean)' penalty (theta - prior_mean) / 2."""

    newton: Newton
    batch: Floats
    theta: Floats
    start: Floats
    least_squares: Floats
    scratch_matrix: Floats
    scratch_cases: Floats


def new_problem(regression: Regression, capacity: int, is_bounded: bool = False) -> Problem:
    """Allocate a problem whose windows hold up to ``capacity`` cases."""
    family, p, n_linear = regression.family, regression.n_location, regression.n_linear
    third, k, room = family.third, regression.n_coefficients, (capacity // LANES + 1) * LANES
    lower, upper, scale_of = np.full(k, -np.inf), np.full(k, np.inf), np.full(k, -1)
    lower[np.flatnonzero(regression.nonnegative)] = 0.0
    if third is not None:
        lower[-1], upper[-1] = third.lower, third.upper
    if regression.link != "log":
        lower[p], lower[p + 1 : n_linear], scale_of[p:n_linear] = _LEAST_SCALE_INTERCEPT, 0.0, 0
    return Problem(
        loss_address=family.loss_address(regression.loss, linked=True, bounded=is_bounded),
        loss_has_units=regression.loss == "crps",
        is_bounded=is_bounded,
        n_location=p,
        n_linear=n_linear,
        link=LINKS[regression.link],
        floored=np.array(regression.floored, bool),
        part=np.repeat(np.arange(3), [p, n_linear - p, k - n_linear]),
        third_start=third.start if third else 0.0,
        third_is_length=third is not None and third.is_length,
        observed=aligned((room,)),
        weights=aligned((room,)),
        bounds=aligned((2, room * is_bounded)),
        terms=aligned((k, room), 1.0),
        centre=np.zeros(k),
        spread=np.ones(k),
        floors=np.full(k, np.nan),
        gram=np.eye(k),
        gain=np.ones(k),
        offset=np.zeros(k),
        prior_mean=np.zeros(k),
        penalty=np.zeros((k, k)),
        newton=new_newton(lower, upper, scale_of),
        batch=new_buffer(),
        theta=np.zeros(k),
        start=np.zeros(k),
        least_squares=np.zeros(k),
        scratch_matrix=np.zeros((k, k)),
        scratch_cases=aligned((room,)),
    )
