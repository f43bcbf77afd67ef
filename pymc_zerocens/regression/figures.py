"""The figures of a fit."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import InferenceData, Names, Panel, Panels, PerRow, Seed
from pymc_zerocens.answers import classes, effects
from pymc_zerocens.answers.biplot import biplot
from pymc_zerocens.answers.maps import surface
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.settings import Value
from pymc_zerocens.answers.shown import Parts, Sums, group_effects, leading_parts
from pymc_zerocens.answers.summary import correlations
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.compat import groups_of
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.recorded import recording_of
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.plots.biplot import plot_biplot
from pymc_zerocens.plots.correlations import plot_correlations
from pymc_zerocens.plots.differences import plot_differences
from pymc_zerocens.plots.effects import plot_curves, plot_maps
from pymc_zerocens.plots.regression import plot_groups, plot_predictive, plot_profiles
from pymc_zerocens.tables.validation import check_probability

# A number with more values than this colours a biplot on a scale.
_MOST_COLOURS = 10
_MOST_PAIRS, _MOST_CURVES, _MOST_CORRELATED = 8, 30, 60


class Figures:
    """The drawing methods of `Fit`."""

    _spec: Specification
    _data: Data
    idata: InferenceData

    def _posterior(self, draws: int | None = None, progressbar: bool = False) -> Posterior:
        return Posterior(groups_of(self.idata)["posterior"], self._spec, progressbar).thin(draws)

    def _levels(self, by: PerRow) -> pd.Series | None:
        return None if by is None else self._data.levels(by).cat.remove_unused_categories()

    def _recording(self, totals: PerRow) -> Recording | None:
        """That of the fitted rows, unless it leaves only the true zeros."""
        recording = recording_of(self._data, None, totals)
        return recording if recording and recording.hides_any else None

    def plot_effect(
        self,
        term: str | list[str] | tuple[str, str],
        *,
        by: PerRow = None,
        parts: Parts = None,
        totals: PerRow = None,
        prob: float = 0.9,
        draws: int | None = 100,
        axes: Panels = None,
        progressbar: bool = True,
    ) -> np.ndarray:
        """Draw the expected share and the chance of zero against a predictor, on a pair of axes.

        Each curve averages over the other predictors of the fitted rows, as in `effects`.

        Parameters
        ----------
        term
            A column of the formula. Two, as in ``["lon", "lat"]``, give maps of the posterior
            means near the data: one axes for each part and level, the shares' first.
        by
            Average within the levels of this column. For one part, the levels share the pair of
            axes. For several, each level has a pair: all the shares' axes, and then the zeros'.
        parts
            By default all; or, of more than 20, the 10 largest. So it is in the other figures.
            Here a dict draws sums of parts, as in `effects`.
        totals
            For the chance of zero, as in `effects`.
        """
        check_probability(prob, "prob")
        chosen, note = leading_parts(self._data, None) if parts is None else (parts, "")
        sums, levels = Sums.read(self._data, chosen), self._levels(by)
        most = _MOST_CURVES if len(sums.names) == 1 else _MOST_PAIRS
        if levels is not None and levels.nunique() > most:
            raise ValueError(
                f"by has {levels.nunique():,} levels, and a figure holds {_MOST_PAIRS}, or "
                f"{_MOST_CURVES} for a single part in parts=. Merge levels, or use effects."
            )
        recording = self._recording(totals)
        if isinstance(term, list | tuple):
            maps = surface(self._posterior(draws, progressbar), term, levels, sums, recording)
            return plot_maps(maps, self._data.table, note, axes)
        posterior = self._posterior(draws, progressbar)
        table, is_joined = effects.curve(posterior, term, levels, sums, prob, recording)
        return plot_curves(table, is_joined, list(sums.names), note, axes)

    def plot_differences(
        self,
        term: str,
        *,
        reference: Hashable = "median",
        by: PerRow = None,
        parts: Parts = None,
        step: float | None = None,
        values: Sequence[Value] | None = None,
        prob: float = 0.9,
        draws: int | None = 250,
        axes: Panels = None,
        progressbar: bool = True,
    ) -> np.ndarray:
        """Draw each part's ratio against a reference, on one logarithmic axis for each contrast.

        The arguments and the numbers are those of ``effects(kind="ratio", reference=...)``. Parts
        with a q-value under 0.1 are red. Of more than 30 parts, it draws the 30 clearest.
        """
        check_probability(prob, "prob")
        if reference is None:
            raise ValueError('reference must be "median" or one part.')
        posterior, sums = self._posterior(draws, progressbar), Sums.read(self._data, parts)
        table = effects.effects(
            posterior, term, "ratio", step, values, self._levels(by), sums, prob, None, reference
        )
        name = "the median part" if reference == effects.MEDIAN else str(reference)
        return plot_differences(table, name, prob, axes)

    def plot_groups(
        self,
        term: str | None = None,
        *,
        parts: Names | None = None,
        prob: float = 0.9,
        axes: Panels = None,
    ) -> np.ndarray:
        """Draw the effects of a group term, on one axes for each part.

        ``term`` is such as ``"1|region"`` or ``"hurdle_1|region"``. The default is the first.
        """
        return plot_groups(*group_effects(self._posterior(), term, parts, prob), axes)

    def plot_profiles(
        self,
        *,
        parts: Names | None = None,
        prob: float = 0.9,
        draws: int | None = 100,
        axes: Panels = None,
        progressbar: bool = True,
    ) -> np.ndarray:
        """Draw `profiles` on two axes for each class: all the shares' axes, and then the zeros'."""
        check_probability(prob, "prob")
        chosen, note = leading_parts(self._data, parts)
        table = classes.profiles(self._posterior(draws, progressbar), prob)
        return plot_profiles(table, chosen, prob, note, axes)

    def plot_predictive(
        self,
        *,
        parts: Names | None = None,
        prob: float = 0.9,
        draws: int | None = 50,
        random_seed: Seed = None,
        axes: Panels = None,
    ) -> np.ndarray:
        """Draw each part's distribution, and its spike at zero, against replicated tables."""
        check_probability(prob, "prob")
        data, rng = self._data, np.random.default_rng(random_seed)
        chosen, note = leading_parts(data, parts)
        replicates = self._posterior(draws).replicates(rng)
        return plot_predictive(data, replicates, chosen, prob, note, axes)

    def plot_biplot(
        self, *, by: PerRow = None, draws: int | None = 5, ax: "Panel | None" = None
    ) -> Panel:
        """Draw the rows and the parts on the two leading directions of the latent shares.

        A row is at its expected latent shares, given what it showed: so no zero is replaced.

        Parameters
        ----------
        by
            Colour the rows by this column or array. With latent classes the default is ``"class"``,
            each row's likeliest.
        """
        posterior, data = self._posterior(draws), self._data
        colours = None
        is_class = isinstance(by, str) and by == "class" and by not in data.table
        if is_class or (by is None and data.classes > 1):
            colours = classes.classify(posterior, None).idxmax(axis=1).astype("category")
            colours = colours.rename("class")
        elif by is not None:
            colours = data.levels(by, most=None)
            numbers = pd.to_numeric(colours.astype(object), errors="coerce")
            if colours.nunique() > _MOST_COLOURS and numbers.notna().all():
                colours = numbers
        return plot_biplot(*biplot(posterior), colours, ax)

    def plot_correlations(
        self,
        term: str | None = None,
        *,
        parts: Names | None = None,
        draws: int | None = 100,
        ax: "Panel | None" = None,
    ) -> Panel:
        """Draw `correlations`, ordered so that blocks show.

        Parameters
        ----------
        parts
            By default all; or, of more than 60, the 60 largest.
        """
        table, title = correlations(self._posterior(draws), term, parts, _MOST_CORRELATED)
        return plot_correlations(table, title, ax)
