"""The boundary between labelled variables and the numeric layer. Laziness is settled here."""

from __future__ import annotations

import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

Dims = Sequence[Hashable]
Output = tuple[Mapping[Any, int], Any]
"""The new trailing dimensions of a result, with their sizes, and its dtype."""

FLOATS: Output = ({}, np.float64)
SUMS = "xemos_sums"
_BLOCK_LIMIT = 2**27
"""Bytes of input that a block may grow to when a dimension is made whole."""
_MERGED_AT_ONCE = 4


def map_blocks(
    function: Callable[..., Any],
    inputs: Sequence[xr.Variable],
    *,
    core: Dims = (),
    outputs: Sequence[Output] = (FLOATS,),
) -> tuple[xr.Variable, ...]:
    """Apply a NumPy function to the inputs, lazily if any of them is lazy.

    The function gets arrays that broadcast against each other, with the ``core`` dimensions
    whole and last. It returns one array for each of ``outputs``, without those dimensions.
    """
    lazy = any(variable.chunks is not None for variable in inputs)
    if lazy:
        chunks = _common_chunks(inputs, core)
        inputs = [_chunked(variable, chunks) for variable in inputs]
    present = [[dim for dim in core if dim in variable.dims] for variable in inputs]
    absent = [
        tuple(axis - len(core) for axis, dim in enumerate(core) if dim not in dims)
        for dims in present
    ]
    task = functools.partial(_with_all_core_axes, function, absent)
    return _apply(task, _name_of(function), inputs, present, outputs)


def map_named(
    function: Callable[[dict[str, Any]], Mapping[str, Any]],
    inputs: Mapping[str, xr.Variable],
    *,
    outputs: Mapping[str, Output],
    core: Dims = (),
    own: Mapping[str, Dims] | None = None,
) -> dict[str, xr.Variable]:
    """Like `map_blocks`, for a function that takes and returns arrays by name.

    An input may have dimensions of its ``own``, which come whole after the ``core`` ones. Before
    those, all arrays have the same number of axes, in the order of the first input's dimensions.
    """
    trailing = {name: list((own or {}).get(name, ())) for name in inputs}
    whole = list(dict.fromkeys([*core, *(dim for dims in trailing.values() for dim in dims)]))
    variables = list(inputs.values())
    if any(variable.chunks is not None for variable in variables):
        chunks = _common_chunks(variables, whole)
        variables = [_chunked(variable, chunks) for variable in variables]
    absent = {
        name: tuple(
            k - len(core) - len(trailing[name]) for k, d in enumerate(core) if d not in v.dims
        )
        for name, v in inputs.items()
    }
    n_own = {name: len(dims) for name, dims in trailing.items()}
    present = [[*(d for d in core if d in v.dims), *trailing[n]] for n, v in inputs.items()]
    task = functools.partial(_by_name, function, absent, n_own, list(outputs))
    results = _apply(task, _name_of(function), variables, present, list(outputs.values()))
    return dict(zip(outputs, results, strict=True))


def _by_name(
    function: Callable[[dict[str, Any]], Mapping[str, Any]],
    absent: Mapping[str, tuple[int, ...]],
    n_own: Mapping[str, int],
    outputs: Sequence[str],
    *arrays: Any,
) -> Any:
    named = {n: np.expand_dims(a, absent[n]) for n, a in zip(absent, arrays, strict=True)}
    ndim = max(array.ndim - n_own[name] for name, array in named.items())
    results = function(
        {n: a[(None,) * (ndim + n_own[n] - a.ndim) + (...,)] for n, a in named.items()}
    )
    return tuple(results[name] for name in outputs) if len(outputs) > 1 else results[outputs[0]]


def _name_of(function: Any) -> str:
    """A cluster expects tasks of one name to take equally long, and shares them out by that."""
    while isinstance(function, functools.partial):
        is_wrapper = function.args and callable(function.args[0])
        function = function.args[0] if is_wrapper else function.func
    name = getattr(function, "__name__", type(function).__name__)
    return f"xemos-{''.join(filter(str.isalpha, name.title()))}"


def _apply(
    task: Callable[..., Any],
    name: str,
    inputs: Sequence[xr.Variable],
    core: Sequence[Dims],
    outputs: Sequence[Output],
) -> tuple[xr.Variable, ...]:
    """``core`` is by input. Either all inputs are lazy, with the same chunks, or none is."""
    if inputs[0].chunks is not None:
        task = functools.partial(_on_chunks, task, name, [len(dims) for dims in core], outputs)
    results = xr.apply_ufunc(
        task,
        *inputs,
        input_core_dims=core,
        output_core_dims=[list(new) for new, _ in outputs],
        exclude_dims={dim for new, _ in outputs for dim in new} & {d for own in core for d in own},
        dask="allowed",
        keep_attrs=False,
    )
    return results if isinstance(results, tuple) else (results,)


