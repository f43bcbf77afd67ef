"""Subclasses of numba's compiler that optimise each function once, and not within each caller.

They replace private methods, so pyproject.toml bounds numba's version. They take the first
compilation of the plain density from 28 to 20 CPU seconds.
"""

from llvmlite.binding import Linkage, ModuleRef
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    """The code of a function that runs only as part of its callers.

    numba would optimise it and generate its machine code on its own, and again within each caller.
    Setting the code aside for linking leaves nothing to optimise but the entry point.
    """

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _Closed(JITCodeLibrary):
    """An entry point's code. Nothing else calls its leaves, so LLVM may inline or reshape them."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "pymc_zerocens" in function.name:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class EntryCompiler(Compiler):
    def __init__(self, typing: object, target: BaseContext, library: object, *rest: object) -> None:
        library = _Closed(target.codegen(), "entry")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class LeafCompiler(Compiler):
    def __init__(self, typing: object, target: BaseContext, library: object, *rest: object) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "leaf"), *rest)
