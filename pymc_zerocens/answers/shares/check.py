"""The posterior predictive check of the shares' means and spreads, and its verdict."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Panels, PerRow, Table
from pymc_zerocens.answers.advice import DOUBTFUL, FAILS
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.shares.advice import advise
from pymc_zerocens.answers.shares.columns import read_columns
from pymc_zerocens.answers.shares.evidence import evidence, worst_misfit
from pymc_zerocens.answers.shares.statistics import (
    Finding,
    Residuals,
    distinct_faults,
    normal_scores,
    search,
)
from pymc_zerocens.answers.shares.views import views_of
from pymc_zerocens.answers.shown import leading_parts
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import paragraph
from pymc_zerocens.plots.shares import Evidence, plot_share_check

# All tables together have about so many cells. Fewer replicates could give no p-value under 0.01.
_MOST_CELLS, _FEWEST_REPLICATES, _MOST_REPLICATES = 2**23, 200, 400
# Of more parts, the largest are checked. A long table keeps at least so many rows.
_MOST_PARTS, _FEWEST_ROWS = 20, 2500
_MOST_ADVICE, _MOST_SHOWN, _MOST_PRINTED = 3, 3, 8


@dataclass(frozen=True, eq=False, repr=False)
class ShareCheck:
    """The shares' observed means and spreads against those of replicated tables.

    Printed, it opens with a verdict, the worst misfit and the advice.

    Attributes
    ----------
    table : DataFrame
        A line for each way of looking, the worst first. Its index has the ``view`` (along a
        predictor, by group, between times or between places), the ``columns`` and the
        ``quantity`` (mean or spread). ``score`` is the data's pattern in sds of the replicates',
        less 1.25 for all but a path, which is the hardest to see. ``p_value`` allows for
        all the lines.
    p_value : float
        Twice the share of the tables in which any line scores as high as the data's worst.
    prob : float
        The probability of the figure's intervals.
    advice : list of str
        One entry for each distinct fault, with the formula to try. It is empty if the model passes.
    """

    table: pd.DataFrame
    p_value: float
    prob: float
    advice: list[str]
    _opening: str
    _evidence: list[Evidence]

    def plot(self, *, axes: Panels = None) -> np.ndarray:
        """Draw each fault, or else the three worst lines, in the part that shows it most."""
        return plot_share_check(self._evidence, self.p_value, self.prob, axes)

    def __repr__(self) -> str:
        opening = [self._opening, *(paragraph(sentence, "- ") for sentence in self.advice)]
        lines = self.table.head(_MOST_PRINTED).reset_index()
        formats = {"score": "{:.1f}".format, "p_value": "{:.3f}".format}
        more = f"\n(the {len(lines)} worst of {len(self.table)} in table)" * (
            len(lines) < len(self.table)
        )
        return "\n".join([*opening, "", lines.to_string(index=False, formatters=formats)]) + more


def check_shares(
    posterior: Posterior,
    remembered: pd.DataFrame | None,
    by: PerRow | Table,
    prob: float,
    rng: np.random.Generator,
) -> ShareCheck:
    """``remembered`` has columns of the user's table that the fit does not store."""
    data = posterior.spec.data
    parts = pd.Index(leading_parts(data, None, _MOST_PARTS)[0])
    n_rows = min(data.n_rows, max(_MOST_CELLS // (_FEWEST_REPLICATES * len(parts)), _FEWEST_ROWS))
    rows = np.sort(rng.choice(data.n_rows, n_rows, replace=False))
    if not (views := views_of(data, read_columns(data, remembered, by, rows))):
        raise ValueError(
            "The fit has no predictor, group, time or place to check the shares along. Pass "
            "columns in by=, or see their distributions with plot_predictive."
        )
    shares = _tables(posterior, rows, data.parts.get_indexer(parts), rng)
    scores, weights = normal_scores(np.nan_to_num(shares)), data.row_weights[rows]
    residuals = Residuals.of(scores, weights, _signs(data, rows, shares.shape[1], rng))
    findings, largest = search(residuals, views)
    faults = distinct_faults(residuals, findings, largest, DOUBTFUL, _MOST_ADVICE)

    lines: dict[tuple[str, str, str], Finding] = {}  # a view at two resolutions has one line
    for found in findings:
        lines.setdefault((found.view.kind, found.view.names, found.quantity), found)
    index = pd.MultiIndex.from_tuples(lines, names=["view", "columns", "quantity"])
    table = pd.DataFrame([x[2:] for x in lines.values()], index, ["score", "p_value"])
    drawn = faults or list(lines.values())[:_MOST_SHOWN]
    shown = [evidence(x, shares, scores, residuals.weights, parts) for x in drawn]
    p_value, misfit = findings[0].p_value, f"Worst misfit: {worst_misfit(drawn[0], shown[0])}."
    advice = list(
        dict.fromkeys(advise(posterior.spec, fault, data.table.iloc[rows]) for fault in faults)
    )
    return ShareCheck(
        table, p_value, prob, advice, f"{_verdict(p_value)}\n{paragraph(misfit)}", shown
    )


def _tables(
    posterior: Posterior, rows: np.ndarray, parts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The shares that these rows show, and would show: (row, table, part). A blank is NaN."""
    data = posterior.spec.data
    designs, observed = data.designs.take(rows), data.observed.take(rows)
    n_replicates = np.clip(_MOST_CELLS // observed.cells.size, _FEWEST_REPLICATES, _MOST_REPLICATES)
    tables = np.empty((len(rows), 1 + n_replicates, len(parts)), np.float32)
    some = posterior.take(np.arange(n_replicates) * len(posterior) // n_replicates)
    replicates = (
        observed.replicate(x.latent(designs).draw(rng), rng) for x in some.walk("Replicating")
    )
    for k, table in enumerate(chain([observed], replicates)):
        tables[:, k] = np.where(observed.is_blank, np.nan, table.shown_shares)[:, parts]
    return tables


def _signs(
    data: Data, rows: np.ndarray, n_tables: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Under clusters=, one for each cluster and table: the wild cluster bootstrap.

    Rows of a cluster are then alike in ways that the model is not meant to replicate.
    """
    if not data.survey or data.survey.clusters is None:
        return None
    signs = rng.choice(np.array([-1, 1], np.float32), (data.survey.clusters.max() + 1, n_tables))
    signs[:, 0] = 1
    return np.asarray(signs[data.survey.clusters[rows]])


def _verdict(p: float) -> str:
    if p < FAILS:
        verdict = "The model fails: the shares have a pattern that it does not make"
    elif p < DOUBTFUL:
        verdict = "The model is in doubt: it seldom makes such a pattern"
    else:
        verdict = "The model passes: it makes shares like those seen"
    return f"Share check: overall p = {p:.2g}. {verdict}."
