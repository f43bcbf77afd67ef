"""The mean share and chance of zero over the fitted rows, with one predictor changed.

Each draw is averaged twice, over different points and, in a long level, different samples of its
rows. Half the gap between the two is distributed as the numerical error of their mean. A trial on
some of the draws doubles a level's rows and points until that error is small.

A sample's error is nearly a constant factor, which one pass over all the rows takes out. Each draw
takes other points, unless the rows outnumber them. Then the posterior is too narrow for that noise,
so all draws meet the same points, whose error goes out with the sample's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import ArrayLike

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.answers.tables import interval
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.messages import count, listing, warn
from pymc_zerocens.tables.validation import check_size

# A chance of zero, or a multiple of the mean share, that is too small to integrate closely.
RARE = 1e-3
# The share by which numerical error may change an interval's width. The work aims lower, as the
# error is itself an estimate, from about this many draws.
_TOLERATED, _AIM, _TRIAL_DRAWS = 0.1, 0.08, 100
# Fewer draws give no interval worth refining.
_FEWEST_DRAWS = 20
# The limits on points times parts: in a level's first average, and in one pass over all the draws,
# which then takes a minute or less.
_FIRST_CELLS, _MOST_CELLS = 2**17, 2**31
# Many levels start with the points of this many.
_FIRST_LEVELS = 4
# A level goes whole into both averages if that costs no more than its sample at this many draws.
_WHOLE = 1024
# The mean of a sample is moved to that of all rows, as found at this many draws. They share a long
# level out in slices, each at least so many times as long as the sample.
_SLICES, _SLICE_SAMPLES = 32, 8
_MOST_POINTS = 2**18

# One value for all fitted rows, or an array with one for each.
Value = ArrayLike
Contrast = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Averaging:
    """Weighted means within the levels of ``by``, with the predictor ``name`` at each setting.

    Arrays of them have the shape (draw, level, setting, 2, sum): shares, then chances of zero.
    """

    posterior: Posterior
    name: str
    settings: Sequence[Value]
    by: pd.Series | None
    sums: Sums

    def __call__(self, contrast: Contrast, n_points: int) -> np.ndarray:
        """The draws of ``contrast`` of the means, each from at least ``n_points`` at first."""
        data, n_levels = self.posterior.spec.data, len(self._rows)
        shape = len(self.posterior), n_levels, len(self.settings), 2, len(self.sums.names)
        check_size(2 * np.prod(shape, dtype=object), "Thin with draws=, or ask for fewer levels.")
        if data.supports:
            warn_outside(data, (self._table(slice(None), x) for x in self.settings))
        n_points = min(n_points // 2, _FIRST_CELLS // len(data.parts))
        n_points = floor_to_power_of_two(
            n_points * _FIRST_LEVELS / n_levels, 128, max(n_points, 256)
        )
        most = _MOST_CELLS / (2 * len(self.posterior) * len(self.settings) * len(data.parts))

        trial = self.posterior.thin(math.ceil(_TRIAL_DRAWS / self.posterior.shape[0]))
        means, levels = np.empty(shape), np.arange(n_levels)
        while len(levels):
            one, other = self._halves(trial, levels, n_points)
            errors = _error(one, other, contrast)
            done = errors.max(axis=1) <= _AIM
            if 2 * n_points > min(most / max(int(np.sum(~done)), 1), _MOST_POINTS):
                done[:] = True
                if errors.max() > _TOLERATED:
                    self._warn(levels, errors)
            if done.any():
                found = (one + other)[:, done] / 2
                if len(trial) < len(means):
                    found = np.mean(self._halves(self.posterior, levels[done], n_points), axis=0)
                means[:, levels[done]] = self._centred(found, levels[done], n_points)
            levels, n_points = levels[~done], 2 * n_points
        return contrast(means)

    def _is_long(self, levels: np.ndarray, n_points: int) -> np.ndarray:
        """Which of these levels are sampled."""
        longest = n_points // FEWEST_POINTS * max(2, _WHOLE / len(self.posterior))
        return np.array([len(self._rows[level]) > longest for level in levels])

    def _halves(self, posterior: Posterior, levels: np.ndarray, n_points: int) -> np.ndarray:
        """Two independent averages in these levels, on the first axis."""
        shape = len(posterior), len(levels), len(self.settings), 2, len(self.sums.names)
        found, is_long = np.empty((2, *shape)), self._is_long(levels, n_points)
        for sampled, half in product(np.unique(is_long), (0, 1)):
            rows = [self._rows[level] for level in levels[is_long == sampled]]
            fixed = sampled and max(map(len, rows)) > n_points
            turns = half + np.arange(len(posterior)) * (0 if fixed else 2)
            if sampled:
                rows = [_sample(own, n_points // FEWEST_POINTS, half) for own in rows]
            found[half][:, is_long == sampled] = self._pass(posterior, rows, n_points, turns)
        return found

    @cached_property
    def _rows(self) -> list[np.ndarray]:
        """Each level's rows in the order of their predictors, so that a sample of them is even."""
        data = self.posterior.spec.data
        level = np.zeros(len(data.table), int) if self.by is None else self.by.cat.codes.to_numpy()
        columns = sorted(data.columns, key=lambda name: name == self.name)
        order = data.table.reset_index(drop=True).sort_values(columns).index.to_numpy()
        order = order[np.argsort(level[order], kind="stable")]
        return np.split(order, np.bincount(level).cumsum()[:-1])

    def _table(self, rows: np.ndarray | slice, setting: Value) -> pd.DataFrame:
        data = self.posterior.spec.data
        table = data.table.iloc[rows][data.columns].copy()
        table[self.name] = setting if np.asarray(setting).ndim == 0 else np.asarray(setting)[rows]
        return data.read_new(table)

    def _pass(
        self, posterior: Posterior, samples: list[np.ndarray], n_points: int, turns: np.ndarray
    ) -> np.ndarray:
        """The means over each of these sets of rows. ``turns`` picks each draw's points."""
        rows = np.concatenate(samples)
        tables = [self._table(rows, setting) for setting in self.settings]
        designs = _designs(posterior, self.name, tables, posterior.spec.data.table.iloc[rows])
        # Rows that the model cannot tell apart under any setting are computed once.
        first, where = distinct_rows(np.column_stack([distinct_rows(d.keys())[1] for d in designs]))
        designs = [design.take(first) for design in designs]
        level = np.repeat(np.arange(len(samples)), list(map(len, samples)))
        weights = posterior.spec.data.row_weights[rows]
        weights = weights / np.bincount(level, weights)[level]
        means = scipy.sparse.csr_array((weights, (level, where)), (len(samples), len(first)))
        wanted = n_points * min(means.power(2).sum(axis=1).max(), len(samples) / len(first))
        per_row = floor_to_power_of_two(1.4 * wanted, FEWEST_POINTS, n_points)

        result = np.empty((len(posterior), len(samples), len(designs), 2, len(self.sums.names)))
        for i, one in enumerate(posterior.walk("Effects")):
            # Every setting meets the same points, so most of their error cancels in a contrast.
            for j, design in enumerate(designs):
                latent = one.latent(design, np.random.default_rng([i, j]))
                found = latent.rough_average(per_row, n_points, int(turns[i]), self.sums.members)
                result[i, :, j, 0], result[i, :, j, 1] = means @ found[0], means @ found[1]
        return result

    def _centred(self, means: np.ndarray, levels: np.ndarray, n_points: int) -> np.ndarray:
        """With the means of samples scaled by a ratio estimate of all rows' to theirs."""
        if not (is_long := self._is_long(levels, n_points)).any():
            return means
        rows = [self._rows[level] for level in levels[is_long]]
        shortest = _SLICE_SAMPLES * n_points // FEWEST_POINTS
        weights = self.posterior.spec.data.row_weights
        strides = [floor_to_power_of_two(len(own) / shortest, 1, _SLICES) for own in rows]
        whole, sample = np.zeros((2, len(rows), *means.shape[2:]))
        # Each row of a slice gets points of its own, so the error falls as the posterior's sd does.
        wanted = 1.4 * FEWEST_POINTS * max(map(len, rows)) / _SLICES
        n_points = floor_to_power_of_two(max(wanted, 4 * n_points), n_points, _MOST_POINTS)
        for first in range(max(strides)):
            turns = np.arange(first, _SLICES, max(strides))  # those that meet the same slices
            draws = turns * len(means) // _SLICES
            slices = [own[first % stride :: stride] for own, stride in zip(rows, strides)]
            mass = np.array([weights[own].sum() for own in slices]).reshape(-1, 1, 1, 1)
            found = self._pass(self.posterior.take(draws), slices, n_points, turns)
            whole += mass * found.sum(axis=0)
            sample += mass * means[draws][:, is_long].sum(axis=0)
        scaled = means[:, is_long] * np.divide(whole, sample, np.ones_like(whole), where=sample > 0)
        if self.sums.members is None:
            scaled[..., 0, :] /= scaled[..., 0, :].sum(axis=-1, keepdims=True)
        means[:, is_long] = np.minimum(scaled, 1)
        return means

    def _warn(self, levels: np.ndarray, errors: np.ndarray) -> None:
        over, error = errors > _TOLERATED, errors.max()
        levels, where = levels[over.any(axis=1)], listing(self.sums.names[over.any(axis=0)])
        if self.by is not None:
            where += (
                f" in {count(len(levels), 'level')} ({listing(self.by.cat.categories[levels])})"
            )
        size = f"up to {error:.0%}" if error < 1 else "100% or more"
        warn(
            f"Numerical error may widen the intervals of {where} by {size}. Ask for fewer draws= "
            "or levels, which leaves more points for each, or only for the parts= that matter."
        )


