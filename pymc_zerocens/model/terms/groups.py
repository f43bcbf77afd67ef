"""``(1 | g)``, and each slope of ``(1 + x | g)``: effects of exchangeable groups."""

import numpy as np

from pymc_zerocens.formula.design import Design
from pymc_zerocens.model.terms.base import Exchangeable, Term, safe_name
from pymc_zerocens.model.values import Sample


class GroupTerm(Term):
    """A group that was not seen is one more draw from the prior of the others."""

    @property
    def dim(self) -> str:
        name = safe_name(self.pooled.factor)
        return f"{name}_level" if name in self.taken else name

    @property
    def n_groups(self) -> int:
        return self.n_levels

    def prior(self) -> Exchangeable:
        return Exchangeable(self)

    def effects_for(
        self, values: Sample, design: Design, rng: np.random.Generator | None
    ) -> np.ndarray:
        n_new = design.pooled[self.position].shape[1] - self.n_levels
        if not n_new:
            return values[self.effect]
        assert rng is not None
        return np.concatenate([values[self.effect], self.prior().draw(rng, values, n_new)])
