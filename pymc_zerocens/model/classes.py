"""Latent classes: kinds of row, each with its own intercepts and its own scale.

Row i is in class k with the chance ``πᵢₖ``, the softmax of the membership's linear predictor. Its
density is ``Σₖ πᵢₖ pₖ(x)``, where ``pₖ`` is the density without classes, but with the class's
offsets added to the mean and to the hurdle, and with the residual times the class's scale.
See "Classes" in docs/model.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.design import Design
from pymc_zerocens.model.predictors import CLASS, Predictor
from pymc_zerocens.model.priors.families import Normal
from pymc_zerocens.model.priors.numbers import ClassScales
from pymc_zerocens.model.values import Array, Values
from pymc_zerocens.model.variables import Derived, Free, SummaryRow, Variable
from pymc_zerocens.simplex import centre_parts
from pymc_zerocens.tape.functions import log_softmax

# The free variables, by the role of the linear predictor that each adds to.
OFFSETS = {"mean": "class_offset", "hurdle": "hurdle_class_offset", "spread": "spread_class_offset"}
SIZE, SCALE = "class_size", "class_scale"
# Every gradient needs the sizes several times, but only roughly. So it takes them from these rows.
_FEW_ROWS = 128


@dataclass(frozen=True, eq=False)
class Classes:
    """``prior_scales`` has the sds of the offsets' normal priors: by role, and then by part."""

    data: Data
    predictors: Mapping[str, Predictor]
    prior_scales: Mapping[str, np.ndarray]
    scales_from: ClassScales

    def __len__(self) -> int:
        return self.data.classes

    @property
    def membership(self) -> Predictor:
        return self.predictors["membership"]

    @property
    def shifted(self) -> list[Predictor]:
        """The linear predictors in which a class has an intercept for each part."""
        return [self.predictors[role] for role in ("mean", "hurdle") if role in self.predictors]

    def variables(self) -> list[Variable]:
        labels, linear = range(len(self)), tuple(self.membership.linear_names)
        found: list[Variable] = [
            Derived(
                SIZE, {CLASS: labels}, self.sizes, linear,
                diagnosed=True, summary=[SummaryRow("class size", labels)],
            ),
            Free(OFFSETS["spread"], {CLASS: labels}, self._prior("spread")),
            Derived(
                SCALE, {CLASS: labels}, self.scales, (OFFSETS["spread"], *linear),
                diagnosed=True, summary=[SummaryRow("class scale", labels)],
            ),
        ]  # fmt: skip
        for predictor in self.shifted:
            offset, coords = OFFSETS[predictor.role], {CLASS: labels, **predictor.part_coords}
            (parts,) = predictor.part_coords.values()
            rows = [SummaryRow(predictor.label(f"class {k}"), parts) for k in labels]
            intercept = Derived(
                offset.replace("offset", "intercept"), coords, partial(self.intercepts, predictor),
                (offset, predictor.coef), diagnosed=True, summary=rows,
            )  # fmt: skip
            found += [Free(offset, coords, self._prior(predictor.role)), intercept]
        return found

    def _prior(self, role: str) -> Normal:
        return Normal(np.multiply.outer(np.ones(len(self)), self.prior_scales[role]))

    @cached_property
    def _mean_rows(self) -> dict[str, np.ndarray]:
        """The average row of the common columns, by role."""
        designs, weights = self.data.designs, self.data.weights
        return {
            predictor.role: np.average(predictor.design(designs).matrix, 0, weights)
            for predictor in self.shifted
        }

    def intercepts(self, predictor: Predictor, values: Values) -> Array:
        """Each class's linear predictor at the average row, without pooled terms."""
        offsets = values[OFFSETS[predictor.role]]
        offsets = centre_parts(offsets) if predictor.role == "mean" else offsets
        return self._mean_rows[predictor.role] @ values[predictor.coef] + offsets

    @cached_property
    def _distinct(self) -> tuple[Design, np.ndarray]:
        """The membership's different rows, and the share of the table that each stands for."""
        design, where = self.membership.design(self.data.designs).distinct()
        counts = np.bincount(where, self.data.weights)
        return design, counts / counts.sum()

    @cached_property
    def _few(self) -> tuple[Design, np.ndarray]:
        """The same for a systematic sample of them, in the order of their predictors."""
        design, shares = self._distinct
        if len(shares) <= _FEW_ROWS:
            return design, shares
        order, middles = np.lexsort(design.keys().T), (np.arange(_FEW_ROWS) + 0.5) / _FEW_ROWS
        rows = order[np.searchsorted(np.cumsum(shares[order]), middles)]
        return design.take(rows), np.full(_FEW_ROWS, 1 / _FEW_ROWS)

    def sizes(self, values: Values, rough: bool = False) -> Array:
        """Each class's chance, averaged over the fitted rows or, if ``rough``, over a few."""
        design, shares = self._few if rough else self._distinct
        # In a prediction, the effects of new levels follow those of the fitted ones.
        fitted = {
            term.effect: values[term.effect][: term.n_levels] for term in self.membership.terms
        }
        return shares @ np.exp(log_softmax(self.membership.of({**values, **fitted}, design)))

    def scales(self, values: Values) -> Array:
        return self.scales_from(values[OFFSETS["spread"]], self.sizes(values, rough=True))

    def each(
        self, predictors: Values, values: Values, view: Callable[[Array], Array]
    ) -> list[Values]:
        """The rows' linear predictors in each class. The mean's is in the coordinates ``view``."""
        offsets = {predictor.role: values[OFFSETS[predictor.role]] for predictor in self.shifted}
        offsets["mean"] = view(centre_parts(offsets["mean"]))
        return [
            {**predictors, **{role: predictors[role] + x[k] for role, x in offsets.items()}}
            for k in range(len(self))
        ]
