"""The operations under PyTensor's numba back end, which nutpie uses."""

from typing import Any

import llvmlite.binding
import numba
import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_zerocens.censoring.density import density_runner
from pymc_zerocens.distribution.ops import Density, Draw
from pymc_zerocens.kernels.build import source_digest


@register_funcify_and_cache_key(Density)
def _density(op: Density, node: Any = None, **_: Any) -> tuple[Any, str]:
    # Linking by name lets a cached graph find the kernel wherever this process has loaded it.
    kernel, symbol = op.rule.density_kernel(), f"zerocens_{op.rule}_{source_digest()}"
    llvmlite.binding.add_symbol(symbol, kernel.address)
    call = numba.types.ExternalFunction(symbol, kernel.signature)
    return numba_njit(density_runner(call, op.level)), f"{symbol}_{op.level}"


@register_funcify_and_cache_key(Draw)
def _draw(op: Draw, node: Any = None, **_: Any) -> tuple[Any, str]:
    result = numba.types.Array(numba.float64, node.outputs[0].ndim, "C")
    run = op.run

    def draw(seed: np.ndarray, mu: np.ndarray, chol: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        with numba.objmode(x=result):
            x = run(seed, mu, chol, alpha)
        return x

    return numba_njit(draw), f"zerocens_draw_{op.rule}_{source_digest()}"
