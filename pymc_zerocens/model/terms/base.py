"""What a kind of pooled term has to say about itself, and the prior that most kinds share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from pymc_zerocens.formula.design import Design, PooledTerm
from pymc_zerocens.model.priors.families import HalfNormal, Prior
from pymc_zerocens.model.priors.numbers import Priors
from pymc_zerocens.model.priors.parts import IndependentParts
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, Values
from pymc_zerocens.model.variables import Coords, Derived, Free, SummaryRow, Variable
from pymc_zerocens.tape.functions import place
from pymc_zerocens.tape.traced import Traced


class Unseen(NamedTuple):
    """The normal distribution of the effects of some rows, given those of the levels with data.

    ``moments`` takes the variables. It gives each level's mean, and for each kind of row the scales
    that `Latent.widened` takes. ``kinds`` has each row's kind, or −1 if its level has data.
    """

    kinds: np.ndarray
    moments: Callable[[Sample], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A vector of effects over the parts for each level, with a learned scale for each part.

    Attributes
    ----------
    pooled
        The formula's term, with its name and its levels.
    role, position
        Its linear predictor, and its place among that one's pooled terms.
    part_coords
        The dimension of the predictor's parts. The spread has none.
    free : (parts,)
        The parts that have the term. Its variables are 0 in the others.
    law
        That of one level's effects over the parts.
    prior_scale : (parts,)
        The scales of the half-normal prior of the term's own scales.
    taken
        The names that the dimension of its levels must avoid.
    priors
        All the model's, for a kind that has further variables.
    """

    pooled: PooledTerm
    role: str
    position: int
    part_coords: Coords
    free: np.ndarray
    law: IndependentParts
    prior_scale: np.ndarray
    taken: Collection[str]
    priors: Priors

    @property
    @abstractmethod
    def dim(self) -> str:
        """The name of the dimension of its levels."""

    @property
    @abstractmethod
    def n_groups(self) -> int:
        """How many groups of rows it treats as a sample from more such groups. It may be 0."""

    @abstractmethod
    def prior(self) -> Prior:
        """That of the effects of all levels, given the term's other variables."""

    @abstractmethod
    def effects_for(
        self, values: Sample, design: Design, rng: np.random.Generator | None
    ) -> np.ndarray:
        """The effects of a design's levels. Those that were not seen are drawn with ``rng``."""

    @property
    def effect(self) -> str:
        """The name of the variable that holds the effects."""
        return safe_name(self.pooled.name if self._in_mean else f"{self.role}_{self.pooled.name}")

    @property
    def scale(self) -> str:
        return f"{self.effect}_scale"

    @property
    def n_levels(self) -> int:
        return len(self.pooled.levels)

    @property
    def part_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.part_coords.values()))

    @property
    def _in_mean(self) -> bool:
        return self.role == "mean"

    def summary_row(self, quantity: str) -> list[SummaryRow]:
        """That of one number a part, such as ``sd(1|region)``."""
        label = f"{self.role}: " * (not self._in_mean) + f"{quantity}({self.pooled.name})"
        return [SummaryRow(label, next(iter(self.part_coords.values()), None), self.free)]

    def scales(self, values: Values) -> Array:
        """For each part, the scale of the term's law that is nearest to one level's prior."""
        return values[self.scale]

    def sd(self, values: Values) -> Array:
        """That of one level's effect in each part."""
        return self.law.sd(values[self.scale])

    def root(self, values: Values) -> Array:
        """``R`` such that one level's effects have the covariance ``RᵀR`` over the free parts."""
        return self.law.root(self.restricted(values[self.scale])[0])

    def level_precision(self, values: Sample) -> csr_array:
        """The inverse of the prior correlations between the levels, for a typical part."""
        return eye_array(self.n_levels, format="csr")

    def unseen(self, is_seen: np.ndarray, levels: np.ndarray) -> Unseen:
        """For rows at these ``levels``. Levels that are exchangeable have their prior."""

        def moments(values: Sample) -> tuple[np.ndarray, np.ndarray]:
            return values[self.effect] * is_seen[:, None], self._widening(values)[None]

        return Unseen(np.where(is_seen[levels], -1, 0), moments)

    def _widening(self, values: Sample) -> np.ndarray:
        return values[self.scale]

    def start(self, values: Sample) -> Sample:
        """First values for its other variables, from those of the scales and of any effects."""
        return {}

    @property
    def _sd_is_scale(self) -> bool:
        return not self._in_mean

    def variables(self) -> list[Variable]:
        """The scales, the effects and, where it is not the scale, the sd that they amount to."""
        parts, shape, row = self.part_coords, self.part_shape, self.summary_row("sd")
        scale = HalfNormal(self.prior_scale.reshape(shape), self.free.reshape(shape))
        levels = {self.dim: self.pooled.levels, **parts}
        effects = Free(self.effect, levels, self.prior(), diagnosed=True)
        if self._sd_is_scale:
            return [Free(self.scale, parts, scale, diagnosed=True, summary=row), effects]
        sd = Derived(
            f"{self.effect}_sd", parts, self.sd, self.prior().parents, diagnosed=True, summary=row
        )
        return [Free(self.scale, parts, scale), effects, sd]

    def restricted(self, value: Array) -> Array:
        """Effects, scales or coefficients as a matrix, with the columns of the free parts only."""
        matrix = value.reshape(-1, len(self.free))
        return matrix if self.free.all() else matrix[:, self.free]

    def whole(self, effects: Array) -> Array:
        """The reverse of `restricted`, for effects."""
        if not self.free.all():
            effects = place(effects.reshape(-1), np.tile(self.free, (effects.shape[0], 1)))
        return effects.reshape(-1, *self.part_shape)


@dataclass(frozen=True, eq=False)
class Exchangeable(Prior):
    """Each level's effects follow the term's law independently, with the term's scales."""

    term: Term

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.term.scale,)

    @property
    def transform(self) -> Transform:
        term = self.term
        free = np.tile(term.free, term.n_levels).reshape(-1, *term.part_shape)
        return term.law.transform(free)

    def log_density(self, value: Traced, given: Given) -> Array:
        term = self.term
        return term.law.log_density(term.restricted(value), term.restricted(given[term.scale]))

    def draw(
        self, rng: np.random.Generator, given: Sample, n_levels: int | None = None
    ) -> np.ndarray:
        term = self.term
        scale = np.asarray(term.restricted(given[term.scale]))
        return np.asarray(term.whole(term.law.draw(rng, n_levels or term.n_levels, scale)))


def safe_name(name: str) -> str:
    """PyMC and netCDF give a meaning of their own to these signs."""
    return name.replace("/", "∕").replace("::", "∶∶")
