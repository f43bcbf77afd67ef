"""The likelihood's slope and curvature in each row's linear predictors."""

from collections.abc import Sequence

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.tape.program import Replay, record
from pymc_zerocens.tape.traced import Traced

# The finite difference, as a share of a direction that is about one residual sd long.
_STEP = 1e-2
# The averages are over at most so many samples, since each costs a gradient for every part.
_MOST_SAMPLES = 8


class Curvature:
    """Averages over samples of the variables. The mean's predictor is in latent shares.

    ``centre`` has values that are typical of the samples.
    """

    def __init__(self, likelihood: Likelihood, samples: Sequence[Sample]) -> None:
        spec, self.likelihood = likelihood.spec, likelihood
        self.centre = {name: np.mean([x[name] for x in samples], axis=0) for name in spec.free}
        self.centre |= spec.covariance.centre(samples)
        linear = {name for x in spec.predictors.values() for name in x.linear_names}
        if spec.mixture:  # the classes' scales follow their sizes
            linear -= set(spec.mixture.membership.linear_names)
        self._points = [
            {name: sample[name] for name in spec.free if name not in linear}
            | dict(spec.link.predictors(sample, likelihood.designs))
            for sample in samples[:: -(-len(samples) // _MOST_SAMPLES)]
        ]
        self._names = list(self._points[0])

        def total(*arrays: Traced) -> list[Traced]:
            inputs = dict(zip(self._names, arrays))
            predictors = inputs | {"mean": spec.coordinates(inputs["mean"])}
            return [likelihood.given(predictors, inputs)[0]]

        self._replay = Replay(record(total, *(x.shape for x in self._points[0].values())))
        # A kernel starts from its last call. A first round makes that the same point in every later
        # one, so that the start's error cancels in a difference.
        if len(self._points) > 1:
            self._score("mean", 0.0)
        self._scores = {role: self._score(role, 0.0) for role in spec.predictors}

    def _score(self, role: str, shift: np.ndarray | float) -> np.ndarray:
        moved = (point | {role: point[role] + shift} for point in self._points)
        at = self._names.index(role)
        total = np.zeros(self._points[0][role].shape)
        for point in moved:
            total += self._replay.pullback(*map(np.asarray, point.values()), 1.0)[at]
        return np.reshape(total, (len(self.likelihood.weights), -1)) / len(self._points)

    def score(self, role: str) -> np.ndarray:
        """The gradient of the weighted log-likelihood, of shape (rows, parts)."""
        return self._scores[role]

    def squared_scores(self, role: str) -> np.ndarray:
        """Each row's information, by part. Unlike a row's curvature, it is never negative."""
        return self.score(role) ** 2 / self.likelihood.weights[:, None]

    def times(self, role: str, direction: np.ndarray) -> np.ndarray:
        """Each row's information times one direction over the parts."""
        return (self._scores[role] - self._score(role, _STEP * direction)) / _STEP
