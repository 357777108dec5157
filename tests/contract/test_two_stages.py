"""The driver's promises, where a shared fit sees only a sample of the sites. All is simulated."""

import dataclasses
import functools
import os
import signal
import time
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xemos
from tests.cli.test_cluster import LOOPBACK
from tests.contract.test_every_method import assert_same, issued
from xemos import Expanding, Rolling, Status
from xemos.fitting import rereading
from xemos.methods import cases
from xemos.methods.auto import estimator as auto
from xemos.methods.base import Sampling
from xemos.methods.distributional import estimator as distributional

DATA = xemos.tutorial.simulate_wind(stations=20, days=64, leads=2, members=(2, 2))
DATA = DATA.assign_coords(station=[f"s{k:02}" for k in range(20)])
DATA["observation"] = DATA.observation.where(DATA.station != "s07")
LATE = DATA.time.values[-16:]
SMALL = Sampling(most_cases=500, least_sites=6, most_sites=8)
"""Early windows take eight sites. Late ones take six, and lose some of their runs."""
SETUPS = {
    "auto": {"method": "auto"},
    "auto, rolling": {"method": "auto", "window": Rolling(40, delay=1, every=5)},
    "trees": {"method": xemos.Trees(rounds=8), "window": Expanding(every=15)},
    "samos": {"method": "samos", "window": Rolling(50, every=15)},
    "boosting": {
        "method": xemos.Boosting(rounds=10),
        "window": Expanding(every=15),
        "pool": "regional",
    },
}
every_setup = pytest.mark.parametrize("name", SETUPS)


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(auto, "SAMPLING", dataclasses.replace(SMALL, renewal=auto.SAMPLING.renewal))
    monkeypatch.setattr(distributional, "_SAMPLING", SMALL)
    monkeypatch.setattr(rereading, "_SMALL_BYTES", 0)
    monkeypatch.setattr(cases, "_CASES_AT_ONCE", 1)


def calibrated(ds, name, at=LATE):
    return issued(ds.emos.calibrate(**SETUPS[name], at=at))


@functools.cache
def hindcast(name):
    return calibrated(DATA, name)


@every_setup
def test_a_sample_calibrates_every_site(name):
    scores = hindcast(name).assign(observation=DATA.observation).verify.crps(dim=["time", "lead"])
    raw = DATA.sel(time=LATE).verify.crps(dim=["time", "lead"])
    assert scores.count() == 19
    assert scores.mean() < 0.85 * raw.mean()


@pytest.mark.parametrize("name", ["auto", "trees"])
def test_the_model_counts_all_sites_but_learns_what_they_share_from_a_few(name):
    def fit(ds):
        return ds.emos.fit(**SETUPS[name], at=LATE[-1])

    def without(station):
        return DATA.assign(observation=DATA.observation.where(DATA.station != station))

    model = fit(DATA)
    known = DATA.observation.where(DATA.time + DATA.lead <= model.time.values[0])
    assert model.n_cases.item() == known.count()
    assert model.observation_max.item() == known.max()
    shared = "feature_statistics" if name == "auto" else "feature_scaling"
    matter = [not fit(without(s))[shared].equals(model[shared]) for s in DATA.station.values[::2]]
    assert 0 < sum(matter) <= SMALL.least_sites


@every_setup
@pytest.mark.parametrize(
    ("chunks", "scheduler"),
    [({"station": 3}, "threads"), ({"time": 25, "lead": 1, "station": 11}, "synchronous")],
    ids=str,
)
def test_chunks_order_and_scheduler_change_nothing(name, chunks, scheduler, no_compute):
    shuffled = DATA.isel(station=np.random.default_rng(0).permutation(20))
    with no_compute():
        forecast = shuffled.chunk(chunks).assign_coords(shuffled.coords)
        forecast = forecast.emos.calibrate(**SETUPS[name], at=LATE)
    assert max(forecast.chunksizes["station"]) == chunks["station"]
    assert_same(hindcast(name), issued(forecast).compute(scheduler=scheduler).sortby("station"))


@pytest.mark.parametrize("name", ["auto", "auto, rolling", "samos"])
def test_a_site_with_gaps_is_fitted_alone_as_among_others(name):
    ds = DATA.isel(station=slice(4, 12)).copy(deep=True)  # One of these is never observed.
    ds.observation[:, 1, 0] = ds.observation[:50, :, 1] = ds.observation[20:, :, 2] = np.nan
    alone = calibrated(ds.chunk(station=1).assign_coords(ds.coords), name).compute()
    assert_same(calibrated(ds, name), alone)
    assert_same(alone.isel(time=[1]), calibrated(ds.chunk(station=1), name, LATE[1]).compute())


def test_a_zero_that_is_left_out_is_flagged_wherever_it_is():
    ds = DATA.assign(observation=DATA.observation.clip(min=0.1).where(DATA.station != "s03", 0))
    model = ds.emos.fit("lognormal", loss="log", method="samos")
    assert (model.status == Status.ZERO_LEFT_OUT).all()


@pytest.mark.parametrize("name", ["auto", "trees"])
def test_too_few_cases_are_still_counted(name):
    expected = DATA.emos.fit(**SETUPS[name], at=LATE[-1]).n_cases.item()
    with pytest.warns(xemos.XemosWarning, match=f"more than {expected} complete"):
        DATA.emos.fit(**SETUPS[name], at=LATE[-1], min_cases=10**6)


