"""The distribution of rows that each come from one of several latent classes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_zerocens.censoring.averages import Averages
from pymc_zerocens.censoring.forms import UNUSED, Array, Call, Memory
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.kernels.full.density import kept_size
from pymc_zerocens.kernels.full.mixture import compile_mixture


@dataclass(frozen=True)
class Mixture:
    """It has the methods of `Latent` that answers use, each marginal over the classes.

    ``classes`` has the rows' distribution in each class, and ``log_chances`` is (rows, classes).
    """

    classes: Sequence[Latent]
    log_chances: np.ndarray

    @property
    def psi(self) -> np.ndarray:
        """Each part's chance of presence, where there is one."""
        return np.einsum("nk,knj->nj", np.exp(self.log_chances), [x.psi for x in self.classes])

    def take(self, which: np.ndarray | slice) -> "Mixture":
        return Mixture([own.take(which) for own in self.classes], self.log_chances[which])

    def widened(self, *arguments: np.ndarray) -> "Mixture":
        return replace(self, classes=[own.widened(*arguments) for own in self.classes])

    def _joint(self, points: Points) -> np.ndarray:
        return self.log_chances + np.column_stack([own.logp(points) for own in self.classes])

    def logp(self, points: Points) -> np.ndarray:
        return np.asarray(logsumexp(self._joint(points), axis=1))

    def responsibilities(self, points: Points) -> np.ndarray:
        """Each row's chance of each class given its shares, by Bayes' rule."""
        return np.asarray(softmax(self._joint(points), axis=1))

    def approximated(self, points: Points) -> np.ndarray:
        return np.asarray(np.any([own.approximated(points) for own in self.classes], axis=0))

    def sampled_logp(
        self, points: Points, rng: np.random.Generator, repeats: int = 4
    ) -> np.ndarray:
        each = np.array([own.sampled_logp(points, rng, repeats) for own in self.classes])
        return np.asarray(logsumexp(each + self.log_chances.T[..., None], axis=0))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Each row's class is drawn by the Gumbel-max rule, and then its composition."""
        drawn = np.argmax(self.log_chances + rng.gumbel(size=self.log_chances.shape), axis=1)
        rows = [np.flatnonzero(drawn == k) for k in range(len(self.classes))]
        found = [own.take(at).draw(rng) for own, at in zip(self.classes, rows) if len(at)]
        return np.vstack(found)[np.argsort(np.concatenate(rows))]

    def _mixed(self, average: Callable[[Latent], Averages]) -> Averages:
        each = np.array([average(own) for own in self.classes])
        share, zero, absent = np.einsum("nk,kanj->anj", np.exp(self.log_chances), each)
        return share, np.minimum(zero, 1), np.minimum(absent, 1)

    def average(self, n_points: int, turn: int = 0, members: np.ndarray | None = None) -> Averages:
        return self._mixed(lambda own: own.average(n_points, turn, members))

    def rough_average(
        self, per_row: int, n_points: int, turn: int = 0, members: np.ndarray | None = None
    ) -> Averages:
        return self._mixed(lambda own: own.rough_average(per_row, n_points, turn, members))


def mixture_call(
    points: Points, inputs: Mapping[str, Array | None], weights: np.ndarray, memory: Memory
) -> Call:
    """Lay out the kernel for classes with full covariances. Each input has a class axis first."""
    names = "mean", "chol", "psi", "spread", "nu", "log_chances"
    given = {name: x for name in names if (x := inputs[name]) is not None}
    gradients = {name: memory.zeros(x.shape) for name, x in given.items()}
    (n, d), n_classes, capacity = points.y.shape, given["mean"].shape[0], kept_size(points.is_zero)
    counts = (given[name].shape[1] if name in given else 0 for name in ("mean", "psi", "spread"))
    arguments = [
        points.y, points.is_zero, *(given.get(name, UNUSED) for name in names), weights,
        memory.kept((n_classes * capacity,)), logp := memory.zeros((n,)),
        *(gradients.get(name, UNUSED) for name in names), n_classes, n, d, *counts, capacity,
    ]  # fmt: skip
    kernel = compile_mixture(points.rule.integral, "psi" in given, "nu" in given)
    return Call(kernel, arguments, logp, gradients)
