"""The entry points of regression."""

import os
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import Limits, Missing, Names, PerRow, Seed, Table
from pymc_zerocens.answers.shares.columns import clues
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.compat import make_idata
from pymc_zerocens.cores import using_cores
from pymc_zerocens.design.absences import warn_of_absences
from pymc_zerocens.design.growth import grow_bases
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.messages import warn
from pymc_zerocens.model.variables import OBSERVED
from pymc_zerocens.regression.result import Fit
from pymc_zerocens.regression.steps import draw_posterior, pymc_model, specify
from pymc_zerocens.sampling.options import read_options
from pymc_zerocens.storage import files as storage
from pymc_zerocens.tables.blocks import is_dask

if TYPE_CHECKING:
    import pymc as pm


def fit(
    df: Table,
    parts: Names,
    formula: str = "1",
    *,
    censoring: str = "facet",
    alpha: float | Literal["auto"] = "auto",
    priors: Mapping[str, object] | None = None,
    counts: bool | Literal["auto"] = "auto",
    limits: Limits = None,
    missing: Missing = "raise",
    hurdle: str | Mapping[Any, str] | None = None,
    available: Mapping[Any, Hashable] | Names | None = None,
    tails: Literal["normal", "student"] = "normal",
    spread: str | None = None,
    weights: PerRow = None,
    clusters: PerRow = None,
    strata: PerRow = None,
    rank: int | None = None,
    classes: int = 1,
    membership: str | None = None,
    method: Literal["nuts", "laplace"] = "nuts",
    random_seed: Seed = None,
    progressbar: bool = True,
    **sampler: Any,
) -> Fit:
    """Fit a regression or a hierarchical model to compositions.

    Parameters
    ----------
    df
        A pandas or polars DataFrame. It is never changed. With ``method="laplace"`` it may be a
        Dask DataFrame, of which the fit keeps only a sample: see docs/performance.md.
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
    counts
        Whether the cells are counts, which are multinomial given their row's total. ``"auto"`` says
        so if all are whole, one row in 20 has a count from 1 to 3, and one in 10 has a total that
        is over 5% from the median.
    limits
        Detection limits, under which a part's zeros lie: ``{part: number or column}``, or one
        number for all parts. A cell such as ``"<0.05"`` states its own, and needs no option.
    missing
        ``"raise"`` refuses blanks. ``"drop"`` leaves their rows out, and says how many. ``"model"``
        integrates blank parts out, as missing at random.
    hurdle
        A formula for the log-odds that a part is present at all, for each part that has a zero; or
        a dict of formulas by part. It is for abstainers and non-participants.
    available
        Zeros that follow a known rule: ``{part: column}``, where the part can occur only in rows
        whose column is true or non-zero. A list names parts whose own zeros are all by rule.
    tails
        ``"student"`` gives the latent distribution heavy tails, whose ``nu`` is learned.
    spread
        A formula for the log of each row's scale.
    weights
        A column of sampling weights, on any scale. The draws get the sandwich's covariance.
    clusters, strata
        Columns of a survey's primary sampling units and of its strata, for design-based intervals,
        with or without weights. Clusters are nested in strata, so their labels may repeat across
        strata. A stratum's only cluster is compared with the whole sample, with a warning.
    rank
        The number of factors in a covariance of factors, for tables with many parts.
    classes
        The number of latent classes: kinds of row, each with its own intercepts in the mean and in
        the hurdle, and its own scale. One that the data do not need ends up empty.
    membership
        A formula for the log-odds of each class. By default it has the common terms of ``formula``.
    method
        ``"nuts"`` samples the posterior. ``"laplace"`` draws from a Gaussian approximation to it,
        which short chains check and, with pooled terms, correct. Of the sampler's keywords it
        takes ``draws=250``, ``chains=4`` and ``cores``.
    random_seed
        A seed or a NumPy generator.
    progressbar
        Show the progress of EM and of the sampler.
    **sampler
        Keywords of ``pm.sample``. The defaults are ``draws=1500``, ``tune=200``, ``chains=4``,
        ``nuts_sampler="nutpie"``, ``max_treedepth=6`` and ``target_accept=0.85``. That is 0.8 with
        ``ar()``, or with common terms alone and no rare part, and 0.92 with a term of under six
        groups. With ``rank``, ``classes`` or ``ar()``, ``draws=750``. Unless ``draws`` or ``tune``
        is given, a run that has not mixed goes on for up to four times as long, and is thinned to
        as many draws. Another sampler has PyMC compile the model first. So do the few keywords that
        need it, such as ``initvals``, with a warning. Of the variables that ``var_names`` leaves
        out, only ``cov`` is dropped, since the answers need the others.

    Warns
    -----
    UserWarning
        For divergences, an R-hat over 1.01 or fewer than 100 effective draws a chain; or for a
        Laplace approximation that is too rough.
    """
    rule, options = find_rule(censoring), read_options(sampler | {"method": method})
    given: dict[str, Any]
    given = {"hurdle": hurdle, "available": available, "spread": spread, "weights": weights}
    given |= {"rank": rank, "membership": membership, "clusters": clusters, "strata": strata}
    given |= {"counts": counts, "limits": limits}
    if is_dask(df) and method == "laplace":
        from pymc_zerocens.design.partitions import read_partitions

        given |= {"classes": None if classes == 1 else classes}
        given |= {"idata_kwargs": options.get("idata_kwargs")}
        data, whole = read_partitions(df, parts, formula, rule, missing, **given)
    else:
        data, whole = read_data(df, parts, formula, rule, missing, classes=classes, **given), None
    warn_of_absences(data)
    data, whole = grow_bases(data, whole)
    with using_cores(options.n_threads):
        spec, start = specify(data, rule, alpha, priors, tails, rank, progressbar)
    groups = draw_posterior(spec, start, options, random_seed, progressbar, whole)
    coords = {"obs": data.table.index, "part": data.parts}
    groups["observed_data"] = xr.Dataset(
        {OBSERVED: (tuple(coords), data.observed.cells.copy())}, coords
    )
    result = Fit(spec, make_idata(groups), options.for_refits())
    result._clues = clues(df, spec.data)
    if not is_dask(df):
        rows = slice(None) if data.source_rows is None else data.source_rows
        result._index = getattr(df, "index", pd.RangeIndex(len(df)))[rows]  # type: ignore[arg-type]
    if options.get("idata_kwargs", {}).get("log_likelihood"):
        result._log_likelihood(progressbar)
    return result


