"""The mean share and chance of zero over the fitted rows, with one predictor changed.

A draw is averaged over a sample of the rows, with one quasi-random point for each. That sample's
error is nearly the same at the posterior's centre, where the average is known closely. So
the centre is a control variate, and only a draw's distance from it is left with any error. A few
neighbouring draws share a sample, and the next few take another, so that this error is mere noise.

Each draw is averaged twice. Half the gap between the two is distributed as the numerical error of
their mean. A level's samples grow until that error is small, and what is left of it is taken out of
the intervals' widths.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.answers.posterior import Draw, Posterior
from pymc_zerocens.answers.prediction import warn_outside
from pymc_zerocens.answers.row_samples import Strata
from pymc_zerocens.answers.settings import MovedRows
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.answers.tables import interval
from pymc_zerocens.censoring.averages import floor_to_power_of_two
from pymc_zerocens.censoring.batches import Batches
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.kernels.lanes import WIDTH
from pymc_zerocens.messages import count, listing, warn
from pymc_zerocens.tables.validation import check_size

# A chance of zero, or a multiple of the mean share, that is too small to integrate closely.
RARE = 1e-3
# Noise that widens an interval by up to the first factor is taken out of it, and the second may
# remain. A trial on about so many draws finds the samples' size.
_CORRECTED, _TOLERATED, _TRIAL_DRAWS = 1.15, 1.1, 100
# Fewer draws give no interval worth refining. Their samples have at least so many places.
_FEWEST_DRAWS, _UNJUDGED_SIZE = 20, 1024
# A draw's first samples have about so many cells, which take as long as Python's work on the draw.
# Under so many draws they have more.
_FIRST_CELLS, _USUAL_DRAWS = 2**12, 256
# The limits on a sample's places, and on the cells of all draws, which then take about a minute.
_MOST_PLACES, _MOST_CELLS = 2**16, 2**31
# So many draws share a sample, if that leaves enough samples for their errors to cancel.
_SHARING, _FEWEST_SAMPLES = 8, 50
# The centre has so many places for each fitted row, so its error falls as the posterior's sd does.
# It has at least the second number, which is enough for a figure. It is worked through in pieces.
_CENTRE_PLACES, _FEWEST_CENTRE_PLACES, _PIECE_ROWS = 16, 2**14, 2**16
# At this coefficient of variation, about one sample in five meets a part.
_ERRATIC = 3.0
# The height of a panel.
_PIXELS = 300

Scale = Callable[[np.ndarray], np.ndarray]


def too_small(n_sums: int) -> np.ndarray:
    """The share and the chance of zero that are not resolved, as a column."""
    return np.array([[RARE / n_sums], [RARE]])


class Averaged(NamedTuple):
    """The draws of the means, and the factor by which noise has widened each contrast of them."""

    means: np.ndarray
    widening: np.ndarray

    def narrowed(self, contrasts: np.ndarray) -> np.ndarray:
        """Draws of the contrasts, moved towards their medians to take that widening out."""
        median = np.median(contrasts, axis=0)
        return np.asarray(median + (contrasts - median) / np.minimum(self.widening, _CORRECTED))


@dataclass(frozen=True)
class Averaging:
    """Weighted means within the levels of ``by``, at each of the ``settings``.

    Arrays of them have the shape (draw, level, setting, 2, sum): shares, then chances of zero.
    ``recording`` is that of the fitted rows. ``contrast`` makes of the means what will be read.
    Without one they are drawn as they are, and an error of under a pixel does not count.
    """

    posterior: Posterior
    settings: MovedRows
    by: pd.Series | None
    sums: Sums
    recording: Recording | None
    contrast: Scale | None = None

    def __call__(self) -> Averaged:
        data, settings, posterior = self.posterior.spec.data, self.settings, self._aligned
        levels = np.arange(len(self._strata.sizes))
        shape = len(posterior), len(levels), len(settings), 2, len(self.sums.names)
        check_size(2 * np.prod(shape, dtype=object), "Thin with draws=, or ask for fewer levels.")
        if data.supports:
            warn_outside(
                data, (settings.table(np.arange(data.n_rows), [x]) for x in settings.values)
            )
        cells = len(settings) * len(data.parts)
        size = floor_to_power_of_two(
            _FIRST_CELLS / cells / len(levels) * max(2 * _USUAL_DRAWS / len(posterior), 1),
            2 * WIDTH if len(posterior) >= _FEWEST_DRAWS else _UNJUDGED_SIZE,
            _FEWEST_CENTRE_PLACES,
        )
        trial = posterior.thin(math.ceil(_TRIAL_DRAWS / posterior.shape[0]))
        means = np.empty(shape)
        widening, judged = np.ones(
            (2, len(levels), len(settings) - bool(self.contrast), *shape[3:])
        )
        while len(levels):
            most = min(_MOST_CELLS / (4 * shape[0] * cells * len(levels)), _MOST_PLACES)
            ready, is_last = levels, 2 * size > most
            if 2 * len(trial) < len(posterior) and not is_last:
                judged[levels] = self._widening(self._halves(trial, levels, size, is_trial=True))[1]
                ready = levels[judged[levels].max(axis=(1, 2, 3)) <= _CORRECTED * _TOLERATED**0.5]
            if len(ready):
                halves = self._halves(posterior, ready, size)
                means[:, ready] = halves.mean(axis=0)
                widening[ready], judged[ready] = self._widening(halves)
            worst = judged[levels].max(axis=(1, 2, 3))
            is_done = np.isin(levels, ready) & ((worst <= _CORRECTED * _TOLERATED) | is_last)
            levels, size = levels[~is_done], 2 * size
        if judged.max() > _CORRECTED * _TOLERATED:
            self._warn(judged.max(axis=(1, 2)) / _CORRECTED)
        return Averaged(means, widening)

    @cached_property
    def _aligned(self) -> Posterior:
        return self.posterior.aligned()

    @cached_property
    def _centre(self) -> Draw:
        return self._aligned.centre()

    @cached_property
    def _strata(self) -> Strata:
        return Strata.of(self.posterior.spec.data, self.by, [self.settings.name])

    def _averager(
        self, starts: np.ndarray, stops: np.ndarray, size: int, turn: int, n_samples: int
    ) -> Callable[[Draw, np.random.Generator], np.ndarray]:
        """From a draw to its means (sample, stretch, setting, 2, sum), over stretches of rows."""
        turns = range(n_samples * turn, n_samples * (turn + 1))
        places, weights = zip(*(self._strata.sample(starts, stops, size, k) for k in turns))
        rows, where = np.unique(np.ravel(places), return_inverse=True)
        n_batches, n_settings = size // WIDTH, len(self.settings)
        n_blocks = floor_to_power_of_two(size, WIDTH, _MOST_PLACES) // WIDTH
        targets, batch = np.divmod(np.arange(n_samples * len(starts) * n_batches), n_batches)
        # Every setting meets the same points, so most of their error cancels in a contrast.
        batches = Batches(
            where.reshape(-1, WIDTH), np.reshape(weights, (-1, WIDTH)), targets,
            targets // len(starts) * n_blocks + batch, 2, n_samples * n_blocks,
        ).tiled(n_settings, len(rows))  # fmt: skip
        designs = self.settings.designs(rows)
        recording = self.recording and self.recording.take(np.tile(rows, n_settings))

        def average(draw: Draw, rng: np.random.Generator) -> np.ndarray:
            latent = draw.latent(designs, rng)
            found = np.array(
                latent.weighted_average(batches, turn, self.sums.members, recording)[:2]
            )
            return found.reshape(2, n_settings, n_samples, len(starts), -1).transpose(2, 3, 1, 0, 4)

        return average

    def _halves(
        self, posterior: Posterior, levels: np.ndarray, size: int, is_trial: bool = False
    ) -> np.ndarray:
        """Two independent averages in these levels, on the first axis."""
        n_draws, ends, rng = len(posterior), self._strata.ends, np.random.default_rng(0)
        n_samples = min(n_draws, max(n_draws // _SHARING, _FEWEST_SAMPLES // (1 + is_trial)))
        turns = np.arange(n_draws) * n_samples // n_draws
        found, at_centre = [], list[np.ndarray]()
        for draw, turn in zip(posterior.walk("Effects"), turns.tolist()):
            if turn == len(at_centre):
                average = self._averager(ends[levels], ends[levels + 1], size, turn, 2)
                at_centre.append(average(self._centre, rng))
            found.append(average(draw, rng))
        control = np.stack(at_centre, axis=1)
        known = control.mean(axis=(0, 1))
        if not is_trial:
            known = np.array([self._closely(*x, size, 2 * n_samples) for x in zip(levels, known)])
        means = _controlled(np.stack(found, axis=1), control, turns, known)
        if self.sums.members is None:
            means[..., 0, :] /= means[..., 0, :].sum(axis=-1, keepdims=True)
        return means

    def _closely(self, level: int, rough: np.ndarray, size: int, n_samples: int) -> np.ndarray:
        """A level's means at the centre. ``rough`` is their estimate from samples of this size."""
        (start, stop), taken = self._strata.ends[level : level + 2], size * n_samples
        # A small level is as well known as the whole table, but it should not cost much more.
        wanted = max(_CENTRE_PLACES * self.posterior.spec.data.n_rows, _FEWEST_CENTRE_PLACES)
        wanted = max(min(wanted, 4 * taken), _CENTRE_PLACES * (stop - start))
        n_pieces = math.ceil((stop - start) * len(self.settings) / _PIECE_ROWS)
        if self.contrast is None:
            wanted, n_pieces = min(wanted, _FEWEST_CENTRE_PLACES), 1
        if wanted <= taken and stop - start <= size:  # each sample had all the rows
            return rough
        cuts = np.unique(np.linspace(start, stop, n_pieces + 1).astype(int))
        size, rng = WIDTH * math.ceil(wanted / n_pieces / WIDTH), np.random.default_rng(0)
        pieces = [
            self._averager(cuts[[k]], cuts[[k + 1]], size, k, 1)(self._centre, rng)[0, 0]
            for k in range(len(cuts) - 1)
        ]
        return np.asarray(np.average(pieces, 0, self._strata.mass(cuts[:-1], cuts[1:])))

    def _widening(self, halves: np.ndarray) -> np.ndarray:
        """The factor by which noise widens each interval; then that with 1 where it is harmless."""
        found = halves.mean(axis=0)
        mean = found.mean(axis=0)
        matters = np.minimum(mean, 1 - mean) > too_small(mean.shape[-1])
        if self.contrast:
            found, halves = self.contrast(found), np.array([self.contrast(x) for x in halves])
            matters = matters[:, :1] | matters[:, 1:]
        if len(found) < _FEWEST_DRAWS:
            return np.ones((2, *found.shape[1:]))
        width, error = (
            np.ptp(interval(x, 0.9), axis=0) for x in (found, (halves[0] - halves[1]) / 2)
        )
        # Noise adds to a width in quadrature. The floor is for rounding.
        widening = (1 - np.minimum(error / (width + 1e-9), 0.9) ** 2) ** -0.5
        if not self.contrast:
            pixel = mean.max(axis=(1, 3), keepdims=True) / _PIXELS
            matters &= width * np.where(widening < 2, 1 - _CORRECTED / widening, 1) > pixel
        return np.array([widening, np.where(matters, widening, 1)])

    def _warn(self, widening: np.ndarray) -> None:
        """``widening`` is by level and sum."""
        over, error = widening > _TOLERATED, widening.max() - 1
        where = listing(self.sums.names[over.any(axis=0)])
        if self.by is not None:
            levels = self.by.cat.categories[over.any(axis=1)]
            where += f" in {count(len(levels), 'level')} ({listing(levels)})"
        size = f"up to {error:.0%}" if error < 0.8 else "80% or more"
        warn(
            f"Numerical error may widen the intervals of {where} by {size}. Ask for fewer draws= "
            "or levels, which leaves more points for each, or only for the parts= that matter."
        )


def _controlled(
    found: np.ndarray, control: np.ndarray, turns: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The means (half, draw, ...), less their samples' errors at the centre (half, turn, ...).

    Where a draw lies nearer to 0 or 1 than the centre, the error shrinks in proportion, so the
    result stays between them. Samples that mostly miss a rare part say nothing of it, and are
    given no trust.
    """
    is_large = known > 0.5
    found, control, known = (
        np.where(is_large, np.maximum(1 - x, 0), x) for x in (found, control, known)
    )
    variation = np.mean((control - known) ** 2, axis=(0, 1)) / (known**2 + 1e-30)
    trust = 1 / (1 + (variation / _ERRATIC**2) ** 2)
    scale = np.minimum((found + 1e-30) / (control + 1e-30)[:, turns], 1)
    means = np.clip(found - scale * (trust * (control - known))[:, turns], 0, 1)
    return np.where(is_large, 1 - means, means)
