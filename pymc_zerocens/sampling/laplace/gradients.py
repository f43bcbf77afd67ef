"""A density's gradient at many points, on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pymc_zerocens.sampling.target import LogDensity

# A kernel starts from where its last point left it. So the points are always dealt out to this many
# copies of the density, and the result does not depend on the number of threads.
_COPIES = 4


class Gradients:
    """``density`` is one copy, for work that takes a point at a time."""

    def __init__(self, make_density: Callable[[], LogDensity], n_threads: int) -> None:
        self._copies = [make_density() for _ in range(_COPIES)]
        self._n_threads, self.density = n_threads, self._copies[0]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """One row for each row of ``points``. It has NaN where the density has no gradient."""
        return self.with_values(points)[1]

    def with_values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-densities too."""
        values, found = np.empty(len(points)), np.empty_like(points)

        def fill(copy: int) -> None:
            for i in range(copy, len(points), _COPIES):
                values[i], found[i] = self._copies[copy](points[i])

        with ThreadPoolExecutor(self._n_threads) as pool:
            list(pool.map(fill, range(_COPIES)))
        return values, found
