"""Residuals of the data and of replicated tables, and how much pattern each view finds in them.

Arrays are (row, table, ·), and the first table is the data. All tables are treated alike, so the
data's rank among them is a p-value, whatever the statistic.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import sparray
from scipy.special import ndtri

from pymc_zerocens.answers.shares.views import View, indicators
from pymc_zerocens.ranks import double_ranks

# A cell's sum is scaled as if it had this many rows more. That is the score test for effects whose
# sd is half of the residual's.
_PRIOR_ROWS = 4
# Directions of the residuals with less than this share of the largest variance are left out. Shares
# sum to 1, so one direction has next to none.
_FLAT = 0.05
# A path of a given size leaves a far fainter pattern than a bend, a group term or a map does. So
# those must stand this many sds further out, which leaves most of the false alarms' risk to paths.
_HANDICAP = 1.25

Quantity = Literal["mean", "spread"]


class Finding(NamedTuple):
    """``score`` is as `Residuals.pattern` gives it, and ``p_value`` allows for all views."""

    view: View
    quantity: Quantity
    score: float
    p_value: float


def normal_scores(shares: np.ndarray) -> np.ndarray:
    """Each cell's rank among the tables, as a normal quantile (Dunn and Smyth's residuals, 1996).

    Ties, such as zeros and blanks, share their mean rank. The bits of a positive float32 sort as it
    does, so the table's number can ride in the last of them. That is far quicker than ``argsort``,
    and leaves the shares four digits.
    """
    n_tables = shares.shape[1]
    n_bits = n_tables.bit_length()
    keys = np.ascontiguousarray(shares.mT, np.float32).view(np.uint32) << 1 >> n_bits << n_bits
    keys |= np.arange(n_tables, dtype=np.uint32)
    keys.sort()
    quantiles = ndtri(np.arange(1, 2 * n_tables) / (2 * n_tables)).astype(np.float32)
    scores = quantiles[double_ranks(keys >> n_bits)]
    scores -= scores.mean(axis=2, keepdims=True)
    found = np.empty(shares.shape, np.float32)
    np.put_along_axis(found.mT, keys & (2**n_bits - 1), scores, axis=2)
    return found


@dataclass(frozen=True)
class Residuals:
    """``mean`` has independent directions of the scores, and ``spread`` each row's size of them."""

    mean: np.ndarray
    spread: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, weights: np.ndarray, signs: np.ndarray | None) -> "Residuals":
        """With ``signs`` (row, table), the data's residuals times those replace the replicates."""
        flat = scores.reshape(-1, scores.shape[2])
        sd = np.sqrt(np.mean(flat**2, axis=0, dtype=float)) + 1e-3
        variances, axes = np.linalg.eigh(flat.T @ flat / len(flat) / np.outer(sd, sd))
        kept = variances > _FLAT * min(variances[-1], 3)
        whitening = axes[:, kept] / np.sqrt(variances[kept]) / sd[:, None]
        size = np.abs(scores) @ np.ones((scores.shape[2], 1), np.float32)
        size -= size.mean(axis=1, keepdims=True)
        found = [scores @ whitening.astype(np.float32), size / (size.std() + 1e-6)]
        weights, whole = weights / weights.mean(), np.zeros(len(scores), int)
        if signs is not None:
            found = [_centred(x, whole, weights)[:, :1] * signs[..., None] for x in found]
        return cls(_centred(found[0], whole, weights), _centred(found[1], whole, weights), weights)

    def without(self, view: View, quantity: Quantity) -> "Residuals":
        """Less the pattern that this view finds: each cell's mean, or that of its neighbours."""
        x = getattr(self, quantity)
        if view.links is None:
            left = _centred(x, view.cells, self.weights)
        else:
            centred = x if view.units is None else _centred(x, view.units, self.weights)
            mass = abs(view.links) @ (view.members @ self.weights) + 1e-9
            near = _product(view.links, _sums(centred, view, self.weights)) / mass[:, None, None]
            left = x - near[view.cells]
        return Residuals(
            *((left, self.spread) if quantity == "mean" else (self.mean, left)), self.weights
        )

    def pattern(self, view: View, quantity: Quantity) -> np.ndarray:
        """Each table's, in sds of the replicates', less any handicap.

        It is the size of the positive part of the cells' covariance matrix, beyond that of the
        usual table. That serves a misfit in one direction of the parts as well as one in all.
        """
        products = cross_products(getattr(self, quantity), view, self.weights)
        excess = np.linalg.eigvalsh(products - products.mean(axis=0))
        # The largest eigenvalue keeps tables apart that have no positive one.
        size = np.where(excess[:, -1] > 0, np.linalg.norm(excess.clip(0), axis=1), excess[:, -1])
        if view.links is None:  # sums of squares are skewed, and their cube roots are not
            size = np.cbrt(size + np.trace(products.mean(axis=0)) / excess.shape[1] ** 0.5)
        score = (size - size[1:].mean()) / (size[1:].std() + 1e-4 * (1 + np.abs(size).max()))
        return np.asarray(score - _HANDICAP * (not view.is_faint))


