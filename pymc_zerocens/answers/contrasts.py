"""The values between which an effect moves its predictor, and those along which a curve runs."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from pymc_zerocens.answers.settings import Value
from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.support import Range, Region
from pymc_zerocens.messages import nearest, rows_have, show
from pymc_zerocens.tables.predictors import label

# A curve has so many values; one along a path has each fitted time, up to the second number.
_CURVE_VALUES, _CURVE_TIMES = 25, 50
# Where zeros or absences are counted, 1% moves too few of them. The elasticity then comes from a
# wider step about the same middle: a fifth of a standard deviation, and at most 10%.
_ONE_PERCENT, _WIDER_SD, _WIDEST = 1.01, 0.2, 1.1
# A step on a map may start lower by these shares of its length. It is halved at most so often.
_SHIFTS, _HALVINGS = np.linspace(0, 1, 9), 8


def find_predictor(data: Data, term: str) -> str:
    """The column that ``term`` names: itself, or the only one in a term such as ``log(x)``."""
    columns = data.columns
    if term in columns:
        return term
    found = {name for layout in data.layouts for name in layout.columns_of(term)}
    found |= {path.column for layout in data.layouts for path in layout.paths if path.name == term}
    if len(found) == 1:
        return found.pop()
    hint = nearest(term, columns) if columns else "It has none."
    raise ValueError(f"{show(term)} is not one predictor of the formula. {hint}")


def is_continuous(data: Data, name: str) -> bool:
    return data.is_numeric[name] and name not in data.levelled


def path_times(data: Data, name: str) -> np.ndarray | None:
    """Each row's time in steps of its path, if the column is the time of one."""
    for layout in data.layouts:
        for path in layout.paths:
            if path.column == name:
                return np.asarray(path.times.time[path(data.table)[0].indices])
    return None


def as_amounts(data: Data, name: str) -> pd.Series | None:
    """The column as numbers that can be raised, as a path's labels of time may be."""
    column = data.predictor(name)
    if is_continuous(data, name):
        return column
    if name in data.levelled or (times := path_times(data, name)) is None:
        return None
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    # Labels such as "1", "2" and "10" in an order of their own are steps, and no amounts.
    return (
        numbers if numbers.notna().all() and np.corrcoef(numbers, times)[0, 1] > 1 - 1e-9 else None
    )


def fitted_values(data: Data, name: str) -> pd.Series:
    """The different values of a column in their order, which for a path's is that of time."""
    amounts, times = as_amounts(data, name), path_times(data, name)
    column = data.predictor(name) if amounts is None else amounts
    if times is None:
        return column.drop_duplicates().sort_values()
    return column.iloc[np.unique(times, return_index=True)[1]]


def curve_values(data: Data, name: str) -> pd.Index:
    values = fitted_values(data, name).to_numpy()
    if path_times(data, name) is not None:
        values = values[
            np.unique(np.linspace(0, len(values) - 1, _CURVE_TIMES).round().astype(int))
        ]
    elif is_continuous(data, name) and len(values) > 2:
        values = np.linspace(values[0], values[-1], _CURVE_VALUES)
    return pd.Index(values, name=name)


def contrasts(
    data: Data, name: str, step: float | None, values: Sequence[Value] | None
) -> tuple[list[str], list[Value]]:
    """The contrasts' names, and the settings: the reference first."""
    column = as_amounts(data, name)
    if step is not None:
        if values is not None or column is None:
            raise ValueError(
                "step= needs a numeric predictor that forms no levels, and no values=. To compare "
                "levels or dates, list them in values=."
            )
        if not isinstance(step, Real) or not np.isfinite(float(step)):
            raise ValueError(
                f"step must be a finite number, in the predictor's units, not {step!r}."
            )
        return [f"{name} {float(step):+g}"], [column, column + step]
    if values is None and column is not None and column.nunique() > 2:
        start, end, step, note = _usual_step(data, name, column.to_numpy())
        return [f"{name} {step:+.4g} ({note})"], [start, end]
    if values is None:
        values = fitted_values(data, name).tolist()
        if path_times(data, name) is not None and name not in data.levelled:
            values = [values[0], values[-1]]
    if np.asarray(values, object).ndim != 1 or len(values) < 2:
        raise ValueError("values= needs a list: the reference, and then what to compare to it.")
    reference, *others = (_shown(x) for x in values)
    return [f"{name}: {other} vs {reference}" for other in others], list(values)


