"""How alike a cluster's rows are, beyond what the formulas explain.

A map or a path could explain the same likeness. So it is read from a working model, which has
those terms and an effect for each cluster besides. model/weighting.py uses it.
"""

from dataclasses import replace

import numpy as np

from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.model.weighting import cluster_sizes
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.sampling.laplace.mode import find_mode
from pymc_zerocens.tables.predictors import as_labels

_COLUMN = "__cluster__"


def with_cluster_effects(data: Data) -> Data | None:
    """The working model's data, without classes, or None if no term needs it."""
    if not (roles := {role for role, _ in cluster_sizes(data)}):
        return None
    assert data.survey
    table = data.table.assign(**{_COLUMN: as_labels(data.survey.units).array})
    added = Layout.learn(f"(1 | {_COLUMN})", table).groupings

    def extended(layout: Layout) -> Layout:
        return replace(layout, groupings=(*layout.groupings, *added))

    hurdle, spread = data.hurdle, data.spread
    if hurdle and "hurdle" in roles:
        hurdle = replace(hurdle, layouts=tuple(map(extended, hurdle.layouts)))
    if spread and "spread" in roles:
        spread = replace(spread, layout=extended(spread.layout))
    # Clusters that differ in their classes differ in their means, so the mean serves for those.
    layout = extended(data.layout) if roles & {"mean", "membership"} else data.layout
    return replace(
        data, table=table, layout=layout, hurdle=hurdle, spread=spread,
        survey=None, classes=1, membership=None,
    )  # fmt: skip


def cluster_correlation(working: Specification, start: Sample) -> float:
    """``r / (1 + r)``, where ``r`` is the effects' variance times one row's information.

    Each direction over the parts has its own ``r``. They are averaged with themselves as weights,
    since too small a design effect does more harm than too large a one.
    """
    likelihood = Likelihood.of(working)
    values = find_mode(likelihood, start).values
    curvature, weights, ratios = Curvature(likelihood, [values]), likelihood.weights, [0.0]
    for term in (term for term in working.terms if term.pooled.factor == _COLUMN):
        scores = np.asarray(term.restricted(curvature.score(term.role)) @ term.root(values).T)
        each = np.linalg.eigvalsh(scores.T / weights @ scores) / weights.sum()
        ratios.append(each @ each / (each.sum() + 1e-300))
    return max(ratios) / (1 + max(ratios))
