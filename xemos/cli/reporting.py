"""``xemos report``."""

from __future__ import annotations

import glob
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from xemos.cli import computing, fit_options
from xemos.cli.job import Job, job_options
from xemos.cli.scoring import only_runs
from xemos.cli.sources import is_raw
from xemos.cli.syntax import PATH, Command, numbers_in
from xemos.files import reading
from xemos.files.replacing import whole_or_nothing
from xemos.inputs.roles import Roles
from xemos.reporting import report as write_report

Groups = dict[str, list[Path]]


@click.command(cls=Command)
@job_options(output_required=True, output_help="The page, which ends in .html.")
@click.option(
    "--reference",
    type=PATH,
    multiple=True,
    help="What to measure skill against: files, or a forecast's name. [default: the raw ensemble "
    "if there is one, else the first of several forecasts]",
)
@fit_options.at_option
@click.option("--title", help="Of the page.")
@click.option(
    "--thresholds", "--threshold", metavar="VALUES", multiple=True, help="Of events to verify."
)
@click.option("--level", type=float, help="Of the central intervals.")
@fit_options.weights_option
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the bounds.")
@fit_options.seed_option
def report(
    job: Job, reference: tuple[Path, ...], at: str | None, weights: str | None, **given: Any
) -> None:
    """Write one HTML page that says how good the forecasts in FILES are.

    Raw files are joined into one forecast, and so are calibrated files of different runs. To say
    which files belong together and what they are called, write NAME=FILE, like emos='out/*.nc'.
    """
    assert job.output is not None
    if job.output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page, so {job.output} must end in .html.")
    given["thresholds"] = numbers_in(given["thresholds"], "--thresholds") or None
    with whole_or_nothing(job.output, job.overwrite) as output:
        groups = _grouped(job.files)
        against = str(reference[0]) if reference else None
        if reference and not (len(reference) == 1 and against in groups):
            against = next((name for name in groups if groups[name] == list(reference)), None)
            if against is None:
                is_ensemble = _runs_if_calibrated(reference[0]) is None
                against = "raw" if is_ensemble and "raw" not in groups else "reference"
                if against in groups:
                    raise ValueError("With --reference, no other forecast can be 'reference'.")
                groups[against] = list(reference)
        opened = job.source.open_each(list(groups.values()), job.log)
        forecasts = {name: only_runs(one.ds, at) for name, one in zip(groups, opened, strict=True)}
        having = [ds for ds in forecasts.values() if weights in ds.variables] or [opened[0].ds]
        weight = fit_options.case_weights(having[0], weights)
        with computing.as_default(job.workers, job.scheduler, "Reporting", job.quiet):
            write_report(forecasts, output.draft, against, weights=weight, **given)
    if not job.quiet:
        click.echo(f"Wrote {job.output}, on {', '.join(forecasts)}.", err=True)


def _grouped(arguments: Sequence[Path]) -> Groups:
    """The files of each forecast, by its name."""
    groups: Groups = {}
    calibrated: dict[Path, set[Any]] = {}
    for path in arguments:
        name, equals, files = str(path).partition("=")
        if equals and name and not path.exists() and not glob.glob(str(path)):
            groups.setdefault(name, []).append(Path(files))
        elif (runs := _runs_if_calibrated(path)) is None:
            groups.setdefault("raw", []).append(path)
        else:
            calibrated[path] = runs
    are_rivals = sum(map(len, calibrated.values())) > len(set().union(*calibrated.values()))
    has_own_stems = len({path.stem for path in calibrated}) == len(calibrated)
    for path in calibrated:
        name = (path.stem if has_own_stems else str(path)) if are_rivals else "calibrated"
        groups.setdefault(name, []).append(path)
    return groups


def _runs_if_calibrated(path: Path) -> set[Any] | None:
    """The runs in a file, or in the first that matches a pattern; None for a raw ensemble."""
    first = path if path.exists() else min(glob.glob(str(path)), default=path)
    try:
        with warnings.catch_warnings(action="ignore"), reading.open_dataset(first) as ds:
            time = Roles(ds).time
            return None if is_raw(ds) else set(np.ravel(ds[time].values) if time else [None])
    except (ValueError, OSError):  # It needs options, or is damaged. Reading it in earnest tells.
        return None
