"""Choose chunks that follow the files, are small in memory, and leave work to share."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xemos.arguments import whole_number
from xemos.inputs.roles import Roles

Chunks = dict[Hashable, tuple[int, ...]]

_CHUNK_BYTES = 2**26
_CHUNK_CASES = 2**21
"""A fit holds every run of a chunk's sites and leads at once, so their number is limited too."""
_LEAST_VALUES = 2**16
"""Files with fewer values than this share a chunk, since each task has a cost of its own."""
_USUAL_VALUES = 2**22
"""Runs share a chunk up to this size too, as long as there are chunks enough for all threads."""
_FEWEST_CHUNKS = 8
_MOST_ROUNDING_UP, _ROUNDING_UP_IF_POOLED = 4, 2
"""Larger chunks read a file's own less often. Methods that pool leads need more room per case."""
_MOST_CHUNKS = 10**7


def choose_chunks(
    roles: Roles,
    largest: xr.Variable,
    file_starts: Mapping[Hashable, Sequence[int]],
    given: Mapping[Hashable, int],
    pools_leads: bool = False,
) -> Chunks:
    """The chunks along each dimension of a Dataset, made to suit its largest variable.

    ``file_starts`` has the position at which each file begins, along the dimensions that files
    divide. Members stay whole. So do the leads, for a method that ``pools_leads``.
    """
    sizes = dict(roles.ds.sizes)
    chunks: Chunks = {dim: (size,) for dim, size in sizes.items()}
    time, lead = roles.dim_of(roles.time), roles.dim_of(roles.lead)
    sites = [dim for dim in largest.dims if dim in roles.site]
    # On a grid, one lead's fields lie together in the file, so leads are the cheapest to part.
    is_fields = len(sites) > 1 and list(largest.dims[-len(sites) :]) == sites
    is_fields = is_fields or largest.dims[-1:] == ("values",)
    order = [d for d in ([lead, *sites] if is_fields else [*sites, lead]) if d in largest.dims]
    order = [dim for dim in order if not (pools_leads and dim == lead)]
    rounding = _ROUNDING_UP_IF_POOLED if pools_leads else _MOST_ROUNDING_UP
    stored = largest.encoding.get("preferred_chunks", {})

    def block(without: Sequence[Hashable] = ()) -> int:
        return math.prod(max(chunks[dim]) for dim in largest.dims if dim not in without)

    def split(dims: Sequence[Hashable], pieces: float) -> None:
        for dim in dims:
            before = max(chunks[dim])
            if pieces > 1 and before > 1:
                count = math.ceil(before / max(before // pieces, 1))
                size = _aligned(math.ceil(before / count), stored.get(dim, 1), rounding)
                chunks[dim] = tuple(n for whole in chunks[dim] for n in _regular(whole, size))
                pieces /= before / max(chunks[dim])

    divided = [dim for dim in largest.dims if dim in file_starts and dim != roles.member]
    for dim in divided:
        chunks[dim] = tuple(np.diff([*file_starts[dim], sizes[dim]]).tolist())
    for dim in divided:
        together = max(_LEAST_VALUES // max(block(), 1), 1)
        chunks[dim] = tuple(np.diff([*file_starts[dim][::together], sizes[dim]]).tolist())
    whole = [time, lead] if pools_leads else [time]
    split(
        order,
        block([*whole, roles.member]) * math.prod(sizes.get(d, 1) for d in whole) / _CHUNK_CASES,
    )
    by_run = [time] if time in largest.dims and stored.get(time, math.inf) < sizes[time] else []
    split([*by_run, *order], block() * largest.dtype.itemsize / _CHUNK_BYTES)
    n_files = math.prod(len(file_starts[dim]) for dim in divided)
    split(order, _FEWEST_CHUNKS / max(n_files, math.prod(map(len, chunks.values()))))
    if time in divided:  # Each run's share of a chunk may now be small again.
        most = math.prod(map(len, chunks.values())) // (2 * _FEWEST_CHUNKS)
        together = max(min(_USUAL_VALUES // max(block(), 1), most), 1)
        runs = chunks[time]
        chunks[time] = tuple(sum(runs[k : k + together]) for k in range(0, len(runs), together))
    return chunks | _given_chunks(given, roles.ds)


def _given_chunks(given: Mapping[Hashable, Any], ds: xr.Dataset) -> Chunks:
    unknown = [dim for dim in given if dim not in ds.dims]
    if unknown:
        raise ValueError(f"Cannot chunk {unknown}: the dimensions are {list(ds.dims)}.")
    chunks = {
        dim: _regular(
            ds.sizes[dim],
            ds.sizes[dim] if size == -1 else whole_number(size, f"The chunk size of {dim!r}"),
        )
        for dim, size in given.items()
    }
    if (count := math.prod(map(len, chunks.values()))) > _MOST_CHUNKS:
        raise ValueError(
            f"chunks={dict(given)} makes {count:,} chunks, and the limit is {_MOST_CHUNKS:,}."
        )
    return chunks


def _aligned(size: int, stored: int, rounding: float) -> int:
    """A size near the wanted one that cuts few of the file's own chunks, which are read whole."""
    if stored <= size:
        return size // stored * stored
    return math.ceil(stored / math.ceil(stored / (size * rounding)))


def _regular(length: int, size: int) -> tuple[int, ...]:
    if not length:
        return (0,)
    return (size,) * (length // size) + ((length % size,) if length % size else ())
