"""Where each part's zeros put its latent share. See "Separation" in docs/internals.md."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from pymc_zerocens.censoring import normal
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.pooled.effects import LevelLikelihoods
from pymc_zerocens.reparameterisation.pooled.separation import Separation
from pymc_zerocens.reparameterisation.precisions import Diagonal, DiagonalPlusRankOne
from pymc_zerocens.simplex import centre_parts

# Bisection finds an edge within this many sds of the centre, to about 0.003 sds near it.
_FARTHEST, _HALVINGS = 200.0, 12
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Zeros:
    """A part is zero where its margin, the latent share less the projection's threshold, is not
    positive.

    Attributes
    ----------
    weights, spread : (rows, 1)
        Each row's weight, and its scale by the ``spread`` formula.
    seen, present : (rows, parts)
        That weight if the part is not zero; and that weight times its chance of presence.
    margin, residual : (rows, parts)
        Its mean, and the row's own shares less that, in latent shares.
    row_precision : (rows,)
        What a row without zeros would tell of the mean, in units of the residual's precision.
    sd, has_hurdle : (parts,)
        The margin's sd, in a row whose spread is 1; and whether the part has a hurdle.
    """

    weights: np.ndarray
    spread: np.ndarray
    seen: np.ndarray
    present: np.ndarray
    margin: np.ndarray
    residual: np.ndarray
    row_precision: np.ndarray
    sd: np.ndarray
    has_hurdle: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, centre: Sample) -> "Zeros":
        spec, designs, seen = likelihood.spec, likelihood.designs, ~likelihood.points.is_zero
        predictors = spec.link.predictors(centre, designs, centre_parts)
        mean, psi, spread = spec.link.rows(predictors, designs.available)
        weights, row_scale = likelihood.weights[:, None], np.exp(predictors.get("spread", 0.0))
        spread, row_scale = (
            np.reshape(1.0 if x is None else x, (-1, 1)) for x in (spread, row_scale)
        )
        if spec.mixture and psi is not None:
            psi = likelihood.mixture(centre).psi
        psi = np.ones(seen.shape) if psi is None else psi
        cov, presence = spec.covariance.residual(centre), likelihood.weights @ seen
        # Availability scales a row's mean and its spread alike, so it is taken out of both.
        threshold = _threshold(mean, spread * cov.sd(), psi) + likelihood.points.threshold
        margin = (mean - threshold) * (row_scale / spread)
        shares = spec.covariance.form.to_parts(likelihood.points.y, spec.alpha)
        # The threshold follows the mean of the non-zero parts.
        sd = np.sqrt(np.asarray(cov.variance_about(presence / presence.sum())))
        tells = weights * seen.any(axis=1, keepdims=True)  # a row with nothing seen has no zero
        return cls(
            weights, row_scale, weights * seen, tells * psi, margin,
            (shares - mean) * (row_scale / spread), (weights / spread**2)[:, 0], sd,
            spec.link.has_hurdle,
        )  # fmt: skip

    def censored(self) -> np.ndarray:
        """About how often each part's margin is negative."""
        return np.clip(1 - (self.seen.sum(axis=0) + 1e-9) / (self.present.sum(axis=0) + 1e-9), 0, 1)

    def adapt(self, levels: LevelLikelihoods, block: csr_array) -> LevelLikelihoods:
        """The likelihoods of a term with this design, told of separation if it has intercepts."""
        structure = levels.structure
        separation = self.separation(block, structure) if (block.data == 1).all() else None
        if not separation or not isinstance(structure, DiagonalPlusRankOne):
            return levels
        cells, presence = separation.is_separated > 0, separation.presence
        information, score = structure.ignore(levels.information, levels.score, cells, presence)
        if absorption := levels.absorption:
            between = structure.ignore(information, absorption.score, cells, presence)[1]
            levels = replace(levels, absorption=replace(absorption, score=between))
        return replace(levels, information=information, score=score, separation=separation)

    def separation(self, block: csr_array, structure: Diagonal) -> Separation | None:
        """That of intercepts with this design, if some level never has some part."""
        seen = block.T @ self.seen
        # A hurdle explains a level's zeros in another way, and so leaves no separation.
        cells = (seen == 0) & (block.T @ self.present > 1e-9) & ~self.has_hurdle
        if not cells.any():
            return None
        # Φ((edge − c) / w) is 0.84 one width below its edge, and 0.16 one width above.
        near, far = (self._rise(block, chance) for chance in (0.84, 0.16))
        distance, width = (near + far) / 2, np.maximum((far - near) / 2, 0.1 * self.sd)
        width = np.where(cells, width, self.sd / np.sqrt(seen + 1e-6))
        presence = seen + ~seen.any(axis=1, keepdims=True)
        return Separation(structure, 1.0 * cells, presence, distance, width, self.sd)

    def _chance(self, block: csr_array, z: np.ndarray) -> np.ndarray:
        """That of nothing but zeros in each level, with margins of ``z`` standard deviations."""
        zero = 1 - self.present / self.weights * ndtr(z)
        return np.exp(block.T @ (self.weights * np.log(np.maximum(zero, 1e-300))))

    def _rise(self, block: csr_array, chance: float) -> np.ndarray:
        """The rise in each level's margins that leaves this chance of nothing but zeros."""
        at = np.zeros((block.shape[1], len(self.sd)))  # bisection, on a scale that is fine near 0
        for step in np.arcsinh(_FARTHEST) / 2.0 ** np.arange(1, _HALVINGS):
            z = (self.margin / self.sd + block @ np.sinh(at)) / self.spread
            at += step * np.sign(self._chance(block, z) - chance)
        return np.sinh(at) * self.sd


def _threshold(mean: np.ndarray, sd: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """The ``t`` of each row at which ``Σⱼ ψⱼ E[(wⱼ − t)₊] = 1``, for normal latent shares ``w``."""
    at = ((psi * mean).sum(axis=1, keepdims=True) - 1) / psi.sum(axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS):  # it rises from below, since the sum is convex
        z = (mean - at) / sd
        chance = ndtr(z)
        excess = sd * (z * chance + normal.density(z))
        at = at + ((psi * excess).sum(axis=1) - 1)[:, None] / (psi * chance).sum(axis=1)[:, None]
    return at
