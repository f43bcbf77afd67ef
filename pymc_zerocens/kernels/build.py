"""Compiling kernels on first use, and caching them on disk."""

import ctypes
import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

leaf = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
"""Marks a function for compiled code to call. It may not allocate, so it counts no references."""
allocating = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
"""The same for a function that makes arrays."""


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


class Compiled:
    """A C function of array addresses and then integers, which returns 1 when it has run.

    Python, PyTensor's numba graphs and JAX's callbacks all call this one copy. A graph links to
    it by address, so that compiling a model does not optimise the kernels again.
    """

    def __init__(self, entry: Callable[..., int], n_arrays: int, n_integers: int) -> None:
        self.signature = numba.intp(*[numba.types.voidptr] * n_arrays, *[numba.intp] * n_integers)
        self._function = numba.cfunc(self.signature, cache=True, error_model="numpy")(entry)
        self.address: int = self._function.address
        prototype = ctypes.CFUNCTYPE(
            ctypes.c_ssize_t, *[ctypes.c_void_p] * n_arrays, *[ctypes.c_ssize_t] * n_integers
        )
        self.call = prototype(self.address)

    def __call__(self, *args: Any) -> None:
        """Run on C-ordered arrays, whose types and shapes the caller vouches for."""
        if not self.call(*(a.ctypes if isinstance(a, np.ndarray) else a for a in args)):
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
