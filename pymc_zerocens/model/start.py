"""Every variable's first value, from the pilot."""

import numpy as np

from pymc_zerocens.model.pilot import Pilot
from pymc_zerocens.model.priors.defaults import constant_of, typical_size
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Sample
from pymc_zerocens.tape.program import record


def starting_values(spec: Specification, pilot: Pilot) -> Sample:
    """EM's estimates. A variable that EM lacks starts where its plain transform takes 0."""
    data = spec.data
    values = _mean_values(spec, pilot) | dict(spec.covariance.values(pilot.cov))
    if pilot.nu is not None:
        values["nu"] = np.array(pilot.nu)
    if data.hurdle and pilot.hurdle_coef is not None:
        values["hurdle_coef"] = pilot.hurdle_coef[:, data.hurdle.parts]
    # Beside pooled effects, EM's spread may single out the rows that those fit exactly.
    if pilot.spread_coef is not None and not data.layout.pooled_terms:
        values["spread_coef"] = np.ravel(pilot.spread_coef)
    for term in spec.terms:
        values.setdefault(term.scale, (0.5 * term.prior_scale * term.free).reshape(term.part_shape))
        values |= term.start(values)
    plain = {
        name: variable.prior.transform for name, variable in spec.free.items() if name not in values
    }
    return values | {name: _at_zero(transform) for name, transform in plain.items()}


def _at_zero(transform: Transform) -> np.ndarray:
    shape = (transform.size,)
    return record(lambda z: transform.constrain(z, {})[:1], shape)(np.zeros(shape))[0]


def _mean_values(spec: Specification, pilot: Pilot) -> dict[str, np.ndarray]:
    """A term's scale starts at its effects' root mean square, and at least 0.1 residual sds."""
    design, mean = spec.data.designs.mean, spec.predictors["mean"]
    constant, end = constant_of(design.matrix, mean.columns), len(mean.columns)
    values = {"coef": pilot.coef[:end] + constant[:, None] / len(spec.data.parts)}
    noise = pilot.cov.part_sd(spec.alpha)
    for term, block in zip(mean.terms, design.pooled):
        effects, end = pilot.coef[end : end + term.n_levels], end + term.n_levels
        seen = np.hypot(np.sqrt(np.mean(effects**2, axis=0)), 0.1 * noise / typical_size(block))
        values |= {term.effect: effects, term.scale: np.minimum(seen, term.prior_scale)}
    return values
