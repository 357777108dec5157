"""Marks for a missing value, where the quantity's range does not settle them."""

import numpy as np
import pytest
import xarray as xr

from xemos import XemosWarning


def crps(last, others, **attrs):
    """The score of a forecast that is perfect but for the last observation, where it is zero."""
    forecast = (("time", "member"), np.r_[others, 0][:, None], attrs)
    ds = xr.Dataset({"forecast": forecast, "observation": ("time", np.r_[others, last], attrs)})
    return float(ds.verify.crps())


def test_no_rain_is_9999_mm():
    with pytest.warns(XemosWarning, match="9999, a usual mark"):
        assert crps(9999, np.arange(19.0), standard_name="precipitation_amount", units="mm") == 0


@pytest.mark.parametrize("mark", [9999, 999.9, -99])
def test_a_mark_that_could_be_true_is_kept_and_warns_only_if_it_stands_alone(mark):
    with pytest.warns(XemosWarning, match="far from all its other values"):
        assert crps(mark, np.arange(19.0)) == pytest.approx(abs(mark) / 20)
    assert crps(mark, np.linspace(0, 0.9 * mark, 19)) == pytest.approx(abs(mark) / 20)


def test_a_mark_is_found_in_any_part_of_a_large_array():
    with pytest.warns(XemosWarning, match="-9999, a usual mark"):
        assert crps(-9999, np.r_[np.full(70_000, np.nan), np.ones(70_000)]) == 0


@pytest.mark.parametrize(
    "use",
    [
        lambda ds: ds.emos.mean(),
        lambda ds: ds.emos.exceedance(5.0),
        lambda ds: ds.emos.quantile(0.1),
        lambda ds: ds.verify.crps(),
        lambda ds: ds.verify.pit(seed=0),
        lambda ds: ds.emos.fit().loss,
    ],
)
@pytest.mark.parametrize("place", [(0, 0, 0, 0), (-1, -1, -1, -1)])
def test_a_mark_among_the_members_is_missing_for_every_use(wind, use, place):
    gap, marked = wind.copy(deep=True), wind.copy(deep=True)
    gap.forecast[place], marked.forecast[place] = np.nan, -9999
    with pytest.warns(XemosWarning, match="-9999, a usual mark"):
        result = use(marked)
    xr.testing.assert_identical(result, use(gap))
