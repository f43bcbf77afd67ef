"""Long tables, in memory and on Dask. The sample is made small, so that 12,000 rows are long."""

import os
import signal
import warnings
from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design import partition_reader, partitions, sample
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.regression.steps import specify
from pymc_zerocens.sampling.long import passes as long
from pymc_zerocens.sampling.long import tilt
from pymc_zerocens.tables import row_sample
from pymc_zerocens.tables.blocks import LocalBlocks
from pymc_zerocens.tables.dask_blocks import DaskBlocks
from tests import faults_inputs
from tests.datasets import centred_noise, from_latent

PARTS, N_ROWS, SAMPLE_ROWS = list("abcd"), 12_000, 1500


def simulated(n=N_ROWS, nu=10):
    """The last 40 rows have a level and a group of their own. Part d is absent from some rows."""
    rng = np.random.default_rng(0)
    x, age, g = rng.normal(3, 2, n), rng.integers(18, 80, n), rng.integers(8, size=n)
    f = rng.choice(["town", "land"], n).astype(object)
    f[-40:], g[-40:] = "isle", 8
    w = np.array([0.42, 0.3, 0.18, 0.1]) + np.outer(x - 3, [-0.02, 0, 0, 0.02])
    w += np.outer(f == "town", [0, -0.05, 0.05, 0]) + centred_noise(rng, (9, 4), 0.04)[g]
    w += np.outer(np.sin(age / 9), [0.04, -0.03, 0.03, -0.04])
    w += centred_noise(rng, w.shape, 0.09) / np.sqrt(rng.gamma(nu / 2, 2 / nu, (n, 1)))
    w[rng.random(n) < expit(-0.2 - 0.3 * x), 3] = -9
    table = pd.DataFrame(from_latent(w - w.mean(axis=1, keepdims=True) + 0.25), columns=PARTS)
    weights = rng.lognormal(0, 0.5, n) * (1 + (table["a"] > 0.5))
    return table.assign(x=x, age=age, f=f, g=g, w=weights, z=rng.lognormal(size=n))


TABLE = simulated()


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ROWS", SAMPLE_ROWS)
    monkeypatch.setattr(sample, "_EXTREMES", 40)
    with dask.config.set(scheduler="synchronous"):
        yield


def on_dask(table=TABLE, n=4):
    return dd.from_pandas(table, npartitions=n, sort=False)


def laplace(table, formula, **options):
    quiet = {"method": "laplace", "random_seed": 0, "progressbar": False, "cores": 1}
    return zc.fit(table, PARTS, formula, **quiet | options)


def by_all_rows(monkeypatch, *args, **options):
    with monkeypatch.context() as patch:
        patch.setattr(long, "_LARGEST_SHARE", 0)
        return laplace(*args, **options)


def assert_agree(found, expected, sds=0.1, width=0.1, scales=None):
    """``scales`` is for the scales of terms, whose recentring has a noise of about 0.1 sds.

    Their widths rest on a curvature that is averaged over a few random points, and are rough.
    """
    a, b = found.summary(), expected.summary()
    assert found.alpha == expected.alpha
    assert list(a.index) == list(b.index)
    is_scale = np.array([term.startswith("sd(") for term, _ in a.index])
    shift = ((a["mean"] - b["mean"]) / b["sd"]).abs()
    assert (shift < np.where(is_scale, scales or sds, sds)).all(), shift.nlargest(3)
    rough = is_scale & (scales is not None)
    assert_allclose(a["sd"][~rough], b["sd"][~rough], rtol=width)
    assert_allclose(a["sd"][rough], b["sd"][rough], rtol=0.5)


def read(table, formula, missing="raise", hurdle=None, weights=None):
    return partitions.read_partitions(
        table, PARTS, formula, FACET, missing, hurdle, weights, "auto", None
    )


