"""Default bases that grow while the fit gains. See "Smooths" in docs/formulas.md.

The gain is judged in a working model that needs no fitting: a linear mixed model for a response
that stands for the smooth's linear predictor. Its restricted likelihood is a sum over eigenvalues
(Wood, 2017, Generalized Additive Models, section 6.2.6).

A curve of many cycles would need a wiggliness far beyond its prior, since the penalty shrinks a
wave by its frequency squared. So a basis may also be levelled, whoever set its size: its smoothest
curves then have about one variance, as under a penalty on ∫ f² beside that on ∫ f''².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.sparse import csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import SuperLU, splu

from pymc_zerocens.design.constants import stand_in
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import Hurdle
from pymc_zerocens.design.sample import sample_of
from pymc_zerocens.design.spread import Spread
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.smooths import Smooth
from pymc_zerocens.prior_scales import MEAN

if TYPE_CHECKING:
    from pymc_zerocens.tables.dask_blocks import DaskBlocks

# The sizes that are tried, by the number of coordinates; and the most columns over all levels.
_SIZES, _MOST_COLUMNS = {1: (24, 48, 96), 2: (60, 120, 200)}, 600
# The shares of a basis that may be levelled.
_LEVELLED = 0.0, 1 / 16, 1 / 4
# A basis is large enough if no part would gain more nats than this, plus the log of their number.
_GAIN = 1.0
# Grids of the residual's variance over that of a group's effects, and of a smooth's over it.
_RIDGES, _RATIOS = (10.0, 1.0, 0.1, 0.01), np.logspace(-4, 6, 41)[:, None]
# The first of those for other smooths, and for common columns, which it leaves all but free.
_SMOOTH_RIDGE, _COMMON_RIDGE = 0.01, 1e-8


def grow_bases(data: Data, whole: "DaskBlocks | None" = None) -> "tuple[Data, DaskBlocks | None]":
    """A long table is judged by its sample. ``whole`` has all rows, if ``data`` are that sample."""
    if not any(layout.smooths for layout in data.layouts):
        return data, whole
    rows, table = sample_of(data), data.table
    for role in data.formulas:
        smooths = {s.name: s for layout in _layouts(data, role) for s in layout.smooths}
        for smooth in smooths.values():
            if chosen := _choose(smooth, rows, role):
                if whole and data.multiplicity is not None:
                    table = stand_in(data, data.multiplicity, whole)
                size, share = chosen
                grown = _levelled(smooth.resized(size, table) if size else smooth, share, table)
                data, rows = (_with_smooth(x, role, grown) for x in (data, rows))
    return data, whole and whole.lazily(_with_layouts, data.layout, data.hurdle)


def _choose(smooth: Smooth, rows: Data, role: str) -> tuple[int, float] | None:
    """The least size that is as good as any, and the share to level; or None if none gains.

    A size of 0 stands for the smooth's present one.
    """
    x, (n_levels, _, width) = smooth.coordinates(rows.table), smooth.lines.shape
    if smooth.basis.state.get("cyclic"):
        x = x % np.ptp(smooth.basis.state["knots"])
    most = min(len(np.unique(x, axis=0)), min(_MOST_COLUMNS, rows.n_rows // 2) // n_levels)
    sizes = sorted({min(k, most) for k in _SIZES[x.shape[1]] if most > width + 3})
    sizes = sizes if sizes and smooth.may_grow else [0]
    if n_levels * width > _MOST_COLUMNS or not (response := _response(rows, role)).size:
        return None

    def curves(size: int) -> csr_array:
        return (smooth.resized(size, rows.table) if size else smooth)(rows.table, rows.table)[0]

    largest, enough = curves(sizes[-1]), _GAIN + np.log(response.shape[1])
    models = _WorkingModel.each(rows, role, smooth.name, response)
    found = [model.evidence(largest, n_levels, _LEVELLED[1:]) for model in models]
    at = np.argmax([evidence.sum(axis=1).max() for evidence in found])
    model, default = models[at], models[at].evidence(curves(0), n_levels, _LEVELLED[:1])[0]
    if (found[at] - default).max() <= enough:
        return None
    found = [model.evidence(curves(size), n_levels, _LEVELLED) for size in sizes]
    shares = [evidence.sum(axis=1).argmax() for evidence in found]
    best = np.array([evidence[share] for evidence, share in zip(found, shares)])
    at = np.argmax((best[best.sum(axis=1).argmax()] - best).max(axis=1) <= enough)
    # A map's variances fall slowly, so its intervals need the curves just beyond those that gain.
    place = min(int(at) + (x.shape[1] == 2), len(sizes) - 1)
    return sizes[place], _LEVELLED[shares[place]]


def _response(rows: Data, role: str) -> np.ndarray:
    """Roots of shares, presence for a hurdle, and the root of a row's residual for the spread."""
    response = np.sqrt(rows.observed.rough_shares)
    if role == "hurdle" and rows.hurdle:
        response = 1.0 - rows.observed.is_zero[:, rows.hurdle.parts]
    response = response[:, np.ptp(response, axis=0) > 1e-9]
    response = (response - response.mean(axis=0)) / response.std(axis=0)
    if role != "spread":
        return response
    residuals = _WorkingModel.of(rows, "mean", "", response, 1.0).residuals
    sizes = np.sqrt(np.linalg.norm(residuals / residuals.std(axis=0), axis=1))[:, None]
    return np.asarray((sizes - sizes.mean()) / sizes.std())


