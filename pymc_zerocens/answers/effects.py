"""What changing one predictor does to the shares and the zeros, on average over the fitted rows."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.prediction import Points
from pymc_zerocens.answers.summary import interval
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two, overall_averages
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.parsing import parse
from pymc_zerocens.messages import nearest, show
from pymc_zerocens.tables.predictors import label

_POINTS = 2**13
_CURVE_POINTS, _CURVE_ROWS = 25, 128


def find_predictor(data: Data, term: str) -> str:
    """The column that ``term`` names: itself, or the only one in a term such as ``log(x)``."""
    columns = data.layout.formula.columns
    if term in columns:
        return term
    if term in data.layout.terms and len(found := parse(term).columns) == 1 and found[0] in columns:
        return found[0]
    hint = nearest(term, columns) if columns else "It has none."
    raise ValueError(f"{show(term)} is not one predictor of the formula. {hint}")


def _is_continuous(data: Data, name: str) -> bool:
    return data.layout.is_numeric[name] and name not in data.layout.formula.levelled


def _averages(
    posterior: Posterior,
    data: Data,
    table: pd.DataFrame,
    name: str,
    settings: Sequence[Any],
    progressbar: bool,
) -> np.ndarray:
    """Shape (draw, setting, 2, part): the mean share and chance of zero with ``name`` set so."""
    designs = [data.layout(data.read_new(table.assign(**{name: value}))) for value in settings]
    if all(len(design.distinct()[0].matrix) == 1 for design in designs):
        designs = [design.take([0]) for design in designs]
    per_row = floor_to_power_of_two(_POINTS / len(designs[0].matrix), FEWEST_POINTS, _POINTS)
    points = Points(_POINTS, len(data.parts) - 1)
    result = np.empty((len(posterior), len(designs), 2, len(data.parts)))
    for i, one in enumerate(posterior.walk("Effects", progressbar)):
        # Every setting meets the same points, so that most of their error cancels in a difference.
        for j, design in enumerate(designs):
            mu = one.means(design, np.random.default_rng([i, j]))
            result[i, j] = overall_averages(one.rule, mu, one.chol, one.alpha, points[i], per_row)
    return result


def _table(draws: np.ndarray, rows: pd.Index, parts: pd.Index, prob: float) -> pd.DataFrame:
    columns = {
        quantity + suffix: values[:, k].ravel()
        for k, quantity in enumerate(("share", "p_zero"))
        for suffix, values in zip(("", "_lower", "_upper"), (draws.mean(0), *interval(draws, prob)))
    }
    return pd.DataFrame(columns, index=pd.MultiIndex.from_product([rows, parts]))


def effects(
    posterior: Posterior,
    data: Data,
    term: str,
    step: float | None,
    values: Sequence[Any] | None,
    prob: float,
    progressbar: bool,
) -> pd.DataFrame:
    name = find_predictor(data, term)
    column, numeric = data.table[name], _is_continuous(data, name)
    if step is not None and (values is not None or not numeric):
        raise ValueError("step= needs a numeric predictor that forms no levels, and no values=.")
    if step is None and values is None and (not numeric or column.nunique() == 2):
        values = column.drop_duplicates().sort_values().tolist()
    if values is None:
        shown = f"{column.std():+.4g} (1 sd)" if step is None else _check_step(step)
        settings = [column, column + (column.std() if step is None else step)]
        contrasts = [f"{name} {shown}"]
    else:
        if np.ndim(values) != 1 or len(values) < 2:
            raise ValueError("values= needs a list: the reference, and then what to compare to it.")
        settings = list(values)
        contrasts = [f"{name}: {label(value)} vs {label(settings[0])}" for value in settings[1:]]
    draws = _averages(posterior, data, data.table, name, settings, progressbar)
    return _table(
        draws[:, 1:] - draws[:, :1], pd.Index(contrasts, name="contrast"), data.parts, prob
    )


def _check_step(step: Any) -> str:
    if not isinstance(step, Real) or not np.isfinite(float(step)):
        raise ValueError(f"step must be a finite number, in the predictor's units, not {step!r}.")
    return f"{float(step):+g}"


def curve(
    posterior: Posterior, data: Data, term: str, prob: float, progressbar: bool
) -> pd.DataFrame:
    """The averages at each level of a predictor, or along its range."""
    name = find_predictor(data, term)
    column = data.table[name]
    settings = column.drop_duplicates().sort_values().to_numpy()
    if _is_continuous(data, name) and len(settings) > 2:
        settings = np.linspace(settings[0], settings[-1], _CURVE_POINTS)
    # A figure needs no more than an even sample of the other predictors.
    others = [other for other in data.layout.formula.columns if other != name]
    ordered = data.table.sort_values(others) if others else data.table
    n = min(len(ordered), _CURVE_ROWS)
    table = ordered.iloc[((np.arange(n) + 0.5) * len(ordered) / n).astype(int)]
    draws = _averages(posterior, data, table, name, settings.tolist(), progressbar)
    return _table(draws, pd.Index(settings, name=name), data.parts, prob)
