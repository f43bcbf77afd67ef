"""The model's free variables. Each is its prior and its change of variables for NUTS.

A variable has the meaning that a user would give it, so that prior draws, ``pm.do`` and
``pm.compute_log_likelihood`` work. The change of variables is its PyMC transform. Where that
follows other variables, they are inputs too, though the prior does not depend on them.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param

from pymc_zerocens.distribution.conditioning import Condition
from pymc_zerocens.model.priors import Priors
from pymc_zerocens.model.scaling import CoefScaling, CovarianceScaling, GroupScaling
from pymc_zerocens.simplex import helmert, to_coordinates, to_parts

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def zero_sum(noise: Any, scale: Any) -> Any:
    """Independent normal parts with these scales, given that they sum to zero."""
    free, variance = noise * scale, scale**2
    return free - variance * (free.sum(-1, keepdims=True) / variance.sum(-1, keepdims=True))


def zero_sum_sd(scale: Any) -> Any:
    """The standard deviation that each part of `zero_sum` is left with."""
    variance = scale**2
    return scale * (1 - variance / variance.sum(-1, keepdims=True)) ** 0.5


def _zero_sum_logp(value: Any, scale: Any, n_rows: int, n_parts: int) -> Any:
    log_norm = 0.5 * pt.log(pt.sum(scale**2, axis=-1) / n_parts) - pt.log(scale).sum(axis=-1)
    log_norm = log_norm.mean() - (n_parts - 1) * _HALF_LOG_TWO_PI
    return n_rows * log_norm - 0.5 * pt.sum((value / scale) ** 2)


def _normal(shape: tuple[int, ...], rng: Any) -> Any:
    return pm.Normal.dist(size=shape, rng=rng).owner.outputs


@dataclass(frozen=True, eq=False)
class Variable(Transform):
    """Methods of the transform get the random generator first, and then the variable's parents."""

    name = "scaled"
    shape: tuple[int, ...]
    n_parts: int
    alpha: Any

    @abstractmethod
    def draw(self, rng: Any, *parents: Any) -> tuple[Any, Any]:
        """The next generator, and a draw from the prior."""

    @abstractmethod
    def logp(self, value: Any, *parents: Any) -> Any:
        """The log of the prior density."""

    @abstractmethod
    def start(self, *parents: Any) -> Any:
        """The value at the EM solution."""

    def register(self, name: str, *parents: Any, dims: tuple[str, ...]) -> Any:
        """Add the variable to the current model."""
        rng, inner = normalize_rng_param(None), [parent.type() for parent in parents]
        next_rng, draw = self.draw(rng, *inner)
        axes = [",".join(f"a{i}{j}" for j in range(x.ndim)) for i, x in enumerate([draw, *parents])]
        signature = f"[rng]{''.join(f',({a})' for a in axes[1:])}->[rng],({axes[0]})"
        outputs = [next_rng, pt.specify_shape(draw, self.shape)]
        op = PriorRV(inputs=[rng, *inner], outputs=outputs, extended_signature=signature)
        op.variable, op._print_name = self, (type(self).__name__,) * 2
        model = pm.modelcontext(None)
        return model.register_rv(op(rng, *parents), name, dims=dims, default_transform=self)

    def coordinates(self, change: Any) -> Any:
        return to_coordinates(change, self.alpha, helmert(self.n_parts))

    def parts(self, change: Any) -> Any:
        return to_parts(change, self.alpha, helmert(self.n_parts))

    def _log_det_of_parts(self) -> Any:
        return self.shape[0] * (self.n_parts - 1) * pt.log(self.alpha / self.n_parts)


class PriorRV(SymbolicRandomVariable):
    name = "zerocens_prior"
    default_output = 1
    variable: Variable

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


@_logprob.register(PriorRV)
def _logp(op: PriorRV, values: Any, rng: Any, *parents: Any, **_: Any) -> Any:
    return op.variable.logp(values[0], *parents)


@_support_point.register(PriorRV)
def _start(op: PriorRV, rv: Any, rng: Any, *parents: Any) -> Any:
    return pt.as_tensor_variable(op.variable.start(*parents))


