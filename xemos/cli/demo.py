"""``xemos demo``: calibrate an ensemble, and show by how much its CRPS falls out of sample."""

from __future__ import annotations

import contextlib
import itertools
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xemos import tutorial
from xemos.cli.computing import progress
from xemos.cli.messages import plain_messages
from xemos.cli.printing import lead_texts
from xemos.cli.sources import label_arguments
from xemos.files.reading import open_dataset
from xemos.files.replacing import whole_or_nothing
from xemos.inputs import times
from xemos.inputs.ensemble import Ensemble
from xemos.plots.overview import overview
from xemos.reporting import report as write_report
from xemos.training.schedule import with_time_dimension
from xemos.training.windows import Expanding, Rolling
from xemos.verification.comparison import compare

_WINDOW_DAYS = 60
_ENOUGH_CASES = 40
_LEVEL = 0.9
_LEAST_DAYS_TO_REFIT = 30
_MOST_REFITS = 8
"""On a long record, Auto is refitted less often than by default, so that the demo stays quick."""
_NEW_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("file", required=False, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--figure",
    type=_NEW_FILE,
    help="Where to save the figure. [default: xemos-demo.png, numbered if that exists]",
)
@click.option(
    "--report", type=_NEW_FILE, help="Where to save the report. [default: beside the figure]"
)
@click.option("--overwrite", is_flag=True, help="Replace the figure and the report if they exist.")
@click.option(
    "--label", metavar="KEY=VALUE", multiple=True, help="An argument of xemos.open_dataset."
)
def demo(
    file: Path | None,
    figure: Path | None,
    report: Path | None,
    overwrite: bool,
    label: tuple[str, ...],
) -> None:
    """Compare the raw ensemble, EMOS and Auto on FILE, or on simulated wind.

    FILE holds a forecast and its observations. The demo prints the CRPS by lead, and saves a figure
    and a report. Every score is out of sample.
    """
    with plain_messages(), contextlib.ExitStack() as outputs:
        if report is not None and report.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"The report is a web page, so {report} must end in .html.")
        figure = figure or _free_name(Path("xemos-demo.png"), overwrite)
        report = report or _free_name(figure.with_suffix(".html"), overwrite)
        picture, page = (
            outputs.enter_context(whole_or_nothing(path, overwrite)) for path in (figure, report)
        )
        ds = with_time_dimension(_open(file, label))
        ensemble = Ensemble(ds, "The demo")
        title = "A simulated wind ensemble" if file is None else file.name
        click.echo(f"{title}\n{ds.emos!r}\n")
        raw, calibrated = _calibrated(ensemble)
        forecasts = {"raw": raw, **calibrated}
        click.echo(_table(forecasts, ensemble))
        overview(raw, calibrated, title).savefig(picture.draft, dpi=150)
        write_report(forecasts, page.draft, title=title)
    click.echo(f"\nSaved {figure} and {report}")


def _free_name(wanted: Path, overwrite: bool) -> Path:
    names = (wanted.with_stem(f"{wanted.stem}-{n}") for n in itertools.count(2))
    return next(name for name in itertools.chain([wanted], names) if overwrite or not name.exists())


def _open(file: Path | None, label: tuple[str, ...]) -> xr.Dataset:
    if file is None:
        if label:
            raise ValueError("--label says how to read a file, and so needs FILE.")
        return tutorial.simulate_wind(stations=30, days=240, leads=6, members=(10, 20))
    return open_dataset(file, **label_arguments(label, "--label"))


