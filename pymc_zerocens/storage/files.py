"""The stored fit: one netCDF file of arrays and JSON. docs/storage.md describes the format."""

import json
import os
import secrets
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.censoring import find_rule
from pymc_zerocens.censoring.limits import check_alpha, check_zero_counts
from pymc_zerocens.design.data import Data
from pymc_zerocens.model.names import Names
from pymc_zerocens.model.priors.numbers import Priors
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.tables.predictors import is_labels
from pymc_zerocens.tables.validation import Labels, check_amounts

FORMAT_VERSION = 1
_VERSION, _OWN = "pymc_zerocens_format", "pymc_zerocens"
_CHECKED_ROWS = 64


def write(
    path: str | os.PathLike[str], regression: Specification, groups: dict[str, xr.Dataset]
) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise OSError(f"Cannot save to {path}. Name a file in a folder that exists.")
    tree = xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs={_VERSION: FORMAT_VERSION}),
            _OWN: _describe(regression, list(groups)),
        }
        | {name: _plain(group) for name, group in groups.items()}
    )
    # A checksum on each array makes a damaged file fail, instead of giving other numbers.
    encoding = {
        node.path: {k: {"fletcher32": True} for k, x in node.data_vars.items() if _is_array(x)}
        for node in tree.children.values()
    }
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        tree.to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_array(x: Any) -> bool:
    return bool(x.ndim and x.size and x.dtype.kind in "fiub")


def _plain(group: xr.Dataset) -> xr.Dataset:
    """The same group, with the attributes and text that netCDF can hold."""
    group = group.drop_encoding()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind == "O":
            group[name] = variable.dims, np.array(variable.to_numpy(), dtype=str)
    group.attrs = {
        key: value if type(value) in (str, int, float) else json.dumps(value, default=str)
        for key, value in group.attrs.items()
    }
    return group


def _design_sample(data: Data) -> np.ndarray:
    design = data.design.take(np.linspace(0, len(data.shares) - 1, _CHECKED_ROWS).astype(int))
    return np.hstack([design.matrix, design.codes, design.weights])


def _describe(regression: Specification, groups: list[str]) -> xr.Dataset:
    data = regression.data
    arrays = {"shares": data.shares, "design_sample": _design_sample(data)}
    arrays |= regression.priors.to_arrays()
    columns = []
    for j, (name, column) in enumerate(data.table.items()):
        levels = column.cat.categories.tolist() if is_labels(column) else None
        columns.append({"name": name, "levels": levels})
        arrays[f"column_{j}"] = (column if levels is None else column.cat.codes).to_numpy()
    description = {
        "formula": data.layout.text,
        "censoring": regression.rule.name,
        "alpha": regression.alpha,
        "alpha_was_chosen": regression.alpha_was_chosen,
        "parts": data.parts.tolist(),
        "rows": data.table.index.tolist(),
        "columns": columns,
        "groups": groups,
    }
    arrays["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(x.ndim)], x) for k, x in arrays.items()})


def read(path: str | os.PathLike[str]) -> tuple[Specification, dict[str, xr.Dataset]]:
    file = Path(path).expanduser()
    with file.open("rb") as stream:  # a stream is never taken for an address to fetch
        try:
            with xr.open_datatree(stream, engine="h5netcdf") as tree:
                version: Any = tree.attrs.get(_VERSION)
                wanted = tree.children if np.array_equal(version, FORMAT_VERSION) else {}
                groups = {name: node.to_dataset().load() for name, node in wanted.items()}
        except (OSError, ValueError, KeyError, RuntimeError, TypeError, OverflowError) as error:
            raise ValueError(
                f"{path} is not a netCDF file, or is truncated or damaged ({error}). Copy it "
                "again, or fit again."
            ) from None
    if not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(
            f"{path} was not written by Fit.save. For draws from another source, try "
            "arviz.from_netcdf."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, which is newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade pymc_zerocens."
        )
    try:
        return _restore(groups)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{path} is not a whole fit: {type(error).__name__}: {error}") from None


def _restore(groups: dict[str, xr.Dataset]) -> tuple[Specification, dict[str, xr.Dataset]]:
    arrays = {name: x.to_numpy() for name, x in groups[_OWN].items()}
    about = json.loads(arrays["description"].tobytes())
    table = pd.DataFrame(index=pd.Index(about["rows"], name="obs"))
    for j, column in enumerate(about["columns"]):
        values: Any = arrays[f"column_{j}"]
        if column["levels"] is not None:
            levels = pd.Index(column["levels"], dtype=object)
            values = pd.Categorical.from_codes(values, levels, ordered=True)
        table[column["name"]] = values

    rule, shares = find_rule(about["censoring"]), arrays["shares"].astype(float)
    check_amounts(shares.reshape(len(table), len(about["parts"])), Labels())
    check_zero_counts(shares, rule, Labels())
    data = Data.of(shares, about["parts"], table, about["formula"])
    stored = arrays["design_sample"]
    if not (
        np.abs(_design_sample(data) - stored) <= 1e-8 * np.abs(stored).max(axis=0) + 1e-12
    ).all():
        raise ValueError(
            "its formula now gives another design. Install the formulae that saved it."
        )
    _check_shapes(groups["posterior"], data)
    priors = Priors.from_arrays(arrays)
    alpha = check_alpha(about["alpha"], rule)
    regression = Specification(data, rule, alpha, about["alpha_was_chosen"], "normal", None, priors)
    return regression, {name: groups[name].drop_encoding() for name in about["groups"]}


def _check_shapes(posterior: xr.Dataset, data: Data) -> None:
    expected = {"coef": ["term", "part"], "chol": ["chol_entry"], "sd": ["part"]}
    for name in Names.of(data).mean.pooled:
        expected |= {name.effect: [name.dim, "part"], name.scale: ["part"], name.sd: ["part"]}
    coords = Names.of(data).coords
    for variable, dims in expected.items():
        if posterior[variable].shape[2:] != tuple(len(coords[dim]) for dim in dims):
            raise ValueError(f"the draws of {variable!r} do not match its formula.")