def test_the_chances_give_unbiased_totals():
    rng, rows = np.random.default_rng(1), TABLE[-4000:]
    data = read_data(rows, PARTS, "z + f", FACET, "raise")
    values = np.column_stack(
        [data.observed.is_zero, rows["z"] ** 2, rows["f"] == "isle", rows["a"]]
    )
    arrays = [data.designs.mean.matrix], data.observed.is_seen, rows["w"].to_numpy()
    found = row_sample.Plan(SAMPLE_ROWS, row_sample.sums(*arrays)).chances(*arrays)
    estimates = (rng.random((150, len(rows))) < found) / found @ values
    error = np.std(estimates, axis=0) / np.sqrt(len(estimates))
    assert (np.abs(np.mean(estimates, axis=0) - values.sum(axis=0)) <= 3.5 * error + 1e-9).all()
    assert (found[(rows["f"] == "isle").to_numpy()] == 1).all()
    assert 0.3 < found.mean() < 0.6


@pytest.mark.parametrize("n_partitions", [1, 20])
def test_the_sample_does_not_depend_on_the_partitions(n_partitions):
    table, formula = TABLE.assign(x=TABLE["x"].mask(TABLE.index % 97 == 0)), "x * f + (1 | g)"
    with pytest.warns(UserWarning, match="124 rows have a blank"):
        found = read(on_dask(table, n_partitions), formula, "drop", weights="w")[0]
    with pytest.warns(UserWarning, match="124 rows have a blank"):
        whole = read_data(table, PARTS, formula, FACET, "drop", weights="w")
    expected = sample.sample_of(whole)
    assert found.n_rows < N_ROWS / 4
    assert_array_equal(found.table.index, expected.table.index)
    assert_allclose(found.weights, expected.weights)
    assert found.multiplicity.sum() == pytest.approx(N_ROWS - 124)
    mean = np.average(whole.table["x"], weights=whole.weights)
    assert np.average(found.table["x"], weights=found.weights) == pytest.approx(mean)


@pytest.mark.slow
def test_the_sample_and_the_power_are_those_in_memory_under_knots_too():
    formula, hurdle = "bs(z, df=5) + x", {"d": "x", "c": "x + f"}
    found = read(on_dask(), formula, hurdle=hurdle)[0]
    whole = read_data(TABLE, PARTS, formula, FACET, "raise", hurdle=hurdle)
    assert_array_equal(found.table.index, sample.sample_of(whole).table.index)
    specs = (specify(x, FACET, "auto", None, "normal", None, False)[0] for x in (found, whole))
    assert len({spec.alpha for spec in specs}) == 1


def test_levels_ranges_and_constants_come_from_all_rows():
    formula = "scale(x) + center(x * z) + poly(age, 2) + bs(log(z), df=5) + f + (1 + x | g)"
    found = read(on_dask(), formula, hurdle="s(age, by=f)")[0]
    expected = read_data(TABLE, PARTS, formula, FACET, "raise", hurdle="s(age, by=f)")
    assert found.layout.names == expected.layout.names
    assert found.layout.pooled_terms == expected.layout.pooled_terms
    assert found.layout.ranges == expected.layout.ranges
    ours, theirs = found.designs_of(expected.table), expected.designs
    assert_allclose(ours.mean.matrix[:, :3], theirs.mean.matrix[:, :3], atol=1e-10)
    assert_allclose(ours.mean.matrix[:, 3:5], theirs.mean.matrix[:, 3:5], atol=1e-5)
    # The sample's own quantiles would be off by about 0.02.
    assert_allclose(ours.keys(), theirs.keys(), atol=3e-3)