def _on_chunks(
    task: Callable[..., Any],
    name: str,
    n_core: Sequence[int],
    outputs: Sequence[Output],
    *arrays: Any,
) -> Any:
    """As dask's ``apply_gufunc``, which however copies each chunk that has a core dimension."""
    import dask.array

    loop = tuple(range(max(array.ndim - n for array, n in zip(arrays, n_core, strict=True))))
    indexed, unused = [], itertools.count(len(loop))
    for array, n in zip(arrays, n_core, strict=True):
        whole = itertools.islice(unused, n)
        indexed += [array, (*loop[len(loop) + n - array.ndim :], *whole)]
    with warnings.catch_warnings():  # dask takes inputs along different dimensions for a mistake.
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        together = dask.array.blockwise(
            functools.partial(_on_only_chunks, task, n_core),
            loop,
            *indexed,
            meta=np.empty((0,) * len(loop)),
            token=name,
        )
    results = []
    for k, (new, dtype) in enumerate(outputs):
        added = dict(enumerate(new.values(), len(loop)))
        results.append(
            dask.array.blockwise(
                functools.partial(_output, k if len(outputs) > 1 else None),
                (*loop, *added),
                together,
                loop,
                new_axes=added,
                meta=np.empty((0,) * (len(loop) + len(added)), dtype),
            )
        )
    return tuple(results) if len(results) > 1 else results[0]


def _on_only_chunks(task: Callable[..., Any], n_core: Sequence[int], *chunks: Any) -> Any:
    """Along each core axis, dask gives a list of one chunk."""
    pairs = zip(chunks, n_core, strict=True)
    return task(*(functools.reduce(operator.getitem, [0] * n, chunk) for chunk, n in pairs))


def _output(k: int | None, results: Any) -> Any:
    return results if k is None else results[k]


def map_cases(function: Callable[..., Any], *inputs: xr.Variable, core: Dims = ()) -> xr.Variable:
    """`map_blocks` for a function with one float64 result and no new dimension."""
    return map_blocks(function, inputs, core=core)[0]


def map_objects(function: Callable[..., Any], *inputs: xr.Variable) -> xr.Variable:
    """Apply a function to each element of variables that hold Python objects, such as fits."""
    return map_blocks(functools.partial(_for_each, function), inputs, outputs=[({}, object)])[0]


def _for_each(function: Callable[..., Any], *arrays: Any) -> Any:
    results = np.empty(np.shape(arrays[0]), object)
    for place in np.ndindex(results.shape):
        results[place] = function(*(array[place] for array in arrays))
    return results


def merge_objects(
    merge: Callable[[Sequence[Any]], Any], variable: xr.Variable, dims: Dims
) -> xr.Variable:
    """Merge the objects of all blocks along ``dims``. Within a block, they are all the same."""
    kept = [dim for dim in variable.dims if dim not in dims]
    data, axes = variable.data, variable.get_axis_num(dims)
    if variable.chunks is None:
        return xr.Variable(kept, _first(data, axes, keepdims=False))
    if not axes:
        return variable
    import dask.array

    merged = dask.array.reduction(
        data,
        _first,
        functools.partial(_merged, merge),
        axis=axes,
        dtype=object,
        split_every=_MERGED_AT_ONCE,
        meta=np.empty((0,) * len(kept), object),
        name="xemos-merge",
    )
    return xr.Variable(kept, merged)


def _first(objects: Any, axis: tuple[int, ...], keepdims: bool) -> Any:
    first = objects[(*(slice(1 if k in axis else None) for k in range(objects.ndim)), ...)]
    return first if keepdims else first.squeeze(axis)


def _merged(
    merge: Callable[[Sequence[Any]], Any], objects: Any, axis: tuple[int, ...], keepdims: bool
) -> Any:
    last = np.moveaxis(objects, axis, range(-len(axis), 0))
    results = np.empty(last.shape[: -len(axis)], object)
    for place in np.ndindex(results.shape):
        results[place] = merge(last[place].ravel().tolist())
    return np.expand_dims(results, axis) if keepdims else results


