"""The numbers that define a fit's priors. They are all that a stored fit needs of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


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


@dataclass(frozen=True)
class Priors:
    """``linear`` is keyed by role. So is ``classes``, the sds of the classes' offsets by part.

    ``effective_weights`` says what sampling weights the priors meet: those of model/weighting.py,
    or, in fits stored before there were any, weights with a mean of 1.
    ``timescales`` has the shortest and the longest of each path, under its role and its name.
    ``least_class_scale`` is the floor in `Classes.scales`. Fits stored before it have None.
    ``cluster_correlation`` gives pooled terms their design effects in model/weighting.py.
    """

    linear: dict[str, LinearPrior]
    residual: WishartPrior | FactorPrior
    tails: TailPrior | None = None
    classes: dict[str, np.ndarray] | None = None
    effective_weights: bool = False
    timescales: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    least_class_scale: float | None = None
    cluster_correlation: float = 0.0
