"""The climatologies of the forecast and the observation, at sites with and without observations.

There are four smooth fields: the forecast's mean and log standard deviation, and by how much the
observation's differ from these. The differences come from pairs of forecast and observation, so
gaps in the record do not distort them, and with little data they shrink to zero.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xemos.inputs.times import DAY
from xemos.methods.base import Stored
from xemos.methods.cases import Floats
from xemos.methods.distributional.start import Guess
from xemos.methods.samos import bases
from xemos.methods.samos.pooled import Pooled
from xemos.methods.samos.smoothing import Field, Smoother, evaluate
from xemos.methods.sample import ENOUGH_SUPPORT, Sample
from xemos.methods.scaling import STATISTICS, scaling_of, standardise

FIELDS = ("forecast_mean", "forecast_log_size", "bias", "log_size_ratio")
"""A size is a mean absolute anomaly. A few heavy rains sway it less than a standard deviation."""
_BROAD = ("x", "y", "z", "height", *FIELDS[:2])
_FEATURES = (*_BROAD, *(f"bump:{k}" for k in range(bases.N_BUMPS)))
_BUMP_WEIGHT = 0.3
_LARGEST_ANOMALY = 10.0
_DAYS_FOR_A_RATIO = 30.0
"""A record of so many days is half believed about the ratio of the sizes."""
_LARGEST_LOG_RATIO = math.log(3)


@dataclass(frozen=True)
class Climatology:
    """The climatologies' settings. Their fit is a mapping of the arrays in `stored`."""

    harmonics: int | None
    """The most annual harmonics; None for climatologies that do not vary in time at all."""
    places: tuple[int | None, ...]
    """The numbers of the sample's terms that hold latitude, longitude and height."""
    relative: bool
    """Whether the bias is a multiple of the forecast's size, as suits amounts like rain."""
    safeguards: bool

    def stored(self) -> dict[str, Stored]:
        """The model's variables."""
        waves = bases.wave_labels(self.harmonics)
        fields: dict[str, Any] = {"climatology": FIELDS, "wave": waves}
        return {
            "site_climatology": Stored(
                "coefficients of the site's climatology", fields, by_site=True
            ),
            "site_observed": Stored("1 if the site had observations, else 0", by_site=True),
            "site_bias_variance": Stored("uncertainty of the site's bias", by_site=True),
            "climatology_regression": Stored(
                "regression of the climatology on the sites' features",
                fields | {"site_feature": ["constant", *_FEATURES]},
            ),
            "site_feature_scaling": Stored(
                "statistics of the sites' features",
                {"scaled_feature": _FEATURES, "scaling": STATISTICS},
            ),
            "wave_weight": Stored(
                "weights that make the waves orthonormal", {"plain_wave": waves, "wave": waves}
            ),
            "bump": Stored(
                "centre on the unit sphere and width of a bump",
                {"bump_number": bases.N_BUMPS, "bump_part": ["x", "y", "z", "width"]},
            ),
            "new_site_variance": Stored(
                "uncertainty at a new site", {"new_site_part": ["bias", "forecast_mean"]}
            ),
        }

    def fit(
        self, sample: Sample, n_sites: int, unobserved: Sample | None, pooled: Pooled
    ) -> dict[str, Any]:
        """The arrays in `stored`. ``unobserved`` has the cases of sites without observations."""
        both = sample if unobserved is None else _joined(sample, unobserved)
        observed = np.bincount(sample.site, minlength=n_sites) > 0
        places = self._places(both, n_sites)
        fitted = {
            "wave_weight": pooled(bases.orthonormaliser, sample, self.harmonics),
            "bump": pooled(bases.bump_centres, places[observed, :3]),
        }
        basis = bases.waves(both, self.harmonics) @ fitted["wave_weight"]
        everywhere, paired = (
            _smoother(part, basis[: len(part)], observed, pooled) for part in (both, sample)
        )

        def features_given(levels: Floats) -> Floats:
            values = _feature_values(places, levels, fitted["bump"])
            scaling = pooled(scaling_of, values[observed], np.ones(observed.sum()))
            fitted["site_feature_scaling"] = scaling
            return _features(values, scaling)

        features = features_given(np.full((n_sites, 2), np.nan))
        mean = everywhere.fit(both.mean, features, len(_BROAD) + 1, near_zero=False)
        anomaly = both.mean - everywhere.at_cases(mean.coefficients)
        # The floor keeps a site whose forecast never varies, as at night, from dividing by zero.
        errors = sample.observed - sample.mean
        least = 1e-3 * pooled(sample.average, abs(errors) + abs(anomaly[: len(sample)])) or 1.0
        floor = least + 0.1 * everywhere.site_means(abs(anomaly))[both.site]
        size = _log_size(everywhere, abs(anomaly) + floor, features, near_zero=False)
        sizes = np.exp(paired.at_cases(size.coefficients))

        features = features_given(np.column_stack([f.coefficients[:, 0] for f in (mean, size)]))
        unit = sizes if self.relative else 1.0
        bias = paired.fit(errors / unit, features, len(_BROAD) + 1, near_zero=True)
        departure = anomaly[: len(sample)] + errors - unit * paired.at_cases(bias.coefficients)
        relative_size = (abs(departure) + floor[: len(sample)]) / sizes
        ratio = _log_size(paired, relative_size, features, near_zero=True)
        if self.safeguards:
            support, days = pooled(lambda: (sample.support, sample.days))
            share = min(support / ENOUGH_SUPPORT, 1.0) ** 2
            bias = Field(*(share * part for part in bias))
            share /= 1 + (_DAYS_FOR_A_RATIO / days) ** 2
            ratio = Field(*(share * part for part in ratio))

        fields = (mean, size, bias, ratio)
        coefficients = np.stack([field.coefficients for field in fields], axis=1)
        coefficients[everywhere.days == 0] = np.nan
        by_site = {
            "site_climatology": coefficients,
            "site_observed": observed.astype(float),
            "site_bias_variance": bias.variance[:-1].sum(axis=1),
        }
        if pooled.is_local:
            return by_site
        # A new site lacks the forecast's climatology too, and the error of that moves its bias.
        guessed = np.column_stack([field.left_out[:, 0] for field in (mean, size)])
        values = _feature_values(places, guessed, fitted["bump"])
        moved = (_features(values, fitted["site_feature_scaling"]) - features) @ bias.regression
        new_bias = bias.variance[-1].sum() + np.mean(moved[observed] ** 2, axis=0).sum()
        return {
            **fitted,
            **by_site,
            "climatology_regression": np.stack([field.regression.T for field in fields]),
            "new_site_variance": np.array([new_bias, mean.variance[-1].sum()]),
        }

    def by_site(self, sample: Sample, fitted: Mapping[str, Any]) -> Floats:
        """The coefficients over (site, field, wave). A new site gets those of the regression."""
        coefficients = np.array(fitted["site_climatology"])
        new = np.isnan(coefficients[:, 0, 0])
        if new.any():
            places, levels = self._places(sample, new.size)[new], np.full((new.sum(), 2), np.nan)
            for _ in range(2):  # The forecast's climatology comes first, as a feature of the rest.
                values = _feature_values(places, levels, fitted["bump"])
                features = _features(values, fitted["site_feature_scaling"])
                coefficients[new] = np.einsum(
                    "sf,cwf->scw", features, fitted["climatology_regression"]
                )
                levels = coefficients[new, :2, 0]
        return coefficients

    def guess(self, sample: Sample, fitted: Mapping[str, Any], slope: float = 1.0) -> Guess:
        """The ensemble's standardised anomaly, put back on the observation's climatology.

        ``slope`` is that of the regression on the anomalies, once it is known.
        """
        basis = bases.waves(sample, self.harmonics) @ fitted["wave_weight"]
        coefficients = self.by_site(sample, fitted)
        mean, log_size, bias, log_ratio = (
            evaluate(coefficients[:, field], sample.site, basis) for field in range(len(FIELDS))
        )
        if self.safeguards:
            log_ratio = np.clip(log_ratio, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        size, ratio = np.exp(log_size), np.exp(log_ratio)
        anomaly, stretch = (sample.mean - mean) / size, ratio
        if self.safeguards:  # The part of an anomaly beyond all experience is not stretched.
            stretch = 1 + (ratio - 1) / np.maximum(abs(anomaly) / _LARGEST_ANOMALY, 1.0)
        unit = size if self.relative else 1.0
        is_new = np.isnan(fitted["site_climatology"][:, 0, 0])[sample.site]
        of_bias, of_mean = fitted["new_site_variance"]
        # An unknown position or height counts as the typical one, so its effect is in doubt too.
        unknown = np.isnan(self._places(sample, len(coefficients)))
        effects = fitted["climatology_regression"][
            FIELDS.index("bias"), 0, 1 : 1 + unknown.shape[1]
        ]
        of_new = (of_bias + unknown @ effects**2)[sample.site]
        doubt = unit**2 * np.where(is_new, of_new, fitted["site_bias_variance"][sample.site])
        return Guess(
            centre=mean + unit * bias + stretch * (sample.mean - mean),
            spread=stretch * sample.spread,
            size=ratio * size,
            predictors=anomaly[:, None],
            doubt=doubt + is_new * of_mean * (1 - slope * ratio) ** 2,
        )

    def _places(self, sample: Sample, n_sites: int) -> Floats:
        """Over (site, 4): the point on the unit sphere, and the height."""
        places = np.full((3, n_sites), np.nan)
        for row, term in zip(places, self.places, strict=True):
            if term is not None:
                np.fmax.at(row, sample.site, sample.terms[:, term])
        return np.column_stack([bases.on_sphere(*places[:2]), places[2]])


def _joined(first: Sample, second: Sample) -> Sample:
    arrays = {name: np.concatenate([a, getattr(second, name)]) for name, a in vars(first).items()}
    return dataclasses.replace(first, **arrays)


def _smoother(sample: Sample, basis: Floats, observed: Any, pooled: Pooled) -> Smoother:
    site_days = np.unique(sample.valid // DAY * observed.size + sample.site)
    days = np.bincount(site_days % observed.size, minlength=observed.size)
    if not sample.valid.any():  # Cases without dates count as a day each.
        days = np.bincount(sample.site, sample.weights, observed.size)
    return Smoother(sample.site, basis, sample.weights, days.astype(float), observed, pooled)


def _feature_values(places: Floats, levels: Floats, bumps: Floats) -> Floats:
    return np.column_stack([places, levels, bases.bump_heights(places[:, :3], bumps)])


def _features(values: Floats, scaling: Floats) -> Floats:
    standard = standardise(values, scaling, hold=True)[0]
    standard[:, len(_BROAD) :] *= _BUMP_WEIGHT
    return np.column_stack([np.ones(len(values)), standard])


def _log_size(smoother: Smoother, sizes: Floats, features: Floats, *, near_zero: bool) -> Field:
    """The field whose exponential is the mean of positive ``sizes``, by Fisher scoring."""
    log_size = np.log(smoother.site_means(sizes)[smoother.site])
    for _ in range(2 if len(smoother.waves) > 1 else 1):
        working = log_size + sizes * np.exp(-log_size) - 1
        field = smoother.fit(working, features, len(_BROAD) + 1, near_zero=near_zero)
        log_size = smoother.at_cases(field.coefficients)
    return field
