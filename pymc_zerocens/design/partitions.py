"""A sample of a Dask DataFrame. Each pass reads the partitions anew, and keeps none."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat
from pandas.api.types import infer_dtype, is_float_dtype
from pandas.util import hash_pandas_object

from pymc_zerocens.aliases import Limits, Names, PerRow
from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design import reading, sample
from pymc_zerocens.design.constants import has_curves, with_constants_of
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import Hurdle, read_formulas
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.messages import WARNING_FILTERS, count, listing, warn
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.reading import Signs, check_choices, choose_kind, observe
from pymc_zerocens.tables import row_sample, totals
from pymc_zerocens.tables.blocks import Totals, uniforms_from
from pymc_zerocens.tables.cells import LimitRules, limit_columns, read_cells, read_limit_rules
from pymc_zerocens.tables.dask_blocks import DaskBlocks, Partitions
from pymc_zerocens.tables.predictors import as_labels, is_labels, read_numeric, read_predictor
from pymc_zerocens.tables.reading import (
    blank_cells,
    looks_like_number,
    parse_numbers,
    select,
)
from pymc_zerocens.tables.validation import MAX_PARTS, Labels, row_sums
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


class _Place(NamedTuple):
    """What the first pass found of a partition. ``start`` is the position of its first row."""

    number: int
    start: int
    fingerprint: _Fingerprint


class _CheckedRows(NamedTuple):
    """Rows as the table has them, with their positions in it and their random numbers."""

    frame: pd.DataFrame
    positions: np.ndarray
    uniforms: np.ndarray
    chances: np.ndarray

    def take(self, which: np.ndarray) -> "_CheckedRows":
        if which.sum() > _MOST_ROWS:
            raise ValueError(
                "The formula's columns have so many levels that a sample with some rows of each "
                f"has over {_MOST_ROWS:,} rows. Leave out a column that is an ID, or merge levels."
            )
        return _CheckedRows(self.frame[which], *(x[which] for x in self[1:]))


def _listed(rows: _CheckedRows) -> tuple[list[_CheckedRows]]:
    return ([rows],)


def _joined(pieces: Sequence[_CheckedRows]) -> _CheckedRows:
    frames, *arrays = zip(*pieces)
    return _CheckedRows(concat(list(frames)), *map(np.concatenate, arrays))


def read_partitions(
    df: dd.DataFrame | Partitions, parts: Names, formula: str, rule: Rule, missing: str,
    hurdle: object = None, weights: PerRow = None, counts: object = "auto", limits: Limits = None,
    available: object = None, for_em: bool = False, **refused: object,
) -> tuple[Data, DaskBlocks | None]:  # fmt: skip
    """The sample, and all rows as blocks of `Data`; or just all rows, if the sample has them.

    ``for_em`` is as in `read_data`. EM keeps its rows in the cluster's memory. It alone takes
    ``available``, since it rescales no row, and so needs no typical shares of the whole table.
    """
    refused["available"] = None if for_em else available
    if given := [f"{name}=" for name, value in refused.items() if value is not None]:
        raise ValueError(_needs_memory(", ".join(given)))
    if not isinstance(weights, Hashable) or hasattr(weights, "shape"):
        raise TypeError("With a Dask DataFrame, weights must be the name of one of its columns.")
    header = pd.DataFrame(columns=df.columns)
    parts = reading.read_part_names(header, parts, MAX_PARTS)
    formulas = [parse(text, quiet=True) for text in (formula, *read_formulas(hurdle, parts))]
    if paths := [str(node) for parsed in formulas for node in parsed.paths]:
        raise ValueError(_needs_memory(listing(paths)))
    check_choices(counts, missing)
    used, rules = reading.used_columns(parts, formulas, weights), read_limit_rules(limits, parts)
    reader, pieces = _Reader(parts, used, formulas, rule, missing, weights, rules), df.to_delayed()
    select(header, reader.named)

    lengths, n_kept, left_out, doubts, largest, sums, n_words, fingerprints, *signs = (
        DaskBlocks(pieces).pair(range(len(pieces))).sum(reader.check)
    )
    if sum(n_kept) < 2:
        raise ValueError(f"A fit needs at least 2 complete rows, and the table has {sum(n_kept)}.")
    kind = choose_kind(Signs(*signs), counts, rule)
    if n_left := sum(map(len, left_out)) and sum(lengths) - sum(n_kept):
        warn(
            f"{count(n_left, 'row has', 'rows have')} a blank or a weight of 0, such as those "
            f"labelled {listing(list(chain(*left_out))[:6])}: dropped, leaving {sum(n_kept):,}."
        )
    starts = np.cumsum([0, *lengths[:-1]]).tolist()
    places = [*map(_Place, range(len(pieces)), starts, fingerprints)]
    reader = replace(reader, text=list(compress(reader.numbers, n_words >= sum(n_kept) / 2)))
    reader = replace(reader, kind=kind)
    placed = DaskBlocks(pieces).pair(places).only(n_kept)
    kept = placed.map(reader.rows) if for_em else placed.lazily(reader.rows)
    is_long = sum(n_kept) > sample.SAMPLE_ROWS
    frame, found = _draw(kept, reader, _first_layouts(kept, reader) if is_long else None)

    amounts = np.nan_to_num(read_cells(frame, parts, rules).amounts)
    _, row, name = max(largest)
    for doubt in *totals.row_of_totals(row, name, sums, sum(n_kept), amounts), *doubts[:3]:
        warn(doubt)
    for doubt in totals.summed_parts(amounts[amounts.any(axis=1)], Labels(parts=pd.Index(parts))):
        warn(doubt)

    def read_sample(frame: pd.DataFrame) -> Data:
        with _errors_in(f"a sample of {len(frame):,} of the rows"):
            return reading.read_data(
                frame, parts, formula, rule, missing, hurdle=hurdle, weights=weights, limits=rules,
                available=available, kind=kind, for_em=for_em,
            )  # fmt: skip

    data = read_sample(frame)
    if len(frame) == sum(n_kept):
        return data, None
    data = sample.stand_for(data, found, kept.lazily(reader.read, data))
    data = with_constants_of(data, kept.lazily(reader.read, data))
    if has_curves(data):
        # The chances follow the knots. With the whole table's, they are those of a table in memory.
        frame, found = _draw(kept, reader, data.layouts)
        with WARNING_FILTERS, warnings.catch_warnings(action="ignore", category=UserWarning):
            data = replace(read_sample(frame), layout=data.layout, hurdle=data.hurdle)
        data = sample.stand_for(data, found, kept.lazily(reader.read, data))
    return data, kept.lazily(reader.read, data)


def _first_layouts(kept: DaskBlocks, reader: "_Reader") -> list[Layout]:
    """Leverage needs a design, and so levels and knots. An outline of the table has those."""
    outline = kept.reduce(reader.outline, reader.merge_outlines).frame
    with _errors_in(f"a sample of {len(outline):,} of the rows"):
        table = reader.predictors(outline)
        layouts = [Layout.learn(formula, table) for formula in reader.formulas]
        reader.arrays(outline, layouts)  # the extremes show most values that a term refuses
    return layouts


def _draw(
    kept: DaskBlocks, reader: "_Reader", layouts: Sequence[Layout] | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The sample's rows as the table has them, and their chances. Without ``layouts``, all rows."""
    if layouts is None:
        drawn = _joined(kept.sum(_listed)[0])
    else:
        plan = row_sample.Plan(sample.SAMPLE_ROWS, kept.sum(reader.sums, layouts))
        drawn = kept.reduce(reader.draw, reader.merge_draws, layouts, plan)
        drawn.chances[sample.landmarks(reader.predictors(drawn.frame), reader.formulas)] = 1
    frame = drawn.frame if drawn.frame.index.is_unique else drawn.frame.set_axis(drawn.positions)
    return frame.astype(dict.fromkeys(reader.text, "category")), drawn.chances


