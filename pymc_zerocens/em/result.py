"""What `fit_em` returns."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.em.bootstrap import ZeroTest, run_zero_test
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.fitted import Fitted, rows_differ
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.messages import count
from pymc_zerocens.simplex import helmert, latent_shares, to_parts
from pymc_zerocens.tables.validation import check_count, check_size

# A start must be inside a prior's support, and where the likelihood has a slope.
_MOST_PSI, _MOST_NU = 0.999, 100.0


@dataclass(frozen=True, eq=False, repr=False)
class EMResult:
    """The estimates of `fit_em`, in Helmert coordinates (``d = D - 1``). It cannot be changed.

    Attributes
    ----------
    coef : ndarray of shape (p, d)
        The coefficients of the design. Without a design, its one row is the mean.
    cov, chol : ndarray of shape (d, d)
        The latent covariance and its lower Cholesky factor. Under Student tails it is the scale
        matrix.
    alpha : float
        The power, as given or as estimated.
    psi : ndarray of shape (D,)
        The chance that each part is present, where it is available. It is 1 without a hurdle.
    nu : float or None
        The degrees of freedom of Student tails, at most 10,000. None for normal tails.
    loglik : float
        The log-likelihood at the estimates, without the prior. Weights have a mean of 1 in it.
    history : ndarray of shape (n_iter,)
        The objective at each iteration: the log-likelihood, plus the log prior up to a constant.
    converged : bool
        Whether the last step was shorter than ``tol``.
    """

    coef: np.ndarray
    cov: np.ndarray
    chol: np.ndarray
    alpha: float
    psi: np.ndarray
    nu: float | None
    loglik: float
    history: np.ndarray
    converged: bool
    _fit: Fitted
    _parts: pd.Index | None
    _zero_counts: np.ndarray
    # What brings the rows into memory, if they are on Dask and differ.
    _gather: Callable[[], Data] | None

    def __post_init__(self) -> None:
        for array in self.coef, self.cov, self.chol, self.psi, self.history:
            array.flags.writeable = False

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @property
    def mu(self) -> np.ndarray:
        """The latent mean, of shape (d,); with a design, each row's mean, of shape (n, d)."""
        return (
            self._fitted().data.designs.mean.matrix @ self.coef
            if self._has_design
            else self.coef[0]
        )

    @property
    def _has_design(self) -> bool:
        return self._fit.data.layout.names != [INTERCEPT]

    def initvals(
        self, *, mu: str = "mu", chol: str = "chol", psi: str = "psi", nu: str = "nu"
    ) -> dict[str, np.ndarray]:
        """Starting values for a hand-written model.

        Pass them as ``pm.sample(initvals=..., init="adapt_diag")``. PyMC's default ``init`` adds
        noise of ±1, which loses a start on the simplex's scale.

        Parameters
        ----------
        mu
            The name of your variable for the mean or, with a design, for the coefficients.
        chol
            The name of your ``pm.LKJCholeskyCov``.
        psi
            The name of your D chances of presence, under a hurdle. They start at most at 0.999.
        nu
            The name of your degrees of freedom, under Student tails. They start at most at 100.
        """
        values = {
            mu: np.array(self.coef if self._has_design else self.coef[0]),
            chol: self.chol[np.tril_indices(len(self.chol))],
        }
        if self._fit.hurdle:
            values[psi] = np.minimum(self.psi, _MOST_PSI)
        if self.nu is not None:
            values[nu] = np.array(min(self.nu, _MOST_NU))
        return values

    def simulate(
        self, n: int | None = None, *, random_seed: int | np.random.Generator | None = None
    ) -> np.ndarray | pd.DataFrame:
        """Draw compositions from the fitted model; or counts, or amounts that are 0 under a limit.

        Parameters
        ----------
        n
            The number of rows, by default as many as were fitted. With a design or ``available``,
            that many rows follow them in order, and any other number takes their rows at random,
            by their weights.
        random_seed
            A seed or a NumPy generator.

        Returns
        -------
        ndarray or DataFrame of shape (n, D)
            A DataFrame if the data were one.
        """
        n = self._fit.n_rows if n is None else check_count(n, "n", least=0)
        check_size(n * len(self._zero_counts), "Simulate fewer rows at a time.")
        rng, fitted = np.random.default_rng(random_seed), self._fitted()
        table = fitted.replicate(fitted.pick_rows(n, rng), rng)
        x = np.where(table.is_blank, np.nan, table.cells)
        return x if self._parts is None else pd.DataFrame(x, columns=self._parts)

    def zero_probability(self, *, random_seed: int | np.random.Generator | None = 0) -> pd.Series:
        """The chance that each part is zero, averaged over the fitted rows by their weights.

        Parameters
        ----------
        random_seed
            Scrambles the 2¹⁹ quasi-random points of the average, whose error is under 0.001.
        """
        chance = self._fitted().zero_probability(np.random.default_rng(random_seed))
        return pd.Series(chance, index=self._part_index(), name="p_zero")

    def test_zeros(
        self,
        *,
        n_boot: int = 200,
        random_seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> ZeroTest:
        """Compare each part's number of zeros with the number that the fit expects.

        Parameters
        ----------
        n_boot
            The number of simulated tables. Each is refitted as the data were, including the
            choice of the power. 0 skips the bootstrap.
        random_seed
            A seed or a NumPy generator. The result does not depend on the executor.
        executor
            Runs the bootstrap in parallel: any ``concurrent.futures`` executor, such as a Dask
            client's ``get_executor()``.
        progressbar
            Show progress if the bootstrap takes more than two seconds.
        """
        observed = pd.Series(self._zero_counts, index=self._part_index())
        n_boot, rng = check_count(n_boot, "n_boot", least=0), np.random.default_rng(random_seed)
        return run_zero_test(self._fitted(), observed, n_boot, rng, executor, progressbar)

    def _fitted(self) -> Fitted:
        return replace(self._fit, data=self._gather()) if self._gather else self._fit

    def _part_index(self) -> pd.Index:
        parts = pd.RangeIndex(len(self._zero_counts)) if self._parts is None else self._parts
        return pd.Index(parts, name="part", tupleize_cols=False)

    def __repr__(self) -> str:
        fit, estimator = self._fit, self._fit.estimator
        kind = "maximum likelihood" if estimator.prior is None else "MAP"
        state = "converged" if self.converged else "NOT converged"
        H = helmert(len(self._zero_counts))
        table = pd.DataFrame({"zeros": self._zero_counts}, index=self._part_index())
        if not self._has_design:
            table["latent mean"] = latent_shares(self.coef[0], self.alpha)
        table["latent sd"] = np.linalg.norm(to_parts(self.chol.T, self.alpha, H), axis=0)
        if fit.hurdle:
            table["psi"] = self.psi
        used = {"hurdle": fit.hurdle, "available": fit.data.availability}
        used |= {'tails="student"': estimator.student, "weights": fit.data.is_weighted}
        options = "".join(f", {name}" for name, is_used in used.items() if is_used)
        options += f", rank={estimator.rank}" if estimator.rank else ""
        options += "" if self.nu is None else f", nu={self.nu:.3g}"
        design = f", {count(len(self.coef), 'design column')}" * self._has_design
        return (
            f'EMResult: {kind}, censoring="{estimator.rule}", alpha={self.alpha:g}'
            f"{options}\n"
            f"{count(fit.n_rows, 'row')}, {len(table)} parts{design}; loglik {self.loglik:.3f}; "
            f"{state} after {count(self.n_iter, 'iteration')}\n"
            + (f"{read}\n" if (read := fit.data.observed.describe()) else "")
            + table.to_string(float_format="{:.4f}".format, max_rows=30)
        )


def estimate(
    estimator: Estimator, hurdle: bool, rows: RowBlocks, parts: pd.Index | None,
    gather: Callable[[], Data] | None = None, progressbar: bool = False,
) -> EMResult:  # fmt: skip
    """Run EM. ``gather`` gives all rows, if ``rows.data`` is only their sample."""
    fit, (alpha, _, _, path) = Fitted.of(estimator, hurdle, rows, progressbar)
    psi = fit.parameters(fit.coef, None).psi
    lacks_rows = rows.data.n_rows < rows.n_rows and rows_differ(rows.data)
    return EMResult(
        fit.coef, fit.chol @ fit.chol.T, fit.chol, alpha,
        np.ones(len(rows.n_zeros)) if psi is None else psi[0], fit.nu, float(path.point.loglik),
        np.array(path.history), path.converged, fit, parts, rows.n_zeros,
        gather if lacks_rows else None,
    )  # fmt: skip
