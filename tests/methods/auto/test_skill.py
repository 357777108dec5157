"""Auto against simulations in which the best possible score is known."""

import numpy as np
import pytest
import xarray as xr

import xemos
from tests.methods.auto.simulation import (
    RAIN,
    coverage,
    crps,
    dataset,
    fit_at,
    forecast_from,
    gaussian,
    transformed,
)
from xemos import Status, XemosWarning
from xemos.fitting.survey import site_ranks
from xemos.inputs.times import instants
from xemos.methods.auto import Auto, estimator
from xemos.methods.base import Sampling

PER_STD = 1 / np.sqrt(np.pi)
"""The CRPS of a calibrated normal forecast, for each unit of its standard deviation."""


def test_it_removes_the_biases_of_sites_and_leads_and_mends_the_spread():
    bias = np.add.outer([0, 1, 2], [-3, 0, 1, 4])
    forecast = forecast_from(gaussian((500, 3, 4), bias=bias, spread=0.3), 200)
    assert crps(forecast) < 1.04 * PER_STD
    assert 0.88 < coverage(forecast) < 0.92
    assert not forecast.status.any()
    assert forecast.distribution == "student_t"


def test_it_follows_a_drifting_bias_and_stays_calibrated_when_observations_stop():
    ds = gaussian((600, 1, 22), drift=2, spread=0.3)
    model, later = fit_at(ds, 400), ds.time[450:]
    informed = ds.emos.predict(model, at=later)
    hidden = ds.assign(observation=ds.observation.where(ds.time < ds.time[380]))
    blind = hidden.emos.predict(model, at=later).assign(observation=informed.observation)
    assert crps(informed) < 1.35 * PER_STD
    assert crps(blind) < 1.15 * np.sqrt(5) * PER_STD
    assert 0.86 < coverage(informed) < 0.94
    assert 0.84 < coverage(blind) < 0.96
    with pytest.warns(XemosWarning, match="no observations"):
        without = ds.drop_vars("observation").emos.predict(model, at=later)
    np.testing.assert_allclose(without.scale_parameter, blind.scale_parameter)


def test_without_skill_it_tends_to_climatology():
    forecast = forecast_from(gaussian((400, 1, 4), skill=0), 200)
    assert crps(forecast) < 1.05 * np.sqrt(10) * PER_STD
    assert forecast.location_parameter.std() < 0.7


def test_with_little_history_it_stays_close_to_a_good_ensemble():
    ratios = []
    for seed, run in enumerate([0, 3, 8, 10, 14, 20, 28]):
        ds = gaussian((run + 150, 1, 1), seed)
        # By chance, one of these samples has a bias of 3.5 standard errors, which is evidence.
        ds.observation[:run] -= (ds.observation - ds.forecast.mean("member"))[:run].sum() / (
            run + 1
        )
        forecast = forecast_from(ds, run)
        assert (forecast.status == Status.REGULARISED).all()
        ratios.append(crps(forecast) / crps(ds.isel(time=slice(run, None))))
    assert np.mean(ratios) < 1.04
    assert max(ratios) < 1.2


def test_it_finds_what_further_predictors_say_and_flags_their_absence():
    ds = gaussian((900, 1, 2), spread=0.3)
    rng = np.random.default_rng(1)
    further = {
        f"x{k}": ds.observation.copy(data=rng.normal(size=(900, 1, 2))).drop_attrs()
        for k in range(20)
    }
    ds = ds.assign(further)
    ds.observation.values += 2 * ds.x3.values + 2 * (abs(ds.x7.values) > 1)
    model = fit_at(ds, 700, Auto(list(further)))
    assert crps(ds.emos.predict(model, at=ds.time[700:])) < 1.3 * PER_STD
    assert "location by: x3" in xemos.describe(model)
    lacking = ds.assign(x3=ds.x3.where(ds.station == "s000")).emos.predict(model, at=ds.time[-1])
    assert lacking.status.values.ravel().tolist() == [0, Status.TERM_DROPPED]
    assert lacking.location_parameter.notnull().all()


