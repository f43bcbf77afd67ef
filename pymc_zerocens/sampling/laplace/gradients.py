"""A density's gradient at many points, on several threads."""

from collections.abc import Callable

import numpy as np

from pymc_zerocens.cores import MOST_PIECES, side_by_side
from pymc_zerocens.sampling.target import LogDensity

# A kernel starts from where its last point left it. So the points are always dealt out to this many
# copies of the density, and the result does not depend on the number of threads.
COPIES = MOST_PIECES


class Gradients:
    """``density`` is one copy, for work that takes a point at a time."""

    def __init__(self, make_density: Callable[[], LogDensity]) -> None:
        self._copies = [make_density() for _ in range(COPIES)]
        self.density = self._copies[0]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """One row for each row of ``points``. It has NaN where the density has no gradient."""
        return self.with_values(points)[1]

    def with_values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-densities too."""
        values, found = np.empty(len(points)), np.empty_like(points)

        def fill(copy: int) -> None:
            for i in range(copy, len(points), COPIES):
                values[i], found[i] = self._copies[copy](points[i])

        side_by_side(fill, range(COPIES))
        return values, found
