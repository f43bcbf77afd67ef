"""The log-likelihood at a mode with the pooled effects integrated out, by Laplace's method.

That is ``log p(y | u) + log p(u) − ½ log det H``, for the effects ``u`` and the negative Hessian
``H`` in them. It is worked out in the maps' coordinates, whose Jacobian cancels against the
determinant. So it follows neither the maps nor the priors of the other variables.
"""

from collections.abc import Callable

import numpy as np

from pymc_zerocens.model.values import Array
from pymc_zerocens.sampling.laplace.mode import Mode
from pymc_zerocens.tape.program import record
from pymc_zerocens.tape.traced import Traced

# The maps leave H near the identity, where few probes and Lanczos steps give its determinant.
_PROBES, _LANCZOS_STEPS = 4, 5
# The finite difference in sds, and the least curvature that is believed, as a share of the median.
_STEP, _LEAST_SHARE = 0.02, 0.1


def marginal_likelihood(mode: Mode) -> float:
    """Up to a constant, and without the terms of the data alone."""
    likelihood, composed, point = mode.target.likelihood, mode.target.composed, mode.point
    effects = [term.effect for term in likelihood.spec.terms]

    def joint(z: Traced) -> list[Array]:
        values = composed.traced_values(z)
        total = likelihood(values)[0]
        for name in effects:
            log_jacobian = composed.transforms[name].constrain(z[composed.places[name]], values)[1]
            log_prior = composed.variables[name].prior.log_density(values[name], values)
            total = total + log_prior + log_jacobian
        return [total]

    at = np.r_[*(composed.places[name] for name in effects)]
    density = mode.target.density()
    slope = density(point)[1][at]

    def times_hessian(direction: np.ndarray) -> np.ndarray:
        moved, step = point.copy(), _STEP * np.sqrt(len(at))
        moved[at] += step * direction
        return np.nan_to_num(slope - density(moved)[1][at]) / step

    (value,) = record(joint, point.shape)(point)
    return float(value) - _log_determinant(times_hessian, len(at)) / 2


def _log_determinant(product: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """By stochastic Lanczos quadrature (Ubaru, Chen and Saad, 2017), with fixed probes."""
    rng, found = np.random.default_rng(0), []
    for probe in rng.choice([-1, 1], (_PROBES, size)):
        basis, images = probe[None] / np.sqrt(size), np.zeros((0, size))
        for _ in range(min(_LANCZOS_STEPS, size)):
            images = np.vstack([images, product(basis[-1])])
            basis = np.vstack([basis, np.linalg.qr(np.c_[basis.T, images[-1]])[0][:, -1]])
        within = images @ basis[:-1].T
        curvatures, axes = np.linalg.eigh((within + within.T) / 2)
        sizes = np.abs(curvatures)
        found.append(axes[0] ** 2 @ np.log(np.maximum(sizes, _LEAST_SHARE * np.median(sizes))))
    return float(size * np.mean(found))
