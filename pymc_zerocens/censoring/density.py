"""The log-density in two parts: what depends on the data alone, and what the kernel adds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.full.rows import GRADIENT_FOR_Y, VALUE
from pymc_zerocens.simplex import helmert, to_coordinates


def data_terms(x: Any, alpha: Any, rule: Rule, coordinates: Any, xp: Any) -> tuple[Any, Any]:
    """The coordinates of valid shares, and the term of ``logp`` free of ``μ`` and ``Σ``.

    ``xp`` is NumPy or PyTensor. ``alpha`` is a number, or has the shape of ``x`` without its parts.
    """
    ones = xp.ones(x.shape[-1:], dtype="float64")
    n_parts = ones.sum()
    k = xp.equal(x, 0) @ ones
    if isinstance(alpha, float) and alpha == 1:
        y, log_jacobian = coordinates(x, alpha), 0.0
    else:
        power = alpha if isinstance(alpha, float) else alpha[..., None]
        logs = xp.log(xp.where(x > 0, x, 1.0))
        u = xp.where(x > 0, xp.exp(power * logs), 0.0)
        size = u @ ones
        y = coordinates(u / size[..., None], power)
        log_jacobian = (alpha - 1) * (logs @ ones) - (n_parts - k) * xp.log(size)
    own = xp.where(k > 0, rule.constant(y, k, n_parts, alpha, xp), 0.0)
    return y, (n_parts - 0.5) * xp.log(n_parts) + log_jacobian + own


@cache
def outward_normals(n_parts: int) -> np.ndarray:
    """``−Hᵀ``: one row for each facet."""
    return np.ascontiguousarray(-helmert(n_parts).T)


def density_runner(kernel: Callable[..., int], level: int) -> Callable[..., Any]:
    """A function that checks shapes and calls the kernel. It runs as Python or under numba.

    `kernels.density.compile_density` describes the arrays and the levels. The inputs must be
    float64, but for the boolean ``is_zero``. Outputs that the level leaves out are empty.
    """

    def density(
        y: np.ndarray, is_zero: np.ndarray, mu: np.ndarray, root: np.ndarray, weights: np.ndarray,
        normals: np.ndarray,
    ) -> tuple[np.ndarray, ...]:  # fmt: skip
        G, n, d = y.shape
        m = mu.shape[1]
        if not (  # the kernel reads raw memory
            is_zero.shape == (G, n, d + 1)
            and mu.shape == (G, m, d)
            and root.shape == (G, d, d)
            and normals.shape == (d + 1, d)
            and (m == 1 or m == n)
            and (level == VALUE or weights.shape == (G, n))
        ):
            raise ValueError(
                "The compositions, mu and the covariance do not fit together. They need the same "
                "rows, and D parts need D - 1 coordinates. After pm.set_data, resize every input."
            )
        logp, d_y = np.zeros((G, n)), np.zeros((G * (level == GRADIENT_FOR_Y), n, d))
        d_mu, d_root = np.zeros((G * (level > VALUE), m, d)), np.zeros((G * (level > VALUE), d, d))
        if not kernel(
            np.ascontiguousarray(y).ctypes, np.ascontiguousarray(is_zero).ctypes,
            np.ascontiguousarray(mu).ctypes, np.ascontiguousarray(root).ctypes,
            logp.ctypes, logp.ctypes, logp.ctypes, np.ascontiguousarray(weights).ctypes, logp.ctypes,
            logp.ctypes, d_mu.ctypes, d_root.ctypes, logp.ctypes, logp.ctypes, logp.ctypes,
            d_y.ctypes, G, n, d, m, 0, 0, 0, level,
        ):  # fmt: skip
            raise MemoryError("There is too little memory for the density's work arrays.")
        return logp, d_mu, d_root, d_y

    return density


@dataclass(frozen=True)
class Rows:
    """Valid compositions in the form that the kernel reads, for one power and one rule."""

    rule: Rule
    y: np.ndarray
    is_zero: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, alpha: float, rule: Rule) -> "Rows":
        y, offset = data_terms(x, alpha, rule, partial(to_coordinates, H=helmert(x.shape[-1])), np)
        return cls(rule, y, x == 0, offset)

    def take(self, which: np.ndarray) -> "Rows":
        return Rows(self.rule, *(a.take(which, 0) for a in (self.y, self.is_zero, self.offset)))

    def _run(self, level: int, mu: np.ndarray, chol: np.ndarray) -> tuple[np.ndarray, ...]:
        mu, chol = np.array(mu, float, copy=None, ndmin=3), np.array(chol, float, ndmin=3)
        run = density_runner(self.rule.density_kernel().call, level)
        return run(
            self.y[None],
            self.is_zero[None],
            mu,
            chol,
            np.empty(0),
            outward_normals(chol.shape[1] + 1),
        )

    def logp(self, mu: np.ndarray, chol: np.ndarray) -> np.ndarray:
        """Each row's log-density, for one mean or for one a row."""
        return self._run(VALUE, mu, chol)[0][0] + self.offset
