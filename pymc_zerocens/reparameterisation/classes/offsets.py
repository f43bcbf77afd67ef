"""The maps of latent classes. See "Classes" in docs/internals.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu
from scipy.special import softmax

from pymc_zerocens.matrices import with_positive_diagonal
from pymc_zerocens.model.classes import OFFSETS, Classes
from pymc_zerocens.model.composed import centred
from pymc_zerocens.model.covariance import Residual
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.predictors import Predictor
from pymc_zerocens.model.priors.defaults import constant_of
from pymc_zerocens.model.transforms import Transform, Wrapping
from pymc_zerocens.model.values import Array, Given, Sample, Values, traced
from pymc_zerocens.reparameterisation.classes.ridge import Ridge
from pymc_zerocens.simplex import centre_parts, helmert
from pymc_zerocens.tape.functions import times_rows
from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True, eq=False)
class Offsets(Transform):
    """One role's offsets, as ``centre + e``, with what all classes share in ``e`` widened.

    In units of the prior's sds, class k's ``e`` is ``V diag(1 + chance · information)^-½ Vᵀ z``,
    for its ``axes`` V. ``information`` (classes, parts) is what it would have along those if it
    held every row. So an emptying class widens to its prior, with no funnel. The Jacobian is then
    Occam's factor, and a class that is not needed is empty at the mode.

    In a part that ``has_level``, the intercept can make up for a shift of all classes, which the
    likelihood then does not see. That shift is widened from the data's width to what the priors
    allow: that of the offsets, and the intercept's, whose precision has the root ``level_prior``.

    Beside a hurdle, the mean's centre moves along the ``ridge``, less what all classes share.
    """

    classes: Classes
    centre: np.ndarray
    prior_scale: np.ndarray
    axes: np.ndarray
    information: np.ndarray
    chances: np.ndarray
    has_level: np.ndarray
    level_prior: np.ndarray
    ridge: Ridge | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.classes.membership.linear_names, *(self.ridge.parents if self.ridge else ())

    @property
    def size(self) -> int:
        return self.centre.size

    @property
    def blocks(self) -> np.ndarray:
        by_part = np.tile(np.arange(self.information.shape[1]), len(self.centre))
        return by_part if self.centre.ndim > 1 else super().blocks

    def _precision(self, chances: Array) -> Array:
        return chances[:, None] * self.information + 1

    def _along_axes(self, factors: Array, x: Array) -> Array:
        return times_rows(self.axes, factors * times_rows(self.axes.mT, x))

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix of `shared`, and a root of its precision under ``e``, at the centre's sizes.

        They come from QR, since a part that is constant makes the normal equations singular.
        """
        sizes = np.sqrt(np.asarray(self._precision(self.chances)))
        roots = sizes[..., None] * self.axes.mT / self.prior_scale
        Q, R = np.linalg.qr(np.vstack(list(roots))[:, self.has_level])
        weights = (Q @ np.linalg.inv(R).T).reshape(*self.information.shape, -1)
        matrix = np.hstack(list(weights.mT @ roots))
        return np.eye(len(self.has_level))[:, self.has_level] @ matrix, with_positive_diagonal(R)

    def shared(self, offsets: Array) -> Array:
        """By part, the shift of all classes that fits them best, by generalised least squares."""
        return self._regression[0] @ offsets.reshape(-1)

    @cached_property
    def _widening(self) -> np.ndarray:
        """The matrix that takes `shared` of ``e`` from its own covariance to the priors'."""
        found, places = np.eye(len(self.has_level)), np.ix_(self.has_level, self.has_level)
        roots = np.vstack([np.sqrt(len(self.centre)) / self.prior_scale * found, self.level_prior])
        prior = np.linalg.qr(roots[:, self.has_level], "r")
        found[places] = solve_triangular(with_positive_diagonal(prior), self._regression[1])
        return found

    def _widened(self, e: Array, widening: np.ndarray) -> Array:
        return e + (widening - np.eye(len(widening))) @ self.shared(e)

    def _centre(self, given: Given) -> Array:
        if not self.ridge:
            return self.centre
        change = self.ridge(given)
        return self.centre + change - self.shared(change)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        sd = self._precision(self.classes.sizes(given, rough=True)) ** -0.5
        e = self._along_axes(sd, z.reshape(sd.shape)) * self.prior_scale
        value = traced(self._widened(e, self._widening)).reshape(self.centre.shape)
        logs = np.log(self._widening.diagonal()) + len(self.centre) * np.log(self.prior_scale)
        return value + self._centre(given), np.log(sd).sum() + logs.sum()

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        root = self._precision(self.classes.sizes(given, rough=True)) ** 0.5
        away = (value - self._centre(given)).reshape(root.shape)
        e = self._widened(away, np.linalg.inv(self._widening))
        return traced(self._along_axes(root, e / self.prior_scale)).reshape(-1)


