"""The EM fit that chooses the power, scales the priors and starts NUTS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymc_zerocens.censoring import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.simplex import helmert, to_parts

# A start needs no more than this, in standard deviations of one row.
_TOL = 1e-5
_MAX_ITER = 500


@dataclass(frozen=True)
class Pilot:
    """The MAP under EM's weak prior, with each group effect worth one row's pull towards zero.

    ``design`` is sparse if there are groups. It has the common columns, and then the levels of each
    group term; ``blocks`` cuts it, and ``coef``, into these. Matrices are in Helmert coordinates.
    """

    alpha: float
    design: Any
    blocks: list[slice]
    coef: np.ndarray
    chol: np.ndarray
    scatter: np.ndarray
    weak_scatter: np.ndarray

    def in_parts(self, change: np.ndarray) -> np.ndarray:
        return to_parts(change, self.alpha, helmert(len(self.chol) + 1))

    def part_sd(self, rows: np.ndarray) -> np.ndarray:
        """The root of the summed squares of ``rows``, in each latent share."""
        return np.linalg.norm(self.in_parts(rows), axis=0)

    def typical(self, block: slice) -> float:
        """The root mean square of the values that multiply a group term's effects."""
        return float(np.sqrt(self.design[:, block].power(2).sum() / self.design.shape[0]))


def run_pilot(data: Data, rule: Rule, alpha: float | None, progressbar: bool) -> Pilot:
    matrix = data.design.matrix
    sizes = [matrix.shape[1], *(len(term.levels) for term in data.layout.pooled_terms)]
    blocks = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist())]
    design = data.design.sparse() if len(blocks) > 1 else matrix
    typical = np.sqrt(np.mean(data.design.weights**2, axis=0))
    units = np.repeat([1.0, *typical], sizes)
    scaled = design @ scipy.sparse.diags_array(1 / units)

    estimator = Estimator(rule, alpha, "weak", _TOL, _MAX_ITER, sum(sizes[1:]))
    alpha, problem, path = estimator.solve(Sample.of(data.shares, scaled), progressbar)
    point = path.point
    return Pilot(
        alpha,
        design,
        blocks,
        point.coef / units[:, None],
        point.chol,
        point.cov * problem.weight,
        problem.penalty.scatter,
    )
