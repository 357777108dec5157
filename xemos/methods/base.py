"""What a method of calibration provides.

A `Method` is what the user passes to ``fit``. Given the other arguments and an outline of the data,
it settles every default and becomes an `Estimator`, which fits blocks of arrays and predicts from
them. The estimator's fields are the model's settings.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from xemos import numeric
from xemos.methods.cases import Block, Cases, Integers
from xemos.methods.request import Outline, Request
from xemos.numeric.status import STATUS_DTYPE, Status

Arrays = dict[str, Any]
NOT_SAVED: Mapping[str, Any] = {"saved": False}
"""The metadata of an estimator's field that only fitting needs. It must have a default."""


@dataclass(frozen=True)
class Stored:
    """One variable of a model. Each fit gives an array over ([lead,] [site,] *dims)."""

    long_name: str
    dims: Mapping[str, int | Sequence[str]] = field(default_factory=dict)
    """Its own dimensions, each with a length or with labels."""
    dtype: Any = np.float64
    by_lead: bool = False
    by_site: bool = False
    """When predicting, a lead or a site that the model does not know gets NaN."""
    has_units: bool = False
    """Whether it is in the observation's units."""
    predicts: bool = True
    """False for a diagnostic, which `Estimator.predict` does not get."""
    adds_up: bool = False
    """Whether `Estimator.fit_local` gives it by site, and the model holds the total."""

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of its own dimensions."""
        return {dim: n if isinstance(n, int) else len(n) for dim, n in self.dims.items()}

    @property
    def labels(self) -> dict[str, Sequence[str]]:
        """The labels of those of its own dimensions that have some."""
        return {dim: labels for dim, labels in self.dims.items() if not isinstance(labels, int)}


def blank(shape: Sequence[int], dtype: Any) -> Any:
    """What a model's variable holds where there is no fit: NaN, or zero for integers."""
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)


def diagnostics(loss: str = "crps", **layout: Any) -> dict[str, Stored]:
    """The variables that every model has. ``layout`` holds further arguments of `Stored`."""
    return {
        "n_cases": Stored("number of training cases", dtype=np.int32, predicts=False, **layout),
        "loss": Stored(
            "mean loss over the training cases", has_units=loss == "crps", predicts=False, **layout
        ),
        "status": Stored("status of the fit", dtype=STATUS_DTYPE, **layout),
    }


@dataclass(frozen=True)
class Parameters:
    """`Estimator.predict` returns "location", "scale" and the family's "shape" or "shift"."""

    chosen: tuple[str, ...] = ()
    """Those of "lower_bound", "upper_bound" and "transform_power" that it returns by case too.

    These bounds are in the original units, and replace the user's.
    """
    n_components: int = 0
    """For a mixture: the length of a last axis, along which it also returns "weight"."""


@dataclass(frozen=True)
class Quantiles:
    """`Estimator.predict` returns "quantiles", with these levels along a last axis."""

    levels: tuple[float, ...]


@dataclass(frozen=True)
class Members:
    """`Estimator.predict` returns "members", in the order of those that it was given."""


