"""A fit as a dataclass, whose fields say how a model stores them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from xemos.methods.base import Arrays, Stored

Dims = Mapping[str, int | Sequence[str]]


def stored(long_name: str, *dims: str, **layout: Any) -> Any:
    """A record's field, with its own dimensions and any further arguments of `Stored`."""
    return dataclasses.field(metadata={"stored": Stored(long_name, **layout), "dims": dims})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """Each field is made by `stored`, and has the name of the model's variable."""

    @classmethod
    def variables(cls, dims: Dims, along: Sequence[str] = ()) -> dict[str, Stored]:
        """The model's variables. If there are several records, they lie ``along`` a dimension."""
        return {
            field.name: dataclasses.replace(
                field.metadata["stored"],
                dims={dim: dims[dim] for dim in (*along, *field.metadata["dims"])},
            )
            for field in dataclasses.fields(cls)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """The record among the arrays of one fit."""
        return cls(**{name: np.asarray(arrays[name])[()] for name, _ in cls._own_axes()})

    def to_arrays(self) -> Arrays:
        """The inverse of `from_arrays`."""
        return {name: getattr(self, name) for name, _ in self._own_axes()}

    @classmethod
    def stacked(cls, records: Sequence[Self]) -> Arrays:
        """The arrays of several records, along the first of their own axes."""
        return {
            name: np.stack([getattr(record, name) for record in records], axis)
            for name, axis in cls._own_axes()
        }

    @classmethod
    def unstacked(cls, arrays: Mapping[str, Any], number: int) -> Self:
        """One of the records that `stacked` was given."""
        return cls(**{name: np.take(arrays[name], number, axis) for name, axis in cls._own_axes()})

    @classmethod
    def by_lead(cls) -> set[str]:
        """The names of the fields whose first axis is that of the leads."""
        return {field.name for field in dataclasses.fields(cls) if field.metadata["stored"].by_lead}

    @classmethod
    def _own_axes(cls) -> Iterator[tuple[str, int]]:
        """Each field's name, and the first axis after those of lead and site."""
        for field in dataclasses.fields(cls):
            layout: Stored = field.metadata["stored"]
            yield field.name, layout.by_lead + layout.by_site
