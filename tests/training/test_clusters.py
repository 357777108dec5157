import numpy as np
import pytest
import xarray as xr
from sklearn.cluster import KMeans

import xemos
from xemos import Clusters, Rolling, Status

CLIMATES = np.array([0, 1, 2, 1, 0, 2, 2, 0, 1])


@pytest.fixture
def climates():
    """Nine simulated stations in three climates, far apart."""
    ds = xemos.tutorial.simulate_wind(9, 70, 2, (2, 3))
    return ds.assign(observation=ds.observation + xr.DataArray(30.0 * CLIMATES, dims="station"))


@pytest.mark.parametrize("window", [None, Rolling(40), xemos.Seasons("JFM")])
def test_each_cluster_gets_the_regional_fit_of_its_sites(climates, window):
    model = climates.emos.fit(window=window, pool=Clusters(3))
    last = model.isel({dim: -1 for dim in model.dims if dim in ("time", "season")})
    np.testing.assert_array_equal(last.cluster, [CLIMATES] * 2)
    for climate in range(3):
        own = climates.isel(station=climate == CLIMATES)
        regional = own.emos.predict(own.emos.fit(window=window, pool="regional"))
        result = own.emos.predict(model)
        xr.testing.assert_allclose(
            result.isel(time=slice(40, None)), regional.isel(time=slice(40, None))
        )


def test_the_features_are_the_papers_quantiles():
    ds = xemos.tutorial.simulate_wind(60, 40, 1, (2, 3)).isel(lead=0).astype(float)
    ds.observation[::7, ::3] = np.nan
    parts = (ds.observation, ds.forecast.mean("member") - ds.observation)
    features = np.hstack([np.nanquantile(part, np.arange(1, 13) / 13, axis=0).T for part in parts])
    cluster = ds.emos.fit(pool=Clusters(5)).cluster.values
    centres = np.array([features[cluster == k].mean(0) for k in range(5)])
    np.testing.assert_array_equal(KMeans(5, init=centres, n_init=1).fit_predict(features), cluster)


def test_one_cluster_is_regional_and_one_each_is_local(climates):
    for n, pool in [(1, "regional"), (50, "local")]:
        result, expected = (
            climates.emos.predict(climates.emos.fit(pool=p)) for p in (Clusters(n), pool)
        )
        xr.testing.assert_allclose(result, expected)


def test_a_site_with_too_little_data_gets_the_regional_fit(climates):
    climates.observation[5:, :, 4] = np.nan
    model, regional = climates.emos.fit(pool=Clusters(3)), climates.emos.fit(pool="regional")
    assert (model.cluster[:, 4] == -1).all()
    assert model.status[0].values.tolist() == [0] * 4 + [Status.NOT_CLUSTERED] + [0] * 4
    np.testing.assert_array_equal(model.location_coefficient[:, 4], regional.location_coefficient)


def test_a_cluster_with_too_few_cases_joins_the_nearest(climates):
    climates.observation[:, :, 0] += 80  # Alone, and nearest to the third climate.
    cluster = climates.emos.fit(pool=Clusters(4), min_cases=100).cluster[0].values
    assert cluster.tolist() == [0, 1, 0, 1, 2, 0, 0, 2, 1]


def test_sites_that_are_all_alike_form_one_cluster(climates):
    model = (climates * 0).emos.fit(pool=Clusters(3))
    assert (model.cluster == 0).all()
    assert (model.status == Status.POINT_MASS).all()


def test_clusters_are_seeded_anew_in_each_window_and_lazy(no_compute):
    ds = xemos.tutorial.simulate_wind(30, 40, 2, (2, 3))
    options = {"window": Rolling(20), "pool": Clusters(6, seed=1)}
    model = ds.emos.fit(**options)
    with no_compute():
        lazy = ds.chunk(station=7, time=11, lead=1).assign_coords(ds.coords).emos.fit(**options)
    xr.testing.assert_identical(lazy.compute(), model)
    xr.testing.assert_allclose(
        ds.emos.fit(**options, at=ds.time[-2:]), model.isel(time=[-2, -1]), atol=1e-6
    )
    assert not np.array_equal(model.cluster[-1], model.cluster[-10])
    assert not model.cluster.equals(
        ds.emos.fit(window=Rolling(20), pool=Clusters(6, seed=2)).cluster
    )


