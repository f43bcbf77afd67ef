"""What is done to each partition of a Dask DataFrame, where it lies: checking and reading it."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat
from pandas.api.types import infer_dtype, is_float_dtype
from pandas.util import hash_pandas_object

from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design import reading, sample
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import Hurdle
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import Formula
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.reading import Signs, observe
from pymc_zerocens.tables import row_sample, totals
from pymc_zerocens.tables.blocks import Totals, uniforms_from
from pymc_zerocens.tables.cells import LimitRules, limit_columns, read_cells
from pymc_zerocens.tables.predictors import as_labels, is_labels, read_numeric, read_predictor
from pymc_zerocens.tables.reading import (
    blank_cells,
    looks_like_number,
    parse_numbers,
)
from pymc_zerocens.tables.validation import Labels, row_sums
from pymc_zerocens.tables.weights import read_weights

# A sample of this many rows takes some gigabytes to fit.
_MOST_ROWS = 1_000_000

# An outline has so many rows of each level, for the knots and lines of a smooth with by=.
_OUTLINE_ROWS_EACH = 50


class _Fingerprint(NamedTuple):
    """Whole numbers, and sums that may differ by rounding. Neither follows the rows' order."""

    exact: list[int]
    sums: np.ndarray

    @classmethod
    def of(cls, piece: pd.DataFrame) -> "_Fingerprint":
        numbers = piece.select_dtypes("number")
        hashes = (
            hash_pandas_object(column, index=False).sum()
            for _, column in piece.drop(columns=numbers.columns).items()
        )
        return cls([len(piece), *map(int, hashes)], numbers.abs().sum().to_numpy(float))

    def matches(self, other: "_Fingerprint") -> bool:
        return self.exact == other.exact and np.allclose(self.sums, other.sums, 1e-9, 0)


class Place(NamedTuple):
    """What the first pass found of a partition. ``start`` is the position of its first row."""

    number: int
    start: int
    fingerprint: _Fingerprint


class CheckedRows(NamedTuple):
    """Rows as the table has them, with their positions in it and their random numbers."""

    frame: pd.DataFrame
    is_seen: np.ndarray
    positions: np.ndarray
    uniforms: np.ndarray
    chances: np.ndarray

    def take(self, which: np.ndarray) -> "CheckedRows":
        if which.sum() > _MOST_ROWS:
            raise ValueError(
                "The formula's columns have so many levels that a sample with some rows of each "
                f"has over {_MOST_ROWS:,} rows. Leave out a column that is an ID, or merge levels."
            )
        return CheckedRows(self.frame[which], *(x[which] for x in self[1:]))


def joined(pieces: Sequence[CheckedRows]) -> CheckedRows:
    frames, *arrays = zip(*pieces)
    return CheckedRows(concat(list(frames)), *map(np.concatenate, arrays))


