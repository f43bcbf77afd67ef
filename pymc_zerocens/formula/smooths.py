"""``s(x)``: a cubic spline whose curvature is penalised, written as a pooled term.

The penalty ∫ f''² leaves a straight line free, which goes among the common terms. The rest is a
basis in which that penalty is the sum of the squared coefficients, so that a normal prior with one
scale for them all is the penalty, and the scale is the wiggliness. ``s(x, y)`` is the same with
a plane for the line, and the basis of surfaces.py.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pymc_zerocens.formula import bases, expressions
from pymc_zerocens.formula.design import PooledTerm, sparse_block
from pymc_zerocens.formula.expressions import Expression
from pymc_zerocens.formula.factors import Factor
from pymc_zerocens.formula.surfaces import check_coordinates, learn_surface
from pymc_zerocens.formula.syntax import Syntax, bind, call

_ARGUMENTS = "x", "y", "k", "by", "period"
_USUAL_SIZE, _LEAST_SIZE = 12, 3


def _arguments(node: Syntax) -> dict[str, Syntax]:
    unnamed = [arg for arg in node.args if arg.kind != "keyword"]
    if len(unnamed) > 2 or any(arg.kind == "value" for arg in unnamed[1:]):
        raise ValueError(f"{node} smooths one column or two. Name the rest: k=, by= or period=.")
    given = bind(node, _ARGUMENTS)
    if "y" in given and "period" in given:
        raise ValueError(f"{node} cannot have period=, which is for a smooth of one column.")
    return {
        name: arg if name in ("k", "period") or arg.kind in ("column", "call") else call("I", arg)
        for name, arg in given.items()
    }


def unpenalised_terms(node: Syntax) -> list[tuple[Syntax, ...]]:
    """A height for each level of ``by``, and a slope for each unless the curve is cyclic."""
    given = _arguments(node)
    by = (given["by"],) if "by" in given else ()
    return [by] * len(by) + [
        (given[name], *by) for name in "xy" if name in given and "period" not in given
    ]


@dataclass(frozen=True)
class Smooth:
    """``basis`` gives the curves, and ``lines[level]`` the height and slopes that they lose there.

    With those taken away, the curves of each level have nothing in common with its free line.
    The basis ``may_grow`` unless the user has set its size.
    """

    name: str
    factor: str
    basis: Expression
    lines: np.ndarray
    by: Factor | None = None
    may_grow: bool = False

    @classmethod
    def learn(cls, node: Syntax, table: pd.DataFrame) -> "Smooth":
        given = _arguments(node)
        found = [expressions.learn_numbers(given[k], node, table) for k in "xy" if k in given]
        inner, x = tuple(arg for arg, _ in found), np.column_stack([value for _, value in found])
        by = Factor.learn(given["by"], table) if "by" in given else None
        if by and not by.levels:
            levels = f"C({given['by'].code})"
            raise ValueError(f"{node} needs levels in by=. For numbers, write by={levels}.")
        size, period = (
            expressions.constant(given[name], table) if name in given else None
            for name in ("k", "period")
        )
        with expressions.explained(node, ValueError):
            basis = _basis(inner, x, size, period)
        if "y" in given:
            check_coordinates(node, x, table[basis.columns])
        bare = cls(str(node), str(given["x"]), basis, np.zeros(0), by, size is None)
        return bare._normalised(table)

    def resized(self, size: int, table: pd.DataFrame) -> "Smooth":
        """With the basis that ``k=size`` gives."""
        period = np.ptp(self.basis.state["knots"]) if self.basis.state.get("cyclic") else None
        basis = _basis(self.basis.args, self.coordinates(table), size, period)
        return replace(self, basis=basis)._normalised(table)

    def combined(self, weights: np.ndarray) -> "Smooth":
        """With these sums of its curves for a basis."""
        state = self.basis.state | {"values": self.basis.state["values"] @ weights}
        return replace(self, basis=replace(self.basis, state=state), lines=self.lines @ weights)

    def _normalised(self, table: pd.DataFrame) -> "Smooth":
        """Its curves are uncorrelated over the rows, with falling variances that sum to 1."""
        x, curves, values = self.coordinates(table), self.basis(table), self.basis.state["values"]
        codes, is_cyclic = self._codes(table), self.basis.state.get("cyclic", False)
        lines = np.zeros((self.by.width if self.by else 1, 1 + x.shape[1], values.shape[1]))
        for level in np.unique(codes):
            lines[level] = _line(x[codes == level], curves[codes == level], is_cyclic)
        curves = curves - _on_lines(lines, codes, x)
        # A rotation keeps the penalty.
        squares, rotation = np.linalg.eigh(curves.T @ curves / len(x))
        if not squares.sum() > 1e-20:
            raise ValueError(
                f"{self.name} needs at least {2 + x.shape[1]} different values in a level, to bend."
            )
        rotation = rotation[:, ::-1] / np.sqrt(squares.sum())
        rotation *= np.where((values @ rotation)[0] < 0, -1, 1)
        return replace(self, lines=lines).combined(rotation)

    def coordinates(self, table: pd.DataFrame) -> np.ndarray:
        """The one or two columns that it smooths."""
        return np.column_stack([expressions.as_numbers(arg(table)) for arg in self.basis.args])

    def _codes(self, table: pd.DataFrame) -> np.ndarray:
        return self.by.codes(table) if self.by else np.zeros(len(table), int)

    @property
    def terms(self) -> list[PooledTerm]:
        curves = [str(j) for j in range(self.lines.shape[2])]
        if self.by:
            curves = [f"{level}:{j}" for level in self.by.levels or () for j in curves]
        return [PooledTerm(self.name, self.factor, curves, "smooth")]

    def __call__(self, table: pd.DataFrame, grouped_by: pd.DataFrame) -> list[csr_array]:
        """A level of ``by`` is a predictor like any other, so ``grouped_by`` has no say."""
        codes = self._codes(table)
        with expressions.explained(self.name):
            x = self.coordinates(table)
            expressions.check_finite(x, [self.name] * x.shape[1], table.index)
            curves = self.basis(table) - _on_lines(self.lines, codes, x)
        return [sparse_block(curves, codes, len(self.lines))]


def _basis(
    inner: tuple[Expression, ...], x: np.ndarray, size: int | None, period: float | None
) -> Expression:
    if len(inner) == 2:
        return Expression("thin_plates", inner, learn_surface(x, size))
    knots, cyclic = _knots(x[:, 0], size, period), period is not None
    state = {"knots": knots, "values": _unit_penalty(knots, cyclic), "cyclic": cyclic}
    return Expression("cubic_splines", inner, state)


def _knots(x: np.ndarray, size: int | None, period: float | None) -> np.ndarray:
    """Quantiles of the different values, or even steps round a cycle."""
    if period is not None:
        x = x % bases.check_period(period)
    distinct = np.unique(x)
    if size is None:
        size = max(min(_USUAL_SIZE, len(distinct)), _LEAST_SIZE)
    if (size := bases.check_size(size, "k", _LEAST_SIZE)) > len(distinct):
        raise ValueError(f"it needs at least {size} different values, and has {len(distinct)}")
    if period is not None:
        return np.linspace(0, period, size + 1)
    return np.quantile(distinct, np.linspace(0, 1, size))


def _unit_penalty(knots: np.ndarray, cyclic: bool) -> np.ndarray:
    """The values at the knots of curves whose second derivatives are orthonormal."""
    knots = (knots - knots[0]) / np.ptp(knots)
    bends = bases.cubic(knots, np.eye(len(knots) - cyclic), cyclic)(knots, 2)
    # The second derivative is straight between knots: over a step h, its square integrates to h
    # times its mean squared, plus h / 12 times its change squared.
    steps = np.sqrt(np.diff(knots))[:, None]
    root = np.vstack(
        [steps * (bends[1:] + bends[:-1]) / 2, steps * np.diff(bends, axis=0) / 12**0.5]
    )
    _, sizes, directions = np.linalg.svd(root, full_matrices=False)
    penalised = slice(len(sizes) - (1 if cyclic else 2))
    return directions[penalised].T / sizes[penalised]


def _line(x: np.ndarray, curves: np.ndarray, flat: bool) -> np.ndarray:
    """The height at 0 and the slopes of each curve, by least squares."""
    slopes = np.linalg.lstsq(
        (x - x.mean(axis=0)) * (not flat and np.ptp(x, axis=0) > 0), curves, 1e-9
    )[0]
    return np.vstack([curves.mean(axis=0) - x.mean(axis=0) @ slopes, slopes])


def _on_lines(lines: np.ndarray, codes: np.ndarray, x: np.ndarray) -> np.ndarray:
    return sum((x[:, [j]] * lines[codes, 1 + j] for j in range(x.shape[1])), lines[codes, 0])
