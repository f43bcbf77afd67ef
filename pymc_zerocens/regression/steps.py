"""The steps from checked data to a specification, and from that to draws."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_zerocens.aliases import Seed
from pymc_zerocens.answers.accuracy import check_accuracy
from pymc_zerocens.answers.posterior import LAPLACE_ERROR, Posterior
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.causes import Cause
from pymc_zerocens.em.estimator import TOL, Estimator
from pymc_zerocens.em.pilot import PilotFit
from pymc_zerocens.em.result import EMResult, estimate
from pymc_zerocens.em.rows import Rows
from pymc_zerocens.messages import warn
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.choices import read_priors
from pymc_zerocens.model.priors.defaults import make_priors, residual_within_classes
from pymc_zerocens.model.specification import Specification, check_options
from pymc_zerocens.model.start import starting_values
from pymc_zerocens.model.values import Sample
from pymc_zerocens.power import read_power
from pymc_zerocens.sampling.class_search import Setting, search
from pymc_zerocens.sampling.laplace.mode import first_target
from pymc_zerocens.sampling.options import SamplerOptions, read_options
from pymc_zerocens.sampling.run import sample
from pymc_zerocens.sampling.survey.correlation import cluster_correlation, with_cluster_effects
from pymc_zerocens.tables.blocks import Blocks

if TYPE_CHECKING:
    import pymc as pm

# Under factors the kernel starts from its last sites, whose error hides a shorter step than this.
_FACTORS_TOL = 1e-3


def specify(
    data: Data,
    rule: Rule,
    alpha: float | str,
    priors: object,
    tails: str,
    rank: int | None,
    progressbar: bool,
) -> tuple[Specification, Sample]:
    """EM chooses the power, scales the default priors, and gives the start."""
    check_options(data, rule, tails, rank)
    power, student = read_power(alpha, rule), tails == "student"
    chosen = read_priors(priors, data, student, rank)

    def setting_of(
        rows: Data, correlation: float, at: float | None, cause: Cause | None
    ) -> Setting:
        pilot = PilotFit.of(
            rows, rule, at, tails, rank, progressbar and rows.classes == 1, cause
        ).pilot
        numbers = make_priors(chosen, rows, pilot, student, rank, correlation)
        spec = Specification(rows, rule, pilot.alpha, power is None, tails, rank, numbers)
        rescale = partial(residual_within_classes, chosen, rows, pilot)
        return Setting(spec, starting_values(spec, pilot), rescale)

    working = with_cluster_effects(data)
    correlation = cluster_correlation(*setting_of(working, 0, power, None)[:2]) if working else 0.0
    setting = partial(setting_of, data, correlation)
    if data.classes == 1:
        return setting(power, None)[:2]
    spec, start, moved = search(setting, power, bool(data.hurdle), progressbar)
    if moved:
        warn(
            f"Other classes fit about as well, and group {moved:.0%} of the rows differently. So "
            "the profiles are one of several descriptions of the table. "
            "Fewer classes= may be more stable."
        )
    return spec, start


def restart(spec: Specification, subset: Specification | None = None) -> Sample:
    """The start for a specification that is already fixed, as that of a stored fit is.

    Classes are searched for in the rows of ``subset`` alone, so that held-out rows have no say.
    """

    def setting(at: float | None, cause: Cause | None) -> Setting:
        pilot = PilotFit.of(spec.data, spec.rule, at, spec.tails, spec.rank, False, cause).pilot
        return Setting(subset or spec, starting_values(spec, pilot))

    if spec.classes == 1:
        return setting(spec.alpha, None).start
    return search(setting, spec.alpha, bool(spec.data.hurdle), False).start


def pymc_model(spec: Specification, start: Sample | None = None) -> "pm.Model":
    from pymc_zerocens.model.presentation.pymc_model import make_model

    return make_model(spec, first_target(Likelihood.of(spec), start or restart(spec)).composed)


def plain_em(spec: Specification) -> EMResult:
    """EM's estimate for the mean's common terms, with one chance of presence for each part."""
    layout = replace(spec.data.layout, groupings=(), smooths=(), paths=())
    data = replace(spec.data, layout=layout, hurdle=None, spread=None, classes=1, membership=None)
    tol, student = _FACTORS_TOL if spec.rank else TOL, spec.tails == "student"
    estimator = Estimator(spec.rule, spec.alpha, "weak", tol, student=student, rank=spec.rank)
    return estimate(estimator, spec.data.hurdle is not None, Rows.of(data), data.parts)


def draw_posterior(
    spec: Specification, start: Sample, options: SamplerOptions, seed: Seed, progressbar: bool,
    whole: Blocks | None = None,
) -> dict[str, xr.Dataset]:  # fmt: skip
    """The groups of a fit. Approximate draws carry their measured error as an attribute."""
    groups = sample(spec, start, options, seed, progressbar, whole)
    if "trial" in groups:
        groups["posterior"].attrs[LAPLACE_ERROR] = check_accuracy(
            Posterior(groups.pop("trial"), spec)
        )
    return groups


def refit(
    spec: Specification, rows: np.ndarray, sampler_options: Mapping[str, Any] | None, seed: Seed
) -> Posterior:
    """The posterior from some of the rows, with the same layout, power and priors.

    A group that has no row there keeps its prior. The start is that of all rows, since a part or a
    level may be missing from these.
    """
    subset = replace(spec, data=spec.data.take(rows))
    options = read_options(sampler_options or {})
    groups = draw_posterior(subset, restart(spec, subset), options, seed, False)
    return Posterior(groups["posterior"], subset)
