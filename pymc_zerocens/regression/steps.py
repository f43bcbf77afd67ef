"""The steps from checked data to a specification, and from that to draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_zerocens.aliases import Seed
from pymc_zerocens.answers.accuracy import check_accuracy
from pymc_zerocens.answers.posterior import LAPLACE_ERROR, Posterior
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.causes import CAUSES, Cause
from pymc_zerocens.em.estimator import TOL, Estimator
from pymc_zerocens.em.pilot import PilotFit
from pymc_zerocens.em.result import EMResult, estimate
from pymc_zerocens.em.rows import RowBlocks
from pymc_zerocens.messages import warn
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.pilot import Pilot
from pymc_zerocens.model.priors.choices import Choices, read_priors, reorder_choices
from pymc_zerocens.model.priors.defaults import make_priors, residual_within_classes
from pymc_zerocens.model.specification import Specification, check_options
from pymc_zerocens.model.start import starting_values
from pymc_zerocens.model.values import Sample
from pymc_zerocens.power import HIGHEST_POWER, LONGEST_STEP, first_step, read_power
from pymc_zerocens.sampling.class_search import Setting, search
from pymc_zerocens.sampling.laplace.mode import first_target
from pymc_zerocens.sampling.options import SamplerOptions, read_options
from pymc_zerocens.sampling.peak import Peak, best_power
from pymc_zerocens.sampling.run import sample
from pymc_zerocens.sampling.survey.correlation import cluster_correlation, with_cluster_effects
from pymc_zerocens.tables.blocks import Blocks

if TYPE_CHECKING:
    import pymc as pm

# Under factors the kernel starts from its last sites, whose error hides a shorter step than this.
_FACTORS_TOL = 1e-3
# Those of L-BFGS, from the mode at the next power.
_STEPS_AT_A_POWER = 30


@dataclass(frozen=True)
class _Model:
    """All that a specification needs, but for the numbers that come from the pilot."""

    data: Data
    rule: Rule
    alpha: float | None
    chosen: Choices
    tails: str
    rank: int | None
    cluster_correlation: float = 0.0

    def pilot_fit(
        self, at: float | None, cause: Cause | None, progressbar: bool = False
    ) -> PilotFit:
        return PilotFit.of(self.data, self.rule, at, self.tails, self.rank, progressbar, cause)

    def setting(self, pilot: Pilot) -> Setting:
        data, chosen, rank, student = self.data, self.chosen, self.rank, self.tails == "student"
        priors = make_priors(chosen, data, pilot, student, rank, self.cluster_correlation)
        was_chosen = self.alpha is None
        spec = Specification(data, self.rule, pilot.alpha, was_chosen, self.tails, rank, priors)
        rescale = partial(residual_within_classes, chosen, data, pilot)
        return Setting(spec, starting_values(spec, pilot), rescale)


def specify(
    data: Data,
    rule: Rule,
    alpha: float | str,
    priors: object,
    tails: str,
    rank: int | None,
    progressbar: bool,
) -> tuple[Specification, Sample]:
    """Choose the power, scale the default priors to it, and find a start."""
    check_options(data, rule, tails, rank)
    power, chosen = read_power(alpha, rule), read_priors(priors, data, tails == "student", rank)
    model = _Model(data, rule, power, chosen, tails, rank)
    if working_data := with_cluster_effects(data):
        working = replace(model, data=working_data)
        setting = working.setting(working.pilot_fit(power, None, progressbar).pilot)
        model = replace(model, cluster_correlation=cluster_correlation(*setting[:2]))
    if data.classes == 1:
        return model.setting(_pilot_at_best_power(model, progressbar).pilot)[:2]

    def setting_at(at: float | None, cause: Cause | None) -> Setting:
        return model.setting(model.pilot_fit(at, cause).pilot)

    spec, start, moved = search(setting_at, power, bool(data.hurdle), progressbar)
    if moved:
        warn(
            f"Other classes fit about as well, and group {moved:.0%} of the rows differently. So "
            "the profiles are one of several descriptions of the table. "
            "Fewer classes= may be more stable."
        )
    return spec, start


def _pilot_at_best_power(model: _Model, progressbar: bool) -> PilotFit:
    """EM chooses the power. Where the pilot is not the model, the model's mode goes on from there.

    Pooled terms in a hurdle can change which of its local maxima is higher, so both then go on.
    """
    data = model.data
    if model.alpha or not (model.chosen or any(x.pooled_terms for x in data.formulas.values())):
        return model.pilot_fit(model.alpha, None, progressbar)
    causes = CAUSES if data.hurdle and data.hurdle.pooled_terms else (None,)
    fits = [model.pilot_fit(None, cause, progressbar) for cause in causes]
    if np.ptp([fit.solution.alpha for fit in fits]) < LONGEST_STEP:
        fits = [max(fits, key=lambda fit: fit.solution.height)]
    return max((_followed(model, fit) for fit in fits), key=lambda pair: pair[1])[0]


def _followed(model: _Model, fit: PilotFit) -> tuple[PilotFit, float]:
    """The pilot under the power at which the model is highest, and that height.

    The search sees the parts in the pilot's order, since its noise depends on theirs. It sees the
    pilot's sample too, unless that would leave out most of a path's levels.
    """
    has_path = any(layout.paths for layout in model.data.layouts)
    data = model.data.reorder(fit.order) if has_path else fit.rows.data
    ordered = replace(model, data=data, chosen=reorder_choices(model.chosen, model.data, fit.order))
    pilot_at = cache(fit.at)

    def at(alpha: float) -> tuple[Likelihood, Sample]:
        spec, start, _ = ordered.setting(pilot_at(alpha).ordered)
        return Likelihood.of(spec), start

    alpha = fit.solution.alpha
    step = first_step(alpha, data.n_rows * (len(data.parts) - 1))
    peak = Peak(*at(HIGHEST_POWER if HIGHEST_POWER - alpha < step / 2 else alpha)).settled()
    top, height = best_power(peak, at, step, _STEPS_AT_A_POWER)
    return pilot_at(top.likelihood.spec.alpha), height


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
    return estimate(estimator, spec.data.hurdle is not None, RowBlocks.of(data), data.parts)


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
