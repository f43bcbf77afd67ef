"""What `fit` and `load` return."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.answers import effects, likelihood, prediction
from pymc_zerocens.answers.likelihood import ApproximationCheck
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.summary import interval, summarise
from pymc_zerocens.answers.zero_check import ZeroCheck, compare_zeros
from pymc_zerocens.compat import arviz, groups_of
from pymc_zerocens.em.result import EMResult
from pymc_zerocens.messages import nearest, show
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.plots import regression as figures
from pymc_zerocens.regression import steps
from pymc_zerocens.storage import files as storage
from pymc_zerocens.tables.validation import check_count, check_probability, check_size


class Fit:
    """A fitted regression. Make one with `fit` or `load`.

    In every method, ``draws`` thins each chain to at most that many draws, ``prob`` is the
    probability of a central interval, and ``progressbar`` shows progress after two seconds.

    Attributes
    ----------
    idata : InferenceData or DataTree
        The draws, ready for ArviZ. ``coef``, the group effects such as ``1|region`` with their
        spread ``1|region_sd``, and the residual's ``sd`` and ``cov`` are in latent shares.
    """

    def __init__(self, spec: Specification, idata: Any, sampler_options: Any = None) -> None:
        self._spec, self._data, self.idata = spec, spec.data, idata
        self._sampler_options = dict(sampler_options or {})

    @property
    def alpha(self) -> float:
        """The power, as given or as chosen."""
        return self._spec.alpha

    @cached_property
    def model(self) -> Any:
        """The PyMC model, as `build_model` gives it."""
        return steps.pymc_model(self._spec)

    @cached_property
    def em(self) -> EMResult:
        """EM's estimate under its weak prior, for the formula without its group terms."""
        return steps.plain_em(self._spec)

    def _posterior(self, draws: int | None = None) -> Posterior:
        return Posterior(groups_of(self.idata)["posterior"], self._spec).thin(draws)

    def summary(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The coefficients, the spread of each group term and the residual spread, by part.

        They describe the latent shares. For changes in the shares that are seen, use `effects`.
        """
        return summarise(self._posterior().dataset, self._spec.names, prob)

    def predict(
        self,
        new: Any = None,
        *,
        draws: int | None = None,
        n_points: int | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> Any:
        """Predict the rows of a table.

        Parameters
        ----------
        new
            A pandas or polars table with the formula's columns; by default, the fitted rows. A
            group that was not seen gets one effect for each draw, which its rows share.
        n_points
            The quasi-random points behind each expected share: a power of two. The default falls
            from 4,096 to 128 as the number of different rows grows.
        random_seed
            Seeds the compositions and the effects of new groups.

        Returns
        -------
        xarray.Dataset
            ``share`` (the expected share), ``p_zero`` (the chance of a zero) and ``composition``
            (a predictive draw), each with the dimensions (chain, draw, obs, part).
        """
        data, rng = self._data, np.random.default_rng(random_seed)
        table = data.table if new is None else data.read_new(new)
        design = data.layout(table) if len(table) else data.design.take([])
        return prediction.predict(
            self._posterior(draws), design, table.index, data.parts, n_points, rng, progressbar
        )

    def simulate(self, n: int | None = None, *, random_seed: Any = None) -> pd.DataFrame:
        """``n`` posterior predictive compositions, each for a fitted row taken at random."""
        data, rng = self._data, np.random.default_rng(random_seed)
        n = len(data.shares) if n is None else check_count(n, "n", least=0)
        check_size(n * len(data.parts), "Simulate fewer rows at a time.")
        posterior, x = self._posterior(100), np.empty((n, len(data.parts)))
        for one, at in zip(
            posterior.walk("", False), np.array_split(rng.permutation(n), len(posterior))
        ):
            design = data.design.take(rng.integers(len(data.shares), size=len(at)))
            x[at] = one.compositions(one.means(design), rng)
        return pd.DataFrame(x, columns=data.parts)

    def effects(
        self,
        term: str,
        *,
        step: float | None = None,
        values: Sequence[Any] | None = None,
        prob: float = 0.9,
        draws: int | None = 250,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """The change in each part's expected share and chance of zero, averaged over the rows.

        A numeric predictor rises by one standard deviation in every row. For a categorical one, or
        one with two values, each level is compared with the first.

        Parameters
        ----------
        term
            A column of the formula, such as ``"income"`` for ``log(income)``.
        step
            Raise a numeric predictor by this much instead, in its own units.
        values
            Set it to each of these in every row instead, and compare each with the first.

        Returns
        -------
        DataFrame
            ``share`` and ``p_zero``, each with ``_lower`` and ``_upper``, by contrast and part.
        """
        check_probability(prob, "prob")
        posterior = self._posterior(draws)
        return effects.effects(posterior, self._data, term, step, values, prob, progressbar)

    def loo(self, *, progressbar: bool = True) -> Any:
        """Leave-one-row-out cross-validation by PSIS, for ``az.compare``.

        Fits of the same rows compare across formulas, powers and the rules "facet" and "ray". This
        also adds the group ``log_likelihood`` to ``idata``.
        """
        if not (rule := self._spec.rule).proper:
            raise ValueError(
                f'LOO needs a density, and the likelihood of censoring="{rule}" is none: it does '
                'not sum to 1, so its scores mean nothing. Fit with censoring="facet" or "ray".'
            )
        self.idata["log_likelihood"] = likelihood.log_likelihood(
            self._posterior(), self._data, progressbar
        )
        return arviz().loo(self.idata, pointwise=True)

    def check_zeros(
        self,
        *,
        by: Any = None,
        prob: float = 0.9,
        draws: int | None = 250,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> ZeroCheck:
        """Compare the data's zeros with those of replicated tables.

        Parameters
        ----------
        by
            Check within the levels of this column of the fitted table, or of an array with one
            label for each fitted row. A Series is matched by its index.
        """
        check_probability(prob, "prob")
        data, rng = self._data, np.random.default_rng(random_seed)
        levels = None if by is None else data.levels(by)
        walk = self._posterior(draws).walk("Replicating", progressbar)
        replicates = (one.compositions(one.means(data.design), rng) for one in walk)
        return compare_zeros(data.shares, replicates, data.parts, prob, levels)

    def check_approximation(
        self, *, draws: int | None = 25, random_seed: Any = None, progressbar: bool = True
    ) -> ApproximationCheck:
        """Recompute the rows with three or more zeros accurately, and say how much would change."""
        posterior, rng = self._posterior(draws), np.random.default_rng(random_seed)
        if len(posterior) < 2:
            raise ValueError("The check compares draws, so it needs at least two.")
        return likelihood.check_approximation(posterior, self._data, rng, progressbar)

    def plot_effect(
        self,
        term: str,
        *,
        parts: Sequence[Any] | None = None,
        prob: float = 0.9,
        draws: int | None = 100,
        axes: Any = None,
        progressbar: bool = True,
    ) -> Any:
        """Draw the expected share and the chance of zero against a predictor, on a pair of axes.

        Each curve averages over the other predictors, in up to 128 of the fitted rows.
        """
        check_probability(prob, "prob")
        chosen = self._data.choose_parts(parts)
        table = effects.curve(self._posterior(draws), self._data, term, prob, progressbar)
        return figures.plot_curves(table, chosen, axes)

    def plot_groups(
        self,
        term: str | None = None,
        *,
        parts: Sequence[Any] | None = None,
        prob: float = 0.9,
        axes: Any = None,
    ) -> Any:
        """Draw the effects of a group term such as ``"1|region"``, on one axes for each part.

        The default is the first group term.
        """
        terms = {own.term.name.replace(" ", ""): own for own in self._spec.names.mean.pooled}
        if not terms:
            raise ValueError("The formula has no group term, such as (1 | region).")
        key = next(iter(terms)) if term is None else str(term).replace(" ", "")
        if (found := terms.get(key, terms.get(f"1|{key}"))) is None:
            raise ValueError(f"{show(term)} is not a group term. {nearest(term, terms)}")
        chosen = self._data.choose_parts(parts)
        values = self._posterior().dataset[found.effect].sel(part=chosen).to_numpy()
        values = values.reshape(-1, *values.shape[2:])
        estimates = values.mean(axis=0), *interval(values, prob)
        return figures.plot_groups(found.term.name, found.term.levels, chosen, estimates, axes)

    def plot_predictive(
        self,
        *,
        parts: Sequence[Any] | None = None,
        prob: float = 0.9,
        draws: int | None = 50,
        random_seed: Any = None,
        axes: Any = None,
    ) -> Any:
        """Draw each part's distribution, and its spike at zero, against replicated tables."""
        check_probability(prob, "prob")
        data, rng = self._data, np.random.default_rng(random_seed)
        chosen = data.choose_parts(parts)
        at, walk = data.parts.get_indexer(chosen), self._posterior(draws).walk("", False)
        replicates = (one.compositions(one.means(data.design), rng)[:, at] for one in walk)
        return figures.plot_predictive(data.shares[:, at], replicates, chosen, prob, axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `load`. A file at ``path`` is replaced only on success.

        It holds ``idata``, the shares, the formula's columns, and the other columns that
        `check_zeros` can group by.
        """
        storage.write(path, self._spec, groups_of(self.idata))

    def __repr__(self) -> str:
        data, (chains, draws) = self._data, self._posterior().shape
        how = " (by profile likelihood)" * self._spec.alpha_was_chosen
        return (
            f"Fit of {len(data.parts)} parts ~ {data.layout.formula.text}\n"
            f'{len(data.shares):,} rows, censoring="{self._spec.rule}", alpha={self.alpha:g}'
            f"{how}; {chains} × {draws:,} draws"
        )
