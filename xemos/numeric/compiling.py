"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, ClassVar, TypeVar

import numba
from numba.core.ccallback import CFunc
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import register_jitable

from xemos.numeric.cache import KernelCache
from xemos.numeric.linking import KernelCompiler, LinkOnly, NeverInlined, Small

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "xemos cannot compute while NUMBA_DISABLE_JIT is set, since its kernels exist only as "
        "machine code. Unset it, or call your own function's py_func to run that uncompiled."
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting, which would cost more than the arithmetic of a
# small window, is off. Fused multiply-add is the only liberty taken with IEEE arithmetic.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}

KERNELS: list[Any] = []
"""Every `kernel` of the modules that have been imported."""


def _called(function: Function, compiler: type, **options: Any) -> Function:
    options = _OPTIONS | {"no_cfunc_wrapper": True, "pipeline_class": compiler} | options
    return register_jitable(**options)(_with_own_symbol(function))


def jitable(function: Function) -> Function:
    """Let kernels call ``function``.

    It is compiled once for each kind of caller, so call a large one from `jitable` functions alone.
    """
    return _called(function, LinkOnly)


def inlined(function: Function) -> Function:
    """Let kernels call ``function`` without a call, which would keep a loop from vectorising."""
    return _called(function, LinkOnly, forceinline=True)


def reduction(function: Function) -> Function:
    """Like `inlined`, for a sum whose terms the compiler may reorder into vector lanes."""
    return _called(function, LinkOnly, forceinline=True, fastmath={"contract", "reassoc", "nsz"})


def vectorised(function: Function) -> Function:
    """Let kernels call a function of `structs` and `views`, whose loops run over many cases."""
    return _called(function, NeverInlined, no_rewrites=True)


def compact(function: Function) -> Function:
    """Like `vectorised`, for a function whose loops are short."""
    return _called(function, Small, no_rewrites=True)


def kernel(function: Function) -> Function:
    """Make ``function`` callable from Python as machine code."""
    options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    dispatcher: Any = numba.njit(**options)(_with_own_symbol(function))
    dispatcher._cache = _cache_of(function)
    KERNELS.append(dispatcher)
    return dispatcher


def callback(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile a C function now. ``variant`` names this closure of the function."""
    function.__qualname__ = f"{function.__name__}_{variant}"
    types = signature.args, signature.return_type
    compiled: Any = CFunc(_with_own_symbol(function), types, {}, dict(_OPTIONS), KernelCompiler)
    compiled._cache = _cache_of(function)
    compiled.compile()
    return compiled


def typed_as(operation: Any) -> Callable[[Function], Function]:
    """Type a built-in operation by a function of its arguments' types: a signature, or None."""

    def register(signature: Function) -> Function:
        @infer_global(operation)
        class Template(AbstractTemplate):
            # So it is asked before numba's own, which are many and slow to decline.
            metadata: ClassVar[dict[str, str]] = {"target": "cpu"}

            def generic(self, kinds: Any, _keywords: Any) -> Any:
                return signature(*kinds)

        return signature

    return register


def _cache_of(function: Callable[..., Any]) -> KernelCache:
    modules = {part.__module__ for part in _enclosed(function) if isinstance(part, FunctionType)}
    return KernelCache(re.sub(r"\W", "_", function.__qualname__), modules)


def _with_own_symbol(function: Function) -> Function:
    """Name a closure after what it encloses.

    numba tells closures of one function apart by a counter, which starts anew in each process.
    Two that were cached by different processes could share a symbol, and one would run for both.
    """
    if function.__closure__:
        parts = [_identity(part) for part in _enclosed(function)]
        function.__qualname__ += f"_{hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}"
    return function


def _enclosed(value: Any, depth: int = 0) -> Iterator[Any]:
    """A value, then whatever it holds or closes over. The depth is bounded, for recursion."""
    value = getattr(value, "py_func", value)
    yield value
    inner = list(value) if isinstance(value, tuple) else []
    for cell in getattr(value, "__closure__", None) or ():
        with contextlib.suppress(ValueError):  # The cell of a name that is defined further down.
            inner.append(cell.cell_contents)
    for part in inner if depth < 8 else ():
        yield from _enclosed(part, depth + 1)


def _identity(value: Any) -> Any:
    if isinstance(value, FunctionType):
        return value.__module__, value.__qualname__, value.__code__.co_firstlineno
    if hasattr(value, "tobytes"):
        return value.tobytes()
    return value if isinstance(value, str | int | float | None) else type(value).__name__
