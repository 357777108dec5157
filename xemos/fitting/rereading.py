"""Let lazy arrays be read a second time, and not before a shared fit is done.

A shared fit needs a little of every chunk, and each chunk then needs the shared fit. Left to
itself, dask would keep every chunk in memory between the two. So the second use gets a copy of the
tasks that make the chunks, and the first tasks of that copy wait.

``dask.graph_manipulation.bind`` is meant for this, but loses the dependencies of slices and
rechunks.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

_SMALL_BYTES = 2**26
"""Arrays that are smaller than this, all together, cost less to keep than to read again."""


def reread(variables: Mapping[str, xr.Variable], after: xr.Variable) -> dict[str, xr.Variable]:
    """The same variables, of which the lazy ones are computed anew once ``after`` has been.

    Two calls with the same ``after`` share whatever tasks their variables share.
    """
    lazy = {name: v for name, v in variables.items() if v.chunks is not None}
    if after.chunks is None or sum(v.nbytes for v in lazy.values()) < _SMALL_BYTES:
        return dict(variables)
    import dask.array
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph

    gate = checkpoint(after.data)
    copy, results = _Copy(gate.key), dict(variables)
    graph = dict(HighLevelGraph.merge(*(variable.data.dask for variable in lazy.values())))
    for variable in lazy.values():
        copy.add(graph, variable.data.__dask_keys__())
    for name, variable in lazy.items():
        array, renamed = variable.data, str(copy.key_for(variable.data.name))
        layers = HighLevelGraph.from_collections(renamed, copy.tasks, dependencies=[gate])
        results[name] = variable.copy(
            data=dask.array.Array(layers, renamed, array.chunks, meta=array._meta)
        )
    return results


class _Copy:
    """Tasks under new keys. Data that the graph holds, or a cluster, are not copied."""

    def __init__(self, gate: str) -> None:
        self._gate, self._suffix = gate, gate.rpartition("-")[2]
        self.tasks: dict[Hashable, Any] = {}

    def key_for(self, key: Hashable) -> Hashable:
        if isinstance(key, tuple):
            return (self.key_for(key[0]), *key[1:])
        return f"{key}-{self._suffix}"

    def add(self, graph: Mapping[Hashable, Any], keys: list[Any]) -> None:
        """Copy the tasks of some keys, and all that they need."""
        from dask.core import flatten, get_dependencies, istask

        def is_data(key: Hashable) -> bool:
            needs = get_dependencies(graph, key)
            return key in needs or not (needs or istask(graph[key]))

        waiting = list(flatten(keys))
        while waiting:
            if self.key_for(key := waiting.pop()) in self.tasks:
                continue
            if is_data(key):
                self.tasks |= {key: graph[key], self.key_for(key): key}
                continue
            needs = sorted(get_dependencies(graph, key), key=str)
            held = [need for need in needs if is_data(need)]
            made = [need for need in needs if need not in held] if held else needs
            self.tasks |= {need: graph[need] for need in held}
            self.tasks[self.key_for(key)] = (
                _Step(key, graph[key], (*held, *made)),
                *held,
                *(map(self.key_for, made) if made else [self._gate]),
            )
            waiting += made


@dataclass(frozen=True, eq=False)
class _Step:
    """One of dask's tasks, called with the values that it needs and perhaps with the gate's."""

    key: Hashable
    task: Any
    needs: tuple[Hashable, ...]

    def __call__(self, *values: Any) -> Any:
        from dask.core import get

        known = dict(zip(self.needs, values, strict=False))
        return get({self.key: self.task}, [self.key], known)[0]
