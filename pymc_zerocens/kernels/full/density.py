"""The kernel's entry: the loops over groups and blocks of rows, and the sums at their end."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import carray

from pymc_zerocens.kernels.arena import allocate, cut_floats, cut_integers, release
from pymc_zerocens.kernels.arguments import VALUE, Arguments, Chunk, chunk_of, rows_at
from pymc_zerocens.kernels.build import Compiled, allocating, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.full.blocks import CHUNK, LaneRows, list_width, next_block, sort_rows
from pymc_zerocens.kernels.full.directions import Facets, add_facet_scatter, cut_facets, set_facets
from pymc_zerocens.kernels.full.rows import (
    LOGP,
    MEAN_SUM,
    NU_TOTAL,
    PSI_SUM,
    TOTALS,
    WEIGHT_TOTAL,
    Work,
    block_gradients,
    block_values,
    cut_work,
)
from pymc_zerocens.kernels.gaps.many import KEPT_FOR_EACH_GAP
from pymc_zerocens.kernels.gaps.student import LARGEST_NU, gamma_table
from pymc_zerocens.kernels.lane_arrays import gather, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, total
from pymc_zerocens.kernels.linalg import invert_root, multiply, transpose, upper_times
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI


def kept_size(is_zero: np.ndarray) -> int:
    """Room for the sites of these rows, with their padding. A block that finds none starts cold."""
    n, n_parts = is_zero.shape
    padding = 2 * WIDTH * n_parts * (n // CHUNK + 1)
    return KEPT_FOR_EACH_GAP * (int(np.count_nonzero(is_zero)) + 2 * n + padding)


class CutMemory(NamedTuple):
    """The work arrays for one covariance, and the address that follows them."""

    spare: np.ndarray
    gammas: np.ndarray
    lists: np.ndarray
    facets: Facets
    work: Work
    end: int


@leaf
def cut_memory(at: int, n: int, d: int, room: int) -> CutMemory:
    spare, at = cut_floats(at, (2, d, d))
    gammas, at = cut_floats(at, (d + 2, 3))
    lists, at = cut_integers(at, (6, list_width(n, d)))
    facets, at = cut_facets(at, d)
    work, at = cut_work(at, d, room)
    return CutMemory(spare, gammas, lists, facets, work, at)


@leaf
def _start(work: Work) -> None:
    d = len(work.inverse)
    for i in range(d + 1):
        work.counting[i, 0] = i
        for row in range(MEAN_SUM, TOTALS + 1):
            work.vectors[row, i] = splat(0.0)
    for i in range(work.S.size):
        work.S.flat[i] = 0.0


@leaf
def _run_chunk(
    table: Chunk, lists: np.ndarray, work: Work, constant: float, kept: np.ndarray, level: int,
    integral: Callable[..., Lanes] | None, facets: Facets | None, radial: bool | None,
    hurdle: bool | None, gammas: np.ndarray | None,
) -> int:  # fmt: skip
    """Run its blocks, each with the next piece of ``kept``. Return how much of that they take."""
    sort_rows(table.is_zero, table.psi, lists)
    done = used = 0
    while done < len(table.y):
        block = next_block(lists, done, len(table.y), len(work.inverse))
        block_values(
            block, table, work, constant, kept[used:], level, integral, facets, radial, hurdle,
            gammas,
        )  # fmt: skip
        scatter(table.logp, block.rows, 0, work.found[LOGP])
        if level > VALUE:
            weight = gather(table.weights, block.rows, 0)
            block_gradients(block, table, work, weight, level, facets, radial, hurdle)
        done, used = done + block.count, used + kept_by(block, gammas is not None)
    return used


@leaf
def kept_by(block: LaneRows, student: bool) -> int:
    """How much of the room for sites a block takes."""
    n_sites = block.bounded + student
    return WIDTH * (1 + KEPT_FOR_EACH_GAP * n_sites) if n_sites > 2 else 0


@leaf
def _totals(sums: LaneArray, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = total(sums[j])


@leaf
def _root_gradient(
    root: np.ndarray, work: Work, facets: Facets | None, spare: np.ndarray, S: np.ndarray
) -> None:
    """``L⁻ᵀ (S − Σ weights · I) L⁻¹ root``, into ``S``."""
    inverse, sums = work.inverse, work.S
    for i in range(len(S)):
        for j in range(i + 1):
            S[i, j] = S[j, i] = sums[i, j, 0] + sums[i, j, 1] + sums[i, j, 2] + sums[i, j, 3]
        S[i, i] -= total(work.vectors[TOTALS, WEIGHT_TOTAL])
    if facets is not None:
        add_facet_scatter(facets, S)
    transpose(inverse, spare[0])
    multiply(spare[0], S, spare[1])
    multiply(inverse, root, spare[0])
    multiply(spare[1], spare[0], S)


@allocating
def start_group(at: Arguments, group: int, memory: CutMemory, radial: bool, student: bool) -> float:
    """Set up the work arrays for a group's covariance. Return the constant of its log-densities."""
    d, inverse = len(memory.work.inverse), memory.work.inverse
    root = rows_at(at.root, group * d, d, d)
    constant = -invert_root(root, memory.spare[0], inverse) - d * HALF_LOG_TWO_PI
    if student:
        nu = rows_at(at.nu, group, 1, 1)[0, 0]
        gamma_table(min(nu, LARGEST_NU) if nu > 0.0 else math.nan, memory.gammas)
    if not radial:
        set_facets(inverse, memory.facets)
    _start(memory.work)
    return constant


