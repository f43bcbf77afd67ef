"""The numbers that define a fit's priors. They are all that a stored fit needs of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_zerocens.model.values import Array
from pymc_zerocens.prior_scales import LEAST_CLASS_SCALE


class LinearPrior(NamedTuple):
    """The prior of a linear predictor, with one column a part. The spread has a single column.

    The rows of ``mixing @ coef`` are independent, with ``coef_mean`` and ``coef_scale``. Outside
    the mean, each column has a ``mixing`` of its own. ``group_scale`` has the half-normal's scales,
    with a row for each pooled term.
    """

    mixing: np.ndarray
    coef_mean: np.ndarray
    coef_scale: np.ndarray
    group_scale: np.ndarray


class WishartPrior(NamedTuple):
    """An inverse-Wishart, with the scale ``root @ root.T`` in Helmert coordinates."""

    root: np.ndarray
    df: np.ndarray


class FactorPrior(NamedTuple):
    """Each part's own sd is log-normal about ``own_median``, in latent shares.

    Its loadings are normal, with that sd times ``loading_scale``, which has an entry a factor.
    """

    own_median: np.ndarray
    own_log_sd: np.ndarray
    loading_scale: np.ndarray


class TailPrior(NamedTuple):
    """A gamma distribution."""

    nu_shape: np.ndarray
    nu_mean: np.ndarray


ClassScales = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class FlooredScales:
    """``sₖ² ∝ vₖ + least² mean(v)``, with ``v = exp(2 offsets)`` and a geometric mean of 1.

    That mean is over the rows, so the covariance is a typical row's, whatever an empty class does.
    The floor keeps a class from collapsing on equal rows, where the likelihood has no maximum. It
    must not depend on the sizes, which would then move to lower it.
    """

    least: float = LEAST_CLASS_SCALE

    def __call__(self, offsets: Array, sizes: Array) -> Array:
        variances = np.exp(2 * offsets)
        logs = np.log(variances + variances.sum() * (self.least**2 / offsets.size)) / 2
        return np.exp(logs - sizes @ logs)


@dataclass(frozen=True)
class Priors:
    """``linear`` is keyed by role. So is ``classes``, the sds of the classes' offsets by part.

    ``weighting_rounds`` take sampling weights to the effective ones of model/weighting.py. Nested
    terms settle in two, and crossed ones come within a few percent in 20.
    ``timescales`` has the shortest and the longest of each path, under its role and its name.
    ``class_scales`` gives those from the classes' offsets and sizes.
    ``cluster_correlation`` gives pooled terms their design effects in model/weighting.py.
    """

    linear: dict[str, LinearPrior]
    residual: WishartPrior | FactorPrior
    tails: TailPrior | None = None
    classes: dict[str, np.ndarray] | None = None
    weighting_rounds: int = 20
    timescales: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    class_scales: ClassScales = field(default_factory=FlooredScales)
    cluster_correlation: float = 0.0
