"""The PyMC model of the list of variables."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import scipy.linalg
from pytensor.tensor import TensorVariable

from pymc_zerocens.compat import PYMC_6
from pymc_zerocens.distribution import zero_censored
from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.model.presentation.ops import Taped
from pymc_zerocens.model.presentation.variables import model_dims, register
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Array, Values
from pymc_zerocens.model.variables import OBSERVED, Derived
from pymc_zerocens.model.weighting import effective_weights
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.limits import LimitedAmounts
from pymc_zerocens.simplex import to_coordinates
from pymc_zerocens.tape.functions import log_softmax
from pymc_zerocens.tape.traced import Traced


def make_model(spec: Specification, composed: ComposedTransform, private: bool = False) -> pm.Model:
    """``private`` says that the model is only sampled, and reaches no user.

    After ``pm.do``, PyMC 5 redraws every variable that has a changed input. So there a user's model
    has transforms that follow only the variables that their priors depend on.
    """
    (start,), data = composed.values(np.zeros((1, composed.size))), spec.data
    coords = dict(zip(model_dims(spec.coords), spec.coords.values()))
    with pm.Model(coords={"obs": data.table.index, **coords}) as model:
        for name, transform in composed.transforms.items():
            register(spec.free[name], transform, start, follow=private or PYMC_6)
        for name, variable in spec.derived.items():
            pm.Deterministic(name, _derive(variable, model), dims=model_dims(variable.dims))

        names = [name for linear in spec.predictors.values() for name in linear.linear_names]
        names += [*spec.covariance.names, *(spec.free.keys() & OFFSETS.values())]
        parameters = _apply(
            partial(_parameters, spec), {name: model[name] for name in sorted(names)}
        )
        chances, (family, options) = parameters.pop(CLASS, None), _family(spec)
        options |= {"alpha": spec.alpha, "censoring": spec.rule.name}
        if "nu" in spec.free:
            options["nu"] = model["nu"]
        each: list[dict[str, Any]] = [
            {key[1]: x for key, x in parameters.items() if key[0] == k} | options
            for k in range(spec.classes)
        ]
        keywords = each[0]
        if spec.mixture:
            components = [family.dist(**given, size=data.n_rows) for given in each]
            family, keywords = pm.Mixture, {"w": chances, "comp_dists": components}
        cells = family(OBSERVED, **keywords, observed=data.observed.cells, dims=("obs", "part"))
        # Only pooled terms need effective weights where no sandwich follows.
        weights = effective_weights(spec) if private or spec.terms else data.weights
        if weights is not None:
            # The variable stands for its data, so that the term follows ``pm.observe``.
            logp = pm.logp(family.dist(**keywords), cells, warn_rvs=False)
            pm.Potential(f"{OBSERVED}_weighting", logp @ (weights - 1))
    return model


def _family(spec: Specification) -> tuple[type[pm.Distribution], dict[str, object]]:
    """The distribution of the cells, and its keywords that say how they were recorded."""
    observed = spec.data.observed
    if isinstance(observed, Counts):
        blanks = {"is_blank": observed.is_blank} if observed.is_blank.any() else {}
        return zero_censored.RecordedCounts, {"recording": {"n": observed.totals} | blanks}
    if isinstance(observed, LimitedAmounts):
        recording = {"total": observed.recording.totals, "limits": observed.limits}
        return zero_censored.RecordedAmounts, {"recording": recording}
    if "nu" in spec.free:
        return zero_censored.ZeroCensoredMvStudentT, {}
    return zero_censored.ZeroCensoredMvNormal, {}


def _derive(variable: Derived, model: pm.Model) -> TensorVariable:
    inputs = {parent: model[parent] for parent in variable.parents}
    return _apply(lambda values: {"value": variable.formula(values)}, inputs)["value"]


def _parameters(spec: Specification, values: Values) -> dict[Hashable, Array]:
    """Those of the distribution, by class and by its own keywords; and the classes' chances."""
    designs, n_parts = spec.data.designs, len(spec.data.parts)
    view = partial(to_coordinates, alpha=spec.alpha, H=scipy.linalg.helmert(n_parts))
    designs = designs.take([0]) if (is_shared := designs.are_equal()) else designs
    predictors, at = spec.link.predictors(values, designs, view), 0 if is_shared else slice(None)
    found: dict[Hashable, Array] = {}
    for k, (rows, cov) in enumerate(spec.components(predictors, values, designs.available, view)):
        by_row = {name: x[at] for name, x in zip(("mu", "psi", "spread"), rows) if x is not None}
        found |= {(k, name): x for name, x in (by_row | vars(cov)).items()}
    if spec.mixture:
        found[CLASS] = np.exp(log_softmax(predictors["membership"]))[at]
    return found


def _apply(
    function: Callable[[Values], Mapping[Any, Array]], inputs: Mapping[str, TensorVariable]
) -> dict[Any, TensorVariable]:
    """One operation for a function of named arrays. Outputs that are constant stay NumPy's."""
    results: dict[Hashable, Array] = {}

    def flat(*arrays: Traced) -> list[Traced]:
        results.update(function(dict(zip(inputs, arrays))))
        return [x for x in results.values() if isinstance(x, Traced)]

    outputs = iter(Taped.of(flat, *(x.type.shape for x in inputs.values())).on(*inputs.values()))
    return {name: next(outputs) if isinstance(x, Traced) else x for name, x in results.items()}
