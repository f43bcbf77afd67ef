"""What the uncertainty of a chosen power adds to that of the chance of a true zero.

Counts and limits hide which zeros are true, so that chance rests on the power, which a fit holds
fixed. Each draw therefore gets a power from the profile likelihood, under a flat prior. Its chances
move on the probit scale, by as much as EM's mean chance for that part does between the two powers.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from pymc_zerocens.answers.posterior import Draw
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.em.pilot import PilotFit
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.start import starting_values
from pymc_zerocens.power import LOWEST_POWER

# The powers that are tried, less the chosen one. They are closer near it, for a sharp profile.
_OFFSETS = np.array([-1, -0.5, -0.25, -0.12, -0.04, 0, 0.04, 0.12, 0.25, 0.5, 1])
_N_STEPS = 1000
# The points that the rows share, and the least chance that they tell from 0.
_POINTS, _LEAST_CHANCE = 2**16, 1e-4


def depends_on_power(spec: Specification) -> bool:
    """EM has no profile for classes, and a table on Dask is long enough to fix the power."""
    data = spec.data
    is_hidden = data.observed.recording is not None and data.observed.recording.hides_any
    return is_hidden and spec.alpha_was_chosen and spec.classes == 1 and data.multiplicity is None


def _probit(chances: np.ndarray) -> np.ndarray:
    return np.asarray(ndtri(np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))


def _at_power(
    spec: Specification, alpha: float, members: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """EM's log-likelihood, and the probit of its mean chance of each true zero."""
    data, spec = spec.data, replace(spec, alpha=alpha)
    pilot = PilotFit.of(data, spec.rule, alpha, spec.tails, spec.rank).pilot
    latent = Draw(spec, starting_values(spec, pilot)).latent(data.designs)
    n_points = floor_to_power_of_two(_POINTS / data.n_rows, FEWEST_POINTS, _POINTS)
    chances = np.average(latent.average(n_points, 0, members)[1], 0, data.row_weights)
    return float(latent.logp(spec.points(data.observed)) @ data.row_weights), _probit(chances)


def probit_shifts(
    spec: Specification, members: np.ndarray | None, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Of shape (draw, part). ``members`` marks sums of parts, as in `Latent.average`."""
    from scipy.interpolate import PchipInterpolator  # a slow import, which few calls need

    powers = np.unique(np.clip(spec.alpha + _OFFSETS, LOWEST_POWER, 1))
    profile, probits = zip(*(_at_power(spec, alpha, members) for alpha in powers))
    grid = np.linspace(LOWEST_POWER, 1, _N_STEPS)
    drawn = rng.choice(grid, n_draws, p=softmax(PchipInterpolator(powers, profile)(grid)))
    curve = PchipInterpolator(powers, np.array(probits))
    return np.asarray(curve(drawn) - curve(spec.alpha))


def shifted(chances: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A shift of 0 changes no chance, not even one of 0 or 1."""
    probits = _probit(chances)
    return np.asarray(np.clip(chances + ndtr(probits + shifts) - ndtr(probits), 0, 1))
