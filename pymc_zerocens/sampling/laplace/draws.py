"""The draws of ``method="laplace"``, and the coupled chains that measure their error.

The scales of a few groups, or of a path, are skewed and bent in any coordinates, and a Gaussian is
too narrow for them. The chains that show this are near the posterior already, so they then go on
and give the draws. See "The Laplace approximation" in docs/internals.md.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymc_zerocens.sampling.laplace.approximation import (
    TURNS,
    Approximation,
    Turn,
    are_apart,
    are_high,
)

# Points that diverge are left out only if more than this share is sound. A judgement.
_MOSTLY = 0.8
# The error is measured on the ends of so many turns.
_MEASURED = 2


class Draws(NamedTuple):
    """``twins`` (sets, turns · chains, size) are for answers/accuracy.py, in pairs of sets.

    A pair is from the Gaussian and from the posterior. Where the chains gave the ``points``, there
    is one from their end and one from their start, whose difference is how far they still drift.
    """

    points: np.ndarray
    twins: np.ndarray


def draw(found: Approximation, n: int, rng: np.random.Generator) -> Draws:
    points, chains = found.draw(n, rng), found.turns(rng)
    turns = list(islice(chains, TURNS))
    early = _twins(turns)
    if _needs_chains(found, early):
        n_each = turns[0].log_densities.size
        turns += islice(chains, max(-(-n // n_each) - 1, _MEASURED))
        visits = np.concatenate([turn.visits for turn in turns[TURNS - 1 :]], axis=1).swapaxes(1, 2)
        values = np.concatenate([turn.log_densities for turn in turns[TURNS - 1 :]]).T
        if (sound := are_high(values, points.shape[1])).mean() > _MOSTLY:
            kept = visits[:, sound][:, np.arange(n) * sound.sum() // n]
            late = _twins(turns)
            size = min(early.shape[1], late.shape[1])
            twins = np.concatenate([late[:, :size], early[:, :size]])
            return Draws(found.points(_steadied(*kept)), found.points(twins))
    return Draws(points, found.points(early))


def _twins(turns: Sequence[Turn]) -> np.ndarray:
    """The last ends. A few that diverge say nothing of the error. Many say that it is large."""
    ends = np.concatenate([turn.ends for turn in turns[-_MEASURED:]], axis=1)
    values = np.concatenate([turn.log_densities[-1] for turn in turns[-_MEASURED:]])
    sound = are_high(values, ends.shape[-1])
    return ends[:, sound] if sound.mean() > _MOSTLY else ends


def _needs_chains(found: Approximation, twins: np.ndarray) -> bool:
    """They give the draws if they are apart in some variable that rows share.

    A long table keeps its Gaussian, which is all that was tested against all rows.
    """
    spec, places = found.target.likelihood.spec, found.target.composed.places
    if not spec.terms or spec.data.multiplicity is not None:
        return False
    is_apart = are_apart(twins)
    for term in spec.terms:
        is_apart[places[term.effect]] = False
    return bool(is_apart.any())


def _steadied(gaussian: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """The Gaussian's chains have a known mean of 0, so they are a control variate for the mean."""
    noise = gaussian.mean(axis=0)
    slopes = np.mean((gaussian - noise) * posterior, axis=0) / (gaussian.var(axis=0) + 1e-12)
    return np.asarray(posterior - slopes * noise)
