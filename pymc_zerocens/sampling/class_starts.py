"""Partitions of the rows from which the search for classes starts."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans, kmeans2, vq
from scipy.spatial import KDTree

from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.defaults import constant_of
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.simplex import centre_parts

# The weights of a row's features in each partition. They are set by judgement, to differ widely.
_PARTITIONS: tuple[dict[str, float], ...] = (
    {"scores": 0.3, "zeros": 1},
    {"scores": 1, "zeros": 1},
    {"scores": 1, "zeros": 1, "count": 1},
    {"scores": 1, "zeros": 1, "size": 1},
    {"residuals": 1},
    {"residuals": 1, "size": 0.5},
    {"residuals": 1, "zeros": 1},
    {"places": 1},
)
# One run of k-means can split one plain cluster and merge two others. A run takes milliseconds.
_K_MEANS_RUNS = 5
# A tight class starts as this share of the rows, or so many, with this log of its scale.
_CLUMP_SHARE, _CLUMP_ROWS, _CLUMP_LOG_SCALE = 0.02, 5, -1.5


def starts(likelihood: Likelihood, plain: Sample, rng: np.random.Generator) -> Iterator[Sample]:
    """From k-means of the rows' zeros, and of their scores or residuals under the formulas.

    A row's expected latent residual is Σ times its score. Scores alone would not do, since Σ⁻¹
    shrinks the very directions in which classes' means differ. Nor would residuals, where a
    predictor mostly decides the class: a row's place is its residual with the common terms.
    k-means overlooks a small, tight class, so the last start has the tightest clump as one.

    A class's offsets take one damped step of Fisher scoring towards its rows, which suits rare
    parts. Where residuals or places made the partition, the mean is fitted by least squares.
    """
    spec, classes, weights = likelihood.spec, likelihood.spec.mixture, likelihood.weights
    assert classes is not None
    curvature, zeros = Curvature(likelihood, [plain]), 1.0 * likelihood.points.is_zero
    scores = {x.role: curvature.score(x.role) / weights[:, None] for x in classes.shifted}
    cov, score, X = spec.covariance.residual(plain), scores["mean"], likelihood.designs.mean.matrix
    residuals = np.asarray(centre_parts(score @ cov.root.T @ cov.root + score * cov.specific**2))
    places = residuals + (X - np.average(X, 0, weights)) @ plain["coef"]
    features = {
        "residuals": np.arcsinh(residuals / cov.sd()),
        "places": np.arcsinh(places / cov.sd()),
        "scores": np.arcsinh(score * cov.sd()),
    }
    features["size"] = np.log(np.sum(features["scores"] ** 2, axis=1, keepdims=True) + 1e-9)
    features |= {"zeros": zeros, "count": zeros.sum(axis=1, keepdims=True)}
    features = {name: x / np.sqrt(x.var(axis=0).sum() + 1e-12) for name, x in features.items()}

    def start(labels: np.ndarray, by_least_squares: bool) -> Sample:
        members = np.eye(len(classes))[labels].T * weights
        counts, values = members.sum(axis=1, keepdims=True) + 1, dict(plain)
        for role, score in scores.items():
            information = counts * np.average(score**2, 0, weights) + members @ score**2
            prior = classes.prior_scales[role] ** -2.0
            values[OFFSETS[role]] = members @ score / (information + prior)
        if by_least_squares:  # each offset has one more row, of 0, so that the fit is unique
            design = np.c_[X, members.T / weights[:, None]]
            is_offset = np.arange(design.shape[1]) >= X.shape[1]
            rows = np.vstack([design * np.sqrt(weights)[:, None], np.diag(is_offset)[is_offset]])
            targets = np.vstack([residuals * np.sqrt(weights)[:, None], 0 * plain[OFFSETS["mean"]]])
            fitted = np.linalg.lstsq(rows, targets)[0]
            values |= {
                "coef": plain["coef"] + fitted[~is_offset],
                OFFSETS["mean"]: fitted[is_offset],
            }
        return with_odds(likelihood, values, counts[:, 0])

    for mix in _PARTITIONS:
        if "places" not in mix or np.ptp(X, axis=0).any():
            scaled = np.hstack([weight * features[name] for name, weight in mix.items()])
            yield start(_k_means(scaled, len(classes), rng), bool({"residuals", "places"} & {*mix}))
    labels = 1 + _k_means(features["residuals"], len(classes) - 1, rng)
    labels[_clump(features["places"], weights)] = 0
    log_scales = _CLUMP_LOG_SCALE * (np.arange(len(classes)) == 0)
    yield {**start(labels, True), OFFSETS["spread"]: log_scales}


def _clump(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rows of the smallest ball that holds a few rows' weight."""
    size = min(max(int(_CLUMP_SHARE * len(x)), _CLUMP_ROWS), len(x))
    distances, neighbours = KDTree(x).query(x, range(1, size + 1))
    last = np.minimum(
        np.sum(weights[neighbours].cumsum(axis=1) < size * weights.mean(), 1), size - 1
    )
    centre = np.lexsort([-weights, distances[np.arange(len(x)), last]])[0]
    return np.asarray(neighbours[centre, : last[centre] + 1])


def _k_means(x: np.ndarray, n_classes: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's cluster, in the tightest run. An empty one starts an empty class, harmlessly."""
    # Seeds at different rows have members, so the one step warns of no empty cluster.
    size = min(n_classes, len(np.unique(x.round(9), axis=0)))
    # They are drawn from the rows by their lengths, which no order of the rows or parts changes.
    by_length = x[np.argsort(np.sum(x**2, axis=1))]
    seeds = (kmeans2(by_length, size, 1, minit="++", rng=rng)[0] for _ in range(_K_MEANS_RUNS))
    runs = [vq(x, kmeans(x, centres)[0]) for centres in seeds]
    return np.asarray(min(runs, key=lambda run: run[1] @ run[1])[0])


def with_odds(likelihood: Likelihood, values: Sample, factors: np.ndarray) -> Sample:
    """With each class's odds times its factor."""
    odds, logs = likelihood.spec.predictors["membership"], np.log(factors)
    constant = constant_of(odds.design(likelihood.designs).matrix, odds.columns)
    return {**values, odds.coef: values[odds.coef] + np.outer(constant, logs - logs.mean())}
