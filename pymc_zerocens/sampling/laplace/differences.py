"""Finite differences of a gradient whose kernels start from where they last were."""

import numpy as np

from pymc_zerocens.sampling.laplace.gradients import COPIES, Gradients

# After a jump, a kernel's error would swamp a difference. Each call at the same point divides that
# error by about 6, as measured on the gut counts.
_SETTLING_CALLS = 3


class Differences:
    """The gradient at a centre, less that a step further, averaged over the rows of ``centres``.

    The centres are taken a few at a time, so that each copy of the density stays near one.
    """

    def __init__(self, gradients: Gradients, centres: np.ndarray) -> None:
        self._gradients, self._n_centres = gradients, len(centres)
        self._groups: list[np.ndarray] = []
        while len(centres):
            size = max(k for k in range(1, len(centres) + 1) if not COPIES % k)
            self._groups.append(centres[:size])
            centres = centres[size:]
        self._slopes: np.ndarray | None = None

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        """One row for each row of ``steps``."""
        total = np.zeros(steps.shape)
        for group in self._groups:
            if self._slopes is None or len(self._groups) > 1:
                repeated = np.tile(group, (_SETTLING_CALLS * COPIES // len(group), 1))
                self._slopes = self._gradients(repeated)[-len(group) :]
            moved = self._gradients((steps[:, None] + group).reshape(-1, group.shape[1]))
            total += np.sum(self._slopes - moved.reshape(len(steps), *group.shape), axis=1)
        return total / self._n_centres
