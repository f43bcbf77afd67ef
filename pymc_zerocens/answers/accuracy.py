"""How far the Laplace approximation is off, in the answers that people read."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_zerocens.answers.averaging import RARE
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.averages import FEWEST_POINTS
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.messages import listing, show, warn
from pymc_zerocens.tables.row_sample import stratified

# The answers are averaged over this many rows, from so many, and share this many points.
_ROWS, _CANDIDATES, _POINTS = 64, 10_000, 2048
# A measured shift of this many sds is reported. It is set under the 0.5 that matters, since short
# chains go only part of the way. See "The Laplace approximation" in docs/evidence.md.
_TOLERATED = 0.35
# About the largest error on real tables. With it, gaps of three standard errors bring no warning.
_USUAL_ERROR = 0.2
# A part that is non-zero in fewer rows has a skewed posterior.
_FEWEST_SEEN = 30


def check_accuracy(trial: Posterior) -> float:
    """An estimate of the largest shift of an answer, in its posterior sds. It warns of a large one.

    The chains of ``trial`` are in pairs: draws of the Gaussian, and their twins, which Hamiltonian
    dynamics has moved towards the posterior. The estimate is no bound, as they may not get there.
    """
    data = trial.spec.data
    both, columns, slopes = _regression(trial)
    before, after = (
        np.array([
            one.latent(designs).rough_average(FEWEST_POINTS, _POINTS)[:2]
            for one in trial.walk()
        ])
        for designs in both
    )  # fmt: skip
    means = before.mean(axis=2, keepdims=True)
    answers = np.concatenate([means, slopes @ (after - before)], axis=2)
    usual = np.minimum(means, 1 - means).mean(axis=0)
    matters = usual > np.reshape([RARE / len(data.parts), RARE], (2, 1, 1))
    shifts = _shifts(answers.reshape(*trial.shape, *answers.shape[1:])) * matters
    names = ["the mean", *(f"the effect of {name} on the" for name in columns)]
    if shifts.max() > _TOLERATED:
        worst = np.argsort(-shifts, axis=None)[: min(3, np.sum(shifts > _TOLERATED))]
        labels = [
            f"{names[k]} {('share', 'chance of zero')[kind]} of {show(data.parts[part])}"
            for kind, k, part in zip(*np.unravel_index(worst, shifts.shape))
        ]
        warn(
            f"The Laplace approximation is off by about {shifts.max():.1f} posterior sds in "
            f"{', and '.join(labels)}. Among the variables, {listing(_furthest(trial), 3)} are "
            'furthest off. Use method="nuts".'
        )
    if rare := rare_parts(data):
        warn(
            f"The Laplace approximation is rough for parts that are non-zero in under "
            f"{_FEWEST_SEEN} rows: {listing(rare, 130)}. Merge them, or take their answers from "
            "the default method."
        )
    return float(shifts.max())


def rare_parts(data: Data) -> list[object]:
    seen = data.observed.is_seen.sum(axis=0)
    return list(data.parts[(seen < _FEWEST_SEEN) & (seen < data.n_rows)])


def _shifts(twins: np.ndarray) -> np.ndarray:
    """The mean gap between twins or, of two pairs, its change; in sds of the draws.

    The largest of many noisy gaps would be too large. So each is shrunk as under a normal prior
    for the error, though never by more than a few standard errors.
    """
    gaps = twins[1] - twins[0] - (twins[3] - twins[2] if len(twins) > 2 else 0)
    gaps = gaps / (twins[0].std(axis=0) + 1e-12)
    gap, error = np.abs(gaps.mean(axis=0)), gaps.std(axis=0) / np.sqrt(len(gaps))
    return np.maximum(gap / (1 + (error / _USUAL_ERROR) ** 2), gap - 3 * error)


def _furthest(trial: Posterior) -> list[str]:
    names = [variable.name for variable in trial.spec.variables if variable.diagnosed]
    return sorted(names, key=lambda name: -_shifts(trial.dataset[name].to_numpy()).max())


def _regression(posterior: Posterior) -> tuple[list[Designs], list[str], np.ndarray]:
    """Some rows; the same with each other's predictors; and how answers give named slopes.

    The slopes of the change in an answer on the change in the common columns stand for all the
    effects, at a small part of their cost. Rows keep their groups, as in an effect. They are taken
    in proportion to their leverage, so that a rare level is among them.
    """
    data, predictors = posterior.spec.data, posterior.spec.predictors.values()
    table = (
        data.table.sample(_CANDIDATES, random_state=0) if data.n_rows > _CANDIDATES else data.table
    )

    def columns(designs: Designs) -> pd.DataFrame:
        named = (zip(x.columns, x.design(designs).matrix.T) for x in predictors)
        return pd.DataFrame(dict(itertools.chain(*named)))

    candidates = data.designs_of(table)
    X = columns(candidates).to_numpy()
    leverages = np.sum(X * np.linalg.pinv(X).T, axis=1)
    rows = table.iloc[stratified(candidates.keys(), leverages, max(_ROWS, 2 * X.shape[1]))]
    before = data.designs_of(rows)
    after = replace(
        data.designs_of(rows.sample(frac=1, random_state=0), rows), available=before.available
    )
    change = columns(after) - columns(before)
    change = change.loc[:, change.any()]
    return [before, after], list(change), np.linalg.pinv((change / change.std()).to_numpy(), 1e-8)
