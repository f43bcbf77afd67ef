"""Counts: coverage at unequal depths, the parts that differ, and held-out scores on real tables.

The peers of ``differences`` need scikit-bio, and are left out without it.
"""

import importlib.util
import time

import numpy as np
import pandas as pd
from scipy import optimize, stats

import pymc_zerocens as zc
from tests.cells.tables import ALPHA, MEAN, PARTS, laplace, real, true_shares, two_arms
from tests.studies.real_fits import diagnose


def _covers(table, name, truth):
    return ((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])).to_numpy()


def depths(n_replicates=30):
    """Two arms with no true difference, with the power chosen from each table."""
    rng, found, powers = np.random.default_rng(0), [], []
    true_zeros = np.mean(true_shares(rng, 10**6) == 0, axis=0)
    for _ in range(n_replicates):
        fit = laplace(table := two_arms(rng)[0], PARTS, "arm")
        ratios = fit.effects("arm", kind="ratio", progressbar=False)
        zeros = fit.predict(table[:2], totals=np.inf, progressbar=False)["p_zero"]
        lower, upper = zeros.quantile([0.05, 0.95], ("chain", "draw")).to_numpy()
        covered = (lower <= true_zeros) & (true_zeros <= upper)
        found.append([_covers(ratios, "share", 1), covered.mean(axis=0)])
        powers.append(fit.alpha)
    ratios, zeros = np.mean(found, axis=0)
    yield "Part", "Mean latent share", "Chance of a true zero", "Ratio covered", "Chance covered"
    yield from zip(PARTS, MEAN, true_zeros.round(3), ratios.round(2), zeros.round(2))
    yield f"The true power is {ALPHA}; chosen", *np.quantile(powers, [0.1, 0.5, 0.9]).round(2)


def _thinned(rng, n_thinned, depth, design):
    """gut_twins in two random arms of people, with some genera thinned to a third in one each."""
    table, parts, *_ = real("gut_twins")
    first = table.drop_duplicates("person")
    seen = (first[parts] > 0).mean()
    parts, people = list(seen.index[seen >= 0.1]), rng.permutation(first["person"])
    table = table if design == "people" else first
    table = table[table["person"].isin(people[:10] if design == "five" else people)]
    arm = table["person"].isin(people[::2]).to_numpy()
    changed = rng.choice(seen.index[seen >= 0.3], n_thinned, replace=False)
    kept = pd.DataFrame(np.where(arm, depth, 1.0)[:, None] * np.ones(len(parts)), columns=parts)
    for k, part in enumerate(changed):
        kept.loc[arm == k % 2, part] /= 3
    counts = pd.DataFrame(rng.binomial(table[parts], kept), columns=parts)
    counts = counts.loc[:, counts.any()]
    labels = pd.DataFrame({"arm": np.where(arm, "b", "a"), "person": table["person"].to_numpy()})
    return counts, labels, set(changed)


def _ours(counts, labels):
    formula = "arm + (1 | person)" if labels["person"].duplicated().any() else "arm"
    fit = laplace(counts.join(labels), list(counts), formula, rank=3)
    found = fit.effects("arm", kind="ratio", reference="median", progressbar=False)
    return found.index.get_level_values("part")[found["q_value"] < 0.1]


def _ancombc(counts, labels):
    from skbio.stats.composition import ancombc

    found = ancombc(counts + 1, labels[["arm"]], "arm", p_adjust="bh").result
    found = found[found.index.get_level_values(-1) != "Intercept"]
    return found.index.get_level_values(0)[found["qvalue"] < 0.1]


def _dirmult(counts, labels):
    from skbio.stats.composition import dirmult_ttest

    found = dirmult_ttest(counts, labels["arm"], "a", "b", p_adjust="bh", seed=0)
    return found.index[found["qvalue"] < 0.1]


SPLITS = {
    "equal": (8, 1.0, "first"),
    "unequal": (8, 1 / 3, "first"),
    "null": (0, 1 / 3, "first"),
    "people": (8, 1 / 3, "people"),
    "five": (8, 1 / 3, "five"),
}


