"""From the arguments of `fit_em` to checked blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Limits
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.em.block import Block, cuts_of
from pymc_zerocens.matrices import Matrix
from pymc_zerocens.messages import warn
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.reading import Signs, check_parts_occur, choose_kind, observe
from pymc_zerocens.tables import totals
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks, Totals, is_dask
from pymc_zerocens.tables.cells import Cells, read_cells, read_limit_rules
from pymc_zerocens.tables.headers import why_single
from pymc_zerocens.tables.reading import (
    BLANK_REMEDY,
    align,
    as_frame,
    is_table,
    read_matrix,
    refuse_blanks,
)
from pymc_zerocens.tables.validation import (
    MAX_PARTS,
    Labels,
    as_floats,
    check_amounts,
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
    n_inexact: int

    @property
    def is_exact(self) -> bool:
        """Whether the table was read as exact shares."""
        return not self.n_inexact

    @classmethod
    def of(
        cls, observed: Observation, design: Matrix | None, parts: pd.Index | None = None
    ) -> "Intake":
        """Wrap arrays that are known to be valid."""
        blocks = Block(observed, design).split()
        return cls(blocks, design, parts, *blocks.sum(_count))

    def observed(self) -> Observation:
        """That of all rows, in memory."""
        (pieces,) = self.blocks.sum(_observed)
        return pieces[0].join(pieces)  # type: ignore[no-any-return]

    def only(self, kept: np.ndarray) -> "Intake":
        """Some of the rows, which are checked again for what the others may have supplied."""
        masks = [kept[cut] for cut in cuts_of(self.blocks)]
        blocks = self.blocks.pair(masks).only([bool(mask.any()) for mask in masks]).map(_take)
        design = None if self.design is None else _SomeRows(self.design, kept)
        return Intake(blocks, design, self.parts, *blocks.sum(_count)).checked(None)

    def checked(self, terms: Sequence[str] | None) -> "Intake":
        check_parts_occur(self.blocks.sum(_possible)[0], Labels(parts=self.parts))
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


class Reading(NamedTuple):
    """How the cells are read: ``counts``, ``limits`` and ``missing`` as `fit_em` takes them."""

    counts: object = "auto"
    limits: Limits = None
    missing: str = "raise"


AS_BY_DEFAULT = Reading()
_Read = tuple[Cells, np.ndarray | None]


def read_intake(x: Any, design: Any, rule: Rule, reading: Reading = AS_BY_DEFAULT) -> Intake:
    """Check a table in memory or on Dask, with its design. Rows with blanks are all kept."""
    x, terms = hold(x), getattr(design, "columns", None)
    if is_dask(design) and not is_held(x):
        design = design.compute()
    if isinstance(design, pd.DataFrame):
        design = design.iloc[_order(design.index, labels_of(x))]
    if design is not None and not is_dask(design):
        design = read_matrix(design, "design")[0].copy()
    if is_held(x):
        pieces = _read_partitions(x, design, reading)
        n_rows = len(x)
    else:
        pieces = LocalBlocks([read := _read_rows(x, design, reading)])
        if not (n_rows := len(read[0].amounts)):
            raise ValueError("The table has no rows.")
    kind = choose_kind(Signs(*pieces.sum(_signs)), reading.counts, rule)
    blocks = pieces.map(_block, kind, rule)
    if not is_held(x):
        blocks = blocks.items[0].split()  # type: ignore[attr-defined]
    doubts, samples, largest, sums, (parts, *_) = pieces.sum(
        _look, 1 + n_rows // totals.SAMPLED_ROWS
    )
    if np.isfinite(sums.sum()) and sums.any():
        rows, (row, name) = np.concatenate(samples), max(largest, key=lambda pair: pair[0].sum())
        doubts = [*totals.row_of_totals(row, name, sums, n_rows, rows), *doubts[:3]]
        for doubt in *doubts, *totals.summed_parts(rows[rows.any(axis=1)], Labels(parts=parts)):
            warn(doubt)
    return Intake(blocks, design, parts, *blocks.sum(_count)).checked(terms)


def _read_cells(x: Any, reading: Reading, first_row: int) -> Cells:
    if not is_table(x):
        if np.ndim(x) != 2:
            raise ValueError(f"x must have rows and columns, but its shape is {np.shape(x)}.")
        check_n_parts(np.shape(x)[1])
        rows = pd.RangeIndex(first_row, first_row + len(x))
        labels = Labels(rows if first_row else None)
        if np.asarray(x).dtype.kind not in "OUS":
            x = as_floats(x, "x")
            if reading.limits is None:
                return Cells(x, None, labels)
        return _read_cells(pd.DataFrame(x, rows), reading, 0)._replace(labels=labels)
    frame, limits = as_frame(x), reading.limits
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind not in "fiub":
        raise ValueError(f"The table has one column, of text. {why_single(frame)}")
    named = pd.Series(limits, dtype=object)
    columns = {name for name in named if isinstance(name, str)}
    check_n_parts(len(parts := [name for name in frame.columns if name not in columns]))
    cells = read_cells(frame, parts, read_limit_rules(limits, parts))
    if reading.missing == "raise" and np.isnan(cells.amounts).any():
        refuse_blanks(frame[parts], BLANK_REMEDY)
    return cells


def _read_rows(x: Any, design: Any, reading: Reading, first_row: int = 0) -> _Read:
    cells = _read_cells(x, reading, first_row)
    amounts = cells.amounts
    if reading.missing == "raise" and amounts.size and np.isnan(amounts.min()):
        check_amounts(amounts, cells.labels)
    if design is not None:
        design = read_matrix(design, "design")[0]
        if len(design) != len(amounts) or not design.shape[1]:
            raise ValueError(
                f"design has shape {design.shape}, but x has {len(amounts):,} rows. It needs the "
                "same rows, and at least one column."
            )
        check_finite(design, "design", cells.labels.rows)
    return cells, design


def _signs(read: _Read) -> Signs:
    return Signs.of(read[0])


def _block(read: _Read, kind: type[Observation], rule: Rule) -> Block:
    return Block(observe(read[0], kind, rule), read[1])


def _look(read: _Read, step: int) -> Totals:
    """A piece's own doubts, what the search for totals needs of it, and the parts' names."""
    amounts, _, labels = read[0]
    sizes = row_sums(amounts)
    if np.isnan(sizes).any():
        sizes = row_sums(amounts := np.nan_to_num(amounts))
    top = int(sizes.argmax())
    largest = amounts[top], top if labels.rows is None else labels.rows[top]
    doubts = list(totals.odd_totals(read[0]))
    return doubts, [amounts[::step]], [largest], row_sums(amounts.T), [labels.parts]


def _read_partitions(x: Any, design: Any, reading: Reading) -> Blocks:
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
    return x.blocks.pair(designs).pair(cuts).map(_read_partition, reading)  # type: ignore[no-any-return]


def _read_partition(raw: tuple[tuple[Any, Any], slice], reading: Reading) -> _Read:
    (x, design), cut = raw
    try:
        return _read_rows(x, design, reading, cut.start)
    except ValueError as error:  # labels may repeat from one partition to the next
        raise ValueError(f"Among rows {cut.start:,} to {cut.stop - 1:,}: {error}") from None


def _order(labels: pd.Index | None, rows: pd.Index | None) -> slice | np.ndarray:
    """The places in a design of the rows of ``x``."""
    if labels is None or rows is None or labels.equals(rows):
        return slice(None)
    places = align(pd.Series(np.arange(len(labels)), labels), rows, "design").to_numpy()
    if np.array_equal(places, np.arange(len(labels))):
        return slice(None)
    if any(index.equals(pd.RangeIndex(len(index))) for index in (labels, rows)):
        warn(
            "The rows of design are not in the order of those of x, so they are paired by their "
            "labels. To pair them by position, pass design.to_numpy()."
        )
    return places


def _refuse_another_order(labels: pd.Index, rows: pd.Index | None) -> None:
    """Rows pair by position where one table has no labels, or only numbers its rows."""

    def only_counts(index: pd.Index) -> bool:  # Dask counts afresh in each partition
        values = index.to_numpy()
        is_whole = values.dtype.kind == "i" and values[0] == 0
        return is_whole and bool(((np.diff(values) == 1) | (values[1:] == 0)).all())

    if rows is None:
        return
    n_counting = only_counts(labels) + only_counts(rows)
    if n_counting == 0 or (n_counting == 1 and labels.isin(rows).all() and rows.isin(labels).all()):
        raise ValueError(
            "The rows of design do not have the labels of those of x, in their order. Take both "
            "from one table or, to pair rows by position, pass design.to_dask_array()."
        )


def _take(pair: tuple[Block, np.ndarray]) -> Block:
    return Block.take(*pair)


def _count(block: Block) -> tuple[int, np.ndarray, int]:
    n, is_exact = len(block), isinstance(block.observed, ExactShares)
    return n, (np.ones(n) @ block.observed.is_zero).astype(int), 0 if is_exact else n


def _possible(block: Block) -> tuple[np.ndarray]:
    return (np.ones(len(block)) @ block.observed.may_occur,)


def _observed(block: Block) -> tuple[list[Observation]]:
    return ([block.observed],)


def _gram(block: Block) -> tuple[np.ndarray]:
    assert block.design is not None
    return (block.design.T @ block.design,)
