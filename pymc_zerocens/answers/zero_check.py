"""The posterior predictive check of zero counts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from pymc_zerocens.compat import groups_of
from pymc_zerocens.messages import listing, nearest
from pymc_zerocens.plots.zeros import plot_zero_check
from pymc_zerocens.tables.validation import ROUNDING, check_probability

_MOST_PATTERNS = 200
_CHUNK_CELLS = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class ZeroCheck:
    """Observed zeros against those of replicated data.

    Each table has the columns ``observed``, ``expected``, ``lower`` and ``upper`` (a central
    interval of the replicates) and ``p_value`` (twice the smaller tail, so that both too many and
    too few zeros give a small value). A check within groups has the level first in each index.

    Attributes
    ----------
    by_part : DataFrame
        The number of zeros in each part.
    by_row_count : DataFrame
        The number of rows with 0, 1, 2, … zeros.
    by_pattern : DataFrame
        The number of rows in which exactly these parts are zero. It lists the 200 commonest
        patterns that are observed or expected, and sums the rest under "(other)".
    p_value : float
        The share of replicates that lie as far from the expected counts as the data do, by part
        and by row count together. A small value shows misfit. As in any posterior predictive
        check, a right model gives values nearer to 0.5 than uniform ones.
    prob : float
        The probability of the intervals.
    """

    by_part: pd.DataFrame
    by_row_count: pd.DataFrame
    by_pattern: pd.DataFrame
    p_value: float
    prob: float

    def plot(self, *, axes: Any = None) -> Any:
        """Draw the counts by part and by row on a pair of axes, and return the pair."""
        return plot_zero_check(self, axes)

    def __repr__(self) -> str:
        formats: Any = {"expected": "{:.1f}".format, "p_value": "{:.3f}".format}
        blocks = [
            f"Zero check: overall p = {self.p_value:.3g} ({self.prob:.0%} intervals; * outside)"
        ]
        for table in self.by_part, self.by_row_count, self.by_pattern.head(10):
            outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
            marked = table.assign(**{" ": np.where(outside, "*", "")})
            blocks.append(marked.to_string(formatters=formats, max_rows=60))
        if len(self.by_pattern) > 10:
            blocks[-1] += f"\n… and {len(self.by_pattern) - 10} more in by_pattern"
        return "\n\n".join(blocks)


def check_zeros(idata: Any, var_name: str | None = None, *, prob: float = 0.9) -> ZeroCheck:
    """Compare the data's zeros with those of posterior predictive draws.

    Parameters
    ----------
    idata
        Results with the groups ``observed_data`` and ``posterior_predictive``. Parts take their
        names from the variable's last dimension.
    var_name
        The observed compositions, if the model has more than one such variable.
    prob
        The probability of the intervals.
    """
    check_probability(prob, "prob")
    groups = groups_of(idata)
    if "posterior_predictive" not in groups or "observed_data" not in groups:
        raise ValueError(
            "idata needs the groups observed_data and posterior_predictive. Run "
            "pm.sample_posterior_predictive(idata, extend_inferencedata=True) in your model first."
        )
    data, draws = groups["observed_data"], groups["posterior_predictive"]
    name = _choose_variable(data, draws, var_name)
    observed = data[name]
    sample_dims = [dim for dim in ("chain", "draw", "sample") if dim in draws[name].dims]
    replicates = draws[name].transpose(*sample_dims, ...).to_numpy()
    if replicates.shape[len(sample_dims) :] != observed.shape:
        raise ValueError(
            f"The draws of {name!r} have shape {replicates.shape[len(sample_dims) :]}, but the "
            f"data have {observed.shape}. Draw the replicates for the rows that were observed."
        )
    n_parts = observed.shape[-1]
    replicates = replicates.reshape(-1, observed.size // n_parts, n_parts)
    parts = observed[observed.dims[-1]].to_index()
    return compare_zeros(observed.to_numpy().reshape(-1, n_parts), replicates, parts, prob)


def _choose_variable(data: Any, draws: Any, name: str | None) -> str:
    found = [
        str(key)
        for key, x in data.items()
        if key in draws and x.ndim and x.size and x.shape[-1] > 1 and x.min() >= 0
        and np.abs(x.to_numpy().sum(axis=-1) - 1).max() <= ROUNDING
    ]  # fmt: skip
    if not found:
        raise ValueError("No variable with posterior predictive draws holds observed compositions.")
    if name is None and len(found) > 1:
        raise ValueError(f"Several variables hold compositions: {listing(found)}. Set var_name.")
    if name is not None and name not in found:
        raise ValueError(f"{name!r} is not an observed composition. {nearest(name, found)}")
    return name or found[0]


def compare_zeros(
    observed: np.ndarray,
    replicates: Iterable[np.ndarray],
    parts: pd.Index,
    prob: float,
    by: pd.Series | None = None,
) -> ZeroCheck:
    """Check one table against replicates that arrive one at a time. ``by`` is categorical."""
    n, n_parts = observed.shape
    stream: Iterator[np.ndarray] = (x == 0 for x in replicates)
    first = [x for _, x in zip(range(1 + _CHUNK_CELLS // observed.size), stream)]
    patterns = _Patterns(observed == 0, first)
    level = np.zeros(n, int) if by is None else by.cat.codes.to_numpy(dtype=int)
    n_levels = level.max() + 1
    members = scipy.sparse.csr_array((np.ones(n, int), (level, np.arange(n))))

    def tally(cell: np.ndarray, width: int) -> np.ndarray:
        return np.bincount(level * width + cell, minlength=n_levels * width)

    counts = [
        (
            (members @ is_zero).ravel(),
            tally(is_zero @ np.ones(n_parts, int), n_parts),
            tally(patterns.index(is_zero), len(patterns.masks) + 1),
        )
        for is_zero in chain([observed == 0], first, stream)
    ]
    by_part, by_row, by_pattern = (np.array(kind) for kind in zip(*counts))

    def table(values: np.ndarray, cells: Any, name: str) -> pd.DataFrame:
        index = pd.Index(cells, name=name, tupleize_cols=False)
        if by is not None:
            index = pd.MultiIndex.from_product([by.cat.categories, index], names=[by.name, name])
        return _summarise(values, prob).set_axis(index)

    names = [", ".join(map(str, parts[mask])) or "(none)" for mask in patterns.masks]
    most_zeros = np.flatnonzero(by_row.reshape(-1, n_parts).any(axis=0)).max()
    rows = table(by_row, range(n_parts), "zeros in row")
    return ZeroCheck(
        table(by_part, parts, "part"),
        rows[rows.index.get_level_values(-1) <= most_zeros],
        table(by_pattern, [*names, "(other)"], "zero parts")[by_pattern.any(axis=0)],
        _overall_p_value(np.hstack([by_part, by_row])),
        prob,
    )


class _Patterns:
    """The zero patterns that get a line of their own, commonest in the data first."""

    def __init__(self, observed: np.ndarray, replicates: list[np.ndarray]) -> None:
        # A pattern's key is a sum of random words. Two keys agree by chance once in 2⁶⁴.
        self._words = np.random.default_rng(0).integers(2**64, size=observed.shape[1], dtype="u8")
        rows = np.vstack([observed, *replicates])
        keys, first, which = np.unique(rows @ self._words, return_index=True, return_inverse=True)
        seen = np.bincount(which[: len(observed)], minlength=len(keys))
        expected = np.bincount(which[len(observed) :], minlength=len(keys)) / len(replicates)
        kept = np.argsort(-np.maximum(seen, expected), kind="stable")[:_MOST_PATTERNS]
        kept = kept[(seen[kept] > 0) | (expected[kept] >= 0.5)]
        kept = kept[np.lexsort((-expected[kept], -seen[kept]))]
        self.masks, self._keys = rows[first[kept]], pd.Index(keys[kept])

    def index(self, is_zero: np.ndarray) -> np.ndarray:
        """Each row's line; the one after the last for any other pattern."""
        return self._keys.get_indexer(is_zero @ self._words) % (len(self._keys) + 1)


def _summarise(counts: np.ndarray, prob: float) -> pd.DataFrame:
    """``counts`` has the data in its first row, and then one row for each replicate."""
    observed, replicates = counts[0], counts[1:]
    tail = np.minimum((counts >= observed).mean(axis=0), (counts <= observed).mean(axis=0))
    return pd.DataFrame(
        {
            "observed": observed,
            "expected": replicates.mean(axis=0),
            "lower": np.quantile(replicates, (1 - prob) / 2, axis=0, method="lower"),
            "upper": np.quantile(replicates, (1 + prob) / 2, axis=0, method="higher"),
            "p_value": np.minimum(2 * tail, 1.0),
        }
    )


def _overall_p_value(counts: np.ndarray) -> float:
    # Square roots steady the variance of counts. The floor keeps rare cells from ruling the sum.
    roots = np.sqrt(counts)
    distance = np.sum((roots - roots.mean(axis=0)) ** 2 / (roots.var(axis=0) + 0.1), axis=1)
    return float(np.mean(distance >= distance[0]))
