"""The maps of latent classes. See "Classes" in docs/internals.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from scipy.special import softmax

from pymc_zerocens.model.classes import OFFSETS, Classes
from pymc_zerocens.model.composed import centred
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.predictors import Predictor
from pymc_zerocens.model.priors.defaults import constant_of
from pymc_zerocens.model.transforms import Transform, Wrapping
from pymc_zerocens.model.values import Array, Given, Sample, Values, traced
from pymc_zerocens.reparameterisation.classes.ridge import Ridge
from pymc_zerocens.simplex import centre_parts, helmert
from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True, eq=False)
class Offsets(Transform):
    """One role's offsets, as ``centre + e + null @ (ratio − 1) @ along(e)``, with ``e = sd · z``.

    ``sd⁻² = prior_scale⁻² + chance · information``, where ``information`` (classes, parts) is what
    a class would have if it held every row. So an emptying class widens to its prior, with no
    funnel. The Jacobian is then Occam's factor, and a class that is not needed is empty at the
    mode.

    The columns of ``null`` are moves that the likelihood does not see: one for each part in which
    the intercept can make up for it, and in the mean one for each class, of all its parts alike.
    Those are widened from the data's width to the prior's.

    Beside a hurdle, the mean's centre moves along the ``ridge``, less its part along ``null``.
    """

    classes: Classes
    centre: np.ndarray
    prior_scale: np.ndarray
    information: np.ndarray
    chances: np.ndarray
    null: scipy.sparse.csr_array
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
        return (chances[:, None] * self.information + self.prior_scale**-2.0).reshape(-1)

    @cached_property
    def _regression(self) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """``nullᵀ P`` and ``(nullᵀ P null)⁻¹``, for the precision ``P`` at the centre."""
        weighted = self.null.T @ scipy.sparse.diags_array(self._precision(self.chances))
        return weighted.tocsr(), np.linalg.inv((weighted @ self.null).toarray())

    def along(self, offsets: Array) -> Array:
        """The coefficients of their weighted least-squares fit on ``null``."""
        weighted, covariance = self._regression
        return covariance @ (weighted @ offsets.reshape(-1))

    @cached_property
    def _ratio(self) -> np.ndarray:
        """The matrix that takes `along` of ``e`` from its own covariance to the prior's."""
        prior = (
            self.null.T @ scipy.sparse.diags_array(self._precision(0 * self.chances)) @ self.null
        )
        wanted = np.linalg.cholesky(np.linalg.inv(prior.toarray()))
        return wanted @ np.linalg.inv(np.linalg.cholesky(self._regression[1]))

    def _widened(self, e: Array, ratio: np.ndarray) -> Array:
        return e + self.null @ ((ratio - np.eye(len(ratio))) @ self.along(e)) if ratio.size else e

    def _centre(self, given: Given) -> Array:
        if not self.ridge:
            return self.centre
        change = self.ridge(given)
        return self.centre + change - (self.null @ self.along(change)).reshape(change.shape)

    def constrain(self, z: Traced, given: Given) -> tuple[Traced, Traced]:
        sd = self._precision(self.classes.sizes(given, rough=True)) ** -0.5
        value = traced(self._widened(z * sd, self._ratio)).reshape(self.centre.shape)
        return value + self._centre(given), np.log(sd).sum() + np.linalg.slogdet(self._ratio)[1]

    def unconstrain(self, value: Traced, given: Given) -> Traced:
        e = self._widened((value - self._centre(given)).reshape(-1), np.linalg.inv(self._ratio))
        return traced(e * self._precision(self.classes.sizes(given, rough=True)) ** 0.5)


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
        has_level, ridge = self.constant.any(axis=0), self.offsets.ridge
        offsets = values[OFFSETS[self.predictor.role]]
        fitted = self.offsets.along(offsets - ridge(values) if ridge else offsets)[
            : has_level.sum()
        ]
        level = scipy.sparse.eye_array(len(has_level), format="csr")[:, has_level] @ fitted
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
        information, ridge = _information(likelihood, centre)
        chances = np.asarray(classes.sizes(centre, rough=True))
        self._maps = {classes.membership.coef: _membership(likelihood, classes, centre)}
        self._levels = []
        for role, by_class in information.items():
            predictor = classes.predictors[role] if role != "spread" else None
            constant = _constant(predictor, likelihood) if predictor else np.ones((1, 1))
            null = _null(len(classes), constant.any(axis=0), role == "mean")
            self._maps[OFFSETS[role]] = offsets = Offsets(
                classes, centre[OFFSETS[role]], classes.prior_scales[role], by_class, chances, null,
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
    """By role, what each class's offsets would have with all the rows, if its members were known.

    A part that is seen in a share p of the rows gives p / σ² on its mean, and each free dimension
    gives 2 on a log scale. That on the log-odds of presence comes with the `Ridge`.
    """
    spec, classes, n_rows = likelihood.spec, likelihood.spec.mixture, likelihood.weights.sum()
    assert classes is not None
    members, seen = likelihood.responsibilities(centre), ~likelihood.points.is_zero
    members, overall = members.T * likelihood.weights, np.average(seen, 0, likelihood.weights)
    counts = members.sum(axis=1, keepdims=True) + 1
    p, ridge = (members @ seen + overall) / counts, None
    sd = np.asarray(classes.scales(centre)[:, None] * spec.covariance.residual(centre).sd())
    found = {"mean": p / sd**2, "spread": 2 * np.maximum(p.sum(axis=1, keepdims=True) - 1, 0.1)}
    if "hurdle" in spec.predictors:
        ridge = Ridge.of(classes, spec.link.has_hurdle, centre, p, sd, counts)
        found["hurdle"] = ridge.information
    return {role: n_rows * each for role, each in found.items()}, ridge


def _constant(predictor: Predictor, likelihood: Likelihood) -> np.ndarray:
    X, found = predictor.design(likelihood.designs).matrix, np.zeros(predictor.free.shape)
    for used in np.unique(predictor.free, axis=1).T:
        constant = constant_of(X[:, used], np.array(predictor.columns)[used].tolist())
        found[np.ix_(used, (used == predictor.free.T).all(axis=1))] = constant[:, None]
    return found


def _null(n_classes: int, has_level: np.ndarray, sums_unseen: bool) -> scipy.sparse.csr_array:
    """Columns that raise one part in all classes, then those that raise all parts of a class."""
    by_part = scipy.sparse.eye_array(len(has_level), format="csr")[:, has_level]
    columns = [scipy.sparse.kron(np.ones((n_classes, 1)), by_part)]
    if sums_unseen:  # with the first kind, the last class's would be one too many
        by_class = np.eye(n_classes, n_classes - has_level.all())
        columns.append(
            scipy.sparse.kron(scipy.sparse.csr_array(by_class), np.ones((len(has_level), 1)))
        )
    return scipy.sparse.csr_array(scipy.sparse.hstack(columns))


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
    precision = scipy.sparse.kron(scipy.sparse.block_diag([root.T @ root, *priors]), eye)
    for a, b in combinations_with_replacement(range(len(H)), 2):
        covariance = chances @ (H[a] * H[b]) - contrasts[:, a] * contrasts[:, b]
        rows = weights * covariance[:, None]
        gram = X.T @ X.multiply(rows) if odds.terms else design.matrix.T @ (design.matrix * rows)
        pair = np.maximum(np.outer(eye[a], eye[b]), np.outer(eye[b], eye[a]))
        precision = precision + scipy.sparse.kron(gram, pair)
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
