"""A block of rows under one power, with its log-likelihood."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.forms import Fresh
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.options import Options
from pymc_zerocens.em.rows import Block
from pymc_zerocens.formula.design import Design
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.model.likelihood import sum_on_tape
from pymc_zerocens.model.pieces import pieces_of
from pymc_zerocens.model.values import Array
from pymc_zerocens.tables.blocks import Totals
from pymc_zerocens.tape.program import Replay, record
from pymc_zerocens.tape.traced import Traced


class _Warm(Fresh):
    """Memory that keeps the sites of expectation propagation from one call for the next."""

    _sites: np.ndarray | None = None

    def kept(self, shape: tuple[int, ...]) -> np.ndarray:  # type: ignore[override]
        if self._sites is None:
            self._sites = np.zeros(shape)
        return self._sites


@dataclass(eq=False)
class Piece:
    """``matrix`` is the mean's design. ``others`` has those of the hurdle and of the spread."""

    points: Points
    matrix: Matrix
    others: dict[str, Design]
    available: np.ndarray | None
    row_weights: np.ndarray | None
    options: Options
    is_warm: bool
    _memory: _Warm = field(init=False, default_factory=_Warm)
    _replay: Replay | None = field(init=False, default=None)

    @classmethod
    def of(
        cls, block: Block, rule: Rule, form: type[Form], options: Options, is_warm: bool
    ) -> "Piece":
        others = block.designs.by_role
        mean, points = others.pop("mean"), block.observed.points(options.link.alpha, rule, form)
        matrix = mean.sparse() if mean.pooled else mean.matrix
        return cls(points, matrix, others, block.designs.available, block.weights, options, is_warm)

    def __getstate__(self) -> dict[str, object]:
        """A recording holds addresses in one process's memory."""
        return vars(replace(self))

    @cached_property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.points.y)) if self.row_weights is None else self.row_weights

    @property
    def rho(self) -> np.ndarray | None:
        return self.options.link.rho(self.available)

    def weighted(self, rows: Matrix) -> Matrix:
        return rows if self.row_weights is None else rows * self.row_weights[:, None]

    @cached_property
    def design(self) -> Matrix:
        """``matrix``, or one row that stands for all."""
        return _one_if_equal(self.matrix)

    @cached_property
    def _is_forked(self) -> bool:
        """A pilot's rows are few enough for a tape, whose pieces use the cores."""
        return self.is_warm and len(pieces_of(self.points)) > 1

    def log_likelihood(self, coef: np.ndarray, cov: Form, x: np.ndarray) -> Totals:
        """The weighted sum; and its gradients for ``coef``, ``x`` and each field of ``cov``.

        Without options the kernel reads these as they are. A tape would then only keep four more
        numbers for each cell.
        """
        weights, inputs = self.weights, (coef, x, *vars(cov).values())
        if self.options.each or self.available is not None or self._is_forked:
            self._replay = self._replay or self._record(type(cov), inputs)
            slopes = self._replay.pullback(*inputs, 1.0)
            return float(self._replay.outputs[0] + weights @ self.points.offset), *slopes
        mean, memory = self.design @ coef, self._memory if self.is_warm else Fresh()
        call = cov.call(self.points, mean, None, None, None, weights, memory).run()
        with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses what is not finite
            return (
                float(weights @ (call.logp + self.points.offset)),
                self.design.T @ call.gradients["mean"], x,
                *(call.gradients[name] for name in vars(cov)),
            )  # fmt: skip

    def _record(self, form: type[Form], inputs: tuple[np.ndarray, ...]) -> Replay:
        def total(coef: Traced, x: Traced, *cov: Traced) -> list[Array]:
            values, predictors = self.options.values(x), {"mean": self.design @ coef}
            if (odds := values.get("hurdle_coef")) is not None:
                design = self.others.get("hurdle")  # a constant hurdle needs none
                predictors["hurdle"] = _one_if_equal(design.matrix) @ odds if design else odds
            if "spread_coef" in values:
                predictors["spread"] = self.others["spread"].matrix @ values["spread_coef"][:, 0]
            rows, nu = self.options.link.rows(predictors, self.available), values.get("nu")
            return [sum_on_tape(self.points, rows, form(*cov), nu, self.weights, self.is_warm)]

        return Replay(record(total, *(array.shape for array in inputs)))


def _one_if_equal(matrix: Matrix) -> Matrix:
    is_constant = matrix.shape[1] == 1 and matrix.shape[0] > 1 and matrix.min() == matrix.max()
    return matrix[:1] if is_constant else matrix
