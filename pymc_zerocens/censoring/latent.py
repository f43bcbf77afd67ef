"""Compositions as a kernel reads them, and the distribution of some rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_zerocens.censoring import averages, draws
from pymc_zerocens.censoring.density import data_terms
from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.forms import Call, Fresh, Full
from pymc_zerocens.censoring.rule import Rule

__all__ = ["Call", "Full", "Latent", "Points"]


@dataclass(frozen=True)
class Points:
    """Valid compositions, for one power, one rule and one form of covariance.

    ``y`` is in the form's coordinates. ``offset`` is the term of ``logp`` that has no parameter.
    """

    rule: Rule
    y: np.ndarray
    is_zero: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, alpha: float, rule: Rule, form: type[Form] = Full) -> "Points":
        y, offset = data_terms(x, float(alpha), rule, form.coordinates, np)
        return cls(rule, np.ascontiguousarray(y), np.ascontiguousarray(x == 0), offset)

    def take(self, which: np.ndarray | slice | list[int]) -> "Points":
        arrays = self.y, self.is_zero, self.offset
        return Points(self.rule, *(np.ascontiguousarray(a[which]) for a in arrays))


@dataclass(frozen=True)
class Latent:
    """The distribution of some rows: ``mean + spread · ε / √λ``, censored among the present parts.

    Attributes
    ----------
    mean : (n, width)
        In the coordinates of ``cov``'s form.
    cov : Full or Factors
        The covariance of ``ε``.
    psi : (n, D), optional
        The chance that each part is present.
    spread : (n,), optional
    nu : float, optional
        ``λ ~ Gamma(ν / 2, ν / 2)``. Without it the tails are normal.
    """

    rule: Rule
    alpha: float
    mean: np.ndarray
    cov: Any  # a `Form`, whose own functions read its fields
    psi: np.ndarray | None = None
    spread: np.ndarray | None = None
    nu: float | None = None

    def take(self, which: np.ndarray | slice | list[int]) -> "Latent":
        by_row = {name: getattr(self, name) for name in ("mean", "psi", "spread")}
        return replace(self, **{name: x[which] for name, x in by_row.items() if x is not None})

    def call(self, points: Points, weights: np.ndarray | None) -> Call:
        """Run the kernel. With weights, the result has the gradients too."""
        cov = type(self.cov)(**{name: _ordered(x) for name, x in vars(self.cov).items()})
        inputs = map(_ordered, (self.mean, self.psi, self.spread, self.nu, weights))
        return cov.call(points, *inputs, Fresh).run()  # type: ignore[no-any-return]

    def logp(self, points: Points) -> np.ndarray:
        """Each row's log-density."""
        return np.asarray(self.call(points, None).logp + points.offset)

    def approximated(self, points: Points) -> np.ndarray:
        """Which rows' `logp` is not exact."""
        censored = points.is_zero if self.psi is None else points.is_zero & (self.psi > 0)
        return np.asarray(censored.sum(axis=1) > (self.cov.exact_zeros if self.nu is None else 1))

    def sampled_logp(
        self, points: Points, rng: np.random.Generator, repeats: int = 4
    ) -> np.ndarray:
        """Logs of independent, unbiased estimates of the density of rows with zeros: (n, repeats).

        Generators in the same state give the same points, whatever the parameters.
        """
        return np.asarray(self.cov.sampled_logp(self, points, rng, repeats))

    def centres(self) -> np.ndarray:
        """The latent shares at each row's mean."""
        change = self.cov.to_parts(self.mean, self.alpha)
        return np.asarray(change + 1 / change.shape[-1])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One composition for each row."""
        if not self.rule.proper:
            return draws.draw(self.rule, self.mean, self.cov.chol, self.alpha, rng)
        noise = self.cov.noise(
            rng.standard_normal((len(self.mean), self.cov.n_normals)), self.alpha
        )
        options = self.psi, self.spread, self.nu
        return draws.compose(self.rule, self.centres(), noise, self.alpha, *options, rng)

    def average(
        self, n_points: int, turn: int = 0, members: np.ndarray | None = None
    ) -> averages.Averages:
        """Each row's expected shares, chances of zero, and chances of absence.

        ``n_points`` is a power of two. Each ``turn`` takes another block of one fixed sequence of
        points, so that errors cancel over the draws of a posterior. With ``members``, a boolean
        matrix (sum, part), the columns are those of sums of parts.
        """
        return averages.by_row(self, n_points, turn, members)

    def rough_average(
        self, per_row: int, n_points: int, turn: int = 0, members: np.ndarray | None = None
    ) -> averages.Averages:
        """The same from ``per_row`` points each, a power of two, to be averaged over many rows."""
        return averages.rough(self, per_row, n_points, turn, members)

    def overall_average(
        self, n_points: int, turn: averages.Turn = 0, weights: np.ndarray | None = None
    ) -> averages.Averages:
        """The same by part, averaged over the rows, which share the points among them.

        A generator as ``turn`` scrambles points afresh.
        """
        return averages.overall(self, n_points, turn, weights)

    def widened(self, scale: np.ndarray) -> "Latent":
        """With one more normal effect in each row, of these scales by part."""
        return replace(self, cov=self.cov.widened(scale, self.alpha))


def _ordered(x: np.ndarray | float | None) -> np.ndarray | None:
    return None if x is None else np.ascontiguousarray(x, dtype=float)
