"""K-fold cross-validation: the folds, a refit for each, and the score."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import PerRow, Score, Seed
from pymc_zerocens.answers import scores
from pymc_zerocens.answers.held_out import predictive_density
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import in_formula, listing, rows_have, show, warn
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.progress import run_jobs
from pymc_zerocens.regression.steps import refit
from pymc_zerocens.sampling.options import read_options
from pymc_zerocens.tables.reading import as_series
from pymc_zerocens.tables.times import ranks_in_time, time_type
from pymc_zerocens.tables.validation import check_count

_FEWEST_CARRYING = 3

# Which rows a refit sees, and which it scores.
Split = tuple[np.ndarray, np.ndarray]


def kfold(
    posterior: Posterior,
    k: int,
    by: PerRow,
    forward: PerRow,
    sampler: Mapping[str, Any],
    random_seed: Seed,
    executor: Executor | None,
) -> Score:
    spec, data, options = posterior.spec, posterior.spec.data, read_options(sampler)
    rng = np.random.default_rng(0 if random_seed is None else random_seed)
    if forward is None:
        if by is None and data.survey and data.survey.clusters is not None:
            by = pd.Series(data.survey.clusters, data.table.index, name="clusters")
        folds = assign_folds(data, k, None if by is None else data.levels(by, most=None), rng)
    elif by is None:
        folds = forward_folds(data, forward, k)
    else:
        raise ValueError("forward= makes one fold of each time, so it takes no by=. Drop one.")
    scores.check_scorable(spec, "K-fold")
    splits = [(folds != j if forward is None else folds < j, folds == j) for j in range(k)]
    untold = _check_levels(data, splits)
    jobs = list(zip(splits, rng.integers(2**63, size=k)))
    work = partial(_score, spec, sampler)
    results = run_jobs("Refitting", work, jobs, executor, posterior.progressbar)

    held_out, carrying = np.zeros((2, len(folds)))
    for fold, found in enumerate(results):
        held_out[folds == fold], carrying[folds == fold] = found
    scored = folds >= 0
    if np.sum(few := (carrying < _FEWEST_CARRYING) & scored & ~untold) > 0.05 * scored.sum():
        warn(
            f"{rows_have(few, data.table.index, 'a score that rests on one or two draws')}, so the "
            "total is noisy and too low. Give kfold more draws=."
        )
    within = np.zeros(len(folds))
    within[scored] = predictive_density(posterior.thin(250), data.take(np.flatnonzero(scored)))[0]
    return scores.kfold(held_out, within, scored, k, options["chains"] * options["draws"], data)


def forward_folds(data: Data, forward: PerRow, k: int) -> np.ndarray:
    """The last ``k`` times are the folds from 0 on. Earlier rows get negative numbers."""
    times = data.levels(forward, most=None)
    name, is_name = show(times.name), not hasattr(forward, "__len__") or isinstance(forward, str)
    times.attrs = data.table.attrs if is_name else {times.name: time_type(as_series(forward))}
    if n_blank := (times == "(blank)").sum():
        raise ValueError(f"{n_blank:,} rows have no {name}, so no place in time. Fill it in.")
    ranks = ranks_in_time(times)
    if check_count(k, "k") >= (n_times := ranks.max() + 1):
        raise ValueError(
            f"k={k} needs {k + 1} times, as the first is only fitted, and {name} has {n_times}. "
            "Lower k."
        )
    return np.asarray(ranks - (n_times - k))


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


def _check_levels(data: Data, splits: list[Split]) -> np.ndarray:
    """Warn of, and return, the held-out rows whose design the fitted rows' does not span."""
    untold = np.zeros(data.n_rows, bool)
    for layout in data.layouts:
        matrix, columns = layout.common(data.table), set()
        matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        lost = np.zeros_like(untold)
        for seen, held in splits:
            sizes, axes = np.linalg.eigh(matrix[seen].T @ matrix[seen])
            unseen = axes[:, sizes < 1e-13]
            beyond = matrix[held] @ unseen @ unseen.T
            lost[held] = np.abs(beyond).max(axis=1, initial=0) > 1e-7
            for j in np.flatnonzero(np.abs(beyond).max(axis=0) > 1e-7):
                columns |= set(layout.columns_of(layout.terms[j]))
        if lost.any():
            names = sorted(columns)
            factors = [c for c in names if c in layout.levelled or not data.is_numeric[c]]
            remedy = f"Pool it, as in (1 | {in_formula(factors[0])})" if factors else "Simplify it"
            what = f"values of {listing(names)} that their refit never sees"
            warn(
                f"{rows_have(lost, data.table.index, what)}, such as a whole level of a factor. "
                f"In {show(layout.text)} that term is predicted from its prior, so the score can "
                f"be far too low, however many the draws. {remedy}."
            )
        untold |= lost
    return untold


def _score(
    spec: Specification, sampler: Mapping[str, Any], job: tuple[Split, int]
) -> tuple[np.ndarray, np.ndarray]:
    (seen, held), seed = job
    posterior = refit(spec, np.flatnonzero(seen), sampler, seed)
    return predictive_density(posterior, spec.data.take(np.flatnonzero(held)))
