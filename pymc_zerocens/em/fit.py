"""The entry point of EM."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pymc_zerocens.aliases import Limits, Missing, Names, PerRow, Table
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.em.arguments import EMArguments
from pymc_zerocens.em.estimator import MAX_ITER, TOL, Estimator
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.em.result import EMResult, estimate
from pymc_zerocens.messages import count, warn
from pymc_zerocens.power import read_power


def fit_em(
    x: Table | ArrayLike,
    design: Table | ArrayLike | None = None,
    *,
    censoring: str = "facet",
    alpha: float | Literal["auto"] = 1.0,
    prior: ConjugatePrior | Literal["weak"] | None = None,
    hurdle: bool = False,
    available: Table | ArrayLike | Mapping[Any, ArrayLike] | Names | None = None,
    tails: Literal["normal", "student"] = "normal",
    weights: PerRow = None,
    counts: bool | Literal["auto"] = "auto",
    limits: Limits = None,
    missing: Missing = "raise",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    progressbar: bool = True,
) -> EMResult:
    """Estimate the zero-censored normal by EM.

    Parameters
    ----------
    x
        Shares or amounts of shape (n, D): an array, or a pandas or polars DataFrame. A Dask array
        or DataFrame stays in its partitions.
    design
        Predictors of shape (n, p), with their own intercept column. A DataFrame's rows pair with
        those of ``x`` by label, and an array's by position.
    censoring
        ``"facet"``, ``"ray"`` or ``"paper"``. The last is biased: it reproduces published results.
    alpha
        The power, in (0, 1]. ``"auto"`` maximises the profile likelihood over [0.01, 1].
    prior
        None for maximum likelihood. ``"weak"`` or a `ConjugatePrior` gives the MAP, which exists
        even with more parts than rows.
    hurdle
        Give each part that has a zero its own chance ``psi`` of being present.
    available
        Where each part can occur: a table of ``x``'s shape, a dict of columns by part, or a list of
        parts whose zeros are all by rule. Elsewhere its ``psi`` is 0. Unlike `fit`, this does not
        rescale a row to its available parts, so the estimates suit `ZeroCensoredMvNormal`.
    tails
        ``"student"`` estimates the degrees of freedom ``nu`` too.
    weights
        Sampling weights: one for each row, or the name of a column of ``x`` that is no part. Their
        scale does not matter.
    counts, limits, missing
        As in `fit`. A column of ``x`` that ``limits`` names is no part.
    tol
        Stop when an EM step is shorter than this, measured in latent standard deviations.
    max_iter
        Stop after this many iterations, with a warning.
    progressbar
        Show progress if the fit takes more than two seconds.

    Examples
    --------
    >>> em = fit_em([[5, 0, 5], [2, 3, 5], [1, 6, 3], [4, 4, 2], [3, 1, 6]])
    >>> em.converged, em.mu.shape
    (True, (2,))
    """
    rule = find_rule(censoring)
    if not isinstance(hurdle, bool | np.bool_):
        raise TypeError(
            f"hurdle must be True or False, not {hurdle!r}. EM gives each part one chance of "
            "presence; for a formula, use fit."
        )
    if not isinstance(tails, str) or tails not in ("normal", "student"):
        raise ValueError(f'tails must be "normal" or "student", not {tails!r}.')
    hurdle, student = bool(hurdle), tails == "student"
    rule.check_options(
        **{"hurdle=": hurdle, "available=": available is not None, "tails=": student}
    )
    estimator = Estimator(rule, read_power(alpha, rule), prior, tol, max_iter, student)
    given = EMArguments(x, design, rule, available, weights, counts, limits, missing)
    rows, labels = given.read()
    result = estimate(estimator, hurdle, rows, labels, given.gather, progressbar)
    if not result.converged:
        cause = ' The likelihood may have no maximum: try prior="weak".' if prior is None else ""
        rough = " With a hurdle and many zeros, the likelihood has small jumps." * bool(hurdle)
        if estimator.alpha is not None and rows.data.observed.recording is not None:
            cause = f' Traces beside major parts need a small power: try alpha="auto".{cause}'
        if result.n_iter >= max_iter:
            warn(f"EM did not converge in {count(max_iter, 'iteration')}. Raise max_iter.{cause}")
        else:
            warn(f"EM did not converge: it stopped where no step gained any more.{rough}{cause}")
    return result
