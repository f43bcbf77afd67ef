"""The forms that a covariance can take, and how each lays out a call of its kernel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pymc_zerocens.censoring.marginals import Marginals
from pymc_zerocens.censoring.points import CellPoints, Points, helmert_coordinates
from pymc_zerocens.censoring.sampled.full import sampled_logp
from pymc_zerocens.kernels.arguments import GRADIENT, MARGINALS, VALUE, Arguments
from pymc_zerocens.kernels.build import Compiled
from pymc_zerocens.kernels.cells import layout
from pymc_zerocens.kernels.cells import memory as memory_of_cells
from pymc_zerocens.kernels.cells.density import compile_cells
from pymc_zerocens.kernels.cells.patterns import most_lanes
from pymc_zerocens.kernels.descriptors import UNUSED
from pymc_zerocens.kernels.full.density import kept_size
from pymc_zerocens.simplex import helmert, to_parts
from pymc_zerocens.tape.traced import Array


class Call(NamedTuple):
    """One call of a kernel, laid out but not yet run, with the arrays that it fills.

    It may add to what an ``earlier`` kernel, with its arguments, has written there.

    ``logp`` has no weights, and leaves out the points' ``offset``. ``gradients`` holds, by the name
    of each input, the gradient of ``Σ weights · logp``.
    """

    kernel: Compiled
    arguments: Arguments
    logp: Any
    gradients: dict[str, Any]
    earlier: tuple[Compiled, Arguments] | None = None

    def run(self) -> "Call":
        """Run it on NumPy arrays."""
        if self.earlier:
            self.earlier[0](*self.earlier[1])
        self.kernel(*self.arguments)
        return self

    def marginals(self, points: CellPoints) -> Marginals:
        """Run a call of the cells' kernel, on NumPy arrays, for its marginals."""
        n, n_parts = points.is_zero.shape
        records = np.zeros((n, n_parts + 1, layout.OUT_GRID + layout.N_GRID))
        self.kernel(*self.arguments._replace(d_y=records, level=MARGINALS))
        return Marginals.of(points, records)


class Memory(Protocol):
    """Where a call's outputs lie: in NumPy arrays, or on a tape."""

    def zeros(self, shape: tuple[int, ...], /) -> Array: ...

    def kept(self, shape: tuple[int, ...], /) -> Array:
        """Room for the sites of one call to start the next. With no room, each starts afresh."""


class Fresh:
    """Memory for a call that remembers nothing."""

    @staticmethod
    def zeros(shape: tuple[int, ...]) -> np.ndarray:
        return np.zeros(shape)

    @staticmethod
    def kept(shape: tuple[int, ...]) -> np.ndarray:
        return np.zeros(0)


def parameter_fields(
    inputs: Mapping[str, Array | None], gradients: Mapping[str, Array], row_axis: int = 0
) -> dict[str, Any]:
    """Those of `Arguments`, from ``inputs`` that begin with its mu, root, psi, spread and nu."""
    found: dict[str, Any] = {}
    for field, (name, x) in zip(("mu", "root", "psi", "spread", "nu"), inputs.items()):
        found[field], found[f"d_{field}"] = UNUSED if x is None else x, gradients.get(name, UNUSED)
    for count, name in ("m", "mean"), ("h", "psi"), ("s", "spread"):
        found[count] = 0 if (x := inputs[name]) is None else x.shape[row_axis]
    return found | {"student": int(inputs["nu"] is not None)}


