"""The ridge between a class's mean and its hurdle. See "Classes" in docs/internals.md."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, ndtr, ndtri

from pymc_zerocens.censoring import normal
from pymc_zerocens.model.classes import OFFSETS, Classes
from pymc_zerocens.model.values import Array, Values
from pymc_zerocens.tape.functions import place

# A part's chance of being seen where it is present is held this far from 0 and 1, or about 3 sds.
_LEAST_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Ridge:
    """How far each class's mean offsets fall as its chances of presence ψ rise from the centre's.

    A part is seen with the chance ``p = ψ Φ(μ / σ)``, which the data fix far better than either
    factor. That ridge is nearly straight in μ and ``log ψ``. In log-odds it has a corner, beyond
    which ψ is 1. So μ follows ``−slopes · log ψ``, a shear with a Jacobian of 1.

    Arrays are by class and then by part with a hurdle. ``log_odds`` is the centre's, and
    ``information`` is what one row tells of the log-odds once μ follows them.
    """

    classes: Classes
    has_hurdle: np.ndarray
    log_odds: np.ndarray
    slopes: np.ndarray
    information: np.ndarray

    @classmethod
    def of(
        cls,
        classes: Classes,
        has_hurdle: np.ndarray,
        centre: Values,
        seen: np.ndarray,
        sd: np.ndarray,
        n_rows: np.ndarray,
    ) -> "Ridge":
        """``seen`` is p and ``sd`` is σ, by class and part. ``n_rows`` is (classes, 1).

        With ``z = μ / σ``, one row of one part has this information on z and on ``ℓ = log ψ``::

            I_ℓℓ = p / (1 − p),   I_zℓ = ψ φ(z) / (1 − p),   I_zz = ψ (I_zℓ φ(z) + Φ(z) − z φ(z))

        The best z falls by ``I_zℓ / I_zz`` for a unit of ℓ. The offsets' prior adds to ``I_zz``.
        """
        log_odds = np.asarray(classes.intercepts(classes.predictors["hurdle"], centre))
        psi, sd = expit(log_odds), sd[:, has_hurdle]
        p = np.minimum(seen[:, has_hurdle], psi * (1 - _LEAST_CHANCE))
        z = ndtri(np.maximum(p / psi, _LEAST_CHANCE))
        phi = normal.density(z)
        cross = psi * phi / (1 - p)
        prior = (sd / classes.prior_scales["mean"][has_hurdle]) ** 2 / n_rows
        fall = cross / (psi * (cross * phi + ndtr(z) - z * phi) + prior)
        information = np.maximum(p / (1 - p) - cross * fall, 0) * (1 - psi) ** 2
        return cls(classes, has_hurdle, log_odds, fall * sd, information)

    @property
    def parents(self) -> tuple[str, ...]:
        return self.classes.predictors["hurdle"].coef, OFFSETS["hurdle"]

    def __call__(self, values: Values) -> Array:
        """The change in the offsets, of shape (classes, parts)."""
        log_odds = self.classes.intercepts(self.classes.predictors["hurdle"], values)
        change = self.slopes * (log_expit(self.log_odds) - np.log(expit(log_odds)))
        return place(change.reshape(-1), np.tile(self.has_hurdle, (len(self.classes), 1)))
