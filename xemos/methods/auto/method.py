"""The argument ``method=Auto()``, and what it settles from the outline of the data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from xemos.arguments import listing
from xemos.methods.auto.estimator import AutoEstimator
from xemos.methods.base import Method
from xemos.methods.request import Outline, Request, predictor_names
from xemos.training.windows import Expanding, Moving
from xemos.warning import warn

MOST_PREDICTORS = 500
"""The regressions' cost grows with the square of their number."""
_OWN_PREDICTORS = ("mean", "std", "group_means", "zero_fraction")
_OBSERVATION_WORDS = {"obs", "observed", "observation", "observations", "measured", "truth"}


def _is_observation(name: str) -> bool:
    """Whether a variable's name says that it was observed, so that using it would look ahead."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return not _OBSERVATION_WORDS.isdisjoint(word.lower() for word in words)


@dataclass(frozen=True)
class Auto(Method):
    """The best forecast that xemos can make, with nothing to choose.

    Auto learns from all sites, leads and run hours together, and from the errors of the latest
    runs. It corrects the ensemble by ridge regressions and boosted trees, and issues a Student t
    law, censored at the variable's bounds and fitted to a power of the values if that helps. Its
    weights, and a last correction of the spread, come from forecasts that were out of sample
    within the training period. With little history it stays close to the raw ensemble.

    What the sites share is fitted on a bounded sample of them, and the rest chunk by chunk.

    Its window is ``Expanding(every=30)`` unless one is given, with earlier refits while the record
    is young. Of the other arguments of ``fit``, it takes ``at``, ``bounds``, ``transform``,
    ``min_cases`` and ``safeguards``.

    Parameters
    ----------
    predictors : list of str, optional
        The further predictors, up to 500. By default, every further variable that has members or
        comes as a pair of ``name_mean`` and ``name_std``. Any other variable might be an
        observation, and is used only if it is named here. The ensemble's own statistics, its
        history and the sites' coordinates are always used.

    See Also
    --------
    xemos.describe : Says in words what a model has learnt.
    xemos.Expanding

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(days=90)
    >>> forecast = ds.emos.calibrate(method="auto", at=ds.time[-10:])
    >>> raw = ds.sel(time=forecast.time)
    >>> bool(forecast.verify.crps().mean() < raw.verify.crps().mean())
    True
    """

    predictors: Sequence[str] | None = None

    estimator: ClassVar = AutoEstimator
    arguments: ClassVar = frozenset({"bounds", "transform"})
    default_window: ClassVar = Expanding(every=30)
    usually_pools_leads: ClassVar = True

    def __post_init__(self) -> None:
        if self.predictors is not None:
            names = predictor_names(self.predictors, (), "Auto's predictors")
            object.__setattr__(self, "predictors", names)

    def configure(self, request: Request) -> AutoEstimator:
        """Settle all that the data's labels decide. What their values decide waits for a window."""
        data, quantity = request.data, request.data.quantity
        if request.pool in ("local", [], ()):
            raise ValueError(
                "Auto decides by itself how far to pool sites and leads, so a local fit cannot "
                "be honoured. Leave pool out, or select one site first."
            )
        is_given = request.has_bounds or request.transform is not None
        has_bounds = is_given or (quantity.lower, quantity.upper) != (None, None)
        is_unknown = not has_bounds and quantity.name is None and not quantity.is_difference
        further = self._further(data, request.options.get("bounds"))
        request.terms([*_OWN_PREDICTORS[:2], *further])  # Refuses a predictor that comes twice.
        places = {} if not data.sites else data.places
        return AutoEstimator(
            distribution="censored_student_t" if has_bounds or is_unknown else "student_t",
            min_cases=request.min_cases or 0,
            transform=request.transform,
            safeguards=request.safeguards,
            further=further,
            places={axis: name for axis, name in places.items() if name not in further},
            uses_groups=len(data.groups) > 1,
            has_bounds=has_bounds,
            seeks_lower_bound=is_unknown,
            seeks_upper_bound=is_unknown
            or (has_bounds and not is_given and quantity.name != "precipitation"),
            observation_delay=request.window.wait if isinstance(request.window, Moving) else 0,
        )

    def _further(self, data: Outline, bounds: object) -> tuple[str, ...]:
        """The further predictors. A variable with members stands for its mean and its spread."""
        names = self.predictors
        if names is None:
            names = [name for name in data.ensembles if not _is_observation(name)]
            unused = {*data.ensembles, *data.others} - {*names, *data.places.values()}
            unused = {name for name in unused if not _is_observation(name)}
            if isinstance(bounds, tuple | list):
                unused -= {bound for bound in bounds if isinstance(bound, str)}
            if unused:
                warn(
                    f"Auto leaves out {listing(sorted(unused), 20)}, since it cannot tell a "
                    "forecast from an observation. List all the further variables that are known "
                    f"when a run is issued, as in Auto(predictors={[*names, min(unused)]}), or "
                    f"silence this with Auto(predictors={names})."
                )
        further: list[str] = []
        for name in names:
            has_members = name in data.ensembles and name not in data.others
            further += [f"mean({name})", f"std({name})"] if has_members else [name]
        if len(further) > MOST_PREDICTORS:
            raise ValueError(
                f"Auto takes at most {MOST_PREDICTORS} further predictors, but got {len(further)}. "
                "Name fewer in Auto(predictors=[...])."
            )
        return tuple(name for name in further if name not in _OWN_PREDICTORS)