def unpack(packed: Any, d: int) -> Any:
    """The lower triangular matrix with these entries, row by row."""
    index = np.zeros((d, d), int)
    index[np.tril_indices(d)] = range(d * (d + 1) // 2)
    return packed[..., index.ravel()].reshape((*packed.shape[:-1], d, d)) * np.tri(d)


def _pack(matrix: Any, d: int) -> Any:
    return matrix.reshape((d * d,))[np.flatnonzero(np.tri(d))]


def _inverse(lower: Any, d: int) -> Any:
    return pt.linalg.solve_triangular(lower, np.eye(d), lower=True, check_finite=False)


@dataclass(frozen=True, eq=False)
class InverseWishartFactor(Variable):
    """The packed Cholesky factor of the covariance, written as ``L = centre @ K⁻¹``.

    The entries of ``K`` are those of Bartlett's decomposition, so without zeros they are
    independent in the posterior, however few the rows.
    """

    priors: Priors
    scaling: CovarianceScaling

    @property
    def _d(self) -> int:
        return self.n_parts - 1

    @property
    def _is_diagonal(self) -> np.ndarray:
        return _pack(np.eye(self._d), self._d)

    def _degrees(self) -> Any:
        return self.priors.df - np.arange(self._d)[::-1]

    def draw(self, rng: Any, *parents: Any) -> tuple[Any, Any]:
        rng, noise = _normal((self._d, self._d), rng)
        rng, squares = pm.Gamma.dist(self._degrees() / 2, 0.5, rng=rng).owner.outputs
        K = noise * np.tri(self._d, k=-1) + pt.sqrt(squares) * np.eye(self._d)
        return rng, _pack(self.priors.root @ _inverse(K, self._d), self._d)

    def logp(self, value: Any, *parents: Any) -> Any:
        d, root, half = self._d, pt.as_tensor_variable(self.priors.root), self._degrees() / 2
        constant = self.priors.df * pt.log(pt.diag(root)).sum() - d * (d - 1) / 2 * _HALF_LOG_TWO_PI
        constant -= pt.sum(pt.gammaln(half) + (half - 1) * math.log(2))
        powers = (self.priors.df + np.tril_indices(d)[0] + 1) * self._is_diagonal
        logs = pt.log(pt.switch(self._is_diagonal > 0, value, 1.0))
        K = _inverse(unpack(value, d), d) @ root
        return constant - pt.sum(powers * logs) - 0.5 * pt.sum(K**2)

    def start(self, *parents: Any) -> Any:
        return _pack(self.scaling.start, self._d)

    def _steps(self) -> Any:
        return (self.scaling.rows * (1 + self._is_diagonal)) ** -0.5

    def backward(self, value: Any, *inputs: Any) -> Any:
        step = value * self._steps()
        K = unpack(pt.switch(self._is_diagonal > 0, pt.exp(step), step), self._d)
        return _pack(self.scaling.centre @ _inverse(K, self._d), self._d)

    def forward(self, value: Any, *inputs: Any) -> Any:
        K = _pack(_inverse(unpack(value, self._d), self._d) @ self.scaling.centre, self._d)
        return pt.switch(self._is_diagonal > 0, pt.log(pt.abs(K)), K) / self._steps()

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        centre, steps = pt.diag(pt.as_tensor_variable(self.scaling.centre)), self._steps()
        constant = pt.sum(np.arange(1, self.n_parts) * pt.log(centre)) + pt.log(steps).sum()
        return constant - pt.sum(value * (self._d * steps * self._is_diagonal))


@dataclass(frozen=True, eq=False)
class Coefficients(Variable):
    """The common coefficients. Parents: the covariance's factor, and each group term's scales."""

    priors: Priors
    scaling: CoefScaling

    def draw(self, rng: Any, *parents: Any) -> tuple[Any, Any]:
        rng, noise = _normal(self.shape, rng)
        mixed = self.priors.coef_mean + zero_sum(noise, self.priors.coef_scale)
        return rng, pt.linalg.inv(self.priors.mixing) @ mixed

    def logp(self, value: Any, *parents: Any) -> Any:
        priors = self.priors
        log_det = (self.n_parts - 1) * pt.linalg.slogdet(pt.as_tensor_variable(priors.mixing))[1]
        away = priors.mixing @ value - priors.coef_mean
        return log_det + _zero_sum_logp(away, priors.coef_scale, *self.shape)

    def start(self, *parents: Any) -> Any:
        return self.scaling.centre

    def _covariances(self, chol: Any, scales: Any) -> Any:
        roots = [chol.T, *(self.coordinates(zero_sum(np.eye(self.n_parts), s)) for s in scales)]
        return sum(self.scaling.weights[:, k, None, None] * (r.T @ r) for k, r in enumerate(roots))

    def _spread(self, z: Any, chol: Any, *scales: Any) -> tuple[Any, Any]:
        if not scales:
            return z @ chol.T, self.shape[0] * pt.log(pt.diag(chol)).sum()
        covariances = self._covariances(chol, scales)
        x, log_det = Condition()(covariances, pt.zeros_like(z), z)
        return _times(covariances, x), -log_det.sum()

    def backward(self, value: Any, *inputs: Any) -> Any:
        spread = self._spread(value, *inputs[1:])[0]
        return self.scaling.centre + self.scaling.basis @ self.parts(spread)

    def forward(self, value: Any, *inputs: Any) -> Any:
        _, chol, *scales = inputs
        spread = self.coordinates(pt.linalg.inv(self.scaling.basis) @ (value - self.scaling.centre))
        if not scales:
            return spread @ _inverse(chol, self.n_parts - 1).T
        return _whiten(self._covariances(chol, scales), spread)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        basis = (self.n_parts - 1) * pt.linalg.slogdet(pt.as_tensor_variable(self.scaling.basis))[1]
        return self._spread(value, *inputs[1:])[1] + (basis + self._log_det_of_parts())


@dataclass(frozen=True, eq=False)
class GroupEffects(Variable):
    """One vector over the parts for each level. Parents: its scales, and the earlier terms.

    Given these, the transform makes the effects standard normal under the Gaussian approximation.
    It is centred where a group has many rows and non-centred where it has few, part by part.
    """

    scaling: GroupScaling

    def draw(self, rng: Any, *parents: Any) -> tuple[Any, Any]:
        rng, noise = _normal(self.shape, rng)
        return rng, zero_sum(noise, parents[0])

    def logp(self, value: Any, *parents: Any) -> Any:
        return _zero_sum_logp(value, parents[0], *self.shape)

    def start(self, *parents: Any) -> Any:
        return self.backward(np.zeros((self.shape[0], self.n_parts - 1)), None, *parents)

    def _conditional(self, rng: Any, scale: Any, *earlier: Any) -> tuple[Any, Any]:
        own, basis = self.scaling, self.parts(np.eye(self.n_parts - 1))
        stacked = self.coordinates(pt.concatenate(earlier))
        taken = pt.sum(own.link_weights[..., None] * stacked[own.links], axis=1)
        prior = (basis / scale**2) @ basis.T
        return own.information + prior, own.pull - _times(own.information, taken)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.parts(Condition()(*self._conditional(*inputs), value)[0])

    def forward(self, value: Any, *inputs: Any) -> Any:
        precision, h = self._conditional(*inputs)
        return _whiten(precision, _times(precision, self.coordinates(value)) - h)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return Condition()(*self._conditional(*inputs), value)[1].sum() + self._log_det_of_parts()


def _times(matrices: Any, vectors: Any) -> Any:
    return pt.sum(matrices * vectors[:, None, :], axis=-1)


def _whiten(matrices: Any, vectors: Any) -> Any:
    """``R⁻¹ v`` for each lower factor ``R``."""
    return Condition(gradient=True)(matrices, vectors, vectors, vectors, vectors[:, 0])[2]


@dataclass(frozen=True, eq=False)
class SoftPlus(Transform):
    """``unit · log(1 + eᶻ)``: a logarithm for small scales, with no steep wall above ``unit``."""

    name = "softplus"
    unit: Any

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.unit * pt.softplus(value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit + pt.log1mexp(-value / self.unit)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self.unit) - pt.softplus(-value)
