"""The likelihood's slope and curvature in each row's linear predictors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.tape.program import Replay, record

_STEP = 1e-2
_OTHERS = "chol", "loadings", "own_sd", "nu"


class Curvature:
    """Averages over ``samples`` of the variables. The mean's predictor is in latent shares."""

    def __init__(self, likelihood: Likelihood, samples: Sequence[Values]) -> None:
        link, designs = likelihood.spec.link, likelihood.designs
        self._points = [
            dict(link.predictors(sample, designs, lambda x: x))
            | {name: sample[name] for name in _OTHERS if name in sample}
            for sample in samples
        ]
        self._names = list(self._points[0])

        def total(*arrays: Any) -> list[Any]:
            inputs = dict(zip(self._names, arrays))
            inputs["mean"] = likelihood.spec.coordinates(inputs["mean"])
            return [likelihood.given(inputs, inputs)[0]]

        self._replay = Replay(record(total, *map(np.shape, self._points[0].values())))
        self._scores = {role: self._score(role, 0.0) for role in link.names.predictors}

    def _score(self, role: str, shift: Any) -> np.ndarray:
        moved = ((point | {role: point[role] + shift}).values() for point in self._points)
        at = self._names.index(role)
        total = sum(self._replay.pullback(*point, 1.0)[at] for point in moved)
        return np.reshape(total, (len(self._points[0]["mean"]), -1)) / len(self._points)

    def score(self, role: str) -> np.ndarray:
        """Of shape (rows, parts)."""
        return self._scores[role]

    def times(self, role: str, direction: np.ndarray) -> np.ndarray:
        """Each row's information times one direction over the parts."""
        return (self._scores[role] - self._score(role, _STEP * direction)) / _STEP
