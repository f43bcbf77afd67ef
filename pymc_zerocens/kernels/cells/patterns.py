"""Rows that are summed over their patterns of presence, with one lane for each pattern.

Under a hurdle, a cell with a limit or a blank is *doubtful*: its part may be absent, or present and
hidden. Each gives the sum ``S`` another mode, and unless several seen parts hold ``S``, one
Gaussian cannot follow them. So ``s`` of those cells split the row. With ``aⱼ = 1`` if present,

    p(row) = Σₐ p(row | ψ = a) Πⱼ ψⱼ^aⱼ (1 − ψⱼ)^(1 − aⱼ).

Its gradient is that of each of the 2ˢ terms, weighted by the term's share of the sum.
"""

import math

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.lane_arrays import LANES, gather, lane_numbers, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, floor, splat, where
from pymc_zerocens.kernels.special import exp, log

# A row's patterns fit in one block.
MOST_SPLIT = WIDTH.bit_length() - 1
# With so many seen parts, or with more doubtful cells, S is near normal. On simulated rows, the
# sum over all patterns then moved the value by under 0.1 on average.
SEVERAL_SEEN, _MOST_DOUBTFUL = 3, 6
# At each level, the lane whose pattern differs in that cell alone.
_PARTNERS = LANES ^ (1 << np.arange(MOST_SPLIT)[:, None])
_NOTHING = -1e300


def most_lanes(cells: np.ndarray) -> int:
    """How many lanes these rows of the kernel's input can need under a hurdle."""
    parts, is_open = cells[:, : -at.N_COLUMNS], cells[:, at.OPEN_COLUMN - at.N_COLUMNS] > 0
    n_split = np.minimum(np.sum(parts < 0, axis=1), MOST_SPLIT)
    return int(np.sum(is_open * 2 ** (n_split * (np.sum(parts > 0, axis=1) < SEVERAL_SEEN))))


@leaf
def count_splits(cells: np.ndarray, psi: np.ndarray, n_split: np.ndarray) -> int:
    """Write each row's ``s``, and return how many lanes that adds. ``psi`` may have one row."""
    added = 0
    for i in range(len(cells) if len(psi) else 0):
        n_seen = n_doubtful = 0
        for j in range(psi.shape[1]):
            n_seen += cells[i, j] > 0.0
            n_doubtful += cells[i, j] < 0.0 and 0.0 < psi[min(i, len(psi) - 1), j] < 1.0
        if 0 < n_seen < SEVERAL_SEEN and n_doubtful <= _MOST_DOUBTFUL:
            n_split[i, 0] = min(n_doubtful, MOST_SPLIT)
            added += (1 << int(n_split[i, 0])) - 1
    return added


@leaf
def is_doubtful(work: LaneArray, j: int) -> Lanes:
    """A mask, for slot ``j``."""
    psi = work[at.PSI, j]
    return (work[at.IS_OPEN, j] > 0.0) & (work[at.CELL, j] < 0.0) & (psi > 0.0) & (psi < 1.0)


@leaf
def condition(n: int, work: LaneArray, n_split: Lanes) -> Lanes:
    """Give each lane the pattern of its number's last binary digits. Return its log-chance."""
    digits, chance = lane_numbers(), splat(1.0)
    for j in range(n):
        is_split, half = is_doubtful(work, j) & (n_split > 0.0), floor(0.5 * digits)
        present = digits - 2.0 * half
        signed = work[at.PSI, j] + (present - 1.0)
        work[at.D_PATTERN, j] = where(is_split, 1.0 / signed, 0.0)
        work[at.PSI, j] = where(is_split, present, work[at.PSI, j])
        chance *= where(is_split, abs(signed), 1.0)
        digits, n_split = where(is_split, half, digits), n_split - where(is_split, 1.0, 0.0)
    return log(chance)


@leaf
def summed(value: Lanes, n_split: Lanes, places: np.ndarray) -> Lanes:
    """The log of the sum over each row's lanes. A value that is not finite adds nothing."""
    value = where(abs(value) < math.inf, value, _NOTHING)
    for level in range(MOST_SPLIT):
        scatter(places, LANES, 0, value)
        other = where(n_split > level, gather(places, _PARTNERS[level], 0), _NOTHING)
        value = max(value, other) + log(1.0 + exp(-abs(value - other)))
    return where(value > _NOTHING, value, -math.inf)
