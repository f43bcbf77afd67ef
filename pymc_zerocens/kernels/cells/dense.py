"""The linear algebra of a full covariance, at a cost that is cubic in a row's open cells only.

Each lane's slots are its own open cells, padded with the index D. The last slot is the vector of
all its seen margins, which is fixed at 1.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_zerocens.kernels.build import allocating, leaf
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.lane_arrays import LANES, gather, scatter, store, zeros
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat, total, where
from pymc_zerocens.kernels.linalg import (
    dot,
    invert_root,
    lower_times,
    multiply,
    sweep_inverse,
    symmetric_times,
    transpose,
    upper_times,
)


class DenseForm(NamedTuple):
    """``whiten`` is ``L⁻¹ H``, and ``precision`` its square, padded with zeros.

    ``reduced`` is the precision between the slots, and ``inverse`` is ``A⁻¹``, as lower triangles.
    ``scatter`` and ``lane_scatter`` sum the residuals' second moments between them.
    """

    helmert: np.ndarray
    root_inverse: np.ndarray
    whiten: np.ndarray
    precision: np.ndarray
    part_of: np.ndarray
    reduced: LaneArray
    inverse: LaneArray
    column: LaneArray
    scatter: np.ndarray
    lane_scatter: LaneArray
    lanes: np.ndarray


@allocating
def prepare(root: np.ndarray, part_of: np.ndarray, most_open: int) -> tuple[DenseForm, float]:
    """With ``log det Σ``, which is not finite for an invalid root."""
    d, D, n = len(root), len(root) + 1, most_open + 1
    form = DenseForm(
        np.zeros((d, D)), np.zeros((d, d)), np.zeros((d, D)), np.zeros((D + 1, D + 1)), part_of,
        zeros((n, n)), zeros((n, n)), zeros((D + 4,)), np.zeros((D + 1, D + 1)), zeros((D, D)),
        np.zeros((1, WIDTH))[0],
    )  # fmt: skip
    log_det = 2 * invert_root(root, np.zeros((d, d)), form.root_inverse)
    for i in range(d):
        for j in range(i + 2):
            form.helmert[i, j] = (1.0 if j <= i else -1.0 - i) / math.sqrt((i + 1) * (i + 2))
    multiply(form.root_inverse, form.helmert, form.whiten)
    for k in range(d):
        for i in range(D):
            for j in range(D):
                form.precision[i, j] += form.whiten[k, i] * form.whiten[k, j]
    return form, log_det


@leaf
def _times_parts(form: DenseForm, x: LaneArray, out: LaneArray) -> None:
    """``P x``, over all the parts."""
    lower_times(form.whiten, x, form.column)
    upper_times(form.whiten, form.column, out)


@leaf
def load(
    form: DenseForm, cells: np.ndarray, rows: np.ndarray, has_rates: bool, parts: LaneArray,
    work: LaneArray,
) -> tuple[int, Lanes]:  # fmt: skip
    """Choose the slots, and give them ``P μ``. Return their number, and ``μᵀ P μ``."""
    D, part_of, n = form.whiten.shape[1], form.part_of, 0
    for lane in range(WIDTH):
        found = 0
        for j in range(D):
            part_of[found, lane] = j
            found += has_rates or cells[rows[lane], j] <= 0.0
        for slot in range(found, D + 1):
            part_of[slot, lane] = D
        n = max(n, found)
    mu, p_mu, seen, p_seen = parts[at.MU], parts[at.SPARE], parts[at.EXPANDED], parts[at.D_MU]
    for j in range(D):
        p_mu[j] = mu[j]
        seen[j] = splat(0.0) if has_rates else max(parts[at.CELL_OF_PART, j], 0.0)
    upper_times(form.helmert, p_mu, mu)
    _times_parts(form, mu, p_mu)
    _times_parts(form, seen, p_seen)
    p_mu[D] = p_seen[D] = splat(0.0)
    for i in range(n):
        for j in range(i + 1):
            form.reduced[i, j] = gather(form.precision, part_of[i], part_of[j])
        form.reduced[n, i] = gather(p_seen, part_of[i], LANES)
        work[at.P_MU, i], work[at.MEAN, i] = gather(p_mu, part_of[i], LANES), splat(0.0)
        work[at.IS_OPEN, i] = where(form.reduced[i, i] > 0.0, 1.0, 0.0)
    form.reduced[n, n], work[at.P_MU, n] = dot(D, seen, p_seen), dot(D, seen, p_mu)
    work[at.IS_OPEN, n], work[at.MEAN, n] = splat(0.0), splat(1.0)
    return n + 1, dot(D, mu, p_mu)


@leaf
def times(form: DenseForm, n: int, x: LaneArray, out: LaneArray) -> None:
    symmetric_times(n, form.reduced, x, out)


@leaf
def factorise(form: DenseForm, n: int, scale: Lanes, work: LaneArray) -> Lanes:
    """Invert ``A`` by the sweep operator, and write its diagonal. Return ``log det A``."""
    inverse, n = form.inverse, n - 1
    for i in range(n):
        for j in range(i + 1):
            inverse[i, j] = -scale * form.reduced[i, j]
        inverse[i, i] -= where(work[at.IS_OPEN, i] > 0.0, work[at.TAU, i], 1.0)
    log_det = sweep_inverse(n, inverse, form.column)
    for i in range(n):
        work[at.VARIANCE, i] = inverse[i, i] = inverse[i, i] * work[at.IS_OPEN, i]
    work[at.VARIANCE, n] = splat(0.0)
    return log_det


@leaf
def solve(form: DenseForm, n: int, work: LaneArray, x: LaneArray, out: LaneArray) -> None:
    symmetric_times(n - 1, form.inverse, x, out)
    out[n - 1] = splat(0.0)


@leaf
def add_gradient(
    form: DenseForm, n: int, has_rates: bool, parts: LaneArray, work: LaneArray, mixing: LaneArray,
    for_inverse: Lanes, weight: Lanes,
) -> None:  # fmt: skip
    """Add the rows' second moments to the sums, and write the gradient for the mean."""
    D, counts, mixed = form.whiten.shape[1], abs(weight) > 0.0, form.column
    for a in range(4):
        vector, for_seen = parts[at.EXPANDED + a], work[at.SOLVED + a, n - 1]
        for j in range(D):
            vector[j] = splat(0.0) if has_rates else for_seen * max(parts[at.CELL_OF_PART, j], 0.0)
        for i in range(n - 1):
            scatter(vector, form.part_of[i], LANES, work[at.SOLVED + a, i])
        for j in range(D):
            vector[j] = where(counts, vector[j] - parts[at.MU, j] if a == 3 else vector[j], 0.0)
    vectors = parts[at.EXPANDED :]
    for i in range(D):
        for a in range(4):
            value = splat(0.0)
            for b in range(4):
                value += mixing[a, b] * vectors[b, i]
            mixed[a] = where(counts, value, 0.0)
        parts[at.SPARE, i] = mixed[3]
        for j in range(i + 1):
            value = form.lane_scatter[i, j]
            for a in range(4):
                value += mixed[a] * vectors[a, j]
            form.lane_scatter[i, j] = value
    for i in range(n - 1):
        for j in range(i + 1):
            store(form.lanes, 0, where(counts, for_inverse * form.inverse[i, j], 0.0))
            for lane in range(WIDTH):
                form.scatter[form.part_of[i, lane], form.part_of[j, lane]] += form.lanes[lane]
    lower_times(form.whiten, parts[at.SPARE], form.column)
    upper_times(form.root_inverse, form.column, parts[at.D_MU])


@allocating
def finish(form: DenseForm, root: np.ndarray, weight: float, d_root: np.ndarray) -> None:
    """Add ``L⁻ᵀ (L⁻¹ H S Hᵀ L⁻ᵀ − weight · I) L⁻¹ root``, for the summed second moments S."""
    d, D = form.whiten.shape
    sums, wide, tall = np.zeros((D, D)), np.zeros((d, D)), np.zeros((D, d))
    for i in range(D):
        for j in range(i + 1):
            sums[i, j] = sums[j, i] = form.scatter[i, j] + total(form.lane_scatter[i, j])
    excess, first, second = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    multiply(form.whiten, sums, wide)
    transpose(form.whiten, tall)
    multiply(wide, tall, excess)
    for i in range(d):
        excess[i, i] -= weight
    multiply(form.root_inverse, root, first)
    multiply(excess, first, second)
    transpose(form.root_inverse, first)
    multiply(first, second, excess)
    for i in range(d):
        for j in range(d):
            d_root[i, j] += excess[i, j]
