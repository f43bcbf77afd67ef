"""A linear predictor: common coefficients and pooled terms, with one column for each part."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import Design, PooledTerm
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.model.priors.families import NormalCoefficients, Prior, ZeroSumCoefficients
from pymc_zerocens.model.priors.numbers import LinearPrior, Priors
from pymc_zerocens.model.priors.parts import IndependentParts
from pymc_zerocens.model.terms import KINDS, Term
from pymc_zerocens.model.values import Array, Values
from pymc_zerocens.model.variables import Coords, Free, SummaryRow, Variable

CLASS = "class"


@dataclass(frozen=True, eq=False)
class Predictor:
    """``X @ coef + Σₖ Zₖ @ effectsₖ``. Its ``role`` is "mean", "hurdle", "spread" or "membership".

    ``columns`` names those of ``X``. ``free`` (columns, parts) marks those of each part's formula.
    The spread has a single column, and no ``part_coords``. ``terms`` are made from ``pooled``.
    The membership has a column for each class in place of each part.
    """

    role: str
    columns: list[str]
    pooled: Sequence[PooledTerm]
    part_coords: Coords
    free: np.ndarray
    prior: LinearPrior
    terms: Sequence[Term] = ()

    @property
    def _prefix(self) -> str:
        return "" if self.role == "mean" else f"{self.role}_"

    @property
    def coef(self) -> str:
        """The name of the variable that holds the common coefficients."""
        return f"{self._prefix}coef"

    @property
    def linear_names(self) -> list[str]:
        """The variables that it is linear in."""
        return [self.coef] * bool(self.columns) + [term.effect for term in self.terms]

    @property
    def own_names(self) -> set[str]:
        """Those of its coefficients and their dimension, which are kept even if it has none."""
        return {self.coef, f"{self._prefix}term", *self.part_coords}

    def label(self, term: str) -> str:
        """That of a term in the summary."""
        return self._prefix.replace("_", ": ") + term

    def variables(self) -> list[Variable]:
        pooled = [variable for term in self.terms for variable in term.variables()]
        if not self.columns:
            return pooled
        parts = next(iter(self.part_coords.values()), None)
        rows = [
            SummaryRow(self.label(column), parts, free, column != INTERCEPT)
            for column, free in zip(self.columns, self.free)
        ]
        prior: Prior = ZeroSumCoefficients(self.prior)
        if self.role in ("hurdle", "spread"):
            prior = NormalCoefficients(
                self.prior, self.free if parts is not None else self.free[:, 0]
            )
        coords = {f"{self._prefix}term": self.columns, **self.part_coords}
        return [Free(self.coef, coords, prior, diagnosed=True, summary=rows), *pooled]

    def with_terms(
        self, data: Data, law: IndependentParts, taken: Collection[str], priors: Priors
    ) -> "Predictor":
        """``law`` is that of an effect of the mean. ``taken`` has the model's other names."""
        law = law if self.role == "mean" else IndependentParts()
        free = data.free(self.role, [term.name for term in self.pooled])
        terms = [
            KINDS[term.kind](
                term, self.role, k, self.part_coords, free[k], law, scale, taken, priors
            )
            for k, (term, scale) in enumerate(zip(self.pooled, self.prior.group_scale))
        ]
        return replace(self, terms=terms)

    def design(self, designs: Designs) -> Design:
        """Its own, among those of some rows."""
        return getattr(designs, self.role)

    def __call__(self, values: Values, designs: Designs, view: Callable[[Array], Array]) -> Array:
        return self.of(values, self.design(designs), view)

    def of(
        self, values: Values, design: Design, view: Callable[[Array], Array] = lambda x: x
    ) -> Array:
        """``view`` is a linear map of the parts. It is cheaper on coefficients than on rows."""
        matrices = [design.matrix] * bool(self.columns) + list(design.pooled)
        first, *rest = (X @ view(values[name]) for X, name in zip(matrices, self.linear_names))
        return sum(rest, first)


def common_predictors(data: Data, priors: dict[str, LinearPrior]) -> list[Predictor]:
    """The mean's and then the others, as yet without their pooled terms."""
    parts: dict[str, Coords] = {"mean": {"part": data.parts}, "spread": {}}
    if data.hurdle:
        parts["hurdle"] = {"hurdle_part": data.parts[data.hurdle.parts].rename("hurdle_part")}
    parts["membership"] = {CLASS: range(data.classes)}
    return [
        Predictor(
            role,
            formula.names,
            formula.pooled_terms,
            parts[role],
            data.free(role, formula.names),
            priors[role],
        )
        for role, formula in data.formulas.items()
    ]
