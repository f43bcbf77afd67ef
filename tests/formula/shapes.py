"""Simulated curves and maps, each with its rows' true shares."""

import numpy as np

from tests.faults_inputs import CENTRE, SWAP, field, fit, shares, table


def cycles(n_cycles, rng, n=500):
    x = rng.uniform(0, 1, n)
    truth = CENTRE + np.outer(0.1 * np.sin(2 * np.pi * n_cycles * x), SWAP)
    return table(truth + rng.normal(0, 0.03, (n, 3)), x=x), truth


def two_areas(rng):
    rows, truth = field(rng, 400)
    rows[["x", "y"]] += 3.0 * (np.arange(400) % 2)[:, None]
    return rows, truth


def coverage(formula, rows, truth):
    """That of 90% intervals, in the two parts that vary."""
    low, high = np.quantile(shares(fit(rows, formula), rows), [0.05, 0.95], axis=0)
    return ((low < truth) & (truth < high))[:, :2].mean()
