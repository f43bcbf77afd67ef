"""The maps of a path's timescales and scales. See "Paths" in docs/internals.md."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.composed import centred
from pymc_zerocens.model.terms.paths import PathTerm
from pymc_zerocens.model.transforms import Transform, Wrapping
from pymc_zerocens.model.values import Array, Given, Sample
from pymc_zerocens.reparameterisation.pooled.effects import LevelLikelihoods
from pymc_zerocens.reparameterisation.positive import Positive, term_scales
from pymc_zerocens.tape.functions import inverse_softplus, softplus
from pymc_zerocens.tape.traced import Traced

# The timescale's map bends at this factor beyond its prior's ends. It is set by judgement.
_BEYOND = 3.0


def scale_maps(term: PathTerm, levels: LevelLikelihoods, centre: Sample) -> dict[str, Transform]:
    prior, following = term.timescale_prior, np.ones(len(term.free))
    timescales = Timescales(prior.low / _BEYOND, prior.high * _BEYOND)
    if term.role != "mean":
        signal = levels.information * term.restricted(centre[term.scale]) ** 2
        informed = np.sum((signal / (1 + signal)) ** 2, axis=0)  # in levels that are known exactly
        following[term.free] = informed / (informed + 2)
    # On crops_us, scales are known to between 5% and 60%, as they would be from 12 groups.
    scales, phi = term_scales(term, centre[term.scale], 12), np.asarray(term.coefficient(centre))
    return {
        term.timescale: centred(timescales, term.timescale, centre),
        term.scale: StepScales(term, scales, phi, following.reshape(term.part_shape)),
    }


@dataclass(frozen=True, eq=False)
class Timescales(Transform):
    """An exponential from ``low`` to ``high``. Above, ℓ is linear in z, and below, 1 / ℓ is.

    So is the prior's log-density, whose ends would otherwise be steep enough to cause divergences.
    """

    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> int:
        return self.low.size

    @property
    def blocks(self) -> np.ndarray:
        return np.arange(self.size) if self.low.ndim else super().blocks

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        rising = softplus(z := z.reshape(self.low.shape))
        falling = softplus(u := np.log(self.low / self.high) - np.log(rising))
        log_slopes = z - rising + u - falling + np.log(self.low / (rising * falling**2))
        return self.low / falling, log_slopes.sum()

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        rising = np.exp(-inverse_softplus(self.low / value)) * (self.low / self.high)
        return inverse_softplus(rising).reshape(-1)


@dataclass(frozen=True, eq=False)
class StepScales(Wrapping, Transform):
    """The data fix the sd of one step, ``s √(1 − φ²)``, far better than s. So s follows φ.

    It does so to the power ``following``, which is 0 where the data say nothing of the path.
    """

    term: PathTerm
    inner: Positive
    phi: np.ndarray
    following: np.ndarray

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.term.timescale,)

    def _log_growth(self, given: Given) -> Array:
        ratio = (1 - self.phi**2) / (1 - self.term.coefficient(given) ** 2)
        return np.log(ratio) * (self.following / 2)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        (value, log_slopes), log_growth = self.inner.constrain(z, given), self._log_growth(given)
        return value * np.exp(log_growth), log_slopes + self.term.restricted(log_growth).sum()

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        return self.inner.unconstrain(value * np.exp(-self._log_growth(given)), given)
