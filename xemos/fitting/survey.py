"""What a shared fit needs from all the sites: a few totals, and the cases of a bounded sample.

Each site has a rank, from a hash of its labels. A window's sample is the sites of lowest rank among
those that have an observation in it. That choice can be made in each chunk and again when chunks
are merged (bottom-k sampling). So it depends on neither the chunks nor the order of the sites, and
a site that is first observed after a window cannot enter it.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xemos.fitting import holding
from xemos.methods.base import Sampling
from xemos.methods.cases import Block, Cases, Floats, Integers
from xemos.numeric.random import uniform


def site_ranks(coords: xr.Coordinates, sites: Mapping[Hashable, int]) -> xr.Variable:
    """Each site's place in an order that looks random, and that its labels alone decide."""
    labels = {}
    for dim, size in sites.items():
        along = sorted((name for name in coords if coords[name].dims == (dim,)), key=str)
        found = [coords[name].values for name in ([dim] if dim in along else along)]
        labels[dim] = found or [np.arange(size)]

    def keys(precision: type) -> NDArray[np.uint64]:
        mixed = np.zeros((), np.uint64)
        for own in labels.values():
            hashes = functools.reduce(_mixed, (_hashed(values, precision) for values in own))
            mixed = _mixed(mixed[..., None], hashes)
        return mixed.ravel()

    # Saving positions in single precision changes no rank. All their digits only break ties.
    order = np.lexsort((keys(np.float64), keys(np.float32)))
    return xr.Variable(list(sites), np.argsort(order).reshape(tuple(sites.values())))


def _hashed(labels: NDArray[Any], precision: type) -> NDArray[np.uint64]:
    """A label gets the same whatever its type: 7 is 7.0, and b"a" is "a"."""
    if labels.dtype.kind in "mM":
        labels = labels.astype(f"{labels.dtype.kind}8[us]").astype(np.int64)
    if labels.dtype.kind in "fiub":
        numbers = labels.astype(np.float64)
        numbers = np.where(numbers == np.round(numbers), numbers, numbers.astype(precision))
        return np.asarray(pd.util.hash_array(numbers + 0.0))
    texts = [one.decode("latin-1") if isinstance(one, bytes) else str(one) for one in labels]
    return np.asarray(pd.util.hash_array(np.array(texts, object), categorize=False))


def _mixed(first: NDArray[np.uint64], second: NDArray[np.uint64]) -> NDArray[np.uint64]:
    both = first * np.uint64(3) + second + np.uint64(1)
    return np.asarray(pd.util.hash_array(both.ravel())).reshape(both.shape)


class _Draw(NamedTuple):
    """The sampled sites of all the windows that take equally many, by ascending rank."""

    ranks: Integers
    chosen: NDArray[np.bool_]
    """Over (window, site)."""
    cases: Cases
    """Over (1, time, lead, site), up to the last time that those windows hold."""

    def lowest(self, count: int) -> _Draw:
        """With no more than so many sites in each window. The cases are a copy."""
        order = np.argsort(self.ranks)
        chosen = self.chosen[:, order]
        chosen &= np.cumsum(chosen, axis=1) <= count
        is_kept = chosen.any(axis=0)
        kept = order[is_kept]
        cases = self.cases.map(lambda array: array[:, :, :, kept])
        return _Draw(self.ranks[kept], chosen[:, is_kept], cases)


@dataclass(frozen=True)
class Survey:
    """Of some sites of one series. The arrays are by window."""

    n_cases: Floats
    flags: NDArray[np.int32]
    least: Floats
    greatest: Floats
    """With ``least``, the range of the observations."""
    n_sites: Integers
    """How many sites each window's sample takes."""
    draws: Mapping[int, _Draw]
    """By that number."""
    windows: Block
    """Its cases are empty."""

    @classmethod
    def of(cls, block: Block, counted: Any, ranks: Integers, sampling: Sampling) -> Survey:
        """Survey the counted cases in a block of one series, whose sites have these ranks."""
        cases = block.cases
        n_rows = cases.shape[1] * block.rows_per_time
        weights = counted if cases.weights is None else counted * cases.weights
        totals = block.window_sums(weights.reshape(n_rows, -1, ranks.size).sum(axis=1))
        by_row = np.bitwise_or.reduce(cases.flags.reshape(n_rows, -1), axis=1)[block.order]
        ranges = list(zip(block.start, block.stop, strict=True))
        flags = np.array([np.bitwise_or.reduce(by_row[a:b]) for a, b in ranges], np.int32)

        per_site = (block.stop - block.start) * (cases.shape[2] // block.rows_per_time)
        n_sites, draws = sampling.sites_for(per_site), {}
        for count in np.unique(n_sites).tolist():
            is_own = n_sites == count
            rows = [block.order[slice(*ranges[w])] for w in np.flatnonzero(is_own)]
            last = max(some.max(initial=0) for some in rows) // block.rows_per_time
            chosen = (totals > 0) & is_own[:, None]
            draws[count] = _Draw(ranks, chosen, cases.along(1, slice(last + 1))).lowest(count)
        least, greatest = (end[0] for end in holding.observed_range(block))
        empty = dataclasses.replace(block, cases=cases.map(lambda array: array[:, :0].copy()))
        return cls(totals.sum(axis=1), flags, least, greatest, n_sites, draws, empty)

    @classmethod
    def merged(cls, parts: Sequence[Survey]) -> Survey:
        """The survey of all their sites."""
        return dataclasses.replace(
            parts[0],
            n_cases=np.sum([part.n_cases for part in parts], axis=0),
            flags=np.bitwise_or.reduce([part.flags for part in parts]),
            least=functools.reduce(np.fmin, [part.least for part in parts]),
            greatest=functools.reduce(np.fmax, [part.greatest for part in parts]),
            draws={
                count: _joined([part.draws[count] for part in parts]).lowest(count)
                for count in parts[0].draws
            },
        )

    def sample(self, window: int, sampling: Sampling) -> Cases:
        """One window's sample. If even that has too many cases, some runs lose their observations.

        Those are chosen by their time and lead. They remain in the history of the others.
        """
        cases = self._at_sites(window, None).window(0, window)
        count = np.count_nonzero(~np.isnan(cases.observed))
        if count <= sampling.most_cases:
            return cases
        clock = cases.clock
        run = clock.issued if clock.issued.any() else cases.history.times[:, None, None]
        draws = uniform(0, run.astype(np.uint64) * np.uint64(3) + clock.lead.astype(np.uint64))
        is_kept = draws < sampling.most_cases / count
        return dataclasses.replace(cases, observed=np.where(is_kept, cases.observed, np.nan))

    def block(self, windows: Integers, sampling: Sampling) -> Block:
        """Some windows, at as many sites of the last one's sample as its size allows."""
        last, rows = int(windows[-1]), self.windows
        per_site = (rows.stop[last] - rows.start[last]) * rows.cases.shape[2] // rows.rows_per_time
        return self._at_sites(last, max(sampling.most_cases // per_site, 1)).of_windows(windows)

    def _at_sites(self, window: int, most: int | None) -> Block:
        draw = self.draws[int(self.n_sites[window])]
        sites = np.flatnonzero(draw.chosen[window])[:most]
        cases = draw.cases.map(lambda array: np.ascontiguousarray(array[:, :, :, sites]))
        return dataclasses.replace(self.windows, cases=cases)


def _joined(draws: Sequence[_Draw]) -> _Draw:
    return _Draw(
        np.concatenate([draw.ranks for draw in draws]),
        np.concatenate([draw.chosen for draw in draws], axis=1),
        Cases.joined([draw.cases for draw in draws], axis=3),
    )
