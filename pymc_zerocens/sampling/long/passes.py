"""The Laplace approximation on a long table. See "Long tables" in docs/internals.md.

A weighted sample has nearly the whole table's curvature, but its mode is many posterior sds away.
A few passes over all rows find the true mode, and the sample is tilted to share it. One or two
more test whether the sample's curvature will do.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from pymc_zerocens.design.sample import SAMPLED_KINDS, sample_of
from pymc_zerocens.messages import warn
from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.laplace.approximation import Approximation, approximate
from pymc_zerocens.sampling.laplace.gaussian import match_curvature
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.long.tilt import Tilted, score_gaps, tilt, with_effective
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.tables.blocks import Blocks, LocalBlocks
from pymc_zerocens.tape.program import Replay

# The sample is approximated twice, so beyond this share of the rows it saves nothing.
_LARGEST_SHARE = 0.4
# L-BFGS ends at this slope in every whitened coordinate, which is about the distance in sds.
_NEAR, _MOST_PASSES = 0.05, 40
# The test's pairs of opposite draws, and the shift in sds that fails it. Well-determined models of
# simulated tables gave up to 0.15, and weakly determined hurdles, factors and classes 3 or more.
# As an error in the log of a variance, it is one of 16% in a width.
_PAIRS, _TOLERATED = 4, 0.3


def approximate_table(
    spec: Specification, whole: Blocks | None, start: Sample, rng: np.random.Generator
) -> Approximation:
    """``whole`` has all rows, as blocks of `Data`, if the specification has only a sample of them.

    The result's target may have the likelihood of a sample. Its transform and its Gaussian suit
    that of all rows as well.
    """
    data, rows = sample_of(spec.data), whole or LocalBlocks([spec.data])
    by_sample = not data.survey and all(term.pooled.kind in SAMPLED_KINDS for term in spec.terms)
    if not whole and not (by_sample and data.n_rows < _LARGEST_SHARE * spec.data.n_rows):
        return approximate(Likelihood.of(spec), start, rng)

    # The passes know only the rows' own weights. The sample's effective ones come back at the end.
    effective = Likelihood.of(replace(spec, data=data))
    weights = np.bincount(effective.places, data.weights)
    sample = effective.weighted(weights * (effective.weights.sum() / weights.sum()))
    tilted = tilt(sample, rows, start)
    mode = _whole_mode(approximate(tilted, start, rng), tilted, rows)
    tilted = tilt(sample, rows, mode)
    found = approximate(tilted, mode, rng)
    error = _error(found, tilted, rows, rng)
    if not (error < _TOLERATED or whole):
        return approximate(Likelihood.of(spec), mode, rng)
    if np.allclose(sample.weights, effective.weights):
        return found if error < _TOLERATED else _from_all_rows(tilted, rows, mode, rng)
    if not error < _TOLERATED:
        warn(
            "With these weights, the curvature comes from a sample of the rows, which moves some "
            f"estimates or their intervals' ends by about {error:.1f} posterior sds. The usual "
            "cause is a hurdle for a part that is hardly ever absent: give hurdle= a dict that "
            "leaves it out."
        )
    return approximate(with_effective(tilted, effective.weights, mode), mode, rng)


@dataclass(frozen=True)
class _Remainder:
    """The log-likelihood of all rows less the tilted sample's, of the transform's vector."""

    tilted: Tilted
    rows: Blocks
    composed: ComposedTransform

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self.composed.program)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values and its gradients at rows of ``points``, in one pass."""
        values, *scores = score_gaps(self.tilted, self.rows, self.composed.values(points))
        return values, np.array([self._replay.pullback(*pair)[0] for pair in zip(points, *scores)])


class _Corrected(Gradients):
    """Those of all rows, at one pass a call."""

    def __init__(self, target: Target, remainder: _Remainder) -> None:
        super().__init__(target.density)
        self._remainder = remainder

    def with_values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (values, slopes), (more, steeper) = super().with_values(points), self._remainder(points)
        return values + more, slopes + steeper


def _from_all_rows(
    tilted: Tilted, rows: Blocks, mode: Sample, rng: np.random.Generator
) -> Approximation:
    target = Target(tilted, composed := reparameterise(tilted, [mode]))
    gradients = _Corrected(target, _Remainder(tilted, rows, composed))
    gaussian = match_curvature(gradients, composed.points([mode]), composed.blocks, rng)
    return Approximation(target, gradients, gaussian).recentred(rng)


def _whole_mode(rough: Approximation, tilted: Tilted, rows: Blocks) -> Sample:
    """The whole table's mode, by L-BFGS in the coordinates that the Gaussian whitens."""
    composed, gaussian = rough.target.composed, rough.gaussian
    remainder = _Remainder(tilted, rows, composed)

    def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
        z = gaussian.points(white)
        (value, slope), ((more,), (steeper,)) = rough.gradients.density(z), remainder(z[None])
        return -(value + more), -gaussian.pull(slope + steeper)

    # With bounds, however wide, the first step is Newton's whole one.
    found = minimize(
        loss, np.zeros(composed.size), jac=True, method="L-BFGS-B",
        bounds=[(-1e6, 1e6)] * composed.size,
        options={"maxfun": _MOST_PASSES, "gtol": _NEAR, "ftol": 0},
    )  # fmt: skip
    return composed.values(gaussian.points(found.x)[None])[0]


def _error(found: Approximation, tilted: Tilted, rows: Blocks, rng: np.random.Generator) -> float:
    """How far all rows would move the Gaussian in sds or, if more, change a variance in logs.

    The gradient of all rows less the sample's is about ``shift − Δ ε``, where ``Δ`` is the error in
    the curvature. Opposite draws tell the two apart. Group effects are left out: of thousands, some
    would always fail.
    """
    gaussian, composed = found.gaussian, found.target.composed
    remainder, shared = _Remainder(tilted, rows, composed), np.ones(composed.size)
    for term in tilted.spec.terms:
        shared[composed.places[term.effect]] = not term.n_groups

    def even_and_odd(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = remainder(gaussian.points(np.vstack([white, -white])))[1]
        ahead, behind = np.split(gaussian.pull(slopes * shared) * shared, 2)
        return (ahead + behind) / 2, (behind - ahead) / 2

    shifts, images = even_and_odd(found.normals(_PAIRS, rng))
    shift = np.max(np.abs(shifts.mean(axis=0)) - shifts.std(axis=0, ddof=1) / np.sqrt(_PAIRS))
    sizes = np.sqrt(np.mean(images**2, axis=0))  # those of the rows of Δ
    if not (shift < _TOLERATED and sizes.max() > _TOLERATED / 2):
        return float(shift)
    # Many small errors, which change no width, also make a row large. So Δ is measured within the
    # coordinates of its largest rows and the direction that it stretched most (Rayleigh and Ritz).
    suspects = np.argsort(-sizes)[:_PAIRS, None] == np.arange(len(sizes))
    stretched = np.linalg.svd(images, full_matrices=False)[2][:1]
    basis = np.linalg.qr(np.vstack([suspects, stretched]).T)[0].T
    within = even_and_odd(basis)[1] @ basis.T
    curvatures = 1 + np.linalg.eigvalsh((within + within.T) / 2)
    return float(max(shift, np.abs(np.log(np.maximum(curvatures, 1e-3))).max()))