def build_model(
    df: Table,
    parts: Names,
    formula: str = "1",
    *,
    censoring: str = "facet",
    alpha: float | Literal["auto"] = "auto",
    priors: Mapping[str, object] | None = None,
    counts: bool | Literal["auto"] = "auto",
    limits: Limits = None,
    missing: Missing = "raise",
    hurdle: str | Mapping[Any, str] | None = None,
    available: Mapping[Any, Hashable] | Names | None = None,
    tails: Literal["normal", "student"] = "normal",
    spread: str | None = None,
    weights: PerRow = None,
    clusters: PerRow = None,
    strata: PerRow = None,
    rank: int | None = None,
    classes: int = 1,
    membership: str | None = None,
) -> "pm.Model":
    """The model that `fit` samples, to inspect, to extend or to sample yourself.

    The arguments are those of `fit`. The variables are named as in `Fit`, and the data are
    ``"composition"``. A plain ``pm.sample`` starts at the EM solution, and is scaled by it.
    ``weights`` raise each row's likelihood to its weight, and nothing adjusts the draws: their
    centre is right, and their width is not. With pooled terms they are the effective weights of
    docs/survey.md, which leave out the weight of a group as a whole. ``clusters`` and ``strata``
    only adjust draws, so here they bring a warning.
    """
    rule = find_rule(censoring)
    data = read_data(
        df, parts, formula, rule, missing,
        hurdle=hurdle, available=available, spread=spread, weights=weights, rank=rank,
        classes=classes, membership=membership,
        clusters=clusters, strata=strata, counts=counts, limits=limits,
    )  # fmt: skip
    if data.survey:
        warn(
            "clusters= and strata= do not change the model, beyond a design effect for pooled "
            "terms: fit adjusts its draws for them. Draws that you take yourself are not adjusted."
        )
    data = grow_bases(data)[0]
    return pymc_model(*specify(data, rule, alpha, priors, tails, rank, progressbar=False))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, on either stack. No code in the file is run."""
    spec, groups, sampler_options = storage.read(path)
    return Fit(spec, make_idata(groups), sampler_options)