def lay_out(
    kernel: Callable[[], Compiled], sites_for: Callable[[np.ndarray], int], points: Points,
    inputs: dict[str, Array | None], root_width: int, weights: Array | None, memory: Memory,
) -> Call:  # fmt: skip
    """One group of `Arguments`, whose mean, root, psi, spread and nu are the ``inputs``.

    ``kernel`` gives that of exact rows, and ``sites_for`` the room that it keeps for their zeros.
    """
    given = {name: x for name, x in inputs.items() if x is not None}
    (n, d), n_parts = points.y.shape, points.is_zero.shape[1]
    shapes: list[list[tuple[int, ...]]]
    shapes = [[(1, d), (n, d)], [(d, root_width)], [(1, n_parts), (n, n_parts)], [(n,)], [(1,)]]
    for name, allowed in zip(inputs, shapes):
        if name in given and tuple(given[name].shape) not in allowed:  # kernels read raw memory
            raise ValueError(
                f"{name} has shape {tuple(given[name].shape)}, but {n:,} rows of {n_parts} parts "
                f"need {allowed[-1]}."
            )
    gradients = {name: memory.zeros(x.shape) for name, x in given.items() if weights is not None}
    logp, level = memory.zeros((n,)), VALUE if weights is None else GRADIENT

    def arguments(y: np.ndarray, is_zero: np.ndarray, by: Array | None, sites: Array) -> Arguments:
        return Arguments(
            y=y, is_zero=is_zero, weights=UNUSED if by is None else by, logp=logp, d_y=UNUSED,
            **parameter_fields(inputs, gradients), G=1, n=n, D=n_parts, d=d, q=root_width,
            level=level, capacity=sites.shape[0], sites=sites,
        )  # fmt: skip

    if not isinstance(points, CellPoints):
        sites = memory.kept((sites_for(points.is_zero),))
        return Call(kernel(), arguments(points.y, points.is_zero, weights, sites), logp, gradients)

    # The rows with open cells pass through the exact rows' kernel with no zero and no weight.
    is_exact, has_factors = points.n_open == 0, d == n_parts
    is_zero = points.is_zero & is_exact[:, None]
    n_sites = sites_for(is_zero) if is_exact.any() else 0
    n_slots = n_parts if has_factors else int(points.n_open.max(initial=0)) + 1
    n_lanes = most_lanes(points.cells) if "psi" in given else int(np.sum(points.n_open > 0))
    sites = memory.kept((n_sites + memory_of_cells.kept_size(n_lanes, n_slots),))
    earlier = None
    if is_exact.any():
        by = None if weights is None else weights * (1.0 * is_exact)
        earlier = kernel(), arguments(points.y, is_zero, by, sites[:n_sites])
    later = arguments(points.cells, is_zero, weights, sites[n_sites:])
    return Call(compile_cells(has_factors), later, logp, gradients, earlier)


@dataclass(frozen=True)
class Full:
    """``Σ = chol cholᵀ``, in Helmert coordinates. Its integral is exact up to ``exact_zeros``."""

    chol: Any
    exact_zeros: ClassVar[int] = 2

    @staticmethod
    def coordinates(change: Any, alpha: Any) -> Any:
        """Rows of latent shares, as coordinates measured from the simplex's centre."""
        return helmert_coordinates(change, alpha)

    @staticmethod
    def to_parts(change: np.ndarray, alpha: float | np.ndarray) -> np.ndarray:
        """The change in latent shares that a change in coordinates makes."""
        return to_parts(change, alpha, helmert(change.shape[-1] + 1))

    @property
    def n_normals(self) -> int:
        """How many standard normals make one residual."""
        return len(self.chol)

    def noise(self, normals: np.ndarray, alpha: float) -> np.ndarray:
        """Residuals in latent shares, from rows of standard normals."""
        return normals @ self.to_parts(self.chol.T, alpha)

    def normals_for(self, change: np.ndarray, alpha: float) -> np.ndarray:
        """Rows of normals whose `noise` is these changes in latent shares, less their means."""
        return np.linalg.solve(self.chol, self.coordinates(change, alpha).T).T

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Rows of coordinates, times the covariance."""
        return np.asarray(rows @ self.chol @ self.chol.T)

    def whitener(self) -> np.ndarray:
        """The (D − 1, D) matrix that takes ``Hᵀ ε`` to standard normals."""
        return np.linalg.solve(self.chol, helmert(len(self.chol) + 1))

    def part_sd(self, alpha: float) -> np.ndarray:
        """The standard deviation of each latent share."""
        return np.linalg.norm(self.to_parts(self.chol.T, alpha), axis=0)

    def widened(self, scale: np.ndarray, alpha: float) -> "Full":
        """With the covariance of a normal effect added: of these scales by part, given a sum of 0.

        ``scale`` may also be a matrix ``R``, for the covariance ``RᵀR``.
        """
        if scale.ndim == 1:
            scale = np.diag(scale) - np.outer(scale, scale**2 / (scale @ scale))
        root = self.coordinates(scale, alpha)
        return Full(np.linalg.cholesky(self.chol @ self.chol.T + root.T @ root))

    def call(
        self, points: Points, mean: Array, psi: Array | None, spread: Array | None,
        nu: Array | None, weights: Array | None, memory: Memory,
    ) -> Call:  # fmt: skip
        """Lay out the rows' log-densities, and their gradients unless ``weights`` is None."""
        inputs = {"mean": mean, "chol": self.chol, "psi": psi, "spread": spread, "nu": nu}
        kernel = partial(points.rule.density_kernel, psi is not None, nu is not None)
        return lay_out(kernel, kept_size, points, inputs, points.y.shape[1], weights, memory)

    sampled_logp = staticmethod(sampled_logp)