@pytest.mark.parametrize(
    ("tails", "rank", "options"),
    [("student", None, {"hurdle": "x + (1 | g)", "spread": "x"}), ("normal", 1, {"weights": "w"})],
)
def test_a_tilted_sample_has_the_score_of_all_rows(tails, rank, options):
    data = read_data(TABLE, PARTS, "x + f + s(age) + (1 | g)", FACET, "raise", rank=rank, **options)
    spec, start = specify(data, FACET, 0.9, None, tails, rank, False)
    some = Likelihood.of(type(spec)(**spec.__getstate__() | {"data": sample.sample_of(data)}))
    some = some.weighted(np.bincount(some.places, some.spec.data.weights))
    whole = Likelihood.of(spec)
    weights = np.bincount(whole.places, data.weights)
    whole = whole.weighted(weights * some.weights.sum() / weights.sum())
    tilted = tilt.tilt(some, LocalBlocks([data]), start)
    found, before, expected = (tilt._scores(own, [start])[1:] for own in (tilted, some, whole))
    for ours, plain, theirs in zip(found, before, expected):
        assert np.abs(ours - theirs).max() <= 1e-4 * np.abs(plain - theirs).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("scale(x) + f + corr(1 | g)", {"alpha": 1}),
        ("scale(x) + s(age) + (1 | g)", {"hurdle": {"d": "x"}, "tails": "student"}),
        ("x + f", {"weights": "w", "alpha": 1}),
    ],
)
@pytest.mark.slow
def test_dask_matches_memory_which_matches_all_rows(formula, options, monkeypatch):
    passes, add = [], DaskBlocks.reduce
    monkeypatch.setattr(DaskBlocks, "reduce", lambda *args: passes.append(1) or add(*args))
    monkeypatch.setattr(dask, "persist", None)
    in_memory = laplace(TABLE, formula, **options)
    on_partitions = laplace(on_dask(), formula, **options)
    assert_agree(on_partitions, in_memory)
    assert len(passes) <= 20
    # A sample stands for the Gaussian of all rows, which chains would go on to correct.
    monkeypatch.setattr("pymc_zerocens.sampling.laplace.draws._needs_chains", lambda *args: False)
    exact = by_all_rows(monkeypatch, TABLE, formula, **options)
    assert_agree(in_memory, exact, width=0.15, scales=0.3)


@pytest.mark.slow
def test_weights_that_differ_between_groups(monkeypatch):
    table, options = TABLE.assign(w=TABLE["w"] * (1 + TABLE["g"])), {"weights": "w", "alpha": 1}
    exact = by_all_rows(monkeypatch, table, "x + (1 | g)", **options)
    assert_agree(laplace(on_dask(table), "x + (1 | g)", **options), exact, 0.3, 0.2, scales=0.6)


@pytest.mark.slow
def test_all_rows_give_the_gaussian_where_the_sample_fails_its_test(monkeypatch):
    """Without its tilt, the sample is several sds off."""
    exact = by_all_rows(monkeypatch, TABLE, "x", alpha=1)
    monkeypatch.setattr(tilt, "_slopes", lambda *args: {})
    for table in TABLE, on_dask(n=1):
        assert_agree(laplace(table, "x", alpha=1), exact, width=0.08)
    monkeypatch.setattr(long, "with_effective", lambda plain, *args: plain)
    with pytest.warns(UserWarning, match="the curvature comes from a sample of the rows"):
        laplace(on_dask(TABLE.assign(w=1.0 + TABLE["g"]), 1), "(1 | g)", weights="w", alpha=1)


@pytest.fixture(scope="module")
def kept():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "SAMPLE_ROWS", SAMPLE_ROWS)
        return laplace(on_dask(), "x + f", alpha=1), laplace(TABLE, "x + f", alpha=1)


def test_the_fit_states_its_sample_and_answers_from_it(kept, tmp_path):
    fit, in_memory = kept
    n = fit.idata["observed_data"].sizes["obs"]
    assert SAMPLE_ROWS < n < N_ROWS / 4
    assert "12,000 rows" in repr(fit)
    assert f"random sample of {n:,} rows" in repr(fit)
    assert "sample" not in repr(in_memory)
    fit.save(tmp_path / "fit.nc")
    loaded = zc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    ours, theirs = (own.effects("x", draws=50, progressbar=False) for own in (loaded, in_memory))
    sd = (theirs["share_upper"] - theirs["share_lower"]).to_numpy() / 3.29
    assert (np.abs(ours["share"].to_numpy() - theirs["share"].to_numpy()) < 0.1 * sd).all()
    zeros = loaded.check_zeros(draws=25, random_seed=0, progressbar=False).by_part["observed"]
    assert_allclose(zeros / n, (TABLE[PARTS] == 0).mean(), atol=0.02)
    for name in "loo", "kfold", "check_approximation", "model", "em":
        with pytest.raises(ValueError, match=f"{name} needs all rows.* sample of {n:,}"):
            getattr(loaded, name)()


def test_a_short_table_on_dask_gives_an_ordinary_fit():
    fit = laplace(on_dask(TABLE[:300]), "x", alpha=1)
    assert "sample" not in repr(fit)
    assert_agree(fit, laplace(TABLE[:300], "x", alpha=1), 1e-6, 1e-6)


