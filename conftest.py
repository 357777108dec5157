"""Docstring examples run as tests, with the usual imports already made."""

import gc

import pytest
import xarray as xr

import xemos

# numba, JAX and dask keep millions of objects, which the usual threshold has scanned all the time.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace):
    doctest_namespace.update(xemos=xemos, xr=xr)
