"""``xemos fit``, ``predict`` and ``calibrate``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click
import xarray as xr

from xemos.cli import fit_options, troubles
from xemos.cli.job import Job, job_options
from xemos.cli.products import Products, product_options
from xemos.cli.sources import Inputs
from xemos.cli.syntax import PATH, Command, number_or_text, times_in
from xemos.cli.tally import Tally
from xemos.files import reading, writing
from xemos.files.valid_times import along_valid_time
from xemos.fitting.settings import Settings
from xemos.training.windows import Moving, Window

_strict_option = click.option(
    "--strict", is_flag=True, help="Fail, and write nothing, if any result is missing."
)
_layout_option = click.option(
    "--by-valid-time",
    is_flag=True,
    help="Lay a single run out along its valid time, as CDO needs for products on a grid.",
)


@dataclass(frozen=True)
class _Work:
    """A lazy result, and what tells whether its inputs were complete."""

    result: xr.Dataset
    inputs: Inputs
    delay: int | None
    """How late observations may be, in microseconds; None if recent ones do not matter."""
    is_daily: bool


@click.command(cls=Command)
@job_options(output_required=True, output_help="Ends in .nc or .zarr.")
@fit_options.fit_options
@_strict_option
def fit(job: Job, strict: bool, **given: Any) -> None:
    """Fit a model to the ensemble in FILES."""
    if job.output is not None and writing.is_table(job.output):
        raise ValueError(f"A model in {job.output} could not be read back. Use .nc or .zarr.")

    def work() -> _Work:
        inputs = job.open(given["method"])
        arguments = fit_options.fit_arguments(inputs.ds, given)
        model = inputs.ds.emos.fit(**arguments)
        return _Work(model, inputs, _delay_of(arguments["window"]), given["at"] is not None)

    _run(job, "Fitting", work, strict)


@click.command(cls=Command)
@job_options(output_required=True)
@click.option("--model", type=PATH, required=True, multiple=True, help="From xemos fit.")
@click.option("--max-age", metavar="SPAN", help="Of a model's newest fit: days, or like 36h.")
@fit_options.regimes_option
@fit_options.at_option
@product_options
@fit_options.seed_option
@_layout_option
@_strict_option
def predict(job: Job, strict: bool, by_valid_time: bool, **given: Any) -> None:
    """Apply a model to the ensemble in FILES."""
    products = Products.taken_from(given)

    def work() -> _Work:
        model = reading.open_dataset(given["model"])
        settings = Settings.of(model)
        inputs = job.open(settings.method)
        forecast = inputs.ds.emos.predict(
            model,
            regimes=fit_options.regime_weights(given["regimes"]),
            max_age=number_or_text(given["max_age"]),
            at=times_in(inputs.ds, given["at"]),
        )
        forecast = products.added_to(forecast, inputs, given["seed"])
        delay = settings.delay if settings.reach(0) else None
        return _Work(forecast, inputs, delay, given["at"] is not None)

    _run(job, "Predicting", work, strict, by_valid_time)


@click.command(cls=Command)
@job_options(output_required=True)
@fit_options.fit_options
@click.option("--train", metavar="TIMES", help="Fit on these runs alone: a period, or START/END.")
@product_options
@_layout_option
@_strict_option
def calibrate(job: Job, strict: bool, by_valid_time: bool, train: str | None, **given: Any) -> None:
    """Fit and predict the ensemble in FILES, in one step."""
    products = Products.taken_from(given)

    def work() -> _Work:
        inputs = job.open(given["method"])
        arguments = fit_options.fit_arguments(inputs.ds, given)
        forecast = inputs.ds.emos.calibrate(train=times_in(inputs.ds, train), **arguments)
        forecast = products.added_to(forecast, inputs, given["seed"])
        delay = _delay_of(arguments["window"]) if train is None else None
        return _Work(forecast, inputs, delay, given["at"] is not None)

    _run(job, "Calibrating", work, strict, by_valid_time)


def _delay_of(window: Window | None) -> int | None:
    return window.wait if isinstance(window, Moving) else None


def _run(
    job: Job, description: str, make: Callable[[], _Work], strict: bool, by_valid_time: bool = False
) -> None:
    """Write the result, say what went wrong with it, and close with a line that counts it."""
    with job.draft(by_valid_time) as draft:
        work = make()
        laid_out = along_valid_time(work.result) if by_valid_time else work.result
        with job.written(laid_out, draft, description) as result:
            tally, newest = Tally.of(result), troubles.newest_run(result)
            without_members = troubles.report_missing(newest, tally.noun, job.log)
        run = troubles.run_text(newest)
        if run and work.delay is not None:
            troubles.report_stale(work.inputs.ds, newest, work.delay, without_members, job.log)
        if run and work.is_daily:
            troubles.report_missing_runs(work.inputs.ds, newest, job.log)
        is_one_run = run and newest["status"].size == result["status"].size
        subject = "Model" if tally.noun == "fit" else "Run"  # It may be older than the newest run.
        closing = f"{subject} of {run}, {tally}" if is_one_run else str(tally)
        if strict and tally.missing:
            raise click.ClickException(f"{closing} With --strict, {job.output} was not written.")
    if job.log.lines or not job.quiet:
        click.echo(closing, err=True)
