"""Simulated surveys with pooled terms, subgroups, clusters and strata: what 90% intervals cover.

Each design returns a table, a formula, options, and its quantities: for each, a function from the
posterior to draws, or rows for latent shares, and the population's value. All have three parts, of
which the last has zeros.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from pymc_zerocens.formula.layout import Layout
from tests.datasets import centred_noise, from_latent, quick_fit

MEAN, SLOPE, SD, GROUP_SD = np.array([0.55, 0.35, 0.1]), np.array([0.03, -0.01, -0.02]), 0.07, 0.03


def table_of(rng, x, change=0.0, sd=SD, **columns):
    latent = MEAN + np.outer(x, SLOPE) + change + centred_noise(rng, (len(x), 3), 1.0) * sd
    return pd.DataFrame(from_latent(latent)).assign(x=x, **columns)


def uneven(rng, n):
    return rng.choice([1.0, 10.0], n, p=[0.7, 0.3])


def variable(name):
    return lambda posterior: posterior[name]


def coefficients(*names):
    return lambda posterior: posterior["coef"].sel(term=list(names)).sum("term")


COMMON = {"intercept": (coefficients("Intercept"), MEAN), "slope": (coefficients("x"), SLOPE)}
GROUPS = COMMON | {"group sd": (variable("1|g_sd"), GROUP_SD), "residual sd": (variable("sd"), SD)}


def grouped(rng, by_group=False, sd=GROUP_SD):
    """Weights of 1 and 10 that are independent of everything, for each row or for each group."""
    g = np.arange(400) // 10
    w = uneven(rng, 40)[g] if by_group else uneven(rng, len(g))
    table = table_of(rng, rng.normal(size=len(g)), centred_noise(rng, (40, 3), sd)[g], g=g, w=w)
    return table, "x + (1 | g)", {}, GROUPS | {"group sd": (variable("1|g_sd"), sd)}


def faint_unweighted(rng):
    """A control: no weights, and as many rows in a group as the weighted ones are worth."""
    table, formula, _, quantities = grouped(rng, sd=SD / 5)
    return table[::2], formula, {"weights": None}, quantities


def crossed(rng):
    """A panel. The weight is the person's, so it varies within each wave."""
    g, wave = np.divmod(np.arange(600), 15)
    change = sum(centred_noise(rng, (40, 3), GROUP_SD)[own] for own in (g, wave))
    table = table_of(rng, rng.normal(size=600), change, g=g, wave=wave, w=uneven(rng, 40)[g])
    wave_sd = {"wave sd": (variable("1|wave_sd"), GROUP_SD)}
    return table, "x + (1 | g) + (1 | wave)", {}, GROUPS | wave_sd


def chosen_rows(rng):
    """Within each group, a row with a positive first residual is three times as likely."""
    g, x = np.arange(4000) % 40, rng.normal(size=4000)
    noise = centred_noise(rng, (4000, 3), SD)
    change, w = (
        centred_noise(rng, (40, 3), GROUP_SD)[g] + noise,
        np.where(noise[:, 0] > 0, 1.0, 3.0),
    )
    table = table_of(rng, x, change, 0.0, g=g, w=w)
    return table[rng.random(4000) < 0.3 / w], "x + (1 | g)", {}, GROUPS


def chosen_groups(rng, by_size=False):
    """A group is three times as likely if its first effect is positive, or else if it is large."""
    effects = centred_noise(rng, (120, 3), GROUP_SD)
    w = np.where(np.abs(effects[:, 0]) > GROUP_SD if by_size else effects[:, 0] > 0, 1.0, 3.0)
    g = np.flatnonzero(rng.random(120) < 1 / w).repeat(8)
    table = table_of(rng, rng.normal(size=len(g)), effects[g], g=g, w=w[g])
    return table, "x + (1 | g)", {}, GROUPS


def hurdle(rng):
    g = np.arange(800) % 40
    absent = rng.random(800) > expit(0.5 + rng.normal(0, 0.6, 40))[g]
    table = table_of(rng, np.zeros(800), [-0.1, -0.05, 0.15], 0.04, g=g, w=uneven(rng, 800))
    table.loc[absent, 2] = 0.0
    table[[0, 1, 2]] = table[[0, 1, 2]].div(table[[0, 1, 2]].sum(axis=1), axis=0)
    quantities = {"group sd": (variable("hurdle_1|g_scale"), 0.6)}
    return table, "1", {"hurdle": {2: "(1 | g)"}}, quantities


