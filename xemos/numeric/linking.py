"""Compile the functions that a kernel calls once, and only with the kernel, so that it starts soon.

numba optimises each function together with all that it calls, and turns the whole into machine
code. So the innermost loop of a kernel that is six calls deep is compiled six times. A function
that goes through one of the compilers here is left as it is until it is linked into a kernel.
"""

from __future__ import annotations

import gc
from collections.abc import Collection
from typing import Any, ClassVar

import llvmlite.binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
_HAS_HOOKS = all(hasattr(JITCodeLibrary, name) for name in _HOOKS)
"""If numba should rename these methods, its own libraries are used: slower, but right."""
_NOT_FOR_PLAIN_LOOPS = ("inline_closure_likes", "inline_overloads", "reconstruct_ssa", "strip_phis")
"""Without these passes, a function can have no inner functions, and each name has one type."""


class _LinkOnlyLibrary(JITCodeLibrary):
    """One function's code, with a list of the libraries that it calls."""

    _final_module: Any

    def __init__(self, codegen: Any, name: str, attributes: tuple[str, ...]) -> None:
        super().__init__(codegen, name)
        self._attributes = attributes
        self._callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.name in function.name and not function.is_declaration:
                for attribute in self._attributes:
                    function.attributes.add(attribute)
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        self._callees.append(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # All that must get an address is the variable in which numba stores the environment.
        self._code = self._final_module
        variables = [str(one) for one in self._code.global_variables if "NumbaEnv" in one.name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = llvmlite.binding.parse_assembly("\n".join([empty, *variables]))

    def _get_module_for_linking(self) -> Any:
        """This function with all that it calls, each of which a kernel may drop or find twice."""
        self._ensure_finalized()
        libraries = [self]
        for library in libraries:
            libraries += [
                callee
                for callee in dict.fromkeys(getattr(library, "_callees", ()))
                if callee not in libraries
            ]
        whole = self._code.clone()
        # numba's own come last, since only those of their functions are linked that are called.
        for library in sorted(libraries[1:], key=lambda one: not hasattr(one, "_code")):
            code = library._code if hasattr(library, "_code") else library._get_module_for_linking()
            whole.link_in(code, preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        return whole


class KernelCompiler(Compiler):
    """Pauses the garbage collector, which would scan the compiler's objects again and again."""

    def compile_extra(self, function: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class LinkOnly(Compiler):
    """Leaves it to the function's options, and else to LLVM, whether it is inlined."""

    attributes: ClassVar[tuple[str, ...]] = ()
    """What LLVM is told of the function."""
    skipped: ClassVar[Collection[str]] = ()
    """The names of numba's passes that the function has no need of."""

    def define_pipelines(self) -> Any:
        if _HAS_HOOKS:
            codegen, name = self.state.targetctx.codegen(), self.state.func_id.func_name
            self.state.library = _LinkOnlyLibrary(codegen, name, self.attributes)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in self.skipped]
        pipeline.finalize()
        return [pipeline]


class NeverInlined(LinkOnly):
    """For long loops, which vectorise best on their own."""

    attributes = ("noinline",)
    skipped = _NOT_FOR_PLAIN_LOOPS


class Small(LinkOnly):
    """For short loops, which would only lose by being unrolled."""

    attributes = ("optsize",)
    skipped = _NOT_FOR_PLAIN_LOOPS
