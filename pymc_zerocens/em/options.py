"""EM's coordinates for the model's variables beside the mean and the covariance.

Each option maps a piece of the vector ``x``, which has no bounds, to one variable. It also knows
the inverse of its information if nothing were hidden, which scales EM's step. Priors, links and
gradients are the model's.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, logit, zeta

from pymc_zerocens.em.causes import ABSENT_SHARE, Cause
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.model.link import Link
from pymc_zerocens.model.priors.defaults import option_prior
from pymc_zerocens.model.priors.families import Gamma, NormalCoefficients, Prior
from pymc_zerocens.model.values import Array, Values, traced
from pymc_zerocens.prior_scales import NU_MEAN, NU_SHAPE
from pymc_zerocens.tape.functions import place
from pymc_zerocens.tape.program import Replay, record

# Where the tails are normal, the likelihood rises with nu for ever.
_LARGEST_NU = 1e4
_FIRST_NU = 10.0


@dataclass(frozen=True, eq=False)
class _Option(ABC):
    """``name`` is the variable's. Under maximum likelihood it has no ``prior``."""

    name: str
    prior: Prior | None
    start: np.ndarray

    @abstractmethod
    def value(self, x: Array) -> Array: ...

    @abstractmethod
    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class _Presence(_Option):
    """Constant chances ``ψ = 1 / (1 + x²)``, so that the common maximum at 1 is an ordinary point.

    ``n_rows`` counts where each part is available.
    """

    n_rows: np.ndarray

    def value(self, x: Array) -> Array:
        return -np.log(x**2 + 1e-300)[None]

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient * (1 + x**2) ** 2 / (4 * self.n_rows)


@dataclass(frozen=True, eq=False)
class _Coefficients(_Option):
    """The free coefficients of the hurdle or of the spread.

    ``level`` is the mean row of the design, and ``information`` has a matrix for each part. The
    hurdle's is yet to be multiplied by ``ψ (1 − ψ)``.
    """

    prior: NormalCoefficients
    level: np.ndarray
    information: np.ndarray

    def value(self, x: Array) -> Array:
        return place(x, self.prior.free)  # type: ignore[no-any-return]

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        (mixing, _, scale, _), free = self.prior.numbers, self.prior.free
        root, information = mixing / np.where(free, scale, np.inf).T[..., None], self.information
        if self.name == "hurdle_coef":
            psi = expit(self.level @ self.value(x))
            information = information * (psi * (1 - psi))[:, None, None]
        return _solve_by_part(information + root.mT @ root, place(gradient, free), free)


@dataclass(frozen=True, eq=False)
class _Tails(_Option):
    """``1 / (ν − least) = x² + 1 / _LARGEST_NU``, so that normal tails are an ordinary point.

    ``n_free`` is the mean number of a row's free dimensions.
    """

    least: float
    n_rows: int
    n_free: float

    def value(self, x: Array) -> Array:
        return (self.least + 1 / (x**2 + 1 / _LARGEST_NU)).reshape(())

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """One row's information is that of Lange, Little and Taylor (1989)."""
        nu, d = min(float(np.asarray(self.value(x))), 30.0), max(self.n_free, 1.0)
        each = 0.25 * (zeta(2, nu / 2) - zeta(2, (nu + d) / 2))
        each -= d * (nu + d + 4) / (2 * nu * (nu + d) * (nu + d + 2))
        return gradient / (4 * nu * (self.n_rows * each * nu**2 + NU_SHAPE))


@dataclass(frozen=True, eq=False)
class Options:
    """All of a fit's, with the model's link under one power."""

    link: Link
    each: tuple[_Option, ...]
    # The log prior's recording, once there is one. Every power shares it.
    _recorded: list[Replay] = field(default_factory=list)

    @classmethod
    def of(cls, rows: RowBlocks, student: bool, has_prior: bool, cause: Cause | None) -> "Options":
        """A hurdle starts with most zeros put down to the ``cause``."""
        data, n, each = rows.data, rows.n_rows, list[_Option]()
        n_seen = max(float(np.sum(n - rows.n_zeros)) - n, 1.0)
        if cause:
            each.append(_hurdle(rows, has_prior, cause))
        if data.spread and data.spread.names:
            prior, level, gram = _linear(rows, "spread")
            information = 2 * n_seen * gram[None]
            each.append(_Coefficients("spread_coef", prior, 0 * level, level, information))
        if student:
            # A mode must exist. At half this, the covariance collapses about a single row.
            least = has_prior * 4 * (len(data.parts) - 1) / max(n - 1, 1)
            gamma, start = Gamma(NU_SHAPE, NU_MEAN) if has_prior else None, [_FIRST_NU**-0.5]
            each.append(_Tails("nu", gamma, np.array(start), least, n, n_seen / n))
        return cls(Link.of(data, {}, 1.0), tuple(each))

    def at(self, alpha: float) -> "Options":
        return replace(self, link=replace(self.link, alpha=alpha))

    def __getstate__(self) -> dict[str, object]:
        """A recording holds addresses in one process's memory."""
        return vars(self) | {"_recorded": []}

    def _pieces(self) -> Iterator[tuple[_Option, slice]]:
        end = 0
        for option in self.each:
            yield option, slice(end, end := end + len(option.start))

    @property
    def start(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(option.start for option in self.each)])

    def values(self, x: Array) -> Values:
        """The model's variables."""
        return {option.name: option.value(x[at]) for option, at in self._pieces()}

    def direction(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        steps = (option.direction(x[at], gradient[at]) for option, at in self._pieces())
        return np.concatenate([np.empty(0), *steps])

    def log_prior(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        priors = {option.name: option.prior for option in self.each if option.prior}

        def total(x: Array) -> list[Array | int]:
            values = self.values(x)
            return [sum(prior.log_density(traced(values[k]), {}) for k, prior in priors.items())]

        if priors and not self._recorded:
            self._recorded.append(Replay(record(total, x.shape)))
        return self._recorded[0].value_and_gradient(x) if priors else (0.0, 0 * x)


def _linear(rows: RowBlocks, role: str) -> tuple[NormalCoefficients, np.ndarray, np.ndarray]:
    """A predictor's default prior, and the means of its design's rows and their outer products."""
    data = rows.data
    X, free = data.designs.by_role[role].matrix, data.free(role, data.formulas[role].names)
    prior = NormalCoefficients(option_prior({}, data, role), free)
    return prior, X.mean(axis=0), X.T @ X / len(X)


def _hurdle(rows: RowBlocks, has_prior: bool, cause: Cause) -> _Option:
    assert rows.data.hurdle
    n_rows, n_zeros = (x[rows.data.hurdle.parts] for x in (rows.n_available, rows.n_unexplained))
    guess = 1 - ABSENT_SHARE[cause] * n_zeros / np.maximum(n_rows, 1)
    if not has_prior:
        return _Presence("hurdle_coef", None, np.sqrt(1 / guess - 1), n_rows)
    prior, level, gram = _linear(rows, "hurdle")
    start = _solve_by_part(gram, np.outer(level, logit(np.minimum(guess, 0.99))), prior.free)
    return _Coefficients("hurdle_coef", prior, start, level, np.multiply.outer(n_rows, gram))


def _solve_by_part(matrices: np.ndarray, sides: np.ndarray, free: np.ndarray) -> np.ndarray:
    """One system for each part, in those of the coefficients that are ``free`` for it."""
    matrices = np.where(free.T[:, :, None] & free.T[:, None, :], matrices, np.eye(len(free)))
    return np.linalg.solve(matrices, sides.T[..., None])[..., 0].T[free]