def spread(rng):
    g = np.arange(400) % 40
    sd = SD * np.exp(rng.normal(0, 0.25, (40, 1)))[g]
    table = table_of(rng, rng.normal(size=400), sd=sd, g=g, w=uneven(rng, 400))
    quantities = COMMON | {"group sd": (variable("spread_1|g_scale"), 0.25)}
    return table, "x", {"spread": "(1 | g)"}, quantities


def smooth(rng):
    """The curve is drawn from the smooth's own prior."""
    x = rng.uniform(-2, 2, 400)
    basis = Layout.learn("s(x)", table := pd.DataFrame({"x": x}))(table).pooled[0]
    curve = basis @ centred_noise(rng, (basis.shape[1], 3), GROUP_SD)
    quantities = COMMON | {"scale": (variable("s(x)_sd"), GROUP_SD)}
    return table_of(rng, x, curve, w=uneven(rng, 400)), "s(x)", {}, quantities


def subgroup(rng, weight=100.0, pooled=""):
    """Half of the rows are of a small subgroup, with a line and a spread of its own."""
    x, big, g = rng.normal(size=300), np.arange(300) < 150, np.arange(300) // 5
    change = np.outer(x * ~big, SLOPE) + bool(pooled) * centred_noise(rng, (60, 3), GROUP_SD)[g]
    table = table_of(
        rng, x, change, f=np.where(big, "big", "small"), g=g, w=np.where(big, weight, 1)
    )
    quantities = {
        "subgroup's intercept": (coefficients("Intercept", "f[small]"), MEAN),
        "subgroup's slope": (coefficients("x", "f[small]:x"), 2 * SLOPE),
    }
    return table, "f * x" + pooled, {}, COMMON | quantities


