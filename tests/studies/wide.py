"""Factors on the kelp forest, against other models on held-out rows; and on 300 simulated parts."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import pymc_zerocens as zc
from tests.cases import arguments
from tests.datasets import from_latent, quick_fit
from tests.studies.rivals import replace_zeros, with_zeros

N_DRAWS = 200


def factors(train, test, parts, formula, rng):
    fit = quick_fit(train, parts, formula, rank=4, tune=50, draws=N_DRAWS // 2, random_seed=rng)
    new = fit.predict(test, n_points=32, random_seed=rng, progressbar=False)
    return new["composition"].to_numpy().reshape(N_DRAWS, len(test), -1), fit.alpha


def design(table):
    return np.column_stack([pd.get_dummies(table["site"]), table["percent_rocky"] / 100]) * 1.0


def full_em(x, X, new, alpha, rng):
    """Stopped early, since each step costs seconds. Later steps only fit the noise more closely."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        em = zc.fit_em(x, X, alpha=alpha, prior="weak", max_iter=15, progressbar=False)
    noise = rng.normal(size=(N_DRAWS, len(new), len(em.chol))) @ em.chol.T
    return zc.censor(new @ em.coef + noise, alpha=alpha)


def logistic_normal(x, X, new, rng):
    y = zc.alpha_transform(replace_zeros(x), 0)
    coef = np.linalg.lstsq(X, y)[0]
    cov = np.cov((y - X @ coef).T, ddof=X.shape[1])
    noise = rng.multivariate_normal(np.zeros(len(cov)), cov, (N_DRAWS, len(new)))
    return with_zeros(zc.inverse_alpha_transform(new @ coef + noise, 0), x)


def scores(draws, x):
    """The energy and Brier scores of rows that each have their own draws."""
    spread = np.array([pdist(own).mean() for own in draws.swapaxes(0, 1)])
    energy = np.linalg.norm(draws - x, axis=2).mean(axis=0) - spread / 2
    return energy, np.mean(((draws == 0).mean(axis=0) - (x == 0)) ** 2, axis=1)


def kelp(n_folds):
    (table, parts, formula), rng = arguments("kelp")[0], np.random.default_rng(0)
    fold, X, found = rng.permutation(len(table)) % 5, design(table), []
    for held in (fold == k for k in range(n_folds)):
        seen = [part for part in parts if table[part][~held].any()]
        x = zc.closure(table[seen].to_numpy())
        ours, alpha = factors(table[~held], table[held], seen, formula, rng)
        data = x[~held], X[~held], X[held]
        rivals = full_em(*data, alpha, rng), logistic_normal(*data, rng)
        found.append([scores(draws, x[held]) for draws in (ours, *rivals)])
    yield "Score × 1000", "Factors", "Full covariance by EM", "Logistic normal"
    for kind, (ours, *rivals) in zip(("energy", "Brier"), 1000 * np.dstack(found).swapaxes(0, 1)):
        gaps = [rival - ours for rival in rivals]
        cells = [f"{gap.mean():+.2f} ± {gap.std() / np.sqrt(len(gap)):.2f}" for gap in gaps]
        yield kind, f"{ours.mean():.2f}", *cells


def recovery(n_rows=150, n_parts=300, **options):
    """The true and the fitted residual correlations of each pair, and the share of zeros."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(n_parts, 2))
    root = np.vstack([loadings.T, np.eye(n_parts)]) * (4 / n_parts)
    root -= root.mean(axis=1, keepdims=True)
    x = from_latent(1 / n_parts + rng.normal(size=(n_rows, len(root))) @ root)
    x, root = x[:, x.any(axis=0)], root[:, x.any(axis=0)]
    fit = quick_fit(pd.DataFrame(x), range(x.shape[1]), rank=2, alpha=1, **options)
    W, own = (fit.idata["posterior"][name].to_numpy()[0] for name in ("loadings", "own_sd"))
    W = W - W.mean(axis=1, keepdims=True)
    W /= np.sqrt(np.sum(W**2, axis=2) + own**2)[..., None]
    unit, pairs = root / np.linalg.norm(root, axis=0), np.triu_indices(x.shape[1], 1)
    return (unit.T @ unit)[pairs], np.einsum("sir,sjr->ij", W, W)[pairs] / len(W), np.mean(x == 0)


def run(n_folds=5):
    truth, found, zeros = recovery(chains=1)
    leading = np.abs(truth) >= np.quantile(np.abs(truth), 0.95)
    same = np.mean(np.sign(found[leading]) == np.sign(truth[leading]))
    yield "Zeros", "Correlation with the truth", "Right sign in the strongest 5%"
    yield f"{zeros:.0%}", f"{np.corrcoef(truth, found)[0, 1]:.2f}", f"{same:.1%}"
    yield from kelp(int(n_folds))
