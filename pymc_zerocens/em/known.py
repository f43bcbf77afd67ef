"""Which options a fit has, and what they know of each row."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.censoring.availability import presence_scale
from pymc_zerocens.em.block import cuts_of
from pymc_zerocens.tables.blocks import Blocks, pack

_BY_ROW = ("weights", "available", "hurdle", "spread")


@dataclass(frozen=True, eq=False)
class RowData:
    """Arrays with an entry for each row, or None.

    ``weights`` have a mean of 1. ``hurdle`` and ``spread`` are designs; a hurdle without one is
    constant. With ``typical`` shares, which are by part, a row is rescaled to its available parts.
    """

    weights: np.ndarray | None = None
    available: np.ndarray | None = None
    hurdle: np.ndarray | None = None
    spread: np.ndarray | None = None
    typical: np.ndarray | None = None

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: x for name in _BY_ROW if (x := getattr(self, name)) is not None}

    def __bool__(self) -> bool:
        return bool(self._arrays())

    def take(self, rows: np.ndarray | slice) -> "RowData":
        return replace(self, **{name: x[rows] for name, x in self._arrays().items()})

    def weights_of(self, n_rows: int) -> np.ndarray:
        return np.ones(n_rows) if self.weights is None else self.weights

    def rho(self, alpha: float) -> np.ndarray | None:
        """``ρ``, which divides each row's mean and scale."""
        if self.typical is None or self.available is None:
            return None
        return presence_scale(self.available, self.typical, alpha)

    def beside(self, blocks: Blocks) -> Blocks:
        """Pair each block with its own rows."""
        if not self:
            return blocks.map(pack, self)
        return blocks.pair([self.take(cut) for cut in cuts_of(blocks)])


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """It is false for the plain model.

    ``hurdle_mask`` (q, D) marks the free coefficients of the hurdle's design. Without a design,
    each part that has a zero where it is available gets a constant.
    """

    known: RowData = RowData()
    hurdle: bool = False
    hurdle_mask: np.ndarray | None = None
    student: bool = False

    def __bool__(self) -> bool:
        return bool(self.known) or self.hurdle or self.student

    def names(self) -> list[str]:
        """As a user wrote them."""
        used = {
            "hurdle": self.hurdle,
            "available": self.known.available is not None,
            'tails="student"': self.student,
            "weights": self.known.weights is not None,
        }
        return [name for name, is_used in used.items() if is_used]


PLAIN = ModelOptions()
