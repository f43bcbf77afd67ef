"""Five-fold cross-validation against today's models, by the energy and Brier scores."""

import numpy as np
from scipy.spatial.distance import cdist, pdist

import pymc_zerocens as zc
from tests.datasets import load
from tests.studies.rivals import MODELS

# drinks_as_published is alcohol_servings again, once its all-zero rows are dropped.
NAMES = (
    "time_budget",
    "budget_uk",
    "alcohol_servings",
    "glass",
    "riddler_castles",
    "uk_election_2024",
)


def scores(draws, x):
    """Each row's energy score, and its Brier score averaged over the parts. Lower is better."""
    energy = cdist(x, draws).mean(axis=1) - pdist(draws).mean() / 2
    return energy, np.mean(((draws == 0).mean(axis=0) - (x == 0)) ** 2, axis=1)


def cross_validate(x, rng, n_draws=5000):
    """Scores of shape (model, kind, row)."""
    result, fold = np.empty((len(MODELS), 2, len(x))), rng.permutation(len(x)) % 5
    for k in range(5):
        for m, model in enumerate(MODELS.values()):
            result[m][:, fold == k] = scores(model(x[fold != k], n_draws, rng), x[fold == k])
    return result


def run(*names):
    """A rival's cell is its score minus ours, with the standard error over the rows; all × 1000."""
    yield "Data", "Score", *MODELS
    for name in names or NAMES:
        table, parts = load(name)
        result = 1000 * cross_validate(
            zc.closure(table[parts].to_numpy()), np.random.default_rng(0)
        )
        for kind, (ours, *rivals) in zip(("energy", "Brier"), result.swapaxes(0, 1)):
            gaps = [rival - ours for rival in rivals]
            cells = [f"{gap.mean():+.2f} ± {gap.std() / np.sqrt(len(gap)):.2f}" for gap in gaps]
            yield name, kind, f"{ours.mean():.2f}", *cells