def test_a_grid_gets_one_sample_however_it_is_laid_out():
    axes = {"latitude": 50 + np.arange(4) / 10, "longitude": 5 + np.arange(5) / 10}
    grid = DATA.drop_vars(["station", *axes]).coarsen(station=5)
    grid = grid.construct(station=list(axes), keep_attrs=True).assign_coords(axes)
    other = grid.isel(latitude=slice(None, None, -1)).transpose("longitude", ...)
    other = calibrated(other.chunk(latitude=3, longitude=2), "auto", LATE[-1])
    assert_same(calibrated(grid, "auto", LATE[-1]), other.compute().sortby("latitude"))


@every_setup
def test_a_daily_job_agrees_with_the_hindcast_whatever_comes_later(name):
    for today in LATE[[3, -2]]:
        is_known = DATA.time + DATA.lead <= today
        so_far = DATA.assign(observation=DATA.observation.where(is_known)).sel(time=slice(today))
        spoilt = DATA.assign(
            observation=DATA.observation.where(is_known, 30),
            forecast=DATA.forecast.where(DATA.time <= today, 2 * DATA.forecast),
        )
        expected = hindcast(name).sel(time=[today])
        assert_same(expected, calibrated(so_far, name, today))
        assert_same(expected, calibrated(spoilt, name).sel(time=[today]))


@every_setup
def test_stations_that_join_later_change_no_earlier_forecast(name):
    new = DATA.assign_coords(station=[f"n{k:02}" for k in range(20)])
    new["observation"] = (new.observation + 3).where(new.time >= LATE[5])
    both = calibrated(xr.concat([new, DATA], "station"), name).sel(station=DATA.station)
    assert_same(hindcast(name).sel(time=LATE[:6]), both.sel(time=LATE[:6]))


@pytest.mark.parametrize("name", ["trees", "samos", "boosting"])
def test_two_stages_give_what_one_does_where_the_sample_holds_all(name, monkeypatch):
    def fit(least_sites):
        monkeypatch.setattr(distributional, "_SAMPLING", Sampling(10**6, least_sites))
        return DATA.emos.fit(**SETUPS[name], at=LATE[-1], weights=DATA.time.dt.day % 3)

    xr.testing.assert_allclose(fit(2), fit(64), atol=1e-8)


def test_refits_share_their_trees_and_yet_each_learns():
    model = DATA.emos.fit(method="auto", at=DATA.time[32:])

    def n_distinct(name):
        return len({model[name].isel(time=k).values.tobytes() for k in range(model.sizes["time"])})

    assert model.sizes["time"] >= 8
    assert n_distinct("feature_statistics") <= model.sizes["time"] / 2
    assert n_distinct("shared_coefficient") == n_distinct("site_cases") == model.sizes["time"]


def test_each_chunk_is_read_twice_and_the_second_time_after_the_shared_fit():
    events, fit_window = [], auto.AutoEstimator.fit_window

    def read(block, block_id):
        events.append(block_id)
        return block

    def fit(self, sample):
        time.sleep(0.2)  # A thread with nothing to wait for would read on meanwhile.
        events.append("shared fit")
        return fit_window(self, sample)

    ds = DATA.chunk(station=2).assign_coords(DATA.coords)
    ds.forecast.data = ds.forecast.data.map_blocks(read, meta=ds.forecast.data._meta, name="read")
    with mock.patch.object(auto.AutoEstimator, "fit_window", fit):
        ds.emos.calibrate(method="auto", at=LATE[-1]).compute(scheduler="threads", num_workers=3)
    assert events.index("shared fit") == 10
    assert sorted(events[:10]) == sorted(events[11:])


@pytest.mark.parametrize("name", ["auto", "trees", "samos"])
def test_a_model_of_stations_forecasts_a_grid_chunk_by_chunk(name, no_compute):
    model = DATA.emos.fit(**SETUPS[name], at=LATE[-1])
    axes = {"latitude": np.linspace(48, 55, 4), "longitude": np.linspace(0, 20, 5)}
    grid = DATA.drop_vars(["station", *axes]).coarsen(station=5)
    grid = grid.construct(station=list(axes), keep_attrs=True).assign_coords(axes)
    lazy = grid.chunk(time=9, latitude=1).assign_coords(grid.coords)
    with no_compute():
        forecast = lazy.emos.predict(model, at=LATE[-2:])
    assert forecast.chunksizes["latitude"] == (1, 1, 1, 1)
    assert (forecast.status & Status.POOLED).all()
    assert forecast.location_parameter.notnull().all()
    assert_same(forecast.compute(), grid.emos.predict(model, at=LATE[-2:]))


def test_persisted_data_and_a_killed_worker_change_nothing(monkeypatch):
    monkeypatch.undo()  # Other processes would not know of the small sample.
    monkeypatch.setattr(rereading, "_SMALL_BYTES", 0)
    ds = xemos.tutorial.simulate_wind(auto.SAMPLING.most_sites + 76, 9, 1, (2, 2))
    options = {"method": "auto", "at": pd.Timestamp(ds.time.values[-1])}
    expected = ds.emos.calibrate(**options)
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as client:
        processes, lazy = client.run(os.getpid), ds.chunk(station=100).assign_coords(ds.coords)
        held = lazy.assign(observation=lazy.observation.persist())
        future, deadline = client.compute(held.emos.calibrate(**options)), time.monotonic() + 120

        def surveying():
            tasks = list(cluster.scheduler.tasks.values())
            return [w.address for t in tasks if "merge" in str(t.key) for w in t.who_has or ()]

        while not (holders := surveying()):
            assert not future.done()
            assert time.monotonic() < deadline
            time.sleep(0.002)
        os.kill(processes[holders[0]], signal.SIGKILL)
        assert_same(future.result(timeout=240), expected)
        assert holders[0] not in cluster.scheduler.workers
