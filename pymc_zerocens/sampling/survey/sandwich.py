"""Moving and stretching draws to the centre and the width that a survey's design gives them.

The draws come from a likelihood with effective weights (model/weighting.py). The design's own
estimate solves ``g + Λ g₀ = 0``. There ``g`` is the score of the rows, with their full weights, and
of each group's prior, with the weight of the group as a whole. ``g₀`` is that of the other priors,
and the matrix ``Λ`` keeps their strength in proportion to the weights, in every direction.

With ``H`` and ``P`` the curvatures behind ``g`` and ``g₀``, and ``B`` the variance of ``g`` under
the design, the estimate has the covariance ``(H + ΛP)⁻¹ (B + ΛPΛᵀ) (H + ΛP)⁻ᵀ``. All are averaged
over a few draws: at the mode, the scores would be too small. See "Surveys" in docs/internals.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize
from scipy.sparse import csr_array, diags_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components

from pymc_zerocens.censoring.points import CellPoints
from pymc_zerocens.messages import warn
from pymc_zerocens.model.terms.base import Term
from pymc_zerocens.model.values import Array, Sample
from pymc_zerocens.model.weighting import design_effects, effective_weights, mean_by_column
from pymc_zerocens.sampling.laplace.approximation import are_typical
from pymc_zerocens.sampling.survey.leverage import losses, matrix_power
from pymc_zerocens.sampling.survey.scores import Levels, Rows
from pymc_zerocens.sampling.target import Target

# The finite difference, in coordinates whose posterior sd is about 1. A row with open cells that
# barely settles has about 0.03 of noise in its log-density, which a short step would magnify.
# The long step also dwarfs the error of a warm start, which is several times as quick.
_STEP, _CELLS_STEP = 1e-3, 0.25
# The following were set by judgement, and checked by tests/studies/designs.py.
# A curvature is averaged over as many draws as this many gradients allow: from 1 to _MOST_DRAWS.
# A table of fewer rows than these has more in proportion. They are cheap there, and the curvature
# varies most: with 75 rows and 100 variables, 3 draws gave a design effect of 15, and 15 gave 4.
_GRADIENTS, _MOST_DRAWS, _FEW_ROWS = 400, 16, 300
# More shared variables than this are taken in blocks, and a larger smooth is not among them.
_MOST_JOINT = 1000
# The least share of the curvature that tells a weight, and the least variance that is left.
_LEAST_SHARE, _LEAST_VARIANCE = 0.02, 0.01
# A scale is near enough to normal if its posterior sd is under this share of its mean.
# Exactly known effects of about nine groups put it just there, where the draws' noise would decide.
# So it also takes this many groups.
_FIRM, _FIRM_GROUPS = 0.3, 12
# The largest factor of a Student draw. It leaves 90% intervals whole from one degree of freedom on.
_MOST_STUDENT = 10.0
# Under the model, Cauchy–Schwarz bounds a design effect by the largest weight of a unit. A misfit
# may add this factor. More is noise, from a direction whose curvature was measured as nearly 0.
_MOST_MISFIT = 6.0
# The share of the draws that `_reined` looks at, which leaves 90% intervals alone; the most times a
# normal's fall that it allows; and its steps. These are judgements.
_FARTHEST, _MOST_FALL, _HALVINGS = 0.01, 4.0, 3


def adjust(target: Target, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """``points`` has the shape (chain, draw, size)."""
    if target.likelihood.spec.mixture and np.ptp(points.mean(axis=1), axis=0).max() > 1:
        # The chains number the classes differently, so each has a centre of its own.
        return np.concatenate([adjust(target, chain[None], rng) for chain in points])
    flat, survey = points.reshape(-1, points.shape[-1]), target.likelihood.spec.data.survey
    centre, shuffled = flat.mean(axis=0), flat[rng.permutation(len(flat))[:100]]
    away, design = flat - centre, _Design(target, centre, shuffled)
    some = _typical(target, shuffled[:_MOST_DRAWS], centre)
    student = np.ones((len(flat), 1))
    if survey:
        squares = rng.chisquare(survey.df, student.shape)
        student = np.minimum(np.sqrt(survey.df / squares), _MOST_STUDENT)
    for term in design.spanning:
        place = target.composed.places[term.effect]
        away[:, place] *= student * design.widening(term, place, some, rng)
    unstretched, distances = away.copy(), np.zeros(len(flat))
    n_gradients = _GRADIENTS * max(_FEW_ROWS / target.likelihood.spec.data.n_rows, 1)
    few = max(int(n_gradients / len(design.shared)), 1)
    for at in np.array_split(design.shared, -(-len(design.shared) // _MOST_JOINT)):
        shift, root, ratio = design.solve(some, few, at, away[:, at])
        centre[at] += shift
        white = student * _stretch(away[:, at] @ root, ratio)
        away[:, at], distances = white @ np.linalg.inv(root), distances + np.sum(white**2, axis=1)
    return _reined(target, centre + unstretched, centre + away, distances).reshape(points.shape)


def _reined(
    target: Target, before: np.ndarray, after: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """A stretch can carry a draw over the edge of its map, as to a covariance a hundred times too
    large, which would spoil every mean. So those of the largest squared ``distances`` go back by
    halves, while their log-density falls far more than a normal's would.
    """
    density = target.density()
    for i in np.argsort(-distances)[: int(np.ceil(_FARTHEST * len(after)))]:
        lowest = density(before[i])[0] - _MOST_FALL * distances[i] / 2
        for _ in range(_HALVINGS):
            if density(after[i])[0] > lowest:
                break
            after[i] = (before[i] + after[i]) / 2
    return after


class _Design:
    """The weights and the clusters of rows and of levels, and the equations that they give.

    The equations are for the ``shared`` variables. The effects of the other terms follow those
    through their transforms, and ``blocks`` has these terms' squared designs.
    """

    def __init__(self, target: Target, centre: np.ndarray, draws: np.ndarray) -> None:
        spec, places = target.likelihood.spec, target.composed.places
        data, distinct, ones = spec.data, target.likelihood.places, np.ones(spec.data.n_rows)
        if isinstance(target.likelihood.points, CellPoints):
            self.step = _CELLS_STEP
        else:
            self.step, target = _STEP, replace(target, likelihood=target.likelihood.cold())
        self.survey, effective = data.survey, effective_weights(spec)
        v, w = (ones if x is None else x for x in (effective, data.weights))
        w = w * v.sum() / w.sum()
        self.is_rescaled, self.losses = not np.allclose(v, w), losses(target, centre, w, v)
        self.design_effects = design_effects(data, spec.priors.cluster_correlation)

        samples = target.composed.values(draws) if spec.terms else []
        blocks = {
            term: block.power(2)
            for predictor in spec.predictors.values()
            for term, block in zip(predictor.terms, predictor.design(data.designs).pooled)
        }
        self.shared = _shared(target, blocks, samples)
        self.blocks = {t: z for t, z in blocks.items() if places[t.effect].start not in self.shared}
        terms = list(self.blocks)

        self.W, in_sets = [], []
        for term, block in self.blocks.items():
            # Levels that the prior ties to each other, as in one unit's path, share a weight.
            _, sets = connected_components(term.level_precision(samples[0]) != 0)
            by_set = block @ eye_array(sets.max() + 1, format="csr")[sets]
            in_sets.append(by_set)
            self.W.append(mean_by_column(by_set, w / v, v)[sets])
        self.sampled = np.concatenate([np.bincount(distinct, v), *map(np.ones_like, self.W)])
        self.weighted = np.concatenate([np.bincount(distinct, w), *self.W])
        self.rows, self.levels = Rows(target, w), Levels(target, terms, samples)
        self.sampled_rows = Rows(target, v) if self.is_rescaled else self.rows

        # Where each set of tied levels lies in one cluster, they add their scores to its total.
        # Those of any other term are draws from their prior, whose score's variance is known.
        rows = np.arange(len(v))
        units = csr_array((ones, (self.survey.units if self.survey else rows, rows)))
        # In the sample of a long table, a row's square counts as often as the row.
        roots = w if data.multiplicity is None else w / np.sqrt(data.multiplicity)
        totals, self.spanning, self.squares = [units @ csr_array((roots, (rows, distinct)))], [], []
        self.most_ratio = _MOST_MISFIT * max(1.0, *(x.max() for x in (units @ w, *self.W)))
        clustered = self.survey is not None and self.survey.clusters is not None
        for (term, block), W, by_set in zip(self.blocks.items(), self.W, in_sets):
            members = (units @ block > 0).astype(float)
            nested = clustered and (units @ by_set > 0).sum(axis=0).max() <= 1
            totals.append(members @ diags_array(W * nested))
            self.squares.append(W**2 * (not nested))
            self.spanning += [term] * (not nested)
        self.totals, self.units, self.v, self.distinct = hstack(totals, "csr"), units, v, distinct

    def _pieces(self, z: np.ndarray, weighted: bool) -> list[np.ndarray]:
        """The log-densities of the rows and the levels, then ``g`` and ``g₀``."""
        rows, by_rows = (self.rows if weighted else self.sampled_rows)(z)
        levels, by_levels = self.levels(z, [W**weighted for W in self.W])
        return [np.concatenate([rows, levels]), by_rows + by_levels, self.levels.others(z)]

    def solve(
        self, some: np.ndarray, few: int, at: np.ndarray, away: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The shift, a root of the draws' curvature, and the sandwich where that curvature is 1.

        ``away`` has all the draws of the variables ``at``, less their mean.
        """
        shift, scale, sampled = np.zeros(len(at)), np.eye(len(at)), None
        if self.is_rescaled:
            sampled, *information = _average(self._sampled_moments, some[:few], at, self.step)
            curvature = _bounded_below(sampled, away)
            scale = _prior_weight(matrix_power(curvature, -0.5), *information)
            shift = self._shift(some, at, scale, np.linalg.inv(curvature))
        H, P, B = _average(self._weighted_moments, _moved(some[:few], at, shift), at, self.step)
        for loss in self.losses:
            B = loss.restore(B, H, at)
        if sampled is None:
            sampled = H + P
            curvature = _bounded_below(sampled, away)
        # Where noise leaves too little curvature, the lack counts as a prior's.
        P, root = P + curvature - sampled, matrix_power(curvature, 0.5)
        bread = root @ np.linalg.inv(H + scale @ P)
        ratios, axes = np.linalg.eigh(bread @ (B + scale @ P @ scale.T) @ bread.T)
        return shift, root, axes * np.minimum(ratios, self.most_ratio) @ axes.T

    def _sampled_moments(self, z: np.ndarray, at: np.ndarray, step: float) -> list[np.ndarray]:
        """The curvature that was sampled, and the squared scores by effective and full weights."""
        scores, g, g0 = _slopes(partial(self._pieces, weighted=False), z, at, step)
        return [-(g + g0), scores * self.sampled @ scores.T, scores * self.weighted @ scores.T]

    def _weighted_moments(self, z: np.ndarray, at: np.ndarray, step: float) -> list[np.ndarray]:
        """``H``, ``P`` and ``B``."""
        scores, g, g0, squares = _slopes(
            lambda z: [*self._pieces(z, True), self.levels(z, self.squares)[1]], z, at, step
        )
        totals = self.totals @ scores.T
        B = self.survey.variance(totals) if self.survey else totals.T @ totals
        return [-g, -g0, B - squares]

    def _shift(
        self, some: np.ndarray, at: np.ndarray, scale: np.ndarray, covariance: np.ndarray
    ) -> np.ndarray:
        """The root of the weighted equation, less the sampled one's, whose noise it shares."""

        def scores(shift: np.ndarray, weighted: bool) -> np.ndarray:
            return np.mean([self._pieces(z, weighted)[1:] for z in _moved(some, at, shift)], 0)[
                :, at
            ]

        def step(shift: np.ndarray) -> np.ndarray:
            g, g0 = scores(shift, True)
            return np.asarray(covariance @ (noise - inverse @ g - g0))

        start, inverse = np.zeros(len(at)), np.linalg.inv(scale)
        noise = scores(start, False).sum(axis=0)
        options = {"fatol": 0.05, "ftol": 0, "maxfev": 50, "fnorm": lambda x: np.abs(x).max()}
        found = scipy.optimize.root(step, start, method="df-sane", options=options)
        if not np.abs(found.fun).max() < 0.5:
            warn(
                "The weights of whole groups could not be applied in full, so the estimates may "
                "lean towards the sample. Trim the largest weights, or fit the groups apart."
            )
        return np.asarray(found.x)

    def widening(
        self, term: Term, at: slice, some: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For effects that span units: the data's share of their variance gets a design effect.

        That is pooled over the levels. One random step gives the scores of all of them.
        """
        members, size = (self.blocks[term] > 0).astype(float), at.stop - at.start
        clustered, information = 0.0, np.zeros(term.n_levels)
        for z in some:
            step = self.step * rng.choice([-1, 1], size)
            scores = (self.rows(_moved(z, at, step))[0] - self.rows(z)[0])[self.distinct]
            scores /= self.step
            clustered += (self.units @ diags_array(self.v * scores) @ members).power(2).sum()
            information += members.T @ (self.v * scores**2)
        width = size // term.n_levels
        share = np.minimum(information / (len(some) * width * members.sum(axis=1).max()), 1)
        # The effects absorb some of their clusters' scores, so the term's own is the least.
        effects = self.design_effects
        least = effects.get((term.role, term.pooled.name), 1) / max(effects.values(), default=1)
        return np.sqrt(1 + share * (max(clustered / information.sum(), least) - 1)).repeat(width)


def _typical(target: Target, draws: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Draws, each with its mirror image, which cancels what is linear in them.

    The image of a long tail may lie where no draw would, and is then passed over.
    """
    points = np.stack([draws, 2 * centre - draws], axis=1).reshape(-1, len(centre))
    return points[are_typical(target, points)][:_MOST_DRAWS]


def _shared(target: Target, blocks: dict[Term, csr_array], samples: Sequence[Sample]) -> np.ndarray:
    """The variables of the sandwich: all but local effects, and scales that are far from normal.

    Effective weights have given those their width already. Effects are local if a row has only one.
    """
    places, shared = target.composed.places, np.ones(target.composed.size, bool)

    def is_firm(term: Term, draws: list[Array]) -> np.ndarray:
        scales = np.asarray(term.restricted(np.array(draws)))
        is_narrow = scales.std(axis=0) < _FIRM * scales.mean(axis=0)
        return np.asarray(is_narrow & (term.n_groups >= _FIRM_GROUPS))

    for term, block in blocks.items():
        for name in {variable.name for variable in term.variables()} & set(places):
            shared[places[name]] = is_firm(term, [term.scales(x) for x in samples]).all()
        shared[places[term.scale]] = is_firm(term, [x[term.scale] for x in samples])
        at = places[term.effect]
        shared[at] = block.nnz > block.shape[0] and at.stop - at.start <= _MOST_JOINT
    return np.flatnonzero(shared)


def _moved(
    points: np.ndarray, at: np.ndarray | slice | int, step: np.ndarray | float
) -> np.ndarray:
    moved = points.copy()
    moved[..., at] += step
    return moved


def _slopes(
    function: Callable[[np.ndarray], list[np.ndarray]], z: np.ndarray, at: np.ndarray, step: float
) -> list[np.ndarray]:
    """The slopes along ``at`` of some log-densities, and then of each gradient's entries there."""
    base = function(z)
    found = [np.empty((len(at), len(base[0]))), *np.empty((len(base) - 1, len(at), len(at)))]
    for k, column in enumerate(at):
        logp, *gradients = ((x - y) / step for x, y in zip(function(_moved(z, column, step)), base))
        for slopes, row in zip(found, (logp, *(gradient[at] for gradient in gradients))):
            slopes[k] = row
    return found


def _average(
    moments: Callable[[np.ndarray, np.ndarray, float], Sequence[np.ndarray]],
    points: np.ndarray,
    at: np.ndarray,
    step: float,
) -> np.ndarray:
    """Symmetric matrices. Steps of either sign in turn cancel the differences' first error."""
    total = sum(np.array(moments(z, at, step * (-1) ** k)) for k, z in enumerate(points))
    return np.asarray(total + np.swapaxes(total, 1, 2)) / (2 * len(points))


def _bounded_below(curvature: np.ndarray, away: np.ndarray) -> np.ndarray:
    """A posterior's mean curvature along an axis is at least the inverse of its variance there.

    That is Cramér and Rao's bound. A mean over a few draws breaks it if one lies where the
    posterior is not concave, and the sandwich would divide by nearly 0. The variance of n draws is
    allowed two of its standard errors, ``√(2 / n)``. No eigenvalue is raised above 1, which is what
    the maps aim at. So each becomes ``max(λ, min(1, 1 / variance))``.
    """
    values, axes = np.linalg.eigh(curvature)
    variances = np.mean((away @ axes) ** 2, axis=0) * (1 + 2 * np.sqrt(2 / len(away)))
    return np.asarray(axes * np.maximum(values, 1 / np.maximum(variances, 1)) @ axes.T)


def _prior_weight(white: np.ndarray, sampled: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """``Λ``: the information by full weights over that by effective ones, and 1 where none is."""
    sampled, weighted = white @ sampled @ white, white @ weighted @ white
    lack = matrix_power(sampled, 1, _LEAST_SHARE) - sampled
    return np.linalg.solve(white, (weighted + lack) @ np.linalg.solve(sampled + lack, white))


def _stretch(away: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Centred draws whose curvature is 1, moved as little as gives them ``ratio`` for it.

    Along a bent ridge they are wider than their curvature says. They are narrowed there meanwhile,
    or ``ratio`` would pass that width on to the other variables. By chance alone, n draws of p
    variables have eigenvalues of up to ``(1 + √(p / n))²`` (Marchenko and Pastur, 1967).
    """
    n, p = away.shape
    width = matrix_power(away.T @ away / (np.sqrt(n) + np.sqrt(p)) ** 2, 0.5, 1.0)
    return np.asarray(
        away @ np.linalg.solve(width, matrix_power(ratio, 0.5, _LEAST_VARIANCE) @ width)
    )