def _calibrated(ensemble: Ensemble) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """The runs that are scored, and their forecasts by method."""
    ds, time = ensemble.ds, ensemble.roles.require("time", "The demo")
    is_scored, model, plan = _emos(ensemble, ds[time])
    raw = ds.isel({ds[time].dims[0]: is_scored})
    emos = raw.emos.predict(model)
    click.echo(f"EMOS fits {emos['distribution'].item()} {plan}.")
    n_days = int(np.ptp(times.instants(ds[time])) // times.DAY)
    window = Expanding(every=max(_LEAST_DAYS_TO_REFIT, n_days // _MOST_REFITS))
    click.echo(f"Auto learns from all that was known before each run, every {window.every} days.")
    click.echo("The first run also compiles the numerical code, which takes about a minute.")
    with progress("Calibrating"):
        emos = emos.compute()
        auto = ds.emos.calibrate(method="auto", window=window, at=raw[time]).compute()
    return raw, {"EMOS": emos, "Auto": auto}


def _emos(ensemble: Ensemble, time: xr.DataArray) -> tuple[Any, xr.Dataset, str]:
    """A mask of the runs to score, a model that suits the record's length, and that in words."""
    ds, issued = ensemble.ds, times.instants(time)
    days = np.unique(issued // times.DAY)
    in_window = np.arange(days.size) - np.searchsorted(days, days - _WINDOW_DAYS)
    if np.median(in_window) >= _ENOUGH_CASES:
        is_scored = issued // times.DAY >= days[np.argmax(in_window >= _ENOUGH_CASES)]
        model = ds.emos.fit(window=Rolling(_WINDOW_DAYS))
        return is_scored, model, f"for each site on the {_WINDOW_DAYS} days before each run"
    if time.size < 2:
        raise ValueError("The demo needs two runs or more, to train on some and score the others.")
    n_early = (time.size + 1) // 2
    is_scored = issued >= np.sort(issued)[n_early]
    is_regional = n_early < _ENOUGH_CASES and bool(ensemble.roles.site)
    early = ds.isel({time.dims[0]: ~is_scored})
    model = early.emos.fit(location=["mean"], pool="regional" if is_regional else None)
    sites = "all sites together" if is_regional else "each site"
    return is_scored, model, f"for {sites} on the first {n_early} of {time.size} runs"


def _table(forecasts: dict[str, xr.Dataset], ensemble: Ensemble) -> str:
    """The mean CRPS by lead and over all, and how often the central intervals held."""
    roles = ensemble.roles
    lead = roles.dim_of(roles.lead)
    cases = [dim for dim in ensemble.sizes if dim != lead]
    wanted: dict[str, dict[str, float]] = {"crps": {}, "coverage": {"level": _LEVEL}}
    means = compare(forecasts, dim=cases, scores=wanted).compute()
    if not means["n_cases"].any():
        raise ValueError("No forecast could be scored: there are too few cases to train on.")
    overall = means.weighted(means["n_cases"]).mean(means["n_cases"].dims)
    rows = [("all", overall.assign(n_cases=means["n_cases"].sum()))]
    if lead is not None:
        labels = lead_texts(means[roles.lead])
        rows[:0] = [(label, means.isel({lead: k})) for k, label in enumerate(labels)]

    names = list(forecasts)
    lines = [
        f"\nMean CRPS{f' [{ensemble.units}]' if ensemble.units else ''}, out of sample",
        f"{'lead':>8}{'cases':>10}{names[0]:>11}"
        + "".join(f"{name:>11}{'change':>8}" for name in names[1:]),
    ]
    for label, row in rows:
        count = int(row["n_cases"])
        lines.append(f"{label:>8}{count:>10}{_cells(*row['crps'].values) if count else ''}")
    shares = zip(names, overall["coverage"].values, strict=True)
    held = ", ".join(f"{name} {share:.1%}" for name, share in shares)
    return "\n".join([*lines, f"\nObservations within the {_LEVEL:.0%} intervals: {held}"])


def _cells(raw: float, *calibrated: float) -> str:
    changes = [f"{score / raw - 1:+.1%}" if raw else "-" for score in calibrated]
    pairs = zip(calibrated, changes, strict=True)
    return f"{raw:>#11.4g}" + "".join(f"{score:>#11.4g}{change:>8}" for score, change in pairs)
