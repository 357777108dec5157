"""What Auto costs in time and memory, on simulated data.

python -m benchmarks.auto_cost daily      the last run of 5,000 sites in chunks, against EMOS
python -m benchmarks.auto_cost hindcast   a year with 15 leads and 50 members, against EMOS
python -m benchmarks.auto_cost grid       the command on a Zarr store, on two worker processes
python -m benchmarks.auto_cost runs       the same, on a store that has a chunk for each run

EMOS makes a whole hindcast on `Rolling(60)`. Each job has a process of its own, whose peak memory
includes the making of the data. `benchmarks.against_version` times the README's example.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import xemos
from benchmarks.batch_jobs import measure
from benchmarks.timing import alone, peak_gigabytes

OPTIONS = {"EMOS": {"window": xemos.Rolling(60)}, "Auto": {"method": "auto"}}


def job(method, shape, chunk, is_lazy, is_daily):
    """The CPU seconds, the seconds, and the peak of memory."""
    stations, days, leads, members = shape

    def simulated(stations, days):
        halves = (members // 2, members // 2)
        ds = xemos.tutorial.simulate_wind(stations, days, leads, halves, chunks={"station": chunk})
        return ds if is_lazy else ds.compute(scheduler="synchronous")

    def run(ds):
        at = {"at": ds.time[-1]} if is_daily and method == "Auto" else {}
        ds.emos.calibrate(**OPTIONS[method], **at).compute()

    run(simulated(2, 40))  # Compiles.
    ds = simulated(stations, days)
    start = time.process_time(), time.perf_counter()
    run(ds)
    return time.process_time() - start[0], time.perf_counter() - start[1], peak_gigabytes()


def against_emos(title, *arguments):
    """EMOS is timed before Auto and after it, since a shared machine's speed drifts."""
    seconds = []
    for method in ("EMOS", "Auto", "EMOS"):
        cpu, elapsed, peak = alone(job, method, *arguments)
        print(f"{title}, {method}: {cpu:.1f} CPU s, {elapsed:.1f} s, {peak:.2f} GB")
        seconds.append(cpu)
    print(f"  Auto takes {seconds[1] / np.mean(seconds[::2]):.1f} times as long", flush=True)


def daily(sizes):
    for stations in sizes or (5000,):
        against_emos(f"{stations:,} sites", (stations, 200, 4, 10), 250, True, True)


def hindcast(sizes):
    for stations in sizes or (200, 1000):
        against_emos(f"{stations:,} stations", (stations, 365, 15, 50), 50, False, False)


def write_grid(path, points, by_run):
    """120 runs with 4 leads and 10 members, in rows of 250 points. A chunk is 10 rows or a run."""
    ds = xemos.tutorial.simulate_wind(points, 120, 4, (5, 5), chunks={"station": 2500})
    ds = ds.drop_vars(["group", "station", "latitude", "longitude"]).coarsen(station=250)
    ds = ds.construct(station=("latitude", "longitude"), keep_attrs=True)
    axes = {"latitude": (40, 60, points // 250), "longitude": (0, 30, 250)}
    ds = ds.assign_coords({name: np.linspace(*axis) for name, axis in axes.items()})
    ds = ds.transpose(..., "latitude", "longitude")
    (ds.compute().chunk(time=1) if by_run else ds).to_zarr(path, consolidated=False)


def grid(sizes, by_run=False):
    line = "calibrate runs.zarr --method auto --at latest -q --overwrite -o today.zarr --workers 2"
    with tempfile.TemporaryDirectory() as folder:
        for points in sizes or (25_000, 100_000):
            alone(write_grid, Path(folder, "runs.zarr"), points, by_run)
            cpu, seconds, peak = measure(["-m", "xemos", *line.split()], folder)
            print(f"{points:,} points: {cpu:.0f} CPU s, {seconds:.0f} s, {peak / 1e9:.2f} GB")
            shutil.rmtree(Path(folder, "runs.zarr"))


def runs(sizes):
    grid(sizes or (100_000,), by_run=True)


def main():
    parts = {part.__name__: part for part in (daily, hindcast, grid, runs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=parts, help="By default all of them.")
    parser.add_argument("--sites", type=int, action="append", help="Other sizes.")
    arguments = parser.parse_args()
    for name in [arguments.part] if arguments.part else parts:
        parts[name](arguments.sites)


if __name__ == "__main__":
    main()
