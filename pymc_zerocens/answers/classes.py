"""What a fit with latent classes says of them: which rows are in which, and what each is like."""

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from pymc_zerocens.answers.new_levels import marginal_latents
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.answers.tables import Estimates, with_intervals
from pymc_zerocens.censoring.availability import check_available
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.design.recorded import read_observed, with_plain_names
from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.model.classes import SIZE
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.observation.base import Observation
from pymc_zerocens.tables.reading import as_frame, select
from pymc_zerocens.tables.row_sample import stratified
from pymc_zerocens.tables.validation import Labels

# A profile is averaged over at most so many different rows, which share this many points.
_MOST_ROWS, _POINTS = 4096, 2**14


def _check_has_classes(data: Data) -> None:
    if data.classes == 1:
        raise ValueError("This fit has no latent classes. Fit with classes=2 or more.")


def classify(posterior: Posterior, new: object) -> pd.DataFrame:
    """Each row's chance of each class, given its shares and the fitted table.

    The posterior knows a fitted row already, so that is the mean of its responsibilities. Of any
    other row it is ``E[πₖ pₖ] / Σₖ E[πₖ pₖ]``, since the row also tells which draws are likely.
    """
    spec, data = posterior.spec, posterior.spec.data
    _check_has_classes(data)
    table, observed = (data.table, data.observed) if new is None else _read_rows(data, new)
    designs, points = data.designs_of(table), spec.points(observed)
    if designs.available is not None:
        check_available(observed.is_seen, designs.available, Labels(table.index, data.parts))
    warn_outside(data, [table])
    is_fitted = np.ones(len(table), bool) if new is None else _are_fitted(data, designs, observed)
    log_sums, rng = np.full((len(table), data.classes), -np.inf), np.random.default_rng(0)
    for rows, mixture in marginal_latents(posterior, designs, rng, "Classifying"):
        assert isinstance(mixture, Mixture)
        some = points.take(rows) if len(rows) < len(table) else points
        joint = mixture.log_joint(some)
        joint = np.where(is_fitted[rows, None], log_softmax(joint, axis=1), joint)
        log_sums[rows] = np.logaddexp(log_sums[rows], joint)
    classes = pd.RangeIndex(data.classes, name=CLASS)
    return pd.DataFrame(softmax(log_sums, axis=1), table.index, classes)


def _are_fitted(data: Data, designs: Designs, observed: Observation) -> np.ndarray:
    """Marks the rows that equal a fitted one, up to rounding."""
    keys = [
        np.hstack([seen.shown_shares, rows.keys()]).astype(np.float32)
        for seen, rows in ((data.observed, data.designs), (observed, designs))
    ]
    first, where = distinct_rows(np.vstack(keys))
    return np.asarray(first[where[data.n_rows :]] < data.n_rows)


def _read_rows(data: Data, new: object) -> tuple[pd.DataFrame, Observation]:
    """The predictors and the shares of another table."""
    frame = as_frame(new, "The new table")
    select(with_plain_names(data, frame), data.parts)
    return data.read_new(frame), read_observed(data, frame)


def profiles(posterior: Posterior, prob: float) -> pd.DataFrame:
    """A class's averages are over the fitted rows, each weighted by its chance of that class."""
    data = posterior.spec.data
    _check_has_classes(data)
    recording = data.observed.recording
    keys = data.designs.keys(recording)
    first, where = distinct_rows(keys)
    weights, rows = np.bincount(where, data.row_weights), np.lexsort(keys[first].T)
    if len(rows) > _MOST_ROWS:
        rows, weights = stratified(keys[first], weights, _MOST_ROWS), np.ones(len(rows))
    designs, weights = data.designs.take(first[rows]), weights[rows]
    recording = recording and recording.take(first[rows])
    draws = np.empty((len(posterior), 3, data.classes, len(data.parts)))
    for i, one in enumerate(posterior.walk("Profiles")):
        mixture, draws[i, 0] = one.latent(designs), one.values[SIZE][:, None]
        assert isinstance(mixture, Mixture)
        for k, (latent, chances) in enumerate(zip(mixture.classes, np.exp(mixture.log_chances.T))):
            draws[i, 1:, k] = latent.overall_average(_POINTS, i, weights * chances, recording)[:2]
    columns = with_intervals(dict(zip(("size", "share", "p_zero"), draws.swapaxes(0, 1))), prob)
    index = pd.MultiIndex.from_product([range(data.classes), data.parts], names=[CLASS, "part"])
    return Estimates.of(columns, index, columns["share"])
