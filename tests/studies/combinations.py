"""Random combinations of options and terms, each held to truths that need no model.

A case is a seed, or a range such as ``0-199``. Each result is added at once to the file that
ZEROCENS_RESULTS names, if any, and the seeds that are there already are not run again.
"""

import json
import os
import tempfile
import time
import traceback
import warnings
from functools import cached_property
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from pymc_zerocens.answers.posterior import LAPLACE_ERROR
from tests.answers.fits import pointwise
from tests.studies.combination_tables import draw

QUIET = {"progressbar": False}
SAMPLER = {"method": "laplace", "draws": 50, "chains": 2, "cores": 1, **QUIET}
# Two fits agree if their rows' expected shares are this many posterior sds apart, in root mean
# square. The noise of 100 independent draws a side gives 0.14.
MOST_APART = 0.4
# The options that a Dask DataFrame takes.
ON_DASK = {"hurdle", "tails", "weights", "counts", "limits", "missing", "alpha"}


class Trial:
    """One combination's fit. Each method in `TRUTHS` raises if its truth fails."""

    def __init__(self, seed):
        self.seed, self.case = seed, draw(seed)
        self.table, self.parts, self.options = self.case.table, self.case.parts, self.case.options

    def refit(self, table, parts, **changes):
        options = self.options | SAMPLER | changes
        return zc.fit(table, parts, self.case.formula, random_seed=self.seed, **options)

    @cached_property
    def fit(self):
        return self.refit(self.table, self.parts)

    @cached_property
    def prediction(self):
        return _predict(self.fit)

    def dear_truth(self):
        """Each combination takes one of those that fit again."""
        if self.options.keys() <= ON_DASK and "ar(" not in self.case.formula and self.seed % 3:
            return Trial.dask_changes_nothing
        order = Trial.order_and_labels_change_nothing
        return [order, Trial.fit_em_ignores_the_order, order, Trial.folds_are_finite][self.seed % 4]

    def means_follow_the_table(self):
        """Within four standard errors of each level's mean, and a point for the wrong family.

        A level that met no rare large share understates its sd, so it has at least the pooled one.
        Counts add their own noise. A power that was given may be wrong, if the zero check says so.
        """
        fitted = self.prediction["share"].mean(("chain", "draw")).to_numpy()
        assert_allclose(fitted.sum(axis=1), 1, atol=0.01)
        levels = self.table.groupby("f").indices
        pooled = np.mean([self.case.shares[rows].var(axis=0) for rows in levels.values()], axis=0)
        for level, rows in levels.items():
            weights, shares = self.case.weights[rows], self.case.shares[rows]
            weights = weights / weights.sum()
            variance = np.maximum(shares.var(axis=0), pooled)
            if "counts" in self.options:
                mean, totals = shares.mean(axis=0), np.nansum(self.case.amounts[rows], axis=1)
                variance = variance + mean * (1 - mean) / totals.mean()
            error = np.sqrt(weights @ weights * variance)
            gap = np.abs(weights @ (fitted[rows] - shares))
            assert (gap < 4 * error + 0.01).all() or self._given_power_is_rejected(), (
                f"level {level} is off by {gap.round(3)}"
            )

    def _given_power_is_rejected(self):
        return "alpha" in self.options and (
            self.fit.check_zeros(random_seed=0, **QUIET).p_value < 0.05
        )

    def effects_are_differences_of_predictions(self):
        """Up to the error of integration, which may be a tenth of an interval's width."""
        name, values = [("f", ["a", "c"]), ("x", [-1.0, 1.0])][self.seed % 2]
        found = self.fit.effects(name, values=values, draws=10, **QUIET)
        before, after = (_predict(self.fit, self.table.assign(**{name: x}), 10) for x in values)
        for column in "share", "p_zero":
            change = (after[column] - before[column]).mean(("chain", "draw"))
            expected = np.average(change, axis=0, weights=self.case.weights)
            gap = np.abs(found[column] - expected).to_numpy()
            width = found[f"{column}_upper"] - found[f"{column}_lower"]
            assert (gap < 0.005 + width / 10).all(), f"{column} is off by {gap.round(3)}"

    def class_sizes_are_the_mean_of_classify(self):
        if "classes" in self.options:
            chances = self.fit.classify(draws=25, **QUIET)
            assert_allclose(self.fit.classify(self.table, draws=25, **QUIET), chances, atol=0.01)
            expected = np.average(chances, axis=0, weights=self.case.weights)
            sizes = self.fit.profiles(draws=25, **QUIET)["size"].groupby(level=0).first()
            assert_allclose(sizes, expected, atol=0.05)

    def order_and_labels_change_nothing(self):
        """The rows are shuffled, the parts reversed, and the groups sorted otherwise."""
        order = np.random.default_rng(0).permutation(len(self.table))
        table = self.table.iloc[order].reset_index(drop=True)
        table["g"] = table["g"].map(lambda name: 50 - int(name[1:]))
        table["f"], table["cluster"] = "level " + table["f"], -table["cluster"]
        other = self.refit(table, self.parts[::-1])
        self._agrees(other, _predict(other).isel(obs=np.argsort(order)).sel(part=self.parts))

    def dask_changes_nothing(self):
        """The sample is made so small that the passes over all rows are needed."""
        import dask
        import dask.dataframe as dd

        table = dd.from_pandas(self.table, npartitions=3, sort=False)
        n_sampled = len(self.table) * 3 // 4 if self.seed % 2 else len(self.table)
        with (
            dask.config.set(scheduler="synchronous"),
            mock.patch("pymc_zerocens.design.sample.SAMPLE_ROWS", n_sampled),
        ):
            # The power is chosen on the sample.
            other = self.refit(table, self.parts, alpha=self.fit.alpha)
        self._agrees(other, _predict(other, self.table))

    def _agrees(self, other, prediction):
        first, second = (
            x["share"].to_numpy().reshape(-1, *self.case.shares.shape)
            for x in (self.prediction, prediction)
        )
        gaps = (first.mean(axis=0) - second.mean(axis=0)) / (first.std(axis=0) + 1e-3)
        apart, powers = np.sqrt(np.mean(gaps**2)), f"{self.fit.alpha:.3f} and {other.alpha:.3f}"
        errors = [x.idata["posterior"].attrs[LAPLACE_ERROR] for x in (self.fit, other)]
        assert apart < MOST_APART, f"{apart:.2f} sds apart, at powers {powers}, {errors=}"

    def saving_twice_changes_nothing(self):
        fit = self.fit
        with tempfile.TemporaryDirectory() as folder:
            for name in "first.nc", "second.nc":
                fit.save(Path(folder, name))
                fit = zc.load(Path(folder, name))
        assert repr(fit) == repr(self.fit)
        pd.testing.assert_frame_equal(fit.summary(), self.fit.summary())
        first, second = (_predict(x, self.table.head(10), 2) for x in (self.fit, fit))
        for name in first:
            assert_allclose(first[name], second[name], atol=1e-9, err_msg=name)

    def imputation_keeps_what_was_seen(self):
        self._is_completed(self.fit.impute(**QUIET), slice(None))
        drawn = self.fit.impute(draws=2, random_seed=0, **QUIET)
        self._is_completed(drawn.loc[1], slice(None))
        self._is_completed(self.fit.impute(self.table.head(20), **QUIET), slice(20))
        lacking = self.table.head(20).drop(columns=self.parts[-1]).assign(g="new")
        assert np.isfinite(self.fit.impute(lacking, draws=2, random_seed=0, **QUIET)).all(axis=None)

    def _is_completed(self, found, rows):
        assert_array_equal(found.index, self.table.index[rows])
        amounts, found = self.case.amounts[rows], found.to_numpy()
        assert np.isfinite(found).all() and found.min() >= 0, "a value is no amount"
        if "available" in self.options:
            assert not found[~self.table["sold"].to_numpy()[rows], 1].any(), "it is unavailable"
        if "counts" in self.options:
            assert_allclose(found.sum(axis=1), 1)
            assert found[amounts > 0].all(), "a counted part has no share"
        else:
            is_hidden = np.isnan(amounts)
            assert_allclose(found[~is_hidden], amounts[~is_hidden], rtol=1e-12)
            assert (found <= self.case.limits[rows])[is_hidden].all(), "a value is over its limit"

    def predictions_are_valid(self):
        new = self.table.head(8).drop(columns=self.parts).assign(g="new", t=2011)
        for found in self.prediction, _predict(self.fit, new, 5):
            assert all(np.isfinite(found[name]).all() for name in found)
            assert_allclose(found["composition"].sum("part"), 1)
            assert (found["p_absent"] <= found["p_zero"] + 1e-6).all()
            assert found["p_zero"].max() <= 1 + 1e-9 and found["share"].min() >= 0
        assert (self.fit.simulate(30, random_seed=0)[self.parts] >= 0).all(axis=None)
        ratios = self.fit.effects("x", kind="ratio", reference="median", by="f", draws=10, **QUIET)
        assert ratios["share"].notna().all()

    def checks_run(self):
        seeded = {"random_seed": 0, **QUIET}
        repr(self.fit.check_zeros(by="f", draws=25, **seeded))
        repr(self.fit.check_shares(draws=10, **seeded))
        repr(self.fit.check_approximation(draws=2, **seeded))

    def loo_is_finite(self):
        assert np.isfinite(pointwise(self.fit.loo(**QUIET))).all()

    def folds_are_finite(self):
        assert np.isfinite(pointwise(self.fit.kfold(2, draws=10, **QUIET))).all()

    def em_runs(self):
        em = self.fit.em
        assert np.isfinite(em.loglik) and np.isfinite(em.zero_probability()).all()
        repr(em), em.simulate(5, random_seed=0)

    def fit_em_ignores_the_order(self):
        shared = {"counts", "missing", "tails", "alpha", "limits"} & self.options.keys()
        logliks = []
        for table in self.table, self.table.iloc[::-1]:
            options = {name: self.options[name] for name in shared}
            limit_columns = list(table.filter(like="limit"))
            if "available" in self.options:
                options["available"] = {self.parts[1]: table["sold"]}
            found = zc.fit_em(
                table[self.parts + limit_columns], table[["x"]].assign(one=1.0),
                hurdle="hurdle" in self.options,
                weights=table["w"] if "weights" in self.options else None, **options, **QUIET,
            )  # fmt: skip
            logliks.append(found.loglik)
        assert abs(logliks[0] - logliks[1]) < 0.05, f"the log-likelihoods are {logliks}"

    def figures_run(self):
        """Each combination draws one figure."""
        fit, seeded = self.fit, {"draws": 10, "random_seed": 0, **QUIET}
        figures = [
            lambda: fit.plot_effect("x", draws=3, **QUIET),
            lambda: fit.plot_effect("f", by="h", draws=3, **QUIET),
            lambda: fit.plot_differences("f", draws=10, **QUIET),
            lambda: fit.plot_predictive(draws=5, random_seed=0),
            lambda: fit.plot_correlations(draws=10),
            lambda: fit.check_zeros(**seeded).plot(),
            lambda: fit.check_shares(**seeded).plot(),
        ]
        figures += [lambda: fit.plot_biplot(draws=2)] * 4
        figures += [fit.plot_groups] * ("|" in self.case.formula)
        figures += [lambda: fit.plot_profiles(draws=5, **QUIET)] * ("classes" in self.options)
        try:
            figures[self.seed % len(figures)]()
        finally:
            plt.close("all")


