"""A regression that is ready to sample: its data, rule, power and priors."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pymc as pm

from pymc_zerocens.censoring import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.estimator import Estimator, read_power
from pymc_zerocens.em.intake import Sample
from pymc_zerocens.em.result import EMResult, make_result
from pymc_zerocens.formula.layout import INTERCEPT
from pymc_zerocens.model.compiled import CompiledPosterior
from pymc_zerocens.model.pilot import Pilot, run_pilot
from pymc_zerocens.model.priors import Priors, make_priors, read_priors
from pymc_zerocens.model.pymc_model import Inputs, make_model
from pymc_zerocens.model.scaling import make_scaling


@dataclass(frozen=True)
class Regression:
    """A stored fit has no ``pilot``. EM runs again only if its model is asked for."""

    data: Data
    rule: Rule
    alpha: float
    alpha_was_chosen: bool
    priors: Priors
    pilot: Pilot | None = field(default=None, repr=False)

    @classmethod
    def prepare(
        cls, data: Data, rule: Rule, alpha: Any, priors: Any, progressbar: bool
    ) -> "Regression":
        power, chosen = read_power(alpha, rule), read_priors(priors, data)
        pilot = run_pilot(data, rule, power, progressbar)
        return cls(data, rule, pilot.alpha, power is None, make_priors(chosen, data, pilot), pilot)

    def _inputs(self) -> Inputs:
        pilot = self.pilot or run_pilot(self.data, self.rule, self.alpha, False)
        scaling = make_scaling(self.data, self.rule, pilot, self.priors)
        return Inputs(self.alpha, self.priors, scaling)

    @cached_property
    def model(self) -> pm.Model:
        return make_model(self.data, self.rule, self._inputs())

    def compiled(self) -> CompiledPosterior:
        return CompiledPosterior(self.data, self.rule, self._inputs())

    def common_em(self) -> EMResult:
        data, estimator = self.data, Estimator(self.rule, self.alpha, "weak")
        design = None if data.layout.names == [INTERCEPT] else data.design.matrix
        sample = Sample.of(data.shares, design, data.parts)
        return make_result(estimator, sample, estimator.solve(sample))
