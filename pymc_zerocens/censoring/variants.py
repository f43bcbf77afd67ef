"""The kernels behind one signature, for PyTensor's operations.

A variant's density takes ``(y, is_zero, mu, root, psi, spread, nu, weights)`` and returns the
outputs, as `Arguments` describes them. An option that the variant lacks is an empty array,
and so is a gradient that the level leaves out. For counts and amounts with limits, ``y`` has the
columns of `kernels.cells.layout`, and ``is_zero`` is empty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable

from pymc_zerocens.censoring import draws
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.arguments import GRADIENT, GRADIENT_FOR_Y, VALUE, Arguments
from pymc_zerocens.kernels.build import NO_MEMORY, Compiled
from pymc_zerocens.kernels.cells import layout
from pymc_zerocens.kernels.cells.density import compile_cells
from pymc_zerocens.kernels.low_rank.density import compile_density
from pymc_zerocens.simplex import latent_shares

_N_WORDS = len(Arguments._fields)
OPTIONS = "psi", "spread", "nu"
Arrays = tuple[np.ndarray, ...]
_MISFIT = (
    "The compositions and the parameters do not fit together. They need the same rows, and D parts "
    "need D - 1 coordinates. After pm.set_data, resize every input."
)
# The relative step of the power's central difference. The formula's error is about its square, and
# the value's rounding, which is up to 2e-6 in a row with one part counted, is divided by it.
_STEP = 3e-3


@register_jitable
def _outputs(
    y: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray, spread: np.ndarray,
    nu: np.ndarray, weights: np.ndarray, n_parts: int, rank: int, student: bool, level: int,
) -> Arrays:  # fmt: skip
    """Zeros for a kernel to fill. It reads raw memory, so the inputs' shapes are checked first."""
    (G, n, width), m, h, s = y.shape, mu.shape[1], psi.shape[1], spread.shape[1]
    d, q = (n_parts, rank + 1) if rank else (n_parts - 1, n_parts - 1)
    if not (
        (mu.shape == (G, 1, d) or mu.shape == (G, n, d))
        and root.shape == (G, d, q)
        and (h == 0 or psi.shape == (G, 1, n_parts) or psi.shape == (G, n, n_parts))
        and (s == 0 or spread.shape == (G, n))
        and len(nu) == G * student
        and (level == VALUE or weights.shape == (G, n))
    ):
        raise ValueError(_MISFIT)
    on = int(level > VALUE)
    return (
        np.zeros((G, n)),
        np.zeros((G * on, m, d)),
        np.zeros((G * on, d, q)),
        np.zeros((len(psi) * on, h, psi.shape[2])),
        np.zeros((len(spread) * on, s)),
        np.zeros((len(nu) * on,)),
        np.zeros((G * int(level == GRADIENT_FOR_Y), n, width)),
    )


@register_jitable
def _ordered(
    mu: np.ndarray, root: np.ndarray, psi: np.ndarray, spread: np.ndarray, nu: np.ndarray
) -> Arrays:
    return (
        np.ascontiguousarray(mu), np.ascontiguousarray(root), np.ascontiguousarray(psi),
        np.ascontiguousarray(spread), np.ascontiguousarray(nu),
    )  # fmt: skip


@register_jitable
def _run(kernel: Callable[..., int], inputs: Arrays, out: Arrays, n_parts: int, level: int) -> None:
    """Call a kernel with the descriptor of `Arguments`, and no room for sites."""
    y, is_zero, mu, root, psi, spread, nu, weights = inputs
    addresses = (
        y.ctypes.data, is_zero.ctypes.data, mu.ctypes.data, root.ctypes.data, psi.ctypes.data,
        spread.ctypes.data, nu.ctypes.data, weights.ctypes.data, out[0].ctypes.data,
        out[1].ctypes.data, out[2].ctypes.data, out[3].ctypes.data, out[4].ctypes.data,
        out[5].ctypes.data, out[6].ctypes.data,
    )  # fmt: skip
    counts = mu.shape[1], psi.shape[1], spread.shape[1], min(len(nu), 1)
    sizes = *y.shape[:2], n_parts, *root.shape[1:], *counts, level
    descriptor = np.zeros(_N_WORDS, np.intp)
    for k, address in enumerate(addresses):
        descriptor[k] = address
    for k, size in enumerate(sizes):
        descriptor[len(addresses) + k] = size
    if not kernel(descriptor.ctypes):
        raise MemoryError(NO_MEMORY)


