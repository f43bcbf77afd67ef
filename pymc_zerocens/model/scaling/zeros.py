"""What the zeros of each group say about its effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.unknowns.effects import Effects
from pymc_zerocens.model.unknowns.spaces import Shifting
from pymc_zerocens.model.unknowns.stretch import Stretch, leads
from pymc_zerocens.model.unknowns.walls import Walls
from pymc_zerocens.simplex import centre_parts

_FARTHEST, _HALVINGS, _NEWTON_STEPS = 200.0, 12, 8


@dataclass(frozen=True)
class Zeros:
    """By row and part: ``seen`` is the row's weight if the part is not zero, and ``present`` that
    weight times its chance of presence. ``margin`` is in latent shares, before any ``spread``,
    and ``level`` is its mean over the rows and parts. ``has_hurdle`` is by part.
    """

    seen: np.ndarray
    present: np.ndarray
    margin: np.ndarray
    spread: np.ndarray
    weights: np.ndarray
    level: float
    has_hurdle: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, centre: Values) -> "Zeros":
        link, designs = likelihood.spec.link, likelihood.designs
        predictors, seen = (
            link.predictors(centre, designs, centre_parts),
            ~likelihood.points.is_zero,
        )
        mean, psi, spread = link.rows(predictors, designs.available)
        weights, own = likelihood.weights[:, None], np.exp(predictors.get("spread", 0.0))
        # Availability stretches a row's mean and its spread alike, so it is taken out of both.
        spread, own = (np.reshape(1.0 if x is None else x, (-1, 1)) for x in (spread, own))
        psi = np.ones(seen.shape) if psi is None else psi
        sd = spread * Residual.of(centre, link.alpha, seen.shape[1]).sd()
        margin = (mean - _threshold(mean, sd, psi)) / (spread / own)
        level = np.average(margin.mean(axis=1), weights=likelihood.weights)
        return cls(weights * seen, weights * psi, margin, own, weights, level, link.has_hurdle)

    def censored(self, members: Any) -> np.ndarray:
        """About how often each part's margin is negative, in each set of rows."""
        present = members @ self.present
        return np.clip(1 - (members @ self.seen + 1e-9) / (present + 1e-9), 0, 1)

    def adapt(self, effects: Effects, block: Any, stretch: Stretch) -> Effects:
        """The effects of a term with this design, told of the zeros if they are intercepts."""
        if not (block.data == 1).all():
            return effects
        seen, rows = block.T @ self.seen, np.maximum(block.T @ self.present, 1e-9)
        margin = block.T @ (self.present * self.margin) / rows
        pull = margin * self.censored(block.T)
        # A hurdle explains a level's zeros in another way, and so leaves no wall.
        cells = (seen == 0) & (rows > 1e-9) & ~self.has_hurdle
        if not cells.any() or not isinstance(effects.space, Shifting):
            return replace(effects, stretch=replace(stretch, pull=pull))

        sd = stretch.sd(stretch.centre)
        near, far = (self._distance(block, sd, chance) for chance in (0.84, 0.16))
        distance, width = (near + far) / 2, np.maximum((far - near) / 2, 0.1 * sd)
        width = np.where(cells, width, sd / np.sqrt(seen + 1e-6))
        presence = seen + ~seen.any(axis=1, keepdims=True)
        information, score = effects.space.release(
            effects.information, effects.score, cells, lambda x: leads(x, presence)
        )
        walls = Walls(effects.space, presence, distance, width, 1.0 * cells)
        return replace(
            effects, stretch=replace(stretch, pull=np.where(cells, margin + distance, pull)),
            information=information, score=score, walls=walls,
        )  # fmt: skip

    def _chance(self, block: Any, z: Any) -> np.ndarray:
        """That of nothing but zeros in each level, with margins of ``z`` standard deviations."""
        zero = 1 - self.present / self.weights * ndtr(z)
        return np.exp(block.T @ (self.weights * np.log(np.maximum(zero, 1e-300))))

    def _distance(self, block: Any, sd: np.ndarray, chance: float) -> np.ndarray:
        """The rise in each level's margins that leaves this chance of nothing but zeros."""
        at = np.zeros((block.shape[1], len(sd)))  # bisection, on a scale that is fine near 0
        for step in np.arcsinh(_FARTHEST) / 2.0 ** np.arange(1, _HALVINGS):
            z = (self.margin / sd + block @ np.sinh(at)) / self.spread
            at += step * np.sign(self._chance(block, z) - chance)
        return np.sinh(at) * sd


def _threshold(mean: np.ndarray, sd: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """The level above which each row's latent shares are expected to sum to 1."""
    at = ((psi * mean).sum(axis=1, keepdims=True) - 1) / psi.sum(axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS):  # it rises from below, since the sum is convex
        z = (mean - at) / sd
        chance = ndtr(z)
        excess = sd * (z * chance + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        at = at + ((psi * excess).sum(axis=1) - 1)[:, None] / (psi * chance).sum(axis=1)[:, None]
    return at