@pytest.mark.parametrize("mark", [np.nan, -999, 5000])
def test_without_a_predictor_that_it_relies_on_it_is_flagged_and_wider(mark):
    ds = gaussian((400, 1, 2))
    ds["x"] = ds.observation.drop_attrs().copy(
        data=np.random.default_rng(1).normal(size=(400, 1, 2))
    )
    ds.observation.values += 3 * ds.x.values
    ds.x[200:] = mark
    forecast = forecast_from(ds, 200, Auto(["x"]))
    assert (forecast.status == Status.TERM_DROPPED).all()
    assert 0.84 < coverage(forecast) < 0.97


def test_a_site_with_far_fewer_observations_than_the_others_is_flagged():
    ds = gaussian((60, 1, 3))
    ds.observation[:50, :, 0] = np.nan
    assert forecast_from(ds, 59).status.values.ravel().tolist() == [Status.POOLED, 0, 0]


def test_a_deterministic_forecast_gets_a_spread():
    ds = gaussian((400, 1, 3), bias=2, spread=0).isel(member=0)
    forecast = forecast_from(ds, 150)
    assert crps(forecast) < 1.08 * PER_STD
    assert 0.86 < coverage(forecast) < 0.94


def test_a_new_site_is_flagged_and_as_unsure_as_the_sites_differ():
    ds = gaussian((60, 1, 120), bias=np.random.default_rng(2).normal(0, 2, 120), spread=0.3)
    model = fit_at(ds.isel(station=slice(60)), 50)
    unknown = ds.assign(observation=ds.observation.where(ds.station < "s060"))
    forecast = unknown.emos.predict(model, at=ds.time[50:]).assign(observation=ds.observation)
    old, new = forecast.isel(station=slice(60)), forecast.isel(station=slice(60, None))
    assert not old.status.any()
    assert (new.status == Status.POOLED).all()
    assert crps(old) < 1.1 * PER_STD
    assert 0.82 < coverage(new) < 0.97


@pytest.mark.parametrize("attrs", [RAIN, None], ids=["named", "unnamed"])
def test_rain_gets_an_atom_at_zero_and_a_power(attrs):
    latent = gaussian((900, 1, 2), bias=1, spread=0.5)
    ds = transformed(latent, lambda x: (x - 1).clip(min=0) ** 2, attrs)
    forecast = forecast_from(ds, 500)
    best = xemos.parametric(
        "censored_normal",
        location=latent.forecast.mean("member").drop_attrs()[500:] - 2,
        scale=1.0,
        observation=ds.observation[500:],
    ).assign(transform_power=0.5)
    assert (forecast.lower_bound == 0).all()
    assert (forecast.transform_power <= 0.7).all()
    assert crps(forecast) < 1.05 * crps(best)
    assert 0.87 < coverage(forecast) < 0.93


@pytest.mark.parametrize("wet_days", [0, 12])
def test_a_dry_spell_does_not_silence_the_first_storm(wet_days):
    rng = np.random.default_rng(0)
    members = rng.exponential(0.05, (61, 1, 1, 12)) * (rng.random((61, 1, 1, 12)) < 0.2)
    members[-1] = rng.uniform(8, 12, 12)
    observed = np.zeros((61, 1, 1))
    observed[rng.choice(60, wet_days, replace=False)] = 0.1
    forecast = forecast_from(dataset(members, observed, RAIN), 60)
    assert 4 < forecast.emos.median() < 15
    assert forecast.status.all()


def test_each_farm_s_capacity_is_found():
    capacity = xr.DataArray([2.0, 30.0], dims="station")
    ds = transformed(
        gaussian((400, 1, 2), bias=1, spread=0.5), lambda x: capacity * (x / 6 + 0.5).clip(0, 1)
    )
    forecast = forecast_from(ds.transpose("time", ...), 250)
    assert (forecast.upper_bound == capacity).all()
    assert 0.85 < coverage(forecast) < 0.95


def test_a_mild_season_of_an_unnamed_variable_is_not_cut_at_zero():
    ds = transformed(gaussian((130, 1, 2)), lambda x: x + 15)
    assert (forecast_from(ds, 120).lower_bound == -np.inf).all()