@register_jitable
def _slope(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """At 0, of the parabola through values at 0, a and b, or of a line if one is infinite."""
    is_finite = np.isfinite(values)
    values = np.where(is_finite, values, 0.0)
    to_a = (values[1] - values[0]) / a * is_finite[1]
    to_b = (values[2] - values[0]) / b * is_finite[2]
    return np.where(is_finite[1] & is_finite[2], (to_a * b - to_b * a) / (b - a), to_a + to_b)


@dataclass(frozen=True)
class Variant:
    """A rule, those of `OPTIONS` that are in use, and the number of factors (0 for none).

    ``recording`` names the parameters that turn a composition into cells: ``n`` and perhaps
    ``is_blank`` for counts, or ``total`` and ``limits`` for amounts. Exact shares have none.
    ``free_power`` asks for the gradient of counts for ``alpha``, which costs two more passes.
    """

    rule: Rule
    options: tuple[str, ...] = ()
    rank: int = 0
    recording: tuple[str, ...] = ()
    free_power: bool = False

    def __str__(self) -> str:
        power = ["alpha"] * self.free_power
        return "_".join([self.rule.name, *self.options, *self.recording, *power, str(self.rank)])

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of a random variable's inputs."""
        return "mu", "root", "alpha", *self.options, *self.recording

    @property
    def has_counts(self) -> bool:
        return "n" in self.recording

    @property
    def kernel(self) -> Compiled:
        if self.recording:
            return compile_cells(self.rank > 0)
        if self.rank:
            return compile_density(self.rank)
        return self.rule.density_kernel("psi" in self.options, "nu" in self.options)

    def density(self, kernel: Callable[..., int], level: int) -> Callable[..., Arrays]:
        """A function that checks shapes and calls the kernel. It runs as Python or under numba."""
        return (self._of_cells if self.recording else self._of_shares)(kernel, level)

    def _of_shares(self, kernel: Callable[..., int], level: int) -> Callable[..., Arrays]:
        rank, student = self.rank, "nu" in self.options

        def density(
            y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray,
            spread: np.ndarray, nu: np.ndarray, weights: np.ndarray,
        ) -> Arrays:  # fmt: skip
            G, n, d = y.shape
            n_parts = d if rank else d + 1
            if is_zero.shape != (G, n, n_parts):
                raise ValueError(_MISFIT)
            out = _outputs(y, mu, root, psi, spread, nu, weights, n_parts, rank, student, level)
            inputs = (
                np.ascontiguousarray(y), np.ascontiguousarray(is_zero),
                *_ordered(mu, root, psi, spread, nu), np.ascontiguousarray(weights),
            )  # fmt: skip
            _run(kernel, inputs, out, n_parts, level)
            return out

        return density

    def _of_cells(self, kernel: Callable[..., int], level: int) -> Callable[..., Arrays]:
        """The kernel always runs at the level GRADIENT, since it ends its sweeps sooner for a value
        alone. So a ``logp`` is the same number, and as smooth, with or without its gradient.
        """
        rank, student = self.rank, "nu" in self.options
        n_passes = 3 if self.free_power and level == GRADIENT_FOR_Y else 1

        def density(
            y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, psi: np.ndarray,
            spread: np.ndarray, nu: np.ndarray, weights: np.ndarray,
        ) -> Arrays:  # fmt: skip
            (G, n), D = y.shape[:2], y.shape[2] - layout.N_COLUMNS
            parameters = _ordered(mu, root, psi, spread, nu)
            result = _outputs(y, mu, root, psi, spread, nu, weights, D, rank, student, level)
            by = np.zeros((G, n)) if level == VALUE else weights.copy()
            cells, values, alpha = y.copy(), np.zeros((3, G, n)), y[:, :, D + layout.POWER_COLUMN]
            steps = np.zeros((3, G, n))  # the kernel takes no power over 1, so there both go down
            steps[1] = -_STEP * alpha
            steps[2] = np.where(alpha * (1 + _STEP) <= 1, _STEP, -2 * _STEP) * alpha
            for k in range(n_passes):
                cells[:, :, D + layout.POWER_COLUMN] = alpha + steps[k]
                out = result
                if k or level == VALUE:  # gradients that nobody reads
                    out = _outputs(y, mu, root, psi, spread, nu, by, D, rank, student, GRADIENT)
                _run(kernel, (cells, cells, *parameters, by), out, D, GRADIENT)
                values[k] = out[0]
            result[0][:] = values[0]
            if n_passes > 1:
                is_open = np.isfinite(values[0]) & (y[:, :, D + layout.OPEN_COLUMN] > 0)
                slope = _slope(values, steps[1], steps[2])
                result[6][:, :, D + layout.POWER_COLUMN] = by * is_open * slope
                result[6][:, :, D + layout.CONSTANT_COLUMN] = by * is_open
            return result

        return density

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
