"""The SAMOS method, and the estimator that the trees also start from."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from xemos.arguments import whole_number
from xemos.methods.base import Arrays, Estimator, Method, Stored, diagnostics
from xemos.methods.cases import Block, Cases
from xemos.methods.distributional.estimator import DistributionalEstimator, settings_for, strongest
from xemos.methods.distributional.losses import Laws
from xemos.methods.distributional.start import Guess, Start, slope_of
from xemos.methods.request import PLACES, Outline, Request
from xemos.methods.samos.bases import wave_labels
from xemos.methods.samos.climatology import Climatology
from xemos.methods.samos.pooled import Pooled
from xemos.methods.sample import Sample, checked_names
from xemos.numeric.status import Status, flag
from xemos.warning import warn

MOST_HARMONICS = 12
_DEFAULT_HARMONICS = 2
_POOLED = "pooled steps"
"""Where a shared fit keeps them for the local ones. A model does not hold them."""


@dataclass(frozen=True, kw_only=True)
class SAMOSEstimator(DistributionalEstimator):
    """Smooth climatologies, and the start's regression on the anomalies from them."""

    harmonics: int | None
    places: tuple[str | None, ...]
    """The terms that hold the sites' latitude, longitude and height, where they are known."""
    linear_terms: tuple[str, ...] = ()
    """The terms that join the anomaly in the location."""
    all_sites: bool

    @property
    def pools_sites(self) -> bool:
        return self.all_sites

    @property
    def place_terms(self) -> Mapping[str, str]:
        return {place: term for place, term in zip(PLACES, self.places, strict=True) if term}

    @property
    def optional_predictors(self) -> Sequence[str]:
        return tuple(self.place_terms.values())

    def check(self, data: Outline, kept: Mapping[str, Sequence[str]]) -> None:
        for place, term in self.place_terms.items():
            if place not in data.places:
                warn(
                    f"The model learnt from the sites' {place}, which these data lack. Forecasts "
                    f"that depend on it, as at new sites, are the poorer. Add it as {term!r}."
                )

    @property
    def climatology(self) -> Climatology:
        """The climatologies' settings."""
        places = tuple(None if term is None else self.terms.index(term) for term in self.places)
        return Climatology(self.harmonics, places, self.family.nonnegative, self.safeguards)

    def stored(self) -> dict[str, Stored]:
        return self.climatology.stored() | Start.stored(self.linear_terms) | diagnostics(self.loss)

    def fit_sample(self, sample: Sample, cases: Cases) -> Arrays:
        pooled = Pooled()
        unobserved = self._unobserved(sample, cases, pooled)
        fitted = self.fit_anomalies(sample, cases.shape[-1], unobserved, pooled)
        return fitted | {_POOLED: pooled.results}

    def fit_local(self, shared: Mapping[str, Any], block: Block) -> Iterator[Arrays]:
        for window in range(1, block.n_windows):
            cases, pooled = block.window(0, window), Pooled(shared[_POOLED])
            sample = self.sample_of(cases).take(self.counts(cases).ravel())
            unobserved = self._unobserved(sample, cases, pooled)
            yield self.climatology.fit(sample, cases.shape[-1], unobserved, pooled)

    def fit_anomalies(
        self,
        sample: Sample,
        n_sites: int,
        unobserved: Sample | None = None,
        pooled: Pooled | None = None,
    ) -> Arrays:
        """The climatologies and the regression."""
        fitted = self.climatology.fit(sample, n_sites, unobserved, pooled or Pooled())
        return fitted | self.start.fit(sample, self._guess(sample, fitted, 1.0), sample.days)

    def _unobserved(self, sample: Sample, cases: Cases, pooled: Pooled) -> Sample | None:
        """The forecasts at the sites without observations, at the times that others have some."""
        every, times = self.sample_of(cases), pooled(np.unique, sample.valid)
        lacks = np.bincount(sample.site, minlength=cases.shape[-1])[every.site] == 0
        others = every.take(lacks & every.has_forecast & np.isin(every.valid, times))
        return dataclasses.replace(others, weights=np.ones(len(others)))

    def laws(self, sample: Sample, fitted: Mapping[str, Any]) -> tuple[Laws, Any]:
        guess = self._guess(sample, fitted, float(slope_of(fitted)))
        laws, status = self.start.predict(sample, guess, fitted)
        return laws, status | flag(fitted["site_observed"][sample.site] != 1, Status.POOLED)

    def describe(self, fitted: Mapping[str, Any]) -> list[str]:
        used = np.array(wave_labels(self.harmonics))[fitted["wave_weight"].any(axis=(0, 1))]
        cycles = {"day": "the hour of the day", "year": "the season"}
        follows = [words for cycle, words in cycles.items() if any(cycle in w for w in used)]
        lines = [
            f"The climatology follows {' and '.join(['the site', *follows])}.",
            f"The observed anomaly is {np.median(slope_of(fitted)):.2f} times the forecast's.",
        ]
        if self.linear_terms:
            own = fitted["start_coefficient"][:, 3 : 3 + len(self.linear_terms)].mean(axis=0)
            lines.append(
                "Added to it, in standard deviations of the error per standard deviation of each "
                f"predictor: {strongest(self.linear_terms, own, '+.2g')}."
            )
        if share := np.mean(fitted["site_observed"] == 0):
            lines.append(
                f"{share:.0%} of the sites had no observations, and borrow from the others."
            )
        return lines

    def _guess(self, sample: Sample, fitted: Mapping[str, Any], slope: float) -> Guess:
        guess = self.climatology.guess(sample, fitted, slope)
        further = sample.terms[:, [self.terms.index(term) for term in self.linear_terms]]
        return guess._replace(predictors=np.column_stack([guess.predictors, further]))


