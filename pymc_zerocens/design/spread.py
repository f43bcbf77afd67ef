"""The predictors of a row's scale."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_zerocens.formula.design import Design, PooledTerm
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import parse


@dataclass(frozen=True)
class Spread:
    """A formula's columns about their means, without the intercept, which is the covariance's job.

    The residual covariance is then that of a row with average predictors.
    """

    layout: Layout
    centre: np.ndarray

    @classmethod
    def learn(cls, text: str, table: pd.DataFrame) -> "Spread | None":
        """None for a formula such as "1", under which every row has the same scale.

        The covariance is an intercept whatever the formula says, so "0 + f" is coded as "f" is.
        """
        formula = parse(text)
        common = formula.common if () in formula.common else [(), *formula.common]
        layout = Layout.learn(replace(formula, common=common), table)
        spread = cls(layout, layout(table).matrix.mean(axis=0))
        return spread if spread.names or spread.pooled_terms else None

    @property
    def _kept(self) -> slice:
        return slice(int(self.layout.names[0] == INTERCEPT), None)

    @property
    def names(self) -> list[str]:
        return self.layout.names[self._kept]

    @property
    def terms(self) -> list[str]:
        return self.layout.terms[self._kept]

    @property
    def pooled_terms(self) -> list[PooledTerm]:
        return self.layout.pooled_terms

    @property
    def text(self) -> str:
        return self.layout.text

    def __call__(self, table: pd.DataFrame, grouped_by: pd.DataFrame | None = None) -> Design:
        design = self.layout(table, grouped_by)
        return replace(design, matrix=(design.matrix - self.centre)[:, self._kept])
