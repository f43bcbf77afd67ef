"""Faults that counts of zeros do not show: parts that whole levels lack, and outlying rows."""

import math
from collections.abc import Hashable

import numpy as np

from pymc_zerocens.answers.posterior import Posterior, row_chunks
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.design.absences import MOST_PARTS, absences, sums_by_level
from pymc_zerocens.design.data import MOST_CHECK_LEVELS, Data
from pymc_zerocens.tables.predictors import as_labels, is_labels

# A level lacks a part if the model expects this many rows with it: a chance of 1 in 160,000.
_FEWEST_MISSED = 12
_MOST_NUMERIC_LEVELS = 10
_TABLES, _FEWEST_TABLES = 40, 20
# Beyond this many cells the posterior is narrow and a table is dear. So it takes fewer, and scores
# the data at every fourth of their draws.
_LONG, _LONG_TABLES, _EVERY = 2**20, 8, 4
# A replicated table has this many rows beyond the limit. So four come once in 3,000 checks, or in
# 1,400 of a long table.
_EXPECTED, _TOO_MANY = 0.25, 4
# Under normal tails, a row so many nats below every replicated one stands out by itself.
_FAR = 15.0


def empty_levels(data: Data, non_zero: np.ndarray) -> tuple[Hashable, dict[Hashable, list[str]]]:
    """The column with the most parts that some of its levels lack, and those levels by part.

    ``non_zero`` is the model's chance of each cell. A factor among the common terms mimics a rule
    with a coefficient that has no lower bound, so there the part's rate elsewhere is the measure.
    """
    non_zero = non_zero * np.minimum(data.row_weights, 1)[:, None]
    grouping = {name for term in data.layout.pooled_terms for name in term.factor.split(":")}
    best: tuple[Hashable, dict[Hashable, list[str]]] = None, {}
    sizes = data.table.nunique()
    for name in sizes.sort_values(kind="stable").index:
        column = data.table[name]
        if sizes[name] > (MOST_CHECK_LEVELS if is_labels(column) else _MOST_NUMERIC_LEVELS):
            continue
        levels = as_labels(column)
        seen, expected = (sums_by_level(data, x, levels) for x in (data.observed.is_seen, non_zero))
        empty = (seen == 0) & (expected >= _FEWEST_MISSED + math.log(max(seen.size / 100, 1)))
        found = {part: list(empty.index[empty[part]]) for part in data.parts[empty.any()]}
        is_factor = name in data.layout.columns and (is_labels(column) or sizes[name] == 2)
        if is_factor and name not in grouping and len(data.parts) <= MOST_PARTS:
            found |= absences(data, levels)
        if len(found) > len(best[1]):
            best = name, found
    return best


def outlying_rows(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """The rows whose density is lower than replicated rows' ever is, if there are too many."""
    data = posterior.spec.data
    n_tables, every = (_LONG_TABLES, _EVERY) if data.observed.cells.size > _LONG else (_TABLES, 1)
    some = posterior.thin(math.ceil(n_tables / posterior.shape[0]))
    if len(posterior) < _FEWEST_TABLES:
        return np.zeros(data.n_rows, bool)

    def log_density(latent: Latent | Mixture, points: Points) -> np.ndarray:
        # The power's Jacobian is left out: it says only that some share is small.
        return latent.logp(points) - points.offset

    typical, lowest = np.empty(data.n_rows), []
    for rows in row_chunks(*data.observed.shape):
        designs, observed = data.designs.take(rows), data.observed.take(rows)
        points = posterior.spec.points(observed)
        latents = [one.latent(designs) for one in some.walk()]
        typical[rows] = np.median([log_density(x, points) for x in latents[::every]], axis=0)
        tables = (observed.replicate(latent.draw(rng), rng) for latent in latents)
        replicated = list(map(log_density, latents, map(posterior.spec.points, tables)))
        lowest.append(np.sort(replicated, axis=None)[: len(some)].copy())
    ranked = np.sort(np.concatenate(lowest))
    outlying = typical < ranked[round(_EXPECTED * len(some)) - 1]
    if np.minimum(data.row_weights, 1) @ outlying >= _TOO_MANY:
        return outlying
    return (typical < ranked[0] - _FAR) & (posterior.spec.tails == "normal")
