"""Effective weights: sampling weights, rescaled to the information that the rows really hold.

A likelihood counts a row of weight 10 as ten equal rows. Over a set of rows it then claims the
information ``Σ w``, while its score has the variance ``Σ w²``. A group of heavy rows looks more
distinct than it is, which inflates a pooled term's scale, and one of light rows is lost in its
prior. The two agree if the weights sum to Kish's effective size, ``(Σ w)² / Σ w²``.

A cluster's rows also tell less than as many independent ones. A smooth, a path or a group term
that believed otherwise would fit the clusters' noise, so the weights are divided by its design
effect.
"""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data
from pymc_zerocens.formula.design import PooledTerm
from pymc_zerocens.model.specification import Specification

# A subgroup is light if its draws would be over twice too wide. One of fewer rows is left alone.
_LIGHT, _FEWEST_ROWS = 0.25, 10
# Columns that vary freely in clusters come below this by chance, and need no design effect.
_FEWEST_TOGETHER = 1.5


def effective_weights(spec: Specification) -> np.ndarray | None:
    """Weights ``v`` with ``Σ z² v² = Σ z² v`` for the column ``z`` of each level of a pooled term.

    The same holds for the whole table, and for each light subgroup. They are found by scaling each
    set in turn, so that rows which share all their sets keep the ratios of their weights. What is
    taken out, the weight of a set as a whole, is put back by sampling/survey/sandwich.py.
    """
    data, weights = spec.data, spec.data.weights
    design_effect = max(design_effects(data, spec.priors.cluster_correlation).values(), default=1)
    if weights is None:
        return None if design_effect == 1 else data.row_weights / design_effect
    blocks = [csr_array(np.ones((len(weights), 1))), *_light_subgroups(data, weights)]
    blocks += [z.power(2) for x in spec.predictors.values() for z in x.design(data.designs).pooled]
    counts = 1 if data.multiplicity is None else data.multiplicity
    weights = weights * np.mean(counts)
    for block in blocks * spec.priors.weighting_rounds:
        excess = mean_by_column(block, weights / counts, weights)
        weights = weights / mean_by_column(block.T, excess, np.ones(len(excess)))
    return weights / design_effect


def design_effects(data: Data, correlation: float) -> dict[tuple[str, str], float]:
    """Kish's ``1 + (m − 1) ρ`` for each term of `cluster_sizes`, given the clusters' ρ."""
    sizes = cluster_sizes(data) if correlation else {}
    return {key: 1 + (size - 1) * correlation for key, size in sizes.items()}


def cluster_sizes(data: Data) -> dict[tuple[str, str], float]:
    """By role and name, the pooled terms that meet a cluster's rows together, and how many.

    That is ``Σ_c (Σᵢ wᵢzᵢ)² / Σᵢ (wᵢzᵢ)²`` for the term's centred columns ``z``: a cluster's size
    if they are constant in it, and about 1 if they vary freely. A model with effects inside the
    clusters has none. Those take up the clusters' noise, and smaller weights would hide them.
    """
    if not data.survey or data.survey.clusters is None:
        return {}
    weights, found = data.row_weights, {}
    members = csr_array((weights, (data.survey.clusters, np.arange(data.n_rows))))
    totals = members.sum(axis=1)
    for role, design in data.designs.by_role.items():
        for term, block in zip(data.formulas[role].pooled_terms, design.pooled):
            if _is_nested(term, members @ abs(block)):
                return {}
            mean, sums = weights @ block / weights.sum(), members @ block
            between = sums.power(2).sum() - 2 * totals @ sums @ mean + totals @ totals * mean @ mean
            squares = weights**2
            apart = (
                np.sum(squares @ block.power(2))
                - 2 * squares @ block @ mean
                + squares.sum() * mean @ mean
            )
            if between > _FEWEST_TOGETHER * apart:
                found[role, term.name] = float(between / apart)
    return found


def _is_nested(term: PooledTerm, cells: csr_array) -> bool:
    """Whether each group, or each unit of a path, lies in one of the rows of ``cells``."""
    if term.times:
        cells = cells @ eye_array(term.times.unit.max() + 1, format="csr")[term.times.unit]
    return bool((cells > 0).sum(axis=0).max() <= 1)


def mean_by_column(block: csr_array, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the rows' ``values``, weighted by ``weights`` times a column. If empty, 1."""
    total = block.T @ weights
    return np.divide(block.T @ (weights * values), total, out=np.ones(len(total)), where=total > 0)


def _light_subgroups(data: Data, weights: np.ndarray) -> list[csr_array]:
    """Indicators, among the levels of each discrete predictor and the cells of each pair."""
    discrete = [name for name in data.columns if data.table[name].nunique() <= MOST_CHECK_LEVELS]
    codes, found = [pd.factorize(data.table[name])[0] for name in discrete], []
    unit = data.unit_weights
    for first, second in combinations_with_replacement(codes, 2):
        cell = first * MOST_CHECK_LEVELS + second
        block = csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)))
        excess = mean_by_column(block, unit, weights) / np.average(unit, weights=weights)
        if (light := (excess < _LIGHT) & (np.bincount(cell) >= _FEWEST_ROWS)).any():
            found.append(block[:, light])
    return found
