"""Auto on real data, against the raw ensemble, climatology, EMOS and published results."""

import argparse
import dataclasses
import sys
import warnings
from unittest import mock

import numpy as np
import xarray as xr

import xemos
from benchmarks.real_data import load
from benchmarks.real_setups import FILES, FURTHER_FILES, calibrated
from xemos import Calendar, Expanding, Rolling
from xemos.methods.auto import estimator

SETUPS = FILES | FURTHER_FILES
# Days between Auto's refits, where its own 30 would take long.
SELDOM = {
    "t2m_ecmwf_germany": 180,
    "precip3d_gefs_innsbruck": 180,
    "rmm1_geos_subx": 365,
    "precip_cfs_iberia_grid": 730,
    "t2m_ecmwf_hannover": 180,
    "flow_glofas_3sites": 730,
    "solar_hres_surfrad": 180,
}
# By file: the first run to score, and the published CRPS of the best method on that split.
PUBLISHED = {
    "precip_gefs_axams": ("2009-01-01", 0.7419),
    "solar_hres_surfrad": ("2019-12-31", 48.33),
}
# The files with more sites than Auto's sample takes, and the first run to score.
LARGEST = {"gust_rea6_germany": "2016", "precip_cnn_africa_grid": "2018-12"}
INGREDIENTS = ("EMOS, safeguards", "EMOS, Auto's window", "Regressions", "+ history", "+ trees")


def auto_for(ds):
    """Auto with every further variable. Those called "reference" are the authors' own forecasts."""
    own = ("forecast", "observation", "reference")
    return xemos.Auto([name for name in ds.data_vars if not name.startswith(own)])


def climatology(ds, test):
    """The same season of the years before the test, or in a short record the last 30 days."""
    if test.time[0] - ds.time[0] < np.timedelta64(365, "D"):
        return ds.emos.climatology(Rolling(30)).sel(time=test.time)
    before = ds.time + ds.lead.max() < test.time[0]
    return ds.emos.climatology(Calendar(31), train=before).sel(time=test.time)


def coverage(forecast, scored=True):
    """Of the 90% intervals, by the randomised PIT: over all leads, then in each third of them."""
    pit = forecast.verify.pit(seed=0)
    inside = ((pit > 0.05) & (pit < 0.95)).where(pit.notnull() & scored)
    leads = np.arange(inside.sizes["lead"])
    thirds = [third for third in np.array_split(leads, 3) if 0 < third.size < leads.size]
    return [f"{100 * float(inside.isel(lead=part).mean()):.1f}" for part in (leads, *thirds)]


def gain(score, reference):
    """By how many per cent the mean score is lower, over the cases that both have."""
    ratio = score.where(reference.notnull()).mean() / reference.where(score.notnull()).mean()
    return f"{100 * (1 - float(ratio)):.1f}"


def hindcast(name, every):
    """One file's rows in the table of skill and in that of the ingredients."""
    emos, first, _ = SETUPS[name]
    ds, window = load(name), Expanding(every=every)
    test = ds.sel(time=slice(first, None))
    model = ds.emos.fit(method=auto_for(ds), window=window, at=test.time)
    # Parts are switched off in the fitted model. Its last correction of the spread stays.
    no_trees = model.assign(tree_weight=0 * model.tree_weight)
    regressions = no_trees.assign(history_weight=0 * model.history_weight)
    steps = [calibrated(ds, test, **emos)]
    steps += [ds.emos.calibrate(**emos | {"window": window}, at=test.time)]
    steps += [ds.emos.predict(part, at=test.time) for part in (regressions, no_trees, model)]
    paper, auto = calibrated(ds, test, **emos, safeguards=False), steps[-1]
    forecasts = {"Raw": test, "Climatology": climatology(ds, test), "EMOS": paper, "Auto": auto}
    forecasts |= dict(zip(INGREDIENTS, steps, strict=True))

    scores = xr.Dataset({label: one.verify.crps(dim=[]) for label, one in forecasts.items()})
    scored = scores.EMOS.notnull()
    assert not (scored & (scores.Raw.isnull() | scores.Auto.isnull())).any()
    means = {label: float(score.where(scored).mean()) for label, score in scores.items()}
    gains = {label: gain(score, scores.EMOS) for label, score in scores.items()}
    overall, *by_third = coverage(auto, scored)
    skill = {"File": name, "Cases": f"{int(scored.sum()):,}", "Refit": every}
    skill |= {label: f"{means[label]:#.4g}" for label in ("Raw", "Climatology", "EMOS", "Auto")}
    skill |= {"Gain": gains["Auto"], "EMOS covers": coverage(paper, scored)[0]}
    skill |= {"Auto covers": overall, "By third of the leads": ", ".join(by_third)}
    return skill, {"File": name} | {label: gains[label] for label in INGREDIENTS}


def tables(names=SETUPS, every=None):
    """Print the mean CRPS by file, and what each ingredient gains on EMOS, in per cent."""
    rows = []
    for name in names:
        rows.append(hindcast(name, every or SELDOM.get(name, 30)))
        print(*rows[-1], file=sys.stderr)
    for table in zip(*rows, strict=True):
        for cells in (table[0], ["---"] * len(table[0]), *(row.values() for row in table)):
            print("|", " | ".join(map(str, cells)), "|")
        print()


def published_splits(names=PUBLISHED):
    """One fit for each file, with every observation of the test period hidden."""
    for name in names:
        first, best = PUBLISHED[name]
        ds = load(name)
        test = ds.sel(time=slice(first, None))
        hidden = ds.assign(observation=ds.observation.where(ds.time < test.time[0]))
        model = hidden.emos.fit(method=auto_for(ds), window=Expanding(), at=test.time[0])
        auto = hidden.emos.predict(model, at=test.time).assign(observation=test.observation)
        print(
            f"{name}: Auto {float(auto.verify.crps()):.4g}, best published {best}; "
            f"coverage {coverage(auto)[0]}%"
        )


def sample_cost(names=LARGEST):
    """One fit whose shared stage sees Auto's sample, and one whose shared stage sees all cases."""
    everything = dataclasses.replace(estimator.SAMPLING, most_cases=10**9, most_sites=2**20)
    for name in names:
        ds = load(name)
        at, scores = ds.time.sel(time=slice(LARGEST[name], None)), []
        for sampling in (estimator.SAMPLING, everything):
            with mock.patch.object(estimator, "SAMPLING", sampling):
                model = ds.emos.fit(method=auto_for(ds), window=Expanding(), at=at[0])
            scores.append(float(ds.emos.predict(model, at=at).verify.crps()))
        print(
            f"{name}, {model.n_cases.item():,} cases: CRPS {scores[0]:.4g} from the sample, "
            f"{scores[1]:.4g} from all; {100 * (scores[0] / scores[1] - 1):+.2f}%",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", choices=SETUPS, action="append", default=[], help="a hindcast")
    parser.add_argument("--published", choices=PUBLISHED, action="append", default=[])
    parser.add_argument("--every", type=int, help="days between Auto's refits, for every file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xemos.XemosWarning)
    everything = not (arguments.file or arguments.published)
    tables(SETUPS if everything else arguments.file, arguments.every)
    published_splits(PUBLISHED if everything else arguments.published)


if __name__ == "__main__":
    main()
