"""Records as JSON and arrays. Only the kinds that a format lists are written or built."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from datetime import date
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.tables.predictors import is_labels

# A netCDF variable costs some kilobytes, so a smaller array goes into the JSON.
_LARGEST_INLINE = 256
_DTYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}


def fields_of(record: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(record):
        return {f.name: getattr(record, f.name) for f in dataclasses.fields(record) if f.init}
    return record._asdict()


class Kind(NamedTuple):
    """A class that a file may hold. ``attributes`` is by stored field, where the two differ."""

    build: type
    attributes: Mapping[str, str] = MappingProxyType({})


class Records:
    """``kinds`` is by stored name. ``arrays`` has the large arrays, each named by its path."""

    def __init__(self, kinds: Mapping[str, Kind], arrays: Mapping[str, np.ndarray]) -> None:
        self._kinds, self.arrays = kinds, dict(arrays)
        self._names = {kind.build: name for name, kind in kinds.items()}

    def write(self, value: Any, path: str) -> object:
        if name := self._names.get(type(value)):
            stored = {now: field for field, now in self._kinds[name].attributes.items()}
            fields = {stored.get(k, k): x for k, x in fields_of(value).items()}
            fields = {k: self.write(x, f"{path}.{k}") for k, x in fields.items()}
            return {"record": name, "fields": fields}
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, date):  # a column's name, which has only to match itself
            return str(value)
        if type(value) in (list, tuple):
            items = [self.write(x, f"{path}.{j}") for j, x in enumerate(value)]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict):
            return {"dict": self.write([list(pair) for pair in value.items()], path)}
        if isinstance(value, np.ndarray):
            return self._write_array(value, path)
        if isinstance(value, pd.Index):
            return {"index": value.tolist(), "name": value.name}
        if isinstance(value, pd.DataFrame):
            columns = [_plain_column(column) for _, column in value.items()]
            fields = {"table": columns, "rows": value.index, "attrs": value.attrs}
            return {name: self.write(x, path) for name, x in fields.items()}
        raise TypeError(f"{path} is a {type(value).__name__}, which a file cannot hold.")

    def _write_array(self, array: np.ndarray, path: str) -> dict[str, object]:
        if array.size > _LARGEST_INLINE or not np.isfinite(array).all():  # JSON has no NaN
            self.arrays[path] = array
            return {"array": path}
        dtype = _DTYPES[array.dtype.kind]
        return {"values": array.ravel().tolist(), "shape": list(array.shape), "dtype": dtype}

    def read(self, plain: Any) -> Any:
        match plain:
            case list():
                return [self.read(x) for x in plain]
            case {"record": kind, "fields": dict(fields)}:
                build, attributes = self._kinds[kind]
                return build(**{attributes.get(k, k): self.read(x) for k, x in fields.items()})
            case {"tuple": items}:
                return tuple(self.read(items))
            case {"dict": pairs}:
                return dict(self.read(pairs))
            case {"array": path}:
                return self.arrays[path]
            case {"values": values, "shape": shape, "dtype": "float64" | "int64" | "bool" as dtype}:
                return np.array(values, dtype).reshape(shape)
            case {"index": labels, "name": name}:
                return pd.Index(labels, name=name)
            case {"table": columns, "rows": rows}:
                table = make_table(self.read(columns), self.read(rows))
                table.attrs = self.read(plain.get("attrs", {"dict": []}))
                return table
            case dict():
                raise ValueError(
                    f"it has an entry of an unknown kind, with the keys {list(plain)}."
                )
        return plain


def _plain_column(column: pd.Series) -> list[object]:
    if is_labels(column):
        return [column.name, column.cat.codes.to_numpy(), column.cat.categories.tolist()]
    return [column.name, column.to_numpy(), None]


def make_table(
    columns: Iterable[tuple[Hashable, np.ndarray, list[str] | None]], rows: pd.Index
) -> pd.DataFrame:
    """Each column is a name, and either numbers and None, or codes and their levels."""
    found = {}
    for name, values, levels in columns:
        if levels is not None:
            values = pd.Categorical.from_codes(values, pd.Index(levels, dtype=object), ordered=True)
        found[name] = values
    return pd.DataFrame(found, index=rows)
