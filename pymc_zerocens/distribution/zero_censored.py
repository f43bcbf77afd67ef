"""The PyMC distribution."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import (
    convert_dims,
    convert_shape,
    implicit_size_from_params,
    rv_size_is_none,
)
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor.random.utils import normalize_size_param

import pymc_zerocens.distribution.numba_backend  # noqa: F401
from pymc_zerocens.censoring import Rule, find_rule
from pymc_zerocens.distribution.logp import helmert_for, zero_censored_logp
from pymc_zerocens.distribution.ops import Draw
from pymc_zerocens.distribution.parameters import (
    known_length,
    read_alpha,
    read_mean_and_factor,
    read_observed,
)
from pymc_zerocens.distribution.unobserved import DataOnly, NotSampled
from pymc_zerocens.simplex import to_parts


class ZeroCensoredRV(SymbolicRandomVariable):
    name = "zero_censored_mv_normal"
    extended_signature = "[rng],[size],(d),(d,d),()->[rng],(k)"
    _print_name = ("ZeroCensoredMvNormal", "\\operatorname{ZeroCensoredMvNormal}")
    rule: Rule

    @classmethod
    def rv_op(
        cls, mu: Any, chol: Any, alpha: Any, *, rule: Rule, size: Any = None, rng: Any = None
    ) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        params = [pt.as_tensor_variable(p) for p in (mu, chol, alpha)]
        # The inner graph gets inputs of its own, as one parameter may be computed from another.
        inner = [p.type() for p in params]
        batch = size
        if rv_size_is_none(size):
            batch = implicit_size_from_params(*inner, ndims_params=(1, 2, 0))
        means = pt.broadcast_to(inner[0], (*batch, mu.type.shape[-1] or inner[0].shape[-1]))
        next_rng, seed = pm.Uniform.dist(size=(4,), rng=rng).owner.outputs
        x = Draw(rule)(seed, means, *inner[1:]).astype(pytensor.config.floatX)
        op = cls(inputs=[rng, size, *inner], outputs=[next_rng, x])
        op.rule = rule
        return op(rng, size, *params)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, rule=self.rule, **kwargs)

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


class ZeroCensoredMvNormal(Distribution):
    r"""A multivariate normal, censored at the boundary of the simplex.

    .. math::

        Y \sim \mathcal N(\mu, \Sigma), \qquad w = (\alpha H^\top Y + 1) / D, \qquad
        x \propto \operatorname{censor}(w)^{1/\alpha}

    The support is the closed simplex: ``D`` non-negative parts that sum to 1, with exact zeros.
    Observed rows within 0.01 of that sum count as rounded, and are closed. With three or more
    zeros in a row, ``logp`` is a smooth approximation, good to about 0.01.

    Parameters
    ----------
    mu : tensor_like of shape (..., D - 1)
        The latent mean, in Helmert coordinates.
    cov, chol, tau : tensor_like of shape (..., D - 1, D - 1)
        Exactly one of the latent covariance, its lower Cholesky factor and the precision.
    alpha : float or tensor_like, default 1
        The power, in (0, 1]. It may be a random variable.
    censoring : {"facet", "ray", "paper"}, default "facet"
        How a point outside the simplex is moved onto it.

        - ``"facet"``: to the nearest point. A row may have any number of zeros.
        - ``"ray"``: towards the centre. A row has at most one zero.
        - ``"paper"``: the likelihood and sampler of Tsagris and Alharbi, with ``alpha=1``. They
          describe different models and the likelihood is not a density, so **estimates are
          biased**. Use it only to reproduce published results.

    Examples
    --------
    >>> import pymc as pm
    >>> x = [[0.2, 0.0, 0.8], [0.3, 0.3, 0.4], [0.5, 0.1, 0.4]]
    >>> with pm.Model():
    ...     mu = pm.Normal("mu", shape=2)
    ...     chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
    ...     shares = ZeroCensoredMvNormal("shares", mu, chol=chol, observed=x)
    """

    rv_type = ZeroCensoredRV
    rv_op = ZeroCensoredRV.rv_op

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if observed is not None:
            model = pm.Model.get_context(error_if_none=False)
            dims = convert_dims(kwargs.get("dims")) or ()
            coords = [model.coords.get(dim) for dim in dims] if model else []
            observed = read_observed(observed, find_rule(kwargs.get("censoring", "facet")), coords)
            _check_width(
                cls.dist(*args, **_parameters(kwargs)), observed.shape[-1], "The data have"
            )
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        mu: Any,
        cov: Any = None,
        *,
        chol: Any = None,
        tau: Any = None,
        alpha: Any = 1.0,
        censoring: str = "facet",
        **kwargs: Any,
    ) -> Any:
        """The same distribution outside a model, for ``pm.draw``, ``pm.logp`` and mixtures."""
        rule = find_rule(censoring)
        params = [*read_mean_and_factor(mu, cov, chol, tau), read_alpha(alpha, rule)]
        result = super().dist(params, rule=rule, **kwargs)
        if shape := convert_shape(kwargs.get("shape")):
            rv = result[-1] if isinstance(result, tuple) else result
            _check_width(rv, shape[-1], "The shape or dims give")
        return result


def _parameters(kwargs: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in kwargs.items() if k in ("mu", "cov", "chol", "tau")}


def _check_width(rv: Any, width: Any, subject: str) -> None:
    n_parts, width = rv.type.shape[-1], known_length(width)
    if None not in (n_parts, width) and n_parts != width:
        raise ValueError(
            f"{subject} {width} parts, but mu and the covariance describe {n_parts}. They are in "
            f"Helmert coordinates, so {width} parts need a mu of length {width - 1}."
        )


@_logprob.register(ZeroCensoredRV)
def _logp(op: ZeroCensoredRV, values: Any, rng: Any, size: Any, *params: Any, **_: Any) -> Any:
    (value,) = values
    logp = zero_censored_logp(
        op.rule, value if isinstance(value, Constant) else DataOnly()(value), *params
    )
    return logp.astype(pytensor.config.floatX)


@_support_point.register(ZeroCensoredRV)
def _inner_point(op: Any, rv: Any, rng: Any, size: Any, mu: Any, chol: Any, alpha: Any) -> Any:
    """The composition at the latent mean, or a point just inside the simplex if that is outside."""
    H, power = helmert_for(mu), alpha[..., None]
    w = pt.maximum(to_parts(mu, power, H) + 1 / H.shape[1], 0)
    x = pt.maximum((w / w.max(axis=-1, keepdims=True)) ** (1 / power), 1e-12)
    return pt.broadcast_to(x / x.sum(axis=-1, keepdims=True), rv.shape)


@_default_transform.register(ZeroCensoredRV)
def _no_transform(op: Any, rv: Any) -> NotSampled:
    return NotSampled()