@contextmanager
def errors_in(where: str) -> Iterator[None]:
    """Labels may repeat from one partition to the next, so an error says where it arose."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {where}: {error}") from None


@dataclass(frozen=True)
class PartitionReader:
    """What is done to each partition, where that is."""

    parts: list[Hashable]
    used: list[Hashable]
    formulas: list[Formula]
    rule: Rule
    missing: str
    weights: Hashable
    limits: LimitRules
    kind: type[Observation] = ExactShares
    # Those of `numbers` that are mostly words over the whole table, and so are labels.
    text: Sequence[Hashable] = ()

    @property
    def numbers(self) -> list[Hashable]:
        """The columns that a formula would take as numbers."""
        return list(dict.fromkeys(name for formula in self.formulas for name in formula.values))

    def _kept(self, piece: pd.DataFrame) -> np.ndarray:
        kept = ~np.any(reading.blank_rows(piece, self.used, self.parts, self.missing), axis=0)
        kept[kept] = self._weights(_only(piece, kept)) > 0
        return np.asarray(kept)

    def _weights(self, rows: pd.DataFrame) -> np.ndarray:
        return np.ones(len(rows)) if self.weights is None else read_weights(self.weights, rows)

    @property
    def named(self) -> list[Hashable]:
        weights = [self.weights] * (self.weights is not None)
        return list(dict.fromkeys([*self.used, *limit_columns(self.limits), *weights]))

    def check(self, pair: tuple[pd.DataFrame, int]) -> Totals:
        """The counts of all rows and of those kept, and what warnings and later passes need."""
        piece, number = pair
        with errors_in(f"partition {number}"):
            kept, fingerprint = self._kept(piece), [_Fingerprint.of(piece[self.named])]
            left = piece[~kept]
            left_out = [list(left.index[~blank_cells(left).all(axis=1)][:6])]
            cells = read_cells(_only(piece, kept), self.parts, self.limits)
            if not kept.any():
                return [len(piece)], [0], left_out, [], [], 0, 0, fingerprint, *Signs.of(cells)
        doubts = [f"In partition {number}: {doubt}" for doubt in totals.odd_totals(cells)]
        sizes = row_sums(amounts := np.nan_to_num(cells.amounts))
        largest = (sizes.max(), number), amounts[sizes.argmax()], piece.index[kept][sizes.argmax()]
        n_words = np.array([_count_words(piece[name][kept]) for name in self.numbers])
        sums = amounts.sum(axis=0)
        found = [len(piece)], [len(sizes)], left_out, doubts, [largest], sums, n_words, fingerprint
        return *found, *Signs.of(cells)

    def rows(self, pair: tuple[pd.DataFrame, Place]) -> CheckedRows:
        """The rows that are kept. Every pass but the first begins here."""
        piece, place = pair
        if not _Fingerprint.of(piece[self.named]).matches(place.fingerprint):
            raise ValueError(
                f"Partition {place.number} changed from one pass over the table to the next, as "
                "when a step draws random numbers or a file is still being written. Fix its rows "
                "first, with df.persist() or by saving them."
            )
        at = np.flatnonzero(kept := self._kept(piece))
        frame, uniforms = _only(piece, kept), uniforms_from(place.start, len(piece))[at]
        with errors_in(f"partition {place.number}"):
            is_seen = self._observed(frame).is_seen
            for name in self.numbers:
                column = frame[name]
                if name not in self.text and infer_dtype(column) not in ("boolean", "categorical"):
                    typed = _is_typed(column)  # dates are refused as they are in memory
                    frame[name] = read_predictor(column, True) if typed else read_numeric(column)
        return CheckedRows(frame, is_seen, place.start + at, uniforms, np.ones(len(at)))

    def predictors(self, frame: pd.DataFrame) -> pd.DataFrame:
        """As `reading.read_predictors`, which would judge a column's kind by these rows alone."""
        numbers = set(self.numbers) - set(self.text)
        return pd.DataFrame({
            name: column if name in numbers and is_float_dtype(column) else as_labels(column)
            for name, column in frame[self.used[len(self.parts) :]].reset_index(drop=True).items()
        }).set_axis(frame.index)  # fmt: skip

    def outline(self, rows: CheckedRows) -> CheckedRows:
        """The landmarks, and the rows of the lowest random numbers: of all, and of each level."""
        table = self.predictors(rows.frame).reset_index(drop=True)
        taken, table = sample.landmarks(table, self.formulas), table.iloc[rows.uniforms.argsort()]
        taken[table.index[: sample.SAMPLE_ROWS]] = True
        levelled = {name for formula in self.formulas for name in formula.levelled}
        keys = {(name,) for name, column in table.items() if name in levelled or is_labels(column)}
        for names in keys.union(*(formula.groups for formula in self.formulas)):
            taken[table.groupby(list(names), observed=True).head(_OUTLINE_ROWS_EACH).index] = True
        return rows.take(taken)

    def merge_outlines(self, outlines: Sequence[CheckedRows]) -> CheckedRows:
        return self.outline(joined(outlines))

    def arrays(
        self, rows: CheckedRows, layouts: Sequence[Layout]
    ) -> tuple[list[Matrix], np.ndarray, np.ndarray]:
        """What tables/row_sample.py takes."""
        table = self.predictors(rows.frame)
        mean, *hurdles = layouts
        designs = [mean(table), *([Hurdle(tuple(hurdles), ())(table)] if hurdles else [])]
        matrices = [x for design in designs for x in (design.matrix, *design.pooled)]
        return matrices, rows.is_seen, self._weights(rows.frame)

    def sums(self, rows: CheckedRows, layouts: Sequence[Layout]) -> Totals:
        return row_sample.sums(*self.arrays(rows, layouts))

    def draw(
        self, rows: CheckedRows, layouts: Sequence[Layout], plan: row_sample.Plan
    ) -> CheckedRows:
        chances = plan.chances(*self.arrays(rows, layouts))
        return self.merge_draws([rows._replace(chances=chances)])

    def merge_draws(self, draws: Sequence[CheckedRows]) -> CheckedRows:
        """The landmarks of a whole are among those of its pieces."""
        rows = joined(draws)
        is_landmark = sample.landmarks(self.predictors(rows.frame), self.formulas)
        return rows.take(is_landmark | (rows.uniforms < rows.chances))

    def _observed(self, frame: pd.DataFrame) -> Observation:
        return observe(read_cells(frame, self.parts, self.limits), self.kind, self.rule)

    def read(self, rows: CheckedRows, drawn: Data) -> Data:
        """The rows with the sample's layouts, and with their weights as they are."""
        frame, observed = rows.frame, self._observed(rows.frame)
        table = drawn.read_new(frame, with_parts=True)
        if drawn.availability:
            labels = Labels(frame.index, drawn.parts)
            check_available(observed.is_seen, drawn.availability(table), labels)
        weights = self._weights(frame)
        return replace(drawn, observed=observed, table=table, weights=weights, multiplicity=None)


def _only(piece: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    """A new frame, whose columns may be replaced. It copies no cell if all rows are kept."""
    return (piece if kept.all() else piece[kept]).copy(deep=False)


def _is_typed(column: pd.Series) -> bool:
    """Whether the column's type says what it holds, as that of text does not."""
    return infer_dtype(column) not in ("string", "mixed", "mixed-integer")


def _count_words(column: pd.Series) -> int:
    """The cells that neither are numbers nor look like them."""
    if _is_typed(column):
        return 0
    return int(np.sum(~looks_like_number(column[parse_numbers(column)[1]])))
