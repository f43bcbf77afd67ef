"""The differences between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import importlib
import importlib.metadata
import sys
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType

import numpy as np
import xarray as xr

from pymc_zerocens.aliases import InferenceData, Score
from pymc_zerocens.messages import WARNING_FILTERS

PYMC_6 = int(importlib.metadata.version("pymc").split(".")[0]) >= 6


def arviz() -> ModuleType:
    """ArviZ, on first use. PyMC 6 does not import it, and doing so takes seconds."""
    return import_quietly("arviz")


def import_quietly(name: str) -> ModuleType:
    """Import ArviZ, or a module that does, without 0.23's daily notice of its next release."""
    if name in sys.modules:
        return sys.modules[name]
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return importlib.import_module(name)


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """The groups of an ``InferenceData`` or a ``DataTree``."""
    if isinstance(idata, xr.DataTree):
        return {str(name): child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def make_idata(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """What this stack's ArviZ takes."""
    return xr.DataTree.from_dict(dict(groups)) if PYMC_6 else arviz().InferenceData(**groups)


def kfold_result(scores: xr.DataArray, p: float, k: int, n_draws: int) -> Score:
    """Pointwise K-fold scores, as this stack's ``az.compare`` takes them."""
    elpd, se = float(scores.sum()), float(np.sqrt(scores.size * scores.var()))
    shared = {"n_samples": n_draws, "n_data_points": scores.size, "warning": False}
    if PYMC_6:
        kind = importlib.import_module("arviz_stats.utils").ELPDDataLOOKFold
        return kind(
            elpd=elpd, se=se, p=p, elpd_i=scores, scale="log", good_k=None, n_folds=k, **shared
        )
    # ArviZ 0.23 knows only LOO and WAIC, and reads the first entries by their place.
    entries = {"elpd_loo": elpd, "se": se, "p_loo": p, **shared, "loo_i": scores, "scale": "log"}
    return arviz().ELPDData(data=list(entries.values()), index=list(entries))


def mark_result(result: Score, mark: Callable[[str], str]) -> Score:
    """Pass through ``mark`` the word that ``az.compare`` requires its results to share."""
    if PYMC_6:
        result._kind = mark(result.kind)
    else:
        result["scale"] = mark(result["scale"])
    return result
