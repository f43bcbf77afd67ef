"""The PyMC model over the chain of unknowns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import scipy.linalg

from pymc_zerocens.distribution import zero_censored
from pymc_zerocens.model.chain import Chain
from pymc_zerocens.model.derived import derive, derived_dims
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.names import OBSERVED
from pymc_zerocens.model.presentation.ops import Taped
from pymc_zerocens.model.presentation.variables import register
from pymc_zerocens.model.residual import covariance_of
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.simplex import to_coordinates


def make_model(spec: Specification, chain: Chain) -> pm.Model:
    (start,), data = chain.values(np.zeros((1, chain.size))), spec.data
    with pm.Model(coords=spec.names.coords) as model:
        variables = {u.name: register(u, start[u.name]) for u in chain.unknowns}
        residual = {k: variables[k] for k in ("chol", "loadings", "own_sd") if k in variables}
        scales = {own.scale: variables[own.scale] for own in spec.names.mean.pooled}
        dims = derived_dims(spec)
        derived = _apply(lambda x: dict(zip(dims, derive(spec, x))), residual | scales)
        for name, value in derived.items():
            pm.Deterministic(name, value, dims=dims[name])

        linear = [
            name
            for names in spec.names.predictors.values()
            for name in (names.coef, *(own.effect for own in names.pooled))
        ]
        inputs = residual | {name: variables[name] for name in linear if name in variables}
        parameters = _apply(lambda values: _parameters(spec, values), inputs)
        family = zero_censored.ZeroCensoredMvNormal
        if "nu" in variables:
            family, parameters["nu"] = zero_censored.ZeroCensoredMvStudentT, variables["nu"]
        parameters |= {"alpha": spec.alpha, "censoring": spec.rule.name}
        family(OBSERVED, **parameters, observed=data.shares, dims=("obs", "part"))
        if data.weights is not None:
            logp = pm.logp(family.dist(**parameters), data.shares, warn_rvs=False)
            pm.Potential(f"{OBSERVED}_weighting", logp @ (data.weights - 1))
    return model


def _parameters(spec: Specification, values: Values) -> dict[str, Any]:
    """Those of the distribution, by its own keywords."""
    designs, n_parts = spec.data.designs, len(spec.data.parts)
    H, is_shared = scipy.linalg.helmert(n_parts), designs.are_equal()
    designs = designs.take([0]) if is_shared else designs
    predictors = spec.link.predictors(values, designs, lambda x: to_coordinates(x, spec.alpha, H))
    rows = zip(("mu", "psi", "spread"), spec.link.rows(predictors, designs.available))
    own = {name: x[0] if is_shared else x for name, x in rows if x is not None}
    return own | vars(covariance_of(values, spec.alpha, n_parts))


def _apply(function: Callable[[Values], Values], inputs: Values) -> dict[str, Any]:
    """One operation for a function of named arrays. Outputs that are constant stay NumPy's."""
    results: dict[str, Any] = {}

    def flat(*arrays: Any) -> Sequence[Any]:
        results.update(function(dict(zip(inputs, arrays))))
        return [x for x in results.values() if hasattr(x, "tape")]

    outputs = iter(Taped.of(flat, *(x.type.shape for x in inputs.values())).on(*inputs.values()))
    return {name: next(outputs) if hasattr(x, "tape") else x for name, x in results.items()}
