"""Units, wind speeds, and values that cannot be true."""

import re

import numpy as np
import pytest
import xarray as xr

import xemos
from xemos import XemosWarning
from xemos.inputs.converting import convert_array
from xemos.inputs.quantities import Quantity
from xemos.inputs.screening import watched_for_a_bound


def array(values, units, **attrs):
    return xr.DataArray(values, dims=["member"] * np.ndim(values), attrs={"units": units, **attrs})


@pytest.mark.parametrize(
    ("value", "old", "expected", "new"),
    [
        (300.0, "K", 26.85, "°C"),
        (212.0, "degF", 100, "degrees Celsius"),
        (1.0, "knots", 1852 / 3600, "m s**-1"),
        (36.0, "kph", 10, "m/s"),
        (0.002, "m", 2, "kg m**-2"),
        (0.002, "m of water equivalent", 2, "mm"),
        (1.0, "kg m-2 s-1", 86400, "mm/day"),
        (6.0, "mm/3h", 2, "mm h-1"),
        (1.0, "in", 25.4, "mm"),
        (7.0, "0.1 mm", 0.7, "mm"),
        (0.5, "(0 - 1)", 50, "%"),
        (4.0, "oktas", 50, "percent"),
        (1013.0, "mb", 101300, "Pa"),
        (1.0, "cfs", 0.3048**3, "m3 s-1"),
        (1.0, "kWh m-2", 3.6, "MJ/m²"),
    ],
)
def test_known_conversions(value, old, expected, new):
    result = convert_array(array(value, old), new)
    assert (result.item(), result.attrs["units"]) == (pytest.approx(expected), new)


@pytest.mark.parametrize(
    ("old", "new"),
    [("K", "m"), ("degree", "%"), ("mm^0.5", "mm"), ("(mm)**(1/1.6)", "mm"), ("m", "9**9**9**9")],
)
def test_unlike_units_are_refused(old, new):
    with pytest.raises(ValueError, match="Cannot convert"):
        convert_array(array(1.0, old), new)


def test_the_cure_for_unlike_units_works(wind, no_compute):
    mixed = wind.assign(observation=(wind.observation * 3.6).assign_attrs(units="km/h"))
    with pytest.raises(ValueError, match="Units differ") as caught:
        mixed.verify.crps()
    with no_compute():
        cured = eval(
            re.search(r"ds\.emos\.\w+\(.*?\)", str(caught.value))[0], {"ds": mixed.chunk()}
        )
    np.testing.assert_allclose(cured.verify.crps(), wind.verify.crps(), rtol=1e-6)
    assert cured.observation.dtype == wind.observation.dtype


def test_spreads_and_anomalies_are_not_shifted():
    ds = xr.Dataset({"forecast_mean": array(283.15, "K"), "forecast_std": array(2.0, "K")})
    result = ds.emos.convert_units("degF")
    np.testing.assert_allclose([result.forecast_mean, result.forecast_std], [50, 3.6])
    assert convert_array(array(2.0, "K", long_name="temperature anomaly"), "degC") == 2


def test_a_total_becomes_a_mean_rate_over_its_period():
    lead = ("step", [1, 3], {"units": "hours"})
    attrs = {"units": "J m**-2", "GRIB_stepType": "accum"}
    ds = xr.Dataset({"ssrd": ("step", [3.6e5, 3.6e5 + 7.2e5 * 2], attrs)}, {"step": lead})
    np.testing.assert_allclose(ds.emos.deaccumulate().emos.convert_units("W m-2").ssrd, [100, 200])
    np.testing.assert_allclose(ds.emos.convert_units("W m-2").emos.deaccumulate().ssrd, [100, 200])
    with pytest.raises(ValueError, match="period must be known"):
        convert_array(array(1.0, "mm"), "mm/h")


def test_units_are_never_guessed(wind):
    with pytest.raises(ValueError, match="'observation' has no units"):
        wind.assign(observation=wind.observation.drop_attrs()).emos.convert_units("km/h")
    with pytest.raises(ValueError, match="keeps its units"):
        wind.emos.fit().emos.convert_units("km/h")


def test_the_wind_speed_is_taken_member_by_member(no_compute):
    ds = xr.Dataset({"u10": array([3.0, -3], "m s**-1"), "v10": array([4.0, -4], "m/s"), "obs": 5})
    with no_compute():
        speed = ds.chunk().emos.wind_speed()
    assert speed.verify.crps() == 0
    both = ds.assign(u100=2 * ds.u10, v100=2 * ds.v10)
    with pytest.raises(ValueError, match=r"Several of \['u10', 'u100'\]"):
        both.emos.wind_speed()
    assert both.emos.wind_speed("u100", "v100").verify.crps() == 5
    with pytest.raises(ValueError, match="Units differ"):
        ds.assign(v10=ds.v10.assign_attrs(units="kt")).emos.wind_speed()


@pytest.mark.parametrize("chunks", [None, {"time": 7}])
@pytest.mark.parametrize(("name", "mark"), [("forecast", -9999), ("observation", 999.9)])
def test_marks_are_missing_values_in_any_dataset(wind, name, mark, chunks):
    marked, clean = wind.copy(deep=True), wind
    marked[name][3, 0, 0], clean[name][3, 0, 0] = mark, np.nan
    with pytest.warns(XemosWarning, match=f"'{name}' holds {mark}"):
        score = (marked if chunks is None else marked.chunk(chunks)).verify.crps().compute()
    np.testing.assert_allclose(score, clean.verify.crps())
    assert marked[name][3, 0, 0].max() == np.float32(mark)


def test_impossible_values_stay_but_are_reported():
    ds = xr.Dataset({"t2m": array([280.0, 282], "K"), "obs": 8.0})
    with pytest.warns(XemosWarning, match="'obs' holds values such as 8.*temperature in K"):
        assert ds.verify.crps() == 272.5
    ds["obs"].attrs["long_name"] = "anomaly"
    ds.verify.crps()
    xr.Dataset({"tp": array([-1e-7, 2], "mm"), "obs": 0.0}).verify.crps()


def test_values_that_are_never_negative_ask_for_a_family():
    random = np.random.default_rng(0)
    amounts = xr.Variable("time", np.maximum(random.normal(size=200), 0))
    with pytest.warns(XemosWarning, match="never negative.*censored_logistic"):
        watched_for_a_bound(amounts.chunk(), Quantity()).compute()
    for values in (amounts - 0.1, amounts + 280):
        watched_for_a_bound(values, Quantity())


def test_components_at_two_heights_must_be_named():
    ds = xr.Dataset({"u10": ("member", [3.0]), "v100": ("member", [4.0])})
    with pytest.raises(ValueError, match="different heights"):
        ds.emos.wind_speed()
    assert ds.emos.wind_speed(u="u10", v="v100")["wind_speed"] == 5


def test_data_in_other_units_than_a_model_are_told_only_the_conversion_that_works():
    ds = xemos.tutorial.simulate_wind(2, 40, 1, (2, 3))
    model, in_knots = ds.emos.fit(), ds.emos.convert_units("kt")
    with pytest.raises(ValueError, match=r"Use ds\.emos\.convert_units\('m s-1'\)\. If"):
        in_knots.emos.predict(model)
