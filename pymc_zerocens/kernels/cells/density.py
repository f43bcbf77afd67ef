"""The pass over the rows. It takes `Arguments`, with three differences.

``y`` has the columns of `layout`. Gradients are added to what the outputs hold, and rows without an
open cell are left alone, so that this pass can follow that of the exact rows. At the level
MARGINALS, ``d_y`` gets each cell's record.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import carray

from pymc_zerocens.kernels.arguments import GRADIENT, MARGINALS, Arguments, Chunk, chunk_of, rows_at
from pymc_zerocens.kernels.build import Compiled, allocating, leaf
from pymc_zerocens.kernels.cells import dense, factors
from pymc_zerocens.kernels.cells import layout as at
from pymc_zerocens.kernels.cells.memory import block_size, keep, recall
from pymc_zerocens.kernels.cells.patterns import MOST_SPLIT, condition, count_splits, summed
from pymc_zerocens.kernels.cells.site import GRID_RULE, update_site
from pymc_zerocens.kernels.cells.sweeps import (
    ONE_SIDED,
    first_stage,
    second_moments,
    settle,
    start_cold,
)
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.gaps.student import LARGEST_NU, gamma_table
from pymc_zerocens.kernels.lane_arrays import (
    LANES,
    first_lanes,
    gather,
    scatter,
    scatter_add,
    zeros,
)
from pymc_zerocens.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    splat,
    sqrt,
    total,
    where,
)
from pymc_zerocens.kernels.presence import presence
from pymc_zerocens.kernels.special import HALF_LOG_TWO_PI, exp, log
from pymc_zerocens.kernels.transposes import read_rows

# The squared change, in standard deviations, at which the sweeps end. The error in a row's value
# is then about a fiftieth of it. A warm start's is for each slot, in a table of this many rows or
# fewer, and falls as the rows grow. Along a trajectory errors add up, so it is smaller there. On
# four real tables, a jump and 20 steps then move the energy by up to 0.7 nats, and at 3e-3 by 7.
_GRADIENT_TOLERANCE, _VALUE_TOLERANCE = 1e-10, 1e-4
_WARM_TOLERANCE, _ONWARD_TOLERANCE, _WARM_ROWS = 3e-4, 2e-5, 300
# Of a part's usual latent share at the start, in units of 1 / D.
_LEAST_USUAL = 1e-4


@leaf
def _list_lanes(
    cells: np.ndarray, logp: np.ndarray, n_split: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> tuple[int, int]:
    """Write the row of each lane. Return the number of lanes, and the most open cells in a row.

    Split rows come first, the largest before the smaller, so that none straddles a block. The
    others follow by their number of open cells. A row with nothing seen gets the value 0.
    """
    column, most_open = cells.shape[1] - at.N_COLUMNS + at.OPEN_COLUMN, 0
    for i in range(len(cells)):
        n_open, s = int(cells[i, column]), int(n_split[i, 0])
        if n_open > 0:
            starts[MOST_SPLIT + (-s if s else n_open) + 1] += 1 << s
            most_open = max(most_open, n_open)
        elif n_open < 0:
            logp[i, 0] = 0.0
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for i in range(len(cells)):
        n_open, s = int(cells[i, column]), int(n_split[i, 0])
        key = MOST_SPLIT + (-s if s else n_open)
        for _ in range(1 << s if n_open > 0 else 0):
            order[starts[key]] = i
            starts[key] += 1
    return starts[len(starts) - 1], most_open


@leaf
def _read_block(
    table: Chunk, rows: np.ndarray, has_rates: bool, parts: LaneArray, row: LaneArray
) -> tuple[Lanes, Lanes]:
    """Return the rows' constants, and how many of their dimensions are well known."""
    cells, D = parts[at.CELL_OF_PART], table.y.shape[1] - at.N_COLUMNS
    read_rows(table.y, rows, cells)
    read_rows(table.mu, rows, parts[at.MU])
    if len(table.psi):
        read_rows(table.psi, rows, parts[at.PSI_OF_PART])
    size = n_seen = n_known = splat(0.0)
    for j in range(D):
        is_seen = where(cells[j] > 0.0, 1.0, 0.0)
        parts[at.IS_UNSEEN, j] = 1.0 - is_seen
        size, n_seen = size + max(cells[j], 0.0), n_seen + is_seen
        n_known += where(cells[j] > 1.0, 1.0, 0.0) if has_rates else is_seen
    alpha, count = cells[D + at.POWER_COLUMN], cells[D + at.TOTAL_COLUMN]
    spread = gather(table.spread, rows, 0) if len(table.spread) else splat(1.0)
    row[at.ALPHA], row[at.INVERSE_VARIANCE] = alpha, 1.0 / (spread * spread)
    constant = (D - 1) * (log(D / (alpha * spread)) - HALF_LOG_TWO_PI) - 0.5 * math.log(D)
    constant += cells[D + at.CONSTANT_COLUMN]
    row[at.PIN_UNIT] = row[at.PINNED_TOTAL] = splat(0.0)
    if has_rates:
        pin = at.PIN * alpha * alpha
        row[at.PIN_UNIT], size, n_seen = sqrt(pin / count), splat(0.0), splat(0.0)
        row[at.PINNED_TOTAL], held = row[at.PIN_UNIT] * count, pin / (1.0 + pin)
        # Less the log of the pin's mean under the gamma, by Edgeworth's expansion.
        constant += 0.5 * log(1.0 + pin) - held * held * (0.75 - held * (5 / 6)) / count
    row[at.SEEN_SIZE], row[at.N_FIXED] = size, n_seen
    return constant, max(n_known - 1.0, 0.0)


