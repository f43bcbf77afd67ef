"""What a fit with latent classes says of them: which rows are in which, and what each is like."""

import numpy as np
import pandas as pd

from pymc_zerocens.answers.posterior import Draw, Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.answers.tables import Estimates, with_intervals
from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.design.data import Data, plain_names
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.model.classes import SIZE
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.tables.reading import as_frame, read_parts
from pymc_zerocens.tables.validation import Labels

# A profile is averaged over at most so many evenly spaced rows, which share this many points.
_MOST_ROWS, _POINTS = 4096, 2**14


def _check_has_classes(data: Data) -> None:
    if data.classes == 1:
        raise ValueError("This fit has no latent classes. Fit with classes=2 or more.")


def _mixture(one: Draw, designs: Designs, rng: np.random.Generator | None = None) -> Mixture:
    found = one.latent(designs, rng)
    assert isinstance(found, Mixture)
    return found


def classify(posterior: Posterior, new: object) -> pd.DataFrame:
    """The posterior mean of each row's responsibilities. New groups are drawn with a fixed seed."""
    data, rng = posterior.spec.data, np.random.default_rng(0)
    _check_has_classes(data)
    table, observed = (data.table, data.observed) if new is None else _read_rows(data, new)
    designs, points = data.designs_of(table), posterior.spec.points(observed)
    if designs.available is not None:
        check_available(observed.is_seen, designs.available, Labels(table.index, data.parts))
    warn_outside(data, [table])
    draws = posterior.walk("Classifying")
    total = sum(_mixture(one, designs, rng).responsibilities(points) for one in draws)
    return pd.DataFrame(
        total / len(posterior), table.index, pd.RangeIndex(data.classes, name=CLASS)
    )


def _read_rows(data: Data, new: object) -> tuple[pd.DataFrame, Observation]:
    """The predictors and the shares of another table."""
    frame = as_frame(new, "The new table")
    named = frame if data.parts.dtype.kind == "i" else frame.set_axis(plain_names(frame), axis=1)
    return data.read_new(frame), ExactShares.of(read_parts(named, list(data.parts)).to_numpy())


def profiles(posterior: Posterior, prob: float) -> pd.DataFrame:
    """A class's averages are over the fitted rows, each weighted by its chance of that class."""
    data = posterior.spec.data
    _check_has_classes(data)
    rows = slice(None, None, -(-data.n_rows // _MOST_ROWS))
    designs, where = data.designs.take(rows).distinct()
    weights = np.bincount(where, data.row_weights[rows])
    draws = np.empty((len(posterior), 3, data.classes, len(data.parts)))
    for i, one in enumerate(posterior.walk("Profiles")):
        mixture, draws[i, 0] = _mixture(one, designs), one.values[SIZE][:, None]
        for k, (own, chances) in enumerate(zip(mixture.classes, np.exp(mixture.log_chances.T))):
            draws[i, 1:, k] = own.overall_average(_POINTS, i, weights * chances)[:2]
    columns = with_intervals(dict(zip(("size", "share", "p_zero"), draws.swapaxes(0, 1))), prob)
    index = pd.MultiIndex.from_product([range(data.classes), data.parts], names=[CLASS, "part"])
    return Estimates.of(columns, index, columns["share"])