def site_settings(request: Request, predictors: Sequence[str]) -> dict[str, Any]:
    """The fields of a `SAMOSEstimator` that the pool and the sites' places decide."""
    shares = request.pool is None or not set(request.pooled).isdisjoint(request.data.sites)
    places = tuple(request.data.places.get(place) if shares else None for place in PLACES)
    return settings_for(request, [*predictors, *filter(None, places)]) | {
        "places": places,
        "all_sites": request.pool is None,
    }


@dataclass(frozen=True)
class SAMOS(Method):
    """Standardised anomaly model output statistics: one EMOS for all sites and seasons.

    Forecasts and observations are standardised by their own smooth climatologies, and one
    regression is fitted to the anomalies. By default it pools all sites, and fits each lead apart.

    A site without observations gets the climatology that its position, its height and the
    forecast's own climatology suggest. So does a site or grid point that is new at prediction.
    Their forecasts are wider, and have the status ``POOLED``.

    Parameters
    ----------
    predictors : list of str, optional
        Further predictors of the location. By default there are none.
    harmonics : int, optional
        The most annual harmonics in the climatologies, from 0 to 12; by default 2. The k-th is used
        only if the training data leave no gap in the year longer than a quarter of its period.

    See Also
    --------
    Trees : Also pools sites, and learns effects that are not linear.

    References
    ----------
    Dabernig, Mayr, Messner and Zeileis (2017).

    Examples
    --------
    >>> ds = xemos.tutorial.simulate_wind(stations=8, days=100, leads=1)
    >>> model = ds.isel(station=slice(7)).emos.fit(method=xemos.SAMOS())
    >>> forecast = ds.isel(time=-1, lead=0).emos.predict(model)
    >>> xemos.Status(forecast.status.sel(station=7).item())
    <Status.POOLED: 2048>
    """

    predictors: Sequence[str] | None = None
    _: KW_ONLY
    harmonics: int | None = None

    estimator: ClassVar[type[Estimator]] = SAMOSEstimator

    def __post_init__(self) -> None:
        vars(self).update(predictors=checked_names(self.predictors))
        if self.harmonics is not None:
            harmonics = whole_number(self.harmonics, "harmonics", least=0, most=MOST_HARMONICS)
            vars(self).update(harmonics=harmonics)

    def configure(self, request: Request) -> Estimator:
        if self.harmonics and not request.data.has_dates:
            raise ValueError(
                f"harmonics={self.harmonics} needs the season, but the Dataset's cases have no "
                "dates. Give the time dimension dates, or leave harmonics out."
            )
        harmonics = _DEFAULT_HARMONICS if self.harmonics is None else self.harmonics
        names = self.predictors or ()
        further = dict.fromkeys(label for name in names for label in request.terms([name]))
        return SAMOSEstimator(
            **site_settings(request, names),
            harmonics=harmonics if request.data.has_dates else None,
            linear_terms=tuple(label for label in further if label != "mean"),
        )
