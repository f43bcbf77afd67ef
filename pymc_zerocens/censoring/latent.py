"""The latent distribution of some rows, and the forms of its covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.censoring.density import Rows, outward_normals
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.density import GRADIENT
from pymc_zerocens.simplex import helmert, to_coordinates, to_parts


class Points(Rows):
    @classmethod
    def of(cls, x: np.ndarray, alpha: float, rule: Rule, form: Any = None) -> Any:
        return Rows.of(x, alpha, rule)


class Call(NamedTuple):
    kernel: Any
    arguments: list[Any]
    logp: Any
    gradients: dict[str, Any]


@dataclass(frozen=True)
class Full:
    chol: Any

    @staticmethod
    def coordinates(change: Any, alpha: float) -> Any:
        return to_coordinates(change, alpha, helmert(change.shape[-1]))

    def part_sd(self, alpha: float) -> np.ndarray:
        return np.linalg.norm(to_parts(self.chol.T, alpha, helmert(len(self.chol) + 1)), axis=0)

    def call(
        self, points: Any, mean: Any, psi: Any, spread: Any, nu: Any, weights: Any, memory: Any
    ) -> Call:
        n, d = points.y.shape
        logp, d_mean, d_chol = memory.zeros((n,)), memory.zeros(mean.shape), memory.zeros((d, d))
        arrays = [points.y, points.is_zero, mean, self.chol, weights, outward_normals(d + 1)]
        arguments = [*arrays, logp, d_mean, d_chol, 0, 1, n, mean.shape[0], d, GRADIENT]
        return Call(points.rule.density_kernel, arguments, logp, {"mean": d_mean, "chol": d_chol})


@dataclass(frozen=True)
class Latent:
    rule: Rule
    alpha: float
    mean: np.ndarray
    cov: Any
    psi: Any = None
    spread: Any = None
    nu: Any = None
