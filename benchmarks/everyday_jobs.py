"""Everyday jobs that any two versions can run. Only those with a method need more than 0.1.

A job is made by a function that prepares its inputs, and returns the call to time. The data are
simulated, but for the jobs that name a real file.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import xemos
from benchmarks.real_data import load
from xemos import Calendar, Clusters, Rolling, Seasons

JOBS = {}
WIND = "truncated_normal"


@functools.cache
def wind(stations=100, days=365, leads=5, members=(11, 40)):
    """With the members last and the cases in the order of their dimensions, as a file has them."""
    ds = xemos.tutorial.simulate_wind(stations, days, leads, members)
    return ds.map(lambda array: array.copy(data=np.ascontiguousarray(array)), keep_attrs=True)


def few_sites():
    return wind(20, 365, 2)


@functools.cache
def model():
    return wind().emos.fit(WIND, window=Rolling(60))


@functools.cache
def forecast():
    return wind().emos.predict(model()).isel(time=slice(70, None))


@functools.cache
def raw():
    return wind().sel(time=forecast().time).copy(deep=True)


@functools.cache
def mixture():
    law = forecast().isel(station=slice(20))
    shifts = xr.DataArray([-1.0, 0.0, 0.5, 2.0], dims="component")
    return xemos.parametric(
        WIND,
        location=law.location_parameter + shifts,
        scale=law.scale_parameter + 0 * shifts,
        weight=0 * shifts + 0.25,
        observation=law.observation,
    )


@functools.cache
def folder():
    return tempfile.TemporaryDirectory()


def saved(result, name):
    path = Path(folder().name) / name
    xemos.save(result, path, overwrite=True)
    return path


def add(name, call, *inputs):
    """The ``inputs`` are functions that make the call's arguments."""
    JOBS[name] = lambda: functools.partial(call, *(make() for make in inputs))


def fits(name, data, *arguments, **options):
    add(f"fit, {name}", lambda ds: ds.emos.fit(*arguments, **options), data)


def calibrates(name, *arguments, **options):
    add(
        " ".join(["calibrate", name, *arguments, *map(repr, options.values())]),
        lambda ds: ds.emos.calibrate(*arguments, **options),
        lambda: load(name),
    )


def regime_weights():
    time = few_sites().time
    shares = np.random.default_rng(0).dirichlet([0.5] * 3, time.size)
    return xr.DataArray(shares, {"time": time, "regime": ["a", "b", "c"]})


fits("all days", wind, WIND)
fits("Rolling(60)", wind, WIND, window=Rolling(60))
fits("Rolling(60), regional", wind, WIND, window=Rolling(60), pool="regional")
fits("Rolling(60), clusters", lambda: wind(300, 100, 1), WIND, window=Rolling(60), pool=Clusters(9))
fits("Rolling(60), shrunk", few_sites, WIND, window=Rolling(60), shrink="auto")
fits("Rolling(60), likelihood", wind, WIND, window=Rolling(60), loss="log")
fits("Rolling(60), standard errors", few_sites, WIND, window=Rolling(60), standard_errors=True)
fits("Rolling(60), last day", wind, WIND, window=Rolling(60), at="2024-12-30")
fits("Calendar(31)", few_sites, WIND, window=Calendar(31))
fits("Seasons", wind, WIND, window=Seasons("DJF", "MAM", "JJA", "SON"))
if hasattr(xemos, "Auto"):
    add(
        "calibrate, Auto, the README's example",
        lambda ds: ds.emos.calibrate(method="auto"),
        lambda: xemos.tutorial.simulate_wind(stations=10, days=120, leads=3),
    )
    for method in ("samos", "trees"):
        for sites in (20, 100):
            data = functools.partial(wind, sites, 200, 2)
            fits(f"{method}, {sites} sites", data, method=method, pool="regional")
for family in ("normal", "logistic", "truncated_logistic", "lognormal"):
    fits(family, few_sites, family, window=Rolling(60))
fits("truncated_gev", lambda: wind(2, 200, 1), "truncated_gev", window=Rolling(60))
add("fit, regimes", lambda ds, p: ds.emos.fit(WIND, regimes=p), few_sites, regime_weights)

add("predict", lambda ds, fit: ds.emos.predict(fit), wind, model)
add("predict, one run", lambda ds, fit: ds.isel(time=[-1]).emos.predict(fit), wind, model)
add("predict, one fit", lambda ds, fit: ds.emos.predict(fit), wind, lambda: wind().emos.fit(WIND))
add("calibrate", lambda ds: ds.emos.calibrate(WIND, window=Rolling(60)), wind)
add(
    "calibrate and score, lazily",
    lambda ds: ds.emos.calibrate(WIND, window=Rolling(60)).verify.crps().compute(scheduler="sync"),
    lambda: wind().chunk(station=25),
)
calibrates("wind_gefs_fallingcreek", window=Rolling(60))
calibrates("solar_gefs_fallingcreek", window=Rolling(31))
calibrates("t2m_ecmwf_germany", window=Rolling(60))
calibrates("precip_ecmwf_frankfurt", window=Rolling(60))
calibrates("precip_ecmwf_frankfurt", window=Rolling(365))
calibrates("precip3d_gefs_innsbruck", "censored_gev")

