"""Effective weights: sampling weights, rescaled to the information that the rows really hold.

A likelihood counts a row of weight 10 as ten equal rows. Over a set of rows it then claims the
information ``Σ w``, while its score has the variance ``Σ w²``. A group of heavy rows looks more
distinct than it is, which inflates a pooled term's scale, and one of light rows is lost in its
prior. The two agree if the weights sum to Kish's effective size, ``(Σ w)² / Σ w²``.
"""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data
from pymc_zerocens.model.specification import Specification

# Nested terms settle in two rounds. Crossed ones come within a few percent in these.
_ROUNDS = 20
# A subgroup is light if its draws would be over twice too wide. One of fewer rows is left alone.
_LIGHT, _FEWEST_ROWS = 0.25, 10


def effective_weights(spec: Specification) -> np.ndarray | None:
    """Weights ``v`` with ``Σ z² v² = Σ z² v`` for the column ``z`` of each level of a pooled term.

    The same holds for the whole table, and for each light subgroup. They are found by scaling each
    set in turn, so that rows which share all their sets keep the ratios of their weights. What is
    taken out, the weight of a set as a whole, is put back by sampling/survey/sandwich.py.
    """
    data, weights = spec.data, spec.data.weights
    if weights is None or not spec.priors.effective_weights:
        return weights
    blocks = [csr_array(np.ones((len(weights), 1))), *_light_subgroups(data, weights)]
    blocks += [
        z.power(2) for own in spec.predictors.values() for z in own.design(data.designs).pooled
    ]
    counts = 1 if data.multiplicity is None else data.multiplicity
    for block in blocks * _ROUNDS:
        excess = mean_by_column(block, weights / counts, weights)
        weights = weights / mean_by_column(block.T, excess, np.ones(len(excess)))
    return weights


def mean_by_column(block: csr_array, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the rows' ``values``, weighted by ``weights`` times a column. If empty, 1."""
    total = block.T @ weights
    return np.divide(block.T @ (weights * values), total, out=np.ones(len(total)), where=total > 0)


def _light_subgroups(data: Data, weights: np.ndarray) -> list[csr_array]:
    """Indicators, among the levels of each discrete predictor and the cells of each pair."""
    discrete = [name for name in data.columns if data.table[name].nunique() <= MOST_CHECK_LEVELS]
    codes, found = [pd.factorize(data.table[name])[0] for name in discrete], []
    own = data.unit_weights
    for first, second in combinations_with_replacement(codes, 2):
        cell = first * MOST_CHECK_LEVELS + second
        block = csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)))
        excess = mean_by_column(block, own, weights) / np.average(own, weights=weights)
        if (light := (excess < _LIGHT) & (np.bincount(cell) >= _FEWEST_ROWS)).any():
            found.append(block[:, light])
    return found
