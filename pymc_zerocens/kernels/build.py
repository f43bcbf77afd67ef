"""Compiling kernels on first use, and caching them on disk."""

import ctypes
import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic, register_jitable


class _LinkedOnly(JITCodeLibrary):
    """The code of a function that runs only as part of its callers.

    numba would optimise it and generate its machine code on its own, and again within each caller.
    Setting the code aside for linking leaves nothing to optimise but the entry point.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if hasattr(self, "_shared_module"):  # without it, compiling is only slower
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage == Linkage.external:
                    function.linkage = Linkage.linkonce_odr
            self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _Closed(JITCodeLibrary):
    """An entry point's code. Nothing else calls its leaves, so LLVM may inline or reshape them."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and _PACKAGE.name in function.name:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _EntryCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _Closed(target.codegen(), "entry")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class _LeafCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "leaf"), *rest)


_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _LeafCompiler}
leaf = register_jitable(**_OPTIONS, _nrt=False)
"""Marks a function for compiled code to call. It may not allocate, so it counts no references."""
allocating = register_jitable(**_OPTIONS)
"""The same for a function that makes arrays, or returns one."""

_PACKAGE = Path(__file__).parent.parent
_KERNEL_IMPORT = re.compile(r"^from (pymc_zerocens\.kernels\.[\w.]+) import", re.MULTILINE)


@cache
def source_digest(*modules: str) -> str:
    """A digest of the named modules and of the kernels that they import, or else of all kernels.

    numba renews its cache only when the entry point's own file changes. An entry point closes
    over this value, which makes it part of the cache key.
    """
    waiting = [_file(name) for name in modules] or list(_PACKAGE.glob("kernels/**/*.py"))
    sources: dict[Path, str] = {}
    while waiting:
        if (file := waiting.pop()) not in sources:
            sources[file] = file.read_text(encoding="utf-8")
            waiting += map(_file, _KERNEL_IMPORT.findall(sources[file]))
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:16]


def _file(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@contextmanager
def _without_collector() -> Iterator[None]:
    """The compiler makes millions of objects, which the garbage collector would keep searching."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Compiled:
    """A C function of array addresses and then integers, which returns 1 when it has run.

    Python, PyTensor's numba graphs and JAX's callbacks all call this one copy. A graph links to
    it by address, so that compiling a model does not optimise the kernels again.
    """

    def __init__(self, entry: Callable[..., int], n_arrays: int, n_integers: int) -> None:
        self.signature = numba.intp(*[numba.types.voidptr] * n_arrays, *[numba.intp] * n_integers)
        with _without_collector():
            self._function = numba.cfunc(
                self.signature, cache=True, error_model="numpy", pipeline_class=_EntryCompiler
            )(entry)
        self.address: int = self._function.address
        prototype = ctypes.CFUNCTYPE(
            ctypes.c_ssize_t, *[ctypes.c_void_p] * n_arrays, *[ctypes.c_ssize_t] * n_integers
        )
        self.call = prototype(self.address)

    def __call__(self, *args: Any) -> None:
        """Run on C-ordered arrays, whose types and shapes the caller vouches for."""
        if not self.call(*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in args)):
            raise MemoryError("There is too little memory for the kernel's work arrays.")


@intrinsic
def call_at(typing_context: Any, address: Any, arrays: Any, integers: Any) -> Any:
    """In compiled code, call a `Compiled` kernel by its address, with two tuples of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, builder.extract_value(values[1], i)).data
            for i, kind in enumerate(arrays)
        ] + [builder.extract_value(values[2], i) for i in range(len(integers))]
        function = ir.FunctionType(values[0].type, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return numba.intp(address, arrays, integers), emit
