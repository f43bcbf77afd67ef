"""Observed against expected zeros: the paper's diagnostic, with G² and its bootstrap."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc, rel_entr

from pymc_zerocens.censoring.averages import floor_to_power_of_two
from pymc_zerocens.em.fitted import POINTS, Fitted
from pymc_zerocens.em.maximisation import SingularError
from pymc_zerocens.messages import warn
from pymc_zerocens.progress import run_jobs

# A part adds a degree of freedom if it has zeros, or at least this many are expected.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class ZeroTest:
    """The result of `EMResult.test_zeros`.

    Attributes
    ----------
    by_part : DataFrame
        The ``observed`` and ``expected`` number of zeros in each part, where it is available.
    g2 : float
        The sum over the parts of the binomial G² for zero against non-zero.
    df : int
        The number of parts that have a zero, or in which at least 0.05 are expected.
    p_value_chi2 : float
        From the χ² distribution. It is a rough guide, as it ignores the fitting and the dependence
        between parts.
    p_value : float or None
        From the parametric bootstrap, which allows for both. None if it was skipped.
    n_boot : int
        The number of refits behind ``p_value``.
    """

    by_part: pd.DataFrame
    g2: float
    df: int
    p_value_chi2: float
    p_value: float | None
    n_boot: int

    def __repr__(self) -> str:
        text = f"G2 = {self.g2:.2f} on {self.df} df; chi-squared p = {self.p_value_chi2:.3g}"
        if self.p_value is not None:
            text += f"; bootstrap p = {self.p_value:.3g} ({self.n_boot} refits)"
        return f"{self.by_part.to_string(float_format='{:.2f}'.format)}\n{text}"


def _replicate(fitted: Fitted, seed: int) -> float:
    """G² of one simulated table after a refit, or NaN if the refit is singular."""
    rng = np.random.default_rng(seed)
    try:
        refit, n_zeros = fitted.refitted(rng)
    except SingularError:
        return np.nan
    n_points = floor_to_power_of_two(64 * fitted.n_rows, 2**14, POINTS)
    return _g2(*_counts(refit, n_zeros, refit.zero_probability(rng, n_points)))


def _counts(fitted: Fitted, zeros: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each part's observed and expected zeros, and its rows, where it is available."""
    available = fitted.data.designs.available
    by_rule = np.zeros_like(zeros) if available is None else np.sum(~available, axis=0)
    n = fitted.n_rows - fitted.data.observed.is_blank.sum(axis=0)
    return zeros - by_rule, np.maximum(n * chance - by_rule, 0.0), n - by_rule


def _g2(observed: np.ndarray, expected: np.ndarray, n: np.ndarray) -> float:
    # The average cannot tell a chance of 0 from one of half a point.
    expected = np.clip(expected, n * 0.5 / POINTS, n * (1 - 0.5 / POINTS))
    return float(2 * np.sum(rel_entr(observed, expected) + rel_entr(n - observed, n - expected)))


def run_zero_test(
    fitted: Fitted,
    observed: pd.Series,
    n_boot: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> ZeroTest:
    if fitted.data.weights is not None:
        raise ValueError(
            "test_zeros counts every row once, so it cannot test a fit with weights. Use "
            "fit(..., weights=...).check_zeros(), or fit_em without weights."
        )
    counts = _counts(fitted, observed.to_numpy(), fitted.zero_probability(rng))
    table = pd.DataFrame({"observed": counts[0], "expected": counts[1]}, index=observed.index)
    g2 = _g2(*counts)
    df = int(((table["observed"] > 0) | (table["expected"] >= _NEGLIGIBLE)).sum())

    seeds, work = rng.integers(2**63, size=n_boot).tolist(), partial(_replicate, fitted)
    replicates = np.array(run_jobs("Bootstrap", work, seeds, executor, progressbar))
    done = replicates[~np.isnan(replicates)]
    if len(done) < n_boot:
        warn(
            f"{n_boot - len(done)} of {n_boot} bootstrap refits had a singular covariance and are "
            'left out of the p-value. Fit with prior="weak" to keep them all.'
        )
    # Where no zero is seen or expected, G² is only the noise of the average.
    as_large = np.sum(done >= g2) if df else len(done)
    p_value = float((1 + as_large) / (1 + len(done))) if len(done) else None
    return ZeroTest(table, g2, df, float(chdtrc(df, g2)) if df else 1.0, p_value, len(done))
