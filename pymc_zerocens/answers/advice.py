"""From the faults that the zero check finds to the options that mend them."""

import math
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pymc_zerocens.answers.faults import empty_levels, outlying_rows
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.recorded_zeros import advise_counts, advise_limits
from pymc_zerocens.answers.zero_counts import ZeroCounts, surprise
from pymc_zerocens.design.absences import availability_advice
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.parsing import parse
from pymc_zerocens.messages import as_code, count, in_formula, listing, rows_have, show

FAILS, DOUBTFUL = 0.01, 0.05
# The chance of naming any cell by mistake, when the whole check is in doubt and when it is not.
_LENIENT, _STRICT = 0.2, 0.001
_NAMED = 4
# Evidence beside the overall p-value must be this many times as strong, as its tails are rough.
_PENALTY = 40


class Remedies(NamedTuple):
    """What to try, in the words of one way of writing a model."""

    too_many: str
    too_few: str
    together: str
    by_level: str


OWN_MODEL = Remedies(
    "Try a hurdle: psi=, the chance that each part is present",
    "Try ZeroCensoredMvStudentT, or a smaller alpha",
    "Try psi= with predictors, or spread=",
    "Let mu or psi depend on it",
)
OWN_COUNTS = OWN_MODEL._replace(too_few="Try a smaller alpha")


def rows(n: float) -> str:
    return count(round(float(n)), "row")


def overall_p_value(counts: ZeroCounts) -> float:
    """That of the counts by part and by row, unless one part or the pairs say much more.

    So whatever earns advice also shows in the verdict.
    """
    parts = _part_surprise(counts.by_part.sum(axis=1), counts.n_cells.sum(axis=0))
    scores = parts, np.array([_togetherness(counts, False)]), _pair_surprise(counts, False)
    strongest = min(_PENALTY * len(z) * ndtr(-np.abs(z).max()) for z in scores)
    return float(min(counts.p_value, max(strongest, 1 / len(counts.by_row))))


def advise(
    counts: ZeroCounts,
    remedies: Remedies,
    explained: Collection[Hashable] = (),
    by_row: bool = True,
) -> list[str]:
    """Advice from the counts alone.

    The parts in ``explained`` have had theirs. So have the counts by row, unless ``by_row``.
    """
    by_part, n_parts = counts.by_part.sum(axis=1), len(counts.parts)
    risk = _LENIENT if counts.p_value < DOUBTFUL else _STRICT
    z = _part_surprise(by_part, counts.n_cells.sum(axis=0)) * ~counts.parts.isin(explained)
    limit, advice = -ndtri(risk / 2 / n_parts), []
    for sign, word, remedy in (1, "More", remedies.too_many), (-1, "Fewer", remedies.too_few):
        if found := [j for j in np.argsort(-sign * z) if sign * z[j] > limit]:
            cells = [
                f"{show(counts.parts[j])} ({by_part[0, j]:,.0f} against "
                f"{by_part[1:, j].mean():,.0f})"
                for j in found
            ]
            advice.append(f"{word} zeros than expected in {_some(cells)}. {remedy}.")
    # A hurdle makes a part's zeros independent of the others'. So where a part is off, zeros that
    # merely go together as independent ones do are no further fault.
    mended = bool(advice)
    together, far = _togetherness(counts, mended) * by_row, -ndtri(risk / _PENALTY)
    if together > far:
        what = f"Zeros share rows more than expected{_pattern(counts)}"
        advice.append(f"{what}. {remedies.together}.")
    elif by_row:
        # A part's excess of zeros lifts the other parts, which alone makes its pairs too rare.
        pairs = _odd_pairs(counts, risk, explained, only_excess=mended)
        if not advice and together < -far and not _odd_pairs(counts, risk, explained, True):
            advice.append(f"Zeros share rows less than expected. {remedies.too_many}.")
        elif pairs:
            advice.append(
                f"The model misses which zeros go together: {pairs}. {remedies.together}."
            )
    if counts.levels is not None and (found := _uneven(counts, risk, explained)):
        advice.append(
            f"The zeros of {listing(counts.parts[found], _NAMED)} vary with "
            f"{show(counts.levels.name)} in a way that the model misses. {remedies.by_level}."
        )
    if not advice and by_row and not len(explained) and counts.p_value < FAILS:
        advice.append(
            "No one part stands out, but the numbers of zeros in a row are not as expected. "
            f"{remedies.together}."
        )
    return advice


