"""Observed against expected zeros: the paper's diagnostic, with G² and its bootstrap."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, rel_entr

from pymc_zerocens.censoring.averages import (
    FEWEST_POINTS,
    floor_to_power_of_two,
    normal_points,
    overall_averages,
)
from pymc_zerocens.censoring.draws import draw
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.maximisation import SingularError
from pymc_zerocens.messages import warn
from pymc_zerocens.progress import progress

_POINTS = 2**19
# A part adds a degree of freedom if it has zeros, or at least this many are expected.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class ZeroTest:
    """The result of `EMResult.test_zeros`.

    Attributes
    ----------
    by_part : DataFrame
        The ``observed`` and ``expected`` number of zeros in each part.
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
        text = f"G² = {self.g2:.2f} on {self.df} df; χ² p = {self.p_value_chi2:.3g}"
        if self.p_value is not None:
            text += f"; bootstrap p = {self.p_value:.3g} ({self.n_boot} refits)"
        return f"{self.by_part.to_string(float_format='{:.2f}'.format)}\n{text}"


@dataclass(frozen=True)
class Fitted:
    """All that a worker needs to simulate from a fit and to fit again."""

    estimator: Estimator
    design: np.ndarray | None
    n_rows: int
    coef: np.ndarray
    chol: np.ndarray
    alpha: float

    def means(self) -> np.ndarray:
        return self.coef if self.design is None else self.design @ self.coef

    def zero_probability(self, rng: np.random.Generator, n_points: int = _POINTS) -> np.ndarray:
        means, rule = self.means(), self.estimator.rule
        # Points are drawn in batches of at most 2²¹ numbers.
        batch = floor_to_power_of_two(2**22 / len(self.chol), FEWEST_POINTS, n_points)
        per_row = floor_to_power_of_two(2 * batch / len(means), FEWEST_POINTS, batch)
        chances = []
        for _ in range(n_points // batch):
            points = normal_points(batch // 2, len(self.chol), rng)
            chances.append(overall_averages(rule, means, self.chol, self.alpha, points, per_row)[1])
        return np.mean(chances, axis=0)

    def replicate(self, seed: int) -> float:
        """G² of one simulated table after a refit, or NaN if the refit is singular."""
        rng = np.random.default_rng(seed)
        means = np.broadcast_to(self.means(), (self.n_rows, len(self.chol)))
        sample = Sample.of(
            draw(self.estimator.rule, means, self.chol, self.alpha, rng), self.design
        )
        try:
            alpha, _, path = replace(self.estimator, tol=max(self.estimator.tol, 1e-5)).solve(
                sample
            )
        except SingularError:
            return np.nan
        refit = replace(self, coef=path.point.coef, chol=path.point.chol, alpha=alpha)
        n_points = floor_to_power_of_two(64 * self.n_rows, 2**14, _POINTS)
        return _g2(sample.zero_counts, refit.zero_probability(rng, n_points), self.n_rows)


def _g2(observed: np.ndarray, chance: np.ndarray, n: int) -> float:
    # The average cannot tell a chance of 0 from one of half a point.
    expected = n * np.clip(chance, 0.5 / _POINTS, 1 - 0.5 / _POINTS)
    return float(2 * np.sum(rel_entr(observed, expected) + rel_entr(n - observed, n - expected)))


def run_zero_test(
    fitted: Fitted,
    observed: pd.Series,
    n_boot: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> ZeroTest:
    chance = fitted.zero_probability(rng)
    table = pd.DataFrame({"observed": observed, "expected": fitted.n_rows * chance})
    g2 = _g2(observed.to_numpy(), chance, fitted.n_rows)
    df = int(((table["observed"] > 0) | (table["expected"] >= _NEGLIGIBLE)).sum())

    replicates = _bootstrap(
        fitted, rng.integers(2**63, size=n_boot).tolist(), executor, progressbar
    )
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


def _bootstrap(
    fitted: Fitted, seeds: list[int], executor: Executor | None, progressbar: bool
) -> np.ndarray:
    futures = [executor.submit(fitted.replicate, seed) for seed in seeds] if executor else []
    results = (f.result() for f in futures) if executor else map(fitted.replicate, seeds)
    values = []
    try:
        with progress("Bootstrap", len(seeds), progressbar) as advance:
            for value in results:
                values.append(value)
                advance(1)
    finally:
        for future in futures:
            future.cancel()
    return np.array(values)
