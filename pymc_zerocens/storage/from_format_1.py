"""Format 1, which holds a formula's text and no state, and the way from it to today's.

A layout is rebuilt as it was fitted, whether or not that is what its formula means. The release
that wrote such files had another algebra of terms. That need not be known: the labels of the draws
say which columns it made, and the stored rows of the design confirm them.
"""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.columns import Column, Columns
from pymc_zerocens.formula.factors import INTERCEPT, Factor
from pymc_zerocens.formula.groups import Grouping
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.parsing import parse, uses
from pymc_zerocens.formula.ranges import fitted_ranges
from pymc_zerocens.messages import listing
from pymc_zerocens.model.priors.numbers import LinearPrior, Priors, WishartPrior
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.storage.contents import Contents, NamedArrays, agree, describe, sampled_rows
from pymc_zerocens.storage.from_format_1_factors import Known, known_factors
from pymc_zerocens.storage.records import make_table
from pymc_zerocens.storage.retired import misread
from pymc_zerocens.tables.predictors import as_labels

_ANOTHER = "its formula gives another design than the one that was fitted."

_Picks = tuple[tuple[int, int], ...]


def upgrade(arrays: NamedArrays, groups: dict[str, xr.Dataset]) -> NamedArrays:
    """The arrays that today's format has for the same fit. The draws need no change."""
    about, posterior = json.loads(arrays["description"].tobytes()), groups["posterior"]
    columns = [
        (column["name"], arrays[f"column_{j}"], column["levels"])
        for j, column in enumerate(about["columns"])
    ]
    table = make_table(columns, pd.Index(about["rows"], name="obs"))
    layout = _rebuild_layout(about["formula"], table, posterior, arrays["design_sample"])
    data = Data(
        ExactShares(arrays["shares"].astype(float)),
        pd.Index(about["parts"], name="part"),
        table,
        layout,
    )
    mean = LinearPrior(
        mixing=arrays["prior_mixing"],
        coef_mean=arrays["prior_coef_mean"],
        coef_scale=arrays["prior_coef_scale"],
        group_scale=arrays["prior_group_scale"],
    )
    spec = Specification(
        data=data,
        rule=find_rule(about["censoring"]),
        alpha=about["alpha"],
        alpha_was_chosen=about["alpha_was_chosen"],
        tails="normal",
        rank=None,
        priors=Priors({"mean": mean}, WishartPrior(arrays["prior_root"], arrays["prior_df"])),
    )
    # The file has no sampler options, but its draws tell how many there were.
    options = {"draws": posterior.sizes["draw"], "chains": posterior.sizes["chain"]}
    kept = {name: groups[name] for name in about["groups"]}
    return describe(Contents(spec, kept, options))


def _rebuild_layout(
    text: str, table: pd.DataFrame, posterior: xr.Dataset, sample: np.ndarray
) -> Layout:
    """``sample`` has rows of the common columns, then the groups' codes, then their weights."""
    known, names = list(known_factors(text, table)), posterior["term"].to_numpy().tolist()
    finder = _Finder(tuple(each.factor for each in known), table)
    n_pooled, odd = divmod(sample.shape[1] - len(names), 2)
    if odd or n_pooled < 0:
        raise ValueError(_ANOTHER)
    matrix, codes, weights = np.split(sample, [len(names), len(names) + n_pooled], axis=1)
    common = [finder.common(name, values) for name, values in zip(names, matrix.T)]
    varying = finder.varying([str(name) for name in posterior.data_vars], codes, weights)

    groupings = tuple(
        Grouping.learn(by, finder.columns(terms), table) for by, terms in varying.items()
    )
    every = [*common, *(column for terms in varying.values() for column in terms)]
    used = [known[f].meaning for f in sorted({f for column in every for f, _ in column.picks})]
    found = [use for node in used for use in uses(node)] + [(c, True) for by in varying for c in by]
    designs = [finder.columns(common), *(grouping.varying for grouping in groupings)]
    layout = Layout(
        text, designs[0], groupings, (), list(dict.fromkeys(name for name, _ in found)),
        list(dict.fromkeys(name for name, is_level in found if is_level)),
        fitted_ranges(designs, (), table),
    )  # fmt: skip
    keys, p = layout(table.iloc[finder.rows]).keys(), len(names)
    if not agree(np.hstack([keys[:, :p], keys[:, p::2], keys[:, p + 1 :: 2]]), sample):
        raise ValueError(_ANOTHER)
    if _means_the_same(layout, table):
        return layout
    return replace(layout, text=misread(text, _spell(common, varying, known), posterior))


