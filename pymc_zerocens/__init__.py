"""Bayesian models for compositional data with exact zeros."""

from pymc_zerocens.answers.zero_check import check_zeros
from pymc_zerocens.censoring.draws import censor
from pymc_zerocens.distribution.zero_censored import ZeroCensoredMvNormal
from pymc_zerocens.em.fit import fit_em
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.plots.ternary import plot_ternary
from pymc_zerocens.plots.zeros import plot_zero_patterns
from pymc_zerocens.regression.api import build_model, fit, load
from pymc_zerocens.simplex import alpha_transform, closure, helmert, inverse_alpha_transform

__version__ = "0.1.0"

__all__ = [
    "ConjugatePrior",
    "ZeroCensoredMvNormal",
    "alpha_transform",
    "build_model",
    "censor",
    "check_zeros",
    "closure",
    "fit",
    "fit_em",
    "helmert",
    "inverse_alpha_transform",
    "load",
    "plot_ternary",
    "plot_zero_patterns",
]
