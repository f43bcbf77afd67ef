"""Bayesian models for compositional data with exact zeros."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymc_zerocens.answers.zero_check import check_zeros
    from pymc_zerocens.censoring.draws import censor
    from pymc_zerocens.distribution.zero_censored import (
        ZeroCensoredMultinomial,
        ZeroCensoredMvNormal,
        ZeroCensoredMvStudentT,
    )
    from pymc_zerocens.em.fit import fit_em
    from pymc_zerocens.em.prior import ConjugatePrior
    from pymc_zerocens.plots.ternary import plot_ternary
    from pymc_zerocens.plots.zeros import plot_zero_patterns
    from pymc_zerocens.regression.api import build_model, fit, load
    from pymc_zerocens.simplex import alpha_transform, closure, helmert, inverse_alpha_transform

__version__ = "0.1.0"

__all__ = [
    "ConjugatePrior",
    "ZeroCensoredMultinomial",
    "ZeroCensoredMvNormal",
    "ZeroCensoredMvStudentT",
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

# PyMC and matplotlib take seconds to import and `fit` needs neither, so names load on first use.
_HOMES = {
    "answers.zero_check": ["check_zeros"],
    "censoring.draws": ["censor"],
    "distribution.zero_censored": [
        "ZeroCensoredMultinomial",
        "ZeroCensoredMvNormal",
        "ZeroCensoredMvStudentT",
    ],
    "em.fit": ["fit_em"],
    "em.prior": ["ConjugatePrior"],
    "plots.ternary": ["plot_ternary"],
    "plots.zeros": ["plot_zero_patterns"],
    "regression.api": ["build_model", "fit", "load"],
    "simplex": ["alpha_transform", "closure", "helmert", "inverse_alpha_transform"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