@leaf
def _usual_ratios(
    n: int, D: int, parts: LaneArray, part_of: np.ndarray, alpha: Lanes, work: LaneArray
) -> None:
    """Each slot's mean latent share over the seen parts' sum of those. The ratio is at most 10."""
    centre = of_seen = splat(0.0)
    shares = parts[at.SPARE]
    for j in range(D):
        centre += parts[at.MU, j] * (1.0 / D)
    for j in range(D):
        shares[j] = max(1.0 + alpha * (parts[at.MU, j] - centre), _LEAST_USUAL)
        of_seen += (1.0 - parts[at.IS_UNSEEN, j]) * shares[j]
    for j in range(n):
        work[at.USUAL_RATIO, j] = gather(shares, part_of[j], LANES) / max(of_seen, 0.1 * D)


@leaf
def _tails(
    gammas: np.ndarray, n_known: Lanes, tail: Lanes, places: np.ndarray
) -> tuple[Lanes, Lanes]:
    """What the integral over λ adds to its stationary value, and the whole slope in ν.

    That is Stirling's remainder for ``n = ν + n_known``, which is exact if all else is blank.
    """
    nu = gammas[0, 0]
    scatter(places, LANES, 0, n_known)
    value, slope = splat(0.0), splat(0.0)
    for lane in range(WIDTH):
        here = first_lanes(lane + 1) & (where(first_lanes(lane), 1.0, 0.0) < 0.5)
        known = gammas[int(places[lane, 0])]
        value, slope = where(here, known[1], value), where(here, known[2], slope)
    log_ratio = log(1.0 + n_known * (1.0 / nu))
    value += 0.5 * (n_known * (1.0 - math.log(0.5 * nu)) - (nu + n_known) * log_ratio)
    return value, slope + 0.5 * (log(tail) - tail + 1.0 - log_ratio)


@leaf
def _add(table: np.ndarray, rows: np.ndarray, j: int, value: Lanes) -> None:
    """To a gradient's column, in a table that has one row or one for each. Spare lanes are zero."""
    if len(table) == 1:
        table[0, j] += total(value)
    else:
        scatter_add(table, rows, j, value)


