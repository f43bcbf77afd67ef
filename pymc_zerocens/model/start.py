"""The EM fit that chooses the power, scales the priors and gives every variable a first value."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.sample import sample_of
from pymc_zerocens.em.accounts import Account
from pymc_zerocens.em.pilot import Pilot, run_pilot
from pymc_zerocens.model.priors.defaults import constant_of, typical_size
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Sample
from pymc_zerocens.tape.program import record


def fit_pilot(
    data: Data,
    rule: Rule,
    alpha: float | None,
    tails: str,
    rank: int | None,
    progressbar: bool,
    account: Account | None = None,
) -> Pilot:
    """The MAP under EM's weak prior, with each pooled effect worth one row's pull towards zero.

    A long table's comes from its sample. That fixes the power to about 0.01, and rounding it keeps
    small differences in the knots from giving a table on Dask another power than in memory.
    """
    sample = sample_of(data)
    fit_at = partial(_fit_rows, sample, rule, tails, rank, progressbar, account)
    pilot = fit_at(alpha)
    if alpha is None and sample.multiplicity is not None:
        pilot = fit_at(float(f"{pilot.alpha:.2g}"))
    if pilot.scatter is None:
        return pilot
    return replace(pilot, scatter=pilot.scatter * (data.n_rows / sample.n_rows))


def _fit_rows(
    data: Data, rule: Rule, tails: str, rank: int | None, progressbar: bool,
    account: Account | None, alpha: float | None,
) -> Pilot:  # fmt: skip
    designs, hurdle = data.designs, data.hurdle
    mean, p = designs.mean, len(data.layout.names)
    sizes = [p, *(block.shape[1] for block in mean.pooled)]
    units = np.repeat([1.0, *map(typical_size, mean.pooled)], sizes)
    mask = None
    if hurdle:
        mask = np.zeros((len(hurdle.names), len(data.parts)), bool)
        mask[:, hurdle.parts] = hurdle.free(hurdle.names)
    pilot = run_pilot(
        data.observed,
        mean.sparse() @ scipy.sparse.diags_array(1 / units) if mean.pooled else mean.matrix,
        rule=rule,
        alpha=alpha,
        n_pooled=len(units) - p,
        hurdle=designs.hurdle.matrix if designs.hurdle else None,
        hurdle_mask=mask,
        spread=designs.spread.matrix if designs.spread and designs.spread.matrix.size else None,
        available=designs.available,
        tails=tails,
        weights=data.weights,
        rank=rank,
        progressbar=progressbar,
        account=account,
    )
    return replace(pilot, coef=pilot.coef / units[:, None])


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
