"""A free variable as a PyMC variable.

The variable has the meaning that a user would give it, so that prior draws, ``pm.do`` and
``pm.compute_log_likelihood`` work. Its reparameterisation is its PyMC transform. Where that follows
other variables, they are inputs too, after those that the prior depends on.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform as PyMCTransform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

import pymc_zerocens.model.presentation.numba_backend  # noqa: F401
from pymc_zerocens.model.presentation.ops import PriorDraw, Taped
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample
from pymc_zerocens.model.variables import Free
from pymc_zerocens.tape.program import Shape
from pymc_zerocens.tape.traced import Traced


def _taped(
    method: Callable[[Traced, Given], Sequence[Array | float]],
    shape: Shape,
    inputs: Sequence[str],
    start: Sample,
) -> Taped:
    """A method of one array and of the ``inputs``. Any other variable is held at its start."""

    def function(x: Traced, *parents: Traced) -> Sequence[Array | float]:
        held = {name: x.tape.constant(value) for name, value in start.items() if name not in inputs}
        return method(x, held | dict(zip(inputs, parents)))

    return Taped.of(function, shape, *(start[name].shape for name in inputs))


class Scaled(PyMCTransform):
    """Its methods get the random generator first, and then the variable's inputs."""

    name = "scaled"

    def __init__(
        self, transform: Transform, shape: Shape, inputs: Sequence[str], start: Sample
    ) -> None:
        self._constrain = _taped(transform.constrain, (transform.size,), inputs, start)
        self._unconstrain = _taped(
            lambda x, at: [transform.unconstrain(x, at)], shape, inputs, start
        )

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._constrain.on(value, *inputs[1:])[0]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._unconstrain.on(value, *inputs[1:])[0]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._constrain.on(value, *inputs[1:])[1]


class PriorRV(SymbolicRandomVariable):
    name = "zerocens_prior"
    default_output = 1
    log_prior: Taped
    start: np.ndarray

    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}


@_logprob.register(PriorRV)
def _logp(op: PriorRV, values: Sequence[Variable], *inputs: Variable, **_: object) -> Variable:
    return op.log_prior.on(values[0], *inputs[1:])[0]


@_support_point.register(PriorRV)
def _start(op: PriorRV, *_: Variable) -> Variable:
    return pt.constant(op.start, dtype="float64")


def model_dims(dims: Iterable[str]) -> tuple[str, ...]:
    """With semicolons, since nutpie cuts the name of a dimension at its commas."""
    return tuple(dim.replace(",", ";") for dim in dims)


def register(variable: Free, transform: Transform, start: Sample, follow: bool) -> TensorVariable:
    """Add the variable to the current model, which has its parents.

    Unless it may ``follow`` them, the transform holds at their start those that the prior lacks.
    """
    model, prior = pm.modelcontext(None), variable.prior
    inputs = list(dict.fromkeys([*prior.parents, *(transform.parents if follow else ())]))
    start = {name: start[name] for name in (variable.name, *inputs, *transform.parents)}
    parents = [model[name] for name in inputs]
    rng, inner = normalize_rng_param(None), [parent.type() for parent in parents]
    next_rng, seed = pm.Uniform.dist(size=(4,), rng=rng).owner.outputs
    # The draw takes even the inputs that it ignores: JAX fails on a generator that nothing uses.
    draw = PriorDraw(variable)(seed, *inner)
    axes = [",".join(f"a{i}x{j}" for j in range(x.ndim)) for i, x in enumerate([draw, *parents])]
    signature = f"[rng]{''.join(f',({a})' for a in axes[1:])}->[rng],({axes[0]})"
    op = PriorRV(
        inputs=[rng, *inner], outputs=[next_rng, draw], extended_signature=signature,
        on_unused_input="ignore",
    )  # fmt: skip
    op.log_prior = _taped(lambda x, at: [prior.log_density(x, at)], variable.shape, inputs, start)
    op.start, op._print_name = start[variable.name], (type(prior).__name__,) * 2
    scaled = Scaled(transform, variable.shape, inputs, start)
    dims = model_dims(variable.dims) or None
    found = model.register_rv(op(rng, *parents), variable.name, dims=dims, default_transform=scaled)
    if "," in (value := model.rvs_to_values[found].name):  # or nutpie names a dimension after it
        model.named_vars_to_dims[value] = (dim,) = model_dims([value + "entry"])
        model.add_coord(dim, range(transform.size))
    return found
