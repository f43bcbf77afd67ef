"""Compositions from latent points, and random ones from a latent normal."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_zerocens.censoring.ranges import check_alpha
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.simplex import TINY, as_coordinates, latent_shares, snap_to_zero

NONE_POSSIBLE = "psi is 0 for every part of a row. At least one part must be possible."
_MAX_ROUNDS = 500
_BATCH = 2048


def censor(y: ArrayLike, censoring: str = "facet", alpha: float = 1.0) -> np.ndarray:
    """Turn latent points into compositions, moving those outside onto the simplex's boundary.

    Parameters
    ----------
    y
        Helmert coordinates of shape (..., D - 1).
    censoring
        ``"facet"``, ``"ray"`` or ``"paper"``. The paper's sampler draws again when two parts are
        negative; here such a point goes along the ray.
    alpha
        The power, in (0, 1].

    Returns
    -------
    ndarray of shape (..., D)
        Rows that sum to 1, with exact zeros.

    Examples
    --------
    >>> censor([3.0])
    array([1., 0.])
    """
    rule = find_rule(censoring)
    alpha = check_alpha(alpha, rule)
    w = snap_to_zero(latent_shares(as_coordinates(y), alpha))
    return _project(rule, w, alpha)[0]


def _project(rule: Rule, w: np.ndarray, alpha: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The compositions, and which of them the rule's sampler keeps. ``w`` is used up."""
    if not np.abs(w).max(initial=0) < 1e300:
        raise ValueError("The latent points are NaN or too large. Check mu and the covariance.")
    w = np.ascontiguousarray(w)
    kept = np.empty(w.shape[:-1])
    inverse_alpha = np.ascontiguousarray(np.broadcast_to(1 / alpha, kept.shape), dtype=float)
    rule.censor_kernel(w, inverse_alpha, kept, kept.size, w.shape[-1], int(np.any(alpha != 1)))
    return w, kept > 0


def draw(
    rule: Rule,
    mu: np.ndarray,
    chol: np.ndarray,
    alpha: float | np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """One composition for each mean in ``mu`` (..., d). ``chol`` and ``alpha`` broadcast to it."""
    x, kept = _propose(rule, np.atleast_2d(mu), chol, np.asarray(alpha), rng)
    if not kept.all():
        d = mu.shape[-1]
        means, chols = mu.reshape(*kept.shape, d), np.broadcast_to(chol, (*kept.shape, d, d))
        refused = np.argwhere(~kept)
        batch = max(1, _BATCH * 16 // max(d * d, 16))
        for start in range(0, len(refused), batch):
            at = tuple(refused[start : start + batch].T)
            x[at] = _redraw(rule, means[at], chols[at], rng)
    return x.reshape(*mu.shape[:-1], mu.shape[-1] + 1)


def compose(
    rule: Rule, centres: np.ndarray, noise: np.ndarray, alpha: float | np.ndarray,
    psi: np.ndarray | None, spread: np.ndarray | None, nu: float | np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Compositions under a proper rule, from normal ``noise`` (..., D) in latent shares.

    The options are None, or broadcast to the rows.
    """
    if spread is not None:
        noise = noise * np.asarray(spread)[..., None]
    if nu is not None:
        noise = noise * tail_scale(rng.gamma(nu / 2, size=noise.shape[:-1]), nu)[..., None]
    w = centres + noise
    if psi is not None:
        w = np.where(_present(np.broadcast_to(psi, w.shape), rng), w, -np.inf)
        w = np.maximum((w - w.max(axis=-1, keepdims=True)) + 1, -1.0)
    return _project(rule, w, alpha)[0]


def tail_scale(gamma: np.ndarray, nu: float | np.ndarray) -> np.ndarray:
    """``1 / √λ`` from a ``Gamma(ν / 2, 1)`` variate. A tiny ``ν`` can round that to zero."""
    return np.asarray(np.sqrt(nu / 2 / np.maximum(gamma, 1e-200)))


def first_chances(psi: np.ndarray) -> np.ndarray:
    """The chance that each part is present, given that none before it is and that some part is."""
    if not (psi.max(axis=-1, initial=0) > 0).all():
        raise ValueError(NONE_POSSIBLE)
    with np.errstate(divide="ignore"):
        some = -np.expm1(np.cumsum(np.log1p(-psi[..., ::-1]), axis=-1)[..., ::-1])
    is_last = np.cumsum(psi[..., ::-1] > 0, axis=-1)[..., ::-1] == 1
    return np.where(psi > 0, np.where(is_last, 1.0, psi / np.maximum(some, TINY)), 0.0)


def _present(psi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Given that some part is. A row with none is drawn again, beginning with its first part."""
    is_present = rng.random(psi.shape) < psi
    if (is_empty := ~is_present.any(axis=-1)).any():
        psi = psi[is_empty]
        uniforms, place = rng.random(psi.shape), np.arange(psi.shape[-1])
        first = (uniforms < first_chances(psi)).argmax(axis=-1)[..., None]
        is_present[is_empty] = (place == first) | ((place > first) & (uniforms < psi))
    return np.asarray(is_present)


def _propose(
    rule: Rule, mu: np.ndarray, chol: np.ndarray, alpha: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    noise = rng.standard_normal(mu.shape)
    if chol.size == mu.shape[-1] ** 2:
        y = mu + noise @ chol.reshape(chol.shape[-2:]).T
    else:
        y = mu + np.einsum("...ij,...j->...i", chol, noise)
    return _project(rule, latent_shares(y, alpha[..., None]), alpha)


def _redraw(rule: Rule, mu: np.ndarray, chol: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw until the rule keeps a point for each row. Stragglers get more tries in a round."""
    x = np.empty((len(mu), mu.shape[1] + 1))
    waiting = np.arange(len(mu))
    for round_ in range(_MAX_ROUNDS):
        tries = max(1, min(2**round_, _BATCH // len(waiting)))
        means = np.broadcast_to(mu[waiting], (tries, len(waiting), mu.shape[1]))
        proposed, kept = _propose(rule, means, chol[waiting], np.asarray(1.0), rng)
        x[waiting] = proposed[kept.argmax(axis=0), np.arange(len(waiting))]
        waiting = waiting[~kept.any(axis=0)]
        if not len(waiting):
            return x
    raise never_kept(rule)


def never_kept(rule: Rule) -> ValueError:
    return ValueError(
        f'censoring="{rule}" redraws a point that has two negative parts, and at these parameters '
        'nearly every redraw has them too. Use censoring="facet", or a mean and covariance that '
        "stay nearer to the simplex."
    )
