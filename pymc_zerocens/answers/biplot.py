"""The two leading directions of the latent shares, given what each row showed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.answers.imputation import by_class
from pymc_zerocens.answers.posterior import Posterior


class Biplot(NamedTuple):
    """``rows`` has the scores, each with an sd of 1, and ``parts`` each part's change for one sd.

    So a row's latent shares are about their mean plus ``rows @ parts.T``. ``explained`` has each
    direction's share of their variance.
    """

    rows: np.ndarray
    parts: pd.DataFrame
    explained: np.ndarray


def biplot(posterior: Posterior) -> Biplot:
    """Principal components, with the rows' weights. The longest arrow on each axis is positive."""
    spec, data = posterior.spec, posterior.spec.data
    if len(data.parts) < 3:
        raise ValueError("A biplot needs at least 3 parts, as 2 have only one direction.")
    points, latent = spec.points(data.observed), np.zeros(data.observed.shape)
    for one in posterior.walk("Biplot"):
        for rows, chances in by_class(one.latent(data.designs), points):
            latent += chances[:, None] * rows.expected_latent(points) / len(posterior)
    weights = data.row_weights / data.row_weights.sum()
    latent -= weights @ latent
    _, sds, axes = np.linalg.svd(latent * np.sqrt(weights)[:, None], full_matrices=False)
    axes = axes[:2] * np.sign(axes[[0, 1], np.abs(axes[:2]).argmax(axis=1)])[:, None]
    arrows = pd.DataFrame(axes.T * sds[:2], data.parts)
    return Biplot(latent @ axes.T / sds[:2], arrows, sds[:2] ** 2 / (sds @ sds))
