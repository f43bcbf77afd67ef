"""A fit as the arrays of today's format: its whole specification, with the state of every term."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_zerocens.censoring.ranges import check_alpha
from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.model.specification import Specification, check_options
from pymc_zerocens.sampling.options import read_options
from pymc_zerocens.storage.kinds import KINDS
from pymc_zerocens.storage.records import Records, fields_of

NamedArrays = dict[str, np.ndarray]

_CHECKED_ROWS = 64


class Contents(NamedTuple):
    """A fit as a file holds it. ``groups`` are those of its ``idata``."""

    spec: Specification
    groups: dict[str, xr.Dataset]
    sampler_options: dict[str, Any]


def describe(contents: Contents) -> NamedArrays:
    """The arrays of the package's own group."""
    spec, records = contents.spec, Records(KINDS, {})
    fields = fields_of(spec) | {"rule": spec.rule.name}
    description = {
        "specification": {name: records.write(value, name) for name, value in fields.items()},
        "sampler_options": contents.sampler_options,
        "groups": list(contents.groups),
    }
    text = np.frombuffer(json.dumps(description).encode(), np.uint8)
    return records.arrays | {"description": text, "design_sample": _design_sample(spec.data)}


def restore(arrays: NamedArrays, groups: dict[str, xr.Dataset]) -> Contents:
    about, records = json.loads(arrays["description"].tobytes()), Records(KINDS, arrays)
    fields = {name: records.read(value) for name, value in about["specification"].items()}
    fields["rule"] = find_rule(fields["rule"])
    spec = Specification(**fields)
    data = spec.data
    if data.observed.shape != (len(data.table), len(data.parts)):
        raise ValueError("its shares do not match its rows and parts.")
    data.observed.check(spec.rule)
    check_alpha(spec.alpha, spec.rule)
    check_options(data, spec.rule, spec.tails, spec.rank)
    if not agree(_design_sample(data), arrays["design_sample"]):
        raise ValueError("its terms give another design than the one that was fitted.")
    _check_draws(groups["posterior"], spec)
    options = dict(about["sampler_options"])
    if options.keys() - read_options(options).for_refits().keys():
        raise ValueError(f"its sampler options, {options}, are not those of a refit.")
    return Contents(spec, {name: groups[name].drop_encoding() for name in about["groups"]}, options)


def sampled_rows(n_rows: int) -> np.ndarray:
    return np.linspace(0, n_rows - 1, _CHECKED_ROWS).astype(int)


def _design_sample(data: Data) -> np.ndarray:
    return data.designs_of(data.table.iloc[sampled_rows(len(data.table))]).keys().astype(float)


def agree(found: np.ndarray, stored: np.ndarray) -> bool:
    """Whether two samples of a design differ only by rounding."""
    tolerance = 1e-8 * np.abs(stored).max(axis=0) + 1e-12
    return found.shape == stored.shape and bool((np.abs(found - stored) <= tolerance).all())


def _check_draws(posterior: xr.Dataset, spec: Specification) -> None:
    optional = {name for name, variable in spec.derived.items() if variable.optional}
    for variable in spec.variables:
        if variable.name not in optional and posterior[variable.name].shape[2:] != variable.shape:
            raise ValueError(f"the draws of {variable.name!r} do not match its formula.")
