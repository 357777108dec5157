"""`Expanding`, ``every=``, ``predict(at=)``, and windows that keep the hours of the day apart."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xemos
from xemos import Calendar, Expanding, Rolling, Seasons, Status, XemosWarning
from xemos.inputs.times import DAY, HOUR


@pytest.fixture
def twice_daily(wind):
    """The noon runs have another bias than the midnight ones."""
    ds = wind.assign_coords(time=pd.date_range("2024-01-01", periods=90, freq="12h"))
    return ds.assign(observation=ds.observation + 4 * (ds.time.dt.hour == 12))


@pytest.mark.parametrize("delay", [0, 3])
def test_an_expanding_window_is_a_fit_on_all_that_was_known(wind, delay):
    model = wind.emos.fit(window=Expanding(delay=delay)).isel(time=70)
    known = wind.time + wind.lead <= wind.time[70] - pd.Timedelta(days=delay)
    expected = wind.assign(observation=wind.observation.where(known)).emos.fit()
    np.testing.assert_array_equal(model.n_cases, expected.n_cases)
    np.testing.assert_allclose(model.loss, expected.loss, rtol=1e-8)


def test_an_expanding_model_never_expires_unless_told_to(wind):
    model = wind.emos.fit(window=Expanding(), at=wind.time[-1])
    later = wind.assign_coords(time=wind.time + pd.Timedelta(days=3000))
    assert later.emos.predict(model).location_parameter.notnull().all()
    with pytest.warns(XemosWarning, match="within max_age"):
        assert later.emos.predict(model, max_age=365).location_parameter.isnull().all()


@pytest.mark.parametrize("window", [Rolling(20, every=30), Expanding(every=7)], ids=repr)
def test_refits_fall_on_dates_that_the_calendar_fixes(twice_daily, window):
    model = twice_daily.emos.fit(window=window)
    assert ((model.time.to_index() - pd.Timestamp("1970")).days % window.every == 0).all()
    assert set(model.time.dt.hour.values) == {0, 12}
    daily = type(window)(**vars(window) | {"every": 1})
    expected = twice_daily.emos.fit(window=daily, at=model.time[-2:])
    np.testing.assert_allclose(model.loss[-2:], expected.loss, rtol=1e-8)
    # The fit is there for every run up to the next refit, even one beyond the window's length.
    later = twice_daily.assign_coords(time=twice_daily.time + pd.Timedelta(days=30))
    next_refit = model.time.values[-2] + pd.Timedelta(days=window.every)
    forecast = later.emos.predict(model).sel(time=later.time < next_refit)
    assert forecast.location_parameter.size
    assert forecast.location_parameter.notnull().all()


@given(st.integers(2, 60), st.integers(0, 500), st.sampled_from([0.1, 0.25]))
def test_a_young_record_is_refitted_sooner_and_every_run_finds_its_own_fit(every, first, share):
    runs = (first + np.arange(700)) * DAY + 6 * HOUR
    refits = Expanding(every=every).refit_times(runs, int(runs[0]), share)
    assert (refits <= runs).all()
    assert (runs - refits <= np.minimum((every - 1) * DAY, 2 * share * (runs - runs[0]))).all()
    dates = np.unique(refits)
    np.testing.assert_array_equal(dates[np.searchsorted(dates, runs, "right") - 1], refits)


def test_refit_dates_follow_the_datas_own_calendar(wind):
    dates = xr.date_range("2024-01-01", periods=90, calendar="360_day", use_cftime=True)
    forecast = wind.assign_coords(time=dates).emos.calibrate(window=Expanding(every=30))
    assert forecast.location_parameter.isel(time=slice(30, None)).notnull().all()
    assert forecast.location_parameter.isel(time=slice(30)).isnull().all()


def test_predicting_some_runs_reads_a_bounded_past(wind):
    model = wind.emos.fit(location=["mean", "recent_error(2)"], window=Rolling(30))
    expected = wind.emos.predict(model).isel(time=[80, 89])

    def refuse_old_runs(block):
        assert (block.time >= wind.time[50]).all()
        return block

    lazy = wind.chunk(time=10)
    guarded = lazy.map_blocks(refuse_old_runs, template=lazy).assign_coords(wind.coords)
    xr.testing.assert_allclose(
        guarded.emos.predict(model, at=wind.time[[80, 89]]).compute(), expected
    )
    alone = wind.isel(time=[80, 89]).emos.predict(model)
    assert not np.allclose(alone.location_parameter, expected.location_parameter)


@pytest.mark.parametrize("window", [None, Seasons("DJFM"), Expanding()], ids=repr)
def test_calibrate_fits_on_some_runs_and_forecasts_others(wind, window):
    forecast = wind.emos.calibrate(train=slice("2024-02-29"), at="2024-03-05", window=window)
    model = wind.sel(time=slice("2024-02-29")).emos.fit(window=window)
    expected = wind.sel(time=["2024-03-05"]).emos.predict(model)
    xr.testing.assert_allclose(forecast, expected, rtol=1e-6)


@pytest.mark.parametrize("window", [Calendar(61), Seasons()], ids=repr)
def test_each_hour_of_the_day_has_its_own_fit(twice_daily, window):
    model = twice_daily.emos.fit(window=window)
    assert model.run_hour.values.tolist() == [0, 12]
    noon = twice_daily.isel(time=slice(1, None, 2))
    own = noon.emos.fit(window=window)
    xr.testing.assert_allclose(
        twice_daily.emos.predict(model).sel(time=noon.time), noon.emos.predict(own), rtol=1e-6
    )
    lazy = twice_daily.chunk(time=20, station=2).emos.predict(model.chunk(run_hour=1))
    xr.testing.assert_identical(lazy.compute(), twice_daily.emos.predict(model))

    with pytest.warns(XemosWarning, match=r"model.drop_vars\('run_hour'\)"):
        midnight = twice_daily.emos.predict(own).isel(time=slice(0, None, 2))
    assert (midnight.status == Status.NO_COEFFICIENTS).all()
    assert twice_daily.emos.predict(own.drop_vars("run_hour")).location_parameter.notnull().all()


@pytest.mark.parametrize("options", [{"standard_errors": True}, {"shrink": "auto"}], ids=str)
def test_the_order_of_the_runs_is_not_taken_for_time(wind, options):
    shuffled = wind.isel(time=np.random.default_rng(0).permutation(90))
    xr.testing.assert_identical(shuffled.emos.fit(**options), wind.emos.fit(**options))


def test_regional_pooling_asks_for_sites_that_it_cannot_find(wind):
    ds = wind.drop_vars([name for name in wind.coords if wind[name].dims == ("station",)])
    ds = ds.rename(station="turbine").assign_coords(latitude=50.0, longitude=8.0)
    with pytest.raises(ValueError, match=r"label\(site='turbine'\)"):
        ds.emos.fit(pool="regional")
    assert (ds.emos.label(site="turbine").emos.fit(pool="regional").n_cases == 270).all()


@pytest.mark.parametrize("every", [0, 1.5, 10**9])
def test_every_is_a_whole_number_of_days_within_a_limit(every):
    with pytest.raises(ValueError, match="every, in days, must be an integer from 1 to 3660"):
        Expanding(every=every)


def test_a_model_refuses_totals_over_another_period(wind):
    def totals(period):
        attrs = {"units": "mm", "cell_methods": f"time: sum (interval: {period})"}
        return wind.assign({name: (wind[name].dims, wind[name].values, attrs) for name in wind})

    model = totals("24 hours").emos.fit("censored_normal")
    assert totals("1 day").emos.predict(model).location_parameter.notnull().all()
    with pytest.raises(ValueError, match="periods differ"):
        totals("6 hours").emos.predict(model)


def test_at_changes_no_forecast_of_a_training_period(wind):
    options = {"train": slice(None, "2024-03-10"), "window": Rolling(30)}
    at = wind.time[[50, 80]]
    expected = wind.emos.calibrate(**options).sel(time=at)
    assert expected.location_parameter.notnull().all()
    xr.testing.assert_allclose(wind.emos.calibrate(at=at, **options), expected, rtol=1e-6)


@pytest.mark.parametrize("options", [{"pool": ["lead"]}, {"shrink": 20}])
def test_runs_that_come_more_often_later_change_no_earlier_fit(options):
    """The prior counts how many leads share an observation, which the spacing of runs decides."""
    wind = xemos.tutorial.simulate_wind(1, 120, 6, (4, 5)).isel(station=0)
    rain = (wind - wind.observation.median()).clip(min=0)
    early = rain.isel(time=slice(0, 90, 3))
    both = xr.concat([early, rain.isel(time=slice(90, None))], "time")
    options |= {"distribution": "censored_logistic", "window": Rolling(30)}
    model = both.emos.fit(**options)
    assert (model.status[12:30] & Status.REGULARISED).any()
    xr.testing.assert_allclose(model.sel(time=early.time), early.emos.fit(**options), atol=1e-6)
    last = both.time[-1:]
    xr.testing.assert_allclose(model.sel(time=last), both.emos.fit(at=last, **options), atol=1e-6)


@given(st.integers(1, 200), st.integers(0, 500), st.sampled_from([None, 20, 365]))
def test_a_shared_fit_is_renewed_at_refits_and_is_never_very_old(every, first, days):
    runs = (first + np.arange(900)) * DAY + 6 * HOUR
    window = Expanding(every=every) if days is None else Rolling(days, every=every)
    refits = np.unique(window.refit_times(runs, int(runs[0]), 0.125, True))
    renewals = window.renewal_times(refits, int(runs[0]), 0.5, True)
    assert np.isin(renewals // DAY, refits // DAY).all()
    assert (np.diff(renewals) >= 0).all()
    oldest = max(min(8 * every, 120, (days or 999) / 2), every) * DAY
    assert (refits - renewals >= 0).all()
    assert (refits - renewals < oldest).all()
    assert (refits - renewals <= 0.5 * (refits - runs[0]) + DAY).all()
