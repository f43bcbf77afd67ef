"""What a block of rows keeps from one call for the next: its state, and that state's last change.

Sweeps that stop early leave the sites a little behind the parameters. Along a sampler's trajectory
that lag acts as friction, and the energy drifts by nats. So where the parameters go on in the same
direction, the state is first moved on with them. With Δ the change in ``P μ`` since the last call,
and Δ₀ the change before that,

    state ← state + γ · (its last change),      γ = min(Δ · Δ₀ / Δ₀ · Δ₀, 1.5),

if the cosine between Δ and Δ₀ is over 0.5. That is linear extrapolation along the last step.
"""

import numpy as np

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.lane_arrays import load, store
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, where

# The memory has a flag, then the row's numbers and their changes, and then the same for each slot.
_FOR_ROW, _N_MOVED = 1 + 2 * at.N_KEPT_BY_ROW, at.P_MU + 1
_FOR_SLOT = at.N_KEPT + _N_MOVED
# A step goes on from the last if the cosine between them is over this. For unrelated points it is
# about −0.5, and for leapfrog steps of h sds about cos h. It counts as at most so many of the last.
_LEAST_COSINE, _LONGEST = 0.5, 1.5


@leaf
def block_size(n_slots: int) -> int:
    return (_FOR_ROW + _FOR_SLOT * n_slots) * WIDTH


def kept_size(n_lanes: int, n_slots: int) -> int:
    """Room for the state of so many lanes. One block more allows for one that ends early."""
    return (n_lanes // WIDTH + 2) * int(block_size(n_slots))


@leaf
def recall(n: int, work: LaneArray, row: LaneArray, kept: np.ndarray) -> Lanes:
    """Start from the kept state. Return 1 where the parameters, as ``P μ`` shows them, go on."""
    along = now = before = splat(0.0)
    for j in range(n):
        place = _FOR_ROW + _FOR_SLOT * j + at.P_MU
        step, last = work[at.P_MU, j] - load(kept, place), load(kept, place + at.N_KEPT)
        along, now, before = along + step * last, now + step * step, before + last * last
    goes_on = along * abs(along) > _LEAST_COSINE**2 * now * before
    share = where(goes_on, min(along / before, _LONGEST), 0.0)
    for k in range(at.N_KEPT_BY_ROW):
        row[k] = load(kept, 1 + k) + share * load(kept, 1 + at.N_KEPT_BY_ROW + k)
    for j in range(n):
        first = _FOR_ROW + _FOR_SLOT * j
        for k in range(at.P_MU):
            work[k, j] = load(kept, first + k) + share * load(kept, first + at.N_KEPT + k)
        for k in range(_N_MOVED, at.N_KEPT):
            work[k, j] = load(kept, first + k)
    return where(goes_on, 1.0, 0.0)


@leaf
def keep(n: int, work: LaneArray, row: LaneArray, kept: np.ndarray, is_sound: bool) -> None:
    """The first number says whether the next call may start from it."""
    had_state = kept[0] > 0.0
    kept[0] = is_sound
    for k in range(at.N_KEPT_BY_ROW):
        change = row[k] - load(kept, 1 + k) if had_state else splat(0.0)
        store(kept, 1 + at.N_KEPT_BY_ROW + k, change)
        store(kept, 1 + k, row[k])
    for j in range(n):
        first = _FOR_ROW + _FOR_SLOT * j
        for k in range(_N_MOVED):
            change = work[k, j] - load(kept, first + k) if had_state else splat(0.0)
            store(kept, first + at.N_KEPT + k, change)
        for k in range(at.N_KEPT):
            store(kept, first + k, work[k, j])
