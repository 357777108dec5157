"""The steps of a fit that look across sites, so that other sites can be fitted without them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Value = TypeVar("Value")


class Pooled:
    """Keeps the results of those steps in the shared fit, and hands them out again in a local one.

    Both fits run the same code, so a site gets the same fit whether it is in the sample or not.
    For that, the steps must come in an order that depends on nothing but their own results.
    """

    def __init__(self, results: Sequence[Any] | None = None) -> None:
        self.is_local = results is not None
        self.results = list(results or ())
        self._next = iter(self.results)

    def __call__(self, step: Callable[..., Value], *arguments: Any) -> Value:
        if self.is_local:
            known: Value = next(self._next)
            return known
        self.results.append(result := step(*arguments))
        return result
