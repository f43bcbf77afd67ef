"""The stored fit: one netCDF file of arrays and JSON. docs/storage.md describes the formats."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.messages import warn
from pymc_zerocens.storage import from_format_1, from_format_3
from pymc_zerocens.storage.contents import Contents, describe, restore
from pymc_zerocens.storage.retired import REFIT_BECAUSE

FORMAT_VERSION = 4
# The way from each earlier format to today's.
_UPGRADES = {1: from_format_1.upgrade, 2: from_format_3.upgrade, 3: from_format_3.upgrade}
_VERSION, _GROUP = "pymc_zerocens_format", "pymc_zerocens"


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise OSError(f"Cannot save to {path}. Name a file in a folder that exists.")
    arrays = describe(contents)
    model_arrays = xr.Dataset(
        {k: ([f"{k}_{i}" for i in range(x.ndim)], x) for k, x in arrays.items()}
    )
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={_VERSION: FORMAT_VERSION}), _GROUP: model_arrays}
        | {name: _plain(group) for name, group in contents.groups.items()}
    )
    # A checksum on each array makes a damaged file fail, instead of giving other numbers.
    encoding = {
        node.path: {k: {"fletcher32": True} for k, x in node.data_vars.items() if _is_array(x)}
        for node in tree.children.values()
    }
    with _replacing(target) as partial:
        tree.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    """A file that takes the target's place and its permissions, once it is whole."""
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    before = target.stat() if target.exists() else None
    try:
        partial.touch(0o600 if before else 0o666, exist_ok=False)  # a private fit is never open
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if before:
            for owner in (-1, before.st_gid), (before.st_uid, -1):
                with contextlib.suppress(OSError, AttributeError):  # not everyone may, or anywhere
                    os.chown(partial, *owner)
            with contextlib.suppress(PermissionError):  # some file systems have no modes
                shutil.copystat(target, partial)
                os.utime(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_array(x: xr.DataArray) -> bool:
    return bool(x.ndim and x.size and x.dtype.kind in "fiub")


def _plain(group: xr.Dataset) -> xr.Dataset:
    """The same group, with the attributes and text that netCDF can hold."""
    group = group.drop_encoding()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind == "O":
            group[name] = variable.dims, np.array(variable.to_numpy(), dtype=str)
    # netCDF gives a number back as a NumPy scalar.
    attributes = {k: x.item() if isinstance(x, np.generic) else x for k, x in group.attrs.items()}
    group.attrs = {
        key: value if type(value) in (str, int, float) else json.dumps(value, default=str)
        for key, value in attributes.items()
    }
    return group


def read(path: str | os.PathLike[str]) -> Contents:
    version, groups = _open(path)
    try:
        arrays = {str(name): x.to_numpy() for name, x in groups[_GROUP].items()}
        if version < FORMAT_VERSION:
            arrays = _UPGRADES[version](arrays, groups)
        contents = restore(arrays, groups)
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} is not a whole fit: {type(error).__name__}: {error}") from None
    if reason := contents.groups["posterior"].attrs.get(REFIT_BECAUSE):
        warn(f"The release that fitted {path} {reason}")
    return contents


def _open(path: str | os.PathLike[str]) -> tuple[int, dict[str, xr.Dataset]]:
    file = Path(path).expanduser()
    with file.open("rb") as stream:  # a stream is never taken for an address to fetch
        try:
            with xr.open_datatree(stream, engine="h5netcdf") as tree:
                version: Any = tree.attrs.get(_VERSION)
                is_known = any(np.array_equal(version, v) for v in (*_UPGRADES, FORMAT_VERSION))
                wanted = tree.children if is_known else {}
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
    return int(version), groups
