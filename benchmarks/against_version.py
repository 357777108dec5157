"""Time the everyday jobs in this checkout, and in another version of xemos.

Each version has a process of its own, and the two take turns. The ratio is the median over
the turns of their CPU times.
"""

import argparse
import contextlib
import io
import multiprocessing
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
FEWEST_TURNS, MOST_TURNS, SECONDS_FOR_A_JOB = 5, 60, 2.0
_prepared = {}


def folder_of(version, scratch):
    """A folder that holds the package. A commit is unpacked into ``scratch``."""
    if Path(version, "xemos").is_dir():
        return Path(version).resolve()
    archive = subprocess.check_output(["git", "archive", version, "xemos"], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch, filter="data")
    return Path(scratch)


def _import_from(folder):
    sys.path.insert(0, str(folder))
    import xemos

    sys.path.pop(0)
    assert Path(xemos.__file__).is_relative_to(folder), xemos.__file__
    warnings.simplefilter("ignore")


def _jobs():
    from benchmarks.everyday_jobs import JOBS

    return JOBS


def _names():
    return list(_jobs())


def _seconds(name):
    if name not in _prepared:
        _prepared.clear()
        _prepared[name] = _jobs()[name]()
        _prepared[name]()  # Compiles, or loads the cache.
    start = time.process_time()
    _prepared[name]()
    return time.process_time() - start


def times_in_turns(name, processes):
    turns = []
    while len(turns) < FEWEST_TURNS or (
        len(turns) < MOST_TURNS and sum(map(sum, turns)) < SECONDS_FOR_A_JOB
    ):
        turns.append([process.submit(_seconds, name).result() for process in processes])
    return turns


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", help="a commit, or a folder that holds the package")
    parser.add_argument("--jobs", default="", help="a regular expression for their names")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        other = folder_of(arguments.version, stack.enter_context(tempfile.TemporaryDirectory()))
        spawn = multiprocessing.get_context("spawn")
        processes = [
            stack.enter_context(ProcessPoolExecutor(1, spawn, _import_from, (folder,)))
            for folder in (other, CHECKOUT)
        ]
        print(f"{'job':<58}{'other, ms':>11}{'here, ms':>11}{'ratio':>7}")
        for name in processes[0].submit(_names).result():
            if re.search(arguments.jobs, name):
                turns = times_in_turns(name, processes)
                theirs, ours = map(statistics.median, zip(*turns, strict=True))
                ratio = statistics.median(second / first for first, second in turns)
                times = f"{1e3 * theirs:>11.1f}{1e3 * ours:>11.1f}{ratio:>7.2f}"
                print(f"{name:<58}{times}", flush=True)


if __name__ == "__main__":
    main()