@dataclass(frozen=True, eq=False)
class Level:
    """The part of the offsets that all classes share, as a change in a predictor's coefficients.

    ``constant`` (columns, parts) has the coefficients that add 1 to every row, if there are any.
    What the ridge does to all classes alike is taken off, and so falls to the coefficients.
    """

    predictor: Predictor
    offsets: Offsets
    constant: np.ndarray

    def __call__(self, values: Values) -> Array:
        """By part."""
        offsets, ridge = values[OFFSETS[self.predictor.role]], self.offsets.ridge
        level = self.offsets.shared(offsets - ridge(values) if ridge else offsets)
        return centre_parts(level) if self.predictor.role == "mean" else level

    def moved(self, values: Values) -> dict[str, Array]:
        """Values with the same likelihood, whose coefficients have taken it from the offsets."""
        coef, offsets, level = self.predictor.coef, OFFSETS[self.predictor.role], self(values)
        moved = {coef: values[coef] + self.constant * level, offsets: values[offsets] - level}
        return {**values, **moved}


@dataclass(frozen=True, eq=False)
class WithLevel(Wrapping, Transform):
    """A map that knows of no classes, of the coefficients or of a variable that follows them.

    It sees the coefficients with the `Level` added, which is what the data fix.
    """

    inner: Transform
    level: Level
    is_coef: bool

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.inner.parents, OFFSETS[self.level.predictor.role], *self.level.offsets.parents

    def _seen(self, given: Given) -> tuple[Given, Array | float]:
        shift, coef = self.level.constant * self.level(given), self.level.predictor.coef
        return (given, shift) if self.is_coef else ({**given, coef: given[coef] + shift}, 0.0)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced | float]:
        given, shift = self._seen(given)
        value, log_jacobian = self.inner.constrain(z, given)
        return value - shift, log_jacobian

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        given, shift = self._seen(given)
        return self.inner.unconstrain(value + shift, given)


class ClassMaps:
    """The maps of the classes' own variables about some samples, and the others' adjustment."""

    def __init__(self, likelihood: Likelihood, samples: Sequence[Sample]) -> None:
        spec = likelihood.spec
        centre = {name: np.mean([x[name] for x in samples], axis=0) for name in spec.free}
        classes = spec.mixture
        assert classes is not None
        roots, ridge = _information(likelihood, centre)
        chances = np.asarray(classes.sizes(centre, rough=True))
        self._maps = {classes.membership.coef: _membership(likelihood, classes, centre)}
        self._levels = []
        for role, root in roots.items():
            predictor = classes.predictors[role] if role != "spread" else None
            constant = _constant(predictor, likelihood) if predictor else np.ones((1, 1))
            prior_scale = np.atleast_1d(classes.prior_scales[role])
            axes, sizes, _ = np.linalg.svd((root * prior_scale).mT)
            self._maps[OFFSETS[role]] = offsets = Offsets(
                classes, centre[OFFSETS[role]], prior_scale, axes, sizes**2, chances,
                constant.any(axis=0), _level_prior(predictor, constant),
                ridge if role == "mean" else None,
            )  # fmt: skip
            if predictor and constant.any():
                self._levels.append(Level(predictor, offsets, constant))

    def levelled(self, sample: Sample) -> Sample:
        """As the other variables' maps are to see it."""
        for level in self._levels:
            sample = {name: np.asarray(x) for name, x in level.moved(sample).items()}
        return sample

    def join(self, maps: Mapping[str, Transform]) -> dict[str, Transform]:
        joined = {**maps, **self._maps}
        for level in self._levels:
            for name, transform in maps.items():
                if (coef := level.predictor.coef) in (name, *transform.parents):
                    joined[name] = WithLevel(joined[name], level, name == coef)
        return joined


def _information(likelihood: Likelihood, centre: Sample) -> tuple[Sample, Ridge | None]:
    """By role, roots ``R`` of the information ``RᵀR`` on each class's offsets, if it had all the
    rows and its members were known.

    Each free dimension gives 2 on a log scale. That on the log-odds of presence comes with the
    `Ridge`.
    """
    spec, classes, n_rows = likelihood.spec, likelihood.spec.mixture, likelihood.weights.sum()
    assert classes is not None
    members, seen = likelihood.responsibilities(centre), ~likelihood.points.is_zero
    members, overall = members.T * likelihood.weights, np.average(seen, 0, likelihood.weights)
    counts = members.sum(axis=1, keepdims=True) + 1
    p, ridge = (members @ seen + overall) / counts, None
    scales, residual = np.asarray(classes.scales(centre)), spec.covariance.residual(centre)
    by_part = {"spread": 2 * np.maximum(p.sum(axis=1, keepdims=True) - 1, 0.1)}
    if "hurdle" in spec.predictors:
        sd = np.outer(scales, np.asarray(residual.sd()))
        ridge = Ridge.of(classes, spec.link.has_hurdle, centre, p, sd, counts)
        by_part["hurdle"] = ridge.information
    roots = {"mean": np.array([_mean_root(residual, x) / s for x, s in zip(p, scales)])}
    roots |= {role: np.sqrt(x)[..., None] * np.eye(x.shape[1]) for role, x in by_part.items()}
    return {role: np.sqrt(n_rows) * root for role, root in roots.items()}, ridge


