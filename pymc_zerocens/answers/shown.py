"""What an answer shows: some parts or sums of them, and the group term that was meant."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import Names
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.tables import interval
from pymc_zerocens.design.data import Data, plain_names
from pymc_zerocens.messages import nearest, show
from pymc_zerocens.model.terms import Term

ALL_PARTS = "(all)"
_ALL_UP_TO, _LEADING = 20, 10
_EMPTY = "parts is empty. Name at least one, or leave it out."

Parts = Collection[Hashable] | Mapping[Hashable, Hashable | Collection[Hashable]] | None


class Sums(NamedTuple):
    """``members`` (name, part) marks the parts of each sum. None stands for each part alone."""

    names: pd.Index
    members: np.ndarray | None = None

    @classmethod
    def read(cls, data: Data, parts: Parts) -> "Sums":
        if parts is None:
            return cls(data.parts)
        if not isinstance(parts, Mapping):
            parts = {name: name for name in data.choose_parts(parts)}
        if not parts:
            raise ValueError(_EMPTY)
        members = []
        for name, summed in parts.items():
            chosen = [] if summed is None else data.choose_parts(summed)
            if not chosen:
                raise ValueError(f"{show(name)} in parts= sums no part. Name at least one.")
            members.append(data.parts.isin(chosen))
        return cls(pd.Index(plain_names(parts), name="part"), np.array(members))

    def of(self, shares: np.ndarray) -> np.ndarray:
        return shares if self.members is None else shares @ self.members.T


def leading_parts(
    data: Data, parts: Names | None, most: int | None = None, among: pd.Index | None = None
) -> tuple[list[Hashable], str]:
    """The named parts; or all; or, of very many, those with the most share, and a note of that."""
    among = data.parts if among is None else among
    if parts is not None:
        if not (chosen := data.choose_parts(parts)):
            raise ValueError(_EMPTY)
        return chosen, ""
    if len(among) <= (most or _ALL_UP_TO):
        return list(among), ""
    size = pd.Series(np.average(data.observed.rough_shares, 0, data.weights), data.parts)[among]
    chosen = list(size.sort_index().nlargest(most or _LEADING).index)
    return chosen, f"The {len(chosen)} largest of {len(among):,} parts"


def find_group_term(posterior: Posterior, term: str | None) -> tuple[str, Term]:
    """The one that a user means, with its name. The default is the first."""
    terms = {
        each.pooled.name if each.role == "mean" else f"{each.role}_{each.pooled.name}": each
        for each in posterior.spec.terms
        if each.n_groups
    }
    if not terms:
        raise ValueError("The formula has no group term, such as (1 | region).")
    spelt = {name.replace(" ", ""): name for name in terms}
    key = next(iter(spelt)) if term is None else str(term).replace(" ", "")
    key = re.sub(r"^(?:corr)?\((.*)\)$", r"\1", key)
    if (name := spelt.get(key, spelt.get(f"1|{key}"))) is None:
        raise ValueError(f"{show(term)} is not a group term. {nearest(term, terms)}")
    return name, terms[name]


def term_parts(
    data: Data, term: Term, parts: Names | None, most: int | None = None
) -> tuple[list[Hashable], str]:
    """`leading_parts`, among those that a term acts on."""
    (labels,) = term.part_coords.values()
    among = pd.Index(labels)[term.free]
    chosen, note = leading_parts(data, parts, most, among)
    for part in set(chosen) - set(among):
        raise ValueError(f"{show(term.effect)} does not act on {show(part)}. {nearest('', among)}")
    return chosen, note


def group_effects(
    posterior: Posterior, term: str | None, parts: Names | None, prob: float
) -> tuple[xr.DataArray, str]:
    """A group term's means and intervals' ends, of shape (3, level, part), and a note on parts.

    They are NaN where a part is unavailable in all of a level's rows.
    """
    name, found = find_group_term(posterior, term)
    values, note = posterior.dataset[found.effect], ""
    chosen: list[Hashable] = [ALL_PARTS]
    for dim in found.part_coords:
        chosen, note = term_parts(posterior.spec.data, found, parts)
        values = values.sel({dim: chosen})
    draws = values.to_numpy().reshape(len(posterior), -1, len(chosen))
    coords = {"end": ["mean", "lower", "upper"], "level": found.pooled.levels, "part": chosen}
    estimates, data = np.array([draws.mean(axis=0), *interval(draws, prob)]), posterior.spec.data
    if data.designs.available is not None and found.role in ("mean", "hurdle"):
        block = data.designs.by_role[found.role].pooled[found.position]
        available = data.designs.available[:, data.parts.get_indexer(chosen)]
        estimates[:, abs(block).T @ available == 0] = np.nan
    return xr.DataArray(estimates, coords, name=name), note