def differences(*names, n_replicates=20):
    methods = {"ours": _ours}
    if importlib.util.find_spec("skbio"):
        methods |= {"ancombc": _ancombc, "dirmult_ttest": _dirmult}
    yield "Split", "Method", "False discovery rate", "Power", "Splits with a finding", "CPU s"
    for name in names or SPLITS:
        rng = np.random.default_rng(list(SPLITS).index(name))
        tables = [_thinned(rng, *SPLITS[name]) for _ in range(n_replicates)]
        for method, select in methods.items():
            found, started = [], time.process_time()
            for counts, labels, changed in tables:
                chosen = set(select(counts, labels))
                false, true = len(chosen - changed), len(chosen & changed)
                found.append(
                    [false / max(len(chosen), 1), true / max(len(changed), 1), bool(chosen)]
                )
            seconds = (time.process_time() - started) / n_replicates
            yield name, method, *np.mean(found, axis=0).round(2), f"{seconds:.1f}"


def _dirichlet_multinomial(train, test):
    def logp(logs, counts):
        return stats.dirichlet_multinomial.logpmf(counts, np.exp(logs), counts.sum(axis=1))

    start = np.log(10 * (train.sum(axis=0) + 1) / train.sum())
    # A weak prior keeps a part that a fold lacks possible.
    found = optimize.minimize(
        lambda x: np.sum((x - start) ** 2) / 18 - logp(x, train).sum(), start, method="L-BFGS-B"
    )
    return logp(found.x, test)


def held_out(*names, n_replicates=3):
    """Nats a row over a Dirichlet-multinomial's, in so many folds and with no predictors."""
    yield "Table", "Power", "Chosen power", "Power 0.01", "Their difference"
    for name in names or ("spiders", "molluscs", "gut_twins", "soil_bacteria"):
        table, parts, _, keywords = real(name)
        table = table.loc[table[parts].any(axis=1), parts]
        counts = table.to_numpy()
        folds = np.random.default_rng(0).permutation(len(table)) % n_replicates
        rival = np.zeros(len(table))
        for k in range(n_replicates):
            rival[folds == k] = _dirichlet_multinomial(counts[folds != k], counts[folds == k])
        fits = [laplace(table, parts, **keywords, **power) for power in ({}, {"alpha": 0.01})]
        ours, logistic = (
            _by_row(fit.kfold(n_replicates, folds, progressbar=False)) for fit in fits
        )
        gains = ours - rival, logistic - rival, ours - logistic
        yield name, f"{fits[0].alpha:.2f}", *(f"{x.mean():.2f} ± {stats.sem(x):.2f}" for x in gains)


def _by_row(score):
    return np.ravel(score.elpd_i if hasattr(score, "elpd_i") else score.loo_i)


def options(*names):
    """What a hurdle or classes gain in LOO a row, and the zero check's p, by Laplace."""
    yield "Table", "Option", "Power", "CPU s", "Gain", "Zero check"
    for name in names or ("spiders", "molluscs", "gut_twins"):
        table, parts, formula, keywords = real(name)
        scores = []
        for option in {}, {"hurdle": "1"}, {"classes": 2}:
            started = time.process_time()
            fit = laplace(table, parts, formula, **keywords, **option)
            spent, p = time.process_time() - started, fit.check_zeros(progressbar=False).p_value
            scores.append(_by_row(fit.loo(progressbar=False)))
            gain = (
                f"{np.mean(scores[-1] - scores[0]):.2f} ± {stats.sem(scores[-1] - scores[0]):.2f}"
            )
            yield name, option or "none", fit.alpha, f"{spent:.0f}", gain, f"{p:.3f}"


COUNTS = "spiders", "gut_cells", "molluscs", "gut_twins"


def default_fits(*names):
    """NUTS with every default, on real tables of counts and with limits."""
    yield "Table", "Power", "CPU s", "R-hat", "ESS", "Divergences"
    for name in names or (*COUNTS, "stream_sediments", "herbicides_us"):
        (*positional, keywords), started = real(name), time.process_time()
        fit = zc.fit(*positional, **keywords, cores=1, random_seed=0, progressbar=False)
        spent, (r_hat, ess, divergences) = time.process_time() - started, diagnose(fit)
        yield name, fit.alpha, f"{spent:.0f}", f"{r_hat:.3f}", f"{ess:,.0f}", divergences


def run(study="depths", *names, **keywords):
    """The first name is that of a function above."""
    studies = depths, differences, held_out, options, default_fits
    yield from {x.__name__: x for x in studies}[study](*names, **keywords)
