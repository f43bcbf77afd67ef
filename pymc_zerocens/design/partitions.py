"""A sample of a Dask DataFrame. Each pass reads the partitions anew, and keeps none."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

from pymc_zerocens.aliases import Names, PerRow
from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design import reading
from pymc_zerocens.design.constants import with_constants_of
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import read_formulas
from pymc_zerocens.design.sample import SAMPLED_KINDS, chances, stand_for
from pymc_zerocens.formula.parsing import Formula, parse
from pymc_zerocens.messages import count, listing, warn
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.simplex import close
from pymc_zerocens.tables import totals
from pymc_zerocens.tables.blocks import Totals, uniforms_from
from pymc_zerocens.tables.dask_blocks import DaskBlocks
from pymc_zerocens.tables.reading import blank_cells, read_amounts, refuse_blanks, select
from pymc_zerocens.tables.validation import MAX_PARTS, row_sums
from pymc_zerocens.tables.weights import read_weights

# A sample of this many rows takes some gigabytes to fit.
_MOST_ROWS = 1_000_000

# Some rows as the table has them, with their positions in it and their random numbers.
_Drawn = tuple[pd.DataFrame, np.ndarray, np.ndarray]


def read_partitions(
    df: dd.DataFrame, parts: Names, formula: str, rule: Rule, missing: str, hurdle: object,
    weights: PerRow, **refused: object,
) -> tuple[Data, DaskBlocks | None]:  # fmt: skip
    """The sample, and all rows as blocks of `Data`; or just all rows, if the sample has them."""
    if given := [f"{name}=" for name, value in refused.items() if value is not None]:
        raise ValueError(_needs_memory(", ".join(given)))
    if not isinstance(weights, Hashable) or hasattr(weights, "shape"):
        raise TypeError("With a Dask DataFrame, weights must be the name of one of its columns.")
    header = pd.DataFrame(columns=df.columns)
    parts = reading.read_part_names(header, parts, MAX_PARTS)
    formulas = [parse(text, quiet=True) for text in (formula, *read_formulas(hurdle, parts))]
    used = reading.used_columns(parts, formulas, weights, missing)
    select(header, [*dict.fromkeys([*used, *[weights] * (weights is not None)])])
    reader, pieces = _Reader(parts, used, formulas, rule, missing, weights), df.to_delayed()

    lengths, n_kept, left_out, doubts, largest, sums = (
        DaskBlocks(pieces).pair(range(len(pieces))).sum(reader.check)
    )
    if sum(n_kept) < 2:
        raise ValueError(f"A fit needs at least 2 complete rows, and the table has {sum(n_kept)}.")
    if n_left := sum(lengths) - sum(n_kept):
        warn(
            f"{count(n_left, 'row has', 'rows have')} a blank or a weight of 0, such as those "
            f"labelled {listing(left_out[:6])}: dropped, leaving {sum(n_kept):,}."
        )
    starts = np.cumsum([0, *lengths[:-1]]).tolist()
    frame, at, u = DaskBlocks(pieces).pair(starts).only(n_kept).reduce(reader.draw, reader.merge)
    found = reader.chances(frame, u)
    frame, found = (
        (frame if frame.index.is_unique else frame.set_axis(at))[u < found],
        found[u < found],
    )

    amounts, frame = read_amounts(frame[parts])[0], frame.copy()
    _, row, name = max(largest)
    for doubt in *totals.row_of_totals(row, name, sums, sum(n_kept), amounts), *doubts[:3]:
        warn(doubt)
    frame[parts] = close(amounts)  # or the totals would be doubted again
    try:
        data = reading.read_data(
            frame, parts, formula, rule, missing, hurdle=hurdle, weights=weights
        )
    except ValueError as error:
        raise ValueError(f"In a sample of {len(frame):,} of the rows: {error}") from None
    terms = [term for layout in data.layouts for term in layout.pooled_terms]
    if others := [term.name for term in terms if term.kind not in SAMPLED_KINDS]:
        raise ValueError(_needs_memory(listing(others)))
    if len(frame) == sum(n_kept):
        return data, None
    kept = DaskBlocks(pieces).only(n_kept)
    data = stand_for(data, found, kept.lazily(reader.read, data))
    data = with_constants_of(data, kept.lazily(reader.read, data))
    return data, kept.lazily(reader.read, data)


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

    def _kept(self, piece: pd.DataFrame) -> np.ndarray:
        kept = ~blank_cells(piece[self.used]).any(axis=1)
        kept[kept] = self._weights(piece[kept]) > 0
        return np.asarray(kept)

    def _weights(self, rows: pd.DataFrame) -> np.ndarray:
        return np.ones(len(rows)) if self.weights is None else read_weights(self.weights, rows)

    def check(self, pair: tuple[pd.DataFrame, int]) -> Totals:
        """The counts of all rows and of those kept, and what the warnings need."""
        piece, number = pair
        try:
            if self.missing == "raise":
                refuse_blanks(piece[self.used], reading.BLANK_REMEDY)
            if not (kept := self._kept(piece)).any():
                return [len(piece)], [0], list(piece.index[:6]), [], [], 0
            amounts, labels = read_amounts(piece[kept][self.parts])
            check_zero_counts(amounts, self.rule, labels)
            reading.read_predictors(piece[kept], self.formulas)
        except ValueError as error:  # labels may repeat from one partition to the next
            raise ValueError(f"In partition {number}: {error}") from None
        sizes = row_sums(amounts)
        doubts = [f"In partition {number}: {doubt}" for doubt in totals.odd_totals(sizes, labels)]
        largest = (sizes.max(), number), amounts[sizes.argmax()], piece.index[kept][sizes.argmax()]
        left_out = list(piece.index[~kept][:6])
        return [len(piece)], [len(sizes)], left_out, doubts, [largest], amounts.sum(axis=0)

    def chances(self, rows: pd.DataFrame, u: np.ndarray) -> np.ndarray:
        seen = read_amounts(rows[self.parts])[0] > 0
        table = pd.DataFrame(reading.read_predictors(rows, self.formulas))
        return chances(seen, table, self.formulas, u, self._weights(rows))

    def draw(self, pair: tuple[pd.DataFrame, int]) -> _Drawn:
        piece, first = pair
        at = np.flatnonzero(self._kept(piece))
        return self.merge([(piece.iloc[at], first + at, uniforms_from(first, len(piece))[at])])

    def merge(self, samples: Sequence[_Drawn]) -> _Drawn:
        """The sample of these rows, with the next row of each set, which tells the chances."""
        frames, *arrays = zip(*samples)
        frame, (at, u) = concat(list(frames)), map(np.concatenate, arrays)
        if (taken := u <= self.chances(frame, u)).sum() > _MOST_ROWS:
            raise ValueError(
                "The formula's columns have so many levels that a sample with some rows of each "
                f"has over {_MOST_ROWS:,} rows. Leave out a column that is an ID, or merge levels."
            )
        return frame[taken], at[taken], u[taken]

    def read(self, piece: pd.DataFrame, sample: Data) -> Data:
        """The rows with the sample's layouts, and with their weights as they are."""
        rows = piece[self._kept(piece)]
        observed, table = ExactShares.of(read_amounts(rows[self.parts])[0]), sample.read_new(rows)
        return replace(
            sample, observed=observed, table=table, weights=self._weights(rows), multiplicity=None
        )
