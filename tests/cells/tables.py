"""Simulated counts and amounts with their truth, and real tables with cells hidden."""

import warnings

import numpy as np
import pandas as pd

import pymc_zerocens as zc
from tests.datasets import centred_noise, from_latent, path_of

PARTS = list("abcde")
ALPHA, SD = 0.5, 0.05
MEAN = np.array([0.4, 0.27, 0.17, 0.11, 0.05])


def laplace(*args, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Laplace approximation")
        defaults = {"method": "laplace", "cores": 1, "random_seed": 0, "progressbar": False}
        return zc.fit(*args, **defaults | options)


def true_shares(rng, n, mean=MEAN, sd=SD, alpha=ALPHA):
    return from_latent(mean + centred_noise(rng, (n, len(mean)), sd), alpha)


def two_arms(rng, n=200, depths=(100, 2000)):
    """Counts of two arms that differ only in their totals, and the true shares."""
    shares, arm = true_shares(rng, n), np.arange(n) % 2
    counts = rng.multinomial(rng.poisson(np.take(depths, arm)), shares)
    return pd.DataFrame(counts, columns=PARTS).assign(arm=np.take(["low", "high"], arm)), shares


def two_laboratories(rng, n=200, limits=(3, 10)):
    """One rock under two limits, with 0 for a value under its limit, and the true amounts.

    The last part is under the higher limit in about 60% of the rows.
    """
    shares = true_shares(rng, n, np.array([0.27, 0.23, 0.2, 0.17, 0.13]), 0.015, 0.2)
    amounts, lab = shares * rng.lognormal(np.log(630), 0.3, (n, 1)), np.arange(n) % 2
    limit = np.take(limits, lab).astype(float)
    shown = pd.DataFrame(np.where(amounts < limit[:, None], 0, amounts), columns=PARTS)
    return shown.assign(lab=np.take(["old", "new"], lab), limit=limit), amounts


def hidden_soils(rng, share_blank=0.0):
    """soils_europe with every other element hidden under its 30% quantile in each fourth row.

    Return the table with 0 for those cells, the parts, the limits and the true amounts.
    """
    table = pd.read_csv(path_of("soils_europe"))
    parts = list(table.loc[:, "Al":"Zr"])
    table = table.dropna().iloc[::4].reset_index(drop=True)
    truth, limits = table[parts].to_numpy(float), table[parts[1::2]].quantile(0.3)
    shown = np.where(truth < limits.reindex(parts).to_numpy(), 0, truth)
    is_blank = rng.random(truth.shape) < share_blank
    is_blank[:, 0] = False  # zCompositions needs one complete column
    table[parts] = np.where(is_blank, np.nan, shown)
    return table, parts, limits.to_dict(), truth


def real(name):
    """A real table of counts or with limits: the table, its parts, a formula and keywords."""
    first, formula, keywords = {
        "spiders": (0, "1", {}),
        "molluscs": (4, "site + season", {"rank": 3}),
        "gut_cells": (1, "condition", {"counts": True}),
        "gut_twins": (2, "build", {"rank": 3}),
        "soil_bacteria": (6, "ph", {"rank": 3}),
        "stream_sediments": (0, "1", {"missing": "model", "limits": STREAM_LIMITS}),
        "herbicides_us": (6, "(1 | site)", {}),
    }[name]
    table = pd.read_csv(path_of(name))
    return table, list(table)[first:], formula, keywords


# Those that the table's publishers give.
STREAM_LIMITS = {
    "Cr": 2, "B": 1, "Cu": 2, "Ni": 6, "Y": 1, "Sr": 0.6, "La": 1, "Ce": 1, "K": 632, "Rb": 10,
}  # fmt: skip