def clustered(rng, n_strata, n_each, weighted=True, pooled=""):
    """Clusters of 20 rows in 5 households. They differ in their means and in their slopes."""
    n = n_strata * n_each
    psu, x = np.arange(20 * n) // 20, rng.normal(size=20 * n)
    means, slopes = centred_noise(rng, (2, n, 3), GROUP_SD)[:, psu]
    table = table_of(
        rng, x, means + 0.5 * slopes * x[:, None], psu=psu % n_each, stratum=psu // n_each,
        g=np.arange(20 * n) // 4,
        w=rng.lognormal(0, 0.4, n_strata)[psu // n_each] * rng.lognormal(0, 0.4, 20 * n),
    )  # fmt: skip
    options = {"clusters": "psu", "strata": "stratum", "weights": "w" if weighted else None}
    return table, "x" + pooled, options, COMMON


def in_clusters(rng, psu, change=0.0, cluster_sd=SD, **columns):
    """Half of the variance is the clusters', unless they have another sd."""
    effects = centred_noise(rng, (psu.max() + 1, 3), 1.0)[psu] * cluster_sd
    return table_of(rng, rng.normal(size=len(psu)), change + effects, psu=psu, **columns)


CLUSTERS = {"weights": None, "clusters": "psu"}


def island(rng, n_clusters=1, rows=50, cluster_sd=SD):
    """A level has so many ``rows`` in each of the first clusters of 12, and makes no difference."""
    psu, place = np.divmod(np.arange(600), 50)
    table = in_clusters(rng, psu, 0.0, cluster_sd, island=1.0 * (psu < n_clusters) * (place < rows))
    return table, "x + island", CLUSTERS, COMMON | {"island": (coefficients("island"), 0.0)}


def subpopulation(rng):
    """It lies in two of each stratum's four clusters, on average, and the strata differ."""
    psu = np.arange(60).repeat(10)
    strata = centred_noise(np.random.default_rng(0), (15, 3), GROUP_SD)
    change = (strata - strata.mean(axis=0))[psu // 4]
    inside = 1.0 * (rng.random(60) < 0.5)[psu]
    table = in_clusters(rng, psu, change, SD / 7, stratum=psu // 4, w=inside)
    return table, "x", {"clusters": "psu", "strata": "stratum"}, COMMON


def between_clusters(rng, formula, n_each=1, size=1.0, cluster_sd=SD):
    """40 clusters of 15 rows, with ``n_each`` at each place. The truth is a wave or a path."""
    psu = np.arange(40).repeat(15)
    place, n_places = psu // n_each, 40 // n_each
    lon, lat = rng.uniform(0, 5, (2, n_places))
    truth = size * np.outer(np.sin(lon), [0.05, -0.05, 0])
    if "ar" in formula:
        truth = centred_noise(rng, (n_places, 3), size * GROUP_SD)
        for t in range(1, n_places):
            truth[t] = 0.8 * truth[t - 1] + 0.6 * truth[t]
    if "|" in formula:
        truth = centred_noise(rng, (n_places, 3), size * GROUP_SD)
    table = in_clusters(rng, psu, truth[place], cluster_sd, lon=lon[place], lat=lat[place], t=place)
    first = table.drop_duplicates("t").assign(x=0.0)
    return (
        table,
        f"x + {formula}",
        CLUSTERS,
        {"slope": COMMON["slope"], "curve": (first, (MEAN + truth).ravel())},
    )


def latent_shares(fit, rows):
    mean, designs = fit._spec.predictors["mean"], fit._data.designs_of(fit._data.read_new(rows))
    return np.array(
        [[mean(one.values, designs, np.asarray) for one in fit._posterior(None).walk()]]
    )


DESIGNS = {
    "within_groups": grouped,
    "faint_groups": partial(grouped, sd=SD / 5),
    "faint_unweighted": faint_unweighted,
    "by_group": partial(grouped, by_group=True),
    "crossed": crossed,
    "chosen_rows": chosen_rows,
    "chosen_groups": chosen_groups,
    "extreme_groups": partial(chosen_groups, by_size=True),
    "hurdle": hurdle,
    "spread": spread,
    "smooth": smooth,
    "subgroup": subgroup,
    "subgroup_pooled": partial(subgroup, weight=1000.0, pooled=" + (1 | g)"),
    "15_clusters": partial(clustered, n_strata=5, n_each=3),
    "30_clusters": partial(clustered, n_strata=15, n_each=2, weighted=False),
    "60_clusters": partial(clustered, n_strata=15, n_each=4),
    "30_clusters_pooled": partial(clustered, n_strata=10, n_each=3, pooled=" + (1 | g)"),
    "subpopulation": subpopulation,
    "island": island,
    "two_islands": partial(island, n_clusters=2),
    "few_islanders": partial(island, rows=3),
    "island_unclustered": partial(island, cluster_sd=0.0),
    "clustered_smooth": partial(between_clusters, formula="s(lon)"),
    "clustered_map": partial(between_clusters, formula="s(lon, lat)"),
    "clustered_path": partial(between_clusters, formula="ar(t)"),
    "clustered_path_of_pairs": partial(between_clusters, formula="ar(t)", n_each=2),
    "clustered_groups": partial(between_clusters, formula="(1 | t)", n_each=2),
}


def errors(name, rng, **sampler):
    """For each quantity and part: whether it is covered, the error, and the posterior's sd."""
    table, formula, options, quantities = DESIGNS[name](rng)
    options = {"weights": "w", "alpha": 1, "chains": 1, "draws": 400} | options | sampler
    fit = quick_fit(table, range(3), formula, random_seed=rng, **options)
    found = {}
    for label, (function, truth) in quantities.items():
        draws = (
            function(fit.idata["posterior"]) if callable(function) else latent_shares(fit, function)
        )
        away = np.asarray(draws)[0].reshape(options["draws"], -1) - truth
        lower, upper = np.quantile(away, [0.05, 0.95], axis=0)
        found[label] = (lower < 0) & (upper > 0), away.mean(axis=0), away.std(axis=0)
    return found


def run(*names, n_replicates=100):
    yield "Design", "Quantity", "Coverage", "Largest bias, in sds", "Sd over the error"
    for name in names or DESIGNS:
        rng = np.random.default_rng(0)
        with warnings.catch_warnings():
            warnings.simplefilter("once")
            found = [errors(name, rng) for _ in range(n_replicates)]
        for label in found[0]:
            covered, error, sd = np.array([own[label] for own in found]).transpose(1, 0, 2)
            bias, each = error.mean(axis=0) / sd.mean(axis=0), 100 * covered.mean(axis=1)
            yield (
                name, label, f"{each.mean():.0f} ± {each.std() / np.sqrt(len(each)):.0f}",
                f"{bias[np.abs(bias).argmax()]:+.2f}",
                f"{np.sqrt(np.mean(sd**2) / np.mean(error**2)):.2f}",
            )  # fmt: skip
