"""``xemos compile``: fill the cache of compiled code by running every kind of job in small."""

from __future__ import annotations

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import xarray as xr
from tqdm import tqdm

from xemos import numeric, tutorial
from xemos.cli.computing import shows_progress
from xemos.cli.messages import plain_messages
from xemos.cli.syntax import names_in
from xemos.methods.table import DEFAULT, METHODS
from xemos.numeric.families.family import Family
from xemos.numeric.sorting import LARGEST_NETWORK
from xemos.training.pooling import Clusters
from xemos.training.windows import Rolling
from xemos.verification.scores import SCORES, arguments_of

Step = Callable[[], object]

_BOUNDS = (0.5, 50.0)
_SCORE_ARGUMENTS: dict[str, Any] = {"threshold": [5.0], "q": [0.5], "level": 0.8, "levels": [0.8]}
_SCORE_ARGUMENTS |= {"edges": [4.0, 8.0], "over": ["station"]}
_PREDICTORS = [
    *("mean", "mean_difference", "zero_fraction", "recent_error(5)", "recent_absolute_error(5)"),
    *("recent_observation(5)", "latest_error", "run_change", "neighbouring_leads"),
]


@click.command("compile")
@click.option(
    "--distribution",
    "--distributions",
    "distributions",
    metavar="NAMES",
    multiple=True,
    help="Only EMOS with these families, which is quicker. [default: every family and method]",
)
@click.option("-q", "--quiet", is_flag=True, help="Say nothing unless there is trouble.")
def compile_all(distributions: tuple[str, ...], quiet: bool) -> None:
    """Compile the numerical code now, so that no later command has to, networks excepted.

    It is kept in NUMBA_CACHE_DIR if that is set, else beside the package or in your own cache
    folder. This takes some minutes.
    """
    with plain_messages():
        chosen = [numeric.families.family_named(name) for name in names_in(distributions)]
        folder = _writable_cache()
        families = chosen or list(numeric.families.FAMILIES.values())
        steps = [*_shared_steps(families[0]), *(s for f in families for s in _family_steps(f))]
        steps += [] if chosen else _method_steps()
        with warnings.catch_warnings(action="ignore"):  # They would be about the simulated data.
            for step in tqdm(steps, "Compiling", ncols=80, disable=not shows_progress(quiet)):
                step()
        if not quiet:
            click.echo(f"The compiled code is in {folder}.", err=True)


def _writable_cache() -> Path:
    """The folder that will be filled. Other commands can do without one, but this one cannot."""
    folders = numeric.cache.folders()
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
        except OSError:
            continue
    raise OSError(
        f"Cannot write to {' or '.join(map(str, folders))}. Set NUMBA_CACHE_DIR to a folder that "
        "can be written."
    )


@functools.cache
def _sample(dtype: str = "float32", n_members: int = 6) -> xr.Dataset:
    ds = tutorial.simulate_wind(stations=8, days=70, leads=3, members=(2, n_members - 2))
    return ds.astype(dtype)


def _shared_steps(family: Family) -> Iterator[Step]:
    """What serves all families. Members have code for each precision, and for few or many."""
    for dtype in ("float32", "float64"):
        for n_members in (6, LARGEST_NETWORK + 1):
            yield functools.partial(_use, _sample(dtype, n_members), _sample(dtype, n_members))
        yield functools.partial(_fit_and_use, family, dtype, location=_PREDICTORS, min_cases=15)
    yield _score_directions
    weights = _sample()["time"].dt.day % 3 / 2
    for options in ({"standard_errors": True}, {"shrink": "auto"}, {"pool": Clusters(2)}):
        yield functools.partial(_fit, family.name, **options)
    yield functools.partial(_fit, family.name, weights=weights)


def _score_directions() -> None:
    attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    ds = _sample()
    ds.assign({name: ds[name].assign_attrs(attrs) for name in ds.data_vars}).verify.crps()


def _family_steps(family: Family) -> Iterator[Step]:
    """A family's losses, with and without bounds, and what its mixtures and powers need."""
    share = _sample()["time"].dt.day % 3 / 2
    regimes = xr.concat([share, 1 - share], "regime").assign_coords(regime=["a", "b"])
    for bounds in (None, _BOUNDS) if family.takes_bounds else (None,):
        yield functools.partial(_fit_and_use, family, bounds=bounds)
        yield functools.partial(_fit, family.name, bounds=bounds, loss="log")
    if family.third is None:
        yield functools.partial(_fit_and_use, family, regimes=regimes)
    if family.nonnegative:
        yield functools.partial(_fit_and_use, family, transform="sqrt")


def _method_steps() -> Iterator[Step]:
    for name, place in METHODS.items():
        if name != DEFAULT and not place.startswith("networks."):
            for dtype in ("float32", "float64"):
                yield functools.partial(_fit_and_use, None, dtype, method=name)


def _fit(distribution: str | None, dtype: str = "float32", **options: Any) -> xr.Dataset:
    ds = _sample(dtype)
    return ds.emos.calibrate(distribution, window=Rolling(60), at=ds["time"][-2:], **options)


def _fit_and_use(family: Family | None, dtype: str = "float32", **options: Any) -> None:
    _use(_fit(None if family is None else family.name, dtype, **options), _sample(dtype))


def _use(forecast: xr.Dataset, raw: xr.Dataset) -> None:
    """Make every product and every score of a forecast."""
    forecast.emos.quantile([0.1, 0.9])
    forecast.emos.exceedance([5.0])
    forecast.emos.schaake(raw, 3, seed=0)
    members = forecast.emos.ecc(raw, seed=0)
    forecast.verify.crps_decomposition()
    forecast.verify.pit_histogram()
    for score in SCORES:
        arguments = {n: _SCORE_ARGUMENTS[n] for n in arguments_of(score) if n in _SCORE_ARGUMENTS}
        scored = members if "over" in arguments else forecast
        with contextlib.suppress(TypeError, ValueError):  # Members have no log score, for one.
            getattr(scored.verify, score)(**arguments)
