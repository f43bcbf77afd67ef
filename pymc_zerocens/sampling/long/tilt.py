"""A sample's likelihood, tilted to have the score of the whole table at one point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from pymc_zerocens.design.data import Data
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Array, Sample, Values
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks, Totals
from pymc_zerocens.tape.program import Replay, record
from pymc_zerocens.tape.traced import Traced

# A tape holds at most so many rows times parts, which bounds the memory of a pass.
_CELLS = 2**18


@dataclass(frozen=True)
class Tilted(Likelihood):
    """With ``Σᵢ weightᵢ slopeᵢ · xᵢ`` added, for each linear predictor or other variable ``x``.

    If it has effective weights, ``plain`` is the one with the rows' own.
    """

    slopes: Sample
    plain: "Tilted | None" = None

    def weighted(self, weights: np.ndarray) -> Likelihood:
        is_same = np.allclose(weights, self.weights)
        return (
            self if is_same else replace(self.plain or self, weights=weights, is_warm=self.is_warm)
        )

    def given(self, predictors: Values, values: Values) -> tuple[Traced, Traced]:
        (total, logp), known = super().given(predictors, values), {**values, **predictors}
        for name, slope in self.slopes.items():
            by_row = name in self.spec.predictors
            weighted = (slope.T * self.weights).T if by_row else slope * self.weights.sum()
            total = total + (_straightened(name, known[name]) * weighted).sum()
        return total, logp


def _straightened(name: str, x: Array) -> Array:
    """The likelihood flattens out as a log-odds or ``nu`` grows, and so must its tilt."""
    return expit(x) if name == "hurdle" else x**-1 if name == "nu" else x


def tilt(sample: Likelihood, whole: Blocks, values: Sample) -> Tilted:
    gaps = {name: gap[0] for name, gap in zip(values, score_gaps(sample, whole, [values])[1:])}
    return Tilted(**vars(sample), slopes=_slopes(sample, values, gaps))


def with_effective(plain: Tilted, weights: np.ndarray, values: Sample) -> Tilted:
    """Each group's score is rescaled with its weight, and every other stays as it is.

    Rescaling would bring back the sample's noise in those, and the sandwich would move them again.
    """
    rescaled = replace(plain, weights=weights)
    wanted, now = (_scores(likelihood, [values])[1:] for likelihood in (plain, rescaled))
    groups = {term.effect for term in plain.spec.terms if term.n_groups}
    gaps = {name: (a - b)[0] * (name not in groups) for name, a, b in zip(values, wanted, now)}
    more = _slopes(rescaled, values, gaps)
    return replace(rescaled, slopes={k: plain.slopes[k] + more[k] for k in more}, plain=plain)


def _slopes(sample: Likelihood, values: Sample, gaps: dict[str, np.ndarray]) -> Sample:
    """Those that add ``gaps`` to the score at ``values``.

    The gaps in a linear predictor's coefficients and effects are shared out among the rows, so that
    the reparameterisation, which works from the rows' scores, sees them too.
    """
    spec, weights, slopes = sample.spec, sample.weights, {}
    for role, predictor in spec.predictors.items():
        Z = predictor.design(sample.designs).sparse()
        x = np.asarray(predictor(values, sample.designs, np.asarray))
        gap = np.concatenate([gaps.pop(name) for name in predictor.linear_names])
        rates = expit(x) * expit(-x) if role == "hurdle" else np.ones(x.shape)
        by_part = zip(weights * np.atleast_2d(rates.T), np.atleast_2d(gap.T))
        slopes[role] = np.column_stack([_share_out(Z, *pair) for pair in by_part]).reshape(x.shape)
    to_parts = np.linalg.pinv(np.asarray(spec.coordinates(np.eye(len(spec.data.parts)))))
    slopes["mean"] = slopes["mean"] @ to_parts.T
    if "nu" in gaps:
        gaps["nu"] = -gaps["nu"] * values["nu"] ** 2
    return slopes | {name: gap / weights.sum() for name, gap in gaps.items()}


def _share_out(Z: csr_array, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The smallest ``b`` with ``Zᵀ (weights b) = totals``. Columns of ``Z`` may be collinear."""
    gram = Z.T @ (diags_array(weights) @ Z)
    ridge = diags_array(1e-12 * gram.diagonal() + (gram.diagonal() == 0))
    return np.asarray(Z @ spsolve((gram + ridge).tocsc(), totals))


def score_gaps(sample: Likelihood, whole: Blocks, points: Sequence[Sample]) -> list[np.ndarray]:
    """The `_scores` of all rows less the sample's, in one pass. The blocks are `Data`."""
    *scores, weight = whole.sum(_block_scores, sample.spec, points)
    scale = sample.weights.sum() / weight
    return [scale * theirs - ours for theirs, ours in zip(scores, _scores(sample, points))]


def _block_scores(rows: Data, spec: Specification, points: Sequence[Sample]) -> Totals:
    weights, step = rows.unit_weights, _CELLS // len(rows.parts)

    def scores(cut: slice) -> Totals:
        piece = rows.designs.take(cut), spec.points(rows.observed.take(cut)), weights[cut]
        return _scores(Likelihood(spec, *piece, np.arange(len(weights[cut]))), points)

    cuts = LocalBlocks([slice(first, first + step) for first in range(0, len(weights), step)])
    return *cuts.sum(scores), weights.sum()


def _scores(likelihood: Likelihood, points: Sequence[Sample]) -> Totals:
    """The log-likelihood and then its gradient for each variable, with the points along axis 0."""
    names, shapes = list(points[0]), map(np.shape, points[0].values())
    replay = Replay(record(lambda *arrays: likelihood(dict(zip(names, arrays)))[:1], *shapes))
    found = []
    for point in points:
        gradients = replay.pullback(*point.values(), 1.0)
        found.append([replay.outputs[0].copy(), *gradients])
    return tuple(map(np.array, zip(*found)))