def advise_fit(counts: ZeroCounts, posterior: Posterior, rng: np.random.Generator) -> list[str]:
    """Advice for a regression, which leaves out the options that it already has."""
    spec, data = posterior.spec, posterior.spec.data
    column, empty = empty_levels(data, counts.non_zero)
    advice = [_advise_availability(data, column, empty)] if empty else []
    outlying = outlying_rows(posterior, rng)
    explained, in_rows = _due_to_outliers(counts, data, outlying)
    by_row = not (empty or in_rows)
    advice += advise(counts, _remedies(posterior, counts), [*empty, *explained], by_row)
    is_off = bool(advice) or counts.p_value < DOUBTFUL
    advice = [*advise_counts(data, counts) * is_off, *advise_limits(data), *advice]
    if outlying.any():
        advice.append(_advise_outliers(data, outlying, spec.tails == "normal" and not spec.rank))
    if advice and spec.rule.name != "facet":
        advice.append(f'These options need censoring="facet", in place of "{spec.rule}".')
    return advice


def _due_to_outliers(counts: ZeroCounts, data: Data, outlying: np.ndarray) -> tuple[pd.Index, bool]:
    """The parts whose excess of zeros lies mostly in these rows, and whether that of pairs does.

    Rows that make a clear excess also widen the fit, so they explain the parts that have too few.
    """
    is_zero, k = data.observed.is_zero, np.arange(len(counts.parts) + 1)
    weights = outlying * data.row_weights
    squares = (k - is_zero.sum(axis=1).mean()) ** 2
    totals = np.column_stack([counts.by_part.sum(axis=1), counts.by_row.sum(axis=1) @ squares])
    excess = totals[0] - totals[1:].mean(axis=0)
    theirs = weights @ np.column_stack([is_zero, squares[is_zero.sum(axis=1)]])
    due = (excess > 0) & (theirs > excess / 2)
    widened = (due & (excess > 2 * totals[1:].std(axis=0)))[:-1].any()
    return counts.parts[(due | widened & (excess < 0))[:-1]], bool(due[-1])


def _remedies(posterior: Posterior, counts: ZeroCounts) -> Remedies:
    spec, data = posterior.spec, posterior.spec.data
    z = _part_surprise(counts.by_part.sum(axis=1), counts.n_cells.sum(axis=0))
    # Not every pooled term has a meaning in a hurdle or a spread, and the common ones all do.
    text = data.layout.text
    common = parse(text, quiet=True).common
    terms = " + ".join(":".join(factor.code for factor in term) for term in common if term)
    formula = as_code((terms or "1") if data.layout.pooled_terms else text)
    if not data.hurdle:
        hurdle = f"Try hurdle={formula}, for parts that some rows skip altogether"
    elif z.argmax() not in data.hurdle.parts and z.max() > 2:
        hurdle = f"Give {show(data.parts[z.argmax()])} a hurdle too"
    else:
        hurdle = "Try more predictors, or a group term, in the hurdle"
    too_few = [] if spec.alpha_was_chosen else ['alpha="auto"']
    if not data.hurdle and z.max() > 2:
        too_few.append("hurdle=, since other parts' zeros widen the fit")
    if spec.tails == "normal" and not spec.rank:
        too_few.append('tails="student"')
    too_few += ["a smaller alpha="] * (spec.alpha_was_chosen and spec.alpha > 0.05)
    spread = f"spread={formula}" if terms else "a predictor in spread="
    spread = "more predictors in the spread" if data.spread else spread
    too_few += [spread] * (len(too_few) < 2)
    kinds = "classes=3" if spec.classes == 1 else f"more than {spec.classes} classes"
    known = "the hurdle or the spread" if data.hurdle else f"hurdle={formula}"
    together = (
        f"Try {kinds}, for kinds of row that lack different parts; or, if a column tells those "
        f"rows apart, add it to {known}"
    )
    by_level = f"Add it to the formula, or to {'the hurdle' if data.hurdle else 'hurdle='}"
    return Remedies(hurdle, f"Try {'; or '.join(too_few)}", together, by_level)


def _advise_availability(data: Data, column: Hashable, empty: dict[Hashable, list[str]]) -> str:
    cells = [f"{show(part)} in {listing(levels, 3)}" for part, levels in empty.items()]
    rule = availability_advice(data, column, empty)
    text = (
        f"Parts are zero in whole levels of {show(column)}: {_some(cells, '; ')}. If they cannot "
    )
    if any(term.factor == column for term in data.layout.pooled_terms):
        return f"{text}occur there, {rule}."
    return f"{text}occur there, {rule}. If they can, try a term such as (1 | {in_formula(column)})."


