"""Compiling kernels on first use, and caching them on disk."""

import ctypes
import gc
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba.extending import register_jitable

from pymc_zerocens.kernels.compilers import EntryCompiler, LeafCompiler
from pymc_zerocens.kernels.descriptors import describe
from pymc_zerocens.kernels.sources import digest, source_digest
from pymc_zerocens.messages import warn

SIGNATURE = numba.intp(numba.types.voidptr)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p)
NO_MEMORY = "There is too little memory for the kernel's work arrays."

leaf = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, _nrt=False, pipeline_class=LeafCompiler
)
"""Marks a function for compiled code to call. It may not allocate, so it counts no references."""
allocating = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, pipeline_class=LeafCompiler
)
"""The same for a function that makes arrays, or returns one."""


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


def _cache_name(entry: Callable[..., int]) -> str:
    """A name that only this code has: from its source, the values it closes over, and the target.

    numba keeps one index and one series of files for each name, and writes them without a lock. If
    two variants shared a name, a failed or racing write could pair one's key with the other's code.
    """
    closure = inspect.getclosurevars(entry).nonlocals
    variant = [(x.__module__, x.__qualname__) if callable(x) else x for x in closure.values()]
    cpu = numba.config.CPU_NAME or get_host_cpu_name(), numba.config.CPU_FEATURES
    target = numba.__version__, sys.platform, cpu
    return f"{entry.__name__}_{digest(source_digest(), entry.__module__, variant, target)}"


class Compiled:
    """A C function of a descriptor's address, which returns 1 when it has run.

    Python, PyTensor's numba graphs and JAX's callbacks all call this one copy. A graph links to
    it by address, so that compiling a model does not optimise the kernels again.
    """

    def __init__(self, entry: Callable[..., int]) -> None:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("The kernels run only when compiled. Unset NUMBA_DISABLE_JIT.")
        entry.__qualname__ = _cache_name(entry)
        build = partial(numba.cfunc, SIGNATURE, error_model="numpy", pipeline_class=EntryCompiler)
        with _without_collector():
            try:
                self._function = build(cache=True)(entry)
            except (OSError, EOFError, RuntimeError, pickle.UnpicklingError) as error:
                self._function = build(cache=False)(entry)
                warn(
                    f"A kernel's cache could not be used ({error}), so each process compiles it "
                    "again. Set NUMBA_CACHE_DIR to an empty folder that has room."
                )
        self.address: int = self._function.address
        self.call = _PROTOTYPE(self.address)

    def __call__(self, *args: np.ndarray | int) -> None:
        """Run on C-ordered arrays, whose types and shapes the caller vouches for."""
        if not self.call(describe(*args).ctypes):
            raise MemoryError(NO_MEMORY)
