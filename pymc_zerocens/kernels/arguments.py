"""What every density's kernel takes."""

from typing import NamedTuple

import numpy as np
from numba import carray

from pymc_zerocens.kernels.build import allocating
from pymc_zerocens.kernels.descriptors import UNUSED, Address

# How much a call computes. Each level includes the one before.
VALUE, GRADIENT, GRADIENT_FOR_Y = range(3)
# The kernel of `kernels.cells` has no gradient for ``y``, and gives each cell's marginal instead.
MARGINALS = 3


class Arguments(NamedTuple):
    """``G`` groups of ``n`` rows of ``D`` parts, with one covariance for each group.

    ======  ================================================================================
    in      ``y`` (G, n, d), ``is_zero`` (G, n, D), ``mu`` (G, m, d), ``root`` (G, d, q),
            ``psi`` (G, h, D), ``spread`` (G, s), ``nu`` (G,) if ``student``, ``weights`` (G, n)
    kept    ``sites`` (capacity,): zeros, or what the last call left
    out     ``logp`` (G, n), and the gradients
    ======  ================================================================================

    ``m`` is 1 or ``n``, ``h`` is 0, 1 or ``n``, and ``s`` is 0 or ``n``. Outputs start at zero, and
    arrays that the call does not need are not touched. Invalid parameters give ``-inf``.

    A full covariance has ``d = q = D − 1``. One of factors has ``d = D``, and its ``root`` is the
    loadings with ``sd`` as a last column. Only a mixture has ``log_chances``.
    """

    y: Address
    is_zero: Address
    mu: Address
    root: Address
    psi: Address
    spread: Address
    nu: Address
    weights: Address
    logp: Address
    d_mu: Address
    d_root: Address
    d_psi: Address
    d_spread: Address
    d_nu: Address
    d_y: Address
    G: int
    n: int
    D: int
    d: int
    q: int
    m: int
    h: int
    s: int
    student: int
    level: int
    capacity: int = 0
    sites: Address = UNUSED
    log_chances: Address = UNUSED
    d_log_chances: Address = UNUSED


class Chunk(NamedTuple):
    """A chunk of rows. ``mu`` and ``psi`` may have one row for all, and ``spread`` none."""

    y: np.ndarray
    is_zero: np.ndarray
    mu: np.ndarray
    psi: np.ndarray
    spread: np.ndarray
    weights: np.ndarray
    logp: np.ndarray
    d_y: np.ndarray
    d_mu: np.ndarray
    d_psi: np.ndarray
    d_spread: np.ndarray


@allocating
def rows_at(address: Address, first: int, count: int, width: int) -> np.ndarray:
    """Some rows of the caller's matrix."""
    return carray(address, (first + count, width), np.float64)[first:]


@allocating
def chunk_of(
    at: Arguments, group: int, first: int, size: int, place: int,
    widths: tuple[int, int] | None = None,
) -> Chunk:  # fmt: skip
    """Rows of the data from ``first`` on, with a group's parameters for them from ``place`` on.

    ``widths`` are those of ``y`` and ``d_y``, if they are not ``d``.
    """
    y_width, d_y_width = (at.d, at.d) if widths is None else widths
    mu_first, mu_size = (group, 1) if at.m == 1 else (place, size)
    psi_first, psi_size = (group, at.h) if at.h <= 1 else (place, size)
    return Chunk(
        rows_at(at.y, first, size, y_width),
        carray(at.is_zero, (first + size, at.D), np.uint8)[first:],
        rows_at(at.mu, mu_first, mu_size, at.d),
        rows_at(at.psi, psi_first, psi_size, at.D),
        rows_at(at.spread, place, min(at.s, size), 1),
        rows_at(at.weights, first, size, 1),
        rows_at(at.logp, first, size, 1),
        rows_at(at.d_y, first, size, d_y_width),
        rows_at(at.d_mu, mu_first, mu_size, at.d),
        rows_at(at.d_psi, psi_first, psi_size, at.D),
        rows_at(at.d_spread, place, size, 1),
    )