def _sample(rows: np.ndarray, size: int, half: int) -> np.ndarray:
    """One of two evenly spaced samples of this size, which take turns."""
    return np.asarray(rows[(4 * np.arange(size) + 2 * half + 1) * len(rows) // (4 * size)])


def _error(one: np.ndarray, other: np.ndarray, contrast: Contrast) -> np.ndarray:
    """By level and sum, the largest share by which numerical error changes an interval's width."""
    if len(one) < _FEWEST_DRAWS:
        return np.zeros((one.shape[1], one.shape[-1]))
    found, mean = contrast((one + other) / 2), (one + other).mean(axis=0) / 2
    matters = np.minimum(mean, 1 - mean) > np.array([[RARE / mean.shape[-1]], [RARE]])
    if found.shape != one.shape:
        matters = matters.any(axis=1, keepdims=True)
    one, other = contrast(one), contrast(other)
    width, error = (np.ptp(interval(x, 0.9), axis=0) for x in (found, (one - other) / 2))
    # Noise adds to a width in quadrature. An error that moves with the draws adds outright, and
    # shows in the halves' own widths. The floors are for rounding.
    noise = (1 - np.minimum(error / (width + 1e-9), 0.9) ** 2) ** -0.5 - 1
    outright = np.abs(one.std(axis=0) - other.std(axis=0)) / (2 * found.std(axis=0) + 1e-9)
    # A ratio that is NaN in only some draws has had too few points.
    change = np.nan_to_num(np.maximum(noise, outright), nan=1.0)
    return np.asarray((change * matters * ~np.isnan(found).all(axis=0)).max(axis=(1, 2)))


def _designs(
    posterior: Posterior, name: str, tables: list[pd.DataFrame], own: pd.DataFrame
) -> list[Designs]:
    """Rows keep their own groups, but for a grouping by ``name`` alone, which is its effect."""
    data, predictors = posterior.spec.data, posterior.spec.predictors
    kept = [data.designs_of(table, own) for table in tables]
    follows = {
        role: [term.factor.strip("`") == name for term in names.pooled]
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
