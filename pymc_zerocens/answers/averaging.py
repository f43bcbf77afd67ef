"""The mean share and chance of zero over the fitted rows, with one predictor changed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.layout import distinct_rows
from pymc_zerocens.tables.validation import check_size

# An average rests on about this many points, or on fewer in a wide table.
_POINTS, _MOST_CELLS = 2**13, 2**18
# Many small levels share at most this many sets of such points.
_MOST_SETS = 8


def level_means(data: Data, by: pd.Series | None) -> Any:
    """The sparse matrix (level, row) that takes weighted means."""
    n = len(data.shares)
    level = np.zeros(n, int) if by is None else by.cat.codes.to_numpy(dtype=int)
    weights = np.ones(n) if data.weights is None else data.weights
    share = weights / np.bincount(level, weights)[level]
    return scipy.sparse.csr_array((share, (level, np.arange(n))))


def averages(
    posterior: Posterior,
    name: str,
    settings: Sequence[Any],
    means: Any,
    progressbar: bool,
    most_points: int = _POINTS,
) -> np.ndarray:
    """Shape (draw, level, setting, 2, part). A setting is one value, or one for each fitted row."""
    data = posterior.spec.data
    shape = len(posterior), means.shape[0], len(settings), 2, len(data.parts)
    check_size(np.prod(shape, dtype=object), "Thin with draws=, or ask for fewer levels.")
    used = np.unique(means.indices)
    own = data.table.iloc[used]
    values = [x if np.ndim(x) == 0 else np.asarray(x)[used] for x in settings]
    tables = [own.copy() for _ in values]
    for table, value in zip(tables, values):
        table[name] = value  # assign() takes no column called "self"
    tables = [data.read_new(table) for table in tables]
    designs = _designs(posterior, name, tables, own)
    warn_outside(data, *tables)

    # Rows that the model cannot tell apart under any setting are computed once.
    first, where = distinct_rows(np.column_stack([distinct_rows(d.keys())[1] for d in designs]))
    designs = [design.take(first) for design in designs]
    means = means[:, used] @ scipy.sparse.eye_array(len(first), format="csr")[where]
    n_points = floor_to_power_of_two(_MOST_CELLS / len(data.parts), 512, most_points)
    wanted = n_points * min(means.power(2).sum(axis=1).max() * 1.001, _MOST_SETS / len(first))
    per_row = floor_to_power_of_two(wanted, FEWEST_POINTS, n_points)
    means = means.toarray() if means.shape[0] <= 8 else means

    result = np.empty(shape)
    for i, one in enumerate(posterior.walk("Effects", progressbar)):
        # Every setting meets the same points, so that most of their error cancels in a contrast.
        for j, design in enumerate(designs):
            latent = one.latent(design, np.random.default_rng([i, j]))
            for k, by_row in enumerate(latent.rough_average(per_row, n_points, i)[:2]):
                result[i, :, j, k] = means @ by_row
    return result


def _designs(
    posterior: Posterior, name: str, tables: list[pd.DataFrame], own: pd.DataFrame
) -> list[Designs]:
    """Rows keep their own groups, but for a grouping by ``name`` alone, which is its effect."""
    data, predictors = posterior.spec.data, posterior.spec.names.predictors
    kept = [data.designs_of(table, own) for table in tables]
    follows = {
        role: [term.term.factor.strip("`") == name for term in names.pooled]
        for role, names in predictors.items()
    }
    if any(map(any, follows.values())):
        return [_mix(designs, data.designs_of(t), follows) for designs, t in zip(kept, tables)]
    if name in data.levelled and all(np.array_equal(d.keys(), kept[0].keys()) for d in kept):
        # It only forms groups together with other columns, so that is all it can change.
        return [data.designs_of(table) for table in tables]
    return kept


def _mix(kept: Designs, moved: Designs, follows: dict[str, list[bool]]) -> Designs:
    changed = {}
    for role, flags in follows.items():
        old, new = getattr(kept, role), getattr(moved, role)
        blocks = (b if flag else a for a, b, flag in zip(old.pooled, new.pooled, flags))
        changed[role] = replace(old, pooled=tuple(blocks))
    return replace(kept, **changed)