@pytest.mark.slow
def test_parquet_on_a_cluster_that_loses_a_worker(kept, tmp_path, monkeypatch):
    for k in range(6):  # each file has its own labels from 0 on, and its own categories
        rows = TABLE[2000 * k : 2000 * (k + 1)].astype({"f": "category"})
        rows.to_parquet(tmp_path / f"{k}.parquet", index=False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    killed, scores = tmp_path / "killed", tilt._block_scores

    def die_once(*args):
        if not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return scores(*args)

    def small(n):
        sample.SAMPLE_ROWS = n

    table = dd.read_parquet(tmp_path)
    monkeypatch.setattr(sample, "_EXTREMES", 100)
    monkeypatch.setattr(tilt, "_block_scores", die_once)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.run(small, SAMPLE_ROWS)
        fit = laplace(table, "x + f", alpha=1)
    assert killed.exists()
    assert "f[land]" in fit.summary().index  # the reference level is in the last file alone
    assert_agree(fit, kept[1])


def changed(column, value, row=7000):
    table = TABLE.astype({column: type(value)}) if isinstance(value, str) else TABLE.copy()
    table.loc[row, column] = value
    return on_dask(table)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("a", -1.0, r"partition 2: 1 row has a negative value in part 'a' \(label 7000\)"),
        ("x", np.nan, r"partition 2: 1 row has a blank \(NaN\) in column 'x' \(label 7000\)"),
        ("x", "n/a", r"partition 2: 1 row has text in column 'x' \(label 7000\)"),
        ("w", -1.0, r"partition 2: 1 row has a negative weight \(label 7000\)"),
        ("z", 0.0, r"sample of .* no finite value of log\(z\) \(label 7000\)"),
    ],
)
def test_a_bad_row_is_named(column, value, message):
    with pytest.raises(ValueError, match=message):
        laplace(changed(column, value), "x + log(z)", weights="w")


def test_doubtful_totals_are_told_of():
    with pytest.warns(UserWarning, match=r"partition 2: 1 row has a total .* \(label 7000\)"):
        read(changed("a", 5.0), "x")
    table = TABLE.copy()
    table.loc[N_ROWS] = TABLE.iloc[0].to_dict() | TABLE[PARTS].sum().to_dict()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        read(on_dask(table), "x")
    assert "Row 12000 is the sum of the other rows" in str(told[0].message)


def test_partitions_without_a_complete_row_are_passed_over():
    table = on_dask(TABLE.assign(w=TABLE["w"] * (TABLE.index >= 3000)), 8)
    with pytest.warns(UserWarning, match="1,500 rows have a blank or a weight of 0"):
        data = read(table.map_partitions(lambda piece: piece.loc[1500:]), "x", weights="w")[0]
    assert data.multiplicity.sum() == pytest.approx(9000)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x", {"available": ["d"]}, "cannot take available="),
        ("x", {"spread": "x", "rank": 1}, "cannot take spread=, rank="),
        ("x", {"classes": 2, "membership": "x"}, "cannot take membership=, classes="),
        ("x", {"clusters": "g", "strata": "f"}, "cannot take clusters=, strata="),
        ("x", {"method": "nuts"}, 'needs fit.*method="laplace"'),
        ("x", {"weights": TABLE["w"]}, "weights must be the name"),
        ("x", {"weights": "ww"}, "no column 'ww'"),
        ("x + a", {}, "both a part and a predictor"),
        ("y", {}, "no column 'y'"),
    ],
)
def test_what_dask_cannot_take_is_refused_before_any_reading(formula, options, message):
    unreadable = on_dask().map_partitions(lambda piece: 1 / 0, meta=on_dask()._meta)
    with pytest.raises((TypeError, ValueError), match=message):
        laplace(unreadable, formula, **options)


def test_build_model_and_an_id_are_refused(monkeypatch):
    with pytest.raises(TypeError, match="build_model need a table in memory"):
        zc.build_model(on_dask(), PARTS)
    monkeypatch.setattr(partition_reader, "_MOST_ROWS", 5000)
    with pytest.raises(ValueError, match="Leave out a column that is an ID"):
        laplace(on_dask(TABLE.assign(id=range(N_ROWS))), "(1 | id)")


