"""The maps of ``ar(time, by=unit)``. See "Paths" in docs/internals.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array, hstack, vstack

from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.model.covariance import Covariance
from pymc_zerocens.model.terms.paths import PathTerm
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, traced
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.reparameterisation.pooled.absorption import Components
from pymc_zerocens.reparameterisation.pooled.effects import ConditionalEffects, LevelLikelihoods
from pymc_zerocens.reparameterisation.pooled.path_scales import scale_maps
from pymc_zerocens.reparameterisation.pooled.separation import (
    Skew,
    UnitSeparation,
    UnitSkew,
    unit_means,
)
from pymc_zerocens.reparameterisation.pooled.tridiagonal import Chains
from pymc_zerocens.reparameterisation.pooled.zeros import Zeros
from pymc_zerocens.reparameterisation.precisions import (
    Dense,
    DiagonalPlusRankOne,
    contrasts,
)
from pymc_zerocens.simplex import helmert
from pymc_zerocens.tape.functions import cholesky, concatenate, solve, times_rows
from pymc_zerocens.tape.traced import Traced

_Solver = Callable[[Array, bool], tuple[Traced, Traced, Traced]]


def path_maps(levels: LevelLikelihoods, centre: Sample) -> dict[str, Transform]:
    term = levels.term
    assert isinstance(term, PathTerm)
    return scale_maps(term, levels, centre) | {term.effect: ConditionalPath(levels)}


@dataclass(frozen=True, eq=False, kw_only=True)
class PathLikelihoods(LevelLikelihoods):
    """Those of the mean, whose information follows the residual covariance Σ.

    The contrasts between a row's non-zero parts are normal. With Π the projection on them, their
    information is ``Π (Π Σ Π + 1 − Π)⁻¹ Π``. ``projections`` has Π for each pattern of zeros, and
    ``weights`` (levels, patterns) the weight of its rows. ``information`` has what the zeros add.
    """

    projections: np.ndarray
    weights: csr_array
    covariance: Covariance

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.earlier, *self.covariance.names

    @property
    def information_terms(self) -> tuple[csr_array, np.ndarray]:
        return self.weights, self.information

    def varying_information(self, given: Given) -> tuple[Array | None, Array]:
        noise, Pi = self.structure.noise(self.covariance.residual(given)), self.projections
        root = solve(cholesky(traced(Pi @ noise @ Pi + (np.eye(Pi.shape[1]) - Pi))), Pi)
        return root.mT @ root, self.score


def follow_residual(
    levels: LevelLikelihoods, block: csr_array, curvature: Curvature, zeros: Zeros
) -> LevelLikelihoods:
    """The likelihoods of a path of the mean. Separation is that of its units."""
    term, structure, seen = levels.term, levels.structure, zeros.seen > 0
    assert isinstance(term, PathTerm)
    covariance = curvature.likelihood.spec.covariance
    members = eye_array(term.times.unit.max() + 1, format="csr")[term.times.unit]
    if separation := zeros.separation(block @ members, structure):
        # About the edge's own width. The path's size keeps the exponentials finite.
        softness = np.hypot(0.5 * zeros.sd, 0.1 * np.asarray(term.sd(curvature.centre)))
        near = block.T @ np.exp(np.clip(zeros.margin / softness, -600, 0)) + 1e-300
        near /= members @ (unit_means(members) @ near)
        added = {"members": members, "softness": softness, "nearness": near}
        separation = UnitSeparation(**vars(separation) | added)
    levels = replace(levels, separation=separation)
    first, pattern = distinct_rows(seen)
    # With more patterns than levels, following is dear, and the rows within a level fix Σ anyway.
    is_normal = isinstance(structure, Dense) and curvature.likelihood.spec.classes == 1
    if not is_normal or len(first) > term.n_levels or levels.absorption:
        if not separation or not isinstance(structure, DiagonalPlusRankOne):
            return levels
        cells, presence = members @ separation.is_separated > 0, members @ separation.presence
        information, score = structure.ignore(levels.information, levels.score, cells, presence)
        return replace(levels, information=information, score=score)

    # 1. The contrasts of non-zero parts, and the total at which each level fits them best.
    H, has = helmert(seen.shape[1]), 1.0 * seen[first]
    residual, eye = covariance.residual(curvature.centre), np.eye(len(H))
    margins = contrasts(np.eye(len(eye) + 1), has[:, None]).mT  # row j gives part j's contrast
    Pi = H @ (margins * has[..., None]) @ H.T
    noise, weight = np.asarray(structure.noise(residual)), zeros.weights / zeros.spread**2
    G = Pi @ np.linalg.solve(Pi @ noise @ Pi + eye - Pi, Pi)
    weights = block.T @ (eye_array(len(first), format="csr")[pattern] * weight).tocsr()
    pull = block.T @ (weight * times_rows(G[pattern], zeros.residual @ H.T))
    total = np.asarray(_gather(weights, G))
    best = times_rows(np.linalg.pinv(total, rcond=1e-9, hermitian=True), pull) @ H

    # 2. Each zero tells of its part's margin given those contrasts, along one of the ``axes``.
    axes = (margins @ H.T @ (eye - noise @ G))[pattern]
    sd, tells = np.asarray(residual.sd()), ~seen
    if separation:
        tells &= block @ (members @ separation.is_separated) == 0
    curvatures = [curvature.times("mean", v)[:, j] for j, v in enumerate(np.diag(sd))]
    curved = np.maximum(np.column_stack(curvatures) / sd, 0) * tells
    information = np.asarray(_gather(block.T, axes.mT * curved[:, None] @ axes))
    score = block.T @ times_rows(axes.mT, curvature.score("mean") * tells) @ H
    score -= np.asarray(structure.times(information, best))
    changed = {"at": levels.at + best, "score": score, "information": information}
    added = {"projections": Pi, "weights": weights, "covariance": covariance}
    return PathLikelihoods(**vars(levels) | changed | added)


def _gather(weights: csr_array, matrices: Array) -> Array:
    """For each row of ``weights``, that sum of the matrices."""
    n, *shape = matrices.shape
    return (weights @ matrices.reshape(n, -1)).reshape(-1, *shape)


class ConditionalPath(ConditionalEffects):
    """The whole path, whitened by its approximate posterior given all earlier variables.

    A step adds ``(x − M y)ᵀ W (x − M y)`` to the prior's quadratic form, where y is the last level.
    Where a unit never has a part, its mean over time is then skewed as a group's effect is.
    """

    @property
    def term(self) -> PathTerm:
        assert isinstance(self.levels.term, PathTerm)
        return self.levels.term

    @cached_property
    def _layout(self) -> tuple[Chains, csr_array]:
        """The chains, and the matrix that makes their table of the blocks that `_table` stacks."""
        term, picks = self.term, self.term.gaps[1]
        weights, fixed = self.levels.information_terms
        diagonal = hstack([picks, term.previous.T @ picks, 0 * picks, weights], "csr")
        below = hstack([0 * picks, 0 * picks, -picks, 0 * weights], "csr")
        mixing, rows = _distinct(vstack([diagonal, below], "csr"))
        chain, rows = term.times.unit, rows.reshape(2, -1)
        if not self._is_dense:  # each part is a chain of its own, with blocks of 1 × 1
            parts, fixed = np.arange(fixed.shape[1])[:, None], fixed.T.reshape(-1, 1, 1)
            chain = (chain + parts * (chain.max() + 1)).ravel()
            rows = (rows[:, None] + parts * mixing.shape[0]).reshape(2, -1)
        return Chains.of(chain, rows[0], rows[1], fixed), mixing

    @property
    def _is_dense(self) -> bool:
        return isinstance(self.levels.structure, Dense)

    def _table(self, information: Array | None, given: Given) -> Traced:
        """Sums of W, ``Mᵀ W M`` and ``W M`` for each gap, and of the information's terms."""
        structure = self.levels.structure
        rho, variance = self.term.transition(given, self.term.gaps[0])
        W, WM, MWM = (structure.independent(x / variance) for x in (1.0, rho, rho**2))
        if self._is_dense:
            H = helmert(structure.n_parts)
            lost = rho @ H.T * variance.sum(axis=1, keepdims=True) ** -0.5  # to the fixed sum
            MWM = MWM - lost[..., None] * lost[:, None]
        blocks = [traced(x) for x in (W, MWM, WM, information) if x is not None]
        table = traced(_gather(self._layout[1], concatenate(blocks, "C")))
        return table if self._is_dense else table.T.reshape(-1, 1, 1)

    def _to_chains(self, rows: Array) -> Array:
        """From rows of free numbers to the vectors of `Chains`."""
        return rows if self._is_dense else rows.T.reshape(-1, 1)

    def _from_chains(self, vectors: Traced) -> Traced:
        return vectors if self._is_dense else vectors.reshape(self.shape[::-1]).T

    def _to_free(self, path: Array) -> Array:
        return path @ helmert(path.shape[1]).T if self._is_dense else path

    def _to_parts(self, rows: Array) -> Array:
        return rows @ helmert(rows.shape[1] + 1) if self._is_dense else rows

    def _solver(self, centre: Array, given: Given) -> _Solver:
        """`Chains.gaussian` for the departure from ``centre``, where the score was taken."""
        information, score = self.levels.varying_information(given)
        table = self._table(information, given)
        gradient = self.term.prior().gradient(table.tape.constant(centre), given)
        linear = self._to_chains(self._to_free(gradient.add(score)))

        def solver(rows: Array, whitens: bool) -> tuple[Traced, Traced, Traced]:
            found = self._layout[0].gaussian(table, linear, self._to_chains(rows), whitens)
            return self._from_chains(found[0]), self._from_chains(found[1]), found[2]

        return solver

    def _skew(self, centre: Array, mean: Array, given: Given) -> UnitSkew | None:
        separation = self.levels.separation
        if not isinstance(separation, UnitSeparation):
            return None
        means = unit_means(separation.members)
        at = means @ centre
        unit_mean = at + self._to_parts(means @ mean)
        precision = Components(self.term, separation.members).precision(given)
        scale = np.sqrt(separation.path_variance(precision**-1))

        def skew(path: Array) -> Skew:
            return separation.skew(unit_mean, at - separation.lift(path - centre), scale)

        return UnitSkew(skew, separation.members)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        centre = self.levels.centre(given)
        mean, departure, log_det = self._solver(centre, given)(z.reshape(self.shape), False)
        path, skew = centre + self._to_parts(mean + departure), self._skew(centre, mean, given)
        path, log_slopes = skew.forward(path) if skew else (path, 0.0)
        return traced(self.term.whole(path)), traced(log_slopes - log_det)

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        centre, path = self.levels.centre(given), self.term.restricted(value)
        solver = self._solver(centre, given)
        mean = solver(np.zeros(self.shape), False)[0]
        if skew := self._skew(centre, mean, given):
            path = skew.inverse(path)
        return solver(self._to_free(path - centre) - mean, True)[1].reshape(-1)


def _distinct(matrix: csr_array) -> tuple[csr_array, np.ndarray]:
    """The different rows of a sparse matrix, and where each row is among them."""
    matrix.eliminate_zeros()
    rows = matrix.tolil()
    keys = pd.Index(
        [(*at, *values) for at, values in zip(rows.rows, rows.data)], tupleize_cols=False
    )
    where = pd.factorize(keys)[0]
    return matrix[np.unique(where, return_index=True)[1]], where