def _mean_root(residual: Residual, seen: np.ndarray) -> np.ndarray:
    """That of one row's information on the mean, where each part is ``seen`` in a share p of rows.

    Without zeros the information is Σ⁻¹, which may be huge along a sum of parts that hardly varies.
    A zero hides what the other parts do not tell, so Σ gains that variance times ``1 / p − 1``.
    """
    basis = helmert(len(seen))

    def inverse_root(hidden: np.ndarray) -> np.ndarray:
        noisier = residual._replace(specific=np.sqrt(residual.specific**2 + hidden))
        return basis.T @ solve_triangular(noisier.cholesky(), basis, lower=True)

    given_others = 1 / np.sum(inverse_root(0 * seen) ** 2, axis=0)
    return inverse_root(given_others * np.maximum(1 / seen - 1, 0))


def _constant(predictor: Predictor, likelihood: Likelihood) -> np.ndarray:
    X, found = predictor.design(likelihood.designs).matrix, np.zeros(predictor.free.shape)
    for used in np.unique(predictor.free, axis=1).T:
        constant = constant_of(X[:, used], np.array(predictor.columns)[used].tolist())
        found[np.ix_(used, (used == predictor.free.T).all(axis=1))] = constant[:, None]
    return found


def _level_prior(predictor: Predictor | None, constant: np.ndarray) -> np.ndarray:
    """A root of the precision that the coefficients' prior has for a shift of each part."""
    if predictor is None:
        return 0 * constant
    mixed = (predictor.prior.mixing @ constant.T[..., None])[..., 0].T
    scales = np.where(predictor.free, predictor.prior.coef_scale, np.inf)
    root = np.diag(np.linalg.norm(mixed / scales, axis=0))
    return np.asarray(centre_parts(root)) if predictor.role == "mean" else root


def _membership(likelihood: Likelihood, classes: Classes, centre: Sample) -> Transform:
    """Whitened by the prior and by a multinomial logit's information, ``Σ x xᵀ ⊗ (diag π − π πᵀ)``.

    Pooled effects are integrated out of that, as their maps follow the coefficients.
    """
    odds, H = classes.membership, helmert(len(classes))
    design, eye = odds.design(likelihood.designs), np.eye(len(H))
    chances, n_columns = softmax(odds.of(centre, design), axis=1), len(odds.columns)
    weights, contrasts = likelihood.weights[:, None], chances @ H.T
    root = odds.prior.mixing / odds.prior.coef_scale[:, :1]
    priors = (t.level_precision(centre) / np.mean(np.square(t.sd(centre))) for t in odds.terms)
    X = design.sparse()
    precision = scipy.sparse.kron(scipy.sparse.block_diag([csr_array(root.T @ root), *priors]), eye)
    for a, b in combinations_with_replacement(range(len(H)), 2):
        covariance = chances @ (H[a] * H[b]) - contrasts[:, a] * contrasts[:, b]
        rows = weights * covariance[:, None]
        gram = X.T @ X.multiply(rows) if odds.terms else design.matrix.T @ (design.matrix * rows)
        pair = np.maximum(np.outer(eye[a], eye[b]), np.outer(eye[b], eye[a]))
        precision = precision + scipy.sparse.kron(csr_array(gram), pair)
    precision, size = precision.tocsc(), n_columns * len(H)
    marginal = precision[:size, :size].toarray()
    if odds.terms:
        cross = precision[size:, :size].toarray()
        marginal -= cross.T @ splu(precision[size:, size:]).solve(cross)
    plain = centred(likelihood.spec.free[odds.coef].prior.transform, odds.coef, centre)
    return AfterRoot(plain, np.linalg.inv(np.linalg.cholesky(marginal)).T)


@dataclass(frozen=True, eq=False)
class AfterRoot(Wrapping, Transform):
    """Another map, of ``root @ z``."""

    inner: Transform
    root: np.ndarray

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced | float]:
        value, log_jacobian = self.inner.constrain(traced(self.root @ z), given)
        return value, log_jacobian + np.linalg.slogdet(self.root)[1]

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        return traced(np.linalg.inv(self.root) @ self.inner.unconstrain(value, given))
