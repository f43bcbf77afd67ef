"""What a figure shows: the parts that lead in a wide table, and the group term that was meant."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.tables import interval
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import nearest, show

ALL_PARTS = "(all)"
_ALL_UP_TO, _LEADING = 20, 10


def leading_parts(
    data: Data, parts: Any, most: int | None = None, among: pd.Index | None = None
) -> tuple[list[Any], str]:
    """The named parts; or all; or, of very many, those with the most share, and a note of that."""
    among = data.parts if among is None else among
    if parts is not None:
        if not (chosen := data.choose_parts(parts)):
            raise ValueError("parts is empty. Name at least one, or leave it out.")
        return chosen, ""
    if len(among) <= (most or _ALL_UP_TO):
        return list(among), ""
    size = pd.Series(np.average(data.shares, 0, data.weights), data.parts)[among]
    chosen = list(size.sort_index().nlargest(most or _LEADING).index)
    return chosen, f"The {len(chosen)} largest of {len(among):,} parts"


def group_effects(
    posterior: Posterior, term: str | None, parts: Any, prob: float
) -> tuple[str, list[str], list[Any], tuple[np.ndarray, ...], str]:
    """A group term's name, levels and parts, its means and intervals, and a note on the parts."""
    data, names = posterior.spec.data, posterior.spec.names
    terms = {
        (own.term.name if role == "mean" else f"{role}_{own.term.name}"): (predictor, own)
        for role, predictor in names.predictors.items()
        for own in predictor.pooled
        if not own.term.smooth
    }
    if not terms:
        raise ValueError("The formula has no group term, such as (1 | region).")
    spelt = {name.replace(" ", ""): name for name in terms}
    key = next(iter(spelt)) if term is None else str(term).replace(" ", "")
    if (name := spelt.get(key, spelt.get(f"1|{key}"))) is None:
        raise ValueError(f"{show(term)} is not a group term. {nearest(term, terms)}")
    predictor, own = terms[name]
    values = posterior.dataset[own.effect]
    chosen, note = [ALL_PARTS], ""
    for dim in predictor.part_dims:
        among = names.coords[dim][data.free(predictor.role, [own.term.name])[0]]
        chosen, note = leading_parts(data, parts, among=among)
        for part in set(chosen) - set(among):
            raise ValueError(f"{show(name)} does not act on {show(part)}. {nearest('', among)}")
        values = values.sel({dim: chosen})
    draws = values.to_numpy().reshape(len(posterior), -1, len(chosen))
    return name, own.term.levels, chosen, (draws.mean(axis=0), *interval(draws, prob)), note
