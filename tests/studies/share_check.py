"""How often the check of shares is quiet, and how often it advises a missing term.

The tables are simulated, with 500 rows of three parts and some zeros. A misfit's sd is half of the
residual's in each part that it moves. Every table has all the columns, so every view is searched.
"""

import warnings

import numpy as np

from tests.faults_inputs import fit, table

N_UNITS, N_TIMES, RESIDUAL_SD = 25, 20, 0.08
# The truth's pattern, the formula, and the term that it lacks.
CASES = {
    "right: a line": (None, "z", None),
    "right: a bend": ("bend", "s(z)", None),
    "right: groups": ("group", "z + (1 | unit)", None),
    "right: a path": ("path", "z + ar(year, by=unit)", None),
    "right: a map": ("map", "z + s(lon, lat)", None),
    "a missing bend": ("bend", "z", "s(z)"),
    "a missing group term": ("group", "z", "(1 | unit)"),
    "a missing path": ("path", "z + (1 | unit)", "ar(year, by=unit)"),
    "a missing map": ("map", "z", "s(lon, lat)"),
    "a missing spread": ("spread", "z", "spread="),
}


def simulated(pattern, seed, size=0.5):
    rng, n = np.random.default_rng(seed), N_UNITS * N_TIMES
    (unit, year), z = np.divmod(np.arange(n), N_TIMES), rng.normal(size=n)
    lon, lat = rng.uniform(0, 1, (2, n))
    path = rng.normal(size=(N_UNITS, N_TIMES, 3))
    for t in range(1, N_TIMES):
        path[:, t] = 0.8 * path[:, t - 1] + 0.6 * path[:, t]
    misfit = {
        "bend": np.outer(z**2 - 1, [1, -1, 0]),
        "group": rng.normal(size=(N_UNITS, 3))[unit],
        "path": path.reshape(n, 3),
        "map": np.outer(np.sin(6 * lon) * np.cos(5 * lat), [1, -1, 0]),
    }.get(pattern, np.zeros((n, 3)))
    noise = rng.normal(size=(n, 3)) * np.exp(0.25 * z * (pattern == "spread"))[:, None]
    noise, misfit = (x - x.mean(axis=1, keepdims=True) for x in (noise, misfit))
    latent = noise / noise.std() + size * misfit / (misfit[:, :2].std() or 1)
    latent = np.array([0.45, 0.42, 0.13]) + np.outer(z, [0.02, 0, -0.02]) + RESIDUAL_SD * latent
    return table(latent, z=z, unit=unit, year=2000 + year, lon=lon, lat=lat)


def checked(name, seed):
    pattern, formula, _ = CASES[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Laplace approximation")
        fitted = fit(simulated(pattern, seed), formula, draws=100)
    return fitted.check_shares(random_seed=seed, progressbar=False)


def run(*names, n_replicates=100):
    yield "Model", "Tables", "Any advice", "Advice of the missing term", "Other advice too"
    for name in names or CASES:
        found, term = [checked(name, seed).advice for seed in range(n_replicates)], CASES[name][2]
        hits = [[term in sentence for sentence in advice] for advice in found if term]
        others = sum(any(x) and not all(x) for x in hits)
        yield (
            name,
            len(found),
            sum(map(bool, found)),
            *((sum(map(any, hits)), others) if term else "--"),
        )
