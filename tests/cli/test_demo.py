import re

import pytest


def overall(result):
    """The mean CRPS of the raw ensemble, of EMOS and of Auto."""
    assert result.exit_code == 0, result.output
    return map(float, re.search(r"all +\d+ +(\S+) +(\S+) +\S+ +(\S+)", result.stdout).groups())


@pytest.mark.slow
def test_the_simulated_demo_lowers_the_crps_at_every_lead_and_its_intervals_hold(run):
    result = run("demo")
    raw, emos, auto = overall(result)
    assert auto < emos < 0.9 * raw
    assert "simulated" in result.stdout
    assert len(re.findall(r"\d+h .* -\d+\.\d% .* -\d+\.\d%", result.stdout)) == 6
    assert float(re.search(r"90% intervals.*Auto (.*)%", result.stdout)[1]) == pytest.approx(
        90, abs=2
    )


def test_the_figure_and_the_report_are_saved_and_replace_nothing(run, wind, tmp_path):
    wind.isel(lead=0).to_netcdf("wind.nc")
    (tmp_path / "xemos-demo.png").write_text("mine")
    assert "Saved xemos-demo-2.png and xemos-demo-2.html" in run("demo", "wind.nc").stdout
    assert (tmp_path / "xemos-demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert "Auto" in (tmp_path / "xemos-demo-2.html").read_text()
    assert "--overwrite" in run("demo", "wind.nc", "--figure", "xemos-demo.png").stderr
    assert (tmp_path / "xemos-demo.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("wind_gefs_fallingcreek", {"lead": [3, 11], "time": slice(250)}),
        ("wind_meps_nordic", {"station": slice(100)}),
        ("rmm1_geos_subx", {"lead": [0, 9], "time": slice(90)}),
    ],
)
def test_real_files_long_and_short(run, real, name, part):
    real(name).isel(part).to_netcdf("part.nc")
    raw, emos, auto = overall(run("demo", "part.nc"))
    assert emos < 0.9 * raw
    assert auto < 1.01 * raw


def test_faults_are_one_line_and_a_non_zero_exit(run, wind, tmp_path):
    (tmp_path / "text.nc").write_text("not NetCDF")
    wind.drop_vars("observation").to_netcdf(tmp_path / "bare.nc")
    wind.isel(time=0).to_netcdf(tmp_path / "one.nc")
    for name, cause in [("text", "Cannot read"), ("bare", "observation"), ("one", "two runs")]:
        result = run("demo", tmp_path / f"{name}.nc")
        assert result.exit_code == 1
        assert re.fullmatch(f"Error: .*{cause}.*\n", result.stderr)