def test_rivers_that_differ_a_thousandfold_are_each_calibrated():
    size = xr.DataArray([0.1, 10, 1000], dims="station")
    logarithms = gaussian((400, 2, 3), bias=[1.5, -1.5, 0], spread=0.4)
    ds = transformed(logarithms, lambda x: np.exp(x / 4) * size).assign_coords(
        time=np.datetime64("2020-01-01") + np.arange(400) * 7 // 2 * np.timedelta64(1, "D")
    )
    forecast = forecast_from(ds, 250)
    for station in ds.station.values:
        own, raw = forecast.sel(station=station), ds.sel(station=station, time=forecast.time)
        assert crps(own) < crps(raw)
        assert 0.84 < coverage(own) < 0.96


@pytest.mark.parametrize("name", ["observation", "forecast"])
def test_gross_errors_spoil_neither_the_fit_nor_the_history(name):
    clean = gaussian((260, 1, 3), bias=1, drift=1, attrs=None)
    is_sound = clean.observation.copy(data=np.random.default_rng(3).random((260, 1, 3)) > 0.02)
    ds = clean.assign({name: clean[name].where(is_sound, 500)})
    model = fit_at(ds, 180)
    forecast = ds.emos.predict(model, at=ds.time[180:]).assign(observation=clean.observation)
    assert model.gross_errors.item() == (~is_sound[:180]).sum()
    assert "left out for a gross error" in xemos.describe(model)
    is_flagged = forecast.status != 0
    assert (is_flagged == (~is_sound & (name == "forecast"))).all()
    scores = [
        one.verify.crps(dim=[]).where(~is_flagged) for one in (forecast, forecast_from(clean, 180))
    ]
    assert scores[0].mean() < 1.03 * scores[1].mean()


def test_one_fit_serves_the_runs_of_every_hour_and_knows_the_daily_cycle():
    latent = gaussian((240, 2, 2), spread=0.3)
    ds = dataset(latent.forecast.values, latent.observation.values, freq="6h", step=6)
    bias = ((ds.time + ds.lead).dt.hour == 12) * xr.DataArray([4, -2], dims="station")
    ds = ds.assign(forecast=ds.forecast + bias)
    model = ds.emos.fit(method="auto", at=ds.time[-4:])
    forecast = ds.emos.predict(model, at=ds.time[ds.time >= model.time[0]])
    assert model.sizes["time"] == 1
    assert not forecast.status.any()
    assert crps(forecast_from(ds, 160)) < 1.12 * PER_STD


def test_an_hour_that_training_lacks_is_flagged():
    latent = gaussian((120, 1, 1))
    ds = dataset(latent.forecast.values, latent.observation.values, freq="12h")
    forecast = ds.emos.predict(fit_at(ds.isel(time=slice(0, None, 2)), 50), at=ds.time[-2:])
    assert forecast.status.values.ravel().tolist() == [0, Status.POOLED]


def test_sites_whose_anomalies_differ_a_thousandfold_are_each_calibrated():
    size = xr.DataArray([0.01, 1, 300], dims="station")
    forecast = forecast_from(transformed(gaussian((400, 1, 3), bias=1), lambda x: x * size), 200)
    assert (forecast.verify.crps(dim=["time", "lead"]) < 1.15 * PER_STD * size).all()


def test_with_no_history_a_mostly_dry_ensemble_keeps_its_chance_of_rain():
    members = np.maximum(np.random.default_rng(0).normal(-1, 2, (1, 1, 1, 2000)), 0) ** 2
    forecast = forecast_from(dataset(members, np.zeros((1, 1, 1)), RAIN), 0)
    assert forecast.emos.median().item() == 0
    assert forecast.emos.quantile(0.9).item() == pytest.approx(np.quantile(members, 0.9), rel=0.25)


def test_noise_just_below_zero_does_not_hide_that_rain_is_never_negative():
    ds = transformed(gaussian((400, 1, 4), bias=1, spread=0.5), lambda x: (x - 1).clip(min=0) ** 2)
    noise = np.random.default_rng(0).choice([-0.03, 0, 0], (400, 1, 1))
    noisy = forecast_from(ds.assign(observation=ds.observation + noise), 250)
    assert (noisy.lower_bound == 0).all()
    assert crps(noisy) < 1.03 * crps(forecast_from(ds, 250))


