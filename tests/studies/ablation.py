"""What each piece of the reparameterisation gains: NUTS with it, over NUTS without it.

Speed is the smallest ESS for each gradient, from two chains. A piece is tried on the cases named
beside it, which are those that it could touch. One run's ESS has an error of about 20%.
"""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np

from pymc_zerocens.compat import groups_of
from pymc_zerocens.model.composed import centred
from pymc_zerocens.reparameterisation import compose
from pymc_zerocens.reparameterisation.coefficients import log_chance, mean
from pymc_zerocens.reparameterisation.pooled import effects, least_squares, zeros
from pymc_zerocens.sampling.nuts import warmup
from pymc_zerocens.sampling.nuts.diagnostics import Diagnosis
from tests.studies.real_fits import fit_case

adapt, around, hidden = zeros.Zeros.adapt, warmup.Whitened.around, mean._hidden_variance


def without_separation(self, *arguments):
    return adapt(replace(self, has_hurdle=np.ones_like(self.has_hurdle)), *arguments)


def without_metric(*arguments):
    return replace(around(*arguments), metric=None)


def logarithm(term, start, n):
    plain = next(own for own in term.variables() if own.name == term.scale).prior.transform
    return centred(plain, term.scale, {term.scale: start}, n**-0.5)


GROUPS = "glass_types", "England"
PIECES = {
    "The metric": (warmup.Whitened, "around", without_metric, ("glass_hurdle", *GROUPS)),
    "Separation": (zeros.Zeros, "adapt", without_separation, (*GROUPS, "panel", "crops")),
    "Sites for the edges": (
        effects.ConditionalEffects,
        "with_sites",
        lambda self, values: self,
        ("panel", "rare_panel", "crops"),
    ),
    "What zeros hide": (
        mean,
        "_hidden_variance",
        lambda *x: 0 * hidden(*x),
        ("Northern Ireland", *GROUPS),
    ),
    "Effects that follow the coefficients": (least_squares, "_MOST_OVERLAPS", 0, GROUPS),
    "A softplus for scales": (compose, "term_scales", logarithm, GROUPS),
    "The hurdle's log chance": (
        log_chance.LogChance,
        "of",
        lambda *x: None,
        ("glass_hurdle", "budget_hurdle"),
    ),
}


def speed(name):
    with warnings.catch_warnings(action="ignore"):
        fit = fit_case(name, chains=2, draws=600)
    groups = groups_of(fit.idata)
    found = Diagnosis.of(groups, fit._spec)
    return found.ess / int(groups["sample_stats"]["n_steps"].sum()), found.divergences


def run(*pieces):
    yield "Piece", "Case", "Gain", "Divergences with it", "Without"
    whole = {}
    for piece in pieces or PIECES:
        *patch, names = PIECES[piece]
        for name in names:
            whole[name] = whole.get(name) or speed(name)
            with mock.patch.object(*patch):
                part = speed(name)
            yield piece, name, f"{whole[name][0] / part[0]:.2f}", whole[name][1], part[1]
