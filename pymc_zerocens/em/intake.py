"""From the arguments of `fit_em` to checked blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.limits import check_zero_counts
from pymc_zerocens.em.blocks import Block, Blocks, LocalBlocks
from pymc_zerocens.messages import warn
from pymc_zerocens.tables.reading import check_parts_occur, doubts, read_amounts, read_matrix
from pymc_zerocens.tables.validation import Labels, check_finite, check_independent


@dataclass(frozen=True)
class Sample:
    """Checked data, with what a result has to remember of them."""

    blocks: Blocks
    design: Any
    parts: pd.Index | None
    n_rows: int
    zero_counts: np.ndarray

    @classmethod
    def of(cls, amounts: np.ndarray, design: Any, parts: pd.Index | None = None) -> "Sample":
        """Wrap arrays that are known to be valid."""
        blocks = LocalBlocks.split(amounts, design)
        return cls(blocks, design, parts, *blocks.sum(_count))


def read_sample(x: Any, design: Any, rule: Rule) -> Sample:
    """Check a table in memory or on Dask, with its design."""
    if design is not None and not _is_dask(design):
        matrix, labels = read_matrix(design, "design")
        design, terms = matrix.copy(), labels.parts
    else:
        terms = getattr(design, "columns", None)

    if _is_dask(x):
        from pymc_zerocens.em.dask_blocks import DaskBlocks

        raw = DaskBlocks.split(x, design)
        if not raw.items:
            raise ValueError("The table has no rows.")
        checked = raw.map(_read_block, rule)
        (notes,), parts = checked.sum(_notes), getattr(x, "columns", None)
        blocks = checked.map(_block)
        sample = Sample(blocks, design, parts, *blocks.sum(_count))
    else:
        block, notes, parts = _read_block((x, design, 0), rule)
        if not len(block.amounts):
            raise ValueError("The table has no rows.")
        sample = Sample.of(block.amounts, block.design, parts)

    check_parts_occur(sample.zero_counts, sample.n_rows, Labels(parts=parts))
    for note in dict.fromkeys(notes):
        warn(note)
    if design is not None:
        (gram,) = sample.blocks.sum(_gram)
        check_independent(gram, range(len(gram)) if terms is None else terms, "design")
    return sample


def _is_dask(table: Any) -> bool:
    return hasattr(table, "to_delayed")


def _read_block(raw: tuple[Any, Any, int], rule: Rule) -> tuple[Block, list[str], Any]:
    x, design, first_row = raw
    amounts, labels = read_amounts(x, first_row)
    check_zero_counts(amounts, rule, labels)
    if design is not None:
        design = read_matrix(np.asarray(design), "design")[0]
        if len(design) != len(amounts) or not design.shape[1]:
            raise ValueError(
                f"design has shape {design.shape}, but x has {len(amounts):,} rows. It needs the "
                "same rows, and at least one column."
            )
        check_finite(design, "design", labels.rows)
    return Block(amounts, design), doubts(amounts, labels), labels.parts


def _block(checked: tuple[Block, list[str], Any]) -> Block:
    return checked[0]


def _notes(checked: tuple[Block, list[str], Any]) -> tuple[list[str]]:
    return (checked[1],)


def _count(block: Block) -> tuple[int, np.ndarray]:
    n = len(block.amounts)
    return n, (np.ones(n) @ (block.amounts == 0)).astype(int)


def _gram(block: Block) -> tuple[np.ndarray]:
    return (block.design.T @ block.design,)
