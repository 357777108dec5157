"""The sample of a shared fit, against a choice that is written out."""

import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xemos.fitting.survey import Survey, site_ranks
from xemos.methods.base import Sampling
from xemos.methods.cases import Block, Cases, Clock

TIMES, SITES = 12, 14
SAMPLING = Sampling(most_cases=40, least_sites=2, most_sites=8)


def survey_of(observed, ranks):
    """The windows end after 1, 2, ... times. Each site's forecast is its rank."""
    observed = observed[None, :, None]
    cases = Cases(
        terms={"mean": np.broadcast_to(ranks, observed.shape)},
        flags=np.zeros(observed.shape, np.int32),
        observed=observed,
        clock=Clock._make([np.arange(TIMES).reshape(1, -1, 1, 1)] * 5),
    )
    rows = np.arange(TIMES)
    block = Block(cases=cases, order=rows, start=0 * rows, stop=rows + 1, rows_per_time=1)
    return Survey.of(block, ~np.isnan(observed), ranks, SAMPLING)


@given(st.integers(0, 10**6), st.sets(st.integers(1, SITES - 1), max_size=4))
def test_any_chunks_give_the_observed_sites_of_lowest_rank(seed, cuts):
    rng = np.random.default_rng(seed)
    ranks, observed = rng.permutation(SITES), rng.normal(size=(TIMES, SITES))
    observed[np.arange(TIMES)[:, None] < rng.integers(0, TIMES + 3, SITES)] = np.nan
    chunks = np.split(np.arange(SITES), sorted(cuts))
    survey = Survey.merged([survey_of(observed[:, some], ranks[some]) for some in chunks])
    for window in range(TIMES):
        known = ~np.isnan(observed[: window + 1])
        room = max(n for n in (2, 4, 8) if n == 2 or n * (window + 1) <= 40)
        sample = survey.sample(window, SAMPLING)
        assert sample.terms["mean"][0, 0].tolist() == sorted(ranks[known.any(axis=0)])[:room]
        assert survey.n_cases[window] == known.sum()


def order_of(labels):
    ranks = site_ranks(xr.Coordinates({"station": labels}), {"station": len(labels)})
    return np.asarray(labels)[np.argsort(ranks.values)]


def test_the_order_of_two_sites_depends_on_their_labels_alone():
    names = np.array([f"s{k}" for k in range(200)])
    whole = order_of(names)
    assert order_of(names[::-3]).tolist() == whole[np.isin(whole, names[::-3])].tolist()
    assert order_of(names.astype("S")).astype(str).tolist() == whole.tolist()
    for close in (1e8 + np.arange(9.0), 50 + np.arange(9) * 1e-9):
        assert order_of(close[::-1]).tolist() == order_of(close).tolist()
    degrees = np.arange(200) / 10
    np.testing.assert_allclose(order_of(degrees.astype("f4")), order_of(degrees), rtol=1e-6)


def test_the_first_sites_are_spread_evenly_over_a_grid():
    axes = {"y": np.arange(100.0), "x": np.arange(100.0)}
    is_first = site_ranks(xr.Coordinates(axes), {"y": 100, "x": 100}).values < 1000
    by_tile = is_first.reshape(5, 20, 5, 20).sum(axis=(1, 3))
    assert abs(by_tile - 40).max() < 4 * np.sqrt(40)
    assert (is_first != is_first.T).mean() > 0.15
