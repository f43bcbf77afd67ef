"""Bayesian models for compositional data with exact zeros."""

from pymc_zerocens.censoring.draws import censor
from pymc_zerocens.checks import check_zeros
from pymc_zerocens.distribution.zero_censored import ZeroCensoredMvNormal
from pymc_zerocens.em.fit import fit_em
from pymc_zerocens.em.prior import ConjugatePrior
from pymc_zerocens.simplex import alpha_transform, closure, helmert, inverse_alpha_transform

__version__ = "0.1.0"

__all__ = [
    "ConjugatePrior",
    "ZeroCensoredMvNormal",
    "alpha_transform",
    "censor",
    "check_zeros",
    "closure",
    "fit_em",
    "helmert",
    "inverse_alpha_transform",
]
