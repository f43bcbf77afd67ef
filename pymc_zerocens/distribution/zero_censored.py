"""The PyMC distributions."""

from typing import Any

import pymc as pm
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_dims, convert_shape
from pytensor.tensor import TensorLike

from pymc_zerocens.censoring.factors import NO_STUDENT_TAILS
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.censoring.variants import OPTIONS, Variant
from pymc_zerocens.distribution.observed import check_possible, read_observed
from pymc_zerocens.distribution.parameters import (
    known_length,
    read_alpha,
    read_covariance,
    read_option,
)
from pymc_zerocens.distribution.stacks import Tensor
from pymc_zerocens.distribution.variable import ZeroCensoredRV, ZeroCensoredStudentRV

_PARAMETERS = "mu", "cov", "scale", "chol", "tau", "loadings", "sd", *OPTIONS


class _ZeroCensored(Distribution):
    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None:
            model = pm.Model.get_context(error_if_none=False)
            dims = convert_dims(kwargs.get("dims")) or ()
            coords = [model.coords.get(dim) for dim in dims] if model else []
            rule = find_rule(kwargs.get("censoring", "facet"))
            observed, values, labels = read_observed(observed, rule, coords)
            parameters = {k: v for k, v in kwargs.items() if k in _PARAMETERS}
            _check_width(cls.dist(*args, **parameters), observed.shape[-1], "The data have")
            check_possible(values, kwargs.get("psi"), labels)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def _dist(
        cls, mu: TensorLike, matrices: dict[str, TensorLike], options: dict[str, TensorLike],
        alpha: TensorLike, censoring: str, kwargs: dict[str, Any],
    ) -> Tensor:  # fmt: skip
        rule, used = find_rule(censoring), [k for k in OPTIONS if options.get(k) is not None]
        mu, root, rank = read_covariance(mu, matrices)
        rule.check_options(**dict.fromkeys(used, True), loadings=rank > 0)
        parameters = [mu, root, read_alpha(alpha, rule)]
        parameters += [read_option(name, options[name], mu) for name in used]
        result = super().dist(parameters, variant=Variant(rule, tuple(used), rank), **kwargs)
        if shape := convert_shape(kwargs.get("shape")):
            rv = result[-1] if isinstance(result, tuple) else result
            _check_width(rv, shape[-1], "The shape or dims give")
        return result


class ZeroCensoredMvNormal(_ZeroCensored):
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
    loadings, sd : tensor_like of shapes (..., D, r) and (..., D)
        In their place, a covariance of factors over the parts, ``H (W Wᵀ + diag(sd²)) Hᵀ``. Its
        cost grows only in proportion to ``D``. Two or more zeros in a row are then approximate.
    psi : tensor_like of shape (..., D), optional
        The chance that each part is present, given that some part is. 0 rules a part out.
    spread : tensor_like of shape (...), optional
        A factor for each row's latent standard deviations.
    alpha : float or tensor_like, default 1
        The power, in (0, 1]. It may be a random variable.
    censoring : {"facet", "ray", "paper"}, default "facet"
        How a point outside the simplex is moved onto it. Only ``"facet"`` takes ``psi``, ``spread``
        and ``loadings``.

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

    @classmethod
    def dist(
        cls, mu: TensorLike, cov: TensorLike = None, *, chol: TensorLike = None,
        tau: TensorLike = None, loadings: TensorLike = None, sd: TensorLike = None,
        psi: TensorLike = None, spread: TensorLike = None, alpha: TensorLike = 1.0,
        censoring: str = "facet", **kwargs: Any,
    ) -> Tensor:  # fmt: skip
        """The same distribution outside a model, for ``pm.draw``, ``pm.logp`` and mixtures."""
        matrices = {"cov": cov, "chol": chol, "tau": tau, "loadings": loadings, "sd": sd}
        return cls._dist(mu, matrices, {"psi": psi, "spread": spread}, alpha, censoring, kwargs)


class ZeroCensoredMvStudentT(_ZeroCensored):
    r"""A multivariate Student distribution, censored at the boundary of the simplex.

    .. math::

        Y = \mu + \varepsilon / \sqrt\lambda, \qquad \varepsilon \sim \mathcal N(0, \Sigma), \qquad
        \lambda \sim \operatorname{Gamma}(\nu / 2, \nu / 2)

    The support, and the way from ``Y`` to a composition, are those of `ZeroCensoredMvNormal` under
    ``"facet"``. With two or more zeros in a row, ``logp`` is a smooth approximation.

    Parameters
    ----------
    nu : float or tensor_like of shape (...)
        The degrees of freedom. Large values approach the normal.
    mu : tensor_like of shape (..., D - 1)
        The latent centre, in Helmert coordinates.
    scale, chol, tau : tensor_like of shape (..., D - 1, D - 1)
        Exactly one of ``Σ``, its lower Cholesky factor and its inverse.
    psi, spread, alpha
        As in `ZeroCensoredMvNormal`.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> x = [[0.2, 0.0, 0.8], [0.3, 0.3, 0.4], [0.5, 0.1, 0.4]]
    >>> with pm.Model():
    ...     nu, mu = pm.Gamma("nu", 2, 0.1), pm.Normal("mu", shape=2)
    ...     shares = ZeroCensoredMvStudentT("shares", nu, mu, scale=np.eye(2), observed=x)
    """

    rv_type = ZeroCensoredStudentRV
    rv_op = ZeroCensoredStudentRV.rv_op

    @classmethod
    def dist(
        cls, nu: TensorLike, mu: TensorLike, scale: TensorLike = None, *, chol: TensorLike = None,
        tau: TensorLike = None, psi: TensorLike = None, spread: TensorLike = None,
        alpha: TensorLike = 1.0, censoring: str = "facet", **kwargs: Any,
    ) -> Tensor:  # fmt: skip
        """The same distribution outside a model, for ``pm.draw``, ``pm.logp`` and mixtures."""
        if "loadings" in kwargs:
            raise ValueError(NO_STUDENT_TAILS)
        if "cov" in kwargs:
            raise ValueError("A Student distribution's matrix is not its covariance. Write scale=.")
        if nu is None:
            raise ValueError("nu is None. Give the degrees of freedom.")
        matrices = {"scale": scale, "chol": chol, "tau": tau}
        options = {"psi": psi, "spread": spread, "nu": nu}
        return cls._dist(mu, matrices, options, alpha, censoring, kwargs)


def _check_width(rv: Tensor, width: TensorLike, subject: str) -> None:
    n_parts, width = rv.type.shape[-1], known_length(width)
    if None not in (n_parts, width) and n_parts != width:
        raise ValueError(
            f"{subject} {width} parts, but mu and the covariance describe {n_parts}. They are in "
            f"Helmert coordinates, so {width} parts need a mu of length {width - 1}."
        )
