"""How often 90% intervals hold the truth, at the default priors, with the power chosen or known."""

import numpy as np
import pandas as pd

from tests.datasets import centred_noise, from_latent, quick_fit

ALPHA, SD = 0.6, 0.12
COEF = np.array([[0.45, 0.3, 0.15, 0.1], [-0.05, 0.01, 0.04, 0.0]])
NEW = pd.DataFrame({"z": [-1.0, 1.0]})


def simulate(z, rng):
    w = COEF[0] + np.outer(z, COEF[1])
    return from_latent(w + centred_noise(rng, w.shape, SD), ALPHA)


def quantities(share, p_zero, coef, sd):
    return {
        "Expected share": share,
        "Change in share": share[..., 1, :] - share[..., 0, :],
        "Chance of zero": p_zero[..., 2:],  # the other two parts are hardly ever zero
        "Latent intercept": coef[..., 0, :],
        "Latent slope": coef[..., 1, :],
        "Latent sd": sd,
    }


def run(*sizes, n_replicates=200):
    rng = np.random.default_rng(0)
    x = np.array([simulate(np.full(2_000_000, z), rng) for z in NEW["z"]])
    truth = quantities(x.mean(axis=1), (x == 0).mean(axis=1), COEF, np.full(4, SD))
    yield "Rows", "Power", *truth
    for n in map(int, sizes or [200]):
        covered = {ALPHA: [], "auto": []}
        for _ in range(n_replicates):
            z = rng.normal(size=n)
            table = pd.DataFrame(simulate(z, rng)).assign(z=z)
            for alpha, results in covered.items():
                fit = quick_fit(
                    table, range(4), "z", alpha=alpha, chains=1, draws=400, random_seed=rng
                )
                new, posterior = fit.predict(NEW, n_points=2048), fit.idata["posterior"]
                draws = new["share"], new["p_zero"], posterior["coef"], posterior["sd"]
                found = quantities(*(a.to_numpy()[0] for a in draws))
                ends = {name: np.quantile(a, [0.05, 0.95], axis=0) for name, a in found.items()}
                results.append(
                    [np.mean((lo < truth[k]) & (truth[k] < hi)) for k, (lo, hi) in ends.items()]
                )
        for alpha, results in covered.items():
            means, errors = (
                np.mean(results, axis=0),
                np.std(results, axis=0) / np.sqrt(n_replicates),
            )
            yield n, alpha, *(f"{100 * m:.0f} ± {100 * e:.0f}" for m, e in zip(means, errors))
