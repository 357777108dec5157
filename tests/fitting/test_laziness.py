import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import xemos
from xemos import Calendar, Rolling, Seasons
from xemos.blocks import map_cases

SETUPS = [
    {},
    {"window": Rolling(30)},
    {"window": Rolling(30), "at": "2024-02-20", "pool": ["lead", "station"]},
    {"window": Calendar(31), "pool": "regional", "distribution": "censored_normal"},
    {"window": Seasons(), "scale": ["mean_difference", "harmonics(1)"], "loss": "log"},
]
DATA = xemos.tutorial.simulate_wind(stations=3, days=60, leads=2, members=(2, 3))


def pipeline(ds, options):
    model = ds.emos.fit(**options)
    forecast = ds.emos.predict(model)
    use = forecast.emos
    derived = [use.mean(), use.std(), use.median(), use.quantile([0.1, 0.9]), use.exceedance(4)]
    samples = [use.sample(3), use.sample(3, "random", seed=1)]
    scores = [forecast.verify.crps(dim=[]), ds.verify.crps(dim=[], fair=True), ds.emos.cdf([3, 4])]
    return [model, forecast, *derived, *samples, *scores]


@pytest.mark.parametrize("options", SETUPS)
def test_nothing_is_computed_until_asked(no_compute, options):
    ds = DATA.chunk(station=2, time=25, member=2).assign_coords(DATA.coords)
    with no_compute():
        results = pipeline(ds, options)
        repr(ds.emos)
    for result in results:
        variables = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
        assert all(variable.chunks is not None for variable in variables)


@settings(max_examples=15)
@given(
    st.fixed_dictionaries({dim: st.integers(max(1, n // 4), n) for dim, n in DATA.sizes.items()}),
    st.sampled_from(SETUPS),
)
def test_any_chunking_gives_the_same_bits(chunks, options):
    lazy = pipeline(DATA.chunk(chunks), options)
    for result, expected in zip(lazy, pipeline(DATA, options), strict=True):
        xr.testing.assert_identical(result.compute(), expected)


def test_chunks_of_one_along_member_and_time():
    ds, window = DATA.isel(time=slice(30)), Rolling(20)
    forecast = ds.chunk(member=1, time=1).emos.calibrate(window=window)
    assert forecast.location_parameter.chunks is not None
    xr.testing.assert_identical(forecast.compute(), ds.emos.calibrate(window=window))


def test_lazy_and_eager_parts_mix():
    expected = DATA.emos.calibrate(window=Rolling(30))
    model = DATA.emos.fit(window=Rolling(30))
    lazy_observation = DATA.assign(observation=DATA.observation.chunk(time=7))
    for forecast in (
        DATA.chunk(station=1).emos.predict(model),
        DATA.emos.predict(model.chunk(time=9, location_term=1)),
        lazy_observation.emos.calibrate(window=Rolling(30)),
    ):
        assert forecast.location_parameter.chunks is not None
        xr.testing.assert_identical(forecast.compute(), expected)


@settings(max_examples=15)
@given(st.permutations(list(DATA.forecast.dims)), st.sampled_from(SETUPS))
def test_the_order_of_dimensions_does_not_matter(order, options):
    for result, expected in zip(
        pipeline(DATA.transpose(*order), options), pipeline(DATA, options), strict=True
    ):
        xr.testing.assert_allclose(
            result.transpose(*expected.dims), expected.transpose(*expected.dims), rtol=1e-6
        )


def test_a_fit_for_one_day_reads_only_its_window():
    def refuse_old_runs(block):
        assert (block.time >= np.datetime64("2024-01-21")).all()
        return block

    ds = DATA.chunk(time=10)
    guarded = ds.map_blocks(refuse_old_runs, template=ds).assign_coords(DATA.coords)
    assert (guarded.emos.fit(window=Rolling(20), at="2024-02-29").compute().n_cases == 20).all()


def test_worker_processes_give_the_same_bits():
    expected = DATA.emos.calibrate(window=Rolling(30))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        forecast = DATA.chunk(station=1).emos.calibrate(window=Rolling(30)).compute()
    xr.testing.assert_identical(forecast, expected)


def test_a_task_gets_its_chunk_of_the_members_without_a_copy():
    values, seen = np.ones((4, 3)), []

    def total(chunk):
        seen.append(np.shares_memory(chunk, values))
        return chunk.sum(axis=-1)

    lazy = dask.array.from_delayed(dask.delayed(lambda: values)(), values.shape, values.dtype)
    result = map_cases(total, xr.Variable(("case", "member"), lazy), core=["member"])
    np.testing.assert_array_equal(result.compute(scheduler="synchronous"), [3.0] * 4)
    assert seen == [True]
