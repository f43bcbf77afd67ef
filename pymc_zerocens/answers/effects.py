"""What changing one predictor does to the shares and the zeros, on average over the fitted rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_zerocens.answers.averaging import Averaged, Averaging
from pymc_zerocens.answers.contrasts import (
    contrasts,
    curve_values,
    find_predictor,
    one_percent,
    path_times,
)
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.answers.ratios import log_ratios, q_values, smoothed_log_ratios, summarise_ratios
from pymc_zerocens.answers.settings import MovedRows, Value
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.answers.tables import Estimates, interval
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.messages import nearest, show

_KINDS = "difference", "ratio", "elasticity"
MEDIAN = "median"


def effects(
    posterior: Posterior,
    term: str,
    kind: str,
    step: float | None,
    values: Sequence[Value] | None,
    by: pd.Series | None,
    sums: Sums,
    prob: float,
    recording: Recording | None,
    reference: Hashable | None = None,
) -> pd.DataFrame:
    data = posterior.spec.data
    name, power = find_predictor(data, term), 1.0
    if kind not in _KINDS:
        raise ValueError(f"kind={kind!r} is unknown. {nearest(kind, _KINDS)}")
    if reference is not None and kind != "ratio":
        raise ValueError('reference= divides one ratio by another, so it needs kind="ratio".')
    if kind == "elasticity":
        if step is not None or values is not None:
            raise ValueError("An elasticity is for 1% more in every row: drop step= and values=.")
        labels, (settings, power) = [f"{name} +1%"], one_percent(data, name, recording is not None)
    else:
        labels, settings = contrasts(data, name, step, values)
    scale = _differences if kind == "difference" else smoothed_log_ratios
    averaging = Averaging(
        posterior, MovedRows(posterior.spec, name, settings), by, sums, recording, scale
    )
    index = _index(by, pd.Index(labels, name="contrast"), sums.names)
    if kind == "difference":
        averaged = averaging()
        found = _summarise(_differences(averaged.means), averaged, prob)
        return Estimates.of(_columns(found), index, np.abs(found[0, ..., 0, :]).ravel())
    if reference is not None:
        return _against(averaging, reference, index, prob)
    logs, is_bound = log_ratios(averaging())
    found = summarise_ratios(power * logs, is_bound, prob)
    found = found if kind == "ratio" else 100 * (found - 1)
    return Estimates.of(_columns(found), index, _clarity(logs))


def _differences(means: np.ndarray) -> np.ndarray:
    return np.asarray(means[:, :, 1:] - means[:, :, :1])


def _clarity(logs: np.ndarray) -> np.ndarray:
    """What leads a printed table of ratios. Rare parts have the largest ones, and the vaguest."""
    shares = logs[..., 0, :]
    return np.ravel(np.abs(shares.mean(axis=0)) / (shares.std(axis=0) + 1e-12))


def _against(averaging: Averaging, reference: Hashable, index: pd.Index, prob: float) -> Estimates:
    """In each draw, the shares' ratios over that of the reference, which is among all parts."""
    parts, sums = averaging.posterior.spec.data.parts, averaging.sums
    is_median = isinstance(reference, str) and reference == MEDIAN
    if is_median and MEDIAN in parts:
        raise ValueError('reference="median" could mean the part of that name. Rename the part.')
    known = parts.union(sums.names, sort=False)
    if not is_median and (not isinstance(reference, Hashable) or reference not in known):
        raise ValueError(
            f'reference must be "median" or one part, not {show(reference)}. '
            f"{nearest(reference, [MEDIAN, *known])}"
        )
    each = replace(averaging, sums=Sums(parts))()
    # Chosen parts keep the q-values that they have among all. Sums are a family to themselves.
    shown, names, averaged = parts.get_indexer(sums.names), parts, each
    if sums.members is not None and not np.array_equal(
        sums.members, np.equal.outer(shown, range(len(parts)))
    ):
        shown, names, averaged = np.arange(len(sums.names)), sums.names, averaging()
    logs, is_bound = log_ratios(averaged)
    if is_median:
        divisor = np.nanmedian(np.where(_is_void(each), np.nan, log_ratios(each)[0][..., 0, :]), -1)
    else:
        source, among = (averaged, names) if reference in names else (each, parts)
        j = among.get_loc(reference)
        if not source.means[..., 0, j].all():
            raise ValueError(
                f"{show(reference)} is too rare to be the reference: in some draws it is zero in "
                'every row. Choose a common part, or "median".'
            )
        divisor = log_ratios(source)[0][..., 0, j]
    shares = logs[..., 0, :]
    shares[:] = np.where(_is_void(averaged), 0 * shares, shares - divisor[..., None])
    q = q_values(shares, ~names.isin([reference]))[..., shown].ravel()
    found = summarise_ratios(logs[..., shown], is_bound[..., shown], prob, by_median=True)
    interest = np.argsort(np.lexsort((_clarity(logs[..., shown]), -np.nan_to_num(q, nan=2))))
    return Estimates.of(_columns(found) | {"q_value": q}, index, interest)


def _is_void(averaged: Averaged) -> np.ndarray:
    """The draws in which a share is zero on both sides of a contrast, which show no change."""
    is_zero = averaged.means[..., 0, :] == 0
    return np.asarray(is_zero[:, :, :1] & is_zero[:, :, 1:])


def curve(
    posterior: Posterior,
    term: str,
    by: pd.Series | None,
    sums: Sums,
    prob: float,
    recording: Recording | None,
) -> tuple[pd.DataFrame, bool]:
    """The averages at each level of a predictor or along its range, and whether a line joins them.

    They are NaN where a part is unavailable in every row.
    """
    data = posterior.spec.data
    values = curve_values(data, name := find_predictor(data, term))
    settings = MovedRows(posterior.spec, name, values.tolist())
    averaged = Averaging(posterior, settings, by, sums, recording)()
    found, draws = _summarise(averaged.means, averaged, prob), averaged.means
    if data.availability:
        is_ruled_out = ~draws[..., :1, :].any(axis=0) & (draws[..., 1:, :].min(axis=0) > 1 - 1e-12)
        found = np.where(is_ruled_out, np.nan, found)
    is_joined = len(values) > 2 and (values.dtype.kind == "f" or path_times(data, name) is not None)
    return pd.DataFrame(_columns(found), _index(by, values, sums.names)), is_joined


def _summarise(draws: np.ndarray, averaged: Averaged, prob: float) -> np.ndarray:
    return np.array([draws.mean(axis=0), *interval(averaged.narrowed(draws), prob)])


def _columns(found: np.ndarray) -> dict[str, np.ndarray]:
    """From the estimates and the ends of the intervals, on the first axis."""
    return {
        name + suffix: values[..., k, :].ravel()
        for k, name in enumerate(("share", "p_zero"))
        for suffix, values in zip(("", "_lower", "_upper"), found)
    }


def _index(by: pd.Series | None, rows: pd.Index, parts: pd.Index) -> pd.Index:
    levels = [] if by is None else [by.cat.categories.rename(by.name)]
    return pd.MultiIndex.from_product([*levels, rows, parts])
