import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xemos.files.chunking import choose_chunks
from xemos.inputs.roles import Roles


@pytest.mark.parametrize(("grid", "most_chunks"), [((100, 120), 64), ((1000, 1000), 20_000)])
def test_daily_runs_of_a_grid_get_few_small_chunks_with_whole_members(grid, most_chunks):
    sizes = {"time": 62, "lead": 8, "member": 21, "y": grid[0], "x": grid[1]}
    nothing = np.broadcast_to(np.float32(0), tuple(sizes.values()))
    times = pd.date_range("2024-01-01", periods=62)
    ds = xr.Dataset({"forecast": (list(sizes), nothing)}, {"time": times})
    chunks = choose_chunks(Roles(ds), ds.forecast.variable, {"time": range(62)}, {})
    assert {dim: sum(lengths) for dim, lengths in chunks.items()} == sizes
    assert chunks["member"] == (21,)
    assert 8 <= math.prod(map(len, chunks.values())) <= most_chunks
    assert 4 * math.prod(map(max, chunks.values())) <= 2**26


@pytest.mark.parametrize("starts", [{}, {"time": range(120)}], ids=["one store", "a file a run"])
def test_a_method_that_pools_leads_gets_them_whole_at_a_bounded_number_of_points(starts):
    sizes = {"time": 120, "lead": 4, "member": 10, "y": 1000, "x": 1000}
    nothing = np.broadcast_to(np.float32(0), tuple(sizes.values()))
    ds = xr.Dataset(
        {"forecast": (list(sizes), nothing)}, {"time": pd.date_range("2024", periods=120)}
    )
    ds.forecast.encoding["preferred_chunks"] = sizes | {"time": 1}
    chunks = choose_chunks(Roles(ds), ds.forecast.variable, starts, {}, pools_leads=True)
    assert chunks["lead"] == (4,)
    assert 10**6 < 120 * 4 * max(chunks["y"]) * max(chunks["x"]) < 5 * 10**6
