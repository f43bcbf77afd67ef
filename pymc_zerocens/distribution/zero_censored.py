"""The PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_dims, convert_shape
from pytensor.tensor import TensorLike

from pymc_zerocens.censoring.factors import NO_STUDENT_TAILS
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.censoring.variants import OPTIONS, Variant
from pymc_zerocens.distribution.observed import (
    check_counts,
    check_possible,
    check_shares,
    read_observed,
)
from pymc_zerocens.distribution.parameters import (
    as_tensor,
    known_length,
    known_value,
    read_alpha,
    read_covariance,
    read_option,
    read_totals,
)
from pymc_zerocens.distribution.stacks import Tensor
from pymc_zerocens.distribution.variable import (
    ZeroCensoredAmountsRV,
    ZeroCensoredMultinomialRV,
    ZeroCensoredRV,
    ZeroCensoredStudentRV,
)
from pymc_zerocens.tables.validation import Labels

_PARAMETERS = "n", "mu", "cov", "scale", "chol", "tau", "loadings", "sd", *OPTIONS


class _ZeroCensored(Distribution):
    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if observed is not None:
            model = pm.Model.get_context(error_if_none=False)
            dims = convert_dims(kwargs.get("dims")) or ()
            coords = [model.coords.get(dim) for dim in dims] if model else []
            observed, values, labels = read_observed(observed, coords)
            if values is not None:
                cls._check_data(values, labels, args, kwargs)
            parameters = {k: v for k, v in kwargs.items() if k in _PARAMETERS}
            _check_width(cls.dist(*args, **parameters), observed.shape[-1], "The data have")
            if values is not None:
                check_possible(values, kwargs.get("psi"), labels)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @staticmethod
    def _check_data(values: np.ndarray, labels: Labels, args: tuple, kwargs: dict) -> None:
        check_shares(values, find_rule(kwargs.get("censoring", "facet")), labels)

    @classmethod
    def _dist(
        cls, mu: TensorLike, matrices: dict[str, TensorLike], options: dict[str, TensorLike],
        alpha: TensorLike, censoring: str, kwargs: dict[str, Any], **recording: Tensor,
    ) -> Tensor:  # fmt: skip
        rule, used = find_rule(censoring), [k for k in OPTIONS if options.get(k) is not None]
        mu, root, rank = read_covariance(mu, matrices)
        rule.check_options(**dict.fromkeys(used, True), loadings=rank > 0, counts="n" in recording)
        if rank and "nu" in used:
            raise ValueError(NO_STUDENT_TAILS)
        parameters = [mu, root, read_alpha(alpha, rule)]
        parameters += [read_option(name, options[name], mu) for name in used]
        variant = Variant(rule, tuple(used), rank, tuple(recording))
        result = super().dist([*parameters, *recording.values()], variant=variant, **kwargs)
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


class ZeroCensoredMultinomial(_ZeroCensored):
    r"""Counts from a composition that is itself zero-censored, and is integrated out.

    .. math::

        x \sim \operatorname{ZeroCensoredMvNormal}(\mu, \Sigma, \alpha), \qquad
        y \sim \operatorname{Multinomial}(n, x)

    So a count of 0 is a true zero or bad luck. The support is ``D`` whole numbers that sum to
    ``n``, and a row of total 0 has a ``logp`` of 0. Otherwise ``logp`` is an approximation.

    Parameters
    ----------
    n : int or tensor_like of shape (...)
        Each row's total count.
    mu, cov, chol, tau, loadings, sd, psi, spread, alpha, censoring
        As in `ZeroCensoredMvNormal`. ``censoring`` must be ``"facet"``. The gradient for a random
        ``alpha`` is a central difference, which triples the cost.
    nu : float or tensor_like of shape (...), optional
        Degrees of freedom, for the tails of `ZeroCensoredMvStudentT`. ``cov`` is then the scale
        matrix. It cannot be combined with ``loadings``.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> y = np.array([[2, 0, 8], [30, 31, 44], [5, 1, 0]])
    >>> with pm.Model():
    ...     mu = pm.Normal("mu", shape=2)
    ...     counts = ZeroCensoredMultinomial("counts", y.sum(axis=1), mu, np.eye(2), observed=y)
    """

    rv_type = ZeroCensoredMultinomialRV
    rv_op = ZeroCensoredMultinomialRV.rv_op

    @staticmethod
    def _check_data(values: np.ndarray, labels: Labels, args: tuple, kwargs: dict) -> None:
        check_counts(values, known_value(read_totals(args[0] if args else kwargs.get("n"))), labels)

    @classmethod
    def dist(
        cls, n: TensorLike, mu: TensorLike, cov: TensorLike = None, *, chol: TensorLike = None,
        tau: TensorLike = None, loadings: TensorLike = None, sd: TensorLike = None,
        psi: TensorLike = None, spread: TensorLike = None, nu: TensorLike = None,
        alpha: TensorLike = 1.0, censoring: str = "facet", **kwargs: Any,
    ) -> Tensor:  # fmt: skip
        """The same distribution outside a model, for ``pm.draw``, ``pm.logp`` and mixtures."""
        matrices = {"cov": cov, "chol": chol, "tau": tau, "loadings": loadings, "sd": sd}
        options = {"psi": psi, "spread": spread, "nu": nu}
        return cls._dist(mu, matrices, options, alpha, censoring, kwargs, n=read_totals(n))


class _Recorded(_ZeroCensored):
    """For the regression, whose reader has checked the cells. ``recording`` is as in `Variant`."""

    def __new__(cls, name: str, **kwargs: Any) -> Tensor:
        return Distribution.__new__(cls, name, **kwargs)

    @classmethod
    def dist(
        cls, mu: TensorLike, *, recording: dict[str, np.ndarray], alpha: float, censoring: str,
        **kwargs: Any,
    ) -> Tensor:  # fmt: skip
        matrices = {name: kwargs.pop(name, None) for name in ("chol", "loadings", "sd")}
        options = {name: kwargs.pop(name, None) for name in OPTIONS}
        tensors = {name: as_tensor(x, name) for name, x in recording.items()}
        return cls._dist(mu, matrices, options, alpha, censoring, kwargs, **tensors)


class RecordedCounts(_Recorded):
    """Counts that may have blanks. A blank is 0, and ``n`` is the total of the other parts."""

    rv_type = ZeroCensoredMultinomialRV
    rv_op = ZeroCensoredMultinomialRV.rv_op


class RecordedAmounts(_Recorded):
    """Amounts that are 0 under their ``limits``. A blank's limit is infinite."""

    rv_type = ZeroCensoredAmountsRV
    rv_op = ZeroCensoredAmountsRV.rv_op


def _check_width(rv: Tensor, width: TensorLike, subject: str) -> None:
    n_parts, width = rv.type.shape[-1], known_length(width)
    if None not in (n_parts, width) and n_parts != width:
        raise ValueError(
            f"{subject} {width} parts, but mu and the covariance describe {n_parts}. They are in "
            f"Helmert coordinates, so {width} parts need a mu of length {width - 1}."
        )