def sum_blocks(
    function: Callable[..., Any], inputs: Sequence[xr.Variable], dims: Dims, n_sums: int
) -> xr.Variable:
    """Accumulate ``n_sums`` sums over ``dims``, block by block, along a new last dimension.

    The function gets arrays of shape (kept, summed), and returns one of shape (kept, n_sums).
    Nothing of the size cases × sums is ever held.
    """
    kept = list(dict.fromkeys(dim for v in inputs for dim in v.dims if dim not in dims))
    order = [*kept, *dims]
    inputs = [variable.transpose(*order, missing_dims="ignore") for variable in inputs]
    absent = [tuple(k for k, dim in enumerate(order) if dim not in v.dims) for v in inputs]
    flat = functools.partial(_with_flat_axes, function, len(kept))
    task = functools.partial(_with_all_core_axes, flat, absent)
    if all(variable.chunks is None for variable in inputs):
        partial_sums = task(*(variable.values for variable in inputs))
    else:
        import dask.array

        chunks = _common_chunks(inputs, ())
        inputs = [_chunked(variable, chunks) for variable in inputs]
        partial_sums = dask.array.blockwise(
            task,
            (*order, SUMS),
            *(item for variable in inputs for item in (variable.data, variable.dims)),
            new_axes={SUMS: n_sums},
            adjust_chunks=dict.fromkeys(dims, 1),
            meta=np.empty((0,) * (len(order) + 1)),
        )
    return xr.Variable((*order, SUMS), partial_sums).sum(dims, skipna=False)


def _with_flat_axes(function: Callable[..., Any], n_kept: int, *arrays: Any) -> Any:
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    flat = math.prod(shape[:n_kept]), math.prod(shape[n_kept:])
    sums = function(*(np.broadcast_to(array, shape).reshape(flat) for array in arrays))
    return sums.reshape(*shape[:n_kept], *[1] * (len(shape) - n_kept), sums.shape[-1])


def in_chunks_of(ds: xr.Dataset, *names: Hashable) -> xr.Dataset:
    """``ds`` with one set of chunks for all that is lazy, as ``chunksizes`` and Zarr need.

    Along each dimension, they are those of the first of the named variables that has it.
    """
    lazy = {name: v for name, v in ds.variables.items() if v.chunks is not None}
    chunks: dict[Hashable, Any] = {}
    for name in [*names, *lazy] if lazy else ():
        chunks = {**ds.variables[name].chunksizes, **chunks}
    changed = {
        name: _chunked(v, chunks)
        for name, v in lazy.items()
        if not v.chunksizes.items() <= chunks.items()
    }
    return ds.assign(changed) if changed else ds


def renamed(variable: xr.Variable, names: Mapping[Any, Hashable]) -> xr.Variable:
    """The variable with other names for some of its dimensions."""
    return xr.Variable(
        [names.get(dim, dim) for dim in variable.dims], variable.data, variable.attrs
    )


def positions(sizes: Mapping[Hashable, int]) -> list[xr.Variable]:
    """One variable per dimension; their sum numbers the cases, whatever the dimensions' order."""
    stride, parts = 1, []
    for dim in sorted(sizes, key=str):
        parts.append(xr.Variable([dim], np.arange(sizes[dim], dtype=np.uint64) * np.uint64(stride)))
        stride *= sizes[dim]
    return parts


def _with_all_core_axes(
    function: Callable[..., Any], absent: Sequence[tuple[int, ...]], *arrays: Any
) -> Any:
    return function(*(np.expand_dims(a, axes) for a, axes in zip(arrays, absent, strict=True)))


def _chunked(variable: xr.Variable, chunks: Mapping[Hashable, Any]) -> xr.Variable:
    """Other dimensions become whole. xarray's own method computes a variable that holds objects."""
    wanted = {dim: chunks.get(dim, -1) for dim in variable.dims}
    if variable.chunks is None:
        return variable.chunk(wanted)
    return variable.copy(deep=False, data=variable.data.rechunk(tuple(wanted.values())))


def _common_chunks(inputs: Sequence[xr.Variable], core: Dims) -> dict[Hashable, Any]:
    """The chunks of the largest lazy input, split further if whole core dimensions need room."""
    chunks: dict[Hashable, Any] = {}
    for variable in sorted(inputs, key=lambda variable: variable.size):
        chunks |= variable.chunksizes
    merged = any(len(chunks.get(dim, ())) > 1 for dim in core)
    chunks = {dim: sizes for dim, sizes in chunks.items() if dim not in core}

    def block_bytes() -> int:
        return sum(
            v.dtype.itemsize * math.prod(max(chunks.get(d, [n])) for d, n in v.sizes.items())
            for v in inputs
        )

    while merged and chunks and block_bytes() > _BLOCK_LIMIT:
        widest = max(chunks, key=lambda dim: max(chunks[dim]))
        if max(chunks[widest]) == 1:
            break
        halves = (half for n in chunks[widest] for half in (n - n // 2, n // 2))
        chunks[widest] = tuple(half for half in halves if half)
    return chunks
