"""The basis of ``s(x, y)``: a thin-plate regression spline (Wood, 2003).

The penalty ∫∫ f_xx² + 2 f_xy² + f_yy² leaves a plane free, and is blind to rotation. For weights δ
on the functions r² log r about some knots, it is ``δᵀ E δ``, where E has those functions at the
knots and δ is orthogonal to every plane. The basis keeps E's leading eigenvectors, the smoothest
shapes.
"""

import numpy as np
import pandas as pd
import scipy.linalg

from pymc_zerocens.formula import bases
from pymc_zerocens.messages import in_formula, show, warn

# Both are set by judgement. The size counts the plane's three columns.
_USUAL_SIZE, _MOST_KNOTS = 30, 300
# Coordinates whose ranges differ by more than this factor are likely to differ in their units.
_MOST_UNEQUAL = 20


def learn_surface(points: np.ndarray, size: object) -> dict[str, np.ndarray | float]:
    """The arguments of `bases.thin_plates`, for shapes whose penalty is a sum of squares."""
    distinct = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    size = bases.check_size(
        max(min(_USUAL_SIZE, len(distinct)), 4) if size is None else size, "k", 4
    )
    if size > len(distinct):
        raise ValueError(f"it needs at least {size} different places, and has {len(distinct)}")
    centre, unit = distinct.mean(axis=0), float(np.sqrt(distinct.var(axis=0).sum()))
    knots = distinct[_spread_out((distinct - centre) / unit)]
    free = scipy.linalg.null_space(
        np.column_stack([np.ones(len(knots)), (knots - centre) / unit]).T
    )
    x, y = knots.T
    sizes, shapes = np.linalg.eigh(free.T @ bases.thin_plates(x, y, knots, free, unit))
    # On a symmetric grid, shapes come in equal pairs. To keep one alone would favour a direction.
    kept = sizes > max(sizes[3 - size] * (1 - 1e-6), 1e-12 * sizes[-1])
    return {"knots": knots, "values": free @ shapes[:, kept] / np.sqrt(sizes[kept]), "unit": unit}


def _spread_out(points: np.ndarray) -> list[int]:
    """Each is the farthest from those before it. Rounding keeps a rotation from breaking ties."""
    chosen = [int(np.linalg.norm(points, axis=1).round(8).argmax())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < min(len(points), _MOST_KNOTS):
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distance.round(8).argmax()))
    return chosen


def check_coordinates(term: object, points: np.ndarray, columns: pd.DataFrame) -> None:
    """Warn where distances between the ``points``, made of these ``columns``, may be wrong."""
    for name, column in columns.select_dtypes("number").items():
        if _is_cut_longitude(column.to_numpy(), points):
            plain = in_formula(name)
            line, joined = "the date line", f"{plain} %% 360"
            if column.min() >= 0:
                line, joined = "0 degrees", f"({plain} + 180) %% 360"
            warn(
                f"If {show(name)} is a longitude, the map crosses {line}, and {term} takes the two "
                f"sides to be 360 degrees apart. Write I({joined}) for it, or change the column."
            )
            return
    ranges = np.ptp(np.quantile(points, [0.05, 0.95], axis=0), axis=0)
    if ranges.max() > _MOST_UNEQUAL * ranges.min() > 0:
        warn(
            f"{term} takes a unit of either column as the same distance, but one varies over "
            f"{_MOST_UNEQUAL} times as much. If their units differ, put each in scale()."
        )


def _is_cut_longitude(degrees: np.ndarray, points: np.ndarray) -> bool:
    """Whether the ends are far nearer round the globe than across, and a coordinate keeps that."""
    order, low = np.argsort(degrees), -180 if degrees.min() < 0 else 0
    gaps, around = np.diff(degrees[order]), 360 - np.ptp(degrees)
    if degrees.min() < low or degrees.max() > low + 360 or gaps.max() < max(90, 2 * around):
        return False
    west, east = np.split(points[order], [gaps.argmax() + 1])
    ranges = np.ptp(points, axis=0)
    return bool(ranges.min() <= 180 and np.any(east.min(axis=0) - west.max(axis=0) > ranges / 5))
