"""K-fold cross-validation: the folds, a refit for each, and the score."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.answers import scores
from pymc_zerocens.answers.held_out import predictive_density
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import rows_have, show, warn
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.progress import run_jobs
from pymc_zerocens.regression.steps import refit
from pymc_zerocens.sampling.options import read_options
from pymc_zerocens.tables.validation import check_count

_FEWEST_CARRYING = 3


def kfold(
    posterior: Posterior,
    k: int,
    by: Any,
    sampler: Mapping[str, Any],
    random_seed: Any,
    executor: Executor | None,
    progressbar: bool,
) -> Any:
    spec, data, options = posterior.spec, posterior.spec.data, read_options(sampler)
    rng = np.random.default_rng(0 if random_seed is None else random_seed)
    folds = assign_folds(data, k, None if by is None else data.levels(by, most=None), rng)
    scores.check_scorable(spec, "K-fold")
    _check_levels(data, folds)
    jobs = [(folds == fold, seed) for fold, seed in enumerate(rng.integers(2**63, size=k))]
    results = run_jobs("Refitting", partial(_score, spec, sampler), jobs, executor, progressbar)

    held_out, carrying = np.empty((2, len(folds)))
    for fold, found in enumerate(results):
        held_out[folds == fold], carrying[folds == fold] = found
    if np.mean(few := carrying < _FEWEST_CARRYING) > 0.05:
        warn(
            f"{rows_have(few, data.table.index, 'a score that rests on one or two draws')}, so the "
            "total is noisy and too low. Give kfold more draws=."
        )
    within = predictive_density(posterior.thin(250), data)[0]
    return scores.kfold(held_out, within, k, options["chains"] * options["draws"], data)


def assign_folds(data: Data, k: int, by: pd.Series | None, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold, whatever the order of the rows. Folds are as even as the groups allow."""
    unit = scores.label_order(data).argsort() if by is None else by.cat.codes.to_numpy(dtype=int)
    sizes = np.bincount(unit)
    if check_count(k, "k", least=2) > (n_units := np.count_nonzero(sizes)):
        what = "rows" if by is None else f"levels of {show(by.name)}"
        raise ValueError(f"k={k} needs as many {what}, and there are {n_units:,}. Lower k.")
    shuffled = rng.permutation(len(sizes))
    fold, filled = np.empty(len(sizes), int), np.zeros(k, int)
    for at in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold[at] = filled.argmin()
        filled[fold[at]] += sizes[at]
    return fold[unit]


def _check_levels(data: Data, folds: np.ndarray) -> None:
    matrix = data.designs.mean.matrix
    matrix = matrix / np.linalg.norm(matrix, axis=0)
    for fold in np.unique(folds):
        if np.linalg.matrix_rank(matrix[folds != fold]) < np.linalg.matrix_rank(matrix):
            warn(
                "One fold holds all the rows that tell some coefficient, such as a whole level of "
                "a factor, so they are predicted from its prior. Pool it, as in (1 | column)."
            )
            return


def _score(
    spec: Specification, sampler: Mapping[str, Any], job: tuple[np.ndarray, int]
) -> tuple[np.ndarray, np.ndarray]:
    held, seed = job
    posterior = refit(spec, np.flatnonzero(~held), sampler, seed)
    return predictive_density(posterior, spec.data.take(np.flatnonzero(held)))
