"""What every kind of observation tells the priors, the maps, the checks and the answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.censoring.points import Points, RowIndex
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.messages import count


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """The cells of a table's parts, and all that follows from how they were recorded.

    Each field of a subclass is None, or an array with an entry for each row.
    """

    # How a message names the kind.
    kind: ClassVar[str]

    @property
    @abstractmethod
    def cells(self) -> np.ndarray:
        """(rows, parts), as the model's observed variable has them."""

    @property
    @abstractmethod
    def shown_shares(self) -> np.ndarray:
        """The cells over their row's total. They are 0 wherever nothing was seen."""

    @property
    @abstractmethod
    def rough_shares(self) -> np.ndarray:
        """A valid composition for each row, near its true one, for starts and for scales."""

    @property
    @abstractmethod
    def recording(self) -> Recording | None:
        """What makes a cell show zero, besides a true zero."""

    @abstractmethod
    def points(self, alpha: float, rule: Rule, form: type[Form]) -> Points:
        """The rows as a kernel reads them, which gives their log-likelihood."""

    @abstractmethod
    def replicate(self, shares: np.ndarray, rng: np.random.Generator) -> Self:
        """What would have been seen of rows with these true shares, recorded as these were."""

    @abstractmethod
    def completed(self, estimates: np.ndarray, usual_total: float) -> np.ndarray:
        """The table with its unseen cells filled in, in its own units.

        ``estimates`` has the open cells, in units in which the seen amounts sum to 1. For a row
        with nothing seen it has shares, of the ``usual_total`` if nothing else bounds them.
        """

    @abstractmethod
    def check(self, rule: Rule) -> None:
        """Refuse fields that no reader would give, as in a damaged file."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), self.cells.shape[1]

    @cached_property
    def is_seen(self) -> np.ndarray:
        """The cells that show a positive value."""
        return self.cells > 0

    @property
    def is_zero(self) -> np.ndarray:
        """The cells that show zero: a true zero, a count of 0 or a non-detect. A blank does not."""
        return ~self.is_seen

    @property
    def is_blank(self) -> np.ndarray:
        return ~(self.is_seen | self.is_zero)

    @property
    def usual_total(self) -> float:
        """The median of the rows' totals."""
        recording = self.recording
        return (
            1.0 if recording is None else float(np.median(recording.totals[recording.totals > 0]))
        )

    @property
    def may_occur(self) -> np.ndarray:
        """The cells that tell how large their part may be."""
        return self.is_seen

    @property
    def is_exact(self) -> np.ndarray:
        """The rows whose true composition is known."""
        return np.zeros(len(self), bool)

    @property
    def reading(self) -> np.ndarray:
        """A number for each row that differs where two likelihoods are of different events."""
        return np.zeros(len(self))

    def describe(self) -> str:
        """How the table was read, unless as exact shares."""
        return ""

    def _blanks_and_empty_rows(self) -> list[str]:
        n_blank, n_empty = int(self.is_blank.sum()), int(np.sum(~self.is_seen.any(axis=1)))
        blanks = [f"{count(n_blank, 'blank is', 'blanks are')} integrated out"] * bool(n_blank)
        empty = f"{count(n_empty, 'row')} with nothing seen add{'s' * (n_empty == 1)} nothing"
        return blanks + [empty] * bool(n_empty)

    def keys(self) -> np.ndarray:
        """A matrix whose rows are equal where their likelihoods are."""
        return self.cells

    def take(self, rows: RowIndex) -> Self:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: x[rows] for name, x in arrays.items() if x is not None})

    def reorder(self, parts: np.ndarray) -> Self:
        """With the parts in this order."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: x.take(parts, 1) for k, x in arrays.items() if np.ndim(x) == 2})

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """The rows of several of one kind, in turn."""
        arrays = {field.name: [getattr(x, field.name) for x in pieces] for field in fields(cls)}
        return cls(**{k: None if x[0] is None else np.concatenate(x) for k, x in arrays.items()})
