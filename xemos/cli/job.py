"""What every batch command does: check, read, compute, and write whole or not at all."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xemos.cli import computing
from xemos.cli.messages import Log, plain_messages
from xemos.cli.sources import Inputs, Source, source_options
from xemos.cli.syntax import PATH, Callback, stacked, taken_from
from xemos.files import writing
from xemos.files.netcdf import open_raw
from xemos.files.replacing import whole_or_nothing
from xemos.files.valid_times import along_leads
from xemos.methods.table import method_class

FORMATS = "Ends in .nc, .zarr, .csv or .parquet."


@dataclass(frozen=True)
class Job:
    """What to read, where to compute, and where to write."""

    files: tuple[Path, ...]
    source: Source
    output: Path | None
    overwrite: bool
    workers: int | None
    scheduler: str | None
    quiet: bool
    log: Log

    def open(self, method: str | None = None) -> Inputs:
        """The input files as one lazy Dataset with their observations, in chunks for a method."""
        pools_leads = method is not None and method_class(method).usually_pools_leads
        return replace(self.source, pools_leads=pools_leads).open(self.files, self.log)

    def cluster(self, description: str) -> contextlib.AbstractContextManager[computing.Runner]:
        """The place where the job computes."""
        return computing.runner(self.workers, self.scheduler, description, self.quiet)

    @contextlib.contextmanager
    def draft(self, by_valid_time: bool = False) -> Iterator[Path]:
        """Check the output's name before any work. The draft becomes the output on success."""
        assert self.output is not None
        writing.require_known_format(self.output, by_valid_time)
        with whole_or_nothing(self.output, self.overwrite) as output:
            yield output.draft

    @contextlib.contextmanager
    def written(self, result: xr.Dataset, draft: Path, description: str) -> Iterator[xr.Dataset]:
        """Compute and write a result, and give its values without computing them again."""
        with self.cluster(description) as compute:
            if writing.is_table(draft):
                result = compute(result, xr.Dataset.compute)
                writing.write(result, draft)
            else:
                compute(result, lambda ds: writing.write(ds, draft))
        if writing.is_table(draft):
            yield result
            return
        with open_raw(draft, "zarr" if draft.is_dir() else "netcdf4") as saved:
            yield along_leads(saved)


def job_options(
    output_required: bool, output_help: str = FORMATS
) -> Callable[[Callback], Callback]:
    """Add the options of a `Job`, and hand the command that as its first argument."""

    def decorate(command: Callback) -> Callback:
        @functools.wraps(command)
        def with_job(**options: Any) -> None:
            with plain_messages() as log:
                options |= {"source": taken_from(options, Source), "log": log}
                command(taken_from(options, Job), **options)

        return stacked(
            click.argument("files", nargs=-1, required=True, type=PATH),
            click.option("-o", "--output", type=PATH, required=output_required, help=output_help),
            click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
            source_options,
            click.option(
                "--workers",
                type=click.IntRange(1, computing.MOST_WORKERS),
                metavar="N",
                help="Start this many processes, on loopback.",
            ),
            click.option("--scheduler", metavar="ADDRESS", help="Run on this dask scheduler."),
            click.option(
                "-q", "--quiet", is_flag=True, help="Say nothing unless there is trouble."
            ),
        )(with_job)

    return decorate
