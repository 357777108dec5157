"""Out-of-sample skill on real data: Auto, additions to EMOS, pooling, regimes and copula coupling.

Name studies to run only those. `benchmarks.auto_skill` runs Auto's on chosen files.
"""

import argparse
import time
import warnings

import numpy as np
import xarray as xr

import xemos
from benchmarks import auto_skill
from benchmarks.real_data import load
from benchmarks.real_setups import FILES, MEAN, calibrated
from xemos import Calendar, Clusters, Rolling, regimes

DAY = np.timedelta64(1, "D")


def additions():
    rows = {}
    for name, (emos, first, families) in FILES.items():
        ds = load(name)
        test = ds.sel(time=slice(first, None))
        variants = {"EMOS": {}} | {family: {"distribution": family} for family in families}
        if ds.observation.size > ds.sizes["time"] and "pool" not in emos:
            variants["shrink"] = {"shrink": "auto"}
        if name == "t2m_uwme_pnw":
            variants["30 clusters"] = {"pool": Clusters(30)}
        if "window" not in emos and "pool" not in emos:
            default = ["group_means", "zero_fraction", "harmonics(1)"]
            variants["harmonics"] = {"location": default}
        forecasts, seconds = {"raw": test}, {}
        for variant, options in variants.items():
            calibrated(
                ds.isel(lead=slice(2)), test.isel(lead=slice(2), time=[-1]), **emos | options
            )  # compiles
            start = time.process_time()
            forecasts[variant] = calibrated(ds, test, **emos | options)
            seconds[variant] = time.process_time() - start
        table = xemos.compare(forecasts, scores="crps")
        rows[name] = {"cases": table.n_cases.item(), **table.crps.to_series()}
        rows[name]["cost of shrink"] = seconds.get("shrink", np.nan) / seconds["EMOS"]
        print(name, {key: float(f"{value:.5g}") for key, value in rows[name].items()}, flush=True)


def pooling():
    """Every second date with a full window, at stations with 15 training cases or more."""
    ds = load("t2m_uwme_pnw")
    options = {"window": Rolling(25), "at": ds.time[ds.time >= ds.time[0] + 27 * DAY][::2], **MEAN}
    enough = ds.emos.fit(**options).n_cases.drop_vars("settings") >= 15
    pools = {"regional": {"pool": "regional"}, "local": {}, "30 clusters": {"pool": Clusters(30)}}
    forecasts = {
        name: ds.emos.calibrate(**pool, **options).where(enough)
        for name, pool in (pools | {"shrink": {"shrink": "auto"}}).items()
    }
    print(xemos.compare(forecasts, scores="crps").to_pandas().round(3))


def warm_starts():
    """How often a window that starts from the one before ends elsewhere than one fitted alone."""
    for name in ("wind_gefs_fallingcreek", "precip_ecmwf_frankfurt"):
        ds = load(name)
        warm = ds.emos.fit(window=Rolling(60)).loss
        # Windows that are 61 runs apart do not overlap, so each is searched afresh.
        parts = (ds.emos.fit(window=Rolling(60), at=ds.time[k::61]).loss for k in range(61))
        excess = warm / xr.concat(parts, "time") - 1
        higher, lower = int((excess > 1e-5).sum()), int((excess < -1e-5).sum())
        print(f"{name}: of {int(excess.count()):,} windows, {higher} end higher and {lower} lower")


def pressure_regimes():
    """Four regimes of sea-level pressure, for temperature at two German stations."""
    pressure, ds = load("slp_ncep_natlantic").slp, load("t2m_ecmwf_germany")
    train, test = ds.sel(time=slice("2002", "2006-12-28")), ds.sel(time=slice("2007", "2010-12-28"))
    found = regimes.fit(pressure.sel(time=slice("2006")), 4, "hmm", components=6)
    analyses, plain = regimes.assign(found, pressure), test.emos.predict(train.emos.fit(loss="log"))
    # A daily mean is not complete at noon, so a run at that hour takes the day before's.
    kinds = {
        "initial": regimes.initial_weights(analyses, ds, offset="36h"),
        "conditional": regimes.conditional_weights(analyses, ds, train=slice("2006"), offset="36h"),
        "true": regimes.true_weights(analyses, ds, offset="12h"),
    }
    for name, weights in kinds.items():
        forecast = test.emos.predict(train.emos.fit(regimes=weights), regimes=weights)
        skill = forecast.verify.skill(plain, confidence=0.95, seed=0)
        print(
            "{} regime: CRPSS against EMOS {:+.4f} ({:+.4f} to {:+.4f})".format(
                name, *map(float, skill.values())
            )
        )


def coupling():
    mjo, stations = load("rmm1_geos_subx"), load("t2m_uwme_pnw").dropna("station")
    for name, ds, over in [("rmm1_geos_subx", mjo, "lead"), ("t2m_uwme_pnw", stations, "station")]:
        emos, first, _ = FILES[name]
        test = ds.sel(time=slice(first, None))
        forecast = calibrated(ds, test, **emos)
        methods = {"raw": test, "EMOS-Q": forecast.emos.sample(ds.sizes["member"])}
        methods |= {"ECC-Q": forecast.emos.ecc(test, seed=0)}
        methods |= {"Schaake": forecast.emos.schaake(ds, ds.sizes["member"], seed=0)}
        scores = {score: {"over": over} for score in ("energy_score", "variogram_score")}
        print(f"{name}, over {over}\n{xemos.compare(methods, scores=scores).to_pandas().round(3)}")
        if over == "lead":
            reference = ds.emos.climatology(Calendar(31), train=slice("2010"))
            for label, each in {"raw": test, "EMOS": forecast}.items():
                days = (
                    xemos.skill_horizon(each.verify.skill(reference, dim="time"), [0, 0.1, 0.3])
                    / DAY
                )
                print(
                    f"{label}: skill horizon for a CRPSS of 0, 0.1 and 0.3: {days.values.round(1)} "
                    "days"
                )


def main():
    studies = {"auto": auto_skill.tables, "published": auto_skill.published_splits}
    studies["sample"] = auto_skill.sample_cost
    for study in (additions, pooling, warm_starts, pressure_regimes, coupling):
        studies[study.__name__] = study
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"of {', '.join(studies)}; default: all")
    names = parser.parse_args().study or studies
    if unknown := set(names) - set(studies):
        parser.error(f"there is no study {min(unknown)!r}")
    warnings.simplefilter("ignore", xemos.XemosWarning)
    for name in names:
        studies[name]()


if __name__ == "__main__":
    main()
