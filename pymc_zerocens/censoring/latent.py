"""The distribution of some rows."""

from dataclasses import replace

import numpy as np

from pymc_zerocens.censoring import averages, draws
from pymc_zerocens.censoring.batches import Batches
from pymc_zerocens.censoring.forms import Call, Fresh, Memory
from pymc_zerocens.censoring.marginals import Marginals
from pymc_zerocens.censoring.parameters import LatentParameters
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.sampled import cells


class Latent(LatentParameters):
    """What follows from the parameters: densities, draws and averages."""

    def _lay_out(self, points: Points, weights: np.ndarray | None, memory: Memory) -> Call:
        cov = type(self.cov)(**{name: _ordered(x) for name, x in vars(self.cov).items()})
        inputs = map(_ordered, (self.mean, self.psi, self.spread, self.nu, weights))
        return cov.call(points, *inputs, memory)  # type: ignore[no-any-return]

    def call(self, points: Points, weights: np.ndarray | None) -> Call:
        """Run the kernel. With weights, the result has the gradients too."""
        return self._lay_out(points, weights, Fresh).run()

    def marginals(self, points: CellPoints) -> Marginals:
        """Those of the open cells, given their rows."""
        return self._lay_out(points, None, Fresh).marginals(points)

    def expected_latent(self, points: Points) -> np.ndarray:
        """Each row's latent shares given what it showed, under normal tails.

        By Tweedie's formula, that is the mean plus the covariance times the score for the mean.
        """
        slopes = replace(self, nu=None).call(points, np.ones(len(self.mean))).gradients["mean"]
        scale = 1.0 if self.spread is None else self.spread[:, None] ** 2
        return self.centres() + self.cov.to_parts(scale * self.cov.times(slopes), self.alpha)

    def logp(self, points: Points) -> np.ndarray:
        """Each row's log-density."""
        return np.asarray(self.call(points, None).logp + points.offset)

    def approximated(self, points: Points) -> np.ndarray:
        """Which rows' `logp` is not exact."""
        censored = points.is_zero if self.psi is None else points.is_zero & (self.psi > 0)
        has_many = censored.sum(axis=1) > (self.cov.exact_zeros if self.nu is None else 1)
        if isinstance(points, CellPoints):
            return np.where(points.n_open == 0, has_many, points.n_open > 0)
        return np.asarray(has_many)

    def sampled_logp(
        self, points: Points, rng: np.random.Generator, repeats: int = 4
    ) -> np.ndarray:
        """Logs of independent, unbiased estimates of the density of rows with zeros: (n, repeats).

        Generators in the same state give the same points, whatever the parameters.
        """
        if not isinstance(points, CellPoints):
            return np.asarray(self.cov.sampled_logp(self, points, rng, repeats))
        found = np.zeros((len(points.y), repeats))
        if len(exact := np.flatnonzero(points.n_open == 0)):
            found[exact] = self.cov.sampled_logp(self.take(exact), points.take(exact), rng, repeats)
        for rows in points.open_chunks():
            latent, some = self.take(rows), points.take(rows)
            found[rows] = cells.sampled_logp(latent, some, latent.marginals(some), rng, repeats)
        return found

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One composition for each row."""
        if not self.rule.proper:
            return draws.draw(self.rule, self.mean, self.cov.chol, self.alpha, rng)
        noise = self.cov.noise(
            rng.standard_normal((len(self.mean), self.cov.n_normals)), self.alpha
        )
        options = self.psi, self.spread, self.nu
        return draws.compose(self.rule, self.centres(), noise, self.alpha, *options, rng)

    def average(
        self,
        n_points: int,
        turn: int = 0,
        members: np.ndarray | None = None,
        recording: Recording | None = None,
    ) -> averages.Averages:
        """Each row's expected shares, chances of zero, and chances of absence.

        ``n_points`` is a power of two. Each ``turn`` takes another block of one fixed sequence of
        points, so that errors cancel over the draws of a posterior. With ``members``, a boolean
        matrix (sum, part), the columns are those of sums of parts. With the rows' ``recording``, a
        zero is one that the table shows.
        """
        return averages.by_row(self, n_points, n_points, turn, members, recording, refined=True)

    def rough_average(
        self,
        per_row: int,
        n_points: int,
        turn: int = 0,
        members: np.ndarray | None = None,
        recording: Recording | None = None,
    ) -> averages.Averages:
        """The same from ``per_row`` points each, which is quicker, and coarse for tiny chances."""
        return averages.by_row(self, per_row, n_points, turn, members, recording)

    def weighted_average(
        self, batches: Batches, turn: int, members: np.ndarray | None, recording: Recording | None
    ) -> averages.Averages:
        """The same for each target of these batches, as a weighted mean over its rows."""
        return averages.over_rows(self, batches, turn, members, recording)

    def overall_average(
        self,
        n_points: int,
        turn: averages.PointSource = 0,
        weights: np.ndarray | None = None,
        recording: Recording | None = None,
    ) -> averages.Averages:
        """The same by part, averaged over the rows, which share the points among them.

        A generator as ``turn`` scrambles points afresh.
        """
        found = averages.by_row(self, n_points // len(self.mean), n_points, turn, None, recording)
        share, zero, absent = np.average(found, 1, weights)
        return share, zero, absent

    def widened(self, scale: np.ndarray) -> "Latent":
        """With one more normal effect in each row, of these scales by part."""
        return replace(self, cov=self.cov.widened(scale, self.alpha))


def _ordered(x: np.ndarray | float | None) -> np.ndarray | None:
    return None if x is None else np.ascontiguousarray(x, dtype=float)
