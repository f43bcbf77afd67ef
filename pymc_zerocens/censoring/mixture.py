"""The distribution of rows that each come from one of several latent classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_zerocens.censoring.averages import Averages
from pymc_zerocens.censoring.batches import Batches
from pymc_zerocens.censoring.forms import Array, Call, Memory, parameter_fields
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.kernels.arguments import GRADIENT, Arguments
from pymc_zerocens.kernels.descriptors import UNUSED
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
        return Mixture([latent.take(which) for latent in self.classes], self.log_chances[which])

    def widened(self, *arguments: np.ndarray) -> "Mixture":
        return replace(self, classes=[latent.widened(*arguments) for latent in self.classes])

    def log_joint(self, points: Points) -> np.ndarray:
        """Of each row and each class."""
        return self.log_chances + np.column_stack([latent.logp(points) for latent in self.classes])

    def logp(self, points: Points) -> np.ndarray:
        return np.asarray(logsumexp(self.log_joint(points), axis=1))

    def responsibilities(self, points: Points) -> np.ndarray:
        """Each row's chance of each class given its shares, by Bayes' rule."""
        return np.asarray(softmax(self.log_joint(points), axis=1))

    def approximated(self, points: Points) -> np.ndarray:
        return np.asarray(np.any([latent.approximated(points) for latent in self.classes], axis=0))

    def sampled_logp(
        self, points: Points, rng: np.random.Generator, repeats: int = 4
    ) -> np.ndarray:
        each = np.array([latent.sampled_logp(points, rng, repeats) for latent in self.classes])
        return np.asarray(logsumexp(each + self.log_chances.T[..., None], axis=0))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Each row's class is drawn by the Gumbel-max rule, and then its composition."""
        drawn = np.argmax(self.log_chances + rng.gumbel(size=self.log_chances.shape), axis=1)
        rows = [np.flatnonzero(drawn == k) for k in range(len(self.classes))]
        found = [latent.take(at).draw(rng) for latent, at in zip(self.classes, rows) if len(at)]
        return np.vstack(found)[np.argsort(np.concatenate(rows))]

    def average(
        self,
        n_points: int,
        turn: int = 0,
        members: np.ndarray | None = None,
        recording: Recording | None = None,
    ) -> Averages:
        each = [latent.average(n_points, turn, members, recording) for latent in self.classes]
        return _mixed(each, np.exp(self.log_chances))

    def rough_average(
        self,
        per_row: int,
        n_points: int,
        turn: int = 0,
        members: np.ndarray | None = None,
        recording: Recording | None = None,
    ) -> Averages:
        each = [x.rough_average(per_row, n_points, turn, members, recording) for x in self.classes]
        return _mixed(each, np.exp(self.log_chances))

    def weighted_average(
        self, batches: Batches, turn: int, members: np.ndarray | None, recording: Recording | None
    ) -> Averages:
        # The floor leaves an average defined in a class that none of its rows can be in.
        in_class = [batches.weighted(chances + 1e-100) for chances in np.exp(self.log_chances.T)]
        each = [
            latent.weighted_average(rows, turn, members, recording)
            for latent, rows in zip(self.classes, in_class)
        ]
        return _mixed(each, np.transpose([rows.mass() for rows in in_class] / batches.mass()))


def _mixed(each: list[Averages], chances: np.ndarray) -> Averages:
    share, zero, absent = np.einsum("nk,kanj->anj", chances, each)
    return share, np.minimum(zero, 1), np.minimum(absent, 1)


def mixture_call(
    points: Points, inputs: Mapping[str, Array | None], weights: np.ndarray, memory: Memory
) -> Call:
    """Lay out the kernel for classes with full covariances. Each input has a class axis first."""
    names = "mean", "chol", "psi", "spread", "nu", "log_chances"
    given = {name: x for name in names if (x := inputs[name]) is not None}
    gradients = {name: memory.zeros(x.shape) for name, x in given.items()}
    (n, d), n_classes, capacity = points.y.shape, given["mean"].shape[0], kept_size(points.is_zero)
    logp, sites = memory.zeros((n,)), memory.kept((n_classes * capacity,))
    arguments = Arguments(
        y=points.y, is_zero=points.is_zero, weights=weights, logp=logp, d_y=UNUSED,
        **parameter_fields({name: inputs[name] for name in names}, gradients, row_axis=1),
        G=n_classes, n=n, D=d + 1, d=d, q=d, level=GRADIENT, capacity=sites.shape[0] // n_classes,
        sites=sites, log_chances=given["log_chances"], d_log_chances=gradients["log_chances"],
    )  # fmt: skip
    kernel = compile_mixture(points.rule.integral, "psi" in given, "nu" in given)
    return Call(kernel, arguments, logp, gradients)
