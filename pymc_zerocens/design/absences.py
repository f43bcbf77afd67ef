"""Parts that are zero in whole groups, which a rule explains better than censoring does."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import listing, show, warn
from pymc_zerocens.tables.predictors import as_labels

# A level counts once the part's rate elsewhere would have given it this many non-zero rows.
_FEWEST_MISSED = 15
_SHOWN = 8
# In a wider table, nearly every part is missing somewhere.
MOST_PARTS = 30


def warn_of_absences(data: Data) -> None:
    """Name the parts, the groups and the option to write, for the column that shows the most."""
    if len(data.parts) > MOST_PARTS:
        return
    columns = dict.fromkeys([*data.layout.levelled, *data.layout.columns])
    names = [c for c in columns if c in data.layout.levelled or not data.is_numeric[c]]
    found = {name: absences(data, as_labels(data.table[name])) for name in names}
    if not any(found.values()):
        return
    name = max(found, key=lambda name: (len(found[name]), -data.table[name].nunique()))
    parts = list(found[name])
    rules: object = parts
    if data.availability:
        rules = data.availability.rules | {part: part for part in parts}
    where = [f"{show(part)} in {listing(found[name][part], 3)}" for part in parts[:_SHOWN]]
    warn(
        f"Some parts are zero in every row of some levels of {show(name)}: {'; '.join(where)}"
        f"{'; and more' * (len(parts) > _SHOWN)}. The data only bound their latent shares there, "
        "so the chains may mix poorly. If these parts cannot occur there, write "
        f"available={rules!r}, which takes all their zeros as given, or map each part to a column "
        "that is true where it can occur."
    )


def sums_by_level(data: Data, cells: np.ndarray, levels: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(cells, columns=data.parts).groupby(levels.array, observed=True).sum()


def absences(data: Data, levels: pd.Series) -> dict[Hashable, list[str]]:
    """By part, the levels that lack it although it is common elsewhere."""
    available, seen = data.designs.available, data.observed.is_seen
    chances = np.ones_like(seen) if available is None else available
    seen_in, rows_in = (sums_by_level(data, x, levels) for x in (seen, chances))
    rate = seen_in.sum() / (rows_in * (seen_in > 0)).sum()
    absent = (seen_in == 0) & (rows_in * rate >= _FEWEST_MISSED)
    if data.hurdle:
        absent.iloc[:, data.hurdle.parts] = False
    return {part: list(absent.index[absent[part]]) for part in absent if absent[part].any()}
