"""Importing this tells numba how to run the operations, and JAX once a graph goes to it."""

from collections.abc import Callable

import llvmlite.binding
import numba
import numpy as np
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_zerocens.distribution.numpy_op import DrawOp, NumPyOp
from pymc_zerocens.distribution.ops import Density, DrawCells, DrawCompositions
from pymc_zerocens.kernels.build import SIGNATURE, Compiled
from pymc_zerocens.kernels.sources import source_digest

_DIGEST = source_digest("censoring/variants.py", "distribution/backends.py")
Keyed = tuple[Callable[..., object], str | None]
"""A numba function, and its key in PyTensor's cache if it may be kept there."""


def link(kernel: Compiled, symbol: str) -> numba.types.ExternalFunction:
    """Linking by name lets a cached graph find the kernel wherever this process has loaded it."""
    llvmlite.binding.add_symbol(symbol, kernel.address)
    return numba.types.ExternalFunction(symbol, SIGNATURE)


@register_funcify_and_cache_key(Density)
def _density(op: Density, node: Apply | None = None, **_: object) -> Keyed:
    symbol = f"zerocens_{op.variant}_{_DIGEST}"
    density = op.variant.density(link(op.variant.kernel, symbol), op.level)
    return numba_njit(density), f"{symbol}_{op.level}"


@register_funcify_and_cache_key(DrawOp)
def _draw(op: DrawOp, node: Apply, **_: object) -> Keyed:
    result, sample = numba.types.Array(numba.float64, node.outputs[0].ndim, "C"), op.sample

    def draw(*inputs: np.ndarray) -> np.ndarray:
        with numba.objmode(x=result):
            x = sample(inputs)
        return x

    if not isinstance(op, DrawCompositions | DrawCells):
        return numba_njit(draw), None
    return numba_njit(draw), f"zerocens_{type(op).__name__}_{op.variant}_{_DIGEST}"


@node_rewriter([NumPyOp])
def _load_jax(fgraph: object, node: Apply) -> None:
    import pymc_zerocens.distribution.jax_backend  # noqa: F401


optdb.register("zerocens_load_jax", in2out(_load_jax), "jax", position=48.56)