def test_clusters_do_not_look_ahead():
    ds = xemos.tutorial.simulate_wind(20, 40, 1, (2, 3)).assign_coords(
        lead=[np.timedelta64(0, "h")]
    )
    changed = ds.assign(observation=ds.observation.where(ds.time < ds.time[30], 0))
    before, after = (d.emos.fit(window=Rolling(20), pool=Clusters(4)) for d in (ds, changed))
    xr.testing.assert_identical(before.isel(time=slice(31)), after.isel(time=slice(31)))


def test_a_grid_is_clustered_by_point(climates):
    position = {
        "lat": ("station", np.repeat([1.0, 2, 3], 3)),
        "lon": ("station", np.tile([1.0, 2, 3], 3)),
    }
    grid = climates.drop_vars(["latitude", "longitude"]).assign_coords(position)
    model = grid.set_index(station=["lat", "lon"]).unstack().emos.fit(pool=Clusters(3))
    np.testing.assert_array_equal(model.cluster.isel(lead=0), CLIMATES.reshape(3, 3))


def test_faults_are_named(wind):
    with pytest.raises(ValueError, match="number of clusters"):
        Clusters(0)
    with pytest.raises(ValueError, match="needs a dimension of sites"):
        wind.isel(station=0).emos.fit(pool=Clusters(2))


def pooling_scores(ds, **pools):
    """Every second date with a full window, at stations with 15 training cases or more."""
    options = {
        "location": ["mean"],
        "window": Rolling(25),
        "at": ds.time[ds.time >= ds.time[0] + np.timedelta64(27, "D")][::2],
    }
    enough = ds.emos.fit("normal", **options).n_cases >= 15
    forecasts = {
        name: ds.emos.calibrate("normal", **pool, **options).where(enough)
        for name, pool in pools.items()
    }
    return xemos.compare(forecasts, scores="crps")


def test_semi_local_and_local_beat_regional_on_real_temperatures(real):
    pools = {"regional": {"pool": "regional"}, "local": {}, "clusters": {"pool": Clusters(30)}}
    table = pooling_scores(real("t2m_uwme_pnw"), **pools)
    assert table.n_cases == 8265
    np.testing.assert_allclose(table.crps[:2], [1.893, 1.707], atol=5e-4)
    assert table.crps[2].item() == pytest.approx(1.669, abs=0.01)  # k-means has many minima.


@pytest.mark.filterwarnings("ignore:The observations for .station. 3 have stopped")
@pytest.mark.parametrize("is_rain", [False, True])
def test_a_daily_job_agrees_with_the_hindcast_whether_or_not_the_regional_fit_is_needed(is_rain):
    ds = xemos.tutorial.simulate_wind(24, 100, 1, (4, 5))
    ds.observation[40:75, :, 3] = np.nan
    options = {"window": Rolling(25), "pool": Clusters(6), "distribution": "truncated_normal"}
    if is_rain:
        ds = (ds - 5).clip(min=0)
        options["distribution"] = "censored_logistic"
    whole = ds.emos.fit(**options)
    flags = np.bitwise_or.reduce(whole.status.values[30:], axis=None)
    assert flags & Status.NOT_CLUSTERED
    assert bool(flags & Status.REGULARISED) == is_rain
    for day in (30, 52, 70, 99):
        daily, expected = ds.emos.fit(at=ds.time[day], **options), whole.isel(time=[day])
        xr.testing.assert_equal(daily[["cluster", "status"]], expected[["cluster", "status"]])
        xr.testing.assert_allclose(daily, expected, rtol=1e-5, atol=1e-5)


def test_cases_without_members_are_fitted_but_do_not_decide_the_clusters(climates):
    ds = climates.assign(control=climates.forecast.isel(member=0, drop=True).copy())
    ds["level"] = abs(ds.control)
    ds.forecast[::2] = np.nan
    model = ds.emos.fit(pool=Clusters(3), location=["control"], scale=["level"])
    np.testing.assert_array_equal(model.cluster, [CLIMATES] * 2)
    assert (model.n_cases == 3 * 70).all()