@dataclass(frozen=True)
class Sampling:
    """The size of the sample for a shared fit, and how long that fit serves."""

    most_cases: int
    least_sites: int = 64
    """Fewer would say too little of how sites differ. A long record then loses runs instead."""
    most_sites: int = 1024
    renewal: float = 0.0
    """If positive, the shared fit is renewed at intervals of up to this share of the record's age.

    Otherwise each window has its own.
    """

    def sites_for(self, cases_per_site: Integers) -> Integers:
        """How many sites to take. It is a power of two, so that most windows take the same ones."""
        room = np.maximum(self.most_cases // np.maximum(cases_per_site, 1), 1)
        return np.clip(2 ** np.log2(room).astype(np.int64), self.least_sites, self.most_sites)


@dataclass(frozen=True, kw_only=True)
class Estimator(abc.ABC):
    """A method with nothing left open.

    Subclasses add fields of plain data: numbers, strings, None, tuples and dicts. They are saved
    beside the driver's settings, whose names (see `xemos.fitting.settings.Settings`) are taken.
    Models with equal fields can be joined, so no field should depend on the length of the data.
    """

    distribution: str | None
    min_cases: int
    transform: float | None = None
    safeguards: bool = False
    groups: tuple[str, ...] = ()
    """The groups that have a term each. The driver fills them in, if "group_means" is used."""
    progress: bool | None = field(default=None, metadata=NOT_SAVED)
    """Whether a fit of several tasks in memory shows a bar. None: if that goes to a terminal."""

    needs_members: ClassVar[bool] = False
    needs_clock: ClassVar[bool] = False
    predicts_by_window: ClassVar[bool] = True
    """Whether `predict` gets one fit at a time, and its cases over (time, lead, site).

    If not, it gets cases of any shape, with the fitted arrays broadcast to one fit for each case.
    That is much faster where fits are many and small.
    """
    sorts_sites: ClassVar[bool] = True
    """Whether pooled sites come in the order of their labels, so that the user's cannot matter."""
    windows_per_task: ClassVar[int | None] = None
    """How many windows, or shared fits, one dask task fits. By default all."""
    early_refits: ClassVar[float] = 0.0
    """If positive, ``every`` is at most this share of the record's age."""
    pools_hours: ClassVar[bool] = False
    """Whether a window that moves with time holds the runs of every hour of the day."""
    separable_dims: ClassVar[tuple[str, ...]] = ()
    """Own dimensions along which the user may keep a part of the model. The rest is then NaN."""

    @property
    @abc.abstractmethod
    def predictors(self) -> Sequence[str]:
        """The names of the predictors whose terms the cases must have."""

    @abc.abstractmethod
    def stored(self) -> dict[str, Stored]:
        """The model's variables, `diagnostics` among them."""

    @abc.abstractmethod
    def predict(self, cases: Cases, fitted: Mapping[str, Any]) -> Arrays:
        """What `issues` names, and optionally a "status" with further flags.

        The driver adds the flags of the cases, and of the fit unless its status has dimensions of
        its own. By window, it leaves out a fit with too few cases. A forecast may be NaN.
        """

    @property
    def issues(self) -> Parameters | Quantiles | Members:
        """The kind of forecast."""
        return Parameters()

    @property
    def pools_sites(self) -> bool:
        """Whether all sites are fitted together, whatever ``pool`` names."""
        return False

    @property
    def pools_leads(self) -> bool:
        """Whether all leads are fitted together, whatever ``pool`` names."""
        return False

    @property
    def sampling(self) -> Sampling | None:
        """If not None, the driver may fit in two stages: `fit_window`, and then `fit_local`."""
        return None

    @property
    def optional_predictors(self) -> Sequence[str]:
        """The variables that the data to predict may lack. Their terms are then NaN."""
        return ()

    @property
    def place_terms(self) -> Mapping[str, str]:
        """Those of its predictors that hold the sites' "latitude", "longitude" and "height".

        The data to predict may have these under other names.
        """
        return {}

    @property
    def reach(self) -> int:
        """How far before a run its `History` must go, in microseconds, beyond lead and delay."""
        return 0

    @property
    def takes_bounds(self) -> bool:
        """Whether the cases get the user's bounds, or by default the range of the quantity."""
        return self.distribution is None or self.family.takes_bounds

    @property
    def family(self) -> Any:
        """The family of distributions that `distribution` names."""
        return numeric.families.family_named(str(self.distribution))

    def fit(self, block: Block) -> Arrays:
        """Every variable in `stored`, over (series, window, ...). By default by `fit_window`."""
        results = self.unfitted(block)
        for place, cases in block.windows():
            counted = self.counts(cases)
            n_cases = counted.sum() if cases.weights is None else cases.weights[counted].sum()
            enough = n_cases >= self.min_cases
            fitted = self.fit_window(cases) if enough else {"status": Status.TOO_FEW_CASES}
            fitted = {"n_cases": round(n_cases)} | fitted
            for name in results.keys() & fitted:
                results[name][place] = fitted[name]
            results["status"][place] |= np.bitwise_or.reduce(self.flags(cases), axis=None)
        return results

    def counts(self, cases: Cases) -> Any:
        """A mask of the cases that a fit can use."""
        return ~np.isnan(cases.observed)

    def flags(self, cases: Cases) -> Any:
        """What each case adds to the status of a fit whose window holds it."""
        return cases.flags

    def fit_window(self, cases: Cases) -> Arrays:
        """The variables of one fit. Those that are left out are NaN or zero, but for n_cases.

        If the estimator has a `sampling`, the cases may be a sample. Its variables by site are then
        ignored, and the result may hold further values for `fit_local`.
        """
        raise NotImplementedError(f"{type(self).__name__} must have fit or fit_window.")

    def refit_shared(self, shared: Mapping[str, Any], block: Block) -> Arrays:
        """Those variables of a shared fit that change cheaply for a later window.

        The block has one series at a sample of the sites. Its windows are the fit's, and that one.
        """
        return {}

    def fit_local(self, shared: Mapping[str, Any], block: Block) -> Iterable[Arrays]:
        """The variables that are by site, at some of the sites. None may depend on the others.

        The block has one series. Its first window is that of the shared fit, and a result is due
        for each of the rest. It must not depend on which other windows there are, beyond rounding.
        """
        raise NotImplementedError(f"{type(self).__name__} has variables by site, but no fit_local.")

    def unfitted(self, block: Block) -> Arrays:
        """Room for the results of a block."""
        n_leads, n_sites = block.cases.shape[2:]
        results = {}
        for name, stored in self.stored().items():
            shape = [block.n_series, block.n_windows]
            shape += [n_leads] * stored.by_lead + [n_sites] * stored.by_site
            results[name] = blank((*shape, *stored.sizes.values()), stored.dtype)
        return results

    def check(self, data: Outline, kept: Mapping[str, Sequence[str]]) -> None:  # noqa: B027
        """Before predicting, raise or warn about data that the model cannot serve in full.

        ``kept`` has the labels that the model still holds along each of `separable_dims`.
        """

    def advice_when_short(self) -> str:
        """What to do if no window has enough cases."""
        return 'Share cases with pool="regional" or a longer window, or lower min_cases.'

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        """A few plain sentences on what was learnt, such as the predictors that matter.

        Each array is over (fit, *dims), with the newest fit of every series, lead and site.
        """
        return []

    def to_record(self) -> dict[str, Any]:
        """The fields as JSON can hold them."""
        saved = [one.name for one in dataclasses.fields(self) if one.metadata.get("saved", True)]
        return {name: getattr(self, name) for name in saved}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `to_record`. A field that an older format lacks takes its default."""
        return cls(**{name: _with_tuples(value) for name, value in record.items()})


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


class Method(abc.ABC):
    """The ``method`` argument of ``fit``. Subclasses are frozen dataclasses of the user's choices.

    Each can be made without arguments, and is listed in `xemos.methods.table`.
    """

    estimator: ClassVar[type[Estimator]]
    arguments: ClassVar[frozenset[str]] = frozenset(
        {"distribution", "loss", "bounds", "weights", "transform"}
    )
    """The optional arguments of ``fit`` that it uses. The driver refuses the others.

    All methods take ``window``, ``pool``, ``min_cases``, ``at`` and ``safeguards``. A pool of
    `xemos.Clusters` needs "clusters" here.
    """
    default_window: ClassVar[Any] = None
    usually_pools_leads: ClassVar[bool] = False
    """Whether files are best read with their leads whole. It changes no result."""

    def pool_for(self, pool: Any, options: Mapping[str, Any]) -> Any:
        """The pool to use, where one of the method's own arguments overrules ``pool``."""
        return pool

    @abc.abstractmethod
    def configure(self, request: Request) -> Estimator:
        """Check the arguments, and settle every default."""