@contextmanager
def _errors_in(where: str) -> Iterator[None]:
    """Labels may repeat from one partition to the next, so an error says where it arose."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {where}: {error}") from None


def _needs_memory(what: str) -> str:
    return (
        f"With a Dask DataFrame, fit cannot take {what}. Leave it out, or fit a table in memory, "
        "such as df.sample(frac=0.01).compute()."
    )


@dataclass(frozen=True)
class _Reader:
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
        kept[kept] = self._weights(piece[kept]) > 0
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
        with _errors_in(f"partition {number}"):
            kept, fingerprint = self._kept(piece), [_Fingerprint.of(piece[self.named])]
            left = piece[~kept]
            left_out = [list(left.index[~blank_cells(left).all(axis=1)][:6])]
            cells = read_cells(piece[kept], self.parts, self.limits)
            if not kept.any():
                return [len(piece)], [0], left_out, [], [], 0, 0, fingerprint, *Signs.of(cells)
        doubts = [f"In partition {number}: {doubt}" for doubt in totals.odd_totals(cells)]
        sizes = row_sums(amounts := np.nan_to_num(cells.amounts))
        largest = (sizes.max(), number), amounts[sizes.argmax()], piece.index[kept][sizes.argmax()]
        n_words = np.array([_count_words(piece[name][kept]) for name in self.numbers])
        sums = amounts.sum(axis=0)
        found = [len(piece)], [len(sizes)], left_out, doubts, [largest], sums, n_words, fingerprint
        return *found, *Signs.of(cells)

    def rows(self, pair: tuple[pd.DataFrame, _Place]) -> _CheckedRows:
        """The rows that are kept. Every pass but the first begins here."""
        piece, place = pair
        if not _Fingerprint.of(piece[self.named]).matches(place.fingerprint):
            raise ValueError(
                f"Partition {place.number} changed from one pass over the table to the next, as "
                "when a step draws random numbers or a file is still being written. Fix its rows "
                "first, with df.persist() or by saving them."
            )
        at = np.flatnonzero(self._kept(piece))
        frame, uniforms = piece.iloc[at].copy(), uniforms_from(place.start, len(piece))[at]
        with _errors_in(f"partition {place.number}"):
            self._observed(frame)
            for name in self.numbers:
                column = frame[name]
                if name not in self.text and infer_dtype(column) not in ("boolean", "categorical"):
                    typed = _is_typed(column)  # dates are refused as they are in memory
                    frame[name] = read_predictor(column, True) if typed else read_numeric(column)
        return _CheckedRows(frame, place.start + at, uniforms, np.ones(len(at)))

    def predictors(self, frame: pd.DataFrame) -> pd.DataFrame:
        """As `reading.read_predictors`, which would judge a column's kind by these rows alone."""
        numbers = set(self.numbers) - set(self.text)
        return pd.DataFrame({
            name: column if name in numbers and is_float_dtype(column) else as_labels(column)
            for name, column in frame[self.used[len(self.parts) :]].reset_index(drop=True).items()
        }).set_axis(frame.index)  # fmt: skip

    def outline(self, rows: _CheckedRows) -> _CheckedRows:
        """The landmarks, and the rows of the lowest random numbers: of all, and of each level."""
        table = self.predictors(rows.frame).reset_index(drop=True)
        taken, table = sample.landmarks(table, self.formulas), table.iloc[rows.uniforms.argsort()]
        taken[table.index[: sample.SAMPLE_ROWS]] = True
        levelled = {name for formula in self.formulas for name in formula.levelled}
        keys = {(name,) for name, column in table.items() if name in levelled or is_labels(column)}
        for names in keys.union(*(formula.groups for formula in self.formulas)):
            taken[table.groupby(list(names), observed=True).head(_OUTLINE_ROWS_EACH).index] = True
        return rows.take(taken)

    def merge_outlines(self, outlines: Sequence[_CheckedRows]) -> _CheckedRows:
        return self.outline(_joined(outlines))

    def arrays(
        self, frame: pd.DataFrame, layouts: Sequence[Layout]
    ) -> tuple[list[Matrix], np.ndarray, np.ndarray]:
        """What tables/row_sample.py takes."""
        table = self.predictors(frame)
        mean, *hurdles = layouts
        designs = [mean(table), *([Hurdle(tuple(hurdles), ())(table)] if hurdles else [])]
        matrices = [x for design in designs for x in (design.matrix, *design.pooled)]
        return matrices, self._observed(frame).is_seen, self._weights(frame)

    def sums(self, rows: _CheckedRows, layouts: Sequence[Layout]) -> Totals:
        return row_sample.sums(*self.arrays(rows.frame, layouts))

    def draw(
        self, rows: _CheckedRows, layouts: Sequence[Layout], plan: row_sample.Plan
    ) -> _CheckedRows:
        chances = plan.chances(*self.arrays(rows.frame, layouts))
        return self.merge_draws([rows._replace(chances=chances)])

    def merge_draws(self, draws: Sequence[_CheckedRows]) -> _CheckedRows:
        """The landmarks of a whole are among those of its pieces."""
        rows = _joined(draws)
        is_landmark = sample.landmarks(self.predictors(rows.frame), self.formulas)
        return rows.take(is_landmark | (rows.uniforms < rows.chances))

    def _observed(self, frame: pd.DataFrame) -> Observation:
        return observe(read_cells(frame, self.parts, self.limits), self.kind, self.rule)

    def read(self, rows: _CheckedRows, drawn: Data) -> Data:
        """The rows with the sample's layouts, and with their weights as they are."""
        frame, observed = rows.frame, self._observed(rows.frame)
        table = drawn.read_new(frame, with_parts=True)
        if drawn.availability:
            labels = Labels(frame.index, drawn.parts)
            check_available(observed.is_seen, drawn.availability(table), labels)
        weights = self._weights(frame)
        return replace(drawn, observed=observed, table=table, weights=weights, multiplicity=None)


def _is_typed(column: pd.Series) -> bool:
    """Whether the column's type says what it holds, as that of text does not."""
    return infer_dtype(column) not in ("string", "mixed", "mixed-integer")


def _count_words(column: pd.Series) -> int:
    """The cells that neither are numbers nor look like them."""
    if _is_typed(column):
        return 0
    return int(np.sum(~looks_like_number(column[parse_numbers(column)[1]])))
