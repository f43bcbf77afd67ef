"""Rows as the model sees them: a design for each linear predictor, and the parts that can occur."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.formula.design import Design, Selection, distinct_rows

ROLES = "mean", "hurdle", "spread", "membership"


@dataclass(frozen=True)
class Designs:
    """What a model lacks is None. ``available`` is boolean, of shape (rows, parts)."""

    mean: Design
    hurdle: Design | None = None
    spread: Design | None = None
    available: np.ndarray | None = None
    membership: Design | None = None

    def __len__(self) -> int:
        return len(self.mean.matrix)

    @property
    def by_role(self) -> dict[str, Design]:
        return {role: design for role in ROLES if (design := getattr(self, role))}

    def take(self, which: Selection) -> "Designs":
        found = {role: design.take(which) for role, design in self.by_role.items()}
        return Designs(**found, available=None if self.available is None else self.available[which])

    def keys(self, recording: Recording | None = None) -> np.ndarray:
        """A matrix whose rows are equal where the model, and any recording, treats them alike."""
        keys = [design.keys() for design in self.by_role.values()]
        keys += [] if self.available is None else [self.available]
        return np.hstack(keys if recording is None else [*keys, recording.keys()])

    def are_equal(self) -> bool:
        """Whether one row can stand for all, which then have no scale of their own."""
        return self.spread is None and self.available is None and len(self.distinct()[0]) == 1

    def distinct(self) -> tuple["Designs", np.ndarray]:
        """The different rows, and where each original row is among them."""
        first, where = distinct_rows(self.keys())
        return self.take(first), where
