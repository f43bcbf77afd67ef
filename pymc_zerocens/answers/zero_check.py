"""The posterior predictive check of zero counts, and its verdict."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import InferenceData, Panels
from pymc_zerocens.answers.advice import (
    DOUBTFUL,
    FAILS,
    OWN_COUNTS,
    OWN_MODEL,
    advise,
    advise_fit,
    overall_p_value,
    rows,
)
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.zero_counts import ZeroCounts, count_zeros, surprise
from pymc_zerocens.compat import groups_of
from pymc_zerocens.messages import count, listing, nearest, paragraph, show
from pymc_zerocens.tables.validation import ROUNDING, check_probability

_MOST_PRINTED, _WORST_PRINTED = 20, 10
_MOST_DRAWN = 30
_CLEAR = 3.0
_SAMPLE_DIMS = "chain", "draw", "sample"
_PAIRS_PRINTED = 5
# A long table has fewer replicates, down to as many as can still give a p-value under 0.01.
_MOST_CELLS, _FEWEST_REPLICATES = 2**24, 100


@dataclass(frozen=True, eq=False, repr=False)
class ZeroCheck:
    """Observed zeros against those of replicated data.

    Printed, it opens with a verdict, the worst misfit and the advice. Each table has the columns
    ``observed``, ``expected``, ``lower`` and ``upper`` (a central interval of the replicates) and
    ``p_value`` (twice the smaller tail, so that both too many and too few zeros give a small
    value). A check within groups has the level first in each index. With sampling weights, a row
    counts as its weight, and the weights have a mean of 1.

    Attributes
    ----------
    by_part : DataFrame
        The number of zeros in each part.
    by_row_count : DataFrame
        The number of rows with 0, 1, 2, … zeros.
    by_pattern : DataFrame
        The number of rows in which exactly these parts are zero. It lists the 200 commonest
        patterns that are observed or expected, and sums the rest under "(other)".
    by_pair : DataFrame
        The number of rows in which two parts are both zero. Beyond 4,950 lines, it keeps to the
        parts that are zero in nearest to half of the rows.
    p_value : float
        The share of replicates that lie as far from the expected counts as the data do, by part
        and by row count together; or less, if one part or pair is far off. As in any such
        check, a right model gives values nearer to 0.5 than uniform ones.
    prob : float
        The probability of the intervals.
    advice : list of str
        One entry for each fault that was found, with its parts or rows and the option to try. It
        is empty if nothing stands out.
    """

    by_part: pd.DataFrame
    by_row_count: pd.DataFrame
    by_pattern: pd.DataFrame
    by_pair: pd.DataFrame
    p_value: float
    prob: float
    advice: list[str]
    _verdict: str

    def plot(self, *, axes: Panels = None) -> np.ndarray:
        """Draw the counts by part and by row on a pair of axes, and return the pair.

        Of more than 30 parts, or pairs of a level and a part, it draws the 30 that fit worst.
        """
        from pymc_zerocens.plots.zeros import plot_zero_check

        by_part, by_row = _worst(self.by_part, _MOST_DRAWN), self.by_row_count
        if by_row.index.nlevels > 1:
            by_row = _worst(by_row, _MOST_DRAWN)
        note = f" (the {len(by_part)} worst of {len(self.by_part):,})"
        note *= len(by_part) < len(self.by_part)
        return plot_zero_check(by_part, by_row, self.p_value, self.prob, note, axes)

    def __repr__(self) -> str:
        opening = [self._verdict, *(paragraph(sentence, "- ") for sentence in self.advice)]
        tables = [_format(self.by_part, "by_part"), _format(self.by_row_count, "by_row_count")]
        if self.by_pair[["observed", "upper"]].to_numpy().any():
            tables.append(_format(self.by_pair, "by_pair", _PAIRS_PRINTED))
        key = f"* outside the {self.prob:.0%} interval of the replicates"
        return "\n\n".join(["\n".join(opening), *tables]) + f"\n{key}"


def _worst(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """A short table as it is, or else the lines that lie farthest from their intervals."""
    if len(table) <= most:
        return table
    gap = (table["observed"] - table["expected"]).abs() / (table["upper"] - table["lower"] + 2)
    return table.iloc[np.argsort(-gap.to_numpy(), kind="stable")[:most]]


def _format(table: pd.DataFrame, name: str, most: int = _MOST_PRINTED) -> str:
    shown = table if len(table) <= most else _worst(table, min(most, _WORST_PRINTED))
    outside = (shown["observed"] < shown["lower"]) | (shown["observed"] > shown["upper"])
    text = shown.assign(**{" ": np.where(outside, "*", "")}).reset_index(allow_duplicates=True)
    formats = {"p_value": "{:.3f}".format}
    more = f"\n(the {len(shown)} worst of {len(table):,} in {name})" * (len(shown) < len(table))
    return text.to_string(index=False, float_format="{:.1f}".format, formatters=formats) + more


def check_zeros(
    idata: InferenceData, var_name: str | None = None, *, prob: float = 0.9
) -> ZeroCheck:
    """Compare the data's zeros with those of posterior predictive draws.

    Parameters
    ----------
    idata
        Results with the groups ``observed_data`` and ``posterior_predictive``. Parts take their
        names from the variable's last dimension.
    var_name
        The observed compositions or counts, if the model has more than one such variable.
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
    sample_dims = [dim for dim in _SAMPLE_DIMS if dim in draws[name].dims]
    replicates = draws[name].transpose(*sample_dims, ...).to_numpy()
    if replicates.shape[len(sample_dims) :] != observed.shape:
        raise ValueError(
            f"The draws of {name!r} have shape {replicates.shape[len(sample_dims) :]}, but the "
            f"data have {observed.shape}. Draw the replicates for the rows that were observed."
        )
    n_parts = observed.shape[-1]
    replicates = replicates.reshape(-1, observed.size // n_parts, n_parts)
    parts = observed[observed.dims[-1]].to_index()
    cells = observed.to_numpy().reshape(-1, n_parts)
    counts = count_zeros(cells, replicates, parts)
    return _judge(counts, prob, advise(counts, OWN_MODEL if _are_shares(cells) else OWN_COUNTS))


def _are_shares(cells: np.ndarray) -> bool:
    return bool(np.abs(cells.sum(axis=-1) - 1).max() <= ROUNDING)


def _are_counts(observed: xr.DataArray, replicates: xr.DataArray) -> bool:
    """Whether these are rows of whole numbers whose replicates keep their totals."""
    first = replicates.isel(dict.fromkeys(_SAMPLE_DIMS, 0), missing_dims="ignore")
    if observed.ndim < 2 or (observed % 1).any():
        return False
    # Replicates of other rows are refused later, with their shape.
    return first.shape != observed.shape or np.array_equal(
        first.data.sum(-1), observed.data.sum(-1)
    )


def _choose_variable(data: xr.Dataset, draws: xr.Dataset, name: str | None) -> str:
    found = [
        str(key)
        for key, x in data.items()
        if key in draws and x.ndim and x.size and x.shape[-1] > 1 and x.min() >= 0
        and (_are_shares(x.to_numpy()) or _are_counts(x, draws[key]))
    ]  # fmt: skip
    if not found:
        raise ValueError("No variable with posterior predictive draws holds observed compositions.")
    if name is None and len(found) > 1:
        raise ValueError(f"Several variables hold compositions: {listing(found)}. Set var_name.")
    if name is not None and name not in found:
        raise ValueError(f"{name!r} is not an observed composition. {nearest(name, found)}")
    return name or found[0]


def check_fit(
    posterior: Posterior,
    draws: int | None,
    by: pd.Series | None,
    prob: float,
    rng: np.random.Generator,
) -> ZeroCheck:
    """The check of a regression, whose advice knows its table and its options."""
    data, some = posterior.spec.data, posterior.thin(draws)
    if draws is not None:
        most = max(_MOST_CELLS / data.observed.cells.size, _FEWEST_REPLICATES)
        some = some.thin(math.ceil(most / posterior.shape[0]))
    counts = count_zeros(
        data.observed.is_seen,
        some.replicates(rng, bool),
        data.parts,
        by,
        data.weights,
        data.observed.is_blank,
    )
    return _judge(counts, prob, advise_fit(counts, posterior, rng))


def _judge(counts: ZeroCounts, prob: float, advice: list[str]) -> ZeroCheck:
    table = partial(counts.table, prob=prob)
    parts = pd.Index(list(counts.parts), name="part", tupleize_cols=False)
    names = [", ".join(map(str, parts[mask])) or "(none)" for mask in counts.patterns]
    by_pattern = table(counts.by_pattern, pd.Index([*names, "(other)"], name="zero parts"))
    n_lines = np.flatnonzero(counts.by_row.any(axis=(0, 1))).max() + 1
    pairs, p_value = [parts[at] for at in counts.pairs], overall_p_value(counts)
    return ZeroCheck(
        table(counts.by_part, parts),
        table(counts.by_row[..., :n_lines], pd.RangeIndex(n_lines, name="zeros in row")),
        by_pattern[counts.by_pattern.any(axis=0).ravel()],
        table(counts.by_pair, pd.MultiIndex.from_arrays(pairs, names=["part", "other part"])),
        p_value,
        prob,
        advice,
        f"{_verdict(p_value, len(counts.by_row) - 1)}\n{paragraph(_worst_misfit(counts))}",
    )


def _verdict(p: float, n_replicates: int) -> str:
    if n_replicates * DOUBTFUL < 1:
        verdict = f"{n_replicates} replicates are too few for a verdict: raise draws="
    elif p < FAILS:
        verdict = "The model fails: it does not make the zeros that were seen"
    elif p < DOUBTFUL:
        verdict = "The model is in doubt: it seldom makes zeros like those seen"
    else:
        verdict = "The model passes: it makes zeros like those seen"
    return f"Zero check: overall p = {p:.2g}. {verdict}."


def _worst_misfit(counts: ZeroCounts) -> str:
    """The largest gap among those that are clearly no chance; failing that, the least likely."""
    cells = np.concatenate([counts.by_part, counts.by_row], axis=2)
    observed, expected, z = cells[0], cells[1:].mean(axis=0), np.abs(surprise(cells)[0])
    gap = np.abs(observed - expected)
    if not gap.max() > 1e-9:
        return "Every replicate has the same counts as the data."
    worst = np.argmax(gap * (z > _CLEAR) if z.max() > _CLEAR else z)
    level, cell = at = np.unravel_index(worst, gap.shape)
    if (n_zeros := int(cell) - len(counts.parts)) < 0:
        what = f"{show(counts.parts[cell])} is zero in {rows(observed[at])}"
    else:
        what = f"{rows(observed[at])} with {count(n_zeros, 'zero') if n_zeros else 'no zero'}"
    if counts.levels is not None:
        what += f" where {show(counts.levels.name)} is {show(counts.levels[level])}"
    share = 100 * gap[at] / counts.by_row[0, level].sum()
    return (
        f"Worst misfit: {what}, against {expected[at]:,.1f} expected (a gap of {share:.1f}% of "
        f"{'the' if counts.levels is None else 'those'} rows)."
    )