for kind, data in {"law": forecast, "members": raw, "mixture": mixture}.items():
    add(f"{kind}: quantile", lambda ds: ds.emos.quantile([0.1, 0.5, 0.9]), data)
    add(f"{kind}: exceedance", lambda ds: ds.emos.exceedance([5.0, 10.0]), data)
    add(f"{kind}: mean", lambda ds: ds.emos.mean(), data)
    add(f"{kind}: std", lambda ds: ds.emos.std(), data)
    for score in ("crps", "mae", "rmse", "bias", "spread_skill"):
        add(f"{kind}: {score}", lambda ds, score=score: getattr(ds.verify, score)(), data)
    for score in ("coverage", "interval_score"):
        add(f"{kind}: {score}", lambda ds, score=score: getattr(ds.verify, score)(0.9), data)
    for score in ("brier_score", "threshold_weighted_crps", "reliability"):
        add(f"{kind}: {score}", lambda ds, score=score: getattr(ds.verify, score)(6.0), data)
    add(f"{kind}: quantile_score", lambda ds: ds.verify.quantile_score([0.1, 0.9]), data)
    add(f"{kind}: pit_histogram", lambda ds: ds.verify.pit_histogram(seed=0), data)
add("law: log_score", lambda ds: ds.verify.log_score(), forecast)
add("law: moment_test", lambda ds: ds.verify.moment_test(seed=0), forecast)
add("law: sample", lambda ds: ds.emos.sample(11, "random", seed=0), forecast)
add("members: rank_histogram", lambda ds: ds.verify.rank_histogram(), raw)
add("members: energy_score", lambda ds: ds.verify.energy_score("lead"), raw)
add("members: variogram_score", lambda ds: ds.verify.variogram_score("lead"), raw)
add("members: subsample", lambda ds: ds.emos.subsample({"high": 5, "low": 9}, seed=0), raw)

add("skill", lambda ds, other: ds.verify.skill(other), forecast, raw)
add("skill, interval", lambda ds, other: ds.verify.skill(other, confidence=0.95), forecast, raw)
add(
    "skill by station, interval",
    lambda ds, other: ds.verify.skill(other, dim="time", confidence=0.95, seed=0),
    forecast,
    raw,
)
add(
    "skill by station, blocks of 7",
    lambda ds, other: ds.verify.skill(other, dim="time", confidence=0.95, block_length=7, seed=0),
    forecast,
    raw,
)
add("diebold_mariano", lambda ds, other: ds.verify.diebold_mariano(other), forecast, raw)
add("compare", lambda ds, other: xemos.compare({"raw": other, "emos": ds}), forecast, raw)
add("ecc", lambda ds, other: ds.emos.ecc(other, seed=0), forecast, raw)
add(
    "schaake",
    lambda ds, past: ds.isel(time=slice(-30, None)).emos.schaake(past, 11, seed=0),
    forecast,
    lambda: wind().observation.isel(lead=0, drop=True),
)
add("climatology", lambda ds: ds.emos.climatology(Rolling(30)), few_sites)
add(
    "parametric",
    lambda ds: xemos.parametric(
        WIND, location=ds.location_parameter, scale=ds.scale_parameter, observation=ds.observation
    ),
    forecast,
)
add(
    "with_observations",
    lambda ds, observed: ds.emos.with_observations(observed),
    lambda: wind().drop_vars("observation"),
    lambda: wind().observation.isel(lead=0, drop=True),
)
add(
    "combine",
    lambda ds: xemos.combine({"a": ds.isel(member=slice(11)), "b": ds.isel(member=slice(11, 51))}),
    lambda: raw().drop_vars("group"),
)
add("save, NetCDF", lambda ds: saved(ds, "out.nc"), forecast)
add("save, CSV", lambda ds: saved(ds.isel(station=slice(20)), "out.csv"), forecast)
add("open, NetCDF", lambda path: xemos.open_dataset(path).load(), lambda: saved(wind(), "in.nc"))
add("open, CSV", xemos.open_dataset, lambda: saved(wind(5, 100, 5), "in.csv"))
add("from_dataframe", xemos.from_dataframe, lambda: wind(5, 100, 5).to_dataframe().reset_index())
add("regimes.fit", xemos.regimes.fit, lambda: load("slp_ncep_natlantic").slp)