def test_nuts_starts_from_the_sample_and_runs_on_all_rows(kept):
    options = {"alpha": 1, "chains": 2, "tune": 100, "draws": 400, "cores": 1}
    assert_agree(laplace(TABLE, "x + f", method="nuts", **options), kept[1], 0.3, 0.2)


def test_a_path_is_refused_on_dask():
    with pytest.raises(ValueError, match=r"cannot take 'ar\(age\)'"):
        laplace(on_dask(), "ar(age)")


def test_the_few_rows_of_a_level_that_have_or_lack_a_common_part_are_certain(rng):
    level, is_seen = np.arange(40_000) % 4, rng.random((40_000, 3)) < 0.5
    is_seen[level == 0, 0], is_seen[level == 1, 1] = False, True
    is_seen[[0, 4, 8], 0], is_seen[[1, 5], 1] = True, False
    arrays = [np.eye(4)[level]], is_seen, np.ones(40_000)
    found = row_sample.Plan(1000, row_sample.sums(*arrays)).chances(*arrays)
    assert set(np.flatnonzero(found > 0.03)) == {0, 4, 8, 1, 5} == set(np.flatnonzero(found == 1))


def people(seed, n=6000):
    """Each region has about 23 people of 80 or over, and as many rows have x from 50 to 50.4."""
    rng = np.random.default_rng(seed)
    latent = np.array([0.5, 0.35, 0.15]) + rng.normal(0, 0.1, (n, 3))
    columns = {"region": rng.choice(list("pqrstuvw"), n), "age": rng.integers(18, 82, n)}
    return faults_inputs.table(latent, **columns, x=rng.uniform(0, 100, n))


@pytest.mark.parametrize(
    ("formula", "seed"), [("region * I(age >= 80)", 0), ("x + I(x > 50 & x < 50.4)", 3)]
)
def test_a_rare_condition_has_the_fit_of_all_rows(monkeypatch, formula, seed):
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 6000)
    exact = faults_inputs.fit(people(seed), formula)
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 600)
    for table in people(seed), on_dask(people(seed), 3):
        assert_agree(faults_inputs.fit(table, formula), exact, sds=0.2, width=0.15)


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_the_test_against_all_rows_sees_an_error_in_the_curvature(monkeypatch, factor):
    """One level's rows get a wrong weight. The tilt keeps the centre right, and hides that."""
    exact = by_all_rows(monkeypatch, TABLE, "x + f", alpha=1)

    def spoiled(data):
        some = sample.sample_of(data)
        factors = np.where(some.table["f"] == "isle", factor, 1)
        return replace(
            some, weights=some.weights * factors, multiplicity=some.multiplicity * factors
        )

    monkeypatch.setattr(long, "sample_of", spoiled)
    assert_agree(laplace(TABLE, "x + f", alpha=1), exact)


@pytest.mark.parametrize("n", [400, 4000])
def test_a_text_column_is_labels_whatever_one_partition_holds(n):
    rooms = np.repeat(["1", "2", "more", "studio"], np.array([1, 1, 4, 4]) * n // 10)
    data = read(on_dask(TABLE[:n].assign(rooms=rooms, x=TABLE["x"].astype(str))), "rooms + x")[0]
    assert data.layout.names == ["Intercept", "rooms[2]", "rooms[more]", "rooms[studio]", "x"]


@pytest.mark.parametrize(
    "change",
    [
        lambda piece, rng: piece[rng.random(len(piece)) < 0.8],
        lambda piece, rng: piece.assign(x=rng.random(len(piece))),
        lambda piece, rng: piece.assign(f=rng.choice(["town", "land"], len(piece))),
    ],
    ids=["rows", "numbers", "labels"],
)
def test_partitions_that_change_between_passes_are_refused(rng, change):
    table = on_dask().map_partitions(lambda piece: change(piece, rng), meta=on_dask()._meta)
    with pytest.raises(ValueError, match=r"changed from one pass.*persist"):
        read(table, "x + f")
    assert read(table.persist(), "x + f")[1] is not None