class _Finder:
    """Finds the columns that have a label, and among those the one with the stored values."""

    def __init__(self, factors: tuple[Factor, ...], table: pd.DataFrame) -> None:
        self._factors, self._table, self.rows = factors, table, sampled_rows(len(table))
        self._values = [factor(table) for factor in factors]
        self._picks: dict[str, list[tuple[int, int]]] = {}
        for f, factor in enumerate(factors):
            for place, name in factor.columns(full=True):
                self._picks.setdefault(name, []).append((f, place))

    def _readings(self, label: str) -> Iterator[_Picks]:
        """A level or a name may itself hold a colon, so each way to split the label is tried."""
        yield from ((pick,) for pick in self._picks.get(label, ()))
        for at in (at for at, sign in enumerate(label) if sign == ":"):
            for pick in self._picks.get(label[:at], ()):
                yield from ((pick, *rest) for rest in self._readings(label[at + 1 :]))

    def _candidates(self, label: str, intercept: str) -> Iterator[tuple[Column, np.ndarray]]:
        for picks in [*[()] * (label == intercept), *self._readings(label)]:
            term = ":".join(self._factors[f].name for f, _ in picks) or INTERCEPT
            ones = np.ones(len(self._table))
            values = np.prod([ones, *(self._values[f][:, place] for f, place in picks)], axis=0)
            yield Column(label if picks else INTERCEPT, term, picks), values

    def common(self, label: str, stored: np.ndarray) -> Column:
        for column, values in self._candidates(label, INTERCEPT):
            if agree(values[self.rows], stored):
                return column
        raise ValueError(_ANOTHER)

    def varying(
        self, variables: list[str], codes: np.ndarray, weights: np.ndarray
    ) -> dict[tuple[str, ...], list[Column]]:
        """The columns that vary over each grouping, in the order of the stored design."""
        effects = [name for name in variables if f"{name}_scale" in variables]
        left = [(name, *reading) for name in effects for reading in self._group_readings(name)]
        found: dict[tuple[str, ...], list[Column]] = {}
        for stored in np.stack([codes.T, weights.T], axis=-1):
            fitting = [each for each in left if agree(each[3], stored)]
            if not fitting:
                raise ValueError(_ANOTHER)
            name, by, column, _ = fitting[0]
            found.setdefault(by, []).append(column)
            left = [each for each in left if each[0] != name]
        return found

    def _group_readings(
        self, variable: str
    ) -> Iterator[tuple[tuple[str, ...], Column, np.ndarray]]:
        for name in dict.fromkeys([variable.replace("∕", "/").replace("∶∶", "::"), variable]):
            for at in (at for at, sign in enumerate(name) if sign == "|"):
                for by in self._groupings(name[at + 1 :]):
                    labels = pd.DataFrame({c: as_labels(self._table[c]).cat.codes for c in by})
                    codes = labels.groupby(list(by)).ngroup().to_numpy()
                    for column, values in self._candidates(name[:at], "1"):
                        for weights in values, values - values.mean():
                            yield by, column, np.column_stack([codes, weights])[self.rows]

    def _groupings(self, label: str) -> Iterator[tuple[str, ...]]:
        for name in self._table:
            if label == name:
                yield (name,)
            elif label.startswith(f"{name}:"):
                yield from ((name, *rest) for rest in self._groupings(label[len(name) + 1 :]))

    def columns(self, columns: list[Column]) -> Columns:
        """These columns, with only the factors that they use."""
        used = sorted({f for column in columns for f, _ in column.picks})
        return Columns(
            tuple(self._factors[f] for f in used),
            tuple(
                column._replace(picks=tuple((used.index(f), place) for f, place in column.picks))
                for column in columns
            ),
        )


def _means_the_same(fitted: Layout, table: pd.DataFrame) -> bool:
    """Whether today's reading spans the same common columns, and has the same group terms."""
    try:
        formula = parse(fitted.text, quiet=True)
        if not set(formula.columns) <= set(table):
            return False
        meant = Layout.learn(formula, table)
        designs: list[dict[frozenset[str], np.ndarray]] = [
            {frozenset(): layout.common(table)}
            | {frozenset(grouping.by): grouping.varying(table) for grouping in layout.groupings}
            for layout in (fitted, meant)
        ]
    except ValueError:
        return False
    if len(fitted.groupings) != len(meant.groupings) or designs[0].keys() != designs[1].keys():
        return False
    # Each column of a group term has a prior of its own, so there a span is not enough.
    return all(
        (_same_columns if by else _same_span)(matrix, designs[1][by])
        for by, matrix in designs[0].items()
    )


def _same_columns(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and all(any(agree(x, y) for y in b.T) for x in a.T)


def _same_span(a: np.ndarray, b: np.ndarray) -> bool:
    def holds(outer: np.ndarray, inner: np.ndarray) -> bool:
        basis = np.linalg.qr(outer)[0]
        left = np.linalg.norm(inner - basis @ (basis.T @ inner), axis=0)
        return bool((left <= 1e-8 * np.linalg.norm(inner, axis=0)).all())

    return a.shape == b.shape and holds(a, b) and holds(b, a)


def _spell(
    common: list[Column], varying: dict[tuple[str, ...], list[Column]], known: list[Known]
) -> str:
    def terms(columns: list[Column]) -> str:
        found = [":".join(str(known[f].meaning) for f, _ in c.picks) or "1" for c in columns]
        return " + ".join(dict.fromkeys(["0"] * ("1" not in found) + found))

    groups = "".join(f" + ({terms(columns)} | {':'.join(by)})" for by, columns in varying.items())
    names = [column.name for column in common]
    return f"{terms(common)}{groups}, with the columns {listing(names, 16)}"