def _product(matrix: sparray, x: np.ndarray) -> np.ndarray:
    return np.asarray(matrix.tocsr().astype(x.dtype) @ x.reshape(len(x), -1)).reshape(
        -1, *x.shape[1:]
    )


def _sums(x: np.ndarray, view: View, weights: np.ndarray) -> np.ndarray:
    return _product(view.members * weights, x)


def _centred(x: np.ndarray, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    members = indicators(cells) * weights
    return np.asarray(x - _product(members / (members.sum(axis=1)[:, None] + 1e-12), x)[cells])


def cross_products(x: np.ndarray, view: View, weights: np.ndarray) -> np.ndarray:
    """Of the cells' scaled sums, with themselves or with those of linked cells: (table, ·, ·).

    The second kind are correlations, as Moran's I is, so cells that merely differ do not count.
    """
    x = x if view.units is None else _centred(x, view.units, weights)
    scale = (
        view.members @ (weights**2 + 1e-12) * (1 + _PRIOR_ROWS / view.members.sum(axis=1))
    ) ** -0.5
    sums = _sums(x, view, weights) * scale[:, None, None].astype(x.dtype)
    partners = sums if view.links is None else _product(view.links, sums)
    products = (sums.transpose(1, 2, 0) @ partners.transpose(1, 0, 2)).astype(float)
    if view.links is None:
        return np.asarray(products)
    sd = np.sqrt(np.einsum("ctj,ctj->tj", sums, sums) + 1e-9)
    return np.asarray(
        products / (sd[:, :, None] * sd[:, None]) * view.n_cells / abs(view.links).sum()
    )


def search(residuals: Residuals, views: list[View]) -> tuple[list[Finding], np.ndarray]:
    """What each view finds, the clearest first; and the largest score of each table."""
    quantities: tuple[Quantity, ...] = "mean", "spread"
    looks = [(x, name) for x in views for name in quantities if name == "mean" or x.links is None]
    scores = np.array([residuals.pattern(*look) for look in looks])
    largest = scores.max(axis=0)
    found = [
        Finding(*look, float(score), p_value(score, largest))
        for look, score in zip(looks, scores[:, 0])
    ]
    return sorted(found, key=lambda finding: -finding.score), largest


def p_value(score: float, largest: np.ndarray) -> float:
    """Twice the share of tables in which any view scores as high (Westfall and Young, 1993).

    Doubled, it is under 0.05 for at most one right model in 40.
    """
    return min(2 * (1 + int(np.sum(largest[1:] >= score))) / len(largest), 1.0)


def distinct_faults(
    residuals: Residuals, findings: list[Finding], largest: np.ndarray, risk: float, most: int
) -> list[Finding]:
    """The findings that remain once the clearer ones' patterns are taken out of the residuals."""
    faults: list[Finding] = []
    clear = [x for x in findings if x.p_value < risk]
    bends = [x.view for x in clear if (x.view.kind, x.quantity) == ("along", "mean")]

    def stands(left: Residuals, found: Finding) -> bool:
        return p_value(left.pattern(found.view, found.quantity)[0], largest) < risk

    for found in clear:
        view, left = found.view, residuals
        # Near places are alike under a bend in one of their columns, which is the simpler cause.
        margins = [
            x for x in bends if view.kind == "between places" and x.columns[0] in view.columns
        ]
        if not all(stands(residuals.without(x, "mean"), found) for x in margins):
            continue
        for earlier in faults:
            if earlier.view.columns == view.columns or (earlier.quantity, found.quantity) == (
                "mean",
                "spread",
            ):
                break  # a wrong mean makes the residuals' sizes uneven too
            # Effects of the cells themselves cannot explain a correlation between neighbours.
            is_finer = earlier.view.links is None and earlier.view.n_cells >= view.n_cells
            if earlier.quantity == found.quantity and not (is_finer and view.links is not None):
                left = left.without(earlier.view, earlier.quantity)
        else:
            if left is residuals or stands(left, found):
                faults.append(found)
        if len(faults) == most:
            break
    return faults