@allocating
def finish_group(
    at: Arguments, group: int, memory: CutMemory, facets: Facets | None, student: bool
) -> None:
    """Write the gradients that are sums over the group's rows."""
    work, d = memory.work, len(memory.work.inverse)
    root, d_root = rows_at(at.root, group * d, d, d), rows_at(at.d_root, group * d, d, d)
    _root_gradient(root, work, facets, memory.spare, d_root)
    if at.m == 1:
        upper_times(work.inverse, work.vectors[MEAN_SUM], work.vectors[MEAN_SUM])
        _totals(work.vectors[MEAN_SUM], rows_at(at.d_mu, group, 1, d)[0])
    if at.h == 1:
        _totals(work.vectors[PSI_SUM], rows_at(at.d_psi, group, 1, d + 1)[0])
    if student and rows_at(at.nu, group, 1, 1)[0, 0] < LARGEST_NU:
        rows_at(at.d_nu, group, 1, 1)[0, 0] = total(work.vectors[TOTALS, NU_TOTAL])


@cache
def compile_density(
    integral: Callable[..., Lanes], radial: bool, hurdle: bool, student: bool
) -> Compiled:
    """Compile the pass for one censoring rule, with only the options' code that it needs."""

    def entry(descriptor: Address) -> int:
        at = unpack(descriptor, Arguments)
        n, d, level = at.n, at.d, at.level
        room, sites = d + hurdle * d, carray(at.sites, (at.capacity,), np.float64)
        address = allocate(cut_memory(0, n, d, room).end)
        if not address:
            return 0
        memory = cut_memory(address, n, d, room)
        facets, used = None if radial else memory.facets, 0
        n_chunks = (n + CHUNK - 1) // CHUNK  # of even sizes, so that none has just one row

        for group in range(at.G):
            constant = start_group(at, group, memory, radial, student)
            for chunk in range(n_chunks):
                first = group * n + chunk * n // n_chunks
                size = group * n + (chunk + 1) * n // n_chunks - first
                used += _run_chunk(
                    chunk_of(at, group, first, size, first), memory.lists, memory.work,
                    constant, sites[used:], level, None if student else integral, facets,
                    True if radial else None, True if hurdle else None,
                    memory.gammas if student else None,
                )  # fmt: skip
            if level > VALUE and abs(constant) < math.inf:
                finish_group(at, group, memory, facets, student)
        release(address)
        return 1

    return Compiled(entry)
