"""From the arguments of `fit_em` to checked blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.messages import warn
from pymc_zerocens.tables import totals
from pymc_zerocens.tables.blocks import Block, Blocks, LocalBlocks, Totals, cuts_of, is_dask
from pymc_zerocens.tables.reading import align, check_parts_occur, read_amounts, read_matrix
from pymc_zerocens.tables.validation import (
    MAX_PARTS,
    Labels,
    check_finite,
    check_independent,
    check_n_parts,
    row_sums,
)


@dataclass(frozen=True)
class Intake:
    """Checked data, with what a result has to remember of them."""

    blocks: Blocks
    design: Any
    parts: pd.Index | None
    n_rows: int
    zero_counts: np.ndarray

    @classmethod
    def of(
        cls, amounts: np.ndarray, design: Matrix | None, parts: pd.Index | None = None
    ) -> "Intake":
        """Wrap arrays that are known to be valid."""
        blocks = LocalBlocks.split(amounts, design)
        return cls(blocks, design, parts, *blocks.sum(_count))

    def seen(self) -> np.ndarray:
        """Which cells are not zero."""
        return np.concatenate(self.blocks.sum(_seen)[0])

    def only(self, kept: np.ndarray) -> "Intake":
        """Some of the rows, which are checked again for what the others may have supplied."""
        masks = [kept[cut] for cut in cuts_of(self.blocks)]
        blocks = self.blocks.pair(masks).only([bool(mask.any()) for mask in masks]).map(_take)
        design = None if self.design is None else _SomeRows(self.design, kept)
        return Intake(blocks, design, self.parts, *blocks.sum(_count)).checked(None)

    def checked(self, terms: Sequence[str] | None) -> "Intake":
        check_parts_occur(self.zero_counts, self.n_rows, Labels(parts=self.parts))
        if self.design is not None:
            (gram,) = self.blocks.sum(_gram)
            check_independent(gram, range(len(gram)) if terms is None else terms, "design")
        return self


@dataclass(frozen=True)
class _SomeRows:
    """Rows of a design, which stays on Dask until a result has need of it."""

    design: Any
    kept: np.ndarray

    def __array__(self, dtype: type | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.design, dtype)[self.kept]


def hold(x: Any) -> Any:
    """A Dask table as its partitions. Any other is returned as it is."""
    if not is_dask(x):
        return x
    from pymc_zerocens.tables.dask_blocks import Partitions

    if x.ndim == 2 and x.shape[1] > MAX_PARTS + 1:  # one column may be the weights
        check_n_parts(x.shape[1])
    return Partitions.of(x, "x")


def is_held(x: object) -> bool:
    return not isinstance(x, pd.DataFrame) and hasattr(x, "split_off")


def labels_of(x: Any) -> pd.Index | None:
    """The rows' labels, where the table has any."""
    return x.index if isinstance(x, pd.DataFrame) or is_held(x) else None


def read_intake(x: Any, design: Any, rule: Rule) -> Intake:
    """Check a table in memory or on Dask, with its design."""
    x, terms = hold(x), getattr(design, "columns", None)
    if is_dask(design) and not is_held(x):
        design = design.compute()
    if isinstance(design, pd.DataFrame):
        design = design.iloc[_order(design.index, labels_of(x))]
    if design is not None and not is_dask(design):
        design = read_matrix(design, "design")[0].copy()
    if is_held(x):
        intake, doubts = _read_partitions(x, design, rule)
    else:
        block, labels = _read_block(x, design, rule)
        if not len(block.amounts):
            raise ValueError("The table has no rows.")
        intake = Intake.of(block.amounts, block.design, labels.parts)
        doubts = totals.doubts(block.amounts, labels)
    for doubt in doubts:
        warn(doubt)
    return intake.checked(terms)


def _order(own: pd.Index | None, rows: pd.Index | None) -> slice | np.ndarray:
    """The places in a design of the rows of ``x``."""
    if own is None or rows is None or own.equals(rows):
        return slice(None)
    places = align(pd.Series(np.arange(len(own)), own), rows, "design").to_numpy()
    if np.array_equal(places, np.arange(len(own))):
        return slice(None)
    if any(index.equals(pd.RangeIndex(len(index))) for index in (own, rows)):
        warn(
            "The rows of design are not in the order of those of x, so they are paired by their "
            "labels. To pair them by position, pass design.to_numpy()."
        )
    return places


