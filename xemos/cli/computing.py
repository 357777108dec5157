"""Where a job runs: on threads, on a local cluster, or on a scheduler that is already there."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr
from tqdm import tqdm

_BAR: dict[str, Any] = {"unit": "task", "ncols": 80, "leave": False}
_CONNECT_SECONDS = 10
MOST_WORKERS = 1024
_LOCAL_WORKERS = {
    # By default, dask has its workers return all freed memory to the system at once. With glibc,
    # every array is then mapped and zeroed anew. These are the limits that glibc reaches by itself.
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    # Each thread that decompresses a file would otherwise keep freed memory of its own.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    # These serve the dashboard, which a command does not start.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
}

Runner = Callable[[xr.Dataset, Callable[[xr.Dataset], Any]], Any]
"""Computes a lazy Dataset while handing it to a function, such as one that writes it."""


@contextlib.contextmanager
def progress(description: str, quiet: bool = False) -> Iterator[None]:
    """Show a bar on standard error for whatever dask's own schedulers compute."""
    if not shows_progress(quiet):
        yield
        return
    from tqdm.dask import TqdmCallback

    with TqdmCallback(desc=description, tqdm_class=tqdm, **_BAR):
        yield


def shows_progress(quiet: bool) -> bool:
    """Bars are for a person at a terminal. In a log they are only noise."""
    return not quiet and sys.stderr.isatty()


@contextlib.contextmanager
def as_default(
    workers: int | None, scheduler: str | None, description: str, quiet: bool
) -> Iterator[None]:
    """Like `runner`, for work that computes by itself."""
    import dask

    if workers is None and scheduler is None:
        with progress(description, quiet):
            yield
        return
    with _client(workers, scheduler) as client, dask.config.set(scheduler=client.get):
        yield


@contextlib.contextmanager
def runner(
    workers: int | None, scheduler: str | None, description: str, quiet: bool
) -> Iterator[Runner]:
    """Start or join the cluster that the options name, for as long as the job runs."""
    if workers is None and scheduler is None:

        def on_threads(ds: xr.Dataset, use: Callable[[xr.Dataset], Any]) -> Any:
            with progress(description, quiet):
                return use(ds)

        yield on_threads
        return
    with _client(workers, scheduler) as client:
        yield lambda ds, use: _on_cluster(client, ds, use, description, quiet)


@contextlib.contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    if workers is not None and scheduler is not None:
        raise ValueError("Give --workers to start a cluster, or --scheduler to join one: not both.")
    import dask

    try:
        import distributed
    except ImportError:
        raise ImportError(
            "--workers and --scheduler need the extra 'distributed' of xemos."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Faults come back as exceptions.
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_WORKERS))
            local = {
                "host": "127.0.0.1",
                "dashboard_address": None,
                "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
            }
            cluster = distributed.LocalCluster(
                n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **local
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        yield stack.enter_context(contextlib.closing(client))


def _on_cluster(
    client: Any, ds: xr.Dataset, use: Callable[[xr.Dataset], Any], description: str, quiet: bool
) -> Any:
    """Workers compute and hold the result, and this process alone fetches and uses it.

    So a worker that dies leaves no lock and no torn file, and workers need no access to the output.
    """
    import dask
    import dask.array
    import distributed

    lazy = {name: v for name, v in ds.variables.items() if v.chunks is not None}
    held = client.persist([variable.data for variable in lazy.values()])
    futures = distributed.futures_of(held)
    finished = distributed.as_completed(futures, loop=client.loop)
    for future in tqdm(
        finished, description, len(futures), disable=not shows_progress(quiet), **_BAR
    ):
        if future.status != "finished":
            future.result()
    fetched = {
        name: variable.copy(
            data=dask.array.from_array(
                _Remote(client, array), array.chunks, name=False, meta=array._meta
            )
        )
        for (name, variable), array in zip(lazy.items(), held, strict=True)
    }
    with dask.config.set(scheduler="synchronous"):
        return use(ds.assign(fetched))


class _Remote:
    """An array on a cluster, which can be read piece by piece."""

    def __init__(self, client: Any, array: Any) -> None:
        self._client, self._array = client, array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> Any:
        return self._client.compute(self._array[key]).result()
