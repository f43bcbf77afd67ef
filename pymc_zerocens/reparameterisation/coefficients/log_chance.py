"""The map of a hurdle's coefficients. See "The hurdle" in docs/internals.md."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.defaults import typical_size
from pymc_zerocens.reparameterisation.positive import Softplus
from pymc_zerocens.tape.functions import inverse_softplus, softplus
from pymc_zerocens.tape.traced import Traced

# Both are set by judgement, and tests/studies/ablation.py measures the map as a whole.
# The slopes' steps grow by this power of the level's, as the likelihood is flat in only some rows.
_WIDENING = 0.5
# A chance this near 1 rests on the few rows that lack the part.
_LEAST_SCALE = 0.05


@dataclass(frozen=True, eq=False)
class LogChance:
    """The data fix the log of a chance of presence ψ about equally well at any level.

    In log-odds that is a narrow peak, beside a wide flat region as ψ → 1, where censoring explains
    every zero. Steps that suit the peak seldom reach that region, and then stay there long. So
    ``−log ψ`` is a softplus of this ``scale``: steps are even in ``log ψ`` until that is within
    ``scale`` of 0, and even in log-odds beyond.

    The map takes departures from a centre. It is the identity near that, and everywhere if
    ``scale`` is 1. Arrays have a row for each part. ``level`` is the centre's log-odds at the
    ``typical`` row of the design, and ``constant`` is the coefficients that add 1 to every row's.
    """

    typical: np.ndarray
    constant: np.ndarray
    n_slopes: np.ndarray
    level: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        free: np.ndarray,
        centre: np.ndarray,
        scales: np.ndarray,
        information: np.ndarray,
    ) -> "LogChance":
        """``free`` and ``centre`` are by part and column, ``scales`` by pooled term and part, and
        ``information`` by row and part.
        """
        design, weights = likelihood.designs.hurdle, likelihood.weights
        assert design is not None
        matrix, ones, rows = design.matrix, np.ones(len(weights)), information + 1e-12
        typical = np.array([np.average(matrix, 0, of_part) for of_part in rows.T]) * free
        constant = np.array([np.linalg.lstsq(matrix * of_part, ones)[0] for of_part in free]) * free
        has_level = np.abs(constant @ matrix.T - 1).max(axis=1) < 1e-9

        # The scale grows with the standard error of log ψ. Where the likelihood is flat the scores
        # say little, so the error is at least that of the share of rows that have the part.
        level = (typical * centre).sum(axis=1)
        seen = (weights @ ~likelihood.points.is_zero)[likelihood.spec.link.has_hurdle]
        least = 1 / (seen + 1) - 1 / (weights.sum() + 2)
        error = np.sqrt(np.maximum(expit(-level) ** 2 / rows.sum(axis=0), least))
        # Pooled terms blur the edge of the flat region, and at a variance of 1 leave none.
        blur = np.square([typical_size(block) for block in design.pooled]) @ scales**2
        scale = np.where(has_level, np.minimum(_LEAST_SCALE + 2 * error + blur, 1), 1)
        return cls(typical, constant, *(x[:, None] for x in (free.sum(axis=1) - 1, level, scale)))

    @property
    def _minus_log_chance(self) -> Softplus:
        return Softplus(np.logaddexp(0, -self.level), expit(-self.level), self.scale)

    def _split(self, away: Traced) -> tuple[Traced, Traced]:
        """The rise in the typical row's log-odds, and the rest of the departure."""
        rise = (away * self.typical).sum(axis=1, keepdims=True)
        return rise, away - rise * self.constant

    def _log_growth(self, minus_log_chance: Traced) -> Traced:
        """That of the level's steps in log-odds, from the centre to here."""
        here, centre = (
            np.log(np.expm1(-x / self.scale) / np.expm1(-x))
            for x in (minus_log_chance, self._minus_log_chance.start)
        )
        return here - centre

    def forward(self, away: Traced) -> tuple[Traced, Traced]:
        """With the log-Jacobian."""
        step, slopes = self._split(away)
        minus_log = self._minus_log_chance.forward(-step)[0]
        growth, rise = self._log_growth(minus_log), -inverse_softplus(minus_log) - self.level
        away = slopes * np.exp(_WIDENING * growth) + rise * self.constant
        return away, (growth * (1 + _WIDENING * self.n_slopes)).sum()

    def inverse(self, away: Traced) -> Traced:
        rise, slopes = self._split(away)
        minus_log = softplus(-rise - self.level)
        slopes = slopes * np.exp(-_WIDENING * self._log_growth(minus_log))
        return slopes - self._minus_log_chance.inverse(minus_log) * self.constant
