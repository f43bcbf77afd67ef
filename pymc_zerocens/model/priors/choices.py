"""A user's ``priors=``, checked and matched to the model's terms."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.formula.factors import INTERCEPT
from pymc_zerocens.messages import listing, nearest, show

RESIDUAL, NU, CLASSES = "Residual", "nu", "classes"
_OF_PATH = "scale", "shortest", "longest"

# Each choice under its predictor's role and its column or pooled term, or under RESIDUAL or NU.
Choices = dict[Hashable, dict[str, Any]]


class _Target(NamedTuple):
    """What a key sets, the fields that it takes (the first is needed), and the parts it spans."""

    keys: list[str | tuple[str, str]]
    fields: tuple[str, ...]
    parts: pd.Index | None


def read_priors(priors: object, data: Data, student: bool, rank: int | None) -> Choices:
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(f'priors must be a dict such as {{"age": 0.01}}, not {priors!r}.')
    targets = {NU: _Target([NU], ("mean", "shape"), None)} if student else {}
    for role in reversed(data.formulas):
        targets |= _class_targets(data) if role == "membership" else _linear_targets(data, role)
    targets[RESIDUAL] = _Target([RESIDUAL], ("scale",) if rank else ("scale", "df"), data.parts)
    spellings = {_bare(name): name for name in targets}

    found = []
    for key, value in priors.items():
        if (name := key if key in targets else spellings.get(_bare(key))) is None:
            raise ValueError(f"priors names {show(key)}, which is no term. {nearest(key, targets)}")
        found.append((targets[name].keys, _read_one(name, value, targets[name])))
    # A prior for one column overrules the prior for its whole term.
    found.sort(key=lambda pair: -len(pair[0]))
    return {key: prior for keys, prior in found for key in keys}


def _bare(key: object) -> str:
    return str(key).replace(" ", "").replace("`", "")


def _linear_targets(data: Data, role: str) -> dict[str, _Target]:
    formula, parts = data.formulas[role], data.parts_of(role)
    prefix = "" if role == "mean" else f"{role}:"
    columns = {name: [name] for name in formula.names}
    for term in formula.terms:
        columns[term] = [name for name, its in zip(formula.names, formula.terms) if its == term]
    return {
        prefix + key: _Target([(role, name) for name in names], ("scale", "mean"), parts)
        for key, names in columns.items()
    } | {
        prefix + t.name: _Target([(role, t.name)], _OF_PATH if t.times else ("scale",), parts)
        for t in formula.pooled_terms
    }


def _class_targets(data: Data) -> dict[str, _Target]:
    """A prior takes no mean, and no value by class, so that the classes stay exchangeable."""
    targets = _linear_targets(data, "membership")
    for role in "mean", "spread", *["hurdle"] * bool(data.hurdle):
        key = f"{role}:{CLASSES}".removeprefix("mean:")
        targets[key] = _Target([(CLASSES, role)], (), data.parts_of(role))
    return {key: target._replace(fields=("scale",)) for key, target in targets.items()}


def _read_one(name: str, value: object, target: _Target) -> dict[str, Any]:
    needed = target.fields[0]
    prior: dict[str, Any] = dict(value) if isinstance(value, Mapping) else {needed: value}
    if needed not in prior or not set(prior) <= set(target.fields):
        raise ValueError(
            f'The prior for {show(name)} needs a "{needed}", and takes only '
            f"{listing(target.fields)}; it has {listing(list(prior))}. Values by part go inside, "
            'as in {"scale": {part: 0.1}}.'
        )
    for field in prior.keys() - {"df"}:
        prior[field] = _by_part(prior[field], target.parts, f"The {field} for {show(name)}")
        if field in (needed, "shape", *_OF_PATH) and not (prior[field] > 0).all():
            raise ValueError(f"The {field} for {show(name)} must be positive.")
    if "mean" in prior and target.keys[0][0] == "mean":
        mean, total = prior["mean"], name == INTERCEPT
        if abs(mean.sum() - total) > 1e-6 * np.abs(mean).max():
            raise ValueError(
                f"The mean for {show(name)} must sum to {total:d} over the parts, not "
                f"{mean.sum():.6g}: what one part gains, the others lose."
            )
    if "df" in prior:
        df, least = prior["df"], len(prior["scale"]) - 2
        if not isinstance(df, Real) or not least < float(df) < np.inf:
            raise ValueError(f"The residual's df must be more than D − 2 = {least}, not {df}.")
    return prior


def _by_part(value: Any, parts: pd.Index | None, what: str) -> np.ndarray:
    if parts is not None and isinstance(value, Mapping | pd.Series):
        if odd := list(set(value.keys()) ^ set(parts)):
            raise ValueError(f"{what} must name each part, and nothing else. See {listing(odd)}.")
        value = [value[part] for part in parts]
    n = 1 if parts is None else len(parts)
    try:
        return np.broadcast_to(np.asarray_chkfinite(value, dtype=float), n).copy()
    except (TypeError, ValueError):
        each = f", or one for each of the {n} parts" * (n > 1)
        raise ValueError(f"{what} must be a finite number{each}.") from None


def reorder_choices(chosen: Choices, data: Data, parts: np.ndarray) -> Choices:
    """Those for ``data.reorder(parts)``."""
    orders = {"mean": parts, RESIDUAL: parts}
    if data.hurdle:
        orders["hurdle"] = np.argsort(np.argsort(parts)[data.hurdle.parts])

    def moved(key: Hashable, value: Any) -> Any:
        role = key[key[0] == CLASSES] if isinstance(key, tuple) else key
        return value[orders[role]] if role in orders and np.ndim(value) else value

    return {key: {k: moved(key, x) for k, x in prior.items()} for key, prior in chosen.items()}
