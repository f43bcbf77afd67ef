"""Ratios of averages: their intervals, and which parts change against a reference."""

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_zerocens.answers.averaging import Averaged, too_small
from pymc_zerocens.answers.tables import interval

# A ratio has no upper end if its reference is not resolved, and is this many times the smaller.
_FAR_SMALLER = 10
# The logarithm that stands for that of an infinite ratio, so that draws can be sorted and averaged.
_ENDLESS = 200.0
# The two quantiles. Where a part vanishes on one side, its ratio has no bound on that side, which
# is no doubt about its sign. So the tail's sd is taken as at most that of a tenfold change.
_TAIL, _WIDEST = (0.025, 0.2), np.log(10)


def log_ratios(averaged: Averaged) -> tuple[np.ndarray, np.ndarray]:
    """Of each setting to the first, with NaN where there is none; and which are lower bounds.

    Where the reference is too near zero to resolve and the other mean is not,
    the largest value that the reference could have takes its place.
    """
    means = averaged.means
    reference, others, floor = means[:, :, :1], means[:, :, 1:], too_small(means.shape[-1])
    bottom, top = reference.mean(axis=0), others.mean(axis=0)
    is_bound = (bottom < floor) & (top > np.maximum(floor, _FAR_SMALLER * bottom))
    tiny = np.exp(-_ENDLESS)
    logs = np.log((others + tiny) / np.maximum(reference + tiny, floor * is_bound))
    # A part that is always zero has no ratio. Nor has a chance that is never worth resolving.
    is_empty = np.maximum(bottom, top) <= floor * [[0], [1]]
    return np.where(is_empty, np.nan, averaged.narrowed(logs)), is_bound


def smoothed_log_ratios(means: np.ndarray) -> np.ndarray:
    """Finite ones, in which to judge the numerical error."""
    logs = np.log(means + too_small(means.shape[-1]) / _FAR_SMALLER)
    return np.asarray(logs[:, :, 1:] - logs[:, :, :1])


def summarise_ratios(
    logs: np.ndarray, is_bound: np.ndarray, prob: float, by_median: bool = False
) -> np.ndarray:
    """The estimates and the intervals' ends, on the first axis.

    The estimate is the posterior mean, unless a long tail takes that out of the central 90%.
    """
    ratios = np.exp(logs)
    mean, (median, high) = ratios.mean(axis=0), np.quantile(ratios, [0.5, 0.95], axis=0)
    lower, upper = interval(ratios, prob)
    estimate = np.where(by_median | is_bound | (mean > high), median, mean)
    found = np.array([estimate, lower, np.where(is_bound, np.inf, upper)])
    return np.select(
        [found > np.exp(_ENDLESS / 2), found < np.exp(-_ENDLESS / 2)], [np.inf, 0], found
    )


def q_values(logs: np.ndarray, is_tested: np.ndarray) -> np.ndarray:
    """For the parts on the last axis, the least false discovery rate at which each is selected.

    Twice the posterior's smaller tail about no change serves as a p-value, which Benjamini and
    Hochberg's step-up rule (1995) adjusts. A tail that few draws reach is extended as a normal one,
    through two of its quantiles. The parts that are not tested get 1, or NaN if they have no ratio.
    """
    from scipy.stats import false_discovery_control  # a slow import

    median = np.median(logs, axis=0)
    distances = logs * np.where(median < 0, -1, 1)
    outer, inner = np.quantile(distances, _TAIL, axis=0)
    sd = np.clip((inner - outer) / np.ptp(ndtri(_TAIL)), 1e-12, _WIDEST)
    extended = np.minimum(ndtr(ndtri(_TAIL[0]) - outer / sd), _TAIL[1])
    p = np.minimum(2 * np.maximum(extended, np.mean(distances <= 0, axis=0)), 1)
    q = np.where(np.isnan(median), np.nan, 1.0)
    for family in np.ndindex(p.shape[:-1]):
        if (tested := is_tested & ~np.isnan(median[family])).any():
            q[family][tested] = false_discovery_control(p[family][tested])
    return q