def test_a_site_that_refutes_the_bound_of_the_sample_gets_the_raw_law(monkeypatch):
    ds = transformed(gaussian((100, 1, 12)), lambda x: x.clip(min=0))
    monkeypatch.setattr(estimator, "SAMPLING", Sampling(10**6, 4, 4, 0.5))
    last = site_ranks(ds.coords, {"station": 12}).values.argmax()
    ds.observation[..., last] -= 5
    forecast = forecast_from(ds, 99).squeeze()
    is_last = np.arange(12) == last
    assert (forecast.lower_bound == np.where(is_last, -np.inf, 0)).all()
    assert (forecast.status == is_last * Status.REGULARISED).all()


def test_floods_that_the_members_foresee_at_half_their_size_are_no_gross_errors():
    rng = np.random.default_rng(0)
    is_flood = rng.random((700, 1, 1)) < 0.08
    signal = np.where(is_flood, 400, 3) * rng.lognormal(0, 0.3, is_flood.shape)
    members = (signal * np.where(is_flood, 0.5, 1))[..., None] * rng.lognormal(0, 0.05, 12)
    attrs = {"units": "m3 s-1", "standard_name": "water_volume_transport_in_river_channel"}
    ds = dataset(members, signal * rng.lognormal(0, 0.05, signal.shape), attrs)
    assert fit_at(ds, 500).gross_errors.item() == 0
    assert crps(forecast_from(ds, 500)) < 0.5 * crps(ds.isel(time=slice(500, None)))


def test_a_new_farm_is_not_capped_at_the_capacity_of_the_others():
    capacity = xr.DataArray([10.0, 20, 30, 100], dims="station")
    ds = transformed(gaussian((200, 1, 4)), lambda x: capacity * (x / 6 + 0.5).clip(0, 1))
    ds = ds.transpose("time", "lead", ...)
    forecast = ds.emos.predict(fit_at(ds.isel(station=slice(3)), 190), at=ds.time[190:])
    assert (forecast.upper_bound == capacity.where(capacity < 100, np.inf)).all()


def test_a_farm_that_grows_loses_its_ceiling_at_the_next_refit():
    ds = transformed(gaussian((330, 1, 2)), lambda x: 10 * (x / 6 + 0.5).clip(0, 1))
    has_grown = (ds.time >= ds.time[295]) & (ds.station == "s001")
    forecast = (ds * (1 + has_grown)).emos.calibrate(method="auto", at=ds.time[-1])
    assert forecast.upper_bound.values.ravel()[0] == 10
    assert forecast.upper_bound.values.ravel()[1] >= 20


def test_a_predictor_that_only_the_trees_use_widens_the_forecast_when_it_goes():
    ds = gaussian((400, 1, 6))
    x = np.random.default_rng(1).normal(size=ds.observation.shape)
    ds["x"] = ds.observation.drop_attrs().copy(data=x)
    ds.observation.values += 6 * abs(x)
    ds.x[300:] = np.nan
    assert 0.82 < coverage(forecast_from(ds, 300, Auto(["x"]))) < 0.98


def test_observations_that_begin_after_the_shared_fit_renew_it():
    ds = gaussian((440, 1, 5), bias=5)
    late = ds.assign(observation=ds.observation.where(ds.time >= ds.time[375]))
    model = late.emos.fit(method="auto", at=ds.time[-1])
    shared_date = xemos.Expanding(every=30).renewal_times(
        instants(model.time), instants(ds.time)[0], estimator.SAMPLING.renewal, True
    )
    assert shared_date < instants(ds.time)[380]
    assert crps(late.emos.predict(model, at=ds.time[ds.time >= model.time[0]])) < 1.3 * PER_STD


def test_a_single_site_learns_between_shared_fits():
    ds = gaussian((440, 1, 1))
    ds.forecast[372:] += 4
    at = ds.time[-1]
    model = ds.emos.fit(method="auto", at=ds.time[[380, -1]])
    assert model.trees[0].equals(model.trees[1].assign_coords(time=model.time[0]))
    with pytest.warns(XemosWarning, match="no observations"):
        old, new = (
            ds.drop_vars("observation").emos.predict(model.isel(time=[k]), at=at) for k in (0, 1)
        )
    assert (old.location_parameter - new.location_parameter).item() > 0.1