@leaf
def _report(
    n: int, work: LaneArray, row: LaneArray, shared: LaneArray, has_rates: bool,
    record: LaneArray, part_of: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Each open cell's marginal. A slot that is no part goes to a spare record at the row's end."""
    for j in range(n):
        record[at.OUT_MEAN], record[at.OUT_TAU] = work[at.MEAN, j], work[at.TAU, j]
        record[at.OUT_SIZE_SLOPE] = work[at.SIZE_SLOPE, j]
        record[at.OUT_RATE_SLOPE] = work[at.RATE_SLOPE, j]
        precision = row[at.TAIL_PRECISION] * row[at.INVERSE_VARIANCE]
        record[at.OUT_PRECISION] = precision * row[at.SCALE] * row[at.SCALE]
        update_site(work, j, row, shared, row[at.IS_REFINED], has_rates, GRID_RULE, record)
        record[at.OUT_CHANCE] = work[at.CHANCE, j]
        for k in range(len(record)):
            for lane in range(WIDTH):
                columns[lane] = part_of[j, lane] * len(record) + k
            scatter(out, rows, columns, record[k])


@allocating
def _run_group(
    prepare: Callable, load: Callable, times: Callable, factorise: Callable, solve: Callable,
    add_gradient: Callable, finish: Callable, table: Chunk, root: np.ndarray, nu: float,
    kept: np.ndarray, level: int, d_root: np.ndarray,
) -> float:  # fmt: skip
    """Return the gradient for ν, which is 0 for normal tails."""
    cells, D = table.y, table.y.shape[1] - at.N_COLUMNS
    splits = np.zeros((len(cells), 1))
    added = 0 if level == MARGINALS else count_splits(cells, table.psi, splits)
    order = np.zeros((1, len(cells) + added), np.intp)[0]
    starts = np.zeros((1, MOST_SPLIT + D + 2), np.intp)[0]
    n_lanes, most_open = _list_lanes(cells, table.logp, splits, order, starts)
    if not n_lanes:
        return 0.0
    has_rates = cells[order[0], D + at.TOTAL_COLUMN] > 0.0
    indices = np.zeros((D + 3, WIDTH), np.intp)
    part_of, rows, columns = indices[: D + 1], indices[D + 1], indices[D + 2]
    form, log_det = prepare(root, part_of, most_open)
    parts, work = zeros((at.N_PART_ROWS, D + at.N_COLUMNS)), zeros((at.N_WORK_ROWS, D + 1))
    row, record = zeros((at.N_BY_ROW,)), zeros((at.OUT_GRID + at.N_GRID,))
    shared, mixing = zeros((3, 3)), zeros((4, 4))
    gammas, places = np.zeros((D, 3)), np.zeros((WIDTH, 1))
    if nu > 0.0:
        gamma_table(nu, gammas)
    for j in range(D + 1):
        parts[at.PSI_OF_PART, j] = splat(1.0)
    cold_tolerance = _GRADIENT_TOLERANCE if level == GRADIENT else _VALUE_TOLERANCE
    for_rows = min(_WARM_ROWS / n_lanes, 1.0)
    used, whole_weight, d_nu = 0, 0.0, 0.0

    for first in range(0, n_lanes, WIDTH):
        for lane in range(WIDTH):  # spare lanes repeat the last row, with no weight
            rows[lane] = order[min(first + lane, n_lanes - 1)]
        constant, n_known = _read_block(table, rows, has_rates, parts, row)
        n, row[at.MU_P_MU] = load(form, cells, rows, has_rates, parts, work)
        for j in range(n):
            work[at.CELL, j] = gather(parts[at.CELL_OF_PART], part_of[j], LANES)
            work[at.PSI, j] = gather(parts[at.PSI_OF_PART], part_of[j], LANES)

        n_split = gather(splits, rows, 0)
        constant += condition(n, work, n_split)

        state, length = kept[min(used, len(kept)) :], block_size(n)
        has_room, used = length <= len(state), used + length
        warm = has_room and state[0] > 0.0
        goes_on = recall(n, work, row, state) if warm else splat(0.0)
        warm_tolerance = where(goes_on > 0.0, _ONWARD_TOLERANCE, _WARM_TOLERANCE) * n * for_rows
        row[at.STAGE] = first_stage(n, work, row)
        is_sound = True
        while True:
            if not warm:
                _usual_ratios(n, D, parts, part_of, row[at.ALPHA], work)
                start_cold(n, work, row, has_rates)
            value, second = settle(
                times, factorise, solve, form, n, D, work, row, shared, record, has_rates, nu,
                warm, warm_tolerance if warm else splat(cold_tolerance), 1.0 - goes_on,
            )  # fmt: skip
            failed = where(abs(value) < math.inf, 0.0, 1.0)
            if not any_lane((failed > 0.0) & (row[at.STAGE] < ONE_SIDED)):
                break
            if not warm:  # such a block always starts cold, so that its value has no history
                row[at.STAGE], is_sound = min(row[at.STAGE] + failed, ONE_SIDED), False
            warm = False
        if has_room:
            keep(n, work, row, state, is_sound)

        value += constant - 0.5 * log_det
        for_nu = splat(0.0)
        if nu > 0.0:
            more, for_nu = _tails(gammas, n_known, row[at.TAIL_PRECISION], places)
            value += more
        if len(table.psi):
            d_psi = parts[at.D_PSI_OF_PART]
            for j in range(n):
                of_pattern = work[at.D_PATTERN, j]
                slope = where(abs(of_pattern) > 0.0, of_pattern, work[at.D_PSI, j])
                scatter(d_psi, part_of[j], LANES, slope)
            value += presence(D, parts[at.PSI_OF_PART], parts[at.IS_UNSEEN], d_psi, parts[at.SPARE])
        finite = abs(value) < math.inf
        logp = summed(value, n_split, places) if added else where(finite, value, -math.inf)
        scatter(table.logp, rows, 0, logp)
        if level == MARGINALS:
            _report(n, work, row, shared, has_rates, record, part_of, rows, columns, table.d_y)
        if level != GRADIENT:
            continue

        weight = gather(table.weights, rows, 0) * exp(value - logp)
        weight = where(finite & first_lanes(n_lanes - first), weight, 0.0)
        for_inverse = second_moments(n, D, work, row, shared, second, weight, mixing)
        add_gradient(form, n, has_rates, parts, work, mixing, for_inverse, weight)
        whole_weight += total(weight)
        d_nu += total(where(finite, weight * for_nu, 0.0))
        for j in range(table.mu.shape[1]):
            _add(table.d_mu, rows, j, parts[at.D_MU, j])
        for j in range(D if len(table.psi) else 0):
            _add(table.d_psi, rows, j, where(finite, weight * parts[at.D_PSI_OF_PART, j], 0.0))
        if len(table.spread):
            excess = (row[at.DISTANCE] - (D - 1)) * sqrt(row[at.INVERSE_VARIANCE])
            _add(table.d_spread, rows, 0, where(finite, weight * excess, 0.0))
    if level == GRADIENT and abs(log_det) < math.inf:
        finish(form, root, whole_weight, d_root)
    return d_nu


@cache
def compile_cells(has_factors: bool) -> Compiled:
    """One kernel serves every option and every rank."""
    form = factors if has_factors else dense
    prepare, load, times, factorise = form.prepare, form.load, form.times, form.factorise
    solve, add_gradient, finish = form.solve, form.add_gradient, form.finish

    def entry(descriptor: Address) -> int:
        given = unpack(descriptor, Arguments)
        G, n, D, d, q = given.G, given.n, given.D, given.d, given.q
        sites = carray(given.sites, (G, given.capacity // max(G, 1)), np.float64)
        widths = D + at.N_COLUMNS, (D + 1) * (at.OUT_GRID + at.N_GRID)
        for g in range(G):
            nu = rows_at(given.nu, g, 1, 1)[0, 0] if given.student else 0.0
            d_nu = _run_group(
                prepare, load, times, factorise, solve, add_gradient, finish,
                chunk_of(given, g, g * n, n, g * n, widths), rows_at(given.root, g * d, d, q),
                min(nu, LARGEST_NU), sites[g], given.level, rows_at(given.d_root, g * d, d, q),
            )  # fmt: skip
            if given.level == GRADIENT and 0.0 < nu < LARGEST_NU:
                rows_at(given.d_nu, g, 1, 1)[0, 0] += d_nu
        return 1

    return Compiled(entry)