def _shown(value: object) -> str:
    return label(value).removesuffix(" 00:00:00")


def _usual_step(data: Data, name: str, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, str]:
    """One sd in each row, moved down where it would leave the data: its ends, length and name."""
    step = sd = float(np.sqrt(np.cov(x, aweights=data.weights)))
    bottom, top = _range(data, name)
    maps = [s for s in data.supports if isinstance(s, Region) and name in s.columns]
    is_time = path_times(data, name) is not None
    if maps or is_time:
        bottom, top = np.maximum(bottom, x.min()), np.minimum(top, x.max())
    if is_time:  # whole steps lead from one fitted time to another
        gap = float(np.quantile(np.diff(np.unique(x)), 0.5, method="lower"))
        step = gap * max(round(sd / gap), 1)
    start = np.minimum(x, top - step).clip(bottom)
    for _ in range(_HALVINGS * bool(maps)):
        start, is_off = _on_maps(data, name, maps, x, step, bottom, top)
        if not is_off.any():
            break
        step /= 2
    within = ", within its range" * bool(np.isfinite(top).any())
    return start, np.minimum(start + step, top), step, f"{step / sd:.2g} sd{within}"


def _on_maps(
    data: Data, name: str, maps: list[Region], x: np.ndarray, step: float, bottom: np.ndarray,
    top: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Each row's highest start from which both ends are on the maps, and the rows with none."""
    start, is_off = x.copy(), np.ones(len(x), bool)
    for shift in _SHIFTS:
        start[is_off] = np.minimum(x - shift * step, top - step).clip(bottom)[is_off]
        rows = data.table[is_off]
        ends = [rows.assign(**{name: at[is_off]}) for at in (start, np.minimum(start + step, top))]
        is_off[is_off] = np.any([region.outside(end) for region in maps for end in ends], axis=0)
        if not is_off.any():
            break
    return start, is_off


def _range(data: Data, name: str) -> tuple[np.ndarray, np.ndarray]:
    """How low and how high the predictor may go by default, in each row."""
    ranges = [
        support
        for support in data.supports
        if isinstance(support, Range) and support.column == name
    ]
    limits = np.reshape(
        [support.limits(data.table) for support in ranges], (-1, 2, len(data.table))
    )
    return limits[:, 0].max(axis=0, initial=-np.inf), limits[:, 1].min(axis=0, initial=np.inf)


def one_percent(data: Data, name: str, counted: bool) -> tuple[list[Value], float]:
    """Two settings within the data's range, and the power that makes their ratio that of 1%."""
    if (amounts := as_amounts(data, name)) is None:
        raise ValueError(
            f"An elasticity needs a numeric predictor, and {show(name)} forms levels. Use "
            'kind="ratio".'
        )
    column, (bottom, top) = amounts.to_numpy(), _range(data, name)
    if (column < 0).any():
        raise ValueError(
            f"{rows_have(column < 0, data.table.index, f'a negative {show(name)}')}, of which 1% "
            "more has no meaning. Fit the amount itself, and take its logarithm in the formula."
        )
    if bottom.min() > 0 and top.max() < bottom.min() * _ONE_PERCENT:
        raise ValueError(
            f"1% more of {show(name)} leaves its fitted range of {bottom.min():.6g} to "
            f'{top.max():.6g} in every row. Use kind="ratio".'
        )
    bottom, top = np.maximum(bottom, column.min()), np.minimum(top, column.max())
    factor = _ONE_PERCENT
    if counted or (data.hurdle and any(name in layout.columns for layout in data.hurdle.layouts)):
        factor = np.clip(1 + _WIDER_SD * column.std() / column.mean(), _ONE_PERCENT, _WIDEST)
    if column.min() > 0:  # a narrow range, as of years, takes steps of a tenth of it at most
        factor = min(factor, (column.max() / column.min()) ** 0.1)
    middle = min(factor, _ONE_PERCENT) ** 0.5
    start = np.minimum(column * (middle / factor**0.5), top / factor).clip(bottom)
    return [start, np.minimum(start * factor, top)], np.log(_ONE_PERCENT) / np.log(factor)
