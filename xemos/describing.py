"""Say in a few plain lines what a model is, whatever its method."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xemos.fitting.settings import Bound, Settings
from xemos.inputs import times
from xemos.inputs.roles import Roles
from xemos.methods.base import Members, Parameters, Quantiles, Stored
from xemos.numeric.status import Status
from xemos.training.windows import Moving, Rolling

_UNFITTED = Status.TOO_FEW_CASES | Status.NO_COEFFICIENTS
_LOSSES = {"crps": "minimum CRPS", "log": "maximum likelihood"}


class Description(str):
    """Text that a prompt or a notebook shows as lines, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def describe(model: xr.Dataset) -> str:
    """Say in words what a model does.

    The lines give the method, the predictors that matter and their weights, the period that it
    was trained on, and the statuses of its fits. Where a model holds many fits, the figures are
    typical ones. Under a window that moves with time, they are those of the newest fits.

    Parameters
    ----------
    model : xarray.Dataset
        From ``ds.emos.fit``, or opened from a file. Of a lazy model, the statuses and the newest
        fits are computed.

    Returns
    -------
    str

    See Also
    --------
    Status : What each flag means.

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(stations=2, days=60, leads=1)
    >>> xemos.describe(ds.emos.fit(method="memberbymember"))
    MemberByMember issues an ensemble, cut below at 0.
    The members' mean becomes 0.953 × mean - 0.43.
    Their standard deviation becomes 0.33 × std + 0.55.
    Trained on the runs from 2024-01-01 to 2024-02-29.
    These figures are typical of 2 fits, each with 60 cases.
    Status of 2 fits: 2 sound.
    """
    settings = Settings.of(model)
    if lacking := sorted({"status", "n_cases"} - set(model.variables)):
        raise ValueError(f"The model lacks {lacking}. Pass the whole Dataset that fit returned.")
    # Where models were joined with gaps, even the status is NaN.
    status = model["status"].compute().fillna(int(Status.NO_COEFFICIENTS)).astype(np.int64)
    own_dims = [dim for dim in settings.stored()["status"].dims if dim in status.dims]
    is_fitted = ((status & int(_UNFITTED)) == 0).any(own_dims)
    lines = [_method_line(settings)]
    if is_fitted.any():
        newest = _newest(model, settings, is_fitted)
        fits, is_fitted = model.isel(newest).compute(), is_fitted.isel(newest)
        arrays = {
            name: _by_fit(fits[name], stored, is_fitted)
            for name, stored in settings.stored().items()
            if name in fits.variables
        }
        lines += settings.estimator.describe(arrays)
        lines += [_period_line(fits, settings), _cases_line(arrays["n_cases"], settings)]
    return Description("\n".join([*lines, _status_line(status.values)]))


def _method_line(settings: Settings) -> str:
    estimator = settings.estimator
    match estimator.issues:
        case Members():
            parts = ["issues an ensemble"]
        case Quantiles(levels):
            parts = [f"issues {len(levels)} quantiles"]
        case Parameters(n_components=count) if count:
            parts = [f"issues a mixture of {count} {estimator.distribution} distributions"]
        case _:
            parts = [f"issues a {estimator.distribution} distribution"]
    if estimator.transform:
        parts[0] += f" (learnt on the values to the power {estimator.transform:g})"
    if settings.bounds is not None:
        sides = zip(("below", "above"), settings.bounds, strict=True)
        cuts = [f"{side} at {_bound_text(bound)}" for side, bound in sides if bound is not None]
        parts += [f"cut {' and '.join(cuts)}"] if cuts else []
    if loss := _LOSSES.get(getattr(estimator, "loss", "")):
        parts.append(f"fitted by {loss}")
    return f"{settings.method} {', '.join(parts)}."


def _bound_text(bound: Bound) -> str:
    if bound is True:
        return "values that the model holds"
    return repr(bound) if isinstance(bound, str) else f"{bound:g}"


def _newest(model: xr.Dataset, settings: Settings, is_fitted: xr.DataArray) -> dict[Any, int]:
    """The position of the newest time that has a fit, if the window moves."""
    time = Roles(model).time if isinstance(settings.window, Moving) else None
    if time is None or not model[time].ndim:
        return {}
    (dim,) = model[time].dims
    usable = np.flatnonzero(is_fitted.any([d for d in is_fitted.dims if d != dim]))
    return {dim: int(usable[times.instants(model[time])[usable].argmax()])}


def _by_fit(array: xr.DataArray, stored: Stored, is_fitted: xr.DataArray) -> Any:
    """The values over (fit, *dims), in the order of the method's labels, without failed fits."""
    array = array.expand_dims([dim for dim in stored.dims if dim not in array.dims])
    for dim, labels in stored.labels.items():
        array = array.assign_coords({dim: array[dim].astype(str)}).reindex({dim: list(labels)})
    others = {dim: size for dim, size in array.sizes.items() if dim not in stored.dims}
    wanted = is_fitted.any([dim for dim in is_fitted.dims if dim not in others])
    return array.transpose(*others, *stored.dims).values[wanted.variable.set_dims(others).values]


def _period_line(fits: xr.Dataset, settings: Settings) -> str:
    window = settings.window
    first, last = (str(fits.attrs.get(key, ""))[:10] for key in ("first_run", "last_run"))
    if not isinstance(window, Moving):
        period = f"the runs from {first} to {last}" if first else "a period that it does not record"
        return (
            f"Trained on {period}, with the window {window}." if window else f"Trained on {period}."
        )
    if isinstance(window, Rolling):
        parts = [f"Trained on the last {window.length / times.DAY:g} days"]
    else:
        parts = [f"Trained on all runs since {first}" if first else "Trained on all earlier runs"]
    parts.append("anew for each run" if window.every == 1 else f"anew every {window.every} days")
    if (time := Roles(fits).time) is not None:
        parts.append(f"most recently for {times.as_dates(fits[time])[0].isoformat()[:10]}")
    return f"{', '.join(parts)}."


def _cases_line(n_cases: Any, settings: Settings) -> str:
    least, most = int(np.nanmin(n_cases)), int(np.nanmax(n_cases))
    count = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    cases = f"{count} {'weighted ' * settings.weighted}cases"
    cases += f", pooled over {' and '.join(settings.pool)}" if settings.pool else ""
    if len(n_cases) == 1:
        return f"The fit has {cases}."
    return f"These figures are typical of {len(n_cases):,} fits, each with {cases}."


def _status_line(status: Any) -> str:
    counts = {"sound": np.sum(status == 0)}
    counts |= {str(flag.name): np.count_nonzero(status & int(flag)) for flag in Status}
    shown = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    return f"Status of {status.size:,} fit{'s' * (status.size != 1)}: {shown or 'none'}."
