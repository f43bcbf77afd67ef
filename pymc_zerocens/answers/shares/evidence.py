"""What a finding looks like in one part, in units that people can read."""

import numpy as np
import pandas as pd

from pymc_zerocens.answers.shares.statistics import Finding, cross_products
from pymc_zerocens.answers.shares.views import View
from pymc_zerocens.messages import show
from pymc_zerocens.plots.shares import Evidence


def evidence(
    finding: Finding, shares: np.ndarray, scores: np.ndarray, weights: np.ndarray, parts: pd.Index
) -> Evidence:
    """In the part that shows it most. ``shares`` is NaN where a cell is blank."""
    view, is_spread = finding.view, finding.quantity == "spread"
    residuals = np.abs(scores) if is_spread else scores
    if is_spread:
        residuals = residuals - residuals.mean(axis=1, keepdims=True)
    sizes = np.diagonal(cross_products(residuals, view, weights), axis1=1, axis2=2)
    j = int(np.argmax((sizes[0] - sizes[1:].mean(axis=0)) / (sizes[1:].std(axis=0) + 1e-6)))
    title = f"{parts[j]}, {str(view).replace(chr(39), '')}"
    if view.links is not None:
        correlations = sizes[None, :, j] * (-1 if view.alternates else 1)
        return Evidence(parts[j], title, "Correlation of residuals", None, correlations)

    is_known = ~np.isnan(shares[:, 0, j])
    members, values = view.members * (weights * is_known), np.nan_to_num(shares[..., j])
    if is_spread:
        values = (values - values[:, 1:].mean(axis=1, keepdims=True)) ** 2
    means = members @ values / (members.sum(axis=1)[:, None] + 1e-300)
    label = "Sd about the fit" if is_spread else "Mean share"
    return Evidence(parts[j], title, label, _cells(view), np.sqrt(means) if is_spread else means)


def _cells(view: View) -> pd.Index:
    """The levels, or each bin's median."""
    (column,) = view.columns
    if view.kind == "along":
        return pd.Index(pd.Series(column.numbers).groupby(view.cells).median(), name=column.name)
    return column.labels.astype(str).rename(column.name)


def worst_misfit(finding: Finding, shown: Evidence) -> str:
    observed, replicated = shown.values[:, 0], shown.values[:, 1:]
    expected, part = replicated.mean(axis=1), show(shown.part)
    at = np.argmax(np.abs(observed - expected) / (replicated.std(axis=1) + 1e-9))
    numbers = f"{observed[at]:.3g}, against {expected[at]:.3g} in the replicates"
    if shown.cells is None:
        return f"the correlation of the residuals of {part} {finding.view} is {numbers}"
    where = f"near {shown.cells[at]:.4g}" if finding.view.kind == "along" else show(shown.cells[at])
    what = "mean share" if finding.quantity == "mean" else "spread"
    return f"where {show(shown.cells.name)} is {where}, the {what} of {part} is {numbers}"
