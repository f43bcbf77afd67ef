"""The differences between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import importlib
import importlib.metadata
from collections.abc import Mapping
from typing import Any

import xarray as xr

PYMC_6 = int(importlib.metadata.version("pymc").split(".")[0]) >= 6


def arviz() -> Any:
    """ArviZ, on first use. PyMC 6 does not import it, and doing so takes seconds."""
    return importlib.import_module("arviz")


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of an ``InferenceData`` or a ``DataTree``."""
    if isinstance(idata, xr.DataTree):
        return {str(name): child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """What this stack's ArviZ takes."""
    return xr.DataTree.from_dict(dict(groups)) if PYMC_6 else arviz().InferenceData(**groups)
