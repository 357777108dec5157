"""Auto's arguments, its use of history, and its parts against independent formulas."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats

import xemos
from tests.methods.auto.simulation import fit_at, gaussian
from xemos import XemosWarning
from xemos.fitting.settings import Settings
from xemos.methods.auto import Auto, leads, powers
from xemos.methods.auto.likelihood import Steps
from xemos.methods.auto.table import Table
from xemos.methods.distributional import matching
from xemos.methods.distributional.losses import Laws

SMALL = gaussian((12, 1, 2))


def further_of(ds, method="auto"):
    return Settings.of(fit_at(ds, 0, method)).estimator.further


def test_only_variables_that_must_be_forecasts_are_used_unasked():
    one = SMALL.observation.drop_attrs()
    ds = SMALL.assign(wind=SMALL.forecast.drop_attrs(), cloud_mean=one, cloud_std=one, gauge=one)
    with pytest.warns(XemosWarning, match=r"leaves out gauge.*\['cloud', 'wind', 'gauge'\]"):
        assert further_of(ds) == ("mean(cloud)", "std(cloud)", "mean(wind)", "std(wind)")
    assert further_of(ds, Auto(["gauge", "wind"])) == ("gauge", "mean(wind)", "std(wind)")
    assert further_of(ds, Auto([])) == ()


@pytest.mark.parametrize("name", ["gust_obs", "ObservedGust", "gust.OBS", "t2m measured"])
def test_what_is_called_an_observation_is_never_offered_as_a_predictor(name):
    one = SMALL.observation.drop_attrs()
    ds = SMALL.assign({name: one, "zenith": one}).emos.label(observation="observation")
    with pytest.warns(XemosWarning, match=r"leaves out zenith, .*predictors=\['zenith'\]"):
        assert further_of(ds) == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": "local"}, "decides by itself"),
        ({"distribution": "normal"}, "cannot be used"),
        ({"method": Auto(["observation"])}, "cannot predict itself"),
        ({"method": Auto([f"x{k}" for k in range(501)])}, "at most 500"),
    ],
)
def test_what_it_cannot_honour_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SMALL.emos.fit(**{"method": "auto"} | options)


def test_the_default_hindcast_never_looks_ahead_and_a_daily_job_repeats_it(tmp_path):
    ds = gaussian((260, 2, 1), drift=2)
    at, today = ds.time[-40:], ds.time.values[-20]
    model = ds.emos.fit(method="auto", at=at)
    hindcast = ds.emos.predict(model, at=at).drop_vars("observation")
    changed = ds.assign(observation=ds.observation.where(ds.time + ds.lead <= today, 40))
    moved = changed.emos.calibrate(method="auto", at=at).drop_vars("observation")
    xr.testing.assert_equal(moved.sel(time=slice(today)), hindcast.sel(time=slice(today)))
    assert not moved.equals(hindcast)

    xemos.save(model, tmp_path / "model.nc")
    recent = changed.sel(time=slice(today - np.timedelta64(165, "D"), today))
    with xemos.open_dataset(tmp_path / "model.nc") as saved:
        daily = recent.emos.predict(saved, at=today).drop_vars("observation").compute()
    xr.testing.assert_allclose(daily, hindcast.sel(time=[today]), rtol=1e-12)


def test_units_and_calendar_do_not_matter():
    ds = gaussian((70, 1, 2), bias=1).drop_attrs()
    other = (1e-6 * ds - 1e-3).convert_calendar("all_leap", use_cftime=True)
    # Under a moving window, the dates of the shared fits would follow each calendar's own days.
    options = {"method": "auto", "window": xemos.Seasons("JFM"), "train": slice("2020-02-29")}
    plain, scaled = (one.emos.calibrate(**options, at=one.time[60:]) for one in (ds, other))
    np.testing.assert_allclose(1e6 * scaled.scale_parameter, plain.scale_parameter, rtol=1e-3)
    np.testing.assert_allclose(
        1e6 * scaled.location_parameter + 1e3, plain.location_parameter, atol=1e-3
    )


@pytest.mark.parametrize("power", [0.45, 0.7])
@pytest.mark.parametrize(("mean", "std"), [(0.3, 1.0), (5.0, 2.0), (300.0, 1.0)])
def test_the_moments_of_a_power_are_those_of_a_generalised_gamma_law(mean, std, power):
    law = stats.gengamma((mean / std) ** 2, 1 / power, scale=(std**2 / mean) ** power)
    found = powers.moments(np.array(mean), np.array(std), power)
    np.testing.assert_allclose(found, [law.mean(), law.std()], rtol=1e-3)


@pytest.mark.parametrize(("location", "scale"), [(-1.0, 2.0), (0.5, 1.0), (9.0, 0.5)])
def test_a_censored_law_is_recovered_from_its_moments(location, scale):
    levels = (np.arange(100_000) + 0.5) / 100_000
    values = np.maximum(stats.norm.ppf(levels, location, scale), 0)
    for sign, bounds in [(1, (0, np.inf)), (-1, (-np.inf, 0))]:
        mean, std = matching.uncensored(sign * values.mean(), values.std(), *bounds)
        np.testing.assert_allclose([sign * mean, std], [location, scale], atol=0.025 * scale)


def test_the_steps_follow_the_gradient_of_the_censored_likelihood():
    law, ones = Laws(np.full(3, 0.6), np.full(3, -1.0), 0.0, np.ones(())), np.ones(3)
    known = {"observed": np.array([0.0, 0.4, 1.0]), "lower": 0 * ones, "upper": ones}
    table = Table(**dict.fromkeys(field.name for field in dataclasses.fields(Table)) | known)
    steps = Steps(table, is_censored=True, power=1.0, least_scale=0.0)

    def log_likelihood(shift, stretch):
        one = stats.logistic(0.6 + shift, np.exp(stretch - 1))
        return np.array([one.logcdf(0), one.logpdf(0.4), one.logsf(1)])

    by_location = (log_likelihood(1e-6, 0) - log_likelihood(-1e-6, 0)) / 2e-6
    by_scale = (log_likelihood(0, 1e-6) - log_likelihood(0, -1e-6)) / 2e-6
    # The location's weights lie halfway between the likelihood's and the CRPS's.
    gradient = np.multiply(*steps.location(law)) / np.sqrt(np.exp(-1))
    np.testing.assert_allclose(gradient, by_location, rtol=1e-6)
    np.testing.assert_allclose(np.multiply(*steps.scale(law)), by_scale, rtol=1e-6)


def test_smoothing_along_the_lead_is_a_gaussian_filter_that_passes_over_gaps():
    values = np.random.default_rng(0).normal(size=(2, 9, 3))
    values[0, 4, 1] = np.nan
    total, weight = (
        ndimage.gaussian_filter1d(part, 1.5, axis=1, mode="constant", truncate=9)
        for part in (np.nan_to_num(values), 1.0 - np.isnan(values))
    )
    order = np.array([3, 0, 8, 1, 2, 7, 4, 6, 5])
    found = leads.smoothed(values[:, order], order.astype(float), 1.5)
    np.testing.assert_allclose(found, np.nan_to_num(total / weight - values)[:, order], atol=1e-12)


def test_a_bound_is_not_said_to_be_left_out():
    ds = SMALL.assign(capacity=0 * SMALL.observation.drop_attrs() + 1e3)
    model = ds.emos.fit(method="auto", bounds=(None, "capacity"), at=ds.time[0])
    assert Settings.of(model).estimator.further == ()
