"""The quick fit that chooses the power, scales the priors and starts NUTS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.latent import Full
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.result import EMResult, make_result
from pymc_zerocens.simplex import helmert, to_parts

# A start needs no more than this, in standard deviations of one row.
_TOL = 1e-5
_MAX_ITER = 500


@dataclass(frozen=True)
class Pilot:
    """The MAP under EM's weak prior, with each pooled effect worth one row's pull towards zero.

    ``coef`` (p, D) is in latent shares, from the centre. What the model lacks is None.
    """

    alpha: float
    coef: np.ndarray
    cov: Any
    hurdle_coef: Any
    spread_coef: Any
    nu: Any
    scatter: Any
    weak_scatter: Any


def run_pilot(
    shares: np.ndarray,
    design: Any,
    *,
    rule: Rule,
    alpha: float | None,
    n_pooled: int = 0,
    hurdle: np.ndarray | None = None,
    hurdle_mask: np.ndarray | None = None,
    spread: np.ndarray | None = None,
    available: np.ndarray | None = None,
    tails: str = "normal",
    weights: np.ndarray | None = None,
    rank: int | None = None,
    progressbar: bool = False,
) -> Pilot:
    """Fit a regression roughly. ``alpha=None`` chooses the power under the same model."""
    estimator = Estimator(rule, alpha, "weak", _TOL, _MAX_ITER, n_pooled)
    alpha, problem, path = estimator.solve(Sample.of(shares, design), progressbar)
    point, H = path.point, helmert(shares.shape[1])
    hurdle_coef = None
    if hurdle is not None:
        hurdle_coef = np.linalg.lstsq(hurdle, np.full(shares.shape, 2.0))[0] * hurdle_mask
    cov: Any = Full(point.chol)
    if rank:
        vectors, lengths, _ = np.linalg.svd(H.T @ point.chol, full_matrices=False)
        root = vectors * lengths
        cov = Factors(root[:, :rank], np.linalg.norm(root[:, rank:], axis=1) + 0.1 * lengths[-1])
    return Pilot(
        alpha,
        to_parts(point.coef, alpha, H),
        cov,
        hurdle_coef,
        None if spread is None else np.zeros(spread.shape[1]),
        10.0 if tails == "student" else None,
        None if rank else point.cov * problem.weight,
        None if rank else problem.penalty.scatter,
    )


def common_em(
    shares: np.ndarray,
    parts: Any,
    design: np.ndarray | None,
    names: list[str],
    *,
    rule: Rule,
    alpha: float,
    hurdle: bool = False,
    available: np.ndarray | None = None,
    tails: str = "normal",
    weights: np.ndarray | None = None,
) -> EMResult:
    """EM's MAP for a regression's common terms, whose columns of ``design`` have these names."""
    estimator = Estimator(rule, alpha, "weak")
    sample = Sample.of(shares, None if names == ["Intercept"] else design, parts)
    return make_result(estimator, sample, estimator.solve(sample))
