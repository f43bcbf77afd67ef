"""The kernels behind one signature, for PyTensor's operations.

A variant's density takes ``G`` groups of ``n`` rows, where a group shares one covariance:
``(y, is_zero, mu, root, psi, spread, nu, weights)``. It returns ``logp``, and then the gradients of
``Σ weights · logp`` for ``mu`` to ``nu`` and for ``y``. `kernels.full.density.compile_density` has
the shapes. An option that the variant lacks is an empty array, and so is a gradient that the level
leaves out. Under a covariance of factors, ``root`` is the loadings with ``sd`` as a last column.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring import draws
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.build import Compiled, allocating
from pymc_zerocens.kernels.full.rows import GRADIENT_FOR_Y, VALUE
from pymc_zerocens.kernels.low_rank.density import compile_density
from pymc_zerocens.simplex import latent_shares

OPTIONS = "psi", "spread", "nu"
Arrays = tuple[np.ndarray, ...]
_NO_MEMORY = "There is too little memory for the density's work arrays."


@dataclass(frozen=True)
class Variant:
    """A rule, those of `OPTIONS` that are in use, and the number of factors (0 for none)."""

    rule: Rule
    options: tuple[str, ...] = ()
    rank: int = 0

    def __str__(self) -> str:
        return "_".join([self.rule.name, *self.options, str(self.rank)])

    @property
    def kernel(self) -> Compiled:
        if self.rank:
            return compile_density(self.rank)
        return self.rule.density_kernel("psi" in self.options, "nu" in self.options)

    def density(self, kernel: Callable[..., int], level: int) -> Callable[..., Arrays]:
        """A function that checks shapes and calls the kernel. It runs as Python or under numba."""
        return (_factors if self.rank else _full)(kernel, level, "nu" in self.options)

    def draw(
        self, rng: np.random.Generator, mu: np.ndarray, root: np.ndarray, alpha: np.ndarray,
        options: dict[str, np.ndarray],
    ) -> np.ndarray:  # fmt: skip
        """One composition for each mean, to which all else broadcasts."""
        if not (self.options or self.rank):
            return draws.draw(self.rule, mu, root, alpha, rng)
        means, power = np.atleast_2d(mu), alpha[..., None]
        shared = root[..., :-1] if self.rank else root
        normals = rng.standard_normal((*means.shape[:-1], shared.shape[-1]))
        noise = np.einsum("...ij,...j->...i", shared, normals)
        if self.rank:
            noise = Factors.to_parts(
                noise + root[..., -1] * rng.standard_normal(noise.shape), power
            )
        else:
            noise = Full.to_parts(noise, power)
        centres, (psi, spread, nu) = latent_shares(means, power), map(options.get, OPTIONS)
        x = draws.compose(self.rule, centres, noise, alpha, psi, spread, nu, rng)
        return x.reshape(*mu.shape[:-1], mu.shape[-1] + 1)


@allocating
def _outputs(
    y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray,
    spread: np.ndarray, nu: np.ndarray, weights: np.ndarray, level: int, fits: bool,
) -> Arrays:  # fmt: skip
    """Zeros, once the shapes are known to be safe: the kernels read raw memory."""
    (G, n, width), n_parts, m, h = y.shape, is_zero.shape[2], mu.shape[1], psi.shape[1]
    if not (
        fits
        and is_zero.shape == (G, n, n_parts)
        and mu.shape == (G, m, width)
        and (m == 1 or m == n)
        and (h == 0 or (psi.shape == (G, h, n_parts) and (h == 1 or h == n)))
        and (spread.shape[1] == 0 or spread.shape == (G, n))
        and (level == VALUE or weights.shape == (G, n))
    ):
        raise ValueError(
            "The compositions and the parameters do not fit together. They need the same rows, and "
            "D parts need D - 1 coordinates. After pm.set_data, resize every input."
        )
    on = int(level > VALUE)
    return (
        np.zeros((G, n)),
        np.zeros((G * on, m, width)),
        np.zeros((G * on, root.shape[1], root.shape[2])),
        np.zeros((len(psi) * on, h, psi.shape[2])),
        np.zeros((len(spread) * on, spread.shape[1])),
        np.zeros((len(nu) * on,)),
        np.zeros((G * int(level == GRADIENT_FOR_Y), n, width)),
    )


def _full(kernel: Callable[..., int], level: int, student: bool) -> Callable[..., Arrays]:
    def density(
        y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray,
        spread: np.ndarray, nu: np.ndarray, weights: np.ndarray,
    ) -> Arrays:  # fmt: skip
        G, n, d = y.shape
        fits = root.shape == (G, d, d) and is_zero.shape[2] == d + 1 and len(nu) == G * student
        out = _outputs(y, is_zero, mu, root, psi, spread, nu, weights, level, fits)
        if not kernel(
            np.ascontiguousarray(y).ctypes, np.ascontiguousarray(is_zero).ctypes,
            np.ascontiguousarray(mu).ctypes, np.ascontiguousarray(root).ctypes,
            np.ascontiguousarray(psi).ctypes, np.ascontiguousarray(spread).ctypes,
            np.ascontiguousarray(nu).ctypes, np.ascontiguousarray(weights).ctypes,
            out[0].ctypes, out[0].ctypes, out[1].ctypes, out[2].ctypes, out[3].ctypes,
            out[4].ctypes, out[5].ctypes, out[6].ctypes,
            G, n, d, mu.shape[1], psi.shape[1], spread.shape[1], 0, level,
        ):  # fmt: skip
            raise MemoryError(_NO_MEMORY)
        return out

    return density


@allocating
def _group(x: np.ndarray, group: int) -> np.ndarray:
    """An array that starts with this group's cells, unless there are none."""
    return np.ascontiguousarray(x[group : group + 1])


def _factors(kernel: Callable[..., int], level: int, student: bool) -> Callable[..., Arrays]:
    """``mu`` has a row for each row, so that its gradient is also that for ``−y``."""

    def density(
        y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray,
        spread: np.ndarray, nu: np.ndarray, weights: np.ndarray,
    ) -> Arrays:  # fmt: skip
        G, n, D = y.shape
        fits = root.shape[:2] == (G, D) and is_zero.shape == y.shape and mu.shape == y.shape
        out = _outputs(y, is_zero, mu, root, psi, spread, nu, weights, level, fits)
        for g in range(G):
            loadings, sd = root[g, :, :-1].copy(), root[g, :, -1].copy()
            d_loadings, d_sd = np.zeros(loadings.shape), np.zeros(sd.shape)
            if not kernel(
                _group(y, g).ctypes, _group(is_zero, g).ctypes, _group(mu, g).ctypes,
                loadings.ctypes, sd.ctypes, _group(psi, g).ctypes, _group(spread, g).ctypes,
                _group(weights, g).ctypes, sd.ctypes, _group(out[0], g).ctypes,
                _group(out[1], g).ctypes, d_loadings.ctypes, d_sd.ctypes,
                _group(out[3], g).ctypes, _group(out[4], g).ctypes,
                n, D, n, psi.shape[1], spread.shape[1], 0, int(level > VALUE),
            ):  # fmt: skip
                raise MemoryError(_NO_MEMORY)
            if level > VALUE:
                for j in range(D):
                    out[2][g, j, -1] = d_sd[j]
                    for k in range(loadings.shape[1]):
                        out[2][g, j, k] = d_loadings[j, k]
        for i in range(out[6].size):
            out[6].flat[i] = -out[1].flat[i]
        return out

    return density
