import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_loads_nothing_heavy_and_changes_no_option():
    code = """
import sys, xarray
before, options = set(sys.modules), dict(xarray.get_options())
import xemos
assert options == dict(xarray.get_options())
print(sorted({"numba", "scipy", "dask", "matplotlib", "click"} & (set(sys.modules) - before)))
"""
    assert python(code) == "[]"


def test_conda_and_pip_declare_the_same_lowest_versions():
    root = Path(__file__).parents[1]
    declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    for_pip = {re.sub(r"\[.*]", "", line).lower() for line in declared} | {"python>=3.11"}
    listed = re.findall(r"- (.*>=.*)", (root / "environment.yml").read_text())
    assert {line.replace("-base", "") for line in listed} == for_pip


def test_switching_the_compiler_off_is_refused_by_name():
    code = """
import xarray, xemos
ds = xarray.Dataset({"forecast": ("member", [1.0, 2.0]), "observation": 2.0})
try:
    ds.verify.crps()
except RuntimeError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT is set" in python(code, NUMBA_DISABLE_JIT="1")
