"""A Gaussian whose precision is block tridiagonal. See "Paths" in docs/internals.md."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.kernels.banded import banded, work_size
from pymc_zerocens.kernels.lanes import WIDTH
from pymc_zerocens.model.values import Array
from pymc_zerocens.tape.functions import call_both_ways
from pymc_zerocens.tape.traced import Traced

# A block in all lanes takes about as long as this many on their own.
_LANES_COST = 4


@dataclass(frozen=True, eq=False)
class Chains:
    """Independent chains of blocks, laid end to end in the lanes of kernels/banded.py.

    Many blocks are alike, so they are looked up in a table. ``places`` and ``fixed`` are the
    kernel's. Where a lane has no more blocks, it points to a first row of zeros in all arrays.
    """

    places: np.ndarray
    fixed: np.ndarray

    @classmethod
    def of(
        cls, chain: np.ndarray, diagonal: np.ndarray, below: np.ndarray, fixed: np.ndarray
    ) -> "Chains":
        """``P[i, i] = table[diagonal[i]] + fixed[i]``, and ``P[i, i − 1] = table[below[i]]``.

        ``chain`` numbers the chains, in sorted order. The latter block is 0 where one starts.
        """
        sizes = np.bincount(chain)
        width = WIDTH if len(chain) > _LANES_COST * sizes.max() else 1
        filled = np.zeros(width, int)
        lane, start = np.zeros((2, len(sizes)), int)
        for k in np.argsort(-sizes, kind="stable"):  # the longest goes to the emptiest lane
            lane[k], start[k] = filled.argmin(), filled.min()
            filled[lane[k]] += sizes[k]
        levels = np.arange(len(chain))
        at = start[chain] + levels - np.searchsorted(chain, chain), slice(None), lane[chain]
        places = np.zeros((filled.max(), 3, width), np.intp)
        places[at] = 1 + np.column_stack([levels, diagonal, below])
        blocks = np.tile(np.eye(fixed.shape[-1])[..., None], (filled.max(), 1, 1, width))
        blocks[at[0], ..., at[2]] = fixed
        return cls(places, blocks)

    def gaussian(
        self, table: Traced, linear: Array, given: Array, whitens: bool = False
    ) -> tuple[Traced, Traced, Traced]:
        """For the density ``exp(linearᵀx − ½ xᵀ P x)`` with ``P = L Lᵀ``: the mean, the departure
        ``L⁻ᵀ given`` from it, and ``log det L``. If it ``whitens``, the second is ``Lᵀ given``.

        The ``table`` has the shape (rows, d, d), and the vectors (levels, d).
        """
        tape, (length, d, _, width) = table.tape, self.fixed.shape
        inputs = [tape.zeros((1 + x.shape[0], *x.shape[1:]), "C") for x in (table, linear, given)]
        for padded, x in zip(inputs, (table, linear, given)):
            padded[1:].add(x)
        mean, found, log_det = (tape.zeros(x, "C") for x in (inputs[1].shape, inputs[1].shape, ()))
        work = tape.constant(np.zeros(work_size(length, d, width)))
        others = self.fixed, self.places, work, length, d, int(whitens)
        call_both_ways(banded(width), [*inputs, mean, found, log_det], others)
        return mean[1:], found[1:], log_det
