"""What the zeros of each group say about its effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.unknowns.effects import Effects
from pymc_zerocens.model.unknowns.stretch import Stretch, leads, margins
from pymc_zerocens.model.unknowns.walls import Walls
from pymc_zerocens.simplex import centre_parts

# A wall is steep when groups differ by this many times its width. A normal serves for the others.
_STEEP = 1.5
_FARTHEST, _HALVINGS = 200.0, 12


@dataclass(frozen=True)
class Zeros:
    """By row and part: ``seen`` is the row's weight if the part is not zero, and ``present`` that
    weight times its chance of presence. ``margin`` is in latent shares, before any ``spread``.
    """

    seen: np.ndarray
    present: np.ndarray
    margin: np.ndarray
    spread: np.ndarray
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
        stretch = np.reshape(1.0 if spread is None else spread / own, (-1, 1))
        margin = margins(mean + 1 / seen.shape[1], seen) / stretch
        present = weights * (np.ones(seen.shape) if psi is None else psi)
        return cls(weights * seen, present, margin, np.reshape(own, (-1, 1)), link.has_hurdle)

    def censored(self, members: Any) -> np.ndarray:
        """About how often each part's margin is negative, in each set of rows."""
        present = members @ self.present
        return np.clip(1 - (members @ self.seen + 1e-9) / (present + 1e-9), 0, 1)

    def adapt(self, effects: Effects, block: Any, stretch: Stretch) -> Effects:
        """The effects of a term with this design, told of the zeros if they are intercepts."""
        if not (block.data == 1).all():
            return effects
        seen, sd = block.T @ self.seen, stretch.sd(stretch.centre)
        rows = np.maximum(block.T @ self.present, 1e-9)
        pull = block.T @ (self.present * self.margin) / rows * self.censored(block.T)
        cells, scale = (seen == 0) & (rows > 1e-9) & ~self.has_hurdle, stretch.centre[effects.scale]
        if cells.any():
            near, far = (self._distance(block, sd, chance) for chance in (0.84, 0.16))
            width = np.maximum((far - near) / 2, 0.1 * sd)
            cells &= scale > _STEEP * width
        if not cells.any():
            return replace(effects, stretch=replace(stretch, pull=pull))
        presence = seen + ~seen.any(axis=1, keepdims=True)
        information, score = effects.space.release(
            effects.information, effects.score, cells, lambda x: leads(x, presence)
        )
        return replace(
            effects, stretch=replace(stretch, pull=pull * ~cells), information=information,
            score=score, walls=Walls(cells, presence, (near + far) / 2, width),
        )  # fmt: skip

    def _distance(self, block: Any, sd: np.ndarray, chance: float) -> np.ndarray:
        """The rise in each level's margins that leaves this chance of nothing but zeros."""
        at = np.zeros((block.shape[1], len(sd)))  # bisection, on a scale that is fine near 0
        for step in np.arcsinh(_FARTHEST) / 2.0 ** np.arange(1, _HALVINGS):
            z = (self.margin / sd + block @ np.sinh(at)) / self.spread
            at += step * np.sign(block.T @ (self.present * log_ndtr(-z)) - np.log(chance))
        return np.sinh(at) * sd
