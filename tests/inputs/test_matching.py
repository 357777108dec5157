import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xemos
from xemos import XemosWarning
from xemos.inputs.matching import match_cases, on_cases_of, on_common_labels, shared_cases


def along(values, **coords):
    return xr.DataArray(values, {n: ("station", v) for n, v in coords.items()}, "station")


def laid(source, target, **options):
    return on_cases_of(source, target, "the source", **options).values.tolist()


def test_an_identifier_wins_over_an_index_that_counts():
    old = along([1, 2, 3], station=[0, 1, 2], wmo_id=["03005", "03026", "03772"])
    assert laid(old, along([0, 0], station=[0, 1], wmo_id=[3026, 3772])) == [2, 3]
    assert laid(old, along([0, 0], station=[3772, 3005])) == [3, 1]


def test_an_incomplete_identifier_gives_way_to_positions_and_is_still_checked():
    place = {"lat": [50.0, 51, 52], "lon": [0.0, 1, 2]}
    source = along([1, 2, 3], station=[0, 1, 2], wmo_id=["None", "None", "7"], **place)
    target = source[::-1].assign_coords(station=[0, 1, 2])
    assert laid(source, target) == [3, 2, 1]
    with pytest.raises(ValueError, match=r"'wmo_id' is 8 in the data, but 7"):
        laid(source, target.assign_coords(wmo_id=("station", ["8", "None", "None"])))


def test_a_named_station_may_be_near_itself_but_not_far():
    source = along([1, 2], station=["a", "b"], lat=[50.0, 51], lon=[0.0, 0])
    assert laid(source, source.assign_coords(lat=source.lat + 0.2)) == [1, 2]
    moved = source.assign_coords(lat=source.lat + np.array([0, 1]))
    with pytest.raises(ValueError, match=r"111.2 km at station b.*drop_vars\(\['lat', 'lon'\]\)"):
        laid(source, moved)
    assert laid(source.drop_vars(["lat", "lon"]), moved) == [1, 2]


def test_close_turbines_are_not_taken_for_each_other():
    farm = along([1, 2, 3], station=[0, 1, 2], lat=50 + 0.001 * np.arange(3), lon=[8.0] * 3)
    source, target = (farm[k].assign_coords(station=[0, 1]) for k in ([0, 1], [0, 2]))
    np.testing.assert_array_equal(laid(source, target, absent="allow"), [1, np.nan])


def test_rounded_positions_fall_back_on_the_index_with_a_warning():
    source = along([1, 2, 3], station=[0, 1, 2], lat=[50.04, 51.03, 52.04], lon=[0.0, 1, 2])
    with pytest.warns(XemosWarning, match="no identifier"):
        assert laid(source, source.assign_coords(lat=source.lat.round(1))) == [1, 2, 3]


def test_a_grid_may_hold_both_0_and_360():
    source = xr.DataArray([1, 2, 3], {"lon": [0.0, 180, 360]})
    assert laid(source, xr.DataArray([0] * 3, {"longitude": [360, -180, 0.0001]})) == [3, 2, 1]


def test_projected_grids_with_the_same_axes_must_lie_in_the_same_place():
    lat, lon = np.meshgrid([50.0, 51], [7.0, 8], indexing="ij")
    coords = {
        "y": [0.0, 2500],
        "x": [0.0, 2500],
        "lat": (("y", "x"), lat),
        "lon": (("y", "x"), lon),
    }
    source = xr.DataArray(lat, coords, ("y", "x"))
    with pytest.raises(ValueError, match="lat and lon differ"):
        laid(source, source.assign_coords(lon=source.lon + 20))


@pytest.mark.parametrize("dim", ["time", "lead", "station"])
def test_an_unlike_time_lead_or_site_is_refused_as_a_scalar_too(wind, dim):
    one = wind.observation.isel({dim: 0})
    for target in (wind.isel({dim: 1}), wind):
        with pytest.raises(ValueError, match="drop_vars") as caught:
            laid(one, target)
    advice = str(caught.value).partition("drop_vars(")[2].partition(")")[0]
    assert (
        laid(one.drop_vars([n.strip("[]' ") for n in advice.split(",")]), wind)
        == one.values.tolist()
    )


def test_other_scalars_warn_and_some_are_never_compared(wind):
    source = wind.observation.assign_coords(level=850, distribution="a", member=1, settings="x")
    target = wind.isel(member=0).assign_coords(level=850, distribution="b", settings="y")
    laid(source, target)
    with pytest.warns(XemosWarning, match=r"level.*500"):
        laid(source, target.assign_coords(level=500))