TRUTHS = (
    Trial.means_follow_the_table, Trial.effects_are_differences_of_predictions,
    Trial.class_sizes_are_the_mean_of_classify, Trial.saving_twice_changes_nothing,
    Trial.imputation_keeps_what_was_seen, Trial.predictions_are_valid, Trial.checks_run,
    Trial.loo_is_finite, Trial.em_runs, Trial.figures_run,
)  # fmt: skip


def _predict(fit, new=None, draws=50):
    return fit.predict(new, draws=draws, n_points=64, random_seed=0, **QUIET)


def faults(seed):
    """What fails, by truth. Advice to the user is no fault, but a warning of NumPy's is one."""
    trial, found = Trial(seed), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=RuntimeWarning, module="pymc_zerocens")
        for truth in (Trial.fit.func, *TRUTHS, trial.dear_truth()):
            try:
                trial.fit if truth is Trial.fit.func else truth(trial)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [x for x in frames if "pymc_zerocens" in x.filename][-3:]
                where = [f"{Path(x.filename).name}:{x.lineno}" for x in ours]
                found[truth.__name__] = " ".join([*where, *repr(error).split()])[:500]
                if "fit" not in vars(trial):
                    break
    return found


def run(*cases, n_replicates=200):
    path = Path(os.environ.get("ZEROCENS_RESULTS", os.devnull))
    path.touch()
    done = {row["seed"]: row for row in map(json.loads, path.read_text("utf-8").splitlines())}
    yield "Seed", "Combination", "CPU seconds", "Faults"
    for case in cases or [f"0-{n_replicates - 1}"]:
        first, _, last = case.partition("-")
        for seed in range(int(first), int(last or first) + 1):
            if seed not in done:
                start, found = time.process_time(), faults(seed)
                seconds = round(time.process_time() - start, 1)
                done[seed] = {"seed": seed, "seconds": seconds, "faults": found}
                with path.open("a", encoding="utf-8") as file:
                    print(json.dumps(done[seed]), file=file)
            yield seed, draw(seed), done[seed]["seconds"], done[seed]["faults"] or "none"
