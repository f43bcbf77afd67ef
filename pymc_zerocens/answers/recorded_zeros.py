"""Signs that a table read as exact shares has zeros that only its recording made."""

import math

import numpy as np

from pymc_zerocens.answers.zero_counts import ZeroCounts
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import listing
from pymc_zerocens.observation.exact import ExactShares

# An edge is sought in the lowest sixth of a part's amounts, within these limits on their number.
_LOWEST, _FEWEST, _MOST = 1 / 6, 15, 80
_FEWEST_ZEROS = 3
# In a tail that thins out, the gap above the i-th lowest logarithm shrinks about as i to this
# power: 1 for a share that is censored, and 0.8 for a lognormal one.
_THINNING = 0.8
# The log of the likelihood ratio that shows one part's edge, which a tail reaches 1 time in 1,000.
_CLEAR = 3.0


def _amounts(data: Data) -> np.ndarray | None:
    """The table in its units, if it was read as exact shares."""
    observed = data.observed
    if isinstance(observed, ExactShares) and observed.totals is not None:
        return np.asarray(observed.shares * observed.totals[:, None])
    return None


def advise_counts(data: Data, counts: ZeroCounts) -> list[str]:
    """For whole cells with equal totals, if sampling zeros can make up half the misfit or more.

    A rare part is about as often counted once as it is missed by chance. So its ones measure how
    many of its zeros sampling can add or take away.
    """
    amounts = _amounts(data)
    if amounts is None or not np.allclose(amounts, whole := amounts.round(), rtol=0, atol=1e-6):
        return []
    zeros, totals = counts.by_part.sum(axis=1), whole.sum(axis=1)
    gaps, ones = np.abs(zeros[0] - zeros[1:].mean(axis=0)), data.row_weights @ (whole == 1)
    if np.ptp(totals) or np.minimum(gaps, ones).sum() <= gaps.sum() / 2:
        return []
    return [
        f"Every row is whole numbers that sum to {totals[0]:,.0f}, and ones are common enough for "
        "sampling to explain the misfit. If these are counts, try counts=True."
    ]


def advise_limits(data: Data) -> list[str]:
    """For the parts with zeros whose amounts stop at a sharp lower edge."""
    if (amounts := _amounts(data)) is None:
        return []
    is_zero = data.observed.is_zero
    if data.designs.available is not None:
        is_zero = is_zero & data.designs.available
    candidates = np.flatnonzero(is_zero.sum(axis=0) >= _FEWEST_ZEROS)
    seen = {data.parts[j]: amounts[amounts[:, j] > 0, j] for j in candidates}
    limits = {
        part: float(f"{x.min():.3g}")
        for part, x in zip(data.parts[candidates].tolist(), seen.values())
        if edge_evidence(x) > _CLEAR + math.log(len(seen))
    }
    if not limits:
        return []
    return [
        f"The amounts of {listing(list(limits), 4)} stop at a sharp lower edge, as under a "
        f"detection limit. If their zeros are non-detects, try limits={limits!r} before a hurdle."
    ]


def edge_evidence(amounts: np.ndarray) -> float:
    """The log of the likelihood ratio for an edge, against a tail that thins out towards zero.

    The gaps between the lowest logarithms are about independent exponentials (Rényi). At an edge
    they have one mean. A lowest amount that is only the unit of rounding shows no edge.
    """
    k = int(np.clip(_LOWEST * len(amounts), _FEWEST, _MOST))
    if len(amounts) < 2 * k:
        return -math.inf
    ranked = np.sort(amounts / amounts.min()).round(9)
    values, where, times = np.unique(ranked, return_inverse=True, return_counts=True)
    if len(values) < 2 or (unit := np.diff(values[: k + 1]).min()) > 0.4:
        return -math.inf
    # Rounded amounts are spread evenly over their unit.
    place = (np.arange(len(ranked)) - (times.cumsum() - times)[where] + 0.5) / times[where]
    gaps = np.diff(np.log(ranked + unit * (place - 0.5))[: k + 1])
    rates = np.arange(1, k + 1) ** _THINNING
    return float(k * np.log(rates @ gaps / gaps.sum()) - np.log(rates).sum())
