"""Cross-validated scores in the form that ``az.compare`` takes, which pairs rows by position."""

import warnings

import numpy as np
import xarray as xr

from pymc_zerocens.aliases import Score
from pymc_zerocens.compat import arviz, kfold_result, make_idata, mark_result
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import WARNING_FILTERS, rows_have, warn
from pymc_zerocens.model.specification import Specification

_FOLDS = "_kfold"
# A row's log-likelihood is constant if it varies by less. That is well above rounding error.
_FLAT = 1e-9


class Scored(str):
    """A word that ArviZ compares between results, which refuses results that do not compare.

    ArviZ 1 puts the words in a dict, where only those of one hash meet. So "loo_kfold" counts as
    "loo", and ArviZ's warning about mixing the two is given here.
    """

    rows: np.ndarray
    unavailable: np.ndarray
    weights: np.ndarray
    reading: np.ndarray

    @classmethod
    def of(cls, word: str, data: Data, order: np.ndarray) -> "Scored":
        """``order`` has the rows that were scored."""
        scored, available, ones = cls(word), data.designs.available, np.ones(len(order))
        # One number that tells a row's shares, whatever the names and the order of the parts.
        scored.rows = np.sort(data.observed.shown_shares[order]) @ np.sqrt(
            np.arange(len(data.parts)) + 1
        )
        scored.unavailable = 0 * ones if available is None else np.sum(~available, axis=1)[order]
        scored.weights, scored.reading = data.row_weights[order], data.observed.reading[order]
        return scored

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, str) or self.removesuffix(_FOLDS) != other.removesuffix(_FOLDS):
            return False
        if isinstance(other, Scored):
            self._check(other)
            if str(self) != str(other):
                warn("Comparing LOO-CV to K-fold-CV, which fits fewer rows. Score all fits alike.")
        return True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.removesuffix(_FOLDS))

    def _check(self, other: "Scored") -> None:
        mine, theirs = self.rows, other.rows
        if len(mine) != len(theirs) or not np.allclose(np.sort(mine), np.sort(theirs)):
            raise ValueError(
                "These scores do not compare, as they are of other rows or other parts. Fit the "
                "same parts of the same rows: drop those with a blank in any formula first."
            )
        if not np.allclose(mine, theirs):
            raise ValueError(
                "These fits have the same rows under other labels, so their scores cannot be "
                "paired. Give both tables one index, or sort them alike, and fit again."
            )
        if not np.allclose(self.reading, other.reading, atol=0):
            raise ValueError(
                "These scores do not compare, as the fits read the cells differently: as counts, "
                "as exact shares, or with other limits or blanks. Give every fit the same counts=, "
                "limits= and missing=."
            )
        if not np.array_equal(self.unavailable, other.unavailable):
            raise ValueError(
                "These scores do not compare: a fit with available= takes those zeros as given, "
                "and another has to predict them. Give every fit the same available=."
            )
        if not np.allclose(self.weights, other.weights):
            raise ValueError(
                "These scores do not compare, as they weigh the rows differently. Give every fit "
                "the same weights=."
            )


def label_order(data: Data) -> np.ndarray:
    """The fitted rows in the order of their labels, which all fits of those rows share."""
    return data.table.index.argsort()


def check_scorable(spec: Specification, method: str) -> None:
    if not spec.rule.proper:
        raise ValueError(
            f'{method} needs a density, and the likelihood of censoring="{spec.rule}" is none: it '
            'does not sum to 1, so its scores mean nothing. Fit with censoring="facet" or "ray".'
        )
    if spec.data.designs.available is not None and not spec.data.designs.available.all():
        warn(
            f"This fit takes the zeros that follow available= as given, so its {method} score "
            "compares only with those of fits that have the same available=."
        )


def _with_tails(log_likelihood: xr.DataArray) -> xr.DataArray:
    """A row that tells nothing has one value in all draws, so PSIS finds no tail, and fails.

    Such a row gets an even spread, which has a light tail and is too narrow to change its score.
    """
    draws = ["chain", "draw"]
    is_flat = log_likelihood.max(draws) - log_likelihood.min(draws) < _FLAT
    if not is_flat.any():
        return log_likelihood
    shape = [log_likelihood.sizes[name] for name in draws]
    even = xr.DataArray(np.linspace(-_FLAT, _FLAT, np.prod(shape)).reshape(shape), dims=draws)
    return log_likelihood + is_flat * even


def loo(posterior: xr.Dataset, log_likelihood: xr.Dataset, data: Data) -> Score:
    if not data.table.index.is_monotonic_increasing:
        log_likelihood = log_likelihood.isel(obs=label_order(data))
    log_likelihood = log_likelihood.map(_with_tails)
    idata, az = make_idata({"posterior": posterior, "log_likelihood": log_likelihood}), arviz()
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        result = az.loo(idata, pointwise=True)
    if (high := result.pareto_k.to_numpy() > result.good_k).any():
        what = f"a Pareto k over {result.good_k:.2g}"
        warn(
            f"{rows_have(high, log_likelihood.indexes['obs'], what)}. The fit leans on them too "
            "much for LOO, whose score may be too high. Use fit.kfold(), which refits without them."
        )
    return mark_result(result, lambda word: Scored.of(word, data, label_order(data)))


def kfold(
    held_out: np.ndarray, within: np.ndarray, scored: np.ndarray, k: int, n_draws: int, data: Data
) -> Score:
    """From each row's log predictive density when it is held out, if ever, and when it is not."""
    order, weights = label_order(data), data.row_weights
    order = order[scored[order]]
    scores = xr.DataArray((weights * held_out)[order], {"obs": data.table.index[order]}, "obs")
    result = kfold_result(scores, float(np.sum((weights * (within - held_out))[order])), k, n_draws)
    return mark_result(result, lambda word: Scored.of(word, data, order))
