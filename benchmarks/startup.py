"""What importing xemos costs, and what the first fit costs with and without compiled code."""

import argparse
import os
import subprocess
import sys
import tempfile

from benchmarks.against_version import CHECKOUT, folder_of

IMPORT = """
import time, xarray
start = time.process_time()
import xemos
print(time.process_time() - start)
"""
FIRST_CALL = """
import time, xemos
ds = xemos.tutorial.simulate_wind(2, 100, 1)
start = time.process_time()
ds.emos.calibrate(window=xemos.Rolling(60)).verify.crps()
print(time.process_time() - start)
"""


def seconds(code, folder, **environment):
    """The package is imported from the working directory."""
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | environment))


def first_call(folder):
    """On an empty cache, and then on the one that this has filled."""
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(FIRST_CALL, folder, NUMBA_CACHE_DIR=cache) for _ in range(2)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="VERSION", help="a commit, or a folder")
    version = parser.parse_args().against
    print(f"import xemos, after xarray: {min(seconds(IMPORT, CHECKOUT) for _ in range(5)):.3f} s")
    with tempfile.TemporaryDirectory() as scratch:
        other = folder_of(version, scratch) if version else None
        for _ in range(3 if other else 1):
            cold, warm = first_call(CHECKOUT)
            print(f"first fit and score: {cold:.1f} s compiling, {warm:.1f} s from the cache")
            if other:
                theirs, warm = first_call(other)
                print(f"  {version}: {theirs:.1f} s and {warm:.1f} s; ratio {cold / theirs:.2f}")


if __name__ == "__main__":
    main()
