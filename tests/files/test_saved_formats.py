"""Files that released versions wrote. They are never regenerated."""

from pathlib import Path

import pytest
import xarray as xr

import xemos
from xemos.forecast.layout import FORMAT_VERSION

HERE = Path(__file__).parent
MODELS = sorted(HERE.glob("format_*/*_model.nc"))


def test_every_format_version_has_samples():
    assert {path.parent.name for path in MODELS} == {
        f"format_{v + 1}" for v in range(FORMAT_VERSION)
    }


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_old_models_predict_and_old_forecasts_score_as_they_did(path):
    ds = xr.load_dataset(path.with_name("ensemble.nc"))
    saved = xr.load_dataset(path.with_name(path.name.replace("model", "forecast")))
    assert saved.crps.count() > 30
    xr.testing.assert_allclose(
        ds.emos.predict(xr.load_dataset(path), regimes=ds.weights if "weight" in saved else None),
        saved.drop_vars("crps"),
        rtol=1e-12,
    )
    xr.testing.assert_allclose(
        saved.verify.crps(dim=[]), saved.crps.drop_vars("distribution", errors="ignore"), rtol=1e-12
    )


def test_a_hand_edit_and_a_newer_format_are_named():
    ds, model, forecast = (
        xr.load_dataset(HERE / "format_1" / f"{name}.nc")
        for name in ("ensemble", "rolling_model", "rolling_forecast")
    )
    with pytest.raises(ValueError, match="edited by hand"):
        ds.emos.predict(
            model.assign_coords(settings=model.settings.item().replace("quadratic", "identity"))
        )
    with pytest.raises(ValueError, match="'scale_coefficient' must be numbers"):
        ds.emos.predict(model.assign(scale_coefficient=model.scale_coefficient.astype(str)))
    forecast.distribution.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        forecast.verify.crps()


AUTO_MODELS = sorted(HERE.glob("format_*/auto/*_model.nc"))


@pytest.mark.parametrize("path", AUTO_MODELS, ids=lambda path: f"{path.parts[-3]}/{path.stem}")
def test_old_models_of_auto_predict_as_they_did_with_every_part_in_use(path):
    """Between them they have seasons, trees, a grid, powers, ceilings, a new site and gaps."""
    ds, model, saved = (
        xr.load_dataset(path.with_name(path.name.replace("model", kind)))
        for kind in ("ensemble", "model", "forecast")
    )
    assert saved.crps.count() > 30
    for data in (ds, ds.chunk({dim: 2 for dim in ds.dims if dim in ("station", "longitude")})):
        forecast = data.emos.predict(model, at=saved.time).compute()
        xr.testing.assert_allclose(forecast, saved.drop_vars("crps"), rtol=1e-10)
    assert "Auto issues" in xemos.describe(model)
