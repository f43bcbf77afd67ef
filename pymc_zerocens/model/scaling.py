"""The numbers with which NUTS sees a posterior that is nearly a standard normal.

They come from a Gaussian approximation to the likelihood at the EM solution. They define a change
of variables, so a poor approximation slows the sampler but leaves the posterior as it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.density import Rows
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.maximisation import solver
from pymc_zerocens.model.pilot import Pilot
from pymc_zerocens.model.priors import Priors

# A group's effect follows at most this many effects of earlier terms.
_MOST_LINKS = 24
_STEP = 1e-4


@dataclass(frozen=True)
class CovarianceScaling:
    """The precision is about Wishart, with ``rows`` degrees of freedom, around ``centre``."""

    start: np.ndarray
    centre: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class CoefScaling:
    """``coef = centre + basis @ e``. Row j of ``e`` has the covariance ``Σₖ weights[j, k] Cₖ``.

    ``C₀`` is the residual covariance, and the others are those of the group terms.
    """

    centre: np.ndarray
    basis: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class GroupScaling:
    """Each level's likelihood, as ``exp(hᵀu − ½ uᵀ information u)``.

    Here ``h = pull − information @ Σₘ link_weights[m] · earlier[links[m]]``, where ``earlier``
    stacks the coefficients and the effects of the terms before this one.
    """

    information: np.ndarray
    pull: np.ndarray
    links: np.ndarray
    link_weights: np.ndarray


@dataclass(frozen=True)
class Scaling:
    covariance: CovarianceScaling
    coef: CoefScaling
    groups: list[GroupScaling]


def make_scaling(data: Data, rule: Rule, pilot: Pilot, priors: Priors) -> Scaling:
    rows = len(data.shares) - len(priors.mixing) + priors.df
    scatter = pilot.scatter - pilot.weak_scatter + priors.root @ priors.root.T
    chol = np.linalg.cholesky(scatter / rows)
    noise = pilot.part_sd(chol.T)

    # One number for each term stands for the ratio of the residual's variance to the term's.
    ratios = []
    for block, prior_scale in zip(pilot.blocks[1:], priors.group_scale):
        seen = pilot.part_sd(pilot.coef[block]) / np.sqrt(block.stop - block.start)
        scale = np.minimum(np.hypot(seen, 0.1 * noise / pilot.typical(block)), prior_scale)
        ratios.append(np.exp(2 * np.log(noise / scale).mean()))

    gram = scipy.sparse.csr_array(pilot.design.T @ pilot.design)
    groups = _group_scalings(data, rule, pilot, chol, gram, ratios) if ratios else []
    return Scaling(
        CovarianceScaling(pilot.chol, chol, np.array(rows)),
        _coef_scaling(pilot, priors, noise, gram, ratios),
        groups,
    )


def _coef_scaling(
    pilot: Pilot, priors: Priors, noise: np.ndarray, gram: Any, ratios: list[float]
) -> CoefScaling:
    """The sampling covariance of generalised least squares, split by where it comes from."""
    p, n_parts = priors.coef_mean.shape
    strength = np.exp(2 * np.log(noise / priors.coef_scale).mean(axis=1))
    ridges = [
        r * scipy.sparse.eye_array(b.stop - b.start) for r, b in zip(ratios, pilot.blocks[1:])
    ]
    prior = priors.mixing.T * strength @ priors.mixing
    information = gram + scipy.sparse.block_diag([scipy.sparse.csr_array(prior), *ridges])
    influence = solver(information)(np.eye(gram.shape[0], p))

    total = (influence[:p] + influence[:p].T) / 2
    root = np.linalg.cholesky(total)
    white = scipy.linalg.solve_triangular(root, influence.T, lower=True).T
    shares = [r * white[b].T @ white[b] for r, b in zip(ratios, pilot.blocks[1:])]
    from_groups, rotation = np.linalg.eigh(sum(shares, np.zeros((p, p))))
    weights = [r * np.diag(rotation.T @ share @ rotation) for r, share in zip(ratios, shares)]

    # The start moves towards the prior's mean as far as a tight prior would move the posterior.
    centre = pilot.in_parts(pilot.coef[:p])
    centre += np.linalg.solve(priors.mixing, priors.coef_mean.sum(axis=1))[:, None] / n_parts
    tight = np.where(strength > 1, strength, 0)
    centre += total @ (priors.mixing.T * tight) @ (priors.coef_mean - priors.mixing @ centre)
    weights = [np.maximum(1 - from_groups, 1e-12), *weights]
    return CoefScaling(centre, root @ rotation, np.maximum(np.column_stack(weights), 0))


def _group_scalings(
    data: Data,
    rule: Rule,
    pilot: Pilot,
    chol: np.ndarray,
    gram: Any,
    ratios: list[float],
) -> list[GroupScaling]:
    """Work back from the last term. What it can absorb is taken from the earlier terms' Gram."""
    score, information = _score_and_information(data, rule, pilot, chol)
    full, groups = gram.diagonal(), []
    for block, ratio in reversed(list(zip(pilot.blocks[1:], ratios))):
        cross = gram[block, : block.start]
        own = np.maximum(gram.diagonal()[block], 1e-6 * full[block] + 1e-300)
        left = information[block] * (own / np.maximum(full[block], 1e-300))[:, None, None]
        links, weights = _largest(scipy.sparse.diags_array(1 / own) @ cross, np.sqrt(full))
        at = pilot.coef[block] + np.einsum("gm,gmi->gi", weights, pilot.coef[links])
        pull = score[block] + np.einsum("gij,gj->gi", left, at)
        groups.append(GroupScaling(left, pull, links, weights))
        absorbed = cross.T @ scipy.sparse.diags_array(1 / (own + ratio)) @ cross
        gram = (gram[: block.start, : block.start] - absorbed).tocsr()
    return groups[::-1]


def _score_and_information(
    data: Data, rule: Rule, pilot: Pilot, chol: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's gradient and curvature. A part that is zero in a whole group has little."""
    rows, means = Rows.of(data.shares, pilot.alpha, rule), pilot.design @ pilot.coef
    whiten, squares = np.linalg.inv(chol), pilot.design.power(2).T

    def white_score(shift: Any) -> np.ndarray:
        return rows.moments(means + shift, chol)[1] @ whiten.T

    score = white_score(0.0)
    slopes = np.stack([squares @ (score - white_score(_STEP * v)) / _STEP for v in chol.T], axis=1)
    values, vectors = np.linalg.eigh((slopes + slopes.mT) / 2)
    roots = whiten.T @ vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return pilot.design.T @ score @ whiten, roots @ roots.mT


def _largest(matrix: Any, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns and values of each row's most important entries, padded with zeros."""
    entries = matrix.tocoo()
    order = np.lexsort((-np.abs(entries.data) / (units[entries.col] + 1e-300), entries.row))
    row, column, value = entries.row[order], entries.col[order], entries.data[order]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    kept = rank < _MOST_LINKS
    shape = matrix.shape[0], min(rank.max(initial=0) + 1, _MOST_LINKS)
    columns, values = np.zeros(shape, int), np.zeros(shape)
    columns[row[kept], rank[kept]], values[row[kept], rank[kept]] = column[kept], value[kept]
    return columns, values
