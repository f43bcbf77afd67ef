"""The quick fit that chooses the power, scales the priors and starts NUTS."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.availability import typical_shares
from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.accounts import Account
from pymc_zerocens.em.estimator import TOL, Estimator
from pymc_zerocens.em.intake import Intake
from pymc_zerocens.em.known import ModelOptions, RowData
from pymc_zerocens.em.maximisation import Problem, reordering
from pymc_zerocens.em.result import EMResult, make_result
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.observation.base import Observation

# A start needs no shorter step than this, in standard deviations of one row.
_TOL = 1e-5
# Nor a smaller gain than this for each parameter, of which a posterior draw loses 0.5 nats. The
# bounds are on the whole gain: the upper one keeps the profile of the power smooth.
_NATS_EACH, _NATS = 1e-3, (0.02, 0.3)
_MAX_ITER = 500
# Under factors the kernel starts from its last sites, whose error hides a shorter step than this.
_FACTORS_TOL = 1e-3


@dataclass(frozen=True)
class Pilot:
    """The MAP under EM's weak prior, with each pooled effect worth one row's pull towards zero.

    ``coef`` (p, D) is in latent shares, from the centre. What the model lacks is None.
    """

    alpha: float
    coef: np.ndarray
    cov: Form
    hurdle_coef: np.ndarray | None
    spread_coef: np.ndarray | None
    nu: float | None
    scatter: np.ndarray | None
    weak_scatter: np.ndarray | None


def run_pilot(
    observed: Observation,
    design: Matrix,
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
    account: Account | None = None,
) -> Pilot:
    """Fit a regression roughly. ``alpha=None`` chooses the power under the same model.

    The last ``n_pooled`` columns of ``design`` hold pooled effects. ``hurdle`` and ``spread`` are
    dense designs, and ``hurdle_mask`` (q, D) marks the hurdle's free coefficients. ``account``
    starts a hurdle from that account of the zeros alone, where the default keeps the better of two.
    """
    # Where a rough fit stops depends on the order of the parts, so it sees them in one order.
    shares = observed.rough_shares
    order = np.lexsort([np.arange(len(shares)) @ shares, shares.sum(axis=0).round(9)])
    observed, back = observed.reorder(order), np.argsort(order)
    available, mask = (None if x is None else x[:, order] for x in (available, hurdle_mask))
    known = _known(observed, available, weights)
    has_hurdle = hurdle is not None and hurdle.size > 0
    known = replace(known, hurdle=hurdle if has_hurdle else None, spread=spread)
    options = ModelOptions(known, has_hurdle, mask, tails == "student")
    n_parts = shares.shape[1]
    size = n_parts * (design.shape[1] + (rank or n_parts / 2))
    nats = float(np.clip(_NATS_EACH * size, *_NATS))
    estimator = Estimator(
        rule, alpha, "weak", _TOL, _MAX_ITER, n_pooled, options, rank, nats, account
    )
    alpha, _, problem, path = estimator.solve(Intake.of(observed, design), progressbar)

    point = path.point
    found = {parameter.name: (parameter, x) for parameter, x in problem.extras.split(point.extra)}
    hurdle_coef = None if hurdle_mask is None else np.zeros(hurdle_mask.shape)
    if has_hurdle:
        hurdle_coef = found["psi"][0].coef(found["psi"][1])[:, back]
    spread_coef = found["spread"][1] if "spread" in found else None
    nu = found["nu"][0].at(found["nu"][1])[0].item() if "nu" in found else None
    cov, scatter, weak = problem.covariance(point, back), None, None
    if isinstance(problem, Problem):  # only a full covariance has a conjugate prior
        turn = reordering(back)
        root = turn @ point.root
        scatter, weak = problem.weight * root @ root.T, turn @ problem.penalty.scatter @ turn.T
    coef = cov.to_parts(point.coef, alpha)[:, back]
    return Pilot(alpha, coef, cov, hurdle_coef, spread_coef, nu, scatter, weak)


def _known(
    observed: Observation, available: np.ndarray | None, weights: np.ndarray | None
) -> RowData:
    typical = None if available is None else typical_shares(observed.rough_shares, available)
    equal = weights is None or np.ptp(weights) == 0
    return RowData(None if equal else weights, available, typical=typical)


def common_em(
    observed: Observation,
    parts: pd.Index | None,
    design: np.ndarray | None,
    names: list[str],
    *,
    rule: Rule,
    alpha: float,
    hurdle: bool = False,
    available: np.ndarray | None = None,
    tails: str = "normal",
    weights: np.ndarray | None = None,
    rank: int | None = None,
) -> EMResult:
    """EM's MAP for a regression's common terms, whose columns of ``design`` have these names."""
    options = ModelOptions(_known(observed, available, weights), hurdle, student=tails == "student")
    estimator = Estimator(
        rule, alpha, "weak", _FACTORS_TOL if rank else TOL, options=options, rank=rank
    )
    intake = Intake.of(observed, None if names == ["Intercept"] else design, parts)
    return make_result(estimator, intake, estimator.solve(intake))