@dataclass(frozen=True)
class _WorkingModel:
    """The response less its ridge regression on ``others``: all terms but one, and the clusters.

    With X for those and Λ for their ridges, ``factor`` is that of ``XᵀX + Λ``, and ``log_det`` is
    ``log |XᵀX + Λ| − log |Λ|``. ``squares`` has the penalised sum of squares of each part.
    """

    others: csr_array
    factor: SuperLU
    log_det: float
    residuals: np.ndarray
    squares: np.ndarray

    @classmethod
    def each(cls, rows: Data, role: str, name: str, response: np.ndarray) -> list["_WorkingModel"]:
        """One for each variance of the groups, if there are any."""
        has_groups = any(term.kind != "smooth" for term in rows.formulas[role].pooled_terms)
        ridges = _RIDGES if has_groups or rows.survey else _RIDGES[:1]
        return [cls.of(rows, role, name, response, ridge) for ridge in ridges]

    @classmethod
    def of(
        cls, rows: Data, role: str, name: str, response: np.ndarray, ridge: float
    ) -> "_WorkingModel":
        design = rows.designs.by_role[role]
        common = np.column_stack([np.ones(rows.n_rows), design.matrix])
        common = orth(common / np.maximum(np.linalg.norm(common, axis=0), 1e-300))
        blocks = [(csr_array(common), _COMMON_RIDGE)]
        for term, block in zip(rows.formulas[role].pooled_terms, design.pooled):
            if term.name != name:
                size = block.power(2).sum() / rows.n_rows + 1e-300
                blocks.append(
                    (block / size**0.5, _SMOOTH_RIDGE if term.kind == "smooth" else ridge)
                )
        if rows.survey and (clusters := rows.survey.clusters) is not None:
            blocks.append((eye_array(clusters.max() + 1, format="csr")[clusters], ridge))
        X = hstack([block for block, _ in blocks], "csr")
        ridges = np.concatenate([np.full(block.shape[1], value) for block, value in blocks])
        factor = splu((X.T @ X + diags_array(ridges)).tocsc())
        log_det = np.log(np.abs(factor.U.diagonal())).sum() - np.log(ridges).sum()
        residuals = response - X @ factor.solve(X.T @ response)
        return cls(X, factor, log_det, residuals, np.sum(residuals * response, axis=0))

    def evidence(self, curves: csr_array, n_levels: int, shares: Sequence[float]) -> np.ndarray:
        """The log of the restricted likelihood times the prior of the smooth's scale, at its best
        over that scale and the residual's: (levelled ``shares``, parts).
        """
        Z, n_rows = curves.toarray(), curves.shape[0]
        cross = self.others.T @ Z
        gram, pull = Z.T @ Z - cross.T @ self.factor.solve(cross), Z.T @ self.residuals
        variances, found = np.mean(Z**2, axis=0).reshape(n_levels, -1).sum(axis=0), []
        for share in shares:
            weights = np.tile(_levelling(variances, share), n_levels)
            sizes, axes = np.linalg.eigh(weights[:, None] * gram * weights)
            growth = 1 + _RATIOS * np.maximum(sizes, 0)
            explained = _RATIOS / growth @ ((axes.T * weights) @ pull) ** 2
            noise = np.maximum(self.squares - explained, 1e-9) / n_rows
            deviance = n_rows * np.log(noise) + np.log(growth).sum(axis=1, keepdims=True)
            found.append((deviance + _RATIOS * noise / MEAN.group**2).min(axis=0))
        return -0.5 * (np.array(found) + self.log_det)


def _levelling(variances: np.ndarray, share: float) -> np.ndarray:
    """Factors that take a curve's variance v to ``1 / (1 / v + 1 / c)``, and their sum to 1.

    c is the variance of the curve that this share of them precede.
    """
    if not share:
        return np.ones(len(variances))
    squares = 1 / (variances + variances[int(share * len(variances))] + 1e-12)
    return np.asarray(np.sqrt(squares / (squares @ variances)))


def _levelled(smooth: Smooth, share: float, table: pd.DataFrame) -> Smooth:
    squares = smooth(table, table)[0].power(2).sum(axis=0).reshape(len(smooth.lines), -1)
    return smooth.combined(np.diag(_levelling(squares.sum(axis=0) / len(table), share)))


def _layouts(data: Data, role: str) -> tuple[Layout, ...]:
    formula = data.formulas[role]
    if isinstance(formula, Hurdle):
        return formula.layouts
    return (formula.layout if isinstance(formula, Spread) else formula,)


def _with_smooth(data: Data, role: str, grown: Smooth) -> Data:
    layouts = tuple(
        replace(layout, smooths=tuple(grown if s.name == grown.name else s for s in layout.smooths))
        for layout in _layouts(data, role)
    )
    if role == "hurdle" and data.hurdle:
        return replace(data, hurdle=replace(data.hurdle, layouts=layouts))
    if role == "spread" and data.spread:
        return replace(data, spread=replace(data.spread, layout=layouts[0]))
    return (
        replace(data, layout=layouts[0]) if role == "mean" else replace(data, membership=layouts[0])
    )


def _with_layouts(block: Data, layout: Layout, hurdle: Hurdle | None) -> Data:
    return replace(block, layout=layout, hurdle=hurdle)