def _advise_outliers(data: Data, outlying: np.ndarray, may_be_student: bool) -> str:
    found = rows_have(outlying, data.table.index, "outlying shares, far from all replicates")
    is_zero = pd.DataFrame(data.observed.is_zero, columns=data.parts)
    excess = is_zero[outlying].mean() - is_zero[~outlying].mean()
    if excess.max() > 0.7 and not data.hurdle:
        remedy = f"hurdle=, as they are zero in {show(excess.idxmax())} where few others are"
    else:
        spread = f"adding what sets them apart to {'the spread' if data.spread else 'spread='}"
        remedy = 'tails="student"' if may_be_student else spread
    return f"{found}. Check them for errors, or try {remedy}."


def _some(cells: list[str], separator: str = ", ") -> str:
    more = f" and {len(cells) - _NAMED:,} more" * (len(cells) > _NAMED)
    return separator.join(cells[:_NAMED]) + more


def _part_surprise(zeros: np.ndarray, n_rows: np.ndarray | float) -> np.ndarray:
    """The data's, from the rarer of zero and non-zero, whose count is nearer to Poisson."""
    mostly_zero = zeros.mean(axis=0) > n_rows / 2
    rarer = np.where(mostly_zero, np.maximum(n_rows - zeros, 0), zeros)
    return np.where(mostly_zero, -1, 1) * surprise(rarer)[0]


def _togetherness(counts: ZeroCounts, beyond_independence: bool) -> float:
    """The sum of the covariances between the parts' zeros, in standard deviations of its own."""
    by_row, k = counts.by_row.sum(axis=1), np.arange(len(counts.parts) + 1)
    n = by_row[0].sum()
    rate = counts.by_part.sum(axis=1) / n
    total = by_row @ k**2 / n - rate.sum(axis=1) ** 2 - np.sum(rate * (1 - rate), axis=1)
    expected = max(total[1:].mean(), 0 if beyond_independence else -np.inf)
    # One more pair of zeros adds 2 / n. A few pairs are no evidence, however rare they are.
    return float((total[0] - expected) / math.hypot(total[1:].std(), 4 / n))


def _pattern(counts: ZeroCounts) -> str:
    """The small set of parts that has the largest excess of rows, of those that are no chance."""
    by_pattern, sizes = counts.by_pattern.sum(axis=1)[:, :-1], counts.patterns.sum(axis=1)
    z = surprise(by_pattern)[0] * ((sizes > 1) & (sizes <= _NAMED))
    if z.max(initial=0) < 2:
        return ""
    at = np.argmax((by_pattern[0] - by_pattern[1:].mean(axis=0)) * (z >= 2))
    return (
        f", above all in {listing(counts.parts[counts.patterns[at]])} ({rows(by_pattern[0, at])} "
        f"against {by_pattern[1:, at].mean():,.0f})"
    )


def _pair_surprise(counts: ZeroCounts, beyond_independence: bool) -> np.ndarray:
    """As in `surprise`, on the scale of square roots and with a floor, given each part's zeros."""
    both, each = counts.by_pair.sum(axis=1), counts.by_part.sum(axis=1)[:, counts.pairs]
    excess = np.sqrt(both) - np.sqrt(each.prod(axis=1) / counts.by_row[0].sum())
    expected = np.maximum(excess[1:].mean(axis=0), 0 if beyond_independence else -np.inf)
    return np.asarray((excess[0] - expected) / np.sqrt(excess[1:].var(axis=0) + 0.1))


def _odd_pairs(
    counts: ZeroCounts, risk: float, explained: Collection[Hashable], only_excess: bool
) -> str:
    """Pairs that are both zero too often or too seldom, given how often each is; worst first."""
    both, z = counts.by_pair.sum(axis=1), _pair_surprise(counts, only_excess)
    z = (z if only_excess else np.abs(z)) * ~counts.parts.isin(explained)[counts.pairs].any(axis=0)
    cells = [
        f"{' with '.join(map(show, counts.parts[counts.pairs[:, k]]))} in {rows(both[0, k])} "
        f"against {both[1:, k].mean():,.0f}"
        for k in np.argsort(-z)
        if z[k] > -ndtri(risk / _PENALTY / len(z))
    ]
    return _some(cells, "; ")


def _uneven(counts: ZeroCounts, risk: float, explained: Collection[Hashable]) -> list[int]:
    """The parts that have too many zeros in some levels, and too few in others."""
    z = _part_surprise(counts.by_part, counts.n_cells)
    gap = np.abs(z - z.mean(axis=0)).max(axis=0) * ~counts.parts.isin(explained)
    return [j for j in np.argsort(-gap) if gap[j] > -ndtri(risk / 4 / z.size)]
