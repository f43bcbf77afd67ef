"""Every difference between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.op import Op

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6


class DifferentiableOp(Op):
    """An operation that defines ``pullback``, which PyTensor 2 calls ``L_op``."""

    if not PYMC_6:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def cholesky_or_nan(matrix: Any) -> Any:
    """The lower factor, with NaN in place of an error for a matrix that has none."""
    return pt.linalg.cholesky(matrix) if PYMC_6 else pt.linalg.cholesky(matrix, on_error="nan")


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


def sampler_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for ``pm.sample``. PyMC 5 would drop some on the way to nutpie, without a word."""
    options = dict(options)
    if not PYMC_6 and options["nuts_sampler"] == "nutpie":
        own: dict[str, Any] = {"save_warmup": not options.pop("discard_tuned_samples", True)}
        known = inspect.signature(pm.sample).parameters
        own |= {k: options.pop(k) for k in list(options) if k not in known or k == "cores"}
        own |= own.pop("nuts", {})
        options["target_accept"] = own.pop("target_accept")
        options["nuts_sampler_kwargs"] = own | options.get("nuts_sampler_kwargs", {})
    return options
