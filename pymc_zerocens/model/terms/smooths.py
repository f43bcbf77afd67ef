"""``s(x)``: the coefficients of a penalised basis, whose scale is the curve's wiggliness."""

import numpy as np

from pymc_zerocens.formula.design import Design
from pymc_zerocens.model.terms.base import Exchangeable, Term, safe_name
from pymc_zerocens.model.values import Sample


class SmoothTerm(Term):
    """Its levels are the functions of the basis. All rows share them, so none is ever new.

    In that basis the penalty is the sum of the squared coefficients (formula/smooths.py), which is
    the prior of exchangeable effects.
    """

    @property
    def dim(self) -> str:
        return f"{safe_name(self.pooled.name)}_basis"

    @property
    def n_groups(self) -> int:
        return 0

    def prior(self) -> Exchangeable:
        return Exchangeable(self)

    def effects_for(
        self, values: Sample, design: Design, rng: np.random.Generator | None
    ) -> np.ndarray:
        return values[self.effect]
