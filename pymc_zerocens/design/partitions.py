"""A sample of a Dask DataFrame. Each pass reads the partitions anew, and keeps none."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain, compress

import dask.dataframe as dd
import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Limits, Names, PerRow
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design import reading, sample
from pymc_zerocens.design.constants import has_curves, with_constants_of
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import read_formulas
from pymc_zerocens.design.partition_reader import (
    CheckedRows,
    PartitionReader,
    Place,
    errors_in,
    joined,
)
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import parse
from pymc_zerocens.messages import WARNING_FILTERS, count, listing, warn
from pymc_zerocens.observation.reading import Signs, check_choices, choose_kind
from pymc_zerocens.tables import row_sample, totals
from pymc_zerocens.tables.cells import read_cells, read_limit_rules
from pymc_zerocens.tables.dask_blocks import DaskBlocks, Partitions
from pymc_zerocens.tables.reading import (
    select,
)
from pymc_zerocens.tables.validation import MAX_PARTS, Labels


def _listed(rows: CheckedRows) -> tuple[list[CheckedRows]]:
    return ([rows],)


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
    reader = PartitionReader(parts, used, formulas, rule, missing, weights, rules)
    pieces = df.to_delayed()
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
    places = [*map(Place, range(len(pieces)), starts, fingerprints)]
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
        with errors_in(f"a sample of {len(frame):,} of the rows"):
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


def _first_layouts(kept: DaskBlocks, reader: PartitionReader) -> list[Layout]:
    """Leverage needs a design, and so levels and knots. An outline of the table has those."""
    outline = kept.reduce(reader.outline, reader.merge_outlines)
    with errors_in(f"a sample of {len(outline.frame):,} of the rows"):
        table = reader.predictors(outline.frame)
        layouts = [Layout.learn(formula, table) for formula in reader.formulas]
        reader.arrays(outline, layouts)  # the extremes show most values that a term refuses
    return layouts


def _draw(
    kept: DaskBlocks, reader: PartitionReader, layouts: Sequence[Layout] | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The sample's rows as the table has them, and their chances. Without ``layouts``, all rows."""
    if layouts is None:
        drawn = joined(kept.sum(_listed)[0])
    else:
        plan = row_sample.Plan(sample.SAMPLE_ROWS, kept.sum(reader.sums, layouts))
        drawn = kept.reduce(reader.draw, reader.merge_draws, layouts, plan)
        drawn.chances[sample.landmarks(reader.predictors(drawn.frame), reader.formulas)] = 1
    frame = drawn.frame if drawn.frame.index.is_unique else drawn.frame.set_axis(drawn.positions)
    return frame.astype(dict.fromkeys(reader.text, "category")), drawn.chances


def _needs_memory(what: str) -> str:
    return (
        f"With a Dask DataFrame, fit cannot take {what}. Leave it out, or fit a table in memory, "
        "such as df.sample(frac=0.01).compute()."
    )
