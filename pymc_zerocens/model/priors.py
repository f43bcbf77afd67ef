"""The regression's priors as numbers: the defaults, and what a user puts in their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.em.prior import given_the_sum
from pymc_zerocens.formula.layout import INTERCEPT
from pymc_zerocens.messages import listing, nearest, show
from pymc_zerocens.model.pilot import Pilot
from pymc_zerocens.simplex import latent_shares

RESIDUAL = "Residual"
# Default scales, in multiples of each part's total latent spread.
_COEF_SCALE = 2.5
_GROUP_SCALE = 1.5


@dataclass(frozen=True)
class Priors:
    """Every prior of the model. Scales and means are in latent shares, with one column a part.

    The rows of ``mixing @ coef`` are independent, with ``coef_mean`` and ``coef_scale``.
    ``group_scale`` has a row for each group term. The covariance is inverse-Wishart, with ``df``
    and the scale ``root @ root.T`` in Helmert coordinates.
    """

    mixing: np.ndarray
    coef_mean: np.ndarray
    coef_scale: np.ndarray
    group_scale: np.ndarray
    root: np.ndarray
    df: np.ndarray


def read_priors(priors: Any, data: Data) -> dict[str, dict[str, Any]]:
    """A user's ``priors=``, checked, and keyed by design column, group term or "Residual"."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(f'priors must be a dict such as {{"age": 0.01}}, not {priors!r}.')
    layout = data.layout
    targets = {name: [name] for name in (*layout.names, *(t.name for t in layout.pooled_terms))}
    for term in layout.terms:
        targets[term] = [name for name, its in zip(layout.names, layout.terms) if its == term]
    targets[RESIDUAL] = [RESIDUAL]
    spellings = {name.replace(" ", ""): name for name in targets}

    found = []
    for key, value in priors.items():
        name = key if key in targets else spellings.get(str(key).replace(" ", "").replace("`", ""))
        if name is None:
            raise ValueError(f"priors names {show(key)}, which is no term. {nearest(key, targets)}")
        common = targets[name][0] in layout.names
        fields = (
            ("scale", "mean") if common else ("scale", "df") if name == RESIDUAL else ("scale",)
        )
        found.append((targets[name], _read_one(name, value, fields, data.parts)))
    # A prior for one column overrules the prior for its whole term.
    found.sort(key=lambda pair: -len(pair[0]))
    return {column: prior for columns, prior in found for column in columns}


def _read_one(name: str, value: Any, fields: tuple[str, ...], parts: pd.Index) -> dict[str, Any]:
    prior = dict(value) if isinstance(value, Mapping) else {"scale": value}
    if "scale" not in prior or not set(prior) <= set(fields):
        raise ValueError(
            f'The prior for {show(name)} needs a "scale", and takes only {listing(fields)}; it has '
            f'{listing(list(prior))}. Values by part go inside, as in {{"scale": {{part: 0.1}}}}.'
        )
    prior["scale"] = _by_part(prior["scale"], parts, f"The scale for {show(name)}")
    if not (prior["scale"] > 0).all():
        raise ValueError(f"The scale for {show(name)} must be positive in every part.")
    if "mean" in prior:
        mean, total = (
            _by_part(prior["mean"], parts, f"The mean for {show(name)}"),
            name == INTERCEPT,
        )
        if abs(mean.sum() - total) > 1e-6 * np.abs(mean).max():
            raise ValueError(
                f"The mean for {show(name)} must sum to {total:d} over the parts, not "
                f"{mean.sum():.6g}: what one part gains, the others lose."
            )
        prior["mean"] = mean
    df = prior.get("df", len(parts))
    if not isinstance(df, Real) or not len(parts) - 2 < float(df) < np.inf:
        raise ValueError(f"The residual's df must be more than D − 2 = {len(parts) - 2}, not {df}.")
    return prior


def _by_part(value: Any, parts: pd.Index, what: str) -> np.ndarray:
    if isinstance(value, Mapping | pd.Series):
        if odd := list(set(value.keys()) ^ set(parts)):
            raise ValueError(f"{what} must name each part, and nothing else. See {listing(odd)}.")
        value = [value[part] for part in parts]
    try:
        return np.broadcast_to(np.asarray_chkfinite(value, dtype=float), len(parts)).copy()
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must be a finite number, or one for each of the {len(parts)} parts."
        ) from None


def make_priors(chosen: dict[str, dict[str, Any]], data: Data, pilot: Pilot) -> Priors:
    """Fill in the defaults around a user's choices."""
    X, names, n_parts = data.design.matrix, data.layout.names, len(data.parts)
    means = pilot.design @ pilot.coef
    centre = means.mean(axis=0)
    residual = np.linalg.cholesky(pilot.scatter / max(len(X) - len(names), 1))
    spread = pilot.part_sd(np.vstack([(means - centre) / np.sqrt(len(X)), residual.T]))

    # Independent priors on orthonormal columns are a g-prior, which no change of units or of
    # reference level disturbs. The intercept stays first, so its row is the mean of the design.
    own = np.array([name in chosen and name != INTERCEPT for name in names])
    order = np.argsort(own, kind="stable")
    Q, R = np.linalg.qr(X[:, order] / np.sqrt(len(X)))
    signs, mixing, mean = np.sign(np.diag(R)), np.eye(len(names)), np.zeros((len(names), n_parts))
    default = order[: np.sum(~own)]
    mixing[np.ix_(default, order)] = (signs[:, None] * R)[: len(default)]
    level = (signs * Q.sum(axis=0) / np.sqrt(len(X)))[: len(default)]
    mean[default] = np.outer(level, latent_shares(centre, pilot.alpha) - 1 / n_parts)
    scale = np.tile(_COEF_SCALE * spread, (len(names), 1))
    for row, name in enumerate(names):
        if name in chosen:
            scale[row], mean[row] = chosen[name]["scale"], chosen[name].get("mean", mean[row])
    mean += (mixing @ _constant(X, names) / n_parts - mean.mean(axis=1))[:, None]

    group_scale = [
        chosen[t.name]["scale"]
        if t.name in chosen
        else _GROUP_SCALE * spread / pilot.typical(block)
        for t, block in zip(data.layout.pooled_terms, pilot.blocks[1:])
    ]
    df, scatter = chosen.get(RESIDUAL, {}).get("df", n_parts), pilot.weak_scatter
    if RESIDUAL in chosen:
        scatter = df * given_the_sum((chosen[RESIDUAL]["scale"] * n_parts / pilot.alpha) ** 2)
    return Priors(
        mixing,
        mean,
        scale,
        np.reshape(group_scale, (-1, n_parts)),
        np.linalg.cholesky(scatter),
        np.array(float(df)),
    )


def _constant(X: np.ndarray, names: list[str]) -> np.ndarray:
    """The coefficients that give 1 in every row, or zeros if there are none.

    The parts of each coefficient sum to these, so that an intercept reads as latent shares.
    """
    if names[0] == INTERCEPT:
        return np.eye(len(names))[0]
    size = np.linalg.norm(X, axis=0)
    weights = np.linalg.lstsq(X / size, np.ones(len(X)))[0] / size
    return weights * np.allclose(X @ weights, 1)
