"""The pass for a mixture of latent classes, under "facet".

The gradient of ``log Σₖ πₖ pₖ`` is that of each ``log πₖ pₖ``, weighted by the chance of class k
given the row. Each class has work arrays of its own, in which a block's moments wait until those
chances are known. So no gap integral is done twice. With five classes on the time use, two passes
of the plain kernel take 1.8 times as long.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import carray

from pymc_zerocens.kernels.arena import allocate, release
from pymc_zerocens.kernels.arguments import GRADIENT, Arguments, chunk_of, rows_at
from pymc_zerocens.kernels.build import Compiled
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.full.blocks import CHUNK, next_block, sort_rows
from pymc_zerocens.kernels.full.density import cut_memory, finish_group, kept_by, start_group
from pymc_zerocens.kernels.full.rows import LOGP, block_gradients, block_values
from pymc_zerocens.kernels.lane_arrays import gather, scatter, zeros
from pymc_zerocens.kernels.lanes import WIDTH, Lanes, splat, where
from pymc_zerocens.kernels.special import exp, log


@cache
def compile_mixture(integral: Callable[..., Lanes], hurdle: bool, student: bool) -> Compiled:
    """It takes `Arguments`, with ``K`` classes in place of the groups.

    The classes share ``y``, ``is_zero``, ``weights`` and ``logp``, and each has ``capacity`` for
    its sites. ``log_chances`` (K, n) has a gradient, and ``y`` has none.
    """

    def entry(descriptor: Address) -> int:
        at = unpack(descriptor, Arguments)
        K, n, d = at.G, at.n, at.d
        room, sites, used = d + hurdle * d, carray(at.sites, (K, at.capacity), np.float64), 0
        constants, joint = np.empty((1, K))[0], zeros((K,))
        each = (cut_memory(0, n, d, room).end // (8 * WIDTH) + 1) * 8 * WIDTH  # keeps the alignment
        address = allocate(K * each)
        if not address:
            return 0
        for k in range(K):
            memory = cut_memory(address + k * each, n, d, room)
            constants[k] = start_group(at, k, memory, False, student)
        lists, n_chunks = cut_memory(address, n, d, room).lists, (n + CHUNK - 1) // CHUNK

        for chunk in range(n_chunks):
            first, done = chunk * n // n_chunks, 0
            size = (chunk + 1) * n // n_chunks - first
            shared = chunk_of(at, 0, first, size, first)
            sort_rows(shared.is_zero, shared.psi, lists)
            while done < size:
                block, top, total = next_block(lists, done, size, d), splat(-math.inf), splat(0.0)
                for k in range(K):
                    place = k * n + first
                    memory = cut_memory(address + k * each, n, d, room)
                    block_values(
                        block, chunk_of(at, k, first, size, place), memory.work,
                        constants[k], sites[k][used:], GRADIENT, None if student else integral,
                        memory.facets, None, True if hurdle else None,
                        memory.gammas if student else None,
                    )  # fmt: skip
                    log_chance = gather(rows_at(at.log_chances, place, size, 1), block.rows, 0)
                    joint[k] = memory.work.found[LOGP] + log_chance
                    top = max(top, joint[k])
                for k in range(K):
                    joint[k] = exp(joint[k] - top)
                    total += joint[k]
                possible = top > -math.inf
                scatter(shared.logp, block.rows, 0, where(possible, top + log(total), -math.inf))
                for k in range(K):
                    place = k * n + first
                    memory = cut_memory(address + k * each, n, d, room)
                    weight = gather(shared.weights, block.rows, 0) * joint[k] / total
                    weight = where(possible, weight, 0.0)
                    scatter(rows_at(at.d_log_chances, place, size, 1), block.rows, 0, weight)
                    block_gradients(
                        block, chunk_of(at, k, first, size, place), memory.work, weight,
                        GRADIENT, memory.facets, None, True if hurdle else None,
                    )  # fmt: skip
                done, used = done + block.count, used + kept_by(block, student)

        for k in range(K):
            memory = cut_memory(address + k * each, n, d, room)
            if abs(constants[k]) < math.inf:
                finish_group(at, k, memory, memory.facets, student)
        release(address)
        return 1

    return Compiled(entry)
