"""Subpopulations, answers that few clusters carry, and pooled terms between clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.model.weighting import cluster_sizes
from tests.faults_inputs import CENTRE, PARTS, fit, shares, table
from tests.studies import designs


def test_a_subpopulation_marked_by_zero_weights_keeps_the_design():
    rng, psu = np.random.default_rng(1), np.arange(36).repeat(15)
    latent = CENTRE + rng.normal(0, 0.06, (9, 3))[psu // 4] + rng.normal(0, 0.01, (36, 3))[psu]
    df = table(latent + rng.normal(0, 0.03, latent.shape), psu=psu, stratum=psu // 4)
    df["w"] = 1.0 * (psu % 4 < 2)
    totals = (df.w * (df.a - np.average(df.a, weights=df.w)) / df.w.sum()).groupby(psu).sum()
    away = totals - totals.groupby(totals.index // 4).transform("mean")
    with pytest.warns(UserWarning, match="leaving"):
        fitted = fit(df, weights="w", clusters="psu", strata="stratum")
    linearised = np.sqrt(4 / 3 * (away**2).sum())
    assert shares(fitted, df[:1])[:, 0, 0].std() == pytest.approx(linearised, rel=0.2)


@pytest.mark.parametrize(
    ("rows", "formula"), [(30, "island"), (3, "island"), (30, "island + (1 | psu)")]
)
def test_a_level_in_one_cluster_borrows_the_variance_of_the_others(rng, rows, formula):
    """The clusters differ in a against b, so c's coefficient has only the rows' own variance."""
    psu = np.arange(80).repeat(30)
    effects = np.outer(rng.normal(0, 0.05, 80), [1, -1, 0])
    df = table(CENTRE + effects[psu] + rng.normal(0, 0.04, (2400, 3)), psu=psu)
    found = fit(df.assign(island=1.0 * (df.index < rows)), formula, clusters="psu").summary()
    wanted = np.sqrt(effects.var(axis=0) + 0.04**2 * 2 / 3 / rows)
    checked = slice(2 if "|" in formula else 3)  # a term's scales cannot be as low as 0
    assert_allclose(found.loc["island", "sd"][checked], wanted[checked], rtol=0.25)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("s(place) + s(age)", {"s(place)": 10}),
        ("ar(place)", {"ar(place)": 10}),
        ("(1 | pair) + ar(wave)", {"1|pair": 10}),
        ("ar(wave, by=psu)", {}),
        ("s(place) + (1 | psu)", {}),
    ],
)
def test_the_terms_that_meet_a_clusters_rows_together(rng, formula, wanted):
    psu, wave = np.divmod(np.arange(400), 10)
    columns = {"psu": psu, "place": psu, "pair": psu // 2, "wave": wave, "age": rng.random(400)}
    df = table(CENTRE + rng.normal(0, 0.05, (400, 3)), **columns)
    found = cluster_sizes(read_data(df, PARTS, formula, FACET, "raise", clusters="psu"))
    assert {name: size for (_, name), size in found.items()} == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no use for .tune|The Laplace approximation is off")
@pytest.mark.parametrize("name", ["clustered_map", "clustered_path"])
def test_a_map_or_a_path_between_clusters_covers_the_truth(rng, name):
    """One survey's coverage has an sd of about 0.06, so the mean of 12 has one of under 0.02."""
    found = [designs.errors(name, rng, method="laplace", cores=1)["curve"] for _ in range(12)]
    assert 0.83 < np.mean([covered for covered, _, _ in found]) < 0.98
