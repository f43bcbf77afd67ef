"""The entry points of regression."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pymc as pm
import xarray as xr

from pymc_zerocens.censoring import find_rule
from pymc_zerocens.compat import make_idata
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.model.problem import Regression
from pymc_zerocens.model.pymc_model import OBSERVED, GroupNames
from pymc_zerocens.regression.result import Fit
from pymc_zerocens.sampling.nuts import read_options, sample, warn_of_trouble
from pymc_zerocens.storage import files as storage


def fit(
    df: Any,
    parts: Sequence[Any],
    formula: str = "1",
    *,
    censoring: str = "facet",
    alpha: float | Literal["auto"] = "auto",
    priors: Mapping[str, Any] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    random_seed: Any = None,
    progressbar: bool = True,
    **sampler: Any,
) -> Fit:
    """Fit a regression or a hierarchical model to compositions, by NUTS from an EM start.

    Parameters
    ----------
    df
        A pandas or polars DataFrame. It is never changed.
    parts
        The columns of the composition: shares, percentages or amounts. Each row is divided by its
        total.
    formula
        The right-hand side of a formula, such as ``"log(income) + (1 | region)"``.
    censoring
        ``"facet"``, ``"ray"`` or ``"paper"``. The last is biased: it reproduces published results.
    alpha
        The power, in (0, 1]. ``"auto"`` picks it by profile likelihood, and then holds it fixed.
    priors
        Replacements for the default priors, by term, such as ``{"age": 0.01, "1|region": 0.05}``.
    missing
        ``"raise"`` refuses blanks. ``"drop"`` leaves their rows out, and says how many.
    random_seed
        A seed or a NumPy generator.
    progressbar
        Show the progress of EM and of the sampler.
    **sampler
        Keywords of ``pm.sample``. The defaults are ``draws=1500``, ``tune=400``, ``chains=4``,
        ``nuts_sampler="nutpie"``, ``max_treedepth=6``, and ``target_accept=0.8``, or 0.95 with
        group terms. Another sampler, or any keyword but these and ``cores``, has PyMC compile the
        model, which can take minutes, and use its own tree depth.

    Warns
    -----
    UserWarning
        For divergences, an R-hat over 1.01 or fewer than 100 effective draws a chain.
    """
    rule = find_rule(censoring)
    data = read_data(df, parts, formula, rule, missing)
    terms = [GroupNames.of(term) for term in data.layout.pooled_terms]
    options = read_options(sampler, has_groups=bool(terms))
    regression = Regression.prepare(data, rule, alpha, priors, progressbar)
    groups = sample(regression, options, random_seed, progressbar)
    coords = {"obs": data.table.index, "part": data.parts}
    groups["observed_data"] = xr.Dataset({OBSERVED: (tuple(coords), data.shares.copy())}, coords)
    watched = ["coef", "sd", *(name for term in terms for name in (term.sd, term.effect))]
    warn_of_trouble(groups, watched, options["target_accept"])
    return Fit(regression, make_idata(groups))


def build_model(
    df: Any,
    parts: Sequence[Any],
    formula: str = "1",
    *,
    censoring: str = "facet",
    alpha: float | Literal["auto"] = "auto",
    priors: Mapping[str, Any] | None = None,
    missing: Literal["raise", "drop"] = "raise",
) -> pm.Model:
    """The model that `fit` samples, to inspect, to extend or to sample yourself.

    The arguments are those of `fit`. The variables are named as in `Fit`, and the data are
    ``"composition"``. A plain ``pm.sample`` starts at the EM solution, and is scaled by it.
    """
    rule = find_rule(censoring)
    data = read_data(df, parts, formula, rule, missing)
    return Regression.prepare(data, rule, alpha, priors, progressbar=False).model


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, on either stack. No code in the file is run."""
    regression, groups = storage.read(path)
    return Fit(regression, make_idata(groups))
