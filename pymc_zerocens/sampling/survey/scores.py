"""A survey's weighted log-density in three pieces: rows, the levels of terms, and other priors."""

from collections.abc import Sequence

import numpy as np

from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.values import Array, Sample
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.tape.program import Replay, record
from pymc_zerocens.tape.traced import Traced

# The log-density of each row or level, without its weight, and the gradient of their weighted sum.
ValuesAndGradient = tuple[np.ndarray, np.ndarray]


class Rows:
    """The likelihood, with these weights for the rows of the table."""

    def __init__(self, target: Target, weights: np.ndarray) -> None:
        summed = np.bincount(target.likelihood.places, weights)
        likelihood, composed = target.likelihood.weighted(summed), target.composed
        program = record(lambda z: likelihood(composed.traced_values(z)), (composed.size,))
        self._replay = Replay(program)

    def __call__(self, z: np.ndarray) -> ValuesAndGradient:
        (gradient,) = self._replay.pullback(z, 1.0, 0.0)
        return self._replay.outputs[1].copy(), gradient


class Levels:
    """The priors of the effects of ``terms``, with a weight ``W`` for each level.

    A prior is Gaussian, so that of ``√W u`` weights each level's exponent. What is left, with the
    Jacobian, is not known by level. It changes with a level's ``informed`` share, the part of its
    prior variance that the data take away, so it gets the mean of ``W`` by those shares.
    """

    def __init__(self, target: Target, terms: Sequence[Term], samples: Sequence[Sample]) -> None:
        composed = target.composed
        effects = (np.array([term.restricted(x[term.effect]) for x in samples]) for term in terms)
        shares = (1 - u.var(axis=0).sum(axis=1) / np.mean(u**2, axis=(0, 1)).sum() for u in effects)
        self._informed = [np.maximum(share, 0.01) for share in shares]

        def pieces(z: Traced, *roots: Traced) -> list[Array]:
            root = {term.effect: x for term, x in zip(terms, roots)}
            totals = {name: z.tape.zeros(()) for name in ("", *root)}
            values: dict[str, Traced] = {}
            for name, transform in composed.transforms.items():
                values[name], log_jacobian = transform.constrain(z[composed.places[name]], values)
                value = (values[name].T * root[name]).T if name in root else values[name]
                log_prior = composed.variables[name].prior.log_density(value, values)
                totals[name if name in root else ""].add(log_jacobian).add(log_prior)
            return list(totals.values())

        self._replay = Replay(record(pieces, (composed.size,), *(x.shape for x in self._informed)))

    def __call__(self, z: np.ndarray, weights: Sequence[np.ndarray]) -> ValuesAndGradient:
        """A term whose weights are all 0 is left out."""
        if not any(W.any() for W in weights):
            return np.zeros(sum(map(len, weights))), np.zeros(len(z))
        means = [W @ share / share.sum() for W, share in zip(weights, self._informed)]
        roots = [np.sqrt(W / m) if m else np.ones(len(W)) for W, m in zip(weights, means)]
        gradient, *slopes = self._replay.pullback(z, *roots, 0.0, *means)
        exponents = (slope / (2 * root * (m or 1)) for slope, root, m in zip(slopes, roots, means))
        return np.concatenate(list(exponents)), gradient

    def others(self, z: np.ndarray) -> np.ndarray:
        """The gradient of all the other priors."""
        return self._replay.pullback(z, *self._informed, 1.0, *[0.0] * len(self._informed))[0]