def test_times_match_across_types_but_not_across_calendars():
    source = xr.DataArray([1, 2], {"time": pd.date_range("2024", periods=2)})
    assert laid(source, source[::-1].convert_calendar("standard", use_cftime=True)) == [2, 1]
    with pytest.raises(ValueError, match="Calendars differ"):
        laid(source, source.convert_calendar("noleap"))


def test_a_source_is_laid_on_stacked_cases(wind):
    stacked = wind.stack(case=["time", "lead"]).isel(case=[5, 0, 8])
    shared = shared_cases({"a": stacked, "b": wind})["b"]
    xr.testing.assert_equal(shared.forecast.transpose(*stacked.forecast.dims), stacked.forecast)
    xr.testing.assert_equal(
        shared_cases({"a": stacked[["forecast"]], "b": stacked.isel(case=[2, 1, 0])})["b"], stacked
    )


def test_a_comparison_says_which_labels_it_leaves_out(wind):
    few = wind.sel(station=["C", "A"])
    assert shared_cases({"few": few, "all": wind})["all"].identical(few)
    with pytest.warns(XemosWarning, match="1 of the 3 labels along 'station' in all.*: B"):
        shared_cases({"all": wind, "few": few})
    with pytest.warns(XemosWarning, match="in all are not in the others.*: B"):
        shared_cases({"few": few, "all": wind}, looked_up=[])


def test_parts_with_other_sites_are_renumbered_for_a_join():
    parts = {
        "a": along([1, 2], station=[0, 1], wmo_id=[10, 20]).to_dataset(name="x"),
        "b": along([3, 2], station=[0, 1], wmo_id=[30, 20]).to_dataset(name="x"),
    }
    joined = xr.merge(on_common_labels(parts).values(), join="outer", compat="no_conflicts")
    assert (joined.x.values.tolist(), joined.wmo_id.values.tolist()) == ([1, 2, 3], [10, 20, 30])


def test_the_data_are_never_computed(wind, no_compute):
    with no_compute():
        assert on_cases_of(wind.observation.chunk(), wind.chunk().isel(station=[2, 0]), "x").chunks


def test_a_named_station_must_not_stand_where_another_does():
    source = along([1, 2], station=["a", "b"], lat=[50.0, 50.1], lon=[0.0, 0])
    target = source.assign_coords(station=["b", "a"])
    with pytest.raises(ValueError, match=r"of another 'station'.*drop_vars\('station'\)"):
        laid(source, target)
    assert laid(source.drop_vars("station"), target) == [1, 2]
    assert laid(source.drop_vars(["lat", "lon"]), target) == [2, 1]


def test_the_identifier_of_a_model_is_not_that_of_a_site(wind):
    with pytest.warns(XemosWarning, match="'source_id'"):
        laid(wind.observation.assign_coords(source_id="a"), wind.assign_coords(source_id="b"))
    with pytest.raises(ValueError, match="'wmo_id' is 2 in the data, but 1"):
        laid(xr.DataArray(0, {"wmo_id": 1}), xr.DataArray(0, {"wmo_id": 2}))


def test_a_list_of_sites_is_not_laid_along_the_rows_of_a_grid():
    grid = xr.DataArray(np.zeros((2, 2)), {"lat": [50.0, 51], "lon": [7.0, 8]})
    with pytest.raises(ValueError, match="at_stations"):
        laid(along([1, 2], lat=[50.0, 51], lon=[7.0, 8]), grid)


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds,
        lambda ds: ds.isel(lead=0),
        lambda ds: ds.isel(station=[2, 0, 1]),
        lambda ds: ds.isel(station=[0, 0, 1]),
        lambda ds: ds.isel(station=1, lead=0),
        lambda ds: ds.drop_vars("station"),
        lambda ds: ds.assign_coords(latitude=ds.latitude * 0, longitude=ds.longitude * 0),
        lambda ds: ds.assign_coords(valid_time=ds.time + ds.lead),
        lambda ds: ds.stack(case=["time", "station"]),
    ],
)
@pytest.mark.parametrize("changes_target", [True, False])
def test_the_short_cut_for_equal_labels_changes_no_match(change, changes_target, monkeypatch):
    ds = xemos.tutorial.simulate_wind(3, 4, 2, (1, 1))[["observation"]]
    source, target = change(ds), change(ds) if changes_target else ds

    def outcome():
        try:
            match = match_cases(source, target, "the source", absent="allow")
        except ValueError as error:
            return str(error)
        return match.other_dims, str(match.lay(source.observation.variable).to_dict())

    quick = outcome()
    monkeypatch.setattr("xemos.inputs.matching.cases._dims_if_labelled_alike", lambda *_: None)
    assert quick == outcome()