def _read_block(x: Any, design: Any, rule: Rule, first_row: int = 0) -> tuple[Block, Labels]:
    amounts, labels = read_amounts(x, first_row)
    check_zero_counts(amounts, rule, labels)
    if design is not None:
        design = read_matrix(design, "design")[0]
        if len(design) != len(amounts) or not design.shape[1]:
            raise ValueError(
                f"design has shape {design.shape}, but x has {len(amounts):,} rows. It needs the "
                "same rows, and at least one column."
            )
        check_finite(design, "design", labels.rows)
    return Block(amounts, design), labels


def _read_partitions(x: Any, design: Any, rule: Rule) -> tuple[Intake, list[str]]:
    from pymc_zerocens.tables.dask_blocks import Partitions

    cuts = x.cuts
    pieces: Any = Partitions.of(design, "design") if is_dask(design) else design
    if pieces is not None and len(pieces) != len(x):
        raise ValueError(f"design has {len(pieces):,} rows, but x has {len(x):,}.")
    if is_held(pieces):
        if pieces.columns is not None and not pieces.index.equals(x.index):
            _refuse_another_order(pieces.index, x.index)
        designs = [pieces.rows(cut) for cut in cuts]
    else:
        designs = [None if design is None else design[cut] for cut in cuts]
    checked = x.blocks.pair(designs).pair(cuts).map(_read_partition, rule)

    step = 1 + len(x) // totals.SAMPLED_ROWS
    doubts, samples, largest, sums = checked.sum(_look, step)
    rows, (row, name) = np.concatenate(samples), max(largest, key=lambda pair: pair[0].sum())
    doubts = [*totals.row_of_totals(row, name, sums, len(x), rows), *doubts[:3]]
    doubts += totals.summed_parts(rows, Labels(parts=x.columns))
    blocks = checked.map(_block)
    return Intake(blocks, design, x.columns, *blocks.sum(_count)), doubts


def _refuse_another_order(own: pd.Index, rows: pd.Index | None) -> None:
    """Rows pair by position where one table has no labels, or only numbers its rows."""

    def only_counts(index: pd.Index) -> bool:  # Dask counts afresh in each partition
        values = index.to_numpy()
        is_whole = values.dtype.kind == "i" and values[0] == 0
        return is_whole and bool(((np.diff(values) == 1) | (values[1:] == 0)).all())

    if rows is None:
        return
    n_counting = only_counts(own) + only_counts(rows)
    if n_counting == 0 or (n_counting == 1 and own.isin(rows).all() and rows.isin(own).all()):
        raise ValueError(
            "The rows of design do not have the labels of those of x, in their order. Take both "
            "from one table or, to pair rows by position, pass design.to_dask_array()."
        )


def _read_partition(raw: tuple[tuple[Any, Any], slice], rule: Rule) -> tuple[Block, Labels]:
    (x, design), cut = raw
    try:
        block, labels = _read_block(x, design, rule, cut.start)
    except ValueError as error:  # labels may repeat from one partition to the next
        raise ValueError(f"Among rows {cut.start:,} to {cut.stop - 1:,}: {error}") from None
    return block, labels


def _look(checked: tuple[Block, Labels], step: int) -> Totals:
    """A partition's own doubts, and what the search for totals needs of it."""
    amounts, labels = checked[0].amounts, checked[1]
    sizes = row_sums(amounts)
    top = int(sizes.argmax())
    largest = amounts[top], top if labels.rows is None else labels.rows[top]
    return list(totals.odd_totals(sizes, labels)), [amounts[::step]], [largest], row_sums(amounts.T)


def _block(checked: tuple[Block, Labels]) -> Block:
    return checked[0]


def _take(pair: tuple[Block, np.ndarray]) -> Block:
    return Block.take(*pair)


def _seen(block: Block) -> tuple[list[np.ndarray]]:
    return ([block.amounts > 0],)


def _count(block: Block) -> tuple[int, np.ndarray]:
    n = len(block.amounts)
    return n, (np.ones(n) @ (block.amounts == 0)).astype(int)


def _gram(block: Block) -> tuple[np.ndarray]:
    assert block.design is not None
    return (block.design.T @ block.design,)
