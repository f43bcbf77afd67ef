"""What `fit` and `load` return."""

import os
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import InferenceData, PerRow, Score, Seed, Table
from pymc_zerocens.answers import (
    approximation,
    classes,
    effects,
    imputation,
    likelihood,
    prediction,
    scores,
)
from pymc_zerocens.answers.approximation import ApproximationCheck
from pymc_zerocens.answers.settings import Value
from pymc_zerocens.answers.shares.check import ShareCheck, check_shares
from pymc_zerocens.answers.shown import Parts, Sums
from pymc_zerocens.answers.summary import correlations, describe, summarise
from pymc_zerocens.answers.zero_check import ZeroCheck, check_fit
from pymc_zerocens.compat import groups_of
from pymc_zerocens.design.recorded import recording_of
from pymc_zerocens.em.result import EMResult
from pymc_zerocens.messages import warn
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.regression import steps
from pymc_zerocens.regression.figures import Figures
from pymc_zerocens.regression.kfold import kfold
from pymc_zerocens.storage import files as storage
from pymc_zerocens.storage.contents import Contents
from pymc_zerocens.tables.reading import as_frame
from pymc_zerocens.tables.validation import check_count, check_probability

if TYPE_CHECKING:
    import pymc as pm


class Fit(Figures):
    """A fitted regression. Make one with `fit` or `load`.

    In every method, ``draws`` thins each chain to at most that many draws, ``prob`` is the
    probability of a central interval, and ``progressbar`` shows progress after two seconds.

    Attributes
    ----------
    idata : InferenceData or DataTree
        The draws, for ArviZ's summaries and plots. ``coef``, the group effects such as ``1|region``
        with their spread ``1|region_sd``, and the residual's ``sd`` and ``cov`` are in latent
        shares. The options add ``hurdle_coef``, ``spread_coef`` and ``nu``; ``rank`` has
        ``loadings`` and ``own_sd`` in place of ``cov``. The log-likelihood is large, so it is there
        only after `loo`: call that, and not ``az.loo``.
    """

    # The user's other columns that `check_shares` looks along.
    _clues: pd.DataFrame | None = None

    def __init__(
        self,
        spec: Specification,
        idata: InferenceData,
        sampler_options: Mapping[str, object] | None = None,
    ) -> None:
        self._spec, self._data, self.idata = spec, spec.data, idata
        self._sampler_options = dict(sampler_options or {})
        # A file holds the labels as numbers or text. `fit` puts the table's own here.
        self._index = spec.data.table.index

    @property
    def alpha(self) -> float:
        """The power, as given or as chosen."""
        return self._spec.alpha

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model, as `build_model` gives it."""
        self._need_all_rows("model")
        return steps.pymc_model(self._spec)

    @cached_property
    def em(self) -> EMResult:
        """EM's estimate under its weak prior, for the formula without its group terms."""
        self._need_all_rows("em")
        return steps.plain_em(self._spec)

    def __getstate__(self) -> dict[str, object]:
        """What was built on demand is built again, and columns that are not stored stay behind."""
        return {name: x for name, x in vars(self).items() if name not in ("model", "em", "_clues")}

    def _need_all_rows(self, what: str) -> None:
        if self._data.multiplicity is not None:
            raise ValueError(
                f"{what} needs all rows, and this fit of a Dask DataFrame kept only a sample of "
                f"{self._data.n_rows:,}. Fit some rows in memory for it, such as "
                "df.sample(frac=0.01).compute()."
            )

    def summary(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The coefficients, the spread of each group term and the residual spread, by part.

        They describe the latent shares. For changes in the shares that are seen, use `effects`.
        Terms that start with ``hurdle:`` are log-odds that a part is present, and those with
        ``spread:`` are logs of a row's scale. Of more than 20 parts, only the leading ones print.
        """
        return summarise(self._posterior(), prob)

    def correlations(self, term: str | None = None) -> pd.DataFrame:
        """The posterior mean of the correlations between the parts: a table of parts by parts.

        They are those of the latent shares, which sum to 1. So each part's covariances with the
        others sum to minus its variance, and D unrelated parts of equal spread show −1 / (D − 1).

        Parameters
        ----------
        term
            A term in ``corr()``, such as ``"1|person"`` or ``"hurdle_1|person"``, for the
            correlations between groups. By default, those of the residual, within groups.
        """
        return correlations(self._posterior(250), term, None, len(self._data.parts))[0]

    def predict(
        self,
        new: Table | None = None,
        *,
        parts: Parts = None,
        totals: PerRow = None,
        draws: int | Literal["auto"] | None = "auto",
        n_points: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Predict the rows of a table.

        Parameters
        ----------
        new
            A pandas or polars table with the formula's columns; by default, the fitted rows. A
            group that was not seen gets one effect for each draw, which its rows share. At
            times that were not seen, the path of ``ar()`` is drawn on, jointly over the rows.
        parts
            Only these parts, or sums of parts, as in `effects`.
        totals
            For counts or detection limits: the rows' totals, as a number, a column or an array.
            By default a row has its own, or else the median fitted one. ``np.inf`` leaves only
            the true zeros, whose chance includes the uncertainty of a power that was chosen.
        draws
            By default, the draws are halved until each array has at most 5,000,000 numbers, but at
            least 250 are kept. They keep their labels. None takes every draw.
        n_points
            The quasi-random points behind each expected share: a power of two. By default each
            draw takes few, whose error is measured at the posterior's mean and taken off.
        random_seed
            Seeds the compositions and the effects of new groups.

        Returns
        -------
        xarray.Dataset
            ``share`` (the expected share), ``p_zero`` (the chance of a zero), ``p_absent`` (the
            part of that chance that comes from ``hurdle`` or ``available``) and ``composition`` (a
            predictive draw), each with the dimensions (chain, draw, obs, part). With latent
            classes these are marginal over them, and ``p_class`` (chain, draw, obs, class) has each
            class's chance from the predictors alone. Shares are the true ones, and a zero is one
            that the table shows. A fit of counts adds ``counts``, drawn from each composition.

        Warns
        -----
        UserWarning
            For rows outside the fitted range of a spline, a smooth or a polynomial.
        """
        data, rng = self._data, np.random.default_rng(random_seed)
        table = data.table if new is None else data.read_new(new)
        posterior = self._posterior(None if draws == "auto" else draws, progressbar)
        sums, recording = Sums.read(data, parts), recording_of(data, new, totals)
        if draws == "auto":
            posterior = prediction.affordable(posterior, len(table) * len(data.parts))
        return prediction.predict(posterior, table, sums, recording, n_points, rng)

    def simulate(self, n: int | None = None, *, random_seed: Seed = None) -> pd.DataFrame:
        """``n`` posterior predictive rows, each like a fitted row taken at random.

        They are shares; or counts, or amounts with 0 under a limit, if the table has those.
        """
        n = self._data.n_rows if n is None else check_count(n, "n", least=0)
        return prediction.simulate(self._posterior(100), n, np.random.default_rng(random_seed))

    def effects(
        self,
        term: str,
        *,
        kind: Literal["difference", "ratio", "elasticity"] = "difference",
        by: PerRow = None,
        parts: Parts = None,
        step: float | None = None,
        values: Sequence[Value] | None = None,
        reference: Hashable | None = None,
        totals: PerRow = None,
        prob: float = 0.9,
        draws: int | None = 250,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """The change in each part's expected share and chance of zero, averaged over the rows.

        A numeric predictor rises by one standard deviation in every row; under a curve, a map or a
        path, a row that would leave the data starts that much lower. For a categorical predictor,
        or one with two values, each level is compared with the first; of a path's dates, the last.
        The change acts through the mean, the hurdle and the spread together. Rows keep their own
        groups, and time moves them along their own paths. Sampling weights count.

        Parameters
        ----------
        term
            A column of the formula, such as ``"income"`` for ``log(income)``.
        kind
            The ``"difference"`` or the ``"ratio"`` of the two averages, or their ``"elasticity"``:
            the percentage change for 1% more of the predictor.
        by
            Average within the levels of this column, which come first in the index. It may be an
            array, as in `check_zeros`.
        parts
            Only these parts; or a dict such as ``{"needs": ["food", "fuel"], "drink": "alcohol"}``,
            for the share of each sum and the chance that all of its parts are zero.
        step
            Raise a numeric predictor by this much instead, in its own units.
        values
            Set it to each of these in every row instead, and compare each with the first.
        reference
            For ratios: a part, or ``"median"``. Each share's ratio is divided by that part's, or by
            the median of all parts' ratios, which takes out what closure does to them all.
        totals
            As in `predict`. Each row has the same total on both sides of the contrast.

        Returns
        -------
        DataFrame
            ``share`` and ``p_zero``, each with ``_lower`` and ``_upper``, by contrast and part.
            A ``reference`` adds ``q_value``: within a contrast, selecting the parts under 0.1 aims
            at a false discovery rate of 10%. A ratio to nearly zero has no upper end, and its other
            columns are lower bounds.

        Warns
        -----
        UserWarning
            If the error of integration may widen an interval by more than a tenth.
        """
        check_probability(prob, "prob")
        posterior, levels = self._posterior(draws, progressbar), self._levels(by)
        sums = Sums.read(self._data, parts)
        return effects.effects(
            posterior,
            term,
            kind,
            step,
            values,
            levels,
            sums,
            prob,
            self._recording(totals),
            reference,
        )

    def impute(
        self,
        new: Table | None = None,
        *,
        draws: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """The parts, with a value for each cell that is under a limit or blank.

        The table keeps its units, its index and its seen cells. A value follows from the row's
        other parts, its predictors, and its group, place and time. It is the cell's geometric mean
        if positive, times the chance of that. Counts become each row's estimated shares.

        Parameters
        ----------
        new
            A table with the formulas' columns and some of the parts; by default, the fitted rows.
            A part that it lacks is predicted from the others.
        draws
            Draw this many whole tables instead, for multiple imputation. They have ``draw`` first
            in the index, and may hold true zeros.
        """
        if new is None:
            self._need_all_rows("impute, without a new table,")
        index = self._index if new is None else as_frame(new, "The new table").index
        rng = np.random.default_rng(0 if draws is None and random_seed is None else random_seed)
        found = imputation.impute(self._posterior(None, progressbar), new, draws, rng)
        columns = self._data.parts.rename(None)
        if draws is None:
            return pd.DataFrame(found, index, columns)
        tables = (pd.DataFrame(table, index, columns) for table in found)
        return pd.concat(tables, keys=range(draws), names=["draw"])

    def classify(
        self, new: Table | None = None, *, draws: int | None = 100, progressbar: bool = True
    ) -> pd.DataFrame:
        """Each row's chance of each latent class, given its predictors and its shares.

        ``new`` is a table with the parts and the formulas' columns; by default, the fitted rows.
        The result has a column for each class, of which 0 is the largest.
        """
        return classes.classify(self._posterior(draws, progressbar), new)

    def profiles(
        self, *, prob: float = 0.9, draws: int | None = 100, progressbar: bool = True
    ) -> pd.DataFrame:
        """What each latent class is like, on average over the rows that it holds.

        Returns
        -------
        DataFrame
            By class and part: ``size`` (the class's share of the rows), ``share`` (the part's
            expected share) and ``p_zero``, each with ``_lower`` and ``_upper``.
        """
        check_probability(prob, "prob")
        return classes.profiles(self._posterior(draws, progressbar), prob)

    def loo(self, *, progressbar: bool = True) -> Score:
        """Leave-one-row-out cross-validation by PSIS, for ``az.compare``.

        Fits of the same rows compare across formulas, powers, options and the rules "facet" and
        "ray", if they have the same ``available`` and ``weights``. The pointwise scores are in the
        order of the rows' labels. This also adds the group ``log_likelihood`` to ``idata``.
        """
        self._need_all_rows("loo")
        scores.check_scorable(self._spec, "LOO")
        for path in [path for layout in self._data.layouts for path in layout.paths][:1]:
            warn(
                f"LOO flatters {path.name}, since a row's neighbours in time stay in the fit. To "
                f'score forecasts, use kfold(forward="{path.column}").'
            )
        return scores.loo(self._posterior().dataset, self._log_likelihood(progressbar), self._data)

    def _log_likelihood(self, progressbar: bool) -> xr.Dataset:
        group = likelihood.log_likelihood(self._posterior(None, progressbar))
        self.idata["log_likelihood"] = group
        return group

    def kfold(
        self,
        k: int = 5,
        by: PerRow = None,
        *,
        forward: PerRow = None,
        executor: Executor | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sampler: Any,
    ) -> Score:
        """Refit ``k`` times and score the rows that were held out, for ``az.compare``.

        The refits keep this fit's power, priors and knots. The result has the form of `loo`'s.

        Parameters
        ----------
        by
            Hold out whole levels of this column or array. If it forms a group term, each row is
            scored as one from a new group. The default is the fit's ``clusters``, if it has any.
        forward
            A column or array of times. For each of the last ``k``, fit the earlier rows and score
            those at that time. The result compares only with others of the same times.
        executor
            A ``concurrent.futures`` executor for the refits. It does not change the result.
        random_seed
            Seeds the folds and the refits. Without it they are the same at each call, so that
            fits of the same rows meet the same folds.
        **sampler
            Replacements for this fit's sampler keywords, such as ``draws=500`` or ``cores=1``.
        """
        self._need_all_rows("kfold")
        posterior = self._posterior(None, progressbar)
        sampler = dict(zip(("chains", "draws"), posterior.shape)) | self._sampler_options | sampler
        return kfold(posterior, k, by, forward, sampler, random_seed, executor)

    def check_zeros(
        self,
        *,
        by: PerRow = None,
        prob: float = 0.9,
        draws: int | None = 250,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> ZeroCheck:
        """Compare the data's zeros with those of replicated tables, and say what to try next.

        Parameters
        ----------
        by
            Check within the levels of this column of the fitted table, or of an array with one
            label for each fitted row. A Series is matched by its index.
        draws
            A table of over 17,000 cells gets fewer, but 100 or more. None takes every draw.
        """
        check_probability(prob, "prob")
        rng = np.random.default_rng(random_seed)
        return check_fit(self._posterior(None, progressbar), draws, self._levels(by), prob, rng)

    def check_shares(
        self,
        *,
        by: PerRow | Table = None,
        prob: float = 0.9,
        draws: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> ShareCheck:
        """Compare the shares' means and spreads with those of replicated tables, and advise a term.

        It looks along each predictor, by each column that forms groups, between neighbouring
        times and between near places. Times and places outside the formula are known by their
        type or by names such as ``year``, ``lon`` and ``lat``.

        Parameters
        ----------
        by
            More to look along: a column as in `check_zeros`, or a table of them. A fit that was
            loaded or unpickled needs it for the places, times and small groups outside its formula.
        prob
            That of the figure's intervals.
        draws
            The 200 to 400 replicates come from these draws; by default, from all over the chains.
        """
        check_probability(prob, "prob")
        rng = np.random.default_rng(random_seed)
        return check_shares(self._posterior(draws, progressbar), self._clues, by, prob, rng)

    def check_approximation(
        self,
        *,
        draws: int | Literal["auto"] | None = "auto",
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> ApproximationCheck:
        """Recompute the rows whose density is approximate, and say how much would change.

        By default it takes 100 draws in all. Where many cells are integrated, it takes as few as 8,
        and then a sample of the rows. With ``draws`` a chain, it takes all the rows.
        """
        self._need_all_rows("check_approximation")
        rng = np.random.default_rng(random_seed)
        posterior = self._posterior(None if draws == "auto" else draws, progressbar)
        return approximation.check_approximation(posterior, rng, chooses_size=draws == "auto")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `load`. A file at ``path`` is replaced only on success.

        It holds ``idata``, the shares, the formula's columns, and the other columns that
        `check_zeros` can group by.
        """
        storage.write(path, Contents(self._spec, groups_of(self.idata), self._sampler_options))

    def __repr__(self) -> str:
        return describe(self._posterior())
